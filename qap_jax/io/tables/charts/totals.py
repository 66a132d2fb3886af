"""Leaves out the rows and columns that only add up the others, whatever they are called.

A total stands last or first, so `place` is -1 or 0 throughout. The tests are written for rows, and are given the
transposed matrix for columns.
"""

import numpy as np

from qap_jax.errors import InputError
from qap_jax.io.sources import Source
from qap_jax.io.tables import titles
from qap_jax.io.tables.charts.cells import Chart
from qap_jax.io.tables.table import Labels
from qap_jax.problem.names import Names, quote

# A total may be off by this fraction, because its terms were rounded after they were added.
_ROUNDING = 0.005
# A row that is within this fraction of the sum may be a total that is out of date.
_STALE = 0.25
# These may be the titles of totals, or the names of a plant's first and last stations.
_ALSO_STATIONS = ("in", "out", "input", "output", "inbound", "outbound", "incoming", "outgoing")
# A row is not the sum of this many others by chance, if it adds several numbers in this many columns.
_FEWEST_SURE_ROWS, _FEWEST_SURE_SUMS = 5, 3
_IS_NO_SUM = "is called a total, but is not the sum of the others"


def without_totals(chart: Chart, labels: Labels | None) -> Chart:
    """Remove the totals. A row or a column whose name is among the `labels` is never one."""
    if chart.source.format == "matrix":
        return chart
    for place in (-1, 0):
        source, values, _, down, across = chart
        if min(values.shape) < 2:
            break
        if down is None or across is None or down[place] == across[place]:
            is_known = labels is not None and (down is None or down[place] in labels[0])
            drop_row = drop_column = not is_known and _is_total_of_both(values, down, place, source)
        else:
            row_names, column_names = labels or (across, down)
            drop_row = down[place] not in row_names and _is_stray_total(values, down, across, place, source)
            drop_column = across[place] not in column_names and _is_stray_total(values.T, across, down, place, source)
        if drop_row:
            chart = _without(chart, 0, place)
        if drop_column:
            chart = _without(chart, 1, place)
    return chart


def _sums_up(values: np.ndarray, place: int, *, with_corner: bool, within: float = _ROUNDING) -> bool:
    """Whether the row at `place` is the sum of the others. The column at `place` counts only `with_corner`."""
    rows = values if with_corner else np.delete(values, place, axis=1)
    total = rows[place].astype(np.float64)
    if not (np.isfinite(total).all() and total.any()):
        return False
    with np.errstate(over="ignore", invalid="ignore"):
        return bool(np.allclose(rows.sum(axis=0, dtype=np.float64) - total, total, rtol=within, atol=0))


def _is_beyond_chance(values: np.ndarray, place: int) -> bool:
    """Whether there are too many other rows and numbers for the row at `place` to be their sum by chance."""
    terms = np.count_nonzero(np.delete(values, place, axis=0), axis=0)
    return len(values) > _FEWEST_SURE_ROWS and bool(np.count_nonzero(terms > 1) >= _FEWEST_SURE_SUMS)


def _is_total_of_both(values: np.ndarray, names: Names | None, place: int, source: Source) -> bool:
    """Whether a row and a column that have the same name, or no names, are totals and not an item."""
    if values.shape[0] != values.shape[1] and names is None:
        return False
    name, corner, both = "" if names is None else names[place], values[place, place], (values, values.T)
    is_called_total, is_surely_called = titles.says(titles.TOTAL, name), titles.says(titles.SURE_TOTAL, name)
    has_grand_total = bool(corner) and any(_sums_up(rows, place, with_corner=True) for rows in both)
    if is_called_total and has_grand_total:
        return True
    if not all(_sums_up(rows, place, with_corner=False) for rows in both):
        if source.format == "pivot" or not name:
            return False
        # It is unlikely that just one item has a flow to itself, and that this flow is the largest of all.
        is_like_a_total = np.count_nonzero(values.diagonal()) == 1 and corner == values.max() > 0
        if is_surely_called or (is_called_total and is_like_a_total):
            raise _doubt(name, _IS_NO_SUM, source)
        if is_like_a_total and len(values) > 3 and _sums_up(values, place, with_corner=True, within=_STALE):
            raise _doubt(name, "nearly adds up the others, so it may be a total or an item", source)
        return False
    rest = np.delete(np.delete(values, place, axis=0), place, axis=1)
    if is_surely_called or (is_called_total and len(rest) > 2 and titles.plain(name) not in _ALSO_STATIONS):
        return True
    has_only_flow_to_itself = has_grand_total and len(rest) > 1 and not rest.diagonal().any()
    is_sure = has_only_flow_to_itself or (_is_beyond_chance(values, place) and (has_grand_total or name))
    if is_sure and source.format != "named":
        return True
    if len(rest) > 2 and name and source.format is None:
        source.note(f"{quote(name)} was read as an item, though it adds up the others as a total would")
    return False


def _is_stray_total(values: np.ndarray, names: Names, column_names: Names, place: int, source: Source) -> bool:
    """Whether a row that has no column of its name is a total. It may also be an item of a pivot table."""
    name, is_pivot = names[place], source.format == "pivot"
    is_called_total = titles.says(titles.TOTAL, name)
    column_is_total = _sums_up(values.T, place, with_corner=False) and column_names[place] not in names
    if not _sums_up(values, place, with_corner=not column_is_total):
        if is_called_total and titles.plain(name) not in _ALSO_STATIONS and not (source.is_linear or is_pivot):
            raise _doubt(name, _IS_NO_SUM, source)
        return False
    if is_called_total or source.is_linear:
        return True
    # A copy of the only other row that has values is no sum.
    if is_pivot or np.count_nonzero(values.any(axis=1)) < 3:
        return False
    if column_is_total or set(names) - {name} == set(column_names) or _is_beyond_chance(values, place):
        return True
    raise _doubt(name, "adds up the others, so it may be a total or an item", source)


def _doubt(name: str, fact: str, source: Source) -> InputError:
    return source.error(
        f"{quote(name)} {fact}; keep it with {source.as_format('pivot')}, "
        f"or leave it outside a range such as {source.option('range', 'A1:E5')}"
    )


def _without(chart: Chart, axis: int, place: int) -> Chart:
    sides = [chart.rows, chart.columns]
    names, kind = sides[axis], ("row", "column")[axis]
    called = f"the {'last' if place else 'first'} {kind}" if names is None else f"the {kind} {quote(names[place])}"
    chart.source.note(f"{called} adds up the others, and was left out")
    if names is not None:
        sides[axis] = names[:-1] if place else names[1:]
    return Chart(chart.source, np.delete(chart.values, place, axis), np.delete(chart.given, place, axis), *sides)
