"""A sparse problem in its device form: minimised and padded, with each item's flows in a list."""

from functools import reduce
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array
from jaxtyping import Bool, Float, Int, Num

from qap_jax.kernels.sparse.matrices import Matrix
from qap_jax.xla import iota, take

STARTS = 8


class Lists(NamedTuple):
    """A list of indices for each row, end to end. Row i is `members[first[i] : first[i + 1]]`."""

    first: Int[Array, " n+1"]
    members: Int[Array, " entries"]


class Ranges(NamedTuple):
    """For each row, so many indices from a first one."""

    first: Int[Array, " n"]
    length: Int[Array, " n"]


class Links(NamedTuple):
    """The flows between different items. Each link is listed at both of its ends."""

    neighbours: Lists
    #: The item whose list each entry is in.
    owners: Int[Array, " entries"]
    #: For each layer, each entry's flow from its owner; and then the same to it. If all distances are symmetric, there
    #: is only the sum of the two.
    flows: tuple[Num[Array, " entries"], ...]
    #: 0, 1, 2, …: as many as a CPU reads of a list at a time, and as many as the longest list has.
    chunk: Int[Array, " chunk"]
    longest: Int[Array, " longest"]


class Likeness(NamedTuple):
    """How alike the nodes of two graphs look. It guides a search, and is no part of the cost."""

    items: Float[Array, "n features"]
    locations: Float[Array, "n features"]
    #: The locations that look most like each item.
    candidates: Int[Array, "n candidates"]


class Guide(NamedTuple):
    """Where a search should look. No cost depends on it."""

    #: The locations next to each.
    nearby: Lists
    #: Orders of all locations, in which those close in the order are close in distance; and each one's place in the
    #: first order.
    tours: Int[Array, "tours n"]
    tour_places: Int[Array, " n"]
    #: If the locations are a machine's, the sizes of its larger groups, the outermost first. Each group is a stretch of
    #: the first tour.
    group_sizes: Int[Array, " levels"] | None
    #: Assignments to begin from. The last is random.
    starts: Int[Array, "starts n"]
    likeness: Likeness | None
    #: The items that are worth proposing a move for: those that may move, and have a link or a cost of their own.
    active: Bool[Array, " n"]
    #: The neighbours that each item is drawn to, if others repel it.
    friends: Lists | None = None


class SparseMask(NamedTuple):
    """Which items may be at which locations. Blank items, and the locations of surplus ones, are free."""

    #: 1 for each listed pair. These are the allowed pairs if there are `choices`, and otherwise the forbidden ones.
    listed: Matrix
    #: Each item's allowed locations. With capacities, it is the first place of each.
    choices: Lists | None
    items: Int[Array, ""]
    locations: Int[Array, ""]

    def permits(self, item: Array, location: Array) -> Array:
        is_listed = self.listed.entries(item, location) != 0
        return ~is_listed if self.choices is None else is_listed | (item >= self.items) | (location >= self.locations)


class SparseInstance(NamedTuple):
    """Build one with `encode_sparse`. `n` is the padded size. Blank items stand for empty locations."""

    links: Links
    #: For each layer, between different places.
    distances: tuple[Matrix, ...]
    #: Each item's flow to itself and each place's distance to itself, for the layers in which some product is not 0.
    loops: tuple[tuple[Num[Array, " n"], Num[Array, " n"]], ...]
    linear: Matrix | None
    #: What every assignment costs beside the above.
    constant: Num[Array, ""]
    guide: Guide
    #: As in `Instance`. `initial` is the guide's first start, which is the user's if `warm`.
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
    #: As in `Instance`.
    place_locations: Int[Array, " n"] | None = None
    start_locations: Int[Array, " n"] | None = None

    @property
    def is_symmetric(self) -> bool:
        return len(self.links.flows) == len(self.distances)

    @property
    def padded(self) -> int:
        return self.initial.shape[-1]

    @property
    def exact(self) -> bool:
        return bool(jnp.issubdtype(self.tolerance.dtype, jnp.integer))


def link_cost(instance: SparseInstance, flows: list[Array], here: Array, there: Array) -> Array:
    """The cost of links with these `flows`, whose owner is at `here` and whose other end is at `there`."""
    lengths = [distance.entries(here, there) for distance in instance.distances]
    if not instance.is_symmetric:
        lengths += [distance.entries(there, here) for distance in instance.distances]
    return reduce(jnp.add, map(jnp.multiply, flows, lengths))


def own_cost(instance: SparseInstance, items: Array, locations: Array) -> Array:
    """What items cost at locations, wherever the others are."""
    total = jnp.zeros(items.shape, instance.links.flows[0].dtype)
    for flow_loops, distance_loops in instance.loops:
        total += take(flow_loops, items) * take(distance_loops, locations)
    if instance.linear is not None:
        total += instance.linear.entries(items, locations)
    return total


def cost_terms(instance: SparseInstance, assignment: Array) -> Array:
    """The cost of each link, at one of its ends, and then of each item on its own."""
    links = instance.links
    owners, neighbours = links.owners, links.neighbours.members
    costs = link_cost(instance, list(links.flows), take(assignment, owners), take(assignment, neighbours))
    own = own_cost(instance, iota(instance.padded), assignment)
    return jnp.concatenate([jnp.where(owners < neighbours, costs, 0), own])


def sparse_cost(instance: SparseInstance, assignment: Array) -> Array:
    """The cost of `assignment`, from scratch, in one pass over the links."""
    wide = instance.tolerance.dtype
    return instance.constant + cost_terms(instance, assignment).astype(wide).sum(dtype=wide)
