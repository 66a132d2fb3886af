"""A graph as a list of edges with attributes, which is what most graph formats and NetworkX's graphs are read into."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from qap_jax.errors import InputError
from qap_jax.io.graphs.edges import EdgeList, Pairs, assembled
from qap_jax.io.graphs.nodes import cleaned, numbered_from_one
from qap_jax.io.graphs.weights import Column, choose_weight, find_layer, product
from qap_jax.io.notes import note
from qap_jax.io.sources import Source
from qap_jax.io.tables.numerals import BadNumber, join_numbers
from qap_jax.io.tables.table import Labels
from qap_jax.io.tables.values import Notation
from qap_jax.problem.limits import SPARSE
from qap_jax.problem.names import as_names, quote

# The attributes become columns. If each edge had a key of its own, that table would be the edges squared.
_MOST_ATTRIBUTES = 256


class Edge(NamedTuple):
    start: object
    end: object
    attributes: Mapping[str, object]
    #: Its line in the file, if the format has a line for each edge.
    line: int | None = None


class Graph(NamedTuple):
    edges: Sequence[Edge]
    #: All the nodes, if the file lists them.
    nodes: Sequence[object] | None = None
    #: None if the file does not say.
    directed: bool | None = None
    #: Whether, as in NetworkX, the attribute "weight" is the weight and an edge without it counts 1.
    weighs_as_networkx: bool = True
    #: The attribute that the format sets aside for layers.
    layer: str | None = None
    #: Whether the edges are in the order of the file, so that a message can count them.
    is_in_order: bool = True

    def place(self, index: int, source: Source) -> str:
        start, end, _, line = self.edges[index]
        if not self.is_in_order:
            return f"{source}, the edge from {quote(start)} to {quote(end)}"
        return f"{source}, edge {index + 1}" if line is None else source.place(line)


def spelled(value: object) -> str:
    """A name or a value as a table's cell would hold it."""
    return "" if value is None else str(value).replace("\0", " ").replace("\x1f", " ").strip()


def labels_or_numbers(labels: Sequence[str], source: Source) -> Sequence[str]:
    """The names of nodes that a file numbers from 1: their labels if those tell them apart, or else their numbers."""
    if all(labels) and len(set(labels)) == len(labels):
        return labels
    if any(labels):
        source.note("its nodes go by their numbers, since not every one has a label of its own")
    return numbered_from_one(len(labels))


def read_graph(graph: Graph, source: Source, labels: Labels | None) -> EdgeList:
    """Choose the graph's weight and its layers, and make its matrix."""
    if not (graph.edges or graph.nodes):
        raise InputError(f"{source} holds no nodes")
    numbers: dict[str, int] = {}
    ends = [numbers.setdefault(spelled(end), len(numbers)) for edge in graph.edges for end in edge[:2]]
    if labels is None and graph.nodes is not None:
        SPARSE.check((len(graph.nodes),), source.name)
        nodes = as_names(cleaned(list(map(spelled, graph.nodes))), len(graph.nodes), f"{source}'s nodes")
        labels = nodes, nodes

    keys = list(dict.fromkeys(key for edge in graph.edges for key in edge.attributes))
    if len(keys) > _MOST_ATTRIBUTES:
        raise source.error(f"its edges have {len(keys)} attributes, over the limit of {_MOST_ATTRIBUTES}")
    columns = [
        Column(number, spelled(key), [spelled(edge.attributes.get(key)) for edge in graph.edges])
        for number, key in enumerate(keys)
    ]
    layer = find_layer(columns, graph.layer if source.layer is None and source.may_have_layers else source.layer)
    columns = [column for column in columns if column is not layer]
    standard = next((column for column in columns if graph.weighs_as_networkx and column.title == "weight"), None)
    chosen = choose_weight(columns, source, source.name, standard)
    factors = [_values(column, graph, source) for column in chosen] or [np.ones(len(graph.edges), np.int64)]
    pairs = Pairs(
        spellings=list(numbers),
        ends=np.array(ends, np.int32).reshape(-1, 2),
        weights=product(factors, source),
        given=np.ones(len(graph.edges), bool),
        place=lambda edge, _: graph.place(edge, source),
        title="*".join(column.title for column in chosen) if chosen else None,
        directed=graph.directed,
        layers=None if layer is None else (layer.cells, np.arange(len(graph.edges))),
    )
    return assembled(pairs, source, labels)


def _values(column: Column, graph: Graph, source: Source) -> np.ndarray:
    """One attribute's number for each edge."""
    with_comma = next((index for index, cell in enumerate(column.cells) if "," in cell), None)
    # A true number has a point, whatever mark the user names for text.
    notation = Notation(source, "." if with_comma is None else source.decimal)
    notation.look_for_ratings(column.cells)
    try:
        if with_comma is not None and source.decimal is None:
            cause = f"{quote(column.cells[with_comma])} is text with a comma; name the decimal mark with --decimal"
            raise BadNumber(with_comma, cause)
        values, given = notation.values(column.cells)
    except BadNumber as error:
        raise InputError(f"{graph.place(error.index, source)}, {quote(column.title)}: {error}") from None
    if not given.all():
        first = int(given.argmin())
        fact = f"{graph.place(first, source)} has no {quote(column.title)}"
        if column.title in graph.edges[first].attributes or not graph.weighs_as_networkx:
            raise InputError(f"{fact}, though others have")
        note(f"{fact}, and counts 1, as does any like it")
    return join_numbers([np.where(given, values, 1)], source)
