"""How much of a cost survives a random swap, exactly and in O(n²).

The cost is a constant plus three elementary landscapes (Chicano, Luque and Alba, 2012), one for each representation
of the permutations that a matrix holds beside the trivial one. Each decays at its own fixed rate, so the
autocorrelation follows from their variances, and Schur's orthogonality relations give those.
"""

import numbers
from typing import NamedTuple

import numpy as np

from qap_jax.errors import InputError
from qap_jax.problem import Problem
from qap_jax.problem.constraints.seating import with_a_location_for_each_place
from qap_jax.problem.matrices.cells import dense

# A standard deviation below this share of the terms' size is rounding error, and the cost is constant.
_FLAT = 1e-12


class _Parts(NamedTuple):
    """Off its diagonal, a matrix is constant + (uᵢ + uⱼ) + (vᵢ - vⱼ) + S + K. The rows of S and K sum to 0."""

    u: np.ndarray
    v: np.ndarray
    #: The cells of S, which is symmetric, and of K, which is skew.
    symmetric: np.ndarray
    skew: np.ndarray


def autocorrelation(problem: Problem, steps: int = 1) -> float | None:
    """The correlation between the costs of a random assignment and of that assignment after `steps` random swaps.

    Pinned items stay, and an empty location swaps like any item. It is None if all assignments cost the same.

    >>> round(autocorrelation(Problem([[0, 5, 1], [5, 0, 0], [1, 0, 0]], [[0, 1, 2], [1, 0, 1], [2, 1, 0]])), 6) + 0
    0.0
    """
    if isinstance(steps, bool) or not isinstance(steps, numbers.Integral) or steps < 0:
        raise InputError(f"steps must be a whole number of at least 0, not {steps!r}")
    if problem.mask is not None:
        return None  # The formula holds only for a walk over all assignments.
    layers, linear = _free_part(with_a_location_for_each_place(problem))
    n = len(linear)
    if n < 2:
        return None
    flows, distances = (
        _Parts(*map(np.array, zip(*map(_parts, side), strict=True))) for side in zip(*layers, strict=True)
    )
    linear = linear + 2 * (n - 2) * flows.u.T @ distances.u + 2 * n * flows.v.T @ distances.v
    centred = linear - linear.mean(axis=0) - linear.mean(axis=1)[:, None] + linear.mean()

    # Each variance is a sum of squares over its representation's dimension.
    variances = np.array(
        [
            np.square(centred).sum() / (n - 1),
            _over_pairs_of_layers(flows.symmetric, distances.symmetric) / (n * (n - 3) / 2) if n > 3 else 0,
            _over_pairs_of_layers(flows.skew, distances.skew) / ((n - 1) * (n - 2) / 2) if n > 2 else 0,
        ]
    )
    kept_by_a_swap = 1 - np.array([n, 2 * (n - 1), 2 * n]) / (n * (n - 1) / 2)
    if variances.sum() <= (_FLAT * n) ** 2:
        return None
    return float(variances @ kept_by_a_swap ** int(steps) / variances.sum())


def _over_pairs_of_layers(flows: np.ndarray, distances: np.ndarray) -> float:
    """With one layer, this is the product of the two sums of squares."""
    return float(np.vdot(flows @ flows.T, distances @ distances.T))


def _free_part(problem: Problem) -> tuple[list[tuple[np.ndarray, np.ndarray]], np.ndarray]:
    """The square layers of the items that may move, scaled to terms near 1, and a linear term with the rest."""

    def square(matrix: np.ndarray | None) -> np.ndarray:
        matrix = np.zeros((1, 1)) if matrix is None else matrix.astype(float)
        return np.pad(matrix, [(0, problem.size - length) for length in matrix.shape])

    given, linear = (
        [(square(dense(flow)), square(dense(distance))) for flow, distance in problem.layers],
        square(problem.linear),
    )
    largest_term = (
        max(*(np.abs(flow).max() * np.abs(distance).max() for flow, distance in given), np.abs(linear).max()) or 1
    )
    linear /= largest_term
    pinned, places = list(problem.pins), list(problem.pins.values())
    items, locations = (np.delete(np.arange(problem.size), taken) for taken in (pinned, places))
    layers = []
    for flow, distance in given:
        farthest = np.abs(distance).max()
        flow, distance = flow * farthest / largest_term, distance / (farthest or 1)
        linear += np.outer(flow.diagonal(), distance.diagonal())
        linear += flow[:, pinned] @ distance[:, places].T + flow[pinned].T @ distance[places]
        layers.append((flow[np.ix_(items, items)], distance[np.ix_(locations, locations)]))
    return layers, linear[np.ix_(items, locations)]


def _parts(matrix: np.ndarray) -> _Parts:
    n, off_diagonal = len(matrix), ~np.eye(len(matrix), dtype=bool)
    symmetric = np.where(off_diagonal, (matrix + matrix.T) / 2 - matrix[off_diagonal].mean(), 0)
    skew = (matrix - matrix.T) / 2
    u, v = symmetric.sum(axis=1) / max(n - 2, 1), skew.sum(axis=1) / n
    rest_symmetric, rest_skew = (symmetric - u[:, None] - u)[off_diagonal], skew - v[:, None] + v
    return _Parts(u, v, rest_symmetric, rest_skew.ravel())
