"""Robust Tabu Search as a colony's ants make it: on a rounded copy of the instance, if that is faster."""

import dataclasses

from jax import Array
from jax.typing import ArrayLike

from qap_jax.kernels.dense.instance import Instance, Solution, evaluate
from qap_jax.kernels.dense.rounding import in_int32
from qap_jax.local_search.base import Walk
from qap_jax.local_search.robust_tabu import RobustTabu
from qap_jax.xla import INT_MAX


class RoundedTabu(RobustTabu):
    """The costs in its walk are in the rounded copy's units, and its report has the true cost."""

    @classmethod
    def like(cls, search: RobustTabu) -> "RoundedTabu":
        """The rounded search that has the same parameters as this one."""
        return cls(**{field.name: getattr(search, field.name) for field in dataclasses.fields(search)})

    def start(self, instance: Instance, assignment: Array, key: Array) -> Walk:
        return super().start(in_int32(instance, key), assignment, key)

    def resume(self, instance: Instance, walk: Walk, moves: ArrayLike = INT_MAX) -> Walk:
        return super().resume(in_int32(instance, walk.key), walk, moves)

    def report(self, instance: Instance, walk: Walk) -> Solution:
        return super().report(instance, walk) if instance.scales is None else evaluate(instance, walk.best.assignment)
