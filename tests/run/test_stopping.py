"""Limits, Ctrl-C, and the errors that bad arguments give."""

import os
import signal
import subprocess
import sys
import threading

import numpy as np
import optax
import pytest

import driving
import oracles
import qap_jax as qap
from qap_jax.io import InputNote
from qap_jax.run import hardware
from qap_jax.run.engine import calls
from qap_jax.run.engine.core_sharing import Sharing, _dispatch_pair

PROBLEM = oracles.random_problem(16)


def test_an_iteration_limit_is_met_exactly():
    result = qap.solve(PROBLEM, "rots", iterations=12345, runs=3, time_limit=1000)
    assert (result.iterations, result.stop_reason) == (12345, "iterations")
    seconds, _, costs = zip(*result.history, strict=True)
    assert list(seconds) == sorted(seconds)
    assert list(costs) == sorted(set(costs), reverse=True)


def test_a_time_limit_ends_an_endless_search():
    result = qap.solve(PROBLEM, "mmas-tabu", time_limit=0.2, runs=3)
    assert result.stop_reason == "time_limit"
    assert result.cost == oracles.cost(PROBLEM, result.assignment)


def test_a_limit_too_short_to_start_every_run_still_gives_valid_answers():
    problem = oracles.random_problem(9, "everything")
    with pytest.warns(InputNote, match="too short to search the problem"):
        result = qap.solve(problem, "mmas-2opt", time_limit=1e-9, runs=5, chunk_size=1)
    assert result.run_costs.tolist() == [problem.cost(problem.check_assignment(a)) for a in result.run_assignments]


@pytest.mark.parametrize("maximize", [False, True])
def test_a_target_stops_at_the_first_iteration_that_reaches_it(maximize):
    problem = qap.Problem(PROBLEM.flow, PROBLEM.distance, maximize=maximize)
    goal = qap.solve(problem, "rots", iterations=500).cost
    result = qap.solve(problem, "rots", iterations=10**9, target=goal)
    assert (result.cost, result.stop_reason) == (goal, "target")
    assert qap.solve(problem, "rots", iterations=result.iterations - 1).cost != goal
    beyond = goal + (0.5 if maximize else -0.5)
    assert qap.solve(problem, "rots", iterations=500, target=beyond).stop_reason == "iterations"


def test_with_no_limit_the_budget_is_finite_and_repeatable():
    first, second = (qap.solve(PROBLEM, "mmas-tabu", target=-(10**30)) for _ in range(2))
    assert first.stop_reason == "iterations"
    assert first.iterations == second.iterations > 100


def test_ctrl_c_gives_the_best_so_far_and_restores_the_handler(monkeypatch):
    qap.solve(PROBLEM, "mmas-tabu", iterations=1)
    driving.after_each_block(monkeypatch, lambda _: os.kill(os.getpid(), signal.SIGINT))
    driving.time_in_blocks(monkeypatch, 1)
    first, later = qap.solve_many([PROBLEM, oracles.random_problem(20)], "mmas-tabu", iterations=10**9)
    assert first.stop_reason == later.stop_reason == "interrupted"
    assert first.iterations > later.iterations == 0
    assert oracles.is_local_optimum(PROBLEM, first.assignment)
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler


def test_a_search_can_be_stopped_inside_a_long_iteration():
    method = qap.MMAS(local_search=qap.RobustTabu(steps=1e6), ants=64)  # a billion moves
    result = qap.solve(PROBLEM, method, time_limit=0.5)
    assert (result.iterations, result.stop_reason) == (0, "time_limit")
    assert oracles.is_local_optimum(PROBLEM, result.assignment)


@pytest.mark.parametrize("method", ["mmas-tabu", "auto", "auto's colony", "relaxation"])
@pytest.mark.parametrize("cores", [1, 2, 3])
def test_sharing_and_pausing_ants_changes_no_result(method, cores, monkeypatch):
    # The opening of a smaller problem has only one ant.
    problem = oracles.random_problem(17 if method == "auto" else 16, seed=cores)
    if method == "auto's colony":
        method = "auto"
        driving.without_opening(monkeypatch)
    monkeypatch.setattr(hardware, "usable_cores", lambda: 1)
    whole = qap.solve(problem, method, iterations=3)
    monkeypatch.setattr(hardware, "usable_cores", lambda: cores)
    monkeypatch.setattr(Sharing, "pays", lambda *_: True)
    monkeypatch.setattr("qap_jax.run.engine.runner.LONG_ITERATION_SECONDS", 0)
    monkeypatch.setattr(calls, "_MOST_MOVES", 16)
    workers, carry_out = set(), calls.Caller.carry_out

    def watched(self, *args, **keywords):
        for call in carry_out(self, *args, **keywords):
            workers.add((threading.get_ident(), bool(call.status.unfinished[0])))
            yield call

    monkeypatch.setattr(calls.Caller, "carry_out", watched)
    cut_up = qap.solve(problem, method, iterations=3)
    assert oracles.same_runs(whole, cut_up)
    assert [point[1:] for point in whole.history] == [point[1:] for point in cut_up.history]
    assert len({thread for thread, paused in workers if paused}) >= min(cores, 2)


@pytest.mark.parametrize("method", ["mmas-tabu", "auto"])
@pytest.mark.parametrize("stops_early", [False, True])
def test_a_pair_of_cores_changes_no_result(method, stops_early, monkeypatch):
    problem = oracles.random_problem(30)
    monkeypatch.setattr(hardware, "usable_cores", lambda: 1)
    limits = {"iterations": 40 if method == "mmas-tabu" else 5}
    limits["target"] = qap.solve(problem, method, **limits).cost if stops_early else None
    whole = qap.solve(problem, method, **limits)
    monkeypatch.setattr(hardware, "usable_cores", lambda: 2)
    monkeypatch.setattr(Sharing, "pays", lambda *_: True)
    monkeypatch.setattr("qap_jax.run.engine.runner.LONG_ITERATION_SECONDS", np.inf)
    driving.fixed_stride(monkeypatch, 3000)
    paired = []
    monkeypatch.setattr(
        "qap_jax.run.engine.core_sharing._dispatch_pair",
        lambda *args: paired.append(args[-1]) or _dispatch_pair(*args),
    )
    shared = qap.solve(problem, method, **limits)
    assert oracles.same_runs(whole, shared)
    assert (whole.run_histories, whole.run_work, whole.iterations) == (
        shared.run_histories,
        shared.run_work,
        shared.iterations,
    )
    assert max(paired) > (method == "mmas-tabu")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"method": "tabu"}, "unknown method 'tabu'.*mmas-tabu"),
        ({"time_limit": float("nan")}, "time_limit"),
        ({"time_limit": 0}, "time_limit"),
        ({"iterations": 2.5}, "iterations must be a whole number"),
        ({"runs": 0}, "runs"),
        ({"runs": 10**12}, "runs must be at most"),
        ({"seed": -1}, "seed"),
        ({"target": "low"}, "target"),
        ({"start": [0] * 16}, "both at location 0"),
        ({"checkpoint": 3}, "checkpoint must be a path"),
        ({"problem": np.eye(3)}, "expected a Problem"),
    ],
)
def test_bad_arguments_are_named(arguments, message):
    with pytest.raises(qap.InputError, match=message):
        qap.solve(**{"problem": PROBLEM, **arguments})


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"rho": 1}, "rho must be a number from 0 to below 1, not 1"),
        ({"p0": float("nan")}, "p0"),
        ({"ants": 2.5}, "ants must be a whole number"),
        ({"ants": True}, "ants"),
        ({"tenure": -1}, "tenure"),
        ({"steps": None}, "has to end"),
        ({"rho": optax.linear_schedule(0.5, 1.5, 100)}, "rho's schedule at iteration 58"),
        ({"local_search": "2opt"}, "must be a local search"),
        ({"rh0": 0.5}, "no parameter 'rh0'; it has ants"),
    ],
)
def test_bad_parameters_are_named(changes, message):
    with pytest.raises(qap.InputError, match=message):
        qap.MMAS().replace(**changes)


def test_importing_changes_no_setting_and_no_variable():
    code = """
import os, jax
before = dict(os.environ), dict(jax.config.values)
import qap_jax
[getattr(qap_jax, name) for name in qap_jax.__all__]
assert before[0] == dict(os.environ)
assert all(jax.config.values[name] == value for name, value in before[1].items())
"""
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
