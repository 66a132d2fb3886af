"""The search that one ant of sparse annealing makes: an iteration's moves inside one region."""

from typing import ClassVar, NamedTuple

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike
from jaxtyping import Bool, Float, Int, UInt32

from qap_jax.kernels import draws
from qap_jax.kernels.sparse.instance import SparseInstance
from qap_jax.kernels.sparse.proposals import KINDS
from qap_jax.local_search.pausable import Search
from qap_jax.local_search.sparse.regrouping import regroup
from qap_jax.local_search.sparse.sweeps import (
    SweepResult,
    SweepSettings,
    sweep_region,
    sweep_work,
    sweeps_per_iteration,
)

#: A unit of a sweep's work takes as long as a move on a swap table takes over this many cells.
CELLS_IN_A_UNIT = 250
_REGROUPING_SALT = 0


class Region(NamedTuple):
    """What an ant is given: the whole assignment, and the locations whose items it may move."""

    assignment: Int[Array, " n"]
    locations: Bool[Array, " n"]
    settings: SweepSettings
    #: About what share of all locations the region has.
    share: Float[Array, ""]


class RegionState(NamedTuple):
    region: Region
    result: SweepResult
    key: UInt32[Array, " 2"]
    done: Bool[Array, ""]


class RegionSearch(Search[SparseInstance, Region, RegionState, SweepResult]):
    """Regroup the items if the locations are a machine's, and then sweep. That is short, so it never pauses."""

    answers_alone: ClassVar[bool] = False

    def start(self, instance: SparseInstance, region: Region, key: Array) -> RegionState:
        untouched = SweepResult(region.assignment, jnp.zeros(len(KINDS), jnp.float32))
        return RegionState(region, untouched, key, jnp.bool_(False))

    def resume(self, instance: SparseInstance, ant: RegionState, moves: ArrayLike) -> RegionState:
        assignment, locations, settings, _ = ant.region
        sweeps = sweeps_per_iteration(instance)
        if instance.guide.group_sizes is not None:
            key = draws.fold(ant.key, _REGROUPING_SALT)
            assignment, sweeps = regroup(instance, assignment, locations, settings.temperature, sweeps, key)
        result = sweep_region(instance, assignment, locations, settings, sweeps, ant.key)
        return ant._replace(result=result, done=jnp.bool_(True))

    def report(self, instance: SparseInstance, ant: RegionState) -> SweepResult:
        return ant.result

    def work_done(self, instance: SparseInstance, ant: RegionState) -> Array:
        units = sweeps_per_iteration(instance).astype(jnp.float32) * sweep_work(instance).astype(jnp.float32)
        cells_in_a_move = jnp.square(instance.unpadded.astype(jnp.float32))
        return jnp.where(ant.done, ant.region.share * units * CELLS_IN_A_UNIT / cells_in_a_move, 0)
