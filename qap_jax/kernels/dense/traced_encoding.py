"""From matrices that may be traced to their device form, and from an assignment back to its cost.

A trace cannot refuse bad values. They are replaced so that the search still ends, and a flag says that there were some.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Bool, Float, Int, Num

from qap_jax.kernels.dense.assembly import FLOAT_MAGNITUDE, assemble, normalised_prior, padded_size
from qap_jax.kernels.dense.forbidden import matched, misplaced
from qap_jax.kernels.dense.instance import Instance, occupied
from qap_jax.problem.constraints.penalties import LEAST_MARGIN, are_penalties
from qap_jax.xla import iota

# A gain below this share of the most that one item can cost is taken for rounding error, by the float's bytes.
_FLOAT_TOLERANCES = {4: 2.0**-22, 8: 2.0**-44}
# Floats that were computed to be symmetric may differ by this share of the largest.
_ASYMMETRY_BY_ROUNDING = 1e-4
_LEAST_POWER = -(2**20)


class Arrays(NamedTuple):
    """A problem as the caller gave it. The matrices have one dtype."""

    flow: Num[Array, "layers n n"]
    distance: Num[Array, "layers n n"]
    linear: Num[Array, "n n"] | None
    #: The real items, which come first. None means all.
    size: Int[Array, ""] | None
    start: Int[Array, " n"] | None
    prior: Float[Array, "n n"] | None
    allowed: Bool[Array, "n n"] | None

    @property
    def length(self) -> int:
        return self.flow.shape[-1]

    @property
    def real(self) -> Bool[Array, " n"]:
        return iota(self.length) < (self.length if self.size is None else self.size)

    @property
    def has_mask(self) -> bool:
        """A trace cannot see whether a linear term of floats holds an infinity, so it is taken to."""
        return self.allowed is not None or (self.linear is not None and jnp.issubdtype(self.linear.dtype, jnp.floating))

    def masked(self) -> tuple[Array, Array, Array]:
        """The three matrices, with zeros in place of whatever the padding holds."""
        linear = jnp.zeros_like(self.flow[0]) if self.linear is None else self.linear
        if self.size is None:
            return self.flow, self.distance, linear
        cells = self.real[:, None] & self.real[None, :]
        return (
            jnp.where(cells[None], self.flow, 0),
            jnp.where(cells[None], self.distance, 0),
            jnp.where(cells, linear, 0),
        )

    def cost_terms(self, assignment: Array) -> tuple[Array, Array, Array]:
        """Each pair's flow and distance, and each item's linear cost, in plain operations that differentiate."""
        flow, distance, linear = self.masked()
        here = assignment[:, None] == iota(len(assignment))[None, :]
        between = distance
        for _ in range(2):
            between = between.at[:, assignment].get(mode="promise_in_bounds").mT
        return flow, between, jnp.where(here, linear, 0)

    def cost(self, assignment: Array) -> Array:
        flow, between, own = self.cost_terms(assignment)
        return ((flow * between).sum(axis=0, dtype=flow.dtype) + own).sum(dtype=flow.dtype)

    def cost_fits(self, assignment: Array) -> Array:
        """Whether `cost` is finite, or did not wrap round, which would put it a whole range away from a rough sum."""
        cost = self.cost(assignment)
        if jnp.issubdtype(cost.dtype, jnp.floating):
            return jnp.isfinite(cost)
        flow, between, own = (terms.astype(jnp.float32) for terms in self.cost_terms(assignment))
        return jnp.abs((flow * between).sum() + own.sum() - cost.astype(jnp.float32)) < jnp.iinfo(cost.dtype).max / 2


class TracedEncoding(NamedTuple):
    instance: Instance
    #: A device cost is the caller's cost times 2^`shift`.
    shift: Int[Array, ""]
    valid: Bool[Array, ""]

    def cost(self, on_device: Array) -> Array:
        return on_device if self.instance.exact else jnp.ldexp(on_device, -self.shift)


def encode_arrays(given: Arrays, *, symmetric: bool) -> TracedEncoding:
    """`symmetric` promises that each layer's flow or distance is."""
    length, matrices = given.length, given.masked()
    valid = jnp.bool_(True) if given.size is None else (given.size >= 0) & (given.size <= length)
    padding = padded_size(length) - length
    movable, initial = jnp.pad(given.real, (0, padding)), iota(length + padding)
    if given.start is not None:
        start = jnp.where(movable, jnp.pad(given.start, (0, padding)), initial)
        is_permutation = occupied(start, jnp.ones_like(movable)).all()
        valid, initial = valid & is_permutation, jnp.where(is_permutation, start, initial)
    allowed = None
    if given.has_mask:
        allowed, initial, is_allowed = _mask(given, movable, initial)
        valid &= is_allowed
        matrices = *matrices[:2], jnp.where(allowed[:length, :length], matrices[2], 0)

    shift, tolerance = jnp.int32(0), 0.0
    if jnp.issubdtype(given.flow.dtype, jnp.floating):
        valid &= jnp.stack([jnp.isfinite(matrix).all() for matrix in matrices]).all()
        matrices, shift = _scaled(*(jnp.where(jnp.isfinite(matrix), matrix, 0) for matrix in matrices))
        tolerance = _FLOAT_TOLERANCES[given.flow.dtype.itemsize] * 2**FLOAT_MAGNITUDE
    flow, distance, linear = matrices
    if symmetric:
        valid &= (jax.vmap(_is_symmetric)(flow) | jax.vmap(_is_symmetric)(distance)).all()
        flow, distance = jax.vmap(_with_symmetric_distance)(flow, distance)

    by_layer = (0, 0), (0, padding), (0, padding)
    instance = assemble(
        jnp.pad(flow, by_layer),
        jnp.pad(distance, by_layer),
        jnp.pad(linear, (0, padding)),
        symmetric="distance" if symmetric else None,
        movable=movable,
        initial=initial,
        warm=jnp.bool_(given.start is not None),
        tolerance=jnp.asarray(tolerance, flow.dtype),
        allowed=allowed,
    )
    if given.prior is not None:
        weights, real_cells = jnp.pad(given.prior, (0, padding)), movable[:, None] & movable[None, :]
        usable = jnp.isfinite(weights) & (weights >= 0)
        valid &= (usable | ~real_cells).all()
        instance = instance._replace(prior=normalised_prior(jnp.where(usable, weights, 0), real_cells))
    return TracedEncoding(instance, shift, valid)


def _mask(given: Arrays, movable: Array, initial: Array) -> tuple[Array, Array, Array]:
    """The padded mask, `initial` made to keep it, and whether that could be done and the caller's start was allowed."""
    flow, distance, linear = given.masked()
    padding, any_key = len(movable) - given.length, jnp.zeros(2, jnp.uint32)

    def padded(cells: Array) -> Array:
        return jnp.pad(cells | ~(given.real[:, None] & given.real[None, :]), (0, padding), constant_values=True)

    def placed(cells: Array) -> tuple[Array, Array]:
        assignment = matched(cells, movable, initial, any_key)
        return assignment, ~misplaced(cells, assignment).any()

    allowed = jnp.ones(linear.shape, bool) if given.allowed is None else given.allowed
    is_float = jnp.issubdtype(flow.dtype, jnp.floating)
    allowed &= linear != jnp.inf if is_float else True
    start_is_allowed = given.start is None or ~misplaced(padded(allowed), initial).any()
    if is_float and given.linear is not None:
        # Penalties that some assignment avoids are forbidden pairs too, since they would swamp the real costs.
        unpenalised = allowed & ~_penalties(flow, distance, jnp.where(allowed, linear, 0), allowed, given.real)
        allowed = jnp.where(placed(padded(unpenalised))[1], unpenalised, allowed)
    assignment, is_feasible = placed(padded(allowed))
    return padded(allowed), assignment, is_feasible & start_is_allowed


def _penalties(flow: Array, distance: Array, linear: Array, allowed: Array, real_items: Array) -> Array:
    magnitudes, quadratic_bound = jnp.abs(linear), jnp.abs(flow).sum(axis=(1, 2)) @ jnp.abs(distance).max(axis=(1, 2))
    # What an item must pay wherever it is, and any reward, is a real cost however large.
    least_of_each = jnp.where(allowed & real_items[None, :], magnitudes, jnp.inf).min(axis=1)
    real = jnp.maximum(least_of_each.max(where=real_items, initial=0), -linear.min())
    return are_penalties(magnitudes, quadratic_bound, len(linear), margin=LEAST_MARGIN, real=real)


def _scaled(flow: Array, distance: Array, linear: Array) -> tuple[tuple[Array, Array, Array], Array]:
    """The matrices times powers of two, such that one item can cost about 2^FLOAT_MAGNITUDE, and the cost's power."""
    flow_power, distance_power = (_exponent(jnp.abs(each).max(axis=(1, 2), keepdims=True)) for each in (flow, distance))
    linear_power = _exponent(jnp.abs(linear).max())
    # Exponents are added, since a product of the numbers themselves could overflow.
    weights = jnp.abs(_times_two_to(flow, -flow_power))
    strength_power = _exponent((weights + weights.mT).sum(axis=2, keepdims=True).max(axis=1, keepdims=True))
    has_links = flow.any(axis=(1, 2), keepdims=True) & distance.any(axis=(1, 2), keepdims=True)
    links_power = jnp.max(flow_power + distance_power + strength_power, where=has_links, initial=_LEAST_POWER)
    by_links = has_links.any() & ~(linear.any() & (linear_power > links_power))
    shift = FLOAT_MAGNITUDE - jnp.where(by_links, links_power, linear_power)
    flow_shift = jnp.where(has_links, shift + distance_power, -flow_power)
    scaled = _times_two_to(flow, flow_shift), _times_two_to(distance, -distance_power), _times_two_to(linear, shift)
    return scaled, shift


def _exponent(number: Array) -> Array:
    return jnp.frexp(number)[1].astype(jnp.int32)


def _times_two_to(matrix: Array, power: Array) -> Array:
    """`ldexp` by two products, which are quicker than a power for each cell. One factor alone could overflow."""
    one, limit = jnp.ones((), matrix.dtype), jnp.finfo(matrix.dtype).maxexp - 2
    half = jnp.clip(power // 2, -limit, limit)
    return matrix * jnp.ldexp(one, half) * jnp.ldexp(one, jnp.clip(power - half, -limit, limit))


def _is_symmetric(matrix: Array) -> Array:
    if jnp.issubdtype(matrix.dtype, jnp.integer):
        return (matrix == matrix.T).all()
    return jnp.abs(matrix - matrix.T).max() <= _ASYMMETRY_BY_ROUNDING * jnp.abs(matrix).max()


def _with_symmetric_distance(flow: Array, distance: Array) -> tuple[Array, Array]:
    """The same costs with a symmetric distance, if either matrix is symmetric."""
    if jnp.issubdtype(flow.dtype, jnp.floating):
        return flow, (distance + distance.T) / 2
    # Integers cannot be halved. If only the flow is symmetric, each pair's flow is kept once and goes both ways.
    rows, columns = iota(len(flow))[:, None], iota(len(flow))[None, :]
    as_it_is = _is_symmetric(distance) | (rows == columns)
    return jnp.where(as_it_is | (rows < columns), flow, 0), jnp.where(as_it_is, distance, distance + distance.T)
