"""Chooses the next block of one stage. Its chunks take turns, and each round brings every lane to the same work."""

import math
from collections import deque
from dataclasses import dataclass

import numpy as np

from qap_jax.run.batches.batch import Batch
from qap_jax.run.batches.stage import Stage
from qap_jax.run.engine.chunks import Chunk
from qap_jax.run.engine.runner import Block, BlockResult, BlockRunner
from qap_jax.run.program.block import has_ants

# Handing out a block takes the host a few tenths of a millisecond, so a block should last at least this long.
_SHORTEST_BLOCK_SECONDS = 0.002
# It is not worth a further round to halve a block that is shorter than this.
_SHORTEST_HALVED_SECONDS = 0.016
# A lane's first turn spends this share of its time.
_FIRST_SHARE = 0.25
# With no clock to watch, a block is this many times as long. Ctrl-C is still heard between its program calls.
_UNTIMED_BLOCKS = 3
# On a CPU, a chunk's turn is cut into several blocks if it would last longer than this many.
_LONGEST_TURN_IN_BLOCKS = 1.5
# A block that shared the cores with the compiler counts for at most this many times its expected time.
_MOST_DELAY_COUNTED = 2
# Each new measurement of a pace multiplies the weight of the earlier ones by this.
_PACE_DECAY = 0.7
# A colony makes at most this many times the steps that its quota is expected to allow, whatever work it reports.
_MOST_STEPS_OVER_EXPECTED = 8


@dataclass
class Pace:
    """How long some kind of work has lately taken, as moving sums of the time and of the work."""

    seconds: float = 0
    work: float = 0

    def note(self, seconds: float, work: float) -> None:
        self.seconds, self.work = _PACE_DECAY * self.seconds + seconds, _PACE_DECAY * self.work + work

    def seconds_each(self, guess: float) -> float:
        """Return the time of one unit of work, or the `guess` if none has been measured."""
        return self.seconds / self.work if self.work > 0 else guess


def share_for_a_turn(is_first: bool, is_worth_halving: bool) -> float:
    """Return the share of the time still due to a lane that its next turn should spend.

    The first turn is short, since its pace is a guess and every lane should have an early answer. A later one spends
    half, so that lanes are about level whenever the time ends, and those that finish leave their time to the others.
    """
    if is_first:
        return _FIRST_SHARE
    return 0.5 if is_worth_halving else 1


class Rounds:
    def __init__(
        self, batch: Batch, stage: Stage, runner: BlockRunner, lanes: np.ndarray, resting_bytes: float
    ) -> None:
        """Chunks that wait for their turn may hold `resting_bytes` on the devices. The rest wait on the host."""
        self.batch, self.stage, self.runner, self._shape = batch, stage, runner, runner.shape
        # Runs that have not begun go first, and every job has its first run before any has a second.
        lanes = lanes[np.lexsort((lanes % batch.runs, ~stage.fresh[lanes]))]
        size = self._shape.chunk
        self._queue = deque(Chunk(lanes[first : first + size]) for first in range(0, len(lanes), size))
        self._running: set[Chunk] = set()
        self._on_devices: set[Chunk] = set()
        self._most_on_devices = max(resting_bytes // runner.buffers.chunk_bytes, self._shape.workers + 1)
        #: Entry k is the work that each lane is to have done after k rounds.
        self._levels = [float(stage.work[lanes].min(initial=math.inf))]
        #: The time of a move, and how many cores shared the last block that was timed.
        self._pace, self._recent_cores = Pace(), 1

    @property
    def chunks(self) -> int:
        """How many chunks have work left."""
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
        """The time that a worker thread takes for one move of one lane."""
        return self._pace.seconds_each(self.stage.estimates.move_seconds * self._shape.serial_lanes / self._shape.chunk)

    def next_block(self, due_seconds: float, keeps_level: bool) -> Block | None:
        """Return the next chunk's block, or None if no chunk can go on now.

        Args:
            due_seconds: The time that each lane will get from now on. It is infinite if there is no limit.
            keeps_level: Whether all lanes must have done about equal work whenever the clock stops them.
        """
        while self._queue:
            slowest = min((chunk.rounds for chunk in self._running), default=math.inf)
            if keeps_level and self._queue[0].rounds > slowest + 1:
                return None
            chunk = self._refilled(self._queue.popleft())
            limits = self.batch.step_limits(self.stage, chunk.lanes)
            if not (self.stage.steps[chunk.lanes] < limits).any():
                self._evict(chunk, goes_on=False)
            elif (block := self._block(chunk, limits, due_seconds, keeps_level)) is not None:
                self._running.add(chunk)
                return block
            else:
                self._end_turn(chunk)
        return None

    def expected_seconds(self, block: Block) -> float:
        is_active = block.last_steps > self.stage.steps[block.chunk.lanes]
        return float(np.maximum(block.quotas[is_active] * self.move_seconds, block.step_seconds).sum())

    def note_block(
        self, block: Block, result: BlockResult | None, clock_seconds: float, beside_compiler: bool
    ) -> float:
        """Take in what a block did, and return the worker threads' time that it counts for.

        There is no result if the search had stopped before the block began, or if the device ran out of memory.
        """
        stage, chunk, lanes = self.stage, block.chunk, block.chunk.lanes
        self._running.discard(chunk)
        if result is None:
            return 0
        chunk.on_device, chunk.is_ahead_of_host = result.on_device, True
        chunk.overruns += result.was_cut
        self._on_devices.add(chunk)
        work_before = stage.work[lanes].sum()
        self._note_findings(lanes, result, clock_seconds)

        moves, seconds = float(stage.work[lanes].sum() - work_before), result.seconds * result.cores
        if moves > 0 and not result.was_cut:
            if beside_compiler and not stage.processor.is_gpu:
                seconds = min(seconds, _MOST_DELAY_COUNTED * moves * stage.estimates.move_seconds)
            self._pace.note(seconds, moves)
            self._recent_cores = result.cores

        goes_on = bool(self.batch.unfinished(stage, lanes).any())
        if goes_on and chunk.next_row < len(lanes):
            self._queue.appendleft(chunk)
        elif goes_on:
            self._end_turn(chunk)
        if not goes_on or len(self._on_devices) > self._most_on_devices:
            self._evict(chunk, goes_on=goes_on)
        return seconds

    def evict_all(self) -> None:
        """Bring all states back to the host, for another program to go on with. No block may be running."""
        for chunk in list(self._on_devices):
            self._evict(chunk)

    def fetch_states(self) -> None:
        """Bring the stage's states on the host up to date, as far as they will be read."""
        for chunk in self._on_devices:
            self.runner.buffers.fetch(chunk, whole=self.batch.keeps_states)

    def _note_findings(self, lanes: np.ndarray, result: BlockResult, clock_seconds: float) -> None:
        """Rows beyond the `lanes` only fill the program, and are passed over."""
        batch = self.batch
        for status in result.statuses:
            batch.note(self.stage, lanes, status, clock_seconds)
        for row, answers in result.answers:
            if row < len(lanes):
                batch.shortlist(int(lanes[row]) // batch.runs).offer(*batch.in_batch_form(answers))
        for row, solution in result.partial_bests.items():
            if row < len(lanes):
                batch.note_partial_best(int(lanes[row]), solution)

    def _block(self, chunk: Chunk, limits: np.ndarray, due_seconds: float, keeps_level: bool) -> Block | None:
        """Return the next part of the chunk's turn, or None if its lanes have done this round's work already."""
        stage, lanes = self.stage, chunk.lanes
        work, steps, step_moves = stage.work[lanes], stage.steps[lanes], stage.next_step_moves(lanes)
        is_unfinished = steps < limits
        # The first chunk of a round sets its level. In the first round each sets it anew, by the latest pace.
        opens_round = chunk.rounds + 1 == len(self._levels)
        if opens_round or (len(self._levels) == 2 and chunk.next_row == 0 and not keeps_level):
            level = max(self._levels[chunk.rounds], work[is_unfinished].min())
            stride = self._stride(int(is_unfinished.sum()), due_seconds, is_first=chunk.rounds == 0)
            self._levels[chunk.rounds + 1 :] = [level + max(stride, 1)]
        quotas = self._levels[chunk.rounds + 1] - work
        is_active = is_unfinished & (quotas > 0)
        is_active[: chunk.next_row] = False
        if not is_active.any():
            return None

        chunk.next_row = len(lanes)
        if self._shape.serial_lanes > 1:
            # The lanes run one after another, and those that would begin too late are left for the next block.
            seconds = np.where(is_active, np.maximum(quotas, step_moves), 0) * self.move_seconds
            longest = _LONGEST_TURN_IN_BLOCKS * self._block_seconds(due_seconds)
            if (is_later := is_active & (seconds.cumsum() - seconds > longest)).any():
                chunk.next_row, is_active = int(is_later.argmax()), is_active & ~is_later
        allowed_steps = np.ceil(quotas / step_moves) * (_MOST_STEPS_OVER_EXPECTED if has_ants(stage.method) else 1)
        last_steps = np.where(is_active, np.minimum(limits, steps + allowed_steps.astype(np.int64)), steps)
        step_seconds = float(step_moves[is_active].mean()) * self.move_seconds
        # The steps of an opening's first iteration grow, so the last says little about the next.
        likely_steps = 1 if steps.min() < stage.count.first else math.ceil((quotas / step_moves)[is_active].min())
        return Block(chunk, last_steps, np.maximum(quotas, 0), step_seconds, likely_steps)

    def _stride(self, lanes: int, due_seconds: float, is_first: bool) -> float:
        """Return the moves that the next round adds to each lane, for chunks with so many unfinished `lanes`."""
        # Lanes that run side by side take the time of a full chunk, however few are left.
        lanes = lanes if self._shape.serial_lanes > 1 else self._shape.chunk
        chunks_due = due_seconds * lanes
        seconds = chunks_due * share_for_a_turn(is_first, chunks_due > _SHORTEST_HALVED_SECONDS)
        # Until a block has been timed they are short, so that a bad guess costs little.
        longest = _SHORTEST_BLOCK_SECONDS if self._pace.work == 0 else self._block_seconds(due_seconds)
        shortest = 0 if is_first else _SHORTEST_BLOCK_SECONDS
        return min(max(seconds, shortest), longest) / lanes / self.move_seconds

    def _block_seconds(self, due_seconds: float) -> float:
        """Return the usual time of a block, summed over the cores that share it."""
        blocks = 1 if math.isfinite(due_seconds) else _UNTIMED_BLOCKS
        return self.stage.estimates.block_seconds * blocks * self._recent_cores

    def _refilled(self, chunk: Chunk) -> Chunk:
        """Join the unfinished lanes of `chunk` and of the next into one chunk if they fit, or else return `chunk`.

        A GPU takes as long for a chunk that is half empty as for a full one.
        """
        size = self._shape.chunk
        if size == 1 or not self._queue or chunk.next_row > 0 or self.chunks < self._shape.workers:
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
        """Bring the chunk back to the host, and free its arrays on the device."""
        self.runner.buffers.fetch(chunk, whole=goes_on or self.batch.keeps_states)
        chunk.on_device = None
        self._on_devices.discard(chunk)
