"""The programs that an A100 gets, as XLA compiles them. Nothing here runs on a GPU."""

import importlib.util
from unittest.mock import patch

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import graphs
import oracles
import qap_jax as qap
import traced_cases
from cases import with_thorough
from experiments import a100, gpu_compiler
from experiments.hlo import Module
from qap_jax.methods import get_method
from qap_jax.methods.large_relaxation import LargeRelaxation
from qap_jax.methods.names import METHODS
from qap_jax.run import hardware
from qap_jax.run.engine.memory import bytes_needed
from qap_jax.run.planning.plan import MAIN, OPENING
from qap_jax.run.planning.shape import bytes_for_a_call
from qap_jax.run.request import Job

pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(importlib.util.find_spec("jax_cuda13_plugin") is None, reason="needs the extra gpu-compile"),
]

# Each is made of parts that the other methods, or the other tests, compile too.
OF_THE_SAME_PARTS = set(METHODS) - {"rts", "annealing"}


def assert_stays_on_the_gpu(module):
    assert gpu_compiler.reduced_precision_products(module) == []
    assert gpu_compiler.host_calls(module) == []
    assert gpu_compiler.loops_that_wait_each_move(module) == []


def on_the_gpu(problem, method, stage_name=MAIN):
    """With the CPU ruled out, as by JAX_PLATFORMS=cuda."""
    with patch.object(hardware, "cpu", lambda: None):
        return gpu_compiler.planned([Job(problem, get_method(method))], 8, stage_name).module


@pytest.mark.parametrize(
    ("case", "most_kilobytes"),
    [
        pytest.param(a100.Case(a100.SOLVE, "auto", 52), 75, marks=pytest.mark.thorough),
        (a100.Case(a100.SOLVE_MANY, "mmas-tabu", 64), 75),
        (a100.Case(a100.SOLVE_MANY, "mmas-2opt", 600), 55),
        pytest.param(a100.Case(a100.SOLVE_MANY, "mmas-tabu", 600, family="asymmetric"), 90, marks=pytest.mark.thorough),
    ],
)
def test_a_move_takes_few_bytes_and_kernels_and_the_memory_is_within_the_plan(case, most_kilobytes):
    planned = case.planned()
    figures = a100.figures_of_a_move(planned.module)
    assert 30e3 < figures["bytes"] <= most_kilobytes * 1e3
    assert 5 <= figures["kernels"] <= 14
    assert bytes_needed(planned.program) <= bytes_for_a_call(gpu_compiler.a100())
    assert_stays_on_the_gpu(planned.module)


@pytest.mark.parametrize("method", with_thorough(METHODS, OF_THE_SAME_PARTS))
def test_every_method_compiles_to_a_program_that_stays_on_the_gpu(method):
    assert_stays_on_the_gpu(on_the_gpu(oracles.random_problem(30), method))


@pytest.mark.parametrize("size", with_thorough([30, 50], {50}))
def test_autos_opening_stays_on_the_gpu(size):
    assert_stays_on_the_gpu(on_the_gpu(oracles.random_problem(size), "auto", OPENING))


@pytest.mark.parametrize(
    "kind", with_thorough(["graph", "hierarchy", "grid", "masked", "large dense"], {"hierarchy", "grid", "masked"})
)
def test_the_paths_for_large_problems_stay_on_the_gpu(kind):
    if kind == "large dense":
        problem, method = oracles.random_problem(30), LargeRelaxation()
    elif kind == "masked":
        problem = qap.Problem(*graphs.of_kind("graph").forms, maximize=True, forbid={0: 0})
        method = qap.SparseAnnealing()
    else:
        problem, method = graphs.of_kind(kind), qap.SparseAnnealing(regions=4)
    module = on_the_gpu(problem, method)
    assert_stays_on_the_gpu(module)
    assert kind == "large dense" or module.loops_named("move")
    for loop in module.loops_named("move"):
        # Between two blocks of moves, no array of the problem's length is copied.
        (block,) = module.loops(loop.body)
        assert module.bytes_moved(loop.body) < module.bytes_moved(block.body) / 10


@pytest.mark.parametrize(
    ("method", "dtype"), [("mmas-tabu", np.int32), pytest.param("auto", np.float32, marks=pytest.mark.thorough)]
)
def test_search_compiles_to_a_program_that_stays_on_the_gpu(method, dtype):
    batched = jax.vmap(traced_cases.solver(method))
    compiled = gpu_compiler.compile_for_a100(batched, *traced_cases.stack(dtype), traced_cases.KEYS)
    assert_stays_on_the_gpu(Module(compiled.as_text()))


def test_the_checks_catch_a_program_that_breaks_them():
    def careless(matrix):
        return jax.lax.while_loop(lambda x: x.sum() < 100, lambda x: jnp.tanh(x @ x), matrix)

    module = Module(gpu_compiler.compile_for_a100(careless, np.zeros((256, 256), np.float32)).as_text())
    assert gpu_compiler.reduced_precision_products(module)
    assert gpu_compiler.loops_that_wait_each_move(module)
    chatty = jax.jit(lambda x: jax.debug.callback(print, x)).lower(1.0).compile()
    assert gpu_compiler.host_calls(Module(chatty.as_text()))
