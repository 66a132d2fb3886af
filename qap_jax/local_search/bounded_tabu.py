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
# The share of moves that must involve a random item is 1 / `max_moves`, up to this. Of those, one in so many is random.
_MOST_FORCED_SHARE, _RANDOM_ONE_IN = 0.15, 4
# An item that has gone back stays for up to the first number of moves, and one more for so many items.
_LEAST_REST, _ITEMS_PER_REST = 4, 8
_LONGEST_TENURE_AWAY = 10


class BoundedTabu(LocalSearch):
    """Make the best swap that keeps to the bound and moves no item that is tabu, even if it is uphill.

    A swap of an item that is away with one that is not lengthens a cycle by one item, and the reverse shortens it. So
    at the bound the search drops the move that gains least and adds the best other, and builds cycles of any length.

    Args:
        max_moves: The bound.
    """

    max_moves: int = traced(1, 0, 2**30, whole=True)

    def remember(self, instance: Instance, table: Table, key: Array) -> Array:
        """The move from which each item is free again."""
        return jnp.zeros(instance.padded, jnp.int32)

    def move(self, instance: Instance, walk: Walk, active: Array) -> Walk:
        index, assignment, free_from = iota(instance.padded), walk.table.assignment, walk.memory
        key, bound = draws.fold(walk.key, walk.moves), jnp.asarray(self.max_moves, jnp.int32)
        away = is_away(instance, index, assignment)
        # A swap changes the number of items away by what happens to each of its two.
        added = is_away(instance, index[:, None], assignment[None, :]) - away[:, None]
        is_open = (added + added.T <= bound - away.sum(dtype=jnp.int32)) & differs(instance, assignment)

        chance = draws.uniform(key, jnp.int32(0)) / jnp.minimum(1 / bound.astype(jnp.float32), _MOST_FORCED_SHARE)
        priorities = draws.priorities(key, instance.padded)
        # With no room left, only an item that is away has any swap.
        forced, _ = first_where(instance.movable & ((away > 0) | (away.sum(dtype=jnp.int32) + 2 <= bound)), priorities)
        partner, _ = first_where(instance.movable & at(is_open, forced), priorities)
        may_pair = (index == partner) | (chance * _RANDOM_ONE_IN >= 1)
        is_forced = (index == forced)[:, None] & may_pair[None, :]
        is_free = (free_from <= walk.moves)[:, None] & (free_from <= walk.moves)[None, :]

        margin = aspiration_margin(instance, walk)
        limits = (jnp.iinfo if instance.exact else jnp.finfo)(margin.dtype)
        usual, when_forced = (
            jnp.where(is_free, limits.max, margin),
            jnp.where(is_forced | is_forced.T, limits.max, margin),
        )
        ceilings = jnp.where(is_open, jnp.where(chance < 1, when_forced, usual), limits.min).astype(margin.dtype)
        r, s = walk.table.best(lambda delta, ceiling: delta < ceiling, ceilings)
        walk = walk.swap(instance, r, s, active)

        def free_again(item: Array, salt: int) -> Array:
            stays_away = is_away(instance, item, at(walk.table.assignment, item)) > 0
            rest = _LEAST_REST + instance.size // _ITEMS_PER_REST
            longest = jnp.where(stays_away, jnp.minimum(bound // 2, _LONGEST_TENURE_AWAY) + 1, rest)
            return jnp.where(r == s, at(free_from, item), walk.moves + draws.below(key, -salt, longest + 1))

        done = walk.moves >= _LEAST_MOVES + _MOVES_PER_ITEM * instance.size
        return walk._replace(memory=put_two(free_from, r, s, free_again(r, 1), free_again(s, 2)), done=done)

    def expected_moves(self, size: int) -> float:
        """Each takes about twice as long as another search's."""
        return 2 * (_LEAST_MOVES + _MOVES_PER_ITEM * size)
