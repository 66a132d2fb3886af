"""What is done for a stack of problems at once agrees with what is done for each."""

import numpy as np
import pytest

import oracles
import qap_jax as qap
from qap_jax.problem.plain import plain_forms
from qap_jax.problem.stacks import costs_of, stacked
from qap_jax.problem.structure.rearrangement import rearrangement_bounds


def test_the_bound_counts_what_each_location_adds_to_the_linear_term():
    """Every item is cheapest at location 0, but only one can have it."""
    problem = qap.Problem(np.zeros((3, 3), int), np.zeros((3, 3), int), np.array([[1, 5, 9]] * 3))
    assert rearrangement_bounds(stacked([problem])) == [15]


def test_a_bound_that_could_wrap_round_is_left_out():
    problem = qap.Problem([[0, 2**31], [2**31, 0]], [[0, 2**30], [2**30, 0]])
    assert rearrangement_bounds(stacked([problem, qap.Problem([[0, 1], [2, 0]], [[0, 3], [4, 0]])])) == [None, 10]


@pytest.mark.parametrize("size", [9, 23, 120])
def test_stacked_costs_are_exact_to_the_last_digit(size):
    kinds = [(kind, dtype) for kind in ("asymmetric", "everything") for dtype in ("int32", "float64")]
    problems = [oracles.random_problem(size, *kind, seed=seed) for seed in range(4) for kind in kinds]
    assignments = [np.random.default_rng(0).permutation(size)[: problem.n_items] for problem in problems]
    assert costs_of(problems, assignments) == list(map(qap.Problem.cost, problems, assignments))


@pytest.mark.parametrize("types", ["? ?", "u1 i8", "i4 f4", "f8 f8 i2", "u4 i8 ?"])
def test_plain_arrays_make_the_problem_that_lists_do(types):
    matrices = [(np.random.default_rng(0).random((4, 4)).T * 5).astype(dtype) for dtype in types.split()]
    quick, full = qap.Problem(*matrices, name=7), qap.Problem(*(matrix.tolist() for matrix in matrices), name=7)
    assert plain_forms(*matrices[:2], matrices[2] if len(matrices) > 2 else None) is not None
    assert all(getattr(quick, name) == value for name, value in vars(full).items() if name != "forms")
    for mine, theirs, given in zip(quick.forms, full.forms, matrices, strict=False):
        assert (mine.dtype, mine.tolist()) == (theirs.dtype, theirs.tolist())
        assert (mine.flags.writeable, mine.flags.c_contiguous, np.shares_memory(mine, given)) == (False, True, False)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("flow", "distance", "cause"),
    [
        (np.nan, 1.0, "not a finite number"),
        (np.inf, 1, "not a finite number"),
        (1e200, 1e200, "could overflow"),
        (2**31, 2**31, "too large for 64-bit"),
        (2**53 + 1, 0.5, "would be rounded"),
    ],
)
def test_plain_arrays_are_still_refused_with_the_cause(flow, distance, cause):
    with pytest.raises(qap.InputError, match=cause):
        qap.Problem(np.full((2, 2), flow), np.full((2, 2), distance))
