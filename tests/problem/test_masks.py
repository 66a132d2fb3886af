"""Forbidden pairs as a caller gives them, and whether any assignment is left."""

import itertools
import pickle
import tracemalloc

import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp

import oracles
from qap_jax import io
from qap_jax.analysis.measures import lower_bound
from qap_jax.errors import InputError
from qap_jax.problem import Problem, digest
from qap_jax.problem.constraints.feasibility import nearest_allowed
from qap_jax.problem.constraints.penalties import dense_penalties, presolve_penalties

FLOW, DISTANCE = [[0, 5], [1, 0]], [[0, 1, 4], [1, 0, 2], [4, 2, 0]]
NAMES = {"items": ["saw", "mill"], "locations": list("ABC")}
ALLOWED = np.array([[True, False, True], [False, True, True]])
INFINITE = np.where(ALLOWED, 0, np.inf)


@pytest.mark.parametrize(
    "given",
    [
        {"allowed": ALLOWED},
        {"allowed": ALLOWED.astype(int).tolist()},
        {"allowed": sp.coo_array(ALLOWED)},
        {"allowed": pd.DataFrame(ALLOWED[::-1, ::-1], ["mill", "saw"], list("CBA"))},
        {"linear": INFINITE},
        {"linear": sp.csr_array(INFINITE)},
        {"forbid": {"saw": "B", "mill": ["A"]}},
        {"forbid": [(0, 1), ("mill", 0), (0, 1)]},
        {"forbid": {"saw": "B"}, "linear": [[0, 0, 0], [np.inf, 0, 0]], "allowed": np.ones((2, 3))},
    ],
)
def test_every_way_to_forbid_gives_one_mask(given):
    problem = pickle.loads(pickle.dumps(Problem(FLOW, DISTANCE, **given, **NAMES)))
    assert problem.allowed.tolist() == ALLOWED.tolist()
    assert problem.is_integer
    assert (problem.cost([0, 1]), problem.cost([1, 2])) == (6, np.inf)
    assert digest(problem) == digest(Problem(FLOW, DISTANCE, problem.linear, allowed=ALLOWED))
    assert digest(problem) != digest(Problem(FLOW, DISTANCE, problem.linear))
    with pytest.raises(InputError, match="item 'saw' is at location 'B', which is forbidden"):
        problem.check_assignment([1, 2])


def test_a_mask_that_allows_everything_is_none():
    problem = Problem(FLOW, DISTANCE, allowed=np.ones((2, 3), bool), forbid=[])
    assert (problem.allowed, digest(problem)) == (None, digest(Problem(FLOW, DISTANCE)))


def test_either_infinity_forbids_when_maximising():
    problem = Problem(FLOW, DISTANCE, [[0.5, -np.inf, 0], [np.inf, 0, 0]], maximize=True)
    assert (problem.allowed.tolist(), problem.cost([0, 1]), problem.cost([1, 2])) == (ALLOWED.tolist(), 6.5, -np.inf)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"allowed": ALLOWED.T}, "allowed must be 2 × 3"),
        ({"allowed": ALLOWED * 2}, r"allowed.0, 0. is 2, but a mask"),
        ({"linear": -INFINITE}, r"linear.0, 1. is -inf"),
        ({"linear": INFINITE * np.nan}, "not a finite number"),
        ({"forbid": {"saw": "Z"}}, "forbid: no location is named 'Z'"),
        ({"forbid": "saw"}, "forbid: expected a mapping"),
        ({"forbid": {"saw": "B"}, "pins": {"saw": "B"}}, "pins: item 'saw' is at location 'B', which is forbidden"),
        ({"forbid": {"mill": list("ABC")}}, "item 'mill' cannot be placed"),
        ({"forbid": {"saw": list("AB"), "mill": list("AB")}}, "items 'saw', 'mill' cannot all be .* only location 'C'"),
        ({"forbid": {"saw": list("AB")}, "pins": {"mill": "C"}}, "item 'saw' cannot be placed.*beside the pins"),
    ],
)
def test_bad_masks(given, message):
    with pytest.raises(InputError, match=message):
        Problem(FLOW, DISTANCE, **given, **NAMES)


def test_a_mask_is_refused_just_when_brute_force_finds_no_assignment():
    rng, outcomes = np.random.default_rng(0), set()
    for _ in range(400):
        m, n = rng.integers(1, 6, 2)
        allowed = rng.random((m, n)) < rng.choice([0.3, 0.6])
        square = np.pad(allowed, [(0, max(m, n) - m), (0, max(m, n) - n)], constant_values=True)
        exists = any(square[range(len(square)), order].all() for order in itertools.permutations(range(len(square))))
        try:
            problem, crowded = Problem(np.eye(m), np.eye(n), maximize=True, allowed=allowed), None
        except InputError as error:
            crowded = error
        assert exists == (crowded is None)
        outcomes.add(exists)
        if crowded is not None:
            room = (allowed if m <= n else allowed.T)[crowded.crowd].any(axis=0)
            assert np.flatnonzero(room).tolist() == crowded.room.tolist()
            assert room.sum() < len(crowded.crowd)
        elif problem.mask is not None:
            problem.check_assignment(nearest_allowed(problem.mask, {}, rng.permutation(max(m, n))[:m]))
            assert lower_bound(problem) >= oracles.optimum(problem)
    assert outcomes == {True, False}


def test_a_long_chain_of_displacements_is_found():
    size = 300
    allowed = np.eye(size, k=0) + np.eye(size, k=1)
    allowed[-1] = np.arange(size) == 0
    problem = Problem(np.eye(size), np.eye(size), allowed=allowed)
    assert nearest_allowed(problem.mask, {}, np.arange(size)).tolist() == np.roll(np.arange(size), -1).tolist()


@pytest.mark.parametrize("kind", ["forbid", "allowed"])
def test_a_large_mask_stays_sparse_and_a_repair_moves_few_items(kind):
    size = 20_000
    band = sp.eye_array(size) + sp.eye_array(size, k=1) + sp.eye_array(size, k=-1)
    given = {"forbid": [(7, 7), (7, 9)]} | ({"allowed": band} if kind == "allowed" else {})
    tracemalloc.start()
    try:
        problem = Problem(band, band, **given)
        repaired = problem.check_assignment(nearest_allowed(problem.mask, {}, np.arange(size)))
        assert tracemalloc.get_traced_memory()[1] < size**2 / 10
    finally:
        tracemalloc.stop()
    assert 2 <= np.count_nonzero(repaired != np.arange(size)) <= 20


def test_check_names_a_forbidden_pair(tmp_path):
    (tmp_path / "plan.csv").write_text("item,location\nsaw,B\nmill,C\n")
    check = io.check_solution(tmp_path / "plan.csv", Problem(FLOW, DISTANCE, allowed=ALLOWED, **NAMES))
    assert (check.valid, check.differences) == (False, ("item 'saw' is at location 'B', which is forbidden to it",))


def test_ordinary_linear_costs_are_no_penalties():
    rng = np.random.default_rng(0)
    for scale in (1, 1e3, 1e5):
        assert presolve_penalties(Problem(*rng.random((2, 9, 9)), scale * rng.random((9, 9)))) is None


def test_more_items_than_locations_says_what_to_do():
    with pytest.raises(
        InputError, match=r"3 items .the last is 'c'. do not fit.*--capacity.*add 1 location,.*maximize"
    ):
        Problem(DISTANCE, FLOW, items=list("abc"))


@pytest.mark.parametrize("capacity", [None, [2, 1, 0, 2]])
@pytest.mark.parametrize("items", [3, 4, 7])
@pytest.mark.parametrize("constraints", [{}, {"pins": {1: 0}}, {"pins": {1: 0}, "forbid": {0: 1, 2: 3}}])
def test_a_partial_start_is_completed_to_an_allowed_one(constraints, items, capacity):
    problem = Problem(np.eye(items), np.eye(4), maximize=True, capacity=capacity, **constraints)
    problem.check_assignment(problem.locations_at(problem.default_places))
    start = problem.check_assignment(problem.allowed_start(np.array([1, -1, 0, 9, -1, -1, -1])))
    assert problem.allowed_start(start).tolist() == start.tolist()
    assert constraints or (start[0], start[2]) == (1, 0)


def test_dense_penalties_are_the_huge_costs_that_an_item_can_avoid():
    ones, linear = np.ones((1, 3, 3)), np.array([[1e15, 1, 2], [3, 1, 2], [2, 1e12, 1]])
    allowed, is_item = np.ones((3, 3), bool), np.ones(3, bool)
    assert dense_penalties(ones, ones, linear, allowed, is_item).tolist() == (linear > 3).tolist()
    linear[0] = 1e15
    assert not dense_penalties(ones, ones, linear, allowed, is_item).any()
