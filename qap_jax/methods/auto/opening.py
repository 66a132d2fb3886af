"""`auto`'s first iterations, as many small steps, so that a fraction of a millisecond already buys a good answer."""

from typing import ClassVar, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from qap_jax.colony.construction import assignment_without_trails
from qap_jax.kernels.dense.instance import Instance, Solution
from qap_jax.kernels.dense.rounding import rounded
from qap_jax.local_search.mean_field import MeanFieldSettings, MeanFieldState, begin_relaxation_if, relax, step_moves
from qap_jax.methods.auto.memetic import MemeticReport, MemeticTabu, MemeticTask
from qap_jax.methods.auto.pool import Pool, admitted, empty_pool
from qap_jax.methods.base import State
from qap_jax.methods.colony import Colony, best_of, is_first_ant
from qap_jax.parameters import real, static, traced
from qap_jax.xla import at

#: Problems of up to this size all share the smallest padded size.
LARGEST_TINY = 16
#: Up to this padded size, a relaxation finds less than the searches that would fit in its time.
LARGEST_UNRELAXED = 32
#: Each iteration after the first has so many steps, which are all as long as the first iteration's last.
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
    """Return how the first iteration's steps grow at this padded size.

    A tiny problem's gap falls so fast that coarse steps would waste much of a short limit. A relaxation gains nothing
    from the shorter ones before it, so steps that have one grow fastest.
    """
    if padded <= LARGEST_TINY:
        return Growth(8, 1.47)
    return Growth(6, 1.7) if padded <= LARGEST_UNRELAXED else Growth(8, 2.0)


class Opening(Colony[Pool, MemeticTask, MemeticReport]):
    """A small memetic search, whose steps grow from about a hundred moves to a few thousand.

    Each ant keeps a pool of good assignments, and searches from children of its members. After each step, the best of
    all joins every pool. `state.iteration` counts steps here, of which the driver counts several as one iteration.

    Args:
        ants: Ants in each step.
        effort: The `effort` of `auto`, by which the steps are scaled.
        local_search: What each ant does with its pool.
        relaxing: In a large problem, each even ant begins with a relaxation that takes this share of its work.
        other_relaxing: The same share for the odd ants.
        fewest_steps: A relaxation that would have fewer gradient steps than this is left out.
        first_beta: The relaxation's first inverse temperature.
        last_beta: Its last inverse temperature.
        learning_rate: The size of its steps.
        feedback: How strongly it damps swings between two states.
        noise: How far from the centre it begins.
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

    always_rounds: ClassVar[bool] = True

    def remember(self, instance: Instance, first: Solution, key: Array) -> Pool:
        # The memory is the ants' pools, stacked.
        pool = empty_pool(first.assignment, rounded(instance).tolerance.dtype)
        return jax.tree.map(lambda array: jnp.broadcast_to(array, (self.ants, *array.shape)), pool)

    def propose(self, instance: Instance, state: State[Pool], index: Array, key: Array) -> MemeticTask:
        pool = jax.tree.map(lambda pools: at(pools, index), state.memory)
        origin, has_origin = state.best.assignment, is_first_ant(state, index)
        if instance.prior is not None:
            by_prior = ~has_origin & (instance.prior.min() < 1)
            origin, has_origin = (
                jnp.where(by_prior, assignment_without_trails(instance, key), origin),
                has_origin | by_prior,
            )
        budget = self._budget(instance, state)
        if instance.padded <= LARGEST_UNRELAXED:
            return MemeticTask(pool, origin, has_origin, None, budget)

        share = jnp.where(index % 2 == 0, real(self.relaxing), real(self.other_relaxing))
        # A long relaxation from near the centre ends in much the same place each time, so later ones are varied more.
        is_repeated = state.iteration >= growth_at(instance.padded).steps
        share *= jnp.where(is_repeated, _REPEATED_SHARE, 1)
        noise = self.noise + jnp.where(is_repeated, _REPEATED_NOISE, 0)
        gradient_steps = (share * budget.astype(jnp.float32)).astype(jnp.int32) // step_moves(instance.size)
        is_relaxed = (gradient_steps >= self.fewest_steps) & ~is_first_ant(state, index)
        gradient_steps = jnp.where(is_relaxed, gradient_steps, 0)
        has_origin |= gradient_steps > 0
        return MemeticTask(pool, origin, has_origin, self._relaxed(instance, gradient_steps, noise, ~key), budget)

    def learn(self, instance: Instance, state: State[Pool], ants: MemeticReport, best: Solution) -> Pool:
        best_of_all = best_of(jax.vmap(lambda pool: pool.best)(ants.pool))
        return jax.vmap(lambda pool: admitted(rounded(instance), pool, best_of_all, self.local_search.capacity))(
            ants.pool
        )

    def expected_moves(self, size: int) -> float:
        # This is the longest step.
        return self.ants * _MOVES_PER_ITEM_AND_EFFORT * self.effort * size

    def _budget(self, instance: Instance, state: State[Pool]) -> Array:
        """Return an ant's work in this step, in moves."""
        growth = growth_at(instance.padded)
        longest = _MOVES_PER_ITEM_AND_EFFORT * real(self.effort) * instance.size.astype(jnp.float32)
        steps_to_grow = jnp.maximum(growth.steps - 1 - state.iteration, 0).astype(jnp.float32)
        return (longest / growth.factor**steps_to_grow).astype(jnp.int32)

    def _relaxed(self, instance: Instance, steps: Array, noise: Array, key: Array) -> MeanFieldState:
        def begun() -> MeanFieldState:
            cooling = MeanFieldSettings(self.first_beta, self.last_beta, self.learning_rate, self.feedback, noise)
            return relax(instance, key, 0.0, steps, cooling)

        return begin_relaxation_if(steps > 0, begun)
