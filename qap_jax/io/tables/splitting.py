"""Splits delimited text into a table."""

import csv
import re
from collections.abc import Iterator
from itertools import chain

from qap_jax.errors import InputError
from qap_jax.io.sources import Source
from qap_jax.io.tables.comments import is_comment, without_comments
from qap_jax.io.tables.ranges import cell_range
from qap_jax.io.tables.table import JOIN, MAX_COLUMNS, MAX_ROWS, SPACES, Row, Table, spelling_for
from qap_jax.problem.limits import DENSE

# So many lines at the top, and one at the bottom, may be no rows of the table.
_TITLE_LINES = 2
_QUOTED = re.compile(r'"[^"]*"')
_SPACED_CELL = re.compile(r'"([^"]*)"|([^ \t]+)')
_SPACED_NUMBERS = re.compile(r"(?:[^\s,;|]+\s+)?(?:[-+]?[0-9.]+(?:,[0-9]+)?\s+)+[-+]?[0-9.]+(?:,[0-9]+)?")
# A remark after at least two cells, as NetworkX and NumPy allow.
_REMARK = re.compile(r"(\s*+\S++\s++\S.*?)\s#\s.*")


def split_table(text: str, source: Source) -> Table:
    table = split_with_comments(text, source)
    table.rows = without_comments(table, table.rows, source.comments)
    if not any(row.text for row in table.rows):
        raise InputError(f"{source.name} is empty" + (f" in the range {source.range}" if source.range else ""))
    return table


def split_with_comments(text: str, source: Source) -> Table:
    if text.count("\n") > MAX_ROWS:
        raise InputError(f"{source.name} has more than the limit of {MAX_ROWS:,} lines")
    lines, wanted = text.split("\n"), cell_range(source)
    declared = re.fullmatch(r'"?sep=(.)"?[ ,;\t]*', lines[0])  # Excel's own hint.
    if declared and declared[1] != '"':
        separator, lines[0] = declared[1], ""
    else:
        separator = _find_separator(lines[wanted.rows])
    rows = split_rows(lines[wanted.rows], separator, source.name, wanted.rows.start + 1)
    if source.range is not None:
        rows = [Row.of(row.line, row.cells(row.width)[wanted.columns]) for row in rows]
    return Table(source.name, rows, separator, spelling_for(source), wanted.columns.start)


def split_rows(lines: list[str], separator: str, source: str, first_line: int = 1) -> list[Row]:
    """A row for each line that holds a cell or a separator."""
    numbered = enumerate(lines, first_line)
    rows = []
    for row in _spaced(numbered) if separator == SPACES else _delimited(numbered, separator, source):
        if row.extent > MAX_COLUMNS:
            raise InputError(f"{source}, line {row.line}: {row.extent} columns are over the limit of {DENSE.wording}")
        if row.text or row.width > 1:
            rows.append(row)
    return rows


def _find_separator(lines: list[str]) -> str:
    """The separator that most lines hold. A comma comes last, since it may also be a decimal mark."""
    filled = [line for line in lines if line and not line.isspace()]
    filled = [line for line in filled if not is_comment(line)] or filled
    sample = [_QUOTED.sub("q", line[:2000]) for line in (filled if len(filled) <= 60 else filled[:30] + filled[-30:])]
    # Space beside a comma or a semicolon is padding, and so is a tab at the end of a line that has no other.
    sample = [re.sub(r"\s*([,;|])\s*", r"\1", line) for line in sample]
    bare = [line.strip() for line in sample]
    counts = {separator: sum(separator in line for line in bare) for separator in "\t;|,"}
    if counts["\t"] or not any(" " in line or counts[mark] for line in bare for mark in counts):
        counts["\t"] = sum("\t" in line for line in sample)
    for separator, count in counts.items():
        if count and 2 * count >= max(counts.values()) + (separator != ",") and not _is_only_text(separator, bare):
            holding = [line for line in bare if separator in line]
            if separator == "\t" and any(_has_spaced_numbers(line) for line in holding):
                return SPACES
            # The separator may be only in a title, or be the decimal comma of numbers parted by spaces.
            spaced = sum(separator not in line and " " in line and line[-1].isdigit() for line in bare)
            is_title = (
                count == 1
                and separator in bare[0]
                and len(bare) > 3
                and len({len(line.split()) for line in bare[-3:]}) == 1
            )
            if (
                spaced >= count
                or (is_title and " " in bare[-1])
                or (separator == "," and _SPACED_NUMBERS.fullmatch(holding[-1]))
            ):
                return SPACES
            return separator
    return SPACES


def _is_only_text(mark: str, lines: list[str]) -> bool:
    """Whether some rows do without this mark, as with a semicolon in remarks, while another parts them all alike."""
    rows = lines[_TITLE_LINES:-1]
    if mark not in ";|" or all(mark in row for row in rows):
        return False
    return any(
        len({row.count(other) for row in rows}) == 1 and rows[0].count(other) > 1 for other in ";|," if other != mark
    )


def _has_spaced_numbers(line: str) -> bool:
    """Whether spaces part two numbers, rather than the thousands of one."""
    return bool(re.search(r"(?:^|\t) *[-0-9.]+ +(?![0-9]{3}\b)[-0-9.]+(?:\s|$)", line))


def _spaced(numbered: Iterator[tuple[int, str]]) -> Iterator[Row]:
    for number, line in numbered:
        if '"' in line:
            yield Row.of(number, [(quoted or plain).strip() for quoted, plain in _SPACED_CELL.findall(line)])
        elif "#" in line and not is_comment(line.lstrip()) and (remarked := _REMARK.fullmatch(line)):
            yield Row.of(number, remarked[1].split())
        else:
            yield Row.of(number, line.split())


def _delimited(numbered: Iterator[tuple[int, str]], separator: str, source: str) -> Iterator[Row]:
    for number, line in numbered:
        if '"' in line:
            # A quoted cell may run on into the lines that follow.
            following = (text + "\n" for _, text in chain([(number, line)], numbered))
            try:
                cells = next(csv.reader(chain(following, [JOIN]), delimiter=separator, skipinitialspace=True))
            except csv.Error:
                cells = [JOIN]
            if cells[-1].endswith(JOIN):
                raise InputError(f"{source}, line {number}: a quotation mark is never closed")
            yield Row.of(number, list(map(str.strip, cells)))
        elif line.isascii() and " " not in line and (separator == "\t" or "\t" not in line):
            yield Row.joined(number, line.replace(separator, JOIN), line.count(separator) + 1)
        else:
            yield Row.of(number, list(map(str.strip, line.split(separator))))
