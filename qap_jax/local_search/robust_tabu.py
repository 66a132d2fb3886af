"""Taillard's Robust Tabu Search (Parallel Computing 17, 1991)."""

from typing import ClassVar

import jax.numpy as jnp
from jax import Array

from qap_jax.kernels import draws
from qap_jax.kernels.dense.instance import Instance
from qap_jax.local_search.base import LocalSearch, Table, Walk, per_item
from qap_jax.local_search.tabu_list import TabuList, best_allowed, empty_list, record, refresh, rewind
from qap_jax.parameters import real, traced


class RobustTabu(LocalSearch):
    """Make the best swap that is not tabu, even if it is uphill. Lengths are multiples of n, the items that may move.

    An item that leaves a location may not return for a random tenure. A swap is tabu if that holds for both its items.
    Two kinds of swap go before all others: one that beats the best cost so far, tabu or not, and one that puts an item
    where it has not been for `aspiration` · n² moves.

    Args:
        steps: The search makes `steps` · n moves. None sets no end.
        tenure: The mean tenure, as a multiple of n.
        tenure_spread: Each tenure is uniform within this share of the mean.
        aspiration: A swap that has not been made for `aspiration` · n² moves goes first. None turns that off.
        patience: If given, the search also ends after more than `patience` · n moves without a new best.
    """

    steps: float | None = traced(4.0, 0, optional=True)
    tenure: float = traced(1.0, 0, 1000)
    tenure_spread: float = traced(0.1, 0, 1)
    aspiration: float | None = traced(5.0, 0, optional=True)
    patience: float | None = traced(None, 0, optional=True)

    suits_a_pair_table: ClassVar[bool] = True

    @property
    def has_a_fixed_length(self) -> bool:
        return self.patience is None

    def remember(self, instance: Instance, table: Table, key: Array) -> TabuList:
        return empty_list(instance, table, self._overdue_after(instance))

    def move(self, instance: Instance, walk: Walk, active: Array) -> Walk:
        tabu: TabuList = walk.memory
        overdue_after = self._overdue_after(instance)
        overdue = None if overdue_after is None else tabu.before(overdue_after)
        r, s = best_allowed(instance, walk, tabu, tabu.now, overdue)

        low = per_item(instance, real(self.tenure) * (1 - real(self.tenure_spread)))
        high = per_item(instance, real(self.tenure) * (1 + real(self.tenure_spread)))
        # The list holds the times from which the two items may return.
        for_r, for_s = (tabu.now + 1 + low + draws.below(walk.key, 2 * walk.moves + k, high - low + 1) for k in (0, 1))

        walk = walk.swap(instance, r, s, active)
        tabu = record(instance, tabu, walk.table, r, s, (for_r, for_s), active)
        done = walk.done if self.steps is None else walk.moves >= per_item(instance, self.steps)
        if self.patience is not None:
            done |= walk.idle > per_item(instance, self.patience)
        return walk._replace(memory=tabu, done=done)

    def rewound(self, memory: TabuList) -> TabuList:
        return rewind(memory)

    def refreshed(self, instance: Instance, table: Table, memory: TabuList) -> TabuList:
        return refresh(instance, table, memory, self._overdue_after(instance))

    def expected_moves(self, size: int) -> float:
        return (self.steps or 0) * size

    def _overdue_after(self, instance: Instance) -> Array | None:
        """The number of moves after which a swap that has not been made is overdue, if any."""
        if self.aspiration is None:
            return None
        return jnp.minimum(per_item(instance, real(self.aspiration) * instance.size.astype(jnp.float32)), 2**29)
