"""Many lanes of unequal lengths taking turns in a few slots, so that a GPU steps only lanes that have work."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from qap_jax.xla import lanes
from qap_jax.xla.fusion import Flat
from qap_jax.xla.lanes import Lanes, Stack, read_rows
from qap_jax.xla.loops import TracedLoop

# Lanes take turns only if there are at least the first number for each slot. There are never more than the second.
_FEWEST_FOR_A_SLOT, _MOST_FOR_A_SLOT = 2, 32


class Queues(NamedTuple):
    """Each lane of the `outer` maps has a queue of all its lanes of the `inner` ones, and so many `slots`."""

    outer: tuple[int, ...]
    inner: tuple[int, ...]
    slots: int

    def places(self, queue: Array, number: Array) -> list[Array]:
        """A lane's index in each `vmap`, from the number of its queue and its own number in that."""
        return [*_unravelled(queue, self.outer), *_unravelled(number, self.inner)]


def queues_for(every: Lanes, shared: Sequence[Stack], slots: int) -> Queues | None:
    """None if the lanes are too few for so many `slots` in all.

    A queue holds only lanes that share their matrices, since each slot would otherwise read a copy of its own.
    """
    shared_matrices = [stack for stack in shared if len(stack.own_shape) > 1 and not all(stack.varies[-1:])]
    levels = [level for stack in shared_matrices for level, varies in enumerate(stack.varies) if varies]
    split = max(levels, default=-1) + 1
    outer, inner = every.shape[:split], every.shape[split:]
    length = math.prod(inner)
    own_slots = max(math.ceil(slots / math.prod(outer)), math.ceil(length / _MOST_FOR_A_SLOT))
    # A queue's matrices are read at each step, which should serve many slots.
    own_slots = max(own_slots, lanes.SMALLEST_PART) if outer else own_slots
    return Queues(outer, inner, own_slots) if length >= _FEWEST_FOR_A_SLOT * own_slots else None


class _Held(NamedTuple):
    """What the slots hold. The arrays have an axis for the queues and one for the slots."""

    #: Each lane's number in its queue, those of the loop's captured values that are its own, and its state.
    numbers: Array
    captured: list[Array]
    state: list[Array]


class _Turns(NamedTuple):
    held: _Held
    #: The state of all lanes. That of a lane in a slot is out of date.
    state: list[Array]
    #: For each queue, how many of its lanes have had a slot.
    served: Array


class InTurns:
    """Runs a loop in all lanes, of which only those in the slots step."""

    def __init__(self, loop: TracedLoop, queues: Queues, shared: Sequence[Stack]) -> None:
        self._loop, self._queues, self._shared = loop, queues, shared
        self._slots = Lanes((math.prod(queues.outer), queues.slots))
        self._queue_of = lax.broadcasted_iota(jnp.int32, self._slots.shape, 0)
        # A value that differs inside a queue goes into a slot with its lane. The others are read where they are.
        self._travelling = [place for place, stack in enumerate(shared) if any(stack.varies[len(queues.outer) :])]
        self._staying = {
            place: _by_queue(stack, queues) for place, stack in enumerate(shared) if place not in self._travelling
        }

    def run(self, state: list[Array]) -> list[Array]:
        """Each lane's state when it has ended."""
        every, (count, slots) = Lanes((*self._queues.outer, *self._queues.inner)), self._slots.shape
        has_work = every.map(self._loop.is_running, self._shared, state)[0].reshape(count, -1)
        # Lanes that have nothing to do come last in their queue, and are not served.
        order, waiting = jnp.argsort(~has_work, axis=1).astype(jnp.int32), has_work.sum(axis=1, dtype=jnp.int32)

        def step(turns: _Turns) -> _Turns:
            held = turns.held._replace(state=self._in_slots(self._loop.guarded_step, turns.held))
            return self._refilled(turns._replace(held=held), order, waiting)

        first = _Turns(self._loaded(self._queue_of, order[:, :slots], state), state, jnp.full(count, slots, jnp.int32))
        last = lanes.named_loop(self._loop.name, lambda turns: self._are_running(turns.held).any(), step, first)
        return _written(
            last.state, self._queues.places(self._queue_of, last.held.numbers), last.held.state, jnp.bool_(True)
        )

    def _refilled(self, turns: _Turns, order: Array, waiting: Array) -> _Turns:
        """Each slot whose lane has ended gives its state back, and takes the next lane of its queue, if any."""
        is_free = ~self._are_running(turns.held)
        turn = turns.served[:, None] + jnp.cumsum(is_free, axis=1, dtype=jnp.int32) - 1
        is_refilled = is_free & (turn < waiting[:, None])
        following = read_rows(order, [self._queue_of, jnp.clip(turn, 0, order.shape[1] - 1)])

        def exchange(slots: Sequence[Array], is_real: Array, turns: _Turns) -> _Turns:
            queue, held = slots[0], turns.held
            ended = self._queues.places(queue, read_rows(held.numbers, slots))
            state = _written(turns.state, ended, [read_rows(array, slots) for array in held.state], is_real)
            new = self._loaded(queue, read_rows(following, slots), state)
            held = jax.tree.map(lambda array, rows: lanes.write_rows(array, slots, rows, is_real), held, new)
            return _Turns(held, state, turns.served)

        size = lanes.part_size(self._slots.size, lanes.FEW)
        turns = lanes.in_parts(f"{self._loop.name}.refill", is_refilled, size, exchange, turns)
        return turns._replace(served=turns.served + is_refilled.sum(axis=1, dtype=jnp.int32))

    def _loaded(self, queue: Array, numbers: Array, state: list[Array]) -> _Held:
        places = self._queues.places(queue, numbers)
        captured = [lanes.rows_at(self._shared[place], places).array for place in self._travelling]
        return _Held(numbers, captured, [read_rows(array, places) for array in state])

    def _are_running(self, held: _Held) -> Array:
        return self._in_slots(self._loop.is_running, held)[0]

    def _in_slots(self, function: Flat, held: _Held) -> list[Array]:
        pairs = zip(self._travelling, held.captured, strict=True)
        captured = self._staying | {place: Stack(array, (True, True)) for place, array in pairs}
        return self._slots.map(function, [captured[place] for place in range(len(captured))], held.state)


def _written(arrays: list[Array], places: Sequence[Array], rows: list[Array], is_wanted: Array) -> list[Array]:
    return [lanes.write_rows(array, places, new, is_wanted) for array, new in zip(arrays, rows, strict=True)]


def _by_queue(stack: Stack, queues: Queues) -> Stack:
    """A value that is the same in all lanes of a queue, with one axis for the queues if it differs among them."""
    varies = stack.varies[: len(queues.outer)]
    if not any(varies):
        return Stack(stack.array, (False, False))
    array = Lanes(queues.outer).spread(Stack(stack.array, varies))
    return Stack(array.reshape(math.prod(queues.outer), *stack.own_shape), (True, False))


def _unravelled(numbers: Array, shape: tuple[int, ...]) -> list[Array]:
    strides = [math.prod(shape[axis + 1 :]) for axis in range(len(shape))]
    pairs = zip(strides, shape, strict=True)
    return [lax.rem(lax.div(numbers, jnp.int32(stride)), jnp.int32(length)) for stride, length in pairs]
