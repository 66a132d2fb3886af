"""MAX-MIN Ant System (Stützle, report AIDA-97-04, sections 2.3 to 2.6 and 4.1)."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array
from jaxtyping import Float, Int, Num

from qap_jax.colony.construction import construct
from qap_jax.colony.trails import cost_ratio, update_trails
from qap_jax.kernels.dense.instance import Instance, Solution, is_better
from qap_jax.local_search.base import LocalSearch
from qap_jax.local_search.robust_tabu import RobustTabu
from qap_jax.methods.base import State
from qap_jax.methods.colony import Colony, best_of
from qap_jax.parameters import DefaultWidth, Schedule, real, static, traced
from qap_jax.xla import choose

# With the default `p0`, about this many items draw their locations, and the rest take their strongest trails.
_RANDOM_CHOICES = 15
# The count of iterations stops here, so that it fits int32.
_OLDEST = 2**30


class Trails(NamedTuple):
    #: The trails, in units of τ_max.
    trails: Float[Array, "n n"]
    #: The best cost since the last reset, the iterations since it was found, and the iterations since the reset.
    record: Num[Array, ""]
    idle: Int[Array, ""]
    age: Int[Array, ""]


class MMAS(Colony[Trails, Array, Solution]):
    """Ants build assignments from the trails, a local search improves each, and one ant updates the trails.

    Args:
        ants: Ants in each iteration. Left alone, it is 5 on a CPU and enough to fill a GPU.
        rho: The share of trail that stays in each iteration, or an optax schedule of it.
        p0: The chance that an item takes its strongest trail, or a schedule. None means max(n - 15, 0) / n.
        trail_ratio: τ_max / τ_min.
        reset_after: Trails go back to τ_max after this many iterations without a better cost since the last reset.
        settle: After a reset, the iteration's best updates the trails for this many iterations.
        iteration_best_every: At other times the run's best does, but for every so many iterations; 0 means never.
            None means 0 with a descent, and 2 with any other local search.
        local_search: What improves each ant's assignment.
    """

    ants: int = static(DefaultWidth(5), 1)
    rho: float | Schedule = traced(0.8, 0, 1, below_high=True, schedule=True)
    p0: float | Schedule | None = traced(None, 0, 1, schedule=True, optional=True)
    trail_ratio: float = traced(5.0, 1, 1e30)
    reset_after: int = traced(6, 1, 1e9, whole=True)
    settle: int = traced(5, 0, 1e9, whole=True)
    iteration_best_every: int | None = traced(None, 0, 1e9, whole=True, optional=True)
    local_search: LocalSearch = RobustTabu()

    def remember(self, instance: Instance, first: Solution, key: Array) -> Trails:
        trails = jnp.ones((instance.padded, instance.padded), jnp.float32)
        # The start is not a reset: the run's best updates the trails from the first iteration.
        return Trails(trails, first.cost, jnp.int32(0), jnp.asarray(self.settle, jnp.int32) + 1)

    def propose(self, instance: Instance, state: State[Trails], index: Array, key: Array) -> Array:
        size = jnp.maximum(instance.size, _RANDOM_CHOICES).astype(jnp.float32)
        p0 = (size - _RANDOM_CHOICES) / size if self.p0 is None else real(self.p0, state.iteration)
        return construct(instance, state.memory.trails, p0, key)

    def learn(self, instance: Instance, state: State[Trails], ants: Solution, best: Solution) -> Trails:
        trails, record, idle, age = state.memory
        iteration_best = best_of(ants)
        every = (0 if self.search.descends else 2) if self.iteration_best_every is None else self.iteration_best_every
        period = jnp.maximum(every, 1).astype(state.iteration.dtype)
        is_its_turn = (every > 0) & ((state.iteration + 1) % period == 0)
        depositor = choose((age < self.settle) | is_its_turn, iteration_best, best)

        # A better cost raises τ_max, the unit. In the first iteration it sets the first τ_max instead.
        trails *= jnp.where(state.iteration == 0, 1, cost_ratio(best.cost, state.best.cost))
        rho = real(self.rho, state.iteration)
        quality = cost_ratio(best.cost, depositor.cost)
        trails = update_trails(trails, depositor.assignment, rho, self.trail_ratio, quality)

        improved = (age == 0) | is_better(instance, iteration_best.cost, record)
        record = jnp.where(improved, iteration_best.cost, record)
        idle = jnp.where(improved, 0, idle + 1)
        reset = idle >= self.reset_after
        age = jnp.minimum(age, _OLDEST) + 1
        return Trails(jnp.where(reset, 1, trails), record, jnp.where(reset, 0, idle), jnp.where(reset, 0, age))
