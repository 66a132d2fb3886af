"""Chooses which of an edge list's further columns, or of a graph's attributes, is the weight.

A column is surely the weight only if its title says so, or the user does. Another column of numbers is read as the
weight with a note, unless its values look like codes or times. Then the user is asked.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from qap_jax.errors import InputError
from qap_jax.io.notes import note, option, question
from qap_jax.io.sources import Source
from qap_jax.io.tables import titles
from qap_jax.io.tables.numerals import BLANKS, BadNumber, is_failed_number, join_numbers, looks_numeric, parse_numbers
from qap_jax.io.tables.values import is_rating
from qap_jax.problem.limits import INT64_MAX, largest_magnitude
from qap_jax.problem.names import listing, quote

# This many cells of a column show what it holds.
_SAMPLE = 2000
# Fewer weights than this may well rise steadily by chance.
_FEWEST_IN_A_SERIES = 5
_MOST_CODES = 10
_FIRST_YEAR, _LAST_YEAR = 1900, 2100
# The years 1989 to 2039, in seconds, milliseconds, microseconds and nanoseconds.
_UNIX_TIMES = [(6e8 * 1000**power, 2.2e9 * 1000**power) for power in range(4)]


class Column(NamedTuple):
    number: int
    title: str
    cells: Sequence[str]


def find_layer(columns: list[Column], title: str | None) -> Column | None:
    wanted = (title or "").strip().casefold()
    return next((column for column in columns if wanted and column.title.casefold() == wanted), None)


def choose_weight(columns: list[Column], source: Source, place: str, standard: Column | None = None) -> list[Column]:
    """The columns whose product is the weight. With none, each edge counts 1. The user is told of those left out.

    `standard` is the column that the file's format sets aside for the weight. `place` begins each message.
    """
    numeric = [column for column in columns if _holds_values(column, source)]
    if source.columns is not None:
        chosen = _named_by_user(columns, source.columns.strip().casefold(), place)
    else:
        chosen = [standard] if standard else _found_by_title(columns, numeric, source, place)
    left_out = [column for column in columns if column.title and column not in chosen]
    if unused := [column.title for column in left_out if column in numeric]:
        costs = [title for title in unused if titles.says(titles.UNIT_COST, title) and source.meaning == "flow"]
        advice = f"; to weigh by one, use {source.option('weight', unused[0])}"
        if len(chosen) == 1 and costs:
            advice = f"; to multiply, use {source.option('weight', f'{chosen[0].title}*{costs[0]}')}"
        note(f"{place}: the numbers under {listing(unused)} were left out{advice if source.columns is None else ''}")
    if texts := [column.title for column in left_out if column not in numeric and len(set(column.cells)) > 1]:
        kinds = [title for title in texts if source.may_have_layers and not titles.says(titles.REMARKS, title)]
        advice = f"; if it tells kinds of edge apart, use {option('layer', kinds[0])}" if kinds else ""
        note(f"{place}: the text under {listing(texts)} was left out{advice}")
    return chosen


def product(factors: Sequence[np.ndarray], source: Source) -> np.ndarray:
    """Multiply the weight's columns, and refuse a product that would overflow."""
    if len(factors) == 1:
        return factors[0]
    numbers = join_numbers(factors, source).reshape(len(factors), -1)
    with np.errstate(over="ignore", invalid="ignore"):
        rough = numbers.prod(axis=0, dtype=np.float64)
    if not largest_magnitude(rough) < (0.99 * INT64_MAX if numbers.dtype.kind == "i" else np.inf):
        raise source.error("the product of the weight's columns is too large for 64-bit numbers")
    return numbers.prod(axis=0)


def _named_by_user(columns: list[Column], wanted: str, place: str) -> list[Column]:
    by_title = {column.title.casefold(): column for column in reversed(columns) if column.title}
    if wanted in by_title or wanted == "none":
        return [by_title[wanted]] if wanted in by_title else []
    factors = [factor.strip() for factor in wanted.split("*")]
    if unknown := [factor for factor in factors if factor not in by_title]:
        known = listing([column.title for column in columns if column.title], 10) or "none"
        raise InputError(
            f"{place}: there are no weights called {quote(unknown[0])}; beside the two ends it has {known}"
        )
    return [by_title[factor] for factor in factors]


def _found_by_title(columns: list[Column], numeric: list[Column], source: Source, place: str) -> list[Column]:
    """The one column that is called a weight, or else the only column of numbers, or else none."""
    candidates = [column for column in columns if not titles.says(titles.LABEL, column.title)]
    for pattern in titles.WEIGHTS[source.meaning]:
        if fitting := [column for column in candidates if titles.says(pattern, column.title)]:
            # A column that is called the weight but holds words will be an error, unless another holds numbers.
            weight = _only_one([column for column in fitting if column in numeric] or fitting, source, place)
            if titles.says(titles.TIME, weight.title):
                refuse_timestamps(weight, source, place)
            return [weight]
    if source.meaning == "topology":
        candidates = [column for column in candidates if not titles.says(titles.NO_LENGTH, column.title)]
    if not (candidates := [column for column in candidates if column in numeric]):
        return []
    weight = _only_one(candidates, source, place)
    refuse_timestamps(weight, source, place)
    _refuse_counters_and_codes(weight, source, place)
    note(
        f"{place}: the column {quote(weight.title)} was read as the weight, though its title does not say so; "
        f"if it is none, use {source.option('weight', 'none')}"
    )
    return [weight]


def _only_one(columns: list[Column], source: Source, place: str) -> Column:
    if len(columns) > 1:
        doubt = f"any of {listing([column.title for column in columns])} could be the weight"
        raise InputError(f"{place}: {doubt}; choose one, as in {source.option('weight', columns[0].title)}")
    return columns[0]


def refuse_timestamps(column: Column, source: Source, place: str) -> None:
    """Unix times, and dates such as 20240131, are unlike any weights, so they are refused even without a title."""
    values = _sampled_numbers(column)
    # One value throughout is a size in bytes, or a penalty.
    if source.is_linear or len(np.unique(values)) < 2:
        return
    years, months, days = values // 10**4, values // 100 % 100, values % 100
    are_dates = (years >= _FIRST_YEAR) & (years <= _LAST_YEAR) & (months <= 12) & (days <= 31) & (months * days > 0)
    if are_dates.all() or any(low <= values.min() and values.max() <= high for low, high in _UNIX_TIMES):
        raise _doubt(column, "holds times or dates", source, place)


def _refuse_counters_and_codes(column: Column, source: Source, place: str) -> None:
    values = _sampled_numbers(column)
    if not len(values) or (values != np.rint(values)).any():
        return
    steps, distinct = np.diff(values), np.unique(values)
    if len(values) >= _FEWEST_IN_A_SERIES:
        if (steps[: _SAMPLE // 4] == 1).all():
            raise _doubt(column, "counts up, as the numbers of rows do", source, place)
        are_years = _FIRST_YEAR <= distinct[0] <= distinct[-1] <= _LAST_YEAR
        if are_years or (titles.says(titles.TIME, column.title) and (steps >= 0).all()):
            raise _doubt(column, "holds times or dates", source, place)
    # Small numbers with a 0 among them are likely codes, since nobody lists an edge of weight 0.
    are_codes = (0 in distinct and np.abs(distinct).max() < _MOST_CODES) or titles.says(titles.CODE, column.title)
    if are_codes and len(distinct) <= _MOST_CODES and len(distinct) < len(values):
        raise _doubt(column, "holds a few whole numbers, as a code does", source, place)


def _sampled_numbers(column: Column) -> np.ndarray:
    """The column's first numbers, or an empty array if any of those cells is no number."""
    try:
        return parse_numbers([cell for cell in column.cells[:_SAMPLE] if cell not in BLANKS]).astype(np.float64)
    except BadNumber:
        return np.zeros(0)


def _doubt(column: Column, fact: str, source: Source, place: str) -> InputError:
    doubt = f"{place}: the column {quote(column.title)} {fact}, so it may or may not be the weight"
    return question(doubt, source.option("weight", "none"), source.option("weight", column.title))


def _holds_values(column: Column, source: Source) -> bool:
    filled = [cell for cell in column.cells if cell not in BLANKS][:_SAMPLE]
    values = sum(looks_numeric(cell) or is_failed_number(cell) or is_rating(cell, source) for cell in filled)
    return 2 * values >= len(filled) > 0
