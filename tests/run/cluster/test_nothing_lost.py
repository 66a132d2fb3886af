"""The library under signals, forks, lost hosts, and other folders and devices than a search began with."""

import contextlib
import json
import os
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import driving
import oracles
import qap_jax as qap
from processes import finish, free_port, wait_for
from qap_jax.run.engine import compiler_queue
from qap_jax.run.engine.rounds import Rounds

pytestmark = [pytest.mark.slow, pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals and fork")]

PROBLEM = oracles.random_problem(16)


@pytest.fixture
def python(tmp_path, monkeypatch):
    """Runs a script in the test's folder, with the names of this file at hand."""
    monkeypatch.chdir(tmp_path)
    processes = []

    def started(script, *arguments):
        script = "import os, signal, sys, jax, oracles, qap_jax as qap\nPROBLEM = oracles.random_problem(16)\n" + script
        environment = os.environ | {"PYTHONPATH": str(Path(oracles.__file__).parent)}
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
        processes.append(subprocess.Popen([sys.executable, "-c", script, *arguments], env=environment, **pipes))
        return processes[-1]

    yield started
    for process in processes:
        process.kill()
        process.wait()


def test_a_checkpoint_under_a_tilde_is_checked_where_it_is_written(tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    np.savez(tmp_path / "thesis.npz", results=np.arange(3))
    thesis = (tmp_path / "thesis.npz").read_bytes()
    with pytest.raises(qap.InputError, match="not a checkpoint"):
        qap.solve(PROBLEM, "mmas-2opt", iterations=1, checkpoint="~/thesis.npz")
    assert (tmp_path / "thesis.npz").read_bytes() == thesis
    qap.solve(PROBLEM, "mmas-2opt", iterations=3, checkpoint=Path("~/new.npz"))
    assert qap.solve(PROBLEM, "mmas-2opt", iterations=1, checkpoint="~/new.npz").iterations == 3


def test_a_checkpoint_stays_put_when_the_current_folder_changes(tmp_path, monkeypatch):
    (tmp_path / "other").mkdir()
    (tmp_path / "other" / "state.npz").write_text("unrelated")
    monkeypatch.chdir(tmp_path)
    driving.after_each_block(monkeypatch, lambda _: os.chdir(tmp_path / "other"))
    qap.solve(PROBLEM, "mmas-2opt", iterations=1, checkpoint="state.npz")
    assert (tmp_path / "other" / "state.npz").read_text() == "unrelated"
    assert (tmp_path / "state.npz").exists()


@pytest.mark.parametrize("name", ["SIGTERM", "SIGHUP"])
def test_a_signal_ends_the_search_and_saves_it(name, tmp_path, monkeypatch):
    driving.after_each_block(monkeypatch, lambda _: signal.raise_signal(signal.Signals[name]))
    result = qap.solve(PROBLEM, "mmas-2opt", iterations=10**9, checkpoint=tmp_path / "state.npz")
    assert (result.stop_reason, signal.getsignal(signal.Signals[name])) == ("interrupted", signal.SIG_DFL)
    with np.load(tmp_path / "state.npz") as saved:
        assert saved["0.iteration"].tolist() == [result.iterations] != [0]


def test_a_callers_own_handler_is_left_alone(monkeypatch):
    heard = []
    driving.after_each_block(monkeypatch, lambda _: signal.raise_signal(signal.SIGTERM))
    before = signal.signal(signal.SIGTERM, handler := lambda *_: heard.append(True))
    try:
        assert qap.solve(PROBLEM, "mmas-2opt", iterations=3).stop_reason == "iterations"
    finally:
        assert signal.signal(signal.SIGTERM, before) is handler
    assert heard


@pytest.mark.parametrize(("name", "raised"), [("SIGINT", KeyboardInterrupt), ("SIGTERM", SystemExit)])
def test_a_search_that_has_not_begun_raises(name, raised, monkeypatch):
    monkeypatch.setattr(compiler_queue, "is_loaded", lambda *_: signal.raise_signal(signal.Signals[name]))
    monkeypatch.setattr(Rounds, "next_block", lambda *_: None)
    with pytest.raises(raised):
        qap.solve(PROBLEM, "mmas-2opt")


def test_ctrl_c_again_and_again_while_compiling_does_not_crash(python):
    process = python("os.environ['QAP_JAX_CACHE'] = 'cache'; qap.solve(PROBLEM, 'mmas-2opt', iterations=10**9)")
    wait_for("cache/compiled", process)
    while process.poll() is None:
        process.send_signal(signal.SIGINT)
        try:
            process.wait(0.3)
        except subprocess.TimeoutExpired:
            continue
    assert process.returncode == -signal.SIGINT


@pytest.mark.parametrize("made_on_a_gpu", [False, True])
def test_a_checkpoint_resumes_on_another_device_with_its_own_width(made_on_a_gpu, tmp_path):
    def solve(on_a_gpu, iterations, name):
        method = qap.MMAS(local_search=qap.BestImprovement())
        with driving.a_gpu(is_asked_for=True) if on_a_gpu else contextlib.nullcontext():
            qap.solve(PROBLEM, method, iterations=iterations, checkpoint=tmp_path / name, chunk_size=1)
        with np.load(tmp_path / name) as saved:
            return json.loads(saved["header"].tobytes())["methods"][0]["ants"]

    widths = solve(made_on_a_gpu, 1, "moved.npz"), solve(not made_on_a_gpu, 3, "moved.npz")
    assert widths == (solve(made_on_a_gpu, 3, "whole.npz"),) * 2 == (512 if made_on_a_gpu else 5,) * 2
    assert oracles.same_checkpoints(tmp_path / "moved.npz", tmp_path / "whole.npz")


def test_a_checkpoint_holds_only_the_documented_arrays(tmp_path):
    """An old NumPy would store a keyword of `savez` that it does not know as one more."""
    qap.solve(PROBLEM, "mmas-2opt", iterations=1, checkpoint=tmp_path / "state.npz")
    with np.load(tmp_path / "state.npz") as saved:
        assert [name for name in saved if not name.startswith("0.")] == ["header"]


FORKS = """
import multiprocessing, time
def solve(iterations):
    return qap.solve(PROBLEM, "mmas-2opt", iterations=iterations, checkpoint=f"{iterations}.npz").iterations
with multiprocessing.get_context("fork").Pool(1) as pool:
    print(pool.apply(solve, [2]))
    pool.apply_async(solve, [10**9])
    while not os.path.exists(f"{10**9}.npz"):
        time.sleep(0.01)
solve(3)
with multiprocessing.get_context("fork").Pool(1) as pool:
    pool.apply(solve, [4])
"""


def test_a_pool_works_and_ends_if_forked_before_a_call_and_is_refused_after_one(python):
    status, out, err = finish(python(FORKS))
    assert (status, out) == (1, "2\n")
    assert all(words in err.splitlines()[-1] for words in ("RuntimeError", "forked", "spawn"))


HOSTS = """
jax.distributed.initialize(sys.argv[1], 2, int(sys.argv[2]), coordinator_bind_address=sys.argv[1])
try:
    qap.solve(PROBLEM, "mmas-2opt", runs=2 + jax.process_index())
except qap.InputError as error:
    print("runs (2 and 3)" in str(error))
for name in ("first.npz", "second.npz"):
    print(qap.solve(PROBLEM, "mmas-2opt", runs=2, iterations=10**9, checkpoint=name).stop_reason, flush=True)
os._exit(0)  # JAX would wait for the other.
"""


def test_under_jax_distributed_a_difference_sigterm_and_a_lost_host_each_end_the_call(python):
    address = f"127.0.0.1:{free_port()}"
    first, second = (python(HOSTS, address, number) for number in "01")
    wait_for("first.npz", first)
    second.send_signal(signal.SIGTERM)
    wait_for("second.npz", first)
    second.kill()
    status, out, err = finish(first)
    assert (status, out.split()[-3:]) == (0, ["True", "interrupted", "interrupted"]), err
    assert "another process has gone" in err
