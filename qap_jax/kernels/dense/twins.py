"""Finding the items, or the locations, that are interchangeable. It takes NumPy's arrays or JAX's."""

from functools import cache
from typing import Any

import numpy as np

_GOLDEN = np.uint32(0x9E3779B9)


def twin_classes(terms: Any, linear: Any) -> Any:
    """For each row, the first row that is its twin: the same towards every third row in each term, and in `linear`.

    Rows are compared by a 32-bit hash, from which the twins' entries for each other are taken out. Once in 2³² pairs
    two other rows pass for twins, and then a tabu search only misses their one swap.
    """
    xp = terms.__array_namespace__()
    own_weights, *term_weights = _weights(linear.shape[-1], max(terms.shape[-3], 2))
    # For each pair (u, v), the hash of row u but for its entry v.
    hashes: Any = 0
    if xp is not np or linear.any():
        hashes = _hashed_cells(linear, own_weights).sum(axis=-1, keepdims=True, dtype=np.uint32)
    for term in range(terms.shape[-3]):
        cells = _hashed_cells(terms[..., term, :, :], term_weights[term])
        hashes = hashes + cells.sum(axis=-1, keepdims=True, dtype=np.uint32) - cells
    twins = hashes == hashes.mT
    # Any later term is the transpose of one of these, or is symmetric.
    for term in range(-(-terms.shape[-3] // 2)):
        twins &= terms[..., term, :, :] == terms[..., term, :, :].mT
    if xp is np:
        return twins.argmax(axis=-1).astype(np.int32)
    # XLA's argmax is not vectorized.
    size = twins.shape[-1]
    return xp.where(twins, xp.broadcast_to(xp.arange(size, dtype=np.int32), twins.shape), size).min(axis=-1)


def _hashed_cells(matrix: Any, column_weights: np.ndarray) -> Any:
    xp = matrix.__array_namespace__()
    if matrix.dtype.kind == "f":
        matrix = xp.where(matrix == 0, 0, matrix)  # -0.0 has other bits than 0.0.
    words = matrix.view(f"u{matrix.dtype.itemsize}")
    if matrix.dtype.itemsize == 8:
        words = words.astype(np.uint32) + _scrambled((words >> 32).astype(np.uint32))
    return _scrambled(words) * column_weights.reshape((1,) * (matrix.ndim - 1) + (-1,))


def _scrambled(words: Any) -> Any:
    """A bijection that keeps 0, and brings high bits down, where a product cannot push them out."""
    words = (words ^ (words >> 16)) * _GOLDEN
    return words ^ (words >> 15)


@cache
def _weights(size: int, terms: int) -> np.ndarray:
    """Odd random numbers for the linear term and for each term. A column has the same ones at any padded size."""
    return np.ascontiguousarray(np.random.default_rng(0).integers(0, 2**32, (size, 1 + terms), np.uint32).T | 1)
