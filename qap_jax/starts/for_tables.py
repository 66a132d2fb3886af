"""Which start `auto` gives a problem that it searches on the swap table. Most get none."""

import math
from collections.abc import Callable, Iterator, Sequence
from itertools import islice

import numpy as np

from qap_jax.problem import UNPLACED, Problem
from qap_jax.problem.constraints.feasibility import inverse_of
from qap_jax.problem.matrices.cells import dense
from qap_jax.starts.alignment.signatures import signatures
from qap_jax.starts.alignment.table_matching import Tables, matched_tables
from qap_jax.starts.blocks.nested import by_blocks
from qap_jax.starts.constraints import allowed_start
from qap_jax.starts.totals import by_totals

# The colony alone finds the shape of fewer items, or their match, sooner than SciPy is imported.
_SMALLEST_WITH_A_SHAPE = 100
#: Up to this size the swap table is fast whatever the flows, and a random start will do.
SMALL = 256
# Most items of a mesh have at least the first number of links, and on average they have at most the second.
_FEWEST_LINKS, _MOST_LINKS, _SHARE_WITH_ENOUGH_LINKS = 2, 6, 0.9
# Where more pairs than this are linked, every item is two links from every other, and the graph shows no shape.
_MOST_DENSITY_TO_UNFOLD = 0.25


def table_start(
    problem: Problem, expired: Callable[[], bool], exact: np.ndarray | None = None, others: Sequence[np.ndarray] = ()
) -> np.ndarray | None:
    """The cheapest of the `others` and the starts that suit the problem, which has no capacities.

    An `exact` embedding takes the place of any other shape.
    """
    starts = [*others, *([by_totals(problem)] if problem.size > SMALL else [])]
    starts += _from_structure(problem, expired) if exact is None else [exact]
    starts = [allowed_start(problem, start) for start in starts]
    if len(starts) > 1:
        return (max if problem.maximize else min)(starts, key=problem.cost)
    return starts[0] if starts else None


def packed_starts(problem: Problem) -> list[np.ndarray]:
    """For a problem with capacities, a place for each item. The most central locations are filled first."""
    if problem.places is None:
        return []
    from scipy.sparse import csr_array

    from qap_jax.starts.packing import packed

    flow, distance = _heaviest_layer(problem)
    weights, linear = np.abs(flow, dtype=np.float64), problem.linear
    tour = np.argsort(distance.sum(axis=1, dtype=np.float64), kind="stable")
    linear = -linear if problem.maximize and linear is not None else linear
    return list(packed(csr_array(weights + weights.T), linear, problem.places, tour, np.random.default_rng(0)))


def _from_structure(problem: Problem, expired: Callable[[], bool]) -> Iterator[np.ndarray]:
    rng, (flow, distance) = np.random.default_rng(0), _heaviest_layer(problem)
    is_large = problem.size >= _SMALLEST_WITH_A_SHAPE
    # Large entries want to meet if the cost is maximised, or else if one matrix has been negated.
    if problem.maximize != (_sign_of(flow) != _sign_of(distance)):
        yield from [_matched(problem, rng, expired)] if is_large else []
    elif _is_mesh(flow) or (is_large and _has_few_links(flow)):
        yield from _unfolded(flow, distance, rng, expired)
    elif _is_mesh(distance) or (is_large and _has_few_links(distance)):
        yield from (inverse_of(start, len(flow)) for start in _unfolded(distance, flow, rng, expired))
    if is_large and not problem.further_layers and not expired():
        yield from by_blocks(problem, rng, expired)


def _heaviest_layer(problem: Problem) -> tuple[np.ndarray, np.ndarray]:
    """The one that a random assignment pays most for."""
    if not problem.further_layers:
        return problem.flow, problem.distance
    layers = zip(problem.flow, problem.distance, strict=True)
    return max(layers, key=lambda layer: math.prod(np.abs(matrix, dtype=np.float64).mean() for matrix in layer))


def _sign_of(matrix: np.ndarray) -> int:
    return -1 if matrix.max() <= 0 > matrix.min() else 1


def _matched(problem: Problem, rng: np.random.Generator, expired: Callable[[], bool]) -> np.ndarray:
    from scipy.sparse import csr_array

    def as_graph(table: np.ndarray) -> csr_array:
        """The entries above the mean are a graph's links, or the stronger ones of a table that is full."""
        scaled = _sign_of(table) * table / (np.abs(table).max() or 1)
        return csr_array(np.maximum(scaled - scaled.mean(), 0))

    sign = 1.0 if problem.maximize else -1.0
    layers = [(sign * dense(flow), dense(distance).astype(np.float64)) for flow, distance in problem.layers]
    looks = signatures([as_graph(flow) for flow, _ in layers], [as_graph(likeness) for _, likeness in layers], rng)
    pins = np.array([problem.pins.get(item, UNPLACED) for item in range(problem.n_items)])
    linear = None if problem.linear is None else sign * problem.linear
    return matched_tables(Tables(layers, linear, problem.allowed, pins), looks, expired)


def _has_few_links(matrix: np.ndarray) -> bool:
    return bool(0 < np.count_nonzero(matrix) <= _MOST_DENSITY_TO_UNFOLD * matrix.size)


def _is_mesh(matrix: np.ndarray) -> bool:
    if np.count_nonzero(matrix) > (_MOST_LINKS + 1) * len(matrix):
        return False
    return bool(np.mean(np.count_nonzero(_links(matrix), axis=1) >= _FEWEST_LINKS) >= _SHARE_WITH_ENOUGH_LINKS)


def _links(flow: np.ndarray) -> np.ndarray:
    return ((flow > 0) | (flow.T > 0)) & ~np.eye(len(flow), dtype=bool)


def _unfolded(
    flow: np.ndarray, distance: np.ndarray, rng: np.random.Generator, expired: Callable[[], bool]
) -> Iterator[np.ndarray]:
    """The sparse path's first start. It is given the links without their weights, which would bend the mesh."""
    from scipy.sparse import csr_array

    from qap_jax.starts.layout.sites import sites_of
    from qap_jax.starts.portfolio import laid_out

    starts = laid_out(csr_array(_links(flow), dtype=np.float64), sites_of(distance, rng), rng, expired)
    yield from islice(starts, 1)
