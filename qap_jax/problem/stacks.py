"""Small problems of one shape, with their matrices stacked, so that one pass of NumPy serves hundreds of them."""

from collections import defaultdict
from collections.abc import Hashable, Iterator, Sequence
from functools import reduce
from typing import NamedTuple

import numpy as np

from qap_jax.problem.definition import Problem
from qap_jax.problem.matrices.cells import dense

# Problems are stacked up to this many cells, so that each pass over them stays in the cache.
_STACKED_CELLS = 2**16


class ProblemStack(NamedTuple):
    """The matrices have a first axis for the problems, and the flows and distances a second for the layers.

    They are read-only, since one problem's are not copied.
    """

    problems: Sequence[Problem]
    flow: np.ndarray
    distance: np.ndarray
    linear: np.ndarray | None

    @property
    def signs(self) -> np.ndarray:
        """What each problem's costs are multiplied by, so that the least is the best."""
        return np.array([-1 if problem.maximize else 1 for problem in self.problems], np.int8)

    def costs(self, assignments: np.ndarray) -> np.ndarray:
        """What `Problem.cost` gives, to the last digit, for one allowed assignment of all items for each problem."""
        count, layers, locations, _ = self.distance.shape
        rows = assignments[:, None] + locations * np.arange(count * layers).reshape(count, layers, 1)
        between = self.distance.ravel().take(locations * rows[..., None] + assignments[:, None, None, :])
        costs = reduce(np.add, (self.flow * between).reshape(count, layers, -1).sum(axis=2).T)
        if self.linear is not None:
            costs += np.take_along_axis(self.linear, assignments[:, :, None], axis=2)[:, :, 0].sum(axis=1)
        return costs


def stacked(problems: Sequence[Problem]) -> ProblemStack:
    """The problems are one of the groups that `alike` gives."""

    def matrices(forms: tuple) -> np.ndarray:
        return dense(forms[0])[None] if len(forms) == 1 else np.array(list(map(dense, forms)))

    flows, distances, linears = zip(*[problem.forms for problem in problems], strict=True)
    if problems[0].further_layers:
        flows, distances = zip(*[layer for problem in problems for layer in problem.layers], strict=True)
    flow, distance = (matrices(forms).reshape(len(problems), -1, *forms[0].shape) for forms in (flows, distances))
    return ProblemStack(problems, flow, distance, None if linears[0] is None else matrices(linears))


def alike(problems: Sequence[Problem]) -> Iterator[list[int]]:
    """The problems' places in the list, in groups that can be stacked."""
    groups: dict[Hashable, list[int]] = defaultdict(list)
    for place, problem in enumerate(problems):
        flow, distance, linear = problem.forms
        # Problems with capacities are stacked once they have a location for each place, and a mask may then be gone.
        seating = problem.places and (problem.n_places, problem.mask and place)
        shapes = flow.shape, distance.shape, len(problem.further_layers), seating
        groups[shapes, flow.dtype, linear is None, problem.mask is None].append(place)
    for places in groups.values():
        at_once = max(_STACKED_CELLS // problems[places[0]].size ** 2, 1)
        yield from (places[first : first + at_once] for first in range(0, len(places), at_once))


def with_blanks(tables: np.ndarray, size: int, fill: int = 0) -> np.ndarray:
    """A stack of tables, made square at this size by blank items and locations. One that needs none is not copied."""
    *stacks, rows, columns = tables.shape
    if rows == columns == size:
        return tables
    return np.pad(tables, [*[(0, 0)] * len(stacks), (0, size - rows), (0, size - columns)], constant_values=fill)


def costs_of(problems: Sequence[Problem], assignments: Sequence[np.ndarray]) -> list[int | float]:
    """The cost of one allowed assignment for each problem."""
    costs: dict[int, int | float] = {}
    for places in alike(problems):
        group, placed = [problems[place] for place in places], [assignments[place] for place in places]
        # A sparse flow's costs are summed in another order, which would change a float's last digits.
        are_dense = all(isinstance(problem.forms.flow, np.ndarray) and problem.places is None for problem in group)
        if len(group) > 1 and are_dense and not group[0].further_layers and group[0].n_items <= group[0].n_locations:
            costs.update(zip(places, stacked(group).costs(np.array(placed)).tolist(), strict=True))
        else:
            costs.update(zip(places, map(Problem.cost, group, placed), strict=True))
    return [costs[place] for place in range(len(problems))]
