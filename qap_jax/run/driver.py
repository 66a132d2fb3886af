"""Takes the jobs of one call through planning, encoding, compiling and searching. `qap_jax.api` makes the results."""

import math
import signal
import time
import warnings
from collections.abc import Sequence
from contextlib import closing
from functools import partial
from typing import TYPE_CHECKING, NamedTuple

import jax

from qap_jax.errors import InputError, ProcessLost
from qap_jax.io.notes import InputNote
from qap_jax.run import hardware, race
from qap_jax.run.batches.batch import Batch
from qap_jax.run.cluster.distributed.hosts import hosts_of_a_call
from qap_jax.run.engine.clock import Clock
from qap_jax.run.engine.compiler_queue import is_compiling
from qap_jax.run.engine.one_process import Ending, OneProcess
from qap_jax.run.engine.progress import Bar, progress_bar
from qap_jax.run.engine.schedule import Schedule
from qap_jax.run.planning.limits import search_seconds
from qap_jax.run.planning.plan import make_batches
from qap_jax.run.planning.routing import routed
from qap_jax.run.program import programs
from qap_jax.run.request import Job, Request, SavedChoices, checked
from qap_jax.run.storage.checkpoint import Checkpoint, saved_choices
from qap_jax.system import interrupts
from qap_jax.system.garbage import collector_paused

if TYPE_CHECKING:
    from qap_jax.run.cluster.executor.schedule import ShardSchedule

# Making the results takes about this long for each job, and for each matrix entry of a cost that is summed again. The
# first figure includes the garbage collector's pass over the new objects.
_SECONDS_FOR_A_RESULT, _SECONDS_FOR_AN_ENTRY = 14e-6, 8e-9
# At most this share of a call's time is kept back for that.
_MOST_RESERVED_SHARE = 0.5


class Searched(NamedTuple):
    """A search that has ended, from which a call's results are read."""

    #: The checked jobs. A job is in no batch if the time ran out before it was encoded.
    jobs: list[Job]
    runs: int
    batches: list[Batch]
    ending: Ending


def search_jobs(jobs: Sequence[Job], request: Request) -> Searched:
    """Search the jobs in this process and any that make the same call, or on the workers of the request's executor."""
    with programs.settings():
        hardware.start()
        if request.executor is None:
            with hosts_of_a_call() as hosts:
                return Call(jobs, request, hosts=hosts).search()
        with shard_schedule(request) as shards:
            return Call(jobs, request, shards=shards).search()


def shard_schedule(request: Request) -> "closing[ShardSchedule]":
    """Open the schedule of the request's executor. It is imported here, so that other searches start sooner."""
    from qap_jax.run.cluster.executor.schedule import ShardSchedule

    return closing(ShardSchedule(request))


class Call:
    """One call's jobs. Making it plans and encodes them, and `search` does the rest. Both need `programs.settings`.

    The two are apart so that `solve_each` can plan its next problems while an executor searches the last.
    """

    def __init__(
        self,
        jobs: Sequence[Job],
        request: Request,
        *,
        hosts: OneProcess | None = None,
        shards: "ShardSchedule | None" = None,
    ) -> None:
        """The jobs will be searched by this process and any other `hosts`, or else as `shards` on an executor."""
        if isinstance(jax.device_put(0), jax.core.Tracer):
            raise InputError("solve runs on the host and cannot be traced; inside jit or scan, call search")
        self._request, self._hosts, self._shards = request, hosts or OneProcess(), shards
        # Planning replaces `auto` with a search, and a race needs to know what the user asked for.
        self._method_of_lone_job = jobs[0].method if len(jobs) == 1 else None
        saved = saved_choices(request.checkpoint)
        self._jobs, self._batches, spent = self._plan_and_encode(jobs, saved)

        self._checkpoint, self._has_unmerged_parts = None, False
        if request.checkpoint is not None:
            self._checkpoint = Checkpoint(request.checkpoint, self._batches, request, saved)
            earlier_seconds, self._has_unmerged_parts = self._checkpoint.resume()
            spent += earlier_seconds
        for batch in self._batches:
            # A job whose first assignment is already optimal needs no search, and no program.
            is_new = ~batch.has_best.reshape(-1, batch.runs).any(axis=1)
            batch.reached |= batch.bounds.are_met_at_once & is_new
        reserve = _seconds_for_results(self._batches, request)
        self._clock = Clock(request, search_seconds(self._jobs, request), spent, reserve)
        self._sharded_call = None if shards is None else shards.add(self._batches, self._clock, self._checkpoint)

    def _plan_and_encode(self, jobs: Sequence[Job], saved: SavedChoices) -> tuple[list[Job], list[Batch], float]:
        """Return the jobs with their methods chosen, their batches, and the seconds of the limit that this used."""
        request, batches_of = self._request, partial(make_batches, saved=saved)
        if self._shards is not None:
            # This waits for the executor's first worker, which is not counted towards the limit.
            batches_of = partial(batches_of, machine=self._shards.machine, encode=self._shards.encode)
        # An earlier call's program may still be traced, which holds Python's lock. That wait is the compiler's time.
        timer = time.thread_time if is_compiling() else time.perf_counter
        first_moment = timer()
        # Encoding that is cut short can change which jobs share a batch, and hosts and checkpoints must agree on that.
        may_cut_short = len(jobs) == 1 or (request.checkpoint is None and self._hosts.count == 1)
        seconds = request.seconds if may_cut_short else math.inf
        with collector_paused():
            planned = routed(list(map(checked, jobs)), saved)
            batches = batches_of(planned, request, seconds=seconds)
        return planned, batches, timer() - first_moment

    def search(self) -> Searched:
        """Compile and search until the work is done, the time is up or a signal comes, and collect the runs."""
        request, clock, hosts = self._request, self._clock, self._hosts
        # `jax.distributed` takes SIGTERM for itself, and only notes that it came.
        also_deferred = [signal.SIGTERM] if jax.distributed.is_initialized() else []
        has_bar = request.progress and hosts.index == 0 and bool(self._batches)
        with interrupts.deferred(also_deferred) as interruption, progress_bar(has_bar) as bar:
            bar.begin(self._batches)
            hosts.begin(self._batches, request, interruption)
            has_searched, loss = self._compile_and_search(interruption, bar)
            own_ending = Ending(clock.elapsed, interruption.signal_number, clock.ends_at_deadline, loss)
            ending = hosts.finish(own_ending, self._checkpoint, has_searched or self._has_unmerged_parts)
            interruption.note(ending.signal_number)
        return self._finish(ending)

    def _compile_and_search(self, interruption: interrupts.Interruption, bar: Bar) -> tuple[bool, ProcessLost | None]:
        """Return whether anything was searched, and the failure of the executor if that ended the search.

        A schedule has each program compiled when it first needs it, and searches with the others meanwhile.
        """
        if self._shards is not None and self._sharded_call is not None:
            loss = self._shards.run(self._sharded_call, interruption, bar)
            return self._sharded_call.has_searched, loss

        hardware.note_unused_gpu()
        request, asked_for = self._request, self._method_of_lone_job
        if asked_for and self._hosts.count == 1 and (rival := race.rival_job(asked_for, self._jobs[0], request)):
            self._batches = [race.search_both(self._batches[0], rival, request, self._clock, interruption, bar)]
            return True, None
        schedule = Schedule(self._batches, request, self._clock, self._hosts)
        schedule.run(interruption, self._checkpoint, bar)
        return schedule.has_searched, None

    def _finish(self, ending: Ending) -> Searched:
        """A search that was interrupted gives its best so far. If it has found nothing, the interruption is raised."""
        if ending.was_interrupted and not any(batch.searched.any() for batch in self._batches):
            if ending.loss is None or ending.signal_number:
                interrupts.unwind(ending.signal_number)
            raise ending.loss
        if ending.loss is not None:
            warnings.warn(f"{ending.loss}, so the search ends with what this process knows", InputNote, stacklevel=7)
        return Searched(self._jobs, self._request.runs, self._batches, ending)


def _seconds_for_results(batches: list[Batch], request: Request) -> float:
    """Estimate the time that making many results will take, so that the search can end so much earlier."""
    problems = [problem for batch in batches for problem in batch.forms.problems]
    if len(problems) == 1:
        return 0
    entries = request.runs * sum(problem.forms.flow.size for problem in problems if not problem.is_integer)
    seconds = _SECONDS_FOR_A_RESULT * len(problems) + _SECONDS_FOR_AN_ENTRY * entries
    return min(seconds, _MOST_RESERVED_SHARE * request.seconds)
