"""Which of an edge list's further columns, or of a graph's attributes, is the weight.

A column is surely the weight only if its title says so, or the user does. Any other column of numbers is read as the
weight with a note, unless its values look like codes or times. Then the user is asked.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from qap_jax.errors import InputError
from qap_jax.io.notes import note, option, question
from qap_jax.io.sources import Source
from qap_jax.io.tables import titles
from qap_jax.io.tables.numerals import BLANKS, BadNumber, is_failed_number, join_numbers, looks_numeric, parse_numbers
from qap_jax.io.tables.ratings import is_rating
from qap_jax.problem.limits import INT64_MAX, largest_magnitude
from qap_jax.problem.names import listing, quote

# So many cells of a column show what it holds.
_SAMPLE = 2000
# Fewer weights than this may well count up by chance.
_FEWEST_IN_A_COUNT = 5
_MOST_CODES = 10
_FIRST_YEAR, _LAST_YEAR = 1900, 2100
# From 1989 to 2039, in seconds, milliseconds, microseconds and nanoseconds.
_UNIX_TIMES = [(6e8 * 1000**power, 2.2e9 * 1000**power) for power in range(4)]


class Column(NamedTuple):
    title: str
    cells: Sequence[str]


def take_layer(columns: dict[int, Column], source: Source) -> int | None:
    """The key of the column that the user has named as the layer, if it is among these. It is removed from them."""
    wanted = (source.layer or "").strip().casefold()
    key = next((key for key, column in columns.items() if wanted and column.title.casefold() == wanted), None)
    if key is not None:
        del columns[key]
    return key


def choose_weight(columns: Mapping[int, Column], source: Source, place: str, standard: int | None = None) -> list[int]:
    """The keys of the columns whose product is the weight. With none, each edge counts 1.

    `standard` is the column that the file's format sets aside for it.
    """
    numeric = [key for key, column in columns.items() if _holds_values(column, source)]
    if source.columns is not None:
        chosen = _named(columns, source, place)
    else:
        chosen = _evident(columns, numeric, source, place) if standard is None else [standard]
    if unused := [columns[key].title for key in numeric if key not in chosen and columns[key].title]:
        costs = [title for title in unused if titles.says(titles.UNIT_COST, title) and source.meaning == "flow"]
        advice = f"to weigh by one, use {source.option('weight', unused[0])}"
        if len(chosen) == 1 and costs:
            advice = f"to multiply, use {source.option('weight', f'{columns[chosen[0]].title}*{costs[0]}')}"
        note(f"{place}: the numbers under {listing(unused)} were left out" + f"; {advice}" * (source.columns is None))
    texts = [each.title for key, each in columns.items() if key not in (*numeric, *chosen) and len(set(each.cells)) > 1]
    if texts := list(filter(None, texts)):
        advice = f"; if it tells kinds of edge apart, use {option('layer', texts[0])}" * (
            source.role in ("flow", "distance")
        )
        note(f"{place}: the text under {listing(texts)} was left out{advice}")
    return chosen


def product(factors: Sequence[np.ndarray], source: str) -> np.ndarray:
    if len(factors) == 1:
        return factors[0]
    numbers = join_numbers(factors, source).reshape(len(factors), -1)
    with np.errstate(over="ignore", invalid="ignore"):
        rough = numbers.prod(axis=0, dtype=np.float64)
    if not largest_magnitude(rough) < (0.99 * INT64_MAX if numbers.dtype.kind == "i" else np.inf):
        raise InputError(f"{source}: the product of the weight's columns is too large for 64-bit numbers")
    return numbers.prod(axis=0)


def _named(columns: Mapping[int, Column], source: Source, place: str) -> list[int]:
    keys = {column.title.casefold(): key for key, column in reversed(list(columns.items())) if column.title}
    wanted = str(source.columns).strip().casefold()
    if wanted in keys or wanted == "none":
        return [keys[wanted]] if wanted in keys else []
    factors = [factor.strip() for factor in wanted.split("*")]
    for factor in factors:
        if factor not in keys:
            known = listing([column.title for column in columns.values() if column.title], 10) or "none"
            raise InputError(
                f"{place}: there are no weights called {quote(factor)}; beside the two ends it has {known}"
            )
    return [keys[factor] for factor in factors]


def _evident(columns: Mapping[int, Column], numeric: list[int], source: Source, place: str) -> list[int]:
    measured = [key for key, column in columns.items() if not titles.says(titles.LABEL, column.title)]
    for pattern in titles.WEIGHTS[source.meaning]:
        fitting = [key for key in measured if titles.says(pattern, columns[key].title)]
        # A column that is called the weight but holds words is an error, unless another holds numbers.
        if fitting := [key for key in fitting if key in numeric] or fitting:
            (chosen,) = _only(fitting, columns, source, place)
            if titles.says(titles.TIME, columns[chosen].title):
                refuse_moments(columns[chosen], source, place)
            return [chosen]
    if source.meaning == "topology":
        measured = [key for key in measured if not titles.says(titles.NO_LENGTH, columns[key].title)]
    doubtful = _only([key for key in measured if key in numeric], columns, source, place)
    for column in (columns[key] for key in doubtful):
        refuse_moments(column, source, place)
        if (looks := _looks_like_no_weight(column)) is not None:
            raise _asking(column, looks, source, place)
        note(
            f"{place}: the column {quote(column.title)} was read as the weight, though its title does not say so; "
            f"if it is none, use {source.option('weight', 'none')}"
        )
    return doubtful


def refuse_moments(column: Column, source: Source, place: str) -> None:
    """Unix times and dates are unlike any weights, so they are refused even in a column that has no title."""
    values = _sampled_numbers(column)
    # One value throughout is a size in bytes, or a penalty.
    if source.role == "linear" or len(np.unique(values)) < 2:
        return
    months, days = values // 100 % 100, values % 100
    are_dates = (values // 10**4 >= _FIRST_YEAR) & (values // 10**4 <= _LAST_YEAR) & (months <= 12) & (days <= 31)
    if (are_dates & (months * days > 0)).all() or any(
        low <= values.min() and values.max() <= high for low, high in _UNIX_TIMES
    ):
        raise _asking(column, "holds times or dates", source, place)


def _looks_like_no_weight(column: Column) -> str | None:
    """What else it looks like."""
    values = _sampled_numbers(column)
    if not len(values) or (values != np.rint(values)).any():
        return None
    steps, distinct, is_long = np.diff(values), np.unique(values), len(values) >= _FEWEST_IN_A_COUNT
    if is_long and (steps[: _SAMPLE // 4] == 1).all():
        return "counts up, as the numbers of rows do"
    are_years = _FIRST_YEAR <= distinct[0] <= distinct[-1] <= _LAST_YEAR and is_long
    if are_years or (titles.says(titles.TIME, column.title) and is_long and (steps >= 0).all()):
        return "holds times or dates"
    # A weight of 0 would make its edge vanish.
    are_few = len(distinct) <= _MOST_CODES and len(distinct) < len(values)
    if are_few and ((0 in distinct and np.abs(distinct).max() < _MOST_CODES) or titles.says(titles.CODE, column.title)):
        return "holds a few whole numbers, as a code does"
    return None


def _sampled_numbers(column: Column) -> np.ndarray:
    """None at all if some are not plain."""
    try:
        return parse_numbers([cell for cell in column.cells[:_SAMPLE] if cell not in BLANKS]).astype(np.float64)
    except BadNumber:
        return np.zeros(0)


def _asking(column: Column, looks: str, source: Source, place: str) -> InputError:
    doubt = f"{place}: the column {quote(column.title)} {looks}, so it may or may not be the weight"
    return question(doubt, source.option("weight", "none"), source.option("weight", column.title))


def _only(keys: list[int], columns: Mapping[int, Column], source: Source, place: str) -> list[int]:
    if len(keys) > 1:
        candidates = [columns[key].title for key in keys]
        raise InputError(
            f"{place}: any of {listing(candidates)} could be the weight; "
            f"choose one, as in {source.option('weight', candidates[0])}"
        )
    return keys


def _holds_values(column: Column, source: Source) -> bool:
    filled = [cell for cell in column.cells if cell not in BLANKS][:_SAMPLE]
    values = sum(looks_numeric(cell) or is_failed_number(cell) or is_rating(cell, source) for cell in filled)
    return 2 * values >= len(filled) > 0
