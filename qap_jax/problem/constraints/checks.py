"""Checks what a caller says about where items must go, and where they must not."""

from collections import defaultdict
from collections.abc import Iterable

import numpy as np

from qap_jax.errors import InputError
from qap_jax.problem.arrays import Matrix, refuse
from qap_jax.problem.constraints.mask import Mask, mask_listing, mask_of_cells
from qap_jax.problem.constraints.places import Places
from qap_jax.problem.inputs import as_form, by_item_and_location
from qap_jax.problem.limits import INT64_MAX, Limit, largest_magnitude
from qap_jax.problem.matrices.cells import edges
from qap_jax.problem.matrices.forms import is_sparse, stored
from qap_jax.problem.names import Lookup, quote

_NO_PAIRS = np.zeros((2, 0), np.int64)


def checked_pins(pins: Iterable, items: Lookup, locations: Lookup, capacity: np.ndarray | None) -> dict[int, int]:
    """Return each pinned item's location, as indices, in the order of the items."""
    location_of: dict[int, int] = {}
    items_at: dict[int, set[int]] = defaultdict(set)
    for item_key, location_key in _pairs(pins, "pins"):
        item, location = items.index(item_key, "pins"), locations.index(location_key, "pins")
        if location_of.setdefault(item, location) != location:
            first, second = locations.name(location_of[item]), locations.name(location)
            raise InputError(f"pins: {items.name(item)} is pinned to both {first} and {second}")
        pinned = items_at[location]
        pinned.add(item)
        if capacity is None and len(pinned) > 1:
            raise InputError(f"pins: {items.pair_name(*sorted(pinned))} are both pinned to {locations.name(location)}")
        if capacity is not None and len(pinned) > (room := capacity[location]):
            raise InputError(f"pins: {locations.name(location)} holds {room} items, but more are pinned to it")
    return dict(sorted(location_of.items()))


def forbidden_pairs(forbid: Iterable, items: Lookup, locations: Lookup) -> np.ndarray:
    """Return a row of items above a row of their forbidden locations. An item may come with a list of locations."""
    pairs = [
        (items.index(item, "forbid"), locations.index(location, "forbid"))
        for item, given in _pairs(forbid, "forbid")
        for location in (given if isinstance(given, list | tuple | set | range) or np.ndim(given) else [given])
    ]
    return np.array(pairs, np.int64).reshape(-1, 2).T


def checked_mask(allowed: object, items: Lookup, locations: Lookup, limit: Limit) -> Mask | None:
    """Build a mask from a table of zeros and ones. A sparse table allows only what it stores."""
    if allowed is None or isinstance(allowed, Mask):
        return allowed
    matrix = by_item_and_location(as_form(allowed, "allowed", limit), "allowed", items, locations)
    table, values = matrix.values, stored(matrix.values)
    cause = "but a mask holds only True and False, or 1 and 0"
    refuse(values, (values != 0) & (values != 1), matrix.namer("allowed"), cause)
    return mask_listing(table.shape, *edges(table)[:2], allowed=True) if is_sparse(table) else mask_of_cells(table == 1)


def checked_linear(
    linear: object, items: Lookup, locations: Lookup, limit: Limit, maximize: bool
) -> tuple[Matrix | None, np.ndarray]:
    """Return the linear term with 0 for each infinity, and the pairs that these forbid, as `forbidden_pairs` does."""
    if linear is None:
        return None, _NO_PAIRS
    matrix = by_item_and_location(as_form(linear, "linear", limit), "linear", items, locations)
    table, costs = matrix.values, stored(matrix.values)
    if costs.dtype.kind != "f" or np.isfinite(costs).all():
        return matrix, _NO_PAIRS
    if not maximize:
        cause = "which would make every cost the same; inf forbids a pair, and a pin demands one"
        refuse(costs, costs == -np.inf, matrix.namer("linear"), cause)
    rows, columns, values = edges(table)
    pairs = np.stack([rows[np.isinf(values)], columns[np.isinf(values)]])
    costs[np.isinf(costs)] = 0
    # The table may hold floats only for the sake of its infinities, which is no reason to give up exact costs.
    if (costs == np.rint(costs)).all() and largest_magnitude(costs) < INT64_MAX:
        table = table.astype(np.int64)
    if is_sparse(table):
        table.eliminate_zeros()
    return matrix._replace(values=table), pairs


def check_room(items: Lookup, locations: Lookup, places: Places | None) -> None:
    """Refuse more items than the locations hold, and say what the user can do."""
    surplus = items.count - (locations.count if places is None else len(places))
    if surplus <= 0:
        return
    last = "" if items.names is None else f" (the last is {quote(items.names[-1])})"
    fault = f"{items.count} items{last} do not fit in {locations.count} locations"
    if places is not None:
        raise InputError(
            f"{fault}, which hold {len(places)} in all. Raise the capacity (--capacity), or leave out {surplus} of the "
            "items"
        )
    raise InputError(
        f"{fault}, since a location holds one item. If one can hold several, give its capacity (--capacity). Or add "
        f"{surplus} location{'s' * (surplus > 1)}, or leave out as many items. To match two graphs, maximize: that "
        f"places the best {locations.count} of the items"
    )


def _pairs(given: Iterable, what: str) -> list:
    """Return the pairs of a mapping or of a list, whose two keys are still unchecked."""
    try:
        pairs = list(given.items() if hasattr(given, "items") else given)
        are_pairs = all(not isinstance(pair, str | bytes) and len(pair) == 2 for pair in pairs)
    except TypeError:
        are_pairs = False
    if not are_pairs:
        raise InputError(f"{what}: expected a mapping {{item: location}}, or pairs of an item and a location")
    return pairs
