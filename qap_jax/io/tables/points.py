"""Reads a table of coordinates, which has a row for each location and perhaps a column of names."""

import re
from typing import NamedTuple

import numpy as np

from qap_jax.errors import InputError
from qap_jax.io.notes import note, option
from qap_jax.io.tables import titles
from qap_jax.io.tables.numerals import BLANKS, is_failed_number, is_word, join_numbers, looks_numeric
from qap_jax.io.tables.outline import is_footnote, outline
from qap_jax.io.tables.table import HEAD_ROWS, Row, Table
from qap_jax.problem.arrays import Matrix
from qap_jax.problem.limits import POSITIONS
from qap_jax.problem.names import listing, quote

# This many rows show whether a column holds numbers.
_SAMPLED_ROWS = 1000


class _Layout(NamedTuple):
    header: Row | None
    body: list[Row]
    #: The columns of the axes, if the header names them.
    axes: list[int]


def read_points(table: Table) -> tuple[Matrix, np.ndarray | None]:
    """Read the positions, and the capacities if the user has named a column of those.

    A table of capacities need not have positions. They then have no columns.
    """
    header, body, axes = _below_named_axes(table) or _without_named_axes(table)
    POSITIONS.check((len(body),), table.source.name)
    used = range(min(row.margin for row in body), max(row.extent for row in body))
    capacity_column = _capacity_column(table, header)
    if header is not None and axes:
        if capacity_column in axes:
            raise table.error(f"{quote(table.source.capacity)} cannot be both an axis and the capacity", header)
        others = [column for column in used if column not in (*axes, capacity_column)]
        name_column = None if table.source.format == "matrix" else _name_column(header, body, others, min(axes))
    else:
        has_names = _starts_with_names(table, header, body, used)
        name_column = used[0] if has_names else None
        others = [column for column in used[has_names:] if column != capacity_column]
        if capacity_column is None or any(_is_numeric(body, column) for column in others):
            found = _unnamed_axes(table, header, body, used[has_names:])
            axes = [column for column in found if column != capacity_column]
    if header is not None:
        unused = [column for column in used if column not in (*axes, name_column, capacity_column)]
        _note_unused(table, header, [column for column in unused if _is_numeric(body, column)])
        if any(titles.says(titles.DEGREES, header.cell(column)) for column in axes):
            table.note("latitude and longitude were read as plane coordinates, so distances are in degrees")

    table.settle_decimal(body, axes)
    values, given = table.numbers([row.cell(column) for row in body for column in axes], body, axes)
    if not given.all():
        row, axis = divmod(int(given.argmin()), len(axes))
        under = "" if header is None else f" under {quote(header.cell(axes[axis]))}"
        raise table.error(f"a coordinate is missing{under}", body[row], axes[axis])
    names = None if name_column is None else table.names(body, [name_column])
    positions = Matrix(join_numbers([values], table.source).reshape(len(body), len(axes)), names)
    if capacity_column is None:
        return positions, None
    capacities, given = table.numbers([row.cell(capacity_column) for row in body], body, [capacity_column])
    if not given.all():
        raise table.error("the capacity is missing", body[int(given.argmin())], capacity_column)
    return positions, capacities


def _capacity_column(table: Table, header: Row | None) -> int | None:
    if (wanted := table.source.capacity) is None:
        return None
    called = [] if header is None else [title.casefold() for title in header.cells()]
    if wanted.strip().casefold() not in called:
        known = "it has no header" if header is None else f"it has {listing(header.filled(), 10)}"
        raise InputError(f"{table.source} has no column {quote(wanted)} of capacities; {known}")
    return called.index(wanted.strip().casefold())


def _note_unused(table: Table, header: Row, columns: list[int]) -> None:
    """Tell the user of columns of numbers that were left out, with advice if one seems to hold capacities or sizes."""
    if not (unused := [header.cell(column) or f"column {column + 1}" for column in columns]):
        return
    advice = titles.remark_on_sizes(*unused)
    capacities = [title for title in unused if titles.says(titles.CAPACITY, title)]
    if capacities and table.source.capacity is None:
        advice = f"; if a location holds so many items, use {option('capacity', capacities[0])}"
    table.note(f"the numbers under {listing(unused)} were left out, as they are no axis{advice}", header)


def _below_named_axes(table: Table) -> _Layout | None:
    """Find the lowest header that names the axes and has a table below it."""
    rows, wanted = table.filled_rows, table.source.columns
    for index, header in reversed(list(enumerate(rows[:-1][:HEAD_ROWS]))):
        if any(map(looks_numeric, header.cells())) or not (axes := _named_axes(table, header)):
            continue
        body = rows[index + 1 :]
        has_row_of_units = body[0].cell(axes[0]) and all(titles.says(titles.UNIT, body[0].cell(axis)) for axis in axes)
        if has_row_of_units and len(body) > 1:
            body = body[1:]
        is_aligned = header.extent == body[0].extent if table.is_spaced else header.width >= body[0].extent
        if not is_aligned or not (wanted or _is_numeric(body, axes[0])):
            continue
        if len(axes) == 3 and not any(row.cell(axes[2]) for row in body):
            table.note(f"the column {quote(header.cell(axes.pop()))} is empty, and was left out", header)
        end = len(body)
        while end > 1 and _is_footnote_or_total(table, body[end - 1], body[end - 2], axes):
            end -= 1
        table.note_ignored(above=rows[:index], below=body[end:])
        return _Layout(header, body[:end], axes)
    if wanted is not None:
        raise InputError(f"{table.source} has no header with the axes {quote(wanted)}")
    return None


def _named_axes(table: Table, header: Row) -> list[int]:
    """The columns of the axes, or an empty list if this row does not name them."""
    cells = header.cells()
    if table.source.columns is not None:
        called = [title.casefold() for title in cells]
        wanted = [title.strip() for title in table.source.columns.casefold().split(",")]
        return list(map(called.index, wanted)) if all(title and title in called for title in wanted) else []
    plain = list(map(titles.plain, cells))
    for system in titles.AXES:
        axes = [[column for column, title in enumerate(plain) if re.fullmatch(pattern, title)] for pattern in system]
        columns = [column for axis in axes for column in axis]
        # One cell that names two axes is a title, such as "Positions x, y".
        if not (axes[0] and axes[1]) or len(set(columns)) < len(columns):
            continue
        if max(map(len, axes)) > 1:
            candidates = listing([cells[column] for column in sorted(columns)], 6)
            example = option("axes", ",".join(cells[axis[0]] for axis in axes[:2]))
            raise table.error(f"any of {candidates} could be the axes; name them, as in {example}", header)
        return columns if system is titles.AXES[0] else sorted(columns)
    return []


def _is_footnote_or_total(table: Table, row: Row, above: Row, axes: list[int]) -> bool:
    """A short name with blanks, right below the others, is neither. It is a location that lacks its position."""
    first, *others = row.filled()
    if titles.says(titles.SURE_TOTAL, first):
        return True
    is_in_line = row.line == above.line + 1 and row.width > max(axes)
    is_like_a_name = len(first) <= len(above.filled()[0]) + 2 and ":" not in first
    return is_footnote(table, row) and not any(map(is_failed_number, others)) and not (is_in_line and is_like_a_name)


def _without_named_axes(table: Table) -> _Layout:
    found = outline(table)
    above, body, end = list(found.above), found.body, found.left + found.width
    while above and above[-1].extent <= end <= above[-1].width and _has_values(above[-1]):
        body = [above.pop(), *body]
    # A header may also have titles over columns that are empty.
    has_header = above and (
        above[-1].extent == end or (end < above[-1].extent <= body[0].width and not table.is_spaced)
    )
    header = above.pop() if has_header else None
    table.note_ignored(above=above)
    return _Layout(header, body, [])


def _has_values(row: Row) -> bool:
    """Whether a row above the numbers is a location with a bad coordinate, rather than a title."""
    cells = row.filled()
    return len(cells) > 1 and (any(map(looks_numeric, cells)) or any(map(is_failed_number, cells[1:])))


def _is_numeric(body: list[Row], column: int) -> bool:
    filled = [cell for row in body[:_SAMPLED_ROWS] if (cell := row.cell(column)) not in BLANKS]
    return 2 * sum(map(looks_numeric, filled)) >= len(filled) > 0


def _name_column(header: Row, body: list[Row], candidates: list[int], first_axis: int) -> int | None:
    """The first of the candidates that tells the locations apart, or whose title says that it should."""

    def is_meant_as_names(column: int) -> bool:
        return titles.says(titles.NAME, header.cell(column)) or not _is_numeric(body, column)

    for column in candidates:
        title = header.cell(column)
        if is_meant_as_names(column) or (column < first_axis and not titles.says(titles.MEASURE, title)):
            names = {row.cell(column) for row in body}
            if (len(names) == len(body) and "" not in names) or (title and titles.says(titles.NAME, title)):
                return column
    # A first column with a repeated or missing name is taken all the same, so that the user is told of the fault.
    return next((column for column in candidates[:1] if column < first_axis and is_meant_as_names(column)), None)


def _unnamed_axes(table: Table, header: Row | None, body: list[Row], candidates: range) -> list[int]:
    """The columns of the axes, when no title is known as that of an axis."""
    columns = list(candidates)
    if header is not None:
        columns = [column for column in range(candidates.start, header.extent) if _may_be_axis(header.cell(column))]
        if len(columns) > 2:
            columns = [column for column in columns if _is_numeric(body, column)]
        called = [header.cell(column) for column in columns]
        capacities = [title for title in header.filled() if titles.says(titles.CAPACITY, title)]
        if not columns and capacities and table.source.capacity is None:
            advice = f"add columns x and y, or use {option('capacity', capacities[0])} to put all equally far apart"
            raise table.error(f"the locations have no positions; {advice}", header)
        # Three axes must have titles that differ only in their last letter, as u, v, w or dim1, dim2, dim3 do.
        if not columns or (len(columns) > 2 and len({titles.plain(title)[:-1] for title in called}) > 1):
            doubt = f"it is not clear which of {listing(called or header.filled())} are the axes"
            example = option("axes", ",".join((called or header.filled()[1:])[:2]))
            raise table.error(f"{doubt}; name them, as in {example}", header)
    if not 1 <= len(columns) <= 3:
        raise InputError(f"{table.source} has {len(columns)} columns of numbers; expected x, y and perhaps z")
    if len(columns) == 1:
        note(f"{table.source} has only one axis, so its locations lie on a line")
    if header is None and len(columns) == 3:
        table.note("its three columns of numbers were read as x, y and z")
    return columns


def _may_be_axis(title: str) -> bool:
    other_kinds = titles.MEASURE, titles.CAPACITY, titles.REMARKS, titles.NAME
    return not title or not any(titles.says(kind, title) for kind in other_kinds)


def _starts_with_names(table: Table, header: Row | None, body: list[Row], used: range) -> bool:
    source, first = table.source, [row.cell(used[0]) for row in body]
    if source.format is not None:
        return source.format == "named"
    if 2 * sum(map(is_word, first)) > len(first) or (header and titles.says(titles.NAME, header.cell(used[0]))):
        return True
    if len(used) < 3 or len(set(first)) < len(first) or not all(cell.isdecimal() for cell in first):
        return False
    if len(used) > 3:
        return True
    raise table.error(
        "the first of three columns may number the locations or be a coordinate; add a header with x and y, "
        f"or say which with {source.as_format('named')} or {source.as_format('matrix')}"
    )
