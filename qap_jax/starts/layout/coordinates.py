"""Coordinates for a graph's nodes, in which linked nodes lie close together."""

from itertools import combinations

import numpy as np
from scipy.sparse import csr_array, diags_array
from scipy.special import ive

from qap_jax.starts.graphs import hops_from

# Each pivot takes a search of the whole graph, so a large graph gets fewer.
_FEWEST_PIVOTS, _MOST_PIVOTS, _MOST_ENTRIES_READ = 6, 24, 3 * 10**7
# A rotation is judged on so many links. It is sought in three coarse passes over these angles and one fine pass.
_SAMPLED_LINKS = 4000
_COARSE_ANGLES = np.radians(np.arange(-45, 45, 1.5))
_FINE_ANGLES = _COARSE_ANGLES / 15


def hops_to_pivots(links: csr_array, rng: np.random.Generator) -> np.ndarray:
    """[nodes, pivots]: the hops to a few nodes of a connected graph, each as far as can be from those before it."""
    to_nearest_pivot = hops_from(links, int(rng.integers(links.shape[0])))
    columns = []
    for _ in range(np.clip(_MOST_ENTRIES_READ // links.nnz, _FEWEST_PIVOTS, _MOST_PIVOTS)):
        columns.append(hops_from(links, int(to_nearest_pivot.argmax())))
        to_nearest_pivot = np.minimum(to_nearest_pivot, columns[-1]) if len(columns) > 1 else columns[0]
    return np.stack(columns, axis=1)


def pivot_mds(to_pivots: np.ndarray, axes: int) -> np.ndarray:
    """[nodes, axes]: classical multidimensional scaling from the distances to a few pivots, the longest axis first."""
    squares = np.square(to_pivots / max(np.abs(to_pivots).max(), 1e-300))
    squares -= squares.mean(axis=0)
    squares -= squares.mean(axis=1, keepdims=True)
    eigenvalues, eigenvectors = (part[..., ::-1][..., :axes] for part in np.linalg.eigh(squares.T @ squares))
    points = squares @ eigenvectors / np.maximum(eigenvalues, 1e-12) ** 0.25
    return np.pad(points, [(0, 0), (0, axes - points.shape[1])])


def aligned_with_axes(points: np.ndarray, links: csr_array, rng: np.random.Generator) -> np.ndarray:
    """The points rotated so that the links' Manhattan length is least, which lays a mesh along the axes."""
    sample = rng.integers(links.nnz, size=_SAMPLED_LINKS)
    vectors = points[np.searchsorted(links.indptr, sample, side="right") - 1] - points[links.indices[sample]]
    rotation = np.eye(points.shape[1])
    for angles in (_COARSE_ANGLES, _COARSE_ANGLES, _COARSE_ANGLES, _FINE_ANGLES):
        turns = np.array([[np.cos(angles), -np.sin(angles)], [np.sin(angles), np.cos(angles)]]).transpose(2, 0, 1)
        for plane in map(list, combinations(range(points.shape[1]), 2)):
            lengths = np.abs(vectors @ rotation[:, plane] @ turns).sum(axis=(1, 2))
            rotation[:, plane] = rotation[:, plane] @ turns[lengths.argmin()]
    points = points @ rotation
    return points[:, np.argsort(-points.std(axis=0))]


def averaging_matrix(links: csr_array) -> csr_array:
    """The matrix that replaces each node's value by its neighbours' mean.

    A node with less than the typical weight of links makes up the rest with its own value. On a mesh that is the
    plain Laplacian, which keeps rows and columns straight up to the border.
    """
    strengths = links.sum(axis=1)
    totals = np.maximum(strengths, max(np.median(strengths), 1e-30))
    return csr_array(diags_array(1 / totals) @ (links + diags_array(totals - strengths)))


def diffused(points: np.ndarray, average: csr_array, reach: float) -> np.ndarray:
    """The points blurred over about `reach` links. That is reach² steps of averaging, done in 4 · reach products.

    It is the Chebyshev series of exp(t · (average - 1)), whose coefficients are Bessel functions. A long blur leaves
    only the Laplacian's lowest eigenvectors, and so gives a spectral embedding.
    """
    coefficients = 2 * ive(np.arange(int(4 * reach) + 3), reach**2)
    previous, term = points, average @ points
    total = coefficients[0] / 2 * previous + coefficients[1] * term
    for coefficient in coefficients[2:]:
        previous, term = term, 2 * (average @ term) - previous
        total += coefficient * term
    return total
