"""Landscape measures against enumeration."""

import itertools

import numpy as np
import pytest

import graphs
import oracles
import qap_jax as qap
from qap_jax.analysis.symmetries import symmetries
from qap_jax.measures import autocorrelation, fitness_distance
from qap_jax.problem.matrices.cells import dense


def by_enumeration(problem, steps):
    everything = itertools.permutations(range(problem.size))
    places = [p for p in everything if all(p[item] == location for item, location in problem.pins.items())]
    number = {assignment: index for index, assignment in enumerate(places)}
    neighbours = [[number[tuple(oracles.swapped(p, *pair))] for pair in oracles.free_pairs(problem)] for p in places]
    costs = np.array([oracles.cost(problem, p) for p in places], float)
    later = costs = costs - costs.mean()
    for _ in range(steps):
        later = later[neighbours].mean(axis=1)
    return costs @ later / (costs @ costs)


@pytest.mark.parametrize("steps", [1, 3])
@pytest.mark.parametrize("kind", oracles.KINDS)
def test_the_autocorrelation_is_that_of_enumeration(kind, steps):
    problem = oracles.random_problem(8 if kind == "everything" else 6, kind)
    assert autocorrelation(problem, steps) == pytest.approx(by_enumeration(problem, steps), abs=1e-12)


@pytest.mark.parametrize(("items", "locations"), [(2, 2), (3, 3), (4, 4), (6, 4), (1, 5)])
def test_the_autocorrelation_of_tiny_and_unequal_problems(items, locations):
    rng = np.random.default_rng(0)
    matrices = (rng.normal(size=shape) for shape in ((items, items), (locations, locations), (items, locations)))
    problem = qap.Problem(*matrices, maximize=True)
    assert autocorrelation(problem) == pytest.approx(by_enumeration(problem, 1), abs=1e-12)


def test_a_flat_landscape_has_no_correlations():
    flat = qap.Problem(oracles.random_problem(6).flow, np.full((6, 6), 3))
    assert autocorrelation(flat) is autocorrelation(qap.Problem([[1]], [[1]])) is None
    assert fitness_distance(flat, 20).correlation is None


def test_symmetries_are_those_of_enumeration():
    ring = np.roll(np.eye(6, dtype=int), 1, axis=1)
    for matrix in (dense(graphs.grid(2, 3)), ring, ring + ring.T, oracles.random_problem(6).flow):
        expected = {p for p in itertools.permutations(range(6)) if np.array_equal(matrix[np.ix_(p, p)], matrix)}
        found = symmetries(matrix, np.arange(6), 100).tolist()
        assert found[0] == list(range(6))
        assert sorted(map(tuple, found)) == sorted(expected)
    corners = np.array(list(itertools.product((0, 1), repeat=4)))
    assert len(symmetries(np.abs(corners[:, None] - corners).sum(axis=2), np.arange(16), 1000)) == 384


@pytest.mark.parametrize("case", ["plain", "equal items", "empty locations", "pinned", "maximised"])
def test_distances_are_to_the_nearest_of_all_optima(case):
    flow, grid = oracles.random_problem(8, seed=2).flow // 100, dense(graphs.grid(2, 4))
    groups = [0, 0, 0, 1, 1, 2, 3, 4]
    problem = {
        "plain": qap.Problem(flow, grid),
        "equal items": qap.Problem(flow[np.ix_(groups, groups)], grid),
        "empty locations": qap.Problem(flow[:6, :6], grid),
        "pinned": qap.Problem(flow, grid, pins={2: 0}),
        "maximised": qap.Problem(flow, grid, maximize=True),
    }[case]
    places = np.array(list(itertools.permutations(range(8), problem.n_items)))
    places = places[places[:, 2] == 0] if problem.pins else places
    costs = (problem.flow * grid[places[:, :, None], places[:, None, :]]).sum(axis=(1, 2))
    optima = places[costs == oracles.optimum(problem)]

    landscape = fitness_distance(problem, 60)
    descents = qap.solve(problem, qap.MultipleDescent(ants=1), iterations=1, runs=60)
    distances = (descents.run_assignments[:, None] != optima).sum(axis=2).min(axis=1)
    assert landscape.distances.tolist() == distances.tolist()
    worse = -descents.run_costs if problem.maximize else descents.run_costs
    assert landscape.correlation == (pytest.approx(np.corrcoef(worse, distances)[0, 1]) if distances.any() else None)
