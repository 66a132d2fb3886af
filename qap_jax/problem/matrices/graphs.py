"""Reads NetworkX's graphs as matrices."""

from typing import TYPE_CHECKING, TypeGuard

from qap_jax.errors import InputError
from qap_jax.problem.arrays import Matrix
from qap_jax.problem.names import are_numbered, as_names

if TYPE_CHECKING:
    from networkx import Graph


def is_graph(data: object) -> TypeGuard["Graph"]:
    """Tell whether this is one of NetworkX's graphs, without importing NetworkX."""
    return hasattr(data, "adj") and hasattr(data, "is_directed")


def adjacency(graph: "Graph", what: str) -> Matrix:
    """Return the sparse matrix of each edge's "weight", or 1, in the order of `graph.nodes`. Parallel edges add up."""
    import networkx

    try:
        values = networkx.to_scipy_sparse_array(graph, format="coo")
    except (networkx.NetworkXError, ValueError, TypeError) as error:
        raise InputError(f"{what} must be a graph with nodes, whose weights are numbers: {error}") from None
    names = as_names(graph.nodes, len(graph), f"{what}'s nodes")
    return Matrix(values) if are_numbered(names) else Matrix(values, names, names)
