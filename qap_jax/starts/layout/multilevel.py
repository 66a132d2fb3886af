"""The multilevel start: merge linked nodes until few are left, place those, and split them again."""

from collections.abc import Callable

import numpy as np
from scipy.sparse import csr_array

from qap_jax.starts.layout.bisection import Room
from qap_jax.starts.layout.embedding import averaging, diffused

_FEWEST_GROUPS = 12
_MATCHING_ROUNDS = 4
_ROUNDS_AT_THE_COARSEST, _ROUNDS_AT_EACH_LEVEL = 10, 3


def multilevel(links: csr_array, room: Room, rng: np.random.Generator, expired: Callable[[], bool]) -> np.ndarray:
    """A location for each node. Groups stay together, which keeps a tree's branches and a graph's components apart."""
    levels = [(links, np.arange(links.shape[0]))]
    while levels[-1][0].shape[0] > _FEWEST_GROUPS:
        finer, groups = levels[-1]
        merged = _merge(finer, np.bincount(groups), rng)
        levels.append((contracted(finer, merged), merged[groups]))

    points = rng.normal(size=(levels[-1][0].shape[0], room.axes))[levels[-1][1]]
    for depth, (graph, groups) in enumerate(reversed(levels)):
        average, sizes = averaging(graph), np.bincount(groups)
        for _ in range(_ROUNDS_AT_EACH_LEVEL if depth else _ROUNDS_AT_THE_COARSEST):
            centres = np.stack([np.bincount(groups, axis) for axis in points.T], axis=1) / sizes[:, None]
            points = room.spread(diffused(centres, average, reach=1)[groups])
        if expired():
            break
    return room.place(points)


def _merge(links: csr_array, sizes: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """The group of each node. Nodes pair off along their heaviest links, small nodes first."""
    count = len(sizes)
    nodes = np.arange(count)
    rows, columns = np.repeat(nodes, np.diff(links.indptr)), links.indices
    luck = 1 + 0.1 * rng.random(count)
    appeal = links.data / (sizes * luck)[rows] / (sizes * luck)[columns]
    favourites = most_appealing(rows, columns, appeal, count)
    leaders, single = nodes.copy(), np.ones(count, bool)
    for _ in range(_MATCHING_ROUNDS):
        open_links = single[rows] & single[columns]
        rows, columns, appeal = rows[open_links], columns[open_links], appeal[open_links]
        choices = most_appealing(rows, columns, appeal, count)
        paired = (choices != nodes) & (choices[choices] == nodes)
        leaders[paired] = np.minimum(nodes, choices)[paired]
        single &= ~paired
    # Those left over pair with others that favour the same node, as a hub's leaves do, or that have no link either.
    left = np.flatnonzero(single)
    wanted = np.where(favourites[left] == left, -1, leaders[favourites[left]])
    order = np.lexsort((sizes[left], wanted))
    left, wanted = left[order], wanted[order]
    seconds = np.flatnonzero((np.arange(len(left)) - np.searchsorted(wanted, wanted)) % 2)
    leaders[left[seconds]] = left[seconds - 1]
    return np.unique(leaders, return_inverse=True)[1]


def most_appealing(rows: np.ndarray, columns: np.ndarray, appeal: np.ndarray, count: int) -> np.ndarray:
    """For each node the other end of its most appealing link, or itself if it has none."""
    most, choices = np.zeros(count), np.arange(count)
    np.maximum.at(most, rows, appeal)
    best = appeal == most[rows]
    choices[rows[best]] = columns[best]
    return choices


def contracted(links: csr_array, groups: np.ndarray) -> csr_array:
    rows, columns = np.repeat(groups, np.diff(links.indptr)), groups[links.indices]
    between = rows != columns
    return csr_array((links.data[between], (rows[between], columns[between])), (groups.max() + 1,) * 2)
