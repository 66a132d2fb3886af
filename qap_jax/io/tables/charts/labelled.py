"""Reads a chart with names down its side and along its top, and leaves out the rows and columns that are no items."""

from qap_jax.io.sources import Source
from qap_jax.io.tables import titles
from qap_jax.io.tables.charts.cells import CROSSES, Chart, read_cells
from qap_jax.io.tables.charts.pivots import require_same_names, squared
from qap_jax.io.tables.charts.totals import without_totals
from qap_jax.io.tables.numerals import BLANKS, counts_up, is_failed_number, is_word
from qap_jax.io.tables.table import Labels, Row, Table
from qap_jax.io.tables.values import is_rating
from qap_jax.problem.limits import check_size
from qap_jax.problem.names import Names, quote


def read_labelled(
    table: Table, header: Row, body: list[Row], left: int, labels: Labels | None, *, lacks_corner: bool
) -> Chart:
    """Read the chart whose rows have their names in the column `left`. It is square, unless `labels` are given."""
    source = table.source
    check_size(len(body) - 1, source.name)
    titled = [column for column, title in enumerate(header.cells()) if title and column + lacks_corner > left]
    if not titled:
        raise table.error("expected the names of the columns", header)
    places = [column + lacks_corner for column in titled]
    rows = dict(zip(table.names(body, [left]), body, strict=True))
    across = table.names([header], titled)
    columns = dict(zip(across if labels else _capitalised_as(across, tuple(rows)), places, strict=True))

    _drop_named_totals(table, header, rows, columns)
    row_names, column_names = map(set, labels or (columns, rows))
    _drop_stray_columns(table, header, rows, columns, left, column_names)
    _drop_stray_rows(table, rows, left, row_names)
    down, across = tuple(rows), tuple(columns)
    could_be_one_list = labels is None and source.format != "pivot" and len(down) == len(across)
    if could_be_one_list and set(down).isdisjoint(across) and (counts_up(down) or counts_up(across)):
        down = across = across if counts_up(down) else down
        table.note("one side is only numbered, so columns were taken to be in the order of the rows", header)
    if labels is None and table.is_spaced and 2 * len(set(down) & set(across)) < len(across):
        # The header may be a title whose words happen to be as many as the columns.
        require_same_names(down, across, source)
    place_of = {name: index for index, name in enumerate(across)}
    chart = read_cells(table, list(rows.values()), list(columns.values()), list(map(place_of.get, down)), places)
    chart = without_totals(chart._replace(rows=down, columns=across), labels)
    return chart if labels else squared(chart)


def _capitalised_as(across: Names, down: Names) -> Names:
    """The columns' names with the rows' capitals, unless capitals tell two names apart."""
    spelling = {name.casefold(): name for name in down}
    if len(spelling) == len(down) and len({name.casefold() for name in across}) == len(across):
        return tuple(spelling.get(name.casefold(), name) for name in across)
    return across


def _drop_named_totals(table: Table, header: Row, rows: dict[str, Row], columns: dict[str, int]) -> None:
    """Drop a last row or column that is called Total. If the two meet in a 0 or a cross, they are an item and stay."""
    last_row, last_column = list(rows)[-1], list(columns)[-1]
    corner = rows[last_row].cell(columns[last_column])
    is_sum = titles.plain(last_row) == "sum" and not is_word(corner) and corner.strip("0.,") not in BLANKS
    if last_row == last_column and (corner in CROSSES | {"0"} or table.source.format == "pivot"):
        return
    for names, name, line, kind in ((rows, last_row, rows[last_row], "row"), (columns, last_column, header, "column")):
        if len(names) > 1 and (titles.says(titles.SURE_TOTAL, name) or (is_sum and name == last_row)):
            table.note(f"the {kind} {quote(name)} was left out", line)
            del names[name]


def _drop_stray_columns(
    table: Table, header: Row, rows: dict[str, Row], columns: dict[str, int], left: int, expected: set[str]
) -> None:
    """Of the columns whose names are not `expected`, drop those that hold text, nothing, or a fact about each item."""
    has_expected_names, next_column = not expected.isdisjoint(columns), left + 1
    for name, column in list(columns.items()):
        if name not in expected and len(columns) > 1:
            filled = [cell for row in rows.values() if (cell := row.cell(column)) not in BLANKS]
            is_text = 2 * sum(_is_text(cell, table.source) for cell in filled) > len(filled)
            has_no_pairs = has_expected_names and (not filled or _is_about_one_item(name, table.source))
            if is_text or has_no_pairs or titles.says(titles.REMARKS, name):
                table.note(f"the column {quote(name)} was left out{titles.remark_on_sizes(name)}", header)
                del columns[name]
                continue
            if column > next_column > left + 1:
                raise table.error(f"the column {quote(name)} stands apart, and has no row of its name", header)
        next_column = column + 1


def _drop_stray_rows(table: Table, rows: dict[str, Row], left: int, expected: set[str]) -> None:
    """Of the rows whose names are not `expected`, drop those that hold nothing, or a fact about each item."""
    for name, row in list(rows.items()):
        is_stray = name not in expected and not expected.isdisjoint(rows)
        if is_stray and (row.extent <= left + 1 or _is_about_one_item(name, table.source)):
            table.note(f"the row {quote(name)} was left out{titles.remark_on_sizes(name)}", row)
            del rows[name]


def _is_text(cell: str, source: Source) -> bool:
    is_meant_as_value = is_rating(cell, source) or cell in CROSSES or (is_failed_number(cell) and " " not in cell)
    return is_word(cell) and not is_meant_as_value


def _is_about_one_item(name: str, source: Source) -> bool:
    """Whether this is a title like "Area (m²)" or "Total trips". Its first word counts: "Storage area" is an item."""
    first_word = titles.plain(name).partition(" ")[0]
    is_measure = titles.says(titles.MEASURE, name) and titles.says(titles.MEASURE, first_word)
    is_number = titles.plain(name) in ("", "id", "no", "nr")
    return source.format != "pivot" and (is_measure or is_number or first_word in ("total", "sum"))
