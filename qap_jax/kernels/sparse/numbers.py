"""Which type of number a sparse problem is searched in: int32 where a swap's change fits, else int64 or float64."""

import math
from typing import Any, NamedTuple

import numpy as np

from qap_jax.kernels.dense.assembly import FLOAT_MAGNITUDE
from qap_jax.kernels.dense.number_types import EXACT_IN_FLOAT, INT32_CHANGES, INT32_COSTS, is_whole
from qap_jax.kernels.sparse.orientation import Oriented, OrientedLayer
from qap_jax.problem.limits import largest_magnitude
from qap_jax.problem.matrices.forms import Form, Hierarchy, Points

# Costs are summed afresh and in pairs, so their rounding error is a few times 2⁻⁵³ of the largest possible cost.
_FLOAT_TOLERANCE = 2.0**-48


class Scale(NamedTuple):
    """Converts values to `dtype`, times 2^`shift`."""

    dtype: Any
    shift: int = 0

    def __call__(self, values: np.ndarray) -> np.ndarray:
        return np.ldexp(values, self.shift) if self.dtype == np.float64 else values.astype(self.dtype)


class Numbers(NamedTuple):
    #: For each layer.
    flows: list[Scale]
    distances: list[Scale]
    cost: Scale
    #: A cost must fall by more than this to count as lower.
    tolerance: float
    #: Whether whole costs, too, fit int32.
    fit_32_bits: bool

    @property
    def whole(self) -> bool:
        return self.cost.dtype != np.float64


def choose_numbers(problem: Oriented) -> Numbers:
    layers, dtype = problem.layers, problem.layers[0].flow.dtype
    linear = np.zeros(1, dtype) if problem.linear is None else _values(problem.linear)
    farthest = np.array([max(_farthest(layer.distance), largest_magnitude(layer.loops[1])) for layer in layers], float)
    strengths = np.array([_strengths(layer) for layer in layers])
    # The most that one item can cost. A swap takes away two items' costs, and adds two.
    item_costs = farthest @ strengths + largest_magnitude(linear)
    item, total = float(item_costs.max()), float(item_costs.sum()) + abs(float(problem.constant))

    given = [linear, np.atleast_1d(problem.constant)]
    given += [values for layer in layers for values in (layer.flow.data, _values(layer.distance), *layer.loops)]
    has_roots = any(isinstance(layer.distance, Points) and layer.distance.metric == "euclidean" for layer in layers)
    if dtype.kind == "i" or (total < EXACT_IN_FLOAT and not has_roots and all(map(is_whole, given))):
        narrow = max(4 * item, farthest.max(), strengths.max()) < INT32_CHANGES
        scale = Scale(np.int32 if narrow else np.int64)
        return Numbers([scale] * len(layers), [scale] * len(layers), scale, 0, narrow and total < INT32_COSTS)

    cost_shift, distance_shifts = FLOAT_MAGNITUDE - math.frexp(item or total)[1], -np.frexp(farthest)[1]
    flow_shifts = np.where(farthest > 0, cost_shift - distance_shifts, -np.frexp(strengths.max(axis=1))[1])
    flows, distances = (
        [Scale(np.float64, shift) for shift in each.tolist()] for each in (flow_shifts, distance_shifts)
    )
    tolerance = _FLOAT_TOLERANCE * math.ldexp(total, cost_shift)
    return Numbers(flows, distances, Scale(np.float64, cost_shift), tolerance, False)


def _strengths(layer: OrientedLayer) -> np.ndarray:
    """The sum of each item's flows' magnitudes."""
    magnitudes = abs(layer.flow.astype(np.float64))
    return magnitudes.sum(axis=0) + magnitudes.sum(axis=1) + np.abs(layer.loops[0].astype(np.float64))


def _values(form: Form) -> np.ndarray:
    """The numbers that a form is made of."""
    if isinstance(form, Points):
        return form.coordinates
    if isinstance(form, Hierarchy):
        return form.distances
    return form if isinstance(form, np.ndarray) else form.data


def _farthest(distance: Form) -> float:
    if isinstance(distance, Points):
        return float(np.ptp(distance.coordinates, axis=0).sum(dtype=np.float64))
    return largest_magnitude(_values(distance))
