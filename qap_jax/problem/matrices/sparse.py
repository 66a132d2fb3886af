"""Builds the canonical sparse matrix, from SciPy's formats or from a list of entries. SciPy is imported on use."""

from typing import TYPE_CHECKING

import numpy as np

from qap_jax.errors import InputError
from qap_jax.problem.arrays import Matrix, widened
from qap_jax.problem.limits import INT64_MAX, SPARSE, check_entries, largest_magnitude

if TYPE_CHECKING:
    from scipy.sparse import csr_array


def as_sparse(matrix: Matrix, what: str, *, infinities: bool = False) -> Matrix:
    """Return a copy of any SciPy matrix that is not empty, int64 or float64, and finite unless `infinities`."""
    data = matrix.values
    SPARSE.check(data.shape, what)
    if 0 in data.shape:
        raise InputError(f"{what} is empty")
    if len(data.shape) != 2:
        raise InputError(f"{what} must be a matrix with rows and columns, but has shape {data.shape}")
    check_entries(data.nnz, what)
    # A matrix that is canonical already needs only to be copied.
    if data.format == "csr" and data.dtype in (np.int64, np.float64) and np.isfinite(data.data).all():
        from scipy.sparse import csr_array

        indices = data.indices.astype(np.int32), data.indptr.astype(np.int32)
        table = csr_array((data.data.copy(), *indices), shape=data.shape)
        if table.has_canonical_format:
            table.eliminate_zeros()
            return matrix._replace(values=table)
    listed = data.tocoo(copy=False)
    rows, columns = listed.row, listed.col

    def namer(entry: int) -> str:
        return what + matrix.cell(int(rows[entry]), int(columns[entry]))

    # Widening comes first, since SciPy would add repeated entries in their own narrow type.
    values = widened(listed.data, namer, what, infinities=infinities)
    table = from_entries(rows, columns, values, data.shape)
    if table.nnz < len(values):  # Some cells were listed more than once.
        slots = entry_slots(table, rows, columns)
        if (overflowing := _first_overflow(slots, values)) is not None:
            raise InputError(f"{namer(overflowing)} is listed more than once, with a sum too large for 64-bit integers")
        table.data = sums(slots, values)
        widened(table.data[slots], namer, what, infinities=infinities)  # This refuses a sum that is not finite.
        if data.dtype == bool:
            np.minimum(table.data, 1, out=table.data)  # As in SciPy, True + True is True.
    table.eliminate_zeros()
    return matrix._replace(values=table)


def from_entries(rows: np.ndarray, columns: np.ndarray, values: np.ndarray, shape: tuple[int, ...]) -> "csr_array":
    """Build a matrix with sorted indices. Repeated entries are added unchecked, and zeros stay stored."""
    from scipy.sparse import coo_array

    indices = rows.astype(np.int32, copy=False), columns.astype(np.int32, copy=False)
    return coo_array((values, indices), shape=shape).tocsr()


def with_values(table: "csr_array", values: np.ndarray) -> "csr_array":
    """Return a matrix that has other values in the same stored cells."""
    return type(table)((values, table.indices, table.indptr), shape=table.shape)


def entry_slots(table: "csr_array", rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """Return the slot of each of these cells, which is its index in `table.data`. All of them must be stored."""
    return with_values(table, np.arange(table.nnz, dtype=np.int32))[rows, columns]


def sums(slots: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Add up each slot's values in the order of the list, so that floats round as they would in a dense matrix."""
    totals = np.zeros(slots.max() + 1, values.dtype)
    with np.errstate(over="ignore", invalid="ignore"):
        np.add.at(totals, slots, values)
    return totals


def _first_overflow(slots: np.ndarray, values: np.ndarray) -> int | None:
    """Return the index of the first value whose slot's sum is outside int64, or None."""
    if values.dtype.kind == "f" or largest_magnitude(values) * len(values) <= INT64_MAX:
        return None
    # A sum that has wrapped is a multiple of 2⁶⁴ from the true one, which even a sum in floats shows.
    wrapped = np.abs(np.bincount(slots, values.astype(np.float64)) - sums(slots, values)) > 2.0**63
    return int(wrapped[slots].argmax()) if wrapped.any() else None
