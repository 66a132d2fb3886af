"""Finds the table among what people put around it: titles, margins, footnotes and other tables."""

from itertools import groupby
from typing import NamedTuple

from qap_jax.errors import InputError
from qap_jax.io.tables.numerals import is_no_value, is_word, looks_numeric
from qap_jax.io.tables.ranges import letters
from qap_jax.io.tables.table import Row, Table


class Outline(NamedTuple):
    #: The titles, and then perhaps a header.
    above: list[Row]
    body: list[Row]
    #: The first column in use.
    left: int

    @property
    def width(self) -> int:
        return max(row.extent for row in self.body) - self.left


def outline(table: Table) -> Outline:
    """Find the rows from the first to the last that hold values. Each may start with a name."""
    rows = table.filled_rows
    first = next((index for index, row in enumerate(rows) if _holds_values(row)), None)
    if first is None:
        raise InputError(f"{table.source} holds no table of numbers")
    end = len(rows)
    while end > first + 1 and is_footnote(table, rows[end - 1]):
        end -= 1
    # Above rows that start with a number, a line such as "Plant 7" is still a title.
    if end - first > 2 and not any(is_word(row.filled()[0]) for row in rows[end - 2 : end]):
        while is_word(rows[first].filled()[0]) and rows[first].extent != rows[end - 1].extent:
            first += 1
    while first and _has_missing_values(rows[first - 1], rows[first]):
        first -= 1
    table.note_ignored(below=rows[end:])
    body = rows[first:end]
    return Outline(rows[:first], body, min(row.margin for row in body))


def is_footnote(table: Table, row: Row) -> bool:
    cells = row.filled()
    if table.is_spaced:
        return is_word(cells[0]) and not _holds_values(row)
    return len(cells) <= 2 and all(map(is_word, cells))


def _holds_values(row: Row) -> bool:
    """Whether numbers and dashes are most of what follows the row's name, or half of a row that has no name."""
    cells = row.filled()
    has_name = is_word(cells[0])
    rest = [cell for cell in cells[has_name:] if cell.lower() != "x"]
    values = sum(not is_word(cell) for cell in rest)
    return 2 * values > len(rest) if has_name else 2 * values >= len(rest)


def _has_missing_values(row: Row, below: Row) -> bool:
    """Whether this is no title, but a row of the table that has marks such as "n/a" for its values."""
    words = list(filter(is_word, row.filled()[1:]))
    is_aligned = row.margin == below.margin and row.extent <= below.extent <= row.width
    return is_aligned and bool(words) and all(map(is_no_value, words))


def advice_on_ranges(table: Table) -> str:
    """The advice to end an error with, if empty rows or columns divide the cells into several tables."""
    # Along consecutive lines, the line's number minus its index stays the same.
    groups = groupby(enumerate(table.filled_rows), lambda pair: pair[1].line - pair[0])
    bands = ([row for _, row in group] for _, group in groups)
    ranges = [found for band in bands if len(band) > 1 for found in _tables_side_by_side(band, table.cut_columns)]
    if len(ranges) < 2:
        return ""
    example = table.source.option("range", ranges[0])
    return f". It seems to hold several tables, at {', '.join(ranges[:4])}; choose one, as in {example}"


def _tables_side_by_side(band: list[Row], cut_columns: int) -> list[str]:
    """The ranges of the tables in consecutive rows, between their empty columns."""
    cells = {row.line: row.cells() for row in band}
    used = sorted({column for row in cells.values() for column, cell in enumerate(row) if cell})
    ranges = []
    for _, group in groupby(enumerate(used), lambda pair: pair[1] - pair[0]):
        columns = [column for _, column in group]
        parts = {line: list(filter(None, row[columns[0] : columns[-1] + 1])) for line, row in cells.items()}
        # A lone cell at the top is a title.
        top = next((line for line, part in parts.items() if len(part) > 1), None)
        bottom = max(line for line, part in parts.items() if part)
        if top is not None and top < bottom and any(looks_numeric(cell) for part in parts.values() for cell in part):
            ranges.append(f"{letters(columns[0] + cut_columns)}{top}:{letters(columns[-1] + cut_columns)}{bottom}")
    return ranges
