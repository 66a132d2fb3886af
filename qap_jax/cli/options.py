"""The groups of flags that several commands share."""

import functools
import inspect
from collections.abc import Callable
from dataclasses import dataclass, fields, is_dataclass
from typing import Annotated, Any

import typer


def option(flag: str, metavar: str | None, text: str) -> Any:
    return typer.Option(flag, metavar=metavar, help=text)


def _format(role: str, text: str) -> Any:
    return option(f"--{role}-format", "FORM", text)


def _sheet(role: str, text: str) -> Any:
    return option(f"--{role}-sheet", "SHEET", text)


def _range(role: str, text: str) -> Any:
    return option(f"--{role}-range", "CELLS", text)


def _weight(role: str, text: str) -> Any:
    return option(f"--{role}-weight", "TITLE", text)


@dataclass(frozen=True)
class Tables:
    """A problem in the user's own files. The fields are named as `load`'s arguments."""

    flow: Annotated[
        list[str] | None, option("--flow", "FILE", "Flows between items: a table or a graph. Several add up.")
    ] = None
    distance: Annotated[
        list[str] | None,
        option("--distance", "FILE", "Distances between locations. Several are layers, one for each flow."),
    ] = None
    layer: Annotated[str | None, option("--layer", "COLUMN", "A layer for each value in this column of the edges.")] = (
        None
    )
    capacity: Annotated[
        str | None, option("--capacity", "N|COLUMN", "The items that a location holds, or a column of --coordinates.")
    ] = None
    coordinates: Annotated[
        str | None, option("--coordinates", "FILE", "The locations' positions, or a grid such as 4x5.")
    ] = None
    grid: Annotated[str | None, option("--grid", "ROWSxCOLUMNS", "Locations on a grid, numbered row by row.")] = None
    hierarchy: Annotated[
        str | None, option("--hierarchy", "SIZES", "A machine: 4:16:8 is 4 cores a socket, 16 sockets a rack, 8 racks.")
    ] = None
    hierarchy_distances: Annotated[
        str | None, option("--hierarchy-distances", "DISTANCES", "The distance at each level, such as 1:10:100.")
    ] = None
    topology: Annotated[
        str | None, option("--topology", "FILE", "Links between locations. Distances are the shortest paths.")
    ] = None
    metric: Annotated[str, option("--metric", "NAME", "manhattan or euclidean.")] = "manhattan"
    linear: Annotated[str | None, option("--linear", "FILE", "The cost of each item at each location.")] = None
    pins: Annotated[
        list[str] | None, option("--pin", "ITEM=LOCATION", "Fix an item, by name or by index from 0. Repeatable.")
    ] = None
    forbid: Annotated[
        list[str] | None, option("--forbid", "ITEM=LOCATION", "Keep an item from a location. Repeatable.")
    ] = None
    maximize: Annotated[bool, option("--maximize", None, "Seek the largest cost, as in graph matching.")] = False
    padding: Annotated[
        str, option("--padding", "NAME", "naive, or adopted: a matching also rewards absent edges that agree.")
    ] = "naive"

    @property
    def files(self) -> list[str | None]:
        return [*(self.flow or ()), *(self.distance or ()), self.coordinates, self.linear, self.topology]


@dataclass(frozen=True)
class Reading:
    """What settles a file that could be read in several ways. The fields are named as `load`'s arguments."""

    mirror: Annotated[
        bool | None, option("--mirror/--no-mirror", None, "Whether a value given one way also holds the other way.")
    ] = None
    decimal: Annotated[str | None, option("--decimal", "MARK", "The decimal mark: '.' or ','.")] = None
    encoding: Annotated[str | None, option("--encoding", "NAME", "The code page of text that is not Unicode.")] = None
    comments: Annotated[
        bool | None, option("--comments/--no-comments", None, "Whether a line that begins with # or % is a comment.")
    ] = None
    ratings: Annotated[
        str | None, option("--ratings", "VALUES", "Closeness letters' values, in place of A=4,E=3,I=2,O=1,U=0,X=-1.")
    ] = None
    axes: Annotated[str | None, option("--axes", "TITLES", "The coordinates' columns, such as East,North.")] = None
    flow_format: Annotated[str | None, _format("flow", "matrix, named, pivot, edges, counted, metis or baskets.")] = (
        None
    )
    distance_format: Annotated[str | None, _format("distance", "As --flow-format.")] = None
    coordinates_format: Annotated[str | None, _format("coordinates", "matrix or named.")] = None
    linear_format: Annotated[str | None, _format("linear", "matrix, named, pivot or edges.")] = None
    topology_format: Annotated[str | None, _format("topology", "As --flow-format.")] = None
    flow_sheet: Annotated[str | None, _sheet("flow", "A workbook's sheet, by name or by number from 1.")] = None
    distance_sheet: Annotated[str | None, _sheet("distance", "As --flow-sheet.")] = None
    coordinates_sheet: Annotated[str | None, _sheet("coordinates", "As --flow-sheet.")] = None
    linear_sheet: Annotated[str | None, _sheet("linear", "As --flow-sheet.")] = None
    topology_sheet: Annotated[str | None, _sheet("topology", "As --flow-sheet.")] = None
    flow_range: Annotated[str | None, _range("flow", "The table's cells, such as A2:E6.")] = None
    distance_range: Annotated[str | None, _range("distance", "As --flow-range.")] = None
    coordinates_range: Annotated[str | None, _range("coordinates", "As --flow-range.")] = None
    linear_range: Annotated[str | None, _range("linear", "As --flow-range.")] = None
    topology_range: Annotated[str | None, _range("topology", "As --flow-range.")] = None
    flow_weight: Annotated[str | None, _weight("flow", "The edges' weight, a product such as trips*cost, or none.")] = (
        None
    )
    distance_weight: Annotated[str | None, _weight("distance", "As --flow-weight.")] = None
    linear_weight: Annotated[str | None, _weight("linear", "As --flow-weight.")] = None
    topology_weight: Annotated[str | None, _weight("topology", "As --flow-weight.")] = None


@dataclass(frozen=True)
class Search:
    """Limits and runs. The fields are named as `solve`'s arguments."""

    time_limit: Annotated[
        float | None,
        option("--time-limit", "SECONDS", "Search time for the whole command, not for each instance or cell."),
    ] = None
    deadline: Annotated[
        float | None, option("--deadline", "SECONDS", "Wall time from the command's start, compiling included.")
    ] = None
    iterations: Annotated[
        str | None, option("--iterations", "N", "The method's cycles in each run. With no limit, the size sets them.")
    ] = None
    target: Annotated[
        str | None,
        option("--target", "COST", "Stop at this cost, or at best-known. Commas give each instance its own."),
    ] = None
    runs: Annotated[int, option("--runs", "N", "Independent runs.")] = 1
    seed: Annotated[int, option("--seed", "N", "The same seed and iterations give the same answer.")] = 0
    checkpoint: Annotated[str | None, option("--checkpoint", "PATH", "Save here often, and resume from it.")] = None
    chunk_size: Annotated[
        int | None, option("--chunk-size", "N", "Runs in each call to the device. Results do not depend on it.")
    ] = None


@dataclass(frozen=True)
class Peers:
    """How to find the other processes."""

    dask: Annotated[str | None, option("--dask", "ADDRESS", "Share the work among this scheduler's workers.")] = None
    distributed: Annotated[bool, option("--distributed", None, "Share the runs among processes, as under srun.")] = (
        False
    )
    coordinator: Annotated[str | None, option("--coordinator", "HOST:PORT", "Without Slurm: process 0.")] = None
    processes: Annotated[int | None, option("--processes", "N", "Without Slurm: how many there are.")] = None
    process_id: Annotated[int | None, option("--process-id", "K", "Without Slurm: this one, from 0.")] = None
    peer_timeout: Annotated[
        float | None,
        option("--peer-timeout", "SECONDS", "The wait for a process to arrive (300), and for one that is silent (15)."),
    ] = None


Method = Annotated[str, option("--method", "NAME", "auto, mmas-tabu, mmas-2opt, rots, relaxation and others.")]
Set = Annotated[
    list[str] | None, option("--set", "NAME=VALUE", "Set a parameter of the method to a number or none. Repeatable.")
]


def ungrouped(command: Callable[..., None]) -> Callable[..., None]:
    """`command` as typer needs it: each parameter that is a dataclass of flags gives way to its fields."""
    flat: list[inspect.Parameter] = []
    groups = {}
    for parameter in inspect.signature(command).parameters.values():
        group: Any = parameter.annotation
        if is_dataclass(parameter.annotation):
            groups[parameter.name] = group
            flat += inspect.signature(group).parameters.values()
        else:
            flat.append(parameter)

    @functools.wraps(command)
    def regrouped(**values: Any) -> None:
        for name, group in groups.items():
            values[name] = group(**{field.name: values.pop(field.name) for field in fields(group)})
        command(**values)

    signature = inspect.Signature([parameter.replace(kind=parameter.KEYWORD_ONLY) for parameter in flat])
    vars(regrouped)["__signature__"] = signature
    regrouped.__annotations__ = {parameter.name: parameter.annotation for parameter in flat}
    return regrouped
