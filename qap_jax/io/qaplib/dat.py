"""QAPLIB's .dat format: the size n, then two n × n matrices, with lines broken anywhere."""

import re

import numpy as np

from qap_jax.errors import InputError
from qap_jax.io.atomic import write_atomically
from qap_jax.io.notes import note
from qap_jax.io.paths import FilePath
from qap_jax.io.tables.numerals import BadNumber, is_word, join_numbers, parse_numbers
from qap_jax.io.text import decode, read_bytes
from qap_jax.problem import Problem
from qap_jax.problem.limits import MAX_SIZE
from qap_jax.problem.names import quote

_LINES_PER_BLOCK = 128
_SINGLE_MATRIX = "if the file holds a single matrix, give it as the flow or the distance"


def read_qaplib(path: FilePath, encoding: str | None = None) -> tuple[np.ndarray, np.ndarray]:
    """The two matrices. Some sets put one more number, a cost, after n or on a last line of its own."""
    text = decode(read_bytes(path), str(path), encoding)
    # A file that has been through a spreadsheet has separators, and perhaps decimal commas.
    text = text.replace(",", ".").replace(";", " ") if ";" in text else text.replace(",", " ")
    lines = ["" if line.lstrip().startswith("#") else line for line in text.replace('"', " ").split("\n")]
    del text
    start, n = _header(lines, str(path))
    numbers = _numbers(lines, start, str(path))

    first = 2 if len(lines[start].split()) == 2 else 1
    found, expected = len(numbers) - first, 2 * n * n
    end = next(index for index in reversed(range(len(lines))) if lines[index].strip())
    if found == expected + 1 and len(lines[end].split()) == 1:
        note(f"{path}, line {end + 1}: the number {numbers[-1]} after the second matrix was ignored")
    elif found != expected:
        cause = f"ends early, at line {end + 1}" if found < expected else "has too many numbers"
        hint = f"; {_SINGLE_MATRIX}" if found == n * n or len(lines[start].split()) > 2 else ""
        raise InputError(f"{path} {cause}: two {n} × {n} matrices need {expected} numbers, but it has {found}{hint}")
    flow, distance = join_numbers([numbers[first : first + expected]], str(path)).reshape(2, n, n)
    return flow, distance


def format_qaplib(problem: Problem) -> str:
    """The problem as the text of a .dat file. Names and coordinates are left out."""
    has_more = problem.forms.linear is not None or problem.pins or problem.mask or problem.maximize
    if has_more or problem.further_layers or problem.capacity is not None or problem.n_items != problem.n_locations:
        raise InputError(
            "QAPLIB's format holds two matrices of one size: no linear term, pins, forbidden pairs or maximising"
        )
    if problem.size > MAX_SIZE:
        raise InputError(
            f"QAPLIB's format lists every cell, and a size of {problem.size} is over its limit of {MAX_SIZE}"
        )
    blocks = [
        "\n".join(" ".join(map(repr, row.tolist())) for row in matrix) for matrix in (problem.flow, problem.distance)
    ]
    return f"{problem.size}\n\n{blocks[0]}\n\n{blocks[1]}\n"


def write_qaplib(path: FilePath, problem: Problem) -> None:
    """Write the problem as a .dat file."""
    write_atomically(path, format_qaplib(problem).encode())


def _header(lines: list[str], source: str) -> tuple[int, int]:
    """The index of the line that gives the size, below any title, and the size."""
    title = None
    for index, line in enumerate(lines):
        for token in line.split(maxsplit=1)[:1]:
            if is_word(token):
                title = title or f"{source}, line {index + 1}: expected the size, found {quote(token)}"
                continue
            size = re.fullmatch(r"\+?0*([1-9][0-9]*)(\.0*)?", token)
            if size is None or (title and len(line.split(maxsplit=2)) > 2):
                cause = title or f"{source}, line {index + 1}: the size must be a positive integer, not {quote(token)}"
                raise InputError(f"{cause}; {_SINGLE_MATRIX}")
            if len(size[1]) > 9 or int(size[1]) > MAX_SIZE:
                raise InputError(
                    f"{source}, line {index + 1}: a size of {size[1][:30]} is over the limit of {MAX_SIZE}"
                )
            return index, int(size[1])
    raise InputError(f"{title}; {_SINGLE_MATRIX}" if title else f"{source} holds no numbers")


def _numbers(lines: list[str], start: int, source: str) -> np.ndarray:
    parts = []
    for first in range(start, len(lines), _LINES_PER_BLOCK):
        block = lines[first : first + _LINES_PER_BLOCK]
        try:
            parts.append(parse_numbers(" ".join(block).split()))
        except BadNumber as error:
            offset = np.searchsorted(np.cumsum([len(line.split()) for line in block]), error.index, side="right")
            raise InputError(f"{source}, line {first + offset + 1}: {error}") from None
    return join_numbers(parts, source)
