"""Which type of number dense problems are searched in: int32 where a swap's change fits, else int64 or float64.

The matrices here have a first axis for the problems of a batch, and each result has an entry for each problem.
Flows and distances have a second axis for the layers.
"""

from typing import NamedTuple

import numpy as np

from qap_jax.kernels.dense.assembly import FLOAT_MAGNITUDE, PRICES_IN_A_TYPE

#: Whole numbers below this are exact in a float64, and so are their sums in pairs.
EXACT_IN_FLOAT = 2**52
#: A swap's change must stay below this for a table of int32, whose very largest values stand for "no swap".
INT32_CHANGES = 2**31 - 2**10
#: Without 64-bit numbers, whole costs must stay below this.
INT32_COSTS = 2**30

TYPES = (np.int32, np.int64, np.float64)
INT32, INT64, FLOAT64 = range(3)
_CELLS = (-2, -1)


class Matrices(NamedTuple):
    flow: np.ndarray
    distance: np.ndarray
    linear: np.ndarray

    def rows(self, chosen: np.ndarray) -> "Matrices":
        """Some of the problems, chosen by a mask."""
        return self if chosen.all() else Matrices(*(matrix[chosen] for matrix in self))


class NumberTypes(NamedTuple):
    #: An index into `TYPES`.
    kind: np.ndarray
    #: For floats, the powers of two that each layer's flow and distance are scaled by, and the linear term.
    shifts: Matrices
    #: Whether a change in an integer cost could pass even int64.
    overflows: np.ndarray


def choose_types(given: Matrices, *, narrowest: bool, masked: bool = False) -> NumberTypes:
    """Unless the `narrowest` type is wanted, a crude bound saves sorting each row."""
    sides = given.flow.shape[-1], given.distance.shape[-1]
    is_integer, size = given.flow.dtype.kind == "i", max(sides)
    lowest = [matrix.min(axis=_CELLS).astype(float) for matrix in given]
    largest_flow, largest_distance, largest_own = (
        np.maximum(matrix.max(axis=_CELLS), -low) for matrix, low in zip(given, lowest, strict=True)
    )
    # A swap takes away two items' costs and adds two, which partly cancel if all have one sign.
    one_sign = np.column_stack(lowest).min(axis=1) >= 0
    items_in_a_change = np.where(one_sign, 2, 4)
    int32_changes = INT32_CHANGES // PRICES_IN_A_TYPE if masked else INT32_CHANGES

    with np.errstate(over="ignore"):
        item_cost = (2 * min(sides) * largest_flow * largest_distance).sum(axis=1) + largest_own
        unsure = np.full(len(item_cost), not is_integer) | (items_in_a_change * item_cost >= int32_changes)
        if narrowest and unsure.any():
            item_cost[unsure] = _item_bound(*given.rows(unsure))
        change = items_in_a_change * item_cost
        whole = np.full(len(change), True) if is_integer else item_cost * size < EXACT_IN_FLOAT
    for matrix in () if is_integer else given:
        whole &= is_whole(matrix, tuple(range(1, matrix.ndim)))

    overflows = is_integer & (change >= 2.0**63) & ~one_sign
    if overflows.any():
        overflows &= 2 * cost_bound(*given) >= 2.0**63
    cost_shift, distance_shift = FLOAT_MAGNITUDE - np.frexp(item_cost)[1], -np.frexp(largest_distance)[1]
    flow_shift = np.where(largest_distance > 0, cost_shift[:, None] - distance_shift, -np.frexp(largest_flow)[1])
    return NumberTypes(
        kind=np.where(whole, np.where(change < int32_changes, INT32, INT64), FLOAT64),
        shifts=Matrices(flow_shift * ~whole[:, None], distance_shift * ~whole[:, None], cost_shift * ~whole),
        overflows=overflows,
    )


def is_whole(values: np.ndarray, axis: tuple[int, ...] | None = None) -> np.ndarray:
    return ((values == np.rint(values)) & (np.abs(values) < EXACT_IN_FLOAT)).all(axis=axis)


def cost_bound(flow: np.ndarray, distance: np.ndarray, linear: np.ndarray) -> np.ndarray:
    """The most that an assignment can cost, by the rearrangement inequality."""
    cells = min(flow.shape[-1], distance.shape[-1]) ** 2
    flows, distances = (
        np.sort(_magnitudes(matrix).reshape(*matrix.shape[:2], -1))[..., -cells:] for matrix in (flow, distance)
    )
    return np.vecdot(flows, distances).sum(axis=1) + _magnitudes(linear).max(axis=2).sum(axis=1)


def _item_bound(flow: np.ndarray, distance: np.ndarray, linear: np.ndarray) -> np.ndarray:
    """The most that one item can cost: its largest flows against the largest distances from any location."""
    size = min(flow.shape[-1], distance.shape[-1])
    total = _magnitudes(linear).max(axis=2)
    for pair in ((flow, distance), (flow.mT, distance.mT)):
        flows, distances = (np.sort(_magnitudes(matrix))[..., -size:] for matrix in pair)
        total = total + (flows @ distances.max(axis=-2)[..., None])[..., 0].sum(axis=1)
    return total.max(axis=1)


def _magnitudes(matrix: np.ndarray) -> np.ndarray:
    return np.abs(matrix.astype(float, order="C"))
