"""A sparse problem in its device form: minimised and padded, with each item's flows in a list."""

from collections.abc import Hashable
from functools import reduce
from typing import Literal, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Bool, Float, Int, Num

from qap_jax.kernels.sparse.matrices import Matrix
from qap_jax.xla import iota, take


class Lists(NamedTuple):
    """A list of indices for each row, end to end. Row i is `members[first[i] : first[i + 1]]`."""

    first: Int[Array, " n+1"]
    members: Int[Array, " entries"]


class Ranges(NamedTuple):
    """A range of indices for each row. Row i is `range(first[i], first[i] + length[i])`."""

    first: Int[Array, " n"]
    length: Int[Array, " n"]


class Links(NamedTuple):
    """The flows between different items. Each link is listed at both of its ends."""

    neighbours: Lists
    #: The item whose list each entry is in.
    owners: Int[Array, " entries"]
    #: Each entry's flow from its owner in each layer, and then its flow to its owner in each layer. If all distances
    #: are symmetric, each layer has only the sum of the two.
    flows: tuple[Num[Array, " entries"], ...]
    #: Only the lengths of these two count, which a trace knows: how many entries of a list a CPU reads at a time, and
    #: at least as many as the longest list has.
    chunk: Int[Array, " chunk"]
    longest: Int[Array, " longest"]


class Likeness(NamedTuple):
    """How alike the nodes of two graphs look. It guides a search, and is no part of the cost."""

    items: Float[Array, "n features"]
    locations: Float[Array, "n features"]
    #: The locations that look most like each item.
    candidates: Int[Array, "n candidates"]


class Guide(NamedTuple):
    """Hints on where a search should look. No cost depends on it."""

    #: The locations that are next to each location.
    nearby: Lists
    #: A tour is an order of all locations, in which those that are close in the order are close in distance.
    tours: Int[Array, "tours n"]
    #: Each location's position in the first tour.
    tour_places: Int[Array, " n"]
    #: If the locations are a machine's, the sizes of its larger groups, the outermost first. Each group is a stretch of
    #: the first tour.
    group_sizes: Int[Array, " levels"] | None
    #: Assignments to begin from. The last is random.
    starts: Int[Array, "starts n"]
    likeness: Likeness | None
    #: The items that are worth proposing a move for: those that may move, and have a link or a cost of their own.
    active: Bool[Array, " n"]
    #: If some links repel, this lists for each item only the neighbours that attract it.
    attracting: Lists | None = None


class SparseMask(NamedTuple):
    """Which items may be at which locations. Blank items, and the locations of surplus ones, are free."""

    #: It is 1 for each listed pair. Those are the allowed pairs if there are `choices`, or else the forbidden ones.
    listed: Matrix
    #: Each item's allowed locations. With capacities, it is the first place of each.
    choices: Lists | None
    #: How many real items and places there are.
    items: Int[Array, ""]
    locations: Int[Array, ""]

    def permits(self, item: Array, location: Array) -> Array:
        is_listed = self.listed.entries(item, location) != 0
        return ~is_listed if self.choices is None else is_listed | (item >= self.items) | (location >= self.locations)


class SparseInstance(NamedTuple):
    """The device form that `encode_sparse` builds. `n` is the padded size. Blank items stand for empty locations."""

    links: Links
    #: Each layer's distances between different places.
    distances: tuple[Matrix, ...]
    #: Each item's flow to itself and each place's distance to itself, for the layers in which some product is not 0.
    loops: tuple[tuple[Num[Array, " n"], Num[Array, " n"]], ...]
    linear: Matrix | None
    #: A further cost, which is the same for every assignment.
    constant: Num[Array, ""]
    guide: Guide
    #: These five are as in `Instance`. `initial` is the guide's first start, which is the user's if `warm`.
    size: Int[Array, ""]
    movable: Bool[Array, " n"]
    initial: Int[Array, " n"]
    warm: Bool[Array, ""]
    tolerance: Num[Array, ""]
    #: The number of items or of locations, whichever is larger. The rest is padding.
    unpadded: Int[Array, ""]
    mask: SparseMask | None = None
    #: With capacities, the places of the location that each place belongs to.
    siblings: Ranges | None = None
    #: These two are as in `Instance`.
    place_locations: Int[Array, " n"] | None = None
    start_locations: Int[Array, " n"] | None = None

    @property
    def is_sparse(self) -> Literal[True]:
        return True

    @property
    def allowed(self) -> None:
        """There is no matrix to check assignments against, because the sparse moves never break the `mask`."""

    @property
    def is_symmetric(self) -> bool:
        return len(self.links.flows) == len(self.distances)

    @property
    def padded(self) -> int:
        return self.initial.shape[-1]

    @property
    def exact(self) -> bool:
        return bool(jnp.issubdtype(self.tolerance.dtype, jnp.integer))

    @property
    def stack_signature(self) -> Hashable:
        leaves, structure = jax.tree.flatten(self)
        return structure, *((leaf.shape[1:], leaf.dtype) for leaf in leaves)

    def canonical_form(self, assignment: np.ndarray) -> bytes:
        places = assignment[self.guide.active]
        return (places if self.siblings is None else self.siblings.first[places]).tobytes()


def link_cost(instance: SparseInstance, flows: list[Array], here: Array, there: Array) -> Array:
    """Return the cost of links with these `flows`, whose owner is at `here` and whose other end is at `there`."""
    lengths = [distance.entries(here, there) for distance in instance.distances]
    if not instance.is_symmetric:
        lengths += [distance.entries(there, here) for distance in instance.distances]
    return reduce(jnp.add, map(jnp.multiply, flows, lengths))


def own_cost(instance: SparseInstance, items: Array, locations: Array) -> Array:
    """Return the part of the items' costs at these locations that does not depend on the other items."""
    total = jnp.zeros(items.shape, instance.links.flows[0].dtype)
    for flow_loops, distance_loops in instance.loops:
        total += take(flow_loops, items) * take(distance_loops, locations)
    if instance.linear is not None:
        total += instance.linear.entries(items, locations)
    return total


def cost_terms(instance: SparseInstance, assignment: Array) -> Array:
    """Return the cost of each link, counted at one of its two ends, followed by each item's own cost."""
    links = instance.links
    owners, neighbours = links.owners, links.neighbours.members
    costs = link_cost(instance, list(links.flows), take(assignment, owners), take(assignment, neighbours))
    own = own_cost(instance, iota(instance.padded), assignment)
    return jnp.concatenate([jnp.where(owners < neighbours, costs, 0), own])


def sparse_cost(instance: SparseInstance, assignment: Array) -> Array:
    """Compute the cost of `assignment` from scratch, in one pass over the links."""
    wide = instance.tolerance.dtype
    return instance.constant + cost_terms(instance, assignment).astype(wide).sum(dtype=wide)
