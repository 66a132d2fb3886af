"""Running many loops of unequal lengths in a few slots, so that a GPU steps only the lanes that have work.

The lanes wait in queues. When the lane in a slot ends, the next lane of its queue takes the slot.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from qap_jax.xla import lanes
from qap_jax.xla.fusion import FlatFunction
from qap_jax.xla.lanes import Lanes, Stack, read_rows, write_rows
from qap_jax.xla.loops import TracedLoop

# With fewer lanes for each slot, all lanes simply step together. With more, further slots are added.
_FEWEST_LANES_PER_SLOT, _MOST_LANES_PER_SLOT = 2, 32


class Queues(NamedTuple):
    """Each lane of the `outer` vmaps has a queue, which holds its lanes of the `inner` ones and has so many `slots`."""

    outer: tuple[int, ...]
    inner: tuple[int, ...]
    slots: int

    def indices(self, queue: Array, number: Array) -> list[Array]:
        """Return a lane's index in each `vmap`, from the number of its queue and its own number in that queue."""
        return [*_unravelled(queue, self.outer), *_unravelled(number, self.inner)]

    def by_queue(self, stack: Stack) -> Stack:
        """Reshape a value that all lanes of a queue share, as a stack over the queues and their slots."""
        varies = stack.varies[: len(self.outer)]
        if not any(varies):
            return Stack(stack.array, (False, False))
        array = Lanes(self.outer).spread(Stack(stack.array, varies))
        return Stack(array.reshape(math.prod(self.outer), *stack.own_shape), (True, False))


def queues_for(every: Lanes, shared: Sequence[Stack], slots: int) -> Queues | None:
    """Divide the lanes into queues that have about so many `slots` in all. Return None if the lanes are too few.

    A queue holds only lanes that share their matrices, since each slot would otherwise read a copy of its own.
    """
    shared_matrices = [stack for stack in shared if len(stack.own_shape) > 1 and not all(stack.varies[-1:])]
    levels = [level for stack in shared_matrices for level, varies in enumerate(stack.varies) if varies]
    split = max(levels, default=-1) + 1
    outer, inner = every.shape[:split], every.shape[split:]
    length = math.prod(inner)
    own_slots = max(math.ceil(slots / math.prod(outer)), math.ceil(length / _MOST_LANES_PER_SLOT))
    # A queue's matrices are read at each step, and one such read should serve many slots.
    own_slots = max(own_slots, lanes.SMALLEST_PART) if outer else own_slots
    return Queues(outer, inner, own_slots) if length >= _FEWEST_LANES_PER_SLOT * own_slots else None


class _Slots(NamedTuple):
    """The lanes that are in the slots. The arrays have an axis for the queues and one for the slots."""

    #: Each lane's number in its queue, the loop's captured arrays that are its own, and its state.
    numbers: Array
    captured: list[Array]
    state: list[Array]


class _Progress(NamedTuple):
    slots: _Slots
    #: The state of all lanes. That of a lane in a slot is out of date.
    state: list[Array]
    #: For each queue, how many of its lanes have had a slot.
    served: Array


class SlotRunner:
    """Runs a loop in all lanes, of which only those in the slots step."""

    def __init__(self, loop: TracedLoop, queues: Queues, shared: Sequence[Stack]) -> None:
        self._loop, self._queues, self._shared = loop, queues, shared
        self._grid = Lanes((math.prod(queues.outer), queues.slots))
        self._queue_of = lax.broadcasted_iota(jnp.int32, self._grid.shape, 0)
        # A captured array that differs inside a queue is copied into a slot with its lane. The others are not copied.
        self._copied = [index for index, stack in enumerate(shared) if any(stack.varies[len(queues.outer) :])]
        self._uncopied = {
            index: queues.by_queue(stack) for index, stack in enumerate(shared) if index not in self._copied
        }

    def run(self, state: list[Array]) -> list[Array]:
        """Return each lane's state when its loop has ended."""
        every, (count, slots) = Lanes((*self._queues.outer, *self._queues.inner)), self._grid.shape
        has_work = every.map(self._loop.is_running, self._shared, state)[0].reshape(count, -1)
        # Lanes that have nothing to do come last in their queue, and are not served.
        order, waiting = jnp.argsort(~has_work, axis=1).astype(jnp.int32), has_work.sum(axis=1, dtype=jnp.int32)

        def step(progress: _Progress) -> _Progress:
            stepped = progress.slots._replace(state=self._in_slots(self._loop.guarded_step, progress.slots))
            return self._refilled(progress._replace(slots=stepped), order, waiting)

        loaded = self._loaded(self._queue_of, order[:, :slots], state)
        first = _Progress(loaded, state, jnp.full(count, slots, jnp.int32))
        last = lanes.named_loop(self._loop.name, lambda now: self._are_running(now.slots).any(), step, first)
        still_in_slots = self._queues.indices(self._queue_of, last.slots.numbers)
        return write_rows(last.state, still_in_slots, last.slots.state, jnp.bool_(True))

    def _refilled(self, progress: _Progress, order: Array, waiting: Array) -> _Progress:
        """Let each slot whose lane has ended write its state back, and take the next lane of its queue, if any."""
        is_free = ~self._are_running(progress.slots)
        turn = progress.served[:, None] + jnp.cumsum(is_free, axis=1, dtype=jnp.int32) - 1
        is_refilled = is_free & (turn < waiting[:, None])
        following = read_rows(order, [self._queue_of, jnp.clip(turn, 0, order.shape[1] - 1)])

        def exchange(indices: Sequence[Array], is_real: Array, progress: _Progress) -> _Progress:
            queue, slots = indices[0], progress.slots
            ended = self._queues.indices(queue, read_rows(slots.numbers, indices))
            state = write_rows(progress.state, ended, [read_rows(array, indices) for array in slots.state], is_real)
            loaded = self._loaded(queue, read_rows(following, indices), state)
            return _Progress(write_rows(slots, indices, loaded, is_real), state, progress.served)

        size = lanes.part_size(self._grid.size, lanes.RARE_TASK_SHARE)
        progress = lanes.in_parts(f"{self._loop.name}.refill", is_refilled, size, exchange, progress)
        return progress._replace(served=progress.served + is_refilled.sum(axis=1, dtype=jnp.int32))

    def _loaded(self, queue: Array, numbers: Array, state: list[Array]) -> _Slots:
        indices = self._queues.indices(queue, numbers)
        captured = [self._shared[index].at_lanes(indices).array for index in self._copied]
        return _Slots(numbers, captured, [read_rows(array, indices) for array in state])

    def _are_running(self, slots: _Slots) -> Array:
        return self._in_slots(self._loop.is_running, slots)[0]

    def _in_slots(self, function: FlatFunction, slots: _Slots) -> list[Array]:
        pairs = zip(self._copied, slots.captured, strict=True)
        captured = self._uncopied | {index: Stack(array, (True, True)) for index, array in pairs}
        return self._grid.map(function, [captured[index] for index in range(len(captured))], slots.state)


def _unravelled(numbers: Array, shape: tuple[int, ...]) -> list[Array]:
    """Do as `jnp.unravel_index`, without its clipping and its care for negative numbers."""
    strides = [math.prod(shape[axis + 1 :]) for axis in range(len(shape))]
    pairs = zip(strides, shape, strict=True)
    return [lax.rem(lax.div(numbers, jnp.int32(stride)), jnp.int32(length)) for stride, length in pairs]
