"""A small graph inside a large one."""

import itertools

import numpy as np
import pytest
import scipy.sparse as sp

from qap_jax.errors import InputError
from qap_jax.problem import Problem
from qap_jax.starts.alignment.induced import induced_copy


def never():
    return False


def test_adopted_padding_ranks_matches_by_their_disagreements():
    rng = np.random.default_rng(0)
    small, large = rng.integers(2, size=(4, 4)), rng.integers(2, size=(6, 6))
    problem = Problem(small, sp.csr_array(large), maximize=True, padding="adopted")
    assert sp.issparse(problem.forms.distance)
    for match in itertools.permutations(range(6), 4):
        assert problem.cost(match) == small.sum() - np.count_nonzero(small != large[np.ix_(match, match)])
    with pytest.raises(InputError, match="maximize"):
        Problem(small, large, padding="adopted")


@pytest.mark.parametrize("directed", [False, True])
@pytest.mark.parametrize("form", [np.asarray, sp.csr_array])
def test_a_planted_copy_is_found_within_the_constraints(directed, form):
    rng = np.random.default_rng(0)
    large = rng.random((60, 60)) < 0.2
    large = large if directed else np.triu(large, 1) | np.triu(large, 1).T
    planted = rng.permutation(60)[:9]
    small, allowed = large[np.ix_(planted, planted)], rng.random((9, 60)) < 0.5
    allowed[range(9), planted] = True
    options = {"maximize": True, "padding": "adopted"}
    for problem in (
        Problem(small, form(large), pins={2: planted[2]}, allowed=allowed, **options),
        Problem(form(large), small, pins={planted[2]: 2}, allowed=allowed.T, **options),
    ):
        assert problem.cost(problem.check_assignment(induced_copy(problem, never))) == small.sum()


def test_there_is_no_copy_of_a_path_in_a_clique():
    path = np.eye(3, k=1) + np.eye(3, k=-1)
    assert induced_copy(Problem(path, 1 - np.eye(9), maximize=True, padding="adopted"), never) is None
    assert induced_copy(Problem(path, np.eye(9, k=1) + np.eye(9, k=-1), maximize=True), never) is None
