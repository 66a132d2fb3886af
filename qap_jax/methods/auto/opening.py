"""`auto`'s first iterations, as many small steps, so that a fraction of a millisecond already buys a good answer."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from qap_jax.colony.construction import blind_assignment
from qap_jax.kernels.dense.instance import Instance, Solution
from qap_jax.kernels.dense.rounding import rounded
from qap_jax.local_search.mean_field import Cooling, Relaxed, relax, relax_if, step_moves
from qap_jax.methods.auto.memetic import MemeticTabu, Report, Task
from qap_jax.methods.auto.pool import Pool, admitted, empty_pool
from qap_jax.methods.base import State
from qap_jax.methods.colony import Colony, best_of, is_opening
from qap_jax.parameters import real, static, traced
from qap_jax.xla import at

#: The smallest padded size.
LARGEST_TINY = 16
#: Up to this padded size, a relaxation finds less than the searches that would fit in its time.
LARGEST_UNRELAXED = 32
#: The steps of each iteration after the first. They are as long as its last.
LATER_STEPS = 3
MOST_EFFORT = 1000
# An ant's longest step has this many moves for each item and each unit of effort.
_MOVES_PER_ITEM_AND_EFFORT = 6
# After the first iteration, a relaxation gets this share of its work, and this much more noise.
_REPEATED_SHARE, _REPEATED_NOISE = np.float32(0.4), np.float32(1.5)


class Growth(NamedTuple):
    """The first iteration has so many steps, and each has this many times the work of the one before."""

    steps: int
    factor: float


def growth_at(padded: int) -> Growth:
    """A tiny problem's gap falls so fast that coarse steps would waste much of a short limit. A relaxation gains
    nothing from the shorter ones before it, so steps that have one grow fastest.
    """
    if padded <= LARGEST_TINY:
        return Growth(8, 1.47)
    return Growth(6, 1.7) if padded <= LARGEST_UNRELAXED else Growth(8, 2.0)


class Opening(Colony[Pool, Task, Report]):
    """Each ant keeps a pool of good assignments, and searches from children of its members. After each step, the best
    of all joins every pool. Steps grow from about a hundred moves to a few thousand.

    Args:
        ants: Ants in each step.
        effort: That of `auto`, by which the steps are scaled.
        local_search: What each ant does with its pool.
        relaxing: In a large problem, every other ant begins with a relaxation that takes this share of its work.
        other_relaxing: The same for the other ants.
        fewest_steps: A relaxation that would be shorter than this is left out.
        first_beta: With the four that follow, the relaxation's `Cooling`.
    """

    ants: int = static(2, 1)
    effort: float = traced(12.0, 1, MOST_EFFORT)
    local_search: MemeticTabu = MemeticTabu()
    relaxing: float = traced(0.6, 0, 1)
    other_relaxing: float = traced(0.4, 0, 1)
    fewest_steps: float = traced(20.0, 1)
    first_beta: float = traced(0.55, 1e-3, 1e3)
    last_beta: float = traced(4.7, 1e-3, 1e3)
    learning_rate: float = traced(0.72, 1e-6, 1)
    feedback: float = traced(0.95, 0)
    noise: float = traced(6.0, 0)

    def remember(self, instance: Instance, first: Solution, key: Array) -> Pool:
        """The ants' pools, stacked."""
        pool = empty_pool(first.assignment, rounded(instance).tolerance.dtype)
        return jax.tree.map(lambda array: jnp.broadcast_to(array, (self.ants, *array.shape)), pool)

    def propose(self, instance: Instance, state: State[Pool], index: Array, key: Array) -> Task:
        pool = jax.tree.map(lambda pools: at(pools, index), state.memory)
        origin, has_origin = state.best.assignment, is_opening(state, index)
        if instance.prior is not None:
            by_prior = ~has_origin & (instance.prior.min() < 1)
            origin, has_origin = jnp.where(by_prior, blind_assignment(instance, key), origin), has_origin | by_prior
        budget = self._budget(instance, state)
        if instance.padded <= LARGEST_UNRELAXED:
            return Task(pool, origin, has_origin, None, budget)

        share = jnp.where(index % 2 == 0, real(self.relaxing), real(self.other_relaxing))
        # A long relaxation from near the centre ends in much the same place each time.
        is_repeated = state.iteration >= growth_at(instance.padded).steps
        share, noise = (
            share * jnp.where(is_repeated, _REPEATED_SHARE, 1),
            self.noise + jnp.where(is_repeated, _REPEATED_NOISE, 0),
        )
        steps = (share * budget.astype(jnp.float32)).astype(jnp.int32) // step_moves(instance.size)
        steps = jnp.where((steps >= self.fewest_steps) & ~is_opening(state, index), steps, 0)
        return Task(pool, origin, has_origin | (steps > 0), self._relaxed(instance, steps, noise, ~key), budget)

    def learn(self, instance: Instance, state: State[Pool], ants: Report, best: Solution) -> Pool:
        leader = best_of(jax.vmap(lambda pool: pool.best)(ants.pool))
        return jax.vmap(lambda pool: admitted(rounded(instance), pool, leader, self.local_search.capacity))(ants.pool)

    def expected_moves(self, size: int) -> float:
        """Those of the longest step."""
        return self.ants * _MOVES_PER_ITEM_AND_EFFORT * self.effort * size

    def _budget(self, instance: Instance, state: State[Pool]) -> Array:
        growth = growth_at(instance.padded)
        longest = _MOVES_PER_ITEM_AND_EFFORT * real(self.effort) * instance.size.astype(jnp.float32)
        steps_to_grow = jnp.maximum(growth.steps - 1 - state.iteration, 0).astype(jnp.float32)
        return (longest / growth.factor**steps_to_grow).astype(jnp.int32)

    def _relaxed(self, instance: Instance, steps: Array, noise: Array, key: Array) -> Relaxed:
        def begun() -> Relaxed:
            cooling = Cooling(self.first_beta, self.last_beta, self.learning_rate, self.feedback, noise)
            return relax(instance, key, 0.0, steps, cooling)

        return relax_if(steps > 0, begun)
