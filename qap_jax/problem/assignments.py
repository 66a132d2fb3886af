"""Reads an assignment as a user gives it, and checks that it fits the locations."""

import numpy as np

from qap_jax.errors import InputError
from qap_jax.problem.names import UNPLACED, Lookup, is_list_like


def as_assignment(given: object, items: Lookup, locations: Lookup) -> np.ndarray:
    """Return each item's location as a new int64 array, from a mapping, an array or a list of indices or names."""
    if hasattr(given, "items"):
        by_item: dict[int, object] = {}
        for key, location in given.items():
            item = items.index(key, "assignment")
            if item in by_item:
                raise InputError(f"assignment: {items.name(item)} is listed twice")
            by_item[item] = location
        keys = [by_item.get(item) for item in range(items.count)]
    elif hasattr(given, "__array__"):
        array = np.asarray(given)
        if array.ndim != 1:
            raise InputError(f"assignment: expected one location for each item, found shape {array.shape}")
        if array.dtype.kind in "iu" and len(array) == items.count and 0 <= array.min() <= array.max() < locations.count:
            return array.astype(np.int64)
        keys = array.tolist()
    elif is_list_like(given):
        keys = list(given)
    else:
        raise InputError(f"assignment: expected a sequence or a mapping, not {type(given).__name__}")
    if len(keys) != items.count:
        raise InputError(f"assignment: expected a location for each of {items.count} items, found {len(keys)}")
    assignment = np.full(items.count, UNPLACED, dtype=np.int64)
    for item, key in enumerate(keys):
        is_left_out = key is None or (isinstance(key, int | np.integer) and key == UNPLACED)
        if not is_left_out:
            assignment[item] = locations.index(key, "assignment")
    return assignment


def check_occupancy(assignment: np.ndarray, items: Lookup, locations: Lookup, capacity: np.ndarray | None) -> None:
    """Refuse an assignment that overfills a location, or that leaves an item out while some location has room."""
    is_placed = assignment != UNPLACED
    counts = np.bincount(assignment[is_placed], minlength=locations.count)
    if capacity is None and counts.max() > 1:
        location = int(counts.argmax())
        both = items.pair_name(*np.flatnonzero(assignment == location)[:2])
        raise InputError(f"assignment: {both} are both at {locations.name(location)}")
    if capacity is not None and (counts > capacity).any():
        location = int((counts > capacity).argmax())
        raise InputError(
            f"assignment: {locations.name(location)} has {counts[location]} items, "
            f"but a capacity of {capacity[location]}"
        )
    if is_placed.all():
        return
    has_room = counts < (1 if capacity is None else capacity)
    if items.count <= (locations.count if capacity is None else capacity.sum()):
        item, free_location = items.name(int(is_placed.argmin())), locations.name(int(has_room.argmax()))
        raise InputError(f"assignment: {item} has no location; give it one that has room, such as {free_location}")
    if has_room.any():
        fault = "has no item" if capacity is None else "is not full"
        raise InputError(f"assignment: {locations.name(int(has_room.argmax()))} {fault}")
