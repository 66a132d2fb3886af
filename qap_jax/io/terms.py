"""Reads several flows, or several layers, into the lists of matrices that `Problem` takes."""

import os
from collections import Counter
from typing import Any, NamedTuple

from qap_jax.errors import InputError
from qap_jax.io.blanks import completed
from qap_jax.io.graphs.edges import EdgeList
from qap_jax.io.matrices import read_square
from qap_jax.io.notes import note
from qap_jax.io.sources import Source
from qap_jax.io.tables.numerals import is_whole_number
from qap_jax.problem.arrays import Matrix
from qap_jax.problem.matrices.forms import is_sparse
from qap_jax.problem.matrices.graphs import is_graph
from qap_jax.problem.names import listing, numbered
from qap_jax.problem.terms import NamedTerms, listed, with_rows


class Term(NamedTuple):
    """One flow, or one distance."""

    #: A `Matrix` that was read, or whatever the caller gave, which `Problem` will check.
    matrix: Any
    #: The name of its file.
    origin: str
    #: The value that its edges have in the column of layers.
    layer: str | None = None


def split_argument(value: object) -> list[object]:
    """The files or the matrices in `load`'s flow or distance, which may be one of them or a list."""
    if isinstance(value, list | tuple) and any(isinstance(each, str | os.PathLike) for each in value):
        return list(value)
    return list(listed(value))


def read_terms(sources: list[Source]) -> list[Term]:
    """Read all the flows, or all the distances. A file with layers gives a term for each layer."""
    terms = []
    for number, source in enumerate(sources, 1):
        if source.is_file or is_graph(source.value):
            found = read_square(source)
            layers = found.layers.items() if isinstance(found, EdgeList) and found.layers else [(None, found)]
            terms += [Term(completed(matrix), found.source.name, layer) for layer, matrix in layers]
        else:
            terms.append(Term(source.value, f"term {number}"))
    return _with_the_same_nodes(terms) if sources[0].meaning == "flow" else terms


def _with_the_same_nodes(terms: list[Term]) -> list[Term]:
    """Give edge lists with numbered nodes the same rows, since each list may use only some of the numbers."""
    lists = [term.matrix for term in terms if isinstance(term.matrix, Matrix) and is_sparse(term.matrix.values)]
    if len(terms) == 1 or len(lists) < len(terms):
        return terms
    names = {name for matrix in lists for name in matrix.rows or numbered(matrix.values.shape[0])}
    if not all(map(is_whole_number, names)):
        return terms
    numbers = tuple(sorted(sorted(names), key=int))
    return [term._replace(matrix=with_rows(term.matrix, numbers)) for term in terms]


def paired(flows: list[Term], distances: list[Term]) -> tuple[list[Term], list[Term]]:
    """Pair the layers by their values, if both sides have layers. Otherwise the terms keep their order."""
    if any(all(term.layer is None for term in side) for side in (flows, distances)):
        return flows, distances
    for term in (*flows, *distances):
        if term.layer is None:
            raise InputError(
                f"{term.origin} has no layers, but other files have, so it is not clear what it is paired with"
            )
    of_flows, of_distances = (list(dict.fromkeys(str(term.layer) for term in side)) for side in (flows, distances))
    pairs = [(flow, distance) for flow in flows for distance in distances if flow.layer == distance.layer]
    if not pairs:
        raise InputError(
            f"no layer is on both sides: the flow has {listing(of_flows)}, and the distance {listing(of_distances)}"
        )
    if alone := [value for value in (*of_flows, *of_distances) if (value in of_flows) != (value in of_distances)]:
        note(
            f"the layers {listing(alone)} are in only one of the flow and the distance, so they add nothing to any cost"
        )
    return [flow for flow, _ in pairs], [distance for _, distance in pairs]


def as_arguments(flows: list[Term], distances: list[Term]) -> tuple[NamedTerms, Any]:
    """`Problem`'s flow and distance. Each term is named after its layer, or else after its file."""
    names = [term.layer or term.origin for term in max(flows, distances, key=len)]
    counts = Counter(names)
    distinct = tuple(name if counts[name] == 1 else f"{name} #{number}" for number, name in enumerate(names, 1))
    flow = NamedTerms([term.matrix for term in flows], distinct)
    return flow, [term.matrix for term in distances] if len(distances) > 1 else distances[0].matrix
