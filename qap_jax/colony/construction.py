"""How an ant builds an assignment: the paper's equations (2) and (3)."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike
from jaxtyping import Bool, Int

from qap_jax.kernels import draws
from qap_jax.kernels.dense.instance import Instance, occupied, random_assignment
from qap_jax.xla import at, first_where, iota, least_where, ordered, pack, repeat

# What each of a construction's keys is for.
_ORDER_SALT, _GREED_SALT, _LOCATION_SALT = range(3)


class _Partial(NamedTuple):
    placed: Int[Array, ""]
    assignment: Int[Array, " n"]
    #: The items that have no location yet, and the locations that have no item.
    waiting: Bool[Array, " n"]
    free: Bool[Array, " n"]


def with_prior(instance: Instance, trails: Array) -> Array:
    """The trails as float32, multiplied by the instance's prior if it has one."""
    trails = jnp.asarray(trails, jnp.float32)
    return trails if instance.prior is None else trails * instance.prior


def assignment_without_trails(instance: Instance, key: Array) -> Array:
    """What an ant with no trails proposes: an assignment drawn by the prior, or any if there is none."""
    uniform = random_assignment(instance, key)
    if instance.prior is None:
        return uniform
    # A prior with no preference leaves the run as it would be without one.
    return jnp.where(instance.prior.min() == 1, uniform, construct(instance, jnp.ones_like(instance.prior), 0.0, key))


def construct(instance: Instance, trails: Array, p0: ArrayLike, key: Array, order: Array | None = None) -> Array:
    """Place the items one by one, each on a free location.

    With probability `p0` an item takes the location with the strongest trail, ties broken at random (equation 3).
    Otherwise it draws one with probability in proportion to the trails (equation 2). An item takes a forbidden location
    only if no other is left, which a local search then repairs.

    Args:
        instance: The problem in its device form. If it has a prior, the trails are multiplied by that.
        trails: A positive number for each item at each location, of the padded size.
        p0: The chance that an item takes its strongest location.
        key: A `jax.random` key.
        order: A distinct int32 for each item, by which the lowest goes first. By default the order is random.

    Returns:
        Each item's location. The items that cannot move are where `instance.initial` has them.
    """
    size = instance.padded
    index = iota(size)
    order = draws.priorities(draws.fold(key, _ORDER_SALT), size) if order is None else order
    greedy = draws.uniform(draws.fold(key, _GREED_SALT), index) < jnp.asarray(p0, jnp.float32)
    trails = with_prior(instance, trails)
    location_key = draws.fold(key, _LOCATION_SALT)

    def place(partial: _Partial, _: Array) -> _Partial:
        _, item = least_where(partial.waiting, order)
        weakness = jnp.where(at(greedy, item), -ordered(at(trails, item)), 0)
        offered = partial.free
        if instance.allowed is not None:
            offered &= at(instance.allowed, item) | ~first_where(offered & at(instance.allowed, item), index)[1]
        least_weakness, _ = least_where(offered, weakness)
        # Among exponential waits at these rates, each is the shortest in proportion to its rate.
        waits = ordered(draws.exponential(location_key, pack(item, index)) / at(trails, item))
        _, location = least_where(offered & (weakness == least_weakness), waits)
        return _Partial(
            placed=partial.placed + 1,
            assignment=jnp.where(index == item, location, partial.assignment),
            waiting=partial.waiting & (index != item),
            free=partial.free & (index != location),
        )

    free = ~occupied(instance.initial, ~instance.movable)
    nothing_placed = _Partial(jnp.int32(0), jnp.asarray(instance.initial), jnp.asarray(instance.movable), free)
    return repeat(lambda partial: partial.placed < instance.size, place, nothing_placed).assignment
