"""Numbers as people write them: decimal commas, grouped thousands, and dashes for nothing."""

import math
import re
from collections.abc import Iterable, Sequence

import numpy as np

from qap_jax.errors import InputError
from qap_jax.io.notes import option
from qap_jax.io.sources import Source
from qap_jax.problem.limits import INT64_MAX, largest_magnitude
from qap_jax.problem.names import quote

BLANKS = frozenset({"", "-", "--", "---", "–", "—", "−", "‐"})
#: Every number with this many digits fits in a 64-bit integer.
MOST_DIGITS = 18
INFINITIES = {
    sign + word: -math.inf if sign in ("-", "−") else math.inf
    for sign in ("", "+", "-", "−")
    for word in ("inf", "Inf", "INF", "infinity", "Infinity", "∞")
}

_NO_VALUE = re.compile(
    r"n[./]?a\.?|k\.?a\.?|nan|null|nil|none|tb[acd]|unknown|missing|error|\?+|\.\.+|<na>|#.*[!?]|#n/?[av]|#+"
)
_BEGINS_AS_A_NUMBER = re.compile(r"(?:[-+−~≈<>=$€£(]|ca\.?|about|approx\.?)* ?[.,]?[0-9].*")
_TRUTH = {"true": 1, "false": 0}
_SPACING = "'’ \u00a0\u202f\u2009"
_NUMBER_LIKE = re.compile(rf"[-+−]?[.,]?[0-9][0-9.,{_SPACING}]*(?:[eE][-+]?[0-9]+)?")
# For each decimal mark, a pattern with groups for the sign, the whole part, the fraction and the exponent.
_NUMBER = {
    decimal: re.compile(
        rf"([-+]?)([0-9]*|[1-9][0-9]{{0,2}}(?:[{group}{_SPACING}][0-9]{{3}})+)([{decimal}][0-9]*)?([eE][-+]?[0-9]+)?"
    )
    for decimal, group in (".,", ",.")
}
# In 1,234 and 1.234 the mark may be a decimal mark, or may group thousands.
_AMBIGUOUS = re.compile(r"[-+−]?[1-9][0-9]{0,2}[.,][0-9]{3}")
_PLAIN_INTEGERS = re.compile(r"[-+0-9]*")
_PLAIN_FLOATS = re.compile(r"[-+0-9.eE]*")


class BadNumber(Exception):
    """The cell at `index` cannot be read. The caller knows where that is in the file."""

    def __init__(self, index: int, cause: str) -> None:
        super().__init__(cause)
        self.index = index


def looks_numeric(cell: str) -> bool:
    return _NUMBER_LIKE.fullmatch(cell) is not None or cell.lower() in _TRUTH or cell in INFINITIES


def is_word(cell: str) -> bool:
    """Whether the cell is neither blank nor a number."""
    return cell not in BLANKS and not looks_numeric(cell)


def is_whole_number(cell: str) -> bool:
    """Whether the cell is only digits, and few enough of them for a 64-bit integer."""
    return cell.isdecimal() and len(cell) <= MOST_DIGITS


def counts_up(cells: Sequence[str]) -> bool:
    """Whether the cells, after any corner, are 0, 1, 2, ... or 1, 2, 3, ..."""
    numbers = list(cells[1:] if cells and (is_word(cells[0]) or not cells[0]) else cells)
    return any(numbers == [str(first + step) for step in range(len(numbers))] for first in (0, 1))


def any_nonzero(cells: list[str]) -> bool:
    return any(digit in cell for cell in cells for digit in "123456789")


def is_no_value(cell: str) -> bool:
    """Whether this is how a person or a program writes that a value is missing."""
    return _NO_VALUE.fullmatch(cell.lower()) is not None


def is_failed_number(cell: str) -> bool:
    """Whether this word stands where a number was meant, as "n/a" and "12 kg" do, and so is no title."""
    return is_word(cell) and (is_no_value(cell) or _BEGINS_AS_A_NUMBER.fullmatch(cell.lower()) is not None)


def find_decimal_mark(cells: Iterable[tuple[str, str]], point_is_usual: bool) -> str:
    """Find the decimal mark from the first cell that shows it. `cells` pairs each cell with its place in the file."""
    doubtful = None
    for cell, place in cells:
        marks = [character for character in cell if character in ".,"]
        if not marks or not looks_numeric(cell):
            continue
        if not _AMBIGUOUS.fullmatch(cell):
            # The last mark is the decimal mark, unless it is repeated and so groups thousands.
            return marks[-1] if marks.count(marks[-1]) == 1 else {".": ",", ",": "."}[marks[-1]]
        if doubtful is None and not (point_is_usual and marks == ["."]):
            doubtful = f"{place}: the '{marks[0]}' in {cell} may be a decimal mark or may group thousands"
    if doubtful:
        raise InputError(f"{doubtful}; name the decimal mark with {option('decimal', '.')} or {option('decimal', ',')}")
    return "."


def parse_number(cell: str, decimal: str = ".") -> int | float:
    """Read one number, as an integer if it is whole. A ValueError says why it cannot be read."""
    if cell.lower() in _TRUTH:
        return _TRUTH[cell.lower()]
    match = _NUMBER[decimal].fullmatch(cell.replace("−", "-"))
    if match is None or not (match[2] or (match[3] or "")[1:]):
        hint = f" with the decimal mark '{decimal}'" if _NUMBER_LIKE.fullmatch(cell) else ""
        finite = "finite " if cell.lower().lstrip("+-") in ("nan", "inf", "infinity", "∞") else ""
        raise ValueError(f"{quote(cell)} is not a {finite}number{hint}")
    sign, whole, fraction, exponent = match.groups("")
    whole = re.sub("[^0-9]", "", whole)
    if not exponent and not fraction[1:].strip("0"):
        whole = whole.lstrip("0") or "0"
        if len(whole) > 19 or int(whole) > INT64_MAX:
            raise ValueError(f"{quote(cell)} is too large for 64-bit integers")
        return int(sign + whole)
    value = float(f"{sign}{whole}.{fraction[1:]}{exponent}")
    if math.isinf(value):
        raise ValueError(f"{quote(cell)} is too large for 64-bit floats")
    return value


def parse_numbers(cells: Sequence[str], decimal: str = ".") -> np.ndarray:
    """Read the cells as int64 or float64, or raise BadNumber. Plain numbers take a quick way."""
    joined = "".join(cells)
    try:
        if _PLAIN_INTEGERS.fullmatch(joined):
            return np.fromiter(map(int, cells), np.int64, len(cells))
        plain = cells
        if decimal == "," and "." not in joined:
            joined, plain = joined.replace(",", "."), "\n".join(cells).replace(",", ".").split("\n")
        if (decimal == "." or plain is not cells) and _PLAIN_FLOATS.fullmatch(joined):
            floats = np.fromiter(map(float, plain), np.float64, len(plain))
            if largest_magnitude(floats) < 2**53:
                return floats
    except (ValueError, OverflowError):
        pass  # The slow way below names the cell.

    known: dict[str, int | float] = {}
    for index, cell in enumerate(cells):
        if cell not in known:
            try:
                known[cell] = parse_number(cell, decimal)
            except ValueError as error:
                raise BadNumber(index, str(error)) from None
    if all(isinstance(value, int) for value in known.values()):
        return np.array([known[cell] for cell in cells], dtype=np.int64)
    for cell, value in known.items():
        if float(value) != value:
            raise BadNumber(cells.index(cell), f"{cell} would be rounded, because other numbers are not integers")
    return np.array([known[cell] for cell in cells], dtype=np.float64)


def numbers_in_lines(lines: Sequence[tuple[int, str]], source: Source, lines_per_block: int) -> np.ndarray:
    """Read all the numbers in some numbered lines, between spaces. Reading them in blocks saves memory."""
    parts = [np.zeros(0, np.int64)]
    for first in range(0, len(lines), lines_per_block):
        block = lines[first : first + lines_per_block]
        try:
            parts.append(parse_numbers(" ".join(line for _, line in block).split()))
        except BadNumber as error:
            faulty = np.searchsorted(np.cumsum([len(line.split()) for _, line in block]), error.index, side="right")
            raise source.error(str(error), block[int(faulty)][0]) from None
    return join_numbers(parts, source)


def join_numbers(parts: Sequence[np.ndarray], source: Source) -> np.ndarray:
    """Concatenate the parts. They become integers if all are whole, however they were spelled: 3, 3.0 or 3e0."""
    floats = [part for part in parts if part.dtype.kind == "f"]
    if all(largest_magnitude(part) <= 2**53 and (part == np.rint(part)).all() for part in floats):
        return np.concatenate(parts, dtype=np.int64, casting="unsafe")
    for part in parts:
        if part.dtype.kind == "i" and largest_magnitude(part) > 2**53:
            for value in part.tolist():
                if float(value) != value:
                    raise source.error(f"{value} would be rounded, because other numbers are not integers")
    return np.concatenate(parts, dtype=np.float64)
