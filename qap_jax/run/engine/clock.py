"""The time of a call. The clock stops a search, and never steers it."""

import math
import threading
import time
from typing import NamedTuple

from qap_jax.run.planning.request import Request


class Clock:
    """The seconds that count towards `time_limit`: all of the call but the wait for the compiler.

    While a program is compiled the clock stands still, and each block that runs meanwhile adds its share of the cores.
    """

    def __init__(self, request: Request, limit: float, spent: float, reserve: float, overtime: float = 0) -> None:
        """So many seconds are `spent` already, and the `reserve` is kept back for making the results.

        A step that is under way at the limit may go on for the `overtime`. A worker's turn has some, since a step that
        is cut short would be begun again in the next.
        """
        self._request, self.limit, self._reserve, self._overtime = request, limit, reserve, overtime
        self._spent = spent
        self._running_since: float | None = None

    @property
    def elapsed(self) -> float:
        return self._spent + (0 if self._running_since is None else time.perf_counter() - self._running_since)

    @property
    def seconds_left(self) -> float:
        """Until the search must end, by the time limit or by the deadline."""
        return max(min(self.limit - self.elapsed, self._request.seconds_left) - self._reserve, 0)

    @property
    def seconds_left_for_a_step(self) -> float:
        """Until even a step that is under way must end."""
        if not self._overtime:
            return self.seconds_left
        return max(min(self.limit + self._overtime - self.elapsed, self._request.seconds_left), 0)

    @property
    def share_spent(self) -> float:
        elapsed = self.elapsed
        return elapsed / (elapsed + self.seconds_left) if elapsed > 0 else 0

    @property
    def ends_at_deadline(self) -> bool:
        return self._request.seconds_left < self.limit - self.elapsed

    def run(self, is_running: bool) -> None:
        self._spent, self._running_since = self.elapsed, time.perf_counter() if is_running else None

    def add(self, seconds: float) -> None:
        self._spent += seconds

    def add_if_standing(self, seconds: float) -> None:
        if self._running_since is None:
            self._spent += seconds


class Cutoff(NamedTuple):
    """When a block must end, even inside a step: when the whole search stops, or at a moment of its own."""

    stop: threading.Event
    moment: float = math.inf
    #: When the search is expected to stop. It only shortens the last calls.
    expected_stop: float = math.inf

    def has_passed(self) -> bool:
        return self.stop.is_set() or time.perf_counter() >= self.moment

    def seconds_left(self) -> float:
        return max(min(self.moment, self.expected_stop) - time.perf_counter(), 0)
