"""Many problems under one limit: who gets a turn, who leaves, and what is said if the time is too short."""

import threading

import numpy as np
import pytest

import driving
import oracles
import qap_jax as qap
from experiments import families
from qap_jax.io import InputNote
from qap_jax.methods.auto import Auto
from qap_jax.run import hardware
from qap_jax.run.engine import schedule
from qap_jax.run.engine.clock import Clock
from qap_jax.run.engine.runner import BlockRunner
from qap_jax.run.planning.plan import OPENING, make_batches
from qap_jax.run.program import programs
from qap_jax.run.request import Job, Request

# Three programs: two padded sizes, and fractions.
MIXED = [
    oracles.random_problem(n, dtype=dtype, seed=seed)
    for seed in range(4)
    for n, dtype in ((9, "int32"), (20, "int32"), (9, "float64"))
]


@pytest.fixture
def compiled():
    qap.solve_many(MIXED, "mmas-2opt", iterations=1, chunk_size=1)


def test_every_problem_has_an_answer_before_any_has_a_second_turn(compiled, monkeypatch):
    driving.fixed_stride(monkeypatch)
    driving.time_in_blocks(monkeypatch, len(MIXED))
    results = qap.solve_many(MIXED, "mmas-2opt", time_limit=100, chunk_size=1)
    assert [result.iterations for result in results] == [1] * len(MIXED)


def test_a_warning_counts_the_problems_that_were_not_searched(compiled, monkeypatch):
    driving.time_in_blocks(monkeypatch, 5)
    with pytest.warns(InputNote, match="time limit was too short for all problems: 7 of 12 were not searched"):
        results = qap.solve_many(MIXED, "mmas-2opt", time_limit=100, chunk_size=1)
    assert sum(result.started[0] for result in results) == 5
    assert [result.cost for result in results] == list(map(qap.Problem.cost, MIXED, (r.assignment for r in results)))


def test_problems_that_there_is_no_time_to_encode_keep_their_constraints_and_starts():
    problems = [MIXED[0], oracles.random_problem(12, "everything"), MIXED[1]]
    start = np.arange(20)[::-1]
    with pytest.warns(InputNote, match="3 of 3 were not searched"):
        results = qap.solve_many(problems, time_limit=1e-9, runs=2, start=[None, None, start])
    assert results[2].assignment.tolist() == start.tolist()
    for problem, result in zip(problems, results, strict=True):
        assert result.run_costs.tolist() == [problem.cost(problem.check_assignment(result.assignment))] * 2
        assert (result.stop_reason, result.history[-1].cost, result.run_histories) == (
            "time_limit",
            result.cost,
            ((), ()),
        )


def test_the_batch_that_has_had_least_time_goes_next(monkeypatch):
    """A block of the larger problems is made to count for three of the others'."""
    qap.solve_many(MIXED, "mmas-tabu", iterations=1, chunk_size=1)
    monkeypatch.setattr(hardware, "usable_cores", lambda: 1)
    monkeypatch.setattr(schedule.Rounds, "expected_seconds", lambda rounds, _: 3 if rounds.stage.padded > 16 else 1)
    note_block = schedule.Rounds.note_block
    monkeypatch.setattr(
        schedule.Rounds, "note_block", lambda *a, **k: note_block(*a, **k) * 0 + a[0].expected_seconds(None)
    )
    driving.fixed_stride(monkeypatch)
    driving.time_in_blocks(monkeypatch, 140)
    iterations = [result.iterations for result in qap.solve_many(MIXED, "mmas-tabu", time_limit=100, chunk_size=1)]
    assert iterations == pytest.approx([15, 5, 15] * 4, abs=1)


def test_a_problem_at_its_target_leaves_its_turns_to_the_others(compiled, monkeypatch):
    driving.fixed_stride(monkeypatch)
    handed = driving.time_in_blocks(monkeypatch, 40)
    results = qap.solve_many(MIXED, "mmas-2opt", time_limit=100, target=[1e18] * 11 + [None], chunk_size=1)
    assert [result.stop_reason for result in results] == ["target"] * 11 + ["time_limit"]
    assert results[-1].iterations >= len(handed) - 11


def test_the_bound_counts_the_labels_of_matched_trees():
    problems = [families.labelled_trees(20 + seed % 13, np.random.default_rng(seed)) for seed in range(20)]
    for problem, result in zip(problems, qap.solve_many(problems, time_limit=600), strict=True):
        assert (result.stop_reason, result.cost) == ("optimal", 3 * problem.size - 2)


def test_chunks_whose_runs_have_left_are_joined_without_changing_a_run(monkeypatch):
    driving.fixed_stride(monkeypatch)
    # With two workers, whether two chunks wait at the same moment would depend on the machine's speed.
    monkeypatch.setattr(hardware, "usable_cores", lambda: 1)
    problems = [oracles.random_problem(9, seed=seed) for seed in range(12)]
    handed = driving.time_in_blocks(monkeypatch, 10**6)
    targets = [None, 1e18, 1e18] * 4
    results = qap.solve_many(problems, "mmas-2opt", iterations=6, target=targets, chunk_size=3)
    assert any(len(set(block.chunk.lanes // 3)) > 1 for _, block in handed)
    for problem, result in zip(problems[::3], results[::3], strict=True):
        assert oracles.same_runs(result, qap.solve(problem, "mmas-2opt", iterations=6))


def test_a_step_that_outlasts_its_share_is_cut_short_for_the_others(monkeypatch):
    monkeypatch.setattr(hardware, "usable_cores", lambda: 1)
    endless = qap.MMAS(local_search=qap.RobustTabu(steps=1e6))
    monkeypatch.setattr(schedule, "_SHORTEST_OVERRUN_SECONDS", 0.01)
    driving.time_in_blocks(monkeypatch, 3)
    monkeypatch.setattr(schedule.Schedule, "_total_seconds", property(lambda _: 0.03, lambda *_: None), raising=False)
    problems = MIXED[1::3][:3]
    for problem, result in zip(problems, qap.solve_many(problems, endless, time_limit=100), strict=True):
        assert (result.iterations, oracles.is_local_optimum(problem, result.assignment)) == (0, True)


def test_one_batch_is_searched_while_the_program_of_another_is_compiled(compiled, monkeypatch):
    searched, context = threading.Event(), BlockRunner._context

    def held_back(self, device):
        assert self._stage.padded == 16 or searched.wait(60)
        return context(self, device)

    monkeypatch.setattr(programs, "is_cached", lambda _: False)
    monkeypatch.setattr(BlockRunner, "_context", held_back)
    driving.after_each_block(monkeypatch, lambda _: searched.set())
    assert {result.iterations for result in qap.solve_many(MIXED[:2], "mmas-2opt", iterations=2)} == {2}


def test_the_wait_for_the_compiler_does_not_count_but_blocks_beside_it_do(monkeypatch):
    now = [0.0]
    monkeypatch.setattr("time.perf_counter", lambda: now[0])
    clock = Clock(Request(), limit=10, spent=1, reserve=0.5)
    for is_running in (True, False):
        clock.set_running(is_running)
        now[0] += 2
        clock.add_if_standing(0.25)
    assert (clock.elapsed, clock.seconds_left) == (3.25, 6.25)


def test_a_folder_of_mixed_sizes_and_numbers_needs_four_openings():
    rng = np.random.default_rng(0)
    kinds = families.uniform, families.skewed, families.skewed_in_a_plane
    jobs = [Job(family(size, rng), Auto()) for size in range(20, 101, 4) for family in kinds]
    with programs.settings():
        assert len({batch.stages[OPENING].signature for batch in make_batches(jobs, Request())}) == 4
