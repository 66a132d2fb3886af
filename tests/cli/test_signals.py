"""Signals end the command with its work saved, and never with a file destroyed."""

import json
import os
import shutil
import signal
import subprocess
import time
from pathlib import Path

import pytest

import driving
import folders
from cases import with_thorough
from experiments import signals
from processes import finish, wait_for

pytestmark = [pytest.mark.slow, pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals")]

ENDLESS = "solve a.dat --method md-2opt --time-limit 250 --checkpoint state.npz --output answer.json"
# Each signal meets each moment, and both of those meet one process and two.
TRIALS = [
    signals.Trial(name, moment, 1 + (row + column) % 2, seed=4 * row + column)
    for row, name in enumerate(signals.SIGNALS[:3])
    for column, moment in enumerate(signals.MOMENTS)
]


@pytest.fixture(scope="module")
def search(tmp_path_factory):
    return signals.Search(tmp_path_factory.mktemp("unbroken"))


# These four have each signal and each moment.
@pytest.mark.parametrize(
    "trial",
    with_thorough(TRIALS, set(TRIALS) - {TRIALS[k] for k in (0, 5, 7, 10)}),
    ids=lambda trial: "-".join(map(str, trial)),
)
def test_a_signal_at_a_random_moment_loses_nothing(trial, search, tmp_path):
    assert signals.faults(search, trial, tmp_path) == []


def saved_reason():
    return json.loads(Path("answer.json").read_text())["stop_reason"]


@pytest.mark.parametrize(("number", "times", "status"), [("SIGINT", 1, 130), ("SIGINT", 2, 130), ("SIGTERM", 1, 143)])
def test_a_search_that_has_not_begun_has_no_answer(number, times, status, start):
    Path("answer.json").write_text("earlier")
    process = start("solve tai50a --output answer.json")
    wait_for("cache/compiled", process)
    for _ in range(times):
        process.send_signal(signal.Signals[number])
        time.sleep(0.005)
    ended, out, err = finish(process)
    assert (ended, out, Path("answer.json").read_text()) == (status, "", "earlier")
    assert "Traceback" not in err


@pytest.mark.parametrize("limit", ["--deadline", "--time-limit"])
@pytest.mark.parametrize("command", ["solve", "sweep"])
def test_a_limit_before_the_search_leaves_an_earlier_answer(command, limit, run):
    Path("answer.json").write_text("earlier")
    outcome = run(f"{command} a.dat --method rts {limit} 1e-9 --output answer.json")
    assert (outcome.status, Path("answer.json").read_text()) == (2, "earlier")
    assert "answer.json is left as it is" in outcome.err


def test_instances_whose_turn_had_not_come_are_left_out(run, warm, monkeypatch):
    driving.after_each_block(monkeypatch, lambda _: signal.raise_signal(signal.SIGTERM))
    driving.time_in_blocks(monkeypatch, 1)
    outcome = run("solve a.dat tai50a --method md-2opt --time-limit 250 --json --output answer.json")
    assert (outcome.status, [record["instance"] for record in outcome.records]) == (143, ["a"])
    assert json.loads(Path("answer.json").read_text()) == outcome.records
    assert "tai50a had not begun" in outcome.err
    assert signal.getsignal(signal.SIGTERM) is signal.SIG_DFL


def test_a_closed_terminal_loses_nothing(start, warm):
    screen, terminal = os.openpty()
    process = start(ENDLESS, stdout=terminal, stderr=terminal, TERM="xterm")
    os.close(terminal)
    wait_for("state.npz", process)
    os.close(screen)
    for _ in range(2):  # The kernel sends one, and the shell another.
        process.send_signal(signal.SIGHUP)
        time.sleep(0.005)
    assert (finish(process)[0], saved_reason()) == (129, "interrupted")


def test_nohup_keeps_its_meaning(start, warm):
    process = start(ENDLESS.replace("250", "2"), under=["nohup"])
    wait_for("state.npz", process)
    process.send_signal(signal.SIGHUP)
    assert (finish(process)[0], saved_reason()) == (0, "time_limit")


def test_as_a_containers_first_process(start, warm):
    container = ["unshare", "--user", "--map-root-user", "--pid", "--fork", "--kill-child"]
    if not shutil.which("unshare") or subprocess.run([*container, "true"], capture_output=True).returncode:
        pytest.skip("needs unshare, and the right to make namespaces")
    process = start(ENDLESS, under=container)
    wait_for("state.npz", process)
    for status in Path("/proc").glob("[0-9]*/status"):
        if status.exists() and f"PPid:\t{process.pid}\n" in status.read_text():
            os.kill(int(status.parent.name), signal.SIGTERM)
    assert (finish(process)[0], saved_reason()) == (143, "interrupted")


@pytest.mark.parametrize(
    ("status", "requeued"),
    [*((status, False) for status in (0, 1, 2, 130)), *((status, True) for status in (3, 129, 134, 137, 143, 253))],
)
def test_the_manuals_slurm_script_requeues_a_search_that_was_cut_short(status, requeued):
    page = (folders.ROOT / "docs" / "batches.md").read_text(encoding="utf-8")
    script = page[page.index("#!/bin/bash") :].split("```")[0]
    slurm = f'srun() {{ return {status}; }}; scontrol() {{ echo "$@"; }}; SLURM_JOB_ID=7\n'
    done = subprocess.run(["bash", "-c", slurm + script], capture_output=True, text=True)
    assert (done.returncode, done.stdout) == (status, "requeue 7\n" * requeued)
