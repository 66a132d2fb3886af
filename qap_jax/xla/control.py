"""Conditions and outer loops that waste little when a GPU runs many lanes in lockstep.

On a CPU they are `lax.cond` and `lax.while_loop`.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax

from qap_jax.xla import forms, lanes
from qap_jax.xla.fusion import Flat
from qap_jax.xla.lanes import Lanes, Stack
from qap_jax.xla.loops import TracedLoop, name_of

T = TypeVar("T")

#: The share of all lanes that a rare task takes at a time.
FEW = 1 / 8
# A part has at least this many lanes, since fewer would take as long.
_SMALLEST_PART = 32
# Lanes take their turns in a queue only if each slot gets this many, and there are never more than that for one.
_FEWEST_FOR_A_SLOT, _MOST_FOR_A_SLOT = 2, 32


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
        size = _part_size(every.size, share)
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
        queues = None if slots is None else _queues(every, shared, slots)
        if queues is not None:
            return _in_turns(loop, queues, shared, own)
        return lanes.named_loop(
            loop.name,
            lambda own: every.map(loop.is_running, shared, own)[0].any(),
            lambda own: every.map(loop.guarded_step, shared, own),
            own,
        )

    return loop.unflattened(forms.across_lanes(in_lockstep, loop.leaves, *loop.captured, *loop.leaves))


class _Queues(NamedTuple):
    """Each lane of the `outer` maps has a queue, of all its lanes of the `inner` ones, and so many `slots`."""

    outer: tuple[int, ...]
    inner: tuple[int, ...]
    slots: int

    def places(self, queue: Array, number: Array) -> list[Array]:
        """A lane's index in each `vmap`, from the numbers of its queue and of its place in that."""
        return [*_unravelled(queue, self.outer), *_unravelled(number, self.inner)]


def _queues(every: Lanes, shared: Sequence[Stack], slots: int) -> _Queues | None:
    """Lanes that share a matrix stay in one queue, since each slot would otherwise read a copy of its own."""
    shared_matrices = [stack for stack in shared if len(stack.own_shape) > 1 and not all(stack.varies[-1:])]
    levels = [level for stack in shared_matrices for level, varies in enumerate(stack.varies) if varies]
    split = max(levels, default=-1) + 1
    outer, inner = every.shape[:split], every.shape[split:]
    length = math.prod(inner)
    own_slots = max(math.ceil(slots / math.prod(outer)), math.ceil(length / _MOST_FOR_A_SLOT))
    # Many short queues would have a slot each, and those would share no matrix.
    own_slots = max(own_slots, _SMALLEST_PART) if outer else own_slots
    return _Queues(outer, inner, own_slots) if length >= _FEWEST_FOR_A_SLOT * own_slots else None


class _Slots(NamedTuple):
    """The arrays have an axis for the queues and one for the slots."""

    #: The place in its queue of the lane that each slot holds, and what it has of the loop's values and state.
    holds: Array
    captured: list[Array]
    state: list[Array]
    #: For each queue, how many of its lanes have had a slot.
    served: Array


def _in_turns(loop: TracedLoop, queues: _Queues, shared: Sequence[Stack], own: list[Array]) -> list[Array]:
    every, split = Lanes((*queues.outer, *queues.inner)), len(queues.outer)
    count, length = math.prod(queues.outer), math.prod(queues.inner)
    slots = Lanes((count, queues.slots))
    queue_of = lax.broadcasted_iota(jnp.int32, slots.shape, 0)
    # Lanes that have nothing to do come last in their queue, and most never get a slot.
    is_waiting = every.map(loop.is_running, shared, own)[0].reshape(count, length)
    order, waiting = jnp.argsort(~is_waiting, axis=1).astype(jnp.int32), is_waiting.sum(axis=1, dtype=jnp.int32)
    # A value that differs inside a queue goes into a slot with its lane. The others are read where they are.
    travelling = [number for number, stack in enumerate(shared) if any(stack.varies[split:])]
    staying = [_by_queue(stack, queues) for stack in shared]

    def loaded(places: Sequence[Array], own: list[Array]) -> tuple[list[Array], list[Array]]:
        captured = [lanes.rows_at(shared[number], places).array for number in travelling]
        return captured, [lanes.read_rows(array, places) for array in own]

    def in_slots(function: Flat, held: _Slots) -> list[Array]:
        in_slot = {number: Stack(array, (True, True)) for number, array in zip(travelling, held.captured, strict=True)}
        return slots.map(function, [in_slot.get(number, stack) for number, stack in enumerate(staying)], held.state)

    def stored(own: list[Array], places: Sequence[Array], rows: list[Array], is_real: Array) -> list[Array]:
        return [lanes.write_rows(array, places, new, is_real) for array, new in zip(own, rows, strict=True)]

    def step_and_refill(carry: tuple[_Slots, list[Array]]) -> tuple[_Slots, list[Array]]:
        held, own = carry
        held = held._replace(state=in_slots(loop.guarded_step, held))
        is_free = ~in_slots(loop.is_running, held)[0]
        turn = held.served[:, None] + jnp.cumsum(is_free, axis=1, dtype=jnp.int32) - 1
        is_refilled = is_free & (turn < waiting[:, None])
        following = jnp.where(
            is_refilled, lanes.read_rows(order, [queue_of, jnp.clip(turn, 0, length - 1)]), held.holds
        )

        def exchange(chosen: Sequence[Array], is_real: Array, carry: tuple[_Slots, list[Array]]) -> Any:
            held, own = carry
            ended = queues.places(chosen[0], lanes.read_rows(held.holds, chosen))
            own = stored(own, ended, [lanes.read_rows(array, chosen) for array in held.state], is_real)
            captured, state = loaded(queues.places(chosen[0], lanes.read_rows(following, chosen)), own)
            captured, state = (
                stored(held.captured, chosen, captured, is_real),
                stored(held.state, chosen, state, is_real),
            )
            return held._replace(captured=captured, state=state), own

        held, own = lanes.in_parts(
            f"{loop.name}.refill", is_refilled, _part_size(slots.size, FEW), exchange, (held, own)
        )
        return held._replace(holds=following, served=held.served + is_refilled.sum(axis=1, dtype=jnp.int32)), own

    holds = order[:, : queues.slots]
    first = _Slots(holds, *loaded(queues.places(queue_of, holds), own), jnp.full(count, queues.slots, jnp.int32))
    last, own = lanes.named_loop(
        loop.name, lambda carry: in_slots(loop.is_running, carry[0])[0].any(), step_and_refill, (first, own)
    )
    return stored(own, queues.places(queue_of, last.holds), last.state, jnp.bool_(True))


def _by_queue(stack: Stack, queues: _Queues) -> Stack:
    """A value that is the same in all lanes of a queue, with one axis for the queues if it needs any."""
    split = len(queues.outer)
    if not any(stack.varies[:split]) or any(stack.varies[split:]):
        return Stack(stack.array, (False, False))
    array = Lanes(queues.outer).spread(Stack(stack.array, stack.varies[:split]))
    return Stack(array.reshape(math.prod(queues.outer), *stack.own_shape), (True, False))


def _unravelled(numbers: Array, shape: tuple[int, ...]) -> list[Array]:
    strides = [math.prod(shape[axis + 1 :]) for axis in range(len(shape))]
    pairs = zip(strides, shape, strict=True)
    return [lax.rem(lax.div(numbers, jnp.int32(stride)), jnp.int32(length)) for stride, length in pairs]


def _part_size(count: int, share: float) -> int:
    return min(max(math.ceil(share * count), _SMALLEST_PART), count)
