"""The swap table that every search shares: the change in cost of each swap, kept up to date in O(n²) a move.

With G[i, l] the cost of item i at location l (see `Instance`), swapping items r and s changes the cost by

    δ(r, s) = G[r, p[s]] + G[s, p[r]] - G[r, p[r]] - G[s, p[s]] + (A[r, s] + A[s, r]) (B[p[r], p[s]] + B[p[s], p[r]]).

A is the user's flow and B the distance. The first four terms move each item while the other stands still. The last,
m(r, s), corrects them for the flow between the two. `swap_delta` computes this formula for both kinds of table.

The swap adds the outer product of x = flow[r] - flow[s] and z = distance[p[s]] - distance[p[r]] to G. With y = z[p],
it lowers every other δ(u, v) by (x[u] - x[v]) (y[u] - y[v]), which is the paper's equation (7). Rows r and s are read
afresh from G. Writing their columns as well would cost a third more, so each pair is up to date only in the row of
the item that moved last.
"""

from collections.abc import Sequence
from functools import reduce
from operator import add
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike
from jaxtyping import Bool, Int, Num

from qap_jax.kernels import draws
from qap_jax.kernels.dense.instance import Instance, cost, placed_distance
from qap_jax.kernels.protocols import NumPyOrJax
from qap_jax.xla import at, current_cells, first_where, iota, least_pair, product, put_rows, put_two, take
from qap_jax.xla.pairs import Test, Urgent
from qap_jax.xla.writes import Pair


class TimeLimits(NamedTuple):
    """A tabu search's rule. A swap is allowed if its time is at most `latest`, or its change is below `margin`.

    If some swap's time is at most `overdue`, that takes the place of `latest`.
    """

    latest: Int[Array, ""]
    margin: Num[Array, ""]
    overdue: Int[Array, ""] | None
    #: A hint for a CPU's speed, which may be false only if no swap is overdue.
    may_be_overdue: Bool[Array, ""] | bool
    #: A hint for a CPU's speed, that few of the best swaps are refused.
    mostly_allowed: Bool[Array, ""]


class SwapTable(NamedTuple):
    """An assignment, with the change in cost δ of every swap. Build one with `swap_table`.

    Attributes:
        assignment: Each item's location, p.
        cost: The assignment's device cost.
        delta: δ(u, v), which is up to date only where recency[u] > recency[v]. `all_deltas` gives the full matrix.
        placement: G[i, l], the cost of item i at location l while all other items stay where they are.
        own: G[i, p[i]], the cost of each item at its own location.
        recency: The items' ranks by how lately they moved, or -1 for an item that cannot move.
    """

    assignment: Int[Array, " n"]
    cost: Num[Array, ""]
    delta: Num[Array, "n n"]
    placement: Num[Array, "n n"]
    own: Num[Array, " n"]
    recency: Int[Array, " n"]

    # These methods are internal. `PairTable` has them too, so a search that uses nothing else runs on either table.

    def swapped(self, instance: Instance, r: Array, s: Array, active: ArrayLike) -> "SwapTable":
        return swap(instance, self, r, s, active)

    def best(self, allowed: Test | None, *matrices: Array) -> tuple[Array, Array]:
        return least_pair(self.recency, (self.delta, *matrices), allowed, None)

    def best_by_time(self, times: Array, limits: TimeLimits) -> tuple[Array, Array]:
        """Return the best swap that a tabu search's `limits` allow. `times` is laid out as `delta`."""

        def up_to(limit: Array) -> Test:
            return lambda delta, time: (time <= limit) | (delta < limits.margin)

        urgent = None if limits.overdue is None else (limits.may_be_overdue, up_to(limits.overdue))
        return least_pair(self.recency, (self.delta, times), up_to(limits.latest), urgent, limits.mostly_allowed)

    def steepest(self, threshold: Array) -> tuple[Array, Array]:
        """Return the best swap if its change is below `threshold`, and otherwise r = s."""
        r, s = self.best(None)
        return r, jnp.where(at(at(self.delta, r), s) < threshold, s, r)

    def ends(self, vector: Array) -> tuple[Array, Array]:
        """Return the entries of `vector` for each cell's two items, as two arrays that broadcast against `delta`."""
        return vector[:, None], vector[None, :]

    def with_rows(self, matrix: Array, items: Pair, rows: Pair, when: Array) -> Array:
        """In a `matrix` that is laid out as `delta`, write all pairs of the two items that moved last."""
        return put_rows(matrix, items, rows, when)

    def deltas_of(self, r: Array) -> Array:
        return deltas_of(self, r)

    def has_swap_below(self, threshold: Array) -> Array:
        """Mark the items that have a swap which changes the cost by less than `threshold`."""
        is_below = (up_to_date(self) & (self.delta < threshold)).astype(jnp.int32)
        return is_below.sum(axis=0, dtype=jnp.int32) + is_below.sum(axis=1, dtype=jnp.int32) > 0


def swap_table(instance: Instance, assignment: Array) -> SwapTable:
    """Build the swap table of an assignment, in O(n³).

    Args:
        instance: The problem in device form.
        assignment: Each item's location.

    Returns:
        The table, which `swap` then keeps up to date.
    """
    assignment = jnp.asarray(assignment, jnp.int32)
    index = iota(instance.padded)
    placement = instance.linear
    for flow, distance in zip(instance.transposed(instance.flow), instance.distance, strict=True):
        placement += product(flow, take(distance, assignment))
    between = placed_distance(instance, assignment)
    crossed = take(placement.T, assignment)
    own = jnp.where(index[:, None] == index[None, :], crossed, 0).sum(axis=1, dtype=crossed.dtype)
    delta = swap_delta(instance, (crossed, crossed.T), (own[:, None], own[None, :]), list(instance.flow), between)
    recency = jnp.where(instance.movable, index, -1)
    return SwapTable(assignment, cost(instance, assignment, between), delta, placement, own, recency)


def swap(instance: Instance, table: SwapTable, r: Array, s: Array, active: ArrayLike = True) -> SwapTable:
    """Exchange the locations of two items, and update the table in O(n²).

    Args:
        instance: The problem in device form.
        table: The table of the present assignment.
        r: An item that may move.
        s: Another such item. If it is `r`, nothing changes.
        active: If this is false, nothing changes.

    Returns:
        The table of the new assignment.
    """
    r = jnp.asarray(r, jnp.int32)
    s = jnp.where(active, jnp.asarray(s, jnp.int32), r)
    from_r, from_s = at(table.assignment, r), at(table.assignment, s)
    assignment = put_two(table.assignment, r, s, from_s, from_r)

    # For each term: the two items' flows, and the distances from their new locations to each location and each item.
    flow_r, flow_s = rows_of_terms(instance.flow, r), rows_of_terms(instance.flow, s)
    to_locations_r, to_locations_s = rows_of_terms(instance.distance, from_s), rows_of_terms(instance.distance, from_r)
    to_items_r, to_items_s = ([take(row, assignment) for row in rows] for rows in (to_locations_r, to_locations_s))

    placement, delta, own = table.placement, table.delta, table.own
    for term in range(len(instance.flow)):
        x, y = flow_r[term] - flow_s[term], to_items_r[term] - to_items_s[term]
        z = to_locations_r[term] - to_locations_s[term]
        placement += x[:, None] * z[None, :]
        delta -= (x[:, None] - x[None, :]) * (y[:, None] - y[None, :])
        own += x * y
    # Reading G only after its update lets XLA update it in place.
    there_r, there_s = take(at(placement, r), assignment), take(at(placement, s), assignment)
    here_r, here_s = at(placement, from_s, axis=1), at(placement, from_r, axis=1)
    own = put_two(own, r, s, there_r, there_s)
    row_r = swap_delta(instance, (there_r, here_r), (own, at(own, r)), flow_r, to_items_r)
    row_s = swap_delta(instance, (there_s, here_s), (own, at(own, s)), flow_s, to_items_s)
    delta = put_rows(delta, (r, s), (row_r, row_s), r != s, rewritten=True)

    # Swapping the two again would undo this swap, so its change is the negative of their new δ.
    change = jnp.where(r == s, 0, -at(row_r, s)).astype(table.cost.dtype)
    return SwapTable(assignment, table.cost + change, delta, placement, own, moved_last(table.recency, r, s))


def moved_last(recency: Array, r: Array, s: Array) -> Array:
    """Return the items' `recency` after `r` and `s` have been swapped."""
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
    """Find the allowed swap that lowers the cost most, or raises it least.

    Args:
        instance: The problem in device form.
        table: The table of the present assignment.
        allowed: A function `allowed(delta, *matrices)` that says element by element which swaps may be made.
        *matrices: Further n × n arguments of the tests. They are read only where recency[u] > recency[v].
        urgent: A flag that is false only if no swap is urgent, and a test like `allowed` for the allowed swaps that go
            before all others.
        mostly_allowed: A hint that few of the best swaps are refused. It changes only the speed.

    Returns:
        The two items (r, s). If no swap is allowed, r = s.
    """
    return least_pair(table.recency, (table.delta, *matrices), allowed, urgent, mostly_allowed)


def random_swap(instance: Instance, assignment: Array, key: Array) -> tuple[Array, Array]:
    """Draw two items that may move and are not interchangeable. If the first has no such partner, r = s."""
    priorities = draws.priorities(key, instance.padded)
    r, _ = first_where(instance.movable, priorities)
    s, has_partner = first_where(instance.movable & differs(instance, assignment, r), priorities)
    return r, jnp.where(has_partner, s, r)


def up_to_date(table: SwapTable) -> Array:
    """Mark the cells of `delta` that are up to date. There is one for each pair of items that may move."""
    return current_cells(table.recency)


def all_deltas(table: SwapTable) -> Array:
    """Read the change in cost of every swap.

    Args:
        table: The table of the present assignment.

    Returns:
        The symmetric matrix of δ(u, v), with 0 where either item cannot move.
    """
    half = jnp.where(up_to_date(table), table.delta, 0)
    return half + half.T


def deltas_of(table: SwapTable, r: Array) -> Array:
    """Read the change in cost of every swap of one item, in O(n).

    Args:
        table: The table of the present assignment.
        r: The item.

    Returns:
        δ(r, v) for each item v, with 0 where either cannot move.
    """
    mine = at(table.recency, r)
    row = jnp.where(mine > table.recency, at(table.delta, r), at(table.delta, r, axis=1))
    return jnp.where((mine >= 0) & (table.recency >= 0) & (table.recency != mine), row, 0)


def differs(instance: Instance, assignment: Array, r: Array | None = None) -> Array:
    """Mark the swaps, of item `r` or of all items, in which neither the items nor the locations are interchangeable."""
    items, sites = instance.item_class, take(instance.location_class, assignment)
    if r is None:
        return (items[:, None] != items[None, :]) & (sites[:, None] != sites[None, :])
    return (items != at(items, r)) & (sites != at(sites, r))


def rows_of_terms(terms: Array, index: Array) -> list[Array]:
    """Return each term's row `index`. It is read from the whole array, since slicing a term out would copy it."""
    count, size, _ = terms.shape
    return [at(terms.reshape(count * size, size), index + term * size) for term in range(count)]


def swap_delta(
    instance: Instance,
    exchanged: Sequence[NumPyOrJax],
    own: Sequence[NumPyOrJax],
    flows: Sequence[NumPyOrJax],
    distances: Sequence[NumPyOrJax],
) -> NumPyOrJax:
    """Compute δ from the two items' entries of G: at each other's locations (`exchanged`), and at their `own`."""
    return exchanged[0] + exchanged[1] - own[0] - own[1] + mutual(instance, flows, distances)


def mutual(instance: Instance, flows: Sequence[NumPyOrJax], distances: Sequence[NumPyOrJax]) -> NumPyOrJax:
    """Compute m, the last term of δ, from each term's flow and distance between the two items."""
    if instance.is_symmetric:
        return reduce(add, (2 * flow * distance for flow, distance in zip(flows, distances, strict=True)))
    layers = instance.layers
    return reduce(add, ((flows[k] + flows[k + layers]) * (distances[k] + distances[k + layers]) for k in range(layers)))
