"""Splits delimited text into a table."""

import csv
import re
from collections.abc import Iterator
from itertools import chain

from qap_jax.errors import InputError
from qap_jax.io.sources import Source
from qap_jax.io.tables.comments import is_comment, without_comments
from qap_jax.io.tables.ranges import cell_range
from qap_jax.io.tables.table import JOIN, MAX_COLUMNS, MAX_ROWS, SPACES, Row, Table
from qap_jax.problem.limits import DENSE

# This many lines at the top, and one at the bottom, may be titles and not rows of the table.
_TITLE_LINES = 2
# The separator is found from this many lines at each end, and this many characters of each.
_SAMPLED_LINES, _SAMPLED_CHARACTERS = 30, 2000
_QUOTED = re.compile(r'"[^"]*"')
_SPACED_CELL = re.compile(r'"([^"]*)"|([^ \t]+)')
_SPACED_NUMBERS = re.compile(r"(?:[^\s,;|]+\s+)?(?:[-+]?[0-9.]+(?:,[0-9]+)?\s+)+[-+]?[0-9.]+(?:,[0-9]+)?")
# Two numbers with spaces between them, which are not the thousands of one number.
_TWO_NUMBERS = re.compile(r"(?:^|\t) *[-0-9.]+ +(?![0-9]{3}\b)[-0-9.]+(?:\s|$)")
# A remark may follow two or more cells, as NetworkX and NumPy allow.
_REMARK = re.compile(r"(\s*+\S++\s++\S.*?)\s#\s.*")


def split_table(text: str, source: Source) -> Table:
    table = split_with_comments(text, source)
    table.rows = without_comments(table, table.rows)
    if not any(row.text for row in table.rows):
        raise InputError(f"{source} is empty" + (f" in the range {source.range}" if source.range else ""))
    return table


def split_with_comments(text: str, source: Source) -> Table:
    if text.count("\n") > MAX_ROWS:
        raise InputError(f"{source} has more than the limit of {MAX_ROWS:,} lines")
    lines, wanted = text.split("\n"), cell_range(source)
    declared = re.fullmatch(r'"?sep=(.)"?[ ,;\t]*', lines[0])  # Excel reads such a line too.
    if declared and declared[1] != '"':
        separator, lines[0] = declared[1], ""
    else:
        separator = _find_separator(lines[wanted.rows])
    rows = split_rows(lines[wanted.rows], separator, source, wanted.rows.start + 1)
    if source.range is not None:
        rows = [Row.of(row.line, row.cells(row.width)[wanted.columns]) for row in rows]
    return Table(source, rows, separator)


def split_rows(lines: list[str], separator: str, source: Source, first_line: int = 1) -> list[Row]:
    """Make a row of each line that holds a cell or a separator."""
    numbered = enumerate(lines, first_line)
    rows = []
    for row in _spaced(numbered) if separator == SPACES else _delimited(numbered, separator, source):
        if row.extent > MAX_COLUMNS:
            raise source.error(f"{row.extent} columns are over the limit of {DENSE.wording}", row.line)
        if row.text or row.width > 1:
            rows.append(row)
    return rows


def _find_separator(lines: list[str]) -> str:
    """The separator that most lines hold. A comma comes last, since it may also be a decimal mark."""
    filled = [line for line in lines if line and not line.isspace()]
    filled = [line for line in filled if not is_comment(line)] or filled
    if len(filled) > 2 * _SAMPLED_LINES:
        filled = filled[:_SAMPLED_LINES] + filled[-_SAMPLED_LINES:]
    # Space beside a comma or a semicolon is padding, and so is a tab at the end of a line that has no other.
    sample = [re.sub(r"\s*([,;|])\s*", r"\1", _QUOTED.sub("q", line[:_SAMPLED_CHARACTERS])) for line in filled]
    bare = [line.strip() for line in sample]
    counts = {separator: sum(separator in line for line in bare) for separator in "\t;|,"}
    if counts["\t"] or not (any(counts.values()) or any(" " in line for line in bare)):
        counts["\t"] = sum("\t" in line for line in sample)
    for separator, count in counts.items():
        if count and 2 * count >= max(counts.values()) + (separator != ",") and not _is_only_text(separator, bare):
            return SPACES if _spaces_separate(separator, count, bare) else separator
    return SPACES


def _spaces_separate(mark: str, count: int, lines: list[str]) -> bool:
    """Whether spaces separate the cells, although `count` lines hold the mark, as in a title or as a decimal comma."""
    holding = [line for line in lines if mark in line]
    if mark == "\t" and any(map(_TWO_NUMBERS.search, holding)):
        return True
    if sum(mark not in line and " " in line and line[-1].isdigit() for line in lines) >= count:
        return True
    ends_in_even_rows = len(lines) > 3 and len({len(line.split()) for line in lines[-3:]}) == 1 and " " in lines[-1]
    is_only_in_title = count == 1 and mark in lines[0] and ends_in_even_rows
    return is_only_in_title or (mark == "," and _SPACED_NUMBERS.fullmatch(holding[-1]) is not None)


def _is_only_text(mark: str, lines: list[str]) -> bool:
    """Whether some rows lack this mark, as with a semicolon in remarks, while another divides all rows alike."""
    rows = lines[_TITLE_LINES:-1]
    if mark not in ";|" or all(mark in row for row in rows):
        return False
    others = ";|,".replace(mark, "")
    return any(len({row.count(other) for row in rows}) == 1 and rows[0].count(other) > 1 for other in others)


def _spaced(numbered: Iterator[tuple[int, str]]) -> Iterator[Row]:
    for number, line in numbered:
        if '"' in line:
            yield Row.of(number, [(quoted or plain).strip() for quoted, plain in _SPACED_CELL.findall(line)])
        elif "#" in line and not is_comment(line.lstrip()) and (remarked := _REMARK.fullmatch(line)):
            yield Row.of(number, remarked[1].split())
        else:
            yield Row.of(number, line.split())


def _delimited(numbered: Iterator[tuple[int, str]], separator: str, source: Source) -> Iterator[Row]:
    for number, line in numbered:
        if '"' in line:
            # A quoted cell may run on into the lines that follow. If it takes in the final JOIN, it was never closed.
            following = (text + "\n" for _, text in chain([(number, line)], numbered))
            try:
                cells = next(csv.reader(chain(following, [JOIN]), delimiter=separator, skipinitialspace=True))
            except csv.Error:
                cells = [JOIN]
            if cells[-1].endswith(JOIN):
                raise source.error("a quotation mark is never closed", number)
            yield Row.of(number, list(map(str.strip, cells)))
        elif line.isascii() and " " not in line and (separator == "\t" or "\t" not in line):
            # No cell of such a line has spaces to strip, so it need not be split.
            yield Row.joined(number, line.replace(separator, JOIN), line.count(separator) + 1)
        else:
            yield Row.of(number, list(map(str.strip, line.split(separator))))
