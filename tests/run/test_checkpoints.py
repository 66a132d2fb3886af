"""Checkpoints resume to the result of an unbroken run, and files that do not fit are refused and left alone."""

import json
import os
import shutil
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest

import folders
import oracles
import qap_jax as qap
from qap_jax.io import InputNote
from qap_jax.methods.names import METHODS
from qap_jax.run.storage import checkpoint, stored_names

PROBLEM = oracles.random_problem(16)
FROZEN = folders.FROZEN / "checkpoints_v1"


@pytest.fixture
def path(tmp_path):
    return tmp_path / "search.npz"


@pytest.mark.parametrize("method", sorted(file.stem for file in FROZEN.glob("*.npz")))
def test_format_1_resumes(method, path):
    """These files were written by the release that introduced format 1. Never write them again: migrate them."""
    shutil.copy(FROZEN / f"{method}.npz", path)
    problem = qap.load(FROZEN / "problem.dat")
    with np.load(path) as saved:
        costs = saved["0.best.cost"]
    opened = qap.solve(problem, method, iterations=2, runs=2, checkpoint=path, chunk_size=1)
    assert (opened.iterations, opened.compile_seconds) == (2, 0)
    assert opened.run_costs.tolist() == costs.tolist() == [problem.cost(a) for a in opened.run_assignments]
    further = qap.solve(problem, method, iterations=5, runs=2, checkpoint=path, chunk_size=1)
    assert further.iterations == 5
    assert (further.run_costs <= costs).all()


@pytest.mark.parametrize("method", ["auto", "mmas-tabu", "rts"])
def test_a_resumed_search_ends_in_the_state_of_an_unbroken_one(method, path, tmp_path):
    scale = 100 if method == "rts" else 1
    for iterations, file in ((2, path), (5, path), (5, tmp_path / "whole.npz")):
        qap.solve(PROBLEM, method, iterations=iterations * scale, runs=2, checkpoint=file, chunk_size=1)
    assert oracles.same_checkpoints(path, tmp_path / "whole.npz")


def test_batches_and_sweeps_resume(path, tmp_path):
    problems = [PROBLEM, oracles.random_problem(9, "asymmetric")]
    qap.solve_many(problems, "mmas-2opt", iterations=1, checkpoint=path)
    resumed = qap.solve_many(problems, "mmas-2opt", iterations=3, checkpoint=path)
    assert all(map(oracles.same_runs, resumed, qap.solve_many(problems, "mmas-2opt", iterations=3)))

    def records(iterations, file):
        return qap.sweep(problems, "mmas-2opt", {"rho": [0.2, 0.9]}, iterations=iterations, checkpoint=file).records()

    assert records(1, tmp_path / "sweep.npz") != records(4, tmp_path / "sweep.npz") == records(4, None)


def test_time_already_spent_counts_towards_the_limit(path):
    first, again = (qap.solve(PROBLEM, "mmas-2opt", time_limit=0.2, checkpoint=path) for _ in range(2))
    assert (again.iterations, again.history, again.stop_reason) == (first.iterations, first.history, "time_limit")


SCRIPT = """
import sys, oracles, qap_jax as qap
qap.solve(oracles.random_problem(16), "mmas-2opt", iterations=10**9, runs=3, checkpoint=sys.argv[1])
"""


def test_a_run_killed_at_several_moments_ends_as_an_unbroken_one(path, tmp_path):
    script = "from qap_jax.run.storage import checkpoint; checkpoint._SECONDS = 0; checkpoint._SHARE = 1e9" + SCRIPT
    environment, reached = os.environ | {"PYTHONPATH": str(Path(oracles.__file__).parent)}, [0]
    for delay in (0.0, 0.13, 0.31):
        before = path.read_bytes() if path.exists() else None
        with subprocess.Popen([sys.executable, "-c", script, path], env=environment) as child:
            while child.poll() is None and (not path.exists() or path.read_bytes() == before):
                time.sleep(0.01)
            time.sleep(delay)
            child.kill()
        assert child.returncode == -9
        with np.load(path) as saved:
            reached.append(int(saved["0.iteration"].max()))
    assert reached == sorted(reached)
    assert reached[-1] > 0
    for file in (path, tmp_path / "whole.npz"):
        qap.solve(PROBLEM, "mmas-2opt", iterations=reached[-1] + 3, runs=3, checkpoint=file)
    assert oracles.same_checkpoints(path, tmp_path / "whole.npz")


@pytest.mark.parametrize(
    ("changes", "reason"),
    [
        ({"problem": oracles.random_problem(16, seed=1)}, "another problem"),
        ({"problem": qap.Problem(PROBLEM.flow, PROBLEM.distance, pins={0: 1})}, "another problem"),
        ({"method": "rots"}, "method=MMAS, not SingleSearch"),
        ({"method": "mmas-tabu"}, "local_search=BestImprovement, not RobustTabu"),
        ({"method": METHODS["mmas-2opt"].replace(rho=0.5)}, "rho=0.8, not 0.5"),
        ({"seed": 1}, "seed=0, not 1"),
        ({"runs": 2}, "runs=1, not 2"),
        ({"start": range(16)}, "another start"),
    ],
)
def test_a_checkpoint_of_another_search_is_refused(changes, reason, path):
    arguments = {"problem": PROBLEM, "method": "mmas-2opt", "iterations": 1, "checkpoint": path}
    qap.solve(**arguments)
    content = path.read_bytes()
    with pytest.raises(qap.InputError, match=reason):
        qap.solve(**arguments | changes)
    assert path.read_bytes() == content


def test_renamed_classes_parameters_and_fields_are_stored_under_their_old_names(path, monkeypatch):
    old_names = {
        "MMAS": "Old",
        "MMAS.rho": "decay",
        "RobustTabu": "Tabu",
        "RobustTabu.tenure": "ban",
        "Trails.age": "a",
    }
    for name, stored in old_names.items():
        monkeypatch.setitem(stored_names.STORED_NAMES, name, stored)
    qap.solve(PROBLEM, "mmas-tabu", iterations=1, checkpoint=path)
    with np.load(path) as saved:
        (method,) = json.loads(saved["header"].tobytes())["methods"]
        assert {"0.memory.a", "0.memory.age"} & set(saved) == {"0.memory.a"}
    assert (method["method"], method["local_search"]) == ("Old", "Tabu")
    assert {"decay", "rho", "ban", "tenure"} & set(method) == {"decay", "ban"}
    assert checkpoint.saved_choices(path).methods[0]["method"] == "MMAS"
    assert qap.solve(PROBLEM, "mmas-tabu", iterations=1, checkpoint=path).compile_seconds == 0


def test_damage_is_refused(path):
    qap.solve(PROBLEM, "mmas-2opt", iterations=1, checkpoint=path)
    good = path.read_bytes()
    flipped = bytearray(good)
    flipped[good.index(b"trails.npy") + 500] ^= 1
    for content in (b"", b"notes", good[: len(good) // 2], bytes(flipped)):
        path.write_bytes(content)
        with pytest.raises(qap.InputError, match="damaged"):
            qap.solve(PROBLEM, "mmas-2opt", iterations=2, checkpoint=path)
        assert path.read_bytes() == content


def test_a_newer_format_is_refused(path):
    np.savez(path, header=np.frombuffer(json.dumps({"format": checkpoint.FORMAT, "version": 99}).encode(), np.uint8))
    with pytest.raises(qap.InputError, match="format version 99"):
        qap.solve(PROBLEM, "mmas-2opt", checkpoint=path)


def test_a_bad_path_is_caught_before_the_search(tmp_path):
    with pytest.raises(qap.InputError, match="missing"):
        qap.solve(PROBLEM, "mmas-2opt", iterations=10**12, checkpoint=tmp_path / "missing" / "search.npz")


def test_a_save_that_fails_does_not_lose_the_answer(path, monkeypatch):
    def full(*_):
        raise qap.InputError("no space left on device")

    monkeypatch.setattr(checkpoint, "write_atomically", full)
    with pytest.warns(InputNote, match="not saved: no space"):
        assert qap.solve(PROBLEM, "mmas-2opt", iterations=2, checkpoint=path).iterations == 2


def test_a_resumed_batch_of_mixed_sizes_shares_the_added_time(path):
    problems = [PROBLEM, oracles.random_problem(20)]
    first = qap.solve_many(problems, "mmas-2opt", time_limit=0.4, checkpoint=path)
    longer = qap.solve_many(problems, "mmas-2opt", time_limit=2 + sum(r.search_seconds for r in first), checkpoint=path)
    assert all(after.iterations > before.iterations for before, after in zip(first, longer, strict=True))


def test_jobs_that_were_saved_in_one_batch_resume_in_two(path, monkeypatch):
    flow, distance = np.random.default_rng(0).random((2, 20, 20))
    never_rounded = qap.Problem(flow + np.eye(20, k=1) * 1e9, distance)
    problems = [qap.Problem(flow, distance), never_rounded, qap.Problem(distance, flow)]
    arguments = {"method": "mmas-2opt", "runs": 2, "keep": 3}
    with monkeypatch.context() as patch:
        patch.setattr("qap_jax.kernels.dense.encoding.is_worth_rounding", lambda _: False)
        qap.solve_many(problems, iterations=2, checkpoint=path, **arguments)
        unbroken = qap.solve_many(problems, iterations=4, **arguments)
    resumed = qap.solve_many(problems, iterations=4, checkpoint=path, **arguments)
    with np.load(path) as saved:
        assert [batch["jobs"] for batch in json.loads(saved["header"].tobytes())["batches"]] == [[0, 2], [1]]
    for mine, whole in zip(resumed, unbroken, strict=True):
        assert oracles.same_runs(mine, whole)
        assert mine.run_histories == whole.run_histories
        assert [each.cost for each in mine.alternatives] == [each.cost for each in whole.alternatives]


def test_format_1_keeps_its_history(path):
    shutil.copy(FROZEN / "rots.npz", path)
    with np.load(path) as saved:
        (history,) = json.loads(saved["header"].tobytes())["batches"][0]["history"]
    result = qap.solve(qap.load(FROZEN / "problem.dat"), "rots", iterations=2, runs=2, checkpoint=path)
    assert list(result.history[-1]) == history[-1]
    assert result.run_histories == tuple(((2, cost),) for cost in result.run_costs)


FORMAT_2 = {
    "restarts": {"method": "auto"},
    "colony": {"method": METHODS["auto"].replace(ants=8)},
    "prior-and-alternatives": {"method": "mmas-2opt", "prior": np.arange(100).reshape(10, 10) % 7 + 1, "keep": 4},
    "rots": {"method": "rots"},
}


@pytest.mark.parametrize("name", FORMAT_2)
def test_format_2_resumes(name, path):
    """Never write these files again either."""
    shutil.copy(FROZEN.with_name("checkpoints_v2") / f"{name}.npz", path)
    problem, arguments = qap.load(FROZEN / "problem.dat"), {"runs": 2, "checkpoint": path, **FORMAT_2[name]}
    with np.load(path) as saved:
        costs, work = saved["0.best.cost"], saved["0.work"]
    opened = qap.solve(problem, iterations=3, **arguments)
    assert (opened.compile_seconds, opened.run_work.tolist()) == (0, work.tolist())
    assert [history[-1][1] for history in opened.run_histories] == opened.run_costs.tolist() == costs.tolist()
    assert len(opened.alternatives) == arguments.get("keep", 1)
    further = qap.solve(problem, iterations=5, **arguments)
    for before, after in zip(opened.run_histories, further.run_histories, strict=True):
        assert after[: len(before)] == before
