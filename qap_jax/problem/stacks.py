"""Small problems of one shape, with their matrices stacked, so that one pass of NumPy serves hundreds of them."""

from collections import defaultdict
from collections.abc import Hashable, Iterator, Sequence
from functools import reduce
from typing import NamedTuple

import numpy as np

from qap_jax.problem.definition import Problem
from qap_jax.problem.matrices.cells import dense
from qap_jax.problem.matrices.forms import Form

# Problems are stacked up to this many cells, so that each pass over them stays in the cache.
_STACKED_CELLS = 2**16


class ProblemStack(NamedTuple):
    """Problems and their dense matrices, which must not be written to, since a single problem's are not copied.

    The matrices have a first axis for the problems, and the flows and distances have a second one for the layers.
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
        """Return what `Problem.cost` does, to the last digit, for one allowed assignment of all items per problem."""
        count, layers, locations, _ = self.distance.shape
        # One `take` from the flattened stack is quicker than indexing its four axes.
        rows = assignments[:, None] + locations * np.arange(count * layers).reshape(count, layers, 1)
        between = self.distance.ravel().take(locations * rows[..., None] + assignments[:, None, None, :])
        costs = reduce(np.add, (self.flow * between).reshape(count, layers, -1).sum(axis=2).T)
        if self.linear is not None:
            costs += np.take_along_axis(self.linear, assignments[:, :, None], axis=2)[:, :, 0].sum(axis=1)
        return costs


def stacked(problems: Sequence[Problem]) -> ProblemStack:
    """Stack the problems of one of the groups that `alike` gives."""

    def matrices(forms: Sequence[Form]) -> np.ndarray:
        return dense(forms[0])[None] if len(forms) == 1 else np.array(list(map(dense, forms)))

    flows, distances, linears = zip(*[problem.forms for problem in problems], strict=True)
    if problems[0].further_layers:
        flows, distances = zip(*[layer for problem in problems for layer in problem.layers], strict=True)
    flow, distance = (matrices(forms).reshape(len(problems), -1, *forms[0].shape) for forms in (flows, distances))
    return ProblemStack(problems, flow, distance, None if linears[0] is None else matrices(linears))


def alike(problems: Sequence[Problem]) -> Iterator[list[int]]:
    """Yield the problems' indices in groups that can be stacked."""
    groups: dict[Hashable, list[int]] = defaultdict(list)
    for index, problem in enumerate(problems):
        flow, distance, linear = problem.forms
        # A problem with capacities is stacked after it has been given a location for each place. That may remove its
        # mask, so one that has both goes into a group of its own.
        places = problem.places and (problem.n_places, problem.mask and index)
        shapes = flow.shape, distance.shape, len(problem.further_layers), places
        groups[shapes, flow.dtype, linear is None, problem.mask is None].append(index)
    for indices in groups.values():
        at_once = max(_STACKED_CELLS // problems[indices[0]].size ** 2, 1)
        yield from (indices[first : first + at_once] for first in range(0, len(indices), at_once))


def with_blanks(tables: np.ndarray, size: int, fill: int = 0) -> np.ndarray:
    """Pad a table, or a stack of them, to `size` with blank items and locations. One that needs none is not copied."""
    *stacks, rows, columns = tables.shape
    if rows == columns == size:
        return tables
    return np.pad(tables, [*[(0, 0)] * len(stacks), (0, size - rows), (0, size - columns)], constant_values=fill)


def costs_of(problems: Sequence[Problem], assignments: Sequence[np.ndarray]) -> list[int | float]:
    """Return the cost of one allowed assignment for each problem."""
    costs: dict[int, int | float] = {}
    for indices in alike(problems):
        group, placed = [problems[index] for index in indices], [assignments[index] for index in indices]
        # A sparse flow's costs are summed in another order, so stacking it would change a float's last digits.
        are_dense = all(isinstance(problem.forms.flow, np.ndarray) and problem.places is None for problem in group)
        if len(group) > 1 and are_dense and not group[0].further_layers and group[0].n_items <= group[0].n_locations:
            costs.update(zip(indices, stacked(group).costs(np.array(placed)).tolist(), strict=True))
        else:
            costs.update(zip(indices, map(Problem.cost, group, placed), strict=True))
    return [costs[index] for index in range(len(problems))]
