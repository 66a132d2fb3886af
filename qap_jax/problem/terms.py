"""Checks a problem's flows and distances, of which there may be several, and pairs them up as the terms of its cost."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from qap_jax.errors import InputError
from qap_jax.problem.arrays import Matrix
from qap_jax.problem.inputs import as_float, as_square
from qap_jax.problem.limits import DENSE, Limit
from qap_jax.problem.matrices.cells import dense, edges
from qap_jax.problem.matrices.cost_range import check_cost_range
from qap_jax.problem.matrices.forms import Forms, Hierarchy, Layer, Points, Table, frozen, is_sparse
from qap_jax.problem.matrices.graphs import is_graph
from qap_jax.problem.matrices.sparse import from_entries
from qap_jax.problem.names import Names, as_names, numbered
from qap_jax.problem.padding import padded_graphs

MOST_TERMS = 64


class NamedTerms(NamedTuple):
    """A list of flows, with the names that their terms have in reports, such as the names of their files."""

    matrices: Sequence[object]
    names: Names


def checked_flows_and_distances(
    flow: object, distance: object, items: object, locations: object, limit: Limit, maximize: bool, padding: str
) -> tuple[list[Matrix], list[Matrix]]:
    """Return the flows and the distances as lists of square matrices. `limit` applies to dense distances."""
    given_flows, given_distances = listed(flow), listed(distance)
    check_counts(len(given_flows), len(given_distances))
    flows = squares(given_flows, items, "flow", "items", DENSE, may_lack=True)
    # In a matching, a node that one layer does not name has no edge there. But a distance cannot be left out.
    distances = squares(given_distances, locations, "distance", "locations", limit, may_lack=maximize)
    for given, (values, _, _) in zip(given_distances, distances, strict=True):
        if is_graph(given) and not maximize and values.nnz < values.shape[0] * (values.shape[0] - 1):
            raise InputError(
                "distance is a graph that lacks some pairs, whose distance would be 0; for the shortest paths over its "
                "links use load(topology=…), and to match it with the flow, maximize"
            )
    if len(flows) == len(distances):
        pairs = [padded_graphs(*pair, padding, maximize) for pair in zip(flows, distances, strict=True)]
        return [flow for flow, _ in pairs], [distance for _, distance in pairs]
    if padding != "naive":
        raise InputError(f"the padding {padding!r} needs a distance for each flow")
    return flows, distances


def final_forms(
    flows: list[Matrix], distances: list[Matrix], linear: Matrix | None, *, has_capacity: bool
) -> tuple[Forms, tuple[Layer, ...], list[Layer]]:
    """Make the matrices read-only and of one dtype, and check that no cost can overflow.

    Returns:
        The first layer with the linear term, the further layers, and the terms as they were given. The terms differ
        from the layers if several flows travel one distance, since those flows are searched as their sum.
    """
    matrices = {"flow": flows, "distance": distances, "linear": [] if linear is None else [linear]}
    is_integer = all(matrix.values.dtype.kind == "i" for group in matrices.values() for matrix in group)
    forms: dict[str, list] = {
        what: [frozen(matrix.values if is_integer else as_float(matrix, what)) for matrix in group]
        for what, group in matrices.items()
    }
    linear_form = None if linear is None else forms["linear"][0]
    # A single flow goes with every distance, and a single distance with every flow.
    count = max(len(flows), len(distances))
    terms = [Layer(forms["flow"][k % len(flows)], forms["distance"][k % len(distances)]) for k in range(count)]
    check_cost_range(terms, linear_form, shares_locations=has_capacity)
    if len(flows) > len(distances):
        return Forms(frozen(added(forms["flow"])), terms[0].distance, linear_form), (), terms
    return Forms(*terms[0], linear_form), tuple(terms[1:]), terms


def listed(data: object) -> list[object]:
    """Return the matrices in a list of them or in a three-dimensional array. Anything else is one matrix."""
    if isinstance(data, NamedTerms):
        return list(data.matrices)
    if isinstance(data, list | tuple) and not isinstance(data, Matrix):
        return list(data) if data and _is_a_matrix(data[0]) else [data]
    if getattr(data, "ndim", None) == 3 and not is_sparse(data) and isinstance(data, Iterable):
        return list(data) or [data]
    return [data]


def _is_a_matrix(data: object) -> bool:
    if isinstance(data, Matrix | Points | Hierarchy) or is_graph(data) or getattr(data, "ndim", None) == 2:
        return True
    first_row = data[0] if isinstance(data, list | tuple) and data else None
    return isinstance(first_row, list | tuple) or getattr(first_row, "ndim", None) == 1


def check_counts(flows: int, distances: int) -> None:
    """Refuse too many terms, or several flows and several distances that do not pair up."""
    if max(flows, distances) > MOST_TERMS:
        raise InputError(
            f"{max(flows, distances)} terms are over the limit of {MOST_TERMS}; for a batch of problems, give each "
            "its own Problem and call solve_many"
        )
    if flows != distances and min(flows, distances) > 1:
        raise InputError(f"{flows} flows do not pair with {distances} distances; give one distance, or one for each")


def squares(
    matrices: Sequence[object], names: object, what: str, kind: str, limit: Limit, *, may_lack: bool
) -> list[Matrix]:
    """Apply `as_square` to each matrix, and give all the same rows. If they `may_lack` a name, its row is all zeros."""
    if len(matrices) == 1:
        return [as_square(matrices[0], names, what, kind, limit)]
    checked = [as_square(matrix, None, what, kind, limit) for matrix in matrices]
    labels = tuple(dict.fromkeys(label for matrix in checked for label in matrix.rows or ()))
    if may_lack and labels:
        all_names = labels if names is None else as_names(names, len(labels), kind)
        checked = [matrix if matrix.rows is None else with_rows(matrix, all_names) for matrix in checked]
    sizes = [matrix.values.shape[0] for matrix in checked]
    if len(set(sizes)) > 1:
        raise InputError(f"each {what} must have a row for each of the {kind}, but they have {sizes} rows")
    if names is None:
        names = next((matrix.rows for matrix in checked if matrix.rows), None)
    return [as_square(matrix, names, what, kind, limit) for matrix in checked]


def with_rows(matrix: Matrix, names: Names) -> Matrix:
    """Widen a square matrix with zeros for the names that it lacks. Rows that have no names go by their numbers."""
    own = matrix.rows or numbered(matrix.values.shape[0])
    position = {name: index for index, name in enumerate(names)}
    if len(own) == len(names) or not all(name in position for name in own):
        return Matrix(matrix.values, own, own)  # `as_square` puts it in order, or names the rows that do not match.
    new_index = np.array([position[name] for name in own])
    rows, columns, values = edges(matrix.values)
    wider = from_entries(new_index[rows], new_index[columns], values, (len(names), len(names)))
    return Matrix(wider if is_sparse(matrix.values) else wider.toarray(), names, names)


def added(flows: Sequence[Table]) -> Table:
    """Return the sum of the flows, which is sparse only if they all are."""
    total = sum(flows[1:], flows[0]) if all(map(is_sparse, flows)) else np.sum(list(map(dense, flows)), axis=0)
    if not is_sparse(total):
        return total
    total.eliminate_zeros()
    return total.sorted_indices()
