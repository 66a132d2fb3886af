"""From points in space to an assignment: halve the locations again and again, and the items alike."""

from typing import NamedTuple

import numpy as np

from qap_jax.problem.matrices.forms import Hierarchy
from qap_jax.starts.layout.sites import Sites

# Most programs that run on such machines exchange data over a mesh of at most three dimensions.
_MACHINE_AXES = 3


class Cut(NamedTuple):
    """One round of halving. Parts are runs of consecutive places in `Halving.order`."""

    #: [locations]: the part that each place is in before this round.
    parts: np.ndarray
    #: [parts]: the axis that each is cut across. None leaves it to the items.
    axes: np.ndarray | None


class Halving(NamedTuple):
    #: The locations, with those of each part side by side.
    order: np.ndarray
    cuts: list[Cut]

    def place(self, points: np.ndarray) -> np.ndarray:
        """A location for each point. There are as many points as locations."""
        count = len(points)
        ranks = np.argsort(np.argsort(points, axis=0, kind="stable"), axis=0)
        items = np.arange(count)
        for parts, axes in self.cuts:
            axes = _widest_axes(points[items], parts) if axes is None else axes
            items = items[np.argsort(parts * np.int64(count) + ranks[items, axes[parts]])]
        assignment = np.empty(count, np.int64)
        assignment[items] = self.order
        return assignment


def halve_points(points: np.ndarray) -> Halving:
    """Cut each part across its longest side, between two rows of locations, as near to its middle as can be."""
    count = len(points)
    order, places = np.arange(count), np.arange(count)
    begins_part = places == 0
    if points.shape[1] == 1:
        return Halving(np.argsort(points[:, 0], kind="stable"), [Cut(np.zeros(count, np.int32), np.zeros(1, int))])
    cuts = []
    while not begins_part.all():
        parts, firsts = np.cumsum(begins_part, dtype=np.int32) - 1, np.flatnonzero(begins_part)
        axes = _widest_axes(points[order], parts)
        cuts.append(Cut(parts, axes))
        order = order[np.lexsort((points[order, axes[parts]], parts))]
        along = points[order, axes[parts]]
        sizes = np.diff(firsts, append=count)
        off_middle = np.abs(places - (firsts + sizes / 2)[parts]) / sizes[parts]
        # Cutting through a row is as bad as cutting a third of the part off its middle.
        badness = np.where(begins_part, np.inf, off_middle + (along == np.roll(along, 1)) / 3)
        begins_part = begins_part.copy()
        begins_part[np.lexsort((badness, parts))[firsts]] = True
    return Halving(order, cuts)


def halve_hierarchy(hierarchy: Hierarchy, count: int) -> Halving:
    """The first `count` cores, cut between the outermost groups first."""
    places = np.arange(count)
    begins_part = places == 0
    cuts = []
    for span in hierarchy.spans[::-1]:
        while not begins_part[::span].all():
            cuts.append(Cut(np.cumsum(begins_part, dtype=np.int32) - 1, None))
            firsts = np.flatnonzero(begins_part)
            groups = -(-np.diff(firsts, append=count) // span)
            begins_part[firsts + groups // 2 * span] = True
    return Halving(places, cuts)


def _widest_axes(points: np.ndarray, parts: np.ndarray) -> np.ndarray:
    firsts = np.flatnonzero(np.diff(parts, prepend=-1))
    return (np.maximum.reduceat(points, firsts) - np.minimum.reduceat(points, firsts)).argmax(axis=1)


class Room:
    """A compact set of `count` locations, for as many items."""

    def __init__(self, sites: Sites, count: int) -> None:
        self._points = None
        if sites.hierarchy is not None and sites.cores is not None:
            self._locations, self._halving = sites.cores[:count], halve_hierarchy(sites.hierarchy, count)
            #: The dimension of the space that items should be embedded in.
            self.axes = _MACHINE_AXES
        elif sites.points is not None:
            off_centre = np.abs(sites.points - np.median(sites.points, axis=0))
            self._locations = np.lexsort((off_centre.sum(axis=1), off_centre.max(axis=1)))[:count]
            self._points = sites.points[self._locations]
            self._halving, self.axes = halve_points(self._points), self._points.shape[1]

    def place(self, points: np.ndarray) -> np.ndarray:
        """A location for each item, which keeps the order of the items' `points` as far as it can."""
        return self._locations[self._halving.place(points)]

    def spread(self, points: np.ndarray) -> np.ndarray:
        """`points` moved to the locations that they get. A machine has no positions, so they are just evened out."""
        if self._points is not None:
            return self._points[self._halving.place(points)]
        return np.argsort(np.argsort(points, axis=0), axis=0) / len(points) * points.std(axis=0) * 12**0.5
