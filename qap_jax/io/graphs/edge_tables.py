"""Reads a table that lists pairs, as from, to and perhaps a weight."""

from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from qap_jax.errors import InputError
from qap_jax.io.graphs.counts import without_count_line
from qap_jax.io.graphs.edge_layout import EdgeLayout, edge_layout
from qap_jax.io.graphs.edges import Axes, EdgeList, Pairs, assembled
from qap_jax.io.graphs.nodes import ranked
from qap_jax.io.graphs.weights import product
from qap_jax.io.sources import Source
from qap_jax.io.tables.bulk.numbering import Keys, Numbering, keys_of
from qap_jax.io.tables.bulk.spans import Spans, interleaved
from qap_jax.io.tables.numerals import join_numbers
from qap_jax.io.tables.ratings import ratings_among
from qap_jax.io.tables.table import Block, Table
from qap_jax.problem.limits import MAX_ITEMS, SPARSE
from qap_jax.problem.names import listing


class _Part(NamedTuple):
    """A block of edges."""

    lines: np.ndarray
    #: [2, edges] if they are all plain numbers, which need no table of spellings. Otherwise the cells, edge by edge.
    ends: np.ndarray | Keys
    weights: np.ndarray
    given: np.ndarray
    bad_weight: InputError | None
    layers: Keys | None


def read_edges(table: Table, source: Source, axes: Axes | None = None) -> EdgeList:
    layout = edge_layout(table, source)
    pairs = listed_pairs(table, layout, source)
    if axes is None:
        pairs, nodes = without_count_line(pairs, table, layout, source)
        axes = None if nodes is None else (nodes, nodes)
    return assembled(pairs, source, table.source, axes)


def listed_pairs(table: Table, layout: EdgeLayout, source: Source) -> Pairs:
    if layout.weights:
        table.spelling.ratings = ratings_among((row.cell(layout.weights[0]) for row in layout.body), source)
        table.settle_decimal(layout.body, layout.weights)
    columns = [*layout.ends, *layout.weights, *([] if layout.layer is None else [layout.layer])]
    parts = table.converted(layout.body, columns, layout.width, partial(_part, table, layout))
    numbering, layer_numbering = Numbering(), Numbering()
    ends: list[Any] = []
    lines, weights, given, bad_weights, layers = [], [], [], [], []
    for part in parts:
        if isinstance(part.ends, Keys) and not numbering.spellings:
            # The nodes are not all numbers after all.
            ends = [_numbered(earlier, numbering, table) for earlier in ends]
        is_by_spelling = isinstance(part.ends, Keys) or numbering.spellings
        ends.append(_numbered(part.ends, numbering, table) if is_by_spelling else part.ends)
        lines.append(part.lines)
        weights.append(part.weights)
        given.append(part.given)
        bad_weights += [part.bad_weight] if part.bad_weight else []
        layers += [] if part.layers is None else [layer_numbering.numbers(part.layers)]
    spellings: Sequence[str] = numbering.spellings
    all_ends, all_lines = np.concatenate(ends, axis=1), np.concatenate(lines)
    if not spellings:
        spellings, all_ends = ranked(all_ends)

    def place(edge: int, end: int | None) -> str:
        return table.place(int(all_lines[edge]), None if end is None else layout.ends[end])

    all_weights, all_given = join_numbers(weights, table.source), np.concatenate(given)
    pairs = Pairs(spellings, all_ends.T, all_weights, all_given, place, layout.title, next(iter(bad_weights), None))
    if layout.header is not None:
        _refuse_second_header(pairs, [layout.header.cell(column) for column in layout.ends])
    return pairs._replace(layers=(layer_numbering.spellings, np.concatenate(layers))) if layers else pairs


def _part(table: Table, layout: EdgeLayout, block: Block) -> _Part:
    starts = block.columns[0].whole_numbers(padded=False)
    stops = None if starts is None else block.columns[1].whole_numbers(padded=False)
    ends = (
        keys_of(interleaved(*block.columns[:2]))
        if starts is None or stops is None
        else np.array([starts, stops], np.int32)
    )
    layers = None if layout.layer is None else keys_of(block.columns[-1])
    try:
        factors = [
            _numbers(table, *factor, block.lines) for factor in zip(block.columns[2:], layout.weights, strict=False)
        ]
        if factors:
            numbers, given = zip(*factors, strict=True)
            return _Part(block.lines, ends, product(numbers, table.source), np.all(given, axis=0), None, layers)
        bad_weight = None
    except InputError as error:
        bad_weight = error
    return _Part(
        block.lines, ends, np.ones(len(block.lines), np.int64), np.ones(len(block.lines), bool), bad_weight, layers
    )


def _numbered(ends: np.ndarray | Keys, numbering: Numbering, table: Table) -> np.ndarray:
    """[2, edges]: the number of each end's spelling."""
    keys = ends if isinstance(ends, Keys) else keys_of(Spans.of(list(map(str, ends.T.ravel().tolist()))))
    numbers = numbering.numbers(keys)
    if len(numbering.spellings) > 2 * MAX_ITEMS:  # More than the items and the locations together.
        raise InputError(f"{table.source}: its names are over the limit of {SPARSE.wording}")
    return numbers.reshape(-1, 2).T


def _numbers(table: Table, cells: Spans, column: int, lines: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    values = None if table.spelling.ratings else cells.plain_numbers(table.spelling.decimal or ".")
    if values is None:
        return table.numbers(list(map(str.strip, cells.strings())), lines, [column])
    return values, np.ones(len(values), bool)


def _refuse_second_header(pairs: Pairs, titles: list[str]) -> None:
    """Files that were joined end to end repeat their header, which in a list with no weights looks like an edge."""
    if isinstance(pairs.spellings, list) and all(title in pairs.spellings for title in titles):
        repeats = (pairs.ends == [pairs.spellings.index(title) for title in titles]).all(axis=1)
        for edge in np.flatnonzero(repeats)[:1].tolist():
            raise InputError(f"{pairs.place(edge, None)}: the header {listing(titles)} stands here again")
