"""Perturbing an assignment between two searches. On structured problems, items that belong together move together."""

import jax.numpy as jnp
from jax import Array

from qap_jax.kernels import draws
from qap_jax.kernels.dense.instance import Instance
from qap_jax.local_search.base import per_item
from qap_jax.methods.auto.elite import Elite, agrees, recombine
from qap_jax.xla import INT_MAX, at, first_where, iota, ordered, rank, take, unpack

#: The items to move are a random item and those nearest to it: at random, by their locations' distance, or by flow.
SHAPES = 3
SCATTERED, BY_DISTANCE, BY_FLOW = range(SHAPES)

_FEWEST_MOVED = 3
_REGION_SALT, _REPAIR_SALT = range(2)
_DIRECTION_COUNTER = -1


def region(instance: Instance, assignment: Array, shape: Array, count: Array, key: Array) -> Array:
    """Mark a random item and the `count` - 1 that are nearest to it, in the sense of `shape`."""
    priorities = draws.priorities(key, instance.padded)
    centre, _ = first_where(instance.movable, priorities)
    by_distance = take(at(instance.distance[0], at(assignment, centre)), assignment)
    remoteness = jnp.where(
        shape == BY_DISTANCE, by_distance, jnp.where(shape == BY_FLOW, -at(instance.flow[0], centre), 0)
    )
    remoteness = ordered(remoteness.astype(jnp.float32))
    # The user may have given the matrices the other way round, or be maximising, so both ends of a row get their turn.
    remoteness = jnp.where(draws.bits(key, _DIRECTION_COUNTER) % 2 == 0, remoteness, ~remoteness)
    tie_breaker, _ = unpack(priorities)
    order = jnp.where(iota(instance.padded) == centre, -1, (rank(remoteness) << draws.PRIORITY_BITS) | tie_breaker)
    return instance.movable & (rank(jnp.where(instance.movable, order, INT_MAX)) < count)


def perturbed(
    instance: Instance,
    assignment: Array,
    elite: Elite,
    mate: Array,
    shape: Array,
    share: Array,
    follow: Array,
    key: Array,
) -> Array:
    """Move a `share` of the items: to where the elite's member `mate` has them if they `follow`, or else at random."""
    count = jnp.maximum(per_item(instance, share), _FEWEST_MOVED)
    moving = region(instance, assignment, shape, count, draws.fold(key, _REGION_SALT))
    other = at(elite.assignments, mate)
    keep = ~moving | (follow & agrees(instance, assignment, other, at(elite.occupants, mate)))
    return recombine(instance, assignment, keep, other, follow, draws.fold(key, _REPAIR_SALT))
