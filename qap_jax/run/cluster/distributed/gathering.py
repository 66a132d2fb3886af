"""Ends a search of several processes. Each posts its runs, process 0 says whose have arrived, and all fetch those."""

import math
import threading
import time
from collections.abc import Callable
from contextlib import suppress

from qap_jax.errors import InputError
from qap_jax.run.cluster.distributed.statuses import POLL_SECONDS, Outcome, Status, Statuses, refusal_among
from qap_jax.run.cluster.distributed.store import Store, StoreGone
from qap_jax.run.request import Request

# Process 0 waits so many seconds for the others' runs after the deadline.
_GRACE_AFTER_DEADLINE = 2.0
# It waits longer after a time limit, since a process that is still heard from may have spent longer compiling.
_GRACE_AFTER_LIMIT = 300.0
# After a signal it waits briefly. A process whose search hangs is still heard from, and all may soon be killed.
_GRACE_AFTER_SIGNAL = 10.0


def gather(
    store: Store, statuses: Statuses, request: Request, own: Outcome, own_runs: bytes
) -> tuple[Outcome, dict[int, bytes]]:
    """Return the outcome for all, and the runs of each other process that could be fetched.

    Raises:
        InputError: If any process refuses its input, or was asked for another search.
    """
    statuses.hurry()
    if _transfer(statuses, lambda: store.put_long(f"runs/{statuses.index}", own_runs)):
        statuses.own.own_outcome = own
    outcome = _decide(statuses, request, own) if statuses.index == 0 else _await_decision(statuses, request, own)
    runs: dict[int, bytes] = {}

    def fetch_all() -> None:
        for process in outcome.present:
            if process != statuses.index:
                runs[process] = store.get_long(f"runs/{process}")

    _transfer(statuses, fetch_all)
    return outcome, dict(runs)  # It is copied because a transfer that was given up may still add to it.


def _decide(statuses: Statuses, request: Request, own: Outcome) -> Outcome:
    """In process 0, wait until each other process has posted its runs or is gone, and post the outcome for all."""
    others = statuses.others

    def have_all_ended() -> bool:
        return all(others[process].status.own_outcome for process in others.keys() - statuses.gone())

    _wait_until(have_all_ended, statuses, request, own.seconds)
    heard = {process: other.status for process, other in others.items()}
    if refusal := refusal_among([statuses.own, *heard.values()]):
        statuses.own.refusal_for_all = refusal
        raise InputError(refusal)
    outcome = statuses.own.outcome_for_all = _combined(own, heard)
    return outcome


def _await_decision(statuses: Statuses, request: Request, own: Outcome) -> Outcome:
    """Return the outcome that process 0 posts. If it posts none, this process goes on with what it knows."""
    first = statuses.others[0]
    _wait_until(lambda: bool(first.status.outcome_for_all or statuses.gone()), statuses, request, own.seconds)
    status = first.status
    return status.outcome_for_all or _combined(own, {0: status} if status.has_left else {})


def _wait_until(is_over: Callable[[], bool], statuses: Statuses, request: Request, spent_seconds: float) -> None:
    """Wait for the other processes, but give up a grace period after the call's limits, or after a signal."""
    # The others wait twice as long as process 0, so that they hear what it decides when it gives up.
    graces = 1 if statuses.index == 0 else 2
    after_limit = max((request.time_limit or math.inf) - spent_seconds, 0) + graces * _GRACE_AFTER_LIMIT
    latest = time.monotonic() + min(request.seconds_left + graces * _GRACE_AFTER_DEADLINE, after_limit)
    while not is_over() and time.monotonic() < latest:
        statuses.raise_if_refused()
        if statuses.interruption.signal_number:
            latest = min(latest, time.monotonic() + graces * _GRACE_AFTER_SIGNAL)
        statuses.own.is_past_deadline = request.seconds_left == 0
        time.sleep(POLL_SECONDS)
    statuses.raise_if_refused()


def _transfer(statuses: Statuses, transfer: Callable[[], None]) -> bool:
    """Return whether `transfer` was completed. It runs on another thread, since a stalled service never answers."""
    is_done = threading.Event()

    def carry_out() -> None:
        with suppress(StoreGone):
            transfer()
            is_done.set()

    thread = threading.Thread(target=carry_out, daemon=True)
    thread.start()
    while thread.is_alive() and not statuses.is_service_silent():
        thread.join(POLL_SECONDS)
    return is_done.is_set()


def _combined(own: Outcome, others: dict[int, Status]) -> Outcome:
    outcomes = [own, *(status.own_outcome for status in others.values() if status.own_outcome)]
    signals_of_leavers = {
        process: status.signal_number
        for process, status in others.items()
        if status.has_left and status.signal_number and not status.own_outcome
    }
    return Outcome(
        seconds=max(outcome.seconds for outcome in outcomes),
        signal_number=max([*(outcome.signal_number for outcome in outcomes), *signals_of_leavers.values()]),
        at_deadline=any(outcome.at_deadline for outcome in outcomes),
        has_searched=any(outcome.has_searched for outcome in outcomes),
        present=[process for outcome in outcomes for process in outcome.present],
        interrupted=list(signals_of_leavers),
    )
