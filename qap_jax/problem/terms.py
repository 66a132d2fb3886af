"""Several flows, or several layers: telling a list of matrices from one matrix, and giving them the same rows."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from qap_jax.errors import InputError
from qap_jax.problem.arrays import Matrix
from qap_jax.problem.inputs import as_square
from qap_jax.problem.limits import Limit
from qap_jax.problem.matrices.cells import dense, edges
from qap_jax.problem.matrices.forms import Hierarchy, Points, Table, is_sparse
from qap_jax.problem.matrices.graphs import is_graph
from qap_jax.problem.matrices.sparse import from_entries
from qap_jax.problem.names import Names, as_names, numbered

MOST_TERMS = 64


class NamedTerms(NamedTuple):
    """A list of flows whose terms have names in reports, such as their files'."""

    matrices: Sequence[Any]
    names: Names


def listed(data: Any) -> list[Any]:
    """The matrices that `data` holds: those of a list or of a stack, or else itself."""
    if isinstance(data, NamedTerms):
        return list(data.matrices)
    if isinstance(data, list | tuple) and not isinstance(data, Matrix):
        return list(data) if len(data) and _is_a_matrix(data[0]) else [data]
    is_a_stack = getattr(data, "ndim", None) == 3 and not is_sparse(data) and len(data) > 0
    return list(data) if is_a_stack else [data]


def _is_a_matrix(data: Any) -> bool:
    if isinstance(data, Matrix | Points | Hierarchy) or is_graph(data) or getattr(data, "ndim", None) == 2:
        return True
    return (
        isinstance(data, list | tuple)
        and len(data) > 0
        and (isinstance(data[0], list | tuple) or getattr(data[0], "ndim", 0) == 1)
    )


def check_counts(flows: int, distances: int) -> None:
    if max(flows, distances) > MOST_TERMS:
        raise InputError(
            f"{max(flows, distances)} terms are over the limit of {MOST_TERMS}; for a batch of problems, give each "
            "its own Problem and call solve_many"
        )
    if 1 < distances != flows > 1:
        raise InputError(f"{flows} flows do not pair with {distances} distances; give one distance, or one for each")


def squares(matrices: list[Any], names: Any, what: str, kind: str, limit: Limit, *, may_lack: bool) -> list[Matrix]:
    """Checked square matrices with the same rows. If they `may_lack` some names, those have rows of 0."""
    if len(matrices) == 1:
        return [as_square(matrices[0], names, what, kind, limit)]
    found = [as_square(matrix, None, what, kind, limit) for matrix in matrices]
    labels = list(dict.fromkeys(label for matrix in found for label in matrix.rows or ()))
    if may_lack and labels:
        all_names = tuple(labels) if names is None else as_names(names, len(labels), kind)
        found = [matrix if matrix.rows is None else with_rows(matrix, all_names) for matrix in found]
    sizes = [matrix.values.shape[0] for matrix in found]
    if len(set(sizes)) > 1:
        raise InputError(f"each {what} must have a row for each of the {kind}, but they have {sizes} rows")
    names = next((matrix.rows for matrix in found if matrix.rows), None) if names is None else names
    return [as_square(matrix, names, what, kind, limit) for matrix in found]


def with_rows(matrix: Matrix, names: Names) -> Matrix:
    """A square matrix under more names. One that has none is taken to be numbered."""
    own = matrix.rows or numbered(matrix.values.shape[0])
    position = {name: index for index, name in enumerate(names)}
    if len(own) == len(names) or not all(name in position for name in own):
        return matrix._replace(rows=own, columns=own)
    places, (rows, columns, values) = np.array([position[name] for name in own]), edges(matrix.values)
    wider = from_entries(places[rows], places[columns], values, (len(names), len(names)))
    return Matrix(wider if is_sparse(matrix.values) else wider.toarray(), names, names)


def added(flows: Sequence[Table]) -> Table:
    """Their sum, which is sparse only if all are."""
    if not all(map(is_sparse, flows)):
        return np.sum([dense(flow) for flow in flows], axis=0)
    total: Any = sum(flows[1:], flows[0])
    total.eliminate_zeros()
    return total.sorted_indices()
