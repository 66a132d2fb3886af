"""Tells a comment from a row whose first name begins with # or %, as a hashtag or a register does."""

from collections import Counter
from collections.abc import Sequence
from typing import Literal

from qap_jax.errors import InputError
from qap_jax.io.notes import option, question
from qap_jax.io.tables.numerals import is_word, looks_numeric
from qap_jax.io.tables.table import HEAD_ROWS, Row, Table
from qap_jax.problem.names import quote

COMMENT_MARKS = ("#", "%")


def is_comment(text: str) -> bool:
    """Whether the text looks like a comment, with no regard to the other lines. A name such as #1 does not."""
    return text.startswith(COMMENT_MARKS) and not text[1:2].isdigit()


def without_comments(table: Table, rows: list[Row]) -> list[Row]:
    """Remove the comments from the table's own rows, or from further rows of a long table."""
    comments = table.source.comments
    if comments is not None or not any(row.text.startswith(COMMENT_MARKS) for row in rows):
        return [row for row in rows if not (comments and row.text.startswith(COMMENT_MARKS))]
    classifier = _Classifier(rows if rows is table.rows else [*table.rows, *rows], is_spaced=table.is_spaced)
    kinds = [classifier.kind(row) if row.text.startswith(COMMENT_MARKS) else "data" for row in rows]
    if "doubtful" in kinds:
        row = rows[kinds.index("doubtful")]
        raise doubtful_comment(table.place(row), row.cell(0))
    if "commented out" in kinds:
        row = rows[kinds.index("commented out")]
        advice = f"if {quote(row.cell(0))} is a name, use {option('comments', False)}"
        table.note(f"{row.quoted} was left out as a comment, as is any row like it; {advice}", row)
    return [row for row, kind in zip(rows, kinds, strict=True) if kind == "data"]


def doubtful_comment(place: str, name: str) -> InputError:
    doubt = f"{place}: {quote(name)} may be a name, or begin a comment"
    return question(doubt, option("comments", False), option("comments", True))


class _Classifier:
    """Judges a row that begins with # or % by the shape of the rows that are surely data, and by their names."""

    def __init__(self, rows: Sequence[Row], *, is_spaced: bool) -> None:
        filled = [row for row in rows if row.text]
        marked = [row for row in filled if is_comment(row.text)]
        data = [row for row in filled if not is_comment(row.text)]
        unmarked = [row for row in data if not row.text.startswith(COMMENT_MARKS)]
        self.is_spaced, self.extents = is_spaced, {row.extent for row in data or marked[-1:]}
        self.widest = max(self.extents)
        self.names_are_words = any(is_word(row.cell(0)) for row in unmarked[1:] or unmarked) or not unmarked
        self.names = {row.cell(0) for row in unmarked} | {row.cell(1) for row in data}
        self.names.update(*(row.cells() for row in unmarked[:HEAD_ROWS]))
        self.names |= {row.cell(1) for row in marked if self._fits(row) and row.cell(1).startswith(COMMENT_MARKS)}
        # If spaces separate the cells, a chart's header has no corner, and so it begins with its first name.
        first_cells = Counter(row.cell(0) for row in filled)
        for row in marked[:HEAD_ROWS] if is_spaced else ():
            if len(row.cell(0)) > 1 and first_cells[row.cell(0)] > 1 and first_cells.keys() >= {*row.cells()}:
                self.names.update(row.cells())
                self.extents.add(row.extent)

    def kind(self, row: Row) -> Literal["data", "comment", "commented out", "doubtful"]:
        name, *rest = row.cells()
        is_known_without_mark = name not in self.names and len(name) > 1 and name[1:].strip() in self.names
        if not is_comment(name):
            return "commented out" if is_known_without_mark and not self.names_are_words else "data"
        # A header such as "# of trips,A,B" is as wide as the table.
        is_as_wide = not self.is_spaced and row.extent == self.widest > 1
        has_values = any(map(looks_numeric, rest[-1:] if self.is_spaced else rest))
        has_partner = bool(rest) and rest[0] in self.names and (self.widest == 2 or not self.is_spaced)
        if not (self._fits(row) and (has_values or has_partner or (name in self.names and len(name) > 1))):
            return "data" if is_as_wide else "comment"
        if name in self.names:
            return "data"
        if is_known_without_mark:
            return "commented out"
        if not self.is_spaced:
            return "data" if is_as_wide or name[1:2] != " " else "comment"
        if rest[0].startswith(COMMENT_MARKS) and len(name) > 1:
            return "data"
        if not self.names_are_words or (len(name) == 1 and not (rest[0] in self.names and is_word(rest[0]))):
            return "comment"
        return "commented out" if len(name) == 1 and self.widest == 2 else "doubtful"

    def _fits(self, row: Row) -> bool:
        """Whether the row has as many cells as a row of data."""
        return row.extent > 1 and (row.extent in self.extents if self.is_spaced else row.width >= self.widest)
