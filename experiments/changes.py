"""Small changes to a problem, of the kinds that tell people's problems from a clean benchmark."""

from collections.abc import Callable

import numpy as np

import qap_jax as qap

#: It takes a problem and a good answer, and gives the changed problem and that answer as an assignment of it.
Change = Callable[[qap.Problem, np.ndarray, np.random.Generator], tuple[qap.Problem, np.ndarray]]

_NOISE, _PINS, _FEWER, _FORBIDDEN_SHARE = 0.03, 2, 3, 0.05


def with_noise(problem: qap.Problem, answer: np.ndarray, rng: np.random.Generator) -> tuple[qap.Problem, np.ndarray]:
    """Each entry of each matrix is up to 3% higher or lower."""
    flow, distance = (m * rng.uniform(1 - _NOISE, 1 + _NOISE, m.shape) for m in (problem.flow, problem.distance))
    return qap.Problem(flow, distance), answer


def with_pins(problem: qap.Problem, answer: np.ndarray, rng: np.random.Generator) -> tuple[qap.Problem, np.ndarray]:
    items = rng.choice(problem.n_items, _PINS, replace=False).tolist()
    return qap.Problem(problem.flow, problem.distance, pins={item: int(answer[item]) for item in items}), answer


def with_fewer_items(
    problem: qap.Problem, answer: np.ndarray, rng: np.random.Generator
) -> tuple[qap.Problem, np.ndarray]:
    kept = np.sort(rng.permutation(problem.n_items)[_FEWER:])
    return qap.Problem(problem.flow[np.ix_(kept, kept)], problem.distance), answer[kept]


def with_forbidden_pairs(
    problem: qap.Problem, answer: np.ndarray, rng: np.random.Generator
) -> tuple[qap.Problem, np.ndarray]:
    allowed = rng.random((problem.n_items, problem.n_locations)) > _FORBIDDEN_SHARE
    allowed[np.arange(problem.n_items), answer] = True
    return qap.Problem(problem.flow, problem.distance, allowed=allowed), answer


def with_a_linear_term(
    problem: qap.Problem, answer: np.ndarray, rng: np.random.Generator
) -> tuple[qap.Problem, np.ndarray]:
    """It adds about a twentieth to the answer's cost."""
    linear = rng.random((problem.n_items, problem.n_locations)) * problem.cost(answer) / problem.n_items / 10
    return qap.Problem(problem.flow, problem.distance, linear), answer


CHANGES: dict[str, Change] = {
    "3% of noise": with_noise,
    "Two pins": with_pins,
    "Three items fewer": with_fewer_items,
    "5% of pairs forbidden": with_forbidden_pairs,
    "A linear term": with_a_linear_term,
}
