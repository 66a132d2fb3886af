"""A search's inner loop.

On a CPU the whole loop is compiled into one kernel, so that a move launches nothing. On a GPU it runs in blocks of
moves that never ask the host whether to go on.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax

from qap_jax.xla import forms, lanes
from qap_jax.xla.fusion import Flat
from qap_jax.xla.lanes import Lanes, Stack
from qap_jax.xla.single_kernel import in_one_kernel_if_it_fits

T = TypeVar("T")

#: Moves between two tests of a loop's condition on a GPU, where each test is a round trip to the host. A loop that
#: yields has short searches, whose lanes would idle for much of a long block.
BLOCK, YIELDING_BLOCK = 16, 4
#: Steps in one pass of a block. With two, each writes where the other read, and XLA need not copy the arrays.
UNROLL = 2
# A loop that yields goes on while more than this share of the lanes that entered it are running.
_BUSY_SHARE = 0.9


class TracedLoop(NamedTuple):
    """A loop's test and step, traced once, as functions of the values that they capture and the state's leaves."""

    name: str
    is_running: Flat
    #: It takes `active` between the captured values and the state.
    step: Flat
    captured: list[Array]
    leaves: list[Array]
    tree: Any

    @classmethod
    def of(cls, running: Callable[[T], Array], step: Callable[[T, Array], T], state: T) -> "TracedLoop":
        leaves, tree = jax.tree.flatten(state)
        leaves = [jnp.asarray(leaf) for leaf in leaves]
        test, of_test, _ = forms.flattened(lambda *flat: running(jax.tree.unflatten(tree, flat)), *leaves)
        body, of_body, _ = forms.flattened(
            lambda active, *flat: step(jax.tree.unflatten(tree, flat), active), jnp.bool_(True), *leaves
        )
        test_end, body_end = len(of_test), len(of_test) + len(of_body)
        return cls(
            name=name_of(step),
            is_running=lambda *args: test(*args[:test_end], *args[body_end:]),
            step=lambda *args: body(*args[test_end:]),
            captured=[*of_test, *of_body],
            leaves=leaves,
            tree=tree,
        )

    def guarded_step(self, *args: Array) -> list[Array]:
        """A step in a lane that may have ended, whose scalars and vectors are then restored."""
        captured, state, (active,) = args[: len(self.captured)], args[len(self.captured) :], self.is_running(*args)
        return restored_unless(active, list(self.step(*captured, active, *state)), list(state))

    def unflattened(self, leaves: Sequence[Array]) -> Any:
        return jax.tree.unflatten(self.tree, leaves)


def restored_unless(active: Array, new: T, old: T) -> T:
    """`new`, but with the scalars and vectors of `old` unless `active`."""
    return jax.tree.map(lambda new, old: new if new.ndim > 1 else lax.select(active, new, old), new, old)


def repeat(
    running: Callable[[T], Array], move: Callable[[T, Array], T], state: T, *, yields: bool = False, at_a_time: int = 1
) -> T:
    """`lax.while_loop` for an inner loop: `state = move(state, active)` while `running(state)`.

    On a GPU, `move` is also called after a search has ended, with `active` false. Scalars and vectors are then
    restored for it, but it must leave matrices as they are. If it sorts, scatters, or multiplies or sums
    large matrices of floats, a CPU cannot make one kernel of it, and it is several times slower.

    A loop that `yields` returns early on a GPU, when a tenth of the lanes have ended, so that its caller can give
    those new work. `at_a_time` says how many moves one call of `move` makes.
    """
    loop = TracedLoop.of(running, move, state)
    count = len(loop.captured)

    def alone(*args: Array) -> Sequence[Array]:
        return lax.while_loop(
            lambda own: loop.is_running(*args[:count], *own)[0],
            lambda own: loop.step(*args[:count], jnp.bool_(True), *own),
            list(args[count:]),
        )

    def in_lockstep(every: Lanes, *args: Stack) -> Sequence[Array]:
        shared, first = args[:count], [every.spread(stack) for stack in args[count:]]

        def lanes_running(own: list[Array]) -> Array:
            return every.map(loop.is_running, shared, own)[0].sum(dtype=jnp.float32)

        def block(own: list[Array]) -> list[Array]:
            steps = (YIELDING_BLOCK if yields else BLOCK) // at_a_time
            return lax.fori_loop(0, steps, lambda _, own: every.map(loop.guarded_step, shared, own), own, unroll=UNROLL)

        too_few = _BUSY_SHARE * lanes_running(first) if yields else 0
        return lanes.named_loop(loop.name, lambda own: lanes_running(own) > too_few, block, first)

    args = *loop.captured, *loop.leaves
    return loop.unflattened(
        forms.across_lanes(in_lockstep, loop.leaves, *args, cpu=partial(in_one_kernel_if_it_fits, alone))
    )


def name_of(function: Any) -> str:
    return getattr(function, "__name__", None) or name_of(function.func)
