"""Reads a table that lists pairs, as from, to and perhaps a weight."""

import numpy as np

from qap_jax.errors import InputError
from qap_jax.io.graphs.counts import without_count_line
from qap_jax.io.graphs.edge_layout import EdgeLayout, edge_layout
from qap_jax.io.graphs.edges import Axes, EdgeList, Pairs, assembled
from qap_jax.io.graphs.weights import product
from qap_jax.io.sources import Source
from qap_jax.io.tables.numbering import Numbering
from qap_jax.io.tables.numerals import join_numbers
from qap_jax.io.tables.ratings import ratings_among
from qap_jax.io.tables.spans import Spans, interleaved
from qap_jax.io.tables.table import Table
from qap_jax.limits import MAX_ITEMS, SPARSE
from qap_jax.names import listing


def read_edges(table: Table, source: Source, axes: Axes | None = None) -> EdgeList:
    layout = edge_layout(table, source)
    pairs = _pairs(table, layout, source)
    if axes is None:
        pairs, nodes = without_count_line(pairs, table, layout, source)
        axes = None if nodes is None else (nodes, nodes)
    return assembled(pairs, source, table.source, axes)


def _pairs(table: Table, layout: EdgeLayout, source: Source) -> Pairs:
    if layout.weights:
        table.spelling.ratings = ratings_among((row.cell(layout.weights[0]) for row in layout.body), source)
        table.settle_decimal(layout.body, layout.weights)
    numbering, lines, ends, weights, given = Numbering(), [], [], [], []
    bad_weight = None
    for block in table.blocks(layout.body, [*layout.ends, *layout.weights], layout.width):
        count = len(block.lines)
        lines.append(block.lines)
        ends.append(numbering.numbers(interleaved(*block.columns[:2])).reshape(count, 2))
        if len(numbering.spellings) > 2 * MAX_ITEMS:  # More than the items and the locations together.
            raise InputError(f"{table.source}: its names are over the limit of {SPARSE.wording}")
        values, present = np.ones(count, np.int64), np.ones(count, bool)
        if layout.weights and bad_weight is None:
            try:
                factors = zip(block.columns[2:], layout.weights, strict=True)
                numbers, presences = zip(*(_numbers(table, *factor, block.lines) for factor in factors), strict=True)
                values, present = product(numbers, table.source), np.all(presences, axis=0)
            except InputError as error:
                bad_weight = error
        weights.append(values)
        given.append(present)

    all_lines = np.concatenate(lines)

    def place(edge: int, end: int | None) -> str:
        return table.place(int(all_lines[edge]), None if end is None else layout.ends[end])

    all_weights, all_given = join_numbers(weights, table.source), np.concatenate(given)
    pairs = Pairs(numbering.spellings, np.concatenate(ends), all_weights, all_given, place, layout.title, bad_weight)
    if layout.header is not None:
        _refuse_second_header(pairs, [layout.header.cell(column) for column in layout.ends])
    return pairs


def _numbers(table: Table, cells: Spans, column: int, lines: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    values = None if table.spelling.ratings else cells.plain_numbers(table.spelling.decimal or ".")
    if values is None:
        return table.numbers(list(map(str.strip, cells.strings())), lines, [column])
    return values, np.ones(len(values), bool)


def _refuse_second_header(pairs: Pairs, titles: list[str]) -> None:
    """Files that were joined end to end repeat their header, which in a list with no weights looks like an edge."""
    if all(title in pairs.spellings for title in titles):
        repeats = (pairs.ends == [pairs.spellings.index(title) for title in titles]).all(axis=1)
        for edge in np.flatnonzero(repeats)[:1].tolist():
            raise InputError(f"{pairs.place(edge, None)}: the header {listing(titles)} stands here again")
