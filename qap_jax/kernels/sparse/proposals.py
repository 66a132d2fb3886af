"""Proposing a location for an item. Of n locations only a few are worth a try, and which depends on the problem."""

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from qap_jax.kernels.sparse.instance import Lists, SparseInstance
from qap_jax.kernels.sparse.moves import Placement
from qap_jax.xla import at

# From a location, a step goes to one next to it or to one along the tour, or stays exactly there. The last two steps
# ignore it, and go to a location that looks like the item, or to any location.
NEARBY, ALONG_TOUR, EXACTLY, ALIKE, ANYWHERE = range(5)
_HIGHEST_CHANCE = 1 - 2.0**-23

#: A kind of proposal walks so many links from the item, and then takes one step from the location that it reached.
#: A step along the tour goes at most so many places.
KINDS = np.array(
    [
        # links, step, places
        [0, NEARBY, 0],
        [1, NEARBY, 0],
        [0, ALONG_TOUR, 2],
        [0, ALONG_TOUR, 16],
        [0, ALONG_TOUR, 64],
        [1, ALONG_TOUR, 32],
        [1, EXACTLY, 0],
        [2, EXACTLY, 0],
        [0, ALIKE, 0],
        [0, ANYWHERE, 0],
    ],
    np.int32,
)


def propose(instance: SparseInstance, placement: Placement, item: Array, kind: Array, chances: list[Array]) -> Array:
    """Propose a location for `item`, by the row `kind` of `KINDS`. `chances` are three uniform numbers from 0 to 1."""
    guide = instance.guide
    neighbours = instance.links.neighbours if guide.attracting is None else guide.attracting
    links, step, places = (at(column, kind) for column in KINDS.T)

    def one_link() -> Array:
        return any_member(neighbours, item, chances[0])

    anchor = lax.switch(links, [lambda: item, one_link, lambda: any_member(neighbours, one_link(), chances[1])])
    base, last_chance = placement.location_of(anchor), chances[2]

    def along_tour() -> Array:
        offset = _below(2 * places, last_chance) - places
        place = at(guide.tour_places, base) + jnp.where(offset < 0, offset, offset + 1)
        return at(guide.tours.reshape(-1), jnp.clip(place, 0, instance.unpadded - 1))

    def anywhere() -> Array:
        return anywhere_allowed(instance, item, last_chance)

    def alike() -> Array:
        if guide.likeness is None:
            return anywhere()
        width = guide.likeness.candidates.shape[1]
        return at(guide.likeness.candidates.reshape(-1), item * width + _below(jnp.int32(width), last_chance))

    return lax.switch(
        step, [lambda: any_member(guide.nearby, base, last_chance), along_tour, lambda: base, alike, anywhere]
    )


def any_sibling(instance: SparseInstance, place: Array, fraction: Array) -> Array:
    """Pick any place of the same location. An item that wants to join a neighbour should not always displace it."""
    if instance.siblings is None:
        return place
    return at(instance.siblings.first, place) + _below(at(instance.siblings.length, place), fraction)


def changes_location(instance: SparseInstance, origin: Array, destination: Array) -> Array:
    if instance.siblings is None:
        return origin != destination
    return at(instance.siblings.first, origin) != at(instance.siblings.first, destination)


def anywhere_allowed(instance: SparseInstance, item: Array, fraction: Array) -> Array:
    """Pick any location. Where most pairs are forbidden, it is one of those that are allowed to `item`."""
    anywhere, mask = _below(instance.unpadded, fraction), instance.mask
    if mask is None or mask.choices is None:
        return anywhere
    is_free = (item >= mask.items) | (anywhere >= mask.locations)
    # `fraction` has just chosen a real place, and is stretched back over the whole range to be used again.
    rescaled = jnp.minimum(fraction * (instance.unpadded / mask.locations).astype(jnp.float32), _HIGHEST_CHANCE)
    return jnp.where(is_free, anywhere, any_member(mask.choices, item, rescaled))


def any_member(lists: Lists, row: Array, fraction: Array) -> Array:
    """Pick a member of a row's list, or the row itself if that is empty."""
    begin, end = at(lists.first, row), at(lists.first, row + 1)
    return jnp.where(begin < end, at(lists.members, begin + _below(end - begin, fraction)), row)


def _below(limit: Array, fraction: Array) -> Array:
    """Pick a whole number from 0 to `limit` - 1, without a division. `fraction` must be below 1."""
    return (limit.astype(jnp.float32) * fraction).astype(jnp.int32)


def chance(bits: Array) -> Array:
    """Turn 32 random bits into a uniform float32 from 0 to 1 - 2⁻²³."""
    return (bits >> 9).astype(jnp.int32).astype(jnp.float32) * 2.0**-23
