"""What the blanks in a chart or an edge list mean. No flow is 0, but no distance is never 0."""

from typing import NoReturn

import numpy as np

from qap_jax.errors import InputError
from qap_jax.io.graphs.edges import EdgeList
from qap_jax.io.notes import note, option
from qap_jax.io.tables.charts.cells import Chart
from qap_jax.problem.arrays import Matrix
from qap_jax.problem.matrices.cells import edges
from qap_jax.problem.matrices.forms import entries
from qap_jax.problem.matrices.sparse import from_entries
from qap_jax.problem.names import describe

_ONE_DIRECTION = "pairs in one direction only"
_EITHER_WAY, _THIS_WAY = "between {} and {}", "from {} to {}"
_SAMPLED_ONE_IN = (1000, 100, 24)
_IF_LINKS = "; if it lists links, give it as the topology (--topology)"


def complete_flow(chart: Chart | EdgeList, mirror: bool | None) -> Matrix:
    """Flows stay as they are given, unless `mirror` asks for each to count in both directions."""
    if mirror:
        return _mirrored_edges(chart) if isinstance(chart, EdgeList) else _mirrored(chart, chart.matrix.values != 0)
    if mirror is None and not (isinstance(chart, EdgeList) and chart.directed) and _is_one_way(chart):
        extent = _ONE_DIRECTION if isinstance(chart, EdgeList) else _extent(chart, chart.matrix.values != 0)
        note(
            f"{chart.source} gives {extent}, which was read as it stands, with 0 the other way; "
            f"to count each value in both directions use {option('mirror', True)}"
        )
    return chart.matrix


def complete_distance(chart: Chart | EdgeList, mirror: bool | None, maximize: bool) -> Matrix:
    """Distances given one way only are mirrored, unless `mirror` is False. Any other gap is refused."""
    if isinstance(chart, EdgeList):
        if maximize:
            return complete_flow(chart, mirror)  # The second graph of a matching: an edge that is not listed is absent.
        if chart.is_matrix:
            return _sparse_distances(chart, mirror)
        chart = _as_chart(chart, mirror)
    values, given = chart.matrix.values, chart.given
    others = ~np.eye(len(values), dtype=bool)
    # In a matching a blank is no edge, unless the blanks are just one of each pair, as in a triangle that is filled in.
    is_half_blank = (given | given.T)[others].all() and (mirror or not (given & given.T & others).any())
    if maximize and (given[others].all() or mirror is False or not is_half_blank):
        return complete_flow(chart, mirror)

    if mirror is not False:
        # A triangle of zeros opposite a triangle of distances is as good as blank.
        zero_triangle = len(values) > 2 and any(
            not values[side].any() and 2 * np.count_nonzero(values[side.T]) > side.sum() and given[side.T].all()
            for side in (np.triu(others), np.tril(others))
        )
        if zero_triangle and given[others].all():
            given = np.triu(given) if np.triu(values, 1).any() else np.tril(given)
        if mirror or not (given & given.T & others).any():
            _refuse_gaps(chart, ~(given | given.T) & others, _EITHER_WAY + _IF_LINKS)
            if (~given & others).any():
                note(
                    f"{chart.source} gives {_extent(chart, given)}, which was mirrored: both ways are the same distance"
                )
            return _mirrored(chart, given)
    hint = (
        f"; to use the opposite direction's, give {option('mirror', True)}"
        if (given | given.T)[others].all()
        else _IF_LINKS
    )
    _refuse_gaps(chart, ~given & others, _THIS_WAY + hint)
    return chart.matrix


def _sparse_distances(listed: EdgeList, mirror: bool | None) -> Matrix:
    """A sparse matrix's format has it that what is not stored is 0."""
    size, one_way = listed.matrix.values.shape[0], _is_one_way(listed)
    if mirror is None and one_way:
        note(f"{listed.source} gives {_ONE_DIRECTION}, which was mirrored: both ways are the same distance")
    matrix = _mirrored_edges(listed) if mirror or (mirror is None and one_way) else listed.matrix
    if zeros := size * (size - 1) - matrix.values.count_nonzero() + np.count_nonzero(matrix.values.diagonal()):
        note(f"{listed.source}: {zeros} distances between different locations are 0{_IF_LINKS}")
    return matrix


def _as_chart(listed: EdgeList, mirror: bool | None) -> Chart:
    """Distances as a dense chart, which is the smaller form for a list that is long enough to hold every pair."""
    values = listed.matrix.values
    size = values.shape[0]
    given = type(values)((np.ones(values.nnz, bool), values.indices, values.indptr), shape=values.shape)
    if 2 * values.nnz >= size * (size - 1):
        return Chart(listed.matrix._replace(values=values.toarray()), given.toarray(), listed.source, is_edge_list=True)

    rows, columns, _ = edges(given)
    both_ways = (entries(given, columns, rows) & (rows != columns)).any()
    mirroring = not both_ways if mirror is None else mirror
    known = (given + given.T).tocsr() if mirroring else given
    others_known = np.diff(known.indptr) - known.diagonal()
    start = int((others_known < size - 1).argmax())
    reached = known[[start]].toarray()[0] | (np.arange(size) == start)
    _refuse_gap(listed, start, int(reached.argmin()), (_EITHER_WAY if mirroring else _THIS_WAY) + _IF_LINKS)


def _is_one_way(chart: Chart | EdgeList) -> bool:
    values = chart.matrix.values
    if isinstance(chart, EdgeList):
        # Most lists that have pairs both ways show one among their first rows.
        for one_in in _SAMPLED_ONE_IN:
            rows, columns, weights = edges(values[: values.shape[0] // one_in + 1])
            if ((rows != columns) & (weights != 0) & (entries(values, columns, rows) != 0)).any():
                return False
        links, loops = values.astype(bool), np.count_nonzero(values.diagonal())
        return bool(links.count_nonzero() > loops and links.multiply(links.T).count_nonzero() == loops)
    return bool(np.triu(values != 0, 1).any() != np.tril(values != 0, -1).any())


def _extent(chart: Chart, given: np.ndarray) -> str:
    upper, lower = np.triu(given, 1).any(), np.tril(given, -1).any()
    if chart.is_edge_list or upper == lower:
        return _ONE_DIRECTION
    return f"only the {'upper' if upper else 'lower'} triangle"


def _mirrored(chart: Chart, given: np.ndarray) -> Matrix:
    values = chart.matrix.values
    return chart.matrix._replace(values=np.where(given, values, values.T))


def _mirrored_edges(listed: EdgeList) -> Matrix:
    values = listed.matrix.values
    rows, columns, weights = edges(values)
    lone = entries(values, columns, rows) == 0
    # An edge whose opposite is listed with a weight of 0 is added to that 0.
    starts, ends = np.concatenate([rows, columns[lone]]), np.concatenate([columns, rows[lone]])
    both = from_entries(starts, ends, np.concatenate([weights, weights[lone]]), values.shape)
    return listed.matrix._replace(values=both)


def _refuse_gaps(chart: Chart, missing: np.ndarray, wording: str) -> None:
    if missing.any():
        start, end = (int(index) for index in np.unravel_index(missing.argmax(), missing.shape))
        _refuse_gap(chart, start, end, wording)


def _refuse_gap(chart: Chart | EdgeList, start: int, end: int, wording: str) -> NoReturn:
    names = chart.matrix.rows
    ends = (describe(start, names), describe(end, names)) if names else (f"row {start + 1}", f"column {end + 1}")
    raise InputError(f"{chart.source} gives no distance {wording.format(*ends)}")
