"""Choosing moves in int32 for a problem of fractions or of large integers, whose own table is twice as slow.

A search walks over a rounded copy of the instance, and its answer is then costed on the instance itself. Each search
rounds at a scale of its own, so that no rounding error hides the same assignment from all of them.
"""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from qap_jax.kernels import draws
from qap_jax.kernels.assembly import ITEMS_IN_A_CHANGE
from qap_jax.kernels.instance import Instance
from qap_jax.kernels.number_types import INT32_CHANGES
from qap_jax.xla import iota

# Up to this padded size, a move's time hardly depends on its type of number.
_LARGEST_UNROUNDED = 16
# A search's scales are between this share of the instance's and all of them.
_LEAST_SHARE = 0.9
# Rounding may merge one in so many of a matrix's distinct values. Huge penalties beside small costs would merge more.
_MERGED_ONE_IN = 20
_SCALE_SALT = 0x5CA1E


def with_scales(instance: Instance) -> Instance:
    """`instance` with `scales`, if its numbers are wide and survive rounding. This runs on the host."""
    if instance.flow.itemsize == 4 or instance.padded <= _LARGEST_UNROUNDED:
        return instance
    matrices = [np.asarray(matrix, float) for matrix in (instance.flow, instance.distance, instance.linear)]
    flow, distance, linear = map(np.abs, matrices)
    largest_flow, largest_distance = flow.max(), distance.max()
    if largest_flow == 0 or largest_distance == 0:
        return instance
    item_cost = flow.sum(axis=(0, 2)).max() * largest_distance + linear.max()
    cost_scale = INT32_CHANGES / (ITEMS_IN_A_CHANGE * item_cost)
    # The two matrices get equally many digits.
    flow_scale = np.sqrt(cost_scale * largest_distance / largest_flow)
    scales: Any = np.array([flow_scale, cost_scale / flow_scale])
    coarsest = _LEAST_SHARE * scales[0], _LEAST_SHARE * scales[1], _LEAST_SHARE**2 * cost_scale
    return instance._replace(scales=scales) if all(map(_survives, matrices, coarsest)) else instance


def _survives(matrix: np.ndarray, scale: float) -> bool:
    """Whether few of its distinct values lie within any one unit."""
    values = np.unique(matrix)
    merged = max(len(values) // _MERGED_ONE_IN, 1)
    return bool(((values[merged:] - values[:-merged]) * scale >= 1).all())


def in_int32(instance: Instance, key: Array) -> Instance:
    """The instance that the search with this `key` walks over: a rounded copy, or itself if it has no `scales`."""
    if instance.scales is None:
        return instance
    shares = _LEAST_SHARE + (1 - _LEAST_SHARE) * draws.uniform(draws.fold(key, _SCALE_SALT), iota(2))
    flow_scale, distance_scale = jnp.asarray(instance.scales) * shares.astype(float)
    # Converting cuts towards zero, so no sum grows past its bound.
    return instance._replace(
        flow=(jnp.asarray(instance.flow, float) * flow_scale).astype(jnp.int32),
        distance=(jnp.asarray(instance.distance, float) * distance_scale).astype(jnp.int32),
        linear=(jnp.asarray(instance.linear, float) * (flow_scale * distance_scale)).astype(jnp.int32),
        tolerance=jnp.zeros((), jnp.int64),
        scales=None,
    )
