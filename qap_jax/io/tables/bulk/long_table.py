"""A table with millions of lines, such as a large edge list, read without an object for each.

Its two ends are split into rows as any table is, and show how it is laid out. The lines between them stay text, and are
split a stretch at a time: all at once where they are regular, and otherwise line by line.
"""

import re
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from itertools import chain
from typing import NamedTuple

import numpy as np

from qap_jax.errors import InputError
from qap_jax.io.sources import Source
from qap_jax.io.tables.bulk.spans import Spans, count_lines, split_lines
from qap_jax.io.tables.comments import MARKS, without_comments
from qap_jax.io.tables.splitting import split_rows, split_with_comments
from qap_jax.io.tables.table import Block, Row, T, Table
from qap_jax.problem.limits import MAX_ENTRIES
from qap_jax.system.cores import usable_cores

#: A text with more lines than this is worth abridging.
LONG_LINES = 20_000
#: The lines kept as rows at each end, and how many of them must be filled to show the layout.
END_LINES, FEWEST_END_ROWS = 1000, 100
STRETCH_CHARACTERS = 2**20
_MOST_THREADS = 4
# How far a cut is moved down to get out of a quoted cell.
_MOST_QUOTED_LINES = 100
_LEADING_MARK = re.compile(r'\n[ \t"]*[#%]')


class Stretch(NamedTuple):
    """Whole lines, each with its line end."""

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
    """`rows` has only the two ends. Methods that take rows from both also cover the lines between them."""

    separator: str
    middle: list[Stretch] = field(default_factory=list)
    comments: bool | None = None

    def converted(
        self, rows: Sequence[Row], columns: Sequence[int], width: int, convert: Callable[[Block], T]
    ) -> Iterator[T]:
        def if_regular(stretch: Stretch) -> T | None:
            block = self._regular(stretch, columns, width)
            return None if block is None else convert(block)

        head, tail = self._ends(rows)
        yield from map(convert, self.blocks(head, columns, width))
        threads = min(usable_cores(), _MOST_THREADS)
        # NumPy lets go of the interpreter while it works. Only a few stretches are ahead at a time, to spare memory.
        with ThreadPoolExecutor(threads) as pool:
            ahead = deque(pool.submit(if_regular, stretch) for stretch in self.middle[: 2 * threads])
            for index, stretch in enumerate(self.middle):
                ahead.extend(pool.submit(if_regular, later) for later in self.middle[index + 2 * threads :][:1])
                if (result := ahead.popleft().result()) is not None:
                    yield result
                else:
                    yield from map(convert, self.blocks(self._rows(stretch), columns, width))
        yield from map(convert, self.blocks(tail, columns, width))

    def holds_any(self, rows: Sequence[Row], columns: Sequence[int], wanted: Sequence[str]) -> bool:
        def may_hold(stretch: Stretch) -> bool:
            return any(map(stretch.holds, wanted))

        parts = chain([rows], map(self._rows, filter(may_hold, self.middle)))
        return any(Table.holds_any(self, part, columns, wanted) for part in parts)

    def holding(self, rows: Sequence[Row], marks: str) -> Iterable[Row]:
        head, tail = self._ends(rows)
        yield from head
        for stretch in self.middle:
            # Only between quotation marks can the separator be part of a cell.
            holds_separator = self.separator in marks and stretch.holds('"') and not self._columns(stretch)
            if holds_separator or any(stretch.holds(mark) for mark in marks if mark != self.separator):
                yield from self._rows(stretch)
        yield from tail

    def _ends(self, rows: Sequence[Row]) -> tuple[list[Row], list[Row]]:
        gap = self.middle[0].first_line
        return [row for row in rows if row.line < gap], [row for row in rows if row.line >= gap]

    def _rows(self, stretch: Stretch) -> list[Row]:
        rows = split_rows(stretch.text.split("\n"), self.separator, self.source, stretch.first_line)
        return [row for row in without_comments(self, rows, self.comments) if row.text]

    def _columns(self, stretch: Stretch) -> list[Spans] | None:
        return split_lines(stretch.text, self.separator)

    def _regular(self, stretch: Stretch, columns: Sequence[int], width: int) -> Block | None:
        """The cells, if every line is a filled row with as many cells as the others, and none past `width`."""
        cells = self._columns(stretch)
        if cells is None or len(cells) <= max(columns) or any(beyond.lengths.any() for beyond in cells[width:]):
            return None
        may_have_comments = self.comments is not False and any(map(stretch.holds, MARKS))
        if may_have_comments and _LEADING_MARK.search("\n" + stretch.text):
            return None
        lines = stretch.first_line + np.arange(len(cells[0].starts), dtype=np.int32)
        return Block(lines, [cells[column] for column in columns]) if cells[columns[0]].lengths.all() else None


def abridged(text: str, source: Source) -> LongTable | None:
    """The text as a long table, or None if it is short or its ends do not show its layout."""
    lines = count_lines(text)
    if lines <= LONG_LINES:
        return None
    if lines > MAX_ENTRIES + 2 * END_LINES:
        raise InputError(
            f"{source.name}: {lines:,} lines are over the limit of {MAX_ENTRIES:,} entries in an edge list"
        )
    start, end = 0, len(text)
    for _ in range(END_LINES):
        start, end = text.index("\n", start) + 1, text.rindex("\n", 0, end)
    start = _cut(text, 0, start)
    head = text[:start]
    head_lines = head.count("\n")
    middle, line = [], head_lines + 1
    while start < end:
        stop = _cut(text, start, min(start + STRETCH_CHARACTERS, end))
        middle.append(Stretch(line, text, slice(start, stop)))
        start, line = stop, line + count_lines(text[start:stop])

    try:
        ends = split_with_comments(head + text[start:], source)
    except InputError:
        return None  # Splitting the whole text names the right line.
    skipped = line - head_lines - 1
    top = [row for row in ends.rows if row.line <= head_lines]
    bottom = [row._replace(line=row.line + skipped) for row in ends.rows if row.line > head_lines]
    assert ends.separator is not None
    table = LongTable(source.name, top + bottom, ends.separator, ends.spelling, 0, middle, source.comments)
    table.rows = without_comments(table, table.rows, source.comments)
    top, bottom = ([row for row in table.rows if (row.line > head_lines) == is_bottom] for is_bottom in (False, True))
    if not middle or min(sum(bool(row.text) for row in rows) for rows in (top, bottom)) < FEWEST_END_ROWS:
        return None
    if all(row.extent - row.margin <= 2 for row in bottom) and any(row.width > row.extent > 0 for row in bottom):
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
