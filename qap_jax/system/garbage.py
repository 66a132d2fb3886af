"""Pauses Python's garbage collector while many objects are made, as in an import or a large batch."""

import gc
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def collector_paused() -> Iterator[None]:
    """Do not look for reference cycles meanwhile. Whatever is not in a cycle is still freed at once.

    Making many objects sets off passes over all that exist, JAX's among them. These find no garbage, but take a sixth
    of an import's time, and more than half of the time to make a batch's objects.
    """
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()
