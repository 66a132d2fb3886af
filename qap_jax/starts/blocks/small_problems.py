"""Solves thousands of tiny QAPs at once, by descents from random starts.

This is NumPy and not the swap table of `kernels`, because the descents end sooner than a program would compile.
"""

from typing import NamedTuple

import numpy as np

# Each problem gets so many starts that a step over all of them passes about this many cells, within these limits.
_CELLS_IN_A_STEP = 2**21
_FEWEST_STARTS, _MOST_STARTS = 8, 256
# Descents run in stacks of this many cells, which stay in the cache.
_STACKED_CELLS = 2**16
# A gain below this share of the largest change is taken for a rounding error.
_ROUNDING = 1e-13


class SmallProblems(NamedTuple):
    """Each minimises Σ flow[t, i, j] · distance[t, p[i], p[j]] + Σ linear[i, p[i]]. The diagonals are 0."""

    #: Of shape (problems, terms, k, k).
    flow: np.ndarray
    distance: np.ndarray
    #: Of shape (problems, k, k).
    linear: np.ndarray

    def select(self, which: np.ndarray) -> "SmallProblems":
        return SmallProblems(*(part[which] for part in self))


def solve_small(problems: SmallProblems, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """The best assignment found for each problem, and its cost."""
    count, cells = len(problems.flow), problems.flow[0].size
    starts = int(np.clip(_CELLS_IN_A_STEP // (count * cells), _FEWEST_STARTS, _MOST_STARTS))
    stacks = np.array_split(np.arange(count).repeat(starts), -(-count * starts * cells // _STACKED_CELLS))
    results = [_descend(problems.select(stack), rng) for stack in stacks if len(stack)]
    assignments, costs = (np.concatenate(parts) for parts in zip(*results, strict=True))
    best = costs.reshape(count, starts).argmin(axis=1) + starts * np.arange(count)
    return assignments[best], costs[best]


def _descend(problems: SmallProblems, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """A local optimum of each problem and its cost, by best improvement from a random assignment."""
    count, size, _ = problems.linear.shape
    assignments = np.argsort(rng.random((count, size)), axis=1)
    costs, active = np.zeros(count), np.arange(count)
    while len(active):
        deltas, costs[active] = _swap_deltas(problems, assignments[active])
        r, s = np.divmod(deltas.argmin(axis=1), size)
        improves = deltas.min(axis=1) < -_ROUNDING * np.abs(deltas).max(axis=1)
        active, r, s, problems = active[improves], r[improves], s[improves], problems.select(improves)
        assignments[active, r], assignments[active, s] = assignments[active, s], assignments[active, r]
    return assignments, costs


def _swap_deltas(problems: SmallProblems, assignments: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each swap's change in cost, in a row for each problem, and the costs. kernels/dense/table.py derives it."""
    flow, distance, linear = problems
    placed = (assignments[:, :, None] == np.arange(assignments.shape[1])).astype(float)
    between, own_costs = placed[:, None] @ distance @ placed.mT[:, None], linear @ placed.mT
    crossed = own_costs + (flow @ between.mT + flow.mT @ between).sum(axis=1)
    own = np.linalg.diagonal(crossed)
    mutual = ((flow + flow.mT) * (between + between.mT)).sum(axis=1)
    deltas = crossed + crossed.mT - own[:, :, None] - own[:, None, :] + mutual
    return deltas.reshape(len(deltas), -1), (own + np.linalg.diagonal(own_costs)).sum(axis=1) / 2
