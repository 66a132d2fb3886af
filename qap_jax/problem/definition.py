"""The user's problem: checked, labelled, and costed exactly."""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from functools import cached_property, partial
from types import MappingProxyType
from typing import TYPE_CHECKING, TypeAlias

import numpy as np

from qap_jax.errors import InputError
from qap_jax.problem.assignments import as_assignment, check_occupancy
from qap_jax.problem.constraints import checks
from qap_jax.problem.constraints.feasibility import Infeasible, completed
from qap_jax.problem.constraints.mask import Mask, forbidding
from qap_jax.problem.constraints.places import PlaceMask, Places, checked_capacity
from qap_jax.problem.inputs import checked_coordinates, dense_limit
from qap_jax.problem.limits import BY_ITEM_AND_LOCATION, DENSE, MAX_SIZE
from qap_jax.problem.matrices.cells import dense, linear_costs, quadratic_cost
from qap_jax.problem.matrices.forms import Form, Forms, Layer, frozen
from qap_jax.problem.names import UNPLACED, Lookup, Names
from qap_jax.problem.plain import plain_forms
from qap_jax.problem.terms import NamedTerms, checked_flows_and_distances, final_forms, listed

if TYPE_CHECKING:
    from networkx import Graph
    from numpy.typing import ArrayLike
    from scipy.sparse import sparray

MatrixLike: TypeAlias = "ArrayLike | sparray | Graph | Form"

_set = object.__setattr__


class Problem:
    """A Quadratic Assignment Problem with m items and n locations. It cannot be changed once built.

    Item `i` goes to location `assignment[i]`, counted from 0, at a cost of
    `sum(flow[i, j] * distance[assignment[i], assignment[j]]) + sum(linear[i, assignment[i]])`.

    Matrices may be lists, NumPy or JAX arrays, SciPy sparse matrices, NetworkX graphs or pandas frames. They are copied
    as int64 if all hold integers, and otherwise as float64. Sparse matrices stay sparse, and may be far larger than
    dense ones. A graph's nodes and a frame's labels become the names, and matrices are matched by name. Wherever an
    item or a location is asked for, an integer is an index and a string is a name.

    Args:
        flow: The m × m flows from item to item. The flows in a list add up.
        distance: The n × n distances from location to location. n may exceed m. A list gives each flow its own
            distance, and the costs of these layers add up.
        linear: The m × n costs of each item at each location. `inf` forbids a pair; when maximising, so does `-inf`.
        pins: Items that must stay at a location, as `{item: location}` or as pairs.
        maximize: Whether to seek the largest cost. Only then may there be more items than fit, and those that are left
            out have location -1.
        allowed: An m × n matrix, true where the item may be at the location. A sparse one allows only what it stores.
        forbid: Pairs that are not allowed, as `{item: location}`, `{item: [locations]}` or pairs.
        padding: "adopted" makes a matching reward absent edges too, so that it seeks an induced subgraph.
        capacity: How many items a location holds: one number, one for each location, or a mapping by name. Two items
            at location `l` are `distance[l, l]` apart.
        items: The items' names.
        locations: The locations' names.
        coordinates: The locations' positions for plots, one in each row.
        name: What to call the problem in reports.

    Raises:
        InputError: If an argument cannot be used, or if no assignment keeps the constraints.

    Examples:
        >>> problem = Problem([[0, 3], [1, 0]], [[0, 2, 5], [2, 0, 4], [5, 4, 0]], items=["saw", "lathe"])
        >>> problem.cost({"saw": 2, "lathe": 1})
        16
    """

    maximize: bool
    name: str | None
    pins: Mapping[int, int] = MappingProxyType({})
    capacity: np.ndarray | None = None
    items: Names | None = None
    locations: Names | None = None
    coordinates: np.ndarray | None = None

    # The other attributes are internal.
    #: The first layer's flow and distance, and the linear term, each in the form that it came in.
    forms: Forms
    further_layers: tuple[Layer, ...] = ()
    #: If several flows or distances were given, each pair of them by its name.
    terms: Mapping[str, Layer] = MappingProxyType({})
    #: This is None unless there is a capacity.
    places: Places | None = None
    #: This is None if every pair is allowed.
    mask: Mask | None = None

    def __init__(
        self,
        flow: "MatrixLike | Sequence[MatrixLike]",
        distance: "MatrixLike | Sequence[MatrixLike]",
        linear: "MatrixLike | None" = None,
        pins: Mapping | Iterable | None = None,
        maximize: bool = False,
        *,
        allowed: "MatrixLike | Mask | None" = None,
        forbid: Mapping | Iterable | None = None,
        padding: str = "naive",
        capacity: "ArrayLike | Mapping | None" = None,
        items: Iterable[object] | None = None,
        locations: Iterable[object] | None = None,
        coordinates: "ArrayLike | None" = None,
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

        limit = min(map(dense_limit, listed(flow)))
        flows, distances = checked_flows_and_distances(flow, distance, items, locations, limit, self.maximize, padding)
        shape = flows[0].values.shape[0], distances[0].values.shape[0]
        item_lookup = Lookup("item", shape[0], flows[0].rows)
        location_lookup = Lookup("location", shape[1], distances[0].rows)
        lookups = item_lookup, location_lookup

        # These three tables may be the first to name the items or the locations, so they come before any use of names.
        limit = DENSE if limit is DENSE else BY_ITEM_AND_LOCATION
        finite_linear, infinite_pairs = checks.checked_linear(linear, *lookups, limit, self.maximize)
        mask = checks.checked_mask(allowed, *lookups, limit)
        positions = checked_coordinates(coordinates, distances[0], location_lookup)

        capacities = None if capacity is None else checked_capacity(capacity, shape[1], location_lookup.names)
        places = None if capacities is None else Places(capacities, shape[0])
        if not maximize:
            checks.check_room(*lookups, places)
        forms, further_layers, terms = final_forms(flows, distances, finite_linear, has_capacity=places is not None)
        term_names = flow.names if isinstance(flow, NamedTerms) else [f"term {k + 1}" for k in range(len(terms))]
        if forbid is not None:
            mask = forbidding(mask, shape, *checks.forbidden_pairs(forbid, *lookups))
        vars(self).update(
            pins=MappingProxyType({} if pins is None else checks.checked_pins(pins, *lookups, capacities)),
            capacity=capacities,
            items=item_lookup.names,
            locations=location_lookup.names,
            coordinates=positions,
            forms=forms,
            further_layers=further_layers,
            terms=MappingProxyType(dict(zip(term_names, terms, strict=True)) if len(terms) > 1 else {}),
            places=places,
            mask=forbidding(mask, shape, *infinite_pairs),
        )
        if self.mask is not None:
            self._check_feasible()

    @cached_property
    def flow(self) -> np.ndarray:
        """The flows as a read-only array. One that was not given dense is built on first use, up to 4096 a side.

        Several flows over one distance come as their sum. With layers, the array has a first axis for them.
        """
        return _dense_array("flow", *[layer.flow for layer in self.layers])

    @cached_property
    def distance(self) -> np.ndarray:
        """The distances as a read-only array, which is built as `flow` is."""
        return _dense_array("distance", *[layer.distance for layer in self.layers])

    @cached_property
    def linear(self) -> np.ndarray | None:
        """The linear costs as a read-only array, with 0 where an infinity was given, or None if there are none."""
        return None if self.forms.linear is None else _dense_array("linear", self.forms.linear)

    @cached_property
    def allowed(self) -> np.ndarray | None:
        """Whether each item may be at each location, as a read-only array, or None if no pair is forbidden."""
        return None if self.mask is None else _dense_array("allowed", self.mask)

    @property
    def n_items(self) -> int:
        """The number of items."""
        return int(self.forms.flow.shape[0])

    @property
    def n_locations(self) -> int:
        """The number of locations."""
        return int(self.forms.distance.shape[0])

    @property
    def size(self) -> int:
        """The number of items, or the number that the locations hold, whichever is larger."""
        flow, distance, _ = self.forms
        return int(max(flow.shape[0], distance.shape[0] if self.places is None else len(self.places)))

    @property
    def is_integer(self) -> bool:
        """Whether all the matrices hold integers, so that costs are exact."""
        return self.forms.flow.dtype.kind == "i"

    def cost(self, assignment: object) -> int | float:
        """Compute the cost of an assignment, whether or not it keeps the pins.

        Args:
            assignment: A location for each item in order, or a mapping `{item: location}`.

        Returns:
            An exact int, or a float if the problem holds floats. With a forbidden pair it is `inf`, or `-inf` when
            maximising.
        """
        checked = self.check_assignment(assignment, enforce_pins=False)
        if self.mask is not None and len(self.mask.misplaced(checked)):
            return -math.inf if self.maximize else math.inf
        quadratic = sum(quadratic_cost(flow, distance, checked) for flow, distance in self.layers)
        linear = np.int64(0) if self.forms.linear is None else linear_costs(self.forms.linear, checked).sum()
        return (quadratic + linear).item()

    def check_assignment(self, assignment: object, *, enforce_pins: bool = True) -> np.ndarray:
        """Check that an assignment is one of this problem's.

        Args:
            assignment: A location for each item in order, or a mapping `{item: location}`. If there are more items
                than fit, one that is left out has location -1 or None, or is not in the mapping.
            enforce_pins: Whether to refuse a broken pin or a forbidden pair.

        Returns:
            Each item's location, as a new int64 array.
        """
        lookups = self.lookups()
        checked = as_assignment(assignment, *lookups)
        check_occupancy(checked, *lookups, self.capacity)
        if enforce_pins and (breach := next(self.breaches(checked), None)):
            raise InputError(f"assignment: {breach}")
        return checked

    # The rest is internal. A search gives each item a place, which is the same as its location unless there is a
    # capacity. It works on permutations of `size`, which blank items or blank places fill up.

    @property
    def layers(self) -> tuple[Layer, ...]:
        """The pairs of a flow and a distance whose costs add up. Most problems have one."""
        return Layer(*self.forms[:2]), *self.further_layers

    @property
    def n_places(self) -> int:
        """How many items the locations hold."""
        return self.n_locations if self.places is None else len(self.places)

    @property
    def place_pins(self) -> Mapping[int, int]:
        """The place of each pinned item."""
        if self.places is None or not self.pins:
            return self.pins
        places = self.places.taken_by(np.array(list(self.pins.values())), [])
        return dict(zip(self.pins, places.tolist(), strict=True))

    @property
    def place_mask(self) -> Mask | PlaceMask | None:
        """Which items may take which places."""
        return self.mask if self.mask is None or self.places is None else PlaceMask(self.mask, self.places)

    @cached_property
    def default_places(self) -> np.ndarray:
        """A read-only permutation that keeps the constraints, for a search that is given no start."""
        wanted = np.arange(0 if self.mask is None else self.n_items)
        return frozen(completed(wanted, self.size, self.place_pins, self.place_mask))

    def places_of(self, assignment: np.ndarray) -> np.ndarray:
        """Return a place for each item at its location, or -1 for an item that is left out."""
        return assignment if self.places is None else self.places.taken_by(assignment, list(self.pins))

    def locations_at(self, places: "ArrayLike") -> np.ndarray:
        """Invert `places_of`, for one permutation or several. Blank items are dropped, and a blank place becomes -1."""
        taken = np.asarray(places)[..., : self.n_items].astype(np.int64)
        if self.n_items > self.n_places:
            taken = np.where(taken < self.n_places, taken, UNPLACED)
        return taken if self.places is None else np.where(taken == UNPLACED, UNPLACED, self.places.locations[taken])

    def allowed_start(self, wanted: np.ndarray) -> np.ndarray:
        """Return an assignment that keeps the constraints, and as much as it can of `wanted`, which may have gaps."""
        wanted = np.where(wanted < self.n_locations, wanted, UNPLACED)[: self.n_items]
        return self.locations_at(completed(self.places_of(wanted), self.size, self.place_pins, self.place_mask))

    def term_costs(self, assignment: np.ndarray) -> dict[str, int | float]:
        """Return the cost of each term by its name, if several flows or distances were given."""
        costs = {name: quadratic_cost(flow, distance, assignment) for name, (flow, distance) in self.terms.items()}
        if costs and self.forms.linear is not None:
            costs["linear"] = linear_costs(self.forms.linear, assignment).sum()
        return {name: cost.item() for name, cost in costs.items()}

    def breaches(self, assignment: np.ndarray) -> Iterator[str]:
        """Yield a sentence for each pin that the assignment breaks, and for each forbidden pair that it uses."""
        if not self.pins and self.mask is None:
            return
        items, locations = self.lookups()
        for item, location in self.pins.items():
            if assignment[item] != location:
                yield f"{items.name(item)} is not at its pin, {locations.name(location)}"
        for item in () if self.mask is None else self.mask.misplaced(assignment):
            yield f"{items.name(item)} is at {locations.name(assignment[item])}, which is forbidden to it"

    def lookups(self) -> tuple[Lookup, Lookup]:
        """Return new lookups for the items and for the locations."""
        return Lookup("item", self.n_items, self.items), Lookup("location", self.n_locations, self.locations)

    def _check_feasible(self) -> None:
        """Refuse a mask that forbids a pin, or that leaves no assignment."""
        pinned = np.full(self.n_items, UNPLACED)
        pinned[list(self.pins)] = list(self.pins.values())
        if breach := next(self.breaches(pinned), None):
            raise InputError(f"pins: {breach}")
        try:
            _ = self.default_places  # Finding one allowed assignment is the check, and searches then start from it.
        except Infeasible as error:
            error.explain(*self.lookups(), self.places, has_pins=bool(self.pins))
            raise

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError(f"a Problem cannot be changed; build a new one with another {name}")

    def __delattr__(self, name: str) -> None:
        raise AttributeError("a Problem cannot be changed")

    def __reduce__(self) -> tuple[Callable[[], "Problem"], tuple[()]]:
        """Pickle the problem as a call of its constructor, so that the copy's arrays are read-only too."""
        arguments = {name: getattr(self, name) for name in ("capacity", "items", "locations", "coordinates", "name")}
        arguments |= self.forms._asdict()
        if self.terms:
            flows, distances = zip(*self.terms.values(), strict=True)
            arguments["flow"] = NamedTerms(flows, tuple(self.terms))
            arguments["distance"] = distances if self.further_layers else distances[0]
        return partial(Problem, pins=dict(self.pins), maximize=self.maximize, allowed=self.mask, **arguments), ()

    def __repr__(self) -> str:
        facts = [
            self.name is not None and repr(self.name),
            f"{self.n_items} items, {self.n_locations} locations, {self.forms.flow.dtype}",
            self.capacity is not None and f"room for {self.capacity.sum()}",
            self.terms and f"{len(self.terms)} {'layers' if self.further_layers else 'flows'}",
            self.forms.linear is not None and "linear term",
            self.pins and f"{len(self.pins)} pinned",
            self.mask is not None and f"{self.mask.forbidden_count} forbidden",
            self.maximize and "maximize",
        ]
        return f"<Problem {', '.join(str(fact) for fact in facts if fact)}>"


def _dense_array(what: str, *layers: "Form | Mask") -> np.ndarray:
    """Return the matrix as a read-only array, with a first axis for the layers if there are several."""
    rows, columns = layers[0].shape
    if max(rows, columns) > MAX_SIZE and not all(isinstance(form, np.ndarray) for form in layers):
        raise InputError(
            f"problem.{what} would be a dense {rows} × {columns} array, over the limit of {MAX_SIZE}; "
            "solving and costing the problem do not need it"
        )
    arrays = [form.dense() if isinstance(form, Mask) else dense(form) for form in layers]
    return frozen(arrays[0] if len(arrays) == 1 else np.stack(arrays))
