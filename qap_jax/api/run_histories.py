"""The course of a search in the user's terms. It is worked out on demand, since a batch may have thousands of runs."""

import math
from typing import NamedTuple

import numpy as np

from qap_jax.run.batches.history import UNKNOWN_RUN


class Improvement(NamedTuple):
    """A new best over all runs: the cost that some run had reached within so many seconds and so many iterations."""

    seconds: float
    iteration: int
    cost: int | float


class RunBest(NamedTuple):
    """A new best of one run."""

    iteration: int
    cost: int | float
    #: The run's work until then, in moves on the swap table.
    work: float
    at_target: bool


class RunHistories(NamedTuple):
    """What the engine recorded of one problem's runs."""

    #: The records of `history.by_job`. Their costs are the device's: (the user's - `offset`) · `sign` · 2^`shift`.
    points: np.ndarray
    sign: int
    shift: int
    offset: int | float
    #: The highest cost on the device that reaches the user's target, or -inf if there is no target.
    target: int | float
    #: The iterations and the work of each run.
    iterations: np.ndarray
    work: np.ndarray

    def run_bests(self, run_costs: np.ndarray) -> list[list[RunBest]]:
        """List each run's new bests, which end at its entry in `run_costs`. A run that never began has none."""
        runs: list[list[RunBest]] = [[] for _ in run_costs]
        for run, iteration, cost, work, _ in self._sorted_points():
            if run != UNKNOWN_RUN:
                users_cost = self._users_cost(cost, is_integer=run_costs.dtype.kind == "i")
                runs[run].append(RunBest(iteration, users_cost, work, bool(cost <= self.target)))
        return [self._one_per_iteration(bests, cost) for bests, cost in zip(runs, run_costs.tolist(), strict=True)]

    def history(self, final_cost: int | float, final_seconds: float) -> tuple[Improvement, ...]:
        """List the best over all runs after each iteration that changed it. Iterations and seconds never go back."""
        records, best, seconds = [], np.inf, 0.0
        for _, iteration, cost, _, seen_at in self._sorted_points():
            if cost < best:
                best, seconds = cost, max(seconds, seen_at)
                records.append(Improvement(seconds, iteration, self._users_cost(cost, isinstance(final_cost, int))))
        last = records.pop() if records else Improvement(final_seconds, 0, final_cost)
        # Iteration 0 is left out, since its best is the first assignment, which no search found.
        worse = [point for point in records if point.iteration and self.sign * point.cost > self.sign * final_cost]
        return (*worse, last._replace(cost=final_cost))

    def _sorted_points(self) -> list[tuple]:
        """Sort by iteration and then by cost, so that the order does not depend on which run happened to be quicker."""
        return np.sort(self.points, order=["iteration", "cost", "run", "work"]).tolist()

    def _users_cost(self, cost: int | float, is_integer: bool) -> int | float:
        return self.sign * (int(cost) if is_integer else math.ldexp(cost, -self.shift)) + self.offset

    def _one_per_iteration(self, bests: list[RunBest], final_cost: int | float) -> list[RunBest]:
        """Keep the best point of each iteration. One that was cut short has the number of the last whole iteration."""
        bests = list({best.iteration: best for best in reversed(bests)}.values())[::-1]
        if len(bests) > 1 and (bests[0].iteration, bests[1].iteration) == (0, 1):
            del bests[0]  # This is the first assignment, which the first iteration improved.
        # A float cost is summed afresh for the result, and may differ in its last digits from the device's.
        worse = [best for best in bests[:-1] if self.sign * best.cost > self.sign * final_cost]
        return [*worse, *(best._replace(cost=final_cost) for best in bests[-1:])]
