"""A bound that is cheap enough for any problem: the heaviest flows over the shortest distances, wherever those are.

By the rearrangement inequality, a sum of products is least if the flows rise where the distances fall. The bound is met
when a matching keeps every edge, or when every link joins two adjacent cells of a grid. The diagonal, the linear term
and each further layer add bounds of their own.
"""

import numpy as np

from qap_jax.problem.constraints.places import Places
from qap_jax.problem.definition import Problem
from qap_jax.problem.limits import largest_magnitude
from qap_jax.problem.matrices.cells import diagonal, extremes, extremes_off_diagonal, off_diagonal
from qap_jax.problem.matrices.forms import Form, Hierarchy, Points, is_sparse
from qap_jax.problem.stacks import ProblemStack, with_blanks

# Sorting more dense flows than this would take a noticeable part of a short search.
_MOST_DENSE_FLOWS = 2**22
# Up to this size it is quickest to sort every cell, zeros included.
_LARGEST_SORTED_WHOLE = 256
# An integer bound whose terms could add up to this may have wrapped round.
_LARGEST_INTEGER_BOUND = 2**62


def rearrangement_bounds(stack: ProblemStack) -> list[int | float | None]:
    """Return for each problem a cost that no assignment beats, or None if that would be slow or could overflow."""
    size, signs = stack.problems[0].size, stack.signs
    if size > _LARGEST_SORTED_WHOLE:
        return list(map(rearrangement_bound, stack.problems))
    flows, distances = with_blanks(stack.flow * signs[:, None, None, None], size), with_blanks(stack.distance, size)
    factors = [
        (_sorted_rows(cells(flows[:, layer])), _sorted_rows(cells(distances[:, layer]))[:, ::-1])
        for layer in range(flows.shape[1])
        for cells in (_off_diagonals, np.linalg.diagonal)
    ]
    with np.errstate(over="ignore", invalid="ignore"):
        if stack.linear is not None:
            reductions = _reductions(with_blanks(stack.linear * signs[:, None, None], size))
            factors.append((reductions, np.ones_like(reductions)))
        bounds = signs * sum(np.vecdot(left, right) for left, right in factors)
    are_safe = _cannot_overflow(factors, stack.problems[0].is_integer)
    return [bound if is_safe else None for bound, is_safe in zip(bounds.tolist(), are_safe.tolist(), strict=True)]


def _cannot_overflow(factors: list[tuple[np.ndarray, np.ndarray]], is_integer: bool) -> np.ndarray:
    """Tell whether the dot products of these pairs can be added up safely."""
    with np.errstate(over="ignore", invalid="ignore"):
        magnitudes = sum(np.vecdot(np.abs(left, dtype=float), np.abs(right, dtype=float)) for left, right in factors)
    return np.asarray(magnitudes) < (_LARGEST_INTEGER_BOUND if is_integer else np.inf)


def _sorted_rows(values: np.ndarray) -> np.ndarray:
    """Sort each row. NumPy sorts 16-bit integers by their digits, which is several times faster."""
    if values.dtype.kind == "i" and largest_magnitude(values) <= np.iinfo(np.int16).max:
        return np.sort(values.astype(np.int16), kind="stable").astype(values.dtype)
    return np.sort(values)


def _off_diagonals(matrices: np.ndarray) -> np.ndarray:
    """Return each matrix's cells off the diagonal. After the first cell, every (n + 1)th is on the diagonal."""
    count, size, _ = matrices.shape
    return matrices.reshape(count, -1)[:, 1:].reshape(count, size - 1, size + 1)[:, :, :-1].reshape(count, -1)


def _reductions(linear: np.ndarray) -> np.ndarray:
    """Return numbers whose sum no linear assignment is below, by the first step of the Hungarian method.

    Each item pays at least its row's least cost, and each location adds the least that is then left in its column. The
    same holds with the columns first, and the higher bound is kept.
    """

    def rows_first(costs: np.ndarray) -> np.ndarray:
        of_rows = costs.min(axis=2)
        return np.concatenate([of_rows, (costs - of_rows[:, :, None]).min(axis=1)], axis=1)

    by_items, by_locations = rows_first(linear), rows_first(linear.mT)
    return np.where((by_items.sum(axis=1) >= by_locations.sum(axis=1))[:, None], by_items, by_locations)


def rearrangement_bound(problem: Problem) -> int | float | None:
    """Return the bound of one problem of any size and form. Of the linear term, it counts each item's least cost."""
    sign = -1 if problem.maximize else 1
    # An item that is left out pays nothing, so in such a problem no product can be counted above 0.
    leaves_items_out = problem.n_items > problem.n_places
    factors = []
    for flow, distance in problem.layers:
        is_large_and_dense = isinstance(flow, np.ndarray) and flow.size > _MOST_DENSE_FLOWS
        if is_large_and_dense and np.count_nonzero(flow) > _MOST_DENSE_FLOWS:
            return None
        for flows, are_loops in ((off_diagonal(flow), False), (flow.diagonal(), True)):
            flows = np.sort(sign * flows[flows != 0])
            # Positive flows are best over the shortest distances, and negative ones over the longest.
            for weights, longest in ((flows[flows > 0][::-1], False), (flows[flows < 0], True)):
                if len(weights):
                    lengths = _best_distances(distance, problem.places, len(weights), are_loops, longest)
                    if leaves_items_out:
                        lengths = np.maximum(lengths, 0) if longest else np.minimum(lengths, 0)
                    factors.append((weights[: len(lengths)], lengths))
    if problem.forms.linear is not None:
        cheapest = (sign * problem.forms.linear).min(axis=1)
        cheapest = cheapest.toarray().ravel() if is_sparse(cheapest) else cheapest
        factors.append((np.minimum(cheapest, 0) if leaves_items_out else cheapest, np.ones_like(cheapest)))
    if not _cannot_overflow(factors, problem.is_integer):
        return None
    return sign * sum(((left * right).sum().item() for left, right in factors), 0 if problem.is_integer else 0.0)


def _best_distances(distance: Form, places: Places | None, count: int, are_loops: bool, longest: bool) -> np.ndarray:
    """Return the `count` shortest or longest distances that flows can travel. A loop goes from an item to itself."""
    if places is None:
        return extremes(diagonal(distance), count, longest) if are_loops else _between(distance, count, longest)
    # A location's distance to itself serves each of its places for loops, and each pair of its places for other flows.
    own = diagonal(distance)
    order = np.argsort(own)[:: -1 if longest else 1]
    uses = (places.counts if are_loops else places.counts * (places.counts - 1))[order]
    within = own[order].repeat(np.diff(np.minimum(uses.cumsum(), count), prepend=0))
    if are_loops:
        return within
    # The best distance between two locations is taken to serve every flow.
    return extremes(np.concatenate([within, _between(distance, 1, longest).repeat(count)]), count, longest)


def _between(distance: Form, count: int, longest: bool) -> np.ndarray:
    """Return the `count` shortest or longest distances between different locations, or for points a bound on them."""
    locations = distance.shape[0]
    count = min(count, locations * (locations - 1))
    if count == 0:
        return np.zeros(0, distance.dtype)
    if isinstance(distance, Points):
        return np.full(count, np.ptp(distance.coordinates, axis=0).sum() if longest else _least_gap(distance))
    if isinstance(distance, Hierarchy):
        pairs_at_level = np.minimum(locations * (np.array(distance.sizes) - 1) * distance.spans, count)
        return extremes(np.repeat(distance.distances, pairs_at_level), count, longest)
    return extremes_off_diagonal(distance, count, longest)


def _least_gap(points: Points) -> np.number:
    """Bound the shortest distance. It is 0 if two points coincide, and otherwise at least some axis's smallest step."""
    in_order = points.coordinates[np.lexsort(points.coordinates.T)]
    if (in_order[1:] == in_order[:-1]).all(axis=1).any():
        return points.dtype.type(0)
    return np.concatenate([np.diff(np.unique(axis)) for axis in points.coordinates.T]).min()
