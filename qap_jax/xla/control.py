"""Conditions and outer loops that waste little when a GPU runs many lanes in lockstep.

On a CPU they are `lax.cond` and `lax.while_loop`.
"""

from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax

from qap_jax.xla import forms, lanes
from qap_jax.xla.fusion import Flat
from qap_jax.xla.lanes import Lanes, Stack
from qap_jax.xla.loops import TracedLoop, name_of
from qap_jax.xla.slots import InTurns, queues_for

T = TypeVar("T")


def when(condition: Array, function: Callable[[T], T], state: T, *, share: float = 1) -> T:
    """`function(state)` if the `condition` holds, and otherwise `state`.

    A GPU does nothing unless it holds in some lane. With a `share` below 1, it then picks out the lanes in which it
    holds, and takes this share of all lanes at a time.
    """
    if not forms.is_lockstep():
        return lax.cond(condition, function, lambda state: state, state)
    leaves, tree = jax.tree.flatten(jax.tree.map(jnp.asarray, state))
    flat, captured, _ = forms.flattened(lambda *flat: function(jax.tree.unflatten(tree, flat)), *leaves)
    name = name_of(function)

    def in_lockstep(every: Lanes, chosen: Stack, *args: Stack) -> Sequence[Array]:
        shared, own = args[: len(captured)], [every.spread(stack) for stack in args[len(captured) :]]
        size = lanes.part_size(every.size, share)
        if size < every.size:
            return lanes.in_parts(name, every.spread(chosen), size, _applied_to_some(flat, shared), own)
        return _applied_to_all(name, every, every.spread(chosen), lambda own: every.map(flat, shared, own), own)

    return jax.tree.unflatten(tree, forms.across_lanes(in_lockstep, leaves, condition, *captured, *leaves))


def _applied_to_some(function: Flat, shared: Sequence[Stack]) -> Any:
    def work(places: Sequence[Array], is_real: Array, own: list[Array]) -> list[Array]:
        picked = [lanes.rows_at(stack, places) for stack in shared]
        results = Lanes(is_real.shape).map(function, picked, [lanes.read_rows(array, places) for array in own])
        return [lanes.write_rows(array, places, new, is_real) for array, new in zip(own, results, strict=True)]

    return work


def _applied_to_all(name: str, every: Lanes, chosen: Array, function: Any, own: list[Array]) -> list[Array]:
    """This is a loop of one pass or none, since a conditional would copy the arrays that it leaves alone."""

    def once(carry: tuple[Array, list[Array]]) -> tuple[Array, list[Array]]:
        pairs = zip(function(carry[1]), carry[1], strict=True)
        axes = range(len(every.shape))
        return jnp.bool_(False), [
            lax.select(lax.broadcast_in_dim(chosen, old.shape, axes), new, old) for new, old in pairs
        ]

    return lanes.named_loop(name, lambda carry: carry[0], once, (chosen.any(), own))[1]


def iterate(running: Callable[[T], Array], step: Callable[[T, Array], T], state: T, *, slots: int | None = None) -> T:
    """`lax.while_loop` for a loop around inner loops: `state = step(state, active)` while `running(state)`.

    On a GPU, `step` is bound by the rules of `repeat`'s moves. If there are many more lanes than `slots`, only so many
    step at a time, and one that has ended gives its slot to the next.
    """
    if not forms.is_lockstep():
        return lax.while_loop(running, lambda state: step(state, jnp.bool_(True)), state)
    loop = TracedLoop.of(running, step, state)

    def in_lockstep(every: Lanes, *args: Stack) -> Sequence[Array]:
        shared, own = args[: len(loop.captured)], [every.spread(stack) for stack in args[len(loop.captured) :]]
        queues = None if slots is None else queues_for(every, shared, slots)
        if queues is not None:
            return InTurns(loop, queues, shared).run(own)
        return lanes.named_loop(
            loop.name,
            lambda own: every.map(loop.is_running, shared, own)[0].any(),
            lambda own: every.map(loop.guarded_step, shared, own),
            own,
        )

    return loop.unflattened(forms.across_lanes(in_lockstep, loop.leaves, *loop.captured, *loop.leaves))
