"""Dominance against its formula, and the Gilmore-Lawler bound against brute force."""

import itertools

import numpy as np
import pytest

from qap_jax.measures import dominance, lower_bound
from qap_jax.problem import Problem


def all_costs(problem):
    for order in itertools.permutations(range(problem.size)):
        places = [place if place < problem.n_locations else -1 for place in order[: problem.n_items]]
        if all(places[item] == location for item, location in problem.pins.items()):
            yield problem.cost(places)


@pytest.mark.parametrize("scale", [1, 0.25, 2**24 + 1])
def test_the_bound_holds_for_every_kind_of_problem(scale):
    rng = np.random.default_rng(0)
    for _ in range(80):
        m, n = rng.integers(1, 6, 2)
        maximize = bool(m > n or rng.integers(2))
        pins = list(zip(rng.permutation(m), rng.permutation(n), strict=False))[: rng.integers(4)]
        flow, distance, linear = (scale * rng.integers(-9, 20, shape) for shape in ((m, m), (n, n), (m, n)))
        problem = Problem(flow, distance, linear if rng.integers(2) else None, pins, maximize)
        bound, best = lower_bound(problem), (max if maximize else min)(all_costs(problem))
        assert type(bound) is type(best)
        assert bound >= best if maximize else bound <= best
        if problem.size - len(pins) <= 2:  # With two items free, the bound leaves nothing out.
            assert bound == pytest.approx(best, abs=0 if scale <= 1 else 2**12)


def test_dominance():
    assert dominance([[0, 4], [0, 0]]) == 200
    assert dominance([[0, 4e300], [0, 0]]) == pytest.approx(200)
    assert dominance([[5]]) == 0
    assert dominance([[0, 1], [-1, 0]]) is None
