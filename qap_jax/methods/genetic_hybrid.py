"""Fleurent and Ferland's genetic hybrid (DIMACS Series 16, 1994)."""

import jax.numpy as jnp
from jax import Array

from qap_jax.colony.construction import assignment_without_trails
from qap_jax.kernels import draws
from qap_jax.kernels.dense.instance import Instance, Solution
from qap_jax.local_search.base import LocalSearch
from qap_jax.local_search.robust_tabu import RobustTabu
from qap_jax.methods.auto.elite import Elite, admit_all, empty_elite, recombine
from qap_jax.methods.base import State
from qap_jax.methods.colony import Colony
from qap_jax.parameters import DefaultWidth, real, static, traced
from qap_jax.xla import at, iota

_PARENTS_SALT, _SIDES_SALT, _REPAIR_SALT, _RANDOM_SALT = range(4)


class GeneticHybrid(Colony[Elite, Array, Solution]):
    """A population of local searches' results, whose children are searched in turn and replace the worst.

    A child keeps what its parents share. Each other item goes where one parent or the other has it, or else at random.

    Args:
        ants: Children in each generation. Left alone, it is 2 on a CPU and enough to fill a GPU.
        population: The population holds this many assignments, or 2n if that is fewer. The first are random.
        pressure: A parent's rank is u^`pressure` of the way from best to worst, for u uniform in [0, 1].
        local_search: What improves each child.
    """

    ants: int = static(DefaultWidth(2), 1)
    population: int = static(100, 2, 4096)
    pressure: float = traced(2.0, 1, 100)
    local_search: LocalSearch = RobustTabu()

    def remember(self, instance: Instance, first: Solution, key: Array) -> Elite:
        return empty_elite(first, self.population)

    def propose(self, instance: Instance, state: State[Elite], index: Array, key: Array) -> Array:
        population = state.memory
        ranks, members = population.ranks, population.filled.sum(dtype=jnp.int32)
        # The father is drawn from one member fewer, and skips the mother's rank.
        shares = draws.uniform(draws.fold(key, _PARENTS_SALT), iota(2)) ** real(self.pressure)
        mother_rank, father_rank = (shares * (members - iota(2)).astype(jnp.float32)).astype(jnp.int32)
        father_rank += (father_rank >= mother_rank).astype(jnp.int32)
        mother = at(population.assignments, (population.filled & (ranks == mother_rank)).argmax())
        father = at(population.assignments, (population.filled & (ranks == father_rank)).argmax())

        keep = (mother == father) | (draws.uniform(draws.fold(key, _SIDES_SALT), iota(instance.padded)) < 0.5)
        child = recombine(instance, mother, keep, father, jnp.bool_(True), draws.fold(key, _REPAIR_SALT))
        born_before = jnp.minimum(state.iteration, self.population).astype(jnp.int32) * self.ants + index
        is_random = (born_before < self._capacity(instance)) | (members < 2)
        return jnp.where(is_random, assignment_without_trails(instance, draws.fold(key, _RANDOM_SALT)), child)

    def learn(self, instance: Instance, state: State[Elite], ants: Solution, best: Solution) -> Elite:
        return admit_all(instance, state.memory, ants, self._capacity(instance), jnp.int32(1))[0]

    def _capacity(self, instance: Instance) -> Array:
        """Return the size of a full population."""
        return jnp.clip(2 * instance.size, 2, self.population)
