"""A prior: the user's weight on each item at each location, which guides a search and is no part of the cost."""

from typing import Any

import numpy as np

from qap_jax.errors import InputError
from qap_jax.problem.arrays import as_matrix
from qap_jax.problem.definition import Problem
from qap_jax.problem.inputs import aligned


def checked_prior(problem: Problem, prior: Any) -> np.ndarray:
    """As float64, in the problem's order. A frame's labels are matched to the problem's names."""
    matrix = as_matrix(prior, "prior")
    if matrix.values.shape != (problem.n_items, problem.n_locations):
        rows, columns = matrix.values.shape
        raise InputError(
            f"prior must be {problem.n_items} × {problem.n_locations}, a row for each item and a column for each "
            f"location, but is {rows} × {columns}"
        )
    matrix, _ = aligned(matrix, 0, problem.items, "prior's rows do not match the items")
    matrix, _ = aligned(matrix, 1, problem.locations, "prior's columns do not match the locations")
    if matrix.values.min() < 0:
        row, column = np.unravel_index(matrix.values.argmin(), matrix.values.shape)
        raise InputError(f"prior[{row}, {column}] is negative; give weights, not their logarithms")
    return matrix.values.astype(np.float64)
