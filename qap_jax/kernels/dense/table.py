"""The swap table that every search shares: the change in cost of each swap, kept up to date in O(n²) a move.

With G[i, l] the cost of item i at location l (see `Instance`), swapping items r and s changes the cost by

    δ(r, s) = G[r, p[s]] + G[s, p[r]] - G[r, p[r]] - G[s, p[s]] + (A[r, s] + A[s, r]) (B[p[r], p[s]] + B[p[s], p[r]]).

That swap adds the outer product of x = flow[r] - flow[s] and z = distance[p[s]] - distance[p[r]] to G. With y = z[p],
it lowers every other δ(u, v) by (x[u] - x[v]) (y[u] - y[v]), which is the paper's equation (7). Rows r and s are read
afresh from G. Writing their columns as well would cost a third more, so each pair is up to date only in the row of
the item that moved last.
"""

from functools import reduce
from operator import add
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike
from jaxtyping import Bool, Int, Num

from qap_jax.kernels import draws
from qap_jax.kernels.dense.instance import Instance, cost, placed_distance
from qap_jax.xla import at, first_where, iota, later_than, least_pair, product, put_rows, put_two, take
from qap_jax.xla.pairs import Test, Urgent
from qap_jax.xla.writes import Pair


class TimeLimits(NamedTuple):
    """A swap is allowed if its time is at most `latest`, or its change is below `margin`.

    If some swap's time is at most `overdue`, that is the limit instead.
    """

    latest: Int[Array, ""]
    margin: Num[Array, ""]
    overdue: Int[Array, ""] | None
    #: Hints for a CPU's speed: false only if no swap is overdue, and whether few of the best swaps are refused.
    may_be_overdue: Any
    mostly_allowed: Bool[Array, ""]


class SwapTable(NamedTuple):
    assignment: Int[Array, " n"]
    cost: Num[Array, ""]
    #: δ(u, v), up to date where recency[u] > recency[v]. `all_deltas` gives the full matrix.
    delta: Num[Array, "n n"]
    #: G, and G[i, assignment[i]].
    placement: Num[Array, "n n"]
    own: Num[Array, " n"]
    #: The items ranked by how lately they moved; -1 for those that cannot.
    recency: Int[Array, " n"]

    # These methods are internal. `PairTable` has them too, so a search that uses nothing else runs on either table.

    def swapped(self, instance: Instance, r: Array, s: Array, active: ArrayLike) -> "SwapTable":
        return swap(instance, self, r, s, active)

    def best(self, allowed: Test | None, *matrices: Array) -> tuple[Array, Array]:
        return least_pair(self.recency, (self.delta, *matrices), allowed, None)

    def best_by_time(self, times: Array, limits: TimeLimits) -> tuple[Array, Array]:
        """A tabu search's swap. `times` is laid out as `delta`."""

        def up_to(limit: Array) -> Test:
            return lambda delta, time: (time <= limit) | (delta < limits.margin)

        urgent = None if limits.overdue is None else (limits.may_be_overdue, up_to(limits.overdue))
        return least_pair(self.recency, (self.delta, times), up_to(limits.latest), urgent, limits.mostly_allowed)

    def steepest(self, threshold: Array) -> tuple[Array, Array]:
        """The best swap if its change is below `threshold`, and otherwise r = s."""
        r, s = self.best(None)
        return r, jnp.where(at(at(self.delta, r), s) < threshold, s, r)

    def ends(self, vector: Array) -> tuple[Array, Array]:
        """For each cell of `delta`, the entries of its pair's two items."""
        return vector[:, None], vector[None, :]

    def with_rows(self, matrix: Array, items: Pair, rows: Pair, when: Array) -> Array:
        """A `matrix` that is laid out as `delta`, with new entries for all pairs of the two items that moved last."""
        return put_rows(matrix, items, rows, when)

    def deltas_of(self, r: Array) -> Array:
        return deltas_of(self, r)

    def has_swap_below(self, threshold: Array) -> Array:
        """For each item, whether some swap of it changes the cost by less than `threshold`."""
        is_below = (up_to_date(self) & (self.delta < threshold)).astype(jnp.int32)
        return is_below.sum(axis=0, dtype=jnp.int32) + is_below.sum(axis=1, dtype=jnp.int32) > 0


def swap_table(instance: Instance, assignment: Array) -> SwapTable:
    """Build the table, in O(n³)."""
    assignment = jnp.asarray(assignment, jnp.int32)
    index = iota(instance.padded)
    placement = instance.linear
    for flow, distance in zip(instance.transposed(instance.flow), instance.distance, strict=True):
        placement += product(flow, take(distance, assignment))
    between = placed_distance(instance, assignment)
    crossed = take(placement.T, assignment)
    own = jnp.where(index[:, None] == index[None, :], crossed, 0).sum(axis=1, dtype=crossed.dtype)
    delta = crossed + crossed.T - own[:, None] - own[None, :] + mutual(instance, list(instance.flow), between)
    recency = jnp.where(instance.movable, index, -1)
    return SwapTable(assignment, cost(instance, assignment, between), delta, placement, own, recency)


def swap(instance: Instance, table: SwapTable, r: Array, s: Array, active: ArrayLike = True) -> SwapTable:
    """The table after items `r` and `s` change places. Nothing changes if r = s, or unless `active`."""
    r = jnp.asarray(r, jnp.int32)
    s = jnp.where(active, jnp.asarray(s, jnp.int32), r)
    from_r, from_s = at(table.assignment, r), at(table.assignment, s)
    assignment = put_two(table.assignment, r, s, from_s, from_r)

    flow_r, flow_s = rows_of_terms(instance.flow, r), rows_of_terms(instance.flow, s)
    reach_r, reach_s = rows_of_terms(instance.distance, from_s), rows_of_terms(instance.distance, from_r)
    near_r, near_s = ([take(row, assignment) for row in rows] for rows in (reach_r, reach_s))

    placement, delta, own = table.placement, table.delta, table.own
    for term in range(len(instance.flow)):
        x, y, z = flow_r[term] - flow_s[term], near_r[term] - near_s[term], reach_r[term] - reach_s[term]
        placement += x[:, None] * z[None, :]
        delta -= (x[:, None] - x[None, :]) * (y[:, None] - y[None, :])
        own += x * y
    # Reading G only after its update lets XLA update it in place.
    there_r, there_s = take(at(placement, r), assignment), take(at(placement, s), assignment)
    here_r, here_s = at(placement, from_s, axis=1), at(placement, from_r, axis=1)
    own = put_two(own, r, s, there_r, there_s)
    row_r = there_r + here_r - own - at(own, r) + mutual(instance, flow_r, near_r)
    row_s = there_s + here_s - own - at(own, s) + mutual(instance, flow_s, near_s)
    delta = put_rows(delta, (r, s), (row_r, row_s), r != s, rewritten=True)

    change = jnp.where(r == s, 0, -at(row_r, s)).astype(table.cost.dtype)
    return SwapTable(assignment, table.cost + change, delta, placement, own, moved_last(table.recency, r, s))


def moved_last(recency: Array, r: Array, s: Array) -> Array:
    """The items' `recency` after a swap."""
    last = len(recency) - 1
    older = recency - (recency > at(recency, r)).astype(jnp.int32) - (recency > at(recency, s)).astype(jnp.int32)
    return jnp.where(r == s, recency, put_two(older, r, s, jnp.int32(last), jnp.int32(last - 1)))


def best_swap(
    instance: Instance,
    table: SwapTable,
    allowed: Test | None = None,
    *matrices: Array,
    urgent: Urgent = None,
    mostly_allowed: Array | None = None,
) -> tuple[Array, Array]:
    """The items (r, s) of the swap with the least δ; r = s if there is none.

    `allowed(delta, *matrices)` says element by element which swaps may be made. Like `delta`, the `matrices` are read
    only where recency[u] > recency[v]. `urgent` is a pair: a flag that is false only if no swap is urgent, and a like
    test for the allowed swaps that go before all others. `mostly_allowed` is a hint, for speed, that few of the best
    swaps are refused.
    """
    return least_pair(table.recency, (table.delta, *matrices), allowed, urgent, mostly_allowed)


def random_swap(instance: Instance, assignment: Array, key: Array) -> tuple[Array, Array]:
    """Two random items that may move and are not equal; r = s if the first has no partner."""
    priorities = draws.priorities(key, instance.padded)
    r, _ = first_where(instance.movable, priorities)
    s, has_partner = first_where(instance.movable & differs(instance, assignment, r), priorities)
    return r, jnp.where(has_partner, s, r)


def up_to_date(table: SwapTable) -> Array:
    """The cells of `delta` that count: one for each pair of items that may move."""
    return later_than(table.recency)


def all_deltas(table: SwapTable) -> Array:
    """δ(u, v) for all u and v, with 0 where either cannot move."""
    half = jnp.where(up_to_date(table), table.delta, 0)
    return half + half.T


def deltas_of(table: SwapTable, r: Array) -> Array:
    """δ(r, v) for all v, in O(n), with 0 where either cannot move."""
    mine = at(table.recency, r)
    row = jnp.where(mine > table.recency, at(table.delta, r), at(table.delta, r, axis=1))
    return jnp.where((mine >= 0) & (table.recency >= 0) & (table.recency != mine), row, 0)


def differs(instance: Instance, assignment: Array, r: Array | None = None) -> Array:
    """Which swaps (of item `r`, or of all items) are more than an exchange of equal items or equal locations."""
    items, sites = instance.item_class, take(instance.location_class, assignment)
    if r is None:
        return (items[:, None] != items[None, :]) & (sites[:, None] != sites[None, :])
    return (items != at(items, r)) & (sites != at(sites, r))


def rows_of_terms(terms: Array, index: Array) -> list[Array]:
    count, size, _ = terms.shape
    return [at(terms.reshape(count * size, size), index + term * size) for term in range(count)]


def mutual(instance: Instance, flows: list[Any], distances: list[Any]) -> Any:
    """δ's last term, which puts right the two items' own exchange. The lists have an entry for each term."""
    if instance.is_symmetric:
        return reduce(add, (2 * flow * distance for flow, distance in zip(flows, distances, strict=True)))
    layers = instance.layers
    return reduce(add, ((flows[k] + flows[k + layers]) * (distances[k] + distances[k + layers]) for k in range(layers)))
