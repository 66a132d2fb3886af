"""`--distributed`, with every process on loopback."""

import contextlib
import json
import os
import signal
import socket
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import jax
import numpy as np
import pytest

import qap_jax as qap
from processes import finish, free_port, wait_for
from qap_jax.cli.options import ClusterFlags
from qap_jax.cli.process import distributed
from qap_jax.run.cluster.distributed import joining
from qap_jax.run.cluster.distributed.goals import SharedGoals
from qap_jax.run.planning.plan import make_batches
from qap_jax.run.request import Job, Request

SOLVE = "solve a.dat --method md-2opt --json"


@pytest.fixture
def together(start, warm):
    def commands(*lines):
        flags = f"--distributed --coordinator 127.0.0.1:{free_port()} --processes {len(lines)}"
        return [start(f"{words} {flags} --process-id {number}") for number, words in enumerate(lines)]

    return commands


def test_two_processes_give_one_answer(start, run, warm):
    """The first finds its place from Slurm's variables, and the second from flags."""
    port, words = free_port(), f"{SOLVE} --runs 2 --iterations 2"
    slurm = {"SLURM_JOB_ID": "1", "SLURM_STEP_NODELIST": "127.0.0.1", "SLURM_NTASKS": "2", "SLURM_PROCID": "0"}
    slurm |= {"SLURM_LOCALID": "0", "JAX_COORDINATOR_PORT": str(port)}
    first = start(f"{words} --distributed --output 0.sln", **slurm)
    second = start(f"{words} --distributed --output 1.sln --coordinator 127.0.0.1:{port} --processes 2 --process-id 1")
    (alone,) = run(words).records
    status, out, err = finish(first)
    assert status == 0, err
    assert [json.loads(out)[key] for key in ("run_costs", "assignment")] == [alone["run_costs"], alone["assignment"]]
    assert finish(second) == (0, "", "")
    assert [path.name for path in Path().glob("*.sln")] == ["0.sln"]


def test_every_process_refuses_and_names_the_differences(together):
    Path("linear.csv").write_text("1,2,3,4,5,6,7,8,9,10,11,12\n" * 12)
    other = f"{SOLVE} --runs 3 --pin 0=1 --maximize --linear linear.csv --linear-format matrix"
    for process in together(f"{SOLVE} --runs 2", other):
        status, out, err = finish(process)
        assert (status, out, err.count("error:")) == (2, "", 1)
        assert all(words in err for words in ("runs (2 and 3)", "pins", "maximize", "linear term"))


@pytest.mark.parametrize(
    ("killed", "files"), [(0, ["answer.json", "answer.process-2.json"]), (2, ["answer.json", "answer.process-1.json"])]
)
@pytest.mark.slow
def test_when_one_dies_the_others_finish_and_keep_their_bests_and_the_checkpoint(killed, files, together):
    processes = together(*[f"{SOLVE} --runs 3 --time-limit 8 --checkpoint state.npz --output answer.json"] * 3)
    wait_for("state.npz", processes[0])
    processes.pop(killed).send_signal(signal.SIGKILL)
    problem = qap.load("a.dat")
    for process, file in zip(processes, files, strict=True):
        status, out, err = finish(process)
        assert f"process {killed} has gone" in err
        record = json.loads(Path(file).read_text())
        assert (status, json.loads(out), record["stop_reason"]) == (3, record, "interrupted")
        assert record["cost"] == problem.cost(record["assignment"])
        assert record["search_seconds"] >= 8
    assert qap.solve(problem, "md-2opt", runs=3, iterations=1, checkpoint="state.npz").run_iterations.min() > 1


@pytest.mark.parametrize("stalled", [1, 0])
@pytest.mark.slow
def test_a_stalled_process_holds_up_no_other_and_overwrites_nothing_when_it_wakes(stalled, together):
    """The test would wait for ever if the patience were the one that is given."""
    flags = "--runs 2 --time-limit 6 --peer-timeout 100000 --checkpoint state.npz --output answer.json"
    processes = together(*[f"{SOLVE} {flags}"] * 2)
    wait_for("state.npz", processes[0])
    processes[stalled].send_signal(signal.SIGSTOP)
    status, out, err = finish(processes[1 - stalled])
    answer = Path("answer.json").read_text()
    assert (status, json.loads(out), f"process {stalled} has gone" in err) == (3, json.loads(answer), True)
    processes[stalled].send_signal(signal.SIGCONT)
    status, _, err = finish(processes[stalled])
    best = json.loads(Path("answer.json").read_text())
    assert best["cost"] <= json.loads(answer)["cost"]
    assert Path(f"answer.process-{stalled}.json").exists() or (stalled, status) == (0, 0), err


@pytest.mark.slow
def test_strangers_at_the_port_do_no_harm_and_a_signal_reaches_all(start, warm):
    """A port scan, a stream of noise, and another job that was given the same port."""
    port = free_port()
    words = f"{SOLVE} --runs 2 --time-limit 250 --distributed --coordinator 127.0.0.1:{port} --processes 2 --process-id"
    first, second = (start(f"{words} {number} --checkpoint state.npz") for number in range(2))
    wait_for("state.npz", first)
    for _ in range(300):
        socket.create_connection(("127.0.0.1", port)).close()
    with socket.create_connection(("127.0.0.1", port), timeout=10) as noisy, contextlib.suppress(OSError):
        noisy.sendall(os.urandom(2**24))
    for other_job, cause in zip(
        [start(f"{words} 0"), start(f"{words} 1")], ["cannot listen", "begun without"], strict=True
    ):
        status, _, err = finish(other_job)
        assert (status, cause in err) == (2, True), err
    second.send_signal(signal.SIGTERM)
    status, out, err = finish(first)
    assert (status, finish(second)[0], "gone" in err) == (143, 143, False)
    assert json.loads(out)["stop_reason"] == "interrupted"


def test_a_refusal_in_one_process_ends_all(together):
    endless = f"{SOLVE} --runs 2 --iterations 1000000000"
    for process in together(endless, f"{endless} --start absent.sln"):
        status, out, err = finish(process)
        assert (status, out, "absent.sln" in err) == (2, "", True)


def test_a_busy_port_is_named(run):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        outcome = run(f"{SOLVE} --distributed --coordinator 127.0.0.1:{port} --processes 2 --process-id 0")
    assert f"cannot listen on port {port}: Address already in use" in outcome.refusal


@pytest.mark.parametrize(("process", "awaited"), [(0, "processes 1, 2 of 3 to join"), (1, "process 0 to answer")])
def test_a_peer_that_never_arrives_is_named(process, awaited, run, monkeypatch):
    monkeypatch.setattr(joining, "_QUIET_SECONDS", 0)
    flags = f"--distributed --coordinator 127.0.0.1:{free_port()} --processes 3 --peer-timeout 0.5"
    status, _, err = run(f"{SOLVE} {flags} --process-id {process}")
    told, refused = err.splitlines()
    assert (status, told[:5], refused[:6]) == (2, "note:", "error:")
    assert all(awaited in words and "--peer-timeout" in words for words in (told, refused))


def joined(*places, then=lambda *_: None):
    """For each (process, of how many), its error, or what `then` gives once all have joined."""
    address, all_done = joining.Address("127.0.0.1", free_port()), threading.Barrier(len(places))

    def take_part(process, count):
        with joining.join(joining.Meeting(address, address, count, process, 120), process, print) as arrived:
            outcome = then(process, arrived, all_done)
            all_done.wait()
            return outcome

    with ThreadPoolExecutor(len(places)) as pool:
        futures = [pool.submit(take_part, *place) for place in places]
    return [future.exception() or future.result() for future in futures]


@pytest.mark.parametrize(
    ("places", "cause"), [([(0, 2), (1, 3)], "--processes is 2"), ([(0, 3), (1, 3), (1, 3)], "--process-id 1")]
)
def test_processes_that_do_not_add_up_all_say_so(places, cause):
    assert all(isinstance(error, qap.InputError) and cause in str(error) for error in joined(*places))


def test_large_messages_pass_whole_although_a_client_has_aborted():
    messages = [b"a\n", bytes(range(256)) * 50_000, b"c"]

    def exchange(process, arrived, barrier):
        if process == 1:
            arrived.store._call._child.kill()
        arrived.store.put_long(f"message/{process}", messages[process])
        barrier.wait()
        return arrived.greetings, [arrived.store.get_long(f"message/{other}") for other in range(3)]

    assert joined((0, 3), (1, 3), (2, 3), then=exchange) == [([0, 1, 2], messages)] * 3


def test_a_goal_that_one_process_meets_stops_the_jobs_runs_in_another():
    jobs = [Job(qap.io.generate("uniform", 8, seed=seed), qap.MMAS(), target=1) for seed in range(11)]
    with jax.enable_x64():
        (here,), (there,) = (make_batches(jobs, Request(runs=2)) for _ in range(2))
    here.reached[[0, 9]], goals = True, SharedGoals([there])
    assert int(goals.exchange(SharedGoals([here]).exchange("0")), 16) == 0
    assert there.has_work(np.arange(1, 22, 2)).tolist() == [job not in (0, 9) for job in range(11)]
    goals.forget_others()
    assert not there.reached.any()


@pytest.mark.parametrize(
    ("nodes", "first"), [("a1,b2", "a1"), ("node[007-015,020],x", "node007"), ("rack[1-2]-n[03,05]", "rack1-n03")]
)
def test_slurms_first_node_coordinates(nodes, first, monkeypatch):
    for name, value in {"JOB_ID": "4097", "STEP_NODELIST": nodes, "NTASKS": "4", "PROCID": "3", "LOCALID": "1"}.items():
        monkeypatch.setenv(f"SLURM_{name}", value)
    assert distributed.read_coordinator(ClusterFlags(distributed=True)) == ((first, 61441), ("", 61441), 4, 3, 300)


@pytest.mark.parametrize(
    ("tasks", "visible", "own_by_slurm", "shares"),
    [
        (1, "0,1,2,3", False, [None]),
        (2, "0,1,2,3", False, [[0, 2], [1, 3]]),
        (3, "4,5", False, [[0], [1], [0]]),
        (2, "0", False, [[0], [0]]),
        (2, "0,1", True, [None, None]),
        (2, "", False, [None, None]),
    ],
)
def test_the_tasks_on_a_node_divide_its_gpus(tasks, visible, own_by_slurm, shares, monkeypatch):
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", visible)
    if own_by_slurm:
        monkeypatch.setenv("SLURM_GPUS_PER_TASK", "2")
    views = [monkeypatch.setenv("SLURM_PROCID", str(task)) or distributed.visible_gpus() for task in range(tasks)]
    elsewhere = views[0]._replace(host="another node")
    assert [distributed.own_gpus([*views, elsewhere], task) for task in range(tasks)] == shares
    assert distributed.processes_on_a_gpu([*views, elsewhere], 0) == (
        1 if shares[0] is None else shares.count(shares[0])
    )
