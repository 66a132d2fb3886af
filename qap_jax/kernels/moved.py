"""Counting the items that are not where the start has them, for `max_moves`, in either device form."""

import numpy as np
from jax import Array

from qap_jax.kernels.protocols import DeviceInstance
from qap_jax.problem import UNPLACED, Problem
from qap_jax.xla import take


def is_away(instance: DeviceInstance, items: Array, places: Array) -> Array:
    """Return 1 for each item that counts as moved if it is at its entry of `places`, and otherwise 0."""
    assert instance.start_locations is not None and instance.place_locations is not None  # noqa: PT018
    start = take(instance.start_locations, items)
    return ((start != UNPLACED) & (start != take(instance.place_locations, places))).astype(np.int32)


def move_counting(problem: Problem, start: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return an instance's `place_locations` and `start_locations`, without padding.

    The items that are left out count as sharing one further location.
    """
    place_locations, start_locations = np.full((2, problem.size), problem.n_locations, np.int32)
    locations = range(problem.n_places) if problem.places is None else problem.places.locations
    place_locations[: problem.n_places] = locations
    start_locations[: problem.n_items] = np.where(start == UNPLACED, problem.n_locations, start)
    start_locations[problem.n_items :] = UNPLACED
    return place_locations, start_locations
