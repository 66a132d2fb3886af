"""A part of a sheet or of a text file, written as a spreadsheet does: A2:E6."""

import math
import re
from itertools import groupby
from typing import NamedTuple

from qap_jax.errors import InputError
from qap_jax.io.sources import Source
from qap_jax.io.tables.numerals import looks_numeric
from qap_jax.io.tables.table import Row, Table, letters
from qap_jax.problem.names import quote

_CORNER = r"\$?([A-Z]{0,3})\$?([1-9][0-9]{0,8}|)"


class CellRange(NamedTuple):
    """Counted from 0."""

    rows: slice
    columns: slice

    def holds(self, row: int, column: int) -> bool:
        return all(
            part.start <= index < (part.stop or math.inf) for part, index in zip(self, (row, column), strict=True)
        )


def cell_range(source: Source) -> CellRange:
    """Everything, if no range is given. A:C is whole columns, 2:6 whole rows, and A2:C goes to the last row."""
    match = re.fullmatch(f"{_CORNER}:{_CORNER}", ":" if source.range is None else str(source.range).strip().upper())
    if match is not None:
        left, top, right, bottom = match.groups()
        rows = slice(int(top or 1) - 1, int(bottom) if bottom else None)
        columns = slice(column_number(left or "A") - 1, column_number(right) or None)
        if all(part.stop is None or part.start < part.stop for part in (rows, columns)):
            return CellRange(rows, columns)
    raise InputError(f"{source.role}_range must be two corners, such as A2:E6, not {quote(source.range)}")


def column_number(column: str) -> int:
    """From 1 for A."""
    return sum((ord(letter) - ord("A") + 1) * 26**power for power, letter in enumerate(reversed(column)))


def advice_on_ranges(table: Table, source: Source) -> str:
    """The end of an error's message, if empty rows or columns part the cells into several tables."""
    filled = [row for row in table.rows if row.text]
    bands = ([row for _, row in band] for _, band in groupby(enumerate(filled), lambda pair: pair[1].line - pair[0]))
    ranges = [found for band in bands if len(band) > 1 for found in _tables_across(band, table.cut_columns)]
    if len(ranges) < 2:
        return ""
    example = source.option("range", ranges[0])
    return f". It seems to hold several tables, at {', '.join(ranges[:4])}; choose one, as in {example}"


def _tables_across(band: list[Row], cut_columns: int) -> list[str]:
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
