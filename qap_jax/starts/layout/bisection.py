"""Recursive bisection of the locations, which puts them in an order and assigns points in space to them."""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csgraph

from qap_jax.problem.matrices.forms import Hierarchy
from qap_jax.starts.layout.sites import Sites

_TOURS = 8
# Most programs that run on a hierarchical machine exchange data over a mesh of at most three dimensions.
_MACHINE_AXES = 3


class _Cut(NamedTuple):
    """One round of halving. The locations are in an order in which those of each part are side by side."""

    #: The part that each location is in before this round.
    parts: np.ndarray
    #: The axis that each part is cut across. With None, it is the one along which the part's items spread most.
    axes: np.ndarray | None


class Placer:
    """Assigns `count` points to a compact set of as many locations, by halving both alike again and again."""

    def __init__(self, sites: Sites, count: int) -> None:
        self._coordinates = None
        if sites.hierarchy is not None and sites.cores is not None:
            self._locations, self._cuts = sites.cores[:count], _halve_hierarchy(sites.hierarchy, count)
        elif sites.points is not None:
            off_centre = np.abs(sites.points - np.median(sites.points, axis=0))
            central = np.lexsort((off_centre.sum(axis=1), off_centre.max(axis=1)))[:count]
            order, self._cuts = _halve_points(sites.points[central])
            self._locations, self._coordinates = central[order], sites.points[central[order]]
        #: How many coordinates each point should have.
        self.axes = _MACHINE_AXES if self._coordinates is None else self._coordinates.shape[1]

    def place(self, points: np.ndarray) -> np.ndarray:
        """A location for each point, such that points on one side of each cut stay on that side."""
        return self._locations[self._positions(points)]

    def snap(self, points: np.ndarray) -> np.ndarray:
        """The points moved to the locations that they get. A machine has no coordinates, so they are spaced evenly."""
        if self._coordinates is not None:
            return self._coordinates[self._positions(points)]
        # A uniform distribution is √12 times as wide as its standard deviation.
        return np.argsort(np.argsort(points, axis=0), axis=0) / len(points) * points.std(axis=0) * 12**0.5

    def _positions(self, points: np.ndarray) -> np.ndarray:
        """Each point's position in the order of the locations."""
        count = len(points)
        ranks = np.argsort(np.argsort(points, axis=0, kind="stable"), axis=0)
        order = np.arange(count)
        for parts, axes in self._cuts:
            axes = _widest_axes(points[order], parts) if axes is None else axes
            order = order[np.argsort(parts * np.int64(count) + ranks[order, axes[parts]])]
        positions = np.empty(count, np.int64)
        positions[order] = np.arange(count)
        return positions


def tours(sites: Sites, rng: np.random.Generator) -> np.ndarray:
    """Several orders of the locations, in which those that are close in the order are close in distance.

    The first follows the locations most closely. The others cut them up in different ways.
    """
    if sites.hierarchy is not None and sites.cores is not None:
        return sites.cores[[_shuffled_groups(sites.hierarchy, rng) for _ in range(_TOURS)]]
    if sites.points is not None:
        directions = rng.normal(size=(_TOURS - 1, sites.points.shape[1]))
        along_directions = np.argsort(directions @ sites.points.T, axis=1, kind="stable")
        return np.vstack([_halve_points(sites.points)[0], along_directions])
    # A graph is searched breadth first from a random node, and its other components follow.
    by_component = np.argsort(csgraph.connected_components(sites.nearby, connection="strong")[1], kind="stable")
    roots = (rng.integers(len(by_component)) for _ in range(_TOURS))
    searches = (csgraph.breadth_first_order(sites.nearby, root, return_predecessors=False) for root in roots)
    return np.stack([np.append(reached, by_component[~np.isin(by_component, reached)]) for reached in searches])


def _shuffled_groups(hierarchy: Hierarchy, rng: np.random.Generator) -> np.ndarray:
    cores = np.arange(hierarchy.shape[0]).reshape(hierarchy.sizes[::-1])
    for level, size in enumerate(cores.shape):
        cores = cores.take(rng.permutation(size), axis=level)
    return cores.ravel()


def _halve_points(points: np.ndarray) -> tuple[np.ndarray, list[_Cut]]:
    """The locations' order and the cuts. Each part is cut across its longest side, between rows near its middle."""
    count = len(points)
    if points.shape[1] == 1:
        return np.argsort(points[:, 0], kind="stable"), [_Cut(np.zeros(count, np.int32), np.zeros(1, int))]
    order = positions = np.arange(count)
    begins_part, cuts = positions == 0, []
    while not begins_part.all():
        parts, firsts = np.cumsum(begins_part, dtype=np.int32) - 1, np.flatnonzero(begins_part)
        axes = _widest_axes(points[order], parts)
        cuts.append(_Cut(parts, axes))
        order = order[np.lexsort((points[order, axes[parts]], parts))]
        along, sizes = points[order, axes[parts]], np.diff(firsts, append=count)
        off_middle = np.abs(positions - (firsts + sizes / 2)[parts]) / sizes[parts]
        # Cutting through a row is as bad as cutting a third of the part away from its middle.
        penalties = np.where(begins_part, np.inf, off_middle + (along == np.roll(along, 1)) / 3)
        begins_part[np.lexsort((penalties, parts))[firsts]] = True
    return order, cuts


def _halve_hierarchy(hierarchy: Hierarchy, count: int) -> list[_Cut]:
    """The cuts of the first `count` cores, which go between the outermost groups first."""
    begins_part, cuts = np.arange(count) == 0, []
    for span in hierarchy.spans[::-1]:
        while not begins_part[::span].all():
            cuts.append(_Cut(np.cumsum(begins_part, dtype=np.int32) - 1, None))
            firsts = np.flatnonzero(begins_part)
            groups_in_part = -(-np.diff(firsts, append=count) // span)
            begins_part[firsts + groups_in_part // 2 * span] = True
    return cuts


def _widest_axes(points: np.ndarray, parts: np.ndarray) -> np.ndarray:
    firsts = np.flatnonzero(np.diff(parts, prepend=-1))
    return (np.maximum.reduceat(points, firsts) - np.minimum.reduceat(points, firsts)).argmax(axis=1)
