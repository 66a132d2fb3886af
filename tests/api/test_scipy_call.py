"""`quadratic_assignment` against brute force and against SciPy's conventions."""

import itertools

import numpy as np
import pytest
import scipy.optimize
import scipy.sparse

from qap_jax import InputError
from qap_jax.api import scipy_call
from qap_jax.api.scipy_call import quadratic_assignment

THOROUGH = {"iterations": 60, "rng": 1}


def graph(n, seed, high=10):
    """Undirected, so that all tests share one compiled program."""
    upper = np.triu(np.random.default_rng(seed).integers(0, high, (n, n)), 1)
    return upper + upper.T


def objective(A, B, col_ind):
    kept = np.flatnonzero(col_ind >= 0)
    return int((A[np.ix_(kept, kept)].astype(np.int64) * B[np.ix_(col_ind[kept], col_ind[kept])]).sum())


def all_values(A, B):
    if len(A) > len(B):
        return all_values(B, A)
    return [objective(A, B, np.array(p)) for p in itertools.permutations(range(len(B)), len(A))]


@pytest.fixture
def calls(monkeypatch):
    """The method and keywords of each search."""
    seen, real = [], scipy_call.solve

    def spy(problem, method, **keywords):
        seen.append({"method": method, **keywords})
        return real(problem, method, **keywords)

    monkeypatch.setattr(scipy_call, "solve", spy)
    return seen


@pytest.mark.parametrize("maximize", [False, True])
@pytest.mark.parametrize(("m", "n"), [(6, 6), (4, 6), (6, 4)])
def test_finds_the_optimum_whichever_graph_is_larger(m, n, maximize):
    A, B = graph(m, 1), graph(n, 2)
    result = quadratic_assignment(A, B, "2opt", {**THOROUGH, "maximize": maximize})
    assert result.fun == objective(A, B, result.col_ind) == (max if maximize else min)(all_values(A, B))
    assert len(result.col_ind) == m
    assert len(set(result.col_ind[result.col_ind >= 0])) == min(m, n)
    assert result.col_ind.max() < n


def test_the_result_has_the_fields_and_types_of_scipys():
    A, B = graph(7, 1), graph(7, 2)
    ours = quadratic_assignment(A.tolist(), scipy.sparse.csr_array(B), "2OPT")
    theirs = scipy.optimize.quadratic_assignment(A, B, "2opt", {"rng": np.random.default_rng(0)})
    assert type(ours) is type(theirs)
    assert {key: type(value) for key, value in ours.items()} == {key: type(value) for key, value in theirs.items()}
    assert ours.nit == 1


def test_faq_recovers_a_shuffled_graph():
    A, order = graph(14, 3), np.random.default_rng(0).permutation(14)
    options = {"maximize": True, "maxiter": 30, "tol": 0.03, "shuffle_input": False, "P0": "barycenter"}
    result = quadratic_assignment(A[np.ix_(order, order)], A, "faq", options)
    assert result.col_ind.tolist() == order.tolist()
    assert result.fun == (A * A).sum()


@pytest.mark.parametrize("pins", [[[5, 0], [1, 3], [3, 6]], [[6, 0], [0, 1], [5, 2], [1, 3], [4, 4], [2, 5], [3, 6]]])
def test_an_unsorted_partial_match_keeps_its_pins(pins):
    A, B = graph(7, 4), graph(7, 5)
    result = quadratic_assignment(A, B, "2opt", {"partial_match": pins})
    assert [[row, result.col_ind[row]] for row, _ in pins] == pins
    assert result.fun == objective(A, B, result.col_ind)
    assert result.nit == (len(pins) < 7)


def test_uint8_does_not_overflow():
    A, B = graph(6, 6, 256), graph(6, 7, 256)
    result = quadratic_assignment(A.astype(np.uint8), B.astype(np.uint8), "2opt", THOROUGH)
    assert result.fun == min(all_values(A, B))


def test_frames_are_read_by_position():
    pandas = pytest.importorskip("pandas")
    A, B = graph(4, 1), graph(4, 2)
    frame = pandas.DataFrame(A, index=list("abcd"), columns=list("dcba"))
    result = quadratic_assignment(frame, B, "2opt", THOROUGH)
    assert result.fun == objective(A, B, result.col_ind) == min(all_values(A, B))


@pytest.mark.parametrize(("m", "n"), [(0, 0), (2, 0), (0, 2)])
def test_an_empty_graph_matches_nothing(m, n):
    result = quadratic_assignment(np.ones((m, m)), np.ones((n, n)))
    assert (result.col_ind.tolist(), result.fun, result.nit) == ([-1] * m, 0, 0)


def test_a_scalar_is_a_graph_of_one_node():
    result = quadratic_assignment(3, [4], "2opt")
    assert (result.col_ind.tolist(), result.fun) == ([0], 12)


def test_a_guess_starts_the_search_but_gives_way_to_pins(calls):
    options = {"partial_guess": [[4, 0], [2, 3], [0, 1], [1, 2]], "partial_match": [[5, 3], [0, 4]]}
    quadratic_assignment(graph(6, 1), graph(6, 2), "2opt", options)
    start = calls[0]["start"]
    assert start[[4, 1, 5, 0]].tolist() == [0, 2, 3, 4]
    assert sorted(start) == list(range(6))


def test_p0_is_rounded_over_the_nodes_that_are_not_pinned(calls):
    P0 = 0.6 * np.eye(4)[[2, 0, 3, 1]] + 0.1
    quadratic_assignment(graph(5, 1), graph(5, 2), "2opt", {"P0": P0, "partial_match": [[1, 2]]})
    quadratic_assignment(graph(2, 1), graph(4, 2), "2opt", {"P0": P0[:2]})
    assert calls[0]["start"].tolist() == [3, 2, 0, 4, 1]
    assert calls[1]["start"][:2].tolist() == [2, 0]


@pytest.mark.parametrize("make", [int, np.random.default_rng, np.random.RandomState])
def test_rng_sets_the_seed(make, calls):
    for seed in (1, 1, 2):
        quadratic_assignment(graph(5, 1), graph(5, 2), "2opt", {"rng": make(seed)})
    assert calls[0]["seed"] == calls[1]["seed"] != calls[2]["seed"]


@pytest.mark.parametrize(
    ("method", "options", "repeats"),
    [("md-2opt", {}, True), ("md-2opt", {"P0": "randomized"}, False), ("2opt", {}, False)],
)
def test_without_rng_a_call_is_random_only_where_scipys_is(method, options, repeats, calls):
    for _ in range(2):
        quadratic_assignment(graph(5, 1), graph(5, 2), method, {"iterations": 1, **options})
    assert (calls[0]["seed"] == calls[1]["seed"]) == repeats


def test_own_limits_replace_the_single_iteration(calls):
    limits = {"time_limit": 30, "runs": 2, "target": 10**6}
    quadratic_assignment(graph(5, 1), graph(5, 2), "2opt", limits)
    assert calls[0].items() >= limits.items()
    assert "iterations" not in calls[0]


def test_an_unknown_option_warns_as_in_scipy():
    with pytest.warns(scipy.optimize.OptimizeWarning, match="maximise"):
        quadratic_assignment(np.empty((0, 0)), np.empty((0, 0)), options={"maximise": True})


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"A": np.ones((3, 2))}, "A must be square"),
        ({"B": np.ones((3, 3, 3))}, "B must be a matrix"),
        ({"method": "3opt"}, "unknown method"),
        ({"options": {"partial_match": [[0, 1, 2]]}}, "two columns"),
        ({"options": {"partial_match": np.zeros((2, 2, 2))}}, "two dimensions"),
        ({"options": {"partial_match": [[0, -1]]}}, "node -1 of B"),
        ({"options": {"partial_match": [[3, 0]]}}, "node 3 of A"),
        ({"options": {"partial_match": [[0, 1], [2, 1]]}}, "node 1 of B more than once"),
        ({"method": "2opt", "options": {"partial_guess": [[0, 1], [0, 2]]}}, "node 0 of A more than once"),
        ({"options": {"P0": "centre"}}, "barycenter"),
        ({"options": {"P0": np.eye(2)}}, "3 × 3"),
        ({"options": {"P0": np.ones((3, 3))}}, "doubly stochastic"),
        ({"options": {"P0": np.eye(3)[[0, 0, 1]]}}, "doubly stochastic"),
        ({"options": {"maxiter": 0}}, "maxiter"),
        ({"options": {"tol": -1}}, "tol"),
    ],
)
def test_refuses_what_scipy_refuses(changes, message):
    arguments = {"A": graph(3, 1), "B": graph(3, 2), **changes}
    with pytest.raises(InputError, match=message):
        quadratic_assignment(**arguments)
    with pytest.raises(ValueError, match=r"."):
        scipy.optimize.quadratic_assignment(**arguments)


@pytest.mark.parametrize("shape", [(6, 6), (4, 6), (6, 4)])
@pytest.mark.parametrize("maximize", [False, True])
def test_a_similarity_matrix_adds_to_the_objective(shape, maximize):
    A, B, S = graph(shape[0], 0), graph(shape[1], 1), np.random.default_rng(2).integers(0, 200, shape)
    padded = np.pad(S, [(0, 6 - length) for length in shape])
    orders = (np.array(order) for order in itertools.permutations(range(6)))
    values = [objective(A, B, np.where(p < len(B), p, -1)[: len(A)]) + padded[range(6), p].sum() for p in orders]
    for similarity in (S, scipy.sparse.csr_array(S)):
        found = quadratic_assignment(A, B, "mmas-2opt", {"S": similarity, "maximize": maximize, **THOROUGH})
        assert found.fun == (max(values) if maximize else min(values))
    with pytest.raises(InputError, match="S must have the shape"):
        quadratic_assignment(A, B, options={"S": S[1:]})


@pytest.mark.parametrize("turned", [False, True])
def test_adopted_padding_finds_a_ring_beside_a_clique(turned):
    ring = np.roll(np.eye(5, dtype=int), 1, axis=0) + np.roll(np.eye(5, dtype=int), -1, axis=0)
    large = scipy.sparse.block_diag([1 - np.eye(6, dtype=int), ring]).toarray()
    graphs = (large, ring) if turned else (ring, large)
    found = quadratic_assignment(*graphs, "mmas-2opt", {"maximize": True, "padding": "adopted", **THOROUGH})
    assert found.fun == ring.sum()
    assert sorted(np.flatnonzero(found.col_ind >= 0) if turned else found.col_ind) == list(range(6, 11))
