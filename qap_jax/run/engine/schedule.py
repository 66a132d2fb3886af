"""The host's loop over all batches of a call: hand out blocks of work, and between them look at the clock.

Time is shared fairly. Runs that have not been searched go first, and after that the batch whose lanes have had the
least time. Lanes that finish leave, and their time goes to the others.
"""

import math
import threading
import time
from collections import Counter
from collections.abc import Hashable
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from contextlib import ExitStack
from typing import Any, NamedTuple

import numpy as np

from qap_jax.interrupts import Interruption
from qap_jax.run.cluster import hosts
from qap_jax.run.engine.batch_search import BatchSearch
from qap_jax.run.engine.clock import Clock, Cutoff
from qap_jax.run.engine.compiler_queue import CompilerQueue, is_compiling
from qap_jax.run.engine.engine import Block, Outcome
from qap_jax.run.engine.fallback import Fallbacks
from qap_jax.run.engine.memory import is_out_of_memory
from qap_jax.run.engine.progress import Bar
from qap_jax.run.engine.rounds import Rounds
from qap_jax.run.hardware import Processor
from qap_jax.run.planning.batch import Batch
from qap_jax.run.planning.estimates import BLOCK_SECONDS
from qap_jax.run.planning.request import Request
from qap_jax.run.storage.checkpoint import Checkpoint

_MEETING_SECONDS, _COUNTING_SECONDS = 0.15, 0.1
# Chunks that wait for their turn may hold this share of the devices' memory. Any more wait on the host.
_RESTING_SHARE = 0.25
# A batch goes on to `auto`'s colony only when the lanes that are still in their opening have had this long each. So a
# short call on many sizes does not compile a colony for each.
_SECONDS_BEFORE_A_COLONY = 0.5
# While some batch waits for its program, the others spend only this share of their time, so its own is left.
_SHARE_WHILE_OTHERS_WAIT = 0.6
# A block that takes more than its job's whole share of the time is cut short, but never before this.
_SHORTEST_OVERRUN_SECONDS = 0.25


class _Running(NamedTuple):
    search: BatchSearch
    rounds: Rounds
    block: Block
    #: What its batch was charged in advance, so that it does not get every free worker.
    expected_seconds: float


class Schedule:
    def __init__(self, batches: list[Batch], request: Request, clock: Clock) -> None:
        self._batches, self._request, self._clock = batches, request, clock
        self._compiler, self._stop = CompilerQueue(), threading.Event()
        # A machine with a GPU may give some batches to its CPU. Each has a thread for each call that it takes.
        self._pools = {each: ThreadPoolExecutor(each.workers) for each in {batch.processor for batch in batches}}
        self._workers = max(sum(processor.workers for processor in self._pools), 1)
        self._lanes_by_program: Counter[Hashable] = Counter()
        for first_stage in (next(iter(batch.stages.values())) for batch in batches):
            self._lanes_by_program[first_stage.signature] += first_stage.size
        self._searches = list(map(self._search_of, batches))
        self._fallbacks = Fallbacks(request, len(batches), self._search_of)
        self._running: dict[Future[Outcome | None], _Running] = {}
        self._jobs, self._lanes = sum(len(batch.jobs) for batch in batches), sum(batch.size for batch in batches)
        self._total_seconds = clock.seconds_left * self._workers * hosts.count()
        self._another_host_compiles = False
        self._has_searched = False

    def run(self, interruption: Interruption, checkpoint: Checkpoint | None, bar: Bar) -> None:
        with ExitStack() as open_pools:
            for pool in self._pools.values():
                open_pools.enter_context(pool)
            try:
                if self._clock.seconds_left > 0 and not interruption.signal_number:
                    self._ask_for_programs()
                self._loop(interruption, checkpoint, bar)
            finally:
                self._stop.set()
        self._collect()
        self._fallbacks.close()
        for search in self._searches:
            search.close()
        self._clock.run(False)
        self._gather_states()
        self._meet(interruption, None)
        if checkpoint and any(hosts.exchange(self._has_searched)):
            checkpoint.save(self._clock.elapsed)

    def _loop(self, interruption: Interruption, saver: Checkpoint | None, bar: Bar) -> None:
        pause = _MEETING_SECONDS if hosts.count() > 1 else 0
        meeting = counting = 0.0
        while True:
            self._compiler.work()
            if time.perf_counter() >= meeting or self._is_over():
                if self._meet(interruption, saver):
                    return
                meeting = time.perf_counter() + pause
            for processor in self._pools:
                # One block more than there are workers waits in the pool, so that no core waits for this thread.
                while self._blocks_on(processor) <= processor.workers and self._submit(processor):
                    pass
            self._clock.run(not (self._compiler.is_busy or self._another_host_compiles))
            awaited: list[Future[Any]] = [*self._running, *self._compiler.running.values()]
            if awaited:
                wait(awaited, min(self._clock.seconds_left, BLOCK_SECONDS), FIRST_COMPLETED)
            else:
                meeting = 0
            self._collect()
            self._fallbacks.hand_in()
            if time.perf_counter() >= counting:
                counting = time.perf_counter() + _COUNTING_SECONDS
                for search in self._searches:
                    search.count_lanes()
                bar.show(self._share_done, self._compiler.is_busy and not self._running)

    def _ask_for_programs(self) -> None:
        """Each batch's first, the small ones ahead. A colony that is sure to be reached is compiled meanwhile."""
        searches = sorted((s for s in self._searches if not s.is_done), key=lambda search: search.stages[0].padded)
        for search in searches:
            self._make_ready(search)
        # Under a deadline, a second compilation would only delay the first answer.
        has_time = self._total_seconds / max(self._lanes, 1) > _SECONDS_BEFORE_A_COLONY
        if has_time and self._request.deadline is None:
            for search in searches:
                for stage in () if _may_end_early(search.batch) else search.stages[1:]:
                    search.ask_for(stage)

    def _make_ready(self, search: BatchSearch) -> BatchSearch:
        """Begin the batch's next stage if need be. Gives the search that is to go on for it: its own, or a fallback."""
        return search if search.rounds is not None else self._fallbacks.begin_or_stand_in(search)

    def _blocks_on(self, processor: Processor) -> int:
        return sum(running.rounds.stage.processor == processor for running in self._running.values())

    def _submit(self, processor: Processor) -> bool:
        """Hand out one block to `processor`, if any can run."""
        searches = [search for search in self._searches if not search.is_done and search.batch.processor == processor]
        if not searches or self._another_host_compiles or self._clock.seconds_left == 0:
            return False
        level = self._final_level(searches, processor)
        for search in sorted(searches, key=_priority):
            is_far_ahead = search.served_seconds >= _SHARE_WHILE_OTHERS_WAIT * level
            if search.is_done or (is_far_ahead and search.rounds and any(other.is_waiting for other in searches)):
                continue
            owner = self._make_ready(search)
            if (rounds := owner.rounds) is None or owner.is_short_of_memory:
                continue
            workers = rounds.engine.shape.workers
            if workers < processor.workers and rounds.running >= workers:
                continue
            in_step = self._request.experiment and self._request.timed
            block = rounds.next_block(max(level - search.served_seconds, 0), in_step)
            if block is None:
                owner.end_stage_if_over()
                continue
            cores = max(workers // self._chunks_that_can_run(searches), 1)
            running = _Running(owner, rounds, block, rounds.expected_seconds(block))
            self._running[self._pools[processor].submit(self._advance, running, cores)] = running
            owner.served_seconds += running.expected_seconds / max(owner.lanes_left, 1)
            return True
        return False

    def _final_level(self, searches: list[BatchSearch], processor: Processor) -> float:
        """The worker's time that each unfinished lane will have had at the end, if all get the same."""
        if not self._request.timed:
            return math.inf
        served = sum(search.served_seconds * search.lanes_left for search in searches)
        lanes = max(sum(search.lanes_left for search in searches), 1)
        running = sum(
            each.expected_seconds for each in self._running.values() if each.search.batch.processor == processor
        )
        return (served + max(self._clock.seconds_left * processor.workers - running / 2, 0)) / lanes

    def _chunks_that_can_run(self, searches: list[BatchSearch]) -> int:
        return max(sum(s.rounds.chunks for s in (*searches, *self._fallbacks.active) if s.rounds is not None), 1)

    def _advance(self, running: _Running, cores: int) -> Outcome | None:
        """On a worker's thread."""
        if self._stop.is_set():
            return None
        now = time.perf_counter()
        cutoff = Cutoff(self._stop, now + self._longest_seconds(running), now + self._clock.seconds_left)
        return running.rounds.engine.advance(running.block, cores, cutoff)

    def _longest_seconds(self, running: _Running) -> float:
        """A step that is cut short is lost. But one that is very long must not starve the other jobs."""
        batch, chunk = running.rounds.batch, running.block.chunk
        if self._request.experiment:  # Only whole iterations are data, so a cell may use its batch's whole share.
            share = batch.size / self._lanes
        else:
            share = len(np.unique(chunk.lanes // batch.runs)) / self._jobs
        if share == 1 or not self._request.timed:
            return math.inf
        return max(share * self._total_seconds, _SHORTEST_OVERRUN_SECONDS) * 2.0 ** min(chunk.overruns, 64)

    def _collect(self) -> None:
        for future in [future for future in self._running if future.done()]:
            (search, rounds, block, expected_seconds), error = self._running.pop(future), future.exception()
            if error is not None and is_out_of_memory(error):
                search.note_lack_of_memory(error)
                outcome = None
            else:
                outcome = future.result()
            seconds = rounds.collect(block, outcome, self._clock.elapsed, beside_compiler=is_compiling())
            if search in self._searches:
                self._clock.add_if_standing(seconds / self._workers)
                self._has_searched = True
            search.served_seconds += (seconds - expected_seconds) / max(search.lanes_left, 1)
            if not self._stop.is_set():
                search.end_stage_if_over()

    def _is_over(self) -> bool:
        return self._clock.seconds_left == 0 or all(search.is_done for search in self._searches)

    def _meet(self, interruption: Interruption, checkpoint: Checkpoint | None) -> bool:
        """Agree with the other hosts, if any, on saving and stopping. True means stop."""
        is_done, is_late = all(search.is_done for search in self._searches), self._clock.seconds_left == 0
        is_due = bool(checkpoint and checkpoint.due and self._has_searched)
        mine = [is_done, is_late, interruption.signal_number, is_due, self._compiler.is_busy and not is_done]
        reached = [np.flatnonzero(batch.reached).tolist() for batch in self._batches] if hosts.count() > 1 else []
        messages = hosts.exchange([mine, reached])
        dones, lates, signal_numbers, dues, compiling = zip(*(flags for flags, _ in messages), strict=True)
        for _, by_batch in messages:
            for batch, jobs in zip(self._batches, by_batch, strict=False):
                batch.reached[jobs] = True
        self._another_host_compiles = hosts.count() > 1 and any(compiling)
        reached_all = not self._request.experiment and all(batch.reached.all() for batch in self._batches)
        if hosts.must_stop(interruption, signal_numbers) or all(dones) or any(lates) or reached_all:
            return True
        if checkpoint and any(dues):
            began = time.perf_counter()
            self._gather_states()
            checkpoint.save(self._clock.elapsed, time.perf_counter() - began)
        return False

    def _gather_states(self) -> None:
        for search in self._searches:
            if search.rounds is not None:
                search.rounds.fetch_states()
            hosts.share(search.batch)

    def _share_done(self) -> float:
        iterations = sum(float((batch.iterations / batch.iteration_limits).sum()) for batch in self._batches)
        elapsed = self._clock.elapsed
        return max(iterations / self._lanes, elapsed / (elapsed + self._clock.seconds_left) if elapsed else 0)

    def _search_of(self, batch: Batch) -> BatchSearch:
        memories = len(batch.processor.devices) if batch.processor.is_gpu else 1
        resting_bytes = _RESTING_SHARE * memories * batch.processor.memory / len(self._batches)
        return BatchSearch(batch, self._compiler, self._request.chunk_size, resting_bytes, self._lanes_by_program)


def _may_end_early(batch: Batch) -> bool:
    """A target may be easy, and a matching often meets its bound. Other problems seldom do."""
    return any(job.target is not None or job.problem.maximize for job in batch.jobs)


def _priority(search: BatchSearch) -> tuple[bool, float, int]:
    """The lowest goes first."""
    if search.rounds is None:
        is_unsearched = not search.is_past_first_stage and search.served_seconds == 0
    else:
        is_unsearched = search.rounds.has_unsearched_lanes
    handicap = _SECONDS_BEFORE_A_COLONY if search.is_past_first_stage else 0
    return not is_unsearched, max(search.served_seconds, handicap), search.stages[0].padded
