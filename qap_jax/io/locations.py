"""Locations whose distances are not listed: a grid, a machine's hierarchy, or a network of links."""

import re
from contextlib import suppress
from typing import TYPE_CHECKING

import numpy as np

from qap_jax.errors import InputError
from qap_jax.io.graphs.edges import EdgeList, with_reversed
from qap_jax.io.matrices import read_square
from qap_jax.io.notes import note, option
from qap_jax.io.sources import Source
from qap_jax.io.tables.numerals import parse_number
from qap_jax.problem.arrays import Matrix
from qap_jax.problem.limits import DENSE, SPARSE
from qap_jax.problem.matrices.cells import edges
from qap_jax.problem.matrices.forms import Hierarchy, entries
from qap_jax.problem.matrices.geometry import as_hierarchy
from qap_jax.problem.matrices.sparse import from_entries
from qap_jax.problem.names import Names, describe, quote

if TYPE_CHECKING:
    from scipy.sparse import csr_array

# Paths are found for this many cells at a time, so that only the result is ever whole in memory.
_CELLS_AT_ONCE = 2**22
_EXACT_IN_FLOAT = 2**53


def grid_coordinates(grid: object) -> np.ndarray:
    """The (column, row) of each cell of a grid that is given as "4x5" or (4, 5), row by row."""
    text = "x".join(map(str, grid)) if isinstance(grid, tuple | list) else str(grid)
    match = re.fullmatch(r"\s*([1-9][0-9]{0,8})\s*[xX×*]\s*([1-9][0-9]{0,8})\s*", text)
    if match is None:
        raise InputError(f"grid must be rows by columns, such as 4x5, not {quote(grid)}")
    rows, columns = int(match[1]), int(match[2])
    SPARSE.check((rows * columns,), f"grid {rows}x{columns}")
    return np.stack(np.divmod(np.arange(rows * columns), columns)[::-1], axis=1)


def read_hierarchy(sizes: object, distances: object) -> Hierarchy:
    """Read each level's size and distance, innermost first, from text with colons or from sequences."""
    return as_hierarchy(_levels(sizes, "hierarchy", "4:16:16"), _levels(distances, "hierarchy_distances", "1:10:100"))


def _levels(given: object, what: str, example: str) -> object:
    if not isinstance(given, str):
        return given
    # A comma is refused, since it could separate two levels, mark a decimal or group thousands.
    if "," not in given:
        with suppress(ValueError):
            return [parse_number(cell.strip()) for cell in given.split(":")]
    raise InputError(f"{what} must be numbers with colons between, such as {example}, not {quote(given)}")


def path_lengths(source: Source) -> Matrix:
    """Read a topology, and return the length of the shortest path between each two locations.

    A link goes both ways, unless its opposite is given too, the file calls itself directed, or `mirror` is False.
    """
    from scipy.sparse import csgraph

    links = read_square(source)
    source, names, size = links.source, links.rows, links.values.shape[0]
    if size > source.limit.side:
        raise source.error(f"{size} locations are over the limit of {source.limit.side} for a table of their distances")
    starts, ends, lengths = edges(links.values)
    starts, ends, lengths = (array[starts != ends] for array in (starts, ends, lengths))
    if (is_bad := ~(lengths >= 0) | np.isinf(lengths)).any():
        link = is_bad.argmax()
        between = f"{describe(starts[link], names)} to {describe(ends[link], names)}"
        raise source.error(f"the link from {between} has the length {lengths[link]}")
    is_listed = from_entries(starts, ends, np.ones(len(starts), bool), (size, size))
    is_one_way = ~entries(is_listed, ends, starts)
    is_directed = isinstance(links, EdgeList) and links.directed
    if source.mirror or (source.mirror is None and not is_directed):
        if source.mirror is None and is_one_way.any() and not is_one_way.all():
            source.note(f"links given one way go both ways; for one-way links use {option('mirror', False)}")
        starts, ends, lengths = with_reversed(starts, ends, lengths, is_one_way)
    graph = from_entries(starts, ends, lengths.astype(np.float64), (size, size))

    _check_connected(graph, names, source)
    if lengths.sum(dtype=np.float64) >= (_EXACT_IN_FLOAT if lengths.dtype.kind == "i" else 1e308):
        raise source.error("its lengths are too large to add up exactly; divide them by a common unit")
    distances, step = np.empty((size, size), lengths.dtype), max(_CELLS_AT_ONCE // size, 1)
    for first in range(0, size, step):
        distances[first : first + step] = csgraph.dijkstra(graph, indices=np.arange(first, min(first + step, size)))
    if lengths.dtype.kind == "f" and not (graph != graph.T).nnz:
        # Fractions added up from the other end differ in their last digit, and symmetry halves a search's work.
        distances = np.minimum(distances, distances.T)
    return Matrix(distances, names, names)


def _check_connected(graph: "csr_array", names: Names | None, source: Source) -> None:
    from scipy.sparse import csgraph

    parts, part_of = csgraph.connected_components(graph, connection="strong")
    if parts <= 1:
        return
    start, end = 0, int((part_of != part_of[0]).argmax())
    if end in csgraph.breadth_first_order(graph, start, return_predecessors=False):
        start, end = end, start
    mirroring_helps = csgraph.connected_components(graph, connection="weak")[0] == 1
    advice = f"; to let every link go both ways, use {option('mirror', True)}" if mirroring_helps else ""
    raise InputError(
        f"{source} is disconnected: it falls into {parts} parts, and there is no path from "
        f"{describe(start, names)} to {describe(end, names)}{advice}"
    )


def equally_far_apart(listed: Matrix, file_name: str) -> tuple[Matrix, Matrix]:
    """Return distances of 1 between locations that have no positions, and points on a circle to draw them at."""
    count = len(listed.values)
    DENSE.check((count, count), file_name)
    note(f"{file_name} gives no positions, so any two locations are 1 apart; to place them, add columns x and y")
    angles = 2 * np.pi * np.arange(count) / count
    circle = np.stack([np.sin(angles), np.cos(angles)], axis=1)
    return Matrix(1 - np.eye(count, dtype=np.int64), listed.rows, listed.rows), Matrix(circle, listed.rows)
