"""Simulated annealing for large and sparse problems, which finds its own temperatures.

The search keeps a small population, which begins as the starts that the encoding computed. Its time has three units:

- An iteration is a few sweeps over the items at one temperature.
- A cycle reheats one member, cools it over several iterations until it freezes, and keeps the result if it is no worse.
- A round gives each member one cycle, and then the worst members drop out.

Each round cools more slowly than the last. So there is a good answer at any time, and the schedule need not know the
time limit.
"""

from typing import ClassVar, NamedTuple, Self, cast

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
from qap_jax.local_search.sparse.sweeps import MOVE_SCHEDULE_LENGTH, SweepResult, SweepSettings
from qap_jax.methods.base import DeviceInstance, State
from qap_jax.methods.colony import Colony, ant_key
from qap_jax.parameters import DefaultWidth, real, static, traced
from qap_jax.xla import at, choose, iota

# In the first round with any heat, the temperature falls by a factor of e in this many iterations.
_FIRST_COOLING_TIME = 2.0
# Cooling speeds up as this power of the fall in temperature, because the overall shape is settled at the hot end.
_COOLING_SPEED_UP = 0.3
# A cycle ends when its accepted changes have fallen to the first share of their peak, or its temperature to the second.
_FROZEN_SHARE, _COLDEST_SHARE = 0.003, 1e-3
# A cycle was too hot if it ends this much worse than it began, as a share of the cost's scale for all items.
_OVERHEATED_SHARE = 0.015
# The next round's heat is multiplied by the first factor, or by the second if the best member's cycle was too hot.
_HOTTER, _COOLER = 1.2, 0.65
_HEAT_RANGE = (1e-3, 1e2)
_SURVIVING_SHARE = 0.7
# Each member's share of `trust`. Signatures mislead when the graphs are not alike, so some members go without.
_TRUST_SHARES = np.array([1, 0.5, 2, 0, 1, 0, 0.5, 0], np.float32)
# A cycle's last iteration is a quench. It accepts no rise in cost, and leaves ties to the signatures.
_QUENCH_TEMPERATURE, _QUENCH_TRUST = 1e-6, 16
# Each kind of move keeps this share of its merit at each iteration, and has this many slots whatever its merit.
_MERIT_KEPT, _FEWEST_SLOTS = 0.7, 2
# An odd stride visits every slot of the move schedule once, and mixes the kinds well.
_SHUFFLING_STRIDE = 49
_TOUR_SALT = 2**30
_ITEMS_IN_A_GPU_REGION, _MOST_GPU_REGIONS = 128, 512


class Population(NamedTuple):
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
        """The member whose turn it is."""
        return at(self.ranking, self.turn)


class AnnealingRound(NamedTuple):
    #: A cycle's first temperature is `heat` times `scale`, which is about one item's share of the cost.
    heat: Float[Array, ""]
    scale: Float[Array, ""]
    #: The iterations in which the temperature falls by a factor of e, at the start of a cycle.
    cooling_time: Float[Array, ""]
    #: Whether the best member's cycle was so hot that it ended clearly worse.
    overheated: Bool[Array, ""]


class AnnealingCycle(NamedTuple):
    assignment: Int[Array, " n"]
    #: The temperature as a share of the cycle's first.
    temperature_share: Float[Array, ""]
    #: The largest sum of accepted changes in cost that one of its iterations has had.
    peak_change: Float[Array, ""]
    quenching: Bool[Array, ""]


class AnnealingMemory(NamedTuple):
    population: Population
    round: AnnealingRound
    cycle: AnnealingCycle
    #: For each kind of move, the changes in cost that were lately accepted, for each slot that it had.
    merits: Float[Array, " kinds"]


class SparseAnnealing(Colony[AnnealingMemory, Region, SweepResult]):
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
    uses_structure: ClassVar[bool] = True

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

    def init(self, instance: DeviceInstance, key: Array) -> State[AnnealingMemory]:
        sparse = cast(SparseInstance, instance)
        starts = jnp.asarray(sparse.guide.starts)
        costs = lax.map(lambda start: sparse_cost(sparse, start), starts)
        ranking = jnp.argsort(costs).astype(jnp.int32)
        population = Population(starts, costs, ranking, jnp.int32(len(starts)), jnp.int32(0), costs.max())
        # A scale of 0 gives the first round no heat, so it takes each start to a local optimum.
        first = AnnealingRound(real(self.heat), jnp.float32(0), jnp.float32(_FIRST_COOLING_TIME), jnp.bool_(False))
        memory = AnnealingMemory(population, first, _new_cycle(population, first), jnp.zeros(len(KINDS), jnp.float32))
        best = Solution(at(starts, population.member), costs.min())
        return State(best, jnp.zeros((), int), draws.raw(key), memory)

    def propose(self, instance: SparseInstance, state: State[AnnealingMemory], index: Array, key: Array) -> Region:
        population, this_round, cycle, merits = state.memory
        share = jnp.where(cycle.quenching, _QUENCH_TEMPERATURE, cycle.temperature_share)
        trust = real(self.trust) * at(_TRUST_SHARES, population.member) * jnp.where(cycle.quenching, _QUENCH_TRUST, 1)
        heat = SweepSettings(
            this_round.heat * this_round.scale * share, trust.astype(jnp.float32), _move_schedule(merits)
        )
        # All ants must cut their regions from the same tour of the locations, so they share this key.
        tour_key = ant_key(state, jnp.int32(_TOUR_SALT))
        locations = region_of(instance, cycle.assignment, index, self.regions, tour_key)
        return Region(cycle.assignment, locations, heat, jnp.float32(1 / self.regions))

    def iteration_best(self, instance: SparseInstance, state: State[AnnealingMemory], ants: SweepResult) -> Solution:
        before = state.memory.cycle.assignment
        # No item is in two regions, so their changes add up.
        assignment = before + (ants.assignment - before[None]).sum(axis=0, dtype=jnp.int32)
        return Solution(assignment, sparse_cost(instance, assignment))

    def learn(
        self, instance: SparseInstance, state: State[AnnealingMemory], ants: SweepResult, best: Solution
    ) -> AnnealingMemory:
        memory, reached = state.memory, self.iteration_best(instance, state, ants)
        changes = ants.accepted_change.sum(axis=0)
        slots = (_move_schedule(memory.merits)[None, :] == iota(len(KINDS))[:, None]).sum(axis=1, dtype=jnp.float32)
        # The first round earns nothing. Quenching the random start would outweigh many iterations to come.
        earned = jnp.where(memory.round.scale > 0, changes / jnp.maximum(slots, 1), 0)
        memory = memory._replace(merits=_MERIT_KEPT * memory.merits + earned)
        return lax.cond(
            memory.cycle.quenching,
            lambda: self._next_cycle(instance, memory, reached),
            lambda: memory._replace(cycle=_cooled(memory, reached.assignment, changes.sum())),
        )

    def _next_cycle(self, instance: SparseInstance, memory: AnnealingMemory, reached: Solution) -> AnnealingMemory:
        """End the cycle that has `reached` this solution, and begin the next member's."""
        population, this_round = memory.population, memory.round
        rise = (reached.cost - at(population.costs, population.member)).astype(jnp.float32)
        overheated = rise > _OVERHEATED_SHARE * this_round.scale * active_items(instance)
        this_round = this_round._replace(overheated=jnp.where(population.turn == 0, overheated, this_round.overheated))
        # An equal result replaces the member too, so that the search drifts along plateaus.
        replaced = (iota(len(population.costs)) == population.member) & (rise <= 0)
        population = population._replace(
            assignments=jnp.where(replaced[:, None], reached.assignment[None], population.assignments),
            costs=jnp.where(replaced, reached.cost, population.costs),
            turn=population.turn + 1,
        )
        population, this_round = lax.cond(
            population.turn < population.remaining,
            lambda: (population, this_round),
            lambda: self._next_round(instance, population, this_round),
        )
        return AnnealingMemory(population, this_round, _new_cycle(population, this_round), memory.merits)

    def _next_round(
        self, instance: SparseInstance, population: Population, last: AnnealingRound
    ) -> tuple[Population, AnnealingRound]:
        """Rank the members. Unless the last round had no heat, drop the worst, adjust the heat and slow the cooling."""
        was_heated = last.scale > 0
        survivors = jnp.maximum((_SURVIVING_SHARE * population.remaining.astype(jnp.float32)).astype(jnp.int32), 1)
        population = population._replace(
            ranking=jnp.argsort(population.costs).astype(jnp.int32),
            remaining=jnp.where(was_heated, survivors, population.remaining),
            turn=jnp.int32(0),
        )
        heat = jnp.clip(jnp.where(last.overheated, _COOLER * last.heat, _HOTTER * last.heat), *_HEAT_RANGE)
        following = last._replace(heat=heat, cooling_time=last.cooling_time * real(self.slowing))
        return population, choose(was_heated, following, last)._replace(scale=_scale(instance, population))


def active_items(instance: SparseInstance) -> Array:
    """Count the items whose locations matter to the cost, but as at least 1."""
    return jnp.maximum(instance.guide.active.sum(dtype=jnp.float32), 1)


def cost_magnitude(instance: SparseInstance, assignment: Array) -> Array:
    """Sum the magnitudes of the cost's terms, so that terms of opposite signs do not cancel."""
    return jnp.abs(cost_terms(instance, assignment).astype(jnp.float32)).sum()


def _new_cycle(population: Population, this_round: AnnealingRound) -> AnnealingCycle:
    assignment = at(population.assignments, population.member)
    return AnnealingCycle(assignment, jnp.float32(1), jnp.float32(0), quenching=this_round.scale == 0)


def _cooled(memory: AnnealingMemory, assignment: Array, change: Array) -> AnnealingCycle:
    """Return the cycle after an iteration whose accepted changes in cost add up to `change`."""
    share = memory.cycle.temperature_share
    share *= jnp.exp(-(share**-_COOLING_SPEED_UP) / memory.round.cooling_time)
    peak_change = jnp.maximum(memory.cycle.peak_change, change)
    is_frozen = (change <= _FROZEN_SHARE * peak_change) | (share < _COLDEST_SHARE)
    return AnnealingCycle(assignment, share, peak_change, quenching=is_frozen)


def _scale(instance: SparseInstance, population: Population) -> Array:
    """Return an item's share of the best member's cost, or of its gain over a random assignment if that is less.

    The gain is the measure on dense data, where most of the cost is the same for every assignment.
    """
    best = at(population.ranking, jnp.int32(0))
    cost = cost_magnitude(instance, at(population.assignments, best))
    gain = (population.random_cost - at(population.costs, best)).astype(jnp.float32)
    lesser = jnp.minimum(cost, gain)
    return jnp.where(lesser > 0, lesser, jnp.maximum(cost, gain)) / active_items(instance)


def _move_schedule(merits: Array) -> Array:
    """Return the kind of move for each slot of the schedule. Kinds get slots in proportion to merit (Hustin's rule)."""
    total, spare_slots = merits.sum(), MOVE_SCHEDULE_LENGTH - _FEWEST_SLOTS * len(KINDS)
    shares = jnp.where(total > 0, merits / total, 1 / len(KINDS))
    ends = jnp.cumsum(_FEWEST_SLOTS + spare_slots * shares)[:-1]
    midpoints = (iota(MOVE_SCHEDULE_LENGTH) * _SHUFFLING_STRIDE % MOVE_SCHEDULE_LENGTH).astype(jnp.float32) + 0.5
    return (ends[None, :] < midpoints[:, None]).sum(axis=1, dtype=jnp.int32)
