"""Battiti and Tecchiolli's Reactive Tabu Search (ORSA Journal on Computing 6, 1994)."""

from typing import ClassVar, NamedTuple

import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Float, Int

from qap_jax.kernels import draws
from qap_jax.kernels.dense.instance import Instance
from qap_jax.kernels.dense.table import random_swap
from qap_jax.local_search.base import LocalSearch, Table, Walk, per_item
from qap_jax.local_search.tabu_list import (
    LONGEST_LOOK_BACK,
    TabuList,
    best_allowed,
    empty_list,
    record,
    refreshed,
    rewind,
)
from qap_jax.parameters import real, traced
from qap_jax.xla import at, choose, pack, put_cells, take

_SLOTS = 8192
_CLOCK = 2**23 - 1  # A slot packs the move of the last visit, modulo this, above 8 bits that count the visits.


class Reaction(NamedTuple):
    tabu: TabuList
    #: A hash table of assignments seen: a row of signatures, and a row of (last visit, visits).
    seen: Int[Array, "2 slots"]
    tenure: Float[Array, ""]
    mean_cycle: Float[Array, ""]
    #: Moves since the tenure changed.
    steady: Int[Array, ""]
    #: How many assignments have come back too often, random moves still to make, and escapes so far.
    chaos: Int[Array, ""]
    escaping: Int[Array, ""]
    escapes: Int[Array, ""]


class ReactiveTabu(LocalSearch):
    """Tabu search that lengthens its tenure when assignments repeat, and escapes by random moves if they keep doing so.

    Args:
        steps: The search makes `steps` · n moves. None sets no end.
        increase: The tenure's factor after a short cycle.
        decrease: Its factor when it has not changed for a mean cycle's length, or when every swap is tabu.
        cycle_max: A cycle is short if it has fewer moves than this.
        repeats: An assignment that comes back more often than this counts as chaotic.
        chaos: More chaotic assignments than this set off an escape.
    """

    steps: float | None = traced(4.0, 0, optional=True)
    increase: float = traced(1.1, 1, 10)
    decrease: float = traced(0.9, 0, 1)
    cycle_max: int = traced(50, 1, whole=True)
    repeats: int = traced(3, 0, 250, whole=True)
    chaos: int = traced(3, 0, 1e9, whole=True)

    suits_a_pair_table: ClassVar[bool] = True

    @property
    def has_a_fixed_length(self) -> bool:
        return True

    def remember(self, instance: Instance, table: Table, key: Array) -> Reaction:
        tabu, seen, zero = empty_list(instance, table), jnp.zeros((2, _SLOTS), jnp.int32), jnp.int32(0)
        return Reaction(tabu, seen, jnp.float32(1), jnp.float32(0), zero, zero, zero, zero)

    def move(self, instance: Instance, walk: Walk, active: Array) -> Walk:
        state = self._react(instance, walk, active)
        tabu, escaping = state.tabu, state.escaping > 0
        best = best_allowed(instance, walk, tabu, tabu.now - 1 - state.tenure.astype(jnp.int32))
        r, s = choose(escaping, random_swap(instance, walk.table.assignment, draws.fold(walk.key, walk.moves)), best)
        tenure = jnp.where(r == s, jnp.maximum(state.tenure * real(self.decrease), 1), state.tenure)

        walk = walk.swap(instance, r, s, active)
        tabu = record(instance, tabu, walk.table, r, s, (tabu.now, tabu.now), active)
        state = state._replace(tabu=tabu, tenure=tenure, escaping=jnp.maximum(state.escaping - 1, 0))
        done = walk.done if self.steps is None else walk.moves >= per_item(instance, self.steps)
        return walk._replace(memory=state, done=done)

    def rewound(self, memory: Reaction) -> Reaction:
        return memory._replace(tabu=rewind(memory.tabu))

    def refreshed(self, instance: Instance, table: Table, memory: Reaction) -> Reaction:
        return memory._replace(tabu=refreshed(instance, table, memory.tabu))

    def expected_moves(self, size: int) -> float:
        return (self.steps or 0) * size

    def _react(self, instance: Instance, walk: Walk, active: Array) -> Reaction:
        state: Reaction = walk.memory
        cells = pack(instance.item_class, take(instance.location_class, walk.table.assignment))
        digest = draws.bits(walk.key, cells).sum(dtype=jnp.uint32)
        slot = (digest % _SLOTS).astype(jnp.int32)
        # Adding the number of escapes to the signature empties the table at each escape.
        signature = lax.convert_element_type(digest, jnp.int32) + state.escapes
        old_signature, old_entry = at(state.seen, slot, axis=1)
        repeated = (old_signature == signature) & (state.escaping == 0)
        cycle = (walk.moves - (old_entry >> 8)) & _CLOCK
        visits = jnp.where(repeated, jnp.minimum((old_entry & 255) + 1, 255), 0)
        entry = signature, ((walk.moves & _CLOCK) << 8) | visits
        seen = put_cells(state.seen, (jnp.int32(0), jnp.int32(1)), (slot, slot), entry, active)

        chaos = state.chaos + (visits > self.repeats).astype(jnp.int32)
        escape = chaos > self.chaos
        short = repeated & ~escape & (cycle < self.cycle_max)
        mean_cycle = jnp.where(short, 0.1 * cycle.astype(jnp.float32) + 0.9 * state.mean_cycle, state.mean_cycle)
        relax = ~short & ((state.steady + 1).astype(jnp.float32) > mean_cycle)
        factor = jnp.where(short, real(self.increase), jnp.where(relax, real(self.decrease), 1))
        tenure = jnp.clip(state.tenure * factor, 1, LONGEST_LOOK_BACK - 1)
        kicks = 1 + ((1 + draws.uniform(walk.key, ~walk.moves)) * mean_cycle / 2).astype(jnp.int32)
        steady = jnp.where(short | relax, 0, state.steady + 1)
        chaos, escaping = jnp.where(escape, 0, chaos), jnp.where(escape, kicks, state.escaping)
        escapes = state.escapes + escape.astype(jnp.int32)
        return Reaction(state.tabu, seen, tenure, mean_cycle, steady, chaos, escaping, escapes)
