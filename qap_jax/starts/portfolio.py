"""Which starts a problem gets. No one kind is best on all graphs, so the search races them."""

from collections.abc import Callable, Iterator

import numpy as np
from scipy.sparse import csr_array

from qap_jax.problem import UNPLACED
from qap_jax.starts.layout.bisection import Room
from qap_jax.starts.layout.multilevel import multilevel
from qap_jax.starts.layout.sites import Sites
from qap_jax.starts.layout.unfolding import spectral, unfolded

# A smaller graph is annealed from anywhere in no time.
_FEWEST_NODES = 32
_MOST_AXES = 3
# About what all multilevel starts together may take, in nodes placed: a second or so.
_MULTILEVEL_WORK = 120_000


def laid_out(
    links: csr_array, sites: Sites, rng: np.random.Generator, expired: Callable[[], bool]
) -> Iterator[np.ndarray]:
    """Starts that follow the locations' shape, the likeliest first. An item with no link gets location -1."""
    linked = np.flatnonzero(np.diff(links.indptr))[: sites.nearby.shape[0]]
    graph = links if len(linked) == links.shape[0] else links[linked][:, linked]
    if len(linked) < _FEWEST_NODES or graph.nnz == 0 or (sites.points is None and sites.hierarchy is None):
        return
    room = Room(sites, len(linked))

    def for_all_items(locations: np.ndarray) -> np.ndarray:
        assignment = np.full(links.shape[0], UNPLACED)
        assignment[linked] = locations
        return assignment

    yield for_all_items(unfolded(graph, room, rng, expired))
    if room.axes <= _MOST_AXES:
        yield for_all_items(spectral(graph, room, rng))
    # Placing on a line is one sort, and anywhere else it is a sort for each halving. Merging reads every link.
    work = len(linked) * (1 if room.axes == 1 else 8) + graph.nnz // 10
    for _ in range(_MULTILEVEL_WORK // work):
        yield for_all_items(multilevel(graph, room, rng, expired))
