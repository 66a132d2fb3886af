"""Writes solutions as CSV, JSON or QAPLIB's .sln."""

import json
import math
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from qap_jax.io.atomic import check_writable, write_atomically
from qap_jax.io.paths import FilePath
from qap_jax.problem import UNPLACED, Problem

SOLUTION_SUFFIXES = (".csv", ".json", ".sln")
FORMAT_VERSION = 1

#: Each item's location, as a sequence, an array or a mapping. `Problem.check_assignment` checks it.
Assignment = Iterable[object]

#: A spreadsheet runs a cell that starts with one of these as a formula. The apostrophe is the escape itself.
FORMULA_STARTS = tuple("=+-@'＝＋－＠")


def write_solution(
    path: FilePath, problem: Problem, assignment: Assignment, record: Mapping[str, object] | None = None
) -> None:
    """Save one solution.

    Args:
        path: the file to create or replace. Its suffix, one of `SOLUTION_SUFFIXES`, chooses the format.
        problem: the problem that was solved.
        assignment: each item's location, as a sequence or as a mapping `{item: location}`.
        record: further fields for a JSON file.
    """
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
        write_atomically(path, encoded_for_excel("".join(["item,location\n", *lines])))


def encoded_for_excel(text: str) -> bytes:
    """Encode a CSV file. Excel reads UTF-8 only after a byte-order mark."""
    return text.encode("ascii" if text.isascii() else "utf-8-sig", errors="replace")


def solution_record(
    problem: Problem, assignment: Assignment, record: Mapping[str, object] | None = None
) -> dict[str, Any]:
    """Describe a solution in plain JSON values, as a JSON file holds it.

    Args:
        problem: the problem that was solved.
        assignment: each item's location, as a sequence or as a mapping `{item: location}`.
        record: further fields to include.

    Returns:
        Those fields, with `format_version`, `instance`, `cost` and `assignment`. If the problem has names, `placement`
        gives each item's location by name. If it has capacities, `occupants` lists each location's items.

    >>> solution_record(Problem([[2]], [[3]], items=["saw"], name="shop"), [0], {"seed": 1})
    {'format_version': 1, 'instance': 'shop', 'seed': 1, 'cost': 6, 'assignment': [0], 'placement': {'saw': 0}}
    """
    places = problem.check_assignment(assignment, enforce_pins=False).tolist()
    fields = {"format_version": FORMAT_VERSION, "instance": problem.name, **(record or {})}
    fields.update(cost=problem.cost(places), assignment=places)
    items, locations = problem.items or range(problem.n_items), problem.locations or range(problem.n_locations)
    if problem.items or problem.locations:
        fields["placement"] = {
            item: None if place == UNPLACED else locations[place] for item, place in zip(items, places, strict=True)
        }
    if problem.capacity is not None:
        occupants: dict[object, list[object]] = {location: [] for location in locations}
        for item, place in zip(items, places, strict=True):
            if place != UNPLACED:
                occupants[locations[place]].append(item)
        fields["occupants"] = occupants
    return {str(key): _plain(value) for key, value in fields.items()}


def write_records(path: FilePath, records: Mapping[str, object] | Sequence[Mapping[str, object]]) -> None:
    """Save records as JSON, each with the format's version.

    Args:
        path: the file to create or replace.
        records: one record, which is written as an object, or a sequence of them, which is written as an array.
    """

    def line(record: Mapping[str, object]) -> str:
        return json.dumps(_plain({"format_version": FORMAT_VERSION, **record}))

    text = line(records) if isinstance(records, Mapping) else "[\n" + ",\n".join(map(line, records)) + "\n]"
    write_atomically(path, f"{text}\n".encode())


def _cell(index: int, names: Sequence[str] | None) -> str:
    """The CSV cell for an item or a location: its quoted name, its index, or nothing if the item is not placed."""
    if index == UNPLACED or names is None:
        return "" if index == UNPLACED else str(index)
    name = names[index]
    if name.lstrip().startswith(FORMULA_STARTS):
        name = "'" + name
    return '"' + name.replace('"', '""') + '"'


def _plain(value: object) -> object:
    """The value in JSON's own types. JSON has no NaN or infinity, so those become null."""
    if isinstance(value, Mapping):
        return {str(key): _plain(entry) for key, entry in value.items()}
    if hasattr(value, "__array__"):
        value = np.asarray(value).tolist()
    if isinstance(value, list | tuple):
        return [_plain(entry) for entry in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
