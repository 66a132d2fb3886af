"""A shard's turn on a worker: all that is sent for it, the search, and the report that comes back."""

import signal
import time
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from qap_jax.kernels import Solution
from qap_jax.methods import Method
from qap_jax.run import hardware
from qap_jax.run.batches.batch import Batch
from qap_jax.run.batches.stage import Stage
from qap_jax.run.batches.steps import StepCount
from qap_jax.run.cluster.executor.sending import Sent
from qap_jax.run.engine.clock import Clock
from qap_jax.run.engine.one_process import OneProcess
from qap_jax.run.engine.progress import Bar
from qap_jax.run.engine.schedule import Schedule
from qap_jax.run.planning.placement import processor_for
from qap_jax.run.program import programs
from qap_jax.run.request import Request
from qap_jax.run.storage.snapshot import Detail, Snapshot, merge, snapshot_of, states_of
from qap_jax.system import interrupts

# A worker ends so long before the deadline, so that its report is back in time.
_SECONDS_FOR_A_REPORT = 0.1
# A request refuses a deadline of 0, so this stands for one that has passed.
_NO_TIME = 1e-9


class Shard(NamedTuple):
    """Some runs of some jobs of one batch. The jobs are given by their places in the batch, in rising order."""

    jobs: np.ndarray
    runs: range
    #: The workers' time that each of its lanes has had.
    served_seconds: float = 0

    @property
    def size(self) -> int:
        return len(self.jobs) * len(self.runs)

    def lanes_in(self, batch: Batch) -> np.ndarray:
        return (self.jobs[:, None] * batch.runs + np.arange(self.runs.start, self.runs.stop)).ravel()

    def charged(self, seconds: float) -> "Shard":
        """Return the shard with so much more time shared among its lanes."""
        return self._replace(served_seconds=self.served_seconds + seconds / self.size)


class Timing(NamedTuple):
    #: What the call's clock shows as the turn is sent, and the turn's length.
    spent: float
    seconds: float
    #: How much longer a step that is under way may go on.
    overtime: float


class Report(NamedTuple):
    """What a worker sends back after a turn."""

    snapshot: Snapshot
    #: Whether each of the shard's jobs has met its goal, and what a fallback search found for some of them.
    reached: np.ndarray
    fallback_answers: dict[int, Solution]
    #: By how much the turn has raised `Batch.runs_done`.
    runs_done: float
    #: The turn's time on the worker, apart from the wait for the compiler, and that wait.
    seconds: float
    compile_seconds: float


class _StagePlan(NamedTuple):
    """What a worker needs to make its own `Stage` for a shard."""

    #: All methods of the whole stage, and which of them each of the shard's jobs has.
    methods: Sent[list[Method]]
    method_of: np.ndarray
    keys: np.ndarray
    step_count: StepCount
    padded: int
    as_floats: bool
    with_scales: bool


class Turn:
    """The caller makes a turn, and a worker calls it. That changes nothing here, so copies may run side by side."""

    def __init__(
        self,
        batch: Batch,
        shard: Shard,
        methods: dict[str, Sent[list[Method]]],
        request: Request,
        timing: Timing,
        usual_lanes: int,
    ) -> None:
        """`methods` has each stage's methods under its name. `usual_lanes` is passed to the worker's `Schedule`."""
        jobs, runs = shard.jobs, slice(shard.runs.start, shard.runs.stop)
        self._numbers, self._first_run, self._may_end_early = batch.numbers[jobs], runs.start, batch.may_end_early
        self._forms, self._targets = batch.forms.for_a_worker(jobs), batch.targets[jobs]
        self._iteration_limits = batch.iteration_limits[jobs * batch.runs]
        # Another shard may have met some of these jobs' goals, and then their whole states are not sent.
        self._reached = batch.reached[jobs]
        self._stages = {}
        for name, stage in batch.stages.items():
            form = stage.count, stage.padded, stage.as_floats, stage.with_scales
            self._stages[name] = _StagePlan(methods[name], stage.method_of[jobs], stage.keys[runs], *form)
        # A checkpoint needs the whole states of finished runs too, since a higher limit may extend them.
        self._detail = Detail.UNFINISHED if request.checkpoint is None else Detail.ALL
        self._states = states_of(batch, shard.lanes_in(batch), self._detail)
        self._timing, self._usual_lanes = timing, usual_lanes
        self._request = replace(
            request,
            time_limit=timing.seconds if request.timed else None,
            deadline=request.deadline and max(request.seconds_left - _SECONDS_FOR_A_REPORT, _NO_TIME),
            runs=len(shard.runs),
            checkpoint=None,
            executor=None,
        )

    def __call__(self) -> Report:
        began, (spent, seconds, overtime) = time.perf_counter(), self._timing
        request = replace(self._request)  # A new request counts its deadline from now, by this machine's clock.
        with programs.settings():
            hardware.start()
            batch = self._batch(request)
            merge(batch, self._states)
            batch.reached |= self._reached
            lanes = np.arange(batch.size)
            done_before = batch.runs_done(lanes)
            clock = Clock(request, limit=spent + seconds + overtime, spent=spent, reserve=0)
            with interrupts.deferred() as interruption, clock.turn(seconds, overtime):
                Schedule([batch], request, clock, OneProcess(), self._usual_lanes).run(interruption, None, Bar())
        # Ctrl-C reaches a pool's workers too, and only ends the turn. Other signals are meant to end the worker.
        if interruption.terminates:
            signal.raise_signal(interruption.signal_number)
        snapshot = snapshot_of(batch, lanes, self._detail)
        runs_done, waited = batch.runs_done(lanes) - done_before, batch.compile_seconds
        seconds = time.perf_counter() - began - waited
        return Report(snapshot, batch.reached, batch.fallback_answers, runs_done, seconds, waited)

    def _batch(self, request: Request) -> Batch:
        """Make a batch of the shard's runs, for the worker's own processor."""
        forms, targets, plans = self._forms, self._targets, self._stages
        last_plan = [*plans.values()][-1]  # As in planning, the last stage chooses the processor.
        last_method = last_plan.methods.value[last_plan.method_of[0]]
        processor = processor_for(hardware.this_machine(), forms, last_method, request.runs)
        stages = {
            name: Stage(
                forms,
                [plan.methods.value[place] for place in plan.method_of.tolist()],
                plan.keys,
                targets,
                plan.step_count,
                processor=processor,
                padded=plan.padded,
                as_floats=plan.as_floats,
                with_scales=plan.with_scales,
            )
            for name, plan in plans.items()
        }
        arguments = self._numbers, forms, targets, stages, self._iteration_limits, request
        return Batch([], *arguments, may_end_early=self._may_end_early, first_run=self._first_run)
