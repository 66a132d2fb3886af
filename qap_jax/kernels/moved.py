"""Counting the items that are not where the start has them, in either device form."""

from typing import Any, Protocol

import numpy as np
from jax import Array

from qap_jax.problem import UNPLACED, Problem
from qap_jax.xla import take


class CountsMoves(Protocol):
    """The fields are described in `Instance`."""

    @property
    def place_locations(self) -> Any: ...

    @property
    def start_locations(self) -> Any: ...


def is_away(instance: CountsMoves, items: Array, places: Array) -> Array:
    """1 for each item that counts as moved at its place, and otherwise 0."""
    start = take(instance.start_locations, items)
    return ((start != UNPLACED) & (start != take(instance.place_locations, places))).astype(np.int32)


def move_counting(problem: Problem, start: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """`place_locations` and `start_locations`, unpadded. The items that are left out share one further location."""
    place_locations, start_locations = np.full((2, problem.size), problem.n_locations, np.int32)
    place_locations[: problem.n_places] = (
        range(problem.n_places) if problem.places is None else problem.places.locations
    )
    start_locations[: problem.n_items] = np.where(start == UNPLACED, problem.n_locations, start)
    start_locations[problem.n_items :] = UNPLACED
    return place_locations, start_locations
