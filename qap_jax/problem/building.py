"""From what a caller gives to a problem's fields, with every check."""

from types import MappingProxyType
from typing import Any

import numpy as np

from qap_jax.errors import InputError
from qap_jax.problem import terms
from qap_jax.problem.arrays import Matrix, as_matrix
from qap_jax.problem.constraints.checks import as_mask, checked_pins, forbidden_pairs, without_infinities
from qap_jax.problem.constraints.mask import Mask, forbidding
from qap_jax.problem.constraints.places import Places, checked_capacity
from qap_jax.problem.inputs import aligned, as_float, as_form, dense_limit, frozen
from qap_jax.problem.limits import BY_ITEM_AND_LOCATION, DENSE, POSITIONS, Limit
from qap_jax.problem.matrices.cost_range import check_cost_range
from qap_jax.problem.matrices.forms import Forms, Layer, Points
from qap_jax.problem.matrices.graphs import is_graph
from qap_jax.problem.names import Lookup, Names, describe
from qap_jax.problem.padding import padded_graphs


def checked_fields(
    flow: Any,
    distance: Any,
    linear: Any,
    pins: Any,
    maximize: bool,
    *,
    allowed: Any,
    forbid: Any,
    padding: str,
    capacity: Any,
    items: Any,
    locations: Any,
    coordinates: Any,
) -> dict[str, Any]:
    """The arguments are `Problem`'s, and so are the names in the result."""
    limit = min(map(dense_limit, terms.listed(flow)))
    flows, distances = _flows_and_distances(flow, distance, items, locations, limit, maximize, padding)
    item_names, location_names = flows[0].rows, distances[0].rows
    m, n = flows[0].values.shape[0], distances[0].values.shape[0]

    matrices = [*(("flow", each) for each in flows), *(("distance", each) for each in distances)]
    mask, infinite, limit = allowed, np.zeros((2, 0), np.int64), DENSE if limit is DENSE else BY_ITEM_AND_LOCATION
    if linear is not None:
        linear, item_names, location_names = _by_pair(linear, "linear", (m, n), item_names, location_names, limit)
        linear, infinite = without_infinities(linear, maximize)
        matrices.append(("linear", linear))
    if not (allowed is None or isinstance(allowed, Mask)):
        cells, item_names, location_names = _by_pair(allowed, "allowed", (m, n), item_names, location_names, limit)
        mask = as_mask(cells)
    if coordinates is not None:
        coordinates, location_names = _coordinates(coordinates, n, location_names)
    elif isinstance(points := distances[0].values, Points):
        coordinates = points.coordinates.astype(np.float64)

    capacity = None if capacity is None else checked_capacity(capacity, n, location_names)
    places = None if capacity is None else Places(capacity, m)
    if m > (n if places is None else len(places)) and not maximize:
        raise InputError(_too_many_items(m, n, places, item_names))

    is_integer = all(matrix.values.dtype.kind == "i" for _, matrix in matrices)
    kept = [frozen(matrix.values if is_integer else as_float(matrix, what)) for what, matrix in matrices]
    linear = kept.pop() if linear is not None else None
    given, layers = _terms_and_layers(kept[: len(flows)], kept[len(flows) :])
    check_cost_range(given, linear, shares_locations=places is not None)

    lookups: Any = None
    if pins is not None or forbid is not None:
        lookups = Lookup("item", m, item_names), Lookup("location", n, location_names)
    if forbid is not None:
        mask = forbidding(mask, (m, n), *forbidden_pairs(forbid, *lookups))
    names = flow.names if isinstance(flow, terms.NamedTerms) else tuple(f"term {k + 1}" for k in range(len(given)))
    return {
        "forms": Forms(*layers[0], linear),
        "further_layers": tuple(layers[1:]),
        "terms": MappingProxyType(dict(zip(names, given, strict=True)) if len(given) > 1 else {}),
        "mask": forbidding(mask, (m, n), *infinite),
        "pins": MappingProxyType({} if pins is None else checked_pins(pins, *lookups, capacity=capacity)),
        "capacity": frozen(capacity),
        "places": places,
        "items": item_names,
        "locations": location_names,
        "coordinates": frozen(coordinates),
    }


def _flows_and_distances(
    flow: Any, distance: Any, items: Any, locations: Any, limit: Limit, maximize: bool, padding: str
) -> tuple[list[Matrix], list[Matrix]]:
    given_flows, given_distances = terms.listed(flow), terms.listed(distance)
    terms.check_counts(len(given_flows), len(given_distances))
    flows = terms.squares(given_flows, items, "flow", "items", DENSE, may_lack=True)
    # In a matching, a node that one layer does not name has no edge there. But a distance cannot be left out.
    distances = terms.squares(given_distances, locations, "distance", "locations", limit, may_lack=maximize)
    for given, (values, _, _) in zip(given_distances, distances, strict=True):
        if is_graph(given) and not maximize and values.nnz < values.shape[0] * (values.shape[0] - 1):
            raise InputError(
                "distance is a graph that lacks some pairs, whose distance would be 0; for the shortest paths over its "
                "links use load(topology=…), and to match it with the flow, maximize"
            )
    if len(flows) == len(distances):
        pairs = [padded_graphs(*pair, padding, maximize) for pair in zip(flows, distances, strict=True)]
        return [flow for flow, _ in pairs], [distance for _, distance in pairs]
    if padding != "naive":
        raise InputError(f"the padding {padding!r} needs a distance for each flow")
    return flows, distances


def _terms_and_layers(flows: list[Any], distances: list[Any]) -> tuple[list[Layer], list[Layer]]:
    """The terms of the cost as they were given, and as they are searched: flows over one distance add up."""
    if len(distances) > 1:
        layers = list(map(Layer, flows * (len(distances) // len(flows)), distances))
        return layers, layers
    given = [Layer(flow, distances[0]) for flow in flows]
    return given, given if len(flows) == 1 else [Layer(frozen(terms.added(flows)), distances[0])]


def _too_many_items(items: int, locations: int, places: Places | None, names: Names | None) -> str:
    last = "" if names is None else f" (the last is {describe(items - 1, names)})"
    if places is not None:
        return (
            f"{items} items{last} do not fit in {locations} locations, which hold {len(places)} in all. Raise the "
            f"capacity (--capacity), or leave out {items - len(places)} of the items"
        )
    surplus = items - locations
    return (
        f"{items} items{last} do not fit in {locations} locations, since a location holds one item. If one can hold "
        f"several, give its capacity (--capacity). Or add {surplus} location{'s' * (surplus > 1)}, or leave out as "
        f"many items. To match two graphs, maximize: that places the best {locations} of the items"
    )


def _by_pair(
    data: Any, what: str, shape: tuple[int, int], items: Names | None, locations: Names | None, limit: Limit
) -> tuple[Matrix, Names | None, Names | None]:
    """A table with a row for each item and a column for each location, and the names, which it may be first to give."""
    matrix = as_form(data, what, limit)
    if matrix.values.shape != shape:
        rows, columns = matrix.values.shape
        raise InputError(
            f"{what} must be {shape[0]} × {shape[1]}, a row for each item and a column for each location, "
            f"but is {rows} × {columns}"
        )
    matrix, items = aligned(matrix, 0, items, f"{what}'s rows do not match the items")
    matrix, locations = aligned(matrix, 1, locations, f"{what}'s columns do not match the locations")
    return matrix, items, locations


def _coordinates(data: Any, count: int, locations: Names | None) -> tuple[np.ndarray, Names | None]:
    matrix = as_matrix(data, "coordinates", POSITIONS)
    if len(matrix.values) != count:
        raise InputError(f"coordinates must have a row for each of {count} locations, but has {len(matrix.values)}")
    matrix, locations = aligned(matrix, 0, locations, "the rows of coordinates do not match the locations")
    return matrix.values.astype(np.float64), locations
