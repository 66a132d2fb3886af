"""Tables of coordinates: a row for each location, with its name first if it has one."""

import re
from functools import partial

import numpy as np

from qap_jax.errors import InputError
from qap_jax.io.notes import note, option
from qap_jax.io.sources import Source
from qap_jax.io.tables import titles
from qap_jax.io.tables.axes import DEGREES, are_alike, named_axes
from qap_jax.io.tables.numerals import BLANKS, is_failed_number, is_word, join_numbers, looks_numeric
from qap_jax.io.tables.outline import (
    HEAD_ROWS,
    filled_rows,
    is_footnote,
    names_down,
    note_footnotes,
    note_titles,
    outline,
)
from qap_jax.io.tables.table import SPACES, Row, Table
from qap_jax.problem.arrays import Matrix
from qap_jax.problem.limits import POSITIONS
from qap_jax.problem.names import listing, quote

_NAME = re.compile(r"|id|no|nr|number|name|label|index|location|bay|site|node|room|.* (id|no|nr|number|name)")
_UNIT = re.compile(r"|(in )?(mm|cm|m|km|ft|feet|met(re|er)s?|deg(rees)?|px|units?)")


def read_points(table: Table, source: Source) -> tuple[Matrix, np.ndarray | None]:
    """The positions, and the capacities if a column is named for those."""
    header, body, columns = _below_named_axes(table, source) or _without_named_axes(table, source)
    POSITIONS.check((len(body),), table.source)
    left, end = min(row.margin for row in body), max(row.extent for row in body)
    capacity_column = _capacity_column(table, header, source)
    if columns is None:
        name_column = left if _starts_with_names(table, source, body, left, end, header) else None
        columns = _unnamed_axes(table, header, body, range(left + (name_column is not None), end), source)
        columns = [column for column in columns if column != capacity_column]
    else:
        assert header is not None
        name_column = (
            None
            if source.format == "matrix"
            else _name_column(header, body, columns, range(left, end), capacity_column)
        )
    if header is not None:
        others = [column for column in range(left, end) if column not in (*columns, name_column, capacity_column)]
        if unused := [header.cell(column) or f"column {column + 1}" for column in others if _is_numeric(body, column)]:
            note(
                f"{table.place(header)}: the numbers under {listing(unused)} were left out, as they are no axis"
                + _advice(unused, source)
            )
        if any(titles.says(DEGREES, header.cell(column)) for column in columns):
            note(f"{table.source}: latitude and longitude were read as plane coordinates, so distances are in degrees")

    table.settle_decimal(body, columns)
    values, given = table.numbers([row.cell(column) for row in body for column in columns], body, columns)
    if not given.all():
        row, column = divmod(int(given.argmin()), len(columns))
        under = "" if header is None else f" under {quote(header.cell(columns[column]))}"
        raise InputError(f"{table.place(body[row], columns[column])}: a coordinate is missing{under}")
    names = None if name_column is None else names_down(table, body, name_column)
    positions = Matrix(join_numbers([values], table.source).reshape(len(body), -1), names)
    return positions, None if capacity_column is None else _capacities(table, body, capacity_column)


def _capacity_column(table: Table, header: Row | None, source: Source) -> int | None:
    if source.capacity is None:
        return None
    called = [] if header is None else [title.casefold() for title in header.cells()]
    if source.capacity.strip().casefold() not in called:
        known = "it has no header" if header is None else f"it has {listing(header.filled(), 10)}"
        raise InputError(f"{table.source} has no column {quote(source.capacity)} of capacities; {known}")
    return called.index(source.capacity.strip().casefold())


def _capacities(table: Table, body: list[Row], column: int) -> np.ndarray:
    values, given = table.numbers([row.cell(column) for row in body], body, [column])
    if not given.all():
        raise InputError(f"{table.place(body[int(given.argmin())], column)}: the capacity is missing")
    return values


def _advice(unused: list[str], source: Source) -> str:
    """For columns that seem to say how much a location holds."""
    if source.capacity is None and (title := next(filter(partial(titles.says, titles.CAPACITY), unused), None)):
        return f"; if a location holds so many items, use {option('capacity', title)}"
    return titles.SIZES_ARE_NOT_USED * any(titles.says(titles.SIZE, title) for title in unused)


def _below_named_axes(table: Table, source: Source) -> tuple[Row, list[Row], list[int]] | None:
    """A header that names the axes, all the rows below it, and the axes' columns."""
    rows = filled_rows(table)
    for index, header in reversed(list(enumerate(rows[:-1][:HEAD_ROWS]))):
        if any(map(looks_numeric, header.cells())) or not (
            columns := named_axes(header.cells(), table.place(header), source)
        ):
            continue
        body = rows[index + 1 :]
        if (
            len(body) > 1
            and all(titles.says(_UNIT, body[0].cell(column)) for column in columns)
            and body[0].cell(columns[0])
        ):
            body = body[1:]
        is_aligned = header.extent == body[0].extent if table.separator == SPACES else header.width >= body[0].extent
        if not is_aligned or not (source.columns or any(_is_numeric(body, column) for column in columns[:1])):
            continue
        if len(columns) == 3 and not any(row.cell(columns[2]) for row in body):
            note(f"{table.place(header)}: the column {quote(header.cell(columns.pop()))} is empty, and was left out")
        end = len(body)
        while end > 1 and _is_below_the_table(table, body[end - 1], body[end - 2], columns):
            end -= 1
        note_titles(table, rows[:index])
        note_footnotes(table, body[end:])
        return header, body[:end], columns
    if source.columns is not None:
        raise InputError(f"{table.source} has no header with the axes {quote(source.columns)}")
    return None


def _is_below_the_table(table: Table, row: Row, above: Row, axes: list[int]) -> bool:
    """A footnote or a total. A short name with blanks, right below the others, is a location that lacks its place."""
    first, *others = row.filled()
    if titles.says(titles.SURE_TOTAL, first):
        return True
    is_in_line = row.line == above.line + 1 and bool(above.text) and row.width > max(axes)
    is_like_a_name = len(first) <= len(above.filled()[0]) + 2 and ":" not in first
    return is_footnote(table, row, 1) and not any(map(is_failed_number, others)) and not (is_in_line and is_like_a_name)


def _without_named_axes(table: Table, source: Source) -> tuple[Row | None, list[Row], None]:
    found = outline(table, words=1)
    above, body, end = list(found.above), found.body, found.left + found.width
    while above and above[-1].extent <= end <= above[-1].width and _has_values(above[-1]):
        body = [above.pop(), *body]
    fits = bool(above) and (above[-1].extent == end or (above[-1].extent > end and table.separator != SPACES))
    header = above.pop() if fits and (above[-1].extent == end or body[0].width >= above[-1].extent) else None
    note_titles(table, above)
    return header, body, None


def _has_values(row: Row) -> bool:
    """Whether a row above the numbers is a location with a bad coordinate, rather than a title."""
    first, *others = row.filled()
    return bool(others) and (
        looks_numeric(first) or any(looks_numeric(cell) or is_failed_number(cell) for cell in others)
    )


def _is_numeric(body: list[Row], column: int) -> bool:
    filled = [cell for row in body[:1000] if (cell := row.cell(column)) not in BLANKS]
    return 2 * sum(map(looks_numeric, filled)) >= len(filled) > 0


def _name_column(header: Row, body: list[Row], axes: list[int], used: range, capacity: int | None) -> int | None:
    """The first other column that tells the locations apart, or is meant to."""
    others = [column for column in used if column not in (*axes, capacity)]
    meant = [column for column in others if titles.says(_NAME, header.cell(column)) or not _is_numeric(body, column)]
    unmeasured = [
        column for column in others if column < min(axes) and not titles.says(titles.MEASURE, header.cell(column))
    ]
    for column in sorted({*meant, *unmeasured}):
        names = {row.cell(column) for row in body}
        if (len(names) == len(body) and "" not in names) or (
            header.cell(column) and titles.says(_NAME, header.cell(column))
        ):
            return column
    # A column of names that is at fault is an error.
    return others[0] if others and others[0] < min(axes) and others[0] in meant else None


def _unnamed_axes(table: Table, header: Row | None, body: list[Row], candidates: range, source: Source) -> list[int]:
    columns = list(candidates)
    if header is not None:
        columns = [
            column
            for column in range(candidates.start, header.extent)
            if not any(
                titles.says(aside, header.cell(column))
                for aside in (titles.MEASURE, titles.CAPACITY, titles.REMARKS, _NAME)
            )
            or not header.cell(column)
        ]
        if len(columns) > 2:
            columns = [column for column in columns if _is_numeric(body, column)]
        called = [header.cell(column) for column in columns]
        if not columns or (len(columns) > 2 and not are_alike(called)):
            example = ",".join((called or header.filled()[1:])[:2])
            raise InputError(
                f"{table.place(header)}: it is not clear which of {listing(called or header.filled())} are the axes; "
                f"name them, as in {option('axes', example)}"
            )
    if not 1 <= len(columns) <= 3:
        raise InputError(f"{table.source} has {len(columns)} columns of numbers; expected x, y and perhaps z")
    if len(columns) == 1:
        note(f"{table.source} has only one axis, so its locations lie on a line")
    if header is None and len(columns) == 3:
        note(f"{table.source}: its three columns of numbers were read as x, y and z")
    return columns


def _starts_with_names(table: Table, source: Source, body: list[Row], left: int, end: int, header: Row | None) -> bool:
    if source.format is not None:
        return source.format == "named"
    first = [row.cell(left) for row in body]
    if 2 * sum(map(is_word, first)) > len(first) or (header is not None and titles.says(_NAME, header.cell(left))):
        return True
    if end - left < 3 or len(set(first)) < len(first) or not all(cell.isdecimal() for cell in first):
        return False
    if end - left > 3:
        return True
    raise InputError(
        f"{table.source}: the first of three columns may number the locations or be a coordinate; add a header with "
        f"x and y, or say which with {source.choice('named')} or {source.choice('matrix')}"
    )
