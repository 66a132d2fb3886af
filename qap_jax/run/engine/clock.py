"""The time of a call. The clock stops a search, and never steers it."""

import math
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple

from qap_jax.run.request import Request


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
        self._spent, self._end_of_turn = spent, math.inf
        self._running_since: float | None = None

    @property
    def elapsed(self) -> float:
        return self._spent + (0 if self._running_since is None else time.perf_counter() - self._running_since)

    @property
    def seconds_left(self) -> float:
        """Until the search must end, by the time limit, by the end of its turn or by the deadline."""
        return self._seconds_until(min(self.limit, self._end_of_turn))

    @property
    def seconds_left_for_a_step(self) -> float:
        """Until even a step that is under way must end."""
        if not self._overtime:
            return self.seconds_left
        if self._end_of_turn < math.inf:
            return self._seconds_until(min(self.limit, self._end_of_turn + self._overtime))
        return self._seconds_until(self.limit + self._overtime)

    @property
    def share_spent(self) -> float:
        elapsed = self.elapsed
        return elapsed / (elapsed + self._seconds_until(self.limit)) if elapsed > 0 else 0

    @contextmanager
    def turn(self, seconds: float, overtime: float) -> Iterator[None]:
        """Within this, a search ends after so many seconds. The overtime is for its last step, within the limit."""
        self._end_of_turn, self._overtime = self.elapsed + seconds, overtime
        try:
            yield
        finally:
            self._end_of_turn, self._overtime = math.inf, 0

    @contextmanager
    def counting(self) -> Iterator[None]:
        """For work on the host between two searches."""
        self.run(True)
        try:
            yield
        finally:
            self.run(False)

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

    def _seconds_until(self, end: float) -> float:
        return max(min(end - self.elapsed, self._request.seconds_left) - self._reserve, 0)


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
