"""How many iterations a batch's runs get, and how many seconds a call does."""

import math
from collections.abc import Sequence
from functools import partial

import numpy as np

from qap_jax.run.batches.stage import Stage
from qap_jax.run.estimates import iterations_in
from qap_jax.run.hardware import Machine
from qap_jax.run.planning.placement import goes_to_the_gpu
from qap_jax.run.request import MAX_ITERATIONS, Job, Request

# With no limit given, a run gets the iterations that take one core about n² / 600 s, or at most a minute.
_CELLS_PER_DEFAULT_SECOND, _MOST_DEFAULT_SECONDS = 600, 60.0
# A colony that fills a GPU gets as many iterations as one of this many ants would.
_USUAL_WIDTH = 5
# A tiny problem gets less: this much at this size or below, and twice as much for each item more.
_TINY_SECONDS, _TINY_SIZE = 0.0058, 12


def iteration_limits(jobs: Sequence[Job], last_stage: Stage, request: Request, machine: Machine) -> np.ndarray:
    """Return each job's limit. The default counts work and not time, so that it gives the same answer on any CPU."""
    if jobs[0].iterations is not None:
        return np.array([job.iterations for job in jobs])
    if request.iterations is not None or request.timed:
        return np.full(len(jobs), request.iterations or MAX_ITERATIONS)
    return last_stage.for_each_job(partial(_default_iterations, machine, last_stage))


def search_seconds(jobs: Sequence[Job], request: Request) -> float:
    """Return the most seconds that the whole call may search for."""
    if request.time_limit is not None:
        return request.time_limit
    has_a_limit = request.iterations or request.timed or any(job.iterations for job in jobs[:1])
    # The default budget needs a clock too, because one iteration of a very large problem can outlast it many times.
    return math.inf if has_a_limit else 2 * _MOST_DEFAULT_SECONDS * len(jobs) * request.runs


def _default_iterations(machine: Machine, stage: Stage, job: int) -> int:
    method = stage.job_methods[job]
    steps = iterations_in(default_seconds(int(stage.forms.sizes[job])), stage.forms.instance(job), method)
    # A GPU runs a colony's ants at once, so one that is wide enough to fill it gets the iterations of a usual one.
    widening = max(method.width / _USUAL_WIDTH, 1) if goes_to_the_gpu(machine, stage.forms, method.width) else 1
    return math.ceil(steps * widening / stage.count.later)


def default_seconds(size: int) -> float:
    """Return one core's time for the iterations that a run gets if no limit is given."""
    size = max(size, _TINY_SIZE)
    usual = min(size**2 / _CELLS_PER_DEFAULT_SECOND, _MOST_DEFAULT_SECONDS)
    return min(usual, _TINY_SECONDS * 2 ** min(size - _TINY_SIZE, 64))
