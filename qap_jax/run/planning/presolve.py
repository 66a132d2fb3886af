"""Big-M presolve: a job whose linear term holds huge penalties is searched as another problem, which forbids them."""

import numpy as np

from qap_jax.problem.constraints.feasibility import completed, nearest_allowed
from qap_jax.problem.constraints.penalties import tamed
from qap_jax.run.request import Job


def presolved(job: Job) -> tuple[Job, int | float]:
    """The job to search, and what its costs are below the user's. Most jobs are searched as they are.

    A start that pays a needless penalty gives way to one that does not, which is better whatever else it costs.
    """
    # Under a bound on the moves, a penalty that the start pays may have to stay.
    if job.max_moves is not None or (without_penalties := tamed(job.problem)) is None:
        return job, 0
    problem, start = without_penalties.problem, job.start
    if start is not None and problem.n_items == problem.n_locations and problem.places is None:
        start = completed(start, problem.size).astype(np.int64)
    if start is not None and (mask := problem.place_mask) is not None:
        start = problem.locations_at(nearest_allowed(mask, problem.place_pins, problem.places_of(start)))
    return job._replace(problem=problem, start=start), without_penalties.offset
