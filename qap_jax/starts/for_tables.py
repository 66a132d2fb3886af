"""Which start `auto` gives a problem that it searches on the swap table. Most get none."""

from collections.abc import Callable, Iterator
from itertools import islice

import numpy as np

from qap_jax.problem import Problem
from qap_jax.problem.feasibility import nearest_allowed
from qap_jax.starts.nested import by_blocks
from qap_jax.starts.totals import by_totals

#: The colony alone finds the shape of a smaller mesh, and of fewer nested items, sooner than SciPy is imported.
SMALLEST_MESH, _SMALLEST_NESTING = 40, 100
#: Up to this size the swap table is fast whatever the flows, and a random start will do.
SMALL = 256
# An item of a mesh has at least the first number of links, and on average at most the second.
_FEWEST_LINKS, _MOST_LINKS = 2, 6


def table_start(problem: Problem, expired: Callable[[], bool]) -> np.ndarray | None:
    """The cheapest of the starts that suit the problem."""
    starts = [by_totals(problem)] if problem.size > SMALL else []
    if problem.n_items == problem.n_locations and not problem.pins:
        starts += _from_structure(problem, expired)
    if problem.mask is not None:
        starts = [nearest_allowed(problem.mask, problem.pins, start) for start in starts]
    if len(starts) > 1:
        return (max if problem.maximize else min)(starts, key=problem.cost)
    return starts[0] if starts else None


def _from_structure(problem: Problem, expired: Callable[[], bool]) -> Iterator[np.ndarray]:
    rng, flow, distance = np.random.default_rng(0), problem.flow, problem.distance
    if not problem.maximize and _is_mesh(flow):
        yield from _unfolded(flow, distance, rng, expired)
    elif not problem.maximize and _is_mesh(distance):
        yield from map(np.argsort, _unfolded(distance, flow, rng, expired))
    elif problem.size >= _SMALLEST_NESTING:
        # Both are scaled to at most 1, so that no square overflows.
        flow_scale, distance_scale = (
            max(float(matrix.max()), -float(matrix.min())) or 1 for matrix in (flow, distance)
        )
        flow_scale *= -1 if problem.maximize else 1
        linear = np.zeros(flow.shape) if problem.linear is None else problem.linear / flow_scale / distance_scale
        yield from by_blocks(flow / flow_scale, distance / distance_scale, linear, rng, expired)


def _is_mesh(matrix: np.ndarray) -> bool:
    if np.count_nonzero(matrix) > (_MOST_LINKS + 1) * len(matrix):
        return False
    return bool(np.count_nonzero(_links(matrix), axis=1).min() >= _FEWEST_LINKS)


def _links(flow: np.ndarray) -> np.ndarray:
    return ((flow > 0) | (flow.T > 0)) & ~np.eye(len(flow), dtype=bool)


def _unfolded(
    flow: np.ndarray, distance: np.ndarray, rng: np.random.Generator, expired: Callable[[], bool]
) -> Iterator[np.ndarray]:
    """The sparse path's first start. It is given the links without their weights, which would bend the mesh."""
    from scipy.sparse import csr_array

    from qap_jax.starts.portfolio import laid_out
    from qap_jax.starts.sites import sites_of

    starts = laid_out(csr_array(_links(flow), dtype=np.float64), sites_of(distance, rng), rng, expired)
    yield from islice(starts, 1)
