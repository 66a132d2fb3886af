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

_TINY = 1e-20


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
        flow, distance = (terms.astype(jnp.float32).sum(axis=(0, 2)) for terms in (instance.flow, instance.distance))
        # When maximising, flows are negative on the device, and busy items want remote locations.
        sign = jnp.where(flow.sum() < 0, jnp.float32(-1), 1)
        order = pack(rank(ordered(-sign * flow)), iota(instance.padded))
        remoteness = jnp.log(jnp.maximum((distance - jnp.minimum(distance.min(), 0)) / _scale(distance), 1e-3))
        desire = real(self.alpha) * jnp.log(state.memory) - real(self.beta) * sign * remoteness[None, :]
        return construct(instance, jnp.exp(desire - desire.max(axis=1, keepdims=True)) + _TINY, 0.0, key, order)

    def learn(self, instance: Instance, state: State[Array], ants: Solution, best: Solution) -> Array:
        deposits = jax.vmap(lambda ant: cost_ratio(best.cost, ant.cost) * permutation_matrix(ant.assignment))(ants)
        return jnp.maximum(real(self.rho, state.iteration) * state.memory + deposits.sum(axis=0), _TINY)


def _scale(values: Array) -> Array:
    return jnp.abs(values).max() + _TINY
