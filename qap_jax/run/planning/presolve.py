"""Rewriting a job as an equivalent one that is easier to search."""

import numpy as np

from qap_jax.problem.constraints.feasibility import completed
from qap_jax.problem.constraints.penalties import presolve_penalties
from qap_jax.problem.constraints.seating import by_place, with_a_location_for_each_place
from qap_jax.run.request import Job


def without_capacities(job: Job) -> Job:
    """Return the job with a location for each place, because a swap table needs a row for each."""
    if (problem := job.problem).places is None:
        return job
    start = None if job.start is None else problem.places_of(job.start)
    prior = None if job.prior is None else by_place(problem, job.prior)
    return job._replace(problem=with_a_location_for_each_place(problem), start=start, prior=prior)


def without_penalties(job: Job) -> tuple[Job, int | float]:
    """Apply the big-M presolve, which forbids the pairs that have huge penalties in the linear term.

    A start that pays a needless penalty gives way to one that does not, which is better whatever else it costs.

    Returns:
        The job to search, and how much lower its costs are than the user's. Usually these are `job` and 0.
    """
    # Under a bound on the moves, a penalty that the start pays may have to stay.
    if job.max_moves is not None or (presolve := presolve_penalties(job.problem)) is None:
        return job, 0
    problem, start = presolve.problem, job.start
    if start is not None and problem.n_items == problem.n_locations and problem.places is None:
        start = completed(start, problem.size).astype(np.int64)
    if start is not None and problem.mask is not None:
        start = problem.allowed_start(start)
    return job._replace(problem=problem, start=start), presolve.offset
