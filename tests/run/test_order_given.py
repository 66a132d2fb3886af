"""`auto` is never worse than the order given, and never searches from it."""

import numpy as np
import pytest

import graphs
import qap_jax as qap
from qap_jax.io import InputNote


def unshuffled_copy(matrix, **keywords):
    return qap.Problem(matrix, matrix, maximize=True, **keywords)


def cut_short(problem, **keywords):
    """With no time to search, the answer would be the start, which is the reverse of the order given."""
    start = np.arange(problem.size)[::-1]
    return qap.solve(problem, start=np.roll(start, 1), time_limit=1e-9, **keywords)


@pytest.mark.parametrize(
    "matrix", [np.arange(400).reshape(20, 20), np.arange(400).reshape(20, 20) / 7, graphs.mesh(18, 18)]
)
def test_the_order_given_is_the_answer_if_it_is_better_and_a_note_says_so(matrix):
    problem = unshuffled_copy(matrix)
    with pytest.warns(InputNote) as notes:
        result = cut_short(problem, keep=2)
    assert any("is the order given" in str(note.message) for note in notes)
    assert result.assignment.tolist() == result.alternatives[0].assignment.tolist() == list(range(problem.size))
    assert result.cost == result.history[-1].cost == problem.cost(result.assignment) > result.run_costs[0]


@pytest.mark.parametrize(
    ("constraints", "method"), [({"pins": {1: 19}}, "auto"), ({"forbid": {5: 5}}, "auto"), ({}, "mmas-2opt")]
)
def test_it_is_left_out_if_it_is_not_allowed_or_the_method_is_another(constraints, method):
    with pytest.warns(InputNote) as notes:
        result = cut_short(unshuffled_copy(np.arange(400).reshape(20, 20), **constraints), method=method)
    assert not any("order given" in str(note.message) for note in notes)
    assert result.assignment[1] == 19
