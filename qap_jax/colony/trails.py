"""The trail update, in units of τ_max.

The paper deposits 1 / f(φ) and sets τ_max = 1 / ((1 - ρ) f(best)). Dividing through by τ_max leaves only ratios of
costs. A ratio is taken as 1 unless both costs are positive, so zero and negative costs need no special case.
"""

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from qap_jax.xla import iota


def cost_ratio(lower: Array, higher: Array) -> Array:
    """`lower` / `higher` as float32, or 1 unless both costs are positive."""
    usable = (lower > 0) & (higher > 0)
    return jnp.where(usable, lower.astype(jnp.float32) / jnp.where(usable, higher, 1).astype(jnp.float32), 1)


def permutation_matrix(assignment: Array) -> Array:
    """The float32 matrix that has 1 at each [i, assignment[i]], and 0 elsewhere."""
    return (assignment[:, None] == iota(len(assignment))[None, :]).astype(jnp.float32)


def update_trails(
    trails: Array, assignment: Array, rho: ArrayLike, trail_ratio: ArrayLike, quality: ArrayLike = 1.0
) -> Array:
    """Evaporate the trails and let one ant add to them (equation 4), and then keep them within their limits.

    Args:
        trails: The trail of each item at each location, in units of τ_max.
        assignment: The assignment of the ant that adds to the trails.
        rho: The share of each trail that stays.
        trail_ratio: τ_max / τ_min.
        quality: The best cost so far, divided by the cost of `assignment`.

    Returns:
        The new trails, which lie between 1 / `trail_ratio` and 1.
    """
    rho, trail_ratio, quality = (jnp.asarray(value, jnp.float32) for value in (rho, trail_ratio, quality))
    return jnp.clip(rho * trails + (1 - rho) * quality * permutation_matrix(assignment), 1 / trail_ratio, 1)
