"""The relaxation for dense problems that are too large for a swap table. It needs only matrix products."""

import math
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike
from jaxtyping import Bool, Float, Int, UInt32

from qap_jax.colony.trails import permutation_matrix
from qap_jax.kernels.dense.forbidden import real_linear
from qap_jax.kernels.dense.instance import Instance, Solution, evaluate
from qap_jax.local_search import mean_field
from qap_jax.local_search import soft_assignment as soft
from qap_jax.local_search.pausable import Search
from qap_jax.methods.base import State
from qap_jax.methods.colony import Colony
from qap_jax.xla import at, choose

# The gradient is computed in this many slices of rows, so that the clock can stop a step that takes seconds.
_SLICES = 8
# The first iteration's steps. They double until there are as many as items.
_FIRST_STEPS, _MOST_DOUBLINGS = 3, 12
# The first β, last β and learning rate of even and odd iterations: brisk for uniform data, gentler for the rest.
_COOLINGS = np.array([[1.5, 6, 0.7], [0.6, 6, 0.5]], np.float32)
# The first iteration begins from the run's first assignment, at this log-weight.
_PULL = 8.0


class Cooling(NamedTuple):
    relaxed: mean_field.Relaxed
    #: The soft assignment, pinned items included.
    spread: Float[Array, "n n"]
    #: Converted once, since a fresh matrix of this size costs as much as a slice's product.
    distances: Float[Array, "terms n n"]
    gradient: Float[Array, "n n"]
    #: Slices of `gradient` that are up to date.
    slices: Int[Array, ""]
    steps_taken: Int[Array, ""]
    #: The best rounding after any step.
    best: Solution
    key: UInt32[Array, " 2"]
    done: Bool[Array, ""]


class Outset(NamedTuple):
    relaxed: mean_field.Relaxed
    #: What the ant reports until a rounding beats it.
    best: Solution


class SlicedCooling(Search[Instance, Outset, Cooling, Solution]):
    """Take a relaxation's steps a slice at a time. No swap is made: a rounding counts as it is."""

    def start(self, instance: Instance, outset: Outset, key: Array) -> Cooling:
        spread = soft.spread_of(outset.relaxed.weights, soft.open_part(instance).cells)
        return Cooling(
            relaxed=outset.relaxed,
            spread=spread + soft.pinned_cells(instance),
            distances=instance.distance.astype(jnp.float32),
            gradient=jnp.zeros_like(spread),
            slices=jnp.int32(0),
            steps_taken=jnp.int32(0),
            best=outset.best,
            key=key,
            done=jnp.bool_(False),
        )

    def resume(self, instance: Instance, ant: Cooling, moves: ArrayLike) -> Cooling:
        before = self.work_done(instance, ant)
        return lax.while_loop(
            lambda ant: ~ant.done & (self.work_done(instance, ant) - before < moves),
            lambda ant: lax.cond(ant.slices < _SLICES, _next_slice, _step, instance, ant),
            ant,
        )

    def report(self, instance: Instance, ant: Cooling) -> Solution:
        return ant.best

    def work_done(self, instance: Instance, ant: Cooling) -> Array:
        """The rest of a step counts as one more slice."""
        moves_in_a_slice = _step_moves(instance.size) // (_SLICES + 1)
        return (ant.steps_taken * (_SLICES + 1) + ant.slices) * moves_in_a_slice


class LargeRelaxation(Colony[tuple[()], Outset, Solution]):
    """Cool a soft assignment, and round it after every step. Each iteration cools twice as slowly as the last.

    `auto` uses it for dense problems of more than 1500 items. It has one ant, whose products use every core.
    """

    @property
    def width(self) -> int:
        return 1

    @property
    def search(self) -> SlicedCooling:
        return SlicedCooling()

    def propose(self, instance: Instance, state: State, index: Array, key: Array) -> Outset:
        iteration = state.iteration.astype(jnp.int32)
        pull = jnp.where(instance.warm & (iteration == 0), _PULL, 0).astype(jnp.float32)
        steps = jnp.minimum(_FIRST_STEPS << jnp.minimum(iteration, _MOST_DOUBLINGS), jnp.maximum(instance.size, 1))
        bias = pull * permutation_matrix(state.best.assignment)
        cooling = mean_field.Cooling(*at(_COOLINGS, iteration % 2))
        return Outset(mean_field.relax(instance, key, bias, steps, cooling), state.best)

    def expected_moves(self, size: int) -> float:
        """That of the longest iteration, which is the one that the driver must be able to stop."""
        return max(size, _FIRST_STEPS) * _step_moves(size)

    def iterations_in(self, moves: float, size: int) -> float:
        steps = moves / _step_moves(size)
        return max(math.log2(min(steps, size) / _FIRST_STEPS + 1) - 1, 0) + steps / max(size, _FIRST_STEPS)


def _step_moves(size: Any) -> Any:
    """Moves on a swap table that take as long as a step. A large table is slow, since it does not fit the cache."""
    return size // 20 + 25


def _next_slice(instance: Instance, ant: Cooling) -> Cooling:
    height = instance.padded // _SLICES
    first = ant.slices * height
    flows = lax.dynamic_slice_in_dim(instance.flow, first, height, axis=1).astype(jnp.float32)
    linear = lax.dynamic_slice_in_dim(real_linear(instance), first, height).astype(jnp.float32)
    rows = mean_field.cost_gradient(instance.transposed(flows), ant.distances, linear, ant.spread)
    return ant._replace(gradient=lax.dynamic_update_slice_in_dim(ant.gradient, rows, first, 0), slices=ant.slices + 1)


def _step(instance: Instance, ant: Cooling) -> Cooling:
    open_part = soft.open_part(instance)
    gradient = soft.centred(ant.gradient * mean_field.SHRINK, *open_part)
    relaxed = mean_field.stepped(instance, ant.relaxed, ant.spread, gradient)
    weights = soft.balanced(relaxed.weights, open_part.cells)
    spread = soft.spread_of(weights, open_part.cells)
    rounding = evaluate(instance, soft.rounded(instance, spread, ant.key))
    best = choose(rounding.cost < ant.best.cost, rounding, ant.best)
    return ant._replace(
        relaxed=relaxed._replace(weights=weights),
        spread=spread + soft.pinned_cells(instance),
        slices=jnp.int32(0),
        steps_taken=ant.steps_taken + 1,
        best=best,
        done=relaxed.steps_left == 0,
    )
