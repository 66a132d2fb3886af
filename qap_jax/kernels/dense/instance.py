"""A problem in its device form: square, padded, minimised, with the diagonals folded into the linear term."""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array
from jaxtyping import Bool, Float, Int, Num

from qap_jax.kernels import draws
from qap_jax.xla import INT_MAX, iota, rank, take


class Solution(NamedTuple):
    assignment: Int[Array, " n"]
    cost: Num[Array, ""]


class Instance(NamedTuple):
    """Build one with `encode`. `n` is the padded size.

    A problem of one layer has one or two terms k. With G[i, l] = linear[i, l] + Σₖ Σⱼ flow[k, j, i] · distance[k, p[j],
    l], G is all that item i would cost at location l. If either of the user's matrices is symmetric, one term is
    enough: the other matrix plus its transpose, and the symmetric one. Otherwise the terms are (A, B) and (Aᵀ, Bᵀ).
    With several layers, the first term of each comes first, and then the second of each if they have two.
    """

    flow: Num[Array, "terms n n"]
    distance: Num[Array, "terms n n"]
    linear: Num[Array, "n n"]
    #: How many items may move: all but the pinned ones and the padding. It is the n of every formula in a method.
    size: Int[Array, ""]
    movable: Bool[Array, " n"]
    #: An assignment that keeps the pins and is allowed. If `warm`, it is the user's start.
    initial: Int[Array, " n"]
    warm: Bool[Array, ""]
    #: The first item (or location) that is interchangeable with each. Swaps within a class change nothing.
    item_class: Int[Array, " n"]
    location_class: Int[Array, " n"]
    #: A cost must fall by more than this to count as lower: 0 for integers. Its dtype is that of all costs.
    tolerance: Num[Array, ""]
    #: The user's weight on each item at each location, with each row's largest 1. No cost depends on it.
    prior: Float[Array, "n n"] | None = None
    #: What the flow and the distance may be multiplied by, and then rounded to int32, for choosing moves.
    scales: Float[Array, " 2"] | None = None
    #: Whether each item may be at each location, if some may not. `kernels/dense/forbidden.py` says how that is kept.
    allowed: Bool[Array, "n n"] | None = None
    #: Internal: an entry for each layer, if there are several. Only its length counts, which a trace knows.
    layer_marks: Int[Array, " layers"] | None = None
    #: Internal: if the moves from a start are counted, the user's location at each place, and each item's in the start.
    #: A blank item has -1.
    place_locations: Int[Array, " n"] | None = None
    start_locations: Int[Array, " n"] | None = None

    @property
    def padded(self) -> int:
        return self.initial.shape[-1]

    @property
    def layers(self) -> int:
        return 1 if self.layer_marks is None else self.layer_marks.shape[-1]

    @property
    def is_symmetric(self) -> bool:
        """Internal: whether each layer has one term."""
        return self.flow.shape[-3] == self.layers

    def transposed(self, terms: Any) -> Any:
        """Internal: for each term, what `terms` has for its transpose. That is its layer's other term, or itself."""
        if self.layers == 1:
            return terms[::-1]
        if isinstance(terms, list):
            return terms[self.layers :] + terms[: self.layers]
        return terms.__array_namespace__().concatenate([terms[self.layers :], terms[: self.layers]])

    @property
    def exact(self) -> bool:
        return bool(jnp.issubdtype(self.linear.dtype, jnp.integer))

    @property
    def twins(self) -> Array:
        """How many of the items that may move, and of their locations, are interchangeable with an earlier one."""
        repeated = (self.item_class != iota(self.padded)) | (self.location_class != iota(self.padded))
        return (repeated & self.movable).sum(dtype=jnp.int32)

    # Two fields of the first release, for programs that read them.
    @property
    def home(self) -> Array:
        return self.initial

    @property
    def never(self) -> Array:
        return jnp.asarray(jnp.iinfo(self.linear.dtype if self.exact else jnp.int32).max)


def placed_distance(instance: Instance, assignment: Array) -> list[Array]:
    """For each term, distance[p[i], p[j]]."""
    return [take(take(matrix.T, assignment).T, assignment) for matrix in instance.distance]


def cost(instance: Instance, assignment: Array, between: list[Array] | None = None) -> Array:
    """The cost of `assignment`, from scratch. `between` is its `placed_distance`, if it is at hand."""
    wide = instance.tolerance.dtype
    index = iota(instance.padded)
    between = placed_distance(instance, assignment) if between is None else between
    cells = jnp.where(index[None, :] == assignment[:, None], instance.linear, 0)
    for layer in range(instance.layers):
        flow = instance.flow[layer]
        if instance.is_symmetric:
            flow = jnp.where(index[:, None] < index[None, :], flow, 0)
        cells = flow * between[layer] + cells
    # Each product and each row's sum is part of one item's cost, which fits the table's dtype.
    return cells.sum(axis=1, dtype=cells.dtype).astype(wide).sum(dtype=wide)


def evaluate(instance: Instance, assignment: Array) -> Solution:
    return Solution(assignment, cost(instance, assignment))


def is_better(instance: Instance, new: Array, old: Array) -> Array:
    """Whether the cost `new` is lower than `old` by more than rounding could explain."""
    return new < old - instance.tolerance


def occupied(assignment: Array, placed: Array) -> Array:
    """Which locations hold one of the items that are `placed`."""
    locations = jnp.where(placed, assignment, -1)
    return (locations[None, :] == iota(len(placed))[:, None]).sum(axis=1, dtype=jnp.int32) > 0


def scatter_rest(instance: Instance, assignment: Array, keep: Array, key: Array) -> Array:
    """Leave the items in `keep` and the pinned ones where they are, and deal the other locations out at random."""
    keep = keep | ~instance.movable
    index = iota(instance.padded)
    taken = occupied(assignment, keep)
    turn = rank(jnp.where(keep, INT_MAX, draws.priorities(key, instance.padded)))
    slot = jnp.where(taken, -1, rank(jnp.where(taken, INT_MAX, index)))
    dealt = jnp.where(slot[None, :] == turn[:, None], index[None, :], 0).sum(axis=1, dtype=jnp.int32)
    return jnp.where(keep, assignment, dealt)


def random_assignment(instance: Instance, key: Array) -> Array:
    """Any assignment that keeps the pins, each as likely."""
    return scatter_rest(instance, instance.initial, jnp.zeros(instance.padded, bool), key)
