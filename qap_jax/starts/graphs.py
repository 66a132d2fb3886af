"""Small operations on sparse graphs that several kinds of start share."""

import numpy as np
from scipy.sparse import csgraph, csr_array


def undirected(graph: csr_array) -> csr_array:
    """The graph with a link of weight 1 in both directions wherever it has one in either."""
    return csr_array(graph.astype(bool) + graph.T.astype(bool), dtype=np.float32)


def hops_from(links: csr_array, root: int) -> np.ndarray:
    """The fewest links between `root` and each node, or -1 for a node that cannot be reached."""
    # SciPy's breadth-first search gives only a tree, and its `shortest_path` would pay for a priority queue.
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


def maxima_by_node(nodes: np.ndarray, scores: np.ndarray, count: int) -> np.ndarray:
    """The highest score of each of `count` nodes, where `scores[k]` belongs to `nodes[k]`."""
    maxima = np.full(count, -np.inf)
    np.maximum.at(maxima, nodes, scores)
    return maxima
