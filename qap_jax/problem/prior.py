"""A prior: the user's weight on each item at each location, which guides a search and is no part of the cost."""

import numpy as np

from qap_jax.errors import InputError
from qap_jax.problem.arrays import as_matrix
from qap_jax.problem.definition import Problem
from qap_jax.problem.inputs import by_item_and_location


def checked_prior(problem: Problem, prior: object) -> np.ndarray:
    """Return the weights as float64. A frame's labels are matched to the problem's names."""
    weights = by_item_and_location(as_matrix(prior, "prior"), "prior", *problem.lookups()).values
    if weights.min() < 0:
        row, column = np.unravel_index(weights.argmin(), weights.shape)
        raise InputError(f"prior[{row}, {column}] is negative; give weights, not their logarithms")
    return weights.astype(np.float64)
