"""Several cores on one run whose iterations are long: each iteration's ants are dealt out to whichever core is free."""

import math
from collections.abc import Iterator
from concurrent.futures import Executor

import jax
import numpy as np

from qap_jax.run.engine.calls import Call, Goal, Worker
from qap_jax.run.engine.clock import Cutoff
from qap_jax.run.program import programs
from qap_jax.run.program.block import MORE_ANTS, NEW_ITERATION

# A call costs about half a millisecond, so a core takes at least this much work at a time.
_DEAL_SECONDS = 0.004
# It takes this part of its share of the ants that are left. The small deals at the end let all cores finish together.
_DEALT_SHARE = 0.6
_NO_ANTS = range(0)


def deals(width: int, cores: int, iteration_seconds: float) -> list[range]:
    """An iteration's ants, in the portions that cores take them in."""
    fewest = min(math.ceil(width * _DEAL_SECONDS / iteration_seconds), math.ceil(width / cores))
    portions, first = [], 0
    while first < width:
        count = max(round(_DEALT_SHARE * (width - first) / cores), fewest)
        portions.append(range(first, min(first + count, width)))
        first += count
    return portions


class Team:
    def __init__(
        self, workers: list[Worker], helpers: Executor, width: int, iteration_seconds: float, cutoff: Cutoff
    ) -> None:
        """The calling thread runs the first of the `workers`, and `helpers` run the rest."""
        self._workers, self._helpers, self._cutoff = workers, helpers, cutoff
        self._deals = deals(width, len(workers), iteration_seconds)
        #: The workers that hold reports of an iteration that is not complete.
        self.holding_reports: list[Worker] = []

    def carry_out(self, state: list[jax.Array], goal: Goal) -> Iterator[Call]:
        """As `Worker.carry_out`, for a chunk of one lane."""
        step, quota = goal.first_step, float(goal.quota[0])
        if goal.entry[0] < NEW_ITERATION:
            (first,) = self._workers[0].carry_out(state, goal._replace(last_step=step), _NO_ANTS, self._cutoff)
            yield first
            state = first.state
        while step[0] < goal.last_step[0] and quota > 0 and (call := self._iteration(state, step)):
            yield call
            state, step, quota = call.state, step + 1, quota - float(call.status.work[0])

    def _iteration(self, state: list[jax.Array], step: np.ndarray) -> Call | None:
        """The call that completes an iteration, or None if the run was stopped or is at its target."""
        waiting, cutoff = iter(self._deals), self._cutoff
        new, more = (Goal(np.array([entry]), step, step + 1, np.ones(1)) for entry in (NEW_ITERATION, MORE_ANTS))

        def run_ants(worker: Worker) -> Call | None:
            call = None
            with programs.guarded():
                while not cutoff.has_passed() and (ants := next(waiting, None)):
                    if call is None:
                        self.holding_reports.append(worker)
                    *_, call = worker.carry_out(state, new if call is None else more, ants, cutoff)
            return call

        helping = [self._helpers.submit(run_ants, worker) for worker in self._workers[1:]]
        calls = [run_ants(self._workers[0]), *(helper.result() for helper in helping)]
        # The call that receives the last reports updates the colony. A worker that ran every ant has done so itself.
        last = next(filter(None, calls), None)
        for other in self.holding_reports[1:]:
            (last,) = self.holding_reports[0].carry_out(state, more, _NO_ANTS, cutoff, handed=other.reports)
        if last is None or last.status.iteration[0] == step[0]:
            return None
        self.holding_reports.clear()
        return last
