"""The inner loop of a search.

On a CPU the whole loop is compiled into one kernel, so that a move launches nothing. On a GPU it runs in blocks of
moves, and asks the host whether to go on only between two blocks.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax

from qap_jax.xla import forms, lanes
from qap_jax.xla.lanes import Lanes, Stack
from qap_jax.xla.single_kernel import in_one_kernel_if_it_fits

T = TypeVar("T")

#: The moves between two tests of a loop's condition on a GPU, where each test is a round trip to the host. A loop that
#: yields has short searches, whose lanes would idle for much of a long block.
BLOCK, YIELDING_BLOCK = 16, 4
#: The steps in one pass of a block. With two, each writes where the other read, and XLA need not copy the arrays.
UNROLL = 2
# A loop that yields goes on while more than this share of the lanes that entered it are running.
_BUSY_SHARE = 0.9


class TracedLoop:
    """A loop's test and step, traced once. Its methods take the `captured` arrays and then the state's leaves."""

    def __init__(self, running: Callable[[T], Array], step: Callable[[T, Array], T], state: T) -> None:
        leaves, self.tree = jax.tree.flatten(state)
        self.name, self.leaves = name_of(step), [jnp.asarray(leaf) for leaf in leaves]
        unflattened = partial(jax.tree.unflatten, self.tree)
        self._test, of_test, _ = forms.flattened(lambda *flat: running(unflattened(flat)), *self.leaves)
        self._step, of_step, _ = forms.flattened(
            lambda active, *flat: step(unflattened(flat), active), jnp.bool_(True), *self.leaves
        )
        self.captured, self._captured_by_test = [*of_test, *of_step], len(of_test)

    def is_running(self, *args: Array) -> Sequence[Array]:
        return self._test(*args[: self._captured_by_test], *args[len(self.captured) :])

    def step(self, active: Array, *args: Array) -> list[Array]:
        count = len(self.captured)
        return list(self._step(*args[self._captured_by_test : count], active, *args[count:]))

    def guarded_step(self, *args: Array) -> list[Array]:
        """Make a step in a lane that may have ended. If it has, its scalars and vectors keep their values."""
        (active,) = self.is_running(*args)
        return restored_unless(active, self.step(active, *args), list(args[len(self.captured) :]))


def restored_unless(active: Array, new: T, old: T) -> T:
    """Undo a step that was not `active`, by taking the scalars and vectors from `old` instead of `new`.

    Matrices always come from `new`. Selecting them would copy them, so an inactive step must leave them unchanged.
    """
    return jax.tree.map(lambda new, old: new if new.ndim > 1 else lax.select(active, new, old), new, old)


def repeat(
    running: Callable[[T], Array], move: Callable[[T, Array], T], state: T, *, yields: bool = False, at_a_time: int = 1
) -> T:
    """Run an innermost loop: `state = move(state, active)` while `running(state)`.

    On a GPU, `move` is also called after a search has ended, with `active` false. Scalars and vectors are then
    restored for it, but it must leave matrices as they are. If it sorts, scatters, or multiplies or sums large
    matrices of floats, a CPU cannot make one kernel of it, and it is several times slower.

    A loop that `yields` returns early on a GPU, when a tenth of the lanes have ended, so that its caller can give
    those new work. `at_a_time` says how many moves one call of `move` makes.
    """
    loop = TracedLoop(running, move, state)

    def in_one_lane(*args: Array) -> Sequence[Array]:
        shared, first = args[: len(loop.captured)], list(args[len(loop.captured) :])
        return lax.while_loop(
            lambda own: loop.is_running(*shared, *own)[0], lambda own: loop.step(jnp.bool_(True), *shared, *own), first
        )

    def in_lockstep(every: Lanes, shared: Sequence[Stack], first: list[Array]) -> list[Array]:
        def lanes_running(own: list[Array]) -> Array:
            return every.map(loop.is_running, shared, own)[0].sum(dtype=jnp.float32)

        def block(own: list[Array]) -> list[Array]:
            steps = (YIELDING_BLOCK if yields else BLOCK) // at_a_time
            return lax.fori_loop(0, steps, lambda _, own: every.map(loop.guarded_step, shared, own), own, unroll=UNROLL)

        too_few = _BUSY_SHARE * lanes_running(first) if yields else 0
        return lanes.named_loop(loop.name, lambda own: lanes_running(own) > too_few, block, first)

    on_cpu = partial(in_one_kernel_if_it_fits, in_one_lane)
    return jax.tree.unflatten(loop.tree, forms.update_across_lanes(in_lockstep, loop.captured, loop.leaves, on_cpu))


def name_of(function: Callable[..., object]) -> str:
    return name_of(function.func) if isinstance(function, partial) else function.__name__
