"""The k best distinct assignments against brute force, and what a prior does to each method."""

import itertools

import jax
import numpy as np
import pytest

import graphs
import oracles
import qap_jax as qap
from qap_jax.run import hardware
from qap_jax.run.engine.core_sharing import Sharing

PROBLEM = oracles.random_problem(16)


def all_costs(problem):
    places = itertools.permutations(range(problem.n_locations), problem.n_items)
    kept = (each for each in places if all(each[item] == location for item, location in problem.pins.items()))
    return sorted((oracles.cost(problem, each) for each in kept), reverse=problem.maximize)


@pytest.mark.parametrize("maximize", [False, True])
@pytest.mark.parametrize(("kind", "size"), [("symmetric", 6), ("asymmetric", 6), ("everything", 8)])
def test_the_k_best_are_those_of_brute_force(kind, size, maximize):
    given = oracles.random_problem(size, kind)
    problem = qap.Problem(*given.forms, given.pins, maximize)
    result = qap.solve(problem, "mmas-2opt", iterations=40, keep=12)
    assert [each.cost for each in result.alternatives] == all_costs(problem)[:12]
    assert [oracles.cost(problem, each.assignment) for each in result.alternatives] == all_costs(problem)[:12]
    assert np.array_equal(result.alternatives[0].assignment, result.assignment)


def test_all_symmetric_optima_are_kept_and_exchanges_of_equal_items_are_not(qaplib):
    nug = qap.solve(qap.load(qaplib / "nug12.dat"), "mmas-2opt", iterations=500, runs=4, keep=5)
    assert [each.cost for each in nug.alternatives] == [578] * 4 + [582]
    assert len({tuple(each.assignment) for each in nug.alternatives}) == 5
    star = np.zeros((5, 5), int)
    star[0, 1:] = 1
    few = qap.solve(qap.Problem(star, oracles.random_problem(5).distance), "mmas-2opt", iterations=1, keep=50)
    assert sorted(each.assignment[0] for each in few.alternatives) == list(range(5))


def test_keeping_changes_no_run_and_depends_on_neither_cores_nor_checkpoints(tmp_path, monkeypatch):
    def kept(iterations=9, **more):
        result = qap.solve(PROBLEM, "mmas-tabu", iterations=iterations, keep=8, **more)
        assert oracles.same_runs(result, qap.solve(PROBLEM, "mmas-tabu", iterations=iterations))
        return [each.assignment.tolist() for each in result.alternatives]

    whole = kept()
    assert kept(1, checkpoint=tmp_path / "search.npz") != whole == kept(checkpoint=tmp_path / "search.npz")
    assert kept(checkpoint=tmp_path / "search.npz") == whole
    monkeypatch.setattr(hardware, "usable_cores", lambda: 3)
    monkeypatch.setattr(Sharing, "pays", lambda *_: True)
    monkeypatch.setattr("qap_jax.run.engine.runner.LONG_ITERATION_SECONDS", 0)
    assert kept() == whole


def test_methods_without_ants_and_sparse_ones_keep_what_they_can():
    assert len(qap.solve(PROBLEM, "rots", iterations=500, keep=6).alternatives) == 6
    sparse = qap.solve(graphs.of_kind("grid"), iterations=14, runs=2, keep=6)
    assert [each.cost for each in sparse.alternatives] == sorted(sparse.run_costs)


@pytest.mark.parametrize("method", ["mmas-2opt", "rots", "has-qap", "relaxation"])
def test_a_flat_prior_changes_nothing_and_a_sharp_one_leads_the_ants(method):
    problem = oracles.random_problem(16, seed=3)
    good = qap.solve(problem, "mmas-tabu", iterations=300)
    flat, sharp = (
        qap.solve(problem, method, iterations=2, runs=4, prior=prior)
        for prior in (np.full((16, 16), 0.3), np.eye(16)[good.assignment])
    )
    assert oracles.same_runs(flat, qap.solve(problem, method, iterations=2, runs=4))
    assert (sharp.run_costs == good.cost).all()


def test_a_prior_is_multiplied_into_the_trails_of_search_as_of_solve():
    prior, key = np.random.default_rng(0).random((16, 16)) ** 4, np.random.SeedSequence(0, spawn_key=(0,))
    arrays = PROBLEM.flow, PROBLEM.distance, key.generate_state(2)
    best, spoilt = (qap.search(*arrays, "mmas-2opt", 2, prior=weights) for weights in (prior, -prior))
    assert best.cost == qap.solve(PROBLEM, "mmas-2opt", iterations=2, prior=prior).cost
    assert best.cost != qap.solve(PROBLEM, "mmas-2opt", iterations=2).cost
    assert jax.device_get([best.valid, spoilt.valid]) == [True, False]


def test_a_prior_with_zeros_still_gives_assignments_that_keep_the_pins():
    problem = oracles.random_problem(8, "everything")
    prior = np.zeros((6, 8))
    prior[1:, 1] = 1
    result = qap.solve(problem, "mmas-2opt", iterations=50, prior=prior)
    assert result.cost == oracles.cost(problem, problem.check_assignment(result.assignment))


def test_bad_priors_are_named(tmp_path):
    ones = np.ones((16, 16))
    for prior, message in ((ones[1:], "16 × 16"), (-ones, "negative"), (ones * np.nan, "prior")):
        with pytest.raises(qap.InputError, match=message):
            qap.solve(PROBLEM, prior=prior)
    with pytest.raises(qap.InputError, match="no trails"):
        qap.solve(PROBLEM, "sparse-annealing", prior=ones)
    qap.solve(PROBLEM, "mmas-2opt", iterations=1, checkpoint=tmp_path / "search.npz")
    with pytest.raises(qap.InputError, match="another prior"):
        qap.solve(PROBLEM, "mmas-2opt", iterations=1, checkpoint=tmp_path / "search.npz", prior=ones)
