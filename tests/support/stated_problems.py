"""Small problems with capacities, layers and a bound on the moves, and their optima by brute force."""

import itertools
from typing import NamedTuple

import numpy as np

import qap_jax as qap

FEATURES = ["capacity", "layers", "max_moves"]
OPTIONS = ["pins", "forbid", "maximize"]


class Case(NamedTuple):
    problem: qap.Problem
    start: np.ndarray
    max_moves: int | None
    #: Every allowed assignment, its cost, and how many items it moves.
    assignments: np.ndarray
    costs: np.ndarray
    moves: np.ndarray

    @property
    def best_costs(self):
        """Those within the bound, from the best on."""
        costs = np.sort(self.costs[self.moves <= (np.inf if self.max_moves is None else self.max_moves)])
        return costs[::-1] if self.problem.maximize else costs


def case(chosen, seed, *, symmetric=False, fractions=False):
    """It has five items, diagonals, negative flows and a linear term. Maximising may leave items out."""
    rng = np.random.default_rng(seed)
    items, layers = 5, 3 if "layers" in chosen else 1
    capacity = rng.permutation([3, 2, 0, 1]) if "capacity" in chosen else np.ones(6, int)
    if "maximize" in chosen and seed % 2:
        capacity = np.minimum(capacity, 2)[:4] - (capacity[:4] > 2)
    count = len(capacity)
    flows, distances = rng.integers(-3, 10, (layers, items, items)), rng.integers(10, size=(layers, count, count))
    distances = distances + distances.mT if symmetric else distances
    flows, linear = flows / 7 if fractions else flows, rng.integers(40, size=(items, count))

    assignments = np.array(list(itertools.product(range(-1, count), repeat=items)))
    loads = (assignments[:, :, None] == np.arange(count)).sum(axis=1)
    assignments = assignments[(loads <= capacity).all(axis=1) & (loads.sum(axis=1) == min(items, capacity.sum()))]
    start = rng.choice(assignments)
    pins, allowed = {}, np.ones((items, count + 1), bool)
    if "pins" in chosen:
        pins = {int(start.argmax()): int(start.max())}
        assignments = assignments[assignments[:, start.argmax()] == start.max()]
    if "forbid" in chosen:
        allowed[:, :count] = rng.random((items, count)) < (0.7, 0.35)[seed // 2 % 2]
        allowed[0, (start[0] + 1) % count], allowed[np.arange(items), start] = False, True
        assignments = assignments[allowed[np.arange(items), assignments].all(axis=1)]

    # An item that is left out is at -1, which reads the zeros that are added here.
    lengths = np.pad(distances, [(0, 0), (0, 1), (0, 1)])[:, assignments[:, :, None], assignments[:, None, :]]
    costs = (flows[:, None] * lengths).sum(axis=(0, 2, 3))
    costs = costs + np.pad(linear, [(0, 0), (0, 1)])[np.arange(items), assignments].sum(axis=1)
    problem = qap.Problem(
        list(flows), list(distances), linear, pins, "maximize" in chosen, allowed=allowed[:, :count], capacity=capacity
    )
    max_moves = int(rng.integers(1, 4)) if "max_moves" in chosen else None
    return Case(problem, start, max_moves, assignments, costs, (assignments != start).sum(axis=1))


def subsets(names, most):
    return [set(each) for count in range(most + 1) for each in itertools.combinations(names, count)]
