"""`auto`'s opening: its pool, its kinds of problem, how its steps count, and the handover to the colony."""

import dataclasses
import json
import pickle
import shutil

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import driving
import folders
import oracles
import qap_jax as qap
from experiments import families
from qap_jax.kernels import Solution, encode
from qap_jax.local_search.item_tabu import ItemTabu
from qap_jax.methods.auto import Auto
from qap_jax.methods.auto.opening_parameters import Kind, kinds_of
from qap_jax.methods.auto.pool import admitted, empty_pool
from qap_jax.run import hardware
from qap_jax.run.batches.steps import StepCount
from qap_jax.run.engine import calls
from qap_jax.run.planning import plan

RNG = np.random.default_rng(0)
SMALL, LARGE = families.uniform(20, RNG), families.uniform(40, RNG)
FROZEN = folders.FROZEN / "checkpoints_v4"


@pytest.fixture
def short_opening(monkeypatch):
    """`LARGE` goes on to the colony after three iterations."""
    monkeypatch.setitem(plan._OPENING_ITERATIONS, 56, 3)


def test_a_pool_keeps_the_best_distinct_costs_in_order():
    instance, pool = encode(oracles.random_problem(4)).instance, empty_pool(jnp.zeros(2, jnp.int32), jnp.int32)
    for cost in (7, 9, 7, 3, 12, 8):
        pool = admitted(instance, pool, Solution(jnp.full(2, cost), jnp.int32(cost)), capacity=3)
    pool = admitted(instance, pool, Solution(jnp.full(2, 1), jnp.int32(1)), capacity=3, when=False)
    assert (int(pool.members), pool.costs[:3].tolist(), pool.assignments[:3, 0].tolist()) == (3, [3, 7, 8], [3, 7, 8])


def test_item_tabu_makes_the_best_swap_whose_items_did_not_both_move_lately():
    problem, search = oracles.random_problem(9), ItemTabu(tenure=2)
    instance = encode(problem).instance
    walk, refusals = search.start(instance, instance.initial, jnp.zeros(2, jnp.uint32)), 0
    one_move = jax.jit(lambda walk: search.resume(instance, walk, 1))
    for move in range(25):
        here, is_tabu = np.asarray(walk.table.assignment)[:9], np.asarray(walk.memory) > move
        costs = {
            pair: oracles.cost(problem, oracles.swapped(here.tolist(), *pair)) for pair in oracles.free_pairs(problem)
        }
        allowed = [cost for pair, cost in costs.items() if not is_tabu[list(pair)].all() or cost < walk.best.cost]
        walk = one_move(walk)
        assert walk.table.cost == min(allowed)
        refusals += min(allowed) > min(costs.values())
    assert refusals > 0


@pytest.mark.parametrize(
    ("family", "kind"),
    [
        (families.uniform, Kind.UNIFORM),
        (families.asymmetric, Kind.UNIFORM),
        (families.grid, Kind.GRID),
        (families.clustered, Kind.DOMINATED_IN_A_PLANE),
        (families.skewed_in_a_plane, Kind.DOMINATED_IN_A_PLANE),
        (families.skewed, Kind.DOMINATED),
        (families.trees, Kind.GRAPHS),
    ],
)
def test_a_family_is_known_by_its_matrices_in_either_order(family, kind):
    problems = [family(36, np.random.default_rng(seed)) for seed in range(20)]
    flows, distances = np.array([problem.forms[:2] for problem in problems]).swapaxes(0, 1)
    assert (kinds_of(flows, distances) == kind).mean() >= 0.8
    assert np.array_equal(kinds_of(flows, distances), kinds_of(distances, flows))


def test_steps_count_as_iterations():
    opening, colony = StepCount(6, 3, most_iterations=2), StepCount(earlier_iterations=2)
    assert opening.needed_for(np.array([1, 2, 3, 2**62])).tolist() == [6, 9, 9, 9]
    assert colony.needed_for(np.array([1, 2, 3])).tolist() == [0, 0, 1]
    steps = np.array([0, 1, 6, 7, 9])
    assert (opening.completed_by(steps).tolist(), opening.containing(steps).tolist()) == (
        [0, 0, 1, 1, 2],
        [0, 1, 1, 2, 2],
    )
    assert colony.completed_by(steps).tolist() == colony.containing(steps).tolist() == (steps + 2).tolist()
    assert StepCount(6, 3).needed_for(np.array([2**62]))[0] > 0


def test_a_longer_run_goes_on_from_a_shorter_one_into_the_colony(short_opening):
    longest = qap.solve(LARGE, iterations=6, runs=2)
    for iterations in (1, 3, 4):
        shorter = qap.solve(LARGE, iterations=iterations, runs=2)
        assert shorter.run_iterations.tolist() == [iterations] * 2
        assert (shorter.run_work < longest.run_work).all()
        for mine, whole in zip(shorter.run_histories, longest.run_histories, strict=True):
            assert mine == tuple(point for point in whole if point[0] <= iterations)
    assert longest.cost == oracles.cost(LARGE, longest.assignment)


@pytest.mark.parametrize("problem", [SMALL, LARGE], ids=["small", "large"])
def test_compiling_ahead_reaches_the_colony(problem, monkeypatch):
    methods = []
    driving.after_each_block(monkeypatch, lambda rounds: methods.append(type(rounds.stage.method).__name__))
    qap.solve(problem, iterations=plan.iterations_with_every_program(Auto(), problem.size))
    assert (methods[0], methods[-1], methods.count("Auto")) == ("Opening", "Auto", 1)


def test_a_run_is_the_same_beside_fractions_in_chunks_and_cut_into_pauses(monkeypatch):
    rng = np.random.default_rng(1)
    problems = [SMALL, LARGE, families.grid(24, rng), families.skewed_in_a_plane(25, rng), families.skewed(45, rng)]
    together = qap.solve_many(problems * 16, iterations=2)
    monkeypatch.setattr(calls, "_MOST_MOVES", 16)
    for problem, result in zip(problems[:3], together, strict=False):
        alone = qap.solve(problem, iterations=2)
        assert oracles.same_runs(result, alone)
        assert (result.run_histories, result.run_work) == (alone.run_histories, alone.run_work)


def test_a_step_of_the_first_iteration_is_already_an_answer(monkeypatch):
    monkeypatch.setattr(hardware, "usable_cores", lambda: 1)
    driving.fixed_stride(monkeypatch)
    driving.time_in_blocks(monkeypatch, 2)
    result = qap.solve(SMALL, time_limit=1)
    assert (result.iterations, result.started.tolist(), result.stop_reason) == (0, [True], "time_limit")
    assert oracles.is_local_optimum(SMALL, result.assignment)
    assert (result.run_histories, result.history[-1][1:]) == ((((0, result.cost),),), (0, result.cost))


def test_a_target_ends_the_iteration_that_reaches_it():
    goal = qap.solve(SMALL, iterations=1).cost * 1.02
    result = qap.solve(SMALL, target=goal)
    assert (result.stop_reason, result.iterations, result.iterations_to_target) == ("target", 1, (1,))
    assert result.run_work < qap.solve(SMALL, iterations=1).run_work


def test_a_start_is_kept_and_a_result_can_be_copied():
    best = qap.solve(SMALL, iterations=8)
    result = qap.solve(SMALL, iterations=1, start=best.assignment, seed=5)
    assert result.cost <= best.cost
    for copy in (pickle.loads(pickle.dumps(result)), dataclasses.replace(result)):
        assert (copy.history, copy.run_histories) == (result.history, result.run_histories)
    assert not hasattr(result, "stories")


@pytest.mark.parametrize("first", [1, 3, 4])
def test_a_search_resumes_in_the_opening_at_its_end_and_in_the_colony(first, short_opening, tmp_path):
    for iterations, name in ((first, "parts.npz"), (5, "parts.npz"), (5, "whole.npz")):
        qap.solve(LARGE, iterations=iterations, runs=2, checkpoint=tmp_path / name)
    assert oracles.same_checkpoints(tmp_path / "parts.npz", tmp_path / "whole.npz")


def frozen_problems():
    """Made without random numbers, since these must be the very matrices that the frozen checkpoints were made for."""
    cells = np.arange(40 * 40).reshape(40, 40) ** 3 % 97
    table = np.triu(cells, 1) + np.triu(cells, 1).T
    return [
        qap.Problem(table[:n, :n] / scale if scale else table[:n, :n], table[-n:, -n:])
        for n, scale in ((9, 0), (20, 0), (21, 7), (38, 0))
    ]


def test_format_4_resumes(tmp_path):
    """Never write this file again. Its jobs are in the opening, in the opening as floats, and in the colony."""
    path = shutil.copy(FROZEN / "opening-and-colony.npz", tmp_path)
    with np.load(path) as saved:
        stages = [batch["stages"] for batch in json.loads(saved["header"].tobytes())["batches"]]
        first_cost, last_cost = saved["0.opening.best.cost"][0], saved["3.best.cost"][0]
    assert stages == [["opening."]] * 3 + [["opening.", ""]]
    opened = qap.solve_many(frozen_problems(), iterations=13, checkpoint=path)
    assert (opened[0].cost, opened[3].cost) == (first_cost, last_cost)
    assert {(result.iterations, result.compile_seconds) for result in opened} == {(13, 0)}
    for before, after in zip(opened, qap.solve_many(frozen_problems(), iterations=14, checkpoint=path), strict=True):
        assert (after.iterations, after.cost <= before.cost) == (14, True)


def test_format_5_resumes_with_its_parts(tmp_path):
    """Never write these files again. The checkpoint has one iteration of each job, and its parts have two more."""
    folder = shutil.copytree(folders.FROZEN / "checkpoints_v5", tmp_path / "saved")
    opened = qap.solve_many(frozen_problems()[:2], iterations=2, checkpoint=folder / "with-parts.npz")
    assert {(result.iterations, result.compile_seconds) for result in opened} == {(3, 0)}
    assert [path.name for path in folder.iterdir()] == ["with-parts.npz"]
    resumed = qap.solve_many(frozen_problems()[:2], iterations=4, checkpoint=folder / "with-parts.npz")
    for before, after in zip(opened, resumed, strict=True):
        assert (after.iterations, after.cost <= before.cost) == (4, True)
