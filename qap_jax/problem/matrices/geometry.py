"""Checks the distances that follow from a rule: between points, and within a machine's hierarchy."""

import math
import numbers
from collections.abc import Iterable
from typing import Any

import numpy as np

from qap_jax.errors import InputError
from qap_jax.problem.arrays import Matrix, as_matrix
from qap_jax.problem.limits import INT64_MAX, POSITIONS, SPARSE, largest_magnitude
from qap_jax.problem.matrices.forms import Hierarchy, Points
from qap_jax.problem.names import quote

METRICS = ("manhattan", "euclidean")


def as_points(coordinates: Any, metric: str) -> Matrix:
    """A checked copy, with any names. Manhattan distances between integer points are integers; others are floats."""
    if metric not in METRICS:
        raise InputError(f"metric must be {' or '.join(map(repr, METRICS))}, not {metric!r}")
    positions, names, _ = as_matrix(coordinates, "coordinates", POSITIONS)
    if metric == "euclidean":
        positions = positions.astype(np.float64)
    limit = INT64_MAX if positions.dtype.kind == "i" else 1e308
    if 2 * positions.shape[1] * largest_magnitude(positions) > limit:
        raise InputError("the coordinates are so large that their distances could overflow")
    return Matrix(Points(positions, metric), names, names)


def as_hierarchy(sizes: Any, distances: Any) -> Hierarchy:
    """A checked copy."""
    sizes, distances = _levels(sizes, "hierarchy"), _levels(distances, "hierarchy_distances")
    for size in sizes:
        if isinstance(size, bool) or not isinstance(size, numbers.Integral) or size < 1:
            raise InputError(f"hierarchy: each level's size must be an integer of at least 1, not {quote(size)}")
    if len(sizes) != len(distances):
        raise InputError(
            f"a hierarchy needs one distance for each level, but has {len(sizes)} sizes and {len(distances)} distances"
        )
    cores = 1
    for size in sizes:
        cores *= int(size)
        SPARSE.check((cores,), "hierarchy")
    return Hierarchy(tuple(map(int, sizes)), as_matrix([distances], "hierarchy_distances").values[0])


def farthest(form: Points | Hierarchy) -> int | float:
    """A magnitude that no distance exceeds, as a Python number."""
    if isinstance(form, Hierarchy):
        return largest_magnitude(form.distances[np.array(form.sizes) > 1])
    extents = np.ptp(form.coordinates, axis=0).tolist()
    return math.hypot(*extents) if form.metric == "euclidean" else sum(extents)


def with_float_distances(form: Points | Hierarchy) -> Points | Hierarchy:
    """The same integer distances as float64. Those that this could round are refused."""
    if farthest(form) > 2**53:
        raise InputError(f"distances of up to {farthest(form)} would be rounded, because the problem also holds floats")
    if isinstance(form, Hierarchy):
        return Hierarchy(form.sizes, form.distances.astype(np.float64))
    positions = form.coordinates
    if largest_magnitude(positions) > 2**53:
        positions = positions - positions.min(axis=0)  # Near the origin they are exact, and as far apart.
    return Points(positions.astype(np.float64), form.metric)


def _levels(values: Any, what: str) -> list[Any]:
    values = np.asarray(values).tolist() if hasattr(values, "__array__") else values
    if isinstance(values, str | bytes | set | frozenset) or not isinstance(values, Iterable):
        raise InputError(f"{what}: expected a number for each level, not {type(values).__name__}")
    if not (levels := list(values)):
        raise InputError(f"{what} is empty")
    return levels
