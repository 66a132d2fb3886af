"""The two numbers by which `auto` tells kinds of problem apart: the kurtoses of a matrix's entries and singular values.

With C the matrix less its row and column means, and |C| its Frobenius norm, they are

    n² Σ C[i, j]⁴ / |C|⁴    and    n |C Cᵀ|² / |C|⁴.

Uniform random numbers give 1.8 and 2. The first is larger in a sparse graph, and far larger if a few entries dominate.
The second is larger if a few directions hold the structure, as in the distances of a plane.

The opening's kind picks its program, so the host computes it, for a stack of unpadded matrices at a time. The colony
also runs inside `search`, so it computes its own in the trace, where padding and pinned items must be masked out.
"""

import jax.numpy as jnp
import numpy as np
from jax import Array

from qap_jax.local_search.soft_assignment import centred, product

#: Above these kurtoses of its entries, a matrix is uneven, and is dominated by a few entries.
UNEVEN_KURTOSIS, DOMINATED_KURTOSIS = 2.7, 4.5
#: Above this kurtosis of its singular values, a matrix is like the distances of a plane.
PLANE_KURTOSIS = 3.5
_TINY = 1e-30


def stack_kurtoses(matrices: np.ndarray) -> np.ndarray:
    """Return the kurtoses of each matrix's entries as one row, and those of its singular values as another."""
    count, size, _ = matrices.shape
    centring = np.eye(size, dtype=np.float32) - np.float32(1 / size)
    cells = (centring @ matrices.astype(np.float32) @ centring).reshape(count, -1)
    # A norm of 1 keeps fourth powers within float32, and makes both denominators 1.
    cells /= np.abs(cells).max(axis=1, keepdims=True) + _TINY
    cells /= np.sqrt(np.vecdot(cells, cells))[:, None] + _TINY
    normalised, squares = cells.reshape(count, size, size), np.square(cells)
    gram = (normalised @ normalised.mT.copy()).reshape(count, -1)
    return np.stack([size**2 * np.vecdot(squares, squares), size * np.vecdot(gram, gram)])


def traced_kurtoses(matrix: Array, rows: Array) -> tuple[Array, Array]:
    """Return both kurtoses of the part of `matrix` in whose rows and columns `rows` is 1."""
    matrix = centred(matrix.astype(jnp.float32), rows, rows)
    matrix /= jnp.maximum(jnp.abs(matrix).max(), _TINY)
    gram, squares, size = product(matrix, matrix.T).ravel(), jnp.square(matrix).ravel(), rows.sum()
    denominator = jnp.maximum(jnp.square(product(matrix.ravel(), matrix.ravel())), _TINY)
    return size**2 * product(squares, squares) / denominator, size * product(gram, gram) / denominator
