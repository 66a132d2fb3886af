"""Capacities. A location that holds several items has that many places, and a search gives each item one place."""

import numbers
from collections.abc import Iterable, Mapping

import numpy as np

from qap_jax.errors import InputError
from qap_jax.problem.arrays import as_python
from qap_jax.problem.constraints.mask import Mask
from qap_jax.problem.limits import MAX_ENTRIES, MAX_ITEMS
from qap_jax.problem.matrices.forms import frozen
from qap_jax.problem.names import UNPLACED, Names, describe, order_by_name, quote


def checked_capacity(capacity: object, count: int, names: Names | None) -> np.ndarray | None:
    """Return how many items each of `count` locations holds, or None if each holds one."""
    given = as_python(_in_order_of_locations(capacity, count, names))
    per_location = list(given) if isinstance(given, Iterable) and not isinstance(given, str) else None
    if per_location is not None and len(per_location) != count:
        raise InputError(f"capacity has {len(per_location)} entries for {count} locations")
    values: list = per_location or [given]
    for location, value in enumerate(values):
        if isinstance(value, bool) or not isinstance(value, numbers.Real) or value < 0 or value % 1 != 0:
            whose = f" of location {describe(location, names)}" if per_location else ""
            raise InputError(f"the capacity{whose} must be a whole number of at least 0, not {quote(value)}")
    # No problem has more than MAX_ITEMS items, so a larger capacity means the same.
    capacities = np.broadcast_to([int(min(value, MAX_ITEMS)) for value in values], count).astype(np.int64)
    if not capacities.any():
        raise InputError("every location has a capacity of 0, so no item can be placed")
    return None if (capacities == 1).all() else frozen(capacities)


def _in_order_of_locations(capacity: object, count: int, names: Names | None) -> object:
    """Turn a mapping or a pandas series into a list. A series with the default index is in order already."""
    if names is not None and hasattr(capacity, "keys") and hasattr(capacity, "__getitem__"):
        keys = list(capacity.keys())
        if isinstance(capacity, Mapping) or keys != list(range(count)):
            order = order_by_name(list(map(str, keys)), names, "capacity does not match the locations")
            keys = [keys[index] for index in order]
        return [capacity[key] for key in keys]
    if isinstance(capacity, Mapping):
        if set(capacity) != set(range(count)):
            raise InputError(f"capacity must have an entry for each location from 0 to {count - 1}")
        return [capacity[location] for location in range(count)]
    return capacity


def ranks_among_equals(keys: np.ndarray) -> np.ndarray:
    """Count for each key how many equal ones come before it."""
    order, ranks = np.argsort(keys, kind="stable"), np.empty(len(keys), np.int64)
    ranks[order] = np.arange(len(keys)) - np.searchsorted(keys[order], keys[order])
    return ranks


class Places:
    """A problem's places, numbered location by location. No location has more places than there are items."""

    def __init__(self, capacity: np.ndarray, items: int) -> None:
        #: How many places each location has.
        self.counts = np.minimum(capacity, items)
        #: Each location's first place, and at the end the number of all places.
        self.firsts = np.append(0, self.counts.cumsum())
        if len(self) > MAX_ITEMS:
            raise InputError(f"the locations hold {len(self):,} items in all, which is over the limit of {MAX_ITEMS:,}")
        #: The location of each place.
        self.locations = np.arange(len(capacity)).repeat(self.counts)

    def __len__(self) -> int:
        return int(self.firsts[-1])

    def taken_by(self, assignment: np.ndarray, pinned: list[int]) -> np.ndarray:
        """Give each item a place at its location, or -1. The `pinned` items choose first, so theirs never change."""
        order = np.argsort(~np.isin(np.arange(len(assignment)), pinned), kind="stable")
        ranks = np.empty(len(assignment), np.int64)
        ranks[order] = ranks_among_equals(assignment[order])
        return np.where(assignment == UNPLACED, UNPLACED, self.firsts[assignment] + ranks)

    def of_locations(self, locations: np.ndarray) -> np.ndarray:
        """Return all the places of these locations, in the order of the locations."""
        counts = self.counts[locations]
        offsets = counts.cumsum() - counts
        return (self.firsts[locations] - offsets).repeat(counts) + np.arange(counts.sum())


class PlaceMask:
    """Which items may take which places. It answers as a `Mask` does, by asking the mask of the locations."""

    def __init__(self, mask: Mask, places: Places) -> None:
        self._mask, self._places = mask, places
        self.shape = mask.shape[0], len(places)
        # Each allowed location stands for all of its places, which may be too many to list.
        self.lists_allowed = mask.lists_allowed and int(places.counts[mask.pairs[1]].sum()) <= MAX_ENTRIES

    @property
    def pairs(self) -> tuple[np.ndarray, np.ndarray]:
        items, locations = self._mask.pairs
        return items.repeat(self._places.counts[locations]), self._places.of_locations(locations)

    def permits(self, items: np.ndarray, places: np.ndarray) -> np.ndarray:
        is_a_place = (places >= 0) & (places < len(self._places))
        locations = np.where(is_a_place, self._places.locations.take(places, mode="clip"), UNPLACED)
        return self._mask.permits(items, locations)
