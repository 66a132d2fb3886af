"""How sparse a problem's matrices are, whatever form they came in. This decides which search `auto` makes."""

from typing import Any

import numpy as np

from qap_jax.problem.definition import Problem
from qap_jax.problem.matrices.forms import Form, Hierarchy, Points

#: A table of distances in which so few entries differ from the usual one is a graph.
GRAPH_DENSITY = 0.15

_DENSE = 0.5
_SAMPLED_ROWS = 16
# Rows of a random table have a correlation near 0, and those of neighbours on a map near 1.
_LEAST_CORRELATION = 0.3


def density(form: Form, usual: Any = 0) -> float:
    """The share of entries that differ from the `usual` value."""
    if isinstance(form, Points | Hierarchy):
        return 1.0
    if isinstance(form, np.ndarray):
        return np.count_nonzero(form != usual) / form.size
    return form.nnz / form.shape[0] ** 2


def usual_value(matrix: np.ndarray) -> Any:
    """The value that most entries have, if there is one."""
    sample = np.sort(matrix[:: max(len(matrix) // _SAMPLED_ROWS, 1)], axis=None)
    return sample[len(sample) // 2]


def is_exchanged(problem: Problem) -> bool:
    """Whether the distances are what should be the flows: they are sparse, and the flows are far from it.

    Sending locations to items is the same problem with its two matrices exchanged, and a move costs the flows' degrees.
    """
    flow, distance, _ = problem.forms
    if isinstance(distance, Points | Hierarchy) or problem.further_layers or problem.places is not None:
        return False
    flows, distances = density(flow), density(distance)
    # A few items, all linked, that are sought in a large graph are still the cheaper side to move.
    return flows > _DENSE and distances < _DENSE / 2 and flows * flow.shape[0] ** 2 > distances * distance.shape[0] ** 2


def flow_density(problem: Problem) -> float:
    """The share of all pairs of items, blank ones included, that a sparse search would have to keep."""
    flows = [problem.forms.distance] if is_exchanged(problem) else [layer.flow for layer in problem.layers]
    return sum(map(density, flows)) * (flows[0].shape[0] / problem.size) ** 2


def has_neighbourhoods(problem: Problem) -> bool:
    """Whether some locations are next to each other, so that a search knows where to try an item.

    That is so with capacities, in a graph, and wherever the two closest locations are about as far as each other from
    all the rest.
    """
    if problem.places is not None:
        return True
    distances = [problem.forms.flow] if is_exchanged(problem) else [layer.distance for layer in problem.layers]
    return any(map(_has_neighbourhoods, distances))


def _has_neighbourhoods(distance: Form) -> bool:
    if not isinstance(distance, np.ndarray) or density(distance, usual_value(distance)) <= GRAPH_DENSITY:
        return True
    correlations = []
    for location in range(0, len(distance), max(len(distance) // _SAMPLED_ROWS, 1)):
        row = distance[location].astype(np.float64)
        # The table may hold distances or likenesses, so either end of the row may be the closest.
        ends = np.delete(np.arange(len(row)), location)[np.argsort(np.delete(row, location))[[0, -1]]]
        with np.errstate(all="ignore"):
            correlations.append(np.nan_to_num(np.corrcoef(row, distance[ends])[0, 1:]).max())
    return bool(np.median(correlations) >= _LEAST_CORRELATION)
