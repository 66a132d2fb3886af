"""Distances as the shortest paths over given links."""

from typing import Any

import numpy as np

from qap_jax.errors import InputError
from qap_jax.io.graphs.edges import EdgeList
from qap_jax.io.graphs.formats.json_graphs import from_value
from qap_jax.io.matrices import square_from
from qap_jax.io.notes import note, option
from qap_jax.io.sources import Source
from qap_jax.io.tables.charts.cells import Chart
from qap_jax.problem.arrays import Matrix
from qap_jax.problem.inputs import as_square
from qap_jax.problem.limits import Limit
from qap_jax.problem.matrices.cells import edges
from qap_jax.problem.matrices.forms import entries, is_sparse
from qap_jax.problem.matrices.sparse import from_entries
from qap_jax.problem.names import describe

# Paths are found for so many cells at a time, so that only the result is ever whole in memory.
_CELLS_AT_ONCE = 2**22
_EXACT_IN_FLOAT = 2**53


def links_from(value: Any, source: Source) -> Chart | EdgeList:
    """From a caller's list of links, or adjacency matrix."""
    if not (is_sparse(value) or hasattr(value, "columns")):
        try:
            rows = np.asarray(value).tolist() if hasattr(value, "__array__") else value
            rows = rows if isinstance(rows, dict) else [row.tolist() if hasattr(row, "tolist") else row for row in rows]
        except TypeError:
            raise InputError(
                f"topology must be a file, a graph, a matrix or a list of links, not {value!r:.60}"
            ) from None
        return square_from(from_value(rows, source), source)
    matrix = as_square(value, None, "topology", "locations")
    return EdgeList(matrix, source.name) if is_sparse(matrix.values) else square_from(matrix, source)


def path_lengths(links: Chart | EdgeList, mirror: bool | None, limit: Limit) -> Matrix:
    """A link goes both ways, unless its opposite is given too, the file calls itself directed, or `mirror` is False."""
    from scipy.sparse import csgraph

    names, size = links.matrix.rows, links.matrix.values.shape[0]
    if size > limit.side:
        raise InputError(
            f"{links.source}: {size} locations are over the limit of {limit.side} for a table of their distances"
        )
    starts, ends, lengths = edges(links.matrix.values)
    starts, ends, lengths = (array[starts != ends] for array in (starts, ends, lengths))
    for link in np.flatnonzero(~(lengths >= 0) | np.isinf(lengths))[:1]:
        between = f"{describe(starts[link], names)} to {describe(ends[link], names)}"
        raise InputError(f"{links.source}: the link from {between} has the length {lengths[link]}")
    listed = from_entries(starts, ends, np.ones(len(starts), bool), (size, size))
    lone = ~entries(listed, ends, starts)
    is_directed = isinstance(links, EdgeList) and links.directed
    if mirror or (mirror is None and not is_directed):
        if mirror is None and lone.any() and not lone.all():
            note(f"{links.source}: links given one way go both ways; for one-way links use {option('mirror', False)}")
        starts, ends, lengths = (
            np.append(starts, ends[lone]),
            np.append(ends, starts[lone]),
            np.append(lengths, lengths[lone]),
        )
    graph = from_entries(starts, ends, lengths.astype(np.float64), (size, size))

    parts, part_of = csgraph.connected_components(graph, connection="strong")
    if parts > 1:
        raise _disconnected(links, graph, parts, part_of)
    if lengths.sum(dtype=np.float64) >= (_EXACT_IN_FLOAT if lengths.dtype.kind == "i" else 1e308):
        raise InputError(f"{links.source}: its lengths are too large to add up exactly; divide them by a common unit")
    distances, step = np.empty((size, size), lengths.dtype), max(_CELLS_AT_ONCE // size, 1)
    for first in range(0, size, step):
        distances[first : first + step] = csgraph.dijkstra(graph, indices=np.arange(first, min(first + step, size)))
    if lengths.dtype.kind == "f" and not (graph != graph.T).nnz:
        # Fractions added up from the other end differ in their last digit, and symmetry halves a search's work.
        distances = np.minimum(distances, distances.T)
    return Matrix(distances, names, names)


def _disconnected(links: Chart | EdgeList, graph: Any, parts: int, part_of: np.ndarray) -> InputError:
    from scipy.sparse import csgraph

    start, end = 0, int((part_of != part_of[0]).argmax())
    if end in csgraph.breadth_first_order(graph, start, return_predecessors=False):
        start, end = end, start
    names, is_one_way = links.matrix.rows, csgraph.connected_components(graph, connection="weak")[0] == 1
    advice = f"; to let every link go both ways, use {option('mirror', True)}" if is_one_way else ""
    return InputError(
        f"{links.source} is disconnected: it falls into {parts} parts, and there is no path from "
        f"{describe(start, names)} to {describe(end, names)}{advice}"
    )
