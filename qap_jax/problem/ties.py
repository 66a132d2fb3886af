"""When two costs are the same. Fractions that are summed in another order differ in their last digits."""

import numpy as np

from qap_jax.problem.definition import UNPLACED, Problem
from qap_jax.problem.matrices.cells import quadratic_cost
from qap_jax.problem.matrices.forms import Form, Hierarchy, Points, entries

# A sum's rounding error is a few times 2⁻⁵³ of its terms' magnitudes, and the input's own is as large.
_SHARE_OF_TERMS = 2.0**-44


def cost_tolerance(problem: Problem, assignment: np.ndarray) -> float:
    """Costs within this of each other, near that of `assignment`, are equal. It is 0 for integers."""
    if problem.is_integer:
        return 0
    terms = sum(float(quadratic_cost(abs(flow), _lengths(distance), assignment)) for flow, distance in problem.layers)
    linear = problem.forms.linear
    if linear is not None:
        placed = np.flatnonzero(assignment != UNPLACED)
        terms += np.abs(entries(linear, placed, assignment[placed])).sum()
    return _SHARE_OF_TERMS * terms


def _lengths(distance: Form) -> Form:
    if isinstance(distance, Hierarchy):
        return Hierarchy(distance.sizes, np.abs(distance.distances))
    return distance if isinstance(distance, Points) else abs(distance)
