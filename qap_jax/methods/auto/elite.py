"""A pool of good assignments that are kept apart from each other, and their recombination."""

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


class Elite(NamedTuple):
    assignments: Int[Array, "slots n"]
    #: The class of the item at each location, by which equal items are seen to agree.
    occupants: Int[Array, "slots n"]
    costs: Num[Array, " slots"]
    filled: Bool[Array, " slots"]


def empty_elite(first: Solution, slots: int) -> Elite:
    assignments = jnp.broadcast_to(first.assignment, (slots, len(first.assignment)))
    return Elite(assignments, assignments, jnp.full(slots, first.cost), jnp.zeros(slots, bool))


def occupants(instance: Instance, assignment: Array) -> Array:
    here = assignment[None, :] == iota(instance.padded)[:, None]
    return jnp.where(here, instance.item_class[None, :], 0).sum(axis=1, dtype=jnp.int32)


def agrees(instance: Instance, assignment: Array, other: Array, other_occupants: Array) -> Array:
    """Which items are placed as in `other`, up to equal items and equal locations."""
    same_site = take(instance.location_class, assignment) == take(instance.location_class, other)
    return same_site | (take(other_occupants, assignment) == instance.item_class)


def pick(elite: Elite, key: Array, but: ArrayLike = -1) -> Array:
    """A random filled slot, other than `but` if there is one."""
    slots = iota(len(elite.filled))
    return least(jnp.where(elite.filled, jnp.where(slots == but, 2**30, draws.priorities(key, len(slots))), INT_MAX))[1]


def sample(elite: Elite, key: Array, count: int) -> Elite:
    """An elite of so many members that were each `pick`ed at random."""
    slots = jax.vmap(lambda number: pick(elite, draws.fold(key, number)))(iota(count))
    return jax.tree.map(lambda array: take(array, slots), elite)


def pick_by_rank(elite: Elite, key: Array, greed: Array, but: Array | int = -1) -> Array:
    """As `pick`, but a `greed` above 1 favours the better members."""
    offered = elite.filled & (iota(len(elite.filled)) != but)
    # All ants share the ranks among all members. Each only takes out the member that it leaves out.
    places = (elite.filled[None, :] & (elite.costs[None, :] < elite.costs[:, None])).sum(axis=1, dtype=jnp.int32)
    left_out = jnp.maximum(but, 0)
    places -= ((but >= 0) & at(elite.filled, left_out) & (at(elite.costs, left_out) < elite.costs)).astype(jnp.int32)
    wanted = (draws.uniform(key, 0) ** greed * offered.sum(dtype=jnp.float32)).astype(jnp.int32)
    return least(jnp.where(offered, jnp.abs(places - wanted), INT_MAX - elite.filled.astype(jnp.int32)))[1]


def recombine(instance: Instance, assignment: Array, keep: Array, other: Array, inherit: Array, key: Array) -> Array:
    """The items in `keep` stay. If they `inherit`, the rest go where `other` has them, where free; else at random."""
    keep = keep | ~instance.movable
    follow = inherit & ~keep & ~take(occupied(assignment, keep), other)
    return scatter_rest(instance, jnp.where(follow, other, assignment), keep | follow, key)


def admit_all(
    instance: Instance, elite: Elite, children: Solution, capacity: Array, apart: Array
) -> tuple[Elite, Array]:
    """Offer each child in turn a slot among the first `capacity`. Also gives which of them took one.

    Members of equal cost, or that place fewer than `apart` items otherwise, are the child's twins: it must beat them
    all, and they all leave. With no twin it takes an empty slot, or else the worst member's if it beats that.
    """
    return lax.scan(lambda elite, child: _admit(instance, elite, child, capacity, apart), elite, children)


def _admit(instance: Instance, elite: Elite, child: Solution, capacity: Array, apart: Array) -> tuple[Elite, Array]:
    same = jax.vmap(partial(agrees, instance, child.assignment))(elite.assignments, elite.occupants)
    differences = (~same).sum(axis=1, dtype=jnp.int32)
    slots = iota(len(elite.filled))
    twins = elite.filled & ((differences < apart) | (jnp.abs(elite.costs - child.cost) <= instance.tolerance))
    beaten = child.cost < elite.costs - instance.tolerance
    vacant = (twins | ~elite.filled) & (slots < capacity)
    slot = jnp.where(vacant.any(), vacant.argmax(), jnp.where(elite.filled, elite.costs, child.cost).argmax())
    taken = (beaten | ~twins).all() & (vacant.any() | (beaten & elite.filled).any())
    here = taken & (slots == slot.astype(jnp.int32))
    return Elite(
        jnp.where(here[:, None], child.assignment[None], elite.assignments),
        jnp.where(here[:, None], occupants(instance, child.assignment)[None], elite.occupants),
        jnp.where(here, child.cost, elite.costs),
        here | (elite.filled & ~(taken & twins)),
    ), taken


def elite_trails(elite: Elite) -> Array:
    """Trails laid by all members. Squaring favours what many share, and the floor leaves every cell a chance."""
    size = elite.assignments.shape[1]
    members = elite.filled.astype(jnp.int32)[:, None]
    counts = jnp.zeros((size, size), jnp.int32).at[iota(size)[None, :], elite.assignments].add(members)
    return jnp.square(counts).astype(jnp.float32) + 0.01
