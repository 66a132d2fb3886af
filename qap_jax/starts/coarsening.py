"""Merging a graph's nodes into groups along its heaviest links. The graph is undirected, with positive weights."""

import numpy as np
from scipy.sparse import csgraph, csr_array

from qap_jax.problem.matrices.cells import edges
from qap_jax.starts.graphs import maxima_by_node

_PAIRING_ROUNDS = 4
_MOST_MERGING_ROUNDS = 40


def contracted(links: csr_array, groups: np.ndarray) -> csr_array:
    """The graph between the nodes' `groups`, in which parallel links add up."""
    rows, columns = np.repeat(groups, np.diff(links.indptr)), groups[links.indices]
    between = rows != columns
    return csr_array((links.data[between], (rows[between], columns[between])), (groups.max() + 1,) * 2)


def pairs_of_nodes(links: csr_array, sizes: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Each node's group, when nearly all nodes pair off. Those with heavy links and small `sizes` go first."""
    count, (rows, columns, weights) = len(sizes), edges(links)
    nodes, noisy_sizes = np.arange(count), sizes * (1 + 0.1 * rng.random(count))
    scores = weights / noisy_sizes[rows] / noisy_sizes[columns]
    favourites = _best_neighbours(rows, columns, scores, count)
    # A pair is known by its first node, its leader.
    leaders, is_single = nodes, np.ones(count, bool)
    for _ in range(_PAIRING_ROUNDS):
        is_open = is_single[rows] & is_single[columns]
        rows, columns, scores = rows[is_open], columns[is_open], scores[is_open]
        partners = _mutual_partners(rows, columns, scores, count)
        leaders, is_single = np.minimum(leaders, partners), is_single & (partners == nodes)

    # Those left over pair with others that favour the same node, as a hub's leaves do, or that have no link either.
    singles = np.flatnonzero(is_single)
    wanted = np.where(favourites[singles] == singles, -1, leaders[favourites[singles]])
    order = np.lexsort((sizes[singles], wanted))
    singles, wanted = singles[order], wanted[order]
    every_second = np.flatnonzero((np.arange(len(singles)) - np.searchsorted(wanted, wanted)) % 2)
    leaders[singles[every_second]] = singles[every_second - 1]
    return _renumbered(leaders)


def bounded_groups(links: csr_array, largest: int, rng: np.random.Generator) -> np.ndarray:
    """Each node's group, when groups merge for as long as none gets more than `largest` nodes."""
    count, components = links.shape[0], csgraph.connected_components(links, directed=False)[1]
    fits_whole = np.bincount(components)[components] <= largest
    groups = _renumbered(np.where(fits_whole, components, count + np.arange(count)))
    graph = contracted(links, groups)
    for _ in range(_MOST_MERGING_ROUNDS):
        sizes, (rows, columns, weights) = np.bincount(groups), edges(graph)
        can_merge = sizes[rows] + sizes[columns] <= largest
        if not can_merge.any():
            break
        # Both ends of a link must break its ties alike, or they would seldom choose each other.
        noise = rng.random(len(sizes))
        scores = weights / (sizes[rows] * sizes[columns]) * (1 + (noise[rows] + noise[columns]) % 1 / 100)
        partners = _mutual_partners(rows[can_merge], columns[can_merge], scores[can_merge], len(sizes))
        merged = _renumbered(np.minimum(np.arange(len(sizes)), partners))
        groups, graph = merged[groups], contracted(graph, merged)
    return groups


def _best_neighbours(rows: np.ndarray, columns: np.ndarray, scores: np.ndarray, count: int) -> np.ndarray:
    """For each node, the other end of its link with the highest score, or itself if it has no link."""
    neighbours, is_best = np.arange(count), scores == maxima_by_node(rows, scores, count)[rows]
    neighbours[rows[is_best]] = columns[is_best]
    return neighbours


def _mutual_partners(rows: np.ndarray, columns: np.ndarray, scores: np.ndarray, count: int) -> np.ndarray:
    """For each node, its best neighbour if that one chooses it too, and otherwise itself."""
    nodes, choices = np.arange(count), _best_neighbours(rows, columns, scores, count)
    return np.where(choices[choices] == nodes, choices, nodes)


def _renumbered(labels: np.ndarray) -> np.ndarray:
    return np.unique(labels, return_inverse=True)[1]
