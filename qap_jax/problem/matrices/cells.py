"""Reads the cells of a matrix in any form, without writing out more of it than is needed."""

from collections.abc import Iterator

import numpy as np

from qap_jax.problem.matrices.forms import Form, Hierarchy, Points, Table, entries, is_sparse
from qap_jax.problem.names import UNPLACED

# A block of rows has this many cells, which take 2 MB.
_BLOCK_CELLS = 2**18
# Blocks that are sorted are larger, since the cells kept so far are sorted again with each.
_SORTED_BLOCK_CELLS = 2**22
# SciPy looks cells up by bisection only when asked for a tenth of a matrix's entries, so this is over MAX_ENTRIES / 10.
_BLOCK_EDGES = 2**21


def row_blocks(form: Form, cells: int = _BLOCK_CELLS) -> Iterator[tuple[int, np.ndarray]]:
    """Yield the dense matrix from top to bottom, in blocks of about so many cells, each with its first row's index."""
    height, width = form.shape
    step = max(1, cells // width)
    for first in range(0, height, step):
        end = min(first + step, height)
        if isinstance(form, Points | Hierarchy):
            yield first, form.between(np.arange(first, end)[:, None], np.arange(width))
        else:
            yield first, form[first:end] if isinstance(form, np.ndarray) else form[first:end].toarray()


def dense(form: Form) -> np.ndarray:
    """Return the dense matrix. A form that is dense already is not copied."""
    if isinstance(form, np.ndarray):
        return form
    matrix = np.empty(form.shape, form.dtype)
    for first, block in row_blocks(form):
        matrix[first : first + len(block)] = block
    return matrix


def among(form: Form, indices: np.ndarray) -> np.ndarray:
    """Return the dense matrix of these rows and the same columns."""
    if isinstance(form, Points | Hierarchy):
        return form.between(indices[:, None], indices)
    if isinstance(form, np.ndarray):
        return form.take(indices, 0).take(indices, 1)
    return form[indices][:, indices].toarray()


def edges(table: Table) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the row, the column and the value of each cell that is not 0, row by row."""
    if isinstance(table, np.ndarray):
        rows, columns = np.nonzero(table)
        return rows, columns, table[rows, columns]
    rows = np.repeat(np.arange(table.shape[0], dtype=table.indices.dtype), np.diff(table.indptr))
    return rows, table.indices, table.data


def diagonal(form: Form) -> np.ndarray:
    """Return the diagonal of a square matrix."""
    return np.zeros(form.shape[0], form.dtype) if isinstance(form, Points | Hierarchy) else form.diagonal()


def off_diagonal(table: Table) -> np.ndarray:
    """Return a square table's stored values that are not on its diagonal."""
    if isinstance(table, np.ndarray):
        return table[~np.eye(len(table), dtype=bool)]
    rows, columns, values = edges(table)
    return values[rows != columns]


def extremes(values: np.ndarray, count: int, largest: bool) -> np.ndarray:
    """Return the `count` smallest values in ascending order, or the `largest` in descending order."""
    ascending = np.sort(values)
    return (ascending[::-1] if largest else ascending)[:count]


def extremes_off_diagonal(form: Form, count: int, largest: bool) -> np.ndarray:
    """Return the `extremes` among the cells off a square matrix's diagonal. The matrix may be too large to copy."""
    size = form.shape[0]
    if is_sparse(form):
        values = off_diagonal(form)
        zeros = np.zeros(min(size * (size - 1) - len(values), count), values.dtype)
        return extremes(np.concatenate([values, zeros]), count, largest)
    kept = np.zeros(0, form.dtype)
    for first, block in row_blocks(form, _SORTED_BLOCK_CELLS):
        is_candidate = ~np.eye(len(block), size, first, dtype=bool)
        if 0 < count == len(kept):
            is_candidate &= block > kept[-1] if largest else block < kept[-1]
        kept = extremes(np.concatenate([kept, block[is_candidate]]), count, largest)
    return kept


def quadratic_cost(flow: Table, distance: Form, assignment: np.ndarray) -> np.int64 | np.float64:
    """Sum `flow[i, j] * distance[assignment[i], assignment[j]]` over the items that have a location."""
    if isinstance(flow, np.ndarray):
        placed = np.flatnonzero(assignment >= 0)
        flow, taken = flow if len(placed) == len(flow) else among(flow, placed), assignment[placed]
        if isinstance(distance, np.ndarray) and flow.size > _BLOCK_CELLS:
            # With whole matrices of this size, most of the time would go to allocating memory.
            blocks = ((rows, distance[taken[first : first + len(rows)]]) for first, rows in row_blocks(flow))
            return np.sum([(flows * distances.take(taken, axis=1)).sum() for flows, distances in blocks])
        return (flow * among(distance, taken)).sum()
    sources, targets, weights = edges(flow)
    total = flow.dtype.type(0)
    for first in range(0, len(weights), _BLOCK_EDGES):
        block = slice(first, first + _BLOCK_EDGES)
        origins, destinations = assignment[sources[block]], assignment[targets[block]]
        placed = (origins >= 0) & (destinations >= 0)
        total += (weights[block][placed] * entries(distance, origins[placed], destinations[placed])).sum()
    return total


def linear_costs(linear: Table, assignment: np.ndarray) -> np.ndarray:
    """Return `linear[i, assignment[i]]` for each item that has a location."""
    placed = np.flatnonzero(assignment != UNPLACED)
    return entries(linear, placed, assignment[placed])


def count_entries(form: Form) -> int | None:
    """Count the cells that are not 0. Points and hierarchies store no cells, and give None."""
    if isinstance(form, Points | Hierarchy):
        return None
    return int(np.count_nonzero(form) if isinstance(form, np.ndarray) else form.nnz)


def is_symmetric(form: Form) -> bool:
    """Tell whether a square matrix equals its transpose."""
    if isinstance(form, Points | Hierarchy):
        return True
    if isinstance(form, np.ndarray):
        return all(np.array_equal(block, form.T[first : first + len(block)]) for first, block in row_blocks(form))
    return (form != form.T).nnz == 0
