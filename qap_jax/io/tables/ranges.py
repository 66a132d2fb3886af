"""A part of a sheet or of a text file, written as a spreadsheet does: A2:E6."""

import math
import re
from typing import NamedTuple

from qap_jax.errors import InputError
from qap_jax.io.sources import Source
from qap_jax.problem.names import quote

_CORNER = r"\$?([A-Z]{0,3})\$?([1-9][0-9]{0,8}|)"


class CellRange(NamedTuple):
    """The rows and the columns of a range, counted from 0."""

    rows: slice
    columns: slice

    def holds(self, *cell: int) -> bool:
        return all(part.start <= index < (part.stop or math.inf) for part, index in zip(self, cell, strict=True))


def cell_range(source: Source) -> CellRange:
    """The user's range, or else all cells. A:C is whole columns, 2:6 whole rows, and A2:C goes to the last row."""
    match = re.fullmatch(f"{_CORNER}:{_CORNER}", ":" if source.range is None else str(source.range).strip().upper())
    if match is not None:
        left, top, right, bottom = match.groups()
        rows = slice(int(top or 1) - 1, int(bottom) if bottom else None)
        columns = slice(column_number(left or "A") - 1, column_number(right) or None)
        if all(part.stop is None or part.start < part.stop for part in (rows, columns)):
            return CellRange(rows, columns)
    raise InputError(f"{source.role}_range must be two corners, such as A2:E6, not {quote(source.range)}")


def column_number(column: str) -> int:
    """The number of a spreadsheet's column, counted from 1 for A."""
    return sum((ord(letter) - ord("A") + 1) * 26**power for power, letter in enumerate(reversed(column)))


def letters(column: int) -> str:
    """A spreadsheet's name for a column that is counted from 0."""
    return (letters(column // 26 - 1) if column >= 26 else "") + chr(ord("A") + column % 26)
