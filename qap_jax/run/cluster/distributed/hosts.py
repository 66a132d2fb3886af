"""One call of several processes: who searches which runs, when all must stop, and who saves what."""

import itertools
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

import jax

from qap_jax.errors import InputError, ProcessLost
from qap_jax.run.batches.batch import Batch
from qap_jax.run.cluster.distributed.agreement import facts_of
from qap_jax.run.cluster.distributed.gathering import Gathering, Outcome
from qap_jax.run.cluster.distributed.goals import SharedGoals
from qap_jax.run.cluster.distributed.statuses import POLL_SECONDS, Statuses
from qap_jax.run.cluster.distributed.store import Store, StoreGone, through_the_users_client
from qap_jax.run.engine.one_process import Ending, OneProcess
from qap_jax.run.request import Request
from qap_jax.run.storage.archives import packed_snapshots, unpacked_snapshots
from qap_jax.run.storage.checkpoint import Checkpoint
from qap_jax.run.storage.snapshot import Detail, Snapshot, merge, snapshot_of
from qap_jax.system.interrupts import Interruption

#: A process that is silent for so long is lost, unless the user sets another time.
PATIENCE_SECONDS = 15.0
# Once a timed search has ended, this share of its limit is enough, if that is less.
_PATIENCE_SHARE = 0.25

_of_the_command: "Hosts | None" = None
#: Under the user's own `jax.distributed`: the number of each call, and the loss that has ended an earlier one.
_call_numbers = itertools.count()
_earlier_loss: ProcessLost | None = None


class Hosts(OneProcess):
    def __init__(self, store: Store, statuses: Statuses, *, outlives_a_loss: bool) -> None:
        """Unless it `outlives_a_loss`, the search stops at one, since JAX will soon abort the survivors."""
        self.index, self.count = statuses.index, statuses.count
        self._store, self._statuses, self._outlives_a_loss = store, statuses, outlives_a_loss
        #: The processes whose runs did not arrive, and the error if one of those was lost and not merely interrupted.
        self.missing: list[int] = []
        self.loss: ProcessLost | None = None
        self._batches: list[Batch] = []
        self._request, self._goals, self._next_look = Request(), SharedGoals([]), 0.0

    def begin(self, batches: list[Batch], request: Request, interruption: Interruption) -> None:
        self._batches, self._request, self._goals = batches, request, SharedGoals(batches)
        self._statuses.interruption, own = interruption, self._statuses.own
        own.facts = facts_of(batches, request)
        own.has_saved = not any(batch.has_work(self.own_lanes(batch)).any() for batch in batches)

    def must_stop(self) -> bool:
        statuses, own = self._statuses, self._statuses.own
        statuses.raise_if_refused()
        if time.monotonic() >= self._next_look:
            self._next_look = time.monotonic() + POLL_SECONDS
            own.reached = self._goals.exchange(statuses.whole.reached)
            own.has_lost_one |= not self._outlives_a_loss and bool(statuses.gone())
        return statuses.whole.is_past_deadline or statuses.whole.has_lost_one or own.has_lost_one

    def save(self, checkpoint: Checkpoint, search_seconds: float, fetch_states: Callable[[], None]) -> None:
        """Each saves its own runs as a part. Process 0 writes the file itself instead, once that can have them all."""
        with checkpoint.saving():
            fetch_states()
            if self.index == 0 and self._statuses.have_all_saved():
                checkpoint.write(max(checkpoint.merge_parts(self.own_lanes), search_seconds))
            else:
                checkpoint.write_part(self._snapshots(Detail.ALL), search_seconds, replaces_last=True)
        self._statuses.own.has_saved = True

    def finish(self, own: Ending, checkpoint: Checkpoint | None, has_searched: bool) -> Ending:
        statuses = self._statuses
        statuses.own.reached = self._goals.exchange(statuses.whole.reached)
        if checkpoint and has_searched:
            with checkpoint.saving():
                checkpoint.write_part(self._snapshots(Detail.ALL), own.seconds, replaces_last=True)
        statuses.own.has_saved = True
        if self._request.time_limit is not None:
            statuses.shorten_patience(_PATIENCE_SHARE * self._request.time_limit)

        at_deadline = own.at_deadline or statuses.whole.is_past_deadline
        own_outcome = Outcome(own.seconds, own.signal_number, at_deadline, has_searched, [self.index], [])
        gathering = Gathering(self._store, statuses, self.index, self._request)
        outcome, others_runs = gathering.gather(own_outcome, packed_snapshots({}, self._snapshots(Detail.RESULT)))
        self._note_missing(outcome, set(others_runs))

        self._goals.forget_others()
        # These runs could not be resumed from, so they are merged only after the checkpoint has been written.
        if checkpoint and (outcome.has_searched or self.missing):
            self._save_for_all(checkpoint, outcome)
        for content in others_runs.values():
            for batch, snapshot in itertools.product(self._batches, unpacked_snapshots(content)[1]):
                merge(batch, snapshot)
        for batch in self._batches:
            batch.history.drop_repeats()
        return Ending(outcome.seconds, outcome.signal_number, outcome.at_deadline, self.loss)

    def _snapshots(self, detail: Detail) -> list[Snapshot]:
        return [snapshot_of(batch, self.own_lanes(batch), detail) for batch in self._batches]

    def _note_missing(self, outcome: Outcome, fetched: set[int]) -> None:
        """A process that was given up, and has woken since, counts itself as missing."""
        at_hand = fetched | ({self.index} & set(outcome.present))
        self.missing = [process for process in range(self.count) if process not in at_hand]
        if lost := [process for process in self.missing if process not in outcome.interrupted]:
            self.loss = ProcessLost(
                f"process {lost[0]} has gone" if self._outlives_a_loss else "another process has gone"
            )

    def _save_for_all(self, checkpoint: Checkpoint, outcome: Outcome) -> None:
        """A lost process's runs come from its last save. Process 0 may only have stalled, so it alone removes parts."""
        if self.index == 0 or self.missing:
            with checkpoint.saving():
                saved_seconds = checkpoint.merge_parts() if self.index == 0 else checkpoint.resume()[0]
                seconds = max(saved_seconds, outcome.seconds)
                if outcome.has_searched and self.index == (1 if 0 in self.missing else 0):
                    checkpoint.write(seconds, is_last=True, removes_parts=self.index == 0)


@contextmanager
def joined_by_the_command(store: Store, statuses: Statuses) -> Iterator[Hosts]:
    """Under `--distributed`, the command's one call finds its hosts here."""
    global _of_the_command
    _of_the_command = Hosts(store, statuses, outlives_a_loss=True)
    try:
        yield _of_the_command
    finally:
        _of_the_command = None


def count() -> int:
    return _of_the_command.count if _of_the_command else jax.process_count()


@contextmanager
def for_a_call() -> Iterator[OneProcess]:
    """The command's hosts, those of the user's `jax.distributed`, or this process alone."""
    global _earlier_loss
    if _of_the_command is not None or jax.process_count() == 1:
        yield _of_the_command or OneProcess()
        return
    if not jax.distributed.is_initialized():
        raise InputError("JAX runs in several processes, so call jax.distributed.initialize() in each before solving")
    if _earlier_loss is not None:
        raise _earlier_loss
    number = next(_call_numbers)
    store = Store(through_the_users_client, f"qap-jax/call-{number}")
    with Statuses(store, jax.process_index(), jax.process_count(), PATIENCE_SECONDS) as statuses:
        hosts = Hosts(store, statuses, outlives_a_loss=False)
        try:
            yield hosts
        finally:
            _earlier_loss = hosts.loss
    if hosts.index == 0 and not hosts.missing:
        with suppress(StoreGone):  # All have been heard from in this call, so they are done with the one before.
            Store(through_the_users_client, f"qap-jax/call-{number - 1}").clear()
