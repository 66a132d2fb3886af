"""A start for large dense problems: the busiest items at the most central locations."""

import numpy as np

from qap_jax.problem import UNPLACED, Problem


def by_totals(problem: Problem) -> np.ndarray:
    """Items by their total flow against locations by their total distance, keeping the pins.

    It is the best linear step from the uniform assignment, and so where FAQ's first iteration leads.
    """
    busy, remote = (_totals(matrix) for matrix in (problem.flow, problem.distance))
    items = np.argsort(-busy, kind="stable")
    locations = np.argsort(-remote if problem.maximize else remote, kind="stable")
    pinned, taken = list(problem.pins), list(problem.pins.values())
    items, locations = items[~np.isin(items, pinned)], locations[~np.isin(locations, taken)]
    assignment = np.full(problem.n_items, UNPLACED)
    assignment[items[: len(locations)]] = locations[: len(items)]
    assignment[pinned] = taken
    return assignment


def _totals(matrix: np.ndarray) -> np.ndarray:
    """Over rows, columns and any layers."""
    with np.errstate(over="ignore", invalid="ignore"):
        totals = matrix.sum(axis=-2, dtype=np.float64) + matrix.sum(axis=-1, dtype=np.float64)
        return totals.reshape(-1, matrix.shape[-1]).sum(axis=0)
