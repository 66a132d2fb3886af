"""The forms that a problem's matrices are kept in, so that a large one is never written out cell by cell.

Each has a `shape` and a `dtype`, which is int64 or float64. A sparse matrix is SciPy's `csr_array`, with sorted
indices, no repeated entry and no stored zero.
"""

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple, TypeAlias, TypeGuard, TypeVar

import numpy as np

if TYPE_CHECKING:
    from scipy.sparse import csr_array


@dataclass(frozen=True, eq=False)
class Points:
    """The distances between positions. A grid is kept as the positions of its cells.

    Attributes:
        coordinates: A row for each location and a column for each axis. The distances have the same dtype, so it is
            float64 for the Euclidean metric.
        metric: "manhattan" or "euclidean".
    """

    coordinates: np.ndarray
    metric: str

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.coordinates), len(self.coordinates)

    @property
    def dtype(self) -> np.dtype:
        return self.coordinates.dtype

    def between(self, origins: np.ndarray, destinations: np.ndarray) -> np.ndarray:
        """Compute the distances between two arrays of locations, which are broadcast against each other."""
        combine = np.hypot if self.metric == "euclidean" else np.add
        total = np.zeros(np.broadcast_shapes(origins.shape, destinations.shape), self.dtype)
        for axis in self.coordinates.T:
            combine(total, np.abs(axis[origins] - axis[destinations]), out=total)
        return total


@dataclass(frozen=True, eq=False)
class Hierarchy:
    """The distances in a computer of nested groups, whose cores are numbered group by group.

    Attributes:
        sizes: The members of a group at each level, innermost first: (4, 16, 8) is 8 racks of 16 sockets of 4 cores.
        distances: For each level, the distance between two cores whose smallest common group is at that level.
    """

    sizes: tuple[int, ...]
    distances: np.ndarray

    @property
    def shape(self) -> tuple[int, int]:
        return math.prod(self.sizes), math.prod(self.sizes)

    @property
    def dtype(self) -> np.dtype:
        return self.distances.dtype

    @property
    def spans(self) -> np.ndarray:
        """For each level, the number of cores in one member of a group. It is 1 at the innermost level."""
        return np.cumprod((1, *self.sizes[:-1]))

    def between(self, origins: np.ndarray, destinations: np.ndarray) -> np.ndarray:
        """Compute the distances between two arrays of cores, which are broadcast against each other."""
        total = np.zeros(np.broadcast_shapes(origins.shape, destinations.shape), self.dtype)
        for span, distance in zip(self.spans, self.distances, strict=True):
            total[origins // span != destinations // span] = distance
        return total


#: A matrix that stores its cells, unlike points and hierarchies, which compute them.
Table: TypeAlias = "np.ndarray | csr_array"
Form: TypeAlias = "np.ndarray | csr_array | Points | Hierarchy"
SomeForm = TypeVar("SomeForm", bound=Form)


class Layer(NamedTuple):
    """A flow and the distance that it travels."""

    flow: Table
    distance: Form


class Forms(NamedTuple):
    """The matrices of a problem's first layer, and its linear term. All have the same dtype."""

    flow: Table
    distance: Form
    linear: "Table | None"


def is_sparse(form: object) -> TypeGuard["csr_array"]:
    """Tell whether this is one of SciPy's sparse matrices, without importing SciPy."""
    return hasattr(form, "tocsr")


def stored(table: Table) -> np.ndarray:
    """Return the array that holds a table's values, without copying it."""
    return table if isinstance(table, np.ndarray) else table.data


def frozen(form: SomeForm) -> SomeForm:
    """Make the form's arrays read-only in place, and return it."""
    if isinstance(form, Points | Hierarchy):
        arrays = [form.coordinates if isinstance(form, Points) else form.distances]
    else:
        arrays = [form.indptr, form.indices, form.data] if is_sparse(form) else [form]
    for array in arrays:
        array.flags.writeable = False
    return form


def entries(form: Form, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """Return `form[rows[k], columns[k]]` for each k."""
    if isinstance(form, Points | Hierarchy):
        return form.between(rows, columns)
    return np.asarray(form[rows, columns]) if len(rows) else np.zeros(0, form.dtype)
