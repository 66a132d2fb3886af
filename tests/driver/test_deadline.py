"""`deadline`, with a compiler that is held back until the test lets it go."""

import threading

import pytest

import oracles
import qap_jax as qap
from qap_jax.methods.auto import Auto
from qap_jax.run.engine import deadline, engine
from qap_jax.run.planning import request

PROBLEM = oracles.random_problem(16)


@pytest.fixture
def compiler(monkeypatch):
    """The event that lets `auto`'s program be ready."""
    release, context = threading.Event(), engine.Engine._context

    def held(self, device):
        if isinstance(self._batch.jobs[0].method, Auto):
            release.wait()
        return context(self, device)

    qap.solve(PROBLEM, "mmas-tabu", iterations=1)
    monkeypatch.setattr(engine.Engine, "_context", held)
    monkeypatch.setattr(deadline, "is_compiled", lambda *_: False)
    monkeypatch.setattr(deadline, "is_loaded", lambda *_: False)
    yield release
    release.set()
    for thread in threading.enumerate():
        if thread.name == deadline._COMPILER_THREAD:
            thread.join()


def test_the_scout_answers_if_the_program_is_not_ready(compiler):
    result = qap.solve(PROBLEM, deadline=1.5, runs=2)
    assert (result.stop_reason, result.iterations) == ("deadline", 0)
    assert result.cost == result.history[-1].cost == oracles.cost(PROBLEM, result.assignment)
    assert oracles.is_local_optimum(PROBLEM, result.assignment)
    assert deadline.is_compiling()


def test_a_target_that_the_scout_reaches_ends_the_call(compiler):
    goal = qap.solve(PROBLEM, "mmas-tabu", iterations=20).cost
    result = qap.solve(PROBLEM, deadline=1000, target=goal)
    assert (result.stop_reason, result.cost <= goal) == ("target", True)


def test_the_scout_does_not_change_what_a_seed_and_iterations_find(compiler):
    threading.Timer(0.5, compiler.set).start()
    hasty = Auto(effort=1)
    scouted = qap.solve(PROBLEM, hasty, deadline=1000, iterations=1, seed=1)
    assert scouted.stop_reason == "iterations"
    assert oracles.same_runs(scouted, qap.solve(PROBLEM, hasty, iterations=1, seed=1))
    assert scouted.cost > qap.solve(PROBLEM, "mmas-tabu", iterations=100, seed=1).cost


def test_the_earlier_of_two_limits_ends_the_search():
    qap.solve(PROBLEM, "rots", iterations=1)
    assert qap.solve(PROBLEM, "rots", deadline=0.3, time_limit=1000).stop_reason == "deadline"
    assert qap.solve(PROBLEM, "rots", deadline=1000, time_limit=0.1).stop_reason == "time_limit"
    late = qap.solve(PROBLEM, "rots", deadline=1e-9)
    assert (late.stop_reason, late.iterations, late.cost) == ("deadline", 0, PROBLEM.cost(late.assignment))
    with pytest.raises(qap.InputError, match="deadline must be a positive"):
        qap.solve(PROBLEM, deadline=-1)


def test_batches_share_the_time_that_is_left(monkeypatch):
    monkeypatch.setattr(request.Request, "seconds_left", 0.3)
    problems = [PROBLEM, PROBLEM, oracles.random_problem(20)]
    shares, schedule = [], deadline.Schedule.__init__
    monkeypatch.setattr(deadline.Schedule, "__init__", lambda *args: shares.append(args[-1].seconds) or schedule(*args))
    qap.solve_many(problems, "mmas-2opt", iterations=1, deadline=1)
    assert shares == pytest.approx([0.2, 0.3])
