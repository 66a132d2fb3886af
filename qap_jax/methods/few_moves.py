"""What stands for `auto` under `max_moves`: a search on the swap table, and one for large sparse problems."""

from typing import Any, ClassVar, NamedTuple

import jax.numpy as jnp
from jax import Array
from jaxtyping import Float, Int

from qap_jax.kernels import draws
from qap_jax.kernels.dense.instance import Instance, Solution
from qap_jax.kernels.moved import is_away
from qap_jax.kernels.sparse.instance import SparseInstance, cost_terms, sparse_cost
from qap_jax.kernels.sparse.moves import inverse
from qap_jax.kernels.sparse.proposals import KINDS
from qap_jax.local_search.bounded_tabu import BoundedTabu
from qap_jax.local_search.sparse.region_search import Region, RegionSearch
from qap_jax.local_search.sparse.sweeps import DECK, Heat, MoveBound, Swept
from qap_jax.methods.base import State
from qap_jax.methods.colony import Colony
from qap_jax.parameters import DefaultWidth, real, static, traced
from qap_jax.xla import iota, take

# One ant in so many begins at the start again, and the others at the best so far.
_RESTARTING_ONE_IN = 4

# A cycle's first temperature, over the mean gain of a move, and the share of that at which the cycle ends.
_HEAT, _COLDEST = 0.3, 0.01
# Iterations in which the first cycle cools by a factor of e, and how many times more slowly each cools than the last.
_FIRST_PACE, _SLOWING = 4.0, 1.3
# The price of a move changes by the first share in an iteration, and by up to the second more while it is hot.
_LEAST_PRICE_STEP, _HOT_PRICE_STEP = 0.05, 0.5
_FIRST_PRICE, _PRICE_RANGE = 4.0, (1e-4, 1e3)
# The bound counts as reached if no swap fits under it, or less than this share of it is left.
_SPARE_SHARE = 0.02


class FewMovesTabu(Colony[tuple[()], Array, Solution]):
    """Ants that each make a `BoundedTabu` search."""

    ants: int = static(DefaultWidth(4), 1)
    local_search: BoundedTabu = BoundedTabu()

    def propose(self, instance: Instance, state: State, index: Array, key: Array) -> Array:
        return jnp.where(index % _RESTARTING_ONE_IN == 1, instance.initial, state.best.assignment)


class Schedule(NamedTuple):
    assignment: Int[Array, " n"]
    #: About what one move gains. The price and the temperature are shares of it.
    scale: Float[Array, ""]
    price: Float[Array, ""]
    #: The temperature as a share of the cycle's first, and the iterations in which it falls by a factor of e.
    warmth: Float[Array, ""]
    pace: Float[Array, ""]
    start_cost: Float[Array, ""]


class FewMovesAnnealing(Colony[Schedule, Region, Swept]):
    """Annealing that never passes the bound, and in which each item that is away pays a price.

    The price rises while the bound is reached and falls while it is not. So a move that gains less than the price is
    undone, and makes room for a better one.
    """

    max_moves: int = traced(1, 0, 2**30, whole=True)

    is_sparse: ClassVar[bool] = True

    @property
    def width(self) -> int:
        """Regions that were swept side by side could not share the bound."""
        return 1

    @property
    def search(self) -> RegionSearch:
        return RegionSearch()

    def init(self, instance: Any, key: Array) -> State[Schedule]:
        start = jnp.asarray(instance.initial)
        first = Solution(start, sparse_cost(instance, start))
        magnitude = jnp.abs(cost_terms(instance, start).astype(jnp.float32)).sum()
        scale = jnp.maximum(magnitude, 1) / jnp.maximum(instance.guide.active.sum(dtype=jnp.float32), 1)
        price, warmth, pace = map(jnp.float32, (_FIRST_PRICE, 1, _FIRST_PACE))
        schedule = Schedule(start, scale, price * scale, warmth, pace, first.cost.astype(jnp.float32))
        return State(first, jnp.zeros((), int), draws.raw(key), schedule)

    def propose(self, instance: SparseInstance, state: State[Schedule], index: Array, key: Array) -> Region:
        now = state.memory
        bound = MoveBound(jnp.asarray(self.max_moves, jnp.int32), now.price)
        heat = Heat(_HEAT * now.warmth * now.scale, jnp.float32(0), iota(DECK) % len(KINDS), bound)
        is_open = take(instance.movable, inverse(now.assignment))
        return Region(now.assignment, is_open, heat, jnp.float32(1))

    def leader(self, instance: SparseInstance, state: State[Schedule], ants: Swept) -> Solution:
        return Solution(ants.assignment[0], sparse_cost(instance, ants.assignment[0]))

    def learn(self, instance: SparseInstance, state: State[Schedule], ants: Swept, best: Solution) -> Schedule:
        def moves_in(assignment: Array) -> Array:
            return is_away(instance, iota(instance.padded), assignment).sum(dtype=jnp.float32)

        before, assignment = state.memory, ants.assignment[0]
        gain = (before.start_cost - best.cost.astype(jnp.float32)) / jnp.maximum(moves_in(best.assignment), 1)
        scale = jnp.where(gain > 0, gain, before.scale)
        moves, enough = moves_in(assignment), jnp.ceil((1 - _SPARE_SHARE) * real(self.max_moves))
        is_full = (moves > 0) & (moves + 2 > enough)
        factor = 1 + _LEAST_PRICE_STEP + _HOT_PRICE_STEP * before.warmth
        price = jnp.clip(before.price * jnp.where(is_full, factor, 1 / factor), *(end * scale for end in _PRICE_RANGE))
        warmth = before.warmth * jnp.exp(-1 / before.pace)
        is_over = warmth < _COLDEST
        return before._replace(
            assignment=jnp.where(is_over, best.assignment, assignment),
            scale=scale,
            price=price,
            warmth=jnp.where(is_over, 1, warmth),
            pace=before.pace * jnp.where(is_over, jnp.float32(_SLOWING), 1),
        )
