"""Reads an input as flows, distances, links, a linear term or coordinates, whichever way it is laid out."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial

import numpy as np

from qap_jax.errors import InputError
from qap_jax.io.graphs.baskets import read_baskets
from qap_jax.io.graphs.edge_layout import has_named_pairs, has_numbered_pairs, refuse_joined_letters
from qap_jax.io.graphs.edge_tables import read_edges
from qap_jax.io.graphs.edges import Axes, EdgeList
from qap_jax.io.graphs.records import Graph, read_graph
from qap_jax.io.notes import note
from qap_jax.io.recognition import Content, read_content
from qap_jax.io.sources import Source
from qap_jax.io.tables.bulk.long_table import LongTable
from qap_jax.io.tables.charts.cells import Chart
from qap_jax.io.tables.charts.headers import read_named_chart, refuse_misplaced_names, repeats_its_names
from qap_jax.io.tables.charts.pivots import spread
from qap_jax.io.tables.charts.plain import read_chart
from qap_jax.io.tables.outline import RepeatedName, outline
from qap_jax.io.tables.points import read_points
from qap_jax.io.tables.ranges import advice_on_ranges
from qap_jax.io.tables.table import Table
from qap_jax.problem.arrays import Matrix
from qap_jax.problem.limits import DENSE, POSITIONS, Limit
from qap_jax.problem.names import are_numbered, quote


def read_square(source: Source, limit: Limit = DENSE) -> Chart | EdgeList:
    return square_from(read_content(source, limit, partial(_lists_pairs, source)), source)


def square_from(content: Content, source: Source) -> Chart | EdgeList:
    found = _laid_out(content, source, None)
    rows, columns = found.matrix.values.shape
    if rows != columns:
        raise InputError(f"{source.name} must be square, but has {rows} rows and {columns} columns")
    # Names that only repeat the indices are no names.
    if found.matrix.rows is not None and are_numbered(found.matrix.rows):
        return found._replace(matrix=Matrix(found.matrix.values))
    return found


def read_linear(source: Source, axes: Axes, limit: Limit = DENSE) -> Matrix:
    """A cost for each item at each location. `axes` has their names."""
    content = read_content(source, limit, partial(_lists_pairs, source))
    if isinstance(content, Matrix):
        return content
    found = _laid_out(content, source, axes)
    values, down, across = matrix = found.matrix
    given = found.matrix.values.nnz if isinstance(found, EdgeList) else np.count_nonzero(found.given)
    # A pivot table lacks the items and the locations that have no cost.
    if isinstance(found, Chart) and down and across and set(axes[0]) >= set(down) and set(axes[1]) >= set(across):
        limit.check([len(axis) for axis in axes], found.source)
        matrix = Matrix(spread(values, (down, across), axes), *axes)
    if (blanks := matrix.values.shape[0] * matrix.values.shape[1] - given) > 0:
        note(f"{found.source}: {blanks} costs are not given, and count as 0")
    return matrix


def read_coordinates(source: Source) -> tuple[Matrix, np.ndarray | None]:
    """The locations' positions, and their capacities if a column is named for those."""
    content = read_content(source, POSITIONS)
    if isinstance(content, Graph | EdgeList):
        raise InputError(f"{source.name} holds a graph, not coordinates; for distances along its links, use --topology")
    if isinstance(content, Matrix):
        if source.capacity is not None:
            raise InputError(f"{source.name} has no titles, so it has no column {quote(source.capacity)} of capacities")
        return content, None
    with _advising_on_ranges(content, source):
        return read_points(content, source)


def _laid_out(content: Content, source: Source, axes: Axes | None) -> Chart | EdgeList:
    if source.format == "baskets":
        if not isinstance(content, Table):
            raise InputError(f"{source.name} is not a table of groups and items, so it holds no baskets")
        return read_baskets(content, source)
    if isinstance(content, Graph):
        return read_graph(content, source, axes)
    if isinstance(content, Table):
        with _advising_on_ranges(content, source):
            return _from_table(content, source, axes)
    if source.columns is not None:
        raise InputError(f"{source.name} has only one value for each pair, so no weight can be chosen")
    if isinstance(content, EdgeList):
        return content
    return Chart(content, np.ones(content.values.shape, dtype=bool), source.name)


def _must_list_pairs(source: Source) -> bool:
    return source.format in ("edges", "counted", "baskets") or source.columns is not None


def _lists_pairs(source: Source, table: Table) -> bool:
    """Whether a table that is too long to be a matrix is an edge list."""
    if source.format is not None or source.columns is not None:
        return _must_list_pairs(source)
    return has_named_pairs(table, source) or has_numbered_pairs(table, outline(table, words=1), source, None)


def _from_table(table: Table, source: Source, axes: Axes | None) -> Chart | EdgeList:
    if isinstance(table, LongTable) or _must_list_pairs(source):
        return read_edges(table, source, axes)
    if source.format is None and has_named_pairs(table, source) and not repeats_its_names(table):
        return read_edges(table, source, axes)
    if source.format is None and source.role == "flow":
        refuse_joined_letters(table)
    if axes is None and source.format != "matrix" and (chart := read_named_chart(table, source)) is not None:
        return chart
    shape = None if axes is None else (len(axes[0]), len(axes[1]))
    found = outline(table, words=1)
    if source.format is None and has_numbered_pairs(table, found, source, shape):
        return read_edges(table, source, axes)
    return read_chart(table, found, source, axes)


@contextmanager
def _advising_on_ranges(table: Table, source: Source) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        advice = "" if isinstance(table, LongTable) else advice_on_ranges(table, source)
        if not advice and isinstance(error, RepeatedName) and source.meaning in ("coordinates", "distance"):
            advice = "; if that location holds several items, list it once, and give its capacity (--capacity)"
        if not advice and source.role != "coordinates":
            refuse_misplaced_names(table)
        raise InputError(f"{error}{advice}") from None
