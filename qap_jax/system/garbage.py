"""Keeping Python's collector of cycles out of the making of many small objects."""

import gc
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def collector_paused() -> Iterator[None]:
    """None of a batch's objects is garbage, but making 50,000 sets off several passes over all of JAX's.

    Those would take longer than the making itself. Whatever is not in a cycle is still freed at once.
    """
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()
