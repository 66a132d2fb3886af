"""The shape of the locations, also where only a table of distances or a graph tells it."""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csgraph, csr_array, eye_array

from qap_jax.problem.constraints.places import Places
from qap_jax.problem.matrices.forms import Form, Hierarchy, Points
from qap_jax.starts.layout.embedding import hops_from, pivot_distances, scaled_to_distances, squared_up

_NEAREST = 8
_PIVOTS = 32
# The most axes that locations are embedded in, and that are looked at of those that the user gives.
_MOST_AXES, _MOST_GIVEN_AXES = 3, 16
# An axis that is this much shorter than the longest is an artefact of the embedding.
_THINNEST_AXIS = 0.05
# In a graph that every node crosses in fewer links, nodes have no meaningful positions.
_LEAST_DIAMETER = 20
_ROWS_AT_ONCE = 256


class Sites(NamedTuple):
    """At most one of `points` and `hierarchy` is given. With neither, the locations have no shape."""

    #: Links from each location to those next to it.
    nearby: csr_array
    points: np.ndarray | None = None
    hierarchy: Hierarchy | None = None
    #: The location that each of the hierarchy's cores is.
    cores: np.ndarray | None = None


def sites_of(distance: Form, rng: np.random.Generator) -> Sites:
    count = distance.shape[0]
    if isinstance(distance, Hierarchy):
        return _machine(distance, np.arange(count))
    if isinstance(distance, Points):
        points = _spread_axes(distance.coordinates)
        return Sites(_nearest_points(points), points)
    if isinstance(distance, np.ndarray):
        return _from_table(distance, rng)
    nearby = csr_array(abs(distance.astype(bool)) + distance.T.astype(bool), dtype=np.float32)
    return Sites(nearby, _graph_points(nearby, rng))


def by_place(sites: Sites, places: Places) -> Sites:
    """The shape of the places, given that of their locations. A place is next to one of each location nearby."""
    among_locations = csr_array(sites.nearby + eye_array(len(places.counts), dtype=np.float32))
    rows = among_locations[places.locations].tocoo()
    exists = places.counts[rows.col] > 0
    nearby = csr_array((rows.data[exists], (rows.row[exists], places.firsts[rows.col[exists]])), (len(places),) * 2)
    if sites.hierarchy is None or sites.cores is None:
        return Sites(nearby, None if sites.points is None else sites.points[places.locations])
    cores = places.of_locations(sites.cores)
    if np.ptp(places.counts) > 0:  # Groups of unequal sizes make no hierarchy, but their order still tells much.
        return Sites(nearby, np.argsort(cores)[:, None] / len(cores))
    hierarchy = Hierarchy((int(places.counts[0]), *sites.hierarchy.sizes), np.append(0, sites.hierarchy.distances))
    return Sites(nearby, hierarchy=hierarchy, cores=cores)


def _machine(hierarchy: Hierarchy, cores: np.ndarray) -> Sites:
    """A core is next to the few that follow it round its smallest group."""
    group = next((size for size in hierarchy.sizes if size > 1), 1)
    places, steps = np.arange(len(cores))[:, None], np.arange(1, min(group, _NEAREST + 1))
    mates = cores[places // group * group + (places + steps) % group]
    return Sites(_links_to(mates[np.argsort(cores)]), hierarchy=hierarchy, cores=cores)


def _spread_axes(coordinates: np.ndarray) -> np.ndarray:
    """The axes along which the locations differ, the longest first, scaled so that it has length 1."""
    points = (coordinates - coordinates.min(axis=0)).astype(np.float64)
    lengths = points.max(axis=0)
    kept = np.argsort(-lengths, kind="stable")[: np.clip(np.count_nonzero(lengths), 1, _MOST_GIVEN_AXES)]
    return points[:, kept] / (lengths.max() or 1)


def _nearest_points(points: np.ndarray) -> csr_array:
    from scipy.spatial import KDTree

    # The nearest of all is the location itself.
    ranks = np.arange(2, min(_NEAREST + 1, len(points)) + 1)
    return _links_to(KDTree(points).query(points, ranks)[1] if len(ranks) else np.zeros((1, 0), int))


def _links_to(targets: np.ndarray) -> csr_array:
    count, each = targets.shape
    return csr_array((np.ones(targets.size, np.float32), targets.ravel(), np.arange(count + 1) * each), (count, count))


def _from_table(table: np.ndarray, rng: np.random.Generator) -> Sites:
    count = len(table)
    if count < 3:
        return Sites(_links_to(np.arange(count)[::-1, None]))
    if (machine := _as_machine(table)) is not None:
        return machine
    each = min(_NEAREST, count - 1)
    nearest = np.empty((count, each), np.int64)
    for first in range(0, count, _ROWS_AT_ONCE):
        rows = table[first : first + _ROWS_AT_ONCE].astype(np.float64)
        np.fill_diagonal(rows[:, first:], np.inf)
        nearest[first : first + _ROWS_AT_ONCE] = np.argpartition(rows, each - 1, axis=1)[:, :each]
    lengths = np.take_along_axis(table, nearest, axis=1)
    touching = _links_to(nearest.copy())
    touching.data[(lengths > lengths.min(axis=1, keepdims=True)).ravel()] = 0
    touching.eliminate_zeros()
    if (points := _lattice_points(touching)) is None:
        pivots = rng.permutation(count)[:_PIVOTS]
        to_pivots = table[:, pivots].astype(np.float64)
        points = _main_axes(scaled_to_distances(to_pivots - to_pivots.min(), _MOST_AXES))
    return Sites(_links_to(nearest), _spread_axes(points))


def _as_machine(table: np.ndarray) -> Sites | None:
    """The hierarchy that a table spells out, in whatever order of its locations, if it does."""
    distances, counts = np.unique(table[0, 1:], return_counts=True)
    spans = np.cumsum([1, *counts])
    if (spans[1:] % spans[:-1]).any():
        return None
    hierarchy = Hierarchy(tuple((spans[1:] // spans[:-1]).tolist()), distances)
    cores = np.arange(len(table))
    for distance in distances[:-1]:
        together = table <= distance
        np.fill_diagonal(together, True)
        cores = cores[np.argsort(together.argmax(axis=1)[cores], kind="stable")]
    last, others = np.array([len(cores) - 1]), np.arange(len(cores) - 1)
    fits = np.array_equal(table[cores[-1], cores[:-1]], hierarchy.between(last, others))
    return _machine(hierarchy, cores) if fits else None


def _graph_points(graph: csr_array, rng: np.random.Generator) -> np.ndarray | None:
    if graph.nnz == 0 or hops_from(graph, 0).min() < 0:
        return None
    if (lattice := _lattice_points(graph)) is not None:
        return _spread_axes(lattice)
    if hops_from(graph, int(hops_from(graph, 0).argmax())).max() < _LEAST_DIAMETER:
        return None
    points = _main_axes(scaled_to_distances(pivot_distances(graph, rng), _MOST_AXES))
    return _spread_axes(squared_up(points, graph, rng))


def _main_axes(points: np.ndarray) -> np.ndarray:
    spreads = points.std(axis=0)
    return points[:, spreads >= _THINNEST_AXIS * spreads.max()]


def _lattice_points(graph: csr_array) -> np.ndarray | None:
    """Each node's row, column and so on, if the graph is a whole grid of any dimension.

    Let a side of length L join two corners. A node's place along it is half of (hops to one + L - hops to the other).
    """
    degrees = np.diff(graph.indptr)
    corners = np.flatnonzero(degrees == degrees.min())
    if degrees.min() > np.log2(len(degrees)) or csgraph.connected_components(graph, connection="strong")[0] > 1:
        return None
    from_origin = hops_from(graph, int(corners[0]))
    corners = corners[np.argsort(from_origin[corners], kind="stable")][1:]
    axes: list[np.ndarray] = []
    while len(corners) and len(axes) < degrees.min():
        side = from_origin[corners[0]]
        axes.append((from_origin + side - hops_from(graph, int(corners[0]))) // 2)
        corners = corners[axes[-1][corners] == 0]
    if not axes or np.prod([axis.max() + 1.0 for axis in axes]) != len(degrees) or np.any(sum(axes) != from_origin):
        return None
    return np.stack(axes, axis=1)
