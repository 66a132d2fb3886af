"""Each run's new bests, as columns."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

#: A point has this for its run if it comes from a checkpoint of format 1, which did not say which run found it.
UNKNOWN_RUN = -1


class Points(NamedTuple):
    """One entry in each column for each new best of a run."""

    job: np.ndarray
    run: np.ndarray
    iteration: np.ndarray
    #: The cost is in device form.
    cost: np.ndarray
    #: The run's work so far, in moves, and the search's seconds when the point was first seen.
    work: np.ndarray
    seconds: np.ndarray

    def where(self, chosen: np.ndarray) -> "Points":
        return Points(*(column[chosen] for column in self))

    def in_order(self) -> "Points":
        """Sort by job, and then by iteration and cost, so that the order does not depend on which run was quicker."""
        return self.where(np.lexsort((self.run, self.cost, self.iteration, self.job)))


class History:
    """Points that arrive a few at a time. They are joined only when they are read."""

    def __init__(self, cost_dtype: np.dtype) -> None:
        dtypes = np.int64, np.int64, np.int64, cost_dtype, np.float64, np.float64
        self._parts = [Points(*(np.zeros(0, dtype) for dtype in dtypes))]

    def add(self, points: Points) -> None:
        self._parts.append(points)

    @property
    def points(self) -> Points:
        if len(self._parts) > 1:
            self._parts = [Points(*map(np.concatenate, zip(*self._parts, strict=True)))]
        return self._parts[0]

    def drop_repeats(self) -> None:
        """Keep each point once. Two snapshots of one run both have its earlier points."""
        points = self.points.in_order()
        identity = points.job, points.run, points.iteration, points.cost
        is_first = np.ones(len(points.job), bool)
        is_first[1:] = np.any([column[1:] != column[:-1] for column in identity], axis=0)
        self._parts = [points.where(is_first)]


def by_job(points: Points, jobs: int) -> list[np.ndarray]:
    """Return each job's points, in no order, as an array of records without the job."""
    order = np.argsort(points.job, kind="stable")
    names, columns = Points._fields[1:], points[1:]
    records = np.empty(len(order), [(name, column.dtype) for name, column in zip(names, columns, strict=True)])
    for name, column in zip(names, columns, strict=True):
        records[name] = column[order]
    return [records[first:end] for first, end in pairwise(np.searchsorted(points.job[order], range(jobs + 1)).tolist())]
