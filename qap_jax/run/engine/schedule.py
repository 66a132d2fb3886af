"""The host's loop over one batch: hand out blocks of iterations, and between them look at the clock."""

import threading
import time
from collections import deque
from collections.abc import Callable
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait

import jax
import numpy as np

from qap_jax.interrupts import Interruption
from qap_jax.run import hardware
from qap_jax.run.cluster import hosts
from qap_jax.run.engine.chunks import Chunk
from qap_jax.run.engine.engine import Engine, Outcome
from qap_jax.run.engine.progress import Bar
from qap_jax.run.planning.batch import Batch
from qap_jax.run.planning.estimates import BLOCK_SECONDS
from qap_jax.run.planning.limits import Limits
from qap_jax.run.storage.checkpoint import Checkpoint

_MEETING_SECONDS, _DRAWING_SECONDS = 0.15, 0.1
_SHORTEST_BLOCK_SECONDS = 0.002
# With no clock to watch, a block is this many times as long. Ctrl-C is still heard between its calls.
_UNTIMED_BLOCKS = 3
# Chunks that wait for their turn may hold this share of the devices' memory. Any more wait on the host.
_RESTING_SHARE = 0.25


class Schedule:
    """Chunks wait their turn in a queue. Each worker thread takes one through one block at a time.

    A block is a stride of work, in moves. If runs must keep in step, all chunks' blocks end at the same marks.
    """

    def __init__(
        self, batch: Batch, engine: Engine, limits: Limits, is_over: Callable[[], bool] = lambda: False
    ) -> None:
        self._batch, self._engine, self._limits, self._is_over = batch, engine, limits, is_over
        # Every job has its first run before any has a second.
        lanes = hosts.my_lanes(batch)
        lanes = lanes[limits.unfinished(batch, lanes)]
        lanes = lanes[np.argsort(lanes % batch.runs, kind="stable")]
        size = engine.shape.chunk
        self._queue = deque(Chunk(lanes[first : first + size]) for first in range(0, len(lanes), size))
        self._running: dict[Future[Outcome | None], Chunk] = {}
        self._resident: set[Chunk] = set()
        memories = 1 if hardware.on_cpu() else jax.local_device_count()
        resting_bytes = _RESTING_SHARE * memories * hardware.device_memory()
        self._most_resident = max(resting_bytes // engine.buffers.chunk_bytes, engine.shape.workers + 1)

        self._stop = threading.Event()
        self._began = time.perf_counter() - batch.search_seconds
        self._moves = batch.iteration_moves.repeat(batch.runs)
        self._marks = [float((batch.iterations[lanes] * self._moves[lanes]).min(initial=np.inf))]
        # A lane's moves in a block. It follows the measured pace, and starts small if the clock is to end the search.
        first_seconds = _SHORTEST_BLOCK_SECONDS if limits.timed else BLOCK_SECONDS
        self._stride = first_seconds / (batch.estimates.move_seconds * engine.shape.in_turn)

    def run(self, interruption: Interruption, checkpoint: Checkpoint | None, bar: Bar) -> None:
        with ThreadPoolExecutor(self._engine.shape.workers) as pool:
            try:
                self._loop(pool, interruption, checkpoint, bar)
            finally:
                self._stop.set()
        self._collect()
        self._gather_states()
        self._meet(interruption, None)
        self._batch.search_seconds = max(hosts.exchange(self._elapsed()))

    def _loop(self, pool: ThreadPoolExecutor, interruption: Interruption, saver: Checkpoint | None, bar: Bar) -> None:
        pause = _MEETING_SECONDS if hosts.count() > 1 else 0
        seconds, meeting, drawing = self._limits.seconds, 0.0, 0.0
        while True:
            if self._elapsed() >= meeting:
                if self._meet(interruption, saver):
                    return
                meeting = min(self._elapsed() + pause, seconds)
            while self._may_submit():
                self._submit(pool)
            if self._running:
                wait(self._running, min(max(seconds - self._elapsed(), 0), BLOCK_SECONDS), FIRST_COMPLETED)
            else:
                meeting = 0
            self._collect()
            if self._elapsed() >= drawing:
                drawing = self._elapsed() + _DRAWING_SECONDS
                done = float((self._batch.iterations / self._limits.iterations).mean())
                bar.searching(self._batch, max(done, self._elapsed() / seconds))

    def _meet(self, interruption: Interruption, checkpoint: Checkpoint | None) -> bool:
        """Agree with the other hosts, if any, on saving and stopping. True means stop."""
        batch = self._batch
        idle, late = not (self._queue or self._running), self._elapsed() >= self._limits.seconds or self._is_over()
        mine = [idle, late, interruption.signal_number, bool(checkpoint and checkpoint.due)]
        reached = np.flatnonzero(batch.reached).tolist() if hosts.count() > 1 else []
        messages = hosts.exchange([mine, reached])
        idles, lates, signal_numbers, due = zip(*(flags for flags, _ in messages), strict=True)
        for _, jobs in messages:
            batch.reached[jobs] = True
        reached_all = batch.reached.all() and not self._limits.runs_stop_alone
        if hosts.must_stop(interruption, signal_numbers) or all(idles) or any(lates) or reached_all:
            return True
        if checkpoint and any(due):
            began = self._elapsed()
            self._gather_states()
            batch.search_seconds = self._elapsed()
            checkpoint.save(batch.search_seconds - began)
        return False

    def _may_submit(self) -> bool:
        # One block more than there are workers waits in the pool, so that no core waits for this thread.
        pool_is_full = len(self._running) > self._engine.shape.workers
        if not self._queue or pool_is_full or self._elapsed() >= self._limits.seconds:
            return False
        # In an experiment that the clock will end, no chunk may draw ahead of the others.
        slowest = min((chunk.blocks_done for chunk in self._running.values()), default=np.inf)
        return not self._limits.in_step or self._queue[0].blocks_done <= slowest + 1

    def _submit(self, pool: ThreadPoolExecutor) -> None:
        chunk = self._queue.popleft()
        lanes, done = chunk.lanes, self._batch.iterations[chunk.lanes]
        unfinished = self._limits.unfinished(self._batch, lanes)
        if not unfinished.any():
            self._evict(chunk)
            return
        until = np.where(unfinished, np.clip(self._block_ends(chunk), done, self._limits.iterations[lanes]), done)
        cores = max(self._engine.shape.workers // (len(self._queue) + len(self._running) + 1), 1)
        self._running[pool.submit(self._block, chunk, until, cores)] = chunk

    def _block_ends(self, chunk: Chunk) -> np.ndarray:
        """The iteration that each lane is to reach in the chunk's next block."""
        moves = self._moves[chunk.lanes]
        if not self._limits.in_step:
            return self._batch.iterations[chunk.lanes] + np.maximum(self._stride // moves, 1).astype(np.int64)
        if chunk.blocks_done + 1 == len(self._marks):
            self._marks.append(self._marks[-1] + max(self._stride, moves.min()))
        return np.maximum(np.rint(self._marks[chunk.blocks_done + 1] / moves), 1).astype(np.int64)

    def _block(self, chunk: Chunk, until: np.ndarray, cores: int) -> Outcome | None:
        return None if self._stop.is_set() else self._engine.advance(chunk, until, cores, self._stop)

    def _collect(self) -> None:
        batch = self._batch
        for future in [future for future in self._running if future.done()]:
            chunk, outcome = self._running.pop(future), future.result()
            if outcome is None:
                continue
            lanes, before = chunk.lanes, batch.iterations[chunk.lanes]
            chunk.resident, chunk.ahead_of_host, chunk.blocks_done = outcome.resident, True, chunk.blocks_done + 1
            self._resident.add(chunk)
            for status in outcome.statuses:
                batch.note(lanes, status, self._elapsed())
            for row, answers in outcome.answers:
                batch.shortlist(int(lanes[row]) // batch.runs).offer(*answers)
            for row, solution in outcome.leftovers.items():
                batch.note_leftover(int(lanes[row]), solution)
            self._adapt((batch.iterations[lanes] - before) * self._moves[lanes], outcome.seconds)

            goes_on = self._limits.unfinished(batch, lanes).any()
            if goes_on:
                self._queue.append(chunk)
            if not goes_on or len(self._resident) > self._most_resident:
                self._evict(chunk)

    def _adapt(self, moves: np.ndarray, seconds: float) -> None:
        """Set the stride from one block, in which the lanes made so many `moves`."""
        shape = self._engine.shape
        if moves.any():
            # Near the end of the time, blocks shrink so that every lane still gets a like share.
            turns = max((len(self._queue) + len(self._running) + 1) / shape.workers, 1)
            share = max((self._limits.seconds - self._elapsed()) / (2 * turns), _SHORTEST_BLOCK_SECONDS)
            moves_per_second = (moves.sum() / shape.in_turn if shape.in_turn > 1 else moves.max()) / seconds
            block = self._batch.estimates.block_seconds * (1 if self._limits.timed else _UNTIMED_BLOCKS)
            fitting = moves_per_second * min(block, share)
            self._stride = min(fitting, 4 * max(self._stride, moves.max()))

    def _evict(self, chunk: Chunk) -> None:
        self._engine.buffers.evict(chunk)
        self._resident.discard(chunk)

    def _gather_states(self) -> None:
        for chunk in self._resident:
            self._engine.buffers.fetch(chunk)
        hosts.share(self._batch)

    def _elapsed(self) -> float:
        return time.perf_counter() - self._began
