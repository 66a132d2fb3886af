"""Every method against brute force, and costs that are exact whatever the input's type."""

import jax
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import driving
import oracles
import qap_jax as qap
from qap_jax.methods.names import METHODS

# On problems this small, the name `auto` stands for its opening alone.
COLONY = METHODS["auto"].replace(ants=8)
ITERATIONS = {"rots": 3000, "rts": 3000, "relaxation": 20, "auto": 4, COLONY: 4, "sparse-annealing": 300}


def wide_problem(rng, floats=False):
    """Any combination of unequal sizes, asymmetry, diagonals, negative entries, a linear term, pins and maximising."""
    maximize = bool(rng.integers(2))
    m, n = rng.integers(1, 8, 2)
    m, n = (m, n) if maximize else sorted((m, n))

    def matrix(*shape):
        values = rng.integers(rng.choice([-9, 0]), rng.choice([2, 20]), shape)
        return values + rng.random(shape) if floats else values

    flow, distance = (x + x.T if rng.integers(2) else x for x in (matrix(m, m), matrix(n, n)))
    start = rng.permutation(max(m, n))[:m]
    start[start >= n] = -1
    pins = {int(item): int(start[item]) for item in rng.permutation(m)[: rng.integers(3)] if start[item] >= 0}
    problem = qap.Problem(flow, distance, matrix(m, n) if rng.integers(2) else None, pins, maximize)
    return problem, start if rng.integers(2) else None


def check(problem, result):
    assert result.cost == pytest.approx(oracles.optimum(problem), rel=1e-12)
    assert result.cost == pytest.approx(oracles.cost(problem, result.assignment), rel=1e-12)
    assert result.cost == result.history[-1].cost
    assert result.cost in result.run_costs
    assert isinstance(result.cost, int if problem.is_integer else float)
    assert np.array_equal(problem.check_assignment(result.assignment), result.assignment)


@pytest.mark.parametrize("method", [*METHODS, COLONY], ids=[*METHODS, "auto's colony"])
def test_every_method_finds_the_optimum_of_small_problems_of_every_shape(method, monkeypatch):
    if method is COLONY:
        driving.without_opening(monkeypatch)
    rng = np.random.default_rng(0)
    problems, starts = zip(*(wide_problem(rng) for _ in range(40)), strict=True)
    results = qap.solve_many(
        problems, method, iterations=ITERATIONS.get(method, 60), start=starts, runs=2, chunk_size=1
    )
    for case in zip(problems, results, strict=True):
        check(*case)


@settings(max_examples=60, deadline=None, derandomize=True, database=None)
@given(st.integers(0, 2**32), st.booleans())
def test_any_combination_against_brute_force(seed, floats):
    problem, start = wide_problem(np.random.default_rng(seed), floats)
    check(problem, qap.solve(problem, "mmas-tabu", iterations=30, start=start, seed=seed))


@pytest.mark.parametrize("method", METHODS)
def test_a_warm_start_is_never_made_worse(method):
    problem = oracles.random_problem(16)
    good = qap.solve(problem, "mmas-tabu", iterations=50)
    assert qap.solve(problem, method, iterations=1, start=good.assignment, chunk_size=1).cost <= good.cost


@pytest.mark.parametrize("dtype", [np.uint8, np.int8, np.int16, np.uint32, np.uint64, bool, np.float16, np.float32])
def test_narrow_types_do_not_overflow(dtype):
    rng = np.random.default_rng(0)
    flow, distance = rng.integers(0, 128, (2, 6, 6)).astype(dtype)
    exact = qap.Problem(flow.astype(np.int64), distance.astype(np.int64))
    assert qap.solve(qap.Problem(flow, distance), "mmas-2opt", iterations=20).cost == oracles.optimum(exact)


@pytest.mark.parametrize("bits", [11, 13, 14, 20, 27, 29])
@pytest.mark.parametrize("method", ["mmas-2opt", "rots"])
def test_large_costs_are_exact_to_the_last_unit_without_x64(bits, method):
    """Entries differ only in their lowest bits, so any rounding would lose the optimum."""
    flow, distance = 2**bits + np.random.default_rng(bits).integers(0, 9, (2, 5, 5))
    problem = qap.Problem(flow, distance)
    result = qap.solve(problem, method, iterations=200)
    assert result.cost == result.run_costs[0] == oracles.cost(problem, result.assignment) == oracles.optimum(problem)
    assert result.cost > 2**24
    assert not jax.config.jax_enable_x64


@pytest.mark.parametrize("dtype", oracles.SCALES)
def test_a_descent_ends_in_a_true_local_optimum(dtype):
    for seed in range(5):
        problem = oracles.random_problem(16, "everything", dtype, seed)
        result = qap.solve(problem, "mmas-2opt", iterations=1, runs=3)
        for assignment, cost in zip(result.run_assignments, result.run_costs, strict=True):
            assert oracles.is_local_optimum(problem, assignment, 1e-11 if dtype == "float64" else 0)
            assert cost == problem.cost(assignment)


@pytest.mark.parametrize("scale", [1e-150, 1e-9, 1.0, 1e150])
def test_floats_are_searched_in_float64_at_any_scale(scale):
    """In float32 these entries are all equal."""
    flow, distance = (1 + 1e-4 * np.random.default_rng(0).random((2, 6, 6))) * scale
    flow = (1 + (flow / scale - 1) * 1e-3) * scale
    problem = qap.Problem(flow, distance)
    result = qap.solve(problem, "mmas-2opt", iterations=30)
    assert result.cost == pytest.approx(oracles.optimum(problem), rel=1e-13, abs=0)


def test_a_float_descent_on_a_plateau_of_rounding_errors_ends():
    weights = np.random.default_rng(0).random(16)
    problem = qap.Problem(np.add.outer(weights, 3 * weights), np.full((16, 16), 0.1))
    assert qap.solve(problem, "mmas-2opt", iterations=3).iterations == 3


@pytest.mark.parametrize("method", ["auto", COLONY, "mmas-2opt", "rots"], ids=["auto", "colony", "mmas-2opt", "rots"])
def test_tiny_and_empty_handed_problems(method, monkeypatch):
    if method is COLONY:
        driving.without_opening(monkeypatch)
    problems = [qap.Problem(np.zeros((n, n), int), np.zeros((n, n), int)) for n in (1, 2, 3, 9)]
    problems += [qap.Problem([[-3]], [[5]]), qap.Problem([[0, 1], [1, 0]], [[0, 2], [2, 0]], pins={0: 1, 1: 0})]
    results = qap.solve_many(problems, method, iterations=3, chunk_size=1)
    assert [result.cost for result in results] == [0, 0, 0, 0, -15, 4]
