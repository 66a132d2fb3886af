"""Capacities, layers and few moves against brute force, in each combination with pins, masks and maximising."""

import pickle

import jax
import numpy as np
import pytest
from scipy.sparse import csr_array

import oracles
import qap_jax as qap
from qap_jax.measures import autocorrelation, lower_bound
from qap_jax.methods.auto import Auto
from qap_jax.methods.names import METHODS
from qap_jax.problem import digest
from qap_jax.problem.structure.rearrangement import rearrangement_bound
from qap_jax.run.planning import routing
from qap_jax.run.planning.plan import make_batches
from qap_jax.run.program import programs
from qap_jax.run.request import Job, Request
from stated_problems import FEATURES, OPTIONS, case, subsets

EVERYTHING = {"capacity", "layers", "pins", "forbid"}


def cases_of(features):
    return [case(features | options, seed) for options in subsets(OPTIONS, 3) for seed in range(4)]


def assert_optimal(each, result):
    assert result.cost == pytest.approx(each.best_costs[0], rel=1e-12)
    assert result.cost == each.problem.cost(each.problem.check_assignment(result.assignment))
    if each.max_moves is not None:
        assert result.moved.tolist() == np.flatnonzero(result.assignment != each.start).tolist()
        assert len(result.moved) <= each.max_moves


@pytest.mark.slow
@pytest.mark.parametrize("features", subsets(FEATURES, 3)[1:], ids=lambda features: "+".join(sorted(features)))
def test_auto_finds_the_optimum(features):
    cases = cases_of(features)
    problems, starts, bounds, *_ = zip(*cases, strict=True)
    results = qap.solve_many(problems, iterations=4, start=starts, max_moves=bounds, chunk_size=1)
    for each, result in zip(cases, results, strict=True):
        assert_optimal(each, result)


@pytest.mark.parametrize("features", subsets(["capacity", "layers"], 2)[1:], ids=lambda each: "+".join(sorted(each)))
def test_costs_bounds_and_copies_agree_with_brute_force(features):
    for each in cases_of(features):
        problem, sign = each.problem, -1 if each.problem.maximize else 1
        assert list(map(problem.cost, each.assignments[::37])) == each.costs[::37].tolist()
        assert max(sign * lower_bound(problem), sign * rearrangement_bound(problem)) <= sign * each.best_costs[0]
        assert digest(pickle.loads(pickle.dumps(problem))) == digest(problem)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("chosen", "seed", "options"),
    [
        (EVERYTHING, 2, {}),
        ({"layers", "max_moves", "maximize"}, 1, {"symmetric": True, "fractions": True}),
        pytest.param({"capacity", "max_moves", "forbid"}, 0, {}, marks=pytest.mark.thorough),
        pytest.param({"capacity", "maximize"}, 1, {"symmetric": True}, marks=pytest.mark.thorough),
    ],
)
def test_the_sparse_path_finds_the_optimum(chosen, seed, options, monkeypatch):
    monkeypatch.setattr(routing, "LARGEST_TABLE", 0)
    each = case(chosen, seed, **options)
    method = "auto" if "max_moves" in chosen else "sparse-annealing"
    assert_optimal(each, qap.solve(each.problem, method, iterations=120, start=each.start, max_moves=each.max_moves))


@pytest.mark.parametrize(
    "method", [name if name == "relaxation" else pytest.param(name, marks=pytest.mark.thorough) for name in METHODS]
)
def test_every_method_takes_capacities_and_layers(method):
    each = case({"capacity", "layers", "pins"}, 0, symmetric=True, fractions=True)
    assert_optimal(each, qap.solve(each.problem, method, iterations=60))


@pytest.mark.parametrize("features", [{"capacity", "layers"}, {"capacity", "max_moves"}])
def test_the_best_few_are_distinct_by_location_and_keep_the_bound(features):
    each = case(features, 0)
    result = qap.solve(each.problem, iterations=4, start=each.start, max_moves=each.max_moves, keep=3, chunk_size=1)
    assert [other.cost for other in result.alternatives] == each.best_costs[:3].tolist()


def test_search_takes_capacities_and_layers():
    each = case({"capacity", "layers", "forbid"}, 0)
    problem = each.problem

    @jax.jit
    def searched(flow, distance, start):
        options = {"linear": problem.linear, "allowed": problem.allowed, "capacity": problem.capacity.tolist()}
        return qap.search(list(flow), list(distance), jax.random.key(0), "md-2opt", 20, start=start, **options)

    best = searched(problem.flow, problem.distance, each.start)
    assert (best.valid, best.cost, problem.cost(best.assignment)) == (True, each.best_costs[0], each.best_costs[0])
    assert not searched(problem.flow, problem.distance, np.zeros(5, int)).valid


def test_a_checkpoint_resumes_and_knows_its_capacities_and_its_bound(tmp_path):
    each, path = case({"capacity", "max_moves"}, 0), tmp_path / "saved.npz"
    options = {"start": each.start, "max_moves": 2, "chunk_size": 1}
    qap.solve(each.problem, iterations=1, checkpoint=path, **options)
    resumed = qap.solve(each.problem, iterations=3, checkpoint=path, **options)
    assert oracles.same_runs(resumed, qap.solve(each.problem, iterations=3, **options))
    with pytest.raises(qap.InputError, match="max_moves=2, not 3"):
        qap.solve(each.problem, checkpoint=path, **options | {"max_moves": 3})
    roomier = qap.Problem(*each.problem.forms, capacity=each.problem.capacity + 1)
    with pytest.raises(qap.InputError, match="another problem"):
        qap.solve(roomier, checkpoint=path, **options)


def test_flows_over_one_distance_add_up_and_keep_their_own_costs():
    goods, staff, distance = np.random.default_rng(0).integers(9, size=(3, 4, 4))
    problem, order = qap.Problem([csr_array(goods), staff.tolist()], distance), np.arange(4)
    assert digest(problem) == digest(qap.Problem(goods + staff, distance))
    assert list(problem.term_costs(order).values()) == [(goods * distance).sum(), (staff * distance).sum()]
    twice = qap.Problem([goods, staff], [distance, distance])
    assert autocorrelation(twice) == pytest.approx(autocorrelation(problem))


SQUARE = np.ones((3, 3), int)


@pytest.mark.parametrize(
    ("attempt", "message"),
    [
        (lambda: qap.Problem(SQUARE, [[0]]), "--capacity"),
        (lambda: qap.Problem(SQUARE, [[0]], capacity=2), "which hold 2 in all"),
        (lambda: qap.Problem(SQUARE, SQUARE, capacity=[1, 2]), "2 entries for 3 locations"),
        (lambda: qap.Problem(SQUARE, SQUARE, capacity=[1, 2.5, 1]), "location 1 must be a whole number"),
        (lambda: qap.Problem(SQUARE, SQUARE, capacity=float("nan")), "whole number"),
        (lambda: qap.Problem(SQUARE, SQUARE, capacity=2, pins={0: 1, 1: 1, 2: 1}), "holds 2 items"),
        (lambda: qap.Problem(SQUARE, SQUARE, capacity=2, allowed=SQUARE * [1, 0, 0]), "only location '0'"),
        (lambda: qap.Problem(SQUARE, SQUARE, capacity=2).cost([0, 0, 0]), "3 items, but a capacity of 2"),
        (lambda: qap.Problem(SQUARE * 2**31, [[2**30]], capacity=3), "too large for 64-bit"),
        (lambda: qap.Problem([SQUARE] * 3, [SQUARE] * 2), "3 flows do not pair with 2 distances"),
        (lambda: qap.Problem([SQUARE, SQUARE[:2, :2]], SQUARE), r"\[3, 2\] rows"),
        (lambda: qap.solve(qap.Problem(SQUARE, SQUARE), max_moves=1), "give start"),
        (lambda: qap.solve(qap.Problem(SQUARE, SQUARE), "rots", start=[0, 1, 2], max_moves=1), "only 'auto' can"),
        (lambda: qap.solve(qap.Problem(SQUARE, SQUARE), start=[0, 1, 2], max_moves=-1), "max_moves must be"),
    ],
)
def test_what_cannot_be_is_refused_with_its_cause(attempt, message):
    with pytest.raises(qap.InputError, match=message):
        attempt()


def test_a_mask_that_bars_only_a_closed_location_does_not_lift_that_of_another_problem():
    problems = [qap.Problem(SQUARE, SQUARE + np.diag([0, 5, 0]), capacity=[2, 2, 0], forbid={0: k}) for k in (2, 0)]
    assert qap.solve_many(problems, iterations=1, chunk_size=1)[1].assignment[0] == 1


def test_packed_starts_go_with_a_penalty_that_must_be_paid():
    rng = np.random.default_rng(0)
    linear = np.zeros((45, 12))
    linear[0] = 1e12
    problem = qap.Problem(rng.integers(3, size=(45, 45)), rng.integers(3, size=(12, 12)), linear, capacity=4)
    with programs.settings():
        (batch,) = make_batches([Job(problem, Auto())], Request())
    problem.check_assignment(batch.forms.assignments(0, batch.best_assignments()[0]))
    assert batch.forms.offsets == [1e12]
