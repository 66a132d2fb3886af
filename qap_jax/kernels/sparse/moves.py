"""Judging and making a swap in a time that depends on the two items' degrees, and not on the problem's size.

`kernels/dense/table.py` derives a swap's change in cost, δ. There is no table here, so δ is summed afresh over the two
items' links.
"""

from collections.abc import Callable, Sequence
from functools import partial, reduce
from typing import NamedTuple, Protocol

import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Int

from qap_jax.kernels.sparse.instance import Links, SparseInstance, link_cost, own_cost
from qap_jax.xla import at, cpu_or_gpu, iota, put_cells, take


class Placement(NamedTuple):
    """An assignment and its inverse. Each is a matrix of one row, because `repeat` updates only matrices in place."""

    locations: Int[Array, "1 n"]
    items: Int[Array, "1 n"]

    def location_of(self, items: Array) -> Array:
        return take(self.locations.reshape(-1), items)

    def item_at(self, locations: Array) -> Array:
        return take(self.items.reshape(-1), locations)


class Swap(NamedTuple):
    """`item` goes from `origin` to `destination`, and `partner` the other way."""

    item: Int[Array, ""]
    partner: Int[Array, ""]
    origin: Int[Array, ""]
    destination: Int[Array, ""]


def placed(assignment: Array) -> Placement:
    return Placement(assignment[None], inverse(assignment)[None])


def inverse(permutation: Array) -> Array:
    return jnp.zeros_like(permutation).at[permutation].set(iota(len(permutation)), unique_indices=True)


class Locator(Protocol):
    def location_of(self, items: Array) -> Array: ...


def swap_change(instance: SparseInstance, placement: Locator, swap: Swap) -> Array:
    """Return how much `swap` adds to the cost."""
    item, partner, origin, destination = swap

    def link_changes(old: Array, new: Array, neighbours: Array, flows: list[Array]) -> Array:
        there = placement.location_of(neighbours)
        # The link between the two movers turns round. With symmetric distances that changes nothing, and otherwise
        # it is counted from the item's side alone.
        mutual = there == new
        counted = ~mutual if instance.is_symmetric else neighbours != item
        there_after = there if instance.is_symmetric else jnp.where(mutual, old, there)
        changes = link_cost(instance, flows, new, there_after) - link_cost(instance, flows, old, there)
        return jnp.where(counted, changes, 0)

    movers = [(item, partial(link_changes, origin, destination)), (partner, partial(link_changes, destination, origin))]
    gained = own_cost(instance, item, destination) + own_cost(instance, partner, origin)
    lost = own_cost(instance, item, origin) + own_cost(instance, partner, destination)
    return sum_over_links(instance.links, movers) + gained - lost


def sum_over_links(links: Links, terms: Sequence[tuple[Array, Callable[[Array, list[Array]], Array]]]) -> Array:
    """Add up `term(neighbours, flows)` over the links of `item`, for all pairs (item, term)."""
    first, dtype = links.neighbours.first, links.flows[0].dtype
    lists = [(at(first, item), at(first, item + 1)) for item, _ in terms]

    def part(skipped: Array, width: int) -> Array:
        """Sum over up to `width` links of each item, after its first `skipped`."""
        total = jnp.zeros(width, dtype)
        for (begin, end), (_, term) in zip(lists, terms, strict=True):
            begin = jnp.minimum(begin + skipped, end)
            neighbours, *flows = (_window(array, begin, width) for array in (links.neighbours.members, *links.flows))
            total += jnp.where(begin + iota(width) < end, term(neighbours, flows), 0)
        return total.sum(dtype=dtype)

    def chunk_by_chunk() -> Array:
        width, most = len(links.chunk), reduce(jnp.maximum, (end - begin for begin, end in lists))
        return lax.while_loop(
            lambda carry: carry[0] < most,
            lambda carry: (carry[0] + width, carry[1] + part(carry[0], width)),
            (jnp.int32(0), jnp.zeros((), dtype)),
        )[1]

    # A GPU reads the longest list's length at once, since a loop of unknown length would wait for the host.
    return cpu_or_gpu(chunk_by_chunk, lambda: part(jnp.int32(0), len(links.longest)))


def swapped(placement: Placement, swap: Swap, when: Array) -> Placement:
    """Make the `swap` in place, if `when` holds."""
    item, partner, origin, destination = swap
    rows = (jnp.int32(0), jnp.int32(0))
    return Placement(
        put_cells(placement.locations, rows, (item, partner), (destination, origin), when),
        put_cells(placement.items, rows, (origin, destination), (partner, item), when),
    )


def _window(entries: Array, begin: Array, width: int) -> Array:
    """Return `entries[begin : begin + width]`. The lists are padded so that this never passes their end."""
    return lax.dynamic_slice(entries, (begin.astype(jnp.uint32),), (width,), allow_negative_indices=False)
