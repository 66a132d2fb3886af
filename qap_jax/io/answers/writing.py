"""Writes solutions as CSV, JSON or QAPLIB's .sln."""

import json
import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from qap_jax.io.atomic import check_writable, write_atomically
from qap_jax.io.paths import FilePath
from qap_jax.problem import UNPLACED, Problem

SOLUTION_SUFFIXES = (".csv", ".json", ".sln")
FORMAT_VERSION = 1

# A spreadsheet runs a cell that starts with one of these as a formula. The apostrophe is the escape itself.
_ESCAPED_STARTS = tuple("=+-@'＝＋－＠")


def write_solution(path: FilePath, problem: Problem, assignment: Any, record: Mapping[str, Any] | None = None) -> None:
    """Write one solution in the format that the path's suffix names. `record` adds fields to a JSON file."""
    check_writable(path, SOLUTION_SUFFIXES)
    suffix = Path(path).suffix.lower()
    places = problem.check_assignment(assignment, enforce_pins=False)
    if suffix == ".json":
        write_records(path, solution_record(problem, places, record))
    elif suffix == ".sln":
        text = f"{problem.n_items} {problem.cost(places)!r}\n{' '.join(map(str, places + 1))}\n"
        write_atomically(path, text.encode())
    else:
        lines = [
            f"{_cell(item, problem.items)},{_cell(place, problem.locations)}\n" for item, place in enumerate(places)
        ]
        text = "".join(["item,location\n", *lines])
        # Excel reads UTF-8 only after a byte-order mark.
        write_atomically(path, text.encode("ascii" if text.isascii() else "utf-8-sig", errors="replace"))


def solution_record(problem: Problem, assignment: Any, record: Mapping[str, Any] | None = None) -> dict[str, Any]:
    """`record` as plain JSON values, with the format's version, the assignment, its cost and, given names, `placement`.

    With capacities, `occupants` has each location's items.

    >>> solution_record(Problem([[2]], [[3]], items=["saw"], name="shop"), [0], {"seed": 1})
    {'format_version': 1, 'instance': 'shop', 'seed': 1, 'cost': 6, 'assignment': [0], 'placement': {'saw': 0}}
    """
    places = problem.check_assignment(assignment, enforce_pins=False).tolist()
    fields = {"format_version": FORMAT_VERSION, "instance": problem.name, **(record or {})}
    fields.update(cost=problem.cost(places), assignment=places)
    if problem.items or problem.locations:
        items, locations = problem.items or range(problem.n_items), problem.locations or range(problem.n_locations)
        fields["placement"] = {
            item: None if place == UNPLACED else locations[place] for item, place in zip(items, places, strict=True)
        }
    if problem.capacity is not None:
        fields["occupants"] = _occupants(problem, places)
    return _plain(fields)


def _occupants(problem: Problem, places: list[int]) -> dict[Any, list[Any]]:
    items, locations = problem.items or range(problem.n_items), problem.locations or range(problem.n_locations)
    occupants: dict[Any, list[Any]] = {location: [] for location in locations}
    for item, place in zip(items, places, strict=True):
        if place != UNPLACED:
            occupants[locations[place]].append(item)
    return occupants


def write_records(path: FilePath, records: Mapping[str, Any] | Sequence[Mapping[str, Any]]) -> None:
    """Write a record as a JSON object, or a batch of them as an array, each with the format's version."""

    def line(record: Mapping[str, Any]) -> str:
        return json.dumps(_plain({"format_version": FORMAT_VERSION, **record}))

    text = line(records) if isinstance(records, Mapping) else "[\n" + ",\n".join(map(line, records)) + "\n]"
    write_atomically(path, f"{text}\n".encode())


def _cell(index: int, names: Sequence[str] | None) -> str:
    if index == UNPLACED or names is None:
        return "" if index == UNPLACED else str(index)
    name = names[index]
    if name.lstrip().startswith(_ESCAPED_STARTS):
        name = "'" + name
    return '"' + name.replace('"', '""') + '"'


def _plain(value: Any) -> Any:
    """The value in JSON's own types. JSON has no NaN or infinity, so those become null."""
    if isinstance(value, Mapping):
        return {str(key): _plain(entry) for key, entry in value.items()}
    if hasattr(value, "__array__"):
        value = np.asarray(value).tolist()
    if isinstance(value, list | tuple):
        return [_plain(entry) for entry in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
