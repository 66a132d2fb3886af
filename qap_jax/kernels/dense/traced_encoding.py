"""From matrices that may be traced to their device form, and from an assignment back to its cost.

A trace cannot refuse bad values. They are replaced so that the search still ends, and a flag says that there were some.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Bool, Float, Int, Num

from qap_jax.kernels.dense.assembly import assemble, normalised_prior
from qap_jax.kernels.dense.forbidden import misplaced, repair_by_matching
from qap_jax.kernels.dense.instance import Instance, occupied
from qap_jax.kernels.dense.padding import padded_size
from qap_jax.kernels.number_types import scaled_on_device, table_tolerance
from qap_jax.problem.constraints.penalties import dense_penalties
from qap_jax.xla import iota

# Floats that were computed to be symmetric may differ by this share of the largest.
_ASYMMETRY_BY_ROUNDING = 1e-4


class Arrays(NamedTuple):
    """A problem as the caller of `search` gave it, in arrays that may be traced."""

    flow: Num[Array, "layers n n"]
    distance: Num[Array, "layers n n"]
    linear: Num[Array, "n n"] | None
    #: How many items are real. They come first, and the rest are padding. None means that all are real.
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

    def without_padding(self) -> tuple[Array, Array, Array]:
        """Return the three matrices, with zeros in place of whatever the padding holds."""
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
        """Return each pair's flow and distance, and the linear costs in use, by operations that JAX differentiates."""
        flow, distance, linear = self.without_padding()
        here = assignment[:, None] == iota(len(assignment))[None, :]
        between = distance
        for _ in range(2):  # This permutes the rows, and then the columns.
            between = between.at[:, assignment].get(mode="promise_in_bounds").mT
        return flow, between, jnp.where(here, linear, 0)

    def cost(self, assignment: Array) -> Array:
        flow, between, own = self.cost_terms(assignment)
        return ((flow * between).sum(axis=0, dtype=flow.dtype) + own).sum(dtype=flow.dtype)

    def cost_fits(self, assignment: Array) -> Array:
        """Return whether `cost` has not overflowed. An integer that wraps round is far from the same sum in floats."""
        cost = self.cost(assignment)
        if jnp.issubdtype(cost.dtype, jnp.floating):
            return jnp.isfinite(cost)
        flow, between, own = (terms.astype(jnp.float32) for terms in self.cost_terms(assignment))
        return jnp.abs((flow * between).sum() + own.sum() - cost.astype(jnp.float32)) < jnp.iinfo(cost.dtype).max / 2


class TracedEncoding(NamedTuple):
    """The device form of `Arrays`, and the way back to the caller's terms."""

    instance: Instance
    #: The length of the caller's arrays.
    length: int
    #: A device cost is the caller's cost times 2^`shift`.
    shift: Int[Array, ""]
    #: Whether the caller's values were all usable.
    valid: Bool[Array, ""]

    def assignment(self, on_device: Array) -> Array:
        return on_device[: self.length]

    def cost(self, on_device: Array) -> Array:
        return on_device if self.instance.exact else jnp.ldexp(on_device, -self.shift)


def encode_arrays(given: Arrays, *, symmetric: bool) -> TracedEncoding:
    """Encode matrices of one dtype. `symmetric` promises that in each layer the flow or the distance is symmetric."""
    length, matrices = given.length, given.without_padding()
    valid = jnp.bool_(True) if given.size is None else (given.size >= 0) & (given.size <= length)
    padding = padded_size(length) - length
    movable, initial = jnp.pad(given.real, (0, padding)), iota(length + padding)
    if given.start is not None:
        start = jnp.where(movable, jnp.pad(given.start, (0, padding)), initial)
        is_permutation = occupied(start, jnp.ones_like(movable)).all()
        valid, initial = valid & is_permutation, jnp.where(is_permutation, start, initial)
    allowed, is_float = None, jnp.issubdtype(given.flow.dtype, jnp.floating)
    # A trace cannot see whether a linear term of floats holds an infinity, so such a term always gets a mask.
    if given.allowed is not None or (is_float and given.linear is not None):
        allowed, initial, is_allowed = _mask(given, movable, initial)
        valid &= is_allowed
        matrices = *matrices[:2], jnp.where(allowed[:length, :length], matrices[2], 0)

    shift = jnp.int32(0)
    if is_float:
        valid &= jnp.stack([jnp.isfinite(matrix).all() for matrix in matrices]).all()
        matrices, shift = scaled_on_device(*(jnp.where(jnp.isfinite(matrix), matrix, 0) for matrix in matrices))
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
        tolerance=jnp.asarray(table_tolerance(flow.dtype), flow.dtype),
        allowed=allowed,
    )
    if given.prior is not None:
        weights, real_cells = jnp.pad(given.prior, (0, padding)), movable[:, None] & movable[None, :]
        usable = jnp.isfinite(weights) & (weights >= 0)
        valid &= (usable | ~real_cells).all()
        instance = instance._replace(prior=normalised_prior(jnp.where(usable, weights, 0), real_cells))
    return TracedEncoding(instance, length, shift, valid)


def _mask(given: Arrays, movable: Array, initial: Array) -> tuple[Array, Array, Array]:
    """Return the padded mask, `initial` repaired to keep it, and whether the mask and the caller's start are valid."""
    flow, distance, linear = given.without_padding()
    padding, any_key = len(movable) - given.length, jnp.zeros(2, jnp.uint32)

    def padded(cells: Array) -> Array:
        return jnp.pad(cells | ~(given.real[:, None] & given.real[None, :]), (0, padding), constant_values=True)

    def repaired(cells: Array) -> tuple[Array, Array]:
        assignment = repair_by_matching(cells, movable, initial, any_key)
        return assignment, ~misplaced(cells, assignment).any()

    allowed = jnp.ones(linear.shape, bool) if given.allowed is None else given.allowed
    is_float = jnp.issubdtype(flow.dtype, jnp.floating)
    allowed &= linear != jnp.inf if is_float else True
    start_is_allowed = given.start is None or ~misplaced(padded(allowed), initial).any()
    if is_float and given.linear is not None:
        # Penalties that some assignment avoids are forbidden pairs too, since they would swamp the real costs.
        unpenalised = allowed & ~dense_penalties(flow, distance, jnp.where(allowed, linear, 0), allowed, given.real)
        allowed = jnp.where(repaired(padded(unpenalised))[1], unpenalised, allowed)
    assignment, is_feasible = repaired(padded(allowed))
    return padded(allowed), assignment, is_feasible & start_is_allowed


def _is_symmetric(matrix: Array) -> Array:
    if jnp.issubdtype(matrix.dtype, jnp.integer):
        return (matrix == matrix.T).all()
    return jnp.abs(matrix - matrix.T).max() <= _ASYMMETRY_BY_ROUNDING * jnp.abs(matrix).max()


def _with_symmetric_distance(flow: Array, distance: Array) -> tuple[Array, Array]:
    """Return matrices with the same costs and a symmetric distance, if either matrix is symmetric."""
    if jnp.issubdtype(flow.dtype, jnp.floating):
        return flow, (distance + distance.T) / 2
    # Integers cannot be halved. If only the flow is symmetric, each pair's flow is kept once and goes both ways.
    rows, columns = iota(len(flow))[:, None], iota(len(flow))[None, :]
    as_it_is = _is_symmetric(distance) | (rows == columns)
    return jnp.where(as_it_is | (rows < columns), flow, 0), jnp.where(as_it_is, distance, distance + distance.T)
