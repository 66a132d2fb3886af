"""From cells to values: numbers, blanks, and where a file may have them, ratings and infinities."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from qap_jax.io.tables.numerals import BLANKS, INFINITIES, BadNumber, join_numbers, parse_numbers
from qap_jax.io.tables.ratings import Ratings, rating_of
from qap_jax.problem.names import quote


@dataclass
class Spelling:
    """How one file writes its values."""

    #: None until the cells have shown it.
    decimal: str | None = None
    #: If it has closeness letters in place of numbers.
    ratings: Ratings | None = None
    infinities: bool = False

    def values(self, cells: Sequence[str], source: str) -> tuple[np.ndarray, np.ndarray]:
        """The cells' values, and which of them are given. A blank's value is 0. Raises BadNumber."""
        given = np.ones(len(cells), dtype=bool)
        if not BLANKS.isdisjoint(cells):
            given = np.array([cell not in BLANKS for cell in cells])
            cells = ["0" if cell in BLANKS else cell for cell in cells]
        if self.ratings is not None:
            return self._rated(cells), given
        if not self.infinities or INFINITIES.keys().isdisjoint(cells):
            return parse_numbers(cells, self.decimal or "."), given
        finite = parse_numbers(["0" if cell in INFINITIES else cell for cell in cells], self.decimal or ".")
        infinite = np.array([INFINITIES.get(cell, 0.0) for cell in cells])
        return join_numbers([finite, infinite], source).reshape(2, -1).sum(axis=0), given

    def _rated(self, cells: Sequence[str]) -> np.ndarray:
        values = [0 if cell == "0" else rating_of(cell, self.ratings) for cell in cells]
        if None in values:
            index, letters = values.index(None), ", ".join(self.ratings or ())
            raise BadNumber(index, f"{quote(cells[index])} stands among closeness ratings, but is none of {letters}")
        return np.array(values, None if values else np.int64)
