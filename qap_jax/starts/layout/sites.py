"""Finds the shape of the locations, also where only a table of distances or a graph tells it."""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csgraph, csr_array, eye_array

from qap_jax.problem.constraints.places import Places
from qap_jax.problem.matrices.forms import Form, Hierarchy, Points
from qap_jax.starts.graphs import hops_from, undirected
from qap_jax.starts.layout.coordinates import aligned_with_axes, hops_to_pivots, pivot_mds

_NEIGHBOURS = 8
_PIVOTS_IN_A_TABLE = 32
# The most coordinates that are computed for a location, and the most that are used of those that the user gives.
_MOST_AXES, _MOST_GIVEN_AXES = 3, 16
# A computed axis that is shorter than this share of the longest is only noise.
_THINNEST_AXIS = 0.05
# In a graph with a smaller diameter, nodes have no meaningful coordinates.
_LEAST_DIAMETER = 20
_ROWS_AT_ONCE = 256


class Sites(NamedTuple):
    """The shape of the locations. They have coordinates, or are the cores of a machine, or neither."""

    #: Links from each location to those next to it.
    nearby: csr_array
    points: np.ndarray | None = None
    hierarchy: Hierarchy | None = None
    #: The location that each of the hierarchy's cores is.
    cores: np.ndarray | None = None


def sites_of(distance: Form, rng: np.random.Generator) -> Sites:
    """The shape of the locations that have these distances."""
    if isinstance(distance, Hierarchy):
        return _of_machine(distance, np.arange(distance.shape[0]))
    if isinstance(distance, Points):
        return _of_points(_normalised(distance.coordinates))
    if isinstance(distance, np.ndarray):
        return _of_table(distance, rng)
    return _of_graph(undirected(distance), rng)


def by_place(sites: Sites, places: Places) -> Sites:
    """The shape of the places, given that of their locations. A place is next to one of each location nearby."""
    nearby_or_same = csr_array(sites.nearby + eye_array(len(places.counts), dtype=np.float32))
    pairs = nearby_or_same[places.locations].tocoo()
    exists = places.counts[pairs.col] > 0
    nearby = csr_array((pairs.data[exists], (pairs.row[exists], places.firsts[pairs.col[exists]])), (len(places),) * 2)
    if sites.hierarchy is None or sites.cores is None:
        return Sites(nearby, None if sites.points is None else sites.points[places.locations])
    cores = places.of_locations(sites.cores)
    if np.ptp(places.counts) > 0:  # Groups of unequal sizes make no hierarchy, so the places are put on a line.
        return Sites(nearby, np.argsort(cores)[:, None] / len(cores))
    hierarchy = Hierarchy((int(places.counts[0]), *sites.hierarchy.sizes), np.append(0, sites.hierarchy.distances))
    return Sites(nearby, hierarchy=hierarchy, cores=cores)


def _of_machine(hierarchy: Hierarchy, cores: np.ndarray) -> Sites:
    """A core is next to the few that follow it, in a circle round its smallest group."""
    group = next((size for size in hierarchy.sizes if size > 1), 1)
    index, steps = np.arange(len(cores))[:, None], np.arange(1, min(group, _NEIGHBOURS + 1))
    following = cores[index // group * group + (index + steps) % group]
    return Sites(_links_to(following[np.argsort(cores)]), hierarchy=hierarchy, cores=cores)


def _of_points(points: np.ndarray) -> Sites:
    from scipy.spatial import KDTree

    # The ranks begin at 2, because the nearest point of all is the location itself.
    ranks = np.arange(2, min(_NEIGHBOURS + 1, len(points)) + 1)
    nearest = KDTree(points).query(points, ranks)[1] if len(ranks) else np.zeros((1, 0), int)
    return Sites(_links_to(nearest), points)


def _of_table(table: np.ndarray, rng: np.random.Generator) -> Sites:
    """A table may spell out a machine or a grid. Otherwise it gets coordinates that roughly keep its distances."""
    count = len(table)
    if count < 3:
        return Sites(_links_to(np.arange(count)[::-1, None]))
    if (machine := _machine_in(table)) is not None:
        return machine
    neighbours = min(_NEIGHBOURS, count - 1)
    nearest = np.empty((count, neighbours), np.int64)
    for first in range(0, count, _ROWS_AT_ONCE):
        rows = table[first : first + _ROWS_AT_ONCE].astype(np.float64)
        np.fill_diagonal(rows[:, first:], np.inf)
        nearest[first : first + _ROWS_AT_ONCE] = np.argpartition(rows, neighbours - 1, axis=1)[:, :neighbours]

    lengths = np.take_along_axis(table, nearest, axis=1)
    shortest_links = _links_to(nearest.copy())
    shortest_links.data[(lengths > lengths.min(axis=1, keepdims=True)).ravel()] = 0
    shortest_links.eliminate_zeros()
    if (points := _grid_coordinates(shortest_links)) is None:
        to_pivots = table[:, rng.permutation(count)[:_PIVOTS_IN_A_TABLE]].astype(np.float64)
        points = _main_coordinates(to_pivots - to_pivots.min())
    return Sites(_links_to(nearest), _normalised(points))


def _of_graph(graph: csr_array, rng: np.random.Generator) -> Sites:
    """A graph gets coordinates if it is a grid, or else if it is connected and has a large diameter."""
    if graph.nnz == 0 or (hops := hops_from(graph, 0)).min() < 0:
        return Sites(graph)
    if (points := _grid_coordinates(graph)) is None:
        if hops_from(graph, int(hops.argmax())).max() < _LEAST_DIAMETER:
            return Sites(graph)
        points = aligned_with_axes(_main_coordinates(hops_to_pivots(graph, rng)), graph, rng)
    return Sites(graph, _normalised(points))


def _machine_in(table: np.ndarray) -> Sites | None:
    """The hierarchy that a table spells out, in whatever order its locations come, or None if it spells out none."""
    distances, counts = np.unique(table[0, 1:], return_counts=True)
    spans = np.cumsum([1, *counts])
    if (spans[1:] % spans[:-1]).any():
        return None
    hierarchy = Hierarchy(tuple((spans[1:] // spans[:-1]).tolist()), distances)
    # Sort the locations by their groups, level by level. A group is known by its first location.
    cores = np.arange(len(table))
    for distance in distances[:-1]:
        together = table <= distance
        np.fill_diagonal(together, True)
        cores = cores[np.argsort(together.argmax(axis=1)[cores], kind="stable")]
    last, others = np.array([len(cores) - 1]), np.arange(len(cores) - 1)
    fits = np.array_equal(table[cores[-1], cores[:-1]], hierarchy.between(last, others))
    return _of_machine(hierarchy, cores) if fits else None


def _grid_coordinates(graph: csr_array) -> np.ndarray | None:
    """Each node's row, column and so on, or None unless the graph is a whole grid of some dimension.

    Let a side of length L join two corners. A node's place along it is half of (hops to one + L - hops to the other).
    """
    degrees = np.diff(graph.indptr)
    dimension = degrees.min()
    if dimension > np.log2(len(degrees)) or csgraph.connected_components(graph, connection="strong")[0] > 1:
        return None
    corners = np.flatnonzero(degrees == dimension)
    from_origin = hops_from(graph, int(corners[0]))
    corners = corners[np.argsort(from_origin[corners], kind="stable")][1:]
    axes: list[np.ndarray] = []
    while len(corners) and len(axes) < dimension:
        side = from_origin[corners[0]]
        axes.append((from_origin + side - hops_from(graph, int(corners[0]))) // 2)
        corners = corners[axes[-1][corners] == 0]
    if not axes or np.prod([axis.max() + 1.0 for axis in axes]) != len(degrees) or np.any(sum(axes) != from_origin):
        return None
    return np.stack(axes, axis=1)


def _main_coordinates(to_pivots: np.ndarray) -> np.ndarray:
    """Coordinates from the distances to some pivots, without the axes that are only noise."""
    points = pivot_mds(to_pivots, _MOST_AXES)
    spreads = points.std(axis=0)
    return points[:, spreads >= _THINNEST_AXIS * spreads.max()]


def _normalised(coordinates: np.ndarray) -> np.ndarray:
    """The axes along which the locations differ, the longest first, all scaled so that the longest has length 1."""
    points = (coordinates - coordinates.min(axis=0)).astype(np.float64)
    lengths = points.max(axis=0)
    kept = np.argsort(-lengths, kind="stable")[: np.clip(np.count_nonzero(lengths), 1, _MOST_GIVEN_AXES)]
    return points[:, kept] / (lengths.max() or 1)


def _links_to(targets: np.ndarray) -> csr_array:
    """The graph in which each node links to those in its row of `targets`."""
    count, each = targets.shape
    return csr_array((np.ones(targets.size, np.float32), targets.ravel(), np.arange(count + 1) * each), (count, count))
