"""The turns of one stage's chunks. They go round, and each round takes every lane to the same amount of work."""

import math
from collections import deque

import numpy as np

from qap_jax.run.batches.batch import Batch
from qap_jax.run.batches.stage import Stage
from qap_jax.run.engine.chunks import Chunk
from qap_jax.run.engine.engine import Block, Engine, Outcome
from qap_jax.run.program.block import has_ants

# Handing out a block takes the host a few tenths of a millisecond.
_SHORTEST_BLOCK_SECONDS = 0.002
# A round spends half of the time that is due to each lane, so that lanes are level whenever the time ends. But it is
# not worth a further round to halve a block that is shorter than this.
_SHORTEST_HALVED_SECONDS = 0.016
# The first round spends this share, since its pace is a guess and no lane must be left out.
_FIRST_SHARE = 0.25
# With no clock to watch, a block is this many times as long. Ctrl-C is still heard between its calls.
_UNTIMED_BLOCKS = 3
# On a CPU, a chunk's turn is cut into several blocks if it would take more than this many.
_LONGEST_TURN_IN_BLOCKS = 1.5
# A block that shared the cores with the compiler counts for at most this many times its expected time.
_MOST_DELAY_COUNTED = 2
# The pace keeps this much of its record at each block.
_RECORD_KEPT = 0.7
# A colony makes at most this many times the steps that its quota is expected to allow, whatever work it reports.
_MOST_STEPS_OVER_EXPECTED = 8


class Rounds:
    def __init__(self, batch: Batch, stage: Stage, engine: Engine, lanes: np.ndarray, resting_bytes: float) -> None:
        """Chunks that wait for their turn may hold `resting_bytes` on the devices. Any more wait on the host."""
        self.batch, self.stage, self.engine = batch, stage, engine
        # Every job has its first run before any has a second, and runs that have not begun go first of all.
        lanes = lanes[np.lexsort((lanes % batch.runs, ~stage.fresh[lanes]))]
        size = engine.shape.chunk
        self._queue = deque(Chunk(lanes[first : first + size]) for first in range(0, len(lanes), size))
        self._running: set[Chunk] = set()
        self._resident: set[Chunk] = set()
        self._most_resident = max(resting_bytes // engine.buffers.chunk_bytes, engine.shape.workers + 1)
        #: The work that each lane has at the start, and is to have at the end of each round.
        self._marks = [float(stage.work[lanes].min(initial=math.inf))]
        # The pace is the ratio of these two. A guess stands in until the first block has been timed.
        self._recent_seconds, self._recent_moves, self._recent_cores = 0.0, 0.0, 1

    @property
    def chunks(self) -> int:
        """How many have work left."""
        return len(self._queue) + len(self._running)

    @property
    def running(self) -> int:
        return len(self._running)

    @property
    def has_unsearched_lanes(self) -> bool:
        """Whether the next block is some run's very first."""
        if not self._queue or self._queue[0].rounds > 0:
            return False
        return bool(self.stage.count.earlier_iterations == 0 and self.stage.steps[self._queue[0].lanes[-1]] == 0)

    @property
    def move_seconds(self) -> float:
        """The time that a worker takes for one move of one lane."""
        if self._recent_moves > 0:
            return self._recent_seconds / self._recent_moves
        return self.stage.estimates.move_seconds * self.engine.shape.in_turn / self.engine.shape.chunk

    def next_block(self, due_seconds: float, in_step: bool) -> Block | None:
        """None if no chunk can go on now.

        Args:
            due_seconds: The worker's time that each lane will get from now on. It is infinite without a limit.
            in_step: Whether lanes must have done equal work whenever the clock stops them.
        """
        while self._queue:
            slowest = min((chunk.rounds for chunk in self._running), default=math.inf)
            if in_step and self._queue[0].rounds > slowest + 1:
                return None
            chunk = self._refilled(self._queue.popleft())
            last_steps = self.batch.step_limits(self.stage, chunk.lanes)
            is_unfinished = self.stage.steps[chunk.lanes] < last_steps
            if not is_unfinished.any():
                self._evict(chunk, goes_on=False)
                continue
            if (block := self._block(chunk, last_steps, is_unfinished, due_seconds, in_step)) is not None:
                self._running.add(chunk)
                return block
            self._end_turn(chunk)
        return None

    def expected_seconds(self, block: Block) -> float:
        is_active = block.last_steps > self.stage.steps[block.chunk.lanes]
        return float(np.maximum(block.quotas[is_active] * self.move_seconds, block.step_seconds).sum())

    def collect(self, block: Block, outcome: Outcome | None, clock_seconds: float, beside_compiler: bool) -> float:
        """Take in what a block did, and give the workers' time that it counts for.

        There is no outcome if the search had stopped before the block began, or if the device ran out of memory.
        """
        batch, stage, chunk, lanes = self.batch, self.stage, block.chunk, block.chunk.lanes
        self._running.discard(chunk)
        if outcome is None:
            return 0
        chunk.resident, chunk.ahead_of_host = outcome.resident, True
        self._resident.add(chunk)
        work_before = stage.work[lanes].sum()
        for status in outcome.statuses:
            batch.note(stage, lanes, status, clock_seconds)
        for row, answers in outcome.answers:
            if row < len(lanes):
                batch.shortlist(int(lanes[row]) // batch.runs).offer(*batch.in_own_form(answers))
        for row, solution in outcome.leftovers.items():
            if row < len(lanes):
                batch.note_leftover(int(lanes[row]), solution)
        moves, seconds = float(stage.work[lanes].sum() - work_before), outcome.seconds * outcome.cores
        if moves > 0 and not outcome.was_cut:
            if beside_compiler and not stage.processor.is_gpu:
                seconds = min(seconds, _MOST_DELAY_COUNTED * moves * stage.estimates.move_seconds)
            self._recent_seconds = _RECORD_KEPT * self._recent_seconds + seconds
            self._recent_moves = _RECORD_KEPT * self._recent_moves + moves
            self._recent_cores = outcome.cores

        chunk.overruns += outcome.was_cut
        goes_on = batch.unfinished(stage, lanes).any()
        if goes_on and chunk.next_row < len(lanes):
            self._queue.appendleft(chunk)
        elif goes_on:
            self._end_turn(chunk)
        if not goes_on or len(self._resident) > self._most_resident:
            self._evict(chunk, goes_on=bool(goes_on))
        return seconds

    def abandon(self) -> None:
        """Bring all states back to the host, for another program to go on with. No block may be running."""
        for chunk in list(self._resident):
            self._evict(chunk)

    def fetch_states(self) -> None:
        """Bring the stage's states on the host up to date, as far as they will be read."""
        for chunk in self._resident:
            self.engine.buffers.fetch(chunk, whole=self.batch.keeps_states)

    def _block(
        self, chunk: Chunk, limits: np.ndarray, is_unfinished: np.ndarray, due_seconds: float, in_step: bool
    ) -> Block | None:
        """The next part of the chunk's turn, or None if its lanes are at the round's mark already."""
        stage, lanes = self.stage, chunk.lanes
        work, steps, step_moves = stage.work[lanes], stage.steps[lanes], stage.next_step_moves(lanes)
        # In the first round, each chunk profits from the pace that those before it measured.
        if chunk.rounds + 1 == len(self._marks) or (len(self._marks) == 2 and chunk.next_row == 0 and not in_step):
            level = max(self._marks[chunk.rounds], work[is_unfinished].min())
            stride = self._stride(int(is_unfinished.sum()), due_seconds, is_first=chunk.rounds == 0)
            self._marks[chunk.rounds + 1 :] = [level + max(stride, 1)]
        quotas = self._marks[chunk.rounds + 1] - work
        is_active = is_unfinished & (quotas > 0)
        is_active[: chunk.next_row] = False
        if not is_active.any():
            return None

        chunk.next_row = len(lanes)
        if self.engine.shape.in_turn > 1:
            seconds = np.where(is_active, np.maximum(quotas, step_moves), 0) * self.move_seconds
            longest = _LONGEST_TURN_IN_BLOCKS * self._block_seconds(due_seconds)
            if (is_later := is_active & (seconds.cumsum() - seconds > longest)).any():
                chunk.next_row, is_active = int(is_later.argmax()), is_active & ~is_later
        allowed_steps = np.ceil(quotas / step_moves) * (_MOST_STEPS_OVER_EXPECTED if has_ants(stage.method) else 1)
        last_steps = np.where(is_active, np.minimum(limits, steps + allowed_steps.astype(np.int64)), steps)
        step_seconds = float(step_moves[is_active].mean()) * self.move_seconds
        likely_steps = 1 if steps.min() < stage.count.first else math.ceil((quotas / step_moves)[is_active].min())
        return Block(chunk, last_steps, np.maximum(quotas, 0), step_seconds, likely_steps)

    def _stride(self, lanes: int, due_seconds: float, is_first: bool) -> float:
        """The work of each lane in the next round, for chunks with so many unfinished lanes."""
        lanes = lanes if self.engine.shape.in_turn > 1 else self.engine.shape.chunk
        if is_first:
            seconds = _FIRST_SHARE * due_seconds
        else:
            seconds = due_seconds / 2 if due_seconds * lanes > _SHORTEST_HALVED_SECONDS else due_seconds
        # A block that nothing has been measured for is short, so that a bad guess costs little.
        longest = _SHORTEST_BLOCK_SECONDS if self._recent_moves == 0 else self._block_seconds(due_seconds)
        shortest = 0 if is_first else _SHORTEST_BLOCK_SECONDS
        return min(max(seconds * lanes, shortest), longest) / lanes / self.move_seconds

    def _block_seconds(self, due_seconds: float) -> float:
        """Those of all the cores that share a block."""
        blocks = 1 if math.isfinite(due_seconds) else _UNTIMED_BLOCKS
        return self.stage.estimates.block_seconds * blocks * self._recent_cores

    def _refilled(self, chunk: Chunk) -> Chunk:
        """`chunk`, or one that joins its unfinished lanes with the next chunk's, if those fit.

        A GPU takes as long for a chunk that is half empty as for a full one.
        """
        size = self.engine.shape.chunk
        if size == 1 or not self._queue or chunk.next_row > 0 or self.chunks < self.engine.shape.workers:
            return chunk
        lanes = np.concatenate([chunk.lanes, self._queue[0].lanes])
        lanes = lanes[self.batch.unfinished(self.stage, lanes)]
        if len(lanes) > size or not len(lanes):
            return chunk
        following = self._queue.popleft()
        self._evict(chunk)
        self._evict(following)
        return Chunk(lanes, rounds=min(chunk.rounds, following.rounds))

    def _end_turn(self, chunk: Chunk) -> None:
        chunk.rounds, chunk.next_row = chunk.rounds + 1, 0
        self._queue.append(chunk)

    def _evict(self, chunk: Chunk, *, goes_on: bool = True) -> None:
        self.engine.buffers.evict(chunk, whole=goes_on or self.batch.keeps_states)
        self._resident.discard(chunk)
