"""The JAX settings under which programs are compiled and called, and the programs that this process has kept."""

import threading
from collections import OrderedDict
from collections.abc import Callable, Hashable, Iterator
from contextlib import AbstractContextManager, contextmanager
from typing import TypeVar, cast

import jax

from qap_jax.kernels import CPU_COMPILER_OPTIONS
from qap_jax.system.forks import refuse_if_forked

T = TypeVar("T")

# Each program holds memory mappings, and a process gets a limited number of those.
_MOST_PROGRAMS = 64
#: The programs by their keys, with the one that was used last at the end.
_programs: OrderedDict[Hashable, object] = OrderedDict()
#: Each key has a lock that is held while its program is built, so that different programs are built side by side.
_build_locks: dict[Hashable, threading.Lock] = {}
#: This guards the two dictionaries. It is never held while a program is built.
_lock = threading.Lock()


@contextmanager
def settings(transfers: str = "allow") -> Iterator[None]:
    """Apply the driver's JAX settings to this thread, and restore the caller's afterwards."""
    refuse_if_forked()
    with jax.enable_x64(True), jax.numpy_dtype_promotion("standard"), jax.transfer_guard(transfers):
        yield


def guarded() -> AbstractContextManager[None]:
    """Apply the same settings for a block, but refuse any copy between host and device that was not asked for."""
    return settings(transfers="disallow")


def compiled(lowered: jax.stages.Lowered, device: jax.Device) -> jax.stages.Compiled:
    with settings():
        return lowered.compile(dict(CPU_COMPILER_OPTIONS) if device.platform == "cpu" else None)


def is_cached(key: Hashable) -> bool:
    return key in _programs


def cached(key: Hashable, build: Callable[[], T]) -> T:
    """Return the program of this key. If several threads want a new one, one builds it and the others wait."""
    with _lock:
        build_lock = _build_locks.setdefault(key, threading.Lock())
    with build_lock:
        if (program := _programs.get(key)) is None:
            program = build()
        with _lock:
            _programs[key] = program
            _programs.move_to_end(key)
            while len(_programs) > _MOST_PROGRAMS:
                oldest_key, _ = _programs.popitem(last=False)
                _build_locks.pop(oldest_key, None)
    return cast(T, program)
