"""Reads METIS's format: a line "n m [fmt [ncon]]", and then a line of neighbours for each node, counted from 1.

It has no signature. But its lines must add up to the header, and each edge must be listed from both ends with one
weight, which almost never happens in another kind of file.
"""

import re
from typing import NamedTuple

import numpy as np

from qap_jax.errors import InputError
from qap_jax.io.graphs.edges import EdgeList
from qap_jax.io.graphs.nodes import numbered_from_one
from qap_jax.io.notes import note
from qap_jax.io.sources import Source
from qap_jax.io.tables.bulk.spans import count_lines
from qap_jax.io.tables.numerals import numbers_in_lines
from qap_jax.problem.limits import SPARSE, check_entries
from qap_jax.problem.matrices.sparse import from_entries

_HEADER = re.compile(
    r"(?:[ \t]*+(?:[%#].*)?\n)*+"
    r"[ \t]*([0-9]{1,9})[ \t]+([0-9]{1,12})(?:[ \t]+([01]{1,3})(?:[ \t]+([0-9]{1,3}))?)?[ \t]*(?:\n|$)"
)
_SUFFIX = re.compile(r"\.(graph|metis|chaco)(\.gz)?$", re.IGNORECASE)
_LINES_PER_BLOCK, _LINES_LOOKED_AT = 65536, 1000
# A ring of no more nodes than this may also be a counted edge list, by chance.
_SMALL_RING = 4


class _Header(NamedTuple):
    nodes: int
    edges: int
    #: How many numbers begin each line with the node's own size and weights.
    node_values: int
    #: How many numbers each neighbour has, which is 2 if the edges have weights.
    stride: int


def read_metis(text: str, source: Source) -> EdgeList | None:
    is_demanded = source.format == "metis"
    if not source.may_be_graph or not (is_demanded or source.format is None):
        return None
    if (match := _HEADER.match(text)) is None:
        if is_demanded:
            raise InputError(f"{source} does not begin as a METIS graph does, with the numbers of nodes and edges")
        return None
    has_sizes, has_node_weights, has_weights = map(int, (match[3] or "").zfill(3))
    node_values = has_sizes + has_node_weights * max(int(match[4] or 1), 1)
    header = _Header(int(match[1]), int(match[2]), node_values, 1 + has_weights)
    is_called_metis = is_demanded or _SUFFIX.search(source.name) is not None
    body = text[match.end() :].rstrip()
    most_comments = sum(body.count(mark) for mark in "%#" if mark in body)
    if not is_called_metis and count_lines(body) > header.nodes + most_comments:
        return None

    lines = enumerate(body.split("\n"), match[0].count("\n") + 1)
    listed = [(number, line) for number, line in lines if not line.lstrip().startswith(("%", "#"))]
    counts = np.array([len(line.split()) for _, line in listed], np.int64)
    # Another table would have rows of one length.
    is_ragged = len(set(counts[counts > 0].tolist())) > 1
    try:
        graph = _graph(listed, counts, header, source)
    except InputError as error:
        # The fault is reported only if the file is surely METIS's. Otherwise it is left to the reader of tables.
        is_long = len(listed) >= _SMALL_RING + (not is_ragged)
        is_recognised = (is_called_metis or is_long) and _lists_neighbours(listed, header)
        has_its_shape = is_ragged and (is_called_metis or len(listed) == header.nodes > _SMALL_RING)
        if is_demanded or is_recognised or has_its_shape:
            advice = "" if is_ragged or is_demanded else f"; if it is a list of edges, use {source.as_format('edges')}"
            raise InputError(f"{error} (it was read as a METIS graph{advice})") from None
        return None
    if not is_called_metis and (not graph.values.nnz or (len(listed) < header.nodes and not is_ragged)):
        return None
    if not (is_called_metis or is_ragged) and counts[0] in (2, 3) and header.nodes <= _SMALL_RING:
        raise source.which_format(f"{source} could be a METIS graph or a list of edges", "metis", "edges")
    left_out = "; the nodes' own weights were left out" if header.node_values else ""
    note(f"{source} was read as a METIS graph of {header.nodes} nodes, named from 1{left_out}")
    return graph


def _lists_neighbours(listed: list[tuple[int, str]], header: _Header) -> bool:
    """Whether its first lines list each other as neighbours, with nodes that are counted from 1 or from 0."""
    rows = [line.split()[header.node_values :: header.stride] for _, line in listed[:_LINES_LOOKED_AT]]
    if len(listed) > header.nodes or not all(cell.isdecimal() and len(cell) < 10 for row in rows for cell in row):
        return False
    for first in (1, 0):
        links = {(node, int(cell) - first) for node, row in enumerate(rows) for cell in row}
        seen = {(node, other) for node, other in links if other < len(rows)}
        are_nodes = all(0 <= other < header.nodes and other != node for node, other in links)
        if are_nodes and len(seen) >= _SMALL_RING and all((other, node) in seen for node, other in seen):
            return True
    return False


def _graph(listed: list[tuple[int, str]], counts: np.ndarray, header: _Header, source: Source) -> EdgeList:
    """Make the matrix. `counts` has each line's length. Blank lines at the end, for lone nodes, may be missing."""

    def refuse_first(faulty: np.ndarray, nodes: np.ndarray, cause: str) -> None:
        if faulty.any():
            raise source.error(cause, listed[nodes[faulty.argmax()]][0])

    size, nodes = header.nodes, np.arange(len(listed))
    SPARSE.check((size,), source.name)
    if len(listed) > size:
        raise InputError(f"{source} has {len(listed)} lines for {size} nodes; a blank line stands for a node too")
    degrees, odd = np.divmod(counts - header.node_values, header.stride)
    refuse_first((degrees < 0) | (odd > 0), nodes, "a weight is missing")
    if degrees.sum() < 2 * header.edges and len(listed) < size:
        raise InputError(f"{source} is cut short: it has lines for {len(listed)} of its {size} nodes")
    if degrees.sum() != 2 * header.edges:
        raise InputError(f"{source} lists {degrees.sum()} neighbours, but its {header.edges} edges need twice as many")
    check_entries(2 * header.edges, source.name)

    numbers, rows = numbers_in_lines(listed, source, _LINES_PER_BLOCK), np.repeat(nodes, degrees)
    rank_in_line = np.arange(len(rows)) - (np.cumsum(degrees) - degrees)[rows]
    places = (np.cumsum(counts) - counts)[rows] + header.node_values + header.stride * rank_in_line
    columns = numbers[places] - 1
    refuse_first(columns == -1, rows, "it counts its nodes from 0, but must count them from 1")
    refuse_first((columns < 0) | (columns >= size) | (columns % 1 > 0), rows, f"a neighbour is not one of 1 to {size}")
    refuse_first(columns == rows, rows, "a node is its own neighbour")
    weights = numbers[places + 1] if header.stride == 2 else np.ones(len(rows), np.int64)
    values = from_entries(rows, columns, weights, (size, size))
    if values.nnz < len(rows):
        raise source.error("a node lists one neighbour twice")
    if len(unequal := np.transpose((values != values.T).nonzero())):
        row, column = unequal[0]
        raise source.error(f"nodes {row + 1} and {column + 1} do not list each other with one weight")
    names = numbered_from_one(size)
    return EdgeList(source, values, names, names)
