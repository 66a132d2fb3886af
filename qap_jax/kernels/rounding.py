"""Choosing moves in int32 for a problem of fractions or of large integers, whose own table is twice as slow.

A search walks over a rounded copy of the instance, and its answer is then costed on the instance itself. Each search
rounds at a scale of its own, so that no rounding error hides the same assignment from all of them.
"""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from qap_jax.kernels import draws
from qap_jax.kernels.assembly import ITEMS_IN_A_CHANGE, padded_size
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


def rounding_scales(instances: Instance) -> tuple[np.ndarray, Any]:
    """For a stack of instances on the host: whether each is worth rounding and survives it, and its `scales`."""
    count = len(instances.flow)
    if instances.flow.itemsize == 4 or padded_size(instances.padded) <= _LARGEST_UNROUNDED:
        return np.zeros(count, bool), np.ones((count, 2))
    flow, distance, linear = (np.asarray(matrices, float).reshape(count, -1) for matrices in instances[:3])
    largest_flow, largest_distance, largest_own = (np.abs(cells).max(axis=1) for cells in (flow, distance, linear))
    has_products = (largest_flow > 0) & (largest_distance > 0)
    with np.errstate(divide="ignore", invalid="ignore"):
        item_flow = np.abs(instances.flow, dtype=float).sum(axis=(1, 3)).max(axis=1)
        cost_scale = INT32_CHANGES / (ITEMS_IN_A_CHANGE * (item_flow * largest_distance + largest_own))
        # The two matrices get equally many digits.
        flow_scale = np.sqrt(cost_scale * largest_distance / largest_flow)
        scales = np.stack([flow_scale, cost_scale / flow_scale], axis=1)
        survives = _survives(flow, _LEAST_SHARE * scales[:, 0]) & _survives(distance, _LEAST_SHARE * scales[:, 1])
        if largest_own.any():
            survives &= _survives(linear, _LEAST_SHARE**2 * cost_scale)
    return has_products & survives, scales


def _survives(cells: np.ndarray, scales: np.ndarray) -> np.ndarray:
    """For each row of `cells`, whether few of its distinct values lie within any one unit."""
    values = np.sort(cells)
    # Sorting again sends the repeated values to the end, where they compare as false.
    is_repeated = values[:, 1:] == values[:, :-1]
    values[:, 1:][is_repeated] = np.inf
    values.sort()
    distinct = values.shape[1] - is_repeated.sum(axis=1)
    merged = np.maximum(distinct // _MERGED_ONE_IN, 1)
    survives = np.ones(len(cells), bool)
    for step in set(merged.tolist()):
        rows = merged == step
        spans = values[rows, step:] - values[rows, :-step]
        survives[rows] = ~(spans * scales[rows, None] < 1).any(axis=1)
    return survives


def in_int32(instance: Instance, key: Array) -> Instance:
    """The instance that the search with this `key` walks over: a rounded copy, or itself if it has no `scales`."""
    if instance.scales is None:
        return instance
    shares = _LEAST_SHARE + (1 - _LEAST_SHARE) * draws.uniform(draws.fold(key, _SCALE_SALT), iota(2))
    return rounded(instance._replace(scales=jnp.asarray(instance.scales) * shares.astype(float)))


def rounded(instance: Instance) -> Instance:
    """The copy at the instance's own `scales`, or itself if it has none."""
    if instance.scales is None:
        return instance
    flow_scale, distance_scale = jnp.asarray(instance.scales)
    # Converting cuts towards zero, so no sum grows past its bound.
    return instance._replace(
        flow=(jnp.asarray(instance.flow, float) * flow_scale).astype(jnp.int32),
        distance=(jnp.asarray(instance.distance, float) * distance_scale).astype(jnp.int32),
        linear=(jnp.asarray(instance.linear, float) * (flow_scale * distance_scale)).astype(jnp.int32),
        tolerance=jnp.zeros((), jnp.int64),
        scales=None,
    )
