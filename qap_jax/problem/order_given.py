"""The assignment of item i to location i. `auto` compares its answer with it, but never searches from it.

People often number their items in a good order. But they also test with an unshuffled copy of a graph, and a search
that began there would seem to have solved it.
"""

import numpy as np

from qap_jax.problem.definition import Problem
from qap_jax.problem.stacks import ProblemStack


def order_given(problem: Problem) -> np.ndarray | None:
    """Return that assignment, or None if it is not allowed. With capacities, the items fill the locations in turn."""
    assignment = problem.locations_at(np.arange(problem.n_items))
    return None if any(problem.breaches(assignment)) else assignment


def rough_costs(stack: ProblemStack) -> np.ndarray:
    """Return each problem's cost in the order given, as a float, whatever its constraints."""
    placed = slice(min(stack.flow.shape[-1], stack.distance.shape[-1]))
    costs = np.einsum("klij,klij->k", stack.flow[..., placed, placed], stack.distance[..., placed, placed])
    if stack.linear is not None:
        costs = costs + np.linalg.diagonal(stack.linear).sum(axis=1)
    return costs.astype(float)
