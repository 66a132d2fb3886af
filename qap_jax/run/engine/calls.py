"""Calls the program as often as one block needs. Each call is short, so that the search can be stopped between two."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property, lru_cache
from typing import NamedTuple

import jax
import numpy as np

from qap_jax.kernels import Solution
from qap_jax.run.engine.chunks import to_host
from qap_jax.run.engine.clock import Cutoff
from qap_jax.run.program.block import CARRY_ON, Status, StepRequest
from qap_jax.run.program.compiling import LeafShapes, Leaves, Program

_FEWEST_MOVES, _MOST_MOVES = 16, 2**30
# If a call pauses within this share of the time that it may take, the next gets twice the moves.
_SHORT_CALL = 0.7
_REQUESTS_KEPT = 256
# When a stage ends, its ants' arrays are kept for the next search unless they are larger than this.
_MOST_KEPT_BYTES = 2**21


class Goal(NamedTuple):
    """Where a block is to take the lanes. Each array has an entry for each row of the program."""

    #: How the first call begins, as in a `StepRequest`.
    entry: np.ndarray
    #: A lane goes from the first step to the last, but stops with the step that brings its work up to the quota.
    first_step: np.ndarray
    last_step: np.ndarray
    quota: np.ndarray


class CallResult(NamedTuple):
    """What one program call returned. The state is on the device, and the rest on the host."""

    state: Leaves
    status: Status
    #: By row, the ants' answers in the iteration that the call completed, if they are wanted.
    answers: dict[int, Solution]


class LoadedProgram:
    """A program on one device, with the arrays that its calls borrow. Making those takes as long as a small search."""

    def __init__(self, program: Program, device: jax.Device) -> None:
        self.program, self._device = program, device
        #: Threads share this list without a lock, since `pop` and `append` are atomic.
        self.idle_ants: list[Leaves] = []
        # The same few requests recur, and sending one takes as long as a short ant.
        self.request_on_device = lru_cache(_REQUESTS_KEPT)(self._send_request)

    @cached_property
    def no_reports(self) -> Leaves:
        return self.zeros(self.program.reports)

    def zeros(self, shapes: LeafShapes) -> Leaves:
        return jax.device_put([np.zeros(shape, dtype) for shape, dtype in shapes], self._device)

    def free_large_arrays(self) -> None:
        if sum(array.nbytes for ants in list(self.idle_ants) for array in ants) > _MOST_KEPT_BYTES:
            self.idle_ants.clear()

    def _send_request(self, content: bytes) -> jax.Array:
        return jax.device_put(np.frombuffer(content, np.int64).reshape(-1, len(StepRequest._fields)), self._device)


class DeviceContext:
    """One stage's use of one device. It learns how many moves fit in a call that should last `call_seconds`."""

    def __init__(self, loaded: LoadedProgram, moves: float, call_seconds: float, keeps_answers: bool) -> None:
        self.loaded, self._call_seconds = loaded, call_seconds
        #: These are the moves of one lane if the lanes run side by side, and otherwise those of all lanes together.
        self._moves = _rounded_moves(moves)
        #: If answers are kept, a call makes at most one iteration, because the next would overwrite them.
        self.keeps_answers = keeps_answers and loaded.program.answers is not None

    @contextmanager
    def caller(self, lanes: Leaves) -> Iterator["Caller"]:
        """Lend a thread the arrays for its ants. A call that fails may have consumed them, so then they are dropped."""
        try:
            ants = self.loaded.idle_ants.pop()
        except IndexError:
            ants = self.loaded.zeros(self.loaded.program.ants)
        caller = Caller(self, lanes, ants)
        yield caller
        self.loaded.idle_ants.append(caller.ants)

    def moves_before(self, cutoff: Cutoff) -> int:
        """Return the moves of the next call, which should not run far past the `cutoff`."""
        return _rounded_moves(self._moves * min(cutoff.seconds_left() / self._call_seconds, 1))

    def adapt(self, moves: int, seconds: float, paused_share: float) -> None:
        """Learn from a call of so many `moves` and `seconds`, in which this share of the lanes used their moves up."""
        if seconds < _SHORT_CALL * self._call_seconds * min(paused_share, 1):
            self._moves = max(self._moves, _rounded_moves(2 * moves))
        elif seconds > 2 * self._call_seconds:
            self._moves = _rounded_moves(moves * self._call_seconds / seconds)


class Caller:
    """Makes one thread's calls for one block, and carries its ants and their reports from each call to the next."""

    def __init__(self, context: DeviceContext, lanes: Leaves, ants: Leaves) -> None:
        self._context, self._loaded, self._lanes = context, context.loaded, lanes
        self.ants, self.reports = ants, context.loaded.no_reports

    def call(self, state: Leaves, request: np.ndarray, handed: Leaves | None) -> tuple[Leaves, Status]:
        """Dispatch one call, without waiting for it. `request` has a `StepRequest` in each lane's row."""
        loaded = self._loaded
        # A program that does not pause returns reports, but takes none.
        reports = self.reports if loaded.no_reports else []
        inputs = self._lanes, state, self.ants, reports, handed or loaded.no_reports
        request_on_device = loaded.request_on_device(request.tobytes())
        state, self.ants, self.reports, status = loaded.program.compiled(*inputs, request_on_device)
        return state, status

    def carry_out(
        self,
        state: Leaves,
        goal: Goal,
        ants: range,
        cutoff: Cutoff,
        serial_lanes: int = 1,
        handed: Leaves | None = None,
    ) -> Iterator[CallResult]:
        """Run these `ants` of each iteration, call after call, until the `goal` is reached or the `cutoff` passes.

        `serial_lanes` lanes run one after another, and share a call's moves. `handed` has another thread's reports.
        """
        context, (entry, step, last_step, quota) = self._context, goal
        request = np.empty((len(step), len(StepRequest._fields)), np.int64)
        while True:
            began, moves = time.perf_counter(), context.moves_before(cutoff)
            steps = np.minimum(last_step - step, 1) if context.keeps_answers else last_step - step
            columns = entry, steps, np.ceil(quota), max(moves // serial_lanes, _FEWEST_MOVES), ants.start, ants.stop
            for column, values in enumerate(columns):
                request[:, column] = values
            state, status = self.call(state, request, handed)
            status = to_host(status)
            advanced, quota = status.iteration > step, quota - status.work
            yield CallResult(state, status, self._answers(advanced) if context.keeps_answers else {})
            if status.unfinished.any():
                context.adapt(moves, time.perf_counter() - began, int(status.unfinished.sum()) / serial_lanes)
            # A call that keeps answers was asked for only one of the goal's steps, so there may be more to do.
            elif not (context.keeps_answers and (advanced & (status.iteration < last_step) & (quota > 0)).any()):
                return
            if cutoff.has_passed():
                return
            entry, step, handed = np.full_like(entry, CARRY_ON), status.iteration, None

    def best_reported(self, counts_paused_ants: np.ndarray) -> Iterator[tuple[int, Solution]]:
        """Yield each row's best answer in an iteration that was cut short. The argument has a flag for each row."""
        if self._loaded.program.answers is None or not self.reports:
            return
        finished, present = to_host(self.reports[-2:])  # These are the last two fields of `Reports`.
        counted = finished | (present & counts_paused_ants[:, None])
        for row, answers in self._answers(counted.any(axis=1)).items():
            ants = np.flatnonzero(counted[row])
            ant = ants[answers.cost[ants].argmin()]
            yield row, Solution(answers.assignment[ant], answers.cost[ant])

    def _answers(self, is_wanted: np.ndarray) -> dict[int, Solution]:
        """Fetch all ants' answers for the rows that are wanted."""
        if not is_wanted.any():
            return {}
        assignments, costs = to_host([self.reports[place] for place in self._loaded.program.answers or ()])
        return {row: Solution(assignments[row], costs[row]) for row in np.flatnonzero(is_wanted).tolist()}


def _rounded_moves(moves: float) -> int:
    """Round down to a power of two, so that there are few distinct requests to send."""
    return 1 << (int(min(max(moves, _FEWEST_MOVES), _MOST_MOVES)).bit_length() - 1)
