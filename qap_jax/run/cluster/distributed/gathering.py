"""The end of a search of several processes: each posts its runs, and process 0 says whose have arrived."""

import math
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any, NamedTuple

from qap_jax.errors import InputError
from qap_jax.run.cluster.distributed.statuses import POLL_SECONDS, Status, Statuses, refusal_among
from qap_jax.run.cluster.distributed.store import Store, StoreGone
from qap_jax.run.request import Request

# How long process 0 waits for the others' runs after the deadline. They wait twice as long, to hear its outcome.
_GRACE_AFTER_DEADLINE = 2.0
# After a time limit it is so long, since a process that is still heard from may have waited longer for the compiler.
_GRACE_AFTER_LIMIT = 300.0
# A process whose search hangs still posts its status, and must not keep the others until they are killed.
_GRACE_AFTER_SIGNAL = 10.0


class Outcome(NamedTuple):
    """How the search of one process ended, or that of several together."""

    seconds: float
    signal_number: int
    at_deadline: bool
    has_searched: bool
    #: The processes whose runs are in the store, and those that left at a signal before they had any.
    present: list[int]
    interrupted: list[int]


class Gathering:
    def __init__(self, store: Store, statuses: Statuses, index: int, request: Request) -> None:
        self._store, self._statuses, self._index, self._request = store, statuses, index, request

    def gather(self, own: Outcome, own_runs: bytes) -> tuple[Outcome, dict[int, bytes]]:
        """The outcome for all, and the runs of each other process that could be fetched.

        Raises:
            InputError: If any process refuses its input, or was asked for another search.
        """
        self._statuses.hurry()
        if self._transferred(partial(self._store.put_long, f"runs/{self._index}", own_runs)):
            self._statuses.own.ending = list(own)
        outcome = self._decided(own) if self._index == 0 else self._heard(own)
        runs: dict[int, bytes] = {}

        def fetch_all() -> None:
            for process in outcome.present:
                if process != self._index:
                    runs[process] = self._store.long(f"runs/{process}")

        self._transferred(fetch_all)
        return outcome, dict(runs)

    def _decided(self, own: Outcome) -> Outcome:
        statuses, others = self._statuses, self._statuses.others

        def have_all_ended() -> bool:
            return all(others[process].status.ending for process in others.keys() - statuses.gone())

        self._wait_until(have_all_ended, own, graces=1)
        heard = {process: other.status for process, other in others.items()}
        if refusal := refusal_among([statuses.own, *heard.values()]):
            statuses.own.refusal_for_all = refusal
            raise InputError(refusal)
        outcome = _together(own, heard)
        statuses.own.outcome = list(outcome)
        return outcome

    def _heard(self, own: Outcome) -> Outcome:
        first = self._statuses.others[0]
        self._wait_until(lambda: bool(first.status.outcome or self._statuses.gone()), own, graces=2)
        status = first.status
        return Outcome(*status.outcome) if status.outcome else _together(own, {0: status} if status.has_left else {})

    def _wait_until(self, is_over: Callable[[], bool], own: Outcome, graces: int) -> None:
        request, statuses = self._request, self._statuses
        after_limit = max((request.time_limit or math.inf) - own.seconds, 0) + graces * _GRACE_AFTER_LIMIT
        latest = time.monotonic() + min(request.seconds_left + graces * _GRACE_AFTER_DEADLINE, after_limit)
        while not is_over() and time.monotonic() < latest:
            statuses.raise_if_refused()
            if statuses.interruption.signal_number:
                latest = min(latest, time.monotonic() + graces * _GRACE_AFTER_SIGNAL)
            statuses.own.is_past_deadline = request.seconds_left == 0
            time.sleep(POLL_SECONDS)
        statuses.raise_if_refused()

    def _transferred(self, transfer: Callable[[], Any]) -> bool:
        """Whether it was done. It runs on another thread, since a stalled service would never answer."""
        is_done = threading.Event()

        def carry_out() -> None:
            with suppress(StoreGone):
                transfer()
                is_done.set()

        thread = threading.Thread(target=carry_out, daemon=True)
        thread.start()
        while thread.is_alive() and not self._statuses.is_service_silent():
            thread.join(POLL_SECONDS)
        return is_done.is_set()


def _together(own: Outcome, others: dict[int, Status]) -> Outcome:
    outcomes = [own, *(Outcome(*status.ending) for status in others.values() if status.ending)]
    signals_of_leavers = {
        process: status.signal_number
        for process, status in others.items()
        if status.has_left and status.signal_number and not status.ending
    }
    return Outcome(
        seconds=max(outcome.seconds for outcome in outcomes),
        signal_number=max([*(outcome.signal_number for outcome in outcomes), *signals_of_leavers.values()]),
        at_deadline=any(outcome.at_deadline for outcome in outcomes),
        has_searched=any(outcome.has_searched for outcome in outcomes),
        present=[process for outcome in outcomes for process in outcome.present],
        interrupted=list(signals_of_leavers),
    )
