"""The user's problem: checked, labelled, and costed exactly."""

from collections.abc import Iterable, Mapping
from functools import cached_property, partial
from types import MappingProxyType
from typing import Any

import numpy as np

from qap_jax.arrays import Matrix, as_matrix
from qap_jax.errors import InputError
from qap_jax.limits import MAX_SIZE, POSITIONS, Limit
from qap_jax.names import Lookup, Names, describe
from qap_jax.problem.cells import dense, quadratic_cost
from qap_jax.problem.cost_range import check_cost_range
from qap_jax.problem.forms import Form, Forms, Points, entries
from qap_jax.problem.inputs import aligned, as_float, as_form, as_square, dense_limit, frozen

__all__ = ["MAX_SIZE", "UNPLACED", "Problem"]

UNPLACED = -1


class Problem:
    """A Quadratic Assignment Problem with m items and n locations. It cannot be changed once built.

    Item `i` goes to location `assignment[i]`, counted from 0, at a cost of
    `sum(flow[i, j] * distance[assignment[i], assignment[j]]) + sum(linear[i, assignment[i]])`.

    Matrices may be lists, NumPy or JAX arrays, SciPy sparse matrices or pandas frames. A frame's labels become the
    names, and are matched by name. The matrices are copied: as int64 if all hold integers, otherwise as float64.
    Sparse matrices stay sparse, and may be far larger than dense ones.
    Wherever an item or a location is asked for, an integer is an index and a string is a name.

    Args:
        flow: m × m, from item to item.
        distance: n × n, from location to location. n may exceed m.
        linear: m × n, the cost of each item at each location.
        pins: items that must stay at a location, as `{item: location}` or as pairs.
        maximize: seek the largest cost. Only then may m exceed n: n items are placed, and the others have location -1.
        items: the items' names.
        locations: the locations' names.
        coordinates: n × d, the locations' positions, for plots.
        name: what to call the problem in reports.

    >>> problem = Problem([[0, 3], [1, 0]], [[0, 2, 5], [2, 0, 4], [5, 4, 0]], items=["saw", "lathe"])
    >>> problem.cost({"saw": 2, "lathe": 1})
    16
    """

    forms: Forms  # Internal: the matrices as they came.
    pins: Mapping[int, int]
    maximize: bool
    items: Names | None
    locations: Names | None
    coordinates: np.ndarray | None
    name: str | None

    def __init__(
        self,
        flow: Any,
        distance: Any,
        linear: Any = None,
        pins: Mapping[Any, Any] | Iterable[Any] | None = None,
        maximize: bool = False,
        *,
        items: Iterable[Any] | None = None,
        locations: Iterable[Any] | None = None,
        coordinates: Any = None,
        name: str | None = None,
    ) -> None:
        if not isinstance(maximize, bool | np.bool_):
            raise InputError(f"maximize must be True or False, not {maximize!r}")
        matrices = {
            "flow": as_square(flow, items, "flow", "items"),
            "distance": as_square(distance, locations, "distance", "locations", dense_limit(flow)),
        }
        item_names, location_names = matrices["flow"].rows, matrices["distance"].rows
        m, n = matrices["flow"].values.shape[0], matrices["distance"].values.shape[0]
        if m > n and not maximize:
            raise InputError(
                f"{m} items do not fit in {n} locations: add locations, or maximize to match the best {n} of the items"
            )
        if linear is not None:
            matrices["linear"], item_names, location_names = _linear(
                linear, (m, n), item_names, location_names, dense_limit(flow)
            )
        if coordinates is not None:
            coordinates, location_names = _coordinates(coordinates, n, location_names)
        elif isinstance(points := matrices["distance"].values, Points):
            coordinates = points.coordinates.astype(np.float64)

        integer = all(matrix.values.dtype.kind == "i" for matrix in matrices.values())
        kept = {what: frozen(matrix.values if integer else as_float(matrix, what)) for what, matrix in matrices.items()}
        forms = Forms(kept["flow"], kept["distance"], kept.get("linear"))
        check_cost_range(forms)
        vars(self).update(
            forms=forms,
            maximize=bool(maximize),
            items=item_names,
            locations=location_names,
            coordinates=frozen(coordinates),
            name=None if name is None else str(name),
        )
        vars(self)["pins"] = MappingProxyType({} if pins is None else self._checked_pins(pins))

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

    @property
    def n_items(self) -> int:
        return int(self.forms.flow.shape[0])

    @property
    def n_locations(self) -> int:
        return int(self.forms.distance.shape[0])

    @property
    def size(self) -> int:
        """The number of items or of locations, whichever is larger."""
        return max(self.n_items, self.n_locations)

    @property
    def is_integer(self) -> bool:
        return self.forms.flow.dtype.kind == "i"

    def cost(self, assignment: Any) -> int | float:
        """The cost of an assignment, whether or not it keeps the pins: an exact int, or a float for float input."""
        places = self.check_assignment(assignment, enforce_pins=False)
        flow, distance, linear = self.forms
        total = quadratic_cost(flow, distance, places)
        if linear is not None:
            placed = np.flatnonzero(places != UNPLACED)
            total += entries(linear, placed, places[placed]).sum()
        return total.item()

    def check_assignment(self, assignment: Any, *, enforce_pins: bool = True) -> np.ndarray:
        """Each item's location as a new int64 array, from a sequence of locations or a mapping `{item: location}`.

        With more items than locations, an item that is left out has location -1 or None, or is not in the mapping.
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
        for item, location in self.pins.items() if enforce_pins else ():
            if places[item] != location:
                raise InputError(f"assignment: item {self._item(item)} is not at its pin, {self._location(location)}")
        return places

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

    def _checked_pins(self, pins: Any) -> dict[int, int]:
        try:
            pairs = list(pins.items() if hasattr(pins, "items") else pins)
            well_formed = all(not isinstance(pair, str | bytes) and len(pair) == 2 for pair in pairs)
        except TypeError:
            well_formed = False
        if not well_formed:
            raise InputError("pins: expected a mapping {item: location}, or pairs of an item and a location")
        items = Lookup("item", self.n_items, self.items)
        locations = Lookup("location", self.n_locations, self.locations)
        location_of: dict[int, int] = {}
        item_at: dict[int, int] = {}
        for item_key, location_key in pairs:
            item, location = items.index(item_key, "pins"), locations.index(location_key, "pins")
            if location_of.setdefault(item, location) != location:
                raise InputError(
                    f"pins: item {self._item(item)} is pinned to both "
                    f"{self._location(location_of[item])} and {self._location(location)}"
                )
            if item_at.setdefault(location, item) != item:
                raise InputError(
                    f"pins: items {self._item(item_at[location])} and {self._item(item)} "
                    f"are both pinned to {self._location(location)}"
                )
        return dict(sorted(location_of.items()))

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
        return partial(Problem, *self.forms, dict(self.pins), self.maximize, **labels), ()

    def __repr__(self) -> str:
        facts = [f"{self.n_items} items", f"{self.n_locations} locations", str(self.forms.flow.dtype)]
        if self.name is not None:
            facts.insert(0, repr(self.name))
        if self.forms.linear is not None:
            facts.append("linear term")
        if self.pins:
            facts.append(f"{len(self.pins)} pinned")
        if self.maximize:
            facts.append("maximize")
        return f"<Problem {', '.join(facts)}>"


def _linear(
    data: Any, shape: tuple[int, int], items: Names | None, locations: Names | None, limit: Limit
) -> tuple[Matrix, Names | None, Names | None]:
    matrix = as_form(data, "linear", limit)
    if matrix.values.shape != shape:
        rows, columns = matrix.values.shape
        raise InputError(
            f"linear must be {shape[0]} × {shape[1]}, a row for each item and a column for each location, "
            f"but is {rows} × {columns}"
        )
    matrix, items = aligned(matrix, 0, items, "linear's rows do not match the items")
    matrix, locations = aligned(matrix, 1, locations, "linear's columns do not match the locations")
    return matrix, items, locations


def _coordinates(data: Any, count: int, locations: Names | None) -> tuple[np.ndarray, Names | None]:
    matrix = as_matrix(data, "coordinates", POSITIONS)
    if len(matrix.values) != count:
        raise InputError(f"coordinates must have a row for each of {count} locations, but has {len(matrix.values)}")
    matrix, locations = aligned(matrix, 0, locations, "the rows of coordinates do not match the locations")
    return matrix.values.astype(np.float64), locations


def _written_out(form: Form, what: str) -> np.ndarray:
    if not isinstance(form, np.ndarray) and max(form.shape) > MAX_SIZE:
        rows, columns = form.shape
        raise InputError(
            f"problem.{what} would be a dense {rows} × {columns} array, over the limit of {MAX_SIZE}; "
            "solving and costing the problem do not need it"
        )
    return frozen(dense(form))
