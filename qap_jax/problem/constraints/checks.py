"""Checks what a caller says of where items must go, and of where they must not."""

from collections import defaultdict
from typing import Any

import numpy as np

from qap_jax.errors import InputError
from qap_jax.problem.arrays import Matrix, refuse
from qap_jax.problem.constraints.mask import Mask, mask_listing, mask_of_cells
from qap_jax.problem.limits import INT64_MAX, largest_magnitude
from qap_jax.problem.matrices.cells import edges
from qap_jax.problem.matrices.forms import Table
from qap_jax.problem.names import Lookup, describe


def checked_pins(pins: Any, items: Lookup, locations: Lookup, *, capacity: np.ndarray | None) -> dict[int, int]:
    location_of: dict[int, int] = {}
    items_at: dict[int, set[int]] = defaultdict(set)
    for item_key, location_key in _pairs(pins, "pins"):
        item, location = items.index(item_key, "pins"), locations.index(location_key, "pins")
        if location_of.setdefault(item, location) != location:
            first, second = (describe(each, locations.names) for each in (location_of[item], location))
            raise InputError(
                f"pins: item {describe(item, items.names)} is pinned to both location {first} and location {second}"
            )
        items_at[location].add(item)
        if len(items_at[location]) > (1 if capacity is None else capacity[location]):
            where, pinned = describe(location, locations.names), sorted(items_at[location])
            if capacity is not None:
                raise InputError(f"pins: location {where} holds {capacity[location]} items, but more are pinned to it")
            first, second = (describe(each, items.names) for each in pinned)
            raise InputError(f"pins: items {first} and {second} are both pinned to location {where}")
    return dict(sorted(location_of.items()))


def forbidden_pairs(forbid: Any, items: Lookup, locations: Lookup) -> np.ndarray:
    """[2, pairs]: the items and the locations. An item may come with a list of locations."""
    pairs = [
        (items.index(item, "forbid"), locations.index(location, "forbid"))
        for item, given in _pairs(forbid, "forbid")
        for location in (given if isinstance(given, list | tuple | set | range) or np.ndim(given) else [given])
    ]
    return np.array(pairs, np.int64).reshape(-1, 2).T


def as_mask(allowed: Matrix) -> Mask | None:
    """From a checked table of 0s and 1s. A sparse one allows only what it stores."""
    table = allowed.values
    cause = "but a mask holds only True and False, or 1 and 0"
    if isinstance(table, np.ndarray):
        refuse(table, (table != 0) & (table != 1), allowed.namer("allowed"), cause)
        return mask_of_cells(table == 1)
    items, locations, values = edges(table)
    refuse(values, values != 1, lambda entry: "allowed" + allowed.cell(items[entry], locations[entry]), cause)
    return mask_listing(table.shape, items, locations, allowed=True)


def without_infinities(linear: Matrix, maximize: bool) -> tuple[Matrix, np.ndarray]:
    """The linear term with 0 for each infinity, and the [2, pairs] that these forbid. It is changed in place."""
    table: Table = linear.values
    stored = table if isinstance(table, np.ndarray) else table.data
    if stored.dtype.kind != "f" or np.isfinite(stored).all():
        return linear, np.zeros((2, 0), np.int64)
    items, locations, values = edges(table)
    infinite = np.isinf(values)
    if not maximize:
        cause = "which would make every cost the same; inf forbids a pair, and a pin demands one"
        refuse(values, values == -np.inf, lambda entry: "linear" + linear.cell(items[entry], locations[entry]), cause)
    pairs = np.stack([items[infinite], locations[infinite]])
    stored[np.isinf(stored)] = 0
    # Only floats can hold an infinity, which is no reason to give up exact costs.
    is_whole = (stored == np.rint(stored)).all() and largest_magnitude(stored) < INT64_MAX
    table = table.astype(np.int64) if is_whole else table
    if not isinstance(table, np.ndarray):
        table.eliminate_zeros()
    return linear._replace(values=table), pairs


def _pairs(given: Any, what: str) -> list[Any]:
    try:
        pairs = list(given.items() if hasattr(given, "items") else given)
        well_formed = all(not isinstance(pair, str | bytes) and len(pair) == 2 for pair in pairs)
    except TypeError:
        well_formed = False
    if not well_formed:
        raise InputError(f"{what}: expected a mapping {{item: location}}, or pairs of an item and a location")
    return pairs
