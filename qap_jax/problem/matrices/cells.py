"""Reads the cells of any form, a bounded number at a time."""

from collections.abc import Iterator

import numpy as np

from qap_jax.problem.matrices.forms import Form, Hierarchy, Points, Table, entries

# The cells in one block of rows: 2 MB of them.
_BLOCK_CELLS = 2**18
# SciPy looks cells up by bisection only when asked for a tenth of a matrix's entries, so this is over MAX_ENTRIES / 10.
_BLOCK_EDGES = 2**21


def row_blocks(form: Form) -> Iterator[tuple[int, np.ndarray]]:
    """The dense matrix from top to bottom, as each block's first row and its cells."""
    height, width = form.shape
    step = max(1, _BLOCK_CELLS // width)
    for first in range(0, height, step):
        end = min(first + step, height)
        if isinstance(form, Points | Hierarchy):
            yield first, form.between(np.arange(first, end)[:, None], np.arange(width))
        else:
            yield first, form[first:end] if isinstance(form, np.ndarray) else form[first:end].toarray()


def dense(form: Form) -> np.ndarray:
    """Every cell. A form that is dense already is not copied."""
    if isinstance(form, np.ndarray):
        return form
    matrix = np.empty(form.shape, form.dtype)
    for first, block in row_blocks(form):
        matrix[first : first + len(block)] = block
    return matrix


def among(form: Form, indices: np.ndarray) -> np.ndarray:
    """The dense matrix of these rows and the same columns."""
    if isinstance(form, Points | Hierarchy):
        return form.between(indices[:, None], indices)
    if isinstance(form, np.ndarray):
        return form.take(indices, 0).take(indices, 1)
    return form[indices][:, indices].toarray()


def edges(table: Table) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The row, the column and the value of each cell that is not 0, row by row."""
    if isinstance(table, np.ndarray):
        rows, columns = np.nonzero(table)
        return rows, columns, table[rows, columns]
    rows = np.repeat(np.arange(table.shape[0], dtype=table.indices.dtype), np.diff(table.indptr))
    return rows, table.indices, table.data


def quadratic_cost(flow: Table, distance: Form, places: np.ndarray) -> np.int64 | np.float64:
    """The sum of `flow[i, j] * distance[places[i], places[j]]` over the items whose place is not negative."""
    if isinstance(flow, np.ndarray):
        placed = np.flatnonzero(places >= 0)
        flow, taken = flow if len(placed) == len(flow) else among(flow, placed), places[placed]
        if isinstance(distance, np.ndarray) and flow.size > _BLOCK_CELLS:
            # Whole matrices of this size would spend most of their time on asking for memory.
            blocks = ((rows, distance[taken[first : first + len(rows)]]) for first, rows in row_blocks(flow))
            return np.sum([(flows * distances.take(taken, axis=1)).sum() for flows, distances in blocks])
        return (flow * among(distance, taken)).sum()
    sources, targets, weights = edges(flow)
    total = flow.dtype.type(0)
    for first in range(0, len(weights), _BLOCK_EDGES):
        block = slice(first, first + _BLOCK_EDGES)
        origins, destinations = places[sources[block]], places[targets[block]]
        placed = (origins >= 0) & (destinations >= 0)
        total += (weights[block][placed] * entries(distance, origins[placed], destinations[placed])).sum()
    return total


def count_entries(form: Form) -> int | None:
    """The cells that are not 0, or None for distances that follow from a rule."""
    if isinstance(form, Points | Hierarchy):
        return None
    return int(np.count_nonzero(form) if isinstance(form, np.ndarray) else form.nnz)


def is_symmetric(form: Form) -> bool:
    if isinstance(form, Points | Hierarchy):
        return True
    if isinstance(form, np.ndarray):
        return all(np.array_equal(block, form.T[first : first + len(block)]) for first, block in row_blocks(form))
    return (form != form.T).nnz == 0
