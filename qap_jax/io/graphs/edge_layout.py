"""Whether a table lists pairs, and which of its rows and columns hold them."""

import re
from itertools import pairwise
from typing import NamedTuple

from qap_jax.errors import InputError
from qap_jax.io.graphs.weights import Column, choose_weight, refuse_moments, take_layer
from qap_jax.io.notes import note, question
from qap_jax.io.sources import Source
from qap_jax.io.tables import titles
from qap_jax.io.tables.numerals import is_failed_number, is_no_value, is_word, looks_numeric
from qap_jax.io.tables.outline import HEAD_ROWS, Outline, filled_rows, note_footnotes, note_titles
from qap_jax.io.tables.ratings import is_rating
from qap_jax.io.tables.table import SPACES, Row, Table
from qap_jax.problem.names import listing, quote


class EdgeLayout(NamedTuple):
    body: list[Row]
    header: Row | None
    #: The columns of from and to, and those whose product is the weight.
    ends: list[int]
    weights: list[int]
    #: The most cells that a row may fill.
    width: int
    #: A first line of numbers that has not the shape of an edge.
    count_line: Row | None = None
    #: The column that parts the edges into layers.
    layer: int | None = None

    @property
    def title(self) -> str | None:
        """As `Pairs` has it."""
        if not self.weights:
            return None
        return "" if self.header is None else "*".join(map(self.header.cell, self.weights))


def could_count(row: Row) -> bool:
    cells = row.cells()[row.margin :]
    return len(cells) in (2, 3) and all(cell.isdecimal() and len(cell) < 19 for cell in cells)


def below_count_line(rows: list[Row]) -> list[Row]:
    """The rows, without a first that could count the others and is narrower or wider than they are."""
    if len(rows) < 3 or not could_count(rows[0]):
        return rows
    first, others = rows[0], (rows[1], rows[-1])
    is_apart = all(first.width < row.extent for row in others) or all(first.extent > row.width for row in others)
    # A spreadsheet pads every line to one width, and then a blank third cell may be an edge's blank weight.
    is_padded_count = (
        first.extent == 2 and first.cell(1) == str(len(rows) - 1) and all(row.extent > 2 for row in rows[1:])
    )
    return rows[1:] if is_apart or is_padded_count else rows


def has_named_pairs(table: Table, source: Source) -> bool:
    """Whether a header names the two ends, or most rows have a word in second place, where a matrix has a number."""
    rows = filled_rows(table)
    if _named_header(rows, source) is not None:
        return True
    tail = [cells for row in rows[-50:] if len(cells := row.cells()[row.margin :][:5]) > 1]
    pairs = [len(cells) < 5 and is_word(cells[1]) and cells[1].lower() != "x" for cells in tail]
    if len(rows) == 1 and rows[0].extent > 2 and all(map(is_word, rows[0].filled())):
        return False  # A header with nothing below it.
    return 2 * sum(pairs) > len(tail) and any(pairs[-2:]) and (pairs[-1] or len(tail[-1]) > 3)


def refuse_joined_letters(table: Table) -> None:
    """A table of how often each two letters follow each other often has both in one cell."""
    rows = filled_rows(table)[1:]
    if len(rows) > 2 and all(row.extent == 2 and looks_numeric(row.cell(1)) for row in rows):
        pairs = [row.cell(0) for row in rows if len(row.cell(0)) == 2 and row.cell(0).isalpha()]
        if 2 * len(pairs) > len(rows):
            raise InputError(
                f"{table.source} seems to have both ends of each pair in one cell, such as {quote(pairs[0])}; "
                f"give each end a column of its own, as in {quote(','.join([*pairs[0], '1.0']))}, "
                "under the titles from, to and weight"
            )


def has_numbered_pairs(table: Table, found: Outline, source: Source, shape: tuple[int, int] | None) -> bool:
    """Whether a table of two or three columns is an edge list. One that could also be a matrix is refused."""
    left, body = found.left, below_count_line(found.body) if shape is None else found.body
    width = max(row.extent for row in body) - left
    if width not in (2, 3) or any(row.margin > left or row.extent < left + 2 for row in body):
        return False
    if not all(row.cell(left + 1).isdecimal() for row in body):
        return False
    if not all(row.cell(left).isdecimal() for row in body):
        return (
            width == 3
            and len(body) > (shape[0] if shape else 2) + 1
            and len({row.cell(left) for row in body}) < len(body)
        )
    if shape is not None:
        return len(body) not in (shape[0], shape[0] + 1) or shape[1] not in (width, width - 1)
    if len(body) > width + 1 or (body is not found.body and found.body[0].filled() != ["3", "3"]):
        return True
    if any(row.extent < left + width for row in body):
        return False
    square = body[-width:]
    hollow = not any(row.cell(left + index).strip("0.,-") for index, row in enumerate(square))
    if len(body) == width + 1 and body[0].cells()[left:] not in (list("012")[:width], list("123")[:width]):
        return True
    repeats = len({(row.cell(left), row.cell(left + 1)) for row in body}) < len(body)
    if len(body) >= width and (hollow or repeats):
        return False
    if len(body) < width:
        raise InputError(
            f"{table.source} must be square, but has {len(body)} rows of {width} numbers; "
            f"if it is an edge list, say so with {source.choice('edges')}"
        )
    raise question(
        f"{table.source} could be a {width} × {width} matrix or a list of {len(body)} edges",
        source.choice("matrix"),
        source.choice("edges"),
    )


def _named_header(rows: list[Row], source: Source) -> tuple[int, int, int] | None:
    """The index of a header that names both ends, and their columns."""
    for index, row in enumerate(rows[:-1][:HEAD_ROWS]):
        cells, below = row.cells(), rows[index + 1 :]
        if not 2 <= row.extent <= 32 or any(looks_numeric(cell) or is_no_value(cell) for cell in cells):
            continue
        start, end = named_ends(cells)
        if not (start and end) and source.role != "linear" and (first := _likely_ends(row, below)) is not None:
            start, end = [first], [first + 1]
        if len(start) == len(end) == 1 and abs(start[0] - end[0]) <= 2 and max(*start, *end) < below[0].extent:
            # A matrix's corner may say "From" and its columns "Location 1": its rows then repeat those names.
            names = {other.cell(below[0].margin) for other in below[:HEAD_ROWS] if other.text != row.text}
            if row.extent >= below[0].extent and names.isdisjoint(row.filled()):
                return index, start[0], end[0]
    return None


def _likely_ends(header: Row, below: list[Row]) -> int | None:
    """The first of two columns that are titled as "u, v" or "gene1, gene2" are, unless those could be items."""
    cells = list(map(titles.plain, header.cells()))
    for first, pair in enumerate(pairwise(cells)):
        if (match := titles.ENDS.fullmatch("\n".join(pair))) is None:
            continue
        ends = [titles.plain(row.cell(column)) for row in below[:HEAD_ROWS] for column in (first, first + 1)]
        others = cells[:first] + cells[first + 2 :]
        is_of_their_kind = match["kind"] and any(name.startswith(match["kind"]) for name in ends + others)
        could_be_matrix = not any(map(is_word, ends)) and len(below) <= header.extent - header.margin + 1
        names_before = [row.cell(column) for row in below[:HEAD_ROWS] for column in range(first)]
        could_be_chart = (
            bool(names_before)
            and all(map(is_word, set(names_before) - {""}))
            and len(set(names_before)) == len(names_before)
        )
        is_an_edge = not set(pair).isdisjoint(ends) and header.extent - header.margin == 2
        return None if is_of_their_kind or could_be_matrix or could_be_chart or is_an_edge else first
    return None


def named_ends(header: list[str]) -> tuple[list[int], list[int]]:
    """The columns that are called as an edge's start is, and those called as its end is."""

    def called(pattern: re.Pattern[str]) -> list[int]:
        columns = [column for column, title in enumerate(header) if titles.says(pattern, title)]
        # "Source" goes before "Source type".
        bare = [column for column in columns if " " not in titles.plain(header[column])]
        return bare if len(bare) == 1 else columns

    return called(titles.FROM), called(titles.TO)


def edge_layout(table: Table, source: Source) -> EdgeLayout:
    rows = filled_rows(table)
    end = len(rows)
    while end > 1 and _is_footnote(table, rows[end - 1], rows[end // 2]):
        end -= 1
    note_footnotes(table, rows[end:])
    count_line, header = None, None
    if (named := _named_header(rows := rows[:end], source)) is not None:
        index, *ends = named
        header, body, left, width = rows[index], rows[index + 1 :], 0, rows[index].extent
        note_titles(table, rows[:index])
    else:
        if len(below := below_count_line(rows)) < len(rows):
            count_line, rows = rows[0], below
        typical = max(rows[len(rows) // 2 :], key=lambda row: row.extent - row.margin)
        left, width = typical.margin, typical.extent
        if width - left < 2 or (width - left > 3 and source.columns is None and source.layer is None):
            advice = f"; to name the weight's column, use {source.option('weight', str(left + 3))}" * (width - left > 3)
            raise InputError(
                f"{table.place(typical)}: expected from, to and weight, but found {width - left} cells{advice}"
            )
        ends, first = [left, left + 1], _first_edge(table, rows, left, width, source)
        above, body = rows[:first], rows[first:]
        if above and above[-1].extent == width and above[-1].margin == left and all(above[-1].cells()[left:]):
            header = above.pop()
            _refuse_misplaced_ends(table, header)
            if not _is_surely_header(header.filled()):
                note(f"{table.place(header)}: {listing(header.filled())} was read as a header")
        note_titles(table, above)
    if len(body) > 1 and titles.says(titles.TOTAL, body[-1].cell(min(ends))) and not body[-1].cell(max(ends)):
        note(f"{table.place(body[-1])}: the row {quote(body[-1].cell(min(ends)))} was left out")
        body = body[:-1]

    others = [column for column in range(left, width) if column not in ends]
    title_of = (lambda column: str(column + 1)) if header is None else header.cell
    columns = {column: Column(title_of(column), [row.cell(column) for row in body]) for column in others}
    if header is None and source.columns is None and source.layer is None:
        for column in columns.values():
            refuse_moments(column, source, table.place(body[0]))
        return EdgeLayout(body, header, ends, others, width, count_line)
    layer = take_layer(columns, source)
    weights = choose_weight(columns, source, table.place(header or body[0]))
    return EdgeLayout(body, header, ends, weights, width, count_line, layer)


def _is_footnote(table: Table, row: Row, typical: Row) -> bool:
    cells = row.filled()
    if table.separator == SPACES:
        return len(cells) > typical.extent and all(map(is_word, cells[:3]))
    return len(cells) == 1 and " " in cells[0] and is_word(cells[0])


def _first_edge(table: Table, rows: list[Row], left: int, width: int, source: Source) -> int:
    """The first row that is not a title or a header, which name no node of the rows below."""
    ends, is_below_header = [left, left + 1], False
    has_words = any(is_word(row.cell(end)) for row in rows[len(rows) // 2 :] for end in ends)
    for index, row in enumerate(rows[:-1][:HEAD_ROWS]):
        cells, below = row.cells(width)[left:width], rows[index + 1 :]
        is_pair = row.extent <= width and all(cells[:2])
        fits = is_pair and width <= row.width
        if (
            index == 0
            and has_words
            and cells == list("012")[: len(cells)]
            and not table.holds_any(below, ends, ["0", "1"])
        ):
            continue  # The column numbers that pandas writes.
        is_title = not has_words and is_word(cells[0]) and not is_failed_number(cells[0]) and len(cells) == 2
        if fits and not is_title and (not is_word(cells[-1]) or (len(cells) > 2 and is_rating(cells[2], source))):
            return index
        if is_pair and not is_title and table.holds_any(below, ends, cells[:2]):
            return index
        if fits and (is_below_header or any(map(is_failed_number, cells[2:])) or not is_word(cells[0])):
            return index
        if fits and len(cells) == 2 and has_words:
            note(f"{table.place(row)}: {listing(cells)} was read as a pair; if it is a header, write 'from' and 'to'")
            return index
        is_below_header |= fits and _is_surely_header(cells)
    return min(len(rows) - 1, HEAD_ROWS)


def _is_surely_header(cells: list[str]) -> bool:
    return any(titles.names_a_weight(cell) or titles.says(titles.LABEL, cell) for cell in cells[2:])


def _refuse_misplaced_ends(table: Table, header: Row) -> None:
    """The first two columns are the ends, unless their titles say otherwise."""
    start, end, *others = header.filled()
    is_numbering = titles.plain(start) in ("id", "index", "edge", "edge id") and not titles.says(titles.LABEL, end)
    has_later_end = any(titles.plain(title) in ("to", "target", "destination") for title in others)
    if titles.says(titles.WEIGHTS["flow"][0], end) or (others and is_numbering) or has_later_end:
        raise InputError(
            f"{table.place(header)}: it is not clear which of {listing(header.filled())} are the edges' ends; "
            "call those 'from' and 'to'"
        )
