"""Finds a chart by its header, which repeats names of the rows below it."""

from qap_jax.errors import InputError
from qap_jax.io.notes import note, question
from qap_jax.io.sources import Source
from qap_jax.io.tables.charts.cells import CROSSES, NAMED_FORMATS, Chart
from qap_jax.io.tables.charts.labelled import read_labelled
from qap_jax.io.tables.numerals import BLANKS, any_nonzero, is_no_value, is_word, looks_numeric
from qap_jax.io.tables.outline import (
    HEAD_ROWS,
    counts,
    filled_rows,
    is_footnote,
    note_footnotes,
    note_titles,
)
from qap_jax.io.tables.ratings import is_rating
from qap_jax.io.tables.table import MAX_COLUMNS, Row, Table, clean_name


def repeats_its_names(table: Table) -> bool:
    """Whether some header has just the names that begin the rows below it, as only a chart's does."""
    rows = filled_rows(table)[: MAX_COLUMNS + HEAD_ROWS]
    for index, header in enumerate(rows[:-2][:HEAD_ROWS]):
        left = rows[index + 1].margin
        across = header.cells()[left + 1 :]
        down = [row.cell(left) for row in rows[index + 1 : index + 1 + len(across)]]
        is_whole = len(rows) <= index + len(across) + 1 or not header.cell(left)
        are_names = all(map(is_word, down)) or not header.cell(left)
        if is_whole and are_names and len(set(down)) == len(across) > 1 and set(across) == set(down):
            return True
    return False


def refuse_misplaced_names(table: Table) -> None:
    """For a table that could not be read: if the names of its rows stand in a later column, that is why."""
    rows = filled_rows(table)[:HEAD_ROWS]
    names = {cell for cell in rows[0].cells() if is_word(cell)}
    for column in range(1, max(row.extent for row in rows)) if len(rows) > 2 else ():
        down = {row.cell(column) for row in rows[1:]}
        is_not_first = not any(row.cell(row.margin) in names and row.margin < column for row in rows[1:])
        if is_not_first and 2 * len(down & names) > len(rows) - 1:
            raise InputError(f"{table.place(rows[1], column)}: the names of the rows must stand in the first column")


def read_named_chart(table: Table, source: Source) -> Chart | None:
    """The chart under a header that repeats names of the rows, or None if there is no such header."""
    rows = filled_rows(table)
    found = _full_header(table, rows, source) or _pivot_header(table, rows, source)
    if found is None:
        return None
    index, shift = found
    header, below = rows[index], rows[index + 1 :]
    left, names, end = below[0].margin, set(map(clean_name, header.cells())), len(below)
    while end > 1 and _is_footnote(table, last := below[end - 1], source) and clean_name(last.cell(left)) not in names:
        end -= 1
    note_titles(table, rows[:index])
    note_footnotes(table, below[end:])
    return read_labelled(table, header, below[:end], left, shift, source, None)


def _is_footnote(table: Table, row: Row, source: Source) -> bool:
    _, *cells = row.filled()
    has_values = bool(cells) and all(is_rating(cell, source) or is_no_value(cell) for cell in cells)
    return is_footnote(table, row, 1) and not has_values


def _full_header(table: Table, rows: list[Row], source: Source) -> tuple[int, int] | None:
    """The index of a header whose names are mostly those of the rows, and 1 if it has no cell for the corner."""
    first_columns: dict[int, list[str]] = {}
    for index, header in enumerate(rows[:-1][:HEAD_ROWS]):
        below = rows[index + 1 :]
        left = below[0].margin
        if left not in first_columns:
            first_columns[left] = [clean_name(row.cell(left)) for row in rows[: MAX_COLUMNS + HEAD_ROWS]]
        down = first_columns[left][index + 1 :]
        across = [clean_name(cell) for cell in header.cells(left + 1)]
        # R, and anyone who aligns with spaces, writes no cell for the corner.
        one_short = header.extent == below[0].extent - 1 > 1 and set(across[left:]) == set(down)
        shift = int(one_short or (across[left] in down and is_word(across[left])))
        names = [name for name in across[left + 1 - shift :] if name]
        shared = set(names) & set(down)
        if 2 * len(shared) <= len(names) or len(names) + 1 < below[0].extent - left - across.count(""):
            continue
        worded = any(map(is_word, shared)) or _has_a_title(header, below, left)
        if (
            source.format in NAMED_FORMATS
            or worded
            or one_short
            or _numbers_are_names(table, source, header, below, left)
        ):
            return index, shift
        break
    return None


def _pivot_header(table: Table, rows: list[Row], source: Source) -> tuple[int, int] | None:
    """As `_full_header`, for one that shares only some names with the rows, or has remarks beside the first of them."""
    for index, header in enumerate(rows[:-1][:HEAD_ROWS]):
        below = rows[index + 1 :][:MAX_COLUMNS]
        left = below[0].margin
        if looks_numeric(header.cell(left)):
            break
        names, down = header.cells()[left + 1 :], [row.cell(left) for row in below]
        is_table = len(names) > 1 and names[0] and len(set(down)) == len(down) > 1 and all(down)
        if not is_table or any(not is_word(cell) for row in below[:2] for cell in row.cells()[header.extent :] if cell):
            continue
        is_worded = all(is_word(name) for name in names if name)
        # A pivot table sorts its names, and neither a matrix nor an edge list has a corner that is no value.
        has_corner = _has_a_title(header, below, left) or (not header.cell(left) and _has_diagonal(below, left))
        is_numbered = has_corner and len(names) > 2 and all(map(_ascends, (names, down)))
        if source.format == "pivot" and (is_worded or is_numbered or not header.cell(left)):
            return index, 0
        if (is_worded or is_numbered) and not set(map(str.casefold, names)).isdisjoint(map(str.casefold, down)):
            return index, 0
    return None


def _ascends(cells: list[str]) -> bool:
    numbers = [int(cell) for cell in cells if cell.isdecimal() and len(cell) < 19]
    return len(numbers) >= max(len(cells) - 1, 2) and numbers == sorted(set(numbers))


def _has_diagonal(below: list[Row], left: int) -> bool:
    """Whether a value stands where a matrix whose first cell is blank would have more blanks."""
    return any_nonzero([row.cell(left + index) for index, row in enumerate(below[:HEAD_ROWS], 1)])


def _has_a_title(header: Row, below: list[Row], left: int) -> bool:
    """Whether the corner is a word, and not the first of a diagonal of marks."""
    corner = header.cell(left)
    others = below[: min(header.extent - left - 1, HEAD_ROWS)]
    diagonal = {row.cell(left + index) for index, row in enumerate(others, 1)}
    return is_word(corner) and corner not in CROSSES and diagonal != {corner}


def _numbers_are_names(table: Table, source: Source, header: Row, below: list[Row], left: int) -> bool:
    """A symmetric matrix's first row repeats its first column too. Only a blank corner sets names apart."""
    corner, names, down = header.cell(left), header.cells()[left + 1 :], [row.cell(left) for row in below]
    if corner not in BLANKS | CROSSES or not 1 < len(set(names)) == len(names) or not BLANKS.isdisjoint(names):
        return False
    if any(row.cell(left + index) != corner for index, row in enumerate(below[: len(names)], 1)):
        return True
    if set(names) != {name for name in down if not is_word(name)}:
        return False
    # As values, 1, 2, 3, ... are distances along a line, and the next row then counts up too.
    if len(names) > 2 and counts(down[: len(names)]) and not counts(below[0].cells()[left + 2 :]):
        note(
            f"{table.place(header)}: the first row and column were read as names; if not, use {source.choice('matrix')}"
        )
        return True
    if corner and not counts(names):
        return False
    raise question(
        f"{table.place(header)}: the first row and column may be names, or values beside a blank diagonal",
        source.choice("named"),
        source.choice("matrix"),
    )
