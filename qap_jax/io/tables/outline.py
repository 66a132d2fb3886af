"""Finds the table among what people put around it: titles, margins and footnotes."""

from collections.abc import Sequence
from typing import NamedTuple

from qap_jax.errors import InputError
from qap_jax.io.notes import note
from qap_jax.io.tables.numerals import BLANKS, is_no_value, is_word
from qap_jax.io.tables.table import SPACES, Row, Table, clean_name
from qap_jax.problem.names import Names, quote

# How far down a header is sought.
HEAD_ROWS = 20


class RepeatedName(InputError):
    """Two rows or columns have one name. What to do about it depends on what the table is for."""


class Outline(NamedTuple):
    above: list[Row]  # Titles, then perhaps a header.
    body: list[Row]
    left: int  # The first column in use.

    @property
    def width(self) -> int:
        return max(row.extent for row in self.body) - self.left


def filled_rows(table: Table) -> list[Row]:
    return [row for row in table.rows if row.text]


def outline(table: Table, words: int) -> Outline:
    """The rows from the first to the last that hold values. Each may start with up to `words` names."""
    rows = filled_rows(table)
    first = next((index for index, row in enumerate(rows) if _holds_values(row, words)), None)
    if first is None:
        raise InputError(f"{table.source} holds no table of numbers")
    end = len(rows)
    while end > first + 1 and is_footnote(table, rows[end - 1], words):
        end -= 1
    # Above rows that start with a number, a line such as "Plant 7" is still a title.
    if end - first > 2 and not any(is_word(row.filled()[0]) for row in rows[end - 2 : end]):
        while is_word(rows[first].filled()[0]) and rows[first].extent != rows[end - 1].extent:
            first += 1
    while first and _has_lost_values(rows[first - 1], rows[first]):
        first -= 1
    note_footnotes(table, rows[end:])
    body = rows[first:end]
    return Outline(rows[:first], body, min(row.margin for row in body))


def _has_lost_values(row: Row, below: Row) -> bool:
    """Whether this is a row of the table in which values are missing, and so no title."""
    _, *cells = row.filled()
    is_filled_as_data = any(map(is_no_value, cells)) and not any(
        is_word(cell) and not is_no_value(cell) for cell in cells
    )
    return is_filled_as_data and row.margin == below.margin and row.extent <= below.extent <= row.width


def note_titles(table: Table, rows: Sequence[Row]) -> None:
    if rows:
        note(f"{table.place(rows[0])}: the text above the table was ignored, from {quote(' '.join(rows[0].filled()))}")


def is_footnote(table: Table, row: Row, words: int) -> bool:
    cells = row.filled()
    if table.separator == SPACES:
        return is_word(cells[0]) and not _holds_values(row, words)
    return len(cells) <= 2 and all(is_word(cell) for cell in cells)


def note_footnotes(table: Table, rows: Sequence[Row]) -> None:
    if rows:
        note(f"{table.place(rows[0])}: the text below the table was ignored, from {quote(' '.join(rows[0].filled()))}")


def counts(cells: Sequence[str]) -> bool:
    """Whether the cells, after any corner, are 0, 1, 2, ... or 1, 2, 3, ..."""
    numbers = list(cells[1:] if cells and (is_word(cells[0]) or not cells[0]) else cells)
    return any(numbers == [str(first + step) for step in range(len(numbers))] for first in (0, 1))


def names_down(table: Table, rows: Sequence[Row], column: int) -> Names:
    return _distinct(table, [(row.cell(column), row, column) for row in rows])


def names_across(table: Table, row: Row, columns: Sequence[int], shift: int = 0) -> Names:
    cells = row.cells(max(columns, default=0) + 1)
    return _distinct(table, [(cells[column - shift], row, column - shift) for column in columns])


def _distinct(table: Table, cells: list[tuple[str, Row, int]]) -> Names:
    names: dict[str, None] = {}
    for cell, row, column in cells:
        name = clean_name(cell)
        if not name or name in names:
            if name:
                raise RepeatedName(f"{table.place(row, column)}: the name {quote(name)} is used twice")
            raise InputError(f"{table.place(row, column)}: a name is missing")
        names[name] = None
    return tuple(names)


def _holds_values(row: Row, words: int) -> bool:
    """Whether at least half of what follows the row's names is numbers or dashes."""
    cells = row.filled()
    names = next((index for index, cell in enumerate(cells[:words]) if not is_word(cell)), words)
    rest = [cell for cell in cells[names:] if cell.lower() != "x"]
    return bool(rest) and 2 * sum(cell in BLANKS or not is_word(cell) for cell in rest) > len(rest) - (names == 0)
