"""A chart with names down its side and along its top. Not every name is an item, and not every item has both."""

from collections.abc import Sequence
from difflib import SequenceMatcher

import numpy as np

from qap_jax.arrays import Matrix
from qap_jax.errors import InputError
from qap_jax.io.notes import note
from qap_jax.io.sources import Source
from qap_jax.io.tables import titles
from qap_jax.io.tables.chart_cells import CROSSES, Chart, chart_values
from qap_jax.io.tables.numerals import BLANKS, is_failed_number, is_word
from qap_jax.io.tables.outline import counts, names_across, names_down
from qap_jax.io.tables.ratings import is_rating
from qap_jax.io.tables.table import SPACES, Row, Table
from qap_jax.io.tables.totals import without_totals
from qap_jax.limits import check_size
from qap_jax.names import Names, listing, order_by_name, quote

# Two names that share this much of their letters may be one name, misspelt.
_ALIKE = 0.6
_MOST_COMPARED = 30


def read_labelled(
    table: Table, header: Row, body: list[Row], left: int, shift: int, source: Source, known: tuple[Names, Names] | None
) -> Chart:
    """`shift` is 1 if the header has no cell for the corner. The chart is square, unless the names are `known`."""
    check_size(len(body) - 1, table.source)
    cells = header.cells()
    places = [column + shift for column in range(left + 1 - shift, len(cells)) if cells[column]]
    if not places:
        raise InputError(f"{table.place(header)}: expected the names of the columns")
    rows = dict(zip(names_down(table, body, left), body, strict=True))
    across = names_across(table, header, places, shift)
    columns = dict(zip(across if known else _spelled_as(across, tuple(rows)), places, strict=True))

    _drop_named_totals(table, header, rows, columns, source)
    _drop_strays(table, header, rows, columns, left, source, known)
    down, across = tuple(rows), tuple(columns)
    could_be_one_list = known is None and source.format != "pivot" and len(down) == len(across)
    if could_be_one_list and set(down).isdisjoint(across) and (counts(down) or counts(across)):
        down = across = across if counts(down) else down
        note(f"{table.place(header)}: one side is only numbered, so columns were taken to be in the order of the rows")
    if known is None and table.separator == SPACES and 2 * len(set(down) & set(across)) < len(across):
        # The header may be a title whose words happen to be as many as the columns.
        _require_same_names(table.source, down, across, source)
    own = {name: index for index, name in enumerate(across)}
    values, given = chart_values(
        table, list(rows.values()), list(columns.values()), source, list(map(own.get, down)), places
    )
    chart = without_totals(Chart(Matrix(values, down, across), given, table.source), source, known)
    return chart if known else _square(chart, source)


def _spelled_as(across: Names, down: Names) -> Names:
    """The columns' names, with the rows' capitals."""
    spelling = {name.casefold(): name for name in down}
    if len(spelling) == len(down) and len({name.casefold() for name in across}) == len(across):
        return tuple(spelling.get(name.casefold(), name) for name in across)
    return across


def _drop_named_totals(
    table: Table, header: Row, rows: dict[str, Row], columns: dict[str, int], source: Source
) -> None:
    """A last row or column that is called Total is one, unless it has an item's 0 where it meets its namesake."""
    last_row, last_column = list(rows)[-1], list(columns)[-1]
    corner = rows[last_row].cell(columns[last_column])
    is_sum = titles.plain(last_row) == "sum" and not is_word(corner) and corner.strip("0.,") not in BLANKS
    if last_row == last_column and (corner in CROSSES | {"0"} or source.format == "pivot"):
        return
    for names, name, line, kind in ((rows, last_row, rows[last_row], "row"), (columns, last_column, header, "column")):
        if len(names) > 1 and (titles.says(titles.SURE_TOTAL, name) or (is_sum and name == last_row)):
            note(f"{table.place(line)}: the {kind} {quote(name)} was left out")
            del names[name]


def _drop_strays(
    table: Table,
    header: Row,
    rows: dict[str, Row],
    columns: dict[str, int],
    left: int,
    source: Source,
    known: tuple[Names, Names] | None,
) -> None:
    """Of the rows and columns that have no namesake, drop those that hold no values of pairs."""
    row_names, column_names = map(set, known or (columns, rows))
    share_names = not column_names.isdisjoint(columns)
    after_last_value = left + 1
    for name, column in list(columns.items()):
        if name not in column_names and len(columns) > 1:
            filled = [cell for row in rows.values() if (cell := row.cell(column)) not in BLANKS]
            is_text = 2 * sum(_is_text(cell, source) for cell in filled) > len(filled)
            is_aside = is_text or titles.says(titles.REMARKS, name)
            if is_aside or (share_names and (not filled or _is_about_one_item(name, source))):
                note(f"{table.place(header)}: the column {quote(name)} was left out")
                del columns[name]
                continue
            if column > after_last_value > left + 1:
                raise InputError(
                    f"{table.place(header)}: the column {quote(name)} stands apart, and has no row of its name"
                )
        after_last_value = column + 1
    for name, row in list(rows.items()):
        is_stray = name not in row_names and len(rows) > 1 and not row_names.isdisjoint(rows)
        if is_stray and (row.extent <= left + 1 or _is_about_one_item(name, source)):
            note(f"{table.place(row)}: the row {quote(name)} was left out")
            del rows[name]


def _is_text(cell: str, source: Source) -> bool:
    return is_word(cell) and not (
        is_rating(cell, source) or cell in CROSSES or (is_failed_number(cell) and " " not in cell)
    )


def _is_about_one_item(name: str, source: Source) -> bool:
    """Such as "Area (m²)", or "Total trips". An item may well be called "Storage area"."""
    is_measure = titles.says(titles.MEASURE, name) and titles.says(titles.MEASURE, titles.plain(name).partition(" ")[0])
    is_total = titles.plain(name).partition(" ")[0] in ("total", "sum")
    return source.format != "pivot" and (is_measure or is_total or titles.plain(name) in ("", "id", "no", "nr"))


def _square(chart: Chart, source: Source) -> Chart:
    """The chart with a row and a column for every name, the columns in the order of the rows."""
    values, down, across = chart.matrix
    assert down is not None
    assert across is not None
    row_names, column_names = set(down), set(across)
    only_down, only_across = (
        [name for name in down if name not in column_names],
        [name for name in across if name not in row_names],
    )
    names = (*down, *only_across)
    # A triangle is often written without its empty row and column.
    is_triangle = len(down) == len(across) > 1 and (down[1:] == across[:-1] or down[:-1] == across[1:])
    if is_triangle and down[1:] != across[:-1]:
        names = (*only_across, *down)
    if (only_down or only_across) and not is_triangle:
        _refuse_unless_pivot(chart, only_down, only_across, source)
        lacks = [
            f"no {kind} for {listing(lacking)}"
            for kind, lacking in (("row", only_across), ("column", only_down))
            if lacking
        ]
        note(f"{chart.source} has {' and '.join(lacks)}, as in a pivot table; those cells were read as blank")
    check_size(len(names), chart.source)
    return Chart(
        Matrix(spread(values, (down, across), (names, names)), names, names),
        spread(chart.given, (down, across), (names, names)),
        chart.source,
    )


def spread(values: np.ndarray, labels: tuple[Names, Names], names: tuple[Names, Names]) -> np.ndarray:
    """`values`, whose rows and columns have some of the `names`, with zeros for the others."""
    if labels == names:
        return values
    positions = [{name: index for index, name in enumerate(axis)} for axis in names]
    result = np.zeros([len(axis) for axis in names], values.dtype)
    result[np.ix_(*([position[name] for name in axis] for axis, position in zip(labels, positions, strict=True)))] = (
        values
    )
    return result


def _refuse_unless_pivot(chart: Chart, only_down: list[str], only_across: list[str], source: Source) -> None:
    _, down, across = chart.matrix
    assert down is not None
    assert across is not None
    shared = sorted(set(down).intersection(across))[:_MOST_COMPARED]
    pairs = ((row, column) for row in only_down[:_MOST_COMPARED] for column in only_across[:_MOST_COMPARED])
    if not shared or _may_be_renamed(chart) or any(_is_misspelt(row, column, shared) for row, column in pairs):
        _require_same_names(chart.source, down, across, source)


def _may_be_renamed(chart: Chart) -> bool:
    """Whether the rows and the columns could be one list, in which some items go by two names."""
    values, down, across = chart.matrix
    assert down is not None
    assert across is not None
    if len(down) != len(across) or values.diagonal().any():
        return False
    differing = [(row, column) for row, column in zip(down, across, strict=True) if row != column]
    is_in_step = not any(row in across or column in down for row, column in differing)
    # A pivot table sorts its names, and has no empty row or column.
    is_sorted = all(
        list(names) in (sorted(names), sorted(names, key=str.casefold)) or all(map(str.isdecimal, names))
        for names in (down, across)
    )
    return is_in_step and not (is_sorted and values.any(axis=0).all() and values.any(axis=1).all())


def _require_same_names(label: str, down: Names, across: Names, source: Source) -> None:
    try:
        order_by_name(across, down, f"{label}: the columns do not have the names of the rows")
    except InputError as error:
        if source.format != "pivot":
            raise InputError(f"{error}; if these are different items, say so with {source.choice('pivot')}") from None


def _is_misspelt(first: str, second: str, others: Sequence[str]) -> bool:
    """Whether the two are more alike than names that are known to differ are, as "Cell 3" and "Cell 4" are not."""

    def likeness(one: str, other: str) -> float:
        return SequenceMatcher(None, one.casefold()[:60], other.casefold()[:60]).ratio()

    shorter, longer = sorted((titles.plain(first), titles.plain(second)), key=len)
    if shorter.replace(" ", "") == longer.replace(" ", "") or (
        len(shorter) > 2 and longer.startswith(shorter) and not longer[-1].isdigit()
    ):
        return True
    if [letter for letter in first if letter.isdigit()] != [letter for letter in second if letter.isdigit()]:
        return False
    return likeness(first, second) > max(
        _ALIKE, *(likeness(name, other) for name in (first, second) for other in others)
    )
