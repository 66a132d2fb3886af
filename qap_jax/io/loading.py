"""Builds a Problem from an instance, or from the user's own files and arrays."""

import os
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from qap_jax.errors import InputError
from qap_jax.io.locations import equally_far_apart, grid_coordinates, path_lengths, read_hierarchy
from qap_jax.io.matrices import read_coordinates, read_linear
from qap_jax.io.notes import naming_files, note, option
from qap_jax.io.paths import FilePath
from qap_jax.io.qaplib.instances import read_instance
from qap_jax.io.sources import Source
from qap_jax.io.tables.values import checked_ratings
from qap_jax.io.terms import Term, as_arguments, paired, read_terms, split_argument
from qap_jax.problem import Problem
from qap_jax.problem.inputs import dense_limit
from qap_jax.problem.limits import BY_ITEM_AND_LOCATION, DENSE, POSITIONS, Limit
from qap_jax.problem.matrices.geometry import METRICS, as_points
from qap_jax.problem.matrices.graphs import is_graph
from qap_jax.problem.names import Names, numbered, quote
from qap_jax.problem.terms import squares

_SQUARE_FORMATS = ("matrix", "named", "edges", "pivot", "counted", "metis", "baskets")
_OTHER_FORMATS = {"coordinates": ("matrix", "named"), "linear": ("matrix", "named", "edges", "pivot")}


def load(
    instance: FilePath | None = None,
    *,
    flow: object = None,
    distance: object = None,
    coordinates: object = None,
    metric: str = "manhattan",
    grid: str | tuple[int, int] | None = None,
    hierarchy: str | Sequence[int] | None = None,
    hierarchy_distances: str | Sequence[float] | None = None,
    topology: object = None,
    linear: object = None,
    pins: Iterable[object] | None = None,
    allowed: object = None,
    forbid: Iterable[object] | None = None,
    maximize: bool = False,
    padding: str = "naive",
    capacity: object = None,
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

    Where a file could be read in several ways, an `InputNote` warning says which was taken, or an `InputError` names
    the option that settles it.

    Args:
        instance: the path of a QAPLIB file, or a name such as "tai50a". A name is sought in `$QAPLIB_DIR`, then in the
            user's cache, then among the instances that can be generated.
        flow: the path of a table or a graph file, anything that `Problem` takes, or a list of those.
        distance: the distances between the locations, in any form that `flow` may have.
        coordinates: a position for each location, as a path or an array. Beside any other distances, they serve only
            for plots.
        metric: "manhattan" or "euclidean", for coordinates and grids.
        grid: rows by columns, as "4x5" or (4, 5). The locations are numbered row by row.
        hierarchy: a machine's nested groups, innermost first. "4:16:8" or (4, 16, 8) is 4 cores a socket, 16 sockets a
            rack and 8 racks. The locations are the cores, numbered group by group.
        hierarchy_distances: for each level, the distance between two cores whose smallest common group is at that
            level, as "1:10:100" or (1, 10, 100).
        topology: the links between locations, as a file, a graph, a matrix or a list of pairs. Distances are the
            shortest paths over them.
        linear: the cost of each item at each location, as a path or an array. An infinite cost forbids the pair.
        pins: items that must stay at a location, as `{item: location}` or as pairs.
        allowed: an array that says which item may go to which location, as for `Problem`.
        forbid: pairs of an item and a location that are not allowed, as for `Problem`.
        maximize: seek the largest cost, as in graph matching.
        padding: how graphs of different sizes are matched, as for `Problem`.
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

    Returns:
        The checked problem, named after the instance or after the flow's file.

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

    shared = Source("", "", encoding=encoding, decimal=decimal, comments=comments, ratings=checked_ratings(ratings))
    shared = replace(shared, maximize=maximize, mirror=mirror)
    axes = ",".join(map(str, axes)) if isinstance(axes, list | tuple) else axes
    flows = [
        _source(replace(shared, layer=layer), "flow", each, flow_format, flow_sheet, flow_range, flow_weight)
        for each in split_argument(flow)
    ]
    distance_options = distance_format, distance_sheet, distance_range, distance_weight
    distances = [
        _source(replace(shared, layer=layer), "distance", each, *distance_options) for each in split_argument(distance)
    ]
    points = _source(shared, "coordinates", coordinates, coordinates_format, coordinates_sheet, coordinates_range, axes)
    costs = _source(shared, "linear", linear, linear_format, linear_sheet, linear_range, linear_weight)
    links = _source(shared, "topology", topology, topology_format, topology_sheet, topology_range, topology_weight)
    files = [source.name for source in (*flows, *distances, points, costs, links) if source.is_file]

    # These go to `Problem`, which checks them. Those that are files are replaced by their contents below.
    arguments: dict[str, Any] = {"linear": linear, "coordinates": coordinates, "capacity": capacity}
    arguments.update(pins=pins, allowed=allowed, forbid=forbid, maximize=maximize, padding=padding)
    if instance is not None:
        first, second, arguments["name"] = read_instance(instance, encoding)
        flows, distances = [replace(flows[0], value=first)], [replace(distances[0], value=second)]
    elif flows[0].is_file:
        arguments["name"] = Path(flows[0].name.removesuffix(".gz")).stem
    flow_terms = read_terms(flows)
    if layer is not None and not any(term.layer for term in flow_terms):
        raise InputError(f"{flows[0]} is no list of edges with a column {quote(layer)} of layers")

    limit = min(dense_limit(term.matrix) for term in flow_terms)
    if topology is not None:
        distances = [replace(distances[0], value=path_lengths(replace(links, limit=limit)))]
    has_distances = instance is not None or distance is not None or topology is not None
    capacity_title = capacity if isinstance(capacity, str) else None
    if points.is_file:
        points = replace(points, capacity=capacity_title, limit=POSITIONS)
        positions, capacities = read_coordinates(points)
        arguments["capacity"] = capacity if capacities is None else capacities
        if positions.values.shape[1]:
            arguments["coordinates"] = positions
        elif has_distances:
            arguments["coordinates"] = None
        else:
            equal_distances, arguments["coordinates"] = equally_far_apart(positions, points.name)
            distances, has_distances = [replace(distances[0], value=equal_distances)], True
    elif capacity_title is not None:
        raise InputError(
            f"the capacity {quote(capacity)} is no number, and there is no file of coordinates to find it in"
        )
    if not has_distances:
        with naming_files([points.name] if points.is_file else []):
            distances = [replace(distances[0], value=as_points(arguments["coordinates"], metric))]
    distance_terms = read_terms([replace(source, limit=limit) for source in distances])
    if layer is not None and maximize and len(flow_terms) > 1 and not any(term.layer for term in distance_terms):
        note(f"the distance has no column {quote(layer)}, so every layer of the flow is matched with all of it")

    flow_terms, distance_terms = paired(flow_terms, distance_terms)
    if costs.is_file:
        with naming_files(files):
            items = _row_names(flow_terms, "flow", "items", DENSE, may_lack=True)
            locations = _row_names(distance_terms, "distance", "locations", limit, may_lack=maximize)
        costs = replace(costs, limit=DENSE if limit is DENSE else BY_ITEM_AND_LOCATION)
        arguments["linear"] = read_linear(costs, (items, locations))
    with naming_files(files if instance is None else [os.fsdecode(instance), *files]):
        problem = Problem(*as_arguments(flow_terms, distance_terms), **arguments)
    if problem.n_items > problem.n_places:
        note(
            f"the locations hold {problem.n_places} of the {problem.n_items} items, so "
            f"{problem.n_items - problem.n_places} are left out; if one holds more, give its capacity (--capacity)"
        )
    return problem


def _source(
    shared: Source,
    role: str,
    value: object,
    format: str | None,
    sheet: str | int | None,
    range: str | None,
    columns: object,
) -> Source:
    """Add an input and its own options to those that all inputs share, and check that they apply to it."""
    _check_choice(f"{role}_format", format, (None, *_OTHER_FORMATS.get(role, _SQUARE_FORMATS)))
    name = os.fsdecode(value) if isinstance(value, str | os.PathLike) else role
    source = replace(shared, name=name, role=role, value=value, format=format, sheet=sheet, range=range)
    has_edges = is_graph(value) or (role == "topology" and value is not None)
    needs_file = (sheet, range) != (None, None) or (not has_edges and (format, columns) != (None, None))
    if needs_file and not source.is_file:
        raise InputError(f"an option for reading the {role} is given, but no file")
    return source if columns is None else replace(source, columns=str(columns))


def _row_names(terms: list[Term], role: str, kind: str, limit: Limit, *, may_lack: bool) -> Names:
    """The names that `Problem` will give to the items or the locations of these terms."""
    first = squares([term.matrix for term in terms], None, role, kind, limit, may_lack=may_lack)[0]
    return first.rows or numbered(first.values.shape[0])


def _check_choice(name: str, value: object, choices: Collection[object]) -> None:
    if value not in choices:
        shown = " or ".join(repr(choice) for choice in choices if choice is not None)
        raise InputError(f"{name} must be {shown}, not {value!r}")


def _check_hierarchy(sizes: object, distances: object) -> None:
    if distances is None:
        example = option("hierarchy_distances", "1:10:100")
        raise InputError(f"a hierarchy needs a distance for each level, as in {example}")
    if sizes is None:
        raise InputError(f"a hierarchy needs a size for each level, as in {option('hierarchy', '4:16:16')}")


def _check_alone(given: str, rivals: Mapping[str, object]) -> None:
    for rival, value in rivals.items():
        if value is not None:
            raise InputError(f"give {rival} or {given}, not both")


def _check_combination(instance: object, flow: object, distance: object, coordinates: object, grid: object) -> None:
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
