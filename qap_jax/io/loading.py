"""Builds a Problem from an instance, or from the user's own files and arrays."""

import os
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, TypeGuard

import numpy as np

from qap_jax.errors import InputError
from qap_jax.io.blanks import complete_distance, complete_flow
from qap_jax.io.geometry import grid_coordinates, read_hierarchy
from qap_jax.io.graphs.edges import EdgeList
from qap_jax.io.graphs.formats.networkx_files import from_networkx
from qap_jax.io.matrices import read_coordinates, read_linear, read_square, square_from
from qap_jax.io.notes import note, option
from qap_jax.io.paths import FilePath
from qap_jax.io.qaplib.instances import read_instance
from qap_jax.io.sources import Source
from qap_jax.io.tables.charts.cells import Chart
from qap_jax.io.tables.ratings import checked_ratings
from qap_jax.io.terms import Term, each_given, paired, terms_of, with_the_same_numbers
from qap_jax.io.topology import links_from, path_lengths
from qap_jax.problem import Problem
from qap_jax.problem.arrays import Matrix
from qap_jax.problem.inputs import dense_limit
from qap_jax.problem.limits import BY_ITEM_AND_LOCATION, DENSE, Limit
from qap_jax.problem.matrices.geometry import METRICS, as_points
from qap_jax.problem.matrices.graphs import is_graph
from qap_jax.problem.names import Names, are_numbered, numbered, quote
from qap_jax.problem.terms import listed, squares

_SQUARE_FORMATS = ("matrix", "named", "edges", "pivot", "counted", "metis", "baskets")
_FORMATS = {"coordinates": _SQUARE_FORMATS[:2], "linear": _SQUARE_FORMATS[:4]}


def load(
    instance: FilePath | None = None,
    *,
    flow: Any = None,
    distance: Any = None,
    coordinates: Any = None,
    metric: str = "manhattan",
    grid: str | tuple[int, int] | None = None,
    hierarchy: str | Sequence[int] | None = None,
    hierarchy_distances: str | Sequence[float] | None = None,
    topology: Any = None,
    linear: Any = None,
    pins: Mapping[Any, Any] | Iterable[Any] | None = None,
    allowed: Any = None,
    forbid: Mapping[Any, Any] | Iterable[Any] | None = None,
    maximize: bool = False,
    padding: str = "naive",
    capacity: Any = None,
    layer: str | None = None,
    mirror: bool | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    comments: bool | None = None,
    ratings: str | Mapping[str, float] | None = None,
    axes: str | Sequence[str] | None = None,
    flow_format: str | None = None,
    distance_format: str | None = None,
    coordinates_format: str | None = None,
    linear_format: str | None = None,
    topology_format: str | None = None,
    flow_sheet: str | int | None = None,
    distance_sheet: str | int | None = None,
    coordinates_sheet: str | int | None = None,
    linear_sheet: str | int | None = None,
    topology_sheet: str | int | None = None,
    flow_range: str | None = None,
    distance_range: str | None = None,
    coordinates_range: str | None = None,
    linear_range: str | None = None,
    topology_range: str | None = None,
    flow_weight: str | None = None,
    distance_weight: str | None = None,
    linear_weight: str | None = None,
    topology_weight: str | None = None,
) -> Problem:
    """Read a problem: an instance, or a flow with a distance, coordinates, a grid, a hierarchy or a topology.

    `flow`, `distance`, `coordinates` and `linear` are each the path of a table or a graph file, or anything that
    `Problem` takes. `flow` and `distance` may be lists of those, as for `Problem`.
    Where a file could be read in several ways, an `InputNote` warning says which was taken, or an
    `InputError` names the option that settles it.

    Args:
        instance: the path of a QAPLIB file, or a name such as "tai50a". A name is sought in `$QAPLIB_DIR`, then in the
            user's cache, then among the instances that can be generated.
        coordinates: a position for each location. Beside any other distances, they serve only for plots.
        metric: "manhattan" or "euclidean", for coordinates and grids.
        grid: rows by columns, as "4x5" or (4, 5). The locations are numbered row by row.
        hierarchy: a machine's nested groups, innermost first. "4:16:8" or (4, 16, 8) is 4 cores a socket, 16 sockets a
            rack and 8 racks. The locations are the cores, numbered group by group.
        hierarchy_distances: for each level, the distance between two cores whose smallest common group is at that
            level, as "1:10:100" or (1, 10, 100).
        topology: the links between locations, as a file, a graph, a matrix or a list of pairs. Distances are the
            shortest paths over them.
        pins: items that must stay at a location, as `{item: location}` or as pairs.
        allowed: as for `Problem`, and so are `forbid` and `padding`.
        maximize: seek the largest cost, as in graph matching.
        capacity: as for `Problem`, or the title of a column in the file of coordinates.
        layer: the title of a column of the edge lists. Each of its values is a layer, and the flow's layers are paired
            with the distance's by value.
        mirror: whether a value that a file gives one way also holds the other way. By default that is so for
            distances that are all given one way, and not for flows.
        decimal: "." or ",", where the numbers do not show which is the decimal mark.
        encoding: the code page of text files that are neither UTF-8 nor UTF-16. The default is Windows-1252.
        comments: whether a line that begins with # or % is a comment, where the other lines do not show it.
        ratings: the values of closeness letters, as "A=16,E=8" or a mapping. The defaults are 4, 3, 2, 1, 0 and -1.
        axes: the titles of the coordinates' columns, as "East,North".
        flow_format: "matrix" (numbers alone), "named" (names in the first row and column), "pivot" (the same, but
            the rows and the columns may have different names), "edges", "counted" (edges below a line that counts
            them), "metis" or "baskets" (rows of a group and an item; each two items of a group add 1 to their flow).
            The other files have this option too, and the three below.
        flow_sheet: a sheet's name, or its number from 1.
        flow_range: the table's cells, as "A2:E6".
        flow_weight: the column or attribute that holds the edges' weights; a product, as "trips*unit cost"; or "none".

    >>> load("tai50a")
    <Problem 'tai50a', 50 items, 50 locations, int64>
    >>> load(flow=[[0, 5], [2, 0]], grid="2x3").cost([0, 5])
    21
    >>> load(flow=[[0, 5], [2, 0]], hierarchy="2:3", hierarchy_distances="1:10").cost([0, 5])
    70
    >>> load(flow=[[0, 5], [2, 0]], topology=[(0, 1), (1, 2), (1, 3)], forbid={0: 1}).cost([0, 3])
    14
    """
    _check_choice("metric", metric, METRICS)
    _check_choice("decimal", decimal, (None, ".", ","))
    _check_choice("mirror", mirror, (None, True, False))
    _check_choice("comments", comments, (None, True, False))
    if isinstance(allowed, str | os.PathLike):
        raise InputError("allowed must be an array; in a file, write inf for each forbidden pair of the linear term")
    rivals = {"an instance": instance, "a distance": distance, "a grid": grid}
    if hierarchy is not None or hierarchy_distances is not None:
        _check_hierarchy(hierarchy, hierarchy_distances)
        _check_alone("a hierarchy", rivals | {"a topology": topology})
        distance = read_hierarchy(hierarchy, hierarchy_distances)
    if topology is not None:
        _check_alone("a topology", rivals)
    _check_combination(instance, flow, distance if topology is None else topology, coordinates, grid)
    if grid is not None:
        coordinates = grid_coordinates(grid)

    axes = ",".join(map(str, axes)) if isinstance(axes, list | tuple) else axes
    shared = Source("", "", encoding=encoding, decimal=decimal, comments=comments, ratings=checked_ratings(ratings))
    given = {
        "flow": (flow, flow_format, flow_sheet, flow_range, flow_weight),
        "distance": (distance, distance_format, distance_sheet, distance_range, distance_weight),
        "coordinates": (coordinates, coordinates_format, coordinates_sheet, coordinates_range, axes),
        "linear": (linear, linear_format, linear_sheet, linear_range, linear_weight),
        "topology": (topology, topology_format, topology_sheet, topology_range, topology_weight),
    }
    sources = {
        role: [_source(replace(shared, role=role, maximize=maximize), each, *options) for each in _each(role, value)]
        for role, (value, *options) in given.items()
    }
    files = [file for role, (value, *_) in given.items() for file in _each(role, value)]

    name = None
    if instance is not None:
        flow, distance, name = read_instance(instance, encoding)
    if _is_file(_each("flow", flow)[0]):
        name = Path(sources["flow"][0].name.removesuffix(".gz")).stem
    flows = _terms(flow, sources["flow"], layer, DENSE, partial(complete_flow, mirror=mirror))
    if layer is not None and not any(term.layer for term in flows):
        raise InputError(f"{sources['flow'][0].name} is no list of edges with a column {quote(layer)} of layers")
    limit = min(dense_limit(term.matrix) for term in flows)
    if topology is not None:
        distance = path_lengths(_square(topology, sources["topology"][0], limit), mirror, limit)
    capacity_title = capacity if isinstance(capacity, str) else None
    if _is_file(coordinates):
        coordinates, capacities = read_coordinates(replace(sources["coordinates"][0], capacity=capacity_title))
        capacity = capacity if capacities is None else _by_name(capacities, coordinates.rows)
    elif capacity_title is not None:
        raise InputError(
            f"the capacity {quote(capacity)} is no number, and there is no file of coordinates to find it in"
        )
    if distance is None:
        with _naming([given["coordinates"][0]]):
            distance = as_points(coordinates, metric)
    completed = partial(complete_distance, mirror=mirror, maximize=maximize)
    distances = _terms(distance, sources["distance"], layer, limit, completed)
    if layer is not None and maximize and len(flows) > 1 and not any(term.layer for term in distances):
        note(f"the distance has no column {quote(layer)}, so every layer of the flow is matched with all of it")
    flow, distance = paired(flows, distances)
    if _is_file(linear):
        with _naming(files):
            first_flow = squares(listed(flow), None, "flow", "items", DENSE, may_lack=True)[0]
            first_distance = squares(listed(distance), None, "distance", "locations", limit, may_lack=maximize)[0]
        items, locations = (side.rows or numbered(side.values.shape[0]) for side in (first_flow, first_distance))
        linear = read_linear(
            sources["linear"][0], (items, locations), DENSE if limit is DENSE else BY_ITEM_AND_LOCATION
        )
    constraints: dict[str, Any] = {"allowed": allowed, "forbid": forbid, "padding": padding, "capacity": capacity}
    with _naming([instance, *files]):
        problem = Problem(flow, distance, linear, pins, maximize, **constraints, coordinates=coordinates, name=name)
    if problem.n_items > problem.n_places:
        note(
            f"the locations hold {problem.n_places} of the {problem.n_items} items, so "
            f"{problem.n_items - problem.n_places} are left out; if one holds more, give its capacity (--capacity)"
        )
    return problem


def _each(role: str, value: Any) -> list[Any]:
    return each_given(value) if role in ("flow", "distance") else [value]


def _terms(
    value: Any, sources: list[Source], layer: str | None, limit: Limit, completed: Callable[[Chart | EdgeList], Matrix]
) -> list[Term]:
    """Those of the flow, or of the distance."""
    terms: list[Term] = []
    for place, each in enumerate(each_given(value)):
        if _is_file(each) or is_graph(each):
            terms += terms_of(_square(each, replace(sources[place], layer=layer), limit), completed)
        else:
            terms.append(Term(each, f"term {place + 1}"))
    return with_the_same_numbers(terms) if sources[0].meaning == "flow" else terms


def _by_name(capacities: np.ndarray, names: Names | None) -> Any:
    """The distances may list the locations in another order than the coordinates do."""
    is_named = names is not None and not are_numbered(names)
    return dict(zip(names or (), capacities.tolist(), strict=True)) if is_named else capacities


@contextmanager
def _naming(inputs: Iterable[Any]) -> Iterator[None]:
    """Begin a refusal with the names of those inputs that are files."""
    try:
        yield
    except InputError as error:
        paths = dict.fromkeys(os.fsdecode(file) for file in inputs if _is_file(file))
        raise InputError(f"{', '.join(paths)}: {error}" if paths else str(error)) from None


def _is_file(value: Any) -> TypeGuard[FilePath]:
    return isinstance(value, str | os.PathLike)


def _source(shared: Source, value: Any, format: Any, sheet: Any, range: Any, columns: Any) -> Source:
    role = shared.role
    _check_choice(f"{role}_format", format, (None, *_FORMATS.get(role, _SQUARE_FORMATS)))
    is_read = _is_file(value) or is_graph(value) or (role == "topology" and value is not None)
    if (not _is_file(value) and (sheet, range) != (None, None)) or (not is_read and (format, columns) != (None, None)):
        raise InputError(f"an option for reading the {role} is given, but no file")
    name, columns = os.fsdecode(value) if _is_file(value) else role, None if columns is None else str(columns)
    return replace(shared, name=name, format=format, sheet=sheet, range=range, columns=columns)


def _square(value: Any, source: Source, limit: Limit = DENSE) -> Chart | EdgeList:
    if _is_file(value):
        return read_square(source, limit)
    return square_from(from_networkx(value, source), source) if is_graph(value) else links_from(value, source)


def _check_choice(name: str, value: Any, choices: Collection[Any]) -> None:
    if value not in choices:
        shown = " or ".join(repr(choice) for choice in choices if choice is not None)
        raise InputError(f"{name} must be {shown}, not {value!r}")


def _check_hierarchy(sizes: Any, distances: Any) -> None:
    if distances is None:
        raise InputError(
            f"a hierarchy needs a distance for each level, as in {option('hierarchy_distances', '1:10:100')}"
        )
    if sizes is None:
        raise InputError(f"a hierarchy needs a size for each level, as in {option('hierarchy', '4:16:16')}")


def _check_alone(given: str, rivals: Mapping[str, Any]) -> None:
    for rival, value in rivals.items():
        if value is not None:
            raise InputError(f"give {rival} or {given}, not both")


def _check_combination(instance: Any, flow: Any, distance: Any, coordinates: Any, grid: Any) -> None:
    if coordinates is not None and grid is not None:
        raise InputError("give coordinates or a grid, not both")
    if instance is not None:
        if flow is not None or distance is not None:
            raise InputError("give an instance, or a flow and a distance, not both")
    elif flow is None:
        raise InputError(
            "give an instance, or a flow with a distance, coordinates or a grid, or with a hierarchy or a topology"
        )
    elif distance is None and coordinates is None and grid is None:
        raise InputError("a flow needs a distance, coordinates or a grid, or else a hierarchy or a topology")
