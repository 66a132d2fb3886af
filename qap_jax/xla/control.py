"""`lax.cond` and `lax.while_loop` in forms that waste little work when a GPU runs many lanes in lockstep."""

from collections.abc import Callable, Sequence
from typing import TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax

from qap_jax.xla import forms, lanes
from qap_jax.xla.lanes import Lanes, Stack
from qap_jax.xla.loops import TracedLoop, name_of
from qap_jax.xla.slots import SlotRunner, queues_for

T = TypeVar("T")


def when(condition: Array, function: Callable[[T], T], state: T, *, share: float = 1) -> T:
    """Return `function(state)` if the `condition` holds, and otherwise `state`.

    A GPU does nothing unless it holds in some lane. With a `share` below 1, it then picks out the lanes in which it
    holds, and works on this share of all lanes at a time. The compiled loop is named after `function`, which
    should be no lambda.
    """
    if not forms.is_lockstep():
        return lax.cond(condition, function, lambda state: state, state)
    leaves, tree = jax.tree.flatten(jax.tree.map(jnp.asarray, state))
    flat, captured, _ = forms.flattened(lambda *flat: function(jax.tree.unflatten(tree, flat)), *leaves)
    name = name_of(function)

    def in_lockstep(every: Lanes, stacks: Sequence[Stack], own: list[Array]) -> list[Array]:
        chosen, shared = every.spread(stacks[0]), stacks[1:]

        def in_some_lanes(indices: Sequence[Array], is_real: Array, own: list[Array]) -> list[Array]:
            picked = [stack.at_lanes(indices) for stack in shared]
            results = Lanes(is_real.shape).map(flat, picked, [lanes.read_rows(array, indices) for array in own])
            return lanes.write_rows(own, indices, results, is_real)

        def in_all_lanes(carry: tuple[Array, list[Array]]) -> tuple[Array, list[Array]]:
            pairs, axes = zip(every.map(flat, shared, carry[1]), carry[1], strict=True), range(chosen.ndim)
            kept = [lax.select(lax.broadcast_in_dim(chosen, old.shape, axes), new, old) for new, old in pairs]
            return jnp.bool_(False), kept

        size = lanes.part_size(every.size, share)
        if size < every.size:
            return lanes.in_parts(name, chosen, size, in_some_lanes, own)
        # This is a loop of one pass or none, since a conditional would copy the arrays that it leaves alone.
        return lanes.named_loop(name, lambda carry: carry[0], in_all_lanes, (chosen.any(), own))[1]

    return jax.tree.unflatten(tree, forms.update_across_lanes(in_lockstep, [condition, *captured], leaves))


def iterate(running: Callable[[T], Array], step: Callable[[T, Array], T], state: T, *, slots: int | None = None) -> T:
    """Run a loop that has further loops inside it: `state = step(state, active)` while `running(state)`.

    On a GPU, `step` must follow the rules for the moves of `repeat`. If there are many more lanes than `slots`, only
    so many step at a time, and a lane that has ended gives its slot to the next.
    """
    if not forms.is_lockstep():
        return lax.while_loop(running, lambda state: step(state, jnp.bool_(True)), state)
    loop = TracedLoop(running, step, state)

    def in_lockstep(every: Lanes, shared: Sequence[Stack], own: list[Array]) -> list[Array]:
        queues = None if slots is None else queues_for(every, shared, slots)
        if queues is not None:
            return SlotRunner(loop, queues, shared).run(own)
        return lanes.named_loop(
            loop.name,
            lambda own: every.map(loop.is_running, shared, own)[0].any(),
            lambda own: every.map(loop.guarded_step, shared, own),
            own,
        )

    return jax.tree.unflatten(loop.tree, forms.update_across_lanes(in_lockstep, loop.captured, loop.leaves))
