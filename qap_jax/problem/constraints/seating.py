"""Restates a problem with capacities as an ordinary one, for the methods whose tables have a row for each place."""

import numpy as np

from qap_jax.problem.definition import Problem
from qap_jax.problem.matrices.cells import among, dense


def with_a_location_for_each_place(problem: Problem) -> Problem:
    """Return the same problem without capacities. `problem.places_of` and `locations_at` convert the assignments."""
    if problem.places is None:
        return problem
    locations = problem.places.locations
    return Problem(
        [layer.flow for layer in problem.layers],
        [among(layer.distance, locations) for layer in problem.layers],
        None if problem.forms.linear is None else dense(problem.forms.linear[:, locations]),
        problem.place_pins,
        problem.maximize,
        allowed=None if problem.mask is None else by_place(problem, problem.mask.dense()),
        name=problem.name,
    )


def by_place(problem: Problem, table: np.ndarray) -> np.ndarray:
    """Repeat each location's column of a table, such as a prior, once for each of the location's places."""
    return table if problem.places is None else table[:, problem.places.locations]
