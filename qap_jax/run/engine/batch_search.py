"""Follows one batch through its stages: which is next, whether its program is ready, and how much time it has had."""

import time
from collections.abc import Callable
from concurrent.futures import Future

import numpy as np

from qap_jax.errors import InputError
from qap_jax.run.batches.batch import Batch
from qap_jax.run.batches.stage import Stage
from qap_jax.run.engine.compiler_queue import CompilerQueue
from qap_jax.run.engine.rounds import Rounds
from qap_jax.run.engine.runner import BlockRunner
from qap_jax.run.planning.shape import Shape, halved


class BatchSearch:
    """At any moment it waits for its next stage's program, or makes that stage's `rounds`, or is done."""

    def __init__(
        self,
        batch: Batch,
        lanes: np.ndarray,
        compiler: CompilerQueue,
        planned_shape: Callable[[Stage], Shape],
        resting_bytes: float,
    ) -> None:
        """It searches these of the batch's `lanes`. Chunks that wait may hold `resting_bytes` on the devices."""
        self.batch, self._lanes, self._compiler = batch, lanes, compiler
        self._planned_shape, self._resting_bytes = planned_shape, resting_bytes
        #: The stages in which this host has work left. The first is under way if there are `rounds`.
        self.stages = list(batch.stages.values())
        self.rounds: Rounds | None = None
        self._runners: dict[Stage, Future[BlockRunner]] = {}
        self._waiting_since: float | None = None
        #: The unfinished lanes when they were last counted, and the worker threads' time that each of them has had.
        self.lanes_left, self.served_seconds = 0, 0.0
        #: How often the shape has been halved for lack of memory, and whether the rounds are being ended to do so.
        self._halvings, self.is_short_of_memory = 0, False
        self.count_lanes()

    @property
    def is_done(self) -> bool:
        return not self.stages

    @property
    def is_past_first_stage(self) -> bool:
        return self.stages[0].count.earlier_iterations > 0

    @property
    def is_waiting(self) -> bool:
        """Whether it has asked for its next program, and can do nothing without it."""
        return self.rounds is None and not self.is_done and self.stages[0] in self._runners

    def shape(self, stage: Stage) -> Shape:
        return halved(self._planned_shape(stage), self._halvings)

    def charge(self, seconds: float) -> None:
        """Share so much of the worker threads' time among the unfinished lanes."""
        self.served_seconds += seconds / max(self.lanes_left, 1)

    def count_lanes(self) -> None:
        """Count the unfinished lanes, and pass over the stages that have none."""
        while self.stages and self.rounds is None and not self._unfinished(self.stages[0]).any():
            self._release(self.stages.pop(0))
        self.lanes_left = int(np.any([self._unfinished(stage) for stage in self.stages], axis=0).sum())

    def ask_for_program(self, stage: Stage) -> None:
        if stage not in self._runners and self._unfinished(stage).any():
            self._runners[stage] = self._compiler.request(stage, self.shape(stage), self.batch.keep > 1)

    def begin_next_stage(self) -> None:
        """Ask for the next stage's program, and begin its rounds if the program is ready. This never waits."""
        stage = self.stages[0]
        self._waiting_since = self._waiting_since or time.perf_counter()
        self.ask_for_program(stage)
        if stage not in self._runners:  # Its lanes have finished since they were last counted.
            self.count_lanes()
        elif self._runners[stage].done():
            self._stop_waiting()
            lanes = self._lanes[self._unfinished(stage)]
            self.batch.hand_over(stage, lanes)
            self.rounds = Rounds(self.batch, stage, self._runners[stage].result(), lanes, self._resting_bytes)

    def note_lack_of_memory(self, error: BaseException) -> None:
        """Have the block that failed made again, by a program that takes half as much at a time."""
        assert self.rounds is not None
        shape = self.rounds.runner.shape
        if halved(shape) == shape:
            raise InputError(f"the device has too little free memory for even one search: {error}") from error
        self.is_short_of_memory = True

    def end_stage_if_over(self) -> None:
        """End the rounds if their lanes are finished, or if memory has run out and their last blocks are back."""
        rounds = self.rounds
        if rounds is None or rounds.running:
            return
        if self.is_short_of_memory:
            rounds.evict_all()
            self.rounds, self.is_short_of_memory = None, False
            self._release(rounds.stage)
            # The runner may have halved the planned shape already, so one more halving need not be enough.
            failed = rounds.runner.shape.form
            while (form := self.shape(rounds.stage).form).lanes * form.group >= failed.lanes * failed.group:
                self._halvings += 1
        elif rounds.chunks == 0:
            self.rounds = None
            self._release(self.stages.pop(0))
            self.count_lanes()

    def fetch_states(self) -> None:
        if self.rounds is not None:
            self.rounds.fetch_states()

    def close(self) -> None:
        """Call this when no block is running. A compilation that has begun goes on, for the next call to find."""
        self.fetch_states()
        self._stop_waiting()
        for stage in list(self._runners):
            self._release(stage)

    def _unfinished(self, stage: Stage) -> np.ndarray:
        return self.batch.unfinished(stage, self._lanes)

    def _stop_waiting(self) -> None:
        if self._waiting_since is not None:
            self.batch.compile_seconds += time.perf_counter() - self._waiting_since
        self._waiting_since = None

    def _release(self, stage: Stage) -> None:
        """Cancel the stage's runner if it is still in the compiler's queue, or close it if it has been made."""
        runner = self._runners.pop(stage, None)
        if runner is not None and not runner.cancel() and runner.done() and runner.exception() is None:
            runner.result().close()
