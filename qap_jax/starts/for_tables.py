"""Chooses the start that `auto` gives a problem which it searches on the swap table. Most problems get none.

SciPy is imported only once a problem is known to need it.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from itertools import islice

import numpy as np

from qap_jax.problem import UNPLACED, Problem
from qap_jax.problem.constraints.feasibility import inverse_of
from qap_jax.problem.matrices.cells import dense
from qap_jax.starts.blocks.nested import block_starts

#: Up to this size the swap table is fast whatever the flows. So `auto` chooses it first, and uses a random start if it
#: finds no structure.
LARGEST_SMALL_PROBLEM = 256
# With fewer items, the colony finds their structure in less time than it takes to import SciPy.
_SMALLEST_WITH_STRUCTURE = 100
# In a mesh, this share of the items has at least the fewest links, and the mean is at most the most links.
_SHARE_WITH_ENOUGH_LINKS, _FEWEST_LINKS, _MOST_LINKS = 0.9, 2, 6
# Where more pairs than this are linked, every item is two links from every other, and the graph shows no shape.
_MOST_DENSITY_FOR_A_LAYOUT = 0.25


def table_start(
    problem: Problem, expired: Callable[[], bool], exact: np.ndarray | None = None, others: Sequence[np.ndarray] = ()
) -> np.ndarray | None:
    """The best of the `others` and the starts that suit the problem, which must have no capacities.

    If an `exact` embedding has been found, no other structure is looked for.
    """
    starts = [*others, totals_start(problem)] if problem.size > LARGEST_SMALL_PROBLEM else [*others]
    starts += _structured_starts(problem, expired) if exact is None else [exact]
    starts = [problem.allowed_start(start) for start in starts]
    if len(starts) > 1:
        return (max if problem.maximize else min)(starts, key=problem.cost)
    return starts[0] if starts else None


def packed_starts(problem: Problem) -> list[np.ndarray]:
    """For a problem with capacities, starts that give each item a place and fill the most central locations first."""
    if problem.places is None:
        return []
    from scipy.sparse import csr_array

    from qap_jax.starts.packing import packings

    flow, distance = _heaviest_layer(problem)
    weights = np.abs(flow, dtype=np.float64)
    central_first = np.argsort(distance.sum(axis=1, dtype=np.float64), kind="stable")
    linear = -problem.linear if problem.maximize and problem.linear is not None else problem.linear
    rng = np.random.default_rng(0)
    return list(packings(csr_array(weights + weights.T), linear, problem.places, central_first, rng))


def totals_start(problem: Problem) -> np.ndarray:
    """The start that keeps the pins, and puts the items with the most flow at the locations with the least distance.

    It is the best linear step from the uniform assignment, and so where FAQ's first iteration leads.
    """
    traffic, remoteness = _totals(problem.flow), _totals(problem.distance)
    items = np.argsort(-traffic, kind="stable")
    locations = np.argsort(-remoteness if problem.maximize else remoteness, kind="stable")
    pinned, taken = list(problem.pins), list(problem.pins.values())
    items, locations = items[~np.isin(items, pinned)], locations[~np.isin(locations, taken)]
    assignment = np.full(problem.n_items, UNPLACED)
    assignment[items[: len(locations)]] = locations[: len(items)]
    assignment[pinned] = taken
    return assignment


def _totals(matrix: np.ndarray) -> np.ndarray:
    """The sum of each row and its column, over all layers."""
    with np.errstate(over="ignore", invalid="ignore"):
        totals = matrix.sum(axis=-2, dtype=np.float64) + matrix.sum(axis=-1, dtype=np.float64)
        return totals.reshape(-1, matrix.shape[-1]).sum(axis=0)


def _structured_starts(problem: Problem, expired: Callable[[], bool]) -> Iterator[np.ndarray]:
    """A match of the two matrices or a layout of the sparser one, and then any starts from nested blocks."""
    rng, (flow, distance) = np.random.default_rng(0), _heaviest_layer(problem)
    is_large = problem.size >= _SMALLEST_WITH_STRUCTURE
    # Large entries should meet if the cost is maximised, or else if one matrix has been negated.
    if problem.maximize != (_sign_of(flow) != _sign_of(distance)):
        if is_large:
            yield _matching_start(problem, rng, expired)
    elif _suits_a_layout(flow, is_large):
        yield from _first_layout(flow, distance, rng, expired)
    elif _suits_a_layout(distance, is_large):
        yield from (inverse_of(start, len(flow)) for start in _first_layout(distance, flow, rng, expired))
    if is_large and not problem.further_layers and not expired():
        yield from block_starts(problem, rng, expired)


def _heaviest_layer(problem: Problem) -> tuple[np.ndarray, np.ndarray]:
    """The flow and the distance of the layer that costs a random assignment most."""
    if not problem.further_layers:
        return problem.flow, problem.distance
    layers = zip(problem.flow, problem.distance, strict=True)
    return max(layers, key=lambda layer: math.prod(np.abs(matrix, dtype=np.float64).mean() for matrix in layer))


def _sign_of(matrix: np.ndarray) -> int:
    """-1 if the matrix has negative entries and no positive ones, and otherwise 1."""
    return -1 if matrix.max() <= 0 > matrix.min() else 1


def _matching_start(problem: Problem, rng: np.random.Generator, expired: Callable[[], bool]) -> np.ndarray:
    from scipy.sparse import csr_array

    from qap_jax.starts.alignment.signatures import signatures_of
    from qap_jax.starts.alignment.table_matching import match_tables

    def as_graph(table: np.ndarray) -> csr_array:
        """The entries above the mean, which are all links of a sparse table and the stronger ones of a full table."""
        scaled = _sign_of(table) * table / (np.abs(table).max() or 1)
        return csr_array(np.maximum(scaled - scaled.mean(), 0))

    sign = 1.0 if problem.maximize else -1.0
    layers = [(sign * dense(flow), dense(distance).astype(np.float64)) for flow, distance in problem.layers]
    signatures = signatures_of([as_graph(flow) for flow, _ in layers], [as_graph(table) for _, table in layers], rng)
    pins = np.array([problem.pins.get(item, UNPLACED) for item in range(problem.n_items)])
    linear = None if problem.linear is None else sign * problem.linear
    return match_tables(layers, linear, problem.allowed, pins, signatures, expired)


def _suits_a_layout(matrix: np.ndarray, is_large: bool) -> bool:
    """Whether the matrix is a mesh, or in a large problem any graph with few links."""
    entries = np.count_nonzero(matrix)
    if is_large and 0 < entries <= _MOST_DENSITY_FOR_A_LAYOUT * matrix.size:
        return True
    if entries > (_MOST_LINKS + 1) * len(matrix):
        return False
    return bool(np.mean(np.count_nonzero(_links(matrix), axis=1) >= _FEWEST_LINKS) >= _SHARE_WITH_ENOUGH_LINKS)


def _links(matrix: np.ndarray) -> np.ndarray:
    return ((matrix > 0) | (matrix.T > 0)) & ~np.eye(len(matrix), dtype=bool)


def _first_layout(
    flow: np.ndarray, distance: np.ndarray, rng: np.random.Generator, expired: Callable[[], bool]
) -> Iterator[np.ndarray]:
    """The first layout of the flow's links, if there is any. Their weights are left out, since they bend a mesh."""
    from scipy.sparse import csr_array

    from qap_jax.starts.layout.layouts import layouts
    from qap_jax.starts.layout.sites import sites_of

    return islice(layouts(csr_array(_links(flow), dtype=np.float64), sites_of(distance, rng), rng, expired), 1)
