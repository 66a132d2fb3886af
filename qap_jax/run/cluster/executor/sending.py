"""Packs what travels between the caller and a worker: a task, the user's own code in it, and its answer or error."""

import os
import pickle
import platform
import threading
import traceback
import uuid
from collections.abc import Callable, Hashable
from functools import cached_property, lru_cache
from typing import Generic, NamedTuple, TypeVar

import cloudpickle

from qap_jax.errors import InputError

T = TypeVar("T")

_MOST_VALUES_KEPT = 64
_kept_value = lru_cache(_MOST_VALUES_KEPT)(pickle.loads)


class Sent(Generic[T]):
    """A value that may hold lambdas or a notebook's classes, which an executor's own pickling would refuse.

    A thread gets the value itself. A process unpacks a value that `is_kept` only once, however often it is sent,
    because a new copy of a function would be compiled anew.
    """

    def __init__(self, value: T, *, is_kept: bool) -> None:
        self.value, self._is_kept = value, is_kept

    def __getstate__(self) -> dict[str, object]:
        return {"_content": self._content, "_is_kept": self._is_kept}

    @cached_property
    def _content(self) -> bytes:
        try:
            return cloudpickle.dumps(self.value)
        except Exception as error:  # An object's own `__reduce__` may fail in any way.
            raise InputError(f"the method cannot be sent to the executor's workers: {error}") from error

    @cached_property
    def value(self) -> T:
        """A worker unpacks it on first use, so that a failure is the task's error and does not end the worker."""
        try:
            return _kept_value(self._content) if self._is_kept else pickle.loads(self._content)
        except (ImportError, AttributeError) as error:
            raise InputError(f"a worker lacks the method's code ({error}); install it there too") from error


class Attempt:
    """One sending of a task. It is a plain object, since Dask would search the entries of a tuple or a list."""

    def __init__(self, work: Callable[[], object]) -> None:
        self.work, self._token = work, uuid.uuid4().hex

    def __dask_tokenize__(self) -> str:
        """Dask would otherwise hash all the arrays, and mistake a second attempt for the one that it has already."""
        return self._token


class Answer(NamedTuple):
    #: The machine, process and thread that did the work.
    worker: Hashable
    value: object
    error: Exception | None


def qap_jax_task(attempt: Attempt) -> Answer:
    """Do the work on a worker. Its own error is returned, so that any error that is raised means a failed worker.

    Dask shows this function's name to the user.
    """
    worker = platform.node(), os.getpid(), threading.get_ident()
    try:
        return Answer(worker, attempt.work(), None)
    except Exception as error:
        return Answer(worker, None, _sendable(error))


def _sendable(error: Exception) -> Exception:
    """Return `error` with the worker's traceback as a note, or a plain error in its place if it cannot be pickled."""
    try:
        pickle.loads(pickle.dumps(error))
        sent = error
    except Exception:
        sent = RuntimeError(f"{type(error).__name__}: {error}")
    if not isinstance(error, InputError):
        sent.add_note("On the worker:\n" + "".join(traceback.format_tb(error.__traceback__)))
    return sent
