"""Building an `Instance` from square matrices.

The host and the device share this code. The matrices are NumPy's or JAX's, and may have leading axes for a batch.
Integers may wrap round here: the arithmetic is modular, so every result that fits is still exact.
"""

from typing import Any, Literal

import numpy as np

from qap_jax.kernels.dense.instance import Instance
from qap_jax.kernels.dense.twins import twin_classes

#: Which of the two matrices is symmetric in every layer, if either.
Symmetric = Literal["flow", "distance"] | None

# Floats are scaled by a power of two, which is exact, so that the most one item can cost is about 2 to this power.
# Changes in cost then lie well within float32's range.
FLOAT_MAGNITUDE = 30
# An item must be able to take whichever location is left, and a product with a weak trail must not vanish.
_LEAST_PRIOR = 1e-12
#: A swap takes away two items' costs and adds two.
ITEMS_IN_A_CHANGE = 4
#: A swap may add two forbidden pairs' prices to its own change, and the sum must fit the type.
PRICES_IN_A_TYPE = 4


def padded_size(size: int) -> int:
    """The size that a problem is padded to, so that a few programs serve all sizes and rows are whole vectors.

    Checkpoints hold padded arrays, so these sizes cannot change without a migration.
    """
    for small in (16, 32, 56):
        if size <= small:
            return small
    step = 8 if size <= 160 else 16 if size <= 320 else 64
    return -(-size // step) * step


def assemble(
    flow: Any,
    distance: Any,
    linear: Any,
    *,
    symmetric: Symmetric,
    movable: Any,
    initial: Any,
    warm: Any,
    tolerance: Any,
    allowed: Any = None,
    find_twins: bool = True,
) -> Instance:
    """The instance that minimises these costs. The flow and the distance have an axis for the layers before their rows.

    NumPy's matrices are overwritten, since they may be large.
    """
    xp = flow.__array_namespace__()
    flow_loops, distance_loops = (xp.linalg.diagonal(matrix) for matrix in (flow, distance))
    if xp is not np or flow_loops.any():
        linear += (flow_loops[..., :, None] * distance_loops[..., None, :]).sum(axis=-3, dtype=linear.dtype)
    flow, distance = without_diagonal(flow), without_diagonal(distance)
    if symmetric is None:
        flows, distances = (xp.concatenate([terms, terms.mT], axis=-3) for terms in (flow, distance))
    else:
        flows, distances = (flow + flow.mT, distance) if symmetric == "distance" else (flow, distance + distance.mT)
    if allowed is not None:
        linear = _with_prices(flows, distances, linear, allowed)

    all_different = xp.broadcast_to(xp.arange(movable.shape[-1], dtype=np.int32), movable.shape)
    return Instance(
        flow=flows,
        distance=distances,
        linear=linear,
        size=movable.sum(axis=-1, dtype=np.int32),
        movable=movable,
        initial=initial,
        warm=warm,
        item_class=twin_classes(flows, linear) if find_twins else all_different,
        location_class=twin_classes(distances, linear.mT) if find_twins else all_different,
        tolerance=tolerance,
        allowed=allowed,
        layer_marks=xp.zeros(flow.shape[:-2], np.int32) if flow.shape[-3] > 1 else None,
    )


def _with_prices(flows: Any, distances: Any, linear: Any, allowed: Any) -> Any:
    """`linear`, in which a forbidden pair costs more than any swap can change."""
    xp = flows.__array_namespace__()
    linear = xp.where(allowed, linear, 0)
    flow, distance, own = (xp.abs(matrix.astype(np.float32)) for matrix in (flows, distances, linear))
    item_cost = (flow.sum(axis=-1) * distance.max(axis=(-2, -1))[..., None]).sum(axis=-2).max(axis=-1)
    item_cost += own.max(axis=(-2, -1))
    price = ITEMS_IN_A_CHANGE * item_cost + 1
    if linear.dtype.kind == "i":
        price = xp.minimum(price, float(np.iinfo(linear.dtype).max // PRICES_IN_A_TYPE))
    return xp.where(allowed, linear, price.astype(linear.dtype)[..., None, None])


def normalised_prior(weights: Any, real_cells: Any) -> Any:
    """Each row over its largest weight, and no less than a floor. A row with no weight at all has no preference."""
    xp = weights.__array_namespace__()
    largest = xp.where(real_cells, weights, 0).max(axis=-1, keepdims=True)
    # Dividing can miss 1 by a rounding error, and then equal weights would no longer be the same as none.
    shares = xp.where(real_cells & (weights < largest), weights / xp.where(largest > 0, largest, 1), 1)
    return xp.maximum(shares, _LEAST_PRIOR).astype(np.float32)


def without_diagonal(matrix: Any) -> Any:
    xp = matrix.__array_namespace__()
    index = xp.arange(matrix.shape[-1])
    if xp is not np:
        return xp.where(index[:, None] == index[None, :], 0, matrix)
    matrix[..., index, index] = 0
    return matrix
