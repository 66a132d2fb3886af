"""Turns one matrix, in whatever way a caller gives it, into a checked copy whose rows follow the problem's names."""

import numpy as np

from qap_jax.errors import InputError
from qap_jax.problem.arrays import Matrix, as_matrix, exact_floats
from qap_jax.problem.limits import BESIDE_SPARSE_FLOW, DENSE, POSITIONS, Limit
from qap_jax.problem.matrices.forms import Form, Hierarchy, Points, Table, frozen, is_sparse, stored
from qap_jax.problem.matrices.geometry import as_hierarchy, as_points, with_float_distances
from qap_jax.problem.matrices.graphs import adjacency, is_graph
from qap_jax.problem.matrices.sparse import as_sparse, with_values
from qap_jax.problem.names import Lookup, as_names, numbered, order_by_name


def dense_limit(flow: object) -> Limit:
    """Return the limit on a dense matrix of distances that goes with this flow."""
    values = flow.values if isinstance(flow, Matrix) else flow
    return BESIDE_SPARSE_FLOW if is_sparse(values) or is_graph(values) else DENSE


def as_form(data: object, what: str, limit: Limit = DENSE) -> Matrix:
    """Return a checked copy in the form that the data came in. `limit` applies if that form is dense.

    Only "linear" may hold infinities, and only "distance" may be points or a hierarchy.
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


def as_square(data: object, names: object, what: str, kind: str, limit: Limit = DENSE) -> Matrix:
    """Return a checked square matrix whose columns are in the order of its rows.

    If `names` is not None, both are in its order. `kind` is what a message calls those names, such as "items".
    """
    values, rows, columns = as_form(data, what, limit)
    size = values.shape[0]
    if values.shape[1] != size:
        raise InputError(f"{what} must be square, but has {size} rows and {values.shape[1]} columns")
    if (rows is None) != (columns is None):
        # A frame's default labels are names only when the other axis holds the same ones in another order.
        labels, indices = rows or columns or (), numbered(size)
        rows, columns = (rows or indices, columns or indices) if set(labels) == set(indices) else (labels, labels)
    if rows is not None and columns is not None and rows != columns:
        order = order_by_name(columns, rows, f"{what}'s columns do not have the names of its rows")
        values = _reordered(values, 1, order)
    names = rows if names is None else as_names(names, size, kind)
    if rows is not None and names is not None and rows != names:
        order = order_by_name(rows, names, f"{what}'s labels do not match {kind}")
        if isinstance(values, Points):
            values = Points(values.coordinates[order], values.metric)
        else:
            values = _reordered(_reordered(values, 0, order), 1, order)
    return Matrix(values, names, names)


def by_item_and_location(matrix: Matrix, what: str, items: Lookup, locations: Lookup) -> Matrix:
    """Check that a matrix has a row for each item and a column for each location, and `align` both."""
    rows, columns = matrix.values.shape
    if (rows, columns) != (items.count, locations.count):
        raise InputError(
            f"{what} must be {items.count} × {locations.count}, a row for each item and a column for each location, "
            f"but is {rows} × {columns}"
        )
    matrix = align(matrix, 0, items, f"{what}'s rows do not match the items")
    return align(matrix, 1, locations, f"{what}'s columns do not match the locations")


def align(matrix: Matrix, axis: int, lookup: Lookup, what: str) -> Matrix:
    """Return the matrix with one axis in the order of the lookup's names.

    A lookup that has no names yet is given the matrix's labels, unless those are only the indices in another order.
    """
    labels = matrix.columns if axis else matrix.rows
    if labels is not None and lookup.names is None and set(labels) != set(numbered(lookup.count)):
        lookup.names = labels
    if labels is None or labels == lookup.names:
        return matrix
    values = _reordered(matrix.values, axis, order_by_name(labels, lookup.names or numbered(lookup.count), what))
    return Matrix(values, matrix.rows, lookup.names) if axis else Matrix(values, lookup.names, matrix.columns)


def checked_coordinates(coordinates: object, distance: Matrix, locations: Lookup) -> np.ndarray | None:
    """Return the locations' positions for plots: those that were given, or else the points of the distance."""
    if coordinates is None:
        return frozen(distance.values.coordinates.astype(np.float64)) if isinstance(distance.values, Points) else None
    matrix = as_matrix(coordinates, "coordinates", POSITIONS)
    if (rows := len(matrix.values)) != locations.count:
        raise InputError(f"coordinates must have a row for each of {locations.count} locations, but has {rows}")
    matrix = align(matrix, 0, locations, "the rows of coordinates do not match the locations")
    return frozen(matrix.values.astype(np.float64))


def as_float(matrix: Matrix, what: str) -> Form:
    """Return the matrix's form with float64 values, and refuse integers that this would round."""
    form = matrix.values
    if form.dtype.kind == "f":
        return form
    if isinstance(form, Points | Hierarchy):
        return with_float_distances(form)
    floats = exact_floats(stored(form), matrix.namer(what))
    return with_values(form, floats) if is_sparse(form) else floats


def _reordered(table: Table, axis: int, order: list[int]) -> Table:
    if isinstance(table, np.ndarray):
        return table.take(order, axis)
    return (table[:, order] if axis else table[order]).sorted_indices()
