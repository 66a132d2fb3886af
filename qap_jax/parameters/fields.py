"""Declaring a parameter, and the values that it may take."""

import dataclasses
import math
import numbers
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from qap_jax.errors import InputError
from qap_jax.parameters import schedules


class DefaultWidth(int):
    """A number of searches side by side that the user did not choose, so that a GPU may use more."""


@dataclasses.dataclass(frozen=True)
class Range:
    low: float
    high: float
    whole: bool = False
    below_high: bool = False
    schedule: bool = False
    optional: bool = False
    #: Whether the value is an array, of which each entry is checked.
    array: bool = False

    def check(self, name: str, value: Any) -> Any:
        if isinstance(value, jax.core.Tracer) or (value is None and self.optional):
            return value
        if self.schedule and callable(value):
            for iteration, number in zip(schedules.PROBES, schedules.probe(name, value), strict=True):
                self._number(f"{name}'s schedule at iteration {iteration}", number)
            schedules.register(value)
            return value
        if self.array:
            for number in np.ravel(value).tolist():
                self._number(f"each entry of {name}", number)
            return np.asarray(value, np.int32 if self.whole else np.float32)
        return self._number(name, value.item() if getattr(value, "ndim", None) == 0 else value)

    def holds(self, value: Any) -> jax.Array:
        """For a traced value, which `check` must let pass."""
        is_inside = (value >= self.low) & ((value < self.high) if self.below_high else (value <= self.high))
        return jnp.all(is_inside & (value == jnp.floor(value)) if self.whole else is_inside)

    def _number(self, name: str, value: Any) -> int | float:
        is_number = isinstance(value, numbers.Real) and not isinstance(value, bool)
        valid = is_number and self.low <= value <= self.high
        if not valid or (self.whole and value != math.floor(value)) or (self.below_high and value == self.high):
            kind = "a whole number" if self.whole else "a number"
            top = f"below {self.high:g}" if self.below_high else f"{self.high:g}"
            raise InputError(f"{name} must be {kind} from {self.low:g} to {top}, not {value!r}")
        if isinstance(value, DefaultWidth):
            return value
        return int(value) if self.whole else float(value)


def traced(default: Any, low: float = -math.inf, high: float = 1e6, **options: bool) -> Any:
    """Declare a number or an array that is traced, so that changing it does not compile again.

    It must lie from `low` to `high`. The options are `whole`, `below_high`, `optional` (None is allowed) and
    `schedule` (so is a function of the iteration). A string or a bool cannot be traced, and is taken as `static`.
    """
    if isinstance(default, str | bool):
        return static(default)
    return with_default(default, {"range": Range(low, high, array=np.ndim(default) > 0, **options)})


def static(default: Any, low: int | None = None, high: int = 65536) -> Any:
    """Declare a value that Python code may branch on or shape arrays by, so that each compiles its own program.

    With `low` it is a size: a whole number from `low` to `high`. Without, it is anything hashable.
    """
    if low is None or isinstance(default, str | bool):
        return with_default(default, {"static": True})
    return with_default(default, {"static": True, "range": Range(low, high, whole=True)})


def with_default(default: Any, metadata: dict[str, Any]) -> Any:
    """A dataclass refuses an array or a list as a default. Parameters are never changed, so sharing one is safe."""
    if type(default).__hash__ is None:
        return dataclasses.field(default_factory=lambda: default, metadata=metadata)
    return dataclasses.field(default=default, metadata=metadata)


def real(value: Any, iteration: Any = None) -> jax.Array:
    """A traced parameter as float32. A schedule is read at `iteration`."""
    return jnp.asarray(value(iteration.astype(jnp.int32)) if callable(value) else value, jnp.float32)
