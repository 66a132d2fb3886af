"""Reads the values of a chart, once it is known which rows and columns hold them."""

from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np

from qap_jax.io.sources import Source
from qap_jax.io.tables.numerals import BLANKS, INFINITIES, is_word, join_numbers
from qap_jax.io.tables.table import Row, Table
from qap_jax.problem.limits import check_size
from qap_jax.problem.names import Names, quote

CROSSES = frozenset({"x", "X", "×"})
#: The formats that say that a chart has names on both sides.
NAMED_FORMATS = ("named", "pivot")
# This many rows show whether a chart holds ratings, and what marks its diagonal.
_SAMPLED_ROWS = 64


class Chart(NamedTuple):
    """A dense matrix as its file gives it, before its blanks are filled in."""

    source: Source
    values: np.ndarray
    #: False where the cell is blank.
    given: np.ndarray
    rows: Names | None = None
    columns: Names | None = None


def read_cells(
    table: Table,
    body: list[Row],
    columns: Sequence[int],
    diagonal: Sequence[int | None] = (),
    ignored: Collection[int] = (),
) -> Chart:
    """Read these columns of the rows, as a chart that has no names yet.

    `diagonal` has the place in `columns` of each row's own column, where a mark such as x stands for a blank. The other
    columns may hold only remarks, unless they are `ignored`.
    """
    check_size(max(len(body), len(columns)), table.source.name)
    first, end = columns[0], columns[-1] + 1
    lengths = [row.width - first for row in body]
    steps = set(np.diff(lengths).tolist())
    # Only a triangle may have short rows. Otherwise a short row has lost a value, or the file has been cut off.
    is_lower = steps == {1} and lengths[-1] >= len(columns) - 1
    is_upper = steps == {-1} and lengths[0] >= len(columns) - 1 and lengths[-1] <= 1 and table.is_spaced
    unused = sorted(set(range(first, max(row.extent for row in body))) - set(columns) - set(ignored))
    own_places = dict(enumerate(diagonal))
    remarks: list[tuple[Row, str]] = []

    def cells_of(row: Row) -> list[str]:
        cells = row.cells(end)
        if is_upper:
            cells = cells[:first] + [""] * (end - row.width) + cells[first : row.width]
        beside = [cell for column in unused if column < len(cells) and (cell := cells[column])]
        if (row.width < end and not (is_lower or is_upper)) or not all(map(is_word, beside)):
            found = max((row.width if row.width < end else row.extent) - first, 0)
            cause = f"expected {len(columns)} values, for a matrix of {len(body)} rows, but found {found}"
            raise table.error(cause, row)
        remarks.extend((row, cell) for cell in beside[:1])
        return cells[first:end] if end - first == len(columns) else [cells[column] for column in columns]

    sample = [(cells_of(row), own_places.get(index)) for index, row in enumerate(body[:_SAMPLED_ROWS])]
    marks = CROSSES | _diagonal_mark(table, [cells[own] for cells, own in sample if own is not None])
    table.notation.look_for_ratings(cell for cells, own in sample for place, cell in enumerate(cells) if place != own)
    table.settle_decimal(body, columns)

    rows = []
    for index, row in enumerate(body):
        cells, own = cells_of(row), own_places.get(index)
        if own is not None and cells[own] in marks:
            cells[own] = ""
        rows.append(table.numbers(cells, [row], columns))
    if remarks:
        table.note(f"the text beside the table was ignored, from {quote(remarks[0][1])}", remarks[0][0])
    values, given = zip(*rows, strict=True)
    return Chart(table.source, join_numbers(values, table.source).reshape(len(body), -1), np.array(given))


def _diagonal_mark(table: Table, cells: list[str]) -> set[str]:
    """The one mark that fills the diagonal, such as M, x or ∞, if there is one. A single word there is a bad value."""
    filled = [cell for cell in cells if cell not in BLANKS]
    is_one_mark = len(filled) > 1 and len(set(filled)) == 1 and (is_word(filled[0]) or filled[0] in INFINITIES)
    if table.source.is_linear or not is_one_mark:
        return set()
    if filled[0] not in CROSSES:
        table.note(f"{quote(filled[0])} along the diagonal was read as a blank")
    return {filled[0]}


def diagonal_cells(rows: Sequence[Row], left: int) -> list[str]:
    """The cells along the diagonal that starts in the first row, in the column `left`."""
    return [row.cell(column) for column, row in enumerate(rows, left)]
