"""`executor=`: the results of one process, on any kind of pool, whatever happens to its workers."""

import contextlib
import itertools
import multiprocessing
import signal
import threading
import time
from concurrent.futures import BrokenExecutor, Executor, Future, ProcessPoolExecutor, ThreadPoolExecutor, wait

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import driving
import graphs
import oracles
import qap_jax as qap
from clusters import dask_cluster, essence
from qap_jax.io import InputNote
from qap_jax.run import driver
from qap_jax.run.cluster.executor import preparing, schedule, turns
from qap_jax.run.cluster.executor.sending import Sent
from qap_jax.run.engine.progress import Bar
from qap_jax.run.planning.plan import make_batches
from qap_jax.run.request import Job, Request

PROBLEM = oracles.random_problem(16)
PROBLEMS = [oracles.random_problem(size, seed=seed) for seed, size in enumerate([16, 12, 16, 9, 14, 16, 16])]
METHOD = "mmas-2opt"


@pytest.fixture(
    scope="module", params=["threads", *(pytest.param(kind, marks=pytest.mark.slow) for kind in ("processes", "dask"))]
)
def executor(request):
    if request.param == "dask":
        with dask_cluster(workers=2) as cluster:
            yield cluster.client.get_executor()
    elif request.param == "processes":
        with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
            yield pool
    else:
        with ThreadPoolExecutor(3) as pool:
            yield pool


class Watched(Executor):
    """A pool of threads that does not say how many it has. `fate(number)` may stand in for a turn's future."""

    def __init__(self, fate=lambda _: None):
        self.pool, self.fate, self.turns, self.futures = ThreadPoolExecutor(2), fate, [], []

    def submit(self, function, attempt):
        if isinstance(attempt.work, turns.Turn):
            self.turns.append(attempt.work)
            if (future := self.fate(len(self.turns))) is not None:
                return future
        self.futures.append(self.pool.submit(function, attempt))
        return self.futures[-1]

    def shutdown(self, *_, **__):
        self.pool.shutdown()


def failed(error):
    future = Future()
    future.set_exception(error)
    return future


@pytest.fixture
def brief_turns(monkeypatch):
    """A turn is one round of blocks, and a block one step, so that states travel between turns."""
    for name in ("_SHORTEST_TURN", "_LONGEST_TURN"):
        monkeypatch.setattr(schedule, name, 0.005)
    driving.fixed_stride(monkeypatch)


def test_each_call_equals_its_result_in_one_process(executor):
    def results(**shared):
        return [
            qap.solve(PROBLEM, METHOD, iterations=4, runs=7, keep=3, seed=5, **shared),
            *qap.solve_many(PROBLEMS, METHOD, iterations=3, runs=2, **shared),
            *qap.solve_each(iter(PROBLEMS), METHOD, iterations=3, **shared),
            *itertools.chain(
                *qap.sweep(PROBLEMS[:2], METHOD, {"rho": [0.5, 0.9]}, iterations=3, runs=3, **shared).results
            ),
        ]

    assert essence(results(executor=executor)) == essence(results())


def test_a_method_of_the_users_own_works(executor):
    """Neither a local class nor a lambda can be pickled by name."""
    from qap_jax.parameters import traced

    class Forgetful(qap.MMAS):
        shift: float = traced(0.0, 0, 1)

        def init(self, instance, key):
            state = super().init(instance, key)
            return state._replace(iteration=state.iteration + jnp.int32(self.shift))

    method = Forgetful(local_search=qap.BestImprovement(), rho=lambda iteration: 0.5 + 0 * iteration, shift=0.5)
    shared, alone = (qap.solve(PROBLEM, method, iterations=2, runs=2, executor=each) for each in (executor, None))
    assert essence([shared]) == essence([alone])


def test_a_methods_error_is_raised_in_the_caller(executor):
    class Broken(qap.MMAS):
        def step(self, *_):
            raise ZeroDivisionError("in the user's step")

    with pytest.raises(ZeroDivisionError, match="in the user's step"):
        qap.solve(PROBLEM, Broken(), iterations=1, executor=executor)


def test_a_method_that_cannot_be_sent_is_refused(executor):
    lock = threading.Lock()

    class Locked(qap.MMAS):
        def describe_lock(self):
            return lock

    if isinstance(executor, ThreadPoolExecutor):
        pytest.skip("threads are sent nothing")
    with pytest.raises(qap.InputError, match=r"cannot be sent.*lock"):
        qap.solve(PROBLEM, Locked(), iterations=1, executor=executor)


@pytest.mark.parametrize(
    ("method", "iterations"), [(METHOD, 30), ("rots", 6), pytest.param("auto", 42, marks=pytest.mark.thorough)]
)
def test_runs_that_take_many_turns_end_as_in_one(method, iterations, brief_turns):
    """`auto` passes from its opening to its colony."""
    settings = {"iterations": iterations, "runs": 3, "keep": 2}
    with Watched() as pool:
        shared = qap.solve_many(PROBLEMS[::2], method, executor=pool, **settings)
    assert any(turn._states.arrays for turn in pool.turns)
    assert essence(shared) == essence(qap.solve_many(PROBLEMS[::2], method, **settings))


def test_large_problems_are_encoded_by_the_workers(monkeypatch):
    problems, threads = [graphs.of_kind("grid"), PROBLEM, graphs.of_kind("grid")], set()
    encode = preparing.encode_jobs
    monkeypatch.setattr(preparing, "encode_jobs", lambda *a, **k: threads.add(threading.get_ident()) or encode(*a, **k))
    with ThreadPoolExecutor(2) as pool:
        shared = qap.solve_many(problems, iterations=2, executor=pool)
    assert threads - {threading.get_ident()}
    assert essence(shared) == essence(qap.solve_many(problems, iterations=2))


def test_the_workers_hardware_sets_the_widths(monkeypatch):
    with driving.a_gpu(is_asked_for=True):
        machine = preparing._described_machine()
    monkeypatch.setattr(preparing, "_described_machine", lambda: machine)
    with Watched(lambda _: failed(BrokenExecutor())) as pool, pytest.raises(ConnectionError):
        qap.solve(PROBLEM, qap.MMAS(), runs=100, executor=pool)
    (stage,) = pool.turns[0]._stages.values()
    assert stage.methods.value[0].ants == 512
    assert len(stage.keys) >= 4, "a shard has the 2,048 searches that fill a GPU"


@pytest.mark.parametrize("fate", [lambda: failed(OSError("a worker died")), Future], ids=["killed", "stalled"])
def test_a_turn_that_is_lost_is_sent_again(fate, monkeypatch):
    monkeypatch.setattr(schedule.ShardSchedule, "_patience", lambda *_: 0.2)
    with Watched(lambda number: fate() if number == 2 else None) as pool:
        shared = qap.solve_many(PROBLEMS, METHOD, iterations=3, executor=pool)
    assert pool.turns.count(pool.turns[1]) > 1
    assert essence(shared) == essence(qap.solve_many(PROBLEMS, METHOD, iterations=3))


def test_a_time_limit_is_shared_by_all_problems_although_a_worker_has_stalled():
    with Watched(lambda number: Future() if number == 2 else None) as pool:
        results = qap.solve_many(PROBLEMS, METHOD, time_limit=4, executor=pool)
    assert {result.stop_reason for result in results} == {"time_limit"}
    assert all(result.iterations > 0 for result in results)
    assert all(
        result.cost == problem.cost(result.assignment) for problem, result in zip(PROBLEMS, results, strict=True)
    )


class Synchronous(Executor):
    def submit(self, function, *arguments):
        future = Future()
        future.set_result(function(*arguments))
        return future


@pytest.mark.parametrize("seconds", [0.015, 0.3])
def test_an_executor_that_works_inside_submit_keeps_to_a_short_limit(seconds, monkeypatch):
    """The time passes between two hand-outs, and the first limit is shorter than the shortest turn."""
    planned = driver.Call._plan_and_encode
    monkeypatch.setattr(driver.Call, "_plan_and_encode", lambda *arguments: (*planned(*arguments)[:2], 0))
    monkeypatch.setattr(
        turns.Turn, "__call__", lambda turn, call=turns.Turn.__call__: time.sleep(seconds) or call(turn)
    )
    result = qap.solve(PROBLEM, METHOD, runs=4, time_limit=seconds, executor=Synchronous())
    assert result.stop_reason == "time_limit"
    assert result.search_seconds >= seconds


def test_a_job_that_another_shard_has_ended_is_not_searched_on():
    request = Request(runs=2, iterations=3)
    with jax.enable_x64():
        (batch,) = make_batches([Job(problem, qap.MMAS(), target=0) for problem in PROBLEMS[:3:2]], request)
        batch.reached[0], methods = True, {"": Sent(batch.first_stage.methods, is_kept=False)}
        turn = turns.Turn(batch, turns.Shard(np.arange(2), range(2)), methods, request, turns.Timing(0, 1e6, 0), 1)
    assert turn().snapshot.jobs.tolist() == [1, 1]


def test_solve_each_raises_if_the_executor_is_closed_between_two_windows(monkeypatch):
    monkeypatch.setattr("qap_jax.run.planning.windows._MOST_JOBS", 1)
    with ThreadPoolExecutor(1) as pool:
        results = qap.solve_each(PROBLEMS[:3], METHOD, iterations=1, executor=pool)
        next(results)
    with pytest.raises(ConnectionError, match="the executor has failed"):
        list(results)


def test_a_target_ends_the_call_without_waiting_for_the_other_runs():
    target = qap.solve(PROBLEM, METHOD, iterations=2).cost
    with Watched(lambda number: Future() if number == 2 else None) as pool:
        result = qap.solve(PROBLEM, METHOD, runs=4, target=target, iterations=10**9, executor=pool)
    assert (result.stop_reason, result.cost <= target, pool.turns.count(pool.turns[1])) == ("target", True, 1)


def test_ctrl_c_gives_the_best_so_far_and_progress_is_shown(monkeypatch):
    shares = []

    def show(_, done, __):
        shares.append(done())
        if shares[-1] > 0:
            signal.raise_signal(signal.SIGINT)
            monkeypatch.undo()

    with ThreadPoolExecutor(1) as pool:
        monkeypatch.setattr(Bar, "show", lambda *a: threading.current_thread() is threading.main_thread() and show(*a))
        result = qap.solve(PROBLEM, METHOD, iterations=10**9, executor=pool)
    assert (result.stop_reason, result.cost) == ("interrupted", PROBLEM.cost(result.assignment))
    assert result.iterations > 0
    assert 0 < shares[-1] < 1


def test_a_failed_executor_leaves_its_finished_shards_which_are_not_repeated(tmp_path):
    def fail_after_three_turns(number):
        if number <= 3:
            return None
        wait(pool.futures)  # Four turns may be sent at once, and a failure before any answer would be raised.
        return failed(BrokenExecutor("no workers"))

    settings = {"iterations": 3, "checkpoint": tmp_path / "state.npz"}
    with Watched(fail_after_three_turns) as pool, pytest.warns(InputNote, match="the executor has failed.*no workers"):
        broken = qap.solve_many(PROBLEMS * 4, METHOD, executor=pool, **settings)
    finished = {number for number, result in enumerate(broken) if result.stop_reason == "iterations"}
    assert {result.stop_reason for result in broken} == {"iterations", "interrupted"}
    with Watched() as pool:
        resumed = qap.solve_many(PROBLEMS * 4, METHOD, executor=pool, **settings)
    assert not finished & {number for turn in pool.turns for number in turn._numbers}
    assert essence(resumed) == essence(qap.solve_many(PROBLEMS * 4, METHOD, iterations=3))
    assert [path.name for path in tmp_path.iterdir()] == ["state.npz"]


def test_a_checkpoint_passes_between_one_process_and_workers(tmp_path, brief_turns):
    def solve(name, iterations, pool=None):
        qap.solve_many(PROBLEMS[:3], METHOD, iterations=iterations, runs=2, checkpoint=tmp_path / name, executor=pool)

    with ThreadPoolExecutor(2) as pool:
        for iterations, each in [(2, None), (5, pool), (7, None)]:
            solve("moved.npz", iterations, each)
    solve("whole.npz", 7)
    assert oracles.same_checkpoints(tmp_path / "moved.npz", tmp_path / "whole.npz")


def test_solve_each_gives_the_results_before_a_bad_problem_and_then_stops_sending(monkeypatch):
    monkeypatch.setattr("qap_jax.run.planning.windows._MOST_JOBS", 1)
    with Watched() as pool:
        results = []
        with pytest.raises(qap.InputError, match="position 7"):
            results.extend(qap.solve_each([*PROBLEMS, "no problem"], METHOD, iterations=3, executor=pool))
        assert essence(results) == essence(qap.solve_many(PROBLEMS, METHOD, iterations=3))
        pool.turns.clear()
        with contextlib.closing(qap.solve_each(itertools.cycle(PROBLEMS), METHOD, iterations=3, executor=pool)) as each:
            next(each)
    assert len(np.concatenate([turn._numbers for turn in pool.turns])) <= 2 * 4, "two windows for four tasks"


def test_what_is_no_executor_is_refused():
    class Client:
        def get_executor(self): ...

    with pytest.raises(qap.InputError, match=r"concurrent.futures.Executor.*get_executor\(\)"):
        qap.solve(PROBLEM, executor=Client())
