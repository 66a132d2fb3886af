"""The main thread's loop: it hands blocks to the worker threads, and between them looks at the clock and for signals.

Time is shared fairly. Runs that have not been searched go first, and after them the batch whose lanes have had the
least time. Lanes that finish leave, and their time goes to the others. Only the main thread changes a batch.
"""

import math
import threading
import time
from collections import Counter
from collections.abc import Hashable
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from typing import NamedTuple

import numpy as np

from qap_jax.run.batches.batch import Batch
from qap_jax.run.batches.stage import Stage
from qap_jax.run.engine.batch_search import BatchSearch
from qap_jax.run.engine.clock import Clock, Cutoff
from qap_jax.run.engine.compiler_queue import CompilerQueue, is_compiling
from qap_jax.run.engine.fallback import Fallbacks
from qap_jax.run.engine.memory import is_out_of_memory
from qap_jax.run.engine.one_process import OneProcess
from qap_jax.run.engine.progress import Bar
from qap_jax.run.engine.rounds import Rounds
from qap_jax.run.engine.runner import Block, BlockResult
from qap_jax.run.estimates import BLOCK_SECONDS
from qap_jax.run.hardware import Processor
from qap_jax.run.planning.shape import Shape, shape_of
from qap_jax.run.request import Request
from qap_jax.run.storage.checkpoint import Checkpoint
from qap_jax.system.interrupts import Interruption

# Counting the unfinished lanes takes a pass over all of them, so it is done only this often.
_COUNTING_SECONDS = 0.1
# Chunks that wait for their turn may hold this share of the devices' memory. The rest wait on the host.
_RESTING_SHARE = 0.25
# A batch goes on to `auto`'s colony only when the lanes that are still in their opening have had this long each. So a
# short call on many sizes does not compile a colony for each.
_SECONDS_BEFORE_A_COLONY = 0.5
# While some batch waits for its program, the others spend only this share of their time, so that some is left for it.
_SHARE_WHILE_OTHERS_WAIT = 0.6
# A block that takes more than its jobs' whole share of the time is cut short, but never sooner than this.
_SHORTEST_OVERRUN_SECONDS = 0.25


class _Running(NamedTuple):
    """A block that has been handed to a worker thread."""

    search: BatchSearch
    rounds: Rounds
    block: Block
    #: Its batch is charged this time in advance, so that it does not get every free thread.
    expected_seconds: float


class Schedule:
    """Searches this process's lanes of some batches, once."""

    def __init__(
        self, batches: list[Batch], request: Request, clock: Clock, hosts: OneProcess, usual_lanes: int = 0
    ) -> None:
        """An executor's worker gives the `usual_lanes` of its turns, so that a small turn needs no other program."""
        self._batches, self._request, self._clock, self._hosts = batches, request, clock, hosts
        self._usual_lanes = usual_lanes
        self._compiler, self._stop = CompilerQueue(), threading.Event()
        # A machine with a GPU may give some batches to its CPU, so each processor has worker threads of its own.
        self._pools = {each: ThreadPoolExecutor(each.workers) for each in {batch.processor for batch in batches}}
        self._workers = max(sum(processor.workers for processor in self._pools), 1)
        self._lanes_by_signature: Counter[Hashable] = Counter()
        for batch in batches:
            self._lanes_by_signature[batch.first_stage.signature] += batch.size
        self._searches = list(map(self._search_of, batches))
        self._fallbacks = Fallbacks(request, len(batches), hosts.count, self._search_of)
        self._running: dict[Future[BlockResult | None], _Running] = {}
        self._jobs, self._lanes = sum(len(batch.numbers) for batch in batches), sum(batch.size for batch in batches)
        #: The time that all worker threads of all hosts have together.
        self._total_seconds = clock.seconds_left_for_a_step * self._workers * hosts.count
        self.has_searched = False

    def run(self, interruption: Interruption, checkpoint: Checkpoint | None, bar: Bar) -> None:
        """Search until all lanes are done or something stops them, and bring their states back to the batches."""
        self._clock.set_running(not is_compiling())
        try:
            if self._clock.seconds_left > 0 and not interruption.signal_number:
                self._ask_for_programs()
            self._loop(interruption, checkpoint, bar)
            self._use_overtime(interruption)
        finally:
            # The flag comes first, or the wait for the threads would last until their blocks were complete.
            self._stop.set()
            for pool in self._pools.values():
                pool.shutdown()
        self._take_finished_blocks()
        self._fallbacks.close()
        for search in self._searches:
            search.close()
        self._clock.set_running(False)

    def _ask_for_programs(self) -> None:
        """Ask for each batch's first program, the small ones first, and then for the colonies that will be needed."""
        searches = sorted((s for s in self._searches if not s.is_done), key=lambda search: search.stages[0].padded)
        for search in searches:
            self._fallbacks.search_or_stand_in(search)
        # Under a deadline, a second compilation would only delay the first answer.
        has_time = self._total_seconds / max(self._lanes, 1) > _SECONDS_BEFORE_A_COLONY
        if has_time and self._request.deadline is None:
            for search in searches:
                for stage in () if search.batch.may_end_early else search.stages[1:]:
                    search.ask_for_program(stage)

    def _loop(self, interruption: Interruption, checkpoint: Checkpoint | None, bar: Bar) -> None:
        clock, compiler, next_count = self._clock, self._compiler, 0.0
        while True:
            compiler.poll()
            if self._hosts.must_stop() or interruption.signal_number or clock.seconds_left == 0 or self._is_done():
                return
            if checkpoint and checkpoint.due and self.has_searched:
                self._hosts.save(checkpoint, clock.elapsed, self._fetch_states)
            for processor in self._pools:
                # One block more than there are threads waits in the pool, so that no core waits for this thread.
                while len(self._running_on(processor)) <= processor.workers and self._submit(processor):
                    pass
            clock.set_running(not compiler.is_busy)
            awaited: list[Future] = [*self._running, *compiler.running.values()]
            if awaited:
                wait(awaited, min(clock.seconds_left, BLOCK_SECONDS), FIRST_COMPLETED)
            self._take_finished_blocks()
            self._fallbacks.hand_in()
            if time.perf_counter() >= next_count:
                next_count = time.perf_counter() + _COUNTING_SECONDS
                for search in self._searches:
                    search.count_lanes()
                bar.show(self._share_done, compiler.is_busy and not self._running)

    def _use_overtime(self, interruption: Interruption) -> None:
        """At the end of a turn, wait for the blocks that are under way for as long as the clock allows."""
        while self._running and self._clock.seconds_left_for_a_step > 0:
            if self._clock.seconds_left > 0 or interruption.signal_number or self._is_done():
                return
            wait(self._running, min(self._clock.seconds_left_for_a_step, BLOCK_SECONDS), FIRST_COMPLETED)
            self._take_finished_blocks()

    def _submit(self, processor: Processor) -> bool:
        """Hand one block to a thread of `processor`. Return False if none can run now."""
        searches = [search for search in self._searches if not search.is_done and search.batch.processor == processor]
        if not searches or self._clock.seconds_left == 0:
            return False
        fair_seconds = self._fair_seconds(searches, processor)
        for search in sorted(searches, key=_priority):
            is_far_ahead = search.served_seconds >= _SHARE_WHILE_OTHERS_WAIT * fair_seconds
            if search.is_done or (is_far_ahead and search.rounds and any(other.is_waiting for other in searches)):
                continue
            chosen = self._fallbacks.search_or_stand_in(search)
            if (rounds := chosen.rounds) is None or chosen.is_short_of_memory:
                continue
            # A large problem's tables leave memory for fewer threads than the processor has.
            workers = rounds.runner.shape.workers
            if workers < processor.workers and rounds.running >= workers:
                continue
            keeps_level = self._request.experiment and self._request.timed
            block = rounds.next_block(max(fair_seconds - search.served_seconds, 0), keeps_level)
            if block is None:
                chosen.end_stage_if_over()
                continue
            # If there are fewer chunks than cores, each chunk may have several.
            chunks = sum(each.rounds.chunks for each in (*searches, *self._fallbacks.active) if each.rounds is not None)
            cores = max(workers // max(chunks, 1), 1)
            running = _Running(chosen, rounds, block, rounds.expected_seconds(block))
            self._running[self._pools[processor].submit(self._run_block, running, cores)] = running
            chosen.charge(running.expected_seconds)
            return True
        return False

    def _fair_seconds(self, searches: list[BatchSearch], processor: Processor) -> float:
        """Return the time that each unfinished lane will have had at the end, if all get the same."""
        if not self._request.timed:
            return math.inf
        served = sum(search.served_seconds * search.lanes_left for search in searches)
        # A running block has been charged in full, and about half of its time is still to come.
        in_advance = sum(running.expected_seconds for running in self._running_on(processor)) / 2
        to_come = max(self._clock.seconds_left * processor.workers - in_advance, 0)
        return (served + to_come) / max(sum(search.lanes_left for search in searches), 1)

    def _run_block(self, running: _Running, cores: int) -> BlockResult | None:
        """Carry out a block on a worker thread, unless the search has stopped while it waited."""
        if self._stop.is_set():
            return None
        now = time.perf_counter()
        cutoff = Cutoff(self._stop, now + self._longest_seconds(running), now + self._clock.seconds_left_for_a_step)
        return running.rounds.runner.run(running.block, cores, cutoff)

    def _longest_seconds(self, running: _Running) -> float:
        """Return the time after which a block is cut short, so that one very long step cannot starve the other jobs."""
        batch, chunk = running.rounds.batch, running.block.chunk
        if self._request.experiment:  # Only whole iterations are data, so a cell may use its batch's whole share.
            share = batch.size / self._lanes
        else:
            share = len(np.unique(chunk.lanes // batch.runs)) / self._jobs
        if share == 1 or not self._request.timed:
            return math.inf
        # A step that is cut short is lost, so each further attempt at it gets twice the time.
        return max(share * self._total_seconds, _SHORTEST_OVERRUN_SECONDS) * 2.0 ** min(chunk.overruns, 64)

    def _take_finished_blocks(self) -> None:
        """Take in the blocks that have ended. A block's error is raised here, unless it only ran out of memory."""
        for future in [future for future in self._running if future.done()]:
            search, rounds, block, expected_seconds = self._running.pop(future)
            if (error := future.exception()) is not None and is_out_of_memory(error):
                search.note_lack_of_memory(error)
                result = None
            else:
                result = future.result()
            seconds = rounds.note_block(block, result, self._clock.elapsed, beside_compiler=is_compiling())
            if search in self._searches:  # A fallback only fills the wait for the compiler, and is never saved.
                self._clock.add_if_standing(seconds / self._workers)
                self.has_searched = True
            search.charge(seconds - expected_seconds)
            if not self._stop.is_set():
                search.end_stage_if_over()

    def _running_on(self, processor: Processor) -> list[_Running]:
        return [running for running in self._running.values() if running.search.batch.processor == processor]

    def _is_done(self) -> bool:
        reached_all = not self._request.experiment and all(batch.reached.all() for batch in self._batches)
        return reached_all or all(search.is_done for search in self._searches)

    def _fetch_states(self) -> None:
        for search in self._searches:
            search.fetch_states()

    def _share_done(self) -> float:
        # The other hosts are taken to be as far on as this one.
        runs_done = sum(batch.runs_done(self._hosts.own_lanes(batch)) for batch in self._batches)
        return max(runs_done * self._hosts.count / self._lanes, self._clock.share_spent)

    def _search_of(self, batch: Batch) -> BatchSearch:
        processor = batch.processor
        # Each GPU has a memory of its own, while a CPU's devices share one.
        memory = processor.memory * (len(processor.devices) if processor.is_gpu else 1)
        resting_bytes = _RESTING_SHARE * memory / len(self._batches)
        return BatchSearch(batch, self._hosts.own_lanes(batch), self._compiler, self._planned_shape, resting_bytes)

    def _planned_shape(self, stage: Stage) -> Shape:
        """Stages with the same signature get the same size of chunk, so that they share one program."""
        hosts = self._hosts.count
        lanes_in_program = max(self._lanes_by_signature[stage.signature], stage.size, self._usual_lanes)
        return shape_of(stage, math.ceil(stage.size / hosts), self._request.chunk_size, lanes_in_program // hosts)


def _priority(search: BatchSearch) -> tuple[bool, float, int]:
    """The lowest goes first: a batch with unsearched runs, then the one with the least time, then the smallest."""
    if search.rounds is None:
        is_unsearched = not search.is_past_first_stage and search.served_seconds == 0
    else:
        is_unsearched = search.rounds.has_unsearched_lanes
    handicap = _SECONDS_BEFORE_A_COLONY if search.is_past_first_stage else 0
    return not is_unsearched, max(search.served_seconds, handicap), search.stages[0].padded
