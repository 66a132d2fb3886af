"""Each run's new bests, and those over all runs. They are read on demand, since a batch may have thousands."""

import math
from typing import NamedTuple

import numpy as np

from qap_jax.run.batches.history import UNKNOWN_RUN


class Improvement(NamedTuple):
    """A new best over all runs: the cost that some run had reached within so many iterations, and so many seconds."""

    seconds: float
    iteration: int
    cost: int | float


class Step(NamedTuple):
    """A new best of one run."""

    iteration: int
    cost: int | float
    #: The run's work until then, in moves on the swap table.
    work: float
    at_target: bool


class RunHistories(NamedTuple):
    #: The job's records from `history.by_job`, whose costs are the user's less `offset`, times `sign` · 2^`shift`.
    points: np.ndarray
    sign: int
    shift: int
    offset: int | float
    #: The highest such cost that reaches the user's target.
    target: int | float
    #: For each run.
    iterations: np.ndarray
    work: np.ndarray

    def steps(self, run_costs: np.ndarray) -> list[list[Step]]:
        """By run. One that never began has none."""
        runs: list[list[Step]] = [[] for _ in run_costs]
        for run, iteration, cost, work, _ in self._in_order():
            if run != UNKNOWN_RUN:
                users_cost = self._users_cost(cost, is_integer=run_costs.dtype.kind == "i")
                runs[run].append(Step(iteration, users_cost, work, bool(cost <= self.target)))
        return [self._tidied(steps, cost) for steps, cost in zip(runs, run_costs.tolist(), strict=True)]

    def history(self, final_cost: int | float, final_seconds: float) -> tuple[Improvement, ...]:
        """The best over all runs after each iteration in which it changed. Iterations and seconds never go back."""
        records, best, seconds = [], np.inf, 0.0
        for _, iteration, cost, _, seen in self._in_order():
            if cost < best:
                best, seconds = cost, max(seconds, seen)
                records.append(Improvement(seconds, iteration, self._users_cost(cost, isinstance(final_cost, int))))
        last = records.pop() if records else Improvement(final_seconds, 0, final_cost)
        # A best of iteration 0 is the first assignment, which no search found.
        worse = [point for point in records if point.iteration and self.sign * point.cost > self.sign * final_cost]
        return (*worse, last._replace(cost=final_cost))

    def _in_order(self) -> list[tuple]:
        """By rising iteration and cost, whichever run was quicker. Of equal points, the earliest comes first."""
        return np.sort(self.points, order=["iteration", "cost", "run", "work"]).tolist()

    def _users_cost(self, cost: int | float, is_integer: bool) -> int | float:
        return self.sign * (int(cost) if is_integer else math.ldexp(cost, -self.shift)) + self.offset

    def _tidied(self, steps: list[Step], final_cost: int | float) -> list[Step]:
        # An iteration counts with its best. So the answer of one that was cut short replaces the last whole one's.
        steps = list({step.iteration: step for step in reversed(steps)}.values())[::-1]
        if len(steps) > 1 and (steps[0].iteration, steps[1].iteration) == (0, 1):
            del steps[0]  # That is the first assignment, which the first iteration improved.
        # A float cost is summed afresh for the result, and may differ in its last digits from the device's.
        worse = [step for step in steps[:-1] if self.sign * step.cost > self.sign * final_cost]
        return [*worse, *(step._replace(cost=final_cost) for step in steps[-1:])]
