"""Sending a user's own code to a worker, and an error back."""

import pickle
import traceback
from functools import cached_property, lru_cache
from typing import Any, Generic, TypeVar

import cloudpickle

from qap_jax.errors import InputError

T = TypeVar("T")

_MOST_VALUES_KEPT = 64


class Sent(Generic[T]):
    """A value that may hold lambdas, or classes of a notebook, which an executor's own pickling would refuse.

    A thread gets the value itself. A process that is sent the same methods again and again makes them only once if they
    are `kept`, since a new copy of a function would be compiled anew.
    """

    def __init__(self, value: T, *, is_kept: bool) -> None:
        self.value, self._is_kept = value, is_kept

    @cached_property
    def _content(self) -> bytes:
        try:
            return cloudpickle.dumps(self.value)
        except Exception as error:  # An object's own `__reduce__` may fail in any way.
            raise InputError(f"the method cannot be sent to the executor's workers: {error}") from error

    def __reduce__(self) -> tuple[Any, ...]:
        return _Received, (self._content, self._is_kept)


class _Received:
    """It is unpacked on first use, so that a failure is its task's error and does not end the worker."""

    def __init__(self, content: bytes, is_kept: bool) -> None:
        self._content, self._is_kept = content, is_kept

    @property
    def value(self) -> Any:
        try:
            return _kept_value(self._content) if self._is_kept else pickle.loads(self._content)
        except (ImportError, AttributeError) as error:
            raise InputError(f"a worker lacks the method's code ({error}); install it there too") from error


_kept_value = lru_cache(_MOST_VALUES_KEPT)(pickle.loads)


def sendable(error: Exception) -> Exception:
    """`error` with the worker's traceback as a note, or a plain error in its place if it cannot be pickled."""
    try:
        pickle.loads(pickle.dumps(error))
        sent = error
    except Exception:
        sent = RuntimeError(f"{type(error).__name__}: {error}")
    if not isinstance(error, InputError):
        sent.add_note("On the worker:\n" + "".join(traceback.format_tb(error.__traceback__)))
    return sent
