"""2-opt with best improvement (the paper's section 3.2)."""

from typing import ClassVar

from jax import Array

from qap_jax.kernels.dense.instance import Instance
from qap_jax.local_search.base import LocalSearch, Walk, end_descent


class BestImprovement(LocalSearch):
    """Make the best swap until none lowers the cost."""

    descends: ClassVar[bool] = True
    suits_a_pair_table: ClassVar[bool] = True

    def move(self, instance: Instance, walk: Walk, active: Array) -> Walk:
        r, s = walk.table.steepest(-instance.tolerance.astype(walk.table.delta.dtype))
        return end_descent(instance, walk.swap(instance, r, s, active), stuck=r == s)
