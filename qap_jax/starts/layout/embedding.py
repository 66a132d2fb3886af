"""Coordinates for a graph's nodes, in which linked nodes lie close together."""

from itertools import combinations

import numpy as np
from scipy.sparse import csgraph, csr_array, diags_array
from scipy.special import ive

# Each pivot is a search of the whole graph, so a large graph gets fewer.
_PIVOTS_RANGE, _MOST_ENTRIES_READ = (6, 24), 3 * 10**7
_ANGLES = np.radians(np.arange(-45, 45, 1.5))
_SAMPLED_LINKS = 4000


def hops_from(links: csr_array, root: int) -> np.ndarray:
    """The fewest links between `root` and each node; -1 for a node that cannot be reached."""
    order, parents = csgraph.breadth_first_order(links, root)
    hops = np.full(links.shape[0], -1)
    hops[order] = 1
    hops[root] = 0
    # Each pass doubles the length of path that is summed, by jumping to the ancestor's ancestor.
    ancestors = np.where(parents < 0, np.arange(len(hops)), parents)
    while (ancestors[order] != root).any():
        hops[order] += hops[ancestors[order]]
        ancestors = ancestors[ancestors]
    return hops


def pivot_distances(links: csr_array, rng: np.random.Generator) -> np.ndarray:
    """[nodes, pivots]: hops to a few nodes, each as far as can be from those before it. The graph is connected."""
    nearest = hops_from(links, int(rng.integers(links.shape[0])))
    columns = []
    for _ in range(np.clip(_MOST_ENTRIES_READ // links.nnz, *_PIVOTS_RANGE)):
        columns.append(hops_from(links, int(nearest.argmax())))
        nearest = np.minimum(nearest, columns[-1]) if len(columns) > 1 else columns[0]
    return np.stack(columns, axis=1)


def scaled_to_distances(to_pivots: np.ndarray, axes: int) -> np.ndarray:
    """[nodes, axes]: pivot MDS, which is classical scaling from a few columns. The first axis is the longest."""
    squares = np.square(to_pivots / max(np.abs(to_pivots).max(), 1e-300))
    squares -= squares.mean(axis=0)
    squares -= squares.mean(axis=1, keepdims=True)
    spreads, directions = (part[..., ::-1][..., :axes] for part in np.linalg.eigh(squares.T @ squares))
    points = squares @ directions / np.maximum(spreads, 1e-12) ** 0.25
    return np.pad(points, [(0, 0), (0, axes - points.shape[1])])


def squared_up(points: np.ndarray, links: csr_array, rng: np.random.Generator) -> np.ndarray:
    """`points` turned so that the links' Manhattan length is least, which lays a mesh along the axes."""
    sample = rng.integers(links.nnz, size=_SAMPLED_LINKS)
    steps = points[np.searchsorted(links.indptr, sample, side="right") - 1] - points[links.indices[sample]]
    rotation = np.eye(points.shape[1])
    for angles in (_ANGLES, _ANGLES, _ANGLES, _ANGLES / 15):
        for pair in map(list, combinations(range(points.shape[1]), 2)):
            turns = np.array([[np.cos(angles), -np.sin(angles)], [np.sin(angles), np.cos(angles)]]).transpose(2, 0, 1)
            lengths = np.abs(steps @ rotation[:, pair] @ turns).sum(axis=(1, 2))
            rotation[:, pair] = rotation[:, pair] @ turns[lengths.argmin()]
    points = points @ rotation
    return points[:, np.argsort(-points.std(axis=0))]


def averaging(links: csr_array) -> csr_array:
    """The matrix that replaces each node's value by its neighbours' mean.

    A node with less than the typical weight of links makes up the rest with its own value. On a mesh that is the
    plain Laplacian, which keeps rows and columns straight up to the border.
    """
    strengths = links.sum(axis=1)
    inertia = np.maximum(strengths, max(np.median(strengths), 1e-30))
    return csr_array(diags_array(1 / inertia) @ (links + diags_array(inertia - strengths)))


def diffused(points: np.ndarray, average: csr_array, reach: float) -> np.ndarray:
    """`points` blurred over about `reach` links. That is reach² steps of averaging, done in 4 · reach products.

    It is the Chebyshev series of exp(t · (average - 1)), whose coefficients are Bessel functions. A long blur leaves
    only the Laplacian's lowest eigenvectors, and so gives a spectral embedding.
    """
    coefficients = 2 * ive(np.arange(int(4 * reach) + 3), reach**2)
    before, term = points, average @ points
    total = coefficients[0] / 2 * before + coefficients[1] * term
    for coefficient in coefficients[2:]:
        before, term = term, 2 * (average @ term) - before
        total += coefficient * term
    return total
