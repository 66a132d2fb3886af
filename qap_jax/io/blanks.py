"""Fills in the blanks of a chart or an edge list. A blank flow is 0.

A blank distance is an error, unless it can be copied from the opposite direction.
"""

from typing import NoReturn

import numpy as np

from qap_jax.errors import InputError
from qap_jax.io.graphs.edges import EdgeList, with_reversed
from qap_jax.io.notes import note, option
from qap_jax.io.tables.charts.cells import Chart
from qap_jax.problem.arrays import Matrix
from qap_jax.problem.matrices.cells import edges
from qap_jax.problem.matrices.forms import entries
from qap_jax.problem.matrices.sparse import from_entries
from qap_jax.problem.names import describe

_ONE_DIRECTION = "pairs in one direction only"
_WAS_MIRRORED = "which was mirrored: both ways are the same distance"
_TOPOLOGY_ADVICE = "; if it lists links, give it as the topology (--topology)"
# An edge that goes both ways is sought in the first 1/1000 of the rows, then 1/100, then 1/24, and only then in all.
_SAMPLE_DIVISORS = (1000, 100, 24)


def completed(found: Chart | EdgeList) -> Matrix:
    """The flow or the distance with a value for every pair."""
    if found.source.role == "flow" or (found.source.maximize and _is_graph_to_match(found)):
        found = _complete_flow(found)
    elif isinstance(found, Chart):
        found = _complete_distance(found)
    elif found.is_matrix:
        found = _complete_sparse_distance(found)
    else:
        found = _complete_distance(_as_chart(found), is_edge_list=True)
    return Matrix(found.values, found.rows, found.columns)


def _is_graph_to_match(found: Chart | EdgeList) -> bool:
    """Whether a blank in a matching's second matrix is a missing edge, and not the empty half of a filled triangle."""
    if isinstance(found, EdgeList):
        return True
    given, mirror, off_diagonal = found.given, found.source.mirror, ~np.eye(len(found.given), dtype=bool)
    is_half_blank = (given | given.T)[off_diagonal].all() and (mirror or not (given & given.T)[off_diagonal].any())
    return bool(given[off_diagonal].all() or mirror is False or not is_half_blank)


def _complete_flow(found: Chart | EdgeList) -> Chart | EdgeList:
    """Flows stay as they are given, unless `mirror` asks for each to count in both directions."""
    if found.source.mirror:
        return _mirrored_edges(found) if isinstance(found, EdgeList) else _mirrored(found, found.values != 0)
    if found.source.mirror is None and not (isinstance(found, EdgeList) and found.directed) and _is_one_way(found):
        given_part = _ONE_DIRECTION if isinstance(found, EdgeList) else _describe_half(found.values != 0)
        note(
            f"{found.source} gives {given_part}, which was read as it stands, with 0 the other way; "
            f"to count each value in both directions use {option('mirror', True)}"
        )
    return found


def _complete_distance(chart: Chart, *, is_edge_list: bool = False) -> Chart:
    """Distances that are all given one way are mirrored, unless `mirror` is False. Other blanks are refused."""
    values, given, mirror = chart.values, chart.given, chart.source.mirror
    off_diagonal = ~np.eye(len(values), dtype=bool)
    if mirror is not False:
        # A triangle of zeros opposite a triangle of distances counts as blank.
        has_zero_triangle = len(values) > 2 and any(
            not values[side].any() and 2 * np.count_nonzero(values[side.T]) > side.sum()
            for side in (np.triu(off_diagonal), np.tril(off_diagonal))
        )
        if has_zero_triangle and given[off_diagonal].all():
            given = np.triu(given) if np.triu(values, 1).any() else np.tril(given)
        if mirror or not (given & given.T & off_diagonal).any():
            if (missing := ~(given | given.T) & off_diagonal).any():
                _refuse_blank(chart, *divmod(int(missing.argmax()), len(values)), either_way=True)
            if not given[off_diagonal].all():
                given_part = _ONE_DIRECTION if is_edge_list else _describe_half(given)
                note(f"{chart.source} gives {given_part}, {_WAS_MIRRORED}")
            return _mirrored(chart, given)
    if (missing := ~given & off_diagonal).any():
        mirroring_helps = (given | given.T)[off_diagonal].all()
        advice = f"; to use the opposite direction's, give {option('mirror', True)}" if mirroring_helps else None
        _refuse_blank(chart, *divmod(int(missing.argmax()), len(values)), either_way=False, advice=advice)
    return chart


def _complete_sparse_distance(listed: EdgeList) -> EdgeList:
    """In a sparse matrix's file a pair that is not stored is 0, so such a distance gets a note and not an error."""
    source, size = listed.source, listed.values.shape[0]
    if source.mirror or (source.mirror is None and _is_one_way(listed)):
        if source.mirror is None:
            note(f"{source} gives {_ONE_DIRECTION}, {_WAS_MIRRORED}")
        listed = _mirrored_edges(listed)
    if zeros := size * (size - 1) - listed.values.count_nonzero() + np.count_nonzero(listed.values.diagonal()):
        source.note(f"{zeros} distances between different locations are 0{_TOPOLOGY_ADVICE}")
    return listed


def _as_chart(listed: EdgeList) -> Chart:
    """A list of distances as a dense chart. One that is too short to hold every pair is refused while it is sparse."""
    values, mirror, size = listed.values, listed.source.mirror, listed.values.shape[0]
    given = type(values)((np.ones(values.nnz, bool), values.indices, values.indptr), shape=values.shape)
    if 2 * values.nnz >= size * (size - 1):
        return Chart(listed.source, values.toarray(), given.toarray(), listed.rows, listed.columns)

    rows, columns, _ = edges(given)
    has_both_ways = (entries(given, columns, rows) & (rows != columns)).any()
    either_way = not has_both_ways if mirror is None else mirror
    known = (given + given.T).tocsr() if either_way else given
    others_known = np.diff(known.indptr) - known.diagonal()
    start = int((others_known < size - 1).argmax())
    is_reached = known[[start]].toarray()[0] | (np.arange(size) == start)
    _refuse_blank(listed, start, int(is_reached.argmin()), either_way=either_way)


def _is_one_way(found: Chart | EdgeList) -> bool:
    """Whether a chart fills just one of its triangles, or an edge list has no pair in both directions."""
    values = found.values
    if isinstance(found, Chart):
        return bool(np.triu(values != 0, 1).any() != np.tril(values != 0, -1).any())
    for divisor in _SAMPLE_DIVISORS:
        rows, columns, weights = edges(values[: values.shape[0] // divisor + 1])
        if ((rows != columns) & (weights != 0) & (entries(values, columns, rows) != 0)).any():
            return False
    links, loops = found.values.astype(bool), np.count_nonzero(values.diagonal())
    return bool(links.count_nonzero() > loops and links.multiply(links.T).count_nonzero() == loops)


def _describe_half(given: np.ndarray) -> str:
    upper, lower = np.triu(given, 1).any(), np.tril(given, -1).any()
    return _ONE_DIRECTION if upper == lower else f"only the {'upper' if upper else 'lower'} triangle"


def _mirrored(chart: Chart, given: np.ndarray) -> Chart:
    return chart._replace(values=np.where(given, chart.values, chart.values.T))


def _mirrored_edges(listed: EdgeList) -> EdgeList:
    rows, columns, weights = edges(listed.values)
    # An edge whose opposite is listed with a weight of 0 is added to that 0.
    both_ways = with_reversed(rows, columns, weights, entries(listed.values, columns, rows) == 0)
    return listed._replace(values=from_entries(*both_ways, listed.values.shape))


def _refuse_blank(
    found: Chart | EdgeList, row: int, column: int, *, either_way: bool, advice: str | None = None
) -> NoReturn:
    start, end = f"row {row + 1}", f"column {column + 1}"
    if found.rows:
        start, end = describe(row, found.rows), describe(column, found.rows)
    pair = f"between {start} and {end}" if either_way else f"from {start} to {end}"
    raise InputError(f"{found.source} gives no distance {pair}{advice or _TOPOLOGY_ADVICE}")
