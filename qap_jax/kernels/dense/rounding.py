"""Choosing moves in int32 for a problem of fractions or of large integers, whose own table is twice as slow.

A search walks over a rounded copy of the instance, and its answer is then costed on the instance itself. Each search
rounds at a scale of its own, so that no rounding error hides the same assignment from all of them.

The functions that take `instances` run on the host, on a stack of instances.
"""

from collections.abc import Iterator, Sequence

import jax.numpy as jnp
import numpy as np
from jax import Array

from qap_jax.kernels import draws
from qap_jax.kernels.dense.instance import Instance
from qap_jax.kernels.dense.padding import padded_size
from qap_jax.kernels.number_types import INT32_CHANGES, ITEMS_IN_A_CHANGE
from qap_jax.xla import iota

# Up to this padded size, a move's time hardly depends on its type of number.
_LARGEST_UNROUNDED = 16
# A search multiplies the instance's scales by a random factor between this and 1.
_LEAST_SHARE = 0.9
# Rounding may merge one in so many of a matrix's distinct values. Huge penalties beside small costs would merge more.
_MERGED_ONE_IN = 20
# For a short search, it is enough that this share of a matrix's entries are not rounded to 0.
_LEAST_KEPT_SHARE = 0.4
_SCALE_SALT = 0x5CA1E


def is_worth_rounding(instances: Instance) -> bool:
    """Return whether rounded copies would be faster to search, and could share one pair of scales."""
    # All layers share the scales. Those of fractions have been brought to like sizes, but those of integers have not.
    is_unbalanced = instances.layers > 1 and instances.flow.dtype.kind == "i"
    return not is_unbalanced and instances.flow.itemsize > 4 and padded_size(instances.padded) > _LARGEST_UNROUNDED


def rounding_scales(instances: Instance) -> np.ndarray:
    """Return the largest `scales` at which each instance's changes fit int32, or NaN if it has no flow or distance."""
    flow, distance, linear = (np.abs(matrices, dtype=float) for matrices in instances[:3])
    largest_flow, largest_distance, largest_own = (_cells(part).max(axis=1) for part in (flow, distance, linear))
    with np.errstate(divide="ignore", invalid="ignore"):
        item_cost = flow.sum(axis=(1, 3)).max(axis=1) * largest_distance + largest_own
        cost_scale = INT32_CHANGES / (ITEMS_IN_A_CHANGE * item_cost)
        # The two matrices get equally many digits.
        flow_scale = np.sqrt(cost_scale * largest_distance / largest_flow)
        scales = np.stack([flow_scale, cost_scale / flow_scale], axis=1)
    return np.where(((largest_flow > 0) & (largest_distance > 0))[:, None], scales, np.nan)


def survive_rounding(instances: Instance, scales: np.ndarray) -> np.ndarray:
    """Mark the instances in which rounding merges so few values that the best assignments likely stay the best."""
    survives = ~np.isnan(scales[:, 0])
    # Sorting takes most of the time here, so transposed terms and the mirror half of a symmetric one are left out.
    flow, distance = (terms[:, : instances.layers] for terms in instances[:2])
    if instances.is_symmetric:
        in_triangle = np.tri(instances.padded, dtype=bool)
        flow, distance = flow[..., in_triangle], distance[..., in_triangle]
    for cells, scale in _scaled_matrices((flow, distance, instances.linear), _LEAST_SHARE * scales):
        survives &= _keep_their_values(cells, scale)
    return survives


def roughly_survive_rounding(instances: Instance) -> np.ndarray:
    """Mark the instances in which rounding leaves enough entries other than 0 for a short search."""
    scales = rounding_scales(instances)
    survives = ~np.isnan(scales[:, 0])
    for cells, scale in _scaled_matrices(instances[:3], scales):
        kept = np.count_nonzero(np.abs(cells) * scale[:, None] >= 1, axis=1)
        survives &= kept >= _LEAST_KEPT_SHARE * np.count_nonzero(cells, axis=1)
    return survives


def _scaled_matrices(stacks: Sequence[Array], scales: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """For the flow, the distance and the linear term, unless it is all 0, yield its cells and its scale by instance."""
    for matrices, scale in zip(stacks, (*scales.T, scales.prod(axis=1)), strict=True):
        if matrices.any():
            yield _cells(np.asarray(matrices, float)), scale


def _cells(matrices: np.ndarray) -> np.ndarray:
    return matrices.reshape(len(matrices), -1)


def _keep_their_values(cells: np.ndarray, scales: np.ndarray) -> np.ndarray:
    """Mark the rows of `cells` in which, after scaling, no interval of length 1 holds many of the distinct values."""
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
        with np.errstate(invalid="ignore"):
            spans = values[rows, step:] - values[rows, :-step]
        survives[rows] = ~(spans * scales[rows, None] < 1).any(axis=1)
    return survives


def in_int32(instance: Instance, key: Array) -> Instance:
    """Return the rounded copy that the search with this `key` walks over, or the instance if it has no `scales`."""
    if instance.scales is None:
        return instance
    shares = _LEAST_SHARE + (1 - _LEAST_SHARE) * draws.uniform(draws.fold(key, _SCALE_SALT), iota(2))
    return rounded(instance._replace(scales=jnp.asarray(instance.scales) * shares.astype(float)))


def rounded(instance: Instance) -> Instance:
    """Return the copy that is rounded at the instance's own `scales`, or the instance if it has none."""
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
