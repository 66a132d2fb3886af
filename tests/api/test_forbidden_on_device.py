"""`search` and the repair under forbidden pairs."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import oracles
import qap_jax as qap
from qap_jax.kernels.dense.forbidden import repair_by_matching
from qap_jax.problem.constraints.feasibility import nearest_allowed

pytestmark = pytest.mark.building_block

N = 6


def masks(rng, count, size, share):
    allowed = rng.random((count, size, size)) < share
    for cells in allowed:
        cells[np.arange(size), rng.permutation(size)] = True
    return allowed


def test_a_repair_finds_an_allowed_assignment_and_leaves_one_alone():
    rng, size = np.random.default_rng(0), 32
    allowed, keys = masks(rng, 50, size, 0.04), jax.random.split(jax.random.key(0), 50)
    repair = jax.jit(jax.vmap(repair_by_matching, (0, None, 0, 0)))
    found = np.asarray(repair(allowed, np.ones(size, bool), np.tile(np.arange(size, dtype=np.int32), (50, 1)), keys))
    assert (np.sort(found) == np.arange(size)).all()
    assert np.take_along_axis(allowed, found[:, :, None], axis=2).all()
    assert np.array_equal(repair(allowed, np.ones(size, bool), found, keys[::-1]), found)


def test_search_keeps_a_mask_infinities_and_penalties():
    rng = np.random.default_rng(0)

    @jax.jit
    def search(flow, distance, linear, allowed, start):
        key = jax.random.key(0)
        return qap.search(flow, distance, key, "mmas-2opt", 30, linear=linear, allowed=allowed, start=start, size=N)

    def call(*arrays):
        return search(*(jnp.pad(array, (0, 2), constant_values=1) for array in arrays))

    for ban in (None, np.inf, 1e3, 1e6, 1e9, 1e13, 1e15):
        for allowed in masks(rng, 6, N, 0.4):
            flow, distance, real = rng.random((3, N, N)).astype(np.float32)
            problem = qap.Problem(flow, distance, real, allowed=allowed)
            start = nearest_allowed(problem.mask, {}, np.arange(N))
            linear = real if ban is None else np.where(allowed, real, np.float32(ban))
            best = call(flow, distance, linear, allowed | (ban is not None), start)
            assert best.valid
            assert np.isclose(problem.cost(best.assignment[:N]), oracles.optimum(problem), rtol=1e-5)
            assert np.isclose(best.cost, oracles.optimum(problem), rtol=1e-5)

    everything, identity = np.ones((N, N), bool), np.arange(N)
    assert not call(flow, distance, real, ~np.eye(N, dtype=bool), identity).valid
    assert not call(flow, distance, real, everything & (identity > 0), identity).valid
    assert not call(flow, distance, real - np.float32(np.inf), everything, identity).valid


def test_an_allowed_integer_search_has_no_need_of_a_start():
    rng = np.random.default_rng(1)
    allowed, (flows, distances) = masks(rng, 10, N, 0.3), rng.integers(0, 2000, (2, 10, N, N))
    found = jax.vmap(lambda f, d, a: qap.search(f, d, jax.random.key(0), "rots", 2000, allowed=a))(
        flows, distances, allowed
    )
    problems = [qap.Problem(f, d, allowed=a) for f, d, a in zip(flows, distances, allowed, strict=True)]
    assert found.valid.all()
    assert found.cost.tolist() == list(map(oracles.optimum, problems))
