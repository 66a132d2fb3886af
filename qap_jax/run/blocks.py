"""The host's loop over one batch: hand out blocks of iterations, and between them look at the clock."""

import threading
import time
from collections import deque
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from typing import Any

import jax
import numpy as np

from qap_jax.methods import State
from qap_jax.run import hardware, hosts, programs
from qap_jax.run.ant_engine import AntEngine
from qap_jax.run.batch import Batch
from qap_jax.run.checkpoint import Checkpoint
from qap_jax.run.lane_engine import LaneEngine
from qap_jax.run.progress import Bar

_MEETING_SECONDS = 0.15
_FIRST_BLOCK_SECONDS = 0.002


class Blocks:
    """Lanes wait their turn in a queue. Each worker thread takes a chunk of them through one block at a time."""

    def __init__(self, batch: Batch, engine: LaneEngine | AntEngine, iterations: np.ndarray, seconds: float) -> None:
        """`iterations` is each lane's limit, and `seconds` the batch's, with the time of a resumed search included."""
        self._batch, self._engine, self._iterations, self._seconds = batch, engine, iterations, seconds
        self._queue = deque(self._unfinished(hosts.my_lanes(batch)).tolist())
        self._running: dict[Future[tuple[Any, float]], np.ndarray] = {}
        self._stop = threading.Event()
        self._began = time.perf_counter() - batch.search_seconds
        # Iterations in a block. It starts small, and follows the measured pace.
        guess = hardware.iteration_seconds(batch.instance, batch.jobs[0].method) * engine.in_turn
        self._stride = max(_FIRST_BLOCK_SECONDS / guess, 1.0)

    def run(self, interrupted: threading.Event, checkpoint: Checkpoint | None, bar: Bar) -> None:
        with ThreadPoolExecutor(self._engine.workers) as pool:
            try:
                self._loop(pool, interrupted, checkpoint, bar)
            finally:
                self._stop.set()
        self._collect()
        hosts.share(self._batch)
        self._meet(interrupted, None)
        self._batch.search_seconds = max(hosts.exchange(self._elapsed()))

    def _loop(self, pool: ThreadPoolExecutor, interrupted: threading.Event, saver: Checkpoint | None, bar: Bar) -> None:
        pause = _MEETING_SECONDS if jax.process_count() > 1 else 0
        meeting = drawing = 0.0
        while True:
            if self._elapsed() >= meeting:
                if self._meet(interrupted, saver):
                    return
                meeting = min(self._elapsed() + pause, self._seconds)
            # One block more than there are workers waits in the pool, so that no core waits for this thread.
            while self._queue and len(self._running) <= self._engine.workers and self._elapsed() < self._seconds:
                self._submit(pool)
            timeout = min(max(self._seconds - self._elapsed(), 0), hardware.BLOCK_SECONDS)
            if self._running:
                wait(self._running, timeout, FIRST_COMPLETED)
            else:
                meeting = 0
            self._collect()
            if self._elapsed() >= drawing:
                drawing = self._elapsed() + 0.1
                done = float((self._batch.state.iteration / self._iterations).mean())
                bar.searching(self._batch, max(done, self._elapsed() / self._seconds))

    def _meet(self, interrupted: threading.Event, checkpoint: Checkpoint | None) -> bool:
        """Agree with the other hosts, if any, on saving and stopping. True means stop."""
        batch = self._batch
        idle = not (self._queue or self._running)
        mine = [idle, self._elapsed() >= self._seconds, interrupted.is_set(), bool(checkpoint and checkpoint.due)]
        reached = np.flatnonzero(batch.reached).tolist() if jax.process_count() > 1 else []
        messages = hosts.exchange([mine, reached])
        idles, late, interrupts, due = zip(*(flags for flags, _ in messages), strict=True)
        for _, jobs in messages:
            batch.reached[jobs] = True
        if any(interrupts):
            interrupted.set()
        if all(idles) or any(late) or any(interrupts) or batch.reached.all():
            return True
        if checkpoint and any(due):
            hosts.share(batch)
            batch.search_seconds = self._elapsed()
            checkpoint.save()
        return False

    def _submit(self, pool: ThreadPoolExecutor) -> None:
        count = min(self._engine.chunk, len(self._queue))
        lanes = self._unfinished(np.array([self._queue.popleft() for _ in range(count)]))
        if len(lanes):
            until = np.minimum(self._batch.state.iteration[lanes] + int(self._stride), self._iterations[lanes])
            self._running[pool.submit(self._block, lanes, until)] = lanes

    def _block(self, lanes: np.ndarray, until: np.ndarray) -> tuple[State | None, float]:
        began = time.perf_counter()
        with programs.settings():
            state = None if self._stop.is_set() else self._engine.advance(lanes, until, self._stop)
        return state, time.perf_counter() - began

    def _collect(self) -> None:
        batch = self._batch
        for future in [future for future in self._running if future.done()]:
            lanes, (state, seconds) = self._running.pop(future), future.result()
            if state is None:
                continue
            self._adapt(float((state.iteration - batch.state.iteration[lanes]).max()), seconds, len(lanes))
            batch.store(lanes, state)
            batch.note(lanes, state.best.cost, self._elapsed())
            for lane in batch.leftovers.keys() & set(lanes.tolist()):
                batch.note(np.array([lane]), batch.leftovers[lane].cost[None], self._elapsed())
            self._queue.extend(self._unfinished(lanes).tolist())

    def _adapt(self, iterations: float, seconds: float, lanes: int) -> None:
        if iterations > 0:
            # Near the end of the time, blocks shrink so that every lane still gets a like share.
            turns = max((len(self._queue) + lanes) / (self._engine.chunk * self._engine.workers), 1)
            share = max((self._seconds - self._elapsed()) / (2 * turns), _FIRST_BLOCK_SECONDS)
            block = hardware.block_seconds(self._batch.instance)
            full = max(self._engine.in_turn / lanes, 1)
            fitting = iterations * min(block, share) / (seconds * full)
            self._stride = max(min(fitting, 2 * self._stride + 1), 1.0)

    def _unfinished(self, lanes: np.ndarray) -> np.ndarray:
        batch = self._batch
        return lanes[(batch.state.iteration[lanes] < self._iterations[lanes]) & ~batch.reached[lanes // batch.runs]]

    def _elapsed(self) -> float:
        return time.perf_counter() - self._began
