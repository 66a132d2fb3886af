"""A bound that is cheap enough for any problem: the heaviest flows over the shortest distances, wherever they are.

It is met when an alignment keeps every edge, or when every link joins two adjacent cells of a grid. The linear
term adds a bound of its own, and so does each further layer.
"""

from functools import partial
from typing import Any

import numpy as np

from qap_jax.problem.definition import Problem
from qap_jax.problem.limits import largest_magnitude
from qap_jax.problem.matrices.forms import Form, Hierarchy, Points, Table, entries
from qap_jax.problem.stacks import ProblemStack, with_blanks

# Sorting more dense flows than this would take a noticeable part of a short search.
_MOST_DENSE_FLOWS = 2**22
# Up to this size it is quickest to sort every cell, zeros included.
_LARGEST_SORTED_WHOLE = 256
# An integer bound whose terms could add up to this may have wrapped round.
_LARGEST_INTEGER_BOUND = 2**62


def rearrangement_bounds(stack: ProblemStack) -> list[int | float | None]:
    """For each problem, a cost that no assignment beats, or None if it is not worth computing.

    Blank items and locations make the problems square. The sum of products is then least if the flows rise where the
    distances fall, both on the diagonal and off it.
    """
    size, signs = stack.problems[0].size, stack.signs
    if size > _LARGEST_SORTED_WHOLE:
        return list(map(rearrangement_bound, stack.problems))
    flows, distances = with_blanks(stack.flow * signs[:, None, None, None], size), with_blanks(stack.distance, size)
    factors = [
        (_sorted(cells(flows[:, layer])), _sorted(cells(distances[:, layer]))[:, ::-1])
        for layer in range(flows.shape[1])
        for cells in (_between_rows, np.linalg.diagonal)
    ]
    with np.errstate(over="ignore", invalid="ignore"):
        if stack.linear is not None:
            reductions = _reductions(with_blanks(stack.linear * signs[:, None, None], size))
            factors.append((reductions, np.ones_like(reductions)))
        bounds = signs * sum(np.vecdot(left, right) for left, right in factors)
        magnitudes = sum(np.vecdot(np.abs(left, dtype=float), np.abs(right, dtype=float)) for left, right in factors)
    are_exact = np.asarray(magnitudes) < (_LARGEST_INTEGER_BOUND if stack.problems[0].is_integer else np.inf)
    return [bound if is_exact else None for bound, is_exact in zip(bounds.tolist(), are_exact.tolist(), strict=True)]


def _sorted(values: np.ndarray) -> np.ndarray:
    """Each row in rising order. NumPy sorts short integers by their digits, which is several times faster."""
    if values.dtype.kind == "i" and largest_magnitude(values) <= np.iinfo(np.int16).max:
        return np.sort(values.astype(np.int16), kind="stable").astype(values.dtype)
    return np.sort(values)


def _between_rows(matrices: np.ndarray) -> np.ndarray:
    """Each square matrix's cells off the diagonal. In a row of n + 1 cells, the diagonal's comes last."""
    count, size, _ = matrices.shape
    return matrices.reshape(count, -1)[:, 1:].reshape(count, size - 1, size + 1)[:, :, :-1].reshape(count, -1)


def _reductions(linear: np.ndarray) -> np.ndarray:
    """Numbers whose sum no linear assignment is below: the first step of the Hungarian method, in its better order.

    Each item pays at least its row's least cost, and each location adds the least that is then left in its column.
    """

    def rows_first(costs: np.ndarray) -> np.ndarray:
        of_rows = costs.min(axis=2)
        return np.concatenate([of_rows, (costs - of_rows[:, :, None]).min(axis=1)], axis=1)

    by_items, by_locations = rows_first(linear), rows_first(linear.mT)
    return np.where((by_items.sum(axis=1) >= by_locations.sum(axis=1))[:, None], by_items, by_locations)


def rearrangement_bound(problem: Problem) -> int | float | None:
    """The same for one problem of any size and form. Of its linear term, it counts each item's least cost."""
    sign, some_unplaced = -1 if problem.maximize else 1, problem.n_items > problem.n_places
    factors, linear = [], problem.forms.linear
    for flow, distance in problem.layers:
        if (
            isinstance(flow, np.ndarray)
            and flow.size > _MOST_DENSE_FLOWS
            and np.count_nonzero(flow) > _MOST_DENSE_FLOWS
        ):
            return None
        for flows, extremes in ((_off_diagonal(flow), _extreme_distances), (flow.diagonal(), _extreme_loops)):
            if problem.places is not None:
                extremes = partial(_extremes_with_capacities, problem.places.counts, extremes is _extreme_loops)
            flows = np.sort(sign * flows[flows != 0])
            drawing, repelling = flows[flows > 0][::-1], flows[flows < 0]
            shortest, longest = extremes(distance, len(drawing), False), extremes(distance, len(repelling), True)
            if some_unplaced:
                shortest, longest = np.minimum(shortest, 0), np.maximum(longest, 0)
            factors += [(drawing[: len(shortest)], shortest), (repelling[: len(longest)], longest)]
    if linear is not None:
        cheapest: Any = (sign * linear).min(axis=1)
        cheapest = cheapest if isinstance(cheapest, np.ndarray) else cheapest.toarray().ravel()
        factors.append((np.minimum(cheapest, 0) if some_unplaced else cheapest, np.ones_like(cheapest)))
    with np.errstate(over="ignore"):
        magnitude = sum(
            (np.abs(left.astype(np.float64)) * np.abs(right.astype(np.float64))).sum() for left, right in factors
        )
    if not magnitude < (_LARGEST_INTEGER_BOUND if problem.is_integer else np.inf):
        return None
    return sign * sum((left * right).sum().item() for left, right in factors)


def _off_diagonal(table: Table) -> np.ndarray:
    """The entries between different rows. Those that a sparse matrix does not store are left out."""
    if isinstance(table, np.ndarray):
        return table[~np.eye(len(table), dtype=bool)]
    return table.data[np.repeat(np.arange(table.shape[0], dtype=np.int32), np.diff(table.indptr)) != table.indices]


def _extreme_distances(distance: Form, count: int, longest: bool) -> np.ndarray:
    """The `count` shortest distances between different locations, shortest first, or the longest; or bounds on them."""
    locations = distance.shape[0]
    count = min(count, locations * (locations - 1))
    if count == 0:
        return np.zeros(0, distance.dtype)
    if isinstance(distance, Points):
        return np.full(count, np.ptp(distance.coordinates, axis=0).sum() if longest else _least_gap(distance))
    if isinstance(distance, Hierarchy):
        pairs = np.minimum(locations * (np.array(distance.sizes) - 1) * distance.spans, count)
        return _first(np.repeat(distance.distances, pairs), count, longest)
    if isinstance(distance, np.ndarray):
        return _extreme_cells(distance, count, longest)
    stored = _off_diagonal(distance)
    zeros = np.zeros(min(locations * (locations - 1) - len(stored), count), stored.dtype)
    return _first(np.concatenate([stored, zeros]), count, longest)


def _extremes_with_capacities(
    places: np.ndarray, are_loops: bool, distance: Form, count: int, longest: bool
) -> np.ndarray:
    """Each location's own distance serves all pairs of its `places`. The most extreme other may serve every flow."""
    locations = np.arange(len(places))
    own = entries(distance, locations, locations)
    order = np.argsort(own)[:: -1 if longest else 1]
    uses = (places if are_loops else places * (places - 1))[order]
    within = own[order].repeat(np.diff(np.minimum(uses.cumsum(), count), prepend=0))
    between = within[:0] if are_loops else _extreme_distances(distance, 1, longest).repeat(count)
    return _first(np.concatenate([within, between]), count, longest)


def _extreme_cells(table: np.ndarray, count: int, longest: bool) -> np.ndarray:
    """The same for a table, which may be too large to copy: rows are sifted by the worst of those kept so far."""
    kept, rows_at_once = table[0, :0], max(_MOST_DENSE_FLOWS // len(table), 1)
    for first in range(0, len(table), rows_at_once):
        rows = table[first : first + rows_at_once]
        wanted = ~np.eye(len(rows), len(table), first, dtype=bool)
        if len(kept) == count:
            wanted &= rows > kept[-1] if longest else rows < kept[-1]
        kept = _first(np.concatenate([kept, rows[wanted]]), count, longest)
    return kept


def _extreme_loops(distance: Form, count: int, longest: bool) -> np.ndarray:
    loops = np.zeros(count, distance.dtype) if isinstance(distance, Points | Hierarchy) else distance.diagonal()
    return _first(loops, count, longest)


def _first(values: np.ndarray, count: int, descending: bool) -> np.ndarray:
    return np.sort(values)[:: -1 if descending else 1][:count]


def _least_gap(points: Points) -> Any:
    """Two different positions are at least the smallest step of some axis apart."""
    in_order = points.coordinates[np.lexsort(points.coordinates.T)]
    if (in_order[1:] == in_order[:-1]).all(axis=1).any():
        return points.dtype.type(0)
    return np.concatenate([np.diff(np.unique(axis)) for axis in points.coordinates.T]).min()
