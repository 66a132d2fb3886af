"""Reads solutions back, and checks them against the cost that they state."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np

from qap_jax.errors import InputError
from qap_jax.io.answers.writing import FORMAT_VERSION
from qap_jax.io.json_text import json_values
from qap_jax.io.notes import note
from qap_jax.io.paths import FilePath
from qap_jax.io.sources import Source
from qap_jax.io.tables.comments import is_comment
from qap_jax.io.tables.numerals import parse_number
from qap_jax.io.tables.outline import HEAD_ROWS, filled_rows
from qap_jax.io.tables.splitting import split_table
from qap_jax.io.tables.table import SPACES, Table, clean_name
from qap_jax.io.tables.workbook import read_workbook
from qap_jax.io.text import decode, read_bytes
from qap_jax.problem import UNPLACED, Problem
from qap_jax.problem.names import Lookup, Names, describe, listing, quote


@dataclass(frozen=True, eq=False)
class SolutionCheck:
    """What a solution file turned out to hold."""

    assignment: np.ndarray  # Each item's location, counted from 0.
    cost: int | float  # Recomputed.
    stated_cost: int | float | None
    valid: bool  # It keeps the pins and the forbidden pairs, and the stated cost, if there is one, is right.
    inverse: bool  # The file gives each location's item, not each item's location.
    zero_based: bool  # A .sln file counts from 0, not from 1.
    differences: tuple[str, ...]  # A sentence for each of the above. Empty when the file is confirmed as it stands.


def read_solution(path: FilePath, problem: Problem) -> np.ndarray:
    """The assignment in a CSV, JSON or .sln file. Anything unusual about the file comes as an `InputNote` warning."""
    check = check_solution(path, problem)
    for difference in check.differences:
        note(f"{path}: {difference}")
    return check.assignment


def check_solution(path: FilePath, problem: Problem) -> SolutionCheck:
    """Recompute a solution's cost, and say how the file differs from its format or from the truth."""
    data, source = read_bytes(path), str(path)
    if data.startswith(b"PK\x03\x04"):
        return _checked(problem, _from_table(read_workbook(data, Source(source, "solution")), problem), None)
    text = decode(data, source)
    if text.lstrip().startswith(("{", "[")):
        return _checked(problem, *_from_json(text, source, problem))
    if "item" in text[:4096].lower() or source.lower().endswith(".csv"):
        return _checked(
            problem, _from_table(split_table(text, Source(source, "solution", comments=False)), problem), None
        )
    return _from_sln(text, source, problem)


def _checked(
    problem: Problem, places: np.ndarray, stated: int | float | None, inverse: bool = False, zero_based: bool = False
) -> SolutionCheck:
    cost = problem.cost(places)
    quirks = ["locations are counted from 0, not from 1"] * zero_based
    quirks += ["it holds the inverse permutation: each location's item, not each item's location"] * inverse
    misstated = stated is not None and math.isfinite(cost) and not _same(cost, stated)
    faults = [f"it states a cost of {stated}, but the cost is {cost}"] * misstated + list(problem.breaches(places))
    return SolutionCheck(places, cost, stated, not faults, inverse, zero_based, (*quirks, *faults))


def _same(cost: int | float, stated: int | float) -> bool:
    return cost == stated if isinstance(cost, int) else math.isclose(cost, stated, rel_tol=1e-9)


@contextmanager
def _naming(source: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{source}: {error}") from None


def _from_sln(text: str, source: str, problem: Problem) -> SolutionCheck:
    """QAPLIB's form: the size and the cost, then each item's location counted from 1. Files leave out either number."""
    lines = []
    for number, line in enumerate(text.replace(",", " ").replace(";", " ").split("\n"), 1):
        try:
            if tokens := line.partition("#")[0].split():
                lines.append([parse_number(token) for token in tokens])
        except ValueError as error:
            raise InputError(f"{source}, line {number}: {error}") from None
    numbers, m, n = [value for line in lines for value in line], problem.n_items, problem.n_locations
    heading = len(numbers) - m
    if len(lines) > 1 and len(lines[0]) == 2 and (heading > 0 or (m > 2 and lines[0][1] > n)):
        heading = 2
    if heading == 2 and numbers[0] != m:
        raise InputError(f"{source} is a solution of size {numbers[0]}, but the problem has {m} items")
    if heading not in (0, 1, 2) or len(numbers) != heading + m:
        raise InputError(f"{source}: expected the size, the cost and {m} locations, but found {len(numbers)} numbers")
    stated = numbers[heading - 1] if heading == 2 or (heading == 1 and numbers[0] != m) else None
    listed = numbers[heading:]

    zero_based = m <= problem.n_places and 0 in listed
    base = 0 if zero_based else 1
    seen = set()
    for value in listed:
        if not isinstance(value, int) or not 0 <= value < n + base:
            raise InputError(f"{source}: {value} is not a location from {base} to {n + base - 1}")
        if value in seen and (value or zero_based) and problem.capacity is None:
            raise InputError(f"{source}: location {value} is used twice")
        seen.add(value)
    with _naming(source):
        places = problem.check_assignment(np.array(listed) - base, enforce_pins=False)
    if stated is not None and problem.capacity is None and not _same(problem.cost(places), stated):
        if m == n and _same(problem.cost(np.argsort(places)), stated):
            return _checked(problem, np.argsort(places), stated, inverse=True, zero_based=zero_based)
        # With locations to spare, a file that counts from 0 need not use 0.
        if m < n and base and max(listed) < n and _same(problem.cost(places + 1), stated):
            return _checked(problem, places + 1, stated, zero_based=True)
    return _checked(problem, places, stated, zero_based=zero_based)


def _from_json(text: str, source: str, problem: Problem) -> tuple[np.ndarray, int | float | None]:
    records = json_values(text, source)
    if len(records) == 1 and isinstance(records[0], list):
        batch = records[0] and all(isinstance(entry, dict) for entry in records[0])
        records = records[0] if batch else [{"assignment": records[0]}]
    if not all(isinstance(record, dict) for record in records):
        raise InputError(f"{source}: expected JSON objects with an 'assignment'")
    if len(records) > 1:
        names = [str(record.get("instance")) for record in records]
        records = [record for record in records if record.get("instance") == problem.name]
        if len(records) != 1:
            raise InputError(f"{source} has {len(records)} solutions for {quote(problem.name)}, among {listing(names)}")
    record = records[0]
    version = record.get("format_version", FORMAT_VERSION)
    if version != FORMAT_VERSION:
        raise InputError(f"{source} has format version {quote(version)}, but this qap-jax reads {FORMAT_VERSION}")
    # Names still hold when the rows of the user's tables have been reordered.
    by_name = isinstance(record.get("placement"), dict) and (problem.items or problem.locations)
    assignment, stated = record["placement"] if by_name else record.get("assignment"), record.get("cost")
    if assignment is None:
        raise InputError(f"{source} has no 'assignment'")
    if stated is not None and not (type(stated) in (int, float) and abs(stated) <= np.finfo(float).max.item()):
        raise InputError(f"{source}: the cost {quote(stated)} is not a finite number")
    with _naming(source):
        return problem.check_assignment(assignment, enforce_pins=False), stated


def _from_table(table: Table, problem: Problem) -> np.ndarray:
    names = set(map(clean_name, problem.items or ())) | set(map(clean_name, problem.locations or ()))
    # A lone # titles a column of row numbers, unless spaces part the cells.
    names |= {"#"} if table.separator != SPACES else set()
    rows = [row for row in filled_rows(table) if not is_comment(row.cell(0)) or clean_name(row.cell(0)) in names]
    for index, header in enumerate(rows[:HEAD_ROWS]):
        titles = [cell.lower() for cell in header.cells()]
        if "item" in titles and "location" in titles:
            body = rows[index + 1 :]
            break
    else:
        raise InputError(f"{table.source}: expected a header with the columns 'item' and 'location'")
    items = _Cells("item", problem.n_items, problem.items)
    locations = _Cells("location", problem.n_locations, problem.locations)
    places: dict[int, int] = {}
    for row in body:
        item = items.index(row.cell(titles.index("item")), table.place(row))
        if item in places:
            raise InputError(f"{table.place(row)}: item {describe(item, problem.items)} is listed twice")
        cell = row.cell(titles.index("location"))
        places[item] = locations.index(cell, table.place(row)) if cell else UNPLACED
    with _naming(table.source):
        return problem.check_assignment(places, enforce_pins=False)


class _Cells:
    """Finds names in cells, which have lost their outer spaces and may have gained a protective apostrophe."""

    def __init__(self, kind: str, count: int, names: Names | None) -> None:
        self._lookup = Lookup(kind, count, names)
        self._names = {spelling(name): name for spelling in (clean_name, str) for name in names or ()}

    def index(self, cell: str, place: str) -> int:
        spellings = (spelling(text) for text in (cell.removeprefix("'"), cell) for spelling in (str, clean_name))
        return self._lookup.index(next((self._names[text] for text in spellings if text in self._names), cell), place)
