"""`--dask`, on a cluster on loopback whose processes are killed, stalled and added."""

import json
import signal
import time
from pathlib import Path

import numpy as np
import pytest

import qap_jax as qap
from clusters import dask_cluster, essence
from processes import finish, wait_for
from qap_jax.run.cluster.executor import schedule, turns

pytestmark = pytest.mark.slow

NAMES = [f"{number}.dat" for number in range(24)]
ITERATIONS = 1500


@pytest.fixture
def problems(warm):
    for seed, name in enumerate(NAMES):
        qap.io.write_qaplib(name, qap.io.generate("uniform", 12, seed=seed))
    return [qap.load(name) for name in NAMES]


def solve(problems, **keywords):
    return qap.solve_many(problems, "md-2opt", iterations=ITERATIONS, **keywords)


def test_a_worker_is_killed_another_stalls_and_a_third_joins_late(problems, monkeypatch):
    alone, hand_out, late = solve(problems), schedule.ShardSchedule._hand_out, []
    with dask_cluster(workers=2) as cluster:

        def upset_the_workers(shards):
            hand_out(shards)
            searching = [keys for keys in cluster.client.processing().values() if keys] if not late else []
            if len(searching) == 2 and any(call.has_searched and len(call.out) == 2 for call in shards._calls):
                for worker, number in zip(cluster.workers, (signal.SIGKILL, signal.SIGSTOP), strict=True):
                    worker.send_signal(number)
                late.append(cluster.add_worker())

        monkeypatch.setattr(schedule.ShardSchedule, "_hand_out", upset_the_workers)
        monkeypatch.setattr(schedule, "_LONGEST_TURN", 0.1)
        monkeypatch.setattr(schedule, "_SHORTEST_TURN", 0.1)
        shared = solve(problems, executor=cluster.client.get_executor())
    assert late
    assert essence(shared) == essence(alone)


def test_finished_shards_outlive_the_scheduler_and_the_caller(problems, start, run, monkeypatch):
    words = f"solve {' '.join(NAMES)} --method md-2opt --iterations {ITERATIONS} --json --checkpoint state.npz"
    with dask_cluster(workers=1) as cluster:
        caller = start(f"{words} --dask {cluster.address}")
        while not (parts := list(Path().glob("state.npz.parts/*.npz"))):
            assert caller.poll() is None, finish(caller)
            time.sleep(0.001)
        cluster.client.close()
        for process in (caller, cluster.scheduler):
            process.kill()
        caller.wait()
    with np.load(parts[0]) as part:
        finished = set(part["0.jobs"][part["0.iteration"] == ITERATIONS].tolist())

    sent, make_turn = set(), turns.Turn.__init__
    monkeypatch.setattr(turns.Turn, "__init__", lambda turn, *a: make_turn(turn, *a) or sent.update(turn._numbers))
    with dask_cluster(workers=2) as cluster:
        resumed = run(f"{words} --dask {cluster.address}").records
    assert finished
    assert sent
    assert not finished & sent
    assert [record["assignment"] for record in resumed] == [result.assignment.tolist() for result in solve(problems)]


def test_the_command_saves_its_best_when_the_scheduler_goes(start, warm):
    with dask_cluster(workers=1) as cluster:
        flags = f"--time-limit 250 --checkpoint state.npz --output answer.json --dask {cluster.address}"
        caller = start(f"solve a.dat --method md-2opt {flags}", DASK_DISTRIBUTED__COMM__TIMEOUTS__CONNECT="2s")
        wait_for("state.npz", caller)
        cluster.client.close()
        cluster.scheduler.kill()
        status, _, err = finish(caller)
    assert (status, "the executor has failed" in err, "Traceback" in err) == (3, True, False), err
    assert json.loads(Path("answer.json").read_text())["stop_reason"] == "interrupted"
