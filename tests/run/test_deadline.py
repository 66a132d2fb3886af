"""`deadline`, with a compiler that is held back until the test lets it go."""

import threading

import pytest

import oracles
import qap_jax as qap
from qap_jax.io import InputNote
from qap_jax.methods.auto import Auto
from qap_jax.methods.auto.opening import Opening
from qap_jax.run.engine import compiler_queue, fallback
from qap_jax.run.engine.runner import BlockRunner
from qap_jax.run.planning import plan

PROBLEM = oracles.random_problem(28)
# Its opening makes this many iterations, which are too short to find a good answer.
HASTY, OPENING_ITERATIONS = Auto(effort=1), 8


@pytest.fixture(params=[Opening, Auto], ids=["before the opening", "before the colony"])
def compiler(request, monkeypatch):
    """The event that lets one of `auto`'s two programs be ready."""
    release, context = threading.Event(), BlockRunner._context

    def is_held(stage):
        return isinstance(stage.method, request.param)

    def held(self, device):
        if is_held(self._stage):
            release.wait()
        return context(self, device)

    monkeypatch.setitem(plan._OPENING_ITERATIONS, 32, OPENING_ITERATIONS)
    qap.solve(PROBLEM, "mmas-tabu", iterations=1)
    qap.solve(PROBLEM, iterations=1)
    is_loaded = compiler_queue.is_loaded
    monkeypatch.setattr(BlockRunner, "_context", held)
    monkeypatch.setattr(fallback, "is_compiled", lambda stage, _: not is_held(stage))
    monkeypatch.setattr(
        compiler_queue, "is_loaded", lambda stage, shape: is_loaded(stage, shape) and not is_held(stage)
    )
    yield release
    release.set()
    for thread in threading.enumerate():
        if thread.name == compiler_queue.THREAD_NAME:
            thread.join()


def test_the_fallback_answers_if_the_program_is_not_ready(compiler):
    result = qap.solve(PROBLEM, HASTY, deadline=1.5, runs=2)
    assert (result.stop_reason, result.iterations in (0, OPENING_ITERATIONS)) == ("deadline", True)
    assert result.cost == result.history[-1].cost == oracles.cost(PROBLEM, result.assignment)
    assert oracles.is_local_optimum(PROBLEM, result.assignment)
    assert compiler_queue.is_compiling()


def test_a_target_that_the_fallback_reaches_ends_the_call(compiler):
    goal = qap.solve(PROBLEM, "mmas-tabu", iterations=30).cost
    result = qap.solve(PROBLEM, HASTY, deadline=1000, target=goal)
    assert (result.stop_reason, result.cost <= goal) == ("target", True)


def test_the_fallback_does_not_change_what_a_seed_and_iterations_find(compiler):
    threading.Timer(0.5, compiler.set).start()
    limits = {"iterations": OPENING_ITERATIONS + 1, "seed": 1}
    delayed = qap.solve(PROBLEM, HASTY, deadline=1000, **limits)
    assert delayed.stop_reason == "iterations"
    assert oracles.same_runs(delayed, qap.solve(PROBLEM, HASTY, **limits))
    assert delayed.cost > qap.solve(PROBLEM, "mmas-tabu", iterations=500, seed=1).cost


def test_the_earlier_of_two_limits_ends_the_search():
    qap.solve(PROBLEM, "rots", iterations=1)
    assert qap.solve(PROBLEM, "rots", deadline=0.3, time_limit=1000).stop_reason == "deadline"
    assert qap.solve(PROBLEM, "rots", deadline=1000, time_limit=0.1).stop_reason == "time_limit"
    with pytest.warns(InputNote, match="deadline was too short"):
        late = qap.solve(PROBLEM, "rots", deadline=1e-9)
    assert (late.stop_reason, late.iterations, late.cost) == ("deadline", 0, PROBLEM.cost(late.assignment))
    with pytest.raises(qap.InputError, match="deadline must be a positive"):
        qap.solve(PROBLEM, deadline=-1)
