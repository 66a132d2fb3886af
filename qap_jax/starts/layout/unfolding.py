"""The spectral starts: unfold the graph in space, and lay it on the locations."""

import warnings
from collections.abc import Callable

import numpy as np
from scipy.sparse import csgraph, csr_array, diags_array
from scipy.sparse.linalg import lobpcg

from qap_jax.starts.layout.bisection import Room
from qap_jax.starts.layout.embedding import averaging, diffused, pivot_distances, scaled_to_distances, squared_up

# The first blur only takes the grain out of the hop counts. The later ones begin at this share of the diameter.
_FIRST_REACH = 8
_REACH_SHARE = 1 / 8
_MOST_REACH = 48
_ROUNDS_AT_EACH_REACH = 2
# The eigensolver stops after so many steps, or after reading so many entries, since a rough answer will do.
_MOST_STEPS, _MOST_ENTRIES_READ = 200, 4 * 10**7


def unfolded(links: csr_array, room: Room, rng: np.random.Generator, expired: Callable[[], bool]) -> np.ndarray:
    """A location for each node. Blurring and placing in turn, ever finer, lays a mesh exactly on its own grid."""
    links = _connected(links)
    hops, average = pivot_distances(links, rng), averaging(links)
    reach = min(hops.max() * _REACH_SHARE, _MOST_REACH)
    points = diffused(scaled_to_distances(hops, room.axes), average, min(reach / 2, _FIRST_REACH))
    points = squared_up(points, links, rng)
    while reach >= 1 and not expired():
        for _ in range(_ROUNDS_AT_EACH_REACH):
            points = diffused(room.spread(points), average, reach)
        reach /= 2
    return room.place(points)


def spectral(links: csr_array, room: Room, rng: np.random.Generator) -> np.ndarray:
    """A location for each node, by the Laplacian's lowest eigenvectors. On a line that is the Fiedler order."""
    links = _connected(links)
    count, laplacian = links.shape[0], csgraph.laplacian(links).tocsr()
    guess = scaled_to_distances(pivot_distances(links, rng), room.axes) + rng.normal(0, 1e-6, (count, room.axes))
    steps = min(_MOST_STEPS, _MOST_ENTRIES_READ // (room.axes * (links.nnz + 10 * count)) + 1)
    constant, jacobi = np.ones((count, 1)), diags_array(1 / laplacian.diagonal())
    with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):  # It warns that it has not converged.
        try:
            points = lobpcg(laplacian, guess, M=jacobi, Y=constant, tol=1e-9, maxiter=steps, largest=False)[1]
        except (ValueError, np.linalg.LinAlgError):  # It breaks down on weights of very different sizes.
            points = guess
    return room.place(squared_up(np.nan_to_num(points), links, rng))


def _connected(links: csr_array) -> csr_array:
    """The graph with its components in a chain, joined by links too weak to bend them."""
    count, components = csgraph.connected_components(links, directed=False)
    if count == 1:
        return links
    by_size = np.argsort(-np.bincount(components), kind="stable")
    firsts = np.unique(components, return_index=True)[1][by_size]
    lasts = len(components) - 1 - np.unique(components[::-1], return_index=True)[1][by_size]
    joints = csr_array((np.full(count - 1, links.data.min()), (lasts[:-1], firsts[1:])), links.shape)
    return csr_array(links + joints + joints.T)
