"""Which of an edge list's further columns, or of a graph's attributes, is the weight."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from qap_jax.errors import InputError
from qap_jax.io.notes import note, option
from qap_jax.io.sources import Source
from qap_jax.io.tables import titles
from qap_jax.io.tables.numerals import BLANKS, is_failed_number, join_numbers, looks_numeric
from qap_jax.io.tables.ratings import is_rating
from qap_jax.limits import INT64_MAX, largest_magnitude
from qap_jax.names import listing, quote

# So many cells of a column show what it holds.
_SAMPLE = 2000
# Fewer weights than this may well count up by chance.
_FEWEST_IN_A_COUNT = 5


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
            return _only(fitting, columns, source, place)
    if source.meaning == "topology":
        measured = [key for key in measured if not titles.says(titles.NO_LENGTH, columns[key].title)]
    chosen = _only([key for key in measured if key in numeric], columns, source, place)
    for title, cells in (columns[key] for key in chosen):
        if not titles.names_a_weight(title) and _counts_up(cells):
            raise InputError(
                f"{place}: the column {quote(title)} counts up, so it may number the rows or be the weight; "
                f"say which with {source.option('weight', 'none')} or {source.option('weight', title)}"
            )
    return chosen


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


def _counts_up(cells: Sequence[str]) -> bool:
    head = cells[: _SAMPLE // 4]
    if len(head) < _FEWEST_IN_A_COUNT or not all(cell.isdecimal() and len(cell) < 19 for cell in head):
        return False
    return bool((np.diff(list(map(int, head))) == 1).all())
