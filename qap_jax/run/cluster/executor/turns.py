"""A shard's turn on a worker: all that is sent for it, the search, and the report that comes back."""

import signal
import time
from typing import Any, NamedTuple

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
_NO_TIME = 1e-9


class Shard(NamedTuple):
    """Some runs of some jobs of one batch. Jobs are given by their places in it, in rising order."""

    jobs: np.ndarray
    runs: range
    #: The worker's time that each of its lanes has had.
    served_seconds: float = 0

    @property
    def size(self) -> int:
        return len(self.jobs) * len(self.runs)

    def lanes_in(self, batch: Batch) -> np.ndarray:
        return (self.jobs[:, None] * batch.runs + np.arange(self.runs.start, self.runs.stop)).ravel()


class Timing(NamedTuple):
    #: The call's clock as the turn is sent, and the turn's length.
    spent: float
    seconds: float
    #: How much longer a step that is under way may go on.
    overtime: float


class Report(NamedTuple):
    snapshot: Snapshot
    #: For each job, whether it has met its goal, and what a fallback search found for some of them.
    reached: np.ndarray
    fallback_answers: dict[int, Solution]
    #: By how much the turn has raised `Batch.runs_done`.
    runs_done: float
    #: The turn's time on the worker, apart from the wait for the compiler, and that wait.
    seconds: float
    compile_seconds: float


class _StagePlan(NamedTuple):
    #: All methods of the whole stage, and which of them each of the shard's jobs has.
    methods: Sent[list[Method]]
    method_of: np.ndarray
    keys: np.ndarray
    step_count: StepCount
    #: `Stage`'s other arguments.
    form: dict[str, Any]


class Turn:
    """The caller makes it, and a worker calls it. The call changes nothing here, so copies may run side by side."""

    def __init__(
        self,
        batch: Batch,
        shard: Shard,
        methods: dict[str, Sent[list[Method]]],
        request: Request,
        timing: Timing,
        usual_lanes: int,
    ) -> None:
        """`methods` has those of each stage, by its name. `usual_lanes` is as for a `Schedule`."""
        jobs, runs = shard.jobs, slice(shard.runs.start, shard.runs.stop)
        self._numbers, self._first_run, self._may_end_early = batch.numbers[jobs], runs.start, batch.may_end_early
        self._forms, self._targets = batch.forms.for_a_worker(jobs), batch.targets[jobs]
        self._iteration_limits = batch.iteration_limits[jobs * batch.runs]
        # Another shard may have met some of these jobs' goals, and then their whole states are not sent.
        self._reached = batch.reached[jobs]
        self._stages = {
            name: _StagePlan(
                methods[name],
                stage.method_of[jobs],
                stage.keys[runs],
                stage.count,
                {"padded": stage.padded, "as_floats": stage.as_floats, "with_scales": stage.with_scales},
            )
            for name, stage in batch.stages.items()
        }
        # A higher limit may extend a checkpoint's finished runs.
        self._detail = Detail.UNFINISHED if request.checkpoint is None else Detail.ALL
        self._states = states_of(batch, shard.lanes_in(batch), self._detail)
        self._timing, self._usual_lanes = timing, usual_lanes
        self._settings: dict[str, Any] = {
            "time_limit": timing.seconds if request.timed else None,
            "deadline": request.deadline and max(request.seconds_left - _SECONDS_FOR_A_REPORT, _NO_TIME),
            "runs": len(shard.runs),
            **{name: getattr(request, name) for name in ("iterations", "seed", "chunk_size", "experiment", "keep")},
        }

    def __call__(self) -> Report:
        began, request, (spent, seconds, overtime) = time.perf_counter(), Request(**self._settings), self._timing
        with programs.settings():
            hardware.start()
            batch = self._batch(request)
            lanes = np.arange(batch.size)
            merge(batch, self._states)
            batch.reached |= self._reached
            done_before, clock = batch.runs_done(lanes), Clock(request, spent + seconds, spent, 0, overtime)
            with interrupts.deferred() as interruption:
                Schedule([batch], request, clock, OneProcess(), self._usual_lanes).run(interruption, None, Bar())
        # Ctrl-C reaches a pool's workers too, and only ends the turn. Any other signal is meant to end the worker.
        if interruption.terminates:
            signal.raise_signal(interruption.signal_number)
        snapshot = snapshot_of(batch, lanes, self._detail)
        runs_done, waited = batch.runs_done(lanes) - done_before, batch.compile_seconds
        seconds = time.perf_counter() - began - waited
        return Report(snapshot, batch.reached, batch.fallback_answers, runs_done, seconds, waited)

    def _batch(self, request: Request) -> Batch:
        forms, targets, methods = self._forms, self._targets, {}
        for name, plan in self._stages.items():
            distinct = plan.methods.value
            methods[name] = [distinct[place] for place in plan.method_of.tolist()]
        processor = processor_for(hardware.this_machine(), forms, [*methods.values()][-1][0], request.runs)
        stages = {
            name: Stage(forms, methods[name], plan.keys, targets, plan.step_count, processor=processor, **plan.form)
            for name, plan in self._stages.items()
        }
        return Batch(
            [],
            self._numbers,
            forms,
            targets,
            stages,
            self._iteration_limits,
            request,
            may_end_early=self._may_end_early,
            first_run=self._first_run,
        )
