"""What `auto` decides from the matrices before it searches: which search to make, and where it may stop."""

from collections.abc import Sequence
from functools import cache
from typing import Any

from qap_jax.limits import MAX_SIZE
from qap_jax.methods import Method
from qap_jax.methods.auto import Auto
from qap_jax.methods.auto.by_size import dense_search
from qap_jax.methods.large_relaxation import LargeRelaxation
from qap_jax.methods.sparse_annealing import SparseAnnealing
from qap_jax.parameters import DefaultWidth
from qap_jax.problem import Problem
from qap_jax.problem.rearrangement import rearrangement_bound
from qap_jax.problem.sparsity import flow_density, has_neighbourhoods
from qap_jax.run.planning.request import Job, Request
from qap_jax.starts.for_tables import SMALL

# Sparse moves win up to this share of pairs with a flow.
_SPARSE_DENSITY = 0.05


def routed(jobs: list[Job], request: Request, saved: Sequence[dict[str, Any]]) -> list[Job]:
    """The jobs with `auto` made definite, and with their bounds unless the user asked for a fixed amount of work.

    `saved` describes each job's method in the checkpoint that is resumed, if there is one.
    """
    may_stop = request.iterations is None and not request.experiment and request.keep == 1
    suits_sparse, bound = cache(suits_sparse_moves), cache(rearrangement_bound)
    # Jobs that get the same search should get the same object, since a batch stacks each object once.
    searches: dict[Any, Method] = {}
    result = []
    for job, saved_method in zip(jobs, saved if len(saved) == len(jobs) else [{}] * len(jobs), strict=True):
        if may_stop and isinstance(job.method, Auto | SparseAnnealing | LargeRelaxation):
            job = job._replace(bound=bound(job.problem))
        if isinstance(job.method, Auto):
            size, began_as = job.problem.size, saved_method.get("method")
            sparse = size > MAX_SIZE or (job.prior is None and suits_sparse(job.problem))
            kind: Any = id(job.method), size, sparse, began_as
            if kind not in searches:
                searches[kind] = _search(job.method, size, sparse, began_as)
            job = job._replace(method=searches[kind])
        if saved_method:
            kind = id(job.method), repr(saved_method)
            if kind not in searches:
                searches[kind] = _as_wide_as(job.method, saved_method)
            job = job._replace(method=searches[kind])
        result.append(job)
    return result


def _as_wide_as(method: Method, saved: dict[str, Any]) -> Method:
    """A width that the user left alone depends on the device, so a search that is resumed keeps the one it had."""
    if type(method).__name__ != saved.get("method"):
        return method
    left_alone = [name for name, value in method.settings().items() if isinstance(value, DefaultWidth)]
    widths = {name: saved[name] for name in left_alone if name in saved}
    return method.replace(**widths) if widths else method


def suits_sparse_moves(problem: Problem) -> bool:
    return problem.size > SMALL and flow_density(problem) <= _SPARSE_DENSITY and has_neighbourhoods(problem)


def _search(auto: Auto, size: int, sparse: bool, began_as: str | None) -> Method:
    # Both numbers say how many cores a run may use.
    annealing = SparseAnnealing() if isinstance(auto.ants, DefaultWidth) else SparseAnnealing(regions=auto.ants)
    # A search that is resumed keeps the path that it began on, whatever this release would choose.
    for search in (auto, annealing, LargeRelaxation()) if size <= MAX_SIZE else ():
        if type(search).__name__ == began_as:
            return search
    return annealing if sparse else dense_search(auto, size)
