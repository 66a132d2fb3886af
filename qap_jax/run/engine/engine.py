"""Takes a chunk through one block, on the device that is free, and on several cores if there are cores to spare."""

import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from functools import partial
from typing import Any, NamedTuple

import jax
import numpy as np

from qap_jax.kernels import Solution
from qap_jax.run import hardware
from qap_jax.run.engine import programs
from qap_jax.run.engine.block import INIT, NEW_ITERATION, Status
from qap_jax.run.engine.calls import DeviceContext, Scratch, Worker
from qap_jax.run.engine.chunks import BufferCache, Chunk, Resident
from qap_jax.run.engine.compiling import compile_block
from qap_jax.run.engine.devices import Devices
from qap_jax.run.engine.sharing import Sharing
from qap_jax.run.engine.team import Team
from qap_jax.run.planning.batch import Batch
from qap_jax.run.planning.shape import Shape, shape_of
from qap_jax.run.storage import program_files

# A call may last this many blocks, so that most blocks are one call.
_BLOCKS_IN_A_CALL = 2


class Outcome(NamedTuple):
    """Where a block left a chunk."""

    resident: Resident
    #: That of each call in which a run went on.
    statuses: list[Status]
    #: If several of the best are kept: a row, and its ants' answers, for each iteration.
    answers: list[tuple[int, Solution]]
    #: By row, the best of an iteration that was cut short.
    leftovers: dict[int, Solution]
    seconds: float


class Engine:
    def __init__(self, batch: Batch, lanes: int, chunk_size: int | None) -> None:
        self._batch = batch
        self.shape = shape = shape_of(batch, lanes, chunk_size)
        self.buffers = BufferCache(batch, shape.chunk)
        self._devices = Devices(_devices_for(shape, lanes))
        self._helpers = ThreadPoolExecutor(max(shape.workers, len(self._devices.all)))
        first, *others = self._devices.all
        self._contexts = {first: self._context(first)}
        self._contexts.update(zip(others, self._helpers.map(self._context, others), strict=True))
        self._sharing = Sharing(batch.estimates.iteration_seconds)

    def advance(self, chunk: Chunk, until: np.ndarray, cores: int, stop: threading.Event) -> Outcome:
        """Take each lane to iteration `until` or to its target. Only `stop` ends a block inside an iteration."""
        began, batch, filled = time.perf_counter(), self._batch, self.buffers.filled
        iteration = filled(batch.iterations[chunk.lanes])
        until = np.concatenate([until, iteration[len(until) :]])
        opening = np.where(filled(batch.fresh[chunk.lanes]), INIT, NEW_ITERATION)
        could_share = hardware.on_cpu() and self.shape.chunk == 1 and min(cores, self.shape.width) > 1
        cores = min(cores, self.shape.width) if could_share and self._sharing.pays() else 1

        preferred = chunk.resident and chunk.resident.device
        with programs.guarded(), self._devices.least_busy(preferred) as device, ExitStack() as lent:
            resident = self.buffers.on(device, chunk)
            workers = [lent.enter_context(self._contexts[device].worker(resident.lanes)) for _ in range(cores)]
            if cores == 1:
                calls = workers[0].carry_out(resident.state, opening, iteration, until, range(self.shape.width), stop)
            else:
                team = Team(workers, self._helpers, self.shape.width, self._sharing.iteration_seconds, stop)
                calls, workers = team.carry_out(resident.state, opening, iteration, until), team.holding_reports
            statuses: list[Status] = []
            answers: list[tuple[int, Solution]] = []
            for state, status, answered in calls:
                resident = resident._replace(state=state)
                statuses.append(status)
                answers += answered.items()
            reached = np.asarray(statuses[-1].iteration) if statuses else iteration
            leftovers = self._leftovers(workers, reached) if stop.is_set() else {}

        seconds = time.perf_counter() - began
        if could_share and (made := int(reached[0] - iteration[0])):
            moves = sum(float(status.work[0]) for status in statuses)
            working = seconds if cores == 1 else team.working_seconds
            self._sharing.note(cores > 1, moves, seconds, working / made)
        return Outcome(resident, statuses, answers, leftovers, seconds)

    def close(self) -> None:
        self._helpers.shutdown()
        for context in self._contexts.values():
            context.scratch.release_if_large()

    def _context(self, device: Any) -> DeviceContext:
        batch, shape = self._batch, self.shape
        key = _program_key(batch, shape, device)
        build = partial(compile_block, batch.example, shape.chunk, shape.group, device)
        with programs.settings():
            scratch = programs.cached(
                key, lambda: Scratch(program_files.kept(key, batch.jobs[0].method, build), device)
            )
        call_seconds = _BLOCKS_IN_A_CALL * batch.estimates.block_seconds
        moves = call_seconds / batch.estimates.move_seconds / shape.chunk
        return DeviceContext(scratch, moves, call_seconds, keeps_answers=batch.keep > 1)

    def _leftovers(self, workers: list[Worker], iteration: np.ndarray) -> dict[int, Solution]:
        # A descent that was cut short is no local optimum, so it counts only for want of anything better.
        descends = getattr(getattr(self._batch.jobs[0].method, "search", None), "descends", False)
        leftovers: dict[int, Solution] = {}
        for worker in workers:
            for row, solution in worker.best_reported((iteration == 0) | (not descends)).items():
                if row not in leftovers or solution.cost < leftovers[row].cost:
                    leftovers[row] = solution
        return leftovers


def is_loaded(batch: Batch, lanes: int, chunk_size: int | None) -> bool:
    """Whether an engine for these would find its programs in this process."""
    shape = shape_of(batch, lanes, chunk_size)
    return all(programs.is_cached(_program_key(batch, shape, device)) for device in _devices_for(shape, lanes))


def _devices_for(shape: Shape, lanes: int) -> list[Any]:
    return jax.local_devices()[: -(-lanes // shape.chunk)]


def is_compiled(batch: Batch, lanes: int, chunk_size: int | None) -> bool:
    """Whether an engine for these would find its program in this process, or on disk."""
    key = _program_key(batch, shape_of(batch, lanes, chunk_size), jax.local_devices()[0])
    return programs.is_cached(key) or program_files.is_kept(key, batch.jobs[0].method)


def _program_key(batch: Batch, shape: Shape, device: Any) -> Any:
    return batch.signature, shape.chunk, shape.group, device
