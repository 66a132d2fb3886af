"""Carries out one block, on the device that is free, and on several cores if there are cores to spare."""

import threading
import time
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from typing import NamedTuple

import jax
import numpy as np

from qap_jax.kernels import Solution
from qap_jax.run.batches.stage import Stage
from qap_jax.run.engine.calls import Caller, DeviceContext, Goal
from qap_jax.run.engine.chunks import BufferCache, Chunk, DeviceChunk
from qap_jax.run.engine.clock import Cutoff
from qap_jax.run.engine.core_sharing import Sharing, Team, carry_out_in_a_pair
from qap_jax.run.engine.loading import loaded
from qap_jax.run.engine.memory import fitted
from qap_jax.run.planning.shape import Shape
from qap_jax.run.program import programs
from qap_jax.run.program.block import INIT, NEW_ITERATION, TAKE_OVER, Status

#: From this length on, an iteration's ants are dealt out to all cores. Those of a shorter one are split between two.
LONG_ITERATION_SECONDS = 0.02
# A program call may last this many blocks, so that most blocks are one call. A GPU's calls last longer, since each
# must begin every search of a wide chunk, and would otherwise make only a few moves in each.
_BLOCKS_IN_A_CALL, _BLOCKS_IN_A_GPUS_CALL = 2, 10


class Block(NamedTuple):
    """The work that a chunk is to do next. The arrays have an entry for each of its lanes."""

    chunk: Chunk
    #: A lane stops at its last step, or with the first step that brings the block's work up to its quota.
    last_steps: np.ndarray
    quotas: np.ndarray
    #: The expected time of one step on one core, and how many steps are expected to fill the quota.
    step_seconds: float
    likely_steps: int


class BlockResult(NamedTuple):
    """What a block did, for the main thread to take in."""

    on_device: DeviceChunk
    #: The status after each program call.
    statuses: list[Status]
    #: If several of the best answers are kept, this has a row and its ants' answers for each iteration.
    answers: list[tuple[int, Solution]]
    #: Whether the cutoff came before the block's end, and if so, each row's best in the iteration that was cut short.
    was_cut: bool
    partial_bests: dict[int, Solution]
    #: The block's time by the wall clock, and the cores that it kept busy.
    seconds: float
    cores: int


class Devices:
    """Counts the blocks that are running on each device."""

    def __init__(self, devices: Sequence[jax.Device]) -> None:
        self._blocks = dict.fromkeys(devices, 0)
        # Without the lock, two threads could both take one idle device and leave another unused.
        self._lock = threading.Lock()

    @contextmanager
    def least_busy(self, preferred: jax.Device | None) -> Iterator[jax.Device]:
        """Occupy the device that has the fewest blocks. Among equals, taking the `preferred` saves moving a chunk."""
        with self._lock:
            device = min(self._blocks, key=lambda device: (self._blocks[device], device != preferred))
            self._blocks[device] += 1
        try:
            yield device
        finally:
            with self._lock:
                self._blocks[device] -= 1


class BlockRunner:
    """One stage's program on its devices. Several worker threads call `run` at once, each with another chunk."""

    def __init__(self, stage: Stage, shape: Shape, keeps_answers: bool) -> None:
        """This compiles the program, unless it is at hand."""
        self._stage, self.shape, self._keeps_answers = stage, fitted(stage, shape), keeps_answers
        self.buffers, self._sharing = BufferCache(stage, self.shape.form), Sharing()
        self._helpers = ThreadPoolExecutor(max(shape.workers, shape.devices))
        # The first device compiles the program, and then the others load copies of it, all at once.
        first, *others = stage.processor.devices[: shape.devices]
        self._contexts = {first: self._context(first)}
        self._contexts.update(zip(others, self._helpers.map(self._context, others), strict=True))
        self._devices = Devices(list(self._contexts))

    def run(self, block: Block, most_cores: int, cutoff: Cutoff) -> BlockResult:
        """Carry out `block` on at most so many cores. Only the `cutoff` ends it inside a step."""
        began, goal, width = time.perf_counter(), self._goal(block), self.shape.width
        is_short = block.step_seconds < LONG_ITERATION_SECONDS
        could_share = not self._stage.processor.is_gpu and self.shape.chunk == 1 and min(most_cores, width) > 1
        # A pair cannot pause and shows no ant's answer, so it takes only iterations that are known to be short.
        could_share &= not is_short or (goal.first_step[0] > 0 and not self._keeps_answers)
        steps = min(block.likely_steps, int(goal.last_step[0] - goal.first_step[0]))
        shares = could_share and self._sharing.pays(block.step_seconds, steps)
        cores = min(most_cores, 2 if is_short else width) if shares else 1

        last_device = None if block.chunk.on_device is None else block.chunk.on_device.device
        with programs.guarded(), self._devices.least_busy(last_device) as device, ExitStack() as lent:
            on_device = self.buffers.on(device, block.chunk)
            callers = [lent.enter_context(self._contexts[device].caller(on_device.lanes)) for _ in range(cores)]
            state = on_device.state
            if cores == 1:
                serial_lanes = min(max(int((goal.last_step > goal.first_step).sum()), 1), self.shape.serial_lanes)
                calls, with_reports = callers[0].carry_out(state, goal, range(width), cutoff, serial_lanes), callers
            elif is_short:
                calls = carry_out_in_a_pair(callers, self._helpers, state, goal, width, block.likely_steps, cutoff)
                with_reports = []
            else:
                team = Team(callers, self._helpers, width, block.step_seconds, cutoff)
                calls, with_reports = team.carry_out(state, goal), team.with_reports
            statuses: list[Status] = []
            answers: list[tuple[int, Solution]] = []
            for call in calls:
                state = call.state
                statuses.append(call.status)
                answers += call.answers.items()
            steps_reached = np.asarray(statuses[-1].iteration) if statuses else goal.first_step
            was_cut = cutoff.has_passed()
            partial_bests = self._partial_bests(with_reports, steps_reached) if was_cut else {}

        seconds = time.perf_counter() - began
        if could_share and is_short and steps_reached[0] > goal.first_step[0]:
            self._sharing.note(cores > 1, sum(float(status.work[0]) for status in statuses), seconds)
        return BlockResult(on_device._replace(state=state), statuses, answers, was_cut, partial_bests, seconds, cores)

    def close(self) -> None:
        self._helpers.shutdown()
        for context in self._contexts.values():
            context.loaded.free_large_arrays()

    def _goal(self, block: Block) -> Goal:
        """Extend the block to all rows of the program. The spare rows make no steps."""
        stage, lanes, used_rows = self._stage, self.buffers.filled(block.chunk.lanes), len(block.chunk.lanes)
        entry = np.where(stage.fresh[lanes], np.where(stage.takes_over[lanes], TAKE_OVER, INIT), NEW_ITERATION)
        # A CPU can leave spare rows blank. On a GPU they go through the method's loops too, and need a sound state.
        if not self.shape.form.in_lockstep:
            entry[used_rows:] = NEW_ITERATION
        steps = stage.steps[lanes]
        last_steps = np.concatenate([block.last_steps, steps[used_rows:]])
        return Goal(entry, steps, last_steps, self.buffers.filled(block.quotas))

    def _context(self, device: jax.Device) -> DeviceContext:
        stage, shape = self._stage, self.shape
        blocks = _BLOCKS_IN_A_GPUS_CALL if stage.processor.is_gpu else _BLOCKS_IN_A_CALL
        call_seconds = blocks * stage.estimates.block_seconds
        moves = call_seconds / stage.estimates.move_seconds * shape.serial_lanes / shape.chunk
        return DeviceContext(loaded(stage, shape, device), moves, call_seconds, self._keeps_answers)

    def _partial_bests(self, callers: list[Caller], steps: np.ndarray) -> dict[int, Solution]:
        """Return each row's best answer in the iteration that was cut short."""
        # A descent that was cut short is no local optimum, so it counts only in a run that has no whole step yet.
        descends = getattr(getattr(self._stage.method, "search", None), "descends", False)
        partial_bests: dict[int, Solution] = {}
        for caller in callers:
            for row, solution in caller.best_reported((steps == 0) | (not descends)):
                if row not in partial_bests or solution.cost < partial_bests[row].cost:
                    partial_bests[row] = solution
        return partial_bests
