"""Two paths take turns on a problem that either might suit."""

import types

import numpy as np
import pytest

import qap_jax as qap
from experiments import densities
from qap_jax.methods.auto import Auto
from qap_jax.run import race
from qap_jax.run.engine.clock import Clock
from qap_jax.run.planning import routing
from qap_jax.run.request import Job, Request, SavedChoices
from qap_jax.starts.for_tables import table_start


def rival_for(problem, method=None):
    method = method or Auto()
    (job,) = routing.routed([Job(problem, method)], SavedChoices())
    return type(routing.rival_search(method, job))


def test_the_other_path_is_tried_wherever_it_might_win():
    def flows(size, density):
        return densities.random_flows_on_a_grid(size, density, np.random.default_rng(0))

    assert (rival_for(flows(300, 0.04)), rival_for(flows(300, 0.06))) == (Auto, qap.SparseAnnealing)
    assert {rival_for(flows(100, 0.04)), rival_for(flows(300, 0.5)), rival_for(flows(1600, 0.01))} == {type(None)}
    assert rival_for(flows(300, 0.04), qap.SparseAnnealing()) is type(None)


def outcome_of_a_race(first_cost, rival_cost, monkeypatch):
    """Whether the rival wins, and its share of 20 seconds. Each cost is a function of the path's seconds."""
    clock = Clock(Request(), limit=20, spent=0, reserve=0)

    def path(cost):
        batch = types.SimpleNamespace(
            seconds=0, compile_seconds=0, reached=np.array([False]), searched=np.array([True])
        )
        batch.jobs = [Job(types.SimpleNamespace(maximize=False, cost=lambda _: cost(batch.seconds)), Auto())]
        return batch

    def search(batch):
        batch.seconds += (seconds := clock.seconds_left)
        clock.add(seconds + 1e-9)
        return True

    monkeypatch.setattr(race, "best_assignment", lambda _: None)
    first, rival = path(first_cost), path(rival_cost)
    return race.take_turns(first, lambda: rival, search, clock) is rival, rival.seconds


def test_a_rival_that_is_stuck_behind_gets_little_and_a_slow_starter_gets_enough_to_win(monkeypatch):
    wins, seconds = outcome_of_a_race(lambda _: 100, lambda _: 110, monkeypatch)
    assert (wins, seconds) == (False, pytest.approx(2.5, abs=1.5))
    wins, seconds = outcome_of_a_race(lambda _: 100, lambda seconds: 95 + 10 / seconds, monkeypatch)
    assert (wins, seconds > 10) == (True, True)


@pytest.mark.slow
def test_a_timed_call_searches_on_both_paths_and_gives_the_better_answer(monkeypatch):
    problem, found = densities.random_flows_on_a_grid(140, 0.03, np.random.default_rng(0)), {}
    monkeypatch.setattr(routing, "LARGEST_SMALL_PROBLEM", 100)
    note_turn, seconds_left = race._Contender.note_turn, Clock._seconds_until

    def noted(path, seconds):
        note_turn(path, seconds)
        found.setdefault(path.batch.forms.is_sparse, []).append(path.cost)

    def until_each_has_had_two_turns(clock, end):
        return seconds_left(clock, end) * (len(found) < 2 or min(map(len, found.values())) < 2)

    monkeypatch.setattr(race._Contender, "note_turn", noted)
    monkeypatch.setattr(Clock, "_seconds_until", until_each_has_had_two_turns)
    monkeypatch.setattr("qap_jax.run.engine.schedule._SECONDS_BEFORE_A_COLONY", 1e9)
    result = qap.solve(problem, time_limit=600)
    assert result.cost == problem.cost(result.assignment) == min(found[True] + found[False])
    assert result.moved is None
    assert all(costs == sorted(costs, reverse=True) for costs in found.values())


@pytest.mark.parametrize("density", [0.05, 0.3, 0.6])
@pytest.mark.parametrize("form", ["as it is", "negated", "weighted, one-way and smaller", "pinned"])
def test_the_start_of_a_table_finds_a_noisy_copy_however_full(density, form):
    rng = np.random.default_rng(0)
    problem, truth = densities.copies_with_truth(200, density, rng)
    if form == "negated":
        problem = qap.Problem(-problem.flow, problem.distance)
    elif form == "pinned":
        problem = qap.Problem(problem.flow, problem.distance, pins=dict(enumerate(truth[:5])), maximize=True)
    elif form != "as it is":
        weights, truth = rng.random((200, 200)), truth[:190]
        flow = (problem.flow[:190, :190] * weights[np.ix_(truth, truth)],)
        problem = qap.Problem(*flow, problem.distance * weights, maximize=True)
    assert (table_start(problem, lambda: False) == truth).mean() > 0.97
