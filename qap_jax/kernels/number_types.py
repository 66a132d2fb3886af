"""Which type of number a problem is searched in, how it is scaled, and how costs are converted back.

Whole numbers are searched exactly: in int32 if every swap's change in cost fits, and otherwise in int64. Fractions are
searched as floats, scaled by powers of two, which is exact. The dense, the sparse and the traced encoding differ only
in how they bound what one item can cost.
"""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import DTypeLike

from qap_jax.kernels.protocols import NumPyOrJax
from qap_jax.problem.limits import largest_magnitude
from qap_jax.problem.matrices.forms import Form, Hierarchy, Points

if TYPE_CHECKING:
    from qap_jax.kernels.sparse.orientation import Oriented, OrientedLayer

#: Floats are scaled so that one item can cost about 2 to this power. Changes in cost then fit float32 with ease.
FLOAT_MAGNITUDE = 30
#: A swap takes away two items' costs and adds two.
ITEMS_IN_A_CHANGE = 4
#: The price of a forbidden pair is at most the type's range over this. A swap may add two prices to its own change.
PRICES_IN_A_TYPE = 4
#: A swap's change must stay below this for a table of int32, whose very largest values stand for "no swap".
INT32_CHANGES = 2**31 - 2**10
#: Without 64-bit numbers, whole costs must stay below this.
INT32_COSTS = 2**30
NEEDS_64_BITS = "this problem's costs need 64 bits: encode and run it inside `with jax.enable_x64():`"

TYPES = (np.int32, np.int64, np.float64)
INT32, INT64, FLOAT64 = range(3)

# Whole numbers below this are exact in a float64, and so is the sum of any two.
_EXACT_IN_FLOAT = 2**52
# By a float's bytes, the share of an item's cost that is taken for rounding error. A table of float64 gains an error
# of about 2⁻⁵³ of its largest entry with each move, and this leaves room for 2²⁰ moves.
_TABLE_TOLERANCES = {4: 2.0**-22, 8: 2.0**-44}
# Sparse costs are summed afresh and in pairs, so their error is a few times 2⁻⁵³ of the largest possible cost.
_SPARSE_TOLERANCE = 2.0**-48
_BELOW_ANY_EXPONENT = -(2**20)


def has_64_bits() -> bool:
    return jax.dtypes.canonicalize_dtype(np.int64).itemsize == 8


def table_tolerance(dtype: DTypeLike) -> float:
    """Return by how much a cost must fall to count as lower, in a swap table of this type."""
    is_float = jnp.issubdtype(dtype, jnp.floating)
    return _TABLE_TOLERANCES[jnp.dtype(dtype).itemsize] * 2**FLOAT_MAGNITUDE if is_float else 0


def users_cost(on_device: float | Array, sign: int, shift: int, *, is_integer: bool) -> int | float:
    """Convert a device cost, which is the user's cost times `sign` · 2^`shift`, into the user's cost."""
    # Adding 0.0 turns -0.0 into 0.0.
    return sign * int(on_device) if is_integer else sign * math.ldexp(float(on_device), -shift) + 0.0


def device_targets(
    costs: Sequence[float | None], signs: Sequence[int], shifts: Sequence[int], tolerance: np.ndarray | Array
) -> np.ndarray:
    """For problems of one device form, return the highest device cost that reaches each of the user's `costs`."""
    if (dtype := tolerance.dtype).kind == "i":
        # Python's integers keep a large cost exact, and let one beyond the type be clipped.
        lowest, highest = int(np.iinfo(dtype).min), int(np.iinfo(dtype).max)
        signed = (lowest if cost is None else math.floor(sign * cost) for cost, sign in zip(costs, signs, strict=True))
        return np.array([min(max(cost, lowest), highest) for cost in signed], dtype)
    floats = [-np.inf if cost is None else sign * float(cost) for cost, sign in zip(costs, signs, strict=True)]
    with np.errstate(over="ignore"):
        return np.ldexp(floats, shifts) + tolerance


def _float_shifts(
    item_exponent: NumPyOrJax, flow_exponents: NumPyOrJax, distance_exponents: NumPyOrJax, has_costs: NumPyOrJax
) -> tuple[NumPyOrJax, NumPyOrJax, NumPyOrJax]:
    """Return the powers of two that scale each layer's flow, each layer's distance, and every cost.

    The exponents are those of the most that one item can cost, and of each layer's largest flow and distance.
    Distances are brought to about 1, and flows take the rest of the costs' scale. In a layer that has no costs, the
    flow is brought to about 1 too, so that it cannot overflow.
    """
    xp, cost_shift = has_costs.__array_namespace__(), FLOAT_MAGNITUDE - item_exponent
    return xp.where(has_costs, cost_shift + distance_exponents, -flow_exponents), -distance_exponents, cost_shift


def _is_whole(values: np.ndarray, axis: tuple[int, ...] | None = None) -> np.ndarray:
    return ((values == np.rint(values)) & (np.abs(values) < _EXACT_IN_FLOAT)).all(axis=axis)


# Dense problems, on the host.


class Matrices(NamedTuple):
    """Each array has a first axis for the problems. The flow and the distance have a second for the layers."""

    flow: np.ndarray
    distance: np.ndarray
    linear: np.ndarray

    def rows(self, chosen: np.ndarray) -> "Matrices":
        """Return the problems that a mask chooses."""
        return self if chosen.all() else Matrices(*(matrix[chosen] for matrix in self))


class DenseNumbers(NamedTuple):
    #: For each problem, an index into `TYPES`.
    kind: np.ndarray
    #: The powers of two that the matrices are scaled by. They are 0 for whole numbers.
    shifts: Matrices
    #: Whether a change in an integer cost could pass even int64.
    overflows: np.ndarray


def dense_numbers(given: Matrices, *, narrowest: bool, masked: bool) -> DenseNumbers:
    """Choose each problem's type and scale. Unless the `narrowest` type is wanted, a crude bound saves sorting."""
    sides, is_integer = (given.flow.shape[-1], given.distance.shape[-1]), given.flow.dtype.kind == "i"
    lowest = [matrix.min(axis=(-2, -1)).astype(float) for matrix in given]
    largest_flow, largest_distance, largest_linear = (
        np.maximum(matrix.max(axis=(-2, -1)), -low) for matrix, low in zip(given, lowest, strict=True)
    )
    # If no entry is negative, the costs that a swap takes away partly cancel those that it adds.
    one_sign = np.column_stack(lowest).min(axis=1) >= 0
    items_in_a_change = np.where(one_sign, ITEMS_IN_A_CHANGE // 2, ITEMS_IN_A_CHANGE)
    int32_changes = INT32_CHANGES // PRICES_IN_A_TYPE if masked else INT32_CHANGES

    with np.errstate(over="ignore"):
        item_cost = (2 * min(sides) * largest_flow * largest_distance).sum(axis=1) + largest_linear
        needs_tighter_bound = (items_in_a_change * item_cost >= int32_changes) | (not is_integer)
        if narrowest and needs_tighter_bound.any():
            item_cost[needs_tighter_bound] = _item_bound(*given.rows(needs_tighter_bound))
        change = items_in_a_change * item_cost
        whole = (item_cost * max(sides) < _EXACT_IN_FLOAT) | is_integer
    for matrix in () if is_integer else given:
        whole &= _is_whole(matrix, tuple(range(1, matrix.ndim)))

    overflows = is_integer & (change >= 2.0**63) & ~one_sign
    if overflows.any():
        overflows &= 2 * cost_bound(*given) >= 2.0**63
    item, flows, distances = (np.frexp(bound)[1] for bound in (item_cost[:, None], largest_flow, largest_distance))
    shifts = [shift * ~whole[:, None] for shift in _float_shifts(item, flows, distances, largest_distance > 0)]
    kind = np.where(whole, np.where(change < int32_changes, INT32, INT64), FLOAT64)
    return DenseNumbers(kind, Matrices(shifts[0], shifts[1], shifts[2][:, 0]), overflows)


def cost_bound(flow: np.ndarray, distance: np.ndarray, linear: np.ndarray) -> np.ndarray:
    """Bound the magnitude of each problem's costs, by the rearrangement inequality."""
    cells = min(flow.shape[-1], distance.shape[-1]) ** 2
    flows, distances = (
        np.sort(_magnitudes(matrix).reshape(*matrix.shape[:2], -1))[..., -cells:] for matrix in (flow, distance)
    )
    return np.vecdot(flows, distances).sum(axis=1) + _magnitudes(linear).max(axis=2).sum(axis=1)


def _item_bound(flow: np.ndarray, distance: np.ndarray, linear: np.ndarray) -> np.ndarray:
    """Bound what one item can cost, by pairing its largest flows with the largest distances from any location."""
    size = min(flow.shape[-1], distance.shape[-1])
    total = _magnitudes(linear).max(axis=2)
    for pair in ((flow, distance), (flow.mT, distance.mT)):
        flows, distances = (np.sort(_magnitudes(matrix))[..., -size:] for matrix in pair)
        total = total + (flows @ distances.max(axis=-2)[..., None])[..., 0].sum(axis=1)
    return total.max(axis=1)


def _magnitudes(matrix: np.ndarray) -> np.ndarray:
    return np.abs(matrix.astype(float, order="C"))


# Sparse problems, on the host.


class Scale(NamedTuple):
    """Converts values to `dtype`, and multiplies floats by 2^`shift`."""

    dtype: type[np.number]
    shift: int = 0

    def __call__(self, values: np.ndarray) -> np.ndarray:
        return np.ldexp(values, self.shift) if self.dtype == np.float64 else values.astype(self.dtype)


class SparseNumbers(NamedTuple):
    #: The scales of each layer's flow and distance, and that of the costs.
    flows: list[Scale]
    distances: list[Scale]
    cost: Scale
    #: A cost must fall by more than this to count as lower.
    tolerance: float
    #: Whether the costs of whole assignments fit int32, as well as the changes.
    fit_32_bits: bool


def sparse_numbers(problem: "Oriented") -> SparseNumbers:
    """Choose the problem's type and scales."""
    layers, dtype = problem.layers, problem.layers[0].flow.dtype
    linear = np.zeros(1, dtype) if problem.linear is None else _values(problem.linear)
    farthest = np.array([_farthest(layer) for layer in layers], float)
    strengths = np.array([_strengths(layer) for layer in layers])
    item_costs = farthest @ strengths + largest_magnitude(linear)
    item_cost, total = float(item_costs.max()), float(item_costs.sum()) + abs(float(problem.constant))

    given = [linear, np.atleast_1d(problem.constant)]
    given += [values for layer in layers for values in (layer.flow.data, _values(layer.distance), *layer.loops)]
    has_roots = any(isinstance(layer.distance, Points) and layer.distance.metric == "euclidean" for layer in layers)
    if dtype.kind == "i" or (total < _EXACT_IN_FLOAT and not has_roots and all(map(_is_whole, given))):
        is_narrow = max(ITEMS_IN_A_CHANGE * item_cost, farthest.max(), strengths.max()) < INT32_CHANGES
        scales = [Scale(np.int32 if is_narrow else np.int64)] * len(layers)
        return SparseNumbers(scales, scales, scales[0], 0, is_narrow and total < INT32_COSTS)

    item, flows, distances = (np.frexp(bound)[1] for bound in ([item_cost or total], strengths.max(axis=1), farthest))
    shifts = _float_shifts(item, flows, distances, farthest > 0)
    of_flows, of_distances, (of_costs,) = ([Scale(np.float64, shift) for shift in part.tolist()] for part in shifts)
    return SparseNumbers(of_flows, of_distances, of_costs, _SPARSE_TOLERANCE * math.ldexp(total, of_costs.shift), False)


def _strengths(layer: "OrientedLayer") -> np.ndarray:
    """Sum the magnitudes of each item's flows."""
    magnitudes = abs(layer.flow.astype(np.float64))
    return magnitudes.sum(axis=0) + magnitudes.sum(axis=1) + np.abs(layer.loops[0].astype(np.float64))


def _farthest(layer: "OrientedLayer") -> float:
    """Bound the magnitude of the layer's distances."""
    if isinstance(layer.distance, Points):
        return float(np.ptp(layer.distance.coordinates, axis=0).sum(dtype=np.float64))
    return max(largest_magnitude(_values(layer.distance)), largest_magnitude(layer.loops[1]))


def _values(form: Form) -> np.ndarray:
    """Return the numbers that a matrix in any form is made of."""
    if isinstance(form, Points):
        return form.coordinates
    if isinstance(form, Hierarchy):
        return form.distances
    return form if isinstance(form, np.ndarray) else form.data


# Traced matrices, on the device. Their type is the caller's, so only the scale is chosen.


def scaled_on_device(flow: Array, distance: Array, linear: Array) -> tuple[tuple[Array, Array, Array], Array]:
    """Return the matrices of floats after scaling, and the power of two that scales their costs."""
    flows, distances = (_exponent(jnp.abs(matrix).max(axis=(1, 2), keepdims=True)) for matrix in (flow, distance))
    linear_exponent = _exponent(jnp.abs(linear).max())
    # An item's cost is bounded by adding exponents, since a product of the numbers themselves could overflow.
    weights = jnp.abs(_times_two_to(flow, -flows))
    strengths = _exponent((weights + weights.mT).sum(axis=2, keepdims=True).max(axis=1, keepdims=True))
    has_costs = flow.any(axis=(1, 2), keepdims=True) & distance.any(axis=(1, 2), keepdims=True)
    quadratic_exponent = jnp.max(flows + distances + strengths, where=has_costs, initial=_BELOW_ANY_EXPONENT)
    is_mostly_quadratic = has_costs.any() & ~(linear.any() & (linear_exponent > quadratic_exponent))
    item_exponent = jnp.where(is_mostly_quadratic, quadratic_exponent, linear_exponent)
    flow_shift, distance_shift, shift = _float_shifts(item_exponent, flows, distances, has_costs)
    scaled = _times_two_to(flow, flow_shift), _times_two_to(distance, distance_shift), _times_two_to(linear, shift)
    return scaled, shift


def _exponent(number: Array) -> Array:
    return jnp.frexp(number)[1].astype(jnp.int32)


def _times_two_to(matrix: Array, power: Array) -> Array:
    """Do as `ldexp` by two products, which are quicker than a power for each cell. A single factor could overflow."""
    one, limit = jnp.ones((), matrix.dtype), jnp.finfo(matrix.dtype).maxexp - 2
    half = jnp.clip(power // 2, -limit, limit)
    return matrix * jnp.ldexp(one, half) * jnp.ldexp(one, jnp.clip(power - half, -limit, limit))
