"""Several flows, and layers: from the files that the user names to the lists that `Problem` takes."""

import os
from collections.abc import Callable
from typing import Any

from qap_jax.arrays import Matrix
from qap_jax.errors import InputError
from qap_jax.io.graphs.edges import EdgeList
from qap_jax.io.notes import note
from qap_jax.io.tables.chart_cells import Chart
from qap_jax.names import listing, numbered
from qap_jax.problem.terms import NamedTerms, listed, with_rows

#: By the name of each term, its matrix.
Terms = dict[str, Any]


def each_given(value: Any) -> list[Any]:
    """The files or the matrices in one of `load`'s arguments."""
    has_files = isinstance(value, list | tuple) and any(isinstance(each, str | os.PathLike) for each in value)
    return list(value) if has_files else listed(value)


def terms_of(found: Chart | EdgeList, completed: Callable[[Chart | EdgeList], Matrix]) -> Terms:
    """A file's layers by their values, or else the whole file by its name."""
    layers = found.layers if isinstance(found, EdgeList) and found.layers else {found.source: found}
    return {name: completed(layer) for name, layer in layers.items()}


def joined(parts: list[Terms], *, may_lack: bool) -> Terms:
    """The terms of several files. If they `may_lack` nodes, a list of edges that stops at a lower number is widened."""
    terms: Terms = {}
    for name, matrix in (term for part in parts for term in part.items()):
        terms[name if name not in terms else f"{name} #{len(terms) + 1}"] = matrix
    lists = {name: each for name, each in terms.items() if isinstance(each, Matrix) and hasattr(each.values, "nnz")}
    if may_lack and len(terms) > 1 and lists:
        names = dict.fromkeys(name for each in lists.values() for name in each.rows or numbered(each.values.shape[0]))
        if all(name.isdecimal() for name in names):
            numbers = tuple(sorted(names, key=int))
            terms |= {name: with_rows(each, numbers) for name, each in lists.items()}
    return terms


def paired(flows: Terms, distances: Terms, *, by_value: bool) -> tuple[Any, Any]:
    """`Problem`'s flow and distance. Layers are paired in order, or `by_value`, where one may have no partner."""
    if by_value:
        shared = [name for name in flows if name in distances]
        if not shared:
            raise InputError(
                f"no layer is in both files: the flow has {listing(list(flows))}, "
                f"and the distance has {listing(list(distances))}"
            )
        if alone := [name for name in flows | distances if name not in shared]:
            note(f"the layers {listing(alone)} are in only one of the two files, so they add nothing to any cost")
        flows, distances = ({name: side[name] for name in shared} for side in (flows, distances))
    flow_list, distance_list = list(flows.values()), list(distances.values())
    names = tuple(distances if len(flows) < len(distances) else flows)
    return NamedTerms(flow_list, names), distance_list if len(distances) > 1 else distance_list[0]
