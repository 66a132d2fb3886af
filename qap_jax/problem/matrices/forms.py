"""The forms that a problem's matrices are kept in, so that a large one is never written out cell by cell.

Each has a `shape` and a `dtype`, which is int64 or float64. A sparse matrix is SciPy's `csr_array`, with sorted
indices, no repeated entry and no stored zero.
"""

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple, TypeAlias

import numpy as np

if TYPE_CHECKING:
    from scipy.sparse import csr_array


@dataclass(frozen=True, eq=False)
class Points:
    """Distances between positions. A grid is the positions of its cells."""

    #: [locations, axes]. The distances have their dtype, so it is float64 for the Euclidean metric.
    coordinates: np.ndarray
    #: "manhattan" or "euclidean".
    metric: str

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.coordinates), len(self.coordinates)

    @property
    def dtype(self) -> np.dtype:
        return self.coordinates.dtype

    def between(self, origins: np.ndarray, destinations: np.ndarray) -> np.ndarray:
        combine = np.hypot if self.metric == "euclidean" else np.add
        total = np.zeros(np.broadcast_shapes(origins.shape, destinations.shape), self.dtype)
        for axis in self.coordinates.T:
            combine(total, np.abs(axis[origins] - axis[destinations]), out=total)
        return total


@dataclass(frozen=True, eq=False)
class Hierarchy:
    """Distances in a machine of nested groups, whose cores are numbered group by group."""

    #: The members of a group at each level, innermost first: (4, 16, 8) is 4 cores a socket, 16 sockets, 8 racks.
    sizes: tuple[int, ...]
    #: [levels]: the distance between two cores whose smallest common group is at that level.
    distances: np.ndarray

    @property
    def shape(self) -> tuple[int, int]:
        return math.prod(self.sizes), math.prod(self.sizes)

    @property
    def dtype(self) -> np.dtype:
        return self.distances.dtype

    @property
    def spans(self) -> np.ndarray:
        """[levels]: the cores in one member of a group, so 1 at the innermost level."""
        return np.cumprod((1, *self.sizes[:-1]))

    def between(self, origins: np.ndarray, destinations: np.ndarray) -> np.ndarray:
        total = np.zeros(np.broadcast_shapes(origins.shape, destinations.shape), self.dtype)
        for span, distance in zip(self.spans, self.distances, strict=True):
            total[origins // span != destinations // span] = distance
        return total


Table: TypeAlias = "np.ndarray | csr_array"
Form: TypeAlias = "np.ndarray | csr_array | Points | Hierarchy"


class Layer(NamedTuple):
    """A flow and the distance that it travels."""

    flow: Table
    distance: Form


class Forms(NamedTuple):
    """The matrices of a problem's first layer as they came, and its linear term. All have one dtype."""

    flow: Table
    distance: Form
    linear: "Table | None"


def is_sparse(form: Any) -> bool:
    """Whether this is one of SciPy's sparse matrices. Asking does not import SciPy."""
    return hasattr(form, "tocsr")


def entries(form: Form, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """`form[rows[k], columns[k]]` for each k."""
    if isinstance(form, Points | Hierarchy):
        return form.between(rows, columns)
    return np.asarray(form[rows, columns]) if len(rows) else np.zeros(0, form.dtype)
