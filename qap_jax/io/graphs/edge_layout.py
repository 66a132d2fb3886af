"""Finds the rows of an edge list in a table, and the columns of its ends, weights and layers."""

from typing import NamedTuple

from qap_jax.io.graphs.edge_detection import below_count_line, header_with_ends
from qap_jax.io.graphs.weights import Column, choose_weight, find_layer, refuse_timestamps
from qap_jax.io.notes import option
from qap_jax.io.sources import Source
from qap_jax.io.tables import titles
from qap_jax.io.tables.numerals import is_failed_number, is_word
from qap_jax.io.tables.table import HEAD_ROWS, Row, Table
from qap_jax.io.tables.values import is_rating
from qap_jax.problem.names import listing, quote

# A column with no more distinct words than this may rate the pairs.
_MOST_RATINGS = 6


class EdgeLayout(NamedTuple):
    body: list[Row]
    header: Row | None
    #: The columns of from and to.
    ends: list[int]
    #: The columns whose product is the weight.
    weights: list[int]
    #: The most cells that a row may fill.
    width: int
    #: A first line of numbers that does not have the shape of an edge.
    count_line: Row | None = None
    #: The column that divides the edges into layers.
    layer: int | None = None


def edge_layout(table: Table) -> EdgeLayout:
    source, rows = table.source, table.filled_rows
    end = len(rows)
    while end > 1 and _is_footnote(table, rows[end - 1], rows[end // 2]):
        end -= 1
    table.note_ignored(below=rows[end:])
    rows, count_line, header = rows[:end], None, None
    columns_are_named = source.columns is not None or source.layer is not None
    if (named := header_with_ends(rows, source)) is not None:
        index, *ends = named
        above, header, body, left, width = rows[:index], rows[index], rows[index + 1 :], 0, rows[index].extent
    else:
        if len(below := below_count_line(rows)) < len(rows):
            count_line, rows = rows[0], below
        typical = max(rows[len(rows) // 2 :], key=lambda row: row.extent - row.margin)
        left, width = typical.margin, typical.extent
        if (found := width - left) < 2 or (found > 3 and not columns_are_named):
            advice = _advice_on_the_weight(source, rows, left + 2) if found > 3 else ""
            raise table.error(f"expected from, to and weight, but found {found} cells{advice}", typical)
        ends, first = [left, left + 1], _first_edge(table, rows, left, width)
        above, body = rows[:first], rows[first:]
        if above and above[-1].extent == width and above[-1].margin == left and all(above[-1].cells()[left:]):
            header = above.pop()
            _refuse_misplaced_ends(table, header)
            if not _is_surely_header(header.filled()):
                table.note(f"{listing(header.filled())} was read as a header", header)
    table.note_ignored(above=above)
    if len(body) > 1 and titles.says(titles.TOTAL, body[-1].cell(min(ends))) and not body[-1].cell(max(ends)):
        table.note(f"the row {quote(body[-1].cell(min(ends)))} was left out", body[-1])
        body = body[:-1]

    columns = [
        Column(column, header.cell(column) if header else str(column + 1), [row.cell(column) for row in body])
        for column in range(left, width)
        if column not in ends
    ]
    if header is None and not columns_are_named:
        for column in columns:
            refuse_timestamps(column, source, table.place(body[0]))
        return EdgeLayout(body, header, ends, [column.number for column in columns], width, count_line)
    layer = find_layer(columns, source.layer)
    chosen = choose_weight([each for each in columns if each is not layer], source, table.place(header or body[0]))
    weights = [column.number for column in chosen]
    return EdgeLayout(body, header, ends, weights, width, count_line, layer.number if layer else None)


def _advice_on_the_weight(source: Source, rows: list[Row], column: int) -> str:
    """Show how to make this column the weight: by its title if it has one, and with values for any words in it."""
    title, words = rows[0].cell(column), list(dict.fromkeys(row.cell(column) for row in rows[1:]))
    has_title = all(map(is_word, rows[0].filled())) and title and title not in words
    advice = f"; to name the weight's column, use {source.option('weight', title if has_title else str(column + 1))}"
    if len(words) <= _MOST_RATINGS and all(map(str.isalpha, words)):
        advice += f", and give each of its words a value, as in {option('ratings', '=1,'.join(words) + '=-1')}"
    return advice


def _is_footnote(table: Table, row: Row, typical: Row) -> bool:
    cells = row.filled()
    if table.is_spaced:
        return len(cells) > typical.extent and all(map(is_word, cells[:3]))
    return len(cells) == 1 and " " in cells[0] and is_word(cells[0])


def _first_edge(table: Table, rows: list[Row], left: int, width: int) -> int:
    """The index of the first row that is not a title or a header. Those name no node of the rows below."""
    ends, is_below_header = [left, left + 1], False
    nodes_are_words = any(is_word(row.cell(end)) for row in rows[len(rows) // 2 :] for end in ends)
    for index, row in enumerate(rows[:-1][:HEAD_ROWS]):
        cells, below = row.cells(width)[left:width], rows[index + 1 :]
        numbers_the_columns = index == 0 and nodes_are_words and cells == list("012")[: len(cells)]
        if numbers_the_columns and not table.holds_any(below, ends, ["0", "1"]):
            continue  # This is the header that pandas writes for columns with no titles.
        is_pair = row.extent <= width and all(cells[:2])
        fits = is_pair and width <= row.width
        is_title = not nodes_are_words and is_word(cells[0]) and not is_failed_number(cells[0]) and len(cells) == 2
        ends_in_value = not is_word(cells[-1]) or (len(cells) > 2 and is_rating(cells[2], table.source))
        if is_pair and not is_title and ((fits and ends_in_value) or table.holds_any(below, ends, cells[:2])):
            return index
        if fits and (is_below_header or any(map(is_failed_number, cells[2:])) or not is_word(cells[0])):
            return index
        if fits and len(cells) == 2 and nodes_are_words:
            table.note(f"{listing(cells)} was read as a pair; if it is a header, write 'from' and 'to'", row)
            return index
        is_below_header |= fits and _is_surely_header(cells)
    return min(len(rows) - 1, HEAD_ROWS)


def _is_surely_header(cells: list[str]) -> bool:
    return any(titles.names_a_weight(cell) or titles.says(titles.LABEL, cell) for cell in cells[2:])


def _refuse_misplaced_ends(table: Table, header: Row) -> None:
    """Refuse a header whose titles say that the first two columns are not the ends."""
    start, end, *others = header.filled()
    is_numbering = titles.plain(start) in ("id", "index", "edge", "edge id") and not titles.says(titles.LABEL, end)
    has_later_end = any(titles.plain(title) in ("to", "target", "destination") for title in others)
    if titles.says(titles.WEIGHTS["flow"][0], end) or (others and is_numbering) or has_later_end:
        doubt = f"it is not clear which of {listing(header.filled())} are the edges' ends"
        raise table.error(f"{doubt}; call those 'from' and 'to'", header)
