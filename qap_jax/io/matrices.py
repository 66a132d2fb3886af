"""Reads an input as a square matrix, a linear term or coordinates, whichever way it is laid out."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from qap_jax.errors import InputError
from qap_jax.io.graphs.baskets import read_baskets
from qap_jax.io.graphs.edge_detection import has_named_pairs, has_numbered_pairs, is_called_edges, refuse_joined_letters
from qap_jax.io.graphs.edge_tables import read_edges
from qap_jax.io.graphs.edges import EdgeList
from qap_jax.io.graphs.records import Graph, read_graph
from qap_jax.io.recognition import Content, read_content
from qap_jax.io.sources import Source
from qap_jax.io.tables.bulk.long_table import LongTable
from qap_jax.io.tables.charts.cells import Chart
from qap_jax.io.tables.charts.headers import read_named_chart, refuse_misplaced_names, repeats_its_names
from qap_jax.io.tables.charts.pivots import spread
from qap_jax.io.tables.charts.plain import read_chart
from qap_jax.io.tables.outline import advice_on_ranges, outline
from qap_jax.io.tables.points import read_points
from qap_jax.io.tables.table import Labels, RepeatedName, Table
from qap_jax.problem.arrays import Matrix
from qap_jax.problem.names import are_numbered, quote


def read_square(source: Source) -> Chart | EdgeList:
    """Read flows, distances or links as they are given. Their blanks are not yet filled in."""
    found = _as_matrix(read_content(source), source, None)
    rows, columns = found.values.shape
    if rows != columns:
        raise InputError(f"{source} must be square, but has {rows} rows and {columns} columns")
    # Names that only repeat the indices are no names.
    return found._replace(rows=None, columns=None) if found.rows and are_numbered(found.rows) else found


def read_linear(source: Source, labels: Labels) -> Matrix:
    """Read the cost of each item at each location. `labels` has the names of the items and of the locations."""
    content = read_content(source)
    if isinstance(content, Matrix):
        return content
    found = _as_matrix(content, source, labels)
    values, down, across = found.values, found.rows, found.columns
    given = found.values.nnz if isinstance(found, EdgeList) else np.count_nonzero(found.given)
    # A pivot table lacks the items and the locations that have no cost.
    if isinstance(found, Chart) and down and across and set(labels[0]) >= set(down) and set(labels[1]) >= set(across):
        source.limit.check([len(names) for names in labels], found.source.name)
        values, (down, across) = spread(values, (down, across), labels), labels
    if (blanks := values.shape[0] * values.shape[1] - given) > 0:
        found.source.note(f"{blanks} costs are not given, and count as 0")
    return Matrix(values, down, across)


def read_coordinates(source: Source) -> tuple[Matrix, np.ndarray | dict[str, int] | None]:
    """Read the locations' positions, and their capacities if the user has named a column of those."""
    content = read_content(source)
    if isinstance(content, Graph | EdgeList):
        raise InputError(f"{source} holds a graph, not coordinates; for distances along its links, use --topology")
    if isinstance(content, Matrix):
        if source.capacity is not None:
            raise InputError(f"{source} has no titles, so it has no column {quote(source.capacity)} of capacities")
        return content, None
    with _adding_advice(content):
        positions, capacities = read_points(content)
    if capacities is None or positions.rows is None or are_numbered(positions.rows):
        return positions, capacities
    # Capacities go by name, since the distances may list the locations in another order.
    return positions, dict(zip(positions.rows, capacities.tolist(), strict=True))


def _as_matrix(content: Content, source: Source, labels: Labels | None) -> Chart | EdgeList:
    if isinstance(content, EdgeList) and not source.is_file:
        return content  # A caller's sparse matrix needs no options.
    if source.format == "baskets" and not isinstance(content, Table):
        raise InputError(f"{source} is not a table of groups and items, so it holds no baskets")
    if isinstance(content, Table):
        if source.format == "baskets":
            return read_baskets(content)
        with _adding_advice(content):
            return _from_table(content, labels)
    if isinstance(content, Graph):
        return read_graph(content, source, labels)
    if source.columns is not None:
        raise InputError(f"{source} has only one value for each pair, so no weight can be chosen")
    if isinstance(content, EdgeList):
        return content
    return Chart(source, np.asarray(content.values), np.ones(content.values.shape, bool), content.rows, content.columns)


def _from_table(table: Table, labels: Labels | None) -> Chart | EdgeList:
    """Read a table as an edge list or as a chart. The layouts that are surest to recognise are tried first."""
    source = table.source
    if isinstance(table, LongTable) or is_called_edges(source):
        return read_edges(table, labels)
    if source.format is None and has_named_pairs(table) and not repeats_its_names(table):
        return read_edges(table, labels)
    if source.format is None and source.role == "flow":
        refuse_joined_letters(table)
    if labels is None and source.format != "matrix" and (chart := read_named_chart(table)) is not None:
        return chart
    found = outline(table)
    if source.format is None and has_numbered_pairs(table, found, labels):
        return read_edges(table, labels)
    return read_chart(table, found, labels)


@contextmanager
def _adding_advice(table: Table) -> Iterator[None]:
    """If the table cannot be read, add the likely reason to the error."""
    try:
        yield
    except InputError as error:
        advice = "" if isinstance(table, LongTable) else advice_on_ranges(table)
        if not advice and isinstance(error, RepeatedName) and table.source.meaning in ("coordinates", "distance"):
            advice = "; if that location holds several items, list it once, and give its capacity (--capacity)"
        if not advice and table.source.role != "coordinates":
            refuse_misplaced_names(table)
        raise InputError(f"{error}{advice}") from None
