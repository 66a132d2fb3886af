"""Whether better local optima lie nearer the best assignments (Jones and Forrest, 1995)."""

from typing import Any, NamedTuple

import numpy as np

from qap_jax.analysis.symmetries import symmetries
from qap_jax.problem import Problem
from qap_jax.problem.constraints.seating import with_a_location_for_each_place
from qap_jax.problem.ties import cost_tolerance

# The search for the best assignments, and how many of equal cost it keeps.
_RUNS, _ITERATIONS, _KEPT = 4, 10, 32
_MOST_OPTIMA = 8192


class Landscape(NamedTuple):
    """A sample of local optima."""

    costs: np.ndarray
    #: For each, how many items are elsewhere than in the nearest of the best assignments.
    distances: np.ndarray
    best_cost: int | float
    #: How many best assignments are known, their symmetric images included.
    optima: int
    #: Pearson's, between distance and how much worse the cost is. None if either is constant.
    correlation: float | None


def fitness_distance(problem: Problem, samples: int = 1000, *, seed: int = 0, start: Any = None) -> Landscape:
    """Descend by 2-opt from random assignments, and measure each local optimum against the best assignments.

    Those are sought by a short search with `auto`, from `start` if a good assignment is known. Their images under the
    symmetries of both matrices count too, and an item is in place if an equal one stands at an equal location.
    """
    from qap_jax.api.solve import solve
    from qap_jax.kernels import encode
    from qap_jax.methods.multiple_descent import MultipleDescent
    from qap_jax.run.program import programs

    start = None if start is None else problem.places_of(problem.check_assignment(start))
    problem = with_a_location_for_each_place(problem)
    with programs.settings():
        instance = encode(problem).instance
    descents = solve(problem, MultipleDescent(ants=1), iterations=1, runs=samples, seed=seed)
    best = solve(problem, iterations=_ITERATIONS, runs=_RUNS, seed=seed, start=start, keep=_KEPT)
    if "interrupted" in (descents.stop_reason, best.stop_reason):
        raise KeyboardInterrupt

    sign, tolerance = -1 if problem.maximize else 1, cost_tolerance(problem, best.assignment)
    found = [*best.alternatives, *zip(descents.run_assignments, descents.run_costs.tolist(), strict=True)]
    best_cost = sign * min(sign * cost for _, cost in found)
    optima = np.unique([assignment for assignment, cost in found if abs(cost - best_cost) <= tolerance], axis=0)
    optima = _with_images(problem, instance, optima, best_cost, tolerance)

    distances = _distances_to_nearest(instance, descents.run_assignments, optima)
    shortfalls = (sign * (descents.run_costs - best_cost)).astype(float)
    varies = np.ptp(distances) > 0 and np.ptp(shortfalls) > tolerance
    correlation = float(np.corrcoef(shortfalls / shortfalls.max(), distances)[0, 1]) if varies else None
    return Landscape(descents.run_costs, distances, best_cost, len(optima), correlation)


def _with_images(problem: Problem, instance: Any, optima: np.ndarray, cost: float, tolerance: float) -> np.ndarray:
    items, locations = problem.n_items, problem.n_locations
    of_locations = symmetries(
        instance.distance[0, :locations, :locations], instance.location_class[:locations], _MOST_OPTIMA
    )
    most = max(_MOST_OPTIMA // len(of_locations), 1)
    of_items = symmetries(instance.flow[0, :items, :items], instance.item_class[:items], most)
    optima = optima[: max(most // len(of_items), 1)] if len(optima) * len(of_items) > most else optima
    # An item that is left out has location -1, which reads the column that is added here.
    of_locations = np.pad(of_locations, [(0, 0), (0, 1)], constant_values=-1)
    images = np.unique(of_locations[:, optima[:, of_items]].reshape(-1, items), axis=0)
    if not (instance.linear.any() or problem.pins or problem.further_layers):
        return images
    # The linear term, the pins and further layers need not share the first matrices' symmetries.
    images = images[(images[:, list(problem.pins)] == list(problem.pins.values())).all(axis=1)]
    return images[[abs(problem.cost(image) - cost) <= tolerance for image in images]]


def _distances_to_nearest(instance: Any, assignments: np.ndarray, optima: np.ndarray) -> np.ndarray:
    """An assignment is the set of its (class of item, class of location, how many such pairs came before)."""
    from scipy.sparse import csr_array

    both, size = np.concatenate([assignments, optima]), instance.padded + 1
    sites = np.append(instance.location_class, instance.padded)[both]
    pairs = np.sort(instance.item_class[: both.shape[1]].astype(np.int64) * size + sites, axis=1)
    places = np.arange(both.shape[1])
    first_of_its_kind = np.maximum.accumulate(np.where(np.diff(pairs, axis=1, prepend=-1) != 0, places, 0), axis=1)
    members = np.unique(pairs * size + places - first_of_its_kind, return_inverse=True)[1].ravel()
    sets = csr_array((np.ones(both.size, np.int32), members, np.arange(len(both) + 1) * both.shape[1]))
    in_common = (sets[: len(assignments)] @ sets[len(assignments) :].T).max(axis=1).toarray().ravel()
    return both.shape[1] - in_common
