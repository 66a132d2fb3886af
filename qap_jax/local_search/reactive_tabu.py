"""Battiti and Tecchiolli's Reactive Tabu Search (ORSA Journal on Computing 6, 1994)."""

from typing import ClassVar, NamedTuple

import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Float, Int

from qap_jax.kernels import draws
from qap_jax.kernels.dense.instance import Instance
from qap_jax.kernels.dense.table import random_swap
from qap_jax.local_search import tabu_list
from qap_jax.local_search.base import LocalSearch, Table, Walk, per_item
from qap_jax.parameters import real, traced
from qap_jax.xla import at, choose, pack, put_cells, take

_HASH_SLOTS = 8192
# An assignment's history is one int32: the move of its last visit, above some bits that count its visits.
_VISIT_BITS = 8
_MOST_VISITS, _MOVE_MASK = 2**_VISIT_BITS - 1, 2 ** (31 - _VISIT_BITS) - 1


class ReactiveMemory(NamedTuple):
    tabu: tabu_list.TabuList
    #: A hash table of the assignments seen, with a row for their signatures and a row for their histories.
    seen: Int[Array, "2 slots"]
    tenure: Float[Array, ""]
    #: A moving average of the short cycles' lengths.
    mean_cycle: Float[Array, ""]
    #: The number of moves since the tenure changed.
    steady: Int[Array, ""]
    #: How many assignments have come back too often, how many random moves are still to make, and the escapes so far.
    chaos: Int[Array, ""]
    escaping: Int[Array, ""]
    escapes: Int[Array, ""]


class ReactiveTabu(LocalSearch):
    """Tabu search that lengthens its tenure when assignments repeat, and escapes by random moves if they keep doing so.

    Args:
        steps: The search makes `steps` · n moves. None sets no end.
        increase: What the tenure is multiplied by after a short cycle.
        decrease: What it is multiplied by when it has not changed for a mean cycle's length, or every swap is tabu.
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

    def remember(self, instance: Instance, table: Table, key: Array) -> ReactiveMemory:
        tabu, seen, zero = tabu_list.empty_list(instance, table), jnp.zeros((2, _HASH_SLOTS), jnp.int32), jnp.int32(0)
        return ReactiveMemory(tabu, seen, jnp.float32(1), jnp.float32(0), zero, zero, zero, zero)

    def move(self, instance: Instance, walk: Walk, active: Array) -> Walk:
        memory = self._react(instance, walk, active)
        tabu, escaping = memory.tabu, memory.escaping > 0
        # The list holds the times at which items left, so that a new tenure applies to earlier moves too.
        best = tabu_list.best_allowed(instance, walk, tabu, tabu.before(memory.tenure.astype(jnp.int32)))
        r, s = choose(escaping, random_swap(instance, walk.table.assignment, draws.fold(walk.key, walk.moves)), best)
        tenure = jnp.where(r == s, jnp.maximum(memory.tenure * real(self.decrease), 1), memory.tenure)

        walk = walk.swap(instance, r, s, active)
        tabu = tabu_list.record(instance, tabu, walk.table, r, s, (tabu.now, tabu.now), active)
        memory = memory._replace(tabu=tabu, tenure=tenure, escaping=jnp.maximum(memory.escaping - 1, 0))
        done = walk.done if self.steps is None else walk.moves >= per_item(instance, self.steps)
        return walk._replace(memory=memory, done=done)

    def rewound(self, memory: ReactiveMemory) -> ReactiveMemory:
        return memory._replace(tabu=tabu_list.rewind(memory.tabu))

    def refreshed(self, instance: Instance, table: Table, memory: ReactiveMemory) -> ReactiveMemory:
        return memory._replace(tabu=tabu_list.refresh(instance, table, memory.tabu))

    def expected_moves(self, size: int) -> float:
        return (self.steps or 0) * size

    def _react(self, instance: Instance, walk: Walk, active: Array) -> ReactiveMemory:
        """Note the current assignment. If it has been seen before, change the tenure or begin an escape."""
        memory: ReactiveMemory = walk.memory
        cells = pack(instance.item_class, take(instance.location_class, walk.table.assignment))
        digest = draws.bits(walk.key, cells).sum(dtype=jnp.uint32)
        slot = (digest % _HASH_SLOTS).astype(jnp.int32)
        # Adding the number of escapes to the signature empties the table at each escape.
        signature = lax.convert_element_type(digest, jnp.int32) + memory.escapes
        old_signature, history = at(memory.seen, slot, axis=1)
        repeated = (old_signature == signature) & (memory.escaping == 0)
        cycle = (walk.moves - (history >> _VISIT_BITS)) & _MOVE_MASK
        visits = jnp.where(repeated, jnp.minimum((history & _MOST_VISITS) + 1, _MOST_VISITS), 0)
        history = ((walk.moves & _MOVE_MASK) << _VISIT_BITS) | visits
        seen = put_cells(memory.seen, (jnp.int32(0), jnp.int32(1)), (slot, slot), (signature, history), active)

        chaos = memory.chaos + (visits > self.repeats).astype(jnp.int32)
        escape = chaos > self.chaos
        lengthen = repeated & ~escape & (cycle < self.cycle_max)
        mean_cycle = jnp.where(lengthen, 0.1 * cycle.astype(jnp.float32) + 0.9 * memory.mean_cycle, memory.mean_cycle)
        shorten = ~lengthen & ((memory.steady + 1).astype(jnp.float32) > mean_cycle)
        factor = jnp.where(lengthen, real(self.increase), jnp.where(shorten, real(self.decrease), 1))
        tenure = jnp.clip(memory.tenure * factor, 1, tabu_list.LONGEST_LOOK_BACK - 1)
        random_moves = 1 + ((1 + draws.uniform(walk.key, ~walk.moves)) * mean_cycle / 2).astype(jnp.int32)
        steady = jnp.where(lengthen | shorten, 0, memory.steady + 1)
        chaos, escaping = jnp.where(escape, 0, chaos), jnp.where(escape, random_moves, memory.escaping)
        escapes = memory.escapes + escape.astype(jnp.int32)
        return ReactiveMemory(memory.tabu, seen, tenure, mean_cycle, steady, chaos, escaping, escapes)
