"""Checks the distances that are computed rather than stored: those between points, and those in a hierarchy."""

import math
import numbers

import numpy as np

from qap_jax.errors import InputError
from qap_jax.problem.arrays import Matrix, as_matrix, as_python
from qap_jax.problem.limits import EXACT_FLOAT_MAX, INT64_MAX, POSITIONS, SPARSE, largest_magnitude
from qap_jax.problem.matrices.forms import Hierarchy, Points
from qap_jax.problem.names import is_list_like, quote

METRICS = ("manhattan", "euclidean")


def as_points(coordinates: object, metric: str) -> Matrix:
    """Return checked points with their names. Only Manhattan distances between integer points are integers."""
    if metric not in METRICS:
        raise InputError(f"metric must be {' or '.join(map(repr, METRICS))}, not {metric!r}")
    positions, names, _ = as_matrix(coordinates, "coordinates", POSITIONS)
    if metric == "euclidean":
        positions = positions.astype(np.float64)
    limit = INT64_MAX if positions.dtype.kind == "i" else 1e308
    if 2 * positions.shape[1] * largest_magnitude(positions) > limit:
        raise InputError("the coordinates are so large that their distances could overflow")
    return Matrix(Points(positions, metric), names, names)


def as_hierarchy(sizes: object, distances: object) -> Hierarchy:
    """Return a checked hierarchy, from a size and a distance for each level."""
    counts, lengths = _levels(sizes, "hierarchy"), _levels(distances, "hierarchy_distances")
    for size in counts:
        if isinstance(size, bool) or not isinstance(size, numbers.Integral) or size < 1:
            raise InputError(f"hierarchy: each level's size must be an integer of at least 1, not {quote(size)}")
    if len(counts) != len(lengths):
        raise InputError(
            f"a hierarchy needs one distance for each level, but has {len(counts)} sizes and {len(lengths)} distances"
        )
    cores = 1
    for size in counts:  # The product is checked as it grows, since the whole of it could be too long to print.
        cores *= int(size)
        SPARSE.check((cores,), "hierarchy")
    return Hierarchy(tuple(map(int, counts)), as_matrix([lengths], "hierarchy_distances").values[0])


def farthest(form: Points | Hierarchy) -> int | float:
    """Return a magnitude that no distance exceeds, as a Python number."""
    if isinstance(form, Hierarchy):
        return largest_magnitude(form.distances[np.array(form.sizes) > 1])
    extents = np.ptp(form.coordinates, axis=0).tolist()
    return math.hypot(*extents) if form.metric == "euclidean" else sum(extents)


def with_float_distances(form: Points | Hierarchy) -> Points | Hierarchy:
    """Return the same integer distances as float64, and refuse them if this could round any."""
    if farthest(form) > EXACT_FLOAT_MAX:
        raise InputError(f"distances of up to {farthest(form)} would be rounded, because the problem also holds floats")
    if isinstance(form, Hierarchy):
        return Hierarchy(form.sizes, form.distances.astype(np.float64))
    positions = form.coordinates
    if largest_magnitude(positions) > EXACT_FLOAT_MAX:
        positions = positions - positions.min(axis=0)  # Moved to the origin, they are exact and just as far apart.
    return Points(positions.astype(np.float64), form.metric)


def _levels(values: object, what: str) -> list:
    values = as_python(values)
    if not is_list_like(values):
        raise InputError(f"{what}: expected a number for each level, not {type(values).__name__}")
    if not (levels := list(values)):
        raise InputError(f"{what} is empty")
    return levels
