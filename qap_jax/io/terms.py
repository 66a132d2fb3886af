"""Several flows, and layers: from the files that the user names to the lists that `Problem` takes."""

import os
from collections import Counter
from collections.abc import Callable
from typing import Any, NamedTuple

from qap_jax.errors import InputError
from qap_jax.io.graphs.edges import EdgeList
from qap_jax.io.notes import note
from qap_jax.io.tables.charts.cells import Chart
from qap_jax.problem.arrays import Matrix
from qap_jax.problem.matrices.forms import is_sparse
from qap_jax.problem.names import listing, numbered
from qap_jax.problem.terms import NamedTerms, listed, with_rows


class Term(NamedTuple):
    """One flow, or one distance."""

    matrix: Any
    #: Its file, and the value that its edges have in the column of layers, if there is one.
    origin: str
    layer: str | None = None


def each_given(value: Any) -> list[Any]:
    """The files or the matrices in one of `load`'s arguments."""
    has_files = isinstance(value, list | tuple) and any(isinstance(each, str | os.PathLike) for each in value)
    return list(value) if has_files else listed(value)


def terms_of(found: Chart | EdgeList, completed: Callable[[Chart | EdgeList], Matrix]) -> list[Term]:
    """A file's layers, or else the whole file."""
    if isinstance(found, EdgeList) and found.layers:
        return [Term(completed(layer), found.source, value) for value, layer in found.layers.items()]
    return [Term(completed(found), found.source)]


def with_the_same_numbers(terms: list[Term]) -> list[Term]:
    """Lists of edges between numbered nodes need not all reach the highest number."""
    lists = [term.matrix for term in terms if isinstance(term.matrix, Matrix) and is_sparse(term.matrix.values)]
    if len(terms) == 1 or len(lists) < len(terms):
        return terms
    names = {name for matrix in lists for name in matrix.rows or numbered(matrix.values.shape[0])}
    if not all(name.isdecimal() and len(name) < 19 for name in names):
        return terms
    numbers = tuple(sorted(sorted(names), key=int))
    return [term._replace(matrix=with_rows(term.matrix, numbers)) for term in terms]


def paired(flows: list[Term], distances: list[Term]) -> tuple[NamedTerms, Any]:
    """`Problem`'s flow and distance. Layers are paired by their values if both sides have some, and else in order."""
    if all(any(term.layer is not None for term in side) for side in (flows, distances)):
        flows, distances = _by_value(flows, distances)
    named = distances if len(flows) < len(distances) else flows
    names = [term.layer or term.origin for term in named]
    counts = Counter(names)
    names = [name if counts[name] == 1 else f"{name} #{place}" for place, name in enumerate(names, 1)]
    flow = NamedTerms([term.matrix for term in flows], tuple(names))
    return flow, [term.matrix for term in distances] if len(distances) > 1 else distances[0].matrix


def _by_value(flows: list[Term], distances: list[Term]) -> tuple[list[Term], list[Term]]:
    for term in (term for term in (*flows, *distances) if term.layer is None):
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
