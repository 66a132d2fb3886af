"""A start for problems whose items and locations fall into nested blocks of like shape.

A better answer to such a problem needs a whole block moved, which no chain of good swaps does. But the inside of a
block hardly matters to the others. So every block of items is tried in every block of locations, innermost first, and
what it costs there is the linear term of the next level's problem, in which each block is one unit.

Blanks stand in for missing items or locations. Pins, forbidden pairs and a row on the wrong side are penalties in the
linear term.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from qap_jax.problem import Problem
from qap_jax.problem.limits import largest_magnitude
from qap_jax.problem.stacks import with_blanks
from qap_jax.starts.blocks.detection import EITHER_SIDE, Nesting, has_modules, nestings
from qap_jax.starts.blocks.small_problems import SmallProblems, solve_small

# Descents from random starts do not solve a block with more units than this.
_MOST_UNITS = 16


class _Units(NamedTuple):
    """The items or the locations at one level. A unit is a single row at first, and then a block of the last level."""

    matrix: np.ndarray
    nesting: Nesting
    #: [units, rows in each]: the rows of the `matrix` that make up each unit.
    rows: np.ndarray
    #: The matrix between the units, with a term for each pair of sides.
    terms: np.ndarray

    def grouped(self, count: int) -> np.ndarray:
        """[count, units in each]: the units of each of `count` blocks."""
        return np.argsort(self.nesting.level(count)[self.rows[:, 0]], kind="stable").reshape(count, -1)

    def inside(self, blocks: np.ndarray) -> np.ndarray:
        """For each block, the terms between its different units."""
        between = self.terms[:, blocks[:, :, None], blocks[:, None, :]] * (1 - np.eye(blocks.shape[1]))
        return between.swapaxes(0, 1)

    def merged(self, blocks: np.ndarray, *, mean: bool) -> "_Units":
        """The next level, whose units are these blocks. Flows between them add up, and distances take the `mean`."""
        count, rows, sides = len(blocks), self.rows[blocks].reshape(len(blocks), -1), self.nesting.sides
        weights = np.zeros((sides.max() + 1, count, len(self.matrix)))
        weights[sides[rows], np.arange(count)[:, None], rows] = sides[rows] != EITHER_SIDE
        if mean:
            weights /= np.maximum(weights.sum(axis=2, keepdims=True), 1)
        terms = (weights @ self.matrix)[:, None] @ weights.mT[None, :]
        return self._replace(rows=rows, terms=terms.reshape(-1, count, count))


def block_starts(problem: Problem, rng: np.random.Generator, expired: Callable[[], bool]) -> Iterator[np.ndarray]:
    """A permutation of the problem's size, blanks included, for each way in which its blocks match."""
    # Both are scaled to at most 1, so that no square overflows.
    flow_scale, distance_scale = (largest_magnitude(matrix) or 1 for matrix in (problem.flow, problem.distance))
    flow, distance = problem.flow / (-flow_scale if problem.maximize else flow_scale), problem.distance / distance_scale
    if not (has_modules(flow) and has_modules(distance)):
        return
    size = problem.size
    (plain_items, sided_items), (plain_locations, sided_locations) = nestings(flow, size), nestings(distance, size)
    other_sides = np.where(sided_locations.sides == EITHER_SIDE, EITHER_SIDE, 1 - sided_locations.sides)
    mirrored_locations = sided_locations._replace(sides=other_sides)

    linear = np.outer(flow.diagonal(), distance.diagonal())
    if problem.linear is not None:
        linear += (-1 if problem.maximize else 1) * problem.linear / flow_scale / distance_scale
    linear, flow, distance = (with_blanks(matrix[None], size)[0] for matrix in (linear, flow, distance))
    # No assignment's cost differs from another's by so much.
    penalty, rows = 2 * (size**2 + size * np.abs(linear).max()), np.arange(size)[:, None]
    for pair in (plain_items, plain_locations), (sided_items, sided_locations), (sided_items, mirrored_locations):
        item_sides, location_sides = (nesting.sides for nesting in pair)
        if (counts := _shared_levels(*pair)) and _can_hold(item_sides[None], location_sides[None]).all():
            violations = _violations(problem) + (item_sides[:, None] + location_sides == 1)
            items, locations = _Units(flow, pair[0], rows, flow[None]), _Units(distance, pair[1], rows, distance[None])
            assignment = _solve_levels(items, locations, linear + penalty * violations, penalty, counts, rng, expired)
            if assignment is not None:
                yield assignment


def _violations(problem: Problem) -> np.ndarray:
    """[size, size]: 1 for a forbidden pair, and for a pinned item away from its pin."""
    violations = np.zeros((problem.size, problem.size))
    if problem.allowed is not None:
        violations[: problem.n_items, : problem.n_locations] = ~problem.allowed
    for item, location in problem.pins.items():
        violations[item] = np.arange(problem.size) != location
    return violations


def _can_hold(item_sides: np.ndarray, location_sides: np.ndarray) -> np.ndarray:
    """Whether each block of items fits in each block of locations, given the sides of each block's rows.

    It does if blanks can make up all differences between how many rows the two blocks have on each side.
    """
    items, locations = ((sides[:, :, None] == np.arange(2)).sum(axis=1) for sides in (item_sides, location_sides))
    return np.maximum(items[:, None], locations).sum(axis=2) <= item_sides.shape[1]


def _shared_levels(items: Nesting, locations: Nesting) -> list[int]:
    """Numbers of blocks that both matrices have, each nested in the next, down to 1. It is empty if there are none.

    Each step is as long as it may be, because a level that is there by chance would only forbid good answers.
    """
    shared, counts = [1, *sorted(items.blocks.keys() & locations.blocks.keys())], [len(items.sides)]
    while (finer := counts[-1]) > 1:
        in_reach = (count for count in shared if count < finer <= count * _MOST_UNITS)
        coarser = [count for count in in_reach if items.is_nested(finer, count) and locations.is_nested(finer, count)]
        if not coarser:
            return []
        counts.append(coarser[0])
    return counts[1:]


def _solve_levels(
    items: _Units,
    locations: _Units,
    linear: np.ndarray,
    penalty: float,
    counts: list[int],
    rng: np.random.Generator,
    expired: Callable[[], bool],
) -> np.ndarray | None:
    """Each unit's location, if the units are grouped into `counts[0]` blocks, those into `counts[1]`, and so on."""
    if not counts:
        return np.zeros(1, int)
    if expired():
        return None
    count = counts[0]
    item_blocks, location_blocks = items.grouped(count), locations.grouped(count)
    next_items, next_locations = items.merged(item_blocks, mean=False), locations.merged(location_blocks, mean=True)
    fits = np.nonzero(_can_hold(*(units.nesting.sides[units.rows] for units in (next_items, next_locations))))
    if not len(fits[0]):
        return None

    # Each block of items is solved in each block of locations that it fits. In any other, its units stay in order.
    guests, hosts = item_blocks[fits[0]], location_blocks[fits[1]]
    problems = SmallProblems(items.inside(guests), locations.inside(hosts), linear[guests[:, :, None], hosts[:, None]])
    block_costs = np.full((count, count), penalty * len(items.matrix) // count)
    orders, block_costs[fits] = solve_small(problems, rng)
    inner_assignments = np.tile(location_blocks, (count, 1, 1))
    inner_assignments[fits] = np.take_along_axis(hosts, orders, axis=1)

    outer = _solve_levels(next_items, next_locations, block_costs, penalty, counts[1:], rng, expired)
    if outer is None:
        return None
    assignment = np.empty(item_blocks.size, int)
    assignment[item_blocks] = inner_assignments[np.arange(count), outer]
    return assignment
