"""Reads solutions back, and checks them against the cost that they state."""

import math
from dataclasses import dataclass

import numpy as np

from qap_jax.errors import InputError
from qap_jax.io.answers.writing import FORMAT_VERSION
from qap_jax.io.notes import naming_files, note
from qap_jax.io.paths import FilePath
from qap_jax.io.sources import Source
from qap_jax.io.tables.comments import is_comment
from qap_jax.io.tables.numerals import parse_number
from qap_jax.io.tables.splitting import split_table
from qap_jax.io.tables.table import HEAD_ROWS, Table, clean_name
from qap_jax.io.tables.workbook import read_workbook
from qap_jax.io.text import ZIP_SIGNATURE, decode, json_values, read_bytes
from qap_jax.problem import UNPLACED, Problem
from qap_jax.problem.names import Lookup, Names, describe, listing, quote


@dataclass(frozen=True, eq=False)
class SolutionCheck:
    """What a solution file turned out to hold.

    Attributes:
        assignment: each item's location, counted from 0.
        cost: the cost, computed afresh.
        stated_cost: the cost that the file states, if it states one.
        valid: whether the solution keeps the pins and the forbidden pairs, and any stated cost is right.
        inverse: whether the file gives each location's item, and not each item's location.
        zero_based: whether a .sln file counts from 0, and not from 1.
        differences: a sentence for each fault or oddity. It is empty if the file is right as it stands.
    """

    assignment: np.ndarray
    cost: int | float
    stated_cost: int | float | None
    valid: bool
    inverse: bool
    zero_based: bool
    differences: tuple[str, ...]


def read_solution(path: FilePath, problem: Problem) -> np.ndarray:
    """Read a solution. Anything unusual about its file is reported in an `InputNote` warning.

    Args:
        path: a CSV, JSON or .sln file, or a workbook.
        problem: the problem that it solves.

    Returns:
        Each item's location, counted from 0.
    """
    check = check_solution(path, problem)
    for difference in check.differences:
        note(f"{path}: {difference}")
    return check.assignment


def check_solution(path: FilePath, problem: Problem) -> SolutionCheck:
    """Read a solution, and check it against the problem and against the cost that it states.

    Args:
        path: a CSV, JSON or .sln file, or a workbook.
        problem: the problem that it solves.

    Returns:
        The assignment, its true cost, and all that is wrong or unusual about the file.
    """
    data, source = read_bytes(path), Source(str(path), "solution", comments=False)
    if data.startswith(ZIP_SIGNATURE):
        return _from_table(read_workbook(data, source), problem)
    text = decode(data, source.name)
    if text.lstrip().startswith(("{", "[")):
        return _from_json(text, source, problem)
    if "item" in text[:4096].lower() or source.name.lower().endswith(".csv"):
        return _from_table(split_table(text, source), problem)
    return _from_sln(text, source, problem)


def _checked(
    problem: Problem, places: np.ndarray, stated: int | float | None, inverse: bool = False, zero_based: bool = False
) -> SolutionCheck:
    cost, oddities, faults = problem.cost(places), [], list(problem.breaches(places))
    if zero_based:
        oddities.append("locations are counted from 0, not from 1")
    if inverse:
        oddities.append("it holds the inverse permutation: each location's item, not each item's location")
    if stated is not None and math.isfinite(cost) and not _same(cost, stated):
        faults.insert(0, f"it states a cost of {stated}, but the cost is {cost}")
    return SolutionCheck(places, cost, stated, not faults, inverse, zero_based, (*oddities, *faults))


def _same(cost: int | float, stated: int | float) -> bool:
    return cost == stated if isinstance(cost, int) else math.isclose(cost, stated, rel_tol=1e-9)


def _from_sln(text: str, source: Source, problem: Problem) -> SolutionCheck:
    """Read QAPLIB's form: the size and the cost, of which either may be missing, then the locations counted from 1."""
    lines = []
    for number, line in enumerate(text.replace(",", " ").replace(";", " ").split("\n"), 1):
        try:
            if tokens := line.partition("#")[0].split():
                lines.append([parse_number(token) for token in tokens])
        except ValueError as error:
            raise source.error(str(error), number) from None
    numbers, m, n = [value for line in lines for value in line], problem.n_items, problem.n_locations
    heading = len(numbers) - m  # How many numbers stand before the locations.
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
    with naming_files([source.name]):
        places = problem.check_assignment(np.array(listed) - base, enforce_pins=False)
    if stated is not None and problem.capacity is None and not _same(problem.cost(places), stated):
        if m == n and _same(problem.cost(np.argsort(places)), stated):
            return _checked(problem, np.argsort(places), stated, inverse=True, zero_based=zero_based)
        # With locations to spare, a file that counts from 0 need not use 0.
        if m < n and base and max(listed) < n and _same(problem.cost(places + 1), stated):
            return _checked(problem, places + 1, stated, zero_based=True)
    return _checked(problem, places, stated, zero_based=zero_based)


def _from_json(text: str, source: Source, problem: Problem) -> SolutionCheck:
    """Read a bare list of locations, one record, or the problem's own record among those of a batch."""
    values = json_values(text, source.name)
    if len(values) == 1 and isinstance(values[0], list):
        is_batch = values[0] and all(isinstance(entry, dict) for entry in values[0])
        values = values[0] if is_batch else [{"assignment": values[0]}]
    records = [value for value in values if isinstance(value, dict)]
    if len(records) < len(values):
        raise source.error("expected JSON objects with an 'assignment'")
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
    with naming_files([source.name]):
        places = problem.check_assignment(assignment, enforce_pins=False)
    return _checked(problem, places, stated)


def _from_table(table: Table, problem: Problem) -> SolutionCheck:
    """Read the rows below a header that has the titles "item" and "location"."""
    names = set(map(clean_name, problem.items or ())) | set(map(clean_name, problem.locations or ()))
    # A lone # is the title of a column of row numbers, unless spaces separate the cells.
    names |= {"#"} if not table.is_spaced else set()
    rows = [row for row in table.filled_rows if not is_comment(row.cell(0)) or clean_name(row.cell(0)) in names]
    for index, header in enumerate(rows[:HEAD_ROWS]):
        titles = [cell.lower() for cell in header.cells()]
        if "item" in titles and "location" in titles:
            body = rows[index + 1 :]
            break
    else:
        raise table.error("expected a header with the columns 'item' and 'location'")
    items = _CellLookup("item", problem.n_items, problem.items)
    locations = _CellLookup("location", problem.n_locations, problem.locations)
    places: dict[int, int] = {}
    for row in body:
        try:
            item = items.index(row.cell(titles.index("item")), table.place(row))
        except InputError as error:
            raise InputError(f"{error}; if it is no longer part of the problem, delete its row") from None
        if item in places:
            raise table.error(f"item {describe(item, problem.items)} is listed twice", row)
        cell = row.cell(titles.index("location"))
        places[item] = locations.index(cell, table.place(row)) if cell else UNPLACED
    with naming_files([table.source.name]):
        assignment = problem.check_assignment(places, enforce_pins=False)
    return _checked(problem, assignment, None)


class _CellLookup:
    """Finds names in cells, which have lost their outer spaces and may have gained a protective apostrophe."""

    def __init__(self, kind: str, count: int, names: Names | None) -> None:
        self._lookup = Lookup(kind, count, names)
        self._names = {spelling(name): name for spelling in (clean_name, str) for name in names or ()}

    def index(self, cell: str, place: str) -> int:
        spellings = (spelling(text) for text in (cell.removeprefix("'"), cell) for spelling in (str, clean_name))
        return self._lookup.index(next((self._names[text] for text in spellings if text in self._names), cell), place)
