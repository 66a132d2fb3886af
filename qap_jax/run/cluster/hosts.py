"""Several processes on one search. Each searches its own lanes; they meet only to exchange bytes.

The command line joins them itself. In a user's program, `jax.distributed` has. Once one of them is lost, each of the
others goes on alone to the end of the call, as if it had been interrupted.
"""

import io
import json
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, TypeVar

import jax
import numpy as np

from qap_jax.errors import InputError, ProcessLost
from qap_jax.interrupts import Interruption
from qap_jax.link.star import Star
from qap_jax.run.planning.batch import Batch
from qap_jax.run.planning.history import UNKNOWN_RUN, Points

T = TypeVar("T")

_star: Star | None = None
_loss: ProcessLost | None = None


@contextmanager
def joined_by(star: Star) -> Iterator[None]:
    global _star, _loss
    _star = star
    try:
        yield
    finally:
        _star = _loss = None


def count() -> int:
    return _star.count if _star else jax.process_count()


def index() -> int:
    return _star.index if _star else jax.process_index()


def is_first() -> bool:
    """Whether this process writes the output."""
    return index() == 0


def loss() -> ProcessLost | None:
    return _loss


def raise_if_lost() -> None:
    if _loss is not None:
        raise _loss


def my_lanes(batch: Batch) -> np.ndarray:
    return np.arange(index(), batch.size, count())


def exchange(message: Any) -> list[Any]:
    """Every process's `message`, which is any JSON value; after a loss, this one's alone. All must call this."""
    messages = _exchange_bytes(json.dumps(message).encode()) if count() > 1 else None
    return [message] if messages is None else list(map(json.loads, messages))


def must_stop(interruption: Interruption, signal_numbers: Any = None) -> bool:
    """Whether any process has had a signal, or is lost. Unless `signal_numbers` has all of theirs, they exchange."""
    numbers = exchange(interruption.signal_number) if signal_numbers is None else signal_numbers
    for number in numbers:
        interruption.note(number)
    # A signal that came after the exchange must wait for the next, or this process would stop alone.
    return any(numbers) or _loss is not None


def together(action: Callable[[], T]) -> T:
    """Do `action` everywhere. If it refuses its input on any host then all raise, so that none waits for ever."""
    if count() == 1:
        return action()
    refusal = None
    try:
        result = action()
    except InputError as error:
        refusal = str(error)
    refusals = exchange(refusal)
    for process, message in enumerate(refusals):
        if message is not None:
            raise InputError(message if len(set(refusals)) == 1 else f"in process {process}: {message}")
    return result


def share(batch: Batch) -> None:
    """Give every process the lanes and histories of all. After a loss, the others' lanes stay as they last were."""
    processes, me = count(), index()
    if processes == 1:
        return
    # Points whose run is not known came from a checkpoint that every process has read.
    points = batch.history.points
    known = points.run != UNKNOWN_RUN
    mine = known & ((points.job * batch.runs + points.run) % processes == me)
    begun_by_host = exchange([stage.has_begun for stage in batch.stages.values()])
    stages = [stage for stage, *begun in zip(batch.stages.values(), *begun_by_host, strict=True) if any(begun)]
    by_lane = [array for stage in stages for array in (stage.fresh, stage.work, *jax.tree.leaves(stage.state))]
    packed = io.BytesIO()
    np.savez(packed, *(array[me::processes] for array in by_lane), **points.where(mine)._asdict())
    parts = _exchange_bytes(packed.getvalue())
    if parts is None:
        return
    batch.history.keep(~known)
    for process, data in enumerate(parts):
        with np.load(io.BytesIO(data)) as theirs:
            for place, array in enumerate(by_lane):
                array[process::processes] = theirs[f"arr_{place}"]
            batch.history.add(Points(*(theirs[column] for column in Points._fields)))
    batch.take_stock()
    for answers in exchange(batch.listed_answers()):
        batch.note_listed_answers(answers)


def _exchange_bytes(data: bytes) -> list[bytes] | None:
    global _loss
    if _loss is None:
        try:
            return _star.exchange(data) if _star else _through_jax(data)
        except ProcessLost as lost:
            _loss = lost
    return None


def _through_jax(data: bytes) -> list[bytes]:
    from jax.experimental.multihost_utils import process_allgather

    try:
        lengths = process_allgather(np.array([len(data)], np.int64), tiled=True)
        # Few sizes, since each compiles its own program.
        size = 1 << max(int(lengths.max()), 256).bit_length()
        padded = process_allgather(np.frombuffer(data.ljust(size), np.uint8)[None], tiled=True)
    except (jax.errors.JaxRuntimeError, ValueError) as error:
        raise ProcessLost(None) from error
    return [row[:length].tobytes() for row, length in zip(padded, lengths, strict=True)]
