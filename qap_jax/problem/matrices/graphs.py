"""Reads NetworkX's graphs, as lists of edges and as matrices."""

from collections.abc import Hashable, Iterator, Mapping
from typing import TYPE_CHECKING, TypeGuard

from qap_jax.errors import InputError
from qap_jax.problem.arrays import Matrix
from qap_jax.problem.names import are_numbered, as_names

if TYPE_CHECKING:
    from networkx import Graph


def is_graph(data: object) -> TypeGuard["Graph"]:
    """Tell whether this is one of NetworkX's graphs, without importing NetworkX."""
    return hasattr(data, "adj") and hasattr(data, "is_directed")


def edges_of(graph: "Graph") -> Iterator[tuple[Hashable, Hashable, Mapping[str, object]]]:
    """Yield each edge's two ends and its attributes.

    A GraphML file may give an attribute a default. NetworkX keeps that with the graph, so here each edge is given it.
    """
    defaults = graph.graph.get("edge_default")
    defaults = defaults if isinstance(defaults, dict) else {}
    return ((start, end, defaults | attributes) for start, end, attributes in graph.edges(data=True))


def adjacency(graph: "Graph", what: str) -> Matrix:
    """Return the sparse matrix of each edge's "weight", or 1, in the order of `graph.nodes`. Parallel edges add up."""
    from scipy.sparse import coo_array

    numbers = {node: number for number, node in enumerate(graph)}
    entries = [(numbers[start], numbers[end], data.get("weight", 1)) for start, end, data in edges_of(graph)]
    if not graph.is_directed():
        entries += [(column, row, weight) for row, column, weight in entries if row != column]
    rows, columns, weights = zip(*entries, strict=True) if entries else ([], [], [])
    try:
        values = coo_array((weights, (rows, columns)), shape=(len(graph), len(graph)))
    except (ValueError, TypeError) as error:
        raise InputError(f"{what} must be a graph whose weights are numbers: {error}") from None
    names = as_names(graph.nodes, len(graph), f"{what}'s nodes")
    return Matrix(values) if are_numbered(names) else Matrix(values, names, names)
