"""The swap table that every search shares: the change in cost of each swap, kept up to date in O(n²) a move.

With G[i, l] the cost of item i at location l (see `Instance`), swapping items r and s changes the cost by

    δ(r, s) = G[r, p[s]] + G[s, p[r]] - G[r, p[r]] - G[s, p[s]] + (A[r, s] + A[s, r]) (B[p[r], p[s]] + B[p[s], p[r]]).

That swap adds the outer product of x = flow[r] - flow[s] and z = distance[p[s]] - distance[p[r]] to G. With y = z[p],
it lowers every other δ(u, v) by (x[u] - x[v]) (y[u] - y[v]), which is the paper's equation (7). Rows r and s are read
afresh from G. Writing their columns as well would cost a third more, so each pair is up to date only in the row of
the item that moved last.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike
from jaxtyping import Int, Num

from qap_jax.kernels import draws
from qap_jax.kernels.instance import Instance, cost, placed_distance
from qap_jax.xla import at, first_where, iota, later_than, least_pair, put_rows, put_two, take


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


def swap_table(instance: Instance, assignment: Array) -> SwapTable:
    """Build the table, in O(n³)."""
    assignment = jnp.asarray(assignment, jnp.int32)
    index = iota(instance.padded)
    placement = instance.linear
    # The transpose of each term's flow is the other term's, or itself.
    for flow, distance in zip(instance.flow[::-1], instance.distance, strict=True):
        placement += jnp.matmul(flow, take(distance, assignment), precision=lax.Precision.HIGHEST)
    between = placed_distance(instance, assignment)
    crossed = take(placement.T, assignment)
    own = jnp.where(index[:, None] == index[None, :], crossed, 0).sum(axis=1, dtype=crossed.dtype)
    delta = crossed + crossed.T - own[:, None] - own[None, :] + _mutual(list(instance.flow), between)
    recency = jnp.where(instance.movable, index, -1)
    return SwapTable(assignment, cost(instance, assignment, between[0]), delta, placement, own, recency)


def swap(instance: Instance, table: SwapTable, r: Array, s: Array, active: ArrayLike = True) -> SwapTable:
    """The table after items `r` and `s` change places. Nothing changes if r = s, or unless `active`."""
    r = jnp.asarray(r, jnp.int32)
    s = jnp.where(active, jnp.asarray(s, jnp.int32), r)
    from_r, from_s = at(table.assignment, r), at(table.assignment, s)
    assignment = put_two(table.assignment, r, s, from_s, from_r)

    flow_r, flow_s = _rows(instance.flow, r), _rows(instance.flow, s)
    reach_r, reach_s = _rows(instance.distance, from_s), _rows(instance.distance, from_r)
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
    row_r = there_r + here_r - own - at(own, r) + _mutual(flow_r, near_r)
    row_s = there_s + here_s - own - at(own, s) + _mutual(flow_s, near_s)
    delta = put_rows(delta, (r, s), (row_r, row_s), r != s, rewritten=True)

    recency, last = table.recency, instance.padded - 1
    older = recency - (recency > at(recency, r)).astype(jnp.int32) - (recency > at(recency, s)).astype(jnp.int32)
    recency = jnp.where(r == s, recency, put_two(older, r, s, jnp.int32(last), jnp.int32(last - 1)))
    change = jnp.where(r == s, 0, -at(row_r, s)).astype(table.cost.dtype)
    return SwapTable(assignment, table.cost + change, delta, placement, own, recency)


def best_swap(
    instance: Instance,
    table: SwapTable,
    allowed: Callable[..., Array] | None = None,
    *matrices: Array,
    urgent: tuple[Array, Callable[..., Array]] | None = None,
    mostly_allowed: Array | None = None,
) -> tuple[Array, Array]:
    """The items (r, s) of the swap with the least δ; r = s if there is none.

    `allowed(delta, *matrices)` says element by element which swaps may be made. Like `delta`, the `matrices` are read
    only where recency[u] > recency[v]. `urgent` is a pair: a flag that is false only if no swap is urgent, and a like
    test for the allowed swaps that go before all others. `mostly_allowed` is a hint, for speed, that few of the best
    swaps are refused.
    """
    return least_pair(table.recency, (table.delta, *matrices), allowed, urgent, mostly_allowed)


def random_swap(instance: Instance, table: SwapTable, key: Array) -> tuple[Array, Array]:
    """Two random items that may move and are not equal; r = s if the first has no partner."""
    priorities = draws.priorities(key, instance.padded)
    r, _ = first_where(instance.movable, priorities)
    s, has_partner = first_where(instance.movable & differs(instance, table.assignment, r), priorities)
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


def _rows(terms: Array, index: Array) -> list[Array]:
    count, size, _ = terms.shape
    return [at(terms.reshape(count * size, size), index + term * size) for term in range(count)]


def _mutual(flows: list[Array], distances: list[Array]) -> Any:
    """δ's last term, which puts right the two items' own exchange."""
    if len(flows) == 1:
        return 2 * flows[0] * distances[0]
    return (flows[0] + flows[1]) * (distances[0] + distances[1])
