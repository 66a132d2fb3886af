"""Cutting the locations into regions of about equal work, so that one run can use several cores."""

import jax.numpy as jnp
from jax import Array

from qap_jax.kernels import draws
from qap_jax.kernels.sparse.instance import SparseInstance
from qap_jax.kernels.sparse.moves import inverse
from qap_jax.xla import at, iota, take

# With fewer items to a region, too many proposals would cross a border.
_FEWEST_ITEMS = 32


def region_of(instance: SparseInstance, assignment: Array, index: Array, regions: int, key: Array) -> Array:
    """Mark the locations that are in region `index`. Those of pinned items are in none.

    A random tour is cut into stretches, from a random place. Each key gives other borders, so every swap gets its turn.
    """
    guide = instance.guide
    tour = at(guide.tours, draws.below(key, 0, len(guide.tours)))
    items = take(inverse(assignment), tour)
    work = take(jnp.where(guide.active, proposal_work(instance), 0), items)
    total = jnp.maximum(work.sum(dtype=jnp.int32), 1)
    used = jnp.clip(guide.active.sum(dtype=jnp.int32) // _FEWEST_ITEMS, 1, regions)
    along = (jnp.cumsum(work, dtype=jnp.int32) + draws.below(key, 1, total)) % total
    inside = (along // -(-total // used) == index) & take(instance.movable, items)
    return jnp.zeros(instance.padded, bool).at[tour].set(inside, unique_indices=True)


def proposal_work(instance: SparseInstance) -> Array:
    """Estimate the work of one proposal for each item, in chunks of links read. Drawing it counts as one more."""
    first = instance.links.neighbours.first
    return 2 + (first[1:] - first[:-1]) // len(instance.links.chunk)


def listed(marked: Array) -> tuple[Array, Array]:
    """Return the indices that are `marked`, in order and padded with zeros, and how many they are."""
    places = jnp.where(marked, jnp.cumsum(marked, dtype=jnp.int32) - 1, len(marked))
    return jnp.zeros(len(marked), jnp.int32).at[places].set(iota(len(marked)), mode="drop"), marked.sum(dtype=jnp.int32)
