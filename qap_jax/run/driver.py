"""From jobs to results: each batch in turn, under its limits, with checkpoints and signals."""

import math
import signal
import time
import warnings
from collections.abc import Sequence
from contextlib import closing
from functools import partial

import jax
import numpy as np

from qap_jax import interrupts
from qap_jax.api.outcomes import results_of
from qap_jax.api.result import Result
from qap_jax.interrupts import Interruption
from qap_jax.io.notes import InputNote
from qap_jax.run import hardware
from qap_jax.run.cluster import hosts
from qap_jax.run.cluster.agreement import require_same_search
from qap_jax.run.engine import programs
from qap_jax.run.engine.deadline import engine_in_time
from qap_jax.run.engine.progress import progress_bar
from qap_jax.run.engine.schedule import Schedule
from qap_jax.run.planning.batch import Batch, make_batches
from qap_jax.run.planning.limits import Limits, limits_of
from qap_jax.run.planning.request import Job, Request, checked
from qap_jax.run.planning.routing import routed
from qap_jax.run.storage.checkpoint import Checkpoint, saved_beginnings


def run_jobs(jobs: Sequence[Job], request: Request) -> list[Result]:
    with programs.settings():
        hardware.start()
        batches = hosts.together(partial(_batches, jobs, request))
        require_same_search(batches, request)
        checkpoint = None if request.checkpoint is None else Checkpoint(request.checkpoint, batches, request)
        if checkpoint:
            checkpoint.resume()
        for batch in batches:
            batch.search_seconds = max(hosts.exchange(batch.search_seconds))
        hardware.note_unused_gpu()

        # `jax.distributed` takes SIGTERM for itself, and only notes that it came.
        with interrupts.deferred([signal.SIGTERM] if jax.distributed.is_initialized() else []) as interruption:
            limits = _search(batches, request, checkpoint, interruption)
            stopped = hosts.must_stop(interruption)
    by_number: dict[int, Result] = {}
    for batch, its_limits in zip(batches, limits, strict=True):
        by_number.update(zip(batch.numbers, results_of(batch, its_limits, stopped), strict=True))
    results = [by_number[number] for number in range(len(jobs))]

    if stopped and not any(result.searched for result in results):
        if interruption.signal_number:
            interrupts.unwind(interruption.signal_number)
        hosts.raise_if_lost()
    if hosts.loss() is not None:
        warnings.warn(f"{hosts.loss()}, so the search ends with what this one knows", InputNote, stacklevel=3)
    return results


def _batches(jobs: Sequence[Job], request: Request) -> list[Batch]:
    began = saved_beginnings(request.checkpoint)
    jobs = routed([checked(job) for job in jobs], request, began.methods)
    if began.plain_penalties:
        jobs = [job._replace(plain_penalties=True) for job in jobs]
    # Starts that are cut short can change which jobs share a batch, on which hosts and checkpoints must agree.
    may_cut = len(jobs) == 1 or (request.checkpoint is None and hosts.count() == 1)
    seconds = request.seconds if may_cut else math.inf
    return make_batches(jobs, request, wide=not hardware.on_cpu(), seconds=seconds)


def _search(
    batches: list[Batch], request: Request, checkpoint: Checkpoint | None, interruption: Interruption
) -> list[Limits]:
    """Run each batch, and give the limits that it had."""
    limits = []
    with progress_bar(request.progress and hosts.is_first()) as bar:
        for number, batch in enumerate(batches):
            _note_optimal_starts(batch)
            limits.append(limits_of(batches, number, request))
            has_work = limits[-1].unfinished(batch, np.arange(batch.size)).any()
            late = any(hosts.exchange(batch.search_seconds >= limits[-1].seconds))
            if hosts.must_stop(interruption) or late or not any(hosts.exchange(bool(has_work))):
                continue
            bar.compiling(batch, number, len(batches))
            began = time.perf_counter()
            engine = engine_in_time(batch, request, interruption)
            batch.compile_seconds = time.perf_counter() - began
            limits[-1] = limits_of(batches, number, request)
            if engine is not None:
                with closing(engine):
                    Schedule(batch, engine, limits[-1]).run(interruption, checkpoint, bar)
                if checkpoint:
                    checkpoint.save()
    return limits


def _note_optimal_starts(batch: Batch) -> None:
    """A job whose first assignment meets its bound needs no search, and so no compiling."""
    for number, (job, encoding) in enumerate(zip(batch.jobs, batch.encodings, strict=True)):
        if job.bound is not None and batch.fresh[number * batch.runs : (number + 1) * batch.runs].all():
            batch.reached[number] |= job.problem.cost(encoding.assignment(encoding.instance.initial)) == job.bound
