"""Reads a table that lists pairs, as from, to and perhaps a weight. It is converted a block of rows at a time."""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from qap_jax.errors import InputError
from qap_jax.io.graphs.counts import without_count_line
from qap_jax.io.graphs.edge_layout import EdgeLayout, edge_layout
from qap_jax.io.graphs.edges import EdgeList, Pairs, assembled
from qap_jax.io.graphs.nodes import ranked
from qap_jax.io.graphs.weights import product
from qap_jax.io.tables.bulk.numbering import Keys, Numbering, keys_of
from qap_jax.io.tables.bulk.spans import Spans, interleaved
from qap_jax.io.tables.numerals import join_numbers
from qap_jax.io.tables.table import Block, Labels, Table
from qap_jax.problem.limits import MAX_ITEMS, SPARSE
from qap_jax.problem.names import listing


class _EdgeBlock(NamedTuple):
    lines: np.ndarray
    #: A row of starts and a row of ends, if all are plain numbers. Otherwise their cells, edge by edge.
    ends: np.ndarray | Keys
    weights: np.ndarray
    given: np.ndarray
    bad_weight: InputError | None
    layers: Keys | None


def read_edges(table: Table, labels: Labels | None) -> EdgeList:
    layout = edge_layout(table)
    pairs = read_pairs(table, layout)
    if labels is None:
        pairs, nodes = without_count_line(pairs, table, layout)
        labels = None if nodes is None else (nodes, nodes)
    return assembled(pairs, table.source, labels)


def read_pairs(table: Table, layout: EdgeLayout) -> Pairs:
    title = None
    if layout.weights:
        table.notation.look_for_ratings(row.cell(layout.weights[0]) for row in layout.body)
        table.settle_decimal(layout.body, layout.weights)
        title = "" if layout.header is None else "*".join(map(layout.header.cell, layout.weights))
    columns = [*layout.ends, *layout.weights, *([] if layout.layer is None else [layout.layer])]
    nodes, layer_values = Numbering(), Numbering()
    ends: list[np.ndarray] = []
    lines, weights, given, layers, bad_weight = [], [], [], [], None
    for block in table.map_blocks(partial(_convert, table, layout), layout.body, columns, layout.width):
        if isinstance(block.ends, np.ndarray) and not nodes.spellings:
            ends.append(block.ends)
        else:
            if not nodes.spellings:  # This is the first name, so the numbers before it were names too.
                ends = [_number_spellings(earlier, nodes, table) for earlier in ends]
            ends.append(_number_spellings(block.ends, nodes, table))
        lines.append(block.lines)
        weights.append(block.weights)
        given.append(block.given)
        bad_weight = bad_weight or block.bad_weight
        if block.layers is not None:
            layers.append(layer_values.numbers(block.layers))
    spellings: Sequence[str] = nodes.spellings
    all_ends, all_lines = np.concatenate(ends, axis=1), np.concatenate(lines)
    if not spellings:
        spellings, all_ends = ranked(all_ends)

    def place(edge: int, end: int | None) -> str:
        return table.place(int(all_lines[edge]), None if end is None else layout.ends[end])

    all_weights = join_numbers(weights, table.source)
    pairs = Pairs(spellings, all_ends.T, all_weights, np.concatenate(given), place, title, bad_weight)
    if layout.header is not None and nodes.spellings:
        _refuse_second_header(pairs, [layout.header.cell(column) for column in layout.ends])
    return pairs._replace(layers=(layer_values.spellings, np.concatenate(layers))) if layers else pairs


def _convert(table: Table, layout: EdgeLayout, block: Block) -> _EdgeBlock:
    """Do the part of a block's work that needs no other block. It may run on any thread."""
    starts = block.columns[0].whole_numbers(leading_zeros=False)
    stops = None if starts is None else block.columns[1].whole_numbers(leading_zeros=False)
    ends = keys_of(interleaved(*block.columns[:2])) if stops is None else np.array([starts, stops], np.int32)
    layers = None if layout.layer is None else keys_of(block.columns[-1])
    count, bad_weight = len(block.lines), None
    if layout.weights:
        try:
            factors = zip(block.columns[2:], layout.weights, strict=False)
            numbers, given = zip(*(_numbers(table, *factor, block.lines) for factor in factors), strict=True)
            return _EdgeBlock(block.lines, ends, product(numbers, table.source), np.all(given, axis=0), None, layers)
        except InputError as error:
            bad_weight = error
    return _EdgeBlock(block.lines, ends, np.ones(count, np.int64), np.ones(count, bool), bad_weight, layers)


def _number_spellings(ends: np.ndarray | Keys, numbering: Numbering, table: Table) -> np.ndarray:
    """The number of each end's spelling, as a row of starts and a row of ends."""
    keys = ends if isinstance(ends, Keys) else keys_of(Spans.of(list(map(str, ends.T.ravel().tolist()))))
    numbers = numbering.numbers(keys)
    if len(numbering.spellings) > 2 * MAX_ITEMS:  # That is more than the items and the locations together.
        raise table.error(f"its names are over the limit of {SPARSE.wording}")
    return numbers.reshape(-1, 2).T


def _numbers(table: Table, cells: Spans, column: int, lines: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A column's values, and which are given. Plain numbers are read without a string for each."""
    values = None if table.notation.is_rated else cells.plain_numbers(table.notation.decimal or ".")
    if values is None:
        return table.numbers(list(map(str.strip, cells.strings())), lines, [column])
    return values, np.ones(len(values), bool)


def _refuse_second_header(pairs: Pairs, titles: list[str]) -> None:
    """Files that were joined end to end repeat their header, which in a list with no weights looks like an edge."""
    if all(title in pairs.spellings for title in titles):
        is_header = (pairs.ends == [pairs.spellings.index(title) for title in titles]).all(axis=1)
        if is_header.any():
            raise pairs.error(f"the header {listing(titles)} stands here again", is_header.argmax())
