"""One batch's way through its stages: which is next, whether its program is ready, and how much time it has had."""

import time
from collections.abc import Callable
from concurrent.futures import Future

import numpy as np

from qap_jax.errors import InputError
from qap_jax.run.batches.batch import Batch
from qap_jax.run.batches.stage import Stage
from qap_jax.run.engine.compiler_queue import CompilerQueue
from qap_jax.run.engine.engine import Engine
from qap_jax.run.engine.loading import is_compiled
from qap_jax.run.engine.rounds import Rounds
from qap_jax.run.planning.shape import Shape, halved


class BatchSearch:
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
        self._engines: dict[Stage, Future[Engine]] = {}
        self._waiting_since: float | None = None
        #: The unfinished lanes when they were last counted, and the worker's time that each of them has had.
        self.lanes_left, self.served_seconds = 0, 0.0
        #: How often the device has run out of memory, and whether the stage under way is being ended for that.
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
        return self.rounds is None and not self.is_done and self.stages[0] in self._engines

    def count_lanes(self) -> None:
        """Count the unfinished lanes, and pass over the stages that have none."""
        while self.stages and self.rounds is None and not self._unfinished(self.stages[0]).any():
            self._release(self.stages.pop(0))
        self.lanes_left = int(np.any([self._unfinished(stage) for stage in self.stages], axis=0).sum())

    def is_compiled(self, stage: Stage) -> bool:
        return is_compiled(stage, self._shape(stage))

    def ask_for(self, stage: Stage) -> None:
        """Have the stage's program compiled, if it has work to do."""
        if stage not in self._engines and self._unfinished(stage).any():
            self._engines[stage] = self._compiler.request(stage, self._shape(stage), self.batch.keep > 1)

    def begin_next_stage(self) -> None:
        """Ask for its program, and begin it if that is ready."""
        stage = self.stages[0]
        self._waiting_since = self._waiting_since or time.perf_counter()
        self.ask_for(stage)
        if stage not in self._engines:
            self.count_lanes()
        elif self._engines[stage].done():
            self._stop_waiting()
            lanes = self._lanes[self._unfinished(stage)]
            self.batch.hand_over(stage, lanes)
            self.rounds = Rounds(self.batch, stage, self._engines[stage].result(), lanes, self._resting_bytes)

    def note_lack_of_memory(self, error: BaseException) -> None:
        """The block that failed is made again, by a program that takes half as much at a time."""
        assert self.rounds is not None
        shape = self.rounds.engine.shape
        if halved(shape) == shape:
            raise InputError(f"the device has too little free memory for even one search: {error}") from error
        self.is_short_of_memory = True

    def end_stage_if_over(self) -> None:
        if self.rounds is not None and self.is_short_of_memory:
            if self.rounds.running == 0:
                self._begin_again_smaller(self.rounds)
        elif self.rounds is not None and self.rounds.chunks == 0:
            self.rounds = None
            self._release(self.stages.pop(0))
            self.count_lanes()

    def close(self) -> None:
        """To be called when no block is running. A compilation that has begun goes on, for the next call to find."""
        if self.rounds is not None:
            self.rounds.fetch_states()
        self._stop_waiting()
        for stage in list(self._engines):
            self._release(stage)

    def _begin_again_smaller(self, rounds: Rounds) -> None:
        rounds.abandon()
        self.rounds, self.is_short_of_memory = None, False
        self._release(rounds.stage)
        # The plan may have been halved already, to fit the compiled program's needs.
        failed = rounds.engine.shape.form
        while (form := self._shape(rounds.stage).form).lanes * form.group >= failed.lanes * failed.group:
            self._halvings += 1

    def _unfinished(self, stage: Stage) -> np.ndarray:
        return self.batch.unfinished(stage, self._lanes)

    def _shape(self, stage: Stage) -> Shape:
        return halved(self._planned_shape(stage), self._halvings)

    def _stop_waiting(self) -> None:
        if self._waiting_since is not None:
            self.batch.compile_seconds += time.perf_counter() - self._waiting_since
        self._waiting_since = None

    def _release(self, stage: Stage) -> None:
        engine = self._engines.pop(stage, None)
        if engine is not None and not engine.cancel() and engine.done() and engine.exception() is None:
            engine.result().close()
