"""Building an `Instance` from square matrices.

The host and the device share this code. The matrices are NumPy's or JAX's, and may have leading axes for a batch.
Integers may wrap round here: the arithmetic is modular, so every result that fits is still exact.
"""

from typing import Literal

import numpy as np

from qap_jax.kernels.dense.instance import Instance
from qap_jax.kernels.dense.twins import twin_classes
from qap_jax.kernels.number_types import (
    ITEMS_IN_A_CHANGE,
    PRICES_IN_A_TYPE,
)
from qap_jax.kernels.protocols import NumPyOrJax, host_record

#: Which of the two matrices is symmetric in every layer, if either.
Symmetric = Literal["flow", "distance"] | None

# An item must be able to take whichever location is left, and a product with a weak trail must not vanish.
_LEAST_PRIOR = 1e-12


def assemble(
    flow: NumPyOrJax,
    distance: NumPyOrJax,
    linear: NumPyOrJax,
    *,
    symmetric: Symmetric,
    movable: NumPyOrJax,
    allowed: NumPyOrJax | None,
    find_twins: bool = True,
    **other_fields: NumPyOrJax | None,
) -> Instance:
    """Build the instance that minimises these costs. The flow and the distance have an axis for the layers.

    NumPy's matrices are overwritten, since they may be too large to copy. The `other_fields` are taken as they are.
    """
    xp = flow.__array_namespace__()
    # An item's flow to itself only ever meets its location's distance to itself, so their product is a linear cost.
    flow_loops, distance_loops = (xp.linalg.diagonal(matrix) for matrix in (flow, distance))
    if xp is not np or flow_loops.any():
        linear += (flow_loops[..., :, None] * distance_loops[..., None, :]).sum(axis=-3, dtype=linear.dtype)
    flow, distance = _without_diagonal(flow), _without_diagonal(distance)
    if symmetric is None:
        flows, distances = (xp.concatenate([terms, terms.mT], axis=-3) for terms in (flow, distance))
    else:
        flows, distances = (flow + flow.mT, distance) if symmetric == "distance" else (flow, distance + distance.mT)
    if allowed is not None:
        linear = _with_prices(flows, distances, linear, allowed)

    all_different = xp.broadcast_to(xp.arange(movable.shape[-1], dtype=np.int32), movable.shape)
    return host_record(
        Instance,
        flow=flows,
        distance=distances,
        linear=linear,
        size=movable.sum(axis=-1, dtype=np.int32),
        movable=movable,
        item_class=twin_classes(flows, linear) if find_twins else all_different,
        location_class=twin_classes(distances, linear.mT) if find_twins else all_different,
        allowed=allowed,
        layer_marks=xp.zeros(flow.shape[:-2], np.int32) if flow.shape[-3] > 1 else None,
        **other_fields,
    )


def normalised_prior(weights: NumPyOrJax, real_cells: NumPyOrJax) -> NumPyOrJax:
    """Divide each row by its largest weight, and raise tiny shares to a floor. A row of zeros becomes a row of ones."""
    xp = weights.__array_namespace__()
    largest = xp.where(real_cells, weights, 0).max(axis=-1, keepdims=True)
    # Dividing can miss 1 by a rounding error, and then equal weights would no longer be the same as no prior.
    shares = xp.where(real_cells & (weights < largest), weights / xp.where(largest > 0, largest, 1), 1)
    return xp.maximum(shares, _LEAST_PRIOR).astype(np.float32)


def _with_prices(flows: NumPyOrJax, distances: NumPyOrJax, linear: NumPyOrJax, allowed: NumPyOrJax) -> NumPyOrJax:
    """Give each forbidden pair a linear cost that is higher than any swap can gain."""
    xp = flows.__array_namespace__()
    linear = xp.where(allowed, linear, 0)
    flow, distance, own = (xp.abs(matrix.astype(np.float32)) for matrix in (flows, distances, linear))
    item_cost = (flow.sum(axis=-1) * distance.max(axis=(-2, -1))[..., None]).sum(axis=-2).max(axis=-1)
    item_cost += own.max(axis=(-2, -1))
    price = ITEMS_IN_A_CHANGE * item_cost + 1
    if linear.dtype.kind == "i":
        price = xp.minimum(price, float(np.iinfo(linear.dtype).max // PRICES_IN_A_TYPE))
    return xp.where(allowed, linear, price.astype(linear.dtype)[..., None, None])


def _without_diagonal(matrix: NumPyOrJax) -> NumPyOrJax:
    xp = matrix.__array_namespace__()
    index = xp.arange(matrix.shape[-1])
    if not isinstance(matrix, np.ndarray):
        return xp.where(index[:, None] == index[None, :], 0, matrix)
    matrix[..., index, index] = 0
    return matrix
