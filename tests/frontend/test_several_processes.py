"""`--distributed`, with every process on loopback."""

import json
import signal
import socket
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

import qap_jax as qap
from processes import finish, free_port, wait_for
from qap_jax.cli import meeting
from qap_jax.cli.options import Peers
from qap_jax.errors import ProcessLost
from qap_jax.link import joining, line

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
def test_when_one_dies_the_others_keep_their_bests_and_the_checkpoint(killed, files, together):
    processes = together(*[f"{SOLVE} --runs 3 --time-limit 250 --checkpoint state.npz --output answer.json"] * 3)
    wait_for("state.npz", processes[0])
    processes.pop(killed).send_signal(signal.SIGKILL)
    problem = qap.load("a.dat")
    for process, file in zip(processes, files, strict=True):
        status, out, err = finish(process)
        assert f"process {killed} has gone" in err
        record = json.loads(Path(file).read_text())
        assert (status, json.loads(out), record["stop_reason"]) == (3, record, "interrupted")
        assert record["cost"] == problem.cost(record["assignment"])
    assert qap.solve(problem, "md-2opt", runs=3, iterations=1, checkpoint="state.npz").run_iterations.min() > 1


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


def joined(*places, seconds=30):
    """For each (process, of how many), its star or its error."""
    address = joining.Address("127.0.0.1", free_port())
    with ThreadPoolExecutor(len(places)) as pool:
        meetings = [joining.Meeting(address, address, count, process, seconds) for process, count in places]
        futures = [pool.submit(joining.join, each, print) for each in meetings]
    return [future.exception() or future.result() for future in futures]


@pytest.mark.parametrize(
    ("places", "cause"), [([(0, 2), (1, 3)], "--processes is 2"), ([(0, 3), (1, 3), (1, 3)], "--process-id 1")]
)
def test_processes_that_do_not_add_up_all_say_so(places, cause):
    assert all(isinstance(error, qap.InputError) and cause in str(error) for error in joined(*places))


def test_large_messages_pass_whole():
    stars, messages = joined((0, 3), (1, 3), (2, 3)), [b"a\n", bytes(range(256)) * 50_000, b"c"]
    with ThreadPoolExecutor(3) as pool:
        assert list(pool.map(lambda star, message: star.exchange(message), stars, messages)) == [messages] * 3
        list(pool.map(lambda star: star.close(), stars))


def test_a_host_that_falls_silent_is_lost(monkeypatch):
    monkeypatch.setattr(line, "_BEAT_SECONDS", 0.02)
    monkeypatch.setattr(line.Line, "_beat", lambda _: None)
    monkeypatch.setattr(joining, "_LEAST_PATIENCE", 0)
    first, second = joined((0, 2), (1, 2), seconds=1.5)
    with pytest.raises(ProcessLost, match="process 1 has gone"):
        first.exchange(b"anyone?")
    second.close()
    first.close()


@pytest.mark.parametrize(
    ("nodes", "first"), [("a1,b2", "a1"), ("node[007-015,020],x", "node007"), ("rack[1-2]-n[03,05]", "rack1-n03")]
)
def test_slurms_first_node_coordinates(nodes, first, monkeypatch):
    for name, value in {"JOB_ID": "4097", "STEP_NODELIST": nodes, "NTASKS": "4", "PROCID": "3", "LOCALID": "1"}.items():
        monkeypatch.setenv(f"SLURM_{name}", value)
    assert meeting.meeting_of(Peers(distributed=True)) == ((first, 61441), ("", 61441), 4, 3, 300)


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
    views = [monkeypatch.setenv("SLURM_PROCID", str(task)) or meeting.gpus_in_view() for task in range(tasks)]
    elsewhere = ["another node", *views[0][1:]]
    assert [meeting.own_gpus([*views, elsewhere], task) for task in range(tasks)] == shares
    assert meeting.processes_on_a_gpu([*views, elsewhere], 0) == (1 if shares[0] is None else shares.count(shares[0]))
