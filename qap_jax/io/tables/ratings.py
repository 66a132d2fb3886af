"""Closeness ratings, as in Muther's Systematic Layout Planning: a letter for how near two departments should be."""

import re
from collections.abc import Iterable, Mapping
from typing import Any

from qap_jax.errors import InputError
from qap_jax.io.notes import note, option, question
from qap_jax.io.sources import Source
from qap_jax.io.tables.numerals import BLANKS, parse_number
from qap_jax.problem.names import quote

Ratings = Mapping[str, int | float]

DEFAULT_RATINGS: Ratings = {"A": 4, "E": 3, "I": 2, "O": 1, "U": 0, "X": -1}

# A letter may be followed by the numbers of its reasons: A/1, E 2,4 or I(3).
_RATED = re.compile(r"([^\W\d_]+)(?:[ /:(-]*[0-9][0-9,; ]*\)?)?")


def checked_ratings(given: Any) -> Ratings | None:
    """From a mapping, from "A=16,E=8", or from six values. Letters that are left out keep their defaults."""
    if given is None:
        return None
    try:
        if not isinstance(given, Mapping):
            parts = [part.strip() for part in given.split(",")] if isinstance(given, str) else list(map(str, given))
            named = all("=" in part for part in parts)
            given = dict([part.split("=") for part in parts] if named else zip(DEFAULT_RATINGS, parts, strict=True))
        values = {str(letter).strip().upper(): parse_number(str(value).strip()) for letter, value in given.items()}
        if all(letter.isalpha() for letter in values):
            return {**DEFAULT_RATINGS, **values}
    except (ValueError, TypeError):
        pass
    raise InputError(f"ratings must give letters their values, as in A=16,E=8,X=-16, not {quote(given)}")


def rating_of(cell: str, ratings: Ratings | None) -> int | float | None:
    match = _RATED.fullmatch(cell)
    return None if match is None else (ratings or DEFAULT_RATINGS).get(match[1].upper())


def is_rating(cell: str, source: Source) -> bool:
    return source.meaning == "flow" and rating_of(cell, source.ratings) is not None


def ratings_among(cells: Iterable[str], source: Source) -> Ratings | None:
    """The letters' values, if most of these cells are ratings. Among numbers, an O is more likely a slip for 0."""
    filled = [cell for cell in cells if cell not in BLANKS and cell != "0"]
    letters = [cell for cell in filled if is_rating(cell, source)]
    if 2 * len(letters) <= len(filled):
        return None
    if source.ratings is None and {cell.upper() for cell in letters} == {"X"}:
        raise question(
            f"{source.name}: {quote(letters[0])} may mark a link, or be the closeness rating for keeping apart",
            option("ratings", "X=1"),
            option("ratings", "X=-1"),
        )
    ratings = source.ratings or DEFAULT_RATINGS
    scale = ",".join(f"{letter}={value}" for letter, value in ratings.items())
    note(f"{source.name}: letters were read as closeness ratings, with {option('ratings', scale)}")
    return ratings
