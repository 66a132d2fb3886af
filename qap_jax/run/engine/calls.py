"""One thread's calls of the program, for one chunk and one block."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import jax
import numpy as np

from qap_jax.kernels import Solution
from qap_jax.run.engine import transfers
from qap_jax.run.engine.clock import Cutoff
from qap_jax.run.program.block import CARRY_ON, Status, StepRequest
from qap_jax.run.program.compiling import Program

_FEWEST_MOVES, _MOST_MOVES = 16, 2**30
# A call shorter than this share of what it may last gets twice the moves.
_SHORT_CALL = 0.7
_REQUESTS_KEPT, _MOST_KEPT_BYTES = 256, 2**21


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
        self.idle_ants: list[list[jax.Array]] = []
        # The same few requests recur, and a transfer takes as long as a short ant.
        self.request_on_device = lru_cache(_REQUESTS_KEPT)(self._put_request)

    @cached_property
    def no_reports(self) -> list[jax.Array]:
        return self.zeros(self.program.reports)

    def zeros(self, shapes: list[tuple[tuple[int, ...], Any]]) -> list[jax.Array]:
        return transfers.to_device([np.zeros(shape, dtype) for shape, dtype in shapes], self.device)

    def release_if_large(self) -> None:
        if sum(array.nbytes for ants in list(self.idle_ants) for array in ants) > _MOST_KEPT_BYTES:
            self.idle_ants.clear()

    def _put_request(self, content: bytes) -> jax.Array:
        return transfers.to_device(np.frombuffer(content, np.int64).reshape(-1, len(StepRequest._fields)), self.device)


class Goal(NamedTuple):
    """Where a block is to take each of the program's lanes."""

    entry: np.ndarray
    #: From this step to that one, but no further than the first step that brings the block's work up to the quota.
    first_step: np.ndarray
    last_step: np.ndarray
    quota: np.ndarray


class DeviceContext:
    """One stage's use of one device, and the amount of work that fits in a call there."""

    def __init__(self, scratch: Scratch, moves: float, call_seconds: float, keeps_answers: bool) -> None:
        self.scratch, self.program, self._call_seconds = scratch, scratch.program, call_seconds
        #: Those of one lane, if the lanes run side by side, and otherwise of all together.
        self.moves = _within_range(moves)
        #: If so, a call makes at most one iteration, whose answers the next would overwrite.
        self.keeps_answers = keeps_answers and self.program.answers is not None

    @contextmanager
    def worker(self, lanes: list[jax.Array]) -> Iterator["Worker"]:
        try:
            ants = self.scratch.idle_ants.pop()
        except IndexError:
            ants = self.scratch.zeros(self.program.ants)
        worker = Worker(self, lanes, ants)
        yield worker
        self.scratch.idle_ants.append(worker.ants)

    def moves_before(self, cutoff: Cutoff) -> int:
        """The work of the next call, which should not run far past the `cutoff`."""
        return _within_range(self.moves * min(cutoff.seconds_left() / self._call_seconds, 1))

    def adapt(self, moves: int, seconds: float, paused_share: float) -> None:
        """A call of so many `moves` took so many seconds, and this share of its lanes used theirs up.

        Powers of two keep the distinct requests few.
        """
        if seconds < _SHORT_CALL * self._call_seconds * min(paused_share, 1):
            self.moves = max(self.moves, _within_range(2 * moves))
        elif seconds > 2 * self._call_seconds:
            self.moves = _within_range(moves * self._call_seconds / seconds)


class Worker:
    """An ant batch, lent to one thread."""

    def __init__(self, context: DeviceContext, lanes: list[jax.Array], ants: list[jax.Array]) -> None:
        self._context, self._lanes, self.ants, self.reports = context, lanes, ants, context.scratch.no_reports

    def call(
        self, state: list[jax.Array], request: np.ndarray, handed: list[jax.Array] | None
    ) -> tuple[list[jax.Array], Status]:
        """Dispatch one call, without waiting for it. `request` has a `StepRequest` in each lane's row."""
        scratch = self._context.scratch
        # A program that does not pause gives reports, but takes none.
        reports = self.reports if scratch.no_reports else []
        inputs = self._lanes, state, self.ants, reports, handed or scratch.no_reports
        state, self.ants, self.reports, status = scratch.program.compiled(
            *inputs, scratch.request_on_device(request.tobytes())
        )
        return state, status

    def carry_out(
        self,
        state: list[jax.Array],
        goal: Goal,
        ants: range,
        cutoff: Cutoff,
        in_turn: int = 1,
        handed: list[jax.Array] | None = None,
    ) -> Iterator[Call]:
        """Reach `goal` in as many calls as that needs, up to the `cutoff`. So many lanes work one after another."""
        context, (entry, step, last_step, quota) = self._context, goal
        request = np.empty((len(step), len(StepRequest._fields)), np.int64)
        while True:
            began, moves = time.perf_counter(), context.moves_before(cutoff)
            steps = np.minimum(last_step - step, 1) if context.keeps_answers else last_step - step
            columns = entry, steps, np.ceil(quota), max(moves // in_turn, _FEWEST_MOVES), ants.start, ants.stop
            for column, values in enumerate(columns):
                request[:, column] = values
            state, status = self.call(state, request, handed)
            status = transfers.to_host(status)
            advanced, quota = status.iteration > step, quota - status.work
            yield Call(state, status, self._answers(advanced) if context.keeps_answers else {})
            if status.unfinished.any():
                context.adapt(moves, time.perf_counter() - began, int(status.unfinished.sum()) / in_turn)
            elif not (context.keeps_answers and (advanced & (status.iteration < last_step) & (quota > 0)).any()):
                return
            if cutoff.has_passed():
                return
            entry, step, handed = np.full_like(entry, CARRY_ON), status.iteration, None

    def _answers(self, rows: np.ndarray) -> dict[int, Solution]:
        if not rows.any():
            return {}
        assignments, costs = transfers.to_host([self.reports[place] for place in self._context.program.answers or ()])
        return {row: Solution(assignments[row], costs[row]) for row in np.flatnonzero(rows).tolist()}

    def best_reported(self, paused_ants_count: np.ndarray) -> dict[int, Solution]:
        """By row, the best answer of an iteration that was cut short."""
        if self._context.program.answers is None or not self.reports:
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
