"""Ant System for the QAP (Maniezzo, Colorni and Dorigo, 1994), as the paper's section 2.2 describes it."""

import jax
import jax.numpy as jnp
from jax import Array

from qap_jax.colony.construction import construct
from qap_jax.colony.trails import cost_ratio, permutation_matrix
from qap_jax.kernels.dense.instance import Instance, Solution
from qap_jax.local_search.base import LocalSearch
from qap_jax.local_search.best_improvement import BestImprovement
from qap_jax.methods.base import State
from qap_jax.methods.colony import Colony
from qap_jax.parameters import DefaultWidth, Schedule, real, static, traced
from qap_jax.xla import iota, ordered, pack, rank

# Trails, weights and distance potentials must stay positive, because their logarithms are taken.
_TINY, _LEAST_REMOTENESS = 1e-20, 1e-3


class AntSystem(Colony[Array, Array, Solution]):
    """Items choose in order of falling flow potential, and favour locations of low distance potential.

    Item i takes free location l in proportion to τ[i, l]^`alpha` / d[l]^`beta`, where d[l] is the sum of l's distances.
    Every ant lays trail, in inverse proportion to its cost, and trails have no limits.

    Args:
        ants: Ants in each iteration. Left alone, it is 10 on a CPU and enough to fill a GPU.
        alpha: The weight of the trails.
        beta: The weight of the distance potentials.
        rho: The share of trail that stays in each iteration, or an optax schedule of it.
        local_search: What improves each ant's assignment.
    """

    ants: int = static(DefaultWidth(10), 1)
    alpha: float = traced(1.0, 0, 50)
    beta: float = traced(1.0, 0, 50)
    rho: float | Schedule = traced(0.9, 0, 1, below_high=True, schedule=True)
    local_search: LocalSearch = BestImprovement()

    def remember(self, instance: Instance, first: Solution, key: Array) -> Array:
        return jnp.ones((instance.padded, instance.padded), jnp.float32)

    def propose(self, instance: Instance, state: State[Array], index: Array, key: Array) -> Array:
        flow_potential = instance.flow.astype(jnp.float32).sum(axis=(0, 2))
        distance_potential = instance.distance.astype(jnp.float32).sum(axis=(0, 2))
        # When maximising, flows are negative on the device, and busy items want remote locations.
        sign = jnp.where(flow_potential.sum() < 0, jnp.float32(-1), 1)
        order = pack(rank(ordered(-sign * flow_potential)), iota(instance.padded))

        # The weights are worked out as logarithms, because their powers could overflow.
        remoteness = distance_potential - jnp.minimum(distance_potential.min(), 0)
        remoteness /= jnp.abs(distance_potential).max() + _TINY
        log_remoteness = jnp.log(jnp.maximum(remoteness, _LEAST_REMOTENESS))
        log_weights = real(self.alpha) * jnp.log(state.memory) - real(self.beta) * sign * log_remoteness[None, :]
        weights = jnp.exp(log_weights - log_weights.max(axis=1, keepdims=True)) + _TINY
        return construct(instance, weights, 0.0, key, order)

    def learn(self, instance: Instance, state: State[Array], ants: Solution, best: Solution) -> Array:
        deposits = jax.vmap(lambda ant: cost_ratio(best.cost, ant.cost) * permutation_matrix(ant.assignment))(ants)
        return jnp.maximum(real(self.rho, state.iteration) * state.memory + deposits.sum(axis=0), _TINY)
