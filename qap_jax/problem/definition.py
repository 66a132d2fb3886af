"""The user's problem: checked, labelled, and costed exactly."""

import math
from collections.abc import Iterable, Iterator, Mapping
from functools import cached_property, partial
from types import MappingProxyType
from typing import Any

import numpy as np

from qap_jax.errors import InputError
from qap_jax.problem.building import checked_fields
from qap_jax.problem.constraints.feasibility import UNPLACED, Crowded, nearest_allowed
from qap_jax.problem.constraints.mask import Mask
from qap_jax.problem.constraints.places import PlaceMask, Places
from qap_jax.problem.inputs import frozen
from qap_jax.problem.limits import MAX_SIZE
from qap_jax.problem.matrices.cells import dense, quadratic_cost
from qap_jax.problem.matrices.forms import Form, Forms, Layer, entries
from qap_jax.problem.names import Lookup, Names, describe
from qap_jax.problem.plain import plain_forms
from qap_jax.problem.terms import NamedTerms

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
        flow: m × m, from item to item. The flows of a list add up.
        distance: n × n, from location to location. n may exceed m. A list gives each flow its own, as layers whose
            costs add up.
        linear: m × n, the cost of each item at each location. `inf` forbids it; when maximising, `-inf` does too.
        pins: items that must stay at a location, as `{item: location}` or as pairs.
        maximize: seek the largest cost. Only then may there be too many items: those left out have location -1.
        allowed: m × n, true where the item may be at the location. A sparse matrix allows only what it stores.
        forbid: pairs that are not allowed, as `{item: location}`, `{item: [locations]}` or pairs.
        padding: "adopted" makes a matching reward absent edges too, so that it seeks an induced subgraph.
        capacity: how many items a location holds: one number, one for each location, or a mapping by name. Two items
            at location `l` are `distance[l, l]` apart.
        items: the items' names.
        locations: the locations' names.
        coordinates: n × d, the locations' positions, for plots.
        name: what to call the problem in reports.

    >>> problem = Problem([[0, 3], [1, 0]], [[0, 2, 5], [2, 0, 4], [5, 4, 0]], items=["saw", "lathe"])
    >>> problem.cost({"saw": 2, "lathe": 1})
    16
    """

    forms: Forms  # Internal: the matrices as they came.
    further_layers: tuple[Layer, ...] = ()  # Internal: the layers after the first.
    terms: Mapping[str, Layer] = MappingProxyType({})  # Internal: if several were given, each by its name.
    capacity: np.ndarray | None = None
    places: Places | None = None  # Internal: None unless there is a capacity.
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
        capacity: Any = None,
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
        has_no_constraints = pins is None and allowed is None and forbid is None and capacity is None
        has_no_labels = items is None and locations is None and coordinates is None
        is_plain = has_no_constraints and has_no_labels and isinstance(padding, str) and padding == "naive"
        if is_plain and (forms := plain_forms(flow, distance, linear)):
            _set(self, "forms", forms)
            return

        constraints = {"allowed": allowed, "forbid": forbid, "padding": padding, "capacity": capacity}
        labels = {"items": items, "locations": locations, "coordinates": coordinates}
        vars(self).update(checked_fields(flow, distance, linear, pins, self.maximize, **constraints, **labels))
        self._check_feasible()

    @cached_property
    def flow(self) -> np.ndarray:
        """The flows as a read-only array. One that was not given dense is built on first use, up to 4096 a side.

        Several flows over one distance come as their sum. With layers, the array has a first axis for them.
        """
        return _by_layer([_written_out(layer.flow, "flow") for layer in self.layers])

    @cached_property
    def distance(self) -> np.ndarray:
        """The distances, as `flow` gives the flows."""
        return _by_layer([_written_out(layer.distance, "distance") for layer in self.layers])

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
        """The number of items, or the number that the locations hold, whichever is larger."""
        flow, distance, _ = self.forms
        return int(max(flow.shape[0], distance.shape[0] if self.places is None else len(self.places)))

    @property
    def n_places(self) -> int:
        """Internal: how many items the locations hold."""
        return self.n_locations if self.places is None else len(self.places)

    @property
    def layers(self) -> tuple[Layer, ...]:
        """Internal: the pairs of a flow and a distance whose costs add up. Most problems have one."""
        return Layer(*self.forms[:2]), *self.further_layers

    @property
    def place_pins(self) -> Mapping[int, int]:
        """Internal: the place of each pinned item."""
        if self.places is None or not self.pins:
            return self.pins
        places = self.places.taken_by(np.array(list(self.pins.values())), [])
        return dict(zip(self.pins, places.tolist(), strict=True))

    @property
    def place_mask(self) -> Mask | PlaceMask | None:
        """Internal: which items may take which places."""
        return self.mask if self.mask is None or self.places is None else PlaceMask(self.mask, self.places)

    def places_of(self, assignment: np.ndarray) -> np.ndarray:
        """Internal: a place for each item at its location, or -1 for one that is left out."""
        return assignment if self.places is None else self.places.taken_by(assignment, list(self.pins))

    def locations_at(self, places: Any) -> np.ndarray:
        """Internal: the inverse, for one assignment or several. Blank items are dropped, and a blank place is -1."""
        places = np.asarray(places)[..., : self.n_items].astype(np.int64)
        if self.n_items > self.n_places:
            places = np.where(places < self.n_places, places, UNPLACED)
        return places if self.places is None else np.where(places == UNPLACED, UNPLACED, self.places.locations[places])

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
        total = sum(quadratic_cost(flow, distance, places) for flow, distance in self.layers)
        return (total + self._linear_cost(places)).item()

    def term_costs(self, assignment: np.ndarray) -> dict[str, int | float]:
        """Internal: the cost of each term by its name, if several flows or distances were given."""
        costs = {name: quadratic_cost(flow, distance, assignment) for name, (flow, distance) in self.terms.items()}
        if costs and self.forms.linear is not None:
            costs["linear"] = self._linear_cost(assignment)
        return {name: cost.item() for name, cost in costs.items()}

    def _linear_cost(self, places: np.ndarray) -> Any:
        placed = np.flatnonzero(places != UNPLACED)
        return 0 if self.forms.linear is None else entries(self.forms.linear, placed, places[placed]).sum()

    def check_assignment(self, assignment: Any, *, enforce_pins: bool = True) -> np.ndarray:
        """Each item's location as a new int64 array, from a sequence of locations or a mapping `{item: location}`.

        With more items than locations, an item that is left out has location -1 or None, or is not in the mapping.
        Unless `enforce_pins`, it may break pins and use forbidden pairs.
        """
        places = self._indices(assignment)
        used = places[places != UNPLACED]
        counts = np.bincount(used, minlength=self.n_locations)
        if self.capacity is not None and (counts > self.capacity).any():
            location = int((counts > self.capacity).argmax())
            raise InputError(
                f"assignment: {self._location(location)} has {counts[location]} items, "
                f"but a capacity of {self.capacity[location]}"
            )
        if self.capacity is None and counts.max() > 1:
            location = int(counts.argmax())
            first, second = np.flatnonzero(places == location)[:2]
            raise InputError(
                f"assignment: items {self._item(first)} and {self._item(second)} are both at {self._location(location)}"
            )
        if len(used) < min(self.n_items, self.n_places):
            if self.n_items <= self.n_places:
                raise InputError(f"assignment: item {self._item(places.argmin())} has no location")
            if self.capacity is not None:
                raise InputError(f"assignment: {self._location((counts < self.capacity).argmax())} is not full")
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
        if (mask := self.place_mask) is None:
            return
        pinned = np.full(self.n_items, UNPLACED)
        pinned[list(self.pins)] = list(self.pins.values())
        for breach in self.breaches(pinned):
            raise InputError(f"pins: {breach}")
        try:
            nearest_allowed(mask, self.place_pins, np.arange(self.n_items))
        except Crowded as error:
            if self.places is not None:
                side = "room" if error.crowd_is_items else "crowd"
                setattr(error, side, np.unique(self.places.locations[getattr(error, side)]))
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
        labels = {name: getattr(self, name) for name in ("capacity", "items", "locations", "coordinates", "name")}
        matrices: tuple[Any, Any, Any] = self.forms
        if self.terms:
            flows, distances = zip(*self.terms.values(), strict=True)
            named_flows = NamedTerms(flows, tuple(self.terms))
            matrices = named_flows, distances if self.further_layers else distances[0], self.forms.linear
        return partial(Problem, *matrices, dict(self.pins), self.maximize, allowed=self.mask, **labels), ()

    def __repr__(self) -> str:
        facts = [f"{self.n_items} items", f"{self.n_locations} locations", str(self.forms.flow.dtype)]
        if self.name is not None:
            facts.insert(0, repr(self.name))
        if self.capacity is not None:
            facts.append(f"room for {self.capacity.sum()}")
        if self.terms:
            facts.append(f"{len(self.terms)} {'layers' if self.further_layers else 'flows'}")
        if self.forms.linear is not None:
            facts.append("linear term")
        if self.pins:
            facts.append(f"{len(self.pins)} pinned")
        if self.mask is not None:
            facts.append(f"{self.mask.forbidden_count} forbidden")
        if self.maximize:
            facts.append("maximize")
        return f"<Problem {', '.join(facts)}>"


def _by_layer(matrices: list[np.ndarray]) -> np.ndarray:
    return matrices[0] if len(matrices) == 1 else frozen(np.stack(matrices))


def _written_out(form: "Form | Mask", what: str) -> np.ndarray:
    if not isinstance(form, np.ndarray) and max(form.shape) > MAX_SIZE:
        rows, columns = form.shape
        raise InputError(
            f"problem.{what} would be a dense {rows} × {columns} array, over the limit of {MAX_SIZE}; "
            "solving and costing the problem do not need it"
        )
    return frozen(form.dense() if isinstance(form, Mask) else dense(form))
