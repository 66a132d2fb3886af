"""One call of several processes: who searches which runs, when all must stop, and who saves what."""

import itertools
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

import jax

from qap_jax.errors import InputError, ProcessLost
from qap_jax.run.batches.batch import Batch
from qap_jax.run.cluster.distributed.agreement import facts_of
from qap_jax.run.cluster.distributed.gathering import gather
from qap_jax.run.cluster.distributed.goals import SharedGoals
from qap_jax.run.cluster.distributed.statuses import POLL_SECONDS, Outcome, Statuses
from qap_jax.run.cluster.distributed.store import Store, StoreGone, through_the_users_client
from qap_jax.run.engine.one_process import Ending, OneProcess
from qap_jax.run.request import Request
from qap_jax.run.storage.archives import packed_snapshots, unpacked_snapshots
from qap_jax.run.storage.checkpoint import Checkpoint
from qap_jax.run.storage.snapshot import Detail, Snapshot, merge, snapshot_of
from qap_jax.system.interrupts import Interruption

#: A process that is silent for so long is lost, unless the user sets another time.
PATIENCE_SECONDS = 15.0
# Once a timed search has ended, the patience is at most this share of its limit.
_PATIENCE_SHARE = 0.25

#: Under `--distributed`, the hosts that the command has joined.
_of_the_command: "Hosts | None" = None
#: Under the user's own `jax.distributed`, each call has a numbered folder in the store, and none follows a loss.
_call_numbers = itertools.count()
_earlier_loss: ProcessLost | None = None


class Hosts(OneProcess):
    """The processes of one call, as one of them sees them. `OneProcess` says what each method is for."""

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
        """Save this process's runs as a part. Once all have saved, process 0 writes the whole checkpoint instead."""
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
        # The runs are saved before any wait, since this process may be killed meanwhile.
        if checkpoint and has_searched:
            with checkpoint.saving():
                checkpoint.write_part(self._snapshots(Detail.ALL), own.seconds, replaces_last=True)
        statuses.own.has_saved = True
        if self._request.time_limit is not None:
            statuses.shorten_patience(_PATIENCE_SHARE * self._request.time_limit)

        at_deadline = own.at_deadline or statuses.whole.is_past_deadline
        own_outcome = Outcome(own.seconds, own.signal_number, at_deadline, has_searched, [self.index], [])
        own_runs = packed_snapshots({}, self._snapshots(Detail.RESULT))
        outcome, others_runs = gather(self._store, statuses, self._request, own_outcome, own_runs)
        self._note_missing(outcome, set(others_runs))

        self._goals.forget_others()
        # The runs that were fetched lack their whole states, so they are merged only after the checkpoint is written.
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
        """Note whose runs did not arrive. A process that was given up and has woken since counts itself among them."""
        at_hand = fetched | ({self.index} & set(outcome.present))
        self.missing = [process for process in range(self.count) if process not in at_hand]
        if lost := [process for process in self.missing if process not in outcome.interrupted]:
            who = f"process {lost[0]}" if self._outlives_a_loss else "another process"
            self.loss = ProcessLost(f"{who} has gone")

    def _save_for_all(self, checkpoint: Checkpoint, outcome: Outcome) -> None:
        """Take a lost process's runs from its last save, and write the checkpoint for all.

        Process 1 writes it if process 0 is missing. But that may only have stalled, so no other removes any parts.
        """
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
    """Return how many processes share each call."""
    return _of_the_command.count if _of_the_command else jax.process_count()


@contextmanager
def hosts_of_a_call() -> Iterator[OneProcess]:
    """Give the command's hosts, or those of the user's `jax.distributed`, or this process alone."""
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
    # If all were heard from in this call, they are done with the keys of the one before.
    if hosts.index == 0 and not hosts.missing:
        with suppress(StoreGone):
            Store(through_the_users_client, f"qap-jax/call-{number - 1}").clear()
