"""Takes a chunk through one block, on the device that is free, and on several cores if there are cores to spare."""

import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from typing import Any, NamedTuple

import numpy as np

from qap_jax.kernels import Solution
from qap_jax.run.batches.stage import Stage
from qap_jax.run.engine.calls import DeviceContext, Goal, Worker
from qap_jax.run.engine.chunks import BufferCache, Chunk, Resident
from qap_jax.run.engine.clock import Cutoff
from qap_jax.run.engine.devices import Devices
from qap_jax.run.engine.loading import loaded
from qap_jax.run.engine.memory import fitted
from qap_jax.run.engine.parallel.pair import carry_out_in_a_pair
from qap_jax.run.engine.parallel.sharing import LONG_ITERATION_SECONDS, Sharing
from qap_jax.run.engine.parallel.team import Team
from qap_jax.run.planning.shape import Shape
from qap_jax.run.program import programs
from qap_jax.run.program.block import INIT, NEW_ITERATION, TAKE_OVER, Status

# A call may last this many blocks, so that most blocks are one call. A GPU's last longer, since each call takes every
# search of a wide chunk through a slot, and would otherwise make only a few moves there.
_BLOCKS_IN_A_CALL, _BLOCKS_IN_A_GPUS_CALL = 2, 10


class Block(NamedTuple):
    """One turn of a chunk. The arrays have an entry for each of its lanes."""

    chunk: Chunk
    #: A lane stops at its last step, or with the first step that brings the block's work up to its quota.
    last_steps: np.ndarray
    quotas: np.ndarray
    #: The expected time of one step on one core, and how many steps are expected to fill the quota.
    step_seconds: float
    likely_steps: int


class Outcome(NamedTuple):
    """Where a block left a chunk."""

    resident: Resident
    #: That of each call in which a run went on.
    statuses: list[Status]
    #: If several of the best are kept: a row, and its ants' answers, for each iteration.
    answers: list[tuple[int, Solution]]
    #: Whether the cutoff came before the block's end, and then by row, the best of an iteration that was cut short.
    was_cut: bool
    leftovers: dict[int, Solution]
    #: By the wall clock, and the cores that it kept busy.
    seconds: float
    cores: int


class Engine:
    def __init__(self, stage: Stage, shape: Shape, keeps_answers: bool) -> None:
        """This compiles the program, unless it is at hand."""
        shape = fitted(stage, shape)
        self._stage, self.shape, self._keeps_answers = stage, shape, keeps_answers
        self.buffers = BufferCache(stage, shape.form)
        self._devices = Devices(stage.processor.devices[: shape.devices])
        self._helpers = ThreadPoolExecutor(max(shape.workers, shape.devices))
        first, *others = self._devices.all
        self._contexts = {first: self._context(first)}
        self._contexts.update(zip(others, self._helpers.map(self._context, others), strict=True))
        self._sharing = Sharing()

    def advance(self, block: Block, cores: int, cutoff: Cutoff) -> Outcome:
        """Carry out `block` on at most so many cores. Only the `cutoff` ends it inside a step."""
        began, chunk, goal, width = time.perf_counter(), block.chunk, self._goal(block), self.shape.width
        could_share = not self._stage.processor.is_gpu and self.shape.chunk == 1 and min(cores, width) > 1
        # A pair cannot pause and shows no ant's answer, so it takes only iterations that are known to be short.
        is_short = block.step_seconds < LONG_ITERATION_SECONDS
        could_share &= not is_short or (goal.first_step[0] > 0 and not self._keeps_answers)
        steps = min(block.likely_steps, int(goal.last_step[0] - goal.first_step[0]))
        shares = could_share and self._sharing.pays(block.step_seconds, steps)
        cores = min(cores, 2 if is_short else width) if shares else 1

        preferred = chunk.resident and chunk.resident.device
        with programs.guarded(), self._devices.least_busy(preferred) as device, ExitStack() as lent:
            resident = self.buffers.on(device, chunk)
            workers = [lent.enter_context(self._contexts[device].worker(resident.lanes)) for _ in range(cores)]
            if cores == 1:
                in_turn = min(max(int((goal.last_step > goal.first_step).sum()), 1), self.shape.in_turn)
                calls = workers[0].carry_out(resident.state, goal, range(width), cutoff, in_turn)
            elif is_short:
                calls = carry_out_in_a_pair(
                    workers, self._helpers, resident.state, goal, width, block.likely_steps, cutoff
                )
                workers = []
            else:
                team = Team(workers, self._helpers, width, block.step_seconds, cutoff)
                calls, workers = team.carry_out(resident.state, goal), team.holding_reports
            statuses: list[Status] = []
            answers: list[tuple[int, Solution]] = []
            for state, status, answered in calls:
                resident = resident._replace(state=state)
                statuses.append(status)
                answers += answered.items()
            reached = np.asarray(statuses[-1].iteration) if statuses else goal.first_step
            was_cut = cutoff.has_passed()
            leftovers = self._leftovers(workers, reached) if was_cut else {}

        seconds = time.perf_counter() - began
        if could_share and is_short and reached[0] > goal.first_step[0]:
            self._sharing.note(cores > 1, sum(float(status.work[0]) for status in statuses), seconds)
        return Outcome(resident, statuses, answers, was_cut, leftovers, seconds, cores)

    def close(self) -> None:
        self._helpers.shutdown()
        for context in self._contexts.values():
            context.scratch.release_if_large()

    def _goal(self, block: Block) -> Goal:
        stage, lanes, filled = self._stage, self.buffers.filled(block.chunk.lanes), self.buffers.filled
        entry = np.where(stage.fresh[lanes], np.where(stage.takes_over[lanes], TAKE_OVER, INIT), NEW_ITERATION)
        # A CPU can leave spare lanes blank. A GPU's go through a method's own loops too, and need a sound state.
        if not self.shape.form.in_lockstep:
            entry[len(block.chunk.lanes) :] = NEW_ITERATION
        steps = stage.steps[lanes]
        return Goal(
            entry, steps, np.concatenate([block.last_steps, steps[len(block.last_steps) :]]), filled(block.quotas)
        )

    def _context(self, device: Any) -> DeviceContext:
        stage, shape = self._stage, self.shape
        scratch = loaded(stage, shape, device)
        blocks = _BLOCKS_IN_A_GPUS_CALL if stage.processor.is_gpu else _BLOCKS_IN_A_CALL
        call_seconds = blocks * stage.estimates.block_seconds
        moves = call_seconds / stage.estimates.move_seconds * shape.in_turn / shape.chunk
        return DeviceContext(scratch, moves, call_seconds, self._keeps_answers)

    def _leftovers(self, workers: list[Worker], steps: np.ndarray) -> dict[int, Solution]:
        # A descent that was cut short is no local optimum, so it counts only for want of anything better.
        descends = getattr(getattr(self._stage.method, "search", None), "descends", False)
        leftovers: dict[int, Solution] = {}
        for worker in workers:
            for row, solution in worker.best_reported((steps == 0) | (not descends)).items():
                if row not in leftovers or solution.cost < leftovers[row].cost:
                    leftovers[row] = solution
        return leftovers
