"""When a batch's runs stop."""

import math
from typing import NamedTuple

import numpy as np

from qap_jax.run import hardware
from qap_jax.run.planning.batch import Batch
from qap_jax.run.planning.estimates import iterations_in
from qap_jax.run.planning.request import MAX_ITERATIONS, Request

# With no limit given, a run gets the iterations that take one core about n² / 600 s, or at most a minute.
_CELLS_PER_DEFAULT_SECOND, _MOST_DEFAULT_SECONDS = 600, 60.0
_USUAL_WIDTH = 5
# A tiny problem gets less: this much at this size or below, and twice as much for each item more.
_TINY_SECONDS, _TINY_SIZE = 0.0058, 12


class Limits(NamedTuple):
    #: For each lane.
    iterations: np.ndarray
    #: For the whole batch, with the time of a resumed search included.
    seconds: float
    #: Whether a run that reaches the target leaves the job's other runs going.
    runs_stop_alone: bool
    #: Whether the user gave a limit in seconds.
    timed: bool
    #: Whether `seconds` comes from the deadline.
    by_deadline: bool

    @property
    def in_step(self) -> bool:
        """Whether the runs are to have done equal work whenever the clock stops them."""
        return self.runs_stop_alone and self.timed

    def unfinished(self, batch: Batch, lanes: np.ndarray) -> np.ndarray:
        stopped = batch.at_target(lanes) if self.runs_stop_alone else batch.reached[lanes // batch.runs]
        return (batch.iterations[lanes] < self.iterations[lanes]) & ~stopped


def limits_of(batches: list[Batch], number: int, request: Request) -> Limits:
    """Those of batch `number`, if its search begins now."""
    searching, wall = _time_share(batches, number, request), _wall_share(batches, number, request)
    iterations = _iteration_limits(batches[number], request)
    return Limits(iterations, min(searching, wall), request.experiment, request.timed, by_deadline=wall < searching)


def _iteration_limits(batch: Batch, request: Request) -> np.ndarray:
    """The default counts work rather than time, so that it gives the same answer on any CPU."""
    if batch.jobs[0].iterations is not None:
        return np.repeat(np.array([job.iterations for job in batch.jobs]), batch.runs)
    if request.iterations is not None or request.timed:
        return np.full(batch.size, request.iterations or MAX_ITERATIONS)
    limits = []
    for job, encoding in zip(batch.jobs, batch.encodings, strict=True):
        seconds = _default_seconds(int(encoding.instance.size))
        # A GPU runs a colony's ants at once, so a wider colony gets as many iterations as a usual one does on a CPU.
        widening = 1 if hardware.on_cpu() else max(getattr(job.method, "width", 1) / _USUAL_WIDTH, 1)
        limits.append(math.ceil(iterations_in(seconds, encoding.instance, job.method) * widening))
    return np.repeat(limits, batch.runs)


def _default_seconds(size: int) -> float:
    size = max(size, _TINY_SIZE)
    usual = min(size**2 / _CELLS_PER_DEFAULT_SECOND, _MOST_DEFAULT_SECONDS)
    return min(usual, _TINY_SECONDS * 2 ** min(size - _TINY_SIZE, 64))


def _wall_share(batches: list[Batch], number: int, request: Request) -> float:
    """A share, by its lanes, of the time until the deadline. It is on the batch's own clock of search seconds."""
    share = batches[number].size / sum(later.size for later in batches[number:])
    return batches[number].search_seconds + share * request.seconds_left


def _time_share(batches: list[Batch], number: int, request: Request) -> float:
    """Batches run in turn. Each gets a share, by its lanes, of the time that the earlier ones left."""
    batch = batches[number]
    if request.time_limit is None:
        # One iteration of a very large problem can outlast the default budget many times over.
        has_a_limit = request.iterations or batch.jobs[0].iterations or request.timed
        return math.inf if has_a_limit else 2 * _MOST_DEFAULT_SECONDS * batch.size
    if request.experiment:
        # A cell's time must not depend on which came before it.
        return request.time_limit * batch.size / sum(each.size for each in batches)
    left = request.time_limit - sum(earlier.search_seconds for earlier in batches[:number])
    share = left * batch.size / sum(later.size for later in batches[number:])
    # Later batches may have spent more than their shares already, on their starts or before a checkpoint.
    return max(min(share, left - sum(later.search_seconds for later in batches[number + 1 :])), 0)
