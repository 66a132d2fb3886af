"""Connolly's simulated annealing (European Journal of Operational Research 46, 1990)."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array
from jaxtyping import Float, Int

from qap_jax.kernels import draws
from qap_jax.kernels.dense.forbidden import permitted_swaps
from qap_jax.kernels.dense.instance import Instance
from qap_jax.kernels.dense.table import SwapTable, deltas_of, differs, up_to_date
from qap_jax.local_search.base import LocalSearch, Walk
from qap_jax.parameters import real, traced
from qap_jax.xla import INT_MAX, iota, least

# With floats, rounding could hide a cycle in the final descent, so it ends after this many sweeps.
_MOST_SWEEPS_OF_DESCENT = 100


class AnnealingMemory(NamedTuple):
    #: The last pair of items that was tried, and the number of finished passes over all pairs.
    row: Int[Array, ""]
    column: Int[Array, ""]
    sweep: Int[Array, ""]
    #: How many trials in a row have been refused.
    refused: Int[Array, ""]
    #: The inverse temperature 1 / T, its rise at each trial, and its value when the best solution was found.
    coldness: Float[Array, ""]
    rise: Float[Array, ""]
    at_best: Float[Array, ""]


class Annealing(LocalSearch):
    """Try the swaps in a fixed cyclic order, and accept an uphill one with probability exp(-δ / T).

    With δ_min and δ_max the least and greatest uphill change at the start, T falls from δ_min + (δ_max - δ_min) / 10 to
    δ_min, by T ← T / (1 + βT). If a whole neighbourhood is refused, the next swap is accepted, cooling stops, and T
    goes back to where the best was found. A descent ends the search.

    Args:
        sweeps: The number of passes over all n (n - 1) / 2 swaps.
    """

    sweeps: int = traced(50, 1, whole=True)

    def remember(self, instance: Instance, table: SwapTable, key: Array) -> AnnealingMemory:
        delta = table.delta.astype(jnp.float32)
        uphill = up_to_date(table) & (delta > instance.tolerance.astype(jnp.float32))
        if instance.allowed is not None:
            uphill &= permitted_swaps(instance, table.assignment)
        delta_max = jnp.where(uphill.any(), jnp.where(uphill, delta, 0).max(), 1)
        delta_min = jnp.where(uphill, delta, delta_max).min()
        first = 1 / (delta_min + (delta_max - delta_min) / 10)
        rise = (1 / delta_min - first) / (real(self.sweeps) * jnp.maximum(_pairs(instance), 1).astype(jnp.float32))
        row, zero = instance.movable.argmax().astype(jnp.int32), jnp.int32(0)
        return AnnealingMemory(row, row, sweep=zero, refused=zero, coldness=first, rise=rise, at_best=first)

    def move(self, instance: Instance, walk: Walk, active: Array) -> Walk:
        # One move makes all the trials of a row up to the first that is accepted, at one temperature.
        row, column, sweep, refused, coldness, rise, at_best = walk.memory
        index, delta = iota(instance.padded), deltas_of(walk.table, row)
        descending = sweep >= self.sweeps
        frozen = ~descending & (refused >= _pairs(instance))
        metropolis = delta.astype(jnp.float32) * coldness < draws.exponential(draws.fold(walk.key, walk.moves), index)
        passes = jnp.where(descending, delta < -instance.tolerance.astype(delta.dtype), metropolis | frozen)
        ahead = instance.movable & (index > column)
        first, s = least(jnp.where(ahead & passes & differs(instance, walk.table.assignment, row), index, INT_MAX))
        accepted, trials = first < INT_MAX, (ahead & (index <= first)).sum(dtype=jnp.int32)
        walk = walk.swap(instance, row, s, active & accepted)

        at_best = jnp.where(walk.idle == 0, coldness, at_best)
        rise = jnp.where(frozen, 0, rise)
        coldness = jnp.where(frozen, at_best, coldness + rise * trials.astype(jnp.float32))

        _, next_row = least(jnp.where(instance.movable, jnp.where(index > row, index, index + len(index)), INT_MAX))
        sweep_ends = ~accepted & (next_row <= row)
        # The final descent counts its refusals afresh.
        refused = jnp.where(accepted | (sweep_ends & (sweep + 1 == self.sweeps)), 0, refused + trials)
        row, column = jnp.where(accepted, row, next_row), jnp.where(accepted, s, next_row)
        memory = AnnealingMemory(row, column, sweep + sweep_ends.astype(jnp.int32), refused, coldness, rise, at_best)
        done = descending & ((refused >= _pairs(instance)) | (sweep > self.sweeps + _MOST_SWEEPS_OF_DESCENT))
        return walk._replace(memory=memory, done=done)

    def expected_moves(self, size: int) -> float:
        return 2 * self.sweeps * size


def _pairs(instance: Instance) -> Array:
    return instance.size * (instance.size - 1) // 2
