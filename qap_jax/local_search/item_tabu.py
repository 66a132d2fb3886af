"""A tabu search that remembers only when each item last moved.

Its list is a vector, where Robust Tabu Search keeps two matrices and reads them out of order. On a small problem a move
then takes two thirds of the time. It knows nothing of equal items, and has no long memory, so it suits only problems
with even flows.
"""

from typing import ClassVar

import jax.numpy as jnp
from jax import Array

from qap_jax.kernels import draws
from qap_jax.kernels.dense.instance import Instance
from qap_jax.local_search.base import LocalSearch, Table, Walk
from qap_jax.local_search.tabu_list import aspiration_margin
from qap_jax.parameters import real, traced
from qap_jax.xla import put_two

# Each tenure is uniform within this share of the mean.
_TENURE_SPREAD = 0.35


class ItemTabu(LocalSearch):
    """Make the best swap that is not tabu. One is tabu if both its items moved lately, unless it beats the best cost.

    The search never ends by itself, so its caller must stop it.

    Args:
        tenure: The mean number of moves for which an item counts as moved. Its best value hardly depends on n.
    """

    tenure: float = traced(4.4, 0)

    suits_a_pair_table: ClassVar[bool] = True

    def remember(self, instance: Instance, table: Table, key: Array) -> Array:
        """The memory is the move from which each item is free again."""
        return jnp.zeros(instance.padded, jnp.int32)

    def move(self, instance: Instance, walk: Walk, active: Array) -> Walk:
        free_from, margin = walk.memory, aspiration_margin(instance, walk)
        no_ceiling = (jnp.iinfo if instance.exact else jnp.finfo)(margin.dtype).max
        # A swap is allowed if its change is below the higher of its two items' ceilings.
        ceilings = jnp.where(free_from > walk.moves, margin, no_ceiling)
        r, s = walk.table.best(jnp.less, jnp.maximum(*walk.table.ends(ceilings)))

        low, high = (jnp.round(real(self.tenure) * (1 + sign * _TENURE_SPREAD)).astype(jnp.int32) for sign in (-1, 1))
        times = (walk.moves + 1 + low + draws.below(walk.key, 2 * walk.moves + k, high - low + 1) for k in (0, 1))
        return walk.swap(instance, r, s, active)._replace(memory=put_two(free_from, r, s, *times))
