"""One thread's calls of the program, for one chunk and one block."""

import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from functools import lru_cache
from typing import Any, NamedTuple

import jax
import numpy as np

from qap_jax.kernels import Solution
from qap_jax.run.engine import transfers
from qap_jax.run.engine.block import CARRY_ON, Status, StepRequest
from qap_jax.run.engine.compiling import Program

_FEWEST_MOVES, _MOST_MOVES = 16, 2**30
# A call shorter than this share of what it may last gets twice the moves.
_SHORT_CALL = 0.7
_ORDERS_KEPT, _MOST_KEPT_BYTES = 256, 2**21


class Call(NamedTuple):
    """What a call gave. The status is on the host, and the state on the device."""

    state: list[jax.Array]
    status: Status
    #: If they are wanted, by row, the ants' answers in the iteration that it completed.
    answers: dict[int, Solution]


class Scratch:
    """The arrays that calls of one program on one device borrow. Making them takes as long as a small search."""

    def __init__(self, program: Program, device: Any) -> None:
        self.program, self.device = program, device
        self.idle_ant_batches: list[list[jax.Array]] = []
        self.no_reports = self.zeros(program.crew[len(program.crew) - program.reports :])
        # The same few orders recur, and a transfer takes as long as a short ant.
        self.orders_on_device = lru_cache(_ORDERS_KEPT)(self._put_orders)

    def zeros(self, shapes: list[tuple[tuple[int, ...], Any]]) -> list[jax.Array]:
        return transfers.to_device([np.zeros(shape, dtype) for shape, dtype in shapes], self.device)

    def release_if_large(self) -> None:
        if sum(array.nbytes for crew in list(self.idle_ant_batches) for array in crew) > _MOST_KEPT_BYTES:
            self.idle_ant_batches.clear()

    def _put_orders(self, content: bytes) -> jax.Array:
        return transfers.to_device(np.frombuffer(content, np.int64).reshape(-1, len(StepRequest._fields)), self.device)


class DeviceContext:
    """One batch's use of one device, and the amount of work that fits in a call there."""

    def __init__(self, scratch: Scratch, moves: float, call_seconds: float, keeps_answers: bool) -> None:
        self.scratch, self.program, self._call_seconds = scratch, scratch.program, call_seconds
        self.moves = _within_range(moves)
        #: If so, a call makes at most one iteration, whose answers the next would overwrite.
        self.keeps_answers = keeps_answers and self.program.answers is not None

    @contextmanager
    def worker(self, lanes: list[jax.Array]) -> Iterator["Worker"]:
        try:
            crew = self.scratch.idle_ant_batches.pop()
        except IndexError:
            crew = self.scratch.zeros(self.program.crew)
        worker = Worker(self, lanes, crew)
        yield worker
        self.scratch.idle_ant_batches.append(worker.crew)

    def adapt(self, moves: int, seconds: float) -> None:
        """A call used up its `moves` in so many seconds. Powers of two keep the orders few."""
        if seconds < _SHORT_CALL * self._call_seconds:
            self.moves = _within_range(2 * moves)
        elif seconds > 2 * self._call_seconds:
            self.moves = _within_range(moves * self._call_seconds / seconds)


class Worker:
    """A crew, lent to one thread."""

    def __init__(self, context: DeviceContext, lanes: list[jax.Array], crew: list[jax.Array]) -> None:
        self._context, self._lanes, self.crew = context, lanes, crew

    @property
    def reports(self) -> list[jax.Array]:
        return self.crew[len(self.crew) - self._context.program.reports :]

    def carry_out(
        self,
        state: list[jax.Array],
        opening: Any,
        iteration: np.ndarray,
        until: np.ndarray,
        ants: range,
        stop: threading.Event,
        handed: list[jax.Array] | None = None,
    ) -> Iterator[Call]:
        """Take each lane from `iteration` to `until`, in as many calls as that needs, unless told to `stop`."""
        context = self._context
        while True:
            began, moves = time.perf_counter(), context.moves
            orders = np.empty((len(until), len(StepRequest._fields)), np.int64)
            iterations = np.minimum(until - iteration, 1) if context.keeps_answers else until - iteration
            for column, values in enumerate((opening, iterations, moves, ants.start, ants.stop)):
                orders[:, column] = values
            inputs = self._lanes, state, self.crew, handed or context.scratch.no_reports
            state, self.crew, status = context.program.compiled(
                *inputs, context.scratch.orders_on_device(orders.tobytes())
            )
            status = transfers.to_host(status)
            advanced = status.iteration > iteration
            yield Call(state, status, self._answers(advanced) if context.keeps_answers else {})
            if status.unfinished.any():
                context.adapt(moves, time.perf_counter() - began)
            elif not (context.keeps_answers and (advanced & (status.iteration < until)).any()):
                return
            if stop.is_set():
                return
            opening, iteration, handed = CARRY_ON, status.iteration, None

    def _answers(self, rows: np.ndarray) -> dict[int, Solution]:
        if not rows.any():
            return {}
        assignments, costs = transfers.to_host([self.reports[place] for place in self._context.program.answers or ()])
        # The crew's memory is handed back to the program, so these are copied.
        return {row: Solution(assignments[row].copy(), costs[row].copy()) for row in np.flatnonzero(rows).tolist()}

    def best_reported(self, paused_ants_count: np.ndarray) -> dict[int, Solution]:
        """By row, the best answer of an iteration that was cut short."""
        if self._context.program.answers is None:
            return {}
        finished, present = transfers.to_host(self.reports[-2:])
        counted = finished | (present & paused_ants_count[:, None])
        best = {}
        for row, answers in self._answers(counted.any(axis=1)).items():
            ants = np.flatnonzero(counted[row])
            ant = ants[answers.cost[ants].argmin()]
            best[row] = Solution(answers.assignment[ant], answers.cost[ant])
        return best


def _within_range(moves: float) -> int:
    return 1 << (int(min(max(moves, _FEWEST_MOVES), _MOST_MOVES)).bit_length() - 1)
