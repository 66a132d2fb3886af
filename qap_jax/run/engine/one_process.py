"""What a schedule asks about the other processes of its search, and the answers when there are none."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from qap_jax.errors import ProcessLost
from qap_jax.run.batches.batch import Batch
from qap_jax.run.request import Request
from qap_jax.run.storage.checkpoint import Checkpoint
from qap_jax.system.interrupts import Interruption


class Ending(NamedTuple):
    """How a search ended, for the runs that met no limit of their own."""

    seconds: float
    #: The signal that ended it, or 0.
    signal_number: int
    #: Whether the deadline came before the time limit.
    at_deadline: bool
    #: The loss of another process or of the executor, if there was one.
    loss: ProcessLost | None = None

    @property
    def was_interrupted(self) -> bool:
        return bool(self.signal_number) or self.loss is not None


class OneProcess:
    """The hosts of a search that has only this process. Its subclass in `cluster/distributed/` is for several."""

    #: This process's number, and how many there are.
    index, count = 0, 1

    def own_lanes(self, batch: Batch) -> np.ndarray:
        """Return the lanes that this process searches. They are dealt out to the processes in turn."""
        return np.arange(self.index, batch.size, self.count)

    def begin(self, batches: list[Batch], request: Request, interruption: Interruption) -> None:
        """Tell the other processes that the search is about to begin."""

    def must_stop(self) -> bool:
        """Whether something that happened in another process ends the search. It never waits."""
        return False

    def save(self, checkpoint: Checkpoint, search_seconds: float, fetch_states: Callable[[], None]) -> None:
        """Save a search that goes on. `fetch_states` brings this process's states from the devices."""
        with checkpoint.saving():
            fetch_states()
            checkpoint.write(search_seconds)

    def finish(self, own: Ending, checkpoint: Checkpoint | None, has_searched: bool) -> Ending:
        """Save the search, and complete its batches with the other processes' runs. Return how the whole ended."""
        if checkpoint and has_searched:
            with checkpoint.saving():
                checkpoint.write(own.seconds, is_last=True)
        return own
