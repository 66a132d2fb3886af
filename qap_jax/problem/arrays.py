"""Turns lists, arrays and data frames into dense int64 or float64 matrices, without changing a value.

Here and in the other checks, `what` is the name of the input in a message, such as "flow".
"""

import numbers
from collections.abc import Callable, Collection, Sized
from decimal import Decimal
from typing import Any, NamedTuple

import numpy as np

from qap_jax.errors import InputError
from qap_jax.problem.limits import DENSE, EXACT_FLOAT_MAX, INT64_MAX, Limit, largest_magnitude
from qap_jax.problem.names import Names, are_numbered, as_names, describe, quote

#: Gives what a message calls the value at an index of a flattened array, such as "flow[1, 0]".
Namer = Callable[[int], str]


class Matrix(NamedTuple):
    """Numbers with the names of their rows and columns, where those are known."""

    #: Whatever a user or a reader gave. Once checked, it is one of the forms in `matrices/forms.py`.
    values: Any
    rows: Names | None = None
    columns: Names | None = None

    def cell(self, row: int, column: int) -> str:
        """Return a cell's subscript for a message, such as "['saw', 'mill']"."""
        return f"[{describe(row, self.rows)}, {describe(column, self.columns)}]"

    def namer(self, what: str) -> Namer:
        """Return a function that names the stored values of a dense or a sparse matrix by their index."""
        table = self.values
        if isinstance(table, np.ndarray):
            return lambda index: what + self.cell(*divmod(index, table.shape[1]))
        return lambda index: what + self.cell(table.indptr.searchsorted(index, "right") - 1, table.indices[index])


def as_matrix(data: object, what: str, limit: Limit = DENSE, *, infinities: bool = False) -> Matrix:
    """Return a dense copy that is two-dimensional, not empty, int64 or float64, and finite unless `infinities`."""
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

    values = _two_dimensional(data, what, limit)
    # NumPy may have rounded a list's large integers, or made strings of all its numbers. As objects they are intact.
    is_list_with_floats = isinstance(data, list | tuple) and values.dtype.kind == "f"
    if values.dtype.kind in "US" or (is_list_with_floats and np.abs(values).max() >= float(EXACT_FLOAT_MAX)):
        values = np.array(data, dtype=object)
    namer = Matrix(values, rows, columns).namer(what)
    return Matrix(widened(values, namer, what, infinities=infinities), rows, columns)


def as_python(values: object) -> object:
    """Return an array of any library as a list or a Python number, and anything else as it is."""
    return np.asarray(values).tolist() if hasattr(values, "__array__") else values


def widened(values: np.ndarray, namer: Namer, what: str, *, infinities: bool = False) -> np.ndarray:
    """Return a copy as int64, or as float64 that is finite unless `infinities`. A NaN is always refused."""
    if values.dtype.kind == "O":
        values = _from_objects(values, namer)
    if values.dtype.kind == "u" and values.dtype.itemsize == 8:
        refuse(values, values > INT64_MAX, namer, "too large for 64-bit integers")
        return values.astype(np.int64, order="C")
    # Asking what casts safely, rather than for the dtype's kind, also covers bfloat16, int4 and the like.
    if np.can_cast(values.dtype, np.int64):
        return values.astype(np.int64, order="C")
    if values.dtype.kind != "f" and not np.can_cast(values.dtype, np.float64):
        raise InputError(f"{what} must hold real numbers, not {values.dtype}")
    with np.errstate(over="ignore", invalid="ignore"):
        floats = values.astype(np.float64, order="C")
    refuse(values, np.isnan(floats) if infinities else ~np.isfinite(floats), namer, "not a finite number")
    if values.dtype.itemsize > 8:
        refuse(values, floats != values, namer, "which float64 would round; convert it yourself if that is acceptable")
    return floats


def exact_floats(integers: np.ndarray, namer: Namer) -> np.ndarray:
    """Return the integers as float64, and refuse any that this would round."""
    floats = integers.astype(np.float64)
    if largest_magnitude(integers) > EXACT_FLOAT_MAX:
        below_overflow = np.minimum(floats, np.nextafter(2.0**63, 0))
        is_rounded = below_overflow.astype(np.int64) != integers
        refuse(integers, is_rounded, namer, "which would be rounded, because the problem also holds floats")
    return floats


def refuse(values: np.ndarray, faulty: np.ndarray, namer: Namer, cause: str) -> None:
    """Raise an error that names the first faulty value, if there is one."""
    if faulty.any():
        index = int(faulty.argmax())
        raise InputError(f"{namer(index)} is {values.flat[index]}, {cause}")


def _frame_labels(labels: Collection | None, what: str) -> Names | None:
    """Return a data frame's labels as names, or None if it has only the default ones."""
    names = None if labels is None else as_names(labels, len(labels), what)
    return None if not names or are_numbered(names) else names


def _two_dimensional(data: object, what: str, limit: Limit) -> np.ndarray:
    """Return the data as a NumPy matrix of any dtype, or say why it is not one."""
    try:
        values = np.asarray(data)
    except (ValueError, TypeError) as error:
        if type(error).__name__.startswith("Tracer"):  # Naming JAX's class of error would import JAX.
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
    return values


def _from_objects(values: np.ndarray, namer: Namer) -> np.ndarray:
    """Convert Python's numbers to int64 if all are integers, and otherwise to float64."""
    is_integer, floats = np.zeros(values.shape, dtype=bool), np.zeros(values.shape)
    for index, value in enumerate(values.flat):
        if isinstance(value, numbers.Integral | np.bool_):
            if not -INT64_MAX - 1 <= int(value) <= INT64_MAX:
                raise InputError(f"{namer(index)} is too large for 64-bit integers")
            is_integer.flat[index] = True
        elif isinstance(value, numbers.Real | Decimal):
            try:
                floats.flat[index] = float(value)
            except (OverflowError, ValueError):
                floats.flat[index] = np.nan  # `widened` refuses it as not finite.
        else:
            raise InputError(f"{namer(index)} is {quote(value)}, not a real number")
    integers = np.where(is_integer, values, 0).astype(np.int64)
    return integers if is_integer.all() else floats + exact_floats(integers, namer)
