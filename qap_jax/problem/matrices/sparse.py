"""Builds the canonical sparse matrix, from SciPy's formats or from a list of entries. SciPy is imported on use."""

from typing import TYPE_CHECKING, Any

import numpy as np

from qap_jax.errors import InputError
from qap_jax.problem.arrays import Matrix, widened
from qap_jax.problem.limits import INT64_MAX, SPARSE, check_entries, largest_magnitude

if TYPE_CHECKING:
    from scipy.sparse import csr_array


def as_sparse(matrix: Matrix, what: str, *, infinities: bool = False) -> Matrix:
    """A checked copy from any of SciPy's formats: not empty, int64 or float64, and finite unless `infinities`."""
    data = matrix.values
    SPARSE.check(data.shape, what)
    if 0 in data.shape:
        raise InputError(f"{what} is empty")
    if len(data.shape) != 2:
        raise InputError(f"{what} must be a matrix with rows and columns, but has shape {data.shape}")
    check_entries(data.nnz, what)
    if data.format == "csr" and data.dtype in (np.int64, np.float64) and np.isfinite(data.data).all():
        from scipy.sparse import csr_array

        indices = data.indices.astype(np.int32), data.indptr.astype(np.int32)
        table = csr_array((data.data.copy(), *indices), shape=data.shape)
        if table.has_canonical_format:
            table.eliminate_zeros()
            return matrix._replace(values=table)
    listed = data.tocoo(copy=False)
    rows, columns = listed.row, listed.col

    def cell(entry: int) -> str:
        return what + matrix.cell(int(rows[entry]), int(columns[entry]))

    # Widening comes first, since SciPy would add repeated entries in their own narrow type.
    values = widened(listed.data, cell, what, infinities=infinities)
    table = from_entries(rows, columns, values, data.shape)
    if table.nnz < len(values):
        slots = entry_slots(table, rows, columns)
        if (overflowing := first_overflow(slots, values)) is not None:
            raise InputError(f"{cell(overflowing)} is listed more than once, with a sum too large for 64-bit integers")
        table.data = sums(slots, values)
        widened(table.data[slots], cell, what, infinities=infinities)
        if data.dtype == bool:
            np.minimum(table.data, 1, out=table.data)  # As in SciPy, true twice is true.
    table.eliminate_zeros()
    return matrix._replace(values=table)


def from_entries(rows: np.ndarray, columns: np.ndarray, values: np.ndarray, shape: Any) -> "csr_array":
    """A new matrix with sorted indices. Repeated entries are added unchecked, and zeros stay stored."""
    from scipy.sparse import coo_array

    indices = rows.astype(np.int32, copy=False), columns.astype(np.int32, copy=False)
    return coo_array((values, indices), shape=shape).tocsr()


def entry_slots(table: "csr_array", rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """Where in `table.data` each of these cells is. All of them must be stored."""
    numbered = type(table)((np.arange(table.nnz, dtype=np.int32), table.indices, table.indptr), shape=table.shape)
    return numbered[rows, columns]


def sums(slots: np.ndarray, values: np.ndarray) -> np.ndarray:
    """The sum for each slot, in the order of the list, so that floats round as they would in a dense matrix."""
    totals = np.zeros(slots.max() + 1, values.dtype)
    with np.errstate(over="ignore", invalid="ignore"):
        np.add.at(totals, slots, values)
    return totals


def first_overflow(slots: np.ndarray, values: np.ndarray) -> int | None:
    """The first of the values whose slot's sum is outside int64."""
    if values.dtype.kind == "f" or largest_magnitude(values) * len(values) <= INT64_MAX:
        return None
    # A sum that has wrapped is a multiple of 2⁶⁴ from the true one, which even a sum in floats shows.
    wrapped = np.abs(np.bincount(slots, values.astype(np.float64)) - sums(slots, values)) > 2.0**63
    return int(wrapped[slots].argmax()) if wrapped.any() else None
