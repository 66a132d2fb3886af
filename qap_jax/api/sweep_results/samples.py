"""One problem's runs in each cell of a sweep, as the numbers that the tables and the plots compare."""

import numbers
from collections.abc import Sequence
from typing import Literal, NamedTuple

import numpy as np

from qap_jax import io
from qap_jax.api.result import Result
from qap_jax.api.sweep_results import statistics
from qap_jax.errors import InputError
from qap_jax.problem import Problem
from qap_jax.problem.ties import cost_tolerance

#: Where runs are read: after so many moves, after the most work that all of them have done, or at their ends.
Work = float | Literal["equal"] | None


class Samples(NamedTuple):
    """The costs of one problem's runs, with a row for each cell and a column for each run."""

    best_known: int | None
    #: The best-known cost, or else the best that the sweep found.
    reference: int | float
    #: Costs that differ by no more than this are equal.
    tolerance: float
    #: The exact costs. A run that does not count, because it did not get far enough, has None.
    costs: list[list[int | float | None]]
    #: How much worse than the reference each cost is, or NaN for a run that does not count.
    shortfalls: np.ndarray
    #: The work after which the runs were read, or None if they were read at their ends.
    work: float | None

    @property
    def counted(self) -> np.ndarray:
        return ~np.isnan(self.shortfalls)

    @property
    def has_gaps(self) -> bool:
        """A gap is a percentage of the reference, so it is undefined if that is 0."""
        return abs(self.reference) > self.tolerance

    @property
    def percent(self) -> float:
        """The factor that turns a shortfall into a gap. Where gaps are undefined, the shortfalls are compared."""
        return 100 / abs(self.reference) if self.has_gaps else 1

    def gaps(self, cell: int) -> np.ndarray:
        """Return the gaps of the cell's runs that count. A gap that is undefined is NaN."""
        shortfalls = self.shortfalls[cell][~np.isnan(self.shortfalls[cell])]
        return shortfalls * self.percent if self.has_gaps else np.where(shortfalls == 0, 0, np.nan)

    def differences(self, first: int, second: int) -> np.ndarray:
        """Return the first cell's gap less the second's, for each run that counts in both."""
        differences = self.shortfalls[first] - self.shortfalls[second]
        differences = differences[~np.isnan(differences)]
        return np.where(np.abs(differences) <= self.tolerance, 0, differences) * self.percent

    def ranks(self) -> np.ndarray:
        """Rank the cells by their mean costs. A cell in which no run counts has NaN."""
        counts = self.counted.sum(axis=1)
        return statistics.ranks(np.nansum(self.shortfalls, axis=1) / np.where(counts, counts, np.nan), self.tolerance)


def samples_of(problem: Problem, results: Sequence[Result], work: Work) -> Samples:
    """Read the runs of one problem, which has a result for each cell."""
    sign, known = -1 if problem.maximize else 1, io.best_known(problem)
    best = min(results, key=lambda result: sign * result.cost)
    reference, tolerance = best.cost if known is None else known, cost_tolerance(problem, best.assignment)
    moves = None if work is None else _as_moves(work, results)
    costs = [_costs_after(result, moves) for result in results]
    # Python's integers subtract exactly, where a float would round away the difference of two large costs.
    exact = [[np.nan if cost is None else sign * (cost - reference) for cost in row] for row in costs]
    shortfalls = np.array(exact, float)
    shortfalls[np.abs(shortfalls) <= tolerance] = 0
    return Samples(known, reference, tolerance, costs, shortfalls, moves)


def pooled_differences(samples: Sequence[Samples], first: int, second: int) -> np.ndarray:
    """Return the differences between two cells' gaps over all problems."""
    return np.concatenate([np.zeros(0), *(each.differences(first, second) for each in samples)])


def _as_moves(work: Work, results: Sequence[Result]) -> float:
    if isinstance(work, str) and work == "equal":
        # A run that reached its target would do no more work, however much it was given, so it sets no bound.
        cut_short = [result.run_work[result.started & ~result.reached_target] for result in results]
        most = max(result.run_work.max() for result in results)
        return float(np.concatenate(cut_short).min(initial=most))
    if isinstance(work, bool) or not isinstance(work, numbers.Real) or not work > 0:
        raise InputError(f"work must be a positive number of moves, or 'equal', not {work!r}")
    return float(work)


def _costs_after(result: Result, moves: float | None) -> list[int | float | None]:
    """List each run's best cost after so many moves, or at its end. It is None for a run that did not get so far."""
    costs, counts = result.run_costs.tolist(), result.started
    if moves is not None:
        costs = [next((best.cost for best in reversed(run) if best.work <= moves), None) for run in result.run_bests]
        counts = counts & (result.reached_target | (result.run_work >= moves))
    return [cost if does_count else None for cost, does_count in zip(costs, counts, strict=True)]
