"""Families of random problems, for racing batches and for tuning. Each takes a size and a generator."""

from collections.abc import Callable

import numpy as np

import qap_jax as qap
from qap_jax.io import generate

Family = Callable[[int, np.random.Generator], qap.Problem]

_LABELS = 4


def symmetric(cells: np.ndarray) -> np.ndarray:
    upper = np.triu(cells, 1)
    return upper + upper.T


def uniform_matrix(size: int, rng: np.random.Generator) -> np.ndarray:
    return symmetric(rng.integers(100, size=(size, size)))


def uniform(size: int, rng: np.random.Generator) -> qap.Problem:
    return qap.Problem(uniform_matrix(size, rng), uniform_matrix(size, rng))


def asymmetric(size: int, rng: np.random.Generator) -> qap.Problem:
    flow, distance = rng.integers(100, size=(2, size, size))
    return qap.Problem(flow, distance)


def grid(size: int, rng: np.random.Generator) -> qap.Problem:
    return generate("grid", size, int(rng.integers(2**30)))


def clustered(size: int, rng: np.random.Generator) -> qap.Problem:
    return generate("structured", size, int(rng.integers(2**30)))


def skewed_in_a_plane(size: int, rng: np.random.Generator) -> qap.Problem:
    """Log-normal flows, and Euclidean distances between random points."""
    points = 100 * rng.random((size, 2))
    distance = np.linalg.norm(points[:, None] - points, axis=2)
    return qap.Problem(symmetric(rng.lognormal(2, 2, (size, size))), distance)


def skewed(size: int, rng: np.random.Generator) -> qap.Problem:
    """Log-normal flows, and uniform distances."""
    return qap.Problem(symmetric(rng.lognormal(3, 1.5, (size, size))), uniform_matrix(size, rng))


def tree_matrix(size: int, rng: np.random.Generator) -> np.ndarray:
    """Any tree on `size` nodes, each as likely."""
    import networkx

    tree = networkx.from_prufer_sequence(rng.integers(size, size=size - 2).tolist())
    return networkx.to_numpy_array(tree, range(size), dtype=int)


def trees(size: int, rng: np.random.Generator) -> qap.Problem:
    """A tree and a shuffled copy. The best match keeps every edge."""
    tree, order = tree_matrix(size, rng), rng.permutation(size)
    return qap.Problem(tree, tree[np.ix_(order, order)], maximize=True)


def labelled_trees(size: int, rng: np.random.Generator) -> qap.Problem:
    """The same, where each node has one of a few labels, and a match gains 1 for each node that keeps its label."""
    tree, order, labels = tree_matrix(size, rng), rng.permutation(size), rng.integers(_LABELS, size=size)
    return qap.Problem(tree, tree[np.ix_(order, order)], labels[:, None] == labels[order], maximize=True)


def noisy_graphs(size: int, rng: np.random.Generator) -> qap.Problem:
    """A random graph that is a fifth full, less a tenth of its edges, and a shuffled copy of the whole."""
    graph, order = symmetric(rng.random((size, size)) < 0.2), rng.permutation(size)
    return qap.Problem(graph & symmetric(rng.random((size, size)) < 0.9), graph[np.ix_(order, order)], maximize=True)
