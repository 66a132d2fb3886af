"""Measures whether better local optima lie nearer to the best assignments (Jones and Forrest, 1995)."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from qap_jax.analysis.symmetries import symmetries
from qap_jax.problem import Problem
from qap_jax.problem.constraints.seating import with_a_location_for_each_place
from qap_jax.problem.ties import cost_tolerance

if TYPE_CHECKING:
    from qap_jax.api.result import AssignmentLike
    from qap_jax.kernels import Instance

# The search for the best assignments makes so many runs of so many iterations, and keeps so many answers.
_RUNS, _ITERATIONS, _KEPT = 4, 10, 32
_MOST_OPTIMA = 8192


class Landscape(NamedTuple):
    """A sample of a problem's local optima.

    Attributes:
        costs: The cost of each local optimum.
        distances: For each local optimum, how many items are elsewhere than in the nearest of the best assignments.
        best_cost: The cost of the best assignments that were found.
        optima: How many best assignments are known, their symmetric images included.
        correlation: Pearson's correlation between the distance and how much worse the cost is, or None if either is
            constant. A positive one means that better local optima lie nearer to the best.
    """

    costs: np.ndarray
    distances: np.ndarray
    best_cost: int | float
    optima: int
    correlation: float | None


def fitness_distance(
    problem: Problem, samples: int = 1000, *, seed: int = 0, start: "AssignmentLike | None" = None
) -> Landscape:
    """Descend by 2-opt from random assignments, and measure each local optimum against the best assignments.

    The best assignments come from a short search with "auto". Their images under the symmetries of both matrices count
    too, up to 8192, and an item is in place if an equal item stands at an equal location.

    Args:
        problem: A problem whose matrices can be made dense.
        samples: The number of descents.
        seed: The seed of the descents and of the search.
        start: A good assignment for the search to begin from. Give one for a hard problem.

    Returns:
        The costs and the distances of the local optima, and the correlation of the two.
    """
    # These import JAX, which the other measures do without.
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
    optima = _symmetric_images(problem, instance, optima)
    if instance.linear.any() or problem.pins or problem.further_layers:
        # The linear term, the pins and further layers need not share the symmetries of the first two matrices.
        optima = optima[(optima[:, list(problem.pins)] == list(problem.pins.values())).all(axis=1)]
        optima = optima[[abs(problem.cost(image) - best_cost) <= tolerance for image in optima]]

    distances = _distances_to_nearest(instance, descents.run_assignments, optima)
    shortfalls = (sign * (descents.run_costs - best_cost)).astype(float)
    both_vary = np.ptp(distances) > 0 and np.ptp(shortfalls) > tolerance
    correlation = float(np.corrcoef(shortfalls / shortfalls.max(), distances)[0, 1]) if both_vary else None
    return Landscape(descents.run_costs, distances, best_cost, len(optima), correlation)


def _symmetric_images(problem: Problem, instance: "Instance", optima: np.ndarray) -> np.ndarray:
    """Apply the symmetries of the flow and of the distance to the optima, up to about `_MOST_OPTIMA` images in all."""
    items, locations = problem.n_items, problem.n_locations
    distance, flow = instance.distance[0, :locations, :locations], instance.flow[0, :items, :items]
    of_locations = symmetries(distance, instance.location_class[:locations], _MOST_OPTIMA)
    room = max(_MOST_OPTIMA // len(of_locations), 1)
    of_items = symmetries(flow, instance.item_class[:items], room)
    optima = optima[: max(room // len(of_items), 1)]
    # An item that is left out has location -1, which reads the column that is added here.
    of_locations = np.pad(of_locations, [(0, 0), (0, 1)], constant_values=-1)
    return np.unique(of_locations[:, optima[:, of_items]].reshape(-1, items), axis=0)


def _distances_to_nearest(instance: "Instance", assignments: np.ndarray, optima: np.ndarray) -> np.ndarray:
    """Count the items of each assignment that are elsewhere than in the nearest optimum.

    Equal items, and equal locations, form a class. So an assignment is read as a set of triples: an item's class, its
    location's class, and how many such pairs came before. One sparse product then counts what each two sets share.
    """
    from scipy.sparse import csr_array

    both, base = np.concatenate([assignments, optima]), instance.padded + 1
    n_items = both.shape[1]
    item_classes, positions = np.asarray(instance.item_class[:n_items], np.int64), np.arange(n_items)
    location_classes = np.append(instance.location_class, instance.padded)[both]  # Location -1 has a class of its own.
    pairs = np.sort(item_classes * base + location_classes, axis=1)
    first_equal = np.maximum.accumulate(np.where(np.diff(pairs, axis=1, prepend=-1) != 0, positions, 0), axis=1)
    triples = np.unique(pairs * base + positions - first_equal, return_inverse=True)[1].ravel()
    sets = csr_array((np.ones(both.size, np.int32), triples, np.arange(len(both) + 1) * n_items))
    return n_items - (sets[: len(assignments)] @ sets[len(assignments) :].T).max(axis=1).toarray().ravel()
