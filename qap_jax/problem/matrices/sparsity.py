"""Measures how sparse a problem's matrices are, whatever their form. This decides which search `auto` makes."""

import numpy as np

from qap_jax.problem.definition import Problem
from qap_jax.problem.matrices.forms import Form, Hierarchy, Points

#: A table of distances is treated as a graph if at most this share of its entries differ from the usual one.
GRAPH_DENSITY = 0.15

_DENSE_ABOVE, _SPARSE_BELOW = 0.5, 0.25
_SAMPLED_ROWS = 16
# Rows of a random table have a correlation near 0, and those of neighbours on a map near 1.
_LEAST_CORRELATION = 0.3


def density(form: Form, usual: float = 0) -> float:
    """Return the share of entries that differ from the `usual` value."""
    if isinstance(form, Points | Hierarchy):
        return 1.0
    if isinstance(form, np.ndarray):
        return np.count_nonzero(form != usual) / form.size
    return form.nnz / form.shape[0] ** 2


def usual_value(matrix: np.ndarray) -> float:
    """Return the median of some rows. If most entries have one value, this is that value."""
    sample = np.sort(matrix[:: max(len(matrix) // _SAMPLED_ROWS, 1)], axis=None)
    return sample[len(sample) // 2].item()


def is_exchanged(problem: Problem) -> bool:
    """Tell whether a sparse search should exchange the two matrices, since the distance is sparse and the flow dense.

    That gives the same problem, with locations assigned to items. It pays because a move's work grows with the number
    of flows that its items have.
    """
    flow, distance, _ = problem.forms
    if isinstance(distance, Points | Hierarchy) or problem.further_layers or problem.places is not None:
        return False
    flow_share, distance_share = density(flow), density(distance)
    # A few items, all linked, that are sought in a large graph are still the cheaper side to move.
    has_more_flows = flow_share * flow.shape[0] ** 2 > distance_share * distance.shape[0] ** 2
    return flow_share > _DENSE_ABOVE and distance_share < _SPARSE_BELOW and has_more_flows


def flow_density(problem: Problem) -> float:
    """Return the share of all pairs of items, blank ones included, that a sparse search would have to keep."""
    flows = [problem.forms.distance] if is_exchanged(problem) else [layer.flow for layer in problem.layers]
    return sum(map(density, flows)) * (flows[0].shape[0] / problem.size) ** 2


def has_neighbourhoods(problem: Problem) -> bool:
    """Tell whether some locations are next to each other, so that a search knows where to try an item.

    That is so with capacities, in a graph, and wherever a location and the one closest to it have similar distances to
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
        others = np.delete(np.arange(len(row)), location)
        # The table may hold distances or similarities, so the closest location has the least entry or the greatest.
        candidates = others[np.argsort(row[others])[[0, -1]]]
        with np.errstate(all="ignore"):
            correlations.append(np.nan_to_num(np.corrcoef(row, distance[candidates])[0, 1:]).max())
    return bool(np.median(correlations) >= _LEAST_CORRELATION)
