"""What only a real process shows: imports, signals, pipes, the compilation cache and other processes."""

import json
import os
import signal
import subprocess
import sys
import time
import warnings
from pathlib import Path
from types import SimpleNamespace

import jax
import pytest

import qap_jax
from processes import finish
from qap_jax.cli.process.compile_cache import compile_cache
from qap_jax.kernels import encode
from qap_jax.run import hardware

SOLVED = SimpleNamespace(stop_reason="iterations", compile_seconds=0.0)
SOLVE = "solve a.dat --method md-2opt --json"


def test_commands_that_do_not_search_leave_jax_alone(folder):
    tables = "--flow workshop.csv --coordinates bays.csv"
    lines = ["--help", "solve --help", "--version", "info tai50a", f"check {tables} today.csv", "generate grid 4"]
    script = f"""
import sys
from qap_jax.cli import main
assert [main(line.split()) for line in {lines}] == [0] * {len(lines)}
assert main(["solve", "absent.dat"]) == 2
assert not {{"jax", "matplotlib"}} & sys.modules.keys()
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, timeout=300)
    assert done.returncode == 0, done.stderr


def test_bad_input_exits_with_2(start):
    status, out, err = finish(start("info bays.csv"))
    assert (status, out, err.count("\n")) == (2, "", 1)


@pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals and pipes")
def test_ctrl_c_gives_the_best_so_far_and_a_closed_pipe_loses_nothing(start):
    """The two share a test so that the second command finds the first one's compiled programs."""
    process = start(f"{SOLVE} --time-limit 250 --checkpoint state.npz --output first.json")
    while not Path("state.npz").exists():  # The first checkpoint shows that the search is under way.
        assert process.poll() is None, process.stderr.read()
        time.sleep(0.05)
    process.send_signal(signal.SIGINT)
    status, out, err = finish(process)
    record = json.loads(out)
    assert (status, err, record["stop_reason"]) == (0, "", "interrupted")
    assert qap_jax.load("a.dat").cost(record["assignment"]) == record["cost"]
    assert json.loads(Path("first.json").read_text()) == record

    compiled = {path: path.stat().st_mtime_ns for path in Path("cache/compiled").iterdir()}
    reader, writer = os.pipe()
    os.close(reader)
    process = start(f"{SOLVE} --iterations 1 --output second.json", stdout=writer)
    os.close(writer)
    assert finish(process) == (0, None, "")
    assert json.loads(Path("second.json").read_text())["iterations"] == 1
    assert compiled
    assert {path: path.stat().st_mtime_ns for path in Path("cache/compiled").iterdir()} == compiled


def test_a_deadline_that_comes_during_compiling_still_gives_an_answer(start):
    status, out, _ = finish(start("solve tai50a --deadline 1.5 --json --output answer.json"))
    assert (status, json.loads(out)["stop_reason"]) == (0, "deadline")
    assert json.loads(Path("answer.json").read_text()) == json.loads(out)


def test_compiling_ahead_leaves_the_library_and_scipys_call_nothing_to_compile_or_import(start):
    assert finish(start("compile a.dat --method md-2opt"))[0] == 0
    script = """
import pickle, sys, jax, qap_jax
jax.stages.Lowered.compile = None
problem = qap_jax.load("a.dat")
result = qap_jax.quadratic_assignment(problem.flow, problem.distance, "2opt")
assert not {"scipy.optimize", "optax", "matplotlib"} & sys.modules.keys()
from scipy.optimize import OptimizeResult
assert isinstance(result, OptimizeResult) and type(pickle.loads(pickle.dumps(result))) is OptimizeResult
assert result.fun == result["fun"] == problem.cost(result.col_ind) and "col_ind" in repr(result)
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, timeout=300)
    assert done.returncode == 0, done.stderr


def test_compile_covers_every_program_of_its_sizes(run, monkeypatch):
    asked = []
    monkeypatch.setattr("qap_jax.api.solve.solve", lambda problem, *_, **__: asked.append(problem) or SOLVED)
    assert run("compile --sizes 12-60").status == 0
    with jax.enable_x64():
        forms = {(encode(problem).instance.flow.shape, encode(problem).instance.exact) for problem in asked}
    assert forms == {((terms, n, n), exact) for terms in (1, 2) for n in (16, 32, 56, 64) for exact in (True, False)}
    assert {12, 16} <= {problem.size for problem in asked}
    assert "from 1 to 256" in run("compile --sizes 9-3").refusal


@pytest.fixture
def jax_cache(folder):
    """Sets JAX's own cache folder, as JAX_COMPILATION_CACHE_DIR does. It starts unset."""
    before = jax.config.jax_compilation_cache_dir
    jax.config.update("jax_compilation_cache_dir", None)
    yield lambda path: jax.config.update("jax_compilation_cache_dir", str(path))
    jax.config.update("jax_compilation_cache_dir", before)


def compile_something():
    with warnings.catch_warnings(record=True) as caught, compile_cache():
        assert jax.jit(lambda x: 3 * x + 1)(2) == 7
    return [str(warning.message) for warning in caught]


def test_the_users_own_cache_folder_is_respected(folder, jax_cache):
    jax_cache(folder / "mine")
    assert compile_something() == []
    assert list(Path("mine").iterdir())
    assert not Path("cache").exists()


def test_a_cache_folder_that_cannot_be_made_is_done_without(jax_cache):
    Path("cache").write_text("a file in the way")
    assert compile_something() == []


def test_jaxs_cache_is_kept_within_the_bound_of_files(jax_cache, monkeypatch):
    monkeypatch.setattr(hardware, "on_cpu", lambda: False)
    monkeypatch.setattr("qap_jax.run.storage.program_files._MOST_FILES", 3)
    Path("cache/compiled").mkdir(0o700, parents=True)
    for age in range(1, 6):
        Path(f"cache/compiled/old-{age}").touch()
        os.utime(f"cache/compiled/old-{age}", (1e9 - age, 1e9 - age))
    compile_something()
    assert len(list(Path("cache/compiled").iterdir())) == 3
    assert list(Path("cache/compiled").glob("*lambda*"))


def test_a_damaged_entry_of_jaxs_cache_is_replaced(jax_cache, monkeypatch):
    monkeypatch.setattr(hardware, "on_cpu", lambda: False)
    compile_something()
    (entry,) = Path("cache/compiled").glob("*lambda*")
    entry.write_bytes(entry.read_bytes()[:20])
    assert compile_something() == compile_something() == []
    assert entry.stat().st_size > 20
    assert jax.config.jax_compilation_cache_dir is None
