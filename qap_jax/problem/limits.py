"""The limits on the size of a problem and of its numbers."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from qap_jax.errors import InputError

#: The most rows or columns of a dense matrix.
MAX_SIZE = 4096
#: The most rows of a dense matrix of distances, if the flow is sparse.
MAX_SIZE_BESIDE_SPARSE_FLOW = 20_000
#: The most items or locations in a sparse matrix, a list of points, a grid or a hierarchy.
MAX_ITEMS = 1_000_000
#: The most stored entries in one sparse matrix. An undirected edge takes two.
MAX_ENTRIES = 20_000_000
INT64_MAX = 2**63 - 1
#: Every integer up to this is exact as a float64.
EXACT_FLOAT_MAX = 2**53


class Limit(NamedTuple):
    """The largest shape of one kind of matrix."""

    side: int
    #: What follows "the limit of" in a message.
    wording: str
    cells: float = math.inf

    def check(self, shape: Sequence[int], what: str) -> None:
        """Refuse a shape that is over the limit. `what` names the matrix in the message."""
        if (size := max(shape, default=0)) > self.side:
            raise InputError(f"{what}: a size of {size} is over the limit of {self.wording}")
        if (cells := math.prod(shape)) > self.cells:
            raise InputError(f"{what}: {cells:,} numbers are over the limit of {self.cells:,}")


_GIVE_IT_SPARSE = "for a dense matrix; give a larger one as an edge list or a SciPy sparse matrix"
DENSE = Limit(MAX_SIZE, f"{MAX_SIZE} {_GIVE_IT_SPARSE}")
BESIDE_SPARSE_FLOW = Limit(
    MAX_SIZE_BESIDE_SPARSE_FLOW, f"{MAX_SIZE_BESIDE_SPARSE_FLOW:,} {_GIVE_IT_SPARSE}, or distances as coordinates"
)
SPARSE = Limit(MAX_ITEMS, f"{MAX_ITEMS:,} items or locations")
#: The limit of a dense linear term or mask beside a sparse flow. With capacities it has far more rows than columns.
BY_ITEM_AND_LOCATION = SPARSE._replace(cells=MAX_SIZE_BESIDE_SPARSE_FLOW**2)
#: The limit of a table of coordinates.
POSITIONS = SPARSE._replace(cells=MAX_SIZE**2)


def check_size(size: int, what: str) -> None:
    """Refuse a dense matrix that would have too many rows."""
    DENSE.check((size,), what)


def check_entries(count: int, what: str) -> None:
    """Refuse a sparse matrix that would have too many entries."""
    if count > MAX_ENTRIES:
        raise InputError(f"{what}: {count:,} entries are over the limit of {MAX_ENTRIES:,} in a sparse matrix")


def largest_magnitude(matrix: np.ndarray) -> int | float:
    """Return the largest absolute value as a Python number, which cannot overflow."""
    return max(matrix.max().item(), -matrix.min().item()) if matrix.size else 0
