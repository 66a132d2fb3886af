"""Turns what a caller gives into forms: checked copies, in the order of their names, of one dtype and read-only."""

from typing import Any

import numpy as np

from qap_jax.errors import InputError
from qap_jax.problem.arrays import Matrix, as_matrix, exact_floats
from qap_jax.problem.limits import BESIDE_SPARSE_FLOW, DENSE, Limit
from qap_jax.problem.matrices.cells import edges
from qap_jax.problem.matrices.forms import Form, Hierarchy, Points, Table, is_sparse
from qap_jax.problem.matrices.geometry import as_hierarchy, as_points, with_float_distances
from qap_jax.problem.matrices.graphs import adjacency, is_graph
from qap_jax.problem.matrices.sparse import as_sparse
from qap_jax.problem.names import Names, as_names, numbered, order_by_name


def dense_limit(flow: Any) -> Limit:
    """How large the dense distances and linear costs that go with this flow may be."""
    values = flow.values if isinstance(flow, Matrix) else flow
    return BESIDE_SPARSE_FLOW if is_sparse(values) or is_graph(values) else DENSE


def as_form(data: Any, what: str, limit: Limit = DENSE) -> Matrix:
    """A checked copy of `data` in the form that it came in. `limit` holds if that is dense.

    Only the linear term may hold infinities.
    """
    data = adjacency(data, what) if is_graph(data) else data
    matrix = data if isinstance(data, Matrix) else Matrix(data)
    values, infinities = matrix.values, what == "linear"
    if is_sparse(values):
        return as_sparse(matrix, what, infinities=infinities)
    if not isinstance(values, Points | Hierarchy):
        return as_matrix(data, what, limit, infinities=infinities)
    if what != "distance":
        raise InputError(f"{what} must be a matrix; points and hierarchies give only distances")
    if isinstance(values, Hierarchy):
        return matrix._replace(values=as_hierarchy(values.sizes, values.distances))
    points = as_points(values.coordinates, values.metric)
    return points if matrix.rows is None else matrix._replace(values=points.values)


def as_square(data: Any, names: Any, what: str, kind: str, limit: Limit = DENSE) -> Matrix:
    """A square matrix whose columns are in the order of its rows, and both in the order of `names` if given."""
    values, rows, columns = as_form(data, what, limit)
    size = values.shape[0]
    if values.shape[1] != size:
        raise InputError(f"{what} must be square, but has {size} rows and {values.shape[1]} columns")
    if (rows is None) != (columns is None):
        # A frame's default labels are names only when the other axis holds the same ones in another order.
        labels, indices = rows or columns or (), numbered(size)
        rows, columns = (rows or indices, columns or indices) if set(labels) == set(indices) else (labels, labels)
    if rows is not None and columns is not None and rows != columns:
        values = _along(values, 1, order_by_name(columns, rows, f"{what}'s columns do not have the names of its rows"))
    if names is not None:
        names = as_names(names, size, kind)
        if rows is not None and rows != names:
            order = order_by_name(rows, names, f"{what}'s labels do not match {kind}")
            values = _reordered(values, order)
        rows = names
    return Matrix(values, rows, rows)


def aligned(matrix: Matrix, axis: int, names: Names | None, what: str) -> tuple[Matrix, Names | None]:
    """The matrix with one axis in the order of `names`, and those names. Without any, its own labels serve."""
    labels = matrix.columns if axis else matrix.rows
    if labels is None or labels == names:
        return matrix, names
    if names is None:
        names = numbered(len(labels))
        if set(labels) != set(names):
            return matrix, labels
        return _taken(matrix, axis, order_by_name(labels, names, what), names), None
    return _taken(matrix, axis, order_by_name(labels, names, what), names), names


def as_float(matrix: Matrix, what: str) -> Form:
    """The form with float64 values. Integers that this would round are refused."""
    form = matrix.values
    if form.dtype.kind == "f":
        return form
    if isinstance(form, Points | Hierarchy):
        return with_float_distances(form)
    if isinstance(form, np.ndarray):
        return exact_floats(form, matrix.namer(what))
    rows, columns, values = edges(form)
    floats = exact_floats(values, lambda entry: what + matrix.cell(int(rows[entry]), int(columns[entry])))
    return type(form)((floats, form.indices, form.indptr), shape=form.shape)


def frozen(form: Any) -> Any:
    """The form, or None, with its arrays made read-only in place."""
    if isinstance(form, np.ndarray):
        form = np.ascontiguousarray(form)
    for array in () if form is None else arrays_of(form):
        array.flags.writeable = False
    return form


def arrays_of(form: Form) -> tuple[np.ndarray, ...]:
    """The arrays that hold a form's numbers."""
    if isinstance(form, Points):
        return (form.coordinates,)
    if isinstance(form, Hierarchy):
        return (form.distances,)
    return (form,) if isinstance(form, np.ndarray) else (form.indptr, form.indices, form.data)


def _along(table: Table, axis: int, order: list[int]) -> Table:
    if isinstance(table, np.ndarray):
        return table.take(order, axis)
    return (table[:, order] if axis else table[order]).sorted_indices()


def _reordered(form: Any, order: list[int]) -> Form:
    if isinstance(form, Points):
        return Points(form.coordinates[order], form.metric)
    return _along(_along(form, 0, order), 1, order)


def _taken(matrix: Matrix, axis: int, order: list[int], names: Names) -> Matrix:
    values = _along(matrix.values, axis, order)
    return Matrix(values, matrix.rows, names) if axis else Matrix(values, names, matrix.columns)
