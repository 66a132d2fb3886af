"""The relaxation for dense problems that are too large for a swap table. It needs only matrix products."""

import math
from typing import ClassVar, NamedTuple, TypeVar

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
from qap_jax.methods.relaxation import START_LOG_WEIGHT
from qap_jax.xla import at, choose

Size = TypeVar("Size", int, Array)

# The gradient is computed in this many slices of rows, so that the clock can stop a step that takes seconds.
_SLICES = 8
# The first iteration has this many steps. Each later one has twice as many, until there are as many as items.
_FIRST_STEPS, _MOST_DOUBLINGS = 3, 12
# The first β, last β and learning rate of even and odd iterations: brisk for uniform data, gentler for the rest.
_COOLINGS = np.array([[1.5, 6, 0.7], [0.6, 6, 0.5]], np.float32)


class SlicedAnt(NamedTuple):
    relaxed: mean_field.MeanFieldState
    #: The soft assignment, pinned items included.
    spread: Float[Array, "n n"]
    #: The distances are converted to floats once, because converting them costs as much as a slice's product.
    distances: Float[Array, "terms n n"]
    gradient: Float[Array, "n n"]
    #: How many slices of `gradient` are up to date.
    slices: Int[Array, ""]
    steps_taken: Int[Array, ""]
    #: The best rounding after any step.
    best: Solution
    key: UInt32[Array, " 2"]
    done: Bool[Array, ""]


class SlicedTask(NamedTuple):
    relaxed: mean_field.MeanFieldState
    #: What the ant reports until a rounding beats it.
    best: Solution


class SlicedRelaxation(Search[Instance, SlicedTask, SlicedAnt, Solution]):
    """Take a relaxation's steps a slice at a time. No swap is made: a rounding counts as it is."""

    def start(self, instance: Instance, task: SlicedTask, key: Array) -> SlicedAnt:
        spread = soft.shares_of(task.relaxed.weights, soft.open_part(instance).cells)
        return SlicedAnt(
            relaxed=task.relaxed,
            spread=spread + soft.pinned_cells(instance),
            distances=instance.distance.astype(jnp.float32),
            gradient=jnp.zeros_like(spread),
            slices=jnp.int32(0),
            steps_taken=jnp.int32(0),
            best=task.best,
            key=key,
            done=jnp.bool_(False),
        )

    def resume(self, instance: Instance, ant: SlicedAnt, moves: ArrayLike) -> SlicedAnt:
        before = self.work_done(instance, ant)
        return lax.while_loop(
            lambda ant: ~ant.done & (self.work_done(instance, ant) - before < moves),
            lambda ant: lax.cond(ant.slices < _SLICES, _next_slice, _step, instance, ant),
            ant,
        )

    def report(self, instance: Instance, ant: SlicedAnt) -> Solution:
        return ant.best

    def work_done(self, instance: Instance, ant: SlicedAnt) -> Array:
        # The rest of a step counts as one more slice.
        moves_in_a_slice = _step_moves(instance.size) // (_SLICES + 1)
        return (ant.steps_taken * (_SLICES + 1) + ant.slices) * moves_in_a_slice


class LargeRelaxation(Colony[tuple[()], SlicedTask, Solution]):
    """Cool a soft assignment, and round it after every step. Each iteration cools twice as slowly as the last.

    `auto` uses it for dense problems of more than 1500 items. It has one ant, whose products use every core.
    """

    makes_swaps: ClassVar[bool] = False
    uses_structure: ClassVar[bool] = True

    @property
    def width(self) -> int:
        return 1

    @property
    def search(self) -> SlicedRelaxation:
        return SlicedRelaxation()

    def propose(self, instance: Instance, state: State, index: Array, key: Array) -> SlicedTask:
        iteration = state.iteration.astype(jnp.int32)
        log_weight = jnp.where(instance.warm & (iteration == 0), START_LOG_WEIGHT, 0).astype(jnp.float32)
        steps = jnp.minimum(_FIRST_STEPS << jnp.minimum(iteration, _MOST_DOUBLINGS), jnp.maximum(instance.size, 1))
        bias = log_weight * permutation_matrix(state.best.assignment)
        cooling = mean_field.MeanFieldSettings(*at(_COOLINGS, iteration % 2))
        return SlicedTask(mean_field.relax(instance, key, bias, steps, cooling), state.best)

    def expected_moves(self, size: int) -> float:
        # This is the longest iteration, which is the one that the driver must be able to stop.
        return max(size, _FIRST_STEPS) * _step_moves(size)

    def iterations_in(self, moves: float, size: int) -> float:
        steps = moves / _step_moves(size)
        doublings = max(math.log2(min(steps, size) / _FIRST_STEPS + 1) - 1, 0)
        return doublings + steps / max(size, _FIRST_STEPS)


def _step_moves(size: Size) -> Size:
    """Return how many moves on a swap table take as long as a step. A table this large does not fit the cache."""
    return size // 20 + 25


def _next_slice(instance: Instance, ant: SlicedAnt) -> SlicedAnt:
    """Compute the gradient's next rows."""
    height = instance.padded // _SLICES
    first = ant.slices * height
    flows = lax.dynamic_slice_in_dim(instance.flow, first, height, axis=1).astype(jnp.float32)
    linear = lax.dynamic_slice_in_dim(real_linear(instance), first, height).astype(jnp.float32)
    rows = mean_field.cost_gradient(instance.transposed(flows), ant.distances, linear, ant.spread)
    return ant._replace(gradient=lax.dynamic_update_slice_in_dim(ant.gradient, rows, first, 0), slices=ant.slices + 1)


def _step(instance: Instance, ant: SlicedAnt) -> SlicedAnt:
    """Take a step with the finished gradient, and round the result."""
    open_part = soft.open_part(instance)
    gradient = soft.centred(ant.gradient * mean_field.GRADIENT_SCALE, *open_part)
    relaxed = mean_field.stepped(instance, ant.relaxed, ant.spread, gradient)
    weights = soft.balanced(relaxed.weights, open_part.cells)
    spread = soft.shares_of(weights, open_part.cells)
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
