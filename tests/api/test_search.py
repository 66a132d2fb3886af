"""`qap.search` against brute force, under each of JAX's transformations."""

import os
import subprocess
import sys
from functools import partial
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest

import oracles
import qap_jax as qap
from cases import with_thorough
from qap_jax.methods.names import METHODS
from traced_cases import KEYS, LENGTH, check, solver, stack

pytestmark = pytest.mark.building_block

KEY = jax.random.key(0)
DTYPES = [np.int32, np.float32]


@pytest.mark.parametrize("dtype", DTYPES)
def test_under_jit(dtype):
    cases, compiled = stack(dtype), jax.jit(solver())
    check(cases, jax.tree.map(lambda *each: np.stack(each), *map(compiled, *cases, KEYS)))


@pytest.mark.optimized
@pytest.mark.parametrize("dtype", DTYPES)
def test_under_vmap(dtype):
    check(stack(dtype), jax.vmap(solver())(*stack(dtype), KEYS))


@pytest.mark.parametrize("dtype", DTYPES)
def test_under_scan(dtype):
    check(stack(dtype), jax.lax.scan(lambda _, case: (None, solver()(*case)), None, (*stack(dtype), KEYS))[1])


@pytest.mark.slow
def test_under_shard_map_on_four_devices():
    script = """
import jax, numpy as np
jax.config.update("jax_num_cpu_devices", 4)
from traced_cases import KEYS, check, solver, stack
mesh, spec = jax.sharding.Mesh(np.array(jax.devices()), ("batch",)), jax.P("batch")
jax.config.update("jax_disable_most_optimizations", True)
for dtype, check_vma in ((np.int32, False), (np.float32, True)):
    sharded = jax.shard_map(jax.vmap(solver()), mesh=mesh, in_specs=spec, out_specs=spec, check_vma=check_vma)
    best = jax.jit(sharded)(*stack(dtype), KEYS)
    assert len(best.cost.devices()) == 4
    check(stack(dtype), best)
"""
    environment = os.environ | {"PYTHONPATH": str(Path(oracles.__file__).parent)}
    assert subprocess.run([sys.executable, "-c", script], env=environment, check=False).returncode == 0


def test_the_cost_differentiates_at_the_assignment_found():
    cases = stack(np.float32)

    def cost(*args):
        best = solver()(*args)
        return best.cost, best

    gradients, best = jax.vmap(jax.grad(cost, (0, 1, 2), has_aux=True))(*cases, KEYS)
    check(cases, best)
    for flow, distance, _, size, _, assignment, *found in zip(*cases, best.assignment, *gradients, strict=True):
        places = np.eye(size)[np.asarray(assignment)[:size]]
        expected = places @ distance[:size, :size] @ places.T, places.T @ flow[:size, :size] @ places, places
        for gradient, inside in zip(found, expected, strict=True):
            assert np.allclose(gradient, np.pad(inside, (0, LENGTH - size)))

    flow, *others = (array[-1] for array in cases)
    _, slope = jax.jvp(lambda flow: solver()(flow, *others, KEYS[-1]).cost, (flow,), (np.ones_like(flow),))
    assert slope == pytest.approx(float(gradients[0][-1].sum()), rel=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize(
    "method",
    with_thorough(
        [name for name in METHODS if name not in ("sparse-annealing", "mmas-tabu", "md-2opt")],
        {"md-tabu", "mmas-2opt", "mmas-2opt-first", "relaxation", "has-qap", "genetic-hybrid", "rts"},
    ),
)
def test_every_dense_method_without_x64(method):
    dtype = DTYPES[list(METHODS).index(method) % 2] if method != "auto" else np.float32
    iterations = {"rots": 3000, "rts": 3000, "auto": 4}.get(method, 60)
    # On problems this small, the name `auto` stands for multiple descent, which has its own turn.
    method = METHODS["auto"].replace(ants=8) if method == "auto" else method
    best = jax.vmap(solver(method, iterations))(*stack(dtype), KEYS)
    # These two settle on one assignment, which for one of the problems is not the best.
    check(stack(dtype), best, misses=method in ("ant-system", "relaxation"))


@pytest.mark.parametrize("method", ["mmas-2opt", "rots"])
def test_it_finds_what_solve_finds_from_the_same_key(method):
    problem, key = oracles.random_problem(16), np.random.SeedSequence(3, spawn_key=(0,)).generate_state(2)
    best = qap.search(problem.flow, problem.distance, key, method, 9, symmetric=True)
    assert np.array_equal(best.assignment, qap.solve(problem, method, iterations=9, seed=3).assignment)
    assert best.trace.tolist() == [qap.solve(problem, method, iterations=k, seed=3).cost for k in range(1, 10)]


def test_a_loop_outside_jit_compiles_once(compilations):
    for seed in range(4):
        problem, compiled_before = oracles.random_problem(5, seed=seed), len(compilations)
        method = qap.MMAS(rho=0.5 + seed / 10, p0=optax.linear_schedule(0, 0.5, 9), local_search=qap.BestImprovement())
        best = qap.search(problem.flow, problem.distance, np.uint32([0, seed]), method, 20, size=5)
        assert best.cost.item() == oracles.optimum(problem)
        assert (len(compilations) > compiled_before) == (seed == 0)


def test_parameters_may_be_traced():
    problem = oracles.random_problem(16)

    def trace(tenure):
        method = qap.SingleSearch(local_search=qap.RobustTabu(tenure=tenure))
        return qap.search(problem.flow, problem.distance, KEY, method, 300).trace

    short, usual = jax.vmap(trace)(np.float32([0, 1]))
    assert usual[-1] < short[-1]


plain = partial(qap.search, key=KEY, method="md-2opt", iterations=20)


@pytest.mark.parametrize("dtype", DTYPES)
def test_a_promise_of_symmetry_may_be_about_either_matrix(dtype):
    for kind in oracles.KINDS[:4]:
        flow, distance = (matrix + np.diag(range(6)) for matrix in oracles.random_problem(6, kind).forms[:2])
        best = plain(flow.astype(dtype), distance.astype(dtype), symmetric=True)
        assert best.valid == (kind != "asymmetric")
        assert kind == "asymmetric" or best.cost.item() == pytest.approx(oracles.optimum(qap.Problem(flow, distance)))


def test_valid_shows_an_overflow():
    flow, distance = oracles.random_problem(6).forms[:2]
    for factor in (1, 30, 128, 2**16, 2**20):
        best, problem = plain(np.int32(flow * factor), np.int32(distance)), qap.Problem(flow * factor, distance)
        assert best.valid == (factor <= 30)
        assert not best.valid or best.cost.item() == oracles.optimum(problem)
    assert not plain(np.full((6, 6), 2**16, np.int32), np.full((6, 6), 2**16, np.int32)).valid


@pytest.mark.parametrize("scale", [1e-30, 1e-9, 1.0, 1e30])
def test_floats_of_any_scale(scale):
    problem = oracles.random_problem(6, "asymmetric", "float64")
    best = plain(np.float32(problem.flow * scale), np.float32(problem.distance))
    assert best.valid
    assert best.cost.item() == pytest.approx(oracles.optimum(problem) * scale, rel=1e-5, abs=0)


@pytest.mark.parametrize("spoilt", [np.nan, np.inf, 3e38])
def test_valid_shows_what_is_not_finite_and_the_search_still_ends(spoilt):
    flow, distance = np.ones((2, 6, 6), np.float32)
    flow[1, 2] = spoilt
    best = plain(flow, 2 * distance)
    assert not best.valid
    assert sorted(best.assignment.tolist()) == list(range(6))


@pytest.mark.parametrize(("size", "start"), [(9, range(7)), (-1, range(7)), (7, [0] * 7), (3, range(6, -1, -1))])
def test_valid_shows_a_bad_size_or_start(size, start):
    best = solver()(*(array[-1] for array in stack(np.int32)[:3]), np.int32(size), np.int32(start), KEY)
    assert not best.valid
    assert sorted(best.assignment.tolist()) == list(range(LENGTH))


def test_a_start_is_never_made_worse():
    problem = oracles.random_problem(16)
    good = qap.solve(problem, "mmas-tabu", iterations=50)
    assert qap.search(problem.flow, problem.distance, KEY, "rots", 1, start=good.assignment).cost.item() == good.cost


def test_64_bits_are_kept_under_x64(x64):
    problem = oracles.random_problem(6, "asymmetric", "int64")
    best = plain(problem.flow, problem.distance)
    assert (best.cost.item(), bool(best.valid)) == (oracles.optimum(problem), True)
    small = jax.eval_shape(plain, np.eye(6, dtype=bool), np.eye(6, dtype=np.int8))
    mixed = jax.eval_shape(plain, np.eye(6, dtype=np.float32), np.eye(6, dtype=np.int64))
    assert (small.cost.dtype, mixed.cost.dtype) == (jnp.int32, jnp.float32)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"flow": np.ones((2, 3, 3))}, "n × n.*use vmap"),
        ({"distance": np.ones((4, 4))}, r"distance must have the shape \(3, 3\)"),
        ({"distance": None}, "distance must be a dense array"),
        ({"flow": np.ones((3, 3), complex)}, "real numbers"),
        ({"flow": [[1, 2], [3]]}, "rows of one length"),
        ({"flow": np.full((3, 3), 2**40)}, "overflow int32"),
        ({"start": np.zeros(3)}, "start must be of an integer type"),
        ({"key": 0}, "jax.random.key"),
        ({"iterations": 0}, "iterations"),
        ({"symmetric": "yes"}, "symmetric"),
        ({"method": "sparse-annealing"}, "dense methods only"),
    ],
)
def test_bad_arguments_are_named(changes, message):
    with pytest.raises(qap.InputError, match=message):
        qap.search(**{"flow": np.eye(3), "distance": np.eye(3), "key": KEY} | changes)
