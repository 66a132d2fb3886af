"""What `auto` decides from the matrices before it searches: which search to make."""

from collections.abc import Hashable
from functools import cache
from typing import Any

from qap_jax.local_search.bounded_tabu import BoundedTabu
from qap_jax.methods import Method
from qap_jax.methods.auto import Auto
from qap_jax.methods.auto.by_size import LARGEST_TABLE, dense_search, needs_no_colony
from qap_jax.methods.few_moves import FewMovesAnnealing, FewMovesTabu
from qap_jax.methods.large_relaxation import LargeRelaxation
from qap_jax.methods.sparse_annealing import SparseAnnealing
from qap_jax.parameters import DefaultWidth
from qap_jax.problem import Problem
from qap_jax.problem.limits import MAX_SIZE
from qap_jax.problem.matrices.sparsity import flow_density, has_neighbourhoods, is_exchanged
from qap_jax.run.request import Beginnings, Job
from qap_jax.starts.for_tables import SMALL

# Sparse moves mostly win up to the first share of pairs with a flow, and sometimes up to the second.
_SPARSE_DENSITY, _MOST_DENSITY_TO_TRY = 0.05, 0.25
# The swap table of fewer items is so fast that sparse moves never win.
_SMALLEST_TO_TRY = 129
# With more links to a node than this, a sparse move in a matching hardly ever finds a pair that fits.
_MOST_LINKS_TO_MATCH = 16
# Up to so many moves, the swap table chooses them better.
_FEW_MOVES = 32


def routed(jobs: list[Job], began: Beginnings) -> list[Job]:
    """The jobs with `auto` made definite."""
    suits_sparse = cache(suits_sparse_moves)
    # Jobs that get the same search should get the same object, since a batch stacks each object once.
    searches: dict[Hashable, tuple[Method, bool]] = {}
    result = []
    for job, saved in zip(jobs, began.methods if len(began.methods) == len(jobs) else [{}] * len(jobs), strict=True):
        method, is_auto = job.method, isinstance(job.method, Auto)
        if not (is_auto or saved):
            result.append(job)
            continue
        if job.max_moves is not None:
            search = _as_wide_as(_within_the_bound(job.problem, job.max_moves), saved)
            result.append(job._replace(method=search))
            continue
        size = job.problem.size
        sparse = is_auto and size > SMALL and (size > MAX_SIZE or (job.prior is None and suits_sparse(job.problem)))
        if (use := (id(method), size if is_auto else None, sparse, repr(saved) if saved else None)) not in searches:
            search, has_colony = (
                _search(method, size, sparse, saved.get("method"), began) if is_auto else (method, True)
            )
            searches[use] = _as_wide_as(search, saved), has_colony
        search, has_colony = searches[use]
        result.append(Job(job.problem, search, job.start, job.target, job.prior, job.iterations, has_colony, is_auto))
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


def _within_the_bound(problem: Problem, max_moves: int) -> Method:
    """A table weighs every swap at each move, which pays if a few must be chosen well."""
    is_small = problem.size <= LARGEST_TABLE
    if is_small and (max_moves <= _FEW_MOVES or is_exchanged(problem) or not suits_sparse_moves(problem)):
        return FewMovesTabu(local_search=BoundedTabu(max_moves=max_moves))
    return FewMovesAnnealing(max_moves=max_moves)


def rival_search(asked_for: Method, job: Job) -> Method | None:
    """The search of the path that `routed` did not choose for this job, if that might do better."""
    problem = job.problem
    if (
        not (isinstance(asked_for, Auto) and job.is_auto)
        or job.prior is not None
        or not _SMALLEST_TO_TRY <= problem.size <= MAX_SIZE
    ):
        return None
    if job.method.is_sparse:
        return asked_for if problem.size <= LARGEST_TABLE else None
    density = flow_density(problem)
    is_a_full_matching = (
        problem.maximize and density > _SPARSE_DENSITY and density * problem.size > _MOST_LINKS_TO_MATCH
    )
    may_suit = density <= _MOST_DENSITY_TO_TRY and not is_a_full_matching and has_neighbourhoods(problem)
    return _annealing(asked_for) if may_suit else None


def _annealing(auto: Auto) -> SparseAnnealing:
    # Both numbers say how many cores a run may use.
    return SparseAnnealing() if isinstance(auto.ants, DefaultWidth) else SparseAnnealing(regions=auto.ants)


def _search(auto: Any, size: int, sparse: bool, began_as: str | None, began: Beginnings) -> tuple[Method, bool]:
    """The search that stands for `auto`, and whether an opening would be followed by the colony."""
    if began.with_opening and needs_no_colony(auto, size):
        return auto, False
    annealing = _annealing(auto)
    # A search that is resumed keeps the path that it began on, whatever this release would choose.
    for search in (auto, annealing, LargeRelaxation()) if size <= MAX_SIZE else ():
        if type(search).__name__ == began_as:
            return search, True
    return annealing if sparse else dense_search(auto, size), True
