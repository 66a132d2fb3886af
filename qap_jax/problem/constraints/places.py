"""Capacities. A location that holds several items has so many places, and a search gives each item one place."""

import numbers
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from qap_jax.errors import InputError
from qap_jax.problem.constraints.feasibility import UNPLACED
from qap_jax.problem.constraints.mask import Mask
from qap_jax.problem.limits import MAX_ENTRIES, MAX_ITEMS
from qap_jax.problem.names import Names, describe, order_by_name, quote


def checked_capacity(capacity: Any, count: int, names: Names | None) -> np.ndarray | None:
    """How many items each location holds, from one number, a list or a mapping by name. None if each holds one."""
    if hasattr(capacity, "keys") and names is not None:
        keys = list(capacity.keys())
        is_by_name = isinstance(capacity, Mapping) or keys != list(range(count))
        order = (
            order_by_name(list(map(str, keys)), names, "capacity does not match the locations") if is_by_name else keys
        )
        capacity = [capacity[keys[place]] for place in order]
    elif isinstance(capacity, Mapping):
        if set(capacity) != set(range(count)):
            raise InputError(f"capacity must have an entry for each location from 0 to {count - 1}")
        capacity = [capacity[location] for location in range(count)]
    capacity = np.asarray(capacity).tolist() if hasattr(capacity, "__array__") else capacity
    is_one_number = isinstance(capacity, str) or not isinstance(capacity, Iterable)
    values = [capacity] if is_one_number else list(capacity)
    if not is_one_number and len(values) != count:
        raise InputError(f"capacity has {len(values)} entries for {count} locations")
    for location, value in enumerate(values):
        if isinstance(value, bool) or not isinstance(value, numbers.Real) or value < 0 or value % 1 != 0:
            whose = "" if is_one_number else f" of location {describe(location, names)}"
            raise InputError(f"the capacity{whose} must be a whole number of at least 0, not {quote(value)}")
    # No problem has more items than this, so a larger number says the same.
    result = np.broadcast_to([int(min(value, MAX_ITEMS)) for value in values], count).astype(np.int64)
    if not result.any():
        raise InputError("every location has a capacity of 0, so no item can be placed")
    return None if (result == 1).all() else result


def ranks_among_equals(keys: np.ndarray) -> np.ndarray:
    """For each key, how many equal ones come before it."""
    order, ranks = np.argsort(keys, kind="stable"), np.empty(len(keys), np.int64)
    ranks[order] = np.arange(len(keys)) - np.searchsorted(keys[order], keys[order])
    return ranks


class Places:
    """They are numbered location by location. No location has more than there are items."""

    def __init__(self, capacity: np.ndarray, items: int) -> None:
        #: How many places each location has, and its first one. A last entry follows the last place.
        self.counts = np.minimum(capacity, items)
        self.firsts = np.append(0, self.counts.cumsum())
        if len(self) > MAX_ITEMS:
            raise InputError(f"the locations hold {len(self):,} items in all, which is over the limit of {MAX_ITEMS:,}")
        #: The location of each place.
        self.locations = np.arange(len(capacity)).repeat(self.counts)

    def __len__(self) -> int:
        return int(self.firsts[-1])

    def taken_by(self, assignment: np.ndarray, pinned: list[int]) -> np.ndarray:
        """A place for each item at its location, or -1. The `pinned` items come first, so theirs never change."""
        order = np.argsort(~np.isin(np.arange(len(assignment)), pinned), kind="stable")
        ranks = np.empty(len(assignment), np.int64)
        ranks[order] = ranks_among_equals(assignment[order])
        return np.where(assignment == UNPLACED, UNPLACED, self.firsts[assignment] + ranks)

    def of_locations(self, locations: np.ndarray) -> np.ndarray:
        """All the places of these locations, in their order."""
        counts = self.counts[locations]
        return (self.firsts[locations] - (counts.cumsum() - counts)).repeat(counts) + np.arange(counts.sum())


class PlaceMask:
    """Which items may take which places. It answers as a `Mask` does, from the one that speaks of locations."""

    def __init__(self, mask: Mask, places: Places, *, is_transposed: bool = False) -> None:
        self._mask, self._places, self._step = mask, places, -1 if is_transposed else 1
        self.shape = (mask.shape[0], len(places))[:: self._step]
        self.lists_allowed = mask.lists_allowed and int(places.counts[mask.pairs[1]].sum()) <= MAX_ENTRIES

    @property
    def pairs(self) -> tuple[np.ndarray, ...]:
        items, locations = self._mask.pairs
        return (items.repeat(self._places.counts[locations]), self._places.of_locations(locations))[:: self._step]

    def permits(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        items, places = (rows, columns)[:: self._step]
        is_a_place = (places >= 0) & (places < len(self._places))
        return self._mask.permits(
            items, np.where(is_a_place, self._places.locations.take(places, mode="clip"), UNPLACED)
        )

    def transposed(self) -> "PlaceMask":
        return PlaceMask(self._mask, self._places, is_transposed=self._step == 1)
