"""A table with millions of lines, such as a large edge list, read without an object for each.

Its two ends are split into rows as any table is, and show how it is laid out. The lines between them stay text, and are
split a chunk at a time: with NumPy where the lines are regular, and otherwise line by line.
"""

import re
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from itertools import chain, islice
from typing import NamedTuple

import numpy as np

from qap_jax.errors import InputError
from qap_jax.io.sources import Source
from qap_jax.io.tables.bulk.spans import count_lines, split_lines
from qap_jax.io.tables.comments import COMMENT_MARKS, without_comments
from qap_jax.io.tables.splitting import split_rows, split_with_comments
from qap_jax.io.tables.table import Block, Row, T, Table
from qap_jax.problem.limits import MAX_ENTRIES
from qap_jax.system.cores import usable_cores

#: A text with more lines than this is read as a long table, if it lists edges.
LONG_LINES = 20_000
#: The lines kept as rows at each end, and how many of them must be filled to show the layout.
END_LINES, FEWEST_END_ROWS = 1000, 100
CHUNK_CHARACTERS = 2**20
_MOST_THREADS = 4
# A cut between chunks is moved down by at most this many lines, to get out of a quoted cell.
_MOST_QUOTED_LINES = 100
_LEADING_MARK = re.compile(r'\n[ \t"]*[#%]')


class Chunk(NamedTuple):
    """Whole lines of the file, each with its line end. They are copied out only when they are needed."""

    first_line: int
    whole_text: str
    part: slice

    @property
    def text(self) -> str:
        return self.whole_text[self.part]

    def holds(self, wanted: str) -> bool:
        return self.whole_text.find(wanted, self.part.start, self.part.stop) >= 0


@dataclass
class LongTable(Table):
    """A table whose `rows` are only its two ends. Its methods that take rows also cover the lines between those."""

    separator: str
    middle: list[Chunk]

    def map_blocks(
        self, convert: Callable[[Block], T], rows: Sequence[Row], columns: Sequence[int], width: int
    ) -> Iterator[T]:
        def convert_if_regular(chunk: Chunk) -> T | None:
            block = self._regular_block(chunk, columns, width)
            return None if block is None else convert(block)

        head, tail = self._ends(rows)
        yield from super().map_blocks(convert, head, columns, width)
        threads = min(usable_cores(), _MOST_THREADS)
        # NumPy releases the interpreter's lock while it works. To save memory, only a few chunks are converted ahead.
        with ThreadPoolExecutor(threads) as pool:
            futures = (pool.submit(convert_if_regular, chunk) for chunk in self.middle)
            ahead = deque(islice(futures, 2 * threads))
            for chunk in self.middle:
                ahead.extend(islice(futures, 1))
                if (result := ahead.popleft().result()) is not None:
                    yield result
                else:
                    yield from super().map_blocks(convert, self._rows(chunk), columns, width)
        yield from super().map_blocks(convert, tail, columns, width)

    def holds_any(self, rows: Sequence[Row], columns: Sequence[int], wanted: Sequence[str]) -> bool:
        likely = (chunk for chunk in self.middle if any(map(chunk.holds, wanted)))
        parts = chain([rows], map(self._rows, likely))
        return any(Table.holds_any(self, part, columns, wanted) for part in parts)

    def rows_that_may_hold(self, rows: Sequence[Row], marks: str) -> Iterable[Row]:
        head, tail = self._ends(rows)
        yield from head
        for chunk in self.middle:
            # Only between quotation marks can the separator be part of a cell.
            may_hold_separator = self.separator in marks and chunk.holds('"')
            if (may_hold_separator and not split_lines(chunk.text, self.separator)) or any(
                chunk.holds(mark) for mark in marks if mark != self.separator
            ):
                yield from self._rows(chunk)
        yield from tail

    def _ends(self, rows: Sequence[Row]) -> tuple[list[Row], list[Row]]:
        gap = self.middle[0].first_line
        return [row for row in rows if row.line < gap], [row for row in rows if row.line >= gap]

    def _rows(self, chunk: Chunk) -> list[Row]:
        rows = split_rows(chunk.text.split("\n"), self.separator, self.source, chunk.first_line)
        return [row for row in without_comments(self, rows) if row.text]

    def _regular_block(self, chunk: Chunk, columns: Sequence[int], width: int) -> Block | None:
        """The cells, if every line is a filled row with as many cells as the others, and none past `width`."""
        cells = split_lines(chunk.text, self.separator)
        if cells is None or len(cells) <= max(columns) or any(beyond.lengths.any() for beyond in cells[width:]):
            return None
        may_have_comments = self.source.comments is not False and any(map(chunk.holds, COMMENT_MARKS))
        if may_have_comments and _LEADING_MARK.search("\n" + chunk.text):
            return None
        lines = chunk.first_line + np.arange(len(cells[0].starts), dtype=np.int32)
        return Block(lines, [cells[column] for column in columns]) if cells[columns[0]].lengths.all() else None


def as_long_table(text: str, source: Source) -> LongTable | None:
    """The text as a long table, or None if it is short or its ends do not show its layout."""
    line_ends = [match.end() for match in islice(re.finditer("\n", text), LONG_LINES + 1)]
    if len(line_ends) <= LONG_LINES:
        return None
    start, end = _cut(text, 0, line_ends[END_LINES - 1]), len(text)
    for _ in range(END_LINES):
        end = text.rindex("\n", 0, end)
    head = text[:start]
    head_lines, middle_lines, middle = head.count("\n"), 0, []
    while start < end:
        stop = _cut(text, start, min(start + CHUNK_CHARACTERS, end))
        middle.append(Chunk(head_lines + middle_lines + 1, text, slice(start, stop)))
        start, middle_lines = stop, middle_lines + count_lines(text[start:stop])
    if (lines := head_lines + middle_lines + text.count("\n", start)) > MAX_ENTRIES + 2 * END_LINES:
        raise source.error(f"{lines:,} lines are over the limit of {MAX_ENTRIES:,} entries in an edge list")

    try:
        ends = split_with_comments(head + text[start:], source)
    except InputError:
        return None  # Splitting the whole text will name the right line.
    rows = [row if row.line <= head_lines else row._replace(line=row.line + middle_lines) for row in ends.rows]
    assert ends.separator is not None
    table = LongTable(source, rows, ends.separator, middle)
    table.rows = without_comments(table, table.rows)
    bottom = [row for row in table.filled_rows if row.line > head_lines]
    if not middle or min(len(bottom), len(table.filled_rows) - len(bottom)) < FEWEST_END_ROWS:
        return None
    if all(row.extent - row.margin <= 2 for row in bottom) and any(row.width > row.extent for row in bottom):
        return None  # A third column that is blank here may hold weights further up.
    return table


def _cut(text: str, start: int, least: int) -> int:
    """The start of a line after `least` that is not inside a quoted cell, counting quotation marks from `start`."""
    first = cut = text.index("\n", least) + 1
    marks = text.count('"', start, cut) if text.find('"', start, cut) >= 0 else 0
    for _ in range(_MOST_QUOTED_LINES):
        if marks % 2 == 0:
            return cut
        following = text.find("\n", cut) + 1 or cut
        cut, marks = following, marks + text.count('"', cut, following)
    return first  # The odd mark opens no cell, as in 5" pipe.
