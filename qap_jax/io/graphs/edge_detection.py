"""Decides whether a table lists edges or is a matrix."""

import re
from itertools import pairwise

from qap_jax.errors import InputError
from qap_jax.io.sources import Source
from qap_jax.io.tables import titles
from qap_jax.io.tables.charts.cells import diagonal_cells
from qap_jax.io.tables.numerals import is_no_value, is_whole_number, is_word, looks_numeric
from qap_jax.io.tables.outline import Outline, outline
from qap_jax.io.tables.table import HEAD_ROWS, Labels, Row, Table
from qap_jax.problem.names import quote

# This many rows at the end show whether the second column holds names.
_TAIL_ROWS = 50
# A wider row is not the header of an edge list.
_MOST_TITLES = 32


def is_called_edges(source: Source) -> bool:
    """Whether the user's options say that the table lists pairs."""
    return source.format in ("edges", "counted", "baskets") or source.columns is not None


def is_long_edge_list(table: Table) -> bool:
    """Whether a table that is too long to be a matrix lists pairs."""
    if table.source.format is not None or table.source.columns is not None:
        return is_called_edges(table.source)
    return has_named_pairs(table) or has_numbered_pairs(table, outline(table), None)


def has_named_pairs(table: Table) -> bool:
    """Whether a header names the two ends, or most rows have a word in second place, where a matrix has a number."""
    rows = table.filled_rows
    if header_with_ends(rows, table.source) is not None:
        return True
    if len(rows) == 1 and rows[0].extent > 2 and all(map(is_word, rows[0].filled())):
        return False  # This is a header with nothing below it.
    tail = [cells for row in rows[-_TAIL_ROWS:] if len(cells := row.cells()[row.margin :][:5]) > 1]
    are_pairs = [len(cells) < 5 and is_word(cells[1]) and cells[1].lower() != "x" for cells in tail]
    # The last row may be a footnote, if it is wider than an edge.
    return 2 * sum(are_pairs) > len(tail) and any(are_pairs[-2:]) and (are_pairs[-1] or len(tail[-1]) > 3)


def refuse_joined_letters(table: Table) -> None:
    """Refuse a table of how often each two letters follow each other, if it has both letters in one cell."""
    rows = table.filled_rows[1:]
    if len(rows) > 2 and all(row.extent == 2 and looks_numeric(row.cell(1)) for row in rows):
        pairs = [row.cell(0) for row in rows if len(row.cell(0)) == 2 and row.cell(0).isalpha()]
        if 2 * len(pairs) > len(rows):
            raise InputError(
                f"{table.source} seems to have both ends of each pair in one cell, such as {quote(pairs[0])}; "
                f"give each end a column of its own, as in {quote(','.join([*pairs[0], '1.0']))}, "
                "under the titles from, to and weight"
            )


def has_numbered_pairs(table: Table, found: Outline, labels: Labels | None) -> bool:
    """Whether a table of two or three columns of numbers lists edges. One that could also be a matrix is refused."""
    source, left, body = table.source, found.left, found.body if labels else below_count_line(found.body)
    width = max(row.extent for row in body) - left
    if width not in (2, 3) or not all(row.margin == left and row.cell(left + 1).isdecimal() for row in body):
        return False
    if not all(row.cell(left).isdecimal() for row in body):
        # Named items are paired with numbered locations. A matrix would be shorter, and would repeat no name.
        is_long = len(body) > (len(labels[0]) if labels else 2) + 1
        return width == 3 and is_long and len({row.cell(left) for row in body}) < len(body)
    if labels:
        return len(body) - len(labels[0]) not in (0, 1) or width - len(labels[1]) not in (0, 1)
    if len(body) > width + 1 or (body is not found.body and found.body[0].filled() != ["3", "3"]):
        return True
    if any(row.extent < left + width for row in body):
        return False
    if len(body) < width:
        advice = f"if it is an edge list, say so with {source.as_format('edges')}"
        raise InputError(f"{source} must be square, but has {len(body)} rows of {width} numbers; {advice}")
    if len(body) == width + 1 and body[0].cells()[left:] not in (list("012")[:width], list("123")[:width]):
        return True
    has_zero_diagonal = not any(cell.strip("0.,-") for cell in diagonal_cells(body[-width:], left))
    if has_zero_diagonal or len({(row.cell(left), row.cell(left + 1)) for row in body}) < len(body):
        return False
    doubt = f"{source} could be a {width} × {width} matrix or a list of {len(body)} edges"
    raise source.which_format(doubt, "matrix", "edges")


def could_be_counts(row: Row) -> bool:
    """Whether the row has the form of a line that counts the nodes and the edges."""
    return row.extent - row.margin in (2, 3) and all(map(is_whole_number, row.cells()[row.margin :]))


def below_count_line(rows: list[Row]) -> list[Row]:
    """The rows, without a first one that could count the others and is narrower or wider than they are."""
    if len(rows) < 3 or not could_be_counts(rows[0]):
        return rows
    first, others = rows[0], (rows[1], rows[-1])
    differs = all(first.width < row.extent for row in others) or all(first.extent > row.width for row in others)
    # A spreadsheet pads every line to one width. A blank third cell may then be a blank weight, so the count must fit.
    is_padded = first.extent == 2 and first.cell(1) == str(len(rows) - 1) and all(row.extent > 2 for row in rows[1:])
    return rows[1:] if differs or is_padded else rows


def header_with_ends(rows: list[Row], source: Source) -> tuple[int, int, int] | None:
    """Find a header that names both ends of the edges. Return its index and the two columns."""
    for index, row in enumerate(rows[:-1][:HEAD_ROWS]):
        cells, below = row.cells(), rows[index + 1 :]
        if not 2 <= row.extent <= _MOST_TITLES or any(looks_numeric(cell) or is_no_value(cell) for cell in cells):
            continue
        start, end = named_ends(cells)
        if not (start and end) and not source.is_linear and (first := _likely_ends(row, below)) is not None:
            start, end = [first], [first + 1]
        elif not (start and end) and not source.is_linear and _begins_with_pairs(row, below):
            start, end = [row.margin], [row.margin + 1]
        if len(start) == len(end) == 1 and abs(start[0] - end[0]) <= 2 and max(*start, *end) < below[0].extent:
            # A matrix's corner may say "From" and its columns "Location 1". Its rows then repeat those names.
            names = {other.cell(below[0].margin) for other in below[:HEAD_ROWS] if other.text != row.text}
            if row.extent >= below[0].extent and names.isdisjoint(row.filled()):
                return index, start[0], end[0]
    return None


def _likely_ends(header: Row, below: list[Row]) -> int | None:
    """The first of two columns with titles such as "u, v" or "gene1, gene2", unless those could be a chart's items."""
    cells, width = list(map(titles.plain, header.cells())), header.extent - header.margin
    for first, pair in enumerate(pairwise(cells)):
        if (match := titles.ENDS.fullmatch("\n".join(pair))) is None:
            continue
        ends = [titles.plain(row.cell(column)) for row in below[:HEAD_ROWS] for column in (first, first + 1)]
        others = cells[:first] + cells[first + 2 :]
        are_like_others = match["kind"] and any(name.startswith(match["kind"]) for name in ends + others)
        could_be_matrix = not any(map(is_word, ends)) and len(below) <= width + 1
        before = [row.cell(column) for row in below[:HEAD_ROWS] for column in range(first)]
        rows_have_names = 0 < len(before) == len(set(before)) and all(map(is_word, filter(None, before)))
        is_an_edge = width == 2 and not set(pair).isdisjoint(ends)
        return None if are_like_others or could_be_matrix or rows_have_names or is_an_edge else first
    return None


def _begins_with_pairs(header: Row, below: list[Row]) -> bool:
    """Whether a wide table has names of one kind in its first two columns, and numbers in just one of the others."""
    first, rows = header.margin, below[:_TAIL_ROWS]
    starts, ends = ([row.cell(column) for row in rows] for column in (first, first + 1))
    # A single letter may be a chart's closeness rating, and equal cells may be a location's code beside its name.
    are_names = all(is_word(name) and len(name) > 1 for name in starts + ends) and not any(
        map(str.__eq__, starts, ends)
    )
    further = range(first + 2, header.extent)
    numeric = [column for column in further if all(looks_numeric(row.cell(column)) for row in rows)]
    return are_names and not set(starts).isdisjoint(ends) and len(further) > 1 and len(numeric) == 1


def named_ends(header: list[str]) -> tuple[list[int], list[int]]:
    """The columns whose titles name an edge's start, and those whose titles name its end."""

    def called(pattern: re.Pattern[str]) -> list[int]:
        columns = [column for column, title in enumerate(header) if titles.says(pattern, title)]
        # "Source" is preferred to "Source type".
        bare = [column for column in columns if " " not in titles.plain(header[column])]
        return bare if len(bare) == 1 else columns

    return called(titles.FROM), called(titles.TO)
