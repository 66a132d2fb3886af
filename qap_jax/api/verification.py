"""No answer is believed unchecked: a method may be the user's own, and may report anything."""

import numpy as np

from qap_jax.kernels import Instance
from qap_jax.kernels.dense.assembly import FLOAT_MAGNITUDE
from qap_jax.problem.ties import cost_tolerance
from qap_jax.run.batches.batch import Batch

# Answers are costed so many cells at a time, which stay in the cache.
_CELLS_AT_ONCE = 2**17
# A method may keep a float cost up to date move by move. This share of the most that an item can cost allows for that.
_DRIFT = 2.0**-20


def check_answers(batch: Batch, jobs: np.ndarray, assignments: np.ndarray, costs: np.ndarray) -> None:
    """Refuse any of these answers in device form that is no allowed assignment, or has another cost than it claims."""
    batch.check_permutations(assignments, jobs)
    if batch.forms.is_sparse:
        for job, assignment, cost in zip(jobs.tolist(), assignments, costs.tolist(), strict=True):
            _check_in_the_users_terms(batch, job, assignment, cost)
        return
    for places, instances, rows in batch.forms.by_stack(jobs):
        at_once = max(_CELLS_AT_ONCE // instances.padded**2, 1)
        for some in (slice(first, first + at_once) for first in range(0, len(places), at_once)):
            is_sound = _are_sound(instances, rows[some], assignments[places[some]], costs[places[some]])
            for place in places[some][~is_sound].tolist():
                _check_in_the_users_terms(batch, int(jobs[place]), assignments[place], costs[place].item())


def _are_sound(instances: Instance, rows: np.ndarray, assignments: np.ndarray, costs: np.ndarray) -> np.ndarray:
    """For permutations on these rows of a stack of unpadded instances."""
    size, layers = instances.padded, instances.layers
    is_sound = (assignments[:, :size] < size).all(axis=1)
    placed = np.minimum(assignments[:, :size], size - 1)
    is_sound &= (instances.movable[rows] | (placed == instances.initial[rows])).all(axis=1)
    own_cells = rows[:, None], np.arange(size), placed
    if instances.allowed is not None:
        is_sound &= instances.allowed[own_cells].all(axis=1)

    # A symmetric instance has each pair's whole flow in both of its cells.
    times = 2 if instances.is_symmetric else 1
    distances, terms = np.asarray(instances.distance), instances.distance.shape[1]
    total = times * np.asarray(instances.linear)[own_cells].sum(axis=1, dtype=costs.dtype)
    for layer in range(layers):
        first_cells = ((rows[:, None] * terms + layer) * size + placed) * size
        between = distances.ravel().take(first_cells[:, :, None] + placed[:, None, :])
        total += np.einsum("kij,kij->k", instances.flow[rows, layer], between, dtype=costs.dtype)
    slack = 0 if instances.exact else _DRIFT * 2**FLOAT_MAGNITUDE
    return is_sound & (np.abs(total - times * costs) <= times * slack)


def _check_in_the_users_terms(batch: Batch, job: int, on_device: np.ndarray, cost: int | float) -> None:
    problem = batch.forms.problems[job]
    if not np.array_equal(on_device[problem.size :], np.arange(problem.size, len(on_device))):
        raise batch.refusal(job, "moves the padding, which instance.movable marks as fixed")
    assignment = batch.forms.assignments(job, on_device)
    for breach in problem.breaches(assignment):
        raise batch.refusal(job, f"breaks a constraint: {breach}")
    claimed, true = batch.forms.cost(job, cost), problem.cost(assignment)
    drift = (
        0 if problem.is_integer else abs(batch.forms.cost(job, _DRIFT * 2**FLOAT_MAGNITUDE) - batch.forms.cost(job, 0))
    )
    if claimed != true and not abs(claimed - true) <= drift + cost_tolerance(problem, assignment):
        raise batch.refusal(job, f"claims a cost of {claimed}, but costs {true}")
