"""A run is the same whatever runs beside it, and a grid compiles once."""

import json
import os
import socket
import subprocess
import sys
from pathlib import Path

import numpy as np
import optax
import pytest

import graphs
import oracles
import qap_jax as qap
from qap_jax.methods import get_method
from qap_jax.run.program import programs

PROBLEM = oracles.random_problem(16)


@pytest.fixture
def searches_compiled(monkeypatch):
    made, compiled = [], programs.compiled
    monkeypatch.setenv("QAP_JAX_KEEP_PROGRAMS", "0")
    monkeypatch.setattr(programs, "_programs", type(programs._programs)())
    monkeypatch.setattr(programs, "compiled", lambda *arguments: made.append(arguments) or compiled(*arguments))
    return made


def test_run_k_depends_on_neither_the_number_of_runs_nor_the_chunk_size():
    seven = qap.solve(PROBLEM, "mmas-2opt", iterations=2, runs=7)
    assert len(set(seven.run_costs)) > 3
    assert oracles.same_runs(seven, qap.solve(PROBLEM, "mmas-2opt", iterations=2, runs=7, chunk_size=3))
    assert np.array_equal(
        seven.run_assignments[:4], qap.solve(PROBLEM, "mmas-2opt", iterations=2, runs=4).run_assignments
    )
    assert not oracles.same_runs(seven, qap.solve(PROBLEM, "mmas-2opt", iterations=2, runs=7, seed=2**40))


def test_mixed_sizes_share_programs_and_each_equals_its_own_solve(searches_compiled):
    problems = [oracles.random_problem(n, seed=n) for n in (20, 3, 16, 31, 9)]
    results = qap.solve_many(problems, "mmas-2opt", iterations=3, runs=2, chunk_size=1)
    assert len(searches_compiled) == 2
    for problem, result in zip(problems, results, strict=True):
        assert sorted(result.assignment) == list(range(problem.size))
        assert oracles.same_runs(result, qap.solve(problem, "mmas-2opt", iterations=3, runs=2))
    assert qap.solve_many([]) == []


def test_a_sweep_compiles_once_and_each_cell_equals_a_plain_solve(searches_compiled, qaplib):
    problem, values = qap.load(qaplib / "tai50b.dat"), [0.1, 0.3, 0.5, 0.7, 0.8, 0.9]
    table = qap.sweep(problem, "mmas-2opt", {"p0": values, "rho": values}, runs=4, iterations=6)
    assert len(searches_compiled) == 1
    assert len({tuple(result.run_costs) for result in table.results[0]}) > 18
    for cell, result in zip(table.cells, table.results[0], strict=True):
        assert oracles.same_runs(
            result, qap.solve(problem, get_method("mmas-2opt").replace(**cell), runs=4, iterations=6)
        )
    record = table.records()[5]
    assert (record["instance"], record["p0"], record["rho"], record["run"]) == ("tai50b", 0.1, 0.3, 1)
    assert record["gap_percent"] == pytest.approx(100 * (problem.cost(record["assignment"]) / 458821517 - 1))


def test_a_grid_over_a_size_and_a_nested_parameter():
    table = qap.sweep([PROBLEM], "md-tabu", {"ants": [1, 5], "tenure": np.array([0.2, 1])}, runs=3, iterations=1)
    assert [(row["ants"], row["tenure"]) for row in table.summary()] == [(1, 0.2), (1, 1), (5, 0.2), (5, 1)]
    # The first ant of five is the only ant of one.
    assert (table.results[0][2].run_costs <= table.results[0][0].run_costs).all()


def test_the_summary_gives_students_interval_and_the_share_of_hits():
    table = qap.sweep(PROBLEM, "mmas-2opt", {"rho": [0.8]}, runs=5, iterations=1)
    costs, (row,) = table.results[0][0].run_costs, table.summary()
    gaps = 100 * (costs / costs.min() - 1)
    assert row["mean_gap_percent"] == pytest.approx(gaps.mean())
    assert row["gap_high"] - gaps.mean() == pytest.approx(2.7764 * gaps.std(ddof=1) / 5**0.5, rel=1e-4)
    assert (row["best_known"], row["hit_rate"]) == (None, (gaps == 0).mean())


def test_a_constant_schedule_is_that_constant():
    def costs(p0):
        return qap.solve(PROBLEM, get_method("mmas-2opt").replace(p0=p0), iterations=3, runs=6).run_costs.tolist()

    assert costs(optax.constant_schedule(0.95)) == costs(0.95) != costs(0.1)


@pytest.mark.parametrize("grid", [{"rho": []}, {"rho": 0.5}, {"rho": [0.5, 2]}, ["rho"]])
def test_a_bad_grid_is_refused(grid):
    with pytest.raises(qap.InputError, match="rho"):
        qap.sweep(PROBLEM, "mmas-2opt", grid)


SCRIPT = """
import json, sys, jax
devices, address, number, checkpoint = json.loads(sys.argv[1])
jax.config.update("jax_num_cpu_devices", devices)
if address:
    jax.distributed.initialize(address, 2, number, coordinator_bind_address=address)
import graphs, oracles, qap_jax as qap
problem = oracles.random_problem(16)
qap.solve(problem, "mmas-2opt", iterations=1, runs=7, checkpoint=checkpoint)
result = qap.solve(problem, "mmas-2opt", iterations=3, runs=7, checkpoint=checkpoint)
timed = qap.solve(problem, "mmas-2opt", time_limit=0.3 + number, runs=7)
sparse = qap.solve(graphs.of_kind("grid"), iterations=10, runs=3).run_costs.tolist() if address else None
print(json.dumps([jax.device_count(), result.run_assignments.tolist(), timed.stop_reason, timed.iterations, sparse]))
"""


def in_processes(*arguments):
    paths = {"PYTHONPATH": str(Path(oracles.__file__).parent)}
    commands = [[sys.executable, "-c", SCRIPT, json.dumps(argument)] for argument in arguments]
    children = [subprocess.Popen(c, stdout=subprocess.PIPE, text=True, env=os.environ | paths) for c in commands]
    try:
        return [json.loads(child.communicate(timeout=240)[0].splitlines()[-1]) for child in children]
    finally:
        for child in children:
            child.kill()


@pytest.mark.slow
def test_four_devices_give_the_results_of_one():
    ((devices, assignments, *_),) = in_processes([4, None, 0, None])
    assert devices == 4
    assert assignments == qap.solve(PROBLEM, "mmas-2opt", iterations=3, runs=7).run_assignments.tolist()


@pytest.mark.slow
def test_two_processes_give_the_results_of_one_and_stop_together(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as free:
        address = f"127.0.0.1:{free.getsockname()[1]}"
    first, second = in_processes(*([1, address, number, str(tmp_path / "shared.npz")] for number in (0, 1)))
    assert first == second
    assert first[-1] == qap.solve(graphs.of_kind("grid"), iterations=10, runs=3).run_costs.tolist()
    assert first[:3] == [
        2,
        qap.solve(PROBLEM, "mmas-2opt", iterations=3, runs=7).run_assignments.tolist(),
        "time_limit",
    ]
