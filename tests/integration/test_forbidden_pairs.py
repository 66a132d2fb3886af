"""Every method against brute force, under forbidden pairs and under penalties."""

import json
import shutil

import numpy as np
import pytest
import scipy.sparse as sp

import driving
import folders
import oracles
import qap_jax as qap
from cases import with_thorough
from qap_jax.kernels import CPU_COMPILER_OPTIONS
from qap_jax.methods.large_relaxation import LargeRelaxation
from qap_jax.methods.names import METHODS

COLONY = METHODS["auto"].replace(ants=8)
ITERATIONS = {"rots": 3000, "rts": 3000, "relaxation": 20, "auto": 4, COLONY: 4, "sparse-annealing": 300}
PENALTIES = [10**power for power in (3, 6, 9, 13, 14, 15)]


def planted_mask(rng, m, n, share):
    """About this share of the pairs, and one whole assignment."""
    allowed, start = rng.random((m, n)) < share, rng.permutation(max(m, n))[:m]
    allowed[np.flatnonzero(start < n), start[start < n]] = True
    return allowed, np.where(start < n, start, -1)


def masked_problem(rng):
    """Unequal sizes, a linear term, pins and maximising, but of one device form, so that one program serves all."""
    maximize = bool(rng.integers(2))
    m, n = rng.integers(3, 8, 2)
    m, n = (m, n) if maximize else sorted((m, n))
    allowed, start = planted_mask(rng, m, n, rng.choice([0.25, 0.4]))
    flow, distance = rng.integers(1, 20, (m, m)) * (1 - np.eye(m, dtype=int)), rng.integers(1, 9, (n, n))
    pins = {0: start[0]} if start[0] >= 0 and rng.integers(2) else {}
    problem = qap.Problem(flow, distance + distance.T, rng.integers(-50, 50, (m, n)), pins, maximize, allowed=allowed)
    return problem, start if rng.integers(2) else None


# These are made of the constructions and local searches that the others run.
OF_THE_SAME_PARTS = set(METHODS) - {"auto", "mmas-tabu", "sparse-annealing"}


@pytest.mark.slow
@pytest.mark.parametrize("name", with_thorough([*METHODS, "auto's colony"], OF_THE_SAME_PARTS))
def test_every_method_finds_the_best_allowed_assignment(name, monkeypatch):
    # These programs serve few other tests, and take far longer to compile than to run.
    monkeypatch.setitem(CPU_COMPILER_OPTIONS, "xla_backend_optimization_level", 0)
    method = name if name in METHODS else COLONY
    if method is COLONY:
        driving.without_opening(monkeypatch)
    rng = np.random.default_rng(0)
    cases = [masked_problem(rng) for _ in range(60)]
    problems, starts = zip(*(case for case in cases if case[0].mask and case[0].mask.lists_allowed), strict=True)
    results = qap.solve_many(
        problems, method, iterations=ITERATIONS.get(method, 60), start=starts, runs=2, keep=5, chunk_size=1
    )
    assert len(results) > 20
    for problem, result in zip(problems, results, strict=True):
        assert result.cost == oracles.optimum(problem)
        for assignment in [*result.run_assignments, *(other.assignment for other in result.alternatives)]:
            problem.check_assignment(assignment)


@pytest.mark.slow
def test_the_large_relaxation_keeps_the_mask():
    problem, _ = masked_problem(np.random.default_rng(1))
    for assignment in qap.solve(problem, LargeRelaxation(), iterations=3, runs=4, chunk_size=1).run_assignments:
        assert problem.cost(assignment) == oracles.cost(problem, assignment)


def test_a_search_that_never_begins_gives_an_allowed_assignment():
    problem = qap.Problem(np.ones((9, 9)), np.ones((9, 9)), allowed=~np.eye(9, dtype=bool))
    assert qap.solve(problem, "md-2opt", deadline=1e-9).cost == 81


def test_a_start_must_be_allowed():
    problem = qap.Problem(np.eye(2), np.eye(2), forbid={0: 0})
    with pytest.raises(qap.InputError, match="item 0 is at location 0, which is forbidden"):
        qap.solve(problem, start=[0, 1])


@pytest.mark.parametrize("kind", ["avoidable", "unavoidable", "pinned", "rewards"])
@pytest.mark.parametrize("costs", ["integers", "whole floats", "fractions"])
def test_penalties_do_not_swamp_the_real_costs(kind, costs):
    rng, problems, starts = np.random.default_rng(0), [], []
    for penalty in PENALTIES * 3:
        maximize, (m, n) = bool(rng.integers(2)), sorted(rng.integers(4, 8, 2))
        flow, distance, linear = (rng.integers(0, 9, shape) for shape in ((m, m), (n, n), (m, n)))
        banned = ~planted_mask(rng, m, n, 0.5)[0]
        if kind == "unavoidable":
            banned[:2], banned[:2, 0] = True, False
        pins = {0: 0} if kind == "pinned" else {}
        banned[0, 0] |= bool(pins)
        sign = (-1 if maximize else 1) * (-1 if kind == "rewards" else 1)
        linear = linear + sign * penalty * banned
        flow = {"integers": flow, "whole floats": flow.astype(float), "fractions": flow + rng.random((m, m))}[costs]
        problems.append(qap.Problem(flow, distance + distance.T, linear, pins, maximize))
        starts.append(rng.permutation(n)[:m] if rng.integers(2) and not pins else None)
    results = qap.solve_many(problems, "mmas-tabu", iterations=30, start=starts, chunk_size=1)
    for problem, result in zip(problems, results, strict=True):
        assert result.cost == pytest.approx(oracles.optimum(problem), rel=1e-15 * (costs == "fractions"), abs=0)
        assert result.cost == problem.cost(result.assignment) == result.history[-1].cost
        assert result.run_histories[0][-1][1] == result.cost
    hard = problems[-1]
    assert qap.solve(hard, "mmas-tabu", target=results[-1].cost + (-1 if hard.maximize else 1)).stop_reason == "target"


@pytest.mark.slow
def test_a_mesh_still_unfolds_beside_sparse_penalties():
    path = sp.diags_array([np.ones(19)], offsets=[1])
    mesh = sp.kron(path, sp.eye_array(20)) + sp.kron(sp.eye_array(20), path)
    corners = [0, 19, 380, 399]
    linear = sp.coo_array(([1e15] * 4, ([0] * 4, corners)), shape=(400, 400))
    result = qap.solve(qap.load(flow=mesh, grid="20x20", linear=linear), iterations=60)
    assert result.assignment[0] not in corners
    assert result.cost <= 1.01 * mesh.sum()


def test_a_checkpoint_from_before_penalties_were_tamed_resumes(tmp_path):
    """Never write this file again."""
    path = shutil.copy(folders.FROZEN / "checkpoints_v2" / "penalties.npz", tmp_path)
    plain = qap.load(folders.FROZEN / "checkpoints_v1" / "problem.dat")
    problem = qap.Problem(plain.flow, plain.distance, np.eye(10, dtype=int) * 10**12)
    with np.load(path) as saved:
        assert json.loads(saved["header"].tobytes())["version"] == 2
        cost = saved["0.best.cost"].item()
    assert qap.solve(problem, "mmas-2opt", iterations=3, checkpoint=path).cost == cost
    for iterations in (5, 7):
        further = qap.solve(problem, "mmas-2opt", iterations=iterations, checkpoint=path)
        assert (further.iterations, further.cost) == (iterations, problem.cost(further.assignment))


def test_format_3_resumes(tmp_path):
    """Never write this file again either."""
    path = shutil.copy(folders.FROZEN / "checkpoints_v3" / "mask-and-penalties.npz", tmp_path)
    plain = qap.load(folders.FROZEN / "checkpoints_v1" / "problem.dat")
    # The first item must pay a penalty, and the others can avoid theirs.
    linear = 10**12 * (np.eye(10, dtype=int) | (np.arange(10) == 0)[:, None])
    problem = qap.Problem(plain.flow, plain.distance, linear, forbid={1: [2, 3]})
    with np.load(path) as saved:
        cost = problem.cost(saved["0.best.assignment"][0, :10])
    opened = qap.solve(problem, "mmas-2opt", iterations=3, checkpoint=path)
    assert (opened.cost, opened.compile_seconds, cost // 10**12) == (cost, 0, 1)
    assert qap.solve(problem, "mmas-2opt", iterations=5, checkpoint=path).cost <= cost
    with pytest.raises(qap.InputError, match="another problem"):
        qap.solve(qap.Problem(plain.flow, plain.distance, linear), "mmas-2opt", checkpoint=path)
