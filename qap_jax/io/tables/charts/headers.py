"""Finds a chart by its header, which repeats names of the rows below it."""

from qap_jax.io.tables.charts.cells import CROSSES, NAMED_FORMATS, Chart, diagonal_cells
from qap_jax.io.tables.charts.labelled import read_labelled
from qap_jax.io.tables.numerals import (
    BLANKS,
    any_nonzero,
    counts_up,
    is_no_value,
    is_whole_number,
    is_word,
    looks_numeric,
)
from qap_jax.io.tables.outline import is_footnote
from qap_jax.io.tables.table import HEAD_ROWS, MAX_COLUMNS, Row, Table, clean_name
from qap_jax.io.tables.values import is_rating


def repeats_its_names(table: Table) -> bool:
    """Whether some header has just the names that begin the rows below it, as only a chart's does."""
    rows = table.filled_rows[: MAX_COLUMNS + HEAD_ROWS]
    for index, header in enumerate(rows[:-2][:HEAD_ROWS]):
        left, below = rows[index + 1].margin, rows[index + 1 :]
        across = header.cells()[left + 1 :]
        down = [row.cell(left) for row in below[: len(across)]]
        is_like_a_chart = not header.cell(left) or (len(below) <= len(across) and all(map(is_word, down)))
        if is_like_a_chart and len(set(down)) == len(across) > 1 and set(across) == set(down):
            return True
    return False


def refuse_misplaced_names(table: Table) -> None:
    """Explain why a table could not be read, if the names of its rows stand in a later column than the first."""
    header, *rows = table.filled_rows[:HEAD_ROWS]
    names = set(filter(is_word, header.cells()))
    for column in range(1, max(row.extent for row in rows)) if len(rows) > 1 else ():
        stand_earlier = any(row.cell(row.margin) in names and row.margin < column for row in rows)
        if not stand_earlier and 2 * len({row.cell(column) for row in rows} & names) > len(rows):
            raise table.error("the names of the rows must stand in the first column", rows[0], column)


def read_named_chart(table: Table) -> Chart | None:
    """Read the chart under a header that repeats names of the rows, or return None if there is no such header."""
    rows = table.filled_rows
    if (found := _full_header(table, rows) or _pivot_header(table, rows)) is None:
        return None
    index, lacks_corner = found
    header, below = rows[index], rows[index + 1 :]
    left, names, end = below[0].margin, set(map(clean_name, header.cells())), len(below)
    while end > 1 and _is_footnote(table, last := below[end - 1]) and clean_name(last.cell(left)) not in names:
        end -= 1
    table.note_ignored(above=rows[:index], below=below[end:])
    return read_labelled(table, header, below[:end], left, None, lacks_corner=lacks_corner)


def _is_footnote(table: Table, row: Row) -> bool:
    cells = row.filled()[1:]
    has_values = bool(cells) and all(is_rating(cell, table.source) or is_no_value(cell) for cell in cells)
    return is_footnote(table, row) and not has_values


def _full_header(table: Table, rows: list[Row]) -> tuple[int, bool] | None:
    """Find a header whose names are mostly those of the rows. Return its index, and whether it lacks a corner cell."""
    first_columns: dict[int, list[str]] = {}
    for index, header in enumerate(rows[:-1][:HEAD_ROWS]):
        below = rows[index + 1 :]
        left = below[0].margin
        if left not in first_columns:
            first_columns[left] = [clean_name(row.cell(left)) for row in rows[: MAX_COLUMNS + HEAD_ROWS]]
        down = first_columns[left][index + 1 :]
        across = [clean_name(cell) for cell in header.cells(left + 1)]
        # R, and anyone who aligns with spaces, writes no cell for the corner.
        is_one_short = header.extent == below[0].extent - 1 > 1 and set(across[left:]) == set(down)
        lacks_corner = is_one_short or (across[left] in down and is_word(across[left]))
        names = [name for name in across[left if lacks_corner else left + 1 :] if name]
        shared = set(names) & set(down)
        if 2 * len(shared) <= len(names) or len(names) + 1 < below[0].extent - left - across.count(""):
            continue
        has_words = any(map(is_word, shared)) or _corner_is_a_title(header, below, left)
        is_sure = table.source.format in NAMED_FORMATS or has_words or is_one_short
        return (index, lacks_corner) if is_sure or _numbers_are_names(table, header, below, left) else None
    return None


def _pivot_header(table: Table, rows: list[Row]) -> tuple[int, bool] | None:
    """Like `_full_header`, for one that shares only some names with the rows, or has remarks beside the first rows."""
    for index, header in enumerate(rows[:-1][:HEAD_ROWS]):
        below = rows[index + 1 :][:MAX_COLUMNS]
        left = below[0].margin
        if looks_numeric(corner := header.cell(left)):
            break
        names, down = header.cells()[left + 1 :], [row.cell(left) for row in below]
        is_table = len(names) > 1 and names[0] and len(set(down)) == len(down) > 1 and all(down)
        if not is_table or any(not is_word(cell) for row in below[:2] for cell in row.cells()[header.extent :] if cell):
            continue
        # A matrix whose first cell is blank has no values on the rest of its diagonal either.
        has_diagonal = any_nonzero(diagonal_cells(below[:HEAD_ROWS], left + 1))
        has_corner = _corner_is_a_title(header, below, left) or (not corner and has_diagonal)
        # Numbers are names only if they are sorted, as a pivot table's are, and stand beside a corner that is no value.
        are_numbered = has_corner and len(names) > 2 and _ascends(names) and _ascends(down)
        are_names = are_numbered or all(is_word(name) for name in names if name)
        share_a_name = not set(map(str.casefold, names)).isdisjoint(map(str.casefold, down))
        if (are_names and share_a_name) or (table.source.format == "pivot" and (are_names or not corner)):
            return index, False
    return None


def _ascends(cells: list[str]) -> bool:
    """Whether the cells are ascending numbers, but for one that may be the title of a total."""
    numbers = list(map(int, filter(is_whole_number, cells)))
    return len(numbers) >= max(len(cells) - 1, 2) and numbers == sorted(set(numbers))


def _corner_is_a_title(header: Row, below: list[Row], left: int) -> bool:
    """Whether the corner is a word, and not the first of a diagonal of marks."""
    corner, diagonal = header.cell(left), diagonal_cells(below[: min(header.extent - left - 1, HEAD_ROWS)], left + 1)
    return is_word(corner) and corner not in CROSSES and set(diagonal) != {corner}


def _numbers_are_names(table: Table, header: Row, below: list[Row], left: int) -> bool:
    """Whether a first row of numbers that repeats the first column is a header. A symmetric matrix has one too."""
    corner, names, down = header.cell(left), header.cells()[left + 1 :], [row.cell(left) for row in below]
    if corner not in BLANKS | CROSSES or not 1 < len(set(names)) == len(names) or not BLANKS.isdisjoint(names):
        return False
    if set(diagonal_cells(below[: len(names)], left + 1)) != {corner}:
        return True
    if set(names) != {name for name in down if not is_word(name)}:
        return False
    # As values, 1, 2, 3, ... are distances along a line, and the next row then counts up too.
    if len(names) > 2 and counts_up(down[: len(names)]) and not counts_up(below[0].cells()[left + 2 :]):
        advice = f"if not, use {table.source.as_format('matrix')}"
        table.note(f"the first row and column were read as names; {advice}", header)
        return True
    if corner and not counts_up(names):
        return False
    doubt = f"{table.place(header)}: the first row and column may be names, or values beside a blank diagonal"
    raise table.source.which_format(doubt, "named", "matrix")
