"""From jobs to batches that have run: planning, resuming, and the search under its limits and signals."""

import math
import signal
import time
import warnings
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from typing import TYPE_CHECKING, Any, NamedTuple

import jax

from qap_jax.errors import InputError
from qap_jax.io.notes import InputNote
from qap_jax.methods import Method
from qap_jax.run import hardware
from qap_jax.run.batches.batch import Batch
from qap_jax.run.cluster.distributed import hosts as distributed
from qap_jax.run.engine.clock import Clock
from qap_jax.run.engine.compiler_queue import is_compiling
from qap_jax.run.engine.one_process import Ending, OneProcess
from qap_jax.run.engine.progress import Bar, progress_bar
from qap_jax.run.engine.schedule import Schedule
from qap_jax.run.planning.limits import search_seconds
from qap_jax.run.planning.plan import make_batches
from qap_jax.run.planning.routing import rival_search, routed
from qap_jax.run.program import programs
from qap_jax.run.race import best_assignment, raced
from qap_jax.run.request import Beginnings, Job, Request, checked
from qap_jax.run.storage.checkpoint import Checkpoint, saved_beginnings
from qap_jax.system import interrupts
from qap_jax.system.garbage import collector_paused

if TYPE_CHECKING:
    from qap_jax.run.cluster.executor.schedule import ShardSchedule

# About what making the results takes, for each job and for each cell of a run whose cost is summed afresh. The search
# ends so much earlier, but never by more than this share of its time.
_RESULT_SECONDS, _SUMMED_CELL_SECONDS, _MOST_RESERVED_SHARE = 10e-6, 8e-9, 0.5
# Nothing is searched while a second path is compiled, which a nearer deadline than this could not spare.
_DEADLINE_FOR_TWO_PROGRAMS = 30.0
# Of the time that is left when a second path begins, its starts may take this share.
_STARTS_SHARE_OF_A_RIVAL = 0.3


class Searched(NamedTuple):
    """What a call's results are read from."""

    #: As they were checked. One that is in no batch was not even encoded in the time.
    jobs: list[Job]
    runs: int
    batches: list[Batch]
    ending: Ending


def search_jobs(jobs: Sequence[Job], request: Request) -> Searched:
    with programs.settings():
        hardware.start()
        if request.executor is None:
            with distributed.for_a_call() as hosts:
                return Call(jobs, request, hosts=hosts).search()
        with shard_schedule(request) as shards:
            return Call(jobs, request, shards=shards).search()


@contextmanager
def shard_schedule(request: Request) -> Iterator["ShardSchedule"]:
    """That of the request's executor. A search in one process does not wait for these imports."""
    from qap_jax.run.cluster.executor.schedule import ShardSchedule

    with closing(ShardSchedule(request)) as shards:
        yield shards


class Call:
    """Jobs that have been planned, and resumed from their checkpoint. Its methods need `programs.settings`."""

    def __init__(
        self,
        jobs: Sequence[Job],
        request: Request,
        *,
        hosts: OneProcess | None = None,
        shards: "ShardSchedule | None" = None,
    ) -> None:
        """They are searched here, beside any other `hosts`, or else as `shards` on an executor's workers."""
        if isinstance(jax.device_put(0), jax.core.Tracer):
            raise InputError("solve runs on the host and cannot be traced; inside jit or scan, call search")
        self._request, self._hosts, self._shards = request, hosts or OneProcess(), shards
        #: For a call of one job, its method before `auto` was made definite.
        self._asked_for = jobs[0].method if len(jobs) == 1 else None
        began = saved_beginnings(request.checkpoint)
        self._jobs, self._batches, spent = self._planned(jobs, began)
        self._checkpoint, self._has_loose_parts = None, False
        if request.checkpoint is not None:
            self._checkpoint = Checkpoint(request.checkpoint, self._batches, request, began)
            earlier_seconds, self._has_loose_parts = self._checkpoint.resume()
            spent += earlier_seconds
        for batch in self._batches:
            batch.reached |= batch.bounds.are_met_at_once & ~batch.has_best.reshape(-1, batch.runs).any(axis=1)
        reserve = _seconds_for_results(self._batches, request)
        self._clock = Clock(request, search_seconds(self._jobs, request), spent, reserve)
        self._sharded = None if shards is None else shards.add(self._batches, self._clock, self._checkpoint)

    def search(self) -> Searched:
        request, batches, clock, hosts = self._request, self._batches, self._clock, self._hosts
        # `jax.distributed` takes SIGTERM for itself, and only notes that it came.
        also_deferred = [signal.SIGTERM] if jax.distributed.is_initialized() else []
        has_bar = request.progress and hosts.index == 0 and bool(batches)
        with interrupts.deferred(also_deferred) as interruption, progress_bar(has_bar) as bar:
            bar.begin(batches)
            hosts.begin(batches, request, interruption)
            if self._shards is not None and self._sharded is not None:
                loss = self._shards.run(self._sharded, interruption, bar)
                has_searched = self._sharded.has_searched
            elif (rival := self._rival()) is not None:
                hardware.note_unused_gpu()
                batches, loss, has_searched = [self._raced(rival, interruption, bar)], None, True
            else:
                hardware.note_unused_gpu()
                schedule = Schedule(batches, request, clock, hosts)
                schedule.run(interruption, self._checkpoint, bar)
                loss, has_searched = None, schedule.has_searched
            own = Ending(clock.elapsed, interruption.signal_number, clock.ends_at_deadline, loss)
            ending = hosts.finish(own, self._checkpoint, has_searched or self._has_loose_parts)
            interruption.note(ending.signal_number)

        if ending.was_interrupted and not any(batch.searched.any() for batch in batches):
            if ending.loss is None or ending.signal_number:
                interrupts.unwind(ending.signal_number)
            raise ending.loss
        if ending.loss is not None:
            warnings.warn(f"{ending.loss}, so the search ends with what this process knows", InputNote, stacklevel=6)
        return Searched(self._jobs, request.runs, batches, ending)

    def _rival(self) -> Method | None:
        """The search of another path that is to be tried beside the first, if this call is one that can."""
        request = self._request
        # A checkpoint and other hosts hold the runs of one path, and `iterations` count the cycles of one method.
        is_open = request.timed and request.iterations is None and not request.experiment
        is_alone = len(self._jobs) == 1 and request.checkpoint is None and self._hosts.count == 1
        if not (is_open and is_alone and self._asked_for) or request.seconds_left < _DEADLINE_FOR_TWO_PROGRAMS:
            return None
        return rival_search(self._asked_for, self._jobs[0])

    def _raced(self, rival: Method, interruption: interrupts.Interruption, bar: Bar) -> Batch:
        request, clock, job = self._request, self._clock, self._jobs[0]

        def rival_of(first: Batch) -> Batch:
            # A swap table refines what annealing found. Annealing's own gains would be hidden behind such a start.
            start = best_assignment(first) if first.forms.is_sparse else job.start
            other = job._replace(method=rival, start=start)
            return make_batches([other], request, seconds=_STARTS_SHARE_OF_A_RIVAL * clock.seconds_left)[0]

        def search(batch: Batch) -> bool:
            bar.begin([batch])
            Schedule([batch], request, clock, self._hosts).run(interruption, None, bar)
            return not interruption.signal_number

        return raced(self._batches[0], rival_of, search, clock)

    def _planned(self, jobs: Sequence[Job], began: Beginnings) -> tuple[list[Job], list[Batch], float]:
        """The jobs made definite, their batches, and the seconds that this took, which count towards the time limit."""
        request = self._request
        on_workers: dict[str, Any] = {}
        if self._shards is not None:
            on_workers = {"machine": self._shards.machine, "encode": self._shards.encode}
        # Waiting for Python's lock while an earlier call's program is traced is part of the wait for the compiler.
        timer = time.thread_time if is_compiling() else time.perf_counter
        first_moment = timer()
        # Encoding that is cut short can change which jobs share a batch, on which hosts and checkpoints must agree.
        may_cut = len(jobs) == 1 or (request.checkpoint is None and self._hosts.count == 1)
        seconds = request.seconds if may_cut else math.inf
        with collector_paused():
            definite = routed(list(map(checked, jobs)), began)
            batches = make_batches(definite, request, seconds=seconds, began=began, **on_workers)
        return definite, batches, timer() - first_moment


def _seconds_for_results(batches: list[Batch], request: Request) -> float:
    problems = [problem for batch in batches for problem in batch.forms.problems]
    if len(problems) == 1:
        return 0
    cells = request.runs * sum(problem.forms.flow.size for problem in problems if not problem.is_integer)
    return min(_RESULT_SECONDS * len(problems) + _SUMMED_CELL_SECONDS * cells, _MOST_RESERVED_SHARE * request.seconds)
