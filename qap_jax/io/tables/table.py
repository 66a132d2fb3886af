"""A table of text cells."""

import unicodedata
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple, TypeVar

import numpy as np

from qap_jax.errors import InputError
from qap_jax.io.sources import Source
from qap_jax.io.tables.bulk.spans import Spans
from qap_jax.io.tables.numerals import BadNumber, find_decimal_mark
from qap_jax.io.tables.values import Spelling
from qap_jax.problem.limits import MAX_SIZE

T = TypeVar("T")

# Room for a margin, names and totals around the largest matrix.
MAX_COLUMNS = MAX_SIZE + 64
MAX_ROWS = 2_000_000

SPACES = " "
#: What stands between a row's cells. Decoded text never holds it.
JOIN = "\x1f"
_ROWS_PER_BLOCK = 65536
_DIGITS_ALIKE = str.maketrans("23456789", "11111111")


class Row(NamedTuple):
    """One row, kept as a single string: millions of cell objects would take ten times the file's size."""

    line: int
    text: str
    width: int  # The number of cells, with the empty ones at the end that `text` leaves out.
    extent: int  # The number of cells up to the last one that is filled.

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
    """Some columns of a run of rows."""

    lines: np.ndarray
    columns: list[Spans]


@dataclass
class Table:
    source: str
    rows: list[Row]
    separator: str | None  # None for a workbook.
    spelling: Spelling
    #: The columns that a range has cut off on the left.
    cut_columns: int = 0

    def place(self, row: Row | int, column: int | None = None) -> str:
        """Where a row, a line or a cell is, in the terms of the program that the user would open the file with."""
        line = row.line if isinstance(row, Row) else row
        column = None if column is None else column + self.cut_columns
        if self.separator is None:
            return f"{self.source}, " + (f"row {line}" if column is None else f"cell {letters(column)}{line}")
        return f"{self.source}, line {line}" + ("" if column is None else f", column {column + 1}")

    def blocks(self, rows: Sequence[Row], columns: Sequence[int], width: int) -> Iterator[Block]:
        """These columns of the rows. Each row must reach them all, and fill no more than `width` cells."""
        last = max(columns)
        for start in range(0, len(rows), _ROWS_PER_BLOCK):
            block = rows[start : start + _ROWS_PER_BLOCK]
            for row in block:
                if row.width <= last or row.extent > width:
                    found = min(row.width, row.extent)
                    raise InputError(f"{self.place(row)}: expected {width} cells, but found {found}")
            cells = [Spans.of([row.cell(column) for row in block]) for column in columns]
            yield Block(np.array([row.line for row in block], np.int32), cells)

    def converted(
        self, rows: Sequence[Row], columns: Sequence[int], width: int, convert: Callable[[Block], T]
    ) -> Iterator[T]:
        """`convert` of each of the `blocks`, in their order. It may be called on several threads."""
        return map(convert, self.blocks(rows, columns, width))

    def holds_any(self, rows: Sequence[Row], columns: Sequence[int], wanted: Sequence[str]) -> bool:
        return any(row.cell(column) in wanted for row in rows for column in columns)

    def holding(self, rows: Sequence[Row], marks: str) -> Iterable[Row]:
        """The rows that have one of these characters in a cell, and perhaps others."""
        return rows

    def settle_decimal(self, rows: Sequence[Row], columns: Sequence[int]) -> None:
        """Find the decimal mark from these cells, unless it is known."""
        if self.spelling.decimal is not None:
            return
        point_is_usual = self.separator != ";"
        if point_is_usual and not any("," in row.text for row in self.holding(rows, ",")):
            self.spelling.decimal = "."
        else:
            self.spelling.decimal = find_decimal_mark(self._marked_cells(rows, columns), point_is_usual)

    def _marked_cells(self, rows: Sequence[Row], columns: Sequence[int]) -> Iterator[tuple[str, str]]:
        """A cell, with its place, for each pattern of marks and digits. Only the pattern shows the decimal mark."""
        seen: set[str] = set()
        width = max(columns) + 1
        for row in self.holding(rows, ",."):
            if "," in row.text or "." in row.text:
                patterns = row._replace(text=row.text.translate(_DIGITS_ALIKE)).cells(width)
                for pattern, column in {patterns[column]: column for column in columns}.items():
                    if pattern not in seen:
                        seen.add(pattern)
                        yield row.cell(column), self.place(row, column)

    def numbers(
        self, cells: list[str], rows: Sequence[Row] | np.ndarray, columns: Sequence[int]
    ) -> tuple[np.ndarray, np.ndarray]:
        """The values of `cells`, which are `columns` of `rows`, and which of them are given. A blank's value is 0."""
        try:
            return self.spelling.values(cells, self.source)
        except BadNumber as error:
            row, column = divmod(error.index, len(columns))
            raise InputError(f"{self.place(rows[row], columns[column])}: {error}") from None


def spelling_for(source: Source) -> Spelling:
    return Spelling(source.decimal, infinities=source.role == "linear")


def letters(column: int) -> str:
    """A spreadsheet's name for a column counted from 0."""
    return (letters(column // 26 - 1) if column >= 26 else "") + chr(ord("A") + column % 26)


def clean_name(cell: str) -> str:
    """Names that look the same are the same, whatever their spacing or the encoding of their accents."""
    return unicodedata.normalize("NFC", " ".join(cell.split()))
