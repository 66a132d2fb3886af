"""Each run's own story, told only when it is asked for, since a batch may have many thousands."""

import math
from typing import NamedTuple

import numpy as np

from qap_jax.run.planning.history import UNKNOWN_RUN


class Step(NamedTuple):
    """A new best of one run."""

    iteration: int
    cost: int | float
    #: The run's work until then, in moves on the swap table.
    work: float
    at_target: bool


class RunHistories(NamedTuple):
    #: The job's entries from `history.by_job`, whose costs are the user's less `offset`, times `sign` · 2^`shift`.
    points: list[tuple]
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
        for run, iteration, cost, work, _ in self.points:
            if run != UNKNOWN_RUN:
                unscaled = int(cost) if run_costs.dtype.kind == "i" else math.ldexp(cost, -self.shift)
                runs[run].append(Step(iteration, self.sign * unscaled + self.offset, work, bool(cost <= self.target)))
        return [self._tidied(steps, cost) for steps, cost in zip(runs, run_costs.tolist(), strict=True)]

    def _tidied(self, steps: list[Step], final_cost: int | float) -> list[Step]:
        # The answer of an iteration that was cut short takes the place of the last whole iteration's.
        steps = list({step.iteration: step for step in reversed(steps)}.values())[::-1]
        if len(steps) > 1 and (steps[0].iteration, steps[1].iteration) == (0, 1):
            del steps[0]  # That is the first assignment, which the first iteration improved.
        # A float cost is summed afresh for the result, and may differ in its last digits from the device's.
        worse = [step for step in steps[:-1] if self.sign * step.cost > self.sign * final_cost]
        return [*worse, *(step._replace(cost=final_cost) for step in steps[-1:])]
