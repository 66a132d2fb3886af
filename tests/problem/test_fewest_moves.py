"""Of equal answers, the one that moves the fewest items."""

import itertools

import numpy as np
import pytest
from scipy.optimize import linear_sum_assignment

import qap_jax as qap
from qap_jax.problem.structure.fewest_moves import with_fewest_moves


def blocks(count, size):
    return np.kron(np.eye(count, dtype=int), np.ones((size, size), int))


def line(count):
    return np.abs(np.arange(count)[:, None] - np.arange(count))


@pytest.mark.parametrize("pods", ["capacity", "desks"])
@pytest.mark.parametrize("layout", ["equidistant", "in a row"])
@pytest.mark.parametrize("teams", ["equal", "each of its own kind"])
def test_teams_go_to_the_pods_in_which_most_of_them_sit(pods, layout, teams):
    rng, count = np.random.default_rng(0), 12
    flow = blocks(count, 5) * (1 if teams == "equal" else rng.integers(1, 9, (60, 60))) * (1 - np.eye(60, dtype=int))
    apart = line(count) if layout == "in a row" else 1 - np.eye(count, dtype=int)
    desks, team_of = rng.permutation(60), np.arange(60) // 5
    if pods == "capacity":
        problem, start, found = qap.Problem(flow, apart, capacity=5), desks // 5, team_of
    else:
        problem, start, found = qap.Problem(flow, np.kron(apart, np.ones((5, 5), int))), desks, np.arange(60)
    sitting = np.zeros((count, count), int)
    np.add.at(sitting, (team_of, desks // 5), 1)
    answer = with_fewest_moves(problem, found, start)
    assert problem.cost(answer) == 0
    assert (answer == start).sum() == sitting[linear_sum_assignment(sitting, maximize=True)].sum()


@pytest.mark.parametrize("seed", range(12))
def test_equal_items_and_equal_locations_together_leave_the_most_in_place(seed):
    rng = np.random.default_rng(seed)
    item_class, location_class = rng.integers(3, size=5), rng.integers(3, size=6)
    flow, distance = (rng.integers(1, 1000, (3, 3))[np.ix_(kind, kind)] for kind in (item_class, location_class))
    problem, (start, found) = qap.Problem(flow, distance), (rng.permutation(6)[:5] for _ in range(2))
    equal = [each for each in itertools.permutations(range(6), 5) if problem.cost(each) == problem.cost(found)]
    assert (with_fewest_moves(problem, found, start) != start).sum() == (np.array(equal) != start).sum(axis=1).min()


def test_an_item_with_no_flow_stays_unless_its_location_is_needed():
    problem = qap.Problem(np.pad([[0, 1], [1, 0]], (0, 2)), line(6) ** 2 + np.arange(6))
    assert with_fewest_moves(problem, np.array([0, 1, 2, 3]), np.array([0, 5, 4, 1])).tolist()[:3] == [0, 1, 4]


@pytest.mark.parametrize(
    "constraint", [{"pins": {0: 0}}, {"forbid": {0: 1}}, {"linear": np.eye(3, dtype=int) * [-1, 0, 0]}]
)
def test_items_that_differ_in_a_constraint_are_not_equal(constraint):
    problem = qap.Problem(np.ones((3, 3), int), line(3) ** 2 + np.arange(3), **constraint)
    answer = with_fewest_moves(
        problem, np.array([0, 1, 2]), np.array([0 if "pins" in constraint else 2, 2 if "pins" in constraint else 0, 1])
    )
    assert problem.cost(problem.check_assignment(answer)) == problem.cost([0, 1, 2])
    assert answer[2] == 1


def test_three_single_desks_are_not_taken_for_the_equal_of_two_double_ones():
    kind = np.array([0, 0, 0, 1, 1])
    apart = np.where(kind[:, None] == kind, 1, 5) - np.eye(5, dtype=int)
    problem = qap.Problem(np.ones((7, 7), int), apart, capacity=kind + 1)
    found, start = np.array([0, 1, 2, 3, 3, 4, 4]), np.array([4, 4, 3, 3, 2, 1, 0])
    assert with_fewest_moves(problem, found, start).tolist() == start.tolist()
