"""A table of text cells, and how a message names a place in it."""

import unicodedata
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple, TypeVar

import numpy as np

from qap_jax.errors import InputError
from qap_jax.io.notes import note
from qap_jax.io.sources import Source
from qap_jax.io.tables.bulk.spans import Spans
from qap_jax.io.tables.numerals import BadNumber, find_decimal_mark
from qap_jax.io.tables.ranges import cell_range, letters
from qap_jax.io.tables.values import Notation
from qap_jax.problem.limits import MAX_SIZE
from qap_jax.problem.names import Names, quote

T = TypeVar("T")
#: The names of a matrix's rows and of its columns. For a linear term they are known before its file is read.
Labels = tuple[Names, Names]

#: This leaves room for a margin, names and totals around the largest matrix.
MAX_COLUMNS = MAX_SIZE + 64
MAX_ROWS = 2_000_000
#: A header is sought among this many rows at the top.
HEAD_ROWS = 20
#: The separator of a table whose cells are separated by any run of spaces and tabs.
SPACES = " "
#: What stands between the cells in a `Row`. Decoded text never holds it.
JOIN = "\x1f"

_ROWS_PER_BLOCK = 65536
_DIGITS_ALIKE = str.maketrans("23456789", "11111111")


class RepeatedName(InputError):
    """Two rows or columns have one name. The advice for that depends on what the table is for."""


class Row(NamedTuple):
    """One row, kept as a single string, since millions of cell objects would take ten times the file's size."""

    line: int
    text: str
    #: The number of cells, with the empty ones at the end that `text` leaves out.
    width: int
    #: The number of cells up to the last one that is filled.
    extent: int

    @classmethod
    def of(cls, line: int, cells: Sequence[str]) -> "Row":
        return cls.joined(line, JOIN.join(cells), len(cells))

    @classmethod
    def joined(cls, line: int, text: str, width: int) -> "Row":
        kept = text.rstrip(JOIN)
        return cls(line, kept, width, width - (len(text) - len(kept)) if kept else 0)

    @property
    def margin(self) -> int:
        """The number of empty cells before the first one that is filled."""
        return len(self.text) - len(self.text.lstrip(JOIN))

    @property
    def quoted(self) -> str:
        """The row as a message shows it."""
        return quote(" ".join(self.filled()))

    def cells(self, count: int = 0) -> list[str]:
        """The cells up to the last filled one, padded to at least `count`."""
        cells = self.text.split(JOIN) if self.text else []
        return cells + [""] * (count - len(cells))

    def cell(self, column: int) -> str:
        if column >= self.extent:
            return ""
        return self.text.split(JOIN, column + 1)[column] if column else self.text.partition(JOIN)[0]

    def filled(self) -> list[str]:
        return [cell for cell in self.cells() if cell]


class Block(NamedTuple):
    """Some columns of consecutive rows, with each row's line number."""

    lines: np.ndarray
    columns: list[Spans]


@dataclass
class Table:
    source: Source
    rows: list[Row]
    #: None for a workbook.
    separator: str | None

    def __post_init__(self) -> None:
        self.notation = Notation(self.source, self.source.decimal)
        #: The number of columns that the user's range has cut off on the left.
        self.cut_columns = cell_range(self.source).columns.start

    @property
    def is_spaced(self) -> bool:
        """Whether spaces separate the cells. Such a table has no empty cells, and each word of a title is a cell."""
        return self.separator == SPACES

    @property
    def filled_rows(self) -> list[Row]:
        return [row for row in self.rows if row.text]

    def place(self, row: Row | int | None, column: int | None = None) -> str:
        """Name a row, a line or a cell as the user's spreadsheet or text editor would."""
        line = row.line if isinstance(row, Row) else row
        column = None if column is None else column + self.cut_columns
        if self.separator is None and line is not None:
            return f"{self.source}, " + (f"row {line}" if column is None else f"cell {letters(column)}{line}")
        return self.source.place(line) + ("" if column is None else f", column {column + 1}")

    def error(self, cause: str, row: Row | int | None = None, column: int | None = None) -> InputError:
        return InputError(f"{self.place(row, column)}: {cause}")

    def note(self, message: str, row: Row | None = None) -> None:
        note(f"{self.place(row)}: {message}")

    def note_ignored(self, *, above: Sequence[Row] = (), below: Sequence[Row] = ()) -> None:
        """Tell the user of the titles and the footnotes that were left out."""
        for side, rows in (("above", above), ("below", below)):
            if rows:
                self.note(f"the text {side} the table was ignored, from {rows[0].quoted}", rows[0])

    def names(self, rows: Sequence[Row], columns: Sequence[int]) -> Names:
        """The names in these cells, which lie along one row or down one column. They must all differ."""
        names: dict[str, None] = {}
        last = max(columns)  # A long row is split no further than this.
        for row in rows:
            cells = row.text.split(JOIN, last + 1) + [""] * (last + 1 - row.extent)
            for column in columns:
                if not (name := clean_name(cells[column])):
                    raise self.error("a name is missing", row, column)
                if name in names:
                    raise RepeatedName(f"{self.place(row, column)}: the name {quote(name)} is used twice")
                names[name] = None
        return tuple(names)

    def numbers(
        self, cells: list[str], rows: Sequence[Row] | np.ndarray, columns: Sequence[int]
    ) -> tuple[np.ndarray, np.ndarray]:
        """The values of `cells`, which are `columns` of `rows`, and which of them are given. A blank's value is 0."""
        try:
            return self.notation.values(cells)
        except BadNumber as error:
            row, column = divmod(error.index, len(columns))
            raise self.error(str(error), rows[row], columns[column]) from None

    def settle_decimal(self, rows: Sequence[Row], columns: Sequence[int]) -> None:
        """Find the decimal mark from these cells, unless it is known."""
        if self.notation.decimal is not None:
            return
        point_is_usual = self.separator != ";"
        if point_is_usual and not any("," in row.text for row in self.rows_that_may_hold(rows, ",")):
            self.notation.decimal = "."
        else:
            self.notation.decimal = find_decimal_mark(self._marked_cells(rows, columns), point_is_usual)

    def _marked_cells(self, rows: Sequence[Row], columns: Sequence[int]) -> Iterator[tuple[str, str]]:
        """Yield one cell, with its place, for each pattern of marks and digits. Only the pattern shows the mark."""
        seen: set[str] = set()
        width = max(columns) + 1
        for row in self.rows_that_may_hold(rows, ",."):
            if "," in row.text or "." in row.text:
                patterns = row._replace(text=row.text.translate(_DIGITS_ALIKE)).cells(width)
                for pattern, column in {patterns[column]: column for column in columns}.items():
                    if pattern not in seen:
                        seen.add(pattern)
                        yield row.cell(column), self.place(row, column)

    # `LongTable` overrides the next three methods, to cover the lines that it has not split into rows.

    def rows_that_may_hold(self, rows: Sequence[Row], marks: str) -> Iterable[Row]:
        """The rows that have one of these characters in a cell, and perhaps others."""
        return rows

    def holds_any(self, rows: Sequence[Row], columns: Sequence[int], wanted: Sequence[str]) -> bool:
        return any(row.cell(column) in wanted for row in rows for column in columns)

    def map_blocks(
        self, convert: Callable[[Block], T], rows: Sequence[Row], columns: Sequence[int], width: int
    ) -> Iterator[T]:
        """Convert these columns a block of rows at a time. Each row must reach them all, and end within `width`."""
        last = max(columns)
        for start in range(0, len(rows), _ROWS_PER_BLOCK):
            block = rows[start : start + _ROWS_PER_BLOCK]
            for row in block:
                if row.width <= last or row.extent > width:
                    raise self.error(f"expected {width} cells, but found {row.extent}", row)
            cells = [Spans.of([row.cell(column) for row in block]) for column in columns]
            yield convert(Block(np.array([row.line for row in block], np.int32), cells))


def positions(names: Sequence[str], known: Sequence[str]) -> np.ndarray:
    """The index of each name among the known ones, or -1."""
    position = {name: index for index, name in enumerate(known)}
    return np.array([position.get(name, -1) for name in names], np.int32)


def clean_name(cell: str) -> str:
    """Spell a name so that those that look the same are equal, whatever their spacing or encoding of accents."""
    return unicodedata.normalize("NFC", " ".join(cell.split()))
