"""Gradient steps on a doubly stochastic matrix, rounded and polished, from many starts."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike
from jaxtyping import Bool, Int, UInt32

from qap_jax.colony.trails import permutation_matrix
from qap_jax.kernels import draws
from qap_jax.kernels.dense.instance import Instance, Solution
from qap_jax.local_search.base import LocalSearch, Walk, placeholder_walk
from qap_jax.local_search.best_improvement import BestImprovement
from qap_jax.local_search.mean_field import MeanFieldSettings, MeanFieldState, descend, hardened, relax, step_moves
from qap_jax.local_search.pausable import Search
from qap_jax.methods.base import State
from qap_jax.methods.colony import Colony
from qap_jax.parameters import DefaultWidth, real, static, traced
from qap_jax.xla import when

#: A relaxation from near the user's start gives that start's locations this log-weight.
START_LOG_WEIGHT = 8.0
# The ants take this many degrees of gentleness in turn. The gentlest divides `first_beta` by the second number, and
# `last_beta` and `learning_rate` by the third.
_DEGREES, _GENTLEST_FIRST_BETA, _GENTLEST_OTHERS = 4, 30, 4
_ROUNDING_SALT = 2**30


class RelaxationAnt(NamedTuple):
    relaxed: MeanFieldState
    #: The steps that the relaxation began with.
    steps: Int[Array, ""]
    #: The polish, which begins from the rounding of `relaxed` when its steps are over.
    walk: Walk
    key: UInt32[Array, " 2"]
    done: Bool[Array, ""]


class RelaxAndPolish(Search[Instance, MeanFieldState, RelaxationAnt, Solution]):
    """Take a relaxation's steps, round it, and search from there."""

    polish: LocalSearch

    @property
    def descends(self) -> bool:  # type: ignore[override]
        return self.polish.descends

    @property
    def steps(self) -> float | None:
        """The polish's `steps`, by which `Colony` checks that an ant's search will end."""
        return getattr(self.polish, "steps", 0)

    def start(self, instance: Instance, relaxed: MeanFieldState, key: Array) -> RelaxationAnt:
        return RelaxationAnt(
            relaxed, relaxed.steps_left, placeholder_walk(self.polish, instance, key), key, jnp.bool_(False)
        )

    def resume(self, instance: Instance, ant: RelaxationAnt, moves: ArrayLike) -> RelaxationAnt:
        relaxed = descend(instance, ant.relaxed, moves)

        def from_the_rounding(_: Walk) -> Walk:
            rounding = hardened(instance, relaxed, draws.fold(ant.key, _ROUNDING_SALT))
            return self.polish.start(instance, rounding, ant.key)

        # Rounding at each pause gives a run that is stopped there an answer.
        walk = when(ant.walk.moves == 0, from_the_rounding, ant.walk)
        walk = self.polish.resume(instance, walk, jnp.where(relaxed.steps_left == 0, moves, 0))
        return ant._replace(relaxed=relaxed, walk=walk, done=walk.done)

    def report(self, instance: Instance, ant: RelaxationAnt) -> Solution:
        return self.polish.report(instance, ant.walk)

    def work_done(self, instance: Instance, ant: RelaxationAnt) -> Array:
        steps_taken = ant.steps - ant.relaxed.steps_left
        return steps_taken * step_moves(instance.size) + self.polish.work_done(instance, ant.walk)

    def expected_moves(self, size: int) -> float:
        return self.polish.expected_moves(size)


class Relaxation(Colony[tuple[()], MeanFieldState, Solution]):
    """Cool a soft assignment until it is hard, round it, and polish it with a local search.

    It sees the whole problem at once, so it recovers planted solutions and matches graphs where swaps alone cannot.
    Of every four starts, one uses the parameters as given and the others are ever gentler, down to a thirtieth of
    `first_beta` and a quarter of `last_beta` and `learning_rate`. Uniform data does best with the first, and graphs
    with hubs with the last.
    Given a start, the first iteration polishes it as it is, and also relaxes from near it.

    Args:
        ants: Starts in each iteration. Left alone, it is 4 on a CPU and enough to fill a GPU.
        gradient_steps: Steps from each start.
        learning_rate: The step's size. At 1, each step forgets the weights before it.
        first_beta: The first inverse temperature.
        last_beta: The last inverse temperature.
        local_search: The polish.
    """

    ants: int = static(DefaultWidth(4), 1)
    gradient_steps: int = traced(150, 1, whole=True)
    learning_rate: float = traced(0.4, 1e-6, 1)
    first_beta: float = traced(1.0, 1e-3, 1e3)
    last_beta: float = traced(6.0, 1e-3, 1e3)
    local_search: LocalSearch = BestImprovement()

    @property
    def search(self) -> RelaxAndPolish:
        return RelaxAndPolish(polish=self.local_search)

    def propose(self, instance: Instance, state: State, index: Array, key: Array) -> MeanFieldState:
        # Given a start, the first ant only polishes it, and the second relaxes from near it.
        has_start = instance.warm & (state.iteration == 0)
        log_weight = jnp.where(has_start & (index < 2), START_LOG_WEIGHT, 0).astype(jnp.float32)
        degree = (index + state.iteration.astype(jnp.int32) * self.ants) % _DEGREES
        gentleness = degree.astype(jnp.float32) / (_DEGREES - 1)
        cooling = MeanFieldSettings(
            first_beta=real(self.first_beta) * _GENTLEST_FIRST_BETA**-gentleness,
            last_beta=real(self.last_beta) * _GENTLEST_OTHERS**-gentleness,
            learning_rate=real(self.learning_rate) * _GENTLEST_OTHERS**-gentleness,
        )
        steps = jnp.where(has_start & (index == 0), 0, self.gradient_steps)
        return relax(instance, key, log_weight * permutation_matrix(state.best.assignment), steps, cooling)

    def expected_moves(self, size: int) -> float:
        return super().expected_moves(size) + self.ants * self.gradient_steps * step_moves(size)
