"""One problem's runs under each cell of a sweep, as the numbers that are compared."""

import numbers
from collections.abc import Sequence
from typing import TYPE_CHECKING, Literal, NamedTuple

import numpy as np

from qap_jax.errors import InputError
from qap_jax.problem import Problem
from qap_jax.problem.ties import cost_tolerance

if TYPE_CHECKING:
    from qap_jax.api.result import Result

#: Where runs are read: at their ends, after so many moves, or after the most work that all of them have done.
Work = float | Literal["equal"] | None


class Samples(NamedTuple):
    """Arrays have a row for each cell and a column for each run. NaN marks a run that is not data."""

    best_known: int | None
    #: The best-known cost, or else the best that the sweep found.
    reference: int | float
    tolerance: float
    #: How much worse than the reference each cost is, and the costs themselves, exactly.
    shortfalls: np.ndarray
    costs: list[list[int | float | None]]
    #: The work at which the runs were read, unless at their ends.
    work: float | None

    @property
    def has_gaps(self) -> bool:
        return abs(self.reference) > self.tolerance

    @property
    def percent(self) -> float:
        """Gaps are shortfalls times this. Beside a reference of 0 they are undefined, and shortfalls are compared."""
        return 100 / abs(self.reference) if self.has_gaps else 1

    @property
    def gaps(self) -> np.ndarray:
        return self.shortfalls * self.percent if self.has_gaps else np.where(self.shortfalls == 0, 0, np.nan)

    def differences(self, first: int, second: int) -> np.ndarray:
        """The first cell's gap less the second's, for each run that both have."""
        differences = self.shortfalls[first] - self.shortfalls[second]
        differences = differences[~np.isnan(differences)]
        return np.where(np.abs(differences) <= self.tolerance, 0, differences) * self.percent


def samples_of(problem: Problem, results: Sequence["Result"], work: Work = None) -> Samples:
    from qap_jax.io import best_known

    sign, known = -1 if problem.maximize else 1, best_known(problem)
    best = min(results, key=lambda result: sign * result.cost)
    reference, tolerance = best.cost if known is None else known, cost_tolerance(problem, best.assignment)
    moves = _moves(results, work)
    costs = [_costs_at(result, moves) for result in results]
    # Python's integers subtract exactly, where a float would round away the difference of two large costs.
    shortfalls = np.array(
        [[np.nan if cost is None else sign * (cost - reference) for cost in row] for row in costs], float
    )
    return Samples(known, reference, tolerance, np.where(np.abs(shortfalls) <= tolerance, 0, shortfalls), costs, moves)


def _moves(results: Sequence["Result"], work: Work) -> float | None:
    if work is None:
        return None
    if isinstance(work, str) and work == "equal":
        # A run that reached its target would do no more work, however much it was given.
        cut_off = [result.run_work[result.started & ~_reached(result)] for result in results]
        most = max(result.run_work.max() for result in results)
        return float(np.concatenate(cut_off).min(initial=most))
    if isinstance(work, bool) or not isinstance(work, numbers.Real) or not work > 0:
        raise InputError(f"work must be a positive number of moves, or 'equal', not {work!r}")
    return float(work)


def _costs_at(result: "Result", moves: float | None) -> list[int | float | None]:
    costs: list[int | float | None] = result.run_costs.tolist()
    if moves is None:
        return [cost if started else None for cost, started in zip(costs, result.started, strict=True)]
    known = result.started & (_reached(result) | (result.run_work >= moves))
    return [
        next((step.cost for step in reversed(steps) if step.work <= moves), None) if is_known else None
        for steps, is_known in zip(result.steps, known, strict=True)
    ]


def _reached(result: "Result") -> np.ndarray:
    return np.array([iteration is not None for iteration in result.iterations_to_target])
