"""The values of a table that is laid out as a matrix, once its rows and columns are known."""

from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np

from qap_jax.errors import InputError
from qap_jax.io.notes import note
from qap_jax.io.sources import Source
from qap_jax.io.tables.numerals import BLANKS, INFINITIES, is_word, join_numbers
from qap_jax.io.tables.ratings import ratings_among
from qap_jax.io.tables.table import SPACES, Row, Table
from qap_jax.problem.arrays import Matrix
from qap_jax.problem.limits import check_size
from qap_jax.problem.names import quote

CROSSES = frozenset({"x", "X", "×"})
#: The formats that say that a chart has names on both sides.
NAMED_FORMATS = ("named", "pivot")
# So many rows show whether a chart holds ratings.
_SAMPLED_ROWS = 64


class Chart(NamedTuple):
    """A matrix as its file gives it, before anything is made of its blanks."""

    matrix: Matrix
    given: np.ndarray  # False where the cell is blank, or the pair is not listed.
    source: str
    is_edge_list: bool = False


def _is_mark(cell: str) -> bool:
    """Whether this could stand along a diagonal to say that it is not used, as M, x or ∞ do."""
    return is_word(cell) or cell in INFINITIES


def chart_values(
    table: Table,
    body: list[Row],
    columns: Sequence[int],
    source: Source,
    diagonal: Sequence[int | None] = (),
    ignored: Collection[int] = (),
) -> tuple[np.ndarray, np.ndarray]:
    """The numbers in `columns` of each row, and which are given. `diagonal` has each row's own place in `columns`."""
    check_size(max(len(body), len(columns)), table.source)
    first, end = columns[0], columns[-1] + 1
    lengths = [row.width - first for row in body]
    steps = set(np.diff(lengths).tolist())
    # Only a triangle may have short rows. Any other short row has lost a value, or the file has been cut off.
    lower = steps == {1} and lengths[-1] >= len(columns) - 1
    upper = steps == {-1} and lengths[0] >= len(columns) - 1 and lengths[-1] <= 1 and table.separator == SPACES
    unused = sorted(set(range(first, max(row.extent for row in body))) - set(columns) - set(ignored))
    own_places = dict(enumerate(diagonal))

    def cells_of(index: int) -> list[str]:
        row = body[index]
        cells = row.cells(end)
        if upper:
            cells = cells[:first] + [""] * (end - row.width) + cells[first : row.width]
        beside = [cell for column in unused if column < len(cells) and (cell := cells[column])]
        if (row.width < end and not (lower or upper)) or not all(map(is_word, beside)):
            count = row.width - first if row.width < end else row.extent - first
            raise InputError(
                f"{table.place(row)}: expected {len(columns)} values, for a matrix of {len(body)} rows, "
                f"but found {max(count, 0)}"
            )
        remarks.extend((row, cell) for cell in beside[:1])
        return cells[first:end] if end - first == len(columns) else [cells[column] for column in columns]

    remarks: list[tuple[Row, str]] = []
    sample = [(cells_of(index), own_places.get(index)) for index in range(min(len(body), _SAMPLED_ROWS))]
    marks = CROSSES | _diagonal_mark([cells[own] for cells, own in sample if own is not None], table, source)
    others = (cell for cells, own in sample for place, cell in enumerate(cells) if place != own)
    table.spelling.ratings = ratings_among(others, source)
    table.settle_decimal(body, columns)

    parts, given = [], []
    for index, row in enumerate(body):
        cells, own = cells_of(index), own_places.get(index)
        if own is not None and cells[own] in marks:
            cells[own] = ""
        values, present = table.numbers(cells, [row], columns)
        parts.append(values)
        given.append(present)
    for row, cell in remarks[:1]:
        note(f"{table.place(row)}: the text beside the table was ignored, from {quote(cell)}")
    return join_numbers(parts, table.source).reshape(len(body), -1), np.array(given)


def _diagonal_mark(cells: list[str], table: Table, source: Source) -> set[str]:
    """The one mark that fills the diagonal, if there is one. A single word there is a bad value."""
    filled = [cell for cell in cells if cell not in BLANKS]
    if source.role == "linear" or len(filled) < 2 or len(set(filled)) > 1 or not _is_mark(filled[0]):
        return set()
    if filled[0] not in CROSSES:
        note(f"{table.source}: {quote(filled[0])} along the diagonal was read as a blank")
    return {filled[0]}
