"""A tabu search in which only so many items may be away from where the start has them."""

import jax.numpy as jnp
from jax import Array

from qap_jax.kernels import draws
from qap_jax.kernels.dense.instance import Instance
from qap_jax.kernels.dense.table import differs
from qap_jax.kernels.moved import is_away
from qap_jax.local_search.base import LocalSearch, Table, Walk
from qap_jax.local_search.tabu_list import aspiration_margin
from qap_jax.parameters import traced
from qap_jax.xla import at, first_where, iota, put_two

# A search makes so many moves, and so many more for each item.
_LEAST_MOVES, _MOVES_PER_ITEM = 100, 6
# One move in `max_moves`, but at most this share, must swap a random item. In one of so many the partner is random too.
_MOST_FORCED_SHARE, _RANDOM_PARTNER_ONE_IN = 0.15, 4
# An item that is back where it started is tabu for up to so many moves, and one more for each so many items.
_TENURE_AT_HOME, _ITEMS_PER_MOVE_AT_HOME = 4, 8
_LONGEST_TENURE_AWAY = 10


class BoundedTabu(LocalSearch):
    """Make the best swap that keeps to the bound and moves no item that is tabu, even if it is uphill.

    A swap of an item that is away with one that is not lengthens a cycle by one item, and the reverse shortens it. So
    at the bound the search drops the move that gains least and adds the best other, and builds cycles of any length.

    Args:
        max_moves: The most items that may be away from the start.
    """

    max_moves: int = traced(1, 0, 2**30, whole=True)

    def remember(self, instance: Instance, table: Table, key: Array) -> Array:
        """The memory is the move from which each item is free again."""
        return jnp.zeros(instance.padded, jnp.int32)

    def move(self, instance: Instance, walk: Walk, active: Array) -> Walk:
        index, assignment, free_from = iota(instance.padded), walk.table.assignment, walk.memory
        key, bound = draws.fold(walk.key, walk.moves), jnp.asarray(self.max_moves, jnp.int32)
        away = is_away(instance, index, assignment)
        # A swap changes the number of items away by what happens to each of its two.
        added = is_away(instance, index[:, None], assignment[None, :]) - away[:, None]
        keeps_bound = (added + added.T <= bound - away.sum(dtype=jnp.int32)) & differs(instance, assignment)

        # The move is forced if this is below 1.
        chance = draws.uniform(key, jnp.int32(0)) / jnp.minimum(1 / bound.astype(jnp.float32), _MOST_FORCED_SHARE)
        priorities = draws.priorities(key, instance.padded)
        # With no room for two more items, only an item that is away has any swap.
        forced, _ = first_where(instance.movable & ((away > 0) | (away.sum(dtype=jnp.int32) + 2 <= bound)), priorities)
        partner, _ = first_where(instance.movable & at(keeps_bound, forced), priorities)
        may_be_partner = (index == partner) | (chance * _RANDOM_PARTNER_ONE_IN >= 1)
        is_forced = (index == forced)[:, None] & may_be_partner[None, :]
        is_free = (free_from <= walk.moves)[:, None] & (free_from <= walk.moves)[None, :]

        # A swap is allowed if its change is below its ceiling, so one that beats the best need only keep the bound.
        margin = aspiration_margin(instance, walk)
        limits = (jnp.iinfo if instance.exact else jnp.finfo)(margin.dtype)
        usually = jnp.where(is_free, limits.max, margin)
        if_forced = jnp.where(is_forced | is_forced.T, limits.max, margin)
        ceilings = jnp.where(keeps_bound, jnp.where(chance < 1, if_forced, usually), limits.min).astype(margin.dtype)
        r, s = walk.table.best(jnp.less, ceilings)
        walk = walk.swap(instance, r, s, active)

        def free_again(item: Array, salt: int) -> Array:
            stays_away = is_away(instance, item, at(walk.table.assignment, item)) > 0
            at_home = _TENURE_AT_HOME + instance.size // _ITEMS_PER_MOVE_AT_HOME
            longest = jnp.where(stays_away, jnp.minimum(bound // 2, _LONGEST_TENURE_AWAY) + 1, at_home)
            return jnp.where(r == s, at(free_from, item), walk.moves + draws.below(key, -salt, longest + 1))

        done = walk.moves >= _LEAST_MOVES + _MOVES_PER_ITEM * instance.size
        return walk._replace(memory=put_two(free_from, r, s, free_again(r, 1), free_again(s, 2)), done=done)

    def expected_moves(self, size: int) -> float:
        # Each of its moves takes about twice as long as another search's.
        return 2 * (_LEAST_MOVES + _MOVES_PER_ITEM * size)
