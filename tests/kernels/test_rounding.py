"""Wide numbers are rounded for choosing moves only where that loses little, and no cost is rounded."""

import jax
import numpy as np
import pytest

import qap_jax as qap
from qap_jax.kernels import all_deltas, encode, swap_table
from qap_jax.kernels.dense.rounding import in_int32
from qap_jax.xla import least_pair

pytestmark = pytest.mark.building_block

SIZE = 20
FLOW, DISTANCE, LINEAR = np.random.default_rng(0).random((3, SIZE, SIZE))
ROUNDED = {
    "fractions": qap.Problem(FLOW, DISTANCE, linear=LINEAR),
    "both signs": qap.Problem(FLOW - 0.5, 1e200 * (DISTANCE - 0.5), maximize=True),
    "large integers": qap.Problem((FLOW * 1e7).astype(int), (DISTANCE * 1e7).astype(int)),
    "one heavy row": qap.Problem(np.vstack([np.ones(SIZE), FLOW[1:] / 9]), 1 - DISTANCE / 9),
}
UNROUNDED = {
    "a penalty": qap.Problem(FLOW, DISTANCE, linear=np.eye(SIZE) * 1e12),
    "mostly penalties": qap.Problem(FLOW, np.where(LINEAR < 0.7, 1e9 * (1 + DISTANCE), DISTANCE)),
    "an offset": qap.Problem(FLOW, DISTANCE + 1e6),
    "a tie-breaker": qap.Problem(np.triu(FLOW, 1), DISTANCE, linear=LINEAR * 1e-9),
    "no flow": qap.Problem(FLOW * 0, DISTANCE, linear=LINEAR),
}


@pytest.fixture(autouse=True)
def wide_numbers():
    with jax.enable_x64():
        yield


@pytest.mark.parametrize("kind", ROUNDED)
def test_rounded_changes_are_in_proportion_to_the_true_ones(kind):
    instance = encode(ROUNDED[kind]).instance
    copies = [in_int32(instance, jax.random.key(seed)) for seed in range(2)]
    true, first, second = (all_deltas(swap_table(each, each.initial)).ravel() for each in (instance, *copies))
    assert first.dtype == np.int32
    assert np.corrcoef(true, first)[0, 1] > 0.9999
    assert (first != second).any()


@pytest.mark.parametrize("kind", UNROUNDED)
def test_numbers_that_rounding_would_merge_are_left_alone(kind):
    assert encode(UNROUNDED[kind]).instance.scales is None


@pytest.mark.parametrize("method", ["auto", "mmas-tabu"])
def test_a_rounded_search_finds_a_planted_optimum_and_its_exact_cost(method):
    weights = np.random.default_rng(1).integers(10**7, size=(SIZE, SIZE))
    weights, order = weights + weights.T, np.random.default_rng(2).permutation(SIZE)
    problem = qap.Problem(weights[np.ix_(order, order)], weights, maximize=True)
    assert encode(problem).instance.scales is not None
    result = qap.solve(problem, method, iterations=30)
    assert (result.cost, result.assignment.tolist()) == ((weights**2).sum(), order.tolist())


@pytest.mark.parametrize("refused_share", [0, 0.3, 0.99, 1])
def test_the_hint_that_most_pairs_are_allowed_changes_no_choice(refused_share):
    rng = np.random.default_rng(0)
    deltas, refused = rng.integers(-30, 30, (50, 40, 40), np.int32), rng.random((50, 40, 40)) < refused_share
    recency = rng.permutation(40).astype(np.int32) - 3

    def chosen(hint):
        def pair(*matrices):
            return least_pair(jax.numpy.asarray(recency), matrices, lambda _, refused: ~refused, None, hint)

        return np.array(jax.vmap(pair)(deltas, refused))

    assert (chosen(jax.numpy.bool_(True)) == chosen(None)).all()
