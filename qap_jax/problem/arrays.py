"""Turns lists, arrays and data frames into dense int64 or float64 matrices, without changing a value."""

import numbers
from collections.abc import Callable, Sized
from decimal import Decimal
from typing import Any, NamedTuple

import numpy as np

from qap_jax.errors import InputError
from qap_jax.problem.limits import DENSE, INT64_MAX, Limit, largest_magnitude
from qap_jax.problem.names import Names, as_names, describe, numbered, quote

#: What a message calls the value at an index of a flattened array, such as "flow[1, 0]".
Namer = Callable[[int], str]


class Matrix(NamedTuple):
    """Numbers with the names of their rows and columns, where those are known."""

    values: Any  # An array, or another of the forms in `qap_jax.problem.matrices.forms`.
    rows: Names | None = None
    columns: Names | None = None

    def cell(self, row: int, column: int) -> str:
        return f"[{describe(row, self.rows)}, {describe(column, self.columns)}]"

    def namer(self, what: str) -> Namer:
        return lambda index: what + self.cell(*divmod(index, self.values.shape[1]))


def as_matrix(data: Any, what: str, limit: Limit = DENSE, *, infinities: bool = False) -> Matrix:
    """A checked, dense copy of `data`: two-dimensional, not empty, int64 or float64, and finite unless `infinities`."""
    rows = columns = None
    if isinstance(data, Matrix):
        data, rows, columns = data
    # The size is checked first, so that a huge sparse matrix is never made dense.
    limit.check((len(data),) if isinstance(data, list | tuple) else getattr(data, "shape", ()), what)
    if hasattr(data, "columns") and hasattr(data, "to_numpy"):
        rows = _frame_labels(getattr(data, "index", None), f"{what}'s rows")
        columns = _frame_labels(data.columns, f"{what}'s columns")
        data = data.to_numpy()
    elif hasattr(data, "toarray"):
        data = data.toarray()
    elif hasattr(data, "filled") and np.ma.is_masked(data):
        raise InputError(f"{what} has masked entries; fill them first")

    matrix = Matrix(_two_dimensional(data, what, limit), rows, columns)
    if isinstance(data, list | tuple) and matrix.values.dtype.kind == "f" and np.abs(matrix.values).max() >= 2.0**53:
        matrix = Matrix(np.array(data, dtype=object))  # NumPy may have rounded a large Python integer.
    return Matrix(widened(matrix.values, matrix.namer(what), what, infinities=infinities), rows, columns)


def exact_floats(integers: np.ndarray, cell: Namer) -> np.ndarray:
    """The values as float64. Those that this would round are refused."""
    floats = integers.astype(np.float64)
    if largest_magnitude(integers) > 2**53:
        below_overflow = np.minimum(floats, np.nextafter(2.0**63, 0))
        rounded = below_overflow.astype(np.int64) != integers
        refuse(integers, rounded, cell, "which would be rounded, because the problem also holds floats")
    return floats


def _frame_labels(labels: Any, what: str) -> Names | None:
    if labels is None:
        return None
    names = as_names(labels, len(labels), what)
    return None if names == numbered(len(names)) else names


def _two_dimensional(data: Any, what: str, limit: Limit) -> np.ndarray:
    try:
        values = np.asarray(data)
    except (ValueError, TypeError) as error:
        if type(error).__name__.startswith("Tracer"):  # Asking JAX itself would import it.
            raise InputError(
                f"{what} is traced, but a Problem holds numbers; inside jit, vmap or grad, call search"
            ) from None
        lengths = [len(row) if isinstance(row, Sized) else 1 for row in data] if isinstance(data, list | tuple) else []
        for row, length in enumerate(lengths):
            if length != lengths[0]:
                raise InputError(f"{what} is ragged: row {row} has {length} entries, row 0 has {lengths[0]}") from None
        raise InputError(f"{what} is not a matrix of numbers: {str(error).splitlines()[0]}") from None
    if values.size == 0:
        raise InputError(f"{what} is empty")
    if values.ndim != 2:
        found = f"has shape {values.shape}" if values.ndim else f"is of type {type(data).__name__}"
        raise InputError(f"{what} must be a matrix with rows and columns, but {found}")
    limit.check(values.shape, what)
    return np.array(data, dtype=object) if values.dtype.kind in "US" else values


def widened(values: np.ndarray, cell: Namer, what: str, *, infinities: bool = False) -> np.ndarray:
    """A copy as int64, or as float64 with no NaN."""
    if values.dtype.kind == "O":
        values = _from_objects(values, cell)
    if values.dtype.kind == "u" and values.dtype.itemsize == 8:
        refuse(values, values > INT64_MAX, cell, "too large for 64-bit integers")
        return values.astype(np.int64, order="C")
    # Asking what casts safely, rather than for the dtype's kind, also covers bfloat16, int4 and the like.
    if np.can_cast(values.dtype, np.int64):
        return values.astype(np.int64, order="C")
    if values.dtype.kind != "f" and not np.can_cast(values.dtype, np.float64):
        raise InputError(f"{what} must hold real numbers, not {values.dtype}")
    with np.errstate(over="ignore", invalid="ignore"):
        floats = values.astype(np.float64, order="C")
    refuse(values, np.isnan(floats) if infinities else ~np.isfinite(floats), cell, "not a finite number")
    if values.dtype.itemsize > 8:
        refuse(values, floats != values, cell, "which float64 would round; convert it yourself if that is acceptable")
    return floats


def _from_objects(values: np.ndarray, cell: Namer) -> np.ndarray:
    whole = np.zeros(values.shape, dtype=bool)
    floats = np.zeros(values.shape)
    for index, value in enumerate(values.flat):
        if isinstance(value, numbers.Integral | np.bool_):
            if not -INT64_MAX - 1 <= int(value) <= INT64_MAX:
                raise InputError(f"{cell(index)} is too large for 64-bit integers")
            whole.flat[index] = True
        elif isinstance(value, numbers.Real | Decimal):
            try:
                floats.flat[index] = float(value)
            except (OverflowError, ValueError):
                floats.flat[index] = np.nan
        else:
            raise InputError(f"{cell(index)} is {quote(value)}, not a real number")
    integers = np.where(whole, values, 0).astype(np.int64)
    return integers if whole.all() else floats + exact_floats(integers, cell)


def refuse(values: np.ndarray, faulty: np.ndarray, cell: Namer, cause: str) -> None:
    """Raise an error that names the first faulty value, if there is one."""
    if faulty.any():
        index = int(faulty.argmax())
        raise InputError(f"{cell(index)} is {values.flat[index]}, {cause}")
