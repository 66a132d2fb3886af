"""Finding twins: items, or locations, that are interchangeable. The host and the device share this code."""

from functools import cache

import numpy as np

from qap_jax.kernels.draws import GOLDEN
from qap_jax.kernels.protocols import NumPyOrJax


def twin_classes(terms: NumPyOrJax, linear: NumPyOrJax) -> NumPyOrJax:
    """Return, for each row, the first row that is its twin.

    Twins have equal rows in `linear` and in each term, apart from their entries for each other. Rows are compared by a
    32-bit hash. Once in 2³² pairs two other rows pass for twins, and then a tabu search only misses their one swap.
    """
    xp = terms.__array_namespace__()
    own_weights, *term_weights = _weights(linear.shape[-1], max(terms.shape[-3], 2))
    # Cell (u, v) gets the hash of row u without its entry v.
    hashes: NumPyOrJax | int = 0
    if xp is not np or linear.any():
        hashes = _hashed_cells(linear, own_weights).sum(axis=-1, keepdims=True, dtype=np.uint32)
    for term in range(terms.shape[-3]):
        cells = _hashed_cells(terms[..., term, :, :], term_weights[term])
        hashes = hashes + cells.sum(axis=-1, keepdims=True, dtype=np.uint32) - cells
    twins = hashes == xp.matrix_transpose(hashes)
    # Twins' entries for each other must be equal too. Each later term is symmetric, or a transpose of these.
    for term in range(-(-terms.shape[-3] // 2)):
        twins &= terms[..., term, :, :] == terms[..., term, :, :].mT
    if xp is np:
        return twins.argmax(axis=-1).astype(np.int32)
    # XLA does not vectorize argmax, so the first twin is found as a minimum.
    size = twins.shape[-1]
    return xp.where(twins, xp.broadcast_to(xp.arange(size, dtype=np.int32), twins.shape), size).min(axis=-1)


def _hashed_cells(matrix: NumPyOrJax, column_weights: np.ndarray) -> NumPyOrJax:
    xp = matrix.__array_namespace__()
    if matrix.dtype.kind == "f":
        matrix = xp.where(matrix == 0, 0, matrix)  # -0.0 has other bits than 0.0.
    words = matrix.view(f"u{matrix.dtype.itemsize}")
    if matrix.dtype.itemsize == 8:
        words = words.astype(np.uint32) + _scrambled((words >> 32).astype(np.uint32))
    return _scrambled(words) * column_weights.reshape((1,) * (matrix.ndim - 1) + (-1,))


def _scrambled(words: NumPyOrJax) -> NumPyOrJax:
    """Apply a bijection that keeps 0, and brings high bits down, where a product cannot push them out."""
    words = (words ^ (words >> 16)) * GOLDEN
    return words ^ (words >> 15)


@cache
def _weights(size: int, terms: int) -> np.ndarray:
    """Draw odd weights for the columns of the linear term and of each term. They do not depend on the padded size."""
    return np.ascontiguousarray(np.random.default_rng(0).integers(0, 2**32, (size, 1 + terms), np.uint32).T | 1)
