"""The time of a call. The clock stops a search, and never steers it."""

import math
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple

from qap_jax.run.request import Request


class Clock:
    """Counts the seconds of `time_limit`, which are all of a call but the wait for the compiler.

    While a program is compiled the clock stands still, and each block that runs meanwhile adds its share of the cores.
    The request's deadline goes by the wall clock instead. Whichever of the two comes first ends the search.
    """

    def __init__(self, request: Request, limit: float, spent: float, reserve: float) -> None:
        """So many seconds of the `limit` are `spent` already, and the `reserve` is kept back for making the results."""
        self._request, self._limit, self._spent, self._reserve = request, limit, spent, reserve
        self._end_of_turn, self._overtime = math.inf, 0.0
        self._running_since: float | None = None

    @property
    def elapsed(self) -> float:
        return self._spent + (0 if self._running_since is None else time.perf_counter() - self._running_since)

    @property
    def seconds_left(self) -> float:
        """The time until no more blocks may begin, by the time limit, the end of a turn or the deadline."""
        return self._seconds_until(self._end_of_turn)

    @property
    def seconds_left_for_a_step(self) -> float:
        """The time until even a step that is under way must end."""
        return self._seconds_until(self._end_of_turn + self._overtime) if self._overtime else self.seconds_left

    @property
    def share_spent(self) -> float:
        elapsed = self.elapsed
        return elapsed / (elapsed + self._seconds_until(self._limit)) if elapsed > 0 else 0

    @property
    def ends_at_deadline(self) -> bool:
        return self._request.seconds_left < self._limit - self.elapsed

    @contextmanager
    def turn(self, seconds: float, overtime: float) -> Iterator[None]:
        """End a search after so many seconds, although it will go on in a later turn.

        A step that is cut short would have to be begun again, so one that is under way may use the `overtime`.
        """
        self._end_of_turn, self._overtime = self.elapsed + seconds, overtime
        try:
            yield
        finally:
            self._end_of_turn, self._overtime = math.inf, 0

    def set_running(self, is_running: bool) -> None:
        self._spent, self._running_since = self.elapsed, time.perf_counter() if is_running else None

    def add(self, seconds: float) -> None:
        self._spent += seconds

    def add_if_standing(self, seconds: float) -> None:
        if self._running_since is None:
            self._spent += seconds

    def _seconds_until(self, end: float) -> float:
        return max(min(min(end, self._limit) - self.elapsed, self._request.seconds_left) - self._reserve, 0)


class Cutoff(NamedTuple):
    """Tells a worker thread when its block must end, even inside a step. Moments are those of `time.perf_counter`."""

    #: The main thread sets this when the whole search stops.
    stop: threading.Event
    #: The block has then had more than its share of the time.
    moment: float
    #: The search is expected to stop then. This only shortens the last program calls.
    expected_stop: float

    def has_passed(self) -> bool:
        return self.stop.is_set() or time.perf_counter() >= self.moment

    def seconds_left(self) -> float:
        return max(min(self.moment, self.expected_stop) - time.perf_counter(), 0)
