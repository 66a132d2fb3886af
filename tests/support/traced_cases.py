"""Padded problems for `qap.search`, with sizes, linear terms and starts, and their check by brute force."""

import jax
import numpy as np
import pytest

import oracles
import qap_jax as qap

LENGTH = 7
SIZES = np.int32([1, 2, 3, 5, 6, 6, 7, 7])
KEYS = jax.random.split(jax.random.key(0), len(SIZES))


def stack(dtype):
    """Flows, distances, linear terms, sizes and starts. The padding holds values that would spoil any cost."""
    rng = np.random.default_rng(0)
    matrices = rng.uniform(-30, 99, (3, len(SIZES), LENGTH, LENGTH)).astype(dtype)
    starts = np.full((len(SIZES), LENGTH), -5, np.int32)
    for case, size in enumerate(SIZES):
        matrices[:, case, size:] = matrices[:, case, :, size:] = np.nan if dtype == np.float32 else 2**31 - 1
        starts[case, :size] = rng.permutation(size)
    return *matrices, SIZES, starts


def solver(method="mmas-tabu", iterations=20):
    def solve(flow, distance, linear, size, start, key):
        return qap.search(flow, distance, key, method, iterations, linear=linear, size=size, start=start)

    return solve


def check(cases, found, misses=0):
    """All but so many `misses` must be optimal."""
    found = jax.tree.map(np.asarray, found)
    assert found.valid.all()
    assert found.cost.dtype == found.trace.dtype == cases[0].dtype
    assert (np.diff(found.trace) <= 0).all()
    assert np.array_equal(found.trace[:, -1], found.cost)
    for *matrices, size, _, assignment, cost in zip(*cases, found.assignment, found.cost, strict=True):
        problem = qap.Problem(*(matrix[:size, :size] for matrix in matrices))
        assert sorted(assignment[:size]) + assignment[size:].tolist() == list(range(LENGTH))
        assert cost == pytest.approx(oracles.cost(problem, assignment), rel=1e-5)
        misses -= oracles.cost(problem, assignment) != pytest.approx(oracles.optimum(problem), rel=1e-12)
    assert misses >= 0
