"""Big-M presolve: a job whose linear term holds huge penalties is searched as another problem, which forbids them."""

import numpy as np

from qap_jax.kernels.encoding import completed
from qap_jax.problem.feasibility import nearest_allowed
from qap_jax.problem.penalties import tamed
from qap_jax.run.planning.request import Job


def presolved(job: Job) -> tuple[Job, int | float]:
    """The job to search, and what its costs are below the user's. Most jobs are searched as they are.

    A start that pays a needless penalty gives way to one that does not, which is better whatever else it costs.
    """
    if (without_penalties := tamed(job.problem)) is None:
        return job, 0
    problem, start = without_penalties.problem, job.start
    if start is not None and problem.n_items == problem.n_locations:
        start = completed(start, problem.size).astype(np.int64)
    if start is not None and problem.mask is not None:
        start = nearest_allowed(problem.mask, problem.pins, start)
    return job._replace(problem=problem, start=start), without_penalties.offset
