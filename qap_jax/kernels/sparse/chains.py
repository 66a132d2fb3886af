"""Sparse moves of more than two items: cycles of three, and chains that never leave the allowed assignments.

Where few pairs are allowed, hardly any swap is, because the partner may not take the item's place. The partner then
goes to a third location instead, whose item may take that place or else goes to a fourth. This is a chain of swaps,
all from one origin, and it is accepted or refused as a whole.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array
from jaxtyping import Bool

from qap_jax.kernels.sparse.instance import SparseInstance
from qap_jax.kernels.sparse.moves import Placement, Swap
from qap_jax.kernels.sparse.proposals import anywhere_allowed
from qap_jax.xla import at

#: The most swaps that follow the first.
FURTHER_SWAPS = 3


class AfterSwap(NamedTuple):
    """The items' locations as they would be after a swap that has not been made."""

    before: "Placement | AfterSwap"
    swap: Swap

    def location_of(self, items: Array) -> Array:
        others = jnp.where(items == self.swap.partner, self.swap.origin, self.before.location_of(items))
        return jnp.where(items == self.swap.item, self.swap.destination, others)


class ChainStep(NamedTuple):
    """One swap of a chain, with the locations before it. A chain has a fixed length, so not all swaps are needed."""

    before: Placement | AfterSwap
    swap: Swap
    needed: Bool[Array, ""]


def cycle_of_three(placement: Placement, first: Swap, third: Array, is_wanted: Array) -> list[ChainStep]:
    """Return the chain in which the partner of the `first` swap goes on to the place `third`, if that `is_wanted`."""
    second = Swap(first.partner, placement.item_at(third), first.origin, third)
    is_needed = is_wanted & (third != first.origin) & (third != first.destination)
    return [ChainStep(placement, first, jnp.bool_(True)), ChainStep(AfterSwap(placement, first), second, is_needed)]


def chain_from(
    instance: SparseInstance, placement: Placement, first: Swap, region: Array, chances: list[Array]
) -> tuple[list[ChainStep], Array]:
    """Return the chain that begins with `first`, and whether its needed swaps end in an allowed assignment.

    `chances` has a uniform number for each further swap.
    """
    mask, origin = instance.mask, first.origin
    assert mask is not None
    steps, is_allowed = [ChainStep(placement, first, jnp.bool_(True))], mask.permits(first.item, first.destination)
    # The chain is open for as long as the item at the origin may not stay there.
    is_open = ~mask.permits(first.partner, origin)
    for chance in chances:
        last = steps[-1]
        item = last.swap.partner
        destination = anywhere_allowed(instance, item, chance)
        can_go = mask.permits(item, destination) & at(region, destination)
        for step in steps:
            can_go &= destination != step.swap.destination
        swap = Swap(item, placement.item_at(destination), origin, destination)
        steps.append(ChainStep(AfterSwap(last.before, last.swap), swap, is_open))
        is_allowed &= can_go | ~is_open
        is_open &= ~mask.permits(swap.partner, origin)
    return steps, is_allowed & ~is_open
