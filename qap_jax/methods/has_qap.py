"""HAS-QAP (Gambardella, Taillard and Dorigo, report IDSIA-4-97), in which trails change assignments and build none."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array
from jaxtyping import Bool, Float, Int

from qap_jax.colony.construction import assignment_without_trails, with_prior
from qap_jax.colony.trails import permutation_matrix
from qap_jax.kernels import draws
from qap_jax.kernels.dense.instance import Instance, Solution, is_better
from qap_jax.local_search.base import LocalSearch, per_item
from qap_jax.local_search.first_improvement import FirstImprovement
from qap_jax.methods.base import State
from qap_jax.methods.colony import Colony
from qap_jax.parameters import DefaultWidth, Schedule, real, static, traced
from qap_jax.xla import MOST_ITEMS, at, first_where, iota, ordered, put_two, repeat, take

# Trails are in units of 1 / f(best), in which they start at 1 / Q.
_FIRST_TRAIL, _LEAST_TRAIL = 0.01, 1e-20
_RESTART_SALT, _FIRST_SWAP_SALT = range(2)
# A swap's draws share one key. Choosing its first item uses a counter for each item, so the others lie outside those.
_GREED_COUNTER, _FIRST_WAIT_COUNTER = -1, MOST_ITEMS


class HybridMemory(NamedTuple):
    trails: Float[Array, "n n"]
    #: Each ant's own assignment.
    held: Solution
    #: Whether the ants are to start afresh, and whether each keeps the better of its old and new assignments.
    fresh: Bool[Array, ""]
    intensify: Bool[Array, ""]
    #: The iterations since the last new best or restart.
    idle: Int[Array, ""]


class HASQAP(Colony[HybridMemory, Array, Solution]):
    """Each ant keeps an assignment, changes it by swaps that the trails favour, and improves it by a local search.

    After a new best, ants keep the better of their old and new assignments for as long as any of them improves.

    Args:
        ants: Ants in each iteration. Left alone, it is 10 on a CPU and enough to fill a GPU.
        swaps: Each ant makes `swaps` · n trail-guided swaps.
        p0: The chance that a swap takes the partner with the strongest trails, or an optax schedule of it.
        rho: The share of trail that stays in each iteration, or a schedule. The run's best lays the rest.
        restart_after: After `restart_after` · n iterations without a new best, the trails and all ants start afresh,
            but for one that takes the best.
        local_search: What improves each ant's assignment.
    """

    ants: int = static(DefaultWidth(10), 1)
    swaps: float = traced(1 / 3, 0, 100)
    p0: float | Schedule = traced(0.9, 0, 1, schedule=True)
    rho: float | Schedule = traced(0.9, 0, 1, below_high=True, schedule=True)
    restart_after: float = traced(0.5, 0)
    local_search: LocalSearch = FirstImprovement()

    def remember(self, instance: Instance, first: Solution, key: Array) -> HybridMemory:
        held = Solution(
            jnp.broadcast_to(first.assignment, (self.ants, instance.padded)), jnp.full(self.ants, first.cost)
        )
        trails = jnp.full((instance.padded, instance.padded), _FIRST_TRAIL, jnp.float32)
        return HybridMemory(trails, held, jnp.bool_(True), jnp.bool_(True), jnp.int32(0))

    def propose(self, instance: Instance, state: State[HybridMemory], index: Array, key: Array) -> Array:
        trails, items = with_prior(instance, state.memory.trails), iota(instance.padded)
        p0, count = real(self.p0, state.iteration), per_item(instance, self.swaps)

        def swap(carry: tuple[Array, Array], _: Array) -> tuple[Array, Array]:
            made, assignment = carry
            swap_key = draws.fold(key, _FIRST_SWAP_SALT + made)
            r, _ = first_where(instance.movable, draws.priorities(swap_key, instance.padded))
            attraction = take(at(trails, r), assignment) + at(trails, at(assignment, r), axis=1)
            partners = instance.movable & (items != r)
            strongest = attraction == jnp.where(partners, attraction, 0).max()
            partners &= strongest | (draws.uniform(swap_key, _GREED_COUNTER) >= p0)
            # Among exponential waits at these rates, each is the shortest in proportion to its rate.
            waits = draws.exponential(swap_key, _FIRST_WAIT_COUNTER + items) / attraction
            s, has_partner = first_where(partners, ordered(waits))
            s = jnp.where(has_partner, s, r)
            return made + 1, put_two(assignment, r, s, at(assignment, s), at(assignment, r))

        held = at(state.memory.held.assignment, index)
        _, changed = repeat(lambda carry: carry[0] < count, swap, (jnp.int32(0), held))
        is_first, drawn = index == 0, assignment_without_trails(instance, draws.fold(key, _RESTART_SALT))
        restarted = jnp.where(is_first, state.best.assignment, drawn)
        return jnp.where(state.memory.fresh, restarted, changed)

    def learn(self, instance: Instance, state: State[HybridMemory], ants: Solution, best: Solution) -> HybridMemory:
        trails, held, fresh, intensify, idle = state.memory
        gained = fresh | is_better(instance, ants.cost, held.cost)
        moves_on = gained | ~intensify
        held = Solution(
            jnp.where(moves_on[:, None], ants.assignment, held.assignment), jnp.where(moves_on, ants.cost, held.cost)
        )
        is_new_best = best.cost < state.best.cost
        rho = real(self.rho, state.iteration)
        trails = jnp.maximum(rho * trails + (1 - rho) * permutation_matrix(best.assignment), _LEAST_TRAIL)
        idle = jnp.where(is_new_best, 0, idle + 1)
        restart = idle >= jnp.maximum(per_item(instance, self.restart_after), 2)
        intensify = is_new_best | (intensify & gained.any())
        trails = jnp.where(restart, _FIRST_TRAIL, trails)
        return HybridMemory(trails, held, restart, intensify, jnp.where(restart, 0, idle))
