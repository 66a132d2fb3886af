"""Locations that are written as a rule: a grid such as "4x5", or a hierarchy such as "4:16:16"."""

import re
from contextlib import suppress
from typing import Any

import numpy as np

from qap_jax.errors import InputError
from qap_jax.io.tables.numerals import parse_number
from qap_jax.problem.limits import SPARSE
from qap_jax.problem.matrices.forms import Hierarchy
from qap_jax.problem.matrices.geometry import as_hierarchy
from qap_jax.problem.names import quote


def grid_coordinates(grid: Any) -> np.ndarray:
    """(column, row) for each cell of a grid given as "4x5" or (4, 5), row by row."""
    text = "x".join(map(str, grid)) if isinstance(grid, tuple | list) else str(grid)
    match = re.fullmatch(r"\s*([1-9][0-9]{0,8})\s*[xX×*]\s*([1-9][0-9]{0,8})\s*", text)
    if match is None:
        raise InputError(f"grid must be rows by columns, such as 4x5, not {quote(grid)}")
    rows, columns = int(match[1]), int(match[2])
    SPARSE.check((rows * columns,), f"grid {rows}x{columns}")
    return np.stack(np.divmod(np.arange(rows * columns), columns)[::-1], axis=1)


def read_hierarchy(sizes: Any, distances: Any) -> Hierarchy:
    """From each level's size and distance, innermost first, as text with colons or as sequences."""
    return as_hierarchy(_levels(sizes, "hierarchy", "4:16:16"), _levels(distances, "hierarchy_distances", "1:10:100"))


def _levels(given: Any, what: str, example: str) -> Any:
    if not isinstance(given, str):
        return given
    # A comma could part two levels, mark a decimal or group thousands.
    if "," not in given:
        with suppress(ValueError):
            return [parse_number(cell.strip()) for cell in given.split(":")]
    raise InputError(f"{what} must be numbers with colons between, such as {example}, not {quote(given)}")
