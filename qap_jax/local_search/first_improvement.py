"""2-opt with first improvement, in random order, with don't-look bits (the paper's section 3.2 and footnote 5)."""

from typing import ClassVar, NamedTuple

import jax.numpy as jnp
from jax import Array
from jaxtyping import Bool, Int

from qap_jax.kernels import draws
from qap_jax.kernels.dense.instance import Instance
from qap_jax.local_search.base import LocalSearch, Table, Walk, end_descent
from qap_jax.xla import INT_MAX, at, iota, least, rank


class ScanOrder(NamedTuple):
    #: Each item's turn in the random order, and the turn that comes next.
    turn: Int[Array, " n"]
    cursor: Int[Array, ""]
    #: The items that had no improving swap when they were last looked at.
    dont_look: Bool[Array, " n"]


class FirstImprovement(LocalSearch):
    """Go round the items in a random order. Each makes its first improving swap, its partners taken in that order too.

    An item that has none is not looked at again until another swaps with it. If only such items have an improving swap,
    all are looked at again, so the search ends in a true local optimum.
    """

    descends: ClassVar[bool] = True
    suits_a_pair_table: ClassVar[bool] = True

    def remember(self, instance: Instance, table: Table, key: Array) -> ScanOrder:
        return ScanOrder(rank(draws.priorities(key, instance.padded)), jnp.int32(0), jnp.zeros(instance.padded, bool))

    def move(self, instance: Instance, walk: Walk, active: Array) -> Walk:
        turn, cursor, dont_look = walk.memory
        size, table = instance.padded, walk.table
        threshold = -instance.tolerance.astype(table.delta.dtype)
        # The table tells at once which items have an improving swap, so one move skips all those that have none.
        can_improve = table.has_swap_below(threshold)
        dont_look &= (can_improve & ~dont_look).any()

        turns_ahead = jnp.where(turn >= cursor, turn - cursor, turn - cursor + size)
        skipped, r = least(jnp.where(can_improve & ~dont_look, turns_ahead, INT_MAX))
        _, s = least(jnp.where(table.deltas_of(r) < threshold, turns_ahead, INT_MAX))
        dont_look = (dont_look | (turns_ahead < skipped)) & (iota(size) != s)

        stuck = skipped == INT_MAX
        walk = walk.swap(instance, r, s, active & ~stuck)
        return end_descent(instance, walk._replace(memory=ScanOrder(turn, at(turn, r) + 1, dont_look)), stuck=stuck)

    def expected_moves(self, size: int) -> float:
        return 4 * size
