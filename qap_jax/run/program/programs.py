"""Compiling ahead of time, so that compilation is timed apart, and keeping programs for this process."""

import threading
from collections import OrderedDict
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, TypeVar

import jax

from qap_jax.kernels import CPU_COMPILER_OPTIONS
from qap_jax.system.forks import refuse_if_forked

T = TypeVar("T")

# Each program holds memory mappings, of which a process gets a limited number.
_MOST_PROGRAMS = 64
_programs: OrderedDict[Any, Any] = OrderedDict()
_building: dict[Any, threading.Lock] = {}
_lock = threading.Lock()


@contextmanager
def settings() -> Iterator[None]:
    """JAX's settings for the driver's own work. They hold for one thread, and the caller's return afterwards."""
    refuse_if_forked()
    with jax.enable_x64(True), jax.numpy_dtype_promotion("standard"), jax.transfer_guard("allow"):
        yield


@contextmanager
def guarded() -> Iterator[None]:
    """`settings` for a block, in which an array crosses between host and device only if it is sent on purpose."""
    with jax.enable_x64(True), jax.numpy_dtype_promotion("standard"), jax.transfer_guard("disallow"):
        yield


def compiled(lowered: jax.stages.Lowered, device: Any) -> jax.stages.Compiled:
    with settings():
        return lowered.compile(dict(CPU_COMPILER_OPTIONS) if device.platform == "cpu" else None)


def is_cached(key: Any) -> bool:
    return key in _programs


def cached(key: Any, build: Callable[[], T]) -> T:
    """Of several threads that want one program, as a worker's do, one builds it and the others wait."""
    with _lock:
        building = _building.setdefault(key, threading.Lock())
    with building:
        if (program := _programs.get(key)) is None:
            program = build()
        with _lock:
            _programs[key] = program
            _programs.move_to_end(key)
            while len(_programs) > _MOST_PROGRAMS:
                _building.pop(_programs.popitem(last=False)[0], None)
    return program
