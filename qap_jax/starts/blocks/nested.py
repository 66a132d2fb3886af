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
from qap_jax.starts.small_problems import SmallProblems, solve_small

# Descents from random starts do not solve a block with more units than this.
_MOST_UNITS = 16


class _Units(NamedTuple):
    """The items or the locations at one level."""

    #: Of shape (units, rows in each).
    members: np.ndarray
    #: The matrix between units, with a term for each pair of sides.
    terms: np.ndarray


def by_blocks(problem: Problem, rng: np.random.Generator, expired: Callable[[], bool]) -> Iterator[np.ndarray]:
    """A permutation of the problem's size, blanks included, for each way in which its blocks match."""
    # Both are scaled to at most 1, so that no square overflows.
    flow_scale, distance_scale = (largest_magnitude(matrix) or 1 for matrix in (problem.flow, problem.distance))
    flow, distance = problem.flow / (-flow_scale if problem.maximize else flow_scale), problem.distance / distance_scale
    if not (has_modules(flow) and has_modules(distance)):
        return
    size = problem.size
    (plain_items, sided_items), (plain_locations, sided_locations) = nestings(flow, size), nestings(distance, size)
    turned_sides = np.where(sided_locations.sides == EITHER_SIDE, EITHER_SIDE, 1 - sided_locations.sides)
    other_way_round = sided_locations._replace(sides=turned_sides)

    own_costs = np.outer(flow.diagonal(), distance.diagonal())
    if problem.linear is not None:
        own_costs += (-1 if problem.maximize else 1) * problem.linear / flow_scale / distance_scale
    own_costs, flow, distance = (with_blanks(matrix[None], size)[0] for matrix in (own_costs, flow, distance))
    # No assignment's cost differs from another's by so much.
    penalty = 2 * (size**2 + size * np.abs(own_costs).max())
    for pair in (plain_items, plain_locations), (sided_items, sided_locations), (sided_items, other_way_round):
        counts = _shared_levels(*pair)
        item_sides, location_sides = (_on_each_side(nesting.sides[None]) for nesting in pair)
        if counts and _can_hold(item_sides, location_sides, size).all():
            linear = own_costs + penalty * (_breaches(problem) + _on_other_sides(*pair))
            assignment = _solved((flow, distance), linear, penalty, pair, counts, rng, expired)
            if assignment is not None:
                yield assignment


def _breaches(problem: Problem) -> np.ndarray:
    """[size, size]: 1 for a forbidden pair, and for a pinned item away from its pin."""
    breaches = np.zeros((problem.size, problem.size))
    if problem.allowed is not None:
        breaches[: problem.n_items, : problem.n_locations] = ~problem.allowed
    for item, location in problem.pins.items():
        breaches[item] = np.arange(problem.size) != location
    return breaches


def _on_other_sides(items: Nesting, locations: Nesting) -> np.ndarray:
    return items.sides[:, None] + locations.sides == 1


def _on_each_side(sides: np.ndarray) -> np.ndarray:
    """[blocks, 2]: how many rows of each block are on side 0 and on side 1."""
    return (sides[:, :, None] == np.arange(2)).sum(axis=1)


def _can_hold(guests: np.ndarray, hosts: np.ndarray, rows: int) -> np.ndarray:
    """[guests, hosts]: whether blanks can make up all differences between the two blocks' counts `_on_each_side`."""
    return np.maximum(guests[:, None], hosts).sum(axis=2) <= rows


def _shared_levels(*pair: Nesting) -> list[int]:
    """Numbers of blocks that both matrices have, each nested in the next, down to 1; or none.

    Each step is as long as it may be, because a level that is there by chance would only forbid good answers.
    """
    shared, counts = [1, *sorted(pair[0].blocks.keys() & pair[1].blocks.keys())], [len(pair[0].sides)]
    while counts[-1] > 1:
        in_reach = (count for count in shared if count < counts[-1] <= count * _MOST_UNITS)
        holding = [count for count in in_reach if all(_is_nested(nesting, counts[-1], count) for nesting in pair)]
        if not holding:
            return []
        counts.append(holding[0])
    return counts[1:]


def _is_nested(nesting: Nesting, finer: int, coarser: int) -> bool:
    return len(np.unique(_blocks(nesting, finer) * coarser + _blocks(nesting, coarser))) == finer


def _blocks(nesting: Nesting, count: int) -> np.ndarray:
    rows = np.arange(len(nesting.sides))
    return nesting.blocks.get(count, rows if count > 1 else np.zeros_like(rows))


def _solved(
    matrices: tuple[np.ndarray, np.ndarray],
    linear: np.ndarray,
    penalty: float,
    pair: tuple[Nesting, Nesting],
    counts: list[int],
    rng: np.random.Generator,
    expired: Callable[[], bool],
) -> np.ndarray | None:
    size, (flow, distance) = len(linear), matrices
    rows = np.arange(size)[:, None]
    items, locations = _Units(rows, flow[None]), _Units(rows, distance[None])
    levels = []
    for count in counts:
        if expired():
            return None
        item_units, location_units = _grouped(items, pair[0], count), _grouped(locations, pair[1], count)
        item_rows = items.members[item_units].reshape(count, -1)
        location_rows = locations.members[location_units].reshape(count, -1)

        # Each block of items is tried in each block of locations that it fits. In any other it is seated as it comes.
        sides = _on_each_side(pair[0].sides[item_rows]), _on_each_side(pair[1].sides[location_rows])
        fits = np.nonzero(_can_hold(*sides, size // count))
        if not len(fits[0]):
            return None
        guests, hosts = item_units[fits[0]], location_units[fits[1]]
        own_costs = linear[guests[:, :, None], hosts[:, None, :]]
        problems = SmallProblems(_inside(items, guests), _inside(locations, hosts), own_costs)
        linear, seats = np.full((count, count), penalty * size // count), np.tile(location_units, (count, 1, 1))
        assignments, linear[fits] = solve_small(problems, rng)
        seats[fits] = np.take_along_axis(hosts, assignments, axis=1)
        levels.append((item_units, seats))

        items = _merged(flow, pair[0].sides, item_rows, mean=False)
        locations = _merged(distance, pair[1].sides, location_rows, mean=True)

    assignment = np.zeros(1, int)
    for item_units, seats in reversed(levels):
        finer = np.empty(item_units.size, int)
        finer[item_units] = seats[np.arange(len(assignment)), assignment]
        assignment = finer
    return assignment


def _grouped(units: _Units, nesting: Nesting, count: int) -> np.ndarray:
    """A row for each of `count` blocks, with its units."""
    return np.argsort(_blocks(nesting, count)[units.members[:, 0]], kind="stable").reshape(count, -1)


def _inside(units: _Units, blocks: np.ndarray) -> np.ndarray:
    """Each block's terms between different units."""
    between = units.terms[:, blocks[:, :, None], blocks[:, None, :]] * (1 - np.eye(blocks.shape[1]))
    return between.swapaxes(0, 1)


def _merged(matrix: np.ndarray, sides: np.ndarray, members: np.ndarray, *, mean: bool) -> _Units:
    """Units of these `members`. Flows between them add up, and distances are averaged."""
    weights = np.zeros((sides.max() + 1, len(members), len(matrix)))
    weights[sides[members], np.arange(len(members))[:, None], members] = sides[members] != EITHER_SIDE
    if mean:
        weights /= np.maximum(weights.sum(axis=2, keepdims=True), 1)
    terms = (weights @ matrix)[:, None] @ weights.mT[None, :]
    return _Units(members, terms.reshape(-1, len(members), len(members)))
