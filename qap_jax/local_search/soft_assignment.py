"""Soft assignments, in which each item has a share of each location. Rows and columns of shares sum to 1.

They are kept as log-weights, whose exponentials are the shares once they have been balanced.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Float

from qap_jax.colony.construction import construct
from qap_jax.colony.trails import permutation_matrix
from qap_jax.kernels.dense.forbidden import repaired
from qap_jax.kernels.dense.instance import Instance, occupied
from qap_jax.xla import iota, pack, row_maxima

#: Log-weights stay within this of 0, so that none is denormal and any can recover.
LOG_LIMIT = 30.0
#: This is added to a sum of weights before dividing by it, since it may be 0.
TINY = 1e-15
_SINKHORN_ROUNDS = 5


class OpenPart(NamedTuple):
    """1 for each item that may move and for each location that no pin or padding holds, and 0 for the rest."""

    items: Float[Array, " n"]
    locations: Float[Array, " n"]

    @property
    def cells(self) -> Array:
        return self.items[:, None] * self.locations[None, :] > 0


def open_part(instance: Instance) -> OpenPart:
    free = ~occupied(instance.initial, ~instance.movable)
    return OpenPart(jnp.asarray(instance.movable, jnp.float32), free.astype(jnp.float32))


def without_forbidden(instance: Instance, weights: Array) -> Array:
    """The log-weights, with that of each forbidden pair as low as it can be."""
    return weights if instance.allowed is None else jnp.where(instance.allowed, weights, -LOG_LIMIT)


def pinned_cells(instance: Instance) -> Array:
    """The shares of the items that cannot move, which are 1 at their own locations."""
    return jnp.where(instance.movable[:, None], 0, permutation_matrix(instance.initial))


def product(a: Array, b: Array) -> Array:
    """`a @ b` at full precision. Unlike `xla.product` it takes vectors too, and sums in one way at every size."""
    return jnp.matmul(a, b, precision=lax.Precision.HIGHEST)


def centred(matrix: Array, rows: Array, columns: Array) -> Array:
    """The part of `matrix` in these `rows` and `columns`, less what a whole row or column of it shares."""
    size = jnp.maximum(rows.sum(), 1)
    row_means, column_means = product(matrix, columns) / size, product(rows, matrix) / size
    row_means -= product(row_means, rows) / size
    return (matrix - row_means[:, None] - column_means[None, :]) * rows[:, None] * columns[None, :]


def balanced(weights: Array, open_cells: Array) -> Array:
    """The log-weights, shifted by Sinkhorn's method so that the shares of each open row and column sum to 1."""
    weights = jnp.where(open_cells, weights, -1e30)
    weights = jnp.clip(weights - row_maxima(weights)[:, None], -LOG_LIMIT, 0)
    kernel = shares_of(weights, open_cells)

    def scale(_: Array, factors: tuple[Array, Array]) -> tuple[Array, Array]:
        columns = 1 / (product(factors[0], kernel) + TINY)
        return 1 / (product(kernel, columns) + TINY), columns

    rows, columns = lax.fori_loop(0, _SINKHORN_ROUNDS, scale, (jnp.ones(len(kernel), jnp.float32),) * 2)
    return jnp.where(open_cells, weights + jnp.log(rows)[:, None] + jnp.log(columns)[None, :], -LOG_LIMIT)


def shares_of(weights: Array, open_cells: Array) -> Array:
    """The shares that these log-weights stand for, which are 0 outside the open cells."""
    return jnp.where(open_cells, jnp.exp(weights), 0)


def rounded(instance: Instance, shares: Array, key: Array) -> Array:
    """An allowed assignment, in which each item takes its likeliest free location and the surest items go first."""
    # The order's key must be an integer that leaves room for the item's index, which breaks ties.
    doubt = (jnp.clip(1 - shares.max(axis=1), 0, 1) * 2**17).astype(jnp.int32)
    greedy = construct(instance._replace(prior=None), shares + 1e-30, 1.0, key, pack(doubt, iota(instance.padded)))
    return repaired(instance, greedy, key)
