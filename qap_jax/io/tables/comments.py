"""Tells a comment from a row whose first name begins like one, as a hashtag or a register does."""

from collections import Counter
from collections.abc import Sequence
from enum import Enum, auto

from qap_jax.errors import InputError
from qap_jax.io.notes import note, option, question
from qap_jax.io.tables.numerals import is_word, looks_numeric
from qap_jax.io.tables.table import SPACES, Row, Table
from qap_jax.problem.names import quote

MARKS = ("#", "%")
# A chart's header is among so many rows.
_HEAD_ROWS = 20


class _Kind(Enum):
    DATA = auto()
    COMMENT = auto()
    #: A row of data that was turned into a comment.
    DISABLED = auto()
    DOUBTFUL = auto()


def is_comment(text: str) -> bool:
    """By its looks alone."""
    return text.startswith(MARKS) and not text[1:2].isdigit()


def without_comments(table: Table, rows: list[Row], comments: bool | None) -> list[Row]:
    """`rows` are the table's own, or further ones of a long table. `comments` is the user's word on all of them."""
    if comments is not None or not any(row.text.startswith(MARKS) for row in rows):
        return [row for row in rows if not (comments and row.text.startswith(MARKS))]
    evidence = _Evidence(rows if rows is table.rows else [*table.rows, *rows], spaced=table.separator == SPACES)
    kinds = [evidence.kind(row) if row.text.startswith(MARKS) else _Kind.DATA for row in rows]
    if _Kind.DOUBTFUL in kinds:
        row = rows[kinds.index(_Kind.DOUBTFUL)]
        raise doubtful_comment(table.place(row), row.cell(0))
    if _Kind.DISABLED in kinds:
        row = rows[kinds.index(_Kind.DISABLED)]
        note(
            f"{table.place(row)}: {quote(' '.join(row.filled()))} was left out as a comment, as is any row like it; "
            f"if {quote(row.cell(0))} is a name, use {option('comments', False)}"
        )
    return [row for row, kind in zip(rows, kinds, strict=True) if kind is _Kind.DATA]


def doubtful_comment(place: str, name: str) -> InputError:
    return question(
        f"{place}: {quote(name)} may be a name, or begin a comment", option("comments", False), option("comments", True)
    )


class _Evidence:
    """What the rows that are surely data look like, and the names that they use."""

    def __init__(self, rows: Sequence[Row], *, spaced: bool) -> None:
        filled = [row for row in rows if row.text]
        marked = [row for row in filled if is_comment(row.text)]
        plain = [row for row in filled if not is_comment(row.text)]
        self.spaced, self.extents = spaced, {row.extent for row in plain or marked[-1:]}
        self.widest = max(self.extents)
        unmarked = [row for row in plain if not row.text.startswith(MARKS)]
        first_cells = Counter(row.cell(0) for row in filled)
        self.names = {row.cell(0) for row in unmarked} | {row.cell(1) for row in plain}
        self.names.update(*(row.cells() for row in unmarked[:_HEAD_ROWS]))
        self.names |= {row.cell(1) for row in marked if self.fits(row) and row.cell(1).startswith(MARKS)}
        # A chart's header has no corner if spaces part its cells, and so begins with its first name.
        for row in marked[:_HEAD_ROWS]:
            if (
                spaced
                and len(row.cell(0)) > 1
                and first_cells[row.cell(0)] > 1
                and first_cells.keys() >= {*row.cells()}
            ):
                self.names.update(row.cells())
                self.extents.add(row.extent)
        self.has_words = any(is_word(row.cell(0)) for row in unmarked[1:] or unmarked) or not unmarked

    def fits(self, row: Row) -> bool:
        return row.extent > 1 and (row.extent in self.extents if self.spaced else row.width >= self.widest)

    def kind(self, row: Row) -> _Kind:
        name, *rest = row.cells()
        is_disabled = name not in self.names and len(name) > 1 and name[1:].strip() in self.names
        if not is_comment(name):  # Such as #1.
            return _Kind.DISABLED if is_disabled and not self.has_words else _Kind.DATA
        # A header such as "# of trips,A,B" is as wide as the table.
        is_as_wide = not self.spaced and row.extent == self.widest > 1
        has_values = any(map(looks_numeric, rest[-1:] if self.spaced else rest))
        has_partner = bool(rest) and rest[0] in self.names and (self.widest == 2 or not self.spaced)
        if not (self.fits(row) and (has_values or has_partner or (name in self.names and len(name) > 1))):
            return _Kind.DATA if is_as_wide else _Kind.COMMENT
        if name in self.names:
            return _Kind.DATA
        if is_disabled:
            return _Kind.DISABLED
        if not self.spaced:
            return _Kind.DATA if is_as_wide or name[1:2] != " " else _Kind.COMMENT
        if rest[0].startswith(MARKS) and len(name) > 1:
            return _Kind.DATA
        if not self.has_words or (len(name) == 1 and not (rest[0] in self.names and is_word(rest[0]))):
            return _Kind.COMMENT
        return _Kind.DISABLED if len(name) == 1 and self.widest == 2 else _Kind.DOUBTFUL
