"""The programs as XLA compiles them for an A100. Nothing here runs on a GPU."""

import importlib.util

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import graphs
import oracles
import qap_jax as qap
import traced_cases
from cases import with_thorough
from experiments import a100
from experiments.hlo import Module
from qap_jax.methods.large_relaxation import LargeRelaxation
from qap_jax.methods.names import METHODS
from qap_jax.run.planning.plan import OPENING
from qap_jax.xla.loops import UNROLL

pytestmark = pytest.mark.skipif(
    importlib.util.find_spec("jax_cuda13_plugin") is None, reason="needs the extra gpu-compile"
)


# Each is made of parts that the other methods, or the next test, compile too.
OF_THE_SAME_PARTS = {
    "md-2opt",
    "md-tabu",
    "mmas-2opt",
    "mmas-2opt-first",
    "ant-system",
    "genetic-hybrid",
    "sparse-annealing",
}


@pytest.mark.parametrize("method", with_thorough(METHODS, OF_THE_SAME_PARTS))
def test_every_method_compiles_to_a_program_that_stays_on_the_gpu(method):
    problem = oracles.random_problem(100) if method == "mmas-tabu" else oracles.random_problem(30)
    module = Module(a100.compile_search(problem, method, runs=64).as_text())
    assert a100.reduced_precision_products(module) == []
    assert a100.host_calls(module) == []
    assert a100.loops_that_wait_each_move(module) == []
    if method in ("mmas-tabu", "rots"):
        assert 5 <= len(module.kernels(a100.move_loop(module))) / UNROLL <= 15


@pytest.mark.parametrize("size", [30, 50])
def test_autos_opening_stays_on_the_gpu(size):
    module = Module(a100.compile_search(oracles.random_problem(size), "auto", runs=64, stage_name=OPENING).as_text())
    assert a100.reduced_precision_products(module) == []
    assert a100.host_calls(module) == []
    assert a100.loops_that_wait_each_move(module) == []


@pytest.mark.parametrize(
    "kind", with_thorough(["graph", "hierarchy", "grid", "masked", "large dense"], {"grid", "masked"})
)
def test_the_paths_for_large_problems_stay_on_the_gpu(kind):
    if kind == "large dense":
        problem, method = oracles.random_problem(30), LargeRelaxation()
    elif kind == "masked":
        problem, method = (
            qap.Problem(*graphs.of_kind("graph").forms, maximize=True, forbid={0: 0}),
            qap.SparseAnnealing(),
        )
    else:
        problem, method = graphs.of_kind(kind), qap.SparseAnnealing(regions=4)
    module = Module(a100.compile_search(problem, method, runs=8).as_text())
    assert a100.reduced_precision_products(module) == []
    assert a100.host_calls(module) == []
    assert a100.loops_that_wait_each_move(module) == []


@pytest.mark.parametrize(("method", "dtype"), [("mmas-tabu", np.int32), ("auto", np.float32)])
def test_search_compiles_to_a_program_that_stays_on_the_gpu(method, dtype):
    batched = jax.vmap(traced_cases.solver(method))
    module = Module(a100.compile_for_a100(batched, *traced_cases.stack(dtype), traced_cases.KEYS).as_text())
    assert a100.reduced_precision_products(module) == []
    assert a100.host_calls(module) == []
    assert a100.loops_that_wait_each_move(module) == []


def test_the_checks_catch_a_program_that_breaks_them():
    def careless(matrix):
        return jax.lax.while_loop(lambda x: x.sum() < 100, lambda x: jnp.tanh(x @ x), matrix)

    module = Module(a100.compile_for_a100(careless, np.zeros((256, 256), np.float32)).as_text())
    assert a100.reduced_precision_products(module)
    assert a100.loops_that_wait_each_move(module)
    chatty = jax.jit(lambda x: jax.debug.callback(print, x)).lower(1.0).compile()
    assert a100.host_calls(Module(chatty.as_text()))
