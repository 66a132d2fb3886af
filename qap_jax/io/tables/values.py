"""The values of cells: numbers, blanks, infinities and closeness ratings.

A closeness rating, as in Muther's Systematic Layout Planning, is a letter for how near two departments should be.
"""

import re
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from qap_jax.errors import InputError
from qap_jax.io.notes import option, question
from qap_jax.io.sources import Ratings, Source
from qap_jax.io.tables.numerals import BLANKS, INFINITIES, BadNumber, join_numbers, parse_number, parse_numbers
from qap_jax.problem.names import quote

DEFAULT_RATINGS: Ratings = {"A": 4, "E": 3, "I": 2, "O": 1, "U": 0, "X": -1}

# A letter may be followed by the numbers of its reasons: A/1, E 2,4 or I(3).
_RATED = re.compile(r"([^\W\d_]+)(?:[ /:(-]*[0-9][0-9,; ]*\)?)?")


@dataclass
class Notation:
    """How one file writes its values."""

    source: Source
    #: The decimal mark, or None until the cells have shown it.
    decimal: str | None
    #: Whether it has closeness ratings in place of numbers.
    is_rated: bool = False

    def look_for_ratings(self, cells: Iterable[str]) -> None:
        """Read ratings from now on, if most of these cells are ratings. Among numbers, an O is a slip for 0."""
        filled = [cell for cell in cells if cell not in BLANKS and cell != "0"]
        letters = [cell for cell in filled if is_rating(cell, self.source)]
        self.is_rated = 2 * len(letters) > len(filled)
        if not self.is_rated:
            return
        if self.source.ratings is None and {cell.upper() for cell in letters} == {"X"}:
            doubt = f"{self.source}: {quote(letters[0])} may mark a link, or be the closeness rating for keeping apart"
            raise question(doubt, option("ratings", "X=1"), option("ratings", "X=-1"))
        scale = ",".join(f"{letter}={value}" for letter, value in (self.source.ratings or DEFAULT_RATINGS).items())
        self.source.note(f"letters were read as closeness ratings, with {option('ratings', scale)}")

    def values(self, cells: Sequence[str]) -> tuple[np.ndarray, np.ndarray]:
        """The cells' values, and which of them are given. A blank's value is 0. A bad cell raises BadNumber."""
        given = np.ones(len(cells), dtype=bool)
        if not BLANKS.isdisjoint(cells):
            given = np.array([cell not in BLANKS for cell in cells])
            cells = ["0" if cell in BLANKS else cell for cell in cells]
        if self.is_rated:
            return self._ratings(cells), given
        if not self.source.is_linear or INFINITIES.keys().isdisjoint(cells):
            return parse_numbers(cells, self.decimal or "."), given
        finite = parse_numbers(["0" if cell in INFINITIES else cell for cell in cells], self.decimal or ".")
        infinite = np.array([INFINITIES.get(cell, 0.0) for cell in cells])
        return join_numbers([finite, infinite], self.source).reshape(2, -1).sum(axis=0), given

    def _ratings(self, cells: Sequence[str]) -> np.ndarray:
        values = [0 if cell == "0" else _rating_of(cell, self.source) for cell in cells]
        if None in values:
            index, letters = values.index(None), ", ".join(self.source.ratings or DEFAULT_RATINGS)
            raise BadNumber(index, f"{quote(cells[index])} stands among closeness ratings, but is none of {letters}")
        return np.array(values, None if values else np.int64)


def is_rating(cell: str, source: Source) -> bool:
    return source.meaning == "flow" and _rating_of(cell, source) is not None


def _rating_of(cell: str, source: Source) -> int | float | None:
    match = _RATED.fullmatch(cell)
    return None if match is None else (source.ratings or DEFAULT_RATINGS).get(match[1].upper())


def checked_ratings(given: str | Mapping[str, float] | Iterable[float] | None) -> Ratings | None:
    """Read the user's ratings from a mapping, from "A=16,E=8", or from six values. The others keep their defaults."""
    if given is None:
        return None
    with suppress(ValueError, TypeError):
        pairs: Iterable[Sequence[object]]
        if isinstance(given, Mapping):
            pairs = given.items()
        else:
            parts = given.split(",") if isinstance(given, str) else list(map(str, given))
            are_named = all("=" in part for part in parts)
            pairs = [part.split("=") for part in parts] if are_named else zip(DEFAULT_RATINGS, parts, strict=True)
        values = {str(letter).strip().upper(): parse_number(str(value).strip()) for letter, value in pairs}
        if all(letter.isalpha() for letter in values):
            return {**DEFAULT_RATINGS, **values}
    raise InputError(f"ratings must give letters their values, as in A=16,E=8,X=-16, not {quote(given)}")
