"""How sparse a problem's matrices are, whatever form they came in. This decides which search `auto` makes."""

from typing import Any

import numpy as np

from qap_jax.problem.definition import Problem
from qap_jax.problem.forms import Form, Hierarchy, Points, is_sparse

_SAMPLED_ROWS = 16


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
    if not (is_sparse(distance) or isinstance(distance, np.ndarray)):
        return False
    return density(flow) > 0.5 and density(distance) < 0.25


def flow_density(problem: Problem) -> float:
    """The share of all pairs of items, blank ones included, that a sparse search would have to keep."""
    flow = problem.forms.distance if is_exchanged(problem) else problem.forms.flow
    return density(flow) * (flow.shape[0] / problem.size) ** 2
