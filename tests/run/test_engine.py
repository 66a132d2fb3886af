"""What crosses between host and device, and which device gets the work."""

import sys

import jax
import numpy as np
import pytest

import driving
import oracles
import qap_jax as qap
from cases import with_thorough
from qap_jax.methods.names import METHODS
from qap_jax.run import hardware
from qap_jax.run.engine import calls, chunks, schedule
from qap_jax.run.engine.core_sharing import Sharing
from qap_jax.run.engine.runner import Devices
from qap_jax.run.planning import shape

PROBLEM = oracles.random_problem(16)
DENSE_METHODS = [name for name in METHODS if name != "sparse-annealing"]


@pytest.fixture
def traffic(monkeypatch):
    """In order: "call" for each call of the program, and each array that is sent either way."""
    events, call = [], calls.Caller.call

    def watched(send):
        return lambda tree, *device: events.extend(jax.tree.leaves(tree)) or send(tree, *device)

    monkeypatch.setattr(jax, "device_put", watched(jax.device_put))
    for module in (chunks, calls, sys.modules[Sharing.__module__]):
        monkeypatch.setattr(module, "to_host", watched(module.to_host))
    monkeypatch.setattr(calls.Caller, "call", lambda *args: events.append("call") or call(*args))
    return events


@pytest.mark.parametrize(("method", "cores"), [("mmas-tabu", 1), ("mmas-tabu", 2), ("rots", 1)])
def test_no_matrix_or_trail_crosses_between_blocks(method, cores, traffic, monkeypatch):
    monkeypatch.setattr(hardware, "usable_cores", lambda: cores)
    monkeypatch.setattr(Sharing, "pays", lambda *_: True)
    driving.fixed_stride(monkeypatch)
    qap.solve(PROBLEM, method, iterations=20)  # Each core's tables are made once.
    traffic.clear()
    with jax.transfer_guard("disallow"):
        qap.solve(PROBLEM, method, iterations=20)
    at_calls = [place for place, event in enumerate(traffic) if isinstance(event, str)]
    assert len(at_calls) >= 20

    def matrices(events):
        return [event for event in events if np.size(event) >= PROBLEM.size**2]

    assert matrices(traffic[: at_calls[0]])
    assert matrices(traffic[at_calls[0] : at_calls[-1]]) == []


def test_a_block_refuses_a_transfer_that_was_not_asked_for(monkeypatch):
    """Without this, the test above could miss a state that came back through NumPy."""
    carry_out = calls.Caller.carry_out
    monkeypatch.setattr(
        calls.Caller, "carry_out", lambda self, state, *rest: carry_out(self, chunks.to_host(state), *rest)
    )
    with pytest.raises(Exception, match="Disallowed host-to-device transfer"):
        qap.solve(PROBLEM, "rots", iterations=1)


def test_chunks_that_do_not_fit_wait_on_the_host(traffic, monkeypatch):
    driving.fixed_stride(monkeypatch)

    def solved():
        traffic.clear()
        return qap.solve(PROBLEM, "mmas-tabu", iterations=4, runs=12), sum(map(np.size, traffic))

    resident, little = solved()
    monkeypatch.setattr(schedule, "_RESTING_SHARE", 0)
    evicted, much = solved()
    assert oracles.same_runs(resident, evicted)
    assert much > 1.5 * little


def test_work_goes_to_the_device_that_is_free():
    devices = Devices(["a", "b"])
    with devices.least_busy("b") as first:
        with devices.least_busy("b") as second:
            assert (first, second) == ("b", "a")
        with devices.least_busy(None) as third:
            assert third == "a"


@pytest.mark.parametrize("gain", [0.7, 1.5])
def test_a_run_is_shared_if_that_has_been_faster(gain):
    sharing, choices = Sharing(), []
    for _ in range(100):
        choices.append(sharing.pays(0.003, 10))
        sharing.note(choices[-1], 1000, 1 / gain if choices[-1] else 1)
    assert 85 < choices.count(gain > 1) < 100
    assert (Sharing().pays(0.001, 40), Sharing().pays(0.005, 1), Sharing().pays(1, 1)) == (False, False, True)


@pytest.mark.parametrize("dtype", with_thorough(["int32", "float64"], {"float64"}))
@pytest.mark.parametrize("name", with_thorough(DENSE_METHODS, set(DENSE_METHODS) - {"auto"}))
def test_a_batch_in_one_kernel_gives_each_problems_own_result(name, dtype, monkeypatch):
    monkeypatch.setattr(shape, "_CPU_CHUNKS", {3: 16})
    monkeypatch.setattr(shape, "_FEWEST_LANES_IN_ONE_KERNEL", 3)
    monkeypatch.setattr(hardware, "usable_cores", lambda: 1)
    forms = set()
    driving.after_each_block(monkeypatch, lambda rounds: forms.add(rounds.runner.shape.form.is_one_kernel))
    forbid = {1: 2} if dtype == "float64" else None
    problems = [
        qap.Problem(*oracles.random_problem(13, dtype=dtype, seed=seed).forms, forbid=forbid) for seed in range(7)
    ]
    results = qap.solve_many(problems, name, iterations=2)
    assert oracles.same_runs(results[-1], qap.solve(problems[-1], name, iterations=2))
    assert forms == {True, False}
