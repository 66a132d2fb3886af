"""Several cores on one run: each iteration's ants are dealt out to whichever core is free."""

import math
import threading
import time
from collections.abc import Iterator
from concurrent.futures import Executor

import jax
import numpy as np

from qap_jax.run.engine import programs
from qap_jax.run.engine.block import INIT, MORE_ANTS, NEW_ITERATION
from qap_jax.run.engine.calls import Call, Worker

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
        self, workers: list[Worker], helpers: Executor, width: int, iteration_seconds: float, stop: threading.Event
    ) -> None:
        """The calling thread runs the first of the `workers`, and `helpers` run the rest."""
        self._workers, self._helpers, self._stop = workers, helpers, stop
        self._deals = deals(width, len(workers), iteration_seconds)
        #: The workers that hold reports of an iteration that is not complete.
        self.holding_reports: list[Worker] = []
        self._seconds: list[float] = []

    @property
    def working_seconds(self) -> float:
        """The time that all cores together have spent on ants."""
        return sum(self._seconds)

    def carry_out(
        self, state: list[jax.Array], opening: np.ndarray, iteration: np.ndarray, until: np.ndarray
    ) -> Iterator[Call]:
        """As `Worker.carry_out`, for a chunk of one lane."""
        if opening[0] == INIT:
            (first,) = self._workers[0].carry_out(state, opening, iteration, iteration, _NO_ANTS, self._stop)
            yield first
            state = first.state
        while iteration[0] < until[0] and (call := self._iteration(state, iteration)):
            yield call
            state, iteration = call.state, iteration + 1

    def _iteration(self, state: list[jax.Array], iteration: np.ndarray) -> Call | None:
        """The call that completes an iteration, or None if the run was stopped or is at its target."""
        waiting, following = iter(self._deals), iteration + 1

        def run_ants(worker: Worker) -> Call | None:
            began, call = time.perf_counter(), None
            with programs.guarded():
                while not self._stop.is_set() and (ants := next(waiting, None)):
                    if call is None:
                        self.holding_reports.append(worker)
                    opening = NEW_ITERATION if call is None else MORE_ANTS
                    for call in worker.carry_out(state, opening, iteration, following, ants, self._stop):  # noqa: B007
                        pass
            self._seconds.append(time.perf_counter() - began)
            return call

        helping = [self._helpers.submit(run_ants, worker) for worker in self._workers[1:]]
        calls = [run_ants(self._workers[0]), *(helper.result() for helper in helping)]
        # The call that receives the last reports updates the colony. A worker that ran every ant has done so itself.
        last = next(filter(None, calls), None)
        for other in self.holding_reports[1:]:
            collector = self.holding_reports[0]
            (last,) = collector.carry_out(state, MORE_ANTS, iteration, following, _NO_ANTS, self._stop, other.reports)
        if last is None or last.status.iteration[0] == iteration[0]:
            return None
        self.holding_reports.clear()
        return last
