"""How much of a cost survives a random swap, computed exactly and in O(n²).

The cost is a constant plus three elementary landscapes (Chicano, Luque and Alba, 2012), one for each representation
of the permutations that a matrix holds beside the trivial one. Each decays at its own fixed rate, so the
autocorrelation follows from their variances, and Schur's orthogonality relations give those.
"""

import numbers
from typing import NamedTuple

import numpy as np

from qap_jax.analysis.free_items import Layers, square_matrices, without_pins
from qap_jax.errors import InputError
from qap_jax.problem import Problem
from qap_jax.problem.constraints.seating import with_a_location_for_each_place

# A standard deviation below this share of the terms' size is rounding error, and means that the cost is constant.
_ROUNDING = 1e-12


class _Parts(NamedTuple):
    """Off its diagonal, a matrix is constant + (uᵢ + uⱼ) + (vᵢ - vⱼ) + S + K, where the rows of S and K sum to 0.

    Each field has a row for each layer.
    """

    u: np.ndarray
    v: np.ndarray
    #: The cells of S, which is symmetric, and of K, which is skew.
    symmetric: np.ndarray
    skew: np.ndarray


def autocorrelation(problem: Problem, steps: int = 1) -> float | None:
    """Correlate the cost of a random assignment with its cost after some random swaps.

    The nearer this is to 1, the smoother is the problem's landscape. The figure is exact, and is not sampled.

    Args:
        problem: A problem whose matrices can be made dense. Pinned items stay, and an empty location swaps as an item.
        steps: The number of swaps.

    Returns:
        The correlation, or None if all assignments cost the same or if the problem forbids some pairs.

    Example:
        >>> problem = Problem([[0, 5, 1], [5, 0, 0], [1, 0, 0]], [[0, 1, 2], [1, 0, 1], [2, 1, 0]])
        >>> abs(round(autocorrelation(problem), 6))
        0.0
    """
    if isinstance(steps, bool) or not isinstance(steps, numbers.Integral) or steps < 0:
        raise InputError(f"steps must be a whole number of at least 0, not {steps!r}")
    if problem.mask is not None:
        return None  # The formula holds only for a walk over all assignments.
    problem = with_a_location_for_each_place(problem)
    free = without_pins(*_scaled(*square_matrices(problem)), problem.pins)
    n = len(free.items)
    if n < 2:
        return None
    flows, distances = (_split(matrices) for matrices in zip(*free.layers, strict=True))
    linear = free.linear + 2 * (n - 2) * flows.u.T @ distances.u + 2 * n * flows.v.T @ distances.v
    centred = linear - linear.mean(axis=0) - linear.mean(axis=1)[:, None] + linear.mean()

    # Each variance is a sum of squares, divided by the dimension of its representation.
    linear_variance = np.square(centred).sum() / (n - 1)
    symmetric_variance = _sum_of_squares(flows.symmetric, distances.symmetric) / (n * (n - 3) / 2) if n > 3 else 0
    skew_variance = _sum_of_squares(flows.skew, distances.skew) / ((n - 1) * (n - 2) / 2) if n > 2 else 0
    variances = np.array([linear_variance, symmetric_variance, skew_variance])
    if variances.sum() <= (_ROUNDING * n) ** 2:
        return None
    kept_by_a_swap = 1 - np.array([n, 2 * (n - 1), 2 * n]) / (n * (n - 1) / 2)
    return float(variances @ kept_by_a_swap ** int(steps) / variances.sum())


def _scaled(layers: Layers, linear: np.ndarray) -> tuple[Layers, np.ndarray]:
    """Convert a problem to floats in which the largest term is 1, so that no square overflows."""
    layers, linear = [(flow.astype(float), distance.astype(float)) for flow, distance in layers], linear.astype(float)
    largest_term = max(np.abs(linear).max(), *(np.abs(flow).max() * np.abs(far).max() for flow, far in layers)) or 1
    scaled = []
    for flow, distance in layers:
        farthest = np.abs(distance).max()
        scaled.append((flow * farthest / largest_term, distance / (farthest or 1)))
    return scaled, linear / largest_term


def _split(matrices: tuple[np.ndarray, ...]) -> _Parts:
    """Split the flows, or the distances, of all layers into their parts."""
    n, parts = len(matrices[0]), []
    off_diagonal = ~np.eye(n, dtype=bool)
    for matrix in matrices:
        symmetric = np.where(off_diagonal, (matrix + matrix.T) / 2 - matrix[off_diagonal].mean(), 0)
        skew = (matrix - matrix.T) / 2
        u, v = symmetric.sum(axis=1) / max(n - 2, 1), skew.sum(axis=1) / n
        parts.append((u, v, (symmetric - u[:, None] - u)[off_diagonal], (skew - v[:, None] + v).ravel()))
    return _Parts(*map(np.array, zip(*parts, strict=True)))


def _sum_of_squares(flows: np.ndarray, distances: np.ndarray) -> float:
    """Sum the squares of all products of a flow's cell and a distance's cell, each product added over the layers."""
    return float(np.vdot(flows @ flows.T, distances @ distances.T))
