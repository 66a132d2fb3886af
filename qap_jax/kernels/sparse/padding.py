"""Padding on the host. Lengths are rounded up, so that sparse problems of similar sizes share a compiled program."""

import numpy as np
from numpy.typing import DTypeLike
from scipy.sparse import csr_array

from qap_jax.kernels.protocols import host_record
from qap_jax.kernels.sparse.instance import Lists

_LEAST_LENGTH = 64


def padded_length(length: int) -> int:
    """Round `length` up by at most a quarter, so that four lengths serve each doubling."""
    step = 1 << max(int(length).bit_length() - 3, 0)
    return max(-(-length // step) * step, _LEAST_LENGTH)


def padded(vector: np.ndarray, length: int, fill: int = 0, dtype: DTypeLike | None = None) -> np.ndarray:
    result = np.full(length, fill, dtype or vector.dtype)
    result[: len(vector)] = vector
    return result


def padded_lists(matrix: csr_array, size: int, spare: int = 1) -> Lists:
    """List the columns that each row stores, for `size` rows. At least `spare` entries follow the last list."""
    first = padded(matrix.indptr, size + 1, matrix.nnz, np.int32)
    return host_record(Lists, first, padded(matrix.indices, padded_length(matrix.nnz + spare), 0, np.int32))
