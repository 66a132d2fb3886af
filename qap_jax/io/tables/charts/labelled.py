"""A chart with names down its side and along its top. Not every one of them is an item."""

from qap_jax.errors import InputError
from qap_jax.io.notes import note
from qap_jax.io.sources import Source
from qap_jax.io.tables import titles
from qap_jax.io.tables.charts.cells import CROSSES, Chart, chart_values
from qap_jax.io.tables.charts.pivots import require_same_names, squared
from qap_jax.io.tables.charts.totals import without_totals
from qap_jax.io.tables.numerals import BLANKS, is_failed_number, is_word
from qap_jax.io.tables.outline import counts, names_across, names_down
from qap_jax.io.tables.ratings import is_rating
from qap_jax.io.tables.table import SPACES, Row, Table
from qap_jax.problem.arrays import Matrix
from qap_jax.problem.limits import check_size
from qap_jax.problem.names import Names, quote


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
        require_same_names(table.source, down, across, source)
    own = {name: index for index, name in enumerate(across)}
    values, given = chart_values(
        table, list(rows.values()), list(columns.values()), source, list(map(own.get, down)), places
    )
    chart = without_totals(Chart(Matrix(values, down, across), given, table.source), source, known)
    return chart if known else squared(chart, source)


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
                note(f"{table.place(header)}: the column {quote(name)} was left out{_on_sizes(name)}")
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
            note(f"{table.place(row)}: the row {quote(name)} was left out{_on_sizes(name)}")
            del rows[name]


def _on_sizes(name: str) -> str:
    return titles.SIZES_ARE_NOT_USED * titles.says(titles.SIZE, name)


def _is_text(cell: str, source: Source) -> bool:
    is_meant_as_value = is_rating(cell, source) or cell in CROSSES or (is_failed_number(cell) and " " not in cell)
    return is_word(cell) and not is_meant_as_value


def _is_about_one_item(name: str, source: Source) -> bool:
    """Such as "Area (m²)", or "Total trips". An item may well be called "Storage area"."""
    is_measure = titles.says(titles.MEASURE, name) and titles.says(titles.MEASURE, titles.plain(name).partition(" ")[0])
    is_total = titles.plain(name).partition(" ")[0] in ("total", "sum")
    return source.format != "pivot" and (is_measure or is_total or titles.plain(name) in ("", "id", "no", "nr"))
