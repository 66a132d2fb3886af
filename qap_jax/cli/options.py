"""The groups of flags that several commands share.

Each group is a dataclass. Typer names a flag after its field, so the field `flow_sheet` is the flag `--flow-sheet`.
"""

import functools
import inspect
from collections.abc import Callable
from dataclasses import dataclass, fields, is_dataclass
from typing import Annotated

import typer

COORDINATOR_FLAGS = "--coordinator, --processes and --process-id"


def flag(metavar: str, text: str, *name: str) -> object:
    """Declare a flag that takes a value. It needs a `name` only if that differs from its parameter's."""
    return typer.Option(*name, metavar=metavar, help=text)


def switch(name: str, text: str) -> object:
    """Declare a flag that takes no value."""
    return typer.Option(name, help=text)


def argument(metavar: str, text: str) -> object:
    return typer.Argument(metavar=metavar, help=text)


#: These are the values of a flag that may be left out, and of one that may also be repeated.
Text = str | None
Texts = list[str] | None

Method = Annotated[str, flag("NAME", "Search with auto, mmas-tabu, rots or another method of docs/methods.md.")]
Set = Annotated[Texts, flag("NAME=VALUE", "Set a method's parameter to a number or none. It may be repeated.", "--set")]

_Format = Annotated[Text, flag("FORM", "This works as --flow-format does.")]
_Sheet = Annotated[Text, flag("SHEET", "This works as --flow-sheet does.")]
_Range = Annotated[Text, flag("CELLS", "This works as --flow-range does.")]
_Weight = Annotated[Text, flag("TITLE", "This works as --flow-weight does.")]


@dataclass(frozen=True)
class ProblemFlags:
    """A problem in the user's own files. The fields are the keywords of `load`, and are passed on to it together."""

    flow: Annotated[Texts, flag("FILE", "Read the flows between items from a table or a graph. Several add up.")] = None
    distance: Annotated[Texts, flag("FILE", "Read the distances between locations, or a layer for each flow.")] = None
    layer: Annotated[Text, flag("COLUMN", "Make a layer for each value in this column of the edges.")] = None
    capacity: Annotated[
        Text, flag("N|COLUMN", "Say how many items a location holds, as a number or a column of --coordinates.")
    ] = None
    coordinates: Annotated[Text, flag("FILE", "Read the locations' positions, or take a grid such as 4x5.")] = None
    grid: Annotated[Text, flag("ROWSxCOLUMNS", "Put the locations on a grid, numbered row by row.")] = None
    hierarchy: Annotated[
        Text, flag("SIZES", "The locations are cores: 4:16:8 is 4 in a socket, 16 sockets in a rack, and 8 racks.")
    ] = None
    hierarchy_distances: Annotated[Text, flag("DISTANCES", "Give the distance at each level, as in 1:10:100.")] = None
    topology: Annotated[Text, flag("FILE", "Read links between locations. Distances are the shortest paths.")] = None
    metric: Annotated[str, flag("NAME", "Measure distances as manhattan or euclidean.")] = "manhattan"
    linear: Annotated[Text, flag("FILE", "Read the cost of each item at each location.")] = None
    pins: Annotated[
        Texts, flag("ITEM=LOCATION", "Fix an item, by name or by index from 0. It may be repeated.", "--pin")
    ] = None
    forbid: Annotated[Texts, flag("ITEM=LOCATION", "Keep an item from a location. It may be repeated.")] = None
    maximize: Annotated[bool, switch("--maximize", "Seek the largest cost, as in graph matching.")] = False
    padding: Annotated[str, flag("NAME", "Choose naive, or adopted to reward matched absent edges too.")] = "naive"

    # The rest settle how to read a file that could be read in several ways.
    mirror: Annotated[
        bool | None, switch("--mirror/--no-mirror", "Say whether a value given one way also holds the other way.")
    ] = None
    decimal: Annotated[Text, flag("MARK", "Say whether the decimal mark is '.' or ','.")] = None
    encoding: Annotated[Text, flag("NAME", "Name the code page of text that is not Unicode.")] = None
    comments: Annotated[bool | None, switch("--comments/--no-comments", "Say if # or % begins a comment line.")] = None
    ratings: Annotated[
        Text, flag("VALUES", "Give values to letters or words, in place of A=4,E=3,I=2,O=1,U=0,X=-1.")
    ] = None
    axes: Annotated[Text, flag("TITLES", "Name the columns of the coordinates, as in East,North.")] = None
    flow_format: Annotated[
        Text, flag("FORM", "Read the flows as matrix, named, pivot, edges, counted, metis or baskets.")
    ] = None
    distance_format: _Format = None
    coordinates_format: Annotated[Text, flag("FORM", "Read the coordinates as matrix or named.")] = None
    linear_format: Annotated[Text, flag("FORM", "Read the linear costs as matrix, named, pivot or edges.")] = None
    topology_format: _Format = None
    flow_sheet: Annotated[Text, flag("SHEET", "Choose a workbook's sheet, by name or by number from 1.")] = None
    distance_sheet: _Sheet = None
    coordinates_sheet: _Sheet = None
    linear_sheet: _Sheet = None
    topology_sheet: _Sheet = None
    flow_range: Annotated[Text, flag("CELLS", "Read only these cells, such as A2:E6.")] = None
    distance_range: _Range = None
    coordinates_range: _Range = None
    linear_range: _Range = None
    topology_range: _Range = None
    flow_weight: Annotated[
        Text, flag("TITLE", "Weigh the edges by this column, by a product such as trips*cost, or by none.")
    ] = None
    distance_weight: _Weight = None
    linear_weight: _Weight = None
    topology_weight: _Weight = None

    @property
    def files(self) -> list[str | None]:
        return [*(self.flow or ()), *(self.distance or ()), self.coordinates, self.linear, self.topology]


@dataclass(frozen=True)
class SearchFlags:
    """The limits and the runs of a search. The fields are keywords of `solve` and of `sweep`."""

    time_limit: Annotated[
        float | None,
        flag("SECONDS", "Limit the search for the whole command, not for each instance or cell. Compiling is extra."),
    ] = None
    deadline: Annotated[float | None, flag("SECONDS", "End this long after the start, compiling included.")] = None
    iterations: Annotated[Text, flag("N", "Make N cycles in each run. With no limit at all, the size sets N.")] = None
    target: Annotated[Text, flag("COST", "Stop at this cost, or at best-known. Commas give each instance one.")] = None
    runs: Annotated[int, flag("N", "Make so many independent runs.")] = 1
    seed: Annotated[int, flag("N", "The same seed and iterations give the same answer.")] = 0
    checkpoint: Annotated[Text, flag("PATH", "Save the search here as it goes, and resume it from here.")] = None
    chunk_size: Annotated[int | None, flag("N", "Give the device N runs at a time. On a CPU it changes no result.")] = (
        None
    )


@dataclass(frozen=True)
class ClusterFlags:
    """How to find the other processes that share the work."""

    dask: Annotated[Text, flag("ADDRESS", "Share the work among this scheduler's workers.")] = None
    distributed: Annotated[bool, switch("--distributed", "Share the runs among processes, as under srun.")] = False
    coordinator: Annotated[Text, flag("HOST:PORT", "Without Slurm, say where process 0 listens.")] = None
    processes: Annotated[int | None, flag("N", "Without Slurm, say how many processes there are.")] = None
    process_id: Annotated[int | None, flag("K", "Without Slurm, say which process this is, from 0.")] = None
    peer_timeout: Annotated[
        float | None, flag("SECONDS", "Wait so long for a process to arrive (300), and for one that is silent (15).")
    ] = None


def with_groups_expanded(command: Callable[..., None]) -> Callable[..., None]:
    """Wrap a command for Typer, which knows no groups, so that it has a parameter for each flag of each group."""
    parameters: list[inspect.Parameter] = []
    groups: dict[str, type] = {}
    for parameter in inspect.signature(command).parameters.values():
        if isinstance(parameter.annotation, type) and is_dataclass(parameter.annotation):
            groups[parameter.name] = parameter.annotation
            parameters += inspect.signature(parameter.annotation).parameters.values()
        else:
            parameters.append(parameter)

    @functools.wraps(command)
    def wrapper(**values: object) -> None:
        for name, group in groups.items():
            values[name] = group(**{field.name: values.pop(field.name) for field in fields(group)})
        command(**values)

    vars(wrapper)["__signature__"] = inspect.Signature([each.replace(kind=each.KEYWORD_ONLY) for each in parameters])
    wrapper.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return wrapper
