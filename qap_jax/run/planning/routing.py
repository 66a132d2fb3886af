"""Which method runs when the user asks for `auto`. This is decided from the matrices, before any search.

| The problem | The method |
|---|---|
| Has `max_moves` | `FewMovesTabu`, or `FewMovesAnnealing` if it is very large, or sparse with many moves |
| Is large and sparse, or too large for any n × n matrix | `SparseAnnealing` |
| Is dense, and too large for a swap table | `LargeRelaxation` |
| Has at most 15 items, and `auto` has its default parameters | The opening of `Auto` alone |
| Is any other | The opening of `Auto`, and then its colony |
"""

from collections.abc import Hashable, Mapping
from functools import cache
from typing import cast

from qap_jax.local_search.bounded_tabu import BoundedTabu
from qap_jax.methods import Method
from qap_jax.methods.auto.colony import LARGEST_TABLE, Auto
from qap_jax.methods.few_moves import FewMovesAnnealing, FewMovesTabu
from qap_jax.methods.large_relaxation import LargeRelaxation
from qap_jax.methods.sparse_annealing import SparseAnnealing
from qap_jax.parameters import DefaultWidth
from qap_jax.problem import Problem
from qap_jax.problem.limits import MAX_SIZE
from qap_jax.problem.matrices.sparsity import flow_density, has_neighbourhoods, is_exchanged
from qap_jax.run.request import Job, SavedChoices
from qap_jax.starts.for_tables import LARGEST_SMALL_PROBLEM

# Sparse moves mostly win up to the first share of pairs with a flow, and sometimes up to the second.
_SPARSE_DENSITY, _MOST_DENSITY_TO_TRY = 0.05, 0.25
# The swap table of fewer items is so fast that sparse moves never win.
_SMALLEST_TO_TRY = 129
# With more links to a node than this, a sparse move in a matching hardly ever finds a pair that fits.
_MOST_LINKS_TO_MATCH = 16
# Up to so many moves, the swap table chooses them better, because it weighs every swap each time.
_FEW_MOVES = 32


def routed(jobs: list[Job], saved: SavedChoices) -> list[Job]:
    """Return the jobs with the methods that will run. A search that is resumed gets the method that it began with."""
    saved_methods = saved.methods if len(saved.methods) == len(jobs) else [{}] * len(jobs)
    suits_sparse_moves = cache(_suits_sparse_moves)
    # Jobs that get the same method should get the same object, because a batch stacks each object once.
    chosen: dict[Hashable, tuple[Method, bool]] = {}

    def routed_job(job: Job, saved_method: Mapping[str, object]) -> Job:
        problem, is_auto = job.problem, job.method.is_automatic
        if job.max_moves is not None:
            return job._replace(method=_with_saved_widths(_for_few_moves(problem, job.max_moves), saved_method))
        if not (is_auto or saved_method):
            return job
        size = problem.size if is_auto else 0
        # The size is looked at first, so that thousands of small problems do not pass through the cache.
        may_be_sparse = size > LARGEST_SMALL_PROBLEM and job.prior is None
        is_sparse = size > MAX_SIZE or (may_be_sparse and suits_sparse_moves(problem))
        case = id(job.method), size, is_sparse, repr(saved_method)
        if case not in chosen:
            method, has_main_stage = job.method, True
            if is_auto:
                auto = cast(Auto, method)
                has_main_stage = auto.needs_its_colony(size) or not saved.with_opening
                method = _stand_in(auto, size, is_sparse, saved_method.get("method")) if has_main_stage else auto
            chosen[case] = _with_saved_widths(method, saved_method), has_main_stage
        method, has_main_stage = chosen[case]
        # This is several times faster than `_replace`, which counts in a call of many thousand jobs.
        return Job(problem, method, job.start, job.target, job.prior, job.iterations, has_main_stage, is_auto)

    return list(map(routed_job, jobs, saved_methods))


def rival_search(asked_for: Method, job: Job) -> Method | None:
    """Return a method on the other device form than `routed` chose for this job, if that might do better."""
    problem = job.problem
    is_auto = asked_for.is_automatic and job.is_auto
    if not (is_auto and job.prior is None and _SMALLEST_TO_TRY <= problem.size <= MAX_SIZE):
        return None
    if job.method.is_sparse:
        return asked_for if problem.size <= LARGEST_TABLE else None
    density = flow_density(problem)
    has_many_links = density > _SPARSE_DENSITY and density * problem.size > _MOST_LINKS_TO_MATCH
    may_suit = density <= _MOST_DENSITY_TO_TRY and not (problem.maximize and has_many_links)
    return _annealing(cast(Auto, asked_for)) if may_suit and has_neighbourhoods(problem) else None


def _suits_sparse_moves(problem: Problem) -> bool:
    is_large = problem.size > LARGEST_SMALL_PROBLEM
    return is_large and flow_density(problem) <= _SPARSE_DENSITY and has_neighbourhoods(problem)


def _stand_in(auto: Auto, size: int, is_sparse: bool, saved_class: object) -> Method:
    """Return the method that runs for `auto`, which may be `auto` itself."""
    annealing = _annealing(auto)
    # A search that is resumed keeps the method that it began with, whatever this release would choose.
    if size <= MAX_SIZE:
        for method in (auto, annealing, LargeRelaxation()):
            if type(method).__name__ == saved_class:
                return method
    return annealing if is_sparse else auto.for_size(size)


def _annealing(auto: Auto) -> SparseAnnealing:
    # `ants` and `regions` both say how many cores a run may use.
    return SparseAnnealing() if isinstance(auto.ants, DefaultWidth) else SparseAnnealing(regions=auto.ants)


def _for_few_moves(problem: Problem, max_moves: int) -> Method:
    fits_a_table = problem.size <= LARGEST_TABLE
    if fits_a_table and (max_moves <= _FEW_MOVES or is_exchanged(problem) or not _suits_sparse_moves(problem)):
        return FewMovesTabu(local_search=BoundedTabu(max_moves=max_moves))
    return FewMovesAnnealing(max_moves=max_moves)


def _with_saved_widths(method: Method, saved: Mapping[str, object]) -> Method:
    """Give a resumed search the widths that it began with. One that the user left alone depends on the device."""
    if type(method).__name__ != saved.get("method"):
        return method
    left_alone = [name for name, value in method.settings().items() if isinstance(value, DefaultWidth)]
    widths = {name: saved[name] for name in left_alone if name in saved}
    return method.replace(**widths) if widths else method
