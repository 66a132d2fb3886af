"""Declaring a parameter, and the values that it may take."""

import dataclasses
import math
import numbers
from typing import Any, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

from qap_jax.errors import InputError
from qap_jax.parameters import schedules


class DefaultWidth(int):
    """A number of searches side by side that the user did not choose, so that a GPU may use more."""


@dataclasses.dataclass(frozen=True)
class Range:
    """The values that a parameter may take. `traced` describes the fields."""

    low: float
    high: float
    whole: bool = False
    below_high: bool = False
    schedule: bool = False
    optional: bool = False
    #: Whether the value is an array, of which each entry is checked.
    array: bool = False

    def check(self, name: str, value: Any) -> object:
        """Return a user's value as the parameter holds it, or raise an `InputError` if it is out of range."""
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

    def holds(self, value: jax.Array) -> jax.Array:
        """Whether a traced value is in range. `check` cannot look at such a value, and lets it pass."""
        is_inside = (value >= self.low) & ((value < self.high) if self.below_high else (value <= self.high))
        return jnp.all(is_inside & (value == jnp.floor(value)) if self.whole else is_inside)

    def _number(self, name: str, value: object) -> int | float:
        if isinstance(value, numbers.Real) and not isinstance(value, bool):
            number = cast(float, value)
            is_inside = self.low <= number and (number < self.high if self.below_high else number <= self.high)
            if is_inside and (not self.whole or number == math.floor(number)):
                plain = int(number) if self.whole else float(number)
                return number if isinstance(number, DefaultWidth) else plain
        kind = "a whole number" if self.whole else "a number"
        top = f"below {self.high:g}" if self.below_high else f"{self.high:g}"
        raise InputError(f"{name} must be {kind} from {self.low:g} to {top}, not {value!r}")


def traced(default: Any, low: float = -math.inf, high: float = 1e6, **options: bool) -> Any:
    """Declare a number or an array that is traced, so that changing it does not compile again.

    Args:
        default: The default value. A string or a bool cannot be traced, and is taken as `static`.
        low: The least value that is allowed.
        high: The greatest value that is allowed.
        **options: `whole` allows only whole numbers, and `below_high` leaves out `high` itself. `optional` also allows
            None, and `schedule` also allows a function of the iteration.

    Returns:
        The field, to be assigned in the body of a method's or a local search's class.
    """
    if isinstance(default, str | bool):
        return static(default)
    return with_default(default, {"range": Range(low, high, array=np.ndim(default) > 0, **options)})


def static(default: object, low: int | None = None, high: int = 65536) -> Any:
    """Declare a value that Python code may branch on or shape arrays by. Each value compiles its own program.

    Args:
        default: The default value.
        low: If it is given, the value must be a whole number from `low` to `high`. If not, it may be anything hashable.
        high: The greatest value that is allowed.

    Returns:
        The field, to be assigned in the body of a method's or a local search's class.
    """
    if low is None or isinstance(default, str | bool):
        return with_default(default, {"static": True})
    return with_default(default, {"static": True, "range": Range(low, high, whole=True)})


def with_default(default: object, metadata: dict[str, object]) -> object:
    """Return a dataclass's field with this default, even if that is an array or a list."""
    # A dataclass refuses a default that could be changed. Parameters never are, so all objects can share it.
    if type(default).__hash__ is None:
        return dataclasses.field(default_factory=lambda: default, metadata=metadata)
    return dataclasses.field(default=default, metadata=metadata)


def real(value: ArrayLike | schedules.Schedule, iteration: jax.Array | None = None) -> jax.Array:
    """Read a traced parameter.

    Args:
        value: The parameter: a number, an array or a schedule.
        iteration: The iteration at which to read a schedule. A number needs none.

    Returns:
        The value as float32.
    """
    if callable(value):
        if iteration is None:
            raise InputError("a schedule is read at an iteration, as in real(self.rho, state.iteration)")
        value = value(iteration.astype(jnp.int32))
    return jnp.asarray(value, jnp.float32)
