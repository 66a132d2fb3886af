"""What the driver does on a machine with a GPU. The CPU stands in for it, and runs its programs."""

import os
import subprocess
import sys

import jax
import pytest

import driving
import graphs
import oracles
import qap_jax as qap
from qap_jax.methods import get_method
from qap_jax.run import hardware
from qap_jax.run.engine import calls, loading, memory
from qap_jax.run.planning.plan import MAIN, make_batches
from qap_jax.run.planning.routing import routed
from qap_jax.run.planning.shape import bytes_for_a_call, shape_of
from qap_jax.run.program import programs
from qap_jax.run.request import Job, Request, SavedChoices

pytestmark = pytest.mark.slow

PROBLEM = oracles.random_problem(14, "everything")
OUT_OF_MEMORY = jax.errors.JaxRuntimeError("RESOURCE_EXHAUSTED: Out of memory while trying to allocate 9GiB.")


def batch_of(problems, method="auto", runs=1):
    with programs.settings():
        jobs = routed([Job(problem, get_method(method)) for problem in problems], SavedChoices())
        (batch,) = make_batches(jobs, Request(runs=runs))
    return batch


@pytest.mark.parametrize(
    ("method", "iterations", "problems"),
    [
        ("mmas-tabu", 3, [PROBLEM]),
        ("rots", 9000, [PROBLEM]),
        ("auto", 2, [oracles.random_problem(size, seed=size) for size in (17, 20, 24)]),
    ],
)
def test_a_gpu_finds_what_a_cpu_does_however_its_calls_pause(method, iterations, problems, monkeypatch):
    method = get_method("auto").replace(ants=4, effort=2) if method == "auto" else method
    on_cpu = qap.solve_many(problems, method, iterations=iterations, runs=3)
    if iterations < 10:
        monkeypatch.setattr(calls.DeviceContext, "moves_before", lambda *_: 40)
    with driving.a_gpu(is_asked_for=True):
        on_gpu = qap.solve_many(problems, method, iterations=iterations, runs=3, chunk_size=4)
    for mine, theirs in zip(on_gpu, on_cpu, strict=True):
        assert oracles.same_runs(mine, theirs)
        assert mine.run_histories == theirs.run_histories


def test_a_relaxation_that_has_paused_stands_still_while_other_lanes_go_on(monkeypatch):
    """Its sums come in another order than on a CPU, so it is compared with itself."""
    problems = [oracles.random_problem(size) for size in (6, 11, 16)]
    arguments = {"method": qap.Relaxation(ants=2, gradient_steps=10), "iterations": 4, "chunk_size": 3}
    results = []
    for moves in (2**20, 170):
        monkeypatch.setattr(calls.DeviceContext, "moves_before", lambda *_, moves=moves: moves)
        with driving.a_gpu(is_asked_for=True):
            results.append(qap.solve_many(problems, **arguments))
    for mine, theirs in zip(*results, strict=True):
        assert (mine.run_histories, mine.run_work) == (theirs.run_histories, theirs.run_work)


def test_narrow_work_stays_on_the_cpu_with_a_cpus_width_and_budget():
    narrow = [
        ([oracles.random_problem(12)], "auto"),
        ([graphs.of_kind("graph")], "auto"),
        ([oracles.random_problem(100)], "mmas-tabu"),
    ]
    alone = [batch_of(*case) for case in narrow]
    with driving.a_gpu():
        for case, on_cpu in zip(narrow, alone, strict=True):
            batch = batch_of(*case)
            assert not batch.processor.is_gpu
            assert (batch.jobs[0].method.width, batch.iteration_limits) == (
                on_cpu.jobs[0].method.width,
                on_cpu.iteration_limits,
            )
        wide = batch_of([oracles.random_problem(30)]), batch_of(narrow[0][0] * 400), batch_of(*narrow[2], runs=64)
        assert [(each.processor.is_gpu, each.jobs[0].method.width) for each in wide] == [
            (True, 512),
            (True, 8),
            (True, 5),
        ]
    with driving.a_gpu(is_asked_for=True):
        assert all(batch_of(*case).processor.is_gpu for case in narrow)


def test_one_call_uses_the_gpu_and_the_cpu_beside_it(monkeypatch):
    problems, used = [PROBLEM] * 60 + [oracles.random_problem(20)], set()
    on_cpu = qap.solve_many(problems, "mmas-tabu", iterations=2, chunk_size=4)
    driving.after_each_block(monkeypatch, lambda rounds: used.add((rounds.stage.padded, rounds.stage.processor.is_gpu)))
    with driving.a_gpu():
        assert all(map(oracles.same_runs, qap.solve_many(problems, "mmas-tabu", iterations=2, chunk_size=4), on_cpu))
    assert used == {(16, True), (32, False)}


def test_any_number_of_runs_takes_one_of_three_programs():
    with driving.a_gpu(is_asked_for=True, memory=2**36), programs.settings():
        stages = [
            batch_of([oracles.random_problem(30)], "mmas-tabu", runs).stages[MAIN]
            for runs in (1, 7, 300, 999, 2000, 5000, 30_000, 10**5)
        ]
        forms = [shape_of(stage, stage.size, None, stage.size).form for stage in stages]
    assert forms[0] == forms[1] == forms[2]
    assert len(set(forms)) == 3


def test_a_program_that_needs_more_than_was_planned_is_made_smaller():
    with driving.a_gpu(is_asked_for=True), programs.settings():
        stage = batch_of([PROBLEM], "mmas-tabu", 4).stages[MAIN]
        planned = shape_of(stage, 4, 4, 4)
        needed = memory.bytes_needed(loading.loaded(stage, planned, stage.processor.devices[0]).program)
        assert memory.fitted(stage, planned) == planned
        stage.processor = stage.processor._replace(memory=3 * needed)
        smaller = memory.fitted(stage, planned)
        program = loading.loaded(stage, smaller, stage.processor.devices[0]).program
    assert smaller.chunk == 2
    assert memory.bytes_needed(program) <= bytes_for_a_call(stage.processor)


def test_a_call_that_runs_out_of_memory_is_made_again_in_halves(monkeypatch):
    arguments = {"iterations": 6, "runs": 7, "chunk_size": 4, "keep": 3}
    untroubled, chunks, call = qap.solve(PROBLEM, "mmas-tabu", **arguments), [], calls.Caller.call

    def failing_later(caller, state, request, handed):
        chunks.append(len(request))
        if len(chunks) > 3 and len(request) > 2:
            raise OUT_OF_MEMORY
        return call(caller, state, request, handed)

    monkeypatch.setattr(calls.Caller, "call", failing_later)
    with driving.a_gpu(is_asked_for=True):
        troubled = qap.solve(PROBLEM, "mmas-tabu", **arguments)
    assert (chunks[0], chunks[-1]) == (4, 2)
    assert oracles.same_runs(troubled, untroubled)
    assert (troubled.run_histories, troubled.run_work.tolist()) == (
        untroubled.run_histories,
        untroubled.run_work.tolist(),
    )
    assert [each.cost for each in troubled.alternatives] == [each.cost for each in untroubled.alternatives]


def test_too_little_memory_for_one_search_is_a_clear_error(monkeypatch):
    def failing(*_):
        raise OUT_OF_MEMORY

    monkeypatch.setattr(calls.Caller, "call", failing)
    with pytest.raises(qap.InputError, match="too little free memory for even one search"):
        qap.solve(PROBLEM, "mmas-tabu", iterations=1)


def test_jax_starts_without_reserving_a_gpus_memory_unless_the_user_says(monkeypatch):
    name, seen = "XLA_PYTHON_CLIENT_PREALLOCATE", []
    monkeypatch.setattr(jax, "local_devices", lambda: seen.append(os.environ.get(name)))
    monkeypatch.delenv(name, raising=False)
    hardware.start()
    assert name not in os.environ
    monkeypatch.setenv(name, "true")
    hardware.start()
    assert seen == ["false", "true"]


SECOND_DEVICE = """
import jax, oracles, qap_jax as qap
compiled = []
jax.monitoring.register_event_duration_secs_listener(lambda event, *_, **__: compiled.append(event))
print(qap.solve(oracles.random_problem(14, "everything"), "mmas-2opt", iterations=200, runs=4).run_costs.tolist())
print(jax.local_device_count(), sum(event.endswith("backend_compile_duration") for event in compiled))
"""


def test_a_second_device_of_the_same_kind_does_not_compile_again():
    environment = os.environ | {"JAX_NUM_CPU_DEVICES": "2", "PYTHONPATH": os.path.dirname(oracles.__file__)}
    output = subprocess.run(
        [sys.executable, "-c", SECOND_DEVICE], env=environment, capture_output=True, text=True, check=True
    )
    costs = qap.solve(PROBLEM, "mmas-2opt", iterations=200, runs=4).run_costs.tolist()
    assert output.stdout.splitlines() == [str(costs), "2 1"]
