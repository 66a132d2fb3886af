"""From jobs to batches that have run: planning, resuming, and the search under its limits and signals."""

import math
import signal
import time
import warnings
from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import jax

from qap_jax import interrupts
from qap_jax.io.notes import InputNote
from qap_jax.run import hardware
from qap_jax.run.cluster import hosts
from qap_jax.run.cluster.agreement import require_same_search
from qap_jax.run.engine import programs
from qap_jax.run.engine.clock import Clock
from qap_jax.run.engine.compiler_queue import is_compiling
from qap_jax.run.engine.progress import progress_bar
from qap_jax.run.engine.schedule import Schedule
from qap_jax.run.garbage import collector_paused
from qap_jax.run.planning.batch import Batch
from qap_jax.run.planning.limits import search_seconds
from qap_jax.run.planning.plan import make_batches
from qap_jax.run.planning.request import Beginnings, Job, Request, checked
from qap_jax.run.planning.routing import routed
from qap_jax.run.storage.checkpoint import Checkpoint, saved_beginnings

# About what making the results takes, for each job and for each cell of a run whose cost is summed afresh. The search
# ends so much earlier, but never by more than this share of its time.
_RESULT_SECONDS, _SUMMED_CELL_SECONDS, _MOST_RESERVED_SHARE = 10e-6, 8e-9, 0.5


class Searched(NamedTuple):
    """What a call's results are read from."""

    #: As they were checked. One that is in no batch was not even encoded in the time.
    jobs: list[Job]
    runs: int
    batches: list[Batch]
    seconds: float
    #: What ended the runs that met no limit of their own.
    was_interrupted: bool
    signal_number: int
    ended_at_deadline: bool


def search_jobs(jobs: Sequence[Job], request: Request) -> Searched:
    with programs.settings():
        hardware.start()
        began = saved_beginnings(request.checkpoint)
        jobs, batches, planning_seconds = hosts.together(partial(_planned, jobs, request, began))
        require_same_search(batches, request)
        checkpoint = None if request.checkpoint is None else Checkpoint(request.checkpoint, batches, request, began)
        earlier_seconds = checkpoint.resume() if checkpoint else 0
        for batch in batches:
            batch.keeps_states = checkpoint is not None or hosts.count() > 1
            batch.reached |= batch.bounds.are_met_at_once & ~batch.has_best.reshape(-1, batch.runs).any(axis=1)
        spent = max(hosts.exchange(earlier_seconds + planning_seconds))
        clock = Clock(request, search_seconds(jobs, request), spent, _seconds_for_results(batches, request))
        hardware.note_unused_gpu()

        # `jax.distributed` takes SIGTERM for itself, and only notes that it came.
        also_deferred = [signal.SIGTERM] if jax.distributed.is_initialized() else []
        has_bar = request.progress and hosts.is_first() and bool(batches)
        with interrupts.deferred(also_deferred) as interruption, progress_bar(has_bar) as bar:
            bar.begin(batches)
            clock.run(not is_compiling())
            Schedule(batches, request, clock).run(interruption, checkpoint, bar)
            seconds, stopped = max(hosts.exchange(clock.elapsed)), hosts.must_stop(interruption)

    if stopped and not any(batch.searched.any() for batch in batches):
        if interruption.signal_number:
            interrupts.unwind(interruption.signal_number)
        hosts.raise_if_lost()
    if hosts.loss() is not None:
        warnings.warn(f"{hosts.loss()}, so the search ends with what this one knows", InputNote, stacklevel=4)
    return Searched(jobs, request.runs, batches, seconds, stopped, interruption.signal_number, clock.ends_at_deadline)


def _planned(jobs: Sequence[Job], request: Request, began: Beginnings) -> tuple[list[Job], list[Batch], float]:
    """The jobs made definite, their batches, and the seconds that this took, which count towards the time limit."""
    # Waiting for Python's lock while an earlier call's program is traced is part of the wait for the compiler.
    timer = time.thread_time if is_compiling() else time.perf_counter
    first_moment = timer()
    # Encoding that is cut short can change which jobs share a batch, on which hosts and checkpoints must agree.
    may_cut = len(jobs) == 1 or (request.checkpoint is None and hosts.count() == 1)
    seconds = request.seconds if may_cut else math.inf
    with collector_paused():
        definite = routed(list(map(checked, jobs)), began)
        batches = make_batches(definite, request, seconds=seconds, began=began)
    return definite, batches, timer() - first_moment


def _seconds_for_results(batches: list[Batch], request: Request) -> float:
    problems = [problem for batch in batches for problem in batch.forms.problems]
    if len(problems) == 1:
        return 0
    cells = request.runs * sum(problem.forms.flow.size for problem in problems if not problem.is_integer)
    return min(_RESULT_SECONDS * len(problems) + _SUMMED_CELL_SECONDS * cells, _MOST_RESERVED_SHARE * request.seconds)
