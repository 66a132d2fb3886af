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

from qap_jax.run.batches.batch import Batch
from qap_jax.run.batches.stage import Stage
from qap_jax.run.engine.batch_search import BatchSearch
from qap_jax.run.engine.clock import Clock, Cutoff
from qap_jax.run.engine.compiler_queue import CompilerQueue, is_compiling
from qap_jax.run.engine.engine import Block, Outcome
from qap_jax.run.engine.fallback import Fallbacks
from qap_jax.run.engine.memory import is_out_of_memory
from qap_jax.run.engine.one_process import OneProcess
from qap_jax.run.engine.progress import Bar
from qap_jax.run.engine.rounds import Rounds
from qap_jax.run.estimates import BLOCK_SECONDS
from qap_jax.run.hardware import Processor
from qap_jax.run.planning.shape import Shape, shape_of
from qap_jax.run.request import Request
from qap_jax.run.storage.checkpoint import Checkpoint
from qap_jax.system.interrupts import Interruption

_COUNTING_SECONDS = 0.1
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
    def __init__(
        self, batches: list[Batch], request: Request, clock: Clock, hosts: OneProcess, usual_lanes: int = 0
    ) -> None:
        """A worker's programs are chosen for the `usual_lanes` of its turns, so that a small turn needs no others."""
        self._batches, self._request, self._clock, self._hosts = batches, request, clock, hosts
        self._usual_lanes = usual_lanes
        self._compiler, self._stop = CompilerQueue(), threading.Event()
        # A machine with a GPU may give some batches to its CPU. Each has a thread for each call that it takes.
        self._pools = {each: ThreadPoolExecutor(each.workers) for each in {batch.processor for batch in batches}}
        self._workers = max(sum(processor.workers for processor in self._pools), 1)
        #: The lanes of all batches' first stages, by their signature.
        self._lanes_by_program: Counter[Hashable] = Counter()
        for batch in batches:
            self._lanes_by_program[batch.first_stage.signature] += batch.size
        self._searches = list(map(self._search_of, batches))
        self._fallbacks = Fallbacks(request, len(batches), hosts.count, self._search_of)
        self._running: dict[Future[Outcome | None], _Running] = {}
        self._jobs, self._lanes = sum(len(batch.numbers) for batch in batches), sum(batch.size for batch in batches)
        self._total_seconds = clock.seconds_left_for_a_step * self._workers * hosts.count
        self.has_searched = False

    def run(self, interruption: Interruption, checkpoint: Checkpoint | None, bar: Bar) -> None:
        self._clock.run(not is_compiling())
        with ExitStack() as open_pools:
            for pool in self._pools.values():
                open_pools.enter_context(pool)
            try:
                if self._clock.seconds_left > 0 and not interruption.signal_number:
                    self._ask_for_programs()
                self._loop(interruption, checkpoint, bar)
                self._let_steps_end(interruption)
            finally:
                self._stop.set()
        self._collect()
        self._fallbacks.close()
        for search in self._searches:
            search.close()
        self._clock.run(False)

    def _loop(self, interruption: Interruption, checkpoint: Checkpoint | None, bar: Bar) -> None:
        counting = 0.0
        while True:
            self._compiler.work()
            if (
                self._hosts.must_stop()
                or interruption.signal_number
                or self._clock.seconds_left == 0
                or self._is_done()
            ):
                return
            if checkpoint and checkpoint.due and self.has_searched:
                self._hosts.save(checkpoint, self._clock.elapsed, self._fetch_states)
            for processor in self._pools:
                # One block more than there are workers waits in the pool, so that no core waits for this thread.
                while self._blocks_on(processor) <= processor.workers and self._submit(processor):
                    pass
            self._clock.run(not self._compiler.is_busy)
            awaited: list[Future[Any]] = [*self._running, *self._compiler.running.values()]
            if awaited:
                wait(awaited, min(self._clock.seconds_left, BLOCK_SECONDS), FIRST_COMPLETED)
            self._collect()
            self._fallbacks.hand_in()
            if time.perf_counter() >= counting:
                counting = time.perf_counter() + _COUNTING_SECONDS
                for search in self._searches:
                    search.count_lanes()
                bar.show(self._share_done, self._compiler.is_busy and not self._running)

    def _let_steps_end(self, interruption: Interruption) -> None:
        """Wait for the blocks that are under way, as long as the clock has overtime for them."""
        while self._running and self._clock.seconds_left_for_a_step > 0:
            if self._clock.seconds_left > 0 or interruption.signal_number or self._is_done():
                return
            wait(self._running, min(self._clock.seconds_left_for_a_step, BLOCK_SECONDS), FIRST_COMPLETED)
            self._collect()

    def _ask_for_programs(self) -> None:
        """Each batch's first, the small ones ahead. A colony that is sure to be reached is compiled meanwhile."""
        searches = sorted((s for s in self._searches if not s.is_done), key=lambda search: search.stages[0].padded)
        for search in searches:
            self._make_ready(search)
        # Under a deadline, a second compilation would only delay the first answer.
        has_time = self._total_seconds / max(self._lanes, 1) > _SECONDS_BEFORE_A_COLONY
        if has_time and self._request.deadline is None:
            for search in searches:
                for stage in () if search.batch.may_end_early else search.stages[1:]:
                    search.ask_for(stage)

    def _make_ready(self, search: BatchSearch) -> BatchSearch:
        """Begin the batch's next stage if need be. Gives the search that is to go on for it: its own, or a fallback."""
        return search if search.rounds is not None else self._fallbacks.begin_or_stand_in(search)

    def _blocks_on(self, processor: Processor) -> int:
        return sum(running.rounds.stage.processor == processor for running in self._running.values())

    def _submit(self, processor: Processor) -> bool:
        """Hand out one block to `processor`, if any can run."""
        searches = [search for search in self._searches if not search.is_done and search.batch.processor == processor]
        if not searches or self._clock.seconds_left == 0:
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
        cutoff = Cutoff(self._stop, now + self._longest_seconds(running), now + self._clock.seconds_left_for_a_step)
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
                self.has_searched = True
            search.served_seconds += (seconds - expected_seconds) / max(search.lanes_left, 1)
            if not self._stop.is_set():
                search.end_stage_if_over()

    def _is_done(self) -> bool:
        reached_all = not self._request.experiment and all(batch.reached.all() for batch in self._batches)
        return reached_all or all(search.is_done for search in self._searches)

    def _fetch_states(self) -> None:
        for search in self._searches:
            if search.rounds is not None:
                search.rounds.fetch_states()

    def _share_done(self) -> float:
        # Other hosts are taken to be as far on as this one.
        runs_done = sum(batch.runs_done(self._hosts.own_lanes(batch)) for batch in self._batches)
        return max(runs_done * self._hosts.count / self._lanes, self._clock.share_spent)

    def _search_of(self, batch: Batch) -> BatchSearch:
        memories = len(batch.processor.devices) if batch.processor.is_gpu else 1
        resting_bytes = _RESTING_SHARE * memories * batch.processor.memory / len(self._batches)
        return BatchSearch(batch, self._hosts.own_lanes(batch), self._compiler, self._shape, resting_bytes)

    def _shape(self, stage: Stage) -> Shape:
        lanes_in_program = max(self._lanes_by_program[stage.signature], stage.size, self._usual_lanes)
        hosts = self._hosts.count
        return shape_of(stage, -(-stage.size // hosts), self._request.chunk_size, lanes_in_program // hosts)


def _priority(search: BatchSearch) -> tuple[bool, float, int]:
    """The lowest goes first."""
    if search.rounds is None:
        is_unsearched = not search.is_past_first_stage and search.served_seconds == 0
    else:
        is_unsearched = search.rounds.has_unsearched_lanes
    handicap = _SECONDS_BEFORE_A_COLONY if search.is_past_first_stage else 0
    return not is_unsearched, max(search.served_seconds, handicap), search.stages[0].padded
