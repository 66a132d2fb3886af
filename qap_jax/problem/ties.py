"""Decides when two costs count as equal. Floats that are summed in another order differ in their last digits."""

import numpy as np

from qap_jax.problem.definition import Problem
from qap_jax.problem.matrices.cells import linear_costs, quadratic_cost
from qap_jax.problem.matrices.forms import Form, Hierarchy, Points

# A sum's rounding error is a few times 2⁻⁵³ of its terms' magnitudes, and the input's own error is as large.
_RELATIVE_TOLERANCE = 2.0**-44


def cost_tolerance(problem: Problem, assignment: np.ndarray) -> float:
    """Return how far a cost may be from that of `assignment` and still count as equal. It is 0 for integers."""
    if problem.is_integer:
        return 0
    total = sum(float(quadratic_cost(abs(flow), _absolute(distance), assignment)) for flow, distance in problem.layers)
    if problem.forms.linear is not None:
        total += np.abs(linear_costs(problem.forms.linear, assignment)).sum()
    return _RELATIVE_TOLERANCE * total


def _absolute(distance: Form) -> Form:
    if isinstance(distance, Hierarchy):
        return Hierarchy(distance.sizes, np.abs(distance.distances))
    return distance if isinstance(distance, Points) else abs(distance)
