"""What the processes tell each other while they search.

Several times a second, a thread in each posts its status. Process 0 reads all of them, and posts one that speaks for
the whole search, which is all that the others read.
"""

import functools
import json
import math
import operator
import threading
import time
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple, Self

from qap_jax.errors import InputError
from qap_jax.run.cluster.distributed.agreement import Facts, difference
from qap_jax.run.cluster.distributed.joining import GONE
from qap_jax.run.cluster.distributed.store import Store, StoreGone
from qap_jax.system.interrupts import Interruption

POLL_SECONDS = 0.02
# A process that is searching pauses this long between two posts. One that waits for the others posts at every poll.
_PAUSE_SECONDS = 0.2
# With more processes than this, pauses and patience grow in proportion, since one service answers all.
_PROCESSES_AT_FULL_PACE = 200
# No patience is shorter than this. After a signal none is longer, since the process may be about to be killed.
_LEAST_PATIENCE = 2.0
# Silence must last so long after it is first noticed. After the whole job has been suspended, all seem silent at first.
_CONFIRMING_SECONDS = 0.5
# A process that leaves waits at most so long for its last status to be posted, and to be read.
_POSTING_SECONDS = 1.0


class Outcome(NamedTuple):
    """How the search of one process ended, or that of several together."""

    seconds: float
    signal_number: int
    at_deadline: bool
    has_searched: bool
    #: The processes whose runs are in the store, and those that left at a signal before they had any.
    present: list[int]
    interrupted: list[int]


@dataclass
class Status:
    """What a process posts. It travels as JSON."""

    #: This heartbeat rises with each post, so a process that is busy can be told from one that has stalled.
    beat: int = 0
    #: What the process was asked to search, once it knows, and why it refuses to, if it does.
    facts: Facts | None = None
    refusal: str | None = None
    signal_number: int = 0
    is_past_deadline: bool = False
    has_lost_one: bool = False
    #: The jobs that have met their goals, as `SharedGoals` writes them.
    reached: str = "0"
    #: Whether it has read the checkpoint, and saved any runs that it has.
    has_saved: bool = False
    #: This is set once its runs are in the store.
    own_outcome: Outcome | None = None
    has_left: bool = False
    #: Only process 0 posts these: the error that all are to raise, or the outcome that all are to report.
    refusal_for_all: str | None = None
    outcome_for_all: Outcome | None = None

    def __post_init__(self) -> None:
        # JSON turns tuples into lists.
        self.own_outcome = self.own_outcome and Outcome(*self.own_outcome)
        self.outcome_for_all = self.outcome_for_all and Outcome(*self.outcome_for_all)


@dataclass
class _Peer:
    """What was last heard from another process, and when."""

    status: Status = field(default_factory=Status)
    heard_at: float = field(default_factory=time.monotonic)
    suspected_at: float = math.inf
    has_died: bool = False

    def is_silent(self, patience: float) -> bool:
        now = time.monotonic()
        self.suspected_at = min(self.suspected_at, now) if now - self.heard_at > patience else math.inf
        return now - self.suspected_at > _CONFIRMING_SECONDS


class Statuses:
    """Posts and reads statuses while its `with` block lasts. An `InputError` in that is raised in all processes.

    It has no lock, since a signal's handler may call `leave` while the main thread holds one. None is needed: each
    thread only assigns whole values, and a post that misses a change is soon followed by another.
    """

    def __init__(self, store: Store, index: int, count: int, patience: float, tokens: Sequence[str] = ()) -> None:
        """A process is gone after `patience` seconds of silence.

        Only processes that have joined through `--distributed` have `tokens`. The others are waited for until they
        first speak, since a user's program may do anything before its call.
        """
        self._store, self.index, self.count, self._tokens, self._patience = store, index, count, tokens, patience
        #: The main thread changes this process's status. The signal in it is taken from the `interruption`.
        self.own, self.interruption = Status(), Interruption()
        #: The latest that is known of the whole search.
        self.whole = Status()
        #: The processes whose posts this one reads.
        self.others = {process: _Peer() for process in (range(1, count) if index == 0 else [0])}
        #: The service counts as heard from whenever it takes a post, and its status is the last that it took.
        self._service = _Peer()
        self._slowness = max(count / _PROCESSES_AT_FULL_PACE, 1)
        self._is_waiting, self._is_closed = False, False
        self._thread = threading.Thread(target=self._keep_posting, name="qap-jax statuses", daemon=True)

    def __enter__(self) -> Self:
        self._thread.start()
        return self

    def __exit__(self, _kind: object, error: BaseException | None, _traceback: object) -> None:
        if isinstance(error, InputError):
            self.own.refusal = str(error)
        self.leave()

    def hurry(self) -> None:
        """Post more often from now on, since this process only waits for the others."""
        self._is_waiting = True

    def shorten_patience(self, seconds: float) -> None:
        self._patience = min(self._patience, seconds)

    def raise_if_refused(self) -> None:
        if (refusal := self.whole.refusal_for_all) is not None:
            raise InputError(refusal)

    def gone(self) -> set[int]:
        """Return those of the `others` that have died, left or fallen silent. Silence shows only if this is polled."""
        return {process for process, other in self.others.items() if self._is_gone(other)}

    def _is_gone(self, other: _Peer) -> bool:
        is_expected = other.status.beat > 0 or self._tokens or self.interruption.signal_number
        is_silent = other.is_silent(self._patience_now() if is_expected else math.inf)
        return is_silent or other.has_died or other.status.has_left or self._service.has_died

    def is_service_silent(self) -> bool:
        return self._service.is_silent(self._patience_now())

    def have_all_saved(self) -> bool:
        """Whether every other process has saved its runs, or has died and never will. Only process 0 can tell."""
        return all(other.status.has_saved or other.has_died for other in self.others.values())

    def leave(self) -> None:
        """Post that this process has left, and stop the thread."""
        self.hurry()
        self.own.has_left, latest = True, time.monotonic() + _POSTING_SECONDS * self._slowness
        while not self._service.status.has_left and self._thread.is_alive() and time.monotonic() < latest:
            time.sleep(POLL_SECONDS)
        # Under `--distributed` the service ends with process 0, so that stays until the others have read all they need.
        while self.index == 0 and self._tokens and (self.own.outcome_for_all or time.monotonic() < latest):
            if self.gone() == self.others.keys():
                break
            time.sleep(POLL_SECONDS)
        self._is_closed = True
        self._thread.join(_PAUSE_SECONDS)

    def _patience_now(self) -> float:
        patience = 0 if self.interruption.signal_number else self._patience
        return max(patience, _LEAST_PATIENCE) * self._slowness

    def _keep_posting(self) -> None:
        while not self._is_closed:
            self.own.beat += 1
            own = replace(self.own, signal_number=self.interruption.signal_number)
            try:
                self.whole = self._speak_for_all(own) if self.index == 0 else self._post_and_listen(own)
            except StoreGone:
                self._service.has_died = True
                return
            self._service.status, self._service.heard_at = own, time.monotonic()
            self.interruption.note(self.whole.signal_number)
            # It sleeps in short steps rather than wait for an event, whose lock a signal's handler could not take.
            for _ in range(round(self._slowness * _PAUSE_SECONDS / POLL_SECONDS)):
                time.sleep(POLL_SECONDS * (self._slowness if self._is_waiting else 1))
                if self._is_waiting:
                    break

    def _post_and_listen(self, own: Status) -> Status:
        self._store.put(f"statuses/{self.index}", json.dumps(vars(own)).encode())
        self._hear(self._store.listed("whole"))
        return self.others[0].status

    def _speak_for_all(self, own: Status) -> Status:
        """In process 0, read all statuses, and post the one that stands for the whole search."""
        # A process that is noted as gone has posted all that it ever will, so this is read first.
        gone = self._store.listed(GONE) if self._tokens else {}
        self._hear(self._store.listed("statuses"))
        for process, other in self.others.items() if gone else ():
            other.has_died = self._tokens[process] in gone
        statuses = [own, *(other.status for other in self.others.values())]
        reached = (int(status.reached, 16) for status in statuses if status.facts == own.facts)
        whole = replace(
            own,
            facts=None,
            own_outcome=None,
            refusal_for_all=self.whole.refusal_for_all or own.refusal_for_all or refusal_among(statuses),
            signal_number=max(status.signal_number for status in statuses),
            is_past_deadline=any(status.is_past_deadline for status in statuses),
            has_lost_one=any(status.has_lost_one for status in statuses),
            reached=f"{functools.reduce(operator.or_, reached):x}",
        )
        self._store.put("whole/0", json.dumps(vars(whole)).encode())
        return whole

    def _hear(self, posts: dict[str, bytes]) -> None:
        for process, post in posts.items():
            other, status = self.others[int(process)], Status(**json.loads(post))
            if status.beat != other.status.beat:
                other.status, other.heard_at = status, time.monotonic()


def refusal_among(statuses: list[Status]) -> str | None:
    """Say why the processes with these statuses cannot search together, if any reason is known by now."""
    first = statuses[0]
    for process, status in enumerate(statuses):
        if first.facts and status.facts and (message := difference(first.facts, status.facts, process)):
            return message
    refusals = (f"in process {process}: {status.refusal}" for process, status in enumerate(statuses) if status.refusal)
    return next(refusals, None)
