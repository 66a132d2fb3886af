"""Rows and columns that only add up the others, whatever they are called."""

import numpy as np

from qap_jax.errors import InputError
from qap_jax.io.notes import note
from qap_jax.io.sources import Source
from qap_jax.io.tables import titles
from qap_jax.io.tables.charts.cells import Chart
from qap_jax.problem.arrays import Matrix
from qap_jax.problem.names import Names, quote

# A total may be of numbers that have been rounded since.
_ROUNDING = 0.005
# One that is this near may be out of date.
_STALE = 0.25
# A plant's first and last stations are called so too.
_ALSO_PLACES = ("in", "out", "input", "output", "inbound", "outbound", "incoming", "outgoing")
# A row is not the sum of so many others by chance, if it adds several numbers in so many columns.
_FEWEST_SURE_ROWS, _FEWEST_SURE_SUMS = 5, 3


def without_totals(chart: Chart, source: Source, known: tuple[Names, Names] | None = None) -> Chart:
    """Totals stand last or first. `known` has the names of the rows and the columns, if those are not each other's."""
    if source.format == "matrix":
        return chart
    for place in (-1, 0):
        values, down, across = chart.matrix
        if min(values.shape) < 2:
            break
        if down is None or across is None or down[place] == across[place]:
            is_known = known is not None and (down is None or down[place] in known[0])
            drop_row = drop_column = not is_known and _is_total_item(chart, place, source)
        else:
            row_names, column_names = known or (across, down)
            strays = down[place] not in row_names, across[place] not in column_names
            drop_row, drop_column = (
                stray and _is_stray_total(chart, axis, place, source, known) for axis, stray in enumerate(strays)
            )
        for axis in np.flatnonzero([drop_row, drop_column]).tolist():
            chart = _without(chart, axis, place)
    return chart


def _sums_up(values: np.ndarray, place: int, *, with_corner: bool, within: float = _ROUNDING) -> bool:
    """Whether the row at `place` is the sum of the others."""
    lines = values if with_corner else np.delete(values, place, axis=1)
    line = lines[place].astype(np.float64)
    if not (np.isfinite(line).all() and line.any()):
        return False
    with np.errstate(over="ignore", invalid="ignore"):
        return bool(np.allclose(lines.sum(axis=0, dtype=np.float64) - line, line, rtol=within, atol=0))


def _is_no_chance(values: np.ndarray, place: int) -> bool:
    """For a row at `place` that is the sum of the others."""
    terms = np.count_nonzero(np.delete(values, place, axis=0), axis=0)
    return len(values) > _FEWEST_SURE_ROWS and bool(np.count_nonzero(terms > 1) >= _FEWEST_SURE_SUMS)


def _are_both_sums(values: np.ndarray, place: int) -> bool:
    return all(_sums_up(lines, place, with_corner=False) for lines in (values, values.T))


def _is_total_item(chart: Chart, place: int, source: Source) -> bool:
    """For a row and a column of one name, or of none."""
    values, names, _ = chart.matrix
    if values.shape[0] != values.shape[1] and names is None:
        return False
    name = "" if names is None else names[place]
    is_called_total, is_surely_called = (titles.says(pattern, name) for pattern in (titles.TOTAL, titles.SURE_TOTAL))
    has_grand_total = any(_sums_up(lines, place, with_corner=True) for lines in (values, values.T))
    has_grand_total &= bool(values[place, place])
    if is_called_total and has_grand_total:
        return True
    if not _are_both_sums(values, place):
        if source.format == "pivot" or not name:
            return False
        # No item has the only flow to itself, and the largest of all.
        is_like_a_total = np.count_nonzero(values.diagonal()) == 1 and values[place, place] == values.max() > 0
        if is_surely_called or (is_called_total and is_like_a_total):
            raise _doubt(chart, name, "is called a total, but is not the sum of the others", source)
        if is_like_a_total and len(values) > 3 and _sums_up(values, place, with_corner=True, within=_STALE):
            raise _doubt(chart, name, "nearly adds up the others, so it may be a total or an item", source)
        return False
    rest = np.delete(np.delete(values, place, axis=0), place, axis=1)
    if is_surely_called or (is_called_total and len(rest) > 2 and titles.plain(name) not in _ALSO_PLACES):
        return True
    is_hollow = len(rest) > 1 and not rest.diagonal().any()
    is_sure = (has_grand_total and is_hollow) or (_is_no_chance(values, place) and (has_grand_total or bool(name)))
    if is_sure and source.format != "named":
        return True
    if len(rest) > 2 and name and source.format is None:
        note(f"{chart.source}: {quote(name)} was read as an item, though it adds up the others as a total would")
    return False


def _is_stray_total(chart: Chart, axis: int, place: int, source: Source, known: tuple[Names, Names] | None) -> bool:
    """For a row that has no column of its name, or with `axis` 1 the reverse. A pivot table has those too."""
    values, down, across = chart.matrix
    assert down is not None
    assert across is not None
    lines, names, other_names = (values.T, across, down) if axis else (values, down, across)
    other_is_total = _sums_up(lines.T, place, with_corner=False) and other_names[place] not in names
    if not _sums_up(lines, place, with_corner=not other_is_total):
        is_called_total = titles.says(titles.TOTAL, names[place]) and titles.plain(names[place]) not in _ALSO_PLACES
        if is_called_total and known is None and source.format != "pivot":
            raise _doubt(chart, names[place], "is called a total, but is not the sum of the others", source)
        return False
    if titles.says(titles.TOTAL, names[place]) or known is not None:
        return True
    # One row's copy is no sum.
    contributing = np.count_nonzero(lines.any(axis=1)) - 1
    if source.format == "pivot" or contributing < 2:
        return False
    if other_is_total or set(names) - {names[place]} == set(other_names) or _is_no_chance(lines, place):
        return True
    raise _doubt(chart, names[place], "adds up the others, so it may be a total or an item", source)


def _doubt(chart: Chart, name: str, fact: str, source: Source) -> InputError:
    return InputError(
        f"{chart.source}: {quote(name)} {fact}; keep it with {source.choice('pivot')}, "
        f"or leave it outside a range such as {source.option('range', 'A1:E5')}"
    )


def _without(chart: Chart, axis: int, place: int) -> Chart:
    values, *names = chart.matrix
    labels, kind = names[axis], ("row", "column")[axis]
    called = f"the {'last' if place else 'first'} {kind}" if labels is None else f"the {kind} {quote(labels[place])}"
    note(f"{chart.source}: {called} adds up the others, and was left out")
    names[axis] = None if labels is None else labels[:-1] if place else labels[1:]
    return chart._replace(
        matrix=Matrix(np.delete(values, place, axis), *names), given=np.delete(chart.given, place, axis)
    )
