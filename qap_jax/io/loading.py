"""Builds a Problem from an instance, or from the user's own files and arrays."""

import os
from collections.abc import Collection, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from qap_jax.errors import InputError
from qap_jax.io.blanks import complete_distance, complete_flow
from qap_jax.io.geometry import grid_coordinates, read_hierarchy
from qap_jax.io.matrices import read_linear, read_square
from qap_jax.io.notes import option
from qap_jax.io.paths import FilePath
from qap_jax.io.qaplib.instances import read_instance
from qap_jax.io.sources import Source
from qap_jax.io.tables.points import read_points
from qap_jax.names import numbered
from qap_jax.problem import Problem
from qap_jax.problem.geometry import METRICS, as_points
from qap_jax.problem.inputs import as_square, dense_limit

FORMATS = ("matrix", "named", "edges")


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
    linear: Any = None,
    pins: Mapping[Any, Any] | Iterable[Any] | None = None,
    maximize: bool = False,
    mirror: bool | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    flow_format: str | None = None,
    distance_format: str | None = None,
    coordinates_format: str | None = None,
    linear_format: str | None = None,
    flow_sheet: str | int | None = None,
    distance_sheet: str | int | None = None,
    coordinates_sheet: str | int | None = None,
    linear_sheet: str | int | None = None,
) -> Problem:
    """Read a problem: an instance, or a flow with a distance, coordinates, a grid or a hierarchy.

    `flow`, `distance`, `coordinates` and `linear` are each the path of a text, .xlsx or .npy file, or anything that
    `Problem` takes. Where a file could be read in several ways, an `InputNote` warning says which was taken, or an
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
        pins: items that must stay at a location, as `{item: location}` or as pairs.
        maximize: seek the largest cost, as in graph matching.
        mirror: whether a value that a file gives one way also holds the other way. By default that is so for
            distances that are all given one way, and not for flows.
        decimal: "." or ",", where the numbers do not show which is the decimal mark.
        encoding: the code page of text files that are neither UTF-8 nor UTF-16. The default is Windows-1252.
        flow_format: "matrix" (numbers alone), "named" (names in the first row and column) or "edges". The other
            files' formats are alike.
        flow_sheet: a sheet's name, or its number from 1. The other files' sheets are alike.

    >>> load("tai50a")
    <Problem 'tai50a', 50 items, 50 locations, int64>
    >>> load(flow=[[0, 5], [2, 0]], grid="2x3").cost([0, 5])
    21
    >>> load(flow=[[0, 5], [2, 0]], hierarchy="2:3", hierarchy_distances="1:10").cost([0, 5])
    70
    """
    _check_choice("metric", metric, METRICS)
    _check_choice("decimal", decimal, (None, ".", ","))
    _check_choice("mirror", mirror, (None, True, False))
    if hierarchy is not None or hierarchy_distances is not None:
        _check_hierarchy(
            hierarchy, hierarchy_distances, {"an instance": instance, "a distance": distance, "a grid": grid}
        )
        distance = read_hierarchy(hierarchy, hierarchy_distances)
    _check_combination(instance, flow, distance, coordinates, grid)
    if grid is not None:
        coordinates = grid_coordinates(grid)
    files: dict[str, Source] = {}
    for role, value, format, sheet in (
        ("flow", flow, flow_format, flow_sheet),
        ("distance", distance, distance_format, distance_sheet),
        ("coordinates", coordinates, coordinates_format, coordinates_sheet),
        ("linear", linear, linear_format, linear_sheet),
    ):
        _check_choice(f"{role}_format", format, (None, *(FORMATS[:2] if role == "coordinates" else FORMATS)))
        if isinstance(value, str | os.PathLike):
            files[role] = Source(value, role, format, sheet, encoding, decimal)
        elif format is not None or sheet is not None:
            raise InputError(f"a format or a sheet is given for the {role}, but no file")

    name = None
    if instance is not None:
        flow, distance, name = read_instance(instance, encoding)
    if "flow" in files:
        flow, name = complete_flow(read_square(files["flow"]), mirror), Path(files["flow"].path).stem
    limit = dense_limit(flow)
    if "distance" in files:
        distance = complete_distance(read_square(files["distance"], limit), mirror, maximize)
    if "coordinates" in files:
        coordinates = read_points(files["coordinates"])
    if distance is None:
        distance = as_points(coordinates, metric)
    if "linear" in files:
        flow = as_square(flow, None, "flow", "items")
        distance = as_square(distance, None, "distance", "locations", limit)
        items, locations = (side.rows or numbered(side.values.shape[0]) for side in (flow, distance))
        linear = read_linear(files["linear"], items, locations, limit)
    try:
        return Problem(flow, distance, linear, pins, maximize, coordinates=coordinates, name=name)
    except InputError as error:
        paths = dict.fromkeys(str(path) for path in (instance, *(file.path for file in files.values())) if path)
        raise InputError(f"{', '.join(paths)}: {error}" if paths else str(error)) from None


def _check_choice(name: str, value: Any, choices: Collection[Any]) -> None:
    if value not in choices:
        shown = " or ".join(repr(choice) for choice in choices if choice is not None)
        raise InputError(f"{name} must be {shown}, not {value!r}")


def _check_hierarchy(sizes: Any, distances: Any, rivals: Mapping[str, Any]) -> None:
    if distances is None:
        raise InputError(
            f"a hierarchy needs a distance for each level, as in {option('hierarchy_distances', '1:10:100')}"
        )
    if sizes is None:
        raise InputError(f"a hierarchy needs a size for each level, as in {option('hierarchy', '4:16:16')}")
    for rival, value in rivals.items():
        if value is not None:
            raise InputError(f"give {rival} or a hierarchy, not both")


def _check_combination(instance: Any, flow: Any, distance: Any, coordinates: Any, grid: Any) -> None:
    if coordinates is not None and grid is not None:
        raise InputError("give coordinates or a grid, not both")
    if instance is not None:
        if flow is not None or distance is not None:
            raise InputError("give an instance, or a flow and a distance, not both")
    elif flow is None:
        raise InputError("give an instance, or a flow with a distance, coordinates or a grid, or with a hierarchy")
    elif distance is None and coordinates is None and grid is None:
        raise InputError("a flow needs a distance, coordinates or a grid, or else a hierarchy")
