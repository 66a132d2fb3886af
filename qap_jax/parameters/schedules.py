"""Schedules: functions of the iteration, which are told apart by what they compute."""

import contextlib
import hashlib
from collections.abc import Callable, Hashable
from weakref import WeakKeyDictionary

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

from qap_jax.errors import InputError

Schedule = Callable[[jax.Array], ArrayLike]

#: Iterations at which a schedule is checked against its range, and compared with a checkpoint's.
PROBES = (*range(8), *(round(1.5**power) for power in range(6, 50)))

# For each registered schedule, a hash of its traced program.
_programs: WeakKeyDictionary[Schedule, str] = WeakKeyDictionary()


def probe(name: str, schedule: Schedule) -> list[float]:
    """Return the schedule's values at `PROBES`."""
    try:
        with jax.ensure_compile_time_eval():
            return np.asarray(jax.vmap(schedule)(jnp.asarray(PROBES, jnp.int32)), np.float32).tolist()
    except TypeError as error:
        raise InputError(f"{name} must be a number or an optax schedule, written with JAX operations") from error


def register(schedule: Schedule) -> None:
    """Note what `schedule` computes. optax makes a new function at each call, and equal ones should share a program."""
    # JAX keeps one trace of each function, which would miss a change in a variable that the schedule reads.
    lowered = jax.jit(lambda iteration: schedule(iteration)).lower(jax.ShapeDtypeStruct((), jnp.int32))
    with contextlib.suppress(TypeError):  # An object that cannot be weakly referred to goes by its own equality.
        _programs[schedule] = hashlib.sha256(lowered.as_text().encode()).hexdigest()


def identity(function: Callable) -> Hashable:
    """Return what a function computes if it is a registered schedule, or else the function itself."""
    with contextlib.suppress(TypeError):
        return _programs.get(function, function)
    return function
