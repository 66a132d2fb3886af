"""Three ways to lay a graph on the locations. None of them is best on all graphs, so the search races them."""

import warnings
from collections.abc import Callable, Iterator

import numpy as np
from scipy.sparse import csgraph, csr_array, diags_array
from scipy.sparse.linalg import lobpcg

from qap_jax.problem import UNPLACED
from qap_jax.starts.coarsening import contracted, pairs_of_nodes
from qap_jax.starts.layout.bisection import Placer
from qap_jax.starts.layout.coordinates import aligned_with_axes, averaging_matrix, diffused, hops_to_pivots, pivot_mds
from qap_jax.starts.layout.sites import Sites

# A smaller graph is annealed from any start in no time.
_FEWEST_NODES = 32
# The first blur only smooths the hop counts. The later ones begin at a share of the diameter, up to a limit.
_FIRST_REACH, _SHARE_OF_DIAMETER, _MOST_REACH = 8, 1 / 8, 48
_ROUNDS_AT_EACH_REACH = 2
_MOST_SPECTRAL_AXES = 3
# The eigensolver stops after so many steps, or after reading so many entries, since a rough answer will do.
_MOST_STEPS, _MOST_ENTRIES_READ = 200, 4 * 10**7
# All multilevel layouts together may place about so many nodes, which takes a second or so.
_MULTILEVEL_WORK = 120_000
_NODES_AT_THE_COARSEST, _ROUNDS_AT_THE_COARSEST, _ROUNDS_AT_EACH_LEVEL = 12, 10, 3


def layouts(
    links: csr_array, sites: Sites, rng: np.random.Generator, expired: Callable[[], bool]
) -> Iterator[np.ndarray]:
    """Starts that follow the locations' shape, the most promising first. Items with no link are left out."""
    linked = np.flatnonzero(np.diff(links.indptr))[: sites.nearby.shape[0]]
    graph = links if len(linked) == links.shape[0] else links[linked][:, linked]
    if len(linked) < _FEWEST_NODES or graph.nnz == 0 or (sites.points is None and sites.hierarchy is None):
        return
    placer = Placer(sites, len(linked))

    def for_all_items(locations: np.ndarray) -> np.ndarray:
        assignment = np.full(links.shape[0], UNPLACED)
        assignment[linked] = locations
        return assignment

    yield for_all_items(unfolded_layout(graph, placer, rng, expired))
    if placer.axes <= _MOST_SPECTRAL_AXES:
        yield for_all_items(spectral_layout(graph, placer, rng))
    # Placing on a line is one sort, and anywhere else it is a sort for each halving. Merging reads every link.
    work = len(linked) * (1 if placer.axes == 1 else 8) + graph.nnz // 10
    for _ in range(_MULTILEVEL_WORK // work):
        yield for_all_items(multilevel_layout(graph, placer, rng, expired))


def unfolded_layout(
    links: csr_array, placer: Placer, rng: np.random.Generator, expired: Callable[[], bool]
) -> np.ndarray:
    """Find coordinates from hop counts, then blur and place them in turn, ever finer. A mesh lands on its own grid."""
    links = _connected(links)
    hops, average = hops_to_pivots(links, rng), averaging_matrix(links)
    reach = min(hops.max() * _SHARE_OF_DIAMETER, _MOST_REACH)
    points = diffused(pivot_mds(hops, placer.axes), average, min(reach / 2, _FIRST_REACH))
    points = aligned_with_axes(points, links, rng)
    while reach >= 1 and not expired():
        for _ in range(_ROUNDS_AT_EACH_REACH):
            points = diffused(placer.snap(points), average, reach)
        reach /= 2
    return placer.place(points)


def spectral_layout(links: csr_array, placer: Placer, rng: np.random.Generator) -> np.ndarray:
    """Place the nodes by the Laplacian's lowest eigenvectors. On a line that is the Fiedler order."""
    links = _connected(links)
    count, laplacian = links.shape[0], csgraph.laplacian(links).tocsr()
    guess = pivot_mds(hops_to_pivots(links, rng), placer.axes) + rng.normal(0, 1e-6, (count, placer.axes))
    steps = min(_MOST_STEPS, _MOST_ENTRIES_READ // (placer.axes * (links.nnz + 10 * count)) + 1)
    constant, jacobi = np.ones((count, 1)), diags_array(1 / laplacian.diagonal())
    with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):  # It warns that it has not converged.
        try:
            points = lobpcg(laplacian, guess, M=jacobi, Y=constant, tol=1e-9, maxiter=steps, largest=False)[1]
        except (ValueError, np.linalg.LinAlgError):  # It breaks down on weights of very different sizes.
            points = guess
    return placer.place(aligned_with_axes(np.nan_to_num(points), links, rng))


def multilevel_layout(
    links: csr_array, placer: Placer, rng: np.random.Generator, expired: Callable[[], bool]
) -> np.ndarray:
    """Merge linked nodes until few are left, place those, and split them again. That keeps a tree's branches whole."""
    graph, groups = links, np.arange(links.shape[0])
    levels = [(graph, groups)]
    while graph.shape[0] > _NODES_AT_THE_COARSEST:
        pairs = pairs_of_nodes(graph, np.bincount(groups), rng)
        graph, groups = contracted(graph, pairs), pairs[groups]
        levels.append((graph, groups))

    points = rng.normal(size=(graph.shape[0], placer.axes))[groups]
    for depth, (graph, groups) in enumerate(reversed(levels)):
        average, sizes = averaging_matrix(graph), np.bincount(groups)
        for _ in range(_ROUNDS_AT_EACH_LEVEL if depth else _ROUNDS_AT_THE_COARSEST):
            centres = np.stack([np.bincount(groups, axis) for axis in points.T], axis=1) / sizes[:, None]
            points = placer.snap(diffused(centres, average, reach=1)[groups])
        if expired():
            break
    return placer.place(points)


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
