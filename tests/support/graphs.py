"""Seeded graphs, and sparse problems of every form, for the tests of large problems."""

import numpy as np
from scipy.sparse import csr_array

import qap_jax as qap
from qap_jax.problem import Hierarchy, Points

DISTANCES = ["table", "directed table", "graph", "directed graph", "complement", "manhattan", "euclidean", "hierarchy"]


def undirected(edges, size):
    one_way = csr_array((np.ones(len(edges), np.int64), tuple(np.transpose(edges))), (size, size))
    return csr_array(one_way + one_way.T)


def shuffled(graph, seed=0):
    """A renumbered copy, and each of its nodes' old number."""
    order = np.random.default_rng(seed).permutation(graph.shape[0])
    return graph[order][:, order], order


def mesh(*shape):
    nodes = np.arange(np.prod(shape)).reshape(shape)
    along = [np.moveaxis(nodes, axis, 0) for axis in range(len(shape))]
    return undirected(np.concatenate([np.c_[each[:-1].ravel(), each[1:].ravel()] for each in along]), nodes.size)


def grid(*shape):
    return Points(np.indices(shape).reshape(len(shape), -1).T, "manhattan")


def social(size, seed=0):
    """Each node links to three earlier ones, which makes the first nodes hubs."""
    rng = np.random.default_rng(seed)
    pairs = [(node, int(other)) for node in range(3, size) for other in (rng.random(3) ** 2 * node)]
    return undirected(sorted(set(pairs)), size)


def thinned(graph, share, seed=0):
    edges = np.transpose(graph.nonzero())
    edges = edges[edges[:, 0] < edges[:, 1]]
    return undirected(edges[np.random.default_rng(seed).random(len(edges)) >= share], graph.shape[0])


def of_kind(kind):
    """320 items, which is enough for the sparse path."""
    if kind == "graph":
        return qap.Problem(shuffled(social(320, seed=1))[0], social(320), maximize=True)
    distance = Hierarchy((4, 8, 10), np.array([1, 10, 100])) if kind == "hierarchy" else grid(16, 20)
    return qap.Problem(shuffled(social(320))[0], distance)


def any_problem(distance_kind, options, size=24, seed=0):
    """`options` is a set of words, each of which turns one thing on. Also gives a start that keeps the pins."""
    rng = np.random.default_rng(seed)
    largest = 2**22 if "wide" in options else 9

    def values(*shape):
        whole = rng.integers(-largest if "negative" in options else 1, largest, shape)
        return whole + rng.random(shape) if "fractions" in options else whole

    def square(side, density, directed):
        matrix = values(side, side) * (rng.random((side, side)) < density)
        matrix = matrix if directed else np.triu(matrix) + np.triu(matrix, 1).T
        np.fill_diagonal(matrix, values(side) if "loops" in options else 0)
        return matrix

    items = size + (2 if "more items" in options else -2 if "fewer items" in options else 0)
    flow = square(items, 0.15, "directed" in options)
    flow[0, 1:] = values(items - 1)  # A hub, whose list is several chunks long.
    if distance_kind in ("manhattan", "euclidean"):
        coordinates = values(size, 2) + 10**6
        distance = Points(coordinates.astype(float) if distance_kind == "euclidean" else coordinates, distance_kind)
    elif distance_kind == "hierarchy":
        distance = Hierarchy((3, 1, size // 3), values(3))
    elif distance_kind == "complement":
        distance = 7 - square(size, 0.08, False)
    else:
        sparse = "graph" in distance_kind
        distance = square(size, 0.2 if sparse else 1, "directed" in distance_kind)
        distance = csr_array(distance) if sparse else distance
    linear = values(items, size) if "dense linear" in options else None
    if "sparse linear" in options:
        linear = csr_array(values(items, size) * (rng.random((items, size)) < 0.2))
    if "exchanged" in options:
        flow, distance = square(items, 1, "directed" in options), square(size, 0.1, "directed" in distance_kind)

    start = rng.permutation(max(items, size))[:items]
    start[start >= size] = -1
    pins = {int(item): int(start[item]) for item in np.flatnonzero(start >= 0)[1:3]} if "pins" in options else None
    maximize = "maximize" in options or "more items" in options
    return qap.Problem(csr_array(flow), distance, linear, pins, maximize), start
