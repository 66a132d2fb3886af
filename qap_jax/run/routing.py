"""What `auto` decides from the matrices before it searches: which search to make, and where it may stop."""

from functools import cache

from qap_jax.limits import MAX_SIZE
from qap_jax.methods import Method
from qap_jax.methods.auto import Auto
from qap_jax.methods.sparse_annealing import SparseAnnealing
from qap_jax.parameters import DefaultWidth
from qap_jax.problem import Problem
from qap_jax.problem.rearrangement import rearrangement_bound
from qap_jax.problem.sparsity import flow_density
from qap_jax.run.checkpoint import saved_methods
from qap_jax.run.request import Job, Request

# Up to this size the swap table is fast whatever the flows. Above the next, one table takes seconds to build.
_ALWAYS_DENSE, _NEVER_DENSE = 256, 1500
_SPARSE_DENSITY = 0.1


def routed(jobs: list[Job], request: Request) -> list[Job]:
    """The jobs with `auto` made definite, and with their bounds unless the user asked for a fixed amount of work."""
    may_stop = request.iterations is None and not request.experiment
    saved = saved_methods(request.checkpoint)
    is_sparse, bound = cache(takes_sparse_path), cache(rearrangement_bound)
    result = []
    for number, job in enumerate(jobs):
        if may_stop and isinstance(job.method, Auto | SparseAnnealing):
            job = job._replace(bound=bound(job.problem))
        if isinstance(job.method, Auto):
            # A search that is resumed keeps the path that it began on, whatever this release would choose.
            began_as = saved[number] if len(saved) == len(jobs) and job.problem.size <= MAX_SIZE else None
            if began_as == SparseAnnealing.__name__ or (began_as != Auto.__name__ and is_sparse(job.problem)):
                job = job._replace(method=_annealing_for(job.method.ants))
        result.append(job)
    return result


def takes_sparse_path(problem: Problem) -> bool:
    if problem.size <= _ALWAYS_DENSE:
        return False
    return problem.size > _NEVER_DENSE or flow_density(problem) <= _SPARSE_DENSITY


def _annealing_for(ants: int) -> Method:
    """A user who sets `ants` says how many cores a run may use."""
    return SparseAnnealing() if isinstance(ants, DefaultWidth) else SparseAnnealing(regions=ants)
