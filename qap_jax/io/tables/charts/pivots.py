"""Squares a chart in which some items lack their row or their column, as in a pivot table.

A misspelt name looks the same, so the user is asked wherever that may be the cause.
"""

from collections.abc import Sequence
from difflib import SequenceMatcher
from itertools import product

import numpy as np

from qap_jax.errors import InputError
from qap_jax.io.notes import note
from qap_jax.io.sources import Source
from qap_jax.io.tables import titles
from qap_jax.io.tables.charts.cells import Chart
from qap_jax.io.tables.table import Labels, positions
from qap_jax.problem.limits import check_size
from qap_jax.problem.names import Names, listing, order_by_name, quote

# Two names that share this much of their letters may be one name, misspelt.
_ALIKE = 0.6
# Only this many names of each side are compared, since each is compared with all the others.
_MOST_COMPARED = 30
_SHORTEST_ABBREVIATION = 3


def squared(chart: Chart) -> Chart:
    """The chart with a row and a column for every name, and its columns in the order of its rows."""
    source, down, across = chart.source, chart.rows or (), chart.columns or ()
    only_down, only_across = _among(down, not_in=across), _among(across, not_in=down)
    # A triangle is often written without its empty row and column.
    is_upper, is_lower = down[1:] == across[:-1], down[:-1] == across[1:]
    is_triangle = len(down) == len(across) > 1 and (is_upper or is_lower)
    names = (*only_across, *down) if is_triangle and not is_upper else (*down, *only_across)
    if (only_down or only_across) and not is_triangle:
        if source.format != "pivot":
            _refuse_unless_pivot(chart.values, down, across, source)
        lacking = {"row": only_across, "column": only_down}
        lacks = " and ".join(f"no {kind} for {listing(some)}" for kind, some in lacking.items() if some)
        note(f"{source} has {lacks}, as in a pivot table; those cells were read as blank")
    check_size(len(names), source.name)
    values, given = (spread(cells, (down, across), (names, names)) for cells in (chart.values, chart.given))
    return Chart(source, values, given, names, names)


def spread(values: np.ndarray, own: Labels, wanted: Labels) -> np.ndarray:
    """Put a matrix's rows and columns where their names stand among the `wanted` names, with zeros for the others."""
    if own == wanted:
        return values
    result = np.zeros([len(names) for names in wanted], values.dtype)
    result[np.ix_(*map(positions, own, wanted))] = values
    return result


def require_same_names(down: Names, across: Names, source: Source) -> None:
    """Refuse columns that do not have the names of the rows, unless the user has called the chart a pivot table."""
    try:
        order_by_name(across, down, "the columns do not have the names of the rows")
    except InputError as error:
        if source.format != "pivot":
            advice = f"if these are different items, say so with {source.as_format('pivot')}"
            raise source.error(f"{error}; {advice}") from None


def _among(names: Names, *, not_in: Names) -> list[str]:
    others = set(not_in)
    return [name for name in names if name not in others]


def _refuse_unless_pivot(values: np.ndarray, down: Names, across: Names, source: Source) -> None:
    shared = sorted(set(down) & set(across))[:_MOST_COMPARED]
    pairs = product(_among(down, not_in=across)[:_MOST_COMPARED], _among(across, not_in=down)[:_MOST_COMPARED])
    # A program's pivot table sorts its names, and has no empty row or column.
    is_by_program = _is_sorted(down) and _is_sorted(across) and values.any(0).all() and values.any(1).all()
    may_be_renamed = not is_by_program and _could_be_one_list(down, across) and not values.diagonal().any()
    if not shared or may_be_renamed or any(_is_misspelt(row, column, shared) for row, column in pairs):
        require_same_names(down, across, source)
    if not is_by_program and across[:-1] == down and values[:, -1].all():
        raise source.error(
            f"the column {quote(across[-1])} has no row, so it may be an item, or a number about each item; keep it "
            f"with {source.as_format('pivot')}, or leave it out of a range such as {source.option('range', 'A:E')}"
        )


def _is_sorted(names: Names) -> bool:
    return list(names) in (sorted(names), sorted(names, key=str.casefold)) or all(map(str.isdecimal, names))


def _could_be_one_list(down: Names, across: Names) -> bool:
    """Whether the rows and the columns could be one list, in which some items go by two names."""
    if len(down) != len(across):
        return False
    shared = set(down) & set(across)
    return all(row == column or shared.isdisjoint((row, column)) for row, column in zip(down, across, strict=True))


def _is_misspelt(first: str, second: str, others: Sequence[str]) -> bool:
    """Whether two names are more alike than either is to the `others`. Different digits rule that out."""

    def likeness(one: str, other: str) -> float:
        return SequenceMatcher(None, one.casefold()[:60], other.casefold()[:60]).ratio()

    shorter, longer = sorted((titles.plain(first), titles.plain(second)), key=len)
    is_abbreviation = len(shorter) >= _SHORTEST_ABBREVIATION and longer.startswith(shorter) and not longer[-1].isdigit()
    if is_abbreviation or shorter.replace(" ", "") == longer.replace(" ", ""):
        return True
    if list(filter(str.isdigit, first)) != list(filter(str.isdigit, second)):
        return False
    usual_likeness = max(likeness(name, other) for name, other in product((first, second), others))
    return likeness(first, second) > max(_ALIKE, usual_likeness)
