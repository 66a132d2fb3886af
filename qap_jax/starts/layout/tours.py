"""Orders of the locations in which those that are close in the order are close in distance."""

import numpy as np
from scipy.sparse import csgraph, csr_array

from qap_jax.problem.matrices.forms import Hierarchy
from qap_jax.starts.layout.bisection import halve_points
from qap_jax.starts.layout.sites import Sites

TOURS = 8


def tours(sites: Sites, rng: np.random.Generator) -> np.ndarray:
    """[TOURS, locations]. The first follows the locations most closely. The others cut them up in different ways."""
    if sites.hierarchy is not None and sites.cores is not None:
        return sites.cores[[_shuffled_groups(sites.hierarchy, rng) for _ in range(TOURS)]]
    if sites.points is not None:
        directions = rng.normal(size=(TOURS - 1, sites.points.shape[1]))
        sweeps = np.argsort(directions @ sites.points.T, axis=1, kind="stable")
        return np.vstack([halve_points(sites.points).order, sweeps])
    by_component = np.argsort(csgraph.connected_components(sites.nearby, connection="strong")[1], kind="stable")
    return np.stack([_breadth_first(sites.nearby, by_component, rng) for _ in range(TOURS)])


def _shuffled_groups(hierarchy: Hierarchy, rng: np.random.Generator) -> np.ndarray:
    cores = np.arange(hierarchy.shape[0]).reshape(hierarchy.sizes[::-1])
    for level, size in enumerate(cores.shape):
        cores = cores.take(rng.permutation(size), axis=level)
    return cores.ravel()


def _breadth_first(graph: csr_array, by_component: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """A random node's component in the order of a search from that node, and then the other components."""
    reached = csgraph.breadth_first_order(graph, rng.integers(graph.shape[0]), return_predecessors=False)
    return np.concatenate([reached, by_component[~np.isin(by_component, reached)]])
