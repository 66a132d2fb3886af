"""Checks every answer before it is returned, since a method may be the user's own, and may report anything."""

import numpy as np

from qap_jax.kernels import Instance
from qap_jax.kernels.number_types import FLOAT_MAGNITUDE
from qap_jax.problem.ties import cost_tolerance
from qap_jax.run.batches.batch import Batch

# Answers are costed in groups of about so many cells, which stay in the processor's cache.
_CELLS_AT_ONCE = 2**17
# A method may update a float cost move by move, and so gather rounding error. This much is allowed in the device's
# units, where an item costs at most 2^FLOAT_MAGNITUDE.
_ALLOWED_DRIFT = 2.0 ** (FLOAT_MAGNITUDE - 20)


def check_answers(batch: Batch, jobs: np.ndarray, assignments: np.ndarray, costs: np.ndarray) -> None:
    """Refuse any of the device's answers that is not an allowed assignment, or has another cost than it claims.

    Dense answers are screened many at a time, and only those that fail are checked one by one to name the fault.
    """
    batch.check_permutations(assignments, jobs)
    if batch.forms.is_sparse:
        for job, assignment, cost in zip(jobs.tolist(), assignments, costs.tolist(), strict=True):
            _check_against_the_problem(batch, job, assignment, cost)
        return
    for answers, instances, rows in batch.forms.by_stack(jobs):
        at_once = max(_CELLS_AT_ONCE // instances.padded**2, 1)
        for first in range(0, len(answers), at_once):
            group, group_rows = answers[first : first + at_once], rows[first : first + at_once]
            for suspect in group[~_are_valid(instances, group_rows, assignments[group], costs[group])].tolist():
                _check_against_the_problem(batch, int(jobs[suspect]), assignments[suspect], costs[suspect].item())


def _are_valid(instances: Instance, rows: np.ndarray, assignments: np.ndarray, costs: np.ndarray) -> np.ndarray:
    """Say which permutations keep the constraints and have their `costs`, on these `rows` of a stack of instances."""
    size = instances.padded  # The stack's instances have no padding, but the assignments do.
    is_valid = (assignments[:, :size] < size).all(axis=1)
    placed = np.minimum(assignments[:, :size], size - 1)
    is_valid &= (instances.movable[rows] | (placed == instances.initial[rows])).all(axis=1)
    own_cells = rows[:, None], np.arange(size), placed
    if instances.allowed is not None:
        is_valid &= instances.allowed[own_cells].all(axis=1)

    # A symmetric instance has each pair's whole flow in both of its cells, so its sum comes to twice the cost.
    factor = 2 if instances.is_symmetric else 1
    distances, terms = np.asarray(instances.distance), instances.distance.shape[1]
    total = factor * np.asarray(instances.linear)[own_cells].sum(axis=1, dtype=costs.dtype)
    for layer in range(instances.layers):
        row_starts = ((rows[:, None] * terms + layer) * size + placed) * size
        between = distances.ravel().take(row_starts[:, :, None] + placed[:, None, :])
        total += np.einsum("kij,kij->k", instances.flow[rows, layer], between, dtype=costs.dtype)
    drift = 0 if instances.exact else _ALLOWED_DRIFT
    return is_valid & (np.abs(total - factor * costs) <= factor * drift)


def _check_against_the_problem(batch: Batch, job: int, on_device: np.ndarray, cost: int | float) -> None:
    """Check one answer against the user's own matrices, and raise an error that names its fault."""
    forms, problem = batch.forms, batch.forms.problems[job]
    if not np.array_equal(on_device[problem.size :], np.arange(problem.size, len(on_device))):
        raise batch.refusal(job, "moves the padding, which instance.movable marks as fixed")
    assignment = forms.assignments(job, on_device)
    for breach in problem.breaches(assignment):
        raise batch.refusal(job, f"breaks a constraint: {breach}")
    claimed, true = forms.cost(job, cost), problem.cost(assignment)
    drift = 0 if problem.is_integer else abs(forms.cost(job, _ALLOWED_DRIFT) - forms.cost(job, 0))
    if claimed != true and not abs(claimed - true) <= drift + cost_tolerance(problem, assignment):
        raise batch.refusal(job, f"claims a cost of {claimed}, but costs {true}")
