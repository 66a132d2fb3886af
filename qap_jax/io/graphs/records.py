"""A graph whose file names its parts, so that nothing about its layout is left to find."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from qap_jax.errors import InputError
from qap_jax.io.graphs.edges import Axes, EdgeList, Pairs, assembled
from qap_jax.io.graphs.nodes import cleaned
from qap_jax.io.graphs.weights import Column, choose_weight, product, take_layer
from qap_jax.io.notes import note
from qap_jax.io.sources import Source
from qap_jax.io.tables.numerals import BadNumber, join_numbers
from qap_jax.io.tables.ratings import ratings_among
from qap_jax.io.tables.values import Spelling
from qap_jax.problem.limits import SPARSE
from qap_jax.problem.names import as_names, quote

# A file in which each edge has a key of its own would make a table of the edges squared.
_MOST_ATTRIBUTES = 256


class Edge(NamedTuple):
    start: Any
    end: Any
    attributes: Mapping[Any, Any]


class Graph(NamedTuple):
    edges: Sequence[Edge]
    #: What to call the edge with this index in a message.
    place: Callable[[int], str]
    #: All the nodes, if the file lists them.
    nodes: Sequence[Any] | None = None
    #: None if the file does not say.
    directed: bool | None = None
    #: Whether its format has it that "weight" is the weight, and that an edge without one counts 1.
    weighs_as_networkx: bool = True
    #: The attribute that parts its edges into layers by its format.
    layer: str | None = None


def spelled(value: Any) -> str:
    """A name or a value as a table would hold it."""
    return "" if value is None else str(value).replace("\0", " ").replace("\x1f", " ").strip()


def labels_or_numbers(labels: list[str], source: Source) -> list[str]:
    """The names of nodes that a file numbers from 1."""
    if all(labels) and len(set(labels)) == len(labels):
        return labels
    if any(labels):
        note(f"{source.name}: its nodes go by their numbers, since not every one has a label of its own")
    return [str(number) for number in range(1, len(labels) + 1)]


def read_graph(graph: Graph, source: Source, axes: Axes | None = None) -> EdgeList:
    if not (graph.edges or graph.nodes):
        raise InputError(f"{source.name} holds no nodes")
    numbers: dict[str, int] = {}
    ends = [numbers.setdefault(spelled(end), len(numbers)) for edge in graph.edges for end in edge[:2]]
    if axes is None and graph.nodes is not None:
        SPARSE.check((len(graph.nodes),), source.name)
        nodes = as_names(cleaned(list(map(spelled, graph.nodes))), len(graph.nodes), f"{source.name}'s nodes")
        axes = nodes, nodes
    columns = _columns(graph, source)
    cells = {key: column.cells for key, column in columns.items()}
    has_own_layers = source.layer is None and source.role in ("flow", "distance")
    layer = take_layer(columns, replace(source, layer=graph.layer) if has_own_layers else source)
    weights, title = _weights(graph, columns, source)
    pairs = Pairs(
        spellings=list(numbers),
        ends=np.array(ends, np.int32).reshape(-1, 2),
        weights=weights,
        given=np.ones(len(weights), bool),
        place=lambda edge, _: graph.place(edge),
        title=title,
        directed=graph.directed,
        layers=None if layer is None else (cells[layer], np.arange(len(weights))),
    )
    return assembled(pairs, source, source.name, axes)


def _columns(graph: Graph, source: Source) -> dict[int, Column]:
    keys = list(dict.fromkeys(key for edge in graph.edges for key in edge.attributes))
    if len(keys) > _MOST_ATTRIBUTES:
        raise InputError(f"{source.name}: its edges have {len(keys)} attributes, over the limit of {_MOST_ATTRIBUTES}")
    return {
        index: Column(spelled(key), [spelled(edge.attributes.get(key)) for edge in graph.edges])
        for index, key in enumerate(keys)
    }


def _weights(graph: Graph, columns: dict[int, Column], source: Source) -> tuple[np.ndarray, str | None]:
    standard = next((key for key, each in columns.items() if graph.weighs_as_networkx and each.title == "weight"), None)
    chosen = choose_weight(columns, source, source.name, standard)
    if not chosen:
        return np.ones(len(graph.edges), np.int64), None
    factors = [_values(columns[index], graph, source) for index in chosen]
    return product(factors, source.name), "*".join(columns[index].title for index in chosen)


def _values(column: Column, graph: Graph, source: Source) -> np.ndarray:
    spelling = Spelling(source.decimal, ratings_among(column.cells, source), infinities=source.role == "linear")
    # A true number has a point whatever mark the user names for text.
    spelling.decimal = "." if not any("," in cell for cell in column.cells) else spelling.decimal
    try:
        if spelling.decimal is None:
            index = next(index for index, cell in enumerate(column.cells) if "," in cell)
            raise BadNumber(
                index, f"{quote(column.cells[index])} is text with a comma; name the decimal mark with --decimal"
            )
        values, given = spelling.values(column.cells, source.name)
    except BadNumber as error:
        raise InputError(f"{graph.place(error.index)}, {quote(column.title)}: {error}") from None
    if not given.all():
        bare = f"{graph.place(int(given.argmin()))} has no {quote(column.title)}"
        is_left_blank = column.title in graph.edges[int(given.argmin())].attributes
        if is_left_blank or not graph.weighs_as_networkx:
            raise InputError(f"{bare}, though others have")
        note(f"{bare}, and counts 1, as does any like it")
    return join_numbers([np.where(given, values, 1)], source.name)
