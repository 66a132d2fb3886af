"""Simulated annealing for large and sparse problems, in cycles that find their own temperatures.

A cycle reheats one member of a small field, cools it until it freezes, and keeps the result if it is better. The field
begins as the guide's starts, and after each round of cycles the worst drop out. Each round cools more slowly than the
last, so there is a good answer at any time, and the schedule need not know the time limit.
"""

from typing import Any, ClassVar, NamedTuple, Self

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Bool, Float, Int, Num

from qap_jax.kernels import draws
from qap_jax.kernels.dense.instance import Solution
from qap_jax.kernels.sparse.instance import SparseInstance, cost_terms, sparse_cost
from qap_jax.kernels.sparse.proposals import KINDS
from qap_jax.kernels.sparse.regions import region_of
from qap_jax.local_search.sparse.region_search import Region, RegionSearch
from qap_jax.local_search.sparse.sweeps import DECK, Heat, Swept
from qap_jax.methods.base import State
from qap_jax.methods.colony import Colony, ant_key
from qap_jax.parameters import DefaultWidth, real, static, traced
from qap_jax.xla import at, choose, iota

# Iterations in which the first cycles' temperature falls by a factor of e.
_FIRST_PACE = 2.0
# The share of the field that stays in after a round.
_SURVIVING = 0.7
# A cycle is over when its moves stir the cost this much less than at its start, or it is this much colder.
_FROZEN, _COLDEST = 0.003, 1e-3
# Cooling quickens as this power of the fall in temperature, since the overall shape is settled at the hot end.
_QUICKENING = 0.3
# A cycle that ends so much worse than it began, in units of the cost's scale, has melted what was good.
_MELTED = 0.015
_HOTTER, _COOLER = 1.2, 0.65
_HEAT_RANGE = (1e-3, 1e2)
# Each member's share of `trust`. Signatures mislead when the graphs are not alike, so some go without.
_TRUST_SHARES = np.array([1, 0.5, 2, 0, 1, 0, 0.5, 0], np.float32)
# The last iteration of a cycle accepts no rise in cost, and leaves ties to the signatures.
_QUENCH_TEMPERATURE, _QUENCH_TRUST = 1e-6, 16
# How much of a kind's record is kept at each iteration. Every kind has two cards of the deck, whatever its record.
_RECORD_KEPT, _LEAST_CARDS = 0.7, 2
_TOUR_SALT = 2**30
_ITEMS_IN_A_GPU_REGION, _MOST_GPU_REGIONS = 128, 512


class Field(NamedTuple):
    assignments: Int[Array, "members n"]
    costs: Num[Array, " members"]
    #: The members from best to worst as of the last round, how many of them are still in, and whose turn it is.
    ranking: Int[Array, " members"]
    remaining: Int[Array, ""]
    turn: Int[Array, ""]
    #: The cost of the worst start, which is a random one.
    random_cost: Num[Array, ""]

    @property
    def member(self) -> Array:
        return at(self.ranking, self.turn)


class Round(NamedTuple):
    """What a round's cycles share."""

    #: A cycle's first temperature is `heat` times `scale`, which is about one item's share of the cost.
    heat: Float[Array, ""]
    scale: Float[Array, ""]
    #: Iterations in which the temperature falls by a factor of e, at first.
    pace: Float[Array, ""]
    #: Whether the leader's cycle did it harm.
    melted: Bool[Array, ""]


class Cycle(NamedTuple):
    assignment: Int[Array, " n"]
    #: The temperature as a share of the cycle's first.
    warmth: Float[Array, ""]
    #: The most that one of its iterations has stirred the cost.
    most_stirred: Float[Array, ""]
    quenching: Bool[Array, ""]


class Memory(NamedTuple):
    field: Field
    round: Round
    cycle: Cycle
    #: How much each kind of proposal has lately stirred the cost, for each card that it had.
    records: Float[Array, " kinds"]


class SparseAnnealing(Colony[Memory, Region, Swept]):
    """Annealing in which a move costs the two items' degrees. `auto` uses it for large and for sparse problems.

    An iteration is a few sweeps over the items at one temperature. Its instance is that of `encode_sparse`.

    Args:
        regions: Parts of the locations that are swept side by side, and so the most cores that one run can use.
            Left alone, it is 2 on a CPU and one for every 128 items on a GPU.
        heat: The first cycles' first temperature, over an item's share of the cost. Later rounds adjust it.
        slowing: Each round cools this many times more slowly than the one before.
        trust: The weight of node signatures in aligning two graphs. 0 turns them off.
    """

    regions: int = static(DefaultWidth(2), 1, 4096)
    heat: float = traced(0.3, *_HEAT_RANGE)
    slowing: float = traced(1.4, 1, 10)
    trust: float = traced(2.0, 0, 100)

    is_sparse: ClassVar[bool] = True

    @property
    def width(self) -> int:
        return self.regions

    @property
    def search(self) -> RegionSearch:
        return RegionSearch()

    def widened(self, padded: int) -> Self:
        if not isinstance(self.regions, DefaultWidth):
            return self
        return self.replace(regions=int(np.clip(padded // _ITEMS_IN_A_GPU_REGION, self.regions, _MOST_GPU_REGIONS)))

    def init(self, instance: Any, key: Array) -> State[Memory]:
        """The first round has no heat: it takes each start to a local optimum."""
        starts = jnp.asarray(instance.guide.starts)
        costs = lax.map(lambda start: sparse_cost(instance, start), starts)
        ranking = jnp.argsort(costs).astype(jnp.int32)
        field = Field(starts, costs, ranking, jnp.int32(len(starts)), jnp.int32(0), costs.max())
        first_round = Round(real(self.heat), jnp.float32(0), jnp.float32(_FIRST_PACE), jnp.bool_(False))
        memory = Memory(field, first_round, _new_cycle(field, first_round), jnp.zeros(len(KINDS), jnp.float32))
        best = Solution(at(starts, field.member), costs.min())
        return State(best, jnp.zeros((), int), draws.raw(key), memory)

    def propose(self, instance: SparseInstance, state: State[Memory], index: Array, key: Array) -> Region:
        field, this_round, cycle, records = state.memory
        warmth = jnp.where(cycle.quenching, _QUENCH_TEMPERATURE, cycle.warmth)
        trust = real(self.trust) * at(_TRUST_SHARES, field.member) * jnp.where(cycle.quenching, _QUENCH_TRUST, 1)
        heat = Heat(this_round.heat * this_round.scale * warmth, trust.astype(jnp.float32), _deck(records))
        # All ants must cut the same tour, so this key is none's own.
        tour_key = ant_key(state, jnp.int32(_TOUR_SALT))
        locations = region_of(instance, cycle.assignment, index, self.regions, tour_key)
        return Region(cycle.assignment, locations, heat, jnp.float32(1 / self.regions))

    def leader(self, instance: SparseInstance, state: State[Memory], ants: Swept) -> Solution:
        before = state.memory.cycle.assignment
        # No item is in two regions, so their changes add up.
        assignment = before + (ants.assignment - before[None]).sum(axis=0, dtype=jnp.int32)
        return Solution(assignment, sparse_cost(instance, assignment))

    def learn(self, instance: SparseInstance, state: State[Memory], ants: Swept, best: Solution) -> Memory:
        memory, reached = state.memory, self.leader(instance, state, ants)
        stirred = ants.stirred.sum(axis=0)
        cards = (_deck(memory.records)[None, :] == iota(len(KINDS))[:, None]).sum(axis=1, dtype=jnp.float32)
        # Quenching the random start stirs the cost so much that it would deal the deck for many iterations to come.
        earned = jnp.where(memory.round.scale > 0, stirred / jnp.maximum(cards, 1), 0)
        memory = memory._replace(records=_RECORD_KEPT * memory.records + earned)
        return lax.cond(
            memory.cycle.quenching,
            lambda: self._next_cycle(instance, memory, reached),
            lambda: memory._replace(cycle=_cooled(memory.cycle, reached.assignment, stirred.sum(), memory.round.pace)),
        )

    def _next_cycle(self, instance: SparseInstance, memory: Memory, reached: Solution) -> Memory:
        field, this_round = memory.field, memory.round
        rise = (reached.cost - at(field.costs, field.member)).astype(jnp.float32)
        melted = rise > _MELTED * this_round.scale * _active_count(instance)
        this_round = this_round._replace(melted=jnp.where(field.turn == 0, melted, this_round.melted))
        # An equal result replaces the member too, so that the search drifts along plateaus.
        replaced = (iota(len(field.costs)) == field.member) & (rise <= 0)
        field = field._replace(
            assignments=jnp.where(replaced[:, None], reached.assignment[None], field.assignments),
            costs=jnp.where(replaced, reached.cost, field.costs),
            turn=field.turn + 1,
        )
        field, this_round = lax.cond(
            field.turn < field.remaining,
            lambda: (field, this_round),
            lambda: self._next_round(instance, field, this_round),
        )
        return Memory(field, this_round, _new_cycle(field, this_round), memory.records)

    def _next_round(self, instance: SparseInstance, field: Field, last: Round) -> tuple[Field, Round]:
        was_heated = last.scale > 0
        survivors = jnp.maximum((_SURVIVING * field.remaining.astype(jnp.float32)).astype(jnp.int32), 1)
        ranking = jnp.argsort(field.costs).astype(jnp.int32)
        field = field._replace(
            ranking=ranking, remaining=jnp.where(was_heated, survivors, field.remaining), turn=jnp.int32(0)
        )
        heat = jnp.clip(jnp.where(last.melted, _COOLER * last.heat, _HOTTER * last.heat), *_HEAT_RANGE)
        following = last._replace(heat=heat, pace=last.pace * real(self.slowing))
        return field, choose(was_heated, following, last)._replace(scale=_scale(instance, field))


def _new_cycle(field: Field, this_round: Round) -> Cycle:
    return Cycle(at(field.assignments, field.member), jnp.float32(1), jnp.float32(0), this_round.scale == 0)


def _cooled(cycle: Cycle, assignment: Array, stirred: Array, pace: Array) -> Cycle:
    warmth = cycle.warmth * jnp.exp(-(cycle.warmth**-_QUICKENING) / pace)
    most_stirred = jnp.maximum(cycle.most_stirred, stirred)
    return Cycle(assignment, warmth, most_stirred, (stirred <= _FROZEN * most_stirred) | (warmth < _COLDEST))


def _scale(instance: SparseInstance, field: Field) -> Array:
    """An item's share of the leader's cost, or of its gain over a random assignment if that is less.

    The gain is the measure on dense data, where most of the cost is the same for every assignment.
    """
    leader = at(field.ranking, jnp.int32(0))
    cost = jnp.abs(cost_terms(instance, at(field.assignments, leader)).astype(jnp.float32)).sum()
    gain = (field.random_cost - at(field.costs, leader)).astype(jnp.float32)
    lesser = jnp.minimum(cost, gain)
    return jnp.where(lesser > 0, lesser, jnp.maximum(cost, gain)) / _active_count(instance)


def _active_count(instance: SparseInstance) -> Array:
    return jnp.maximum(instance.guide.active.sum(dtype=jnp.float32), 1)


def _deck(records: Array) -> Array:
    """Cards for each kind of proposal, by how much it has stirred the cost (Hustin's rule), well shuffled."""
    total, spare_cards = records.sum(), DECK - _LEAST_CARDS * len(KINDS)
    shares = jnp.where(total > 0, records / total, 1 / len(KINDS))
    ends = jnp.cumsum(_LEAST_CARDS + spare_cards * shares)[:-1]
    # An odd stride visits every card once.
    places = (iota(DECK) * 49 % DECK).astype(jnp.float32) + 0.5
    return (ends[None, :] < places[:, None]).sum(axis=1, dtype=jnp.int32)
