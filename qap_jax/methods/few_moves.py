"""The two methods that stand in for `auto` under `max_moves`: one on the swap table, and one for sparse problems."""

from typing import ClassVar, NamedTuple, cast

import jax.numpy as jnp
from jax import Array
from jaxtyping import Float, Int

from qap_jax.kernels import draws
from qap_jax.kernels.dense.instance import Instance, Solution
from qap_jax.kernels.moved import is_away
from qap_jax.kernels.sparse.instance import SparseInstance, sparse_cost
from qap_jax.kernels.sparse.moves import inverse
from qap_jax.kernels.sparse.proposals import KINDS
from qap_jax.local_search.bounded_tabu import BoundedTabu
from qap_jax.local_search.sparse.region_search import Region, RegionSearch
from qap_jax.local_search.sparse.sweeps import MOVE_SCHEDULE_LENGTH, MoveBound, SweepResult, SweepSettings
from qap_jax.methods.base import DeviceInstance, State
from qap_jax.methods.colony import Colony
from qap_jax.methods.sparse_annealing import active_items, cost_magnitude
from qap_jax.parameters import DefaultWidth, real, static, traced
from qap_jax.xla import iota, take

# One ant in so many begins at the start again, and the others at the best so far.
_RESTARTING_ONE_IN = 4

# A cycle's first temperature is the first share of a move's mean gain. It ends at the second share of that temperature.
_HEAT, _COLDEST_SHARE = 0.3, 0.01
# The first cycle cools by a factor of e in so many iterations, and each later one so many times more slowly.
_FIRST_COOLING_TIME, _SLOWING = 4.0, 1.3
# The price of a move changes by the first share in an iteration, and by up to the second more while the search is hot.
_LEAST_PRICE_STEP, _HOT_PRICE_STEP = 0.05, 0.5
# The first price and the limits of the price, as multiples of a move's mean gain.
_FIRST_PRICE, _PRICE_RANGE = 4.0, (1e-4, 1e3)
# The bound counts as reached if no swap fits under it, or less than this share of it is left.
_SPARE_SHARE = 0.02


class FewMovesTabu(Colony[tuple[()], Array, Solution]):
    """Each ant makes a tabu search that never has more than `max_moves` items away from the start."""

    ants: int = static(DefaultWidth(4), 1)
    local_search: BoundedTabu = BoundedTabu()

    uses_structure: ClassVar[bool] = True

    def propose(self, instance: Instance, state: State, index: Array, key: Array) -> Array:
        return jnp.where(index % _RESTARTING_ONE_IN == 1, instance.initial, state.best.assignment)


class PricedCycle(NamedTuple):
    assignment: Int[Array, " n"]
    #: About what one move gains. It is the unit of the temperature, and of the price's limits.
    scale: Float[Array, ""]
    #: What each item that is away from the start adds to the cost that is annealed.
    price: Float[Array, ""]
    #: The temperature as a share of the cycle's first, and the iterations in which it falls by a factor of e.
    temperature_share: Float[Array, ""]
    cooling_time: Float[Array, ""]
    start_cost: Float[Array, ""]


class FewMovesAnnealing(Colony[PricedCycle, Region, SweepResult]):
    """Annealing that never passes the bound, and in which each item that is away pays a price.

    The price rises while the bound is reached and falls while it is not. So a move that gains less than the price is
    undone, and makes room for a better one.
    """

    max_moves: int = traced(1, 0, 2**30, whole=True)

    is_sparse: ClassVar[bool] = True
    uses_structure: ClassVar[bool] = True

    @property
    def width(self) -> int:
        # Regions that were swept side by side could not share the bound.
        return 1

    @property
    def search(self) -> RegionSearch:
        return RegionSearch()

    def init(self, instance: DeviceInstance, key: Array) -> State[PricedCycle]:
        sparse, start = cast(SparseInstance, instance), jnp.asarray(instance.initial)
        first = Solution(start, sparse_cost(sparse, start))
        scale = jnp.maximum(cost_magnitude(sparse, start), 1) / active_items(sparse)
        price, share, cooling_time = map(jnp.float32, (_FIRST_PRICE, 1, _FIRST_COOLING_TIME))
        cycle = PricedCycle(start, scale, price * scale, share, cooling_time, first.cost.astype(jnp.float32))
        return State(first, jnp.zeros((), int), draws.raw(key), cycle)

    def propose(self, instance: SparseInstance, state: State[PricedCycle], index: Array, key: Array) -> Region:
        cycle = state.memory
        bound = MoveBound(jnp.asarray(self.max_moves, jnp.int32), cycle.price)
        heat = SweepSettings(
            _HEAT * cycle.temperature_share * cycle.scale,
            jnp.float32(0),
            iota(MOVE_SCHEDULE_LENGTH) % len(KINDS),
            bound,
        )
        is_open = take(instance.movable, inverse(cycle.assignment))
        return Region(cycle.assignment, is_open, heat, jnp.float32(1))

    def iteration_best(self, instance: SparseInstance, state: State[PricedCycle], ants: SweepResult) -> Solution:
        return Solution(ants.assignment[0], sparse_cost(instance, ants.assignment[0]))

    def learn(
        self, instance: SparseInstance, state: State[PricedCycle], ants: SweepResult, best: Solution
    ) -> PricedCycle:
        def moves_in(assignment: Array) -> Array:
            return is_away(instance, iota(instance.padded), assignment).sum(dtype=jnp.float32)

        before, assignment = state.memory, ants.assignment[0]
        gain = (before.start_cost - best.cost.astype(jnp.float32)) / jnp.maximum(moves_in(best.assignment), 1)
        scale = jnp.where(gain > 0, gain, before.scale)

        moves, enough = moves_in(assignment), jnp.ceil((1 - _SPARE_SHARE) * real(self.max_moves))
        is_at_the_bound = (moves > 0) & (moves + 2 > enough)
        factor = 1 + _LEAST_PRICE_STEP + _HOT_PRICE_STEP * before.temperature_share
        price = before.price * jnp.where(is_at_the_bound, factor, 1 / factor)
        price = jnp.clip(price, *(limit * scale for limit in _PRICE_RANGE))

        # When a cycle is over, the next one reheats the best assignment.
        share = before.temperature_share * jnp.exp(-1 / before.cooling_time)
        is_over = share < _COLDEST_SHARE
        return before._replace(
            assignment=jnp.where(is_over, best.assignment, assignment),
            scale=scale,
            price=price,
            temperature_share=jnp.where(is_over, 1, share),
            cooling_time=before.cooling_time * jnp.where(is_over, jnp.float32(_SLOWING), 1),
        )
