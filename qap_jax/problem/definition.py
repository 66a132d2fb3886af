"""The user's problem: checked, labelled, and costed exactly."""

import math
from collections.abc import Iterable, Iterator, Mapping
from functools import cached_property, partial
from types import MappingProxyType
from typing import Any

import numpy as np

from qap_jax.arrays import Matrix, as_matrix
from qap_jax.errors import InputError
from qap_jax.limits import MAX_SIZE, POSITIONS, Limit
from qap_jax.names import Lookup, Names, describe
from qap_jax.problem.cells import dense, quadratic_cost
from qap_jax.problem.constraints import as_mask, checked_pins, forbidden_pairs, without_infinities
from qap_jax.problem.cost_range import check_cost_range
from qap_jax.problem.feasibility import UNPLACED, Crowded, nearest_allowed
from qap_jax.problem.forms import Form, Forms, Points, entries
from qap_jax.problem.graphs import is_graph
from qap_jax.problem.inputs import aligned, as_float, as_form, as_square, dense_limit, frozen
from qap_jax.problem.mask import Mask, forbidding
from qap_jax.problem.padding import padded_graphs
from qap_jax.problem.plain import plain_forms

__all__ = ["MAX_SIZE", "UNPLACED", "Problem"]

_NO_PINS: Mapping[int, int] = MappingProxyType({})
_set = object.__setattr__


class Problem:
    """A Quadratic Assignment Problem with m items and n locations. It cannot be changed once built.

    Item `i` goes to location `assignment[i]`, counted from 0, at a cost of
    `sum(flow[i, j] * distance[assignment[i], assignment[j]]) + sum(linear[i, assignment[i]])`.

    Matrices may be lists, NumPy or JAX arrays, SciPy sparse matrices, NetworkX graphs or pandas frames. Nodes and a
    frame's labels become the names, and are matched by name. The matrices are copied: as int64 if all hold integers,
    otherwise as float64.
    Sparse matrices stay sparse, and may be far larger than dense ones.
    Wherever an item or a location is asked for, an integer is an index and a string is a name.

    Args:
        flow: m × m, from item to item.
        distance: n × n, from location to location. n may exceed m.
        linear: m × n, the cost of each item at each location. `inf` forbids it; when maximising, `-inf` does too.
        pins: items that must stay at a location, as `{item: location}` or as pairs.
        maximize: seek the largest cost. Only then may m exceed n: n items are placed, and the others have location -1.
        allowed: m × n, true where the item may be at the location. A sparse matrix allows only what it stores.
        forbid: pairs that are not allowed, as `{item: location}`, `{item: [locations]}` or pairs.
        padding: "adopted" makes a matching reward absent edges too, so that it seeks an induced subgraph.
        items: the items' names.
        locations: the locations' names.
        coordinates: n × d, the locations' positions, for plots.
        name: what to call the problem in reports.

    >>> problem = Problem([[0, 3], [1, 0]], [[0, 2, 5], [2, 0, 4], [5, 4, 0]], items=["saw", "lathe"])
    >>> problem.cost({"saw": 2, "lathe": 1})
    16
    """

    forms: Forms  # Internal: the matrices as they came.
    mask: Mask | None = None  # Internal: None if every pair is allowed.
    pins: Mapping[int, int] = _NO_PINS
    maximize: bool
    items: Names | None = None
    locations: Names | None = None
    coordinates: np.ndarray | None = None
    name: str | None

    def __init__(
        self,
        flow: Any,
        distance: Any,
        linear: Any = None,
        pins: Mapping[Any, Any] | Iterable[Any] | None = None,
        maximize: bool = False,
        *,
        allowed: Any = None,
        forbid: Mapping[Any, Any] | Iterable[Any] | None = None,
        padding: str = "naive",
        items: Iterable[Any] | None = None,
        locations: Iterable[Any] | None = None,
        coordinates: Any = None,
        name: str | None = None,
    ) -> None:
        if not isinstance(maximize, bool | np.bool_):
            raise InputError(f"maximize must be True or False, not {maximize!r}")
        # Setting attributes one by one spares each problem a dictionary, and a batch much of its garbage collection.
        _set(self, "maximize", bool(maximize))
        _set(self, "name", None if name is None else str(name))
        has_no_constraints = pins is None and allowed is None and forbid is None
        has_no_labels = items is None and locations is None and coordinates is None
        is_plain = has_no_constraints and has_no_labels and isinstance(padding, str) and padding == "naive"
        if is_plain and (forms := plain_forms(flow, distance, linear)):
            _set(self, "forms", forms)
            return

        limit = dense_limit(flow)
        flow = as_square(flow, items, "flow", "items")
        is_links = is_graph(distance) and not maximize
        distance = as_square(distance, locations, "distance", "locations", limit)
        if is_links and distance.values.nnz < distance.values.shape[0] * (distance.values.shape[0] - 1):
            raise InputError(
                "distance is a graph that lacks some pairs, whose distance would be 0; for the shortest paths over its "
                "links use load(topology=…), and to match it with the flow, maximize"
            )
        matrices = dict(zip(("flow", "distance"), padded_graphs(flow, distance, padding, maximize), strict=True))
        item_names, location_names = matrices["flow"].rows, matrices["distance"].rows
        m, n = matrices["flow"].values.shape[0], matrices["distance"].values.shape[0]
        if m > n and not maximize:
            raise InputError(_too_many_items(m, n, item_names))
        mask, infinite = allowed, np.zeros((2, 0), np.int64)
        if linear is not None:
            linear, item_names, location_names = _by_pair(linear, "linear", (m, n), item_names, location_names, limit)
            matrices["linear"], infinite = without_infinities(linear, maximize)
        if not (allowed is None or isinstance(allowed, Mask)):
            cells, item_names, location_names = _by_pair(allowed, "allowed", (m, n), item_names, location_names, limit)
            mask = as_mask(cells)
        if coordinates is not None:
            coordinates, location_names = _coordinates(coordinates, n, location_names)
        elif isinstance(points := matrices["distance"].values, Points):
            coordinates = points.coordinates.astype(np.float64)

        integer = all(matrix.values.dtype.kind == "i" for matrix in matrices.values())
        kept = {what: frozen(matrix.values if integer else as_float(matrix, what)) for what, matrix in matrices.items()}
        forms = Forms(kept["flow"], kept["distance"], kept.get("linear"))
        check_cost_range(forms)
        lookups: Any = None
        if pins is not None or forbid is not None:
            lookups = Lookup("item", m, item_names), Lookup("location", n, location_names)
        if forbid is not None:
            mask = forbidding(mask, (m, n), *forbidden_pairs(forbid, *lookups))
        vars(self).update(
            forms=forms,
            mask=forbidding(mask, (m, n), *infinite),
            pins=_NO_PINS if pins is None else MappingProxyType(checked_pins(pins, *lookups)),
            items=item_names,
            locations=location_names,
            coordinates=frozen(coordinates),
        )
        self._check_feasible()

    @cached_property
    def flow(self) -> np.ndarray:
        """The flows as a read-only array. One that was not given dense is built on first use, up to 4096 a side."""
        return _written_out(self.forms.flow, "flow")

    @cached_property
    def distance(self) -> np.ndarray:
        """The distances, as `flow` gives the flows."""
        return _written_out(self.forms.distance, "distance")

    @cached_property
    def linear(self) -> np.ndarray | None:
        """The linear costs, as `flow` gives the flows, or None."""
        return None if self.forms.linear is None else _written_out(self.forms.linear, "linear")

    @cached_property
    def allowed(self) -> np.ndarray | None:
        """Whether each item may be at each location, as `flow` gives the flows, or None if no pair is forbidden."""
        return None if self.mask is None else _written_out(self.mask, "allowed")

    @property
    def n_items(self) -> int:
        return int(self.forms.flow.shape[0])

    @property
    def n_locations(self) -> int:
        return int(self.forms.distance.shape[0])

    @property
    def size(self) -> int:
        """The number of items or of locations, whichever is larger."""
        return int(max(self.forms.flow.shape[0], self.forms.distance.shape[0]))

    @property
    def is_integer(self) -> bool:
        return self.forms.flow.dtype.kind == "i"

    def cost(self, assignment: Any) -> int | float:
        """The cost of an assignment, whether or not it keeps the pins: an exact int, or a float for float input.

        With a forbidden pair it is infinite, and negative when maximising.
        """
        places = self.check_assignment(assignment, enforce_pins=False)
        if self.mask is not None and len(self.mask.misplaced(places)):
            return -math.inf if self.maximize else math.inf
        flow, distance, linear = self.forms
        total = quadratic_cost(flow, distance, places)
        if linear is not None:
            placed = np.flatnonzero(places != UNPLACED)
            total += entries(linear, placed, places[placed]).sum()
        return total.item()

    def check_assignment(self, assignment: Any, *, enforce_pins: bool = True) -> np.ndarray:
        """Each item's location as a new int64 array, from a sequence of locations or a mapping `{item: location}`.

        With more items than locations, an item that is left out has location -1 or None, or is not in the mapping.
        Unless `enforce_pins`, it may break pins and use forbidden pairs.
        """
        places = self._indices(assignment)
        used = places[places != UNPLACED]
        counts = np.bincount(used, minlength=self.n_locations)
        if counts.max() > 1:
            location = int(counts.argmax())
            first, second = np.flatnonzero(places == location)[:2]
            raise InputError(
                f"assignment: items {self._item(first)} and {self._item(second)} are both at {self._location(location)}"
            )
        if len(used) < min(self.n_items, self.n_locations):
            if self.n_items <= self.n_locations:
                raise InputError(f"assignment: item {self._item(places.argmin())} has no location")
            raise InputError(f"assignment: {self._location(counts.argmin())} has no item")
        for breach in self.breaches(places) if enforce_pins else ():
            raise InputError(f"assignment: {breach}")
        return places

    def breaches(self, places: np.ndarray) -> Iterator[str]:
        """Internal: a sentence for each broken pin and each forbidden pair."""
        for item, location in self.pins.items():
            if places[item] != location:
                yield f"item {self._item(item)} is not at its pin, {self._location(location)}"
        for item in () if self.mask is None else self.mask.misplaced(places):
            yield f"item {self._item(item)} is at {self._location(places[item])}, which is forbidden to it"

    def _indices(self, assignment: Any) -> np.ndarray:
        if hasattr(assignment, "items"):
            items = Lookup("item", self.n_items, self.items)
            by_index: dict[int, Any] = {}
            for key, location in assignment.items():
                item = items.index(key, "assignment")
                if item in by_index:
                    raise InputError(f"assignment: item {self._item(item)} is listed twice")
                by_index[item] = location
            assignment = [by_index.get(item) for item in range(self.n_items)]
        elif hasattr(assignment, "__array__"):
            array = np.asarray(assignment)
            if array.ndim != 1:
                raise InputError(f"assignment: expected one location for each item, found shape {array.shape}")
            indices = array.dtype.kind in "iu" and len(array) == self.n_items
            if indices and array.min() >= 0 and array.max() < self.n_locations:
                return array.astype(np.int64)
            assignment = array.tolist()
        elif isinstance(assignment, str | bytes | set | frozenset) or not isinstance(assignment, Iterable):
            raise InputError(f"assignment: expected a sequence or a mapping, not {type(assignment).__name__}")
        keys = list(assignment)
        if len(keys) != self.n_items:
            raise InputError(f"assignment: expected a location for each of {self.n_items} items, found {len(keys)}")
        locations = Lookup("location", self.n_locations, self.locations)
        places = np.full(self.n_items, UNPLACED, dtype=np.int64)
        for item, key in enumerate(keys):
            if not (key is None or (isinstance(key, int | np.integer) and key == UNPLACED)):
                places[item] = locations.index(key, "assignment")
        return places

    def _check_feasible(self) -> None:
        if self.mask is None:
            return
        pinned = np.full(self.n_items, UNPLACED)
        pinned[list(self.pins)] = list(self.pins.values())
        for breach in self.breaches(pinned):
            raise InputError(f"pins: {breach}")
        try:
            nearest_allowed(self.mask, self.pins, np.arange(self.n_items))
        except Crowded as error:
            error.args = (error.explained(self.items, self.locations, pinned=bool(self.pins)),)
            raise

    def _item(self, index: int | np.integer) -> str:
        return describe(int(index), self.items)

    def _location(self, index: int | np.integer) -> str:
        return f"location {describe(int(index), self.locations)}"

    def __setattr__(self, name: str, value: Any) -> None:
        raise AttributeError(f"a Problem cannot be changed; build a new one with another {name}")

    def __delattr__(self, name: str) -> None:
        raise AttributeError("a Problem cannot be changed")

    def __reduce__(self) -> tuple[Any, ...]:
        labels = {name: getattr(self, name) for name in ("items", "locations", "coordinates", "name")}
        return partial(Problem, *self.forms, dict(self.pins), self.maximize, allowed=self.mask, **labels), ()

    def __repr__(self) -> str:
        facts = [f"{self.n_items} items", f"{self.n_locations} locations", str(self.forms.flow.dtype)]
        if self.name is not None:
            facts.insert(0, repr(self.name))
        if self.forms.linear is not None:
            facts.append("linear term")
        if self.pins:
            facts.append(f"{len(self.pins)} pinned")
        if self.mask is not None:
            facts.append(f"{self.mask.forbidden_count} forbidden")
        if self.maximize:
            facts.append("maximize")
        return f"<Problem {', '.join(facts)}>"


def _too_many_items(items: int, locations: int, names: Names | None) -> str:
    surplus = items - locations
    last = "" if names is None else f" (the last is {describe(items - 1, names)})"
    return (
        f"{items} items{last} do not fit in {locations} locations, since a location holds one item. Add {surplus} "
        f"location{'s' * (surplus > 1)}, or leave out as many items. If a location can hold several, list it once for "
        f"each, with a distance of 0 between the copies. To match two graphs, maximize: that places the best "
        f"{locations} of the items"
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


def _written_out(form: "Form | Mask", what: str) -> np.ndarray:
    if not isinstance(form, np.ndarray) and max(form.shape) > MAX_SIZE:
        rows, columns = form.shape
        raise InputError(
            f"problem.{what} would be a dense {rows} × {columns} array, over the limit of {MAX_SIZE}; "
            "solving and costing the problem do not need it"
        )
    return frozen(form.dense() if isinstance(form, Mask) else dense(form))
