"""Families of problems whose flows may have any density. Each takes a size, the share of pairs, and a generator."""

import math
from collections.abc import Callable

import numpy as np

import qap_jax as qap
from experiments.families import symmetric, uniform_matrix

Family = Callable[[int, float, np.random.Generator], qap.Problem]

_KEPT_EDGES = 0.9


def random_graph(size: int, density: float, rng: np.random.Generator) -> np.ndarray:
    return symmetric(rng.random((size, size)) < density).astype(np.int64)


def _on_a_grid(flow: np.ndarray) -> qap.Problem:
    cells = np.column_stack(np.divmod(np.arange(len(flow)), math.isqrt(len(flow))))
    return qap.Problem(flow, np.abs(cells[:, None] - cells).sum(axis=2))


def _weighted(graph: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    return graph * symmetric(rng.integers(1, 10, graph.shape))


def random_flows_on_a_grid(size: int, density: float, rng: np.random.Generator) -> qap.Problem:
    return _on_a_grid(_weighted(random_graph(size, density, rng), rng))


def local_flows_on_a_grid(size: int, density: float, rng: np.random.Generator) -> qap.Problem:
    """The items are random points of a square, and those that are closest to each other have a flow."""
    points = rng.random((size, 2))
    apart = np.linalg.norm(points[:, None] - points, axis=2)
    return _on_a_grid(_weighted(symmetric(apart < np.quantile(apart, density + 1 / size)), rng))


def random_flows_and_distances(size: int, density: float, rng: np.random.Generator) -> qap.Problem:
    return qap.Problem(_weighted(random_graph(size, density, rng), rng), uniform_matrix(size, rng))


def unrelated_graphs(size: int, density: float, rng: np.random.Generator) -> qap.Problem:
    return qap.Problem(random_graph(size, density, rng), random_graph(size, density, rng), maximize=True)


def copies_with_truth(size: int, density: float, rng: np.random.Generator) -> tuple[qap.Problem, np.ndarray]:
    """Two copies of a random graph, each less a tenth of its edges, and each node's true partner."""
    graph, order = random_graph(size, density, rng), rng.permutation(size)
    first, second = (graph * random_graph(size, _KEPT_EDGES, rng) for _ in range(2))
    return qap.Problem(first[np.ix_(order, order)], second, maximize=True), order


def noisy_copies(size: int, density: float, rng: np.random.Generator) -> qap.Problem:
    return copies_with_truth(size, density, rng)[0]


FAMILIES: dict[str, Family] = {
    "Random flows on a grid": random_flows_on_a_grid,
    "Local flows on a grid": local_flows_on_a_grid,
    "Random flows and distances": random_flows_and_distances,
    "Unrelated graphs": unrelated_graphs,
    "Noisy copies": noisy_copies,
}
