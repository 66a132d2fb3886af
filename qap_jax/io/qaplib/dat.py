"""QAPLIB's .dat format: the size n, then two n × n matrices, with lines broken anywhere."""

import re

import numpy as np

from qap_jax.errors import InputError
from qap_jax.io.atomic import write_atomically
from qap_jax.io.paths import FilePath
from qap_jax.io.qaplib.catalogue import is_plain_qap
from qap_jax.io.sources import Source
from qap_jax.io.tables.numerals import is_word, join_numbers, numbers_in_lines
from qap_jax.io.text import decode, read_bytes
from qap_jax.problem import Problem
from qap_jax.problem.limits import MAX_SIZE
from qap_jax.problem.names import quote

_LINES_PER_BLOCK = 128
_SINGLE_MATRIX = "if the file holds a single matrix, give it as the flow or the distance"


def read_qaplib(path: FilePath, encoding: str | None = None) -> tuple[np.ndarray, np.ndarray]:
    """Read the two matrices. Some collections add a cost, after n or on a last line of its own, which is ignored."""
    source = Source(str(path), "instance")
    text = decode(read_bytes(path), source.name, encoding)
    # A file that has been through a spreadsheet has separators, and perhaps decimal commas.
    text = text.replace(",", ".").replace(";", " ") if ";" in text else text.replace(",", " ")
    lines = ["" if line.lstrip().startswith("#") else line for line in text.replace('"', " ").split("\n")]
    del text
    start, n = _find_size(lines, source)
    numbers = numbers_in_lines(list(enumerate(lines, 1))[start:], source, _LINES_PER_BLOCK)

    first = 2 if len(lines[start].split()) == 2 else 1
    found, expected = len(numbers) - first, 2 * n * n
    end = next(index for index in reversed(range(len(lines))) if lines[index].strip())
    if found == expected + 1 and len(lines[end].split()) == 1:
        source.note(f"the number {numbers[-1]} after the second matrix was ignored", end + 1)
    elif found != expected:
        cause = f"ends early, at line {end + 1}" if found < expected else "has too many numbers"
        hint = f"; {_SINGLE_MATRIX}" if found == n * n or len(lines[start].split()) > 2 else ""
        raise InputError(f"{path} {cause}: two {n} × {n} matrices need {expected} numbers, but it has {found}{hint}")
    flow, distance = join_numbers([numbers[first : first + expected]], source).reshape(2, n, n)
    return flow, distance


def format_qaplib(problem: Problem) -> str:
    """Write a problem in QAPLIB's format. Names and coordinates are left out.

    Args:
        problem: two matrices of one size, to be minimised with no constraints.

    Returns:
        The text of a .dat file.
    """
    if not is_plain_qap(problem):
        raise InputError(
            "QAPLIB's format holds two matrices of one size: no linear term, pins, forbidden pairs or maximising"
        )
    if problem.size > MAX_SIZE:
        raise InputError(
            f"QAPLIB's format lists every cell, and a size of {problem.size} is over its limit of {MAX_SIZE}"
        )
    flow, distance = (
        "\n".join(" ".join(map(repr, row.tolist())) for row in matrix) for matrix in (problem.flow, problem.distance)
    )
    return f"{problem.size}\n\n{flow}\n\n{distance}\n"


def write_qaplib(path: FilePath, problem: Problem) -> None:
    """Save a problem as a .dat file.

    Args:
        path: the file to create or replace.
        problem: a problem that `format_qaplib` accepts.
    """
    write_atomically(path, format_qaplib(problem).encode())


def _find_size(lines: list[str], source: Source) -> tuple[int, int]:
    """Return the index of the line that gives the size, below any title, and the size."""
    title_error = None
    for number, line in enumerate(lines, 1):
        if not (tokens := line.split(maxsplit=2)):
            continue
        if is_word(tokens[0]):
            cause = f"expected the size, found {quote(tokens[0])}; {_SINGLE_MATRIX}"
            title_error = title_error or source.error(cause, number)
            continue
        size = re.fullmatch(r"\+?0*([1-9][0-9]*)(\.0*)?", tokens[0])
        if size is None or (title_error and len(tokens) > 2):
            cause = f"the size must be a positive integer, not {quote(tokens[0])}; {_SINGLE_MATRIX}"
            raise title_error or source.error(cause, number)
        if len(size[1]) > 9 or int(size[1]) > MAX_SIZE:
            raise source.error(f"a size of {size[1][:30]} is over the limit of {MAX_SIZE}", number)
        return number - 1, int(size[1])
    raise title_error or InputError(f"{source} holds no numbers")
