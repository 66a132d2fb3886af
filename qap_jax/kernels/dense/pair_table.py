"""The swap table as a GPU keeps it: each pair once, and no table G. A GPU's time goes to the bytes that a move touches.

Cell [k, u] belongs to the pair of items u and v = u + k + 1 mod n, for k below n / 2. The last row has each of its
pairs twice.

`table.py` defines δ, G and m, and after a swap reads rows r and s afresh from G. Here they are corrected instead. Of G,
that needs only the difference of two columns, w[v] = G[v, p[s]] - G[v, p[r]], which is one product of the flow with a
vector. With x = flow[r] - flow[s] and y = (distance[p[s]] - distance[p[r]])[p], both before the swap,

    w = flow · y + linear[:, p[s]] - linear[:, p[r]],        δ(r, s) = w[r] - w[s] + m(r, s).

The swap lowers every δ(u, v) by (x[u] - x[v]) (y[u] - y[v]), and adds x (y[s] - y[r]) to w.
Then δ(r, v) rises by w[v] - w[r], δ(s, v) rises by w[s] - w[v], and each also by the change in its m.

A swap only notes these vectors. They are applied by the kernel that looks for the next swap, as it reads the table.
"""

from functools import reduce
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike
from jaxtyping import Int, Num

from qap_jax.kernels.dense import table as square
from qap_jax.kernels.dense.instance import Instance, cost
from qap_jax.kernels.dense.table import SwapTable, TimeLimits, mutual, rows_of_terms, swap_delta
from qap_jax.xla import at, cse_barrier, iota, least_cell, pack, product, put_two, rotations, take
from qap_jax.xla.pairs import Test
from qap_jax.xla.writes import Pair


class _Update(NamedTuple):
    """What one swap does to the table. Its arrays are matrices of one row, so that `repeat` does not restore them."""

    #: The vectors x and y of each term, then what each pair of r rises by, and then the same for s.
    vectors: list[Num[Array, "1 n"]]
    #: The two items, r and s.
    items: list[Int[Array, "1 1"]]

    def applied_to(self, delta: Array) -> Array:
        *xs_and_ys, rise_r, rise_s = (_ends(vector[0]) for vector in self.vectors)
        for (x_u, x_v), (y_u, y_v) in zip(xs_and_ys[::2], xs_and_ys[1::2], strict=True):
            delta -= (x_u - x_v) * (y_u - y_v)
        u, v = _items(delta.shape[1])
        for item, (rise_u, rise_v) in zip(self.items, (rise_r, rise_s), strict=True):
            delta += jnp.where(u == item, rise_v, jnp.where(v == item, rise_u, 0))
        return delta


class PairTable(NamedTuple):
    """A table with the methods of `SwapTable`, which picks the same swaps."""

    assignment: Int[Array, " n"]
    cost: Num[Array, ""]
    #: δ before the `pending` updates. There is one of those, or two after `with_room`.
    written: Num[Array, "half n"]
    pending: tuple[_Update | None, ...]
    #: As in `SwapTable`. Here it only breaks ties, and says which items may move.
    recency: Int[Array, " n"]

    @property
    def delta(self) -> Array:
        first, *later = self.pending
        assert first is not None
        if later == [None]:
            # The next move computes this again. If XLA shared the result, it would write the table after all.
            return cse_barrier(first).applied_to(self.written)
        return reduce(lambda delta, update: update.applied_to(delta), filter(None, self.pending), self.written)

    def with_room(self) -> "PairTable":
        """Make room for a second pending update, so that the next two swaps write it only once."""
        return self._replace(pending=(*self.pending, None))

    def swapped(self, instance: Instance, r: Array, s: Array, active: ArrayLike) -> "PairTable":
        r = jnp.asarray(r, jnp.int32)
        s = jnp.where(active, jnp.asarray(s, jnp.int32), r)
        update, change = _update_for(instance, self.assignment, r, s)
        has_room = self.pending[-1] is None
        return PairTable(
            assignment=put_two(self.assignment, r, s, at(self.assignment, s), at(self.assignment, r)),
            cost=self.cost + change.astype(self.cost.dtype),
            written=self.written if has_room else self.delta,
            pending=(self.pending[0], update) if has_room else (update,),
            recency=square.moved_last(self.recency, r, s),
        )

    def best(self, allowed: Test, *matrices: Array) -> tuple[Array, Array]:
        delta = self.delta
        return self._least(delta, allowed(delta, *matrices))

    def best_by_time(self, times: Array, limits: TimeLimits) -> tuple[Array, Array]:
        delta, is_overdue = self.delta, None if limits.overdue is None else times <= limits.overdue
        return self._least(delta, (times <= limits.latest) | (delta < limits.margin), is_overdue, limits.margin)

    def steepest(self, threshold: Array) -> tuple[Array, Array]:
        return self.best(lambda delta: delta < threshold)

    def ends(self, vector: Array) -> tuple[Array, Array]:
        return _ends(vector)

    def with_rows(self, matrix: Array, items: Pair, rows: Pair, when: Array) -> Array:
        # With a scatter, the kernel that updates `delta` only has to read this matrix.
        half, size = matrix.shape
        # Row k has an item twice: in its own column, and in that of the item k + 1 before it.
        which, side, k = (lax.broadcasted_iota(jnp.int32, (2, 2, half), axis) for axis in range(3))
        item = jnp.where(which == 0, items[0], items[1])
        other = _wrapped(jnp.where(side == 0, item + k + 1, item + size - k - 1), size)
        values = jnp.where(which == 0, take(rows[0], other), take(rows[1], other))
        cells = jnp.where(when, k * size + jnp.where(side == 0, item, other), matrix.size)
        return matrix.ravel().at[cells].set(values, mode="drop", wrap_negative_indices=False).reshape(half, size)

    def deltas_of(self, r: Array) -> Array:
        return self._deltas(r, iota(len(self.recency)))

    def has_swap_below(self, threshold: Array) -> Array:
        return (self.all_deltas() < threshold).any(axis=1)

    def all_deltas(self) -> Array:
        index = iota(len(self.recency))
        return self._deltas(index[:, None], index[None, :])

    def _least(self, delta: Array, is_allowed: Array, *urgency: Array | None) -> tuple[Array, Array]:
        (u, v), (recency_u, recency_v) = _items(len(self.recency)), self.ends(self.recency)
        pairs = jnp.where(recency_u > recency_v, pack(u, v), pack(v, u))
        return least_cell(delta, is_allowed & ((recency_u | recency_v) >= 0), pairs, *urgency)

    def _deltas(self, u: Array, v: Array) -> Array:
        """Read δ(u, v), with 0 where the items are the same or either cannot move."""
        size = len(self.recency)
        ahead = (v - u) % size
        cells = jnp.where(2 * ahead <= size, jnp.maximum(ahead - 1, 0) * size + u, (size - ahead - 1) * size + v)
        counts = (u != v) & (take(self.recency, u) >= 0) & (take(self.recency, v) >= 0)
        return jnp.where(counts, take(self.delta.ravel(), cells), 0)


def pair_table(instance: Instance, assignment: Array) -> PairTable:
    """Build the table, in O(n³). It writes two square matrices on the way, where `swap_table` writes five."""
    assignment, index = jnp.asarray(assignment, jnp.int32), iota(instance.padded)
    (u, v), (place_u, place_v) = _items(instance.padded), _ends(assignment)
    placed = [_cells(distance, assignment[:, None], assignment[None, :]) for distance in instance.distance]
    # This is G[u, p[v]] without the linear term.
    crossed = reduce(jnp.add, map(product, instance.transposed(instance.flow), placed))

    own_u, own_v = _ends(_cells(crossed, index, index) + _cells(instance.linear, index, assignment))
    there = _cells(crossed, u, v) + _cells(instance.linear, u, place_v)
    here = _cells(crossed, v, u) + _cells(instance.linear, v, place_u)
    flows = [_cells(flow, u, v) for flow in instance.flow]
    distances = [_cells(distance, place_u, place_v) for distance in instance.distance]
    delta = swap_delta(instance, (there, here), (own_u, own_v), flows, distances)
    recency = jnp.where(instance.movable, index, -1)
    return PairTable(assignment, cost(instance, assignment, placed), delta, _no_update(instance), recency)


def as_pair_table(instance: Instance, table: SwapTable) -> PairTable:
    delta = _cells(square.all_deltas(table), *_items(instance.padded))
    return PairTable(table.assignment, table.cost, delta, _no_update(instance), table.recency)


def as_swap_table(instance: Instance, table: PairTable) -> SwapTable:
    """Convert the table back. G has to be built afresh, in O(n³)."""
    fresh = square.swap_table(instance, table.assignment)
    return fresh._replace(cost=table.cost, delta=table.all_deltas(), recency=table.recency)


def _items(size: int) -> tuple[Array, Array]:
    """Return the two items, u and v, of each cell."""
    k, u = (lax.broadcasted_iota(jnp.int32, (size // 2, size), axis) for axis in (0, 1))
    return u, _wrapped(u + k + 1, size)


def _wrapped(index: Array, size: int) -> Array:
    """Return `index % size` without a division, for an index below twice the size."""
    return jnp.where(index < size, index, index - size)


def _ends(vector: Array) -> tuple[Array, Array]:
    return vector[None, :], rotations(vector, len(vector) // 2)


def _cells(matrix: Array, rows: Array, columns: Array) -> Array:
    return take(matrix.ravel(), rows * len(matrix) + columns)


def _cell_of_terms(terms: Array, row: Array, column: Array) -> list[Array]:
    count, size, _ = terms.shape
    return [at(terms.ravel(), (term * size + row) * size + column) for term in range(count)]


def _no_update(instance: Instance) -> tuple[_Update]:
    vector, item = jnp.zeros((1, instance.padded), instance.flow.dtype), jnp.zeros((1, 1), jnp.int32)
    return (_Update([vector] * (2 * len(instance.flow) + 2), [item, item]),)


def _update_for(instance: Instance, assignment: Array, r: Array, s: Array) -> tuple[_Update, Array]:
    """Return the update for swapping `r` and `s`, and δ(r, s). Both are 0 if r = s."""
    from_r, from_s, index = at(assignment, r), at(assignment, s), iota(instance.padded)
    flow_r, flow_s = rows_of_terms(instance.flow, r), rows_of_terms(instance.flow, s)
    to_locations = zip(rows_of_terms(instance.distance, from_s), rows_of_terms(instance.distance, from_r), strict=True)
    xs = [of_r - of_s for of_r, of_s in zip(flow_r, flow_s, strict=True)]
    ys = [take(there - here, assignment) for there, here in to_locations]

    # One product serves all terms, since XLA would copy a term's matrix out for a product of its own.
    flow_times_y = reduce(jnp.add, (instance.flow * jnp.stack(ys)[:, None, :]).sum(axis=2, dtype=ys[0].dtype))
    w = flow_times_y + at(instance.linear, from_s, axis=1) - at(instance.linear, from_r, axis=1)

    # Single entries are read from the instance. Taking them from the vectors would cost a pass over those.
    def w_at(item: Array) -> Array:
        return at(flow_times_y, item) + _cells(instance.linear, item, from_s) - _cells(instance.linear, item, from_r)

    flows, distances = _cell_of_terms(instance.flow, r, s), _cell_of_terms(instance.distance, from_r, from_s)
    w_r, w_s = w_at(r), w_at(s)
    change = w_r - w_s + mutual(instance, flows, distances)
    for layer in range(instance.layers):
        # A layer's terms are each other's transposes, so y[s] - y[r] is the same in both.
        own = slice(layer, None, instance.layers)
        y_s_less_y_r, mutual_flow = -distances[own][0] - distances[own][-1], reduce(jnp.add, flows[own])
        w += reduce(jnp.add, xs[own]) * y_s_less_y_r
        w_r, w_s = w_r - mutual_flow * y_s_less_y_r, w_s + mutual_flow * y_s_less_y_r

    # The two items stay as far cse_barrier as they were, so their own m does not change.
    towards_others = [jnp.where((index == r) | (index == s), 0, y) for y in ys]
    rise_r, rise_s = (
        w - w_r + mutual(instance, flow_r, towards_others),
        w_s - w - mutual(instance, flow_s, towards_others),
    )
    vectors = [vector[None] for pair in (*zip(xs, ys, strict=True), (rise_r, rise_s)) for vector in pair]
    return _Update(vectors, [r[None, None], s[None, None]]), change
