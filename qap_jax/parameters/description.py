"""Parameters as plain JSON values, by which a checkpoint knows its method."""

import functools
import hashlib
import math
from collections.abc import Callable, Mapping

import jax
import numpy as np

from qap_jax.parameters.base import Parameters
from qap_jax.parameters.schedules import probe
from qap_jax.xla.keys import raw_keys


def describe(parameters: Parameters) -> dict[str, object]:
    """Return the class's name under "method", and each of its `settings` under its own name."""
    description: dict[str, object] = {"method": type(parameters).__name__}
    for name, value in parameters.settings().items():
        # A nested search's class is enough, because its own parameters are among the settings.
        plain = type(value).__name__ if isinstance(value, Parameters) else _plain(value)
        description["self.method" if name == "method" else name] = plain
    return description


def _plain(value: object) -> object:
    if isinstance(value, Parameters):
        return describe(value)
    if isinstance(value, Mapping):
        return {str(name): _plain(entry) for name, entry in value.items()}
    if isinstance(value, np.ndarray | np.generic | jax.Array):
        return _plain(np.asarray(raw_keys(value)).tolist())
    if isinstance(value, tuple | list):
        return [_plain(entry) for entry in value]
    if isinstance(value, frozenset):
        return sorted(map(repr, value))
    if callable(value):
        return _function(value)
    if isinstance(value, float) and math.isnan(value):
        return "nan"  # As a number, it would differ from its own saved copy.
    return value if value is None or isinstance(value, str | int | float) else repr(value)


def _function(function: Callable) -> str:
    """Describe a schedule by its values, and any other function by its name and the numbers that it holds."""
    try:
        return f"schedule {_digest(probe('', function))}"
    except Exception:  # A user's function of other arguments may fail in any way.
        if isinstance(function, functools.partial):
            return f"{_function(function.func)} {_digest(_plain([function.args, function.keywords]))}"
        enclosed = [cell.cell_contents for cell in getattr(function, "__closure__", None) or ()]
        constants = list(getattr(getattr(function, "__code__", None), "co_consts", ()))
        values = [_plain(value) for value in enclosed + constants if isinstance(value, int | float | np.ndarray)]
        return f"function {getattr(function, '__qualname__', type(function).__name__)} {_digest(values)}"


def _digest(values: object) -> str:
    return hashlib.sha256(repr(values).encode()).hexdigest()[:12]
