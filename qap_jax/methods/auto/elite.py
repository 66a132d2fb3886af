"""The elite: good assignments that are kept apart from each other, and how two of them are recombined."""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike
from jaxtyping import Bool, Int, Num

from qap_jax.kernels import draws
from qap_jax.kernels.dense.instance import Instance, Solution, occupied, scatter_rest
from qap_jax.xla import INT_MAX, at, iota, least, take

# Every cell gets this much trail, so that each keeps a chance.
_LEAST_TRAIL = 0.01


class Elite(NamedTuple):
    assignments: Int[Array, "slots n"]
    #: The class of the item at each location, by which equal items are seen to agree.
    occupants: Int[Array, "slots n"]
    costs: Num[Array, " slots"]
    filled: Bool[Array, " slots"]

    @property
    def ranks(self) -> Array:
        """For each slot, how many members cost less."""
        return (self.filled[None, :] & (self.costs[None, :] < self.costs[:, None])).sum(axis=1, dtype=jnp.int32)


def empty_elite(first: Solution, slots: int) -> Elite:
    assignments = jnp.broadcast_to(first.assignment, (slots, len(first.assignment)))
    return Elite(assignments, assignments, jnp.full(slots, first.cost), jnp.zeros(slots, bool))


def occupants(instance: Instance, assignment: Array) -> Array:
    """Return the class of the item at each location."""
    here = assignment[None, :] == iota(instance.padded)[:, None]
    return jnp.where(here, instance.item_class[None, :], 0).sum(axis=1, dtype=jnp.int32)


def agrees(instance: Instance, assignment: Array, other: Array, other_occupants: Array) -> Array:
    """Mark the items that are placed as in `other`, up to equal items and equal locations."""
    same_location = take(instance.location_class, assignment) == take(instance.location_class, other)
    return same_location | (take(other_occupants, assignment) == instance.item_class)


def pick(elite: Elite, key: Array, but: ArrayLike = -1) -> Array:
    """Return a random member's slot. It is `but` only if there is no other member."""
    slots = iota(len(elite.filled))
    return least(jnp.where(elite.filled, jnp.where(slots == but, 2**30, draws.priorities(key, len(slots))), INT_MAX))[1]


def sample(elite: Elite, key: Array, count: int) -> Elite:
    """Return an elite of `count` members, each of which was picked at random."""
    slots = jax.vmap(lambda number: pick(elite, draws.fold(key, number)))(iota(count))
    return jax.tree.map(lambda array: take(array, slots), elite)


def pick_by_rank(elite: Elite, key: Array, greed: Array, but: Array | int = -1) -> Array:
    """Return a random member's slot as `pick` does, but favour the better members if `greed` is above 1."""
    offered = elite.filled & (iota(len(elite.filled)) != but)
    # Ants in lockstep share these ranks, and each only corrects them for the member that it leaves out.
    ranks, left_out = elite.ranks, jnp.maximum(but, 0)
    ranks -= ((but >= 0) & at(elite.filled, left_out) & (at(elite.costs, left_out) < elite.costs)).astype(jnp.int32)
    wanted = (draws.uniform(key, 0) ** greed * offered.sum(dtype=jnp.float32)).astype(jnp.int32)
    return least(jnp.where(offered, jnp.abs(ranks - wanted), INT_MAX - elite.filled.astype(jnp.int32)))[1]


def recombine(instance: Instance, assignment: Array, keep: Array, other: Array, inherit: Array, key: Array) -> Array:
    """Make a child of `assignment` and `other`.

    The items in `keep` stay where `assignment` has them. Those that `inherit` go where `other` has them, if that is
    free. The rest are placed at random.
    """
    keep = keep | ~instance.movable
    follow = inherit & ~keep & ~take(occupied(assignment, keep), other)
    return scatter_rest(instance, jnp.where(follow, other, assignment), keep | follow, key)


def admit_all(
    instance: Instance, elite: Elite, children: Solution, capacity: Array, apart: Array
) -> tuple[Elite, Array]:
    """Offer each child in turn a slot among the first `capacity`, and return the elite and which children entered it.

    A child's rivals are the members that have its cost, or that differ from it in fewer than `apart` items. It enters
    only if it beats them all, and then they all leave. A child with no rival takes an empty slot, or else the worst
    member's if it beats that member.
    """
    return lax.scan(lambda elite, child: _admit(instance, elite, child, capacity, apart), elite, children)


def _admit(instance: Instance, elite: Elite, child: Solution, capacity: Array, apart: Array) -> tuple[Elite, Array]:
    same = jax.vmap(partial(agrees, instance, child.assignment))(elite.assignments, elite.occupants)
    differences = (~same).sum(axis=1, dtype=jnp.int32)
    slots = iota(len(elite.filled))
    rivals = elite.filled & ((differences < apart) | (jnp.abs(elite.costs - child.cost) <= instance.tolerance))
    beaten = child.cost < elite.costs - instance.tolerance
    vacant = (rivals | ~elite.filled) & (slots < capacity)
    slot = jnp.where(vacant.any(), vacant.argmax(), jnp.where(elite.filled, elite.costs, child.cost).argmax())
    taken = (beaten | ~rivals).all() & (vacant.any() | (beaten & elite.filled).any())
    here = taken & (slots == slot.astype(jnp.int32))
    elite = Elite(
        jnp.where(here[:, None], child.assignment[None], elite.assignments),
        jnp.where(here[:, None], occupants(instance, child.assignment)[None], elite.occupants),
        jnp.where(here, child.cost, elite.costs),
        here | (elite.filled & ~(taken & rivals)),
    )
    return elite, taken


def elite_trails(elite: Elite) -> Array:
    """Return the trails that all members lay together. Squaring the counts favours what many members share."""
    size = elite.assignments.shape[1]
    members = elite.filled.astype(jnp.int32)[:, None]
    counts = jnp.zeros((size, size), jnp.int32).at[iota(size)[None, :], elite.assignments].add(members)
    return jnp.square(counts).astype(jnp.float32) + _LEAST_TRAIL
