"""A problem in its dense device form, with its cost and its random assignments."""

from collections.abc import Hashable
from typing import Literal, NamedTuple, TypeVar

import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Bool, Float, Int, Num

from qap_jax.kernels import draws
from qap_jax.kernels.protocols import DeviceInstance
from qap_jax.xla import INT_MAX, iota, rank, take

Terms = TypeVar("Terms", Array, np.ndarray, list[Array])


class Solution(NamedTuple):
    """An assignment in device form, with its cost.

    Attributes:
        assignment: Each item's location. It is a permutation of the instance's padded size.
        cost: The device cost, for which lower is always better.
    """

    assignment: Int[Array, " n"]
    cost: Num[Array, ""]


class Instance(NamedTuple):
    """A problem as a device holds it: square, padded and minimised. Build one with `encode`.

    The matrices are kept as terms k, such that under an assignment p, all that item i would cost at location l is

        G[i, l] = linear[i, l] + Σₖ Σⱼ flow[k, j, i] · distance[k, p[j], l].

    A layer with the flow A and the distance B has the two terms (A, B) and (Aᵀ, Bᵀ). If either matrix is symmetric,
    one term is enough: that matrix, and the other plus its transpose. All layers' first terms come before the second.

    Attributes:
        flow: The flow of each term, with zeros on the diagonal.
        distance: The distance of each term, with zeros on the diagonal.
        linear: The cost of each item at each location, which includes the product of the two diagonals.
        size: How many items may move: all but the pinned ones and the padding. It is the n of a method's formulas.
        movable: Whether each item may move.
        initial: An assignment that keeps the pins and is allowed.
        warm: Whether `initial` is a start, given by the user or computed from the problem.
        item_class: For each item, the first that is interchangeable with it. Swaps within a class change nothing.
        location_class: The same for the locations.
        tolerance: A cost must fall by more than this to count as lower. It is 0 for integers, and has the costs' dtype.
        prior: The user's weight on each item at each location, with 1 as each row's largest. No cost depends on it.
        scales: What the flow and the distance may be multiplied by, and then rounded to int32, for choosing moves.
        allowed: Whether each item may be at each location, or None if all may.
        layer_marks: Internal. With several layers it has an entry for each, so that a trace knows their number.
        place_locations: Internal. If the moves from a start are counted, the user's location at each place.
        start_locations: Internal. If they are counted, each item's location in the start, or -1 for a blank item.
    """

    flow: Num[Array, "terms n n"]
    distance: Num[Array, "terms n n"]
    linear: Num[Array, "n n"]
    size: Int[Array, ""]
    movable: Bool[Array, " n"]
    initial: Int[Array, " n"]
    warm: Bool[Array, ""]
    item_class: Int[Array, " n"]
    location_class: Int[Array, " n"]
    tolerance: Num[Array, ""]
    prior: Float[Array, "n n"] | None = None
    scales: Float[Array, " 2"] | None = None
    allowed: Bool[Array, "n n"] | None = None
    layer_marks: Int[Array, " layers"] | None = None
    place_locations: Int[Array, " n"] | None = None
    start_locations: Int[Array, " n"] | None = None

    @property
    def is_sparse(self) -> Literal[False]:
        return False

    @property
    def padded(self) -> int:
        """The length of the arrays, which counts the padding. Unlike `size`, it is known while tracing."""
        return self.initial.shape[-1]

    @property
    def exact(self) -> bool:
        """Whether the costs are integers, and so have no rounding error."""
        return bool(jnp.issubdtype(self.linear.dtype, jnp.integer))

    @property
    def layers(self) -> int:
        return 1 if self.layer_marks is None else self.layer_marks.shape[-1]

    @property
    def is_symmetric(self) -> bool:
        """Internal: whether each layer has one term."""
        return self.flow.shape[-3] == self.layers

    @property
    def twins(self) -> Array:
        """How many of the items that may move, and of their locations, are interchangeable with an earlier one."""
        repeated = (self.item_class != iota(self.padded)) | (self.location_class != iota(self.padded))
        return (repeated & self.movable).sum(dtype=jnp.int32)

    @property
    def stack_signature(self) -> Hashable:
        optional = self.prior, self.scales, self.allowed, self.start_locations
        return self.flow.shape[-3], self.layers, self.flow.dtype, *(field is None for field in optional)

    def canonical_form(self, assignment: np.ndarray) -> bytes:
        return np.sort(self.item_class * len(assignment) + self.location_class[assignment]).tobytes()

    def transposed(self, terms: Terms) -> Terms:
        """Internal: reorder `terms` so that each stands where its transpose stood. A symmetric term stays in place."""
        if self.layers == 1:
            return terms[::-1]
        if isinstance(terms, list):
            return terms[self.layers :] + terms[: self.layers]
        return terms.__array_namespace__().concatenate([terms[self.layers :], terms[: self.layers]])

    # These two were fields in the first release, and remain for programs that read them.
    @property
    def home(self) -> Array:
        return self.initial

    @property
    def never(self) -> Array:
        return jnp.asarray(jnp.iinfo(self.linear.dtype if self.exact else jnp.int32).max)


def placed_distance(instance: Instance, assignment: Array) -> list[Array]:
    """Return, for each term, the matrix of distances between the items: distance[p[i], p[j]]."""
    return [take(take(matrix.T, assignment).T, assignment) for matrix in instance.distance]


def cost(instance: Instance, assignment: Array, between: list[Array] | None = None) -> Array:
    """Compute the cost of an assignment from scratch, in O(n²).

    Args:
        instance: The problem in device form.
        assignment: Each item's location.
        between: For each term, the matrix distance[p[i], p[j]], if it is at hand.

    Returns:
        The device cost. `Encoding.cost` translates it into the user's terms.
    """
    wide = instance.tolerance.dtype
    index = iota(instance.padded)
    between = placed_distance(instance, assignment) if between is None else between
    cells = jnp.where(index[None, :] == assignment[:, None], instance.linear, 0)
    for layer in range(instance.layers):
        flow = instance.flow[layer]
        if instance.is_symmetric:  # Both cells of a pair hold its whole cost, so only one is counted.
            flow = jnp.where(index[:, None] < index[None, :], flow, 0)
        cells = flow * between[layer] + cells
    # Each product and each row's sum is part of one item's cost, which fits the table's dtype.
    return cells.sum(axis=1, dtype=cells.dtype).astype(wide).sum(dtype=wide)


def evaluate(instance: Instance, assignment: Array) -> Solution:
    return Solution(assignment, cost(instance, assignment))


def is_better(instance: DeviceInstance, new: Array, old: Array) -> Array:
    """Return whether the cost `new` is lower than `old` by more than rounding could explain."""
    return new < old - instance.tolerance


def occupied(assignment: Array, placed: Array) -> Array:
    """Mark the locations that hold one of the items that are `placed`."""
    locations = jnp.where(placed, assignment, -1)
    return (locations[None, :] == iota(len(placed))[:, None]).sum(axis=1, dtype=jnp.int32) > 0


def scatter_rest(instance: Instance, assignment: Array, keep: Array, key: Array) -> Array:
    """Leave the items in `keep` and the pinned ones in place, and give the others the free locations at random."""
    keep = keep | ~instance.movable
    index = iota(instance.padded)
    taken = occupied(assignment, keep)
    # The k-th item in a random order takes the k-th free location.
    item_ranks = rank(jnp.where(keep, INT_MAX, draws.priorities(key, instance.padded)))
    location_ranks = jnp.where(taken, -1, rank(jnp.where(taken, INT_MAX, index)))
    drawn = jnp.where(location_ranks[None, :] == item_ranks[:, None], index[None, :], 0).sum(axis=1, dtype=jnp.int32)
    return jnp.where(keep, assignment, drawn)


def random_assignment(instance: Instance, key: Array) -> Array:
    """Draw uniformly from the assignments that keep the pins. The result may use forbidden pairs.

    Args:
        instance: The problem in device form.
        key: A `jax.random` key.

    Returns:
        Each item's location.
    """
    return scatter_rest(instance, instance.initial, jnp.zeros(instance.padded, bool), key)
