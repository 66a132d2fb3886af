"""Tables laid out as a matrix, with or without the names of their rows and columns."""

from qap_jax.arrays import Matrix
from qap_jax.errors import InputError
from qap_jax.io.notes import note
from qap_jax.io.sources import Source
from qap_jax.io.tables.chart_cells import CROSSES, Chart, chart_values
from qap_jax.io.tables.labelled_charts import read_labelled
from qap_jax.io.tables.numerals import BLANKS, is_no_value, is_word, looks_numeric
from qap_jax.io.tables.outline import (
    HEAD_ROWS,
    Outline,
    counts,
    filled_rows,
    is_footnote,
    names_across,
    names_down,
    note_footnotes,
    note_titles,
)
from qap_jax.io.tables.ratings import is_rating
from qap_jax.io.tables.table import MAX_COLUMNS, SPACES, Row, Table, clean_name
from qap_jax.io.tables.totals import without_totals
from qap_jax.limits import check_size
from qap_jax.names import Names, quote

_NAMED = ("named", "pivot")


def repeats_its_names(table: Table) -> bool:
    """Whether some header has just the words that begin the rows below it, as only a chart's does."""
    rows = filled_rows(table)[: MAX_COLUMNS + HEAD_ROWS]
    for index, header in enumerate(rows[:-2][:HEAD_ROWS]):
        left = rows[index + 1].margin
        across = header.cells()[left + 1 :]
        down = [row.cell(left) for row in rows[index + 1 : index + 1 + len(across)]]
        is_whole = len(rows) <= index + len(across) + 1 or not header.cell(left)
        if (
            is_whole
            and len(set(down)) == len(across) > 1
            and set(across) == set(down)
            and (all(map(is_word, down)) or not header.cell(left))
        ):
            return True
    return False


def refuse_misplaced_names(table: Table) -> None:
    """For a table that could not be read: if the names of its rows stand in a later column, that is why."""
    rows = filled_rows(table)[:HEAD_ROWS]
    names = {cell for cell in rows[0].cells() if is_word(cell)}
    for column in range(1, max(row.extent for row in rows)) if len(rows) > 2 else ():
        down = {row.cell(column) for row in rows[1:]}
        is_not_first = not any(row.cell(row.margin) in names and row.margin < column for row in rows[1:])
        if is_not_first and 2 * len(down & names) > len(rows) - 1:
            raise InputError(f"{table.place(rows[1], column)}: the names of the rows must stand in the first column")


def read_named_chart(table: Table, source: Source) -> Chart | None:
    """The chart under a header that repeats names of the rows, or None if there is no such header."""
    rows = filled_rows(table)
    found = _full_header(table, rows, source) or _pivot_header(table, rows, source)
    if found is None:
        return None
    index, shift = found
    header, below = rows[index], rows[index + 1 :]
    left, names, end = below[0].margin, set(map(clean_name, header.cells())), len(below)
    while (
        end > 1 and _is_footnote(table, below[end - 1], source) and clean_name(below[end - 1].cell(left)) not in names
    ):
        end -= 1
    note_titles(table, rows[:index])
    note_footnotes(table, below[end:])
    return read_labelled(table, header, below[:end], left, shift, source, None)


def _is_footnote(table: Table, row: Row, source: Source) -> bool:
    _, *cells = row.filled()
    return is_footnote(table, row, 1) and not (
        cells and all(is_rating(cell, source) or is_no_value(cell) for cell in cells)
    )


def _full_header(table: Table, rows: list[Row], source: Source) -> tuple[int, int] | None:
    """The index of a header whose names are mostly those of the rows, and 1 if it has no cell for the corner."""
    first_columns: dict[int, list[str]] = {}
    for index, header in enumerate(rows[:-1][:HEAD_ROWS]):
        below = rows[index + 1 :]
        left = below[0].margin
        if left not in first_columns:
            first_columns[left] = [clean_name(row.cell(left)) for row in rows[: MAX_COLUMNS + HEAD_ROWS]]
        down = first_columns[left][index + 1 :]
        across = [clean_name(cell) for cell in header.cells(left + 1)]
        # R, and anyone who aligns with spaces, writes no cell for the corner.
        one_short = header.extent == below[0].extent - 1 > 1 and set(across[left:]) == set(down)
        shift = int(one_short or (across[left] in down and is_word(across[left])))
        names = [name for name in across[left + 1 - shift :] if name]
        shared = set(names) & set(down)
        if 2 * len(shared) <= len(names) or len(names) + 1 < below[0].extent - left - across.count(""):
            continue
        worded = any(map(is_word, shared)) or _has_a_title(header, below, left)
        if source.format in _NAMED or worded or one_short or _numbers_are_names(table, source, header, below, left):
            return index, shift
        break
    return None


def _pivot_header(table: Table, rows: list[Row], source: Source) -> tuple[int, int] | None:
    """As `_full_header`, for one that shares only some names with the rows, or has remarks beside the first of them."""
    for index, header in enumerate(rows[:-1][:HEAD_ROWS]):
        below = rows[index + 1 :][:MAX_COLUMNS]
        left = below[0].margin
        if looks_numeric(header.cell(left)):
            break
        names, down = header.cells()[left + 1 :], [row.cell(left) for row in below]
        is_table = len(names) > 1 and names[0] and len(set(down)) == len(down) > 1 and all(down)
        if not is_table or any(not is_word(cell) for row in below[:2] for cell in row.cells()[header.extent :] if cell):
            continue
        is_worded = all(is_word(name) for name in names if name)
        # A pivot table sorts its names, and neither a matrix nor an edge list has a corner that is no value.
        has_corner = _has_a_title(header, below, left) or (not header.cell(left) and _has_diagonal(below, left))
        is_numbered = has_corner and len(names) > 2 and all(map(_ascends, (names, down)))
        if source.format == "pivot" and (is_worded or is_numbered or not header.cell(left)):
            return index, 0
        if (is_worded or is_numbered) and not set(map(str.casefold, names)).isdisjoint(map(str.casefold, down)):
            return index, 0
    return None


def _ascends(cells: list[str]) -> bool:
    numbers = [int(cell) for cell in cells if cell.isdecimal() and len(cell) < 19]
    return len(numbers) >= max(len(cells) - 1, 2) and numbers == sorted(set(numbers))


def _has_diagonal(below: list[Row], left: int) -> bool:
    """Whether a value stands where a matrix whose first cell is blank would have more blanks."""
    return _any_nonzero([row.cell(left + index) for index, row in enumerate(below[:HEAD_ROWS], 1)])


def _has_a_title(header: Row, below: list[Row], left: int) -> bool:
    """Whether the corner is a word, and not the first of a diagonal of marks."""
    corner = header.cell(left)
    others = below[: min(header.extent - left - 1, HEAD_ROWS)]
    diagonal = {row.cell(left + index) for index, row in enumerate(others, 1)}
    return is_word(corner) and corner not in CROSSES and diagonal != {corner}


def read_chart(table: Table, found: Outline, source: Source, known: tuple[Names, Names] | None = None) -> Chart:
    """Any other matrix. It must be square, unless the names of its rows and columns are `known`."""
    shape = None if known is None else (len(known[0]), len(known[1]))
    above, body, left = found
    check_size(len(body) - 2, table.source)
    header = above[-1] if above and len(above[-1].filled()) > 1 else None
    if header is not None and table.separator == SPACES and header.line < body[0].line - 1:
        header = None  # A title's words may happen to be as many as the columns.
    width = found.width
    row_names = 2 * sum(is_word(row.cell(left)) and row.cell(left) not in CROSSES for row in body) > len(body)
    height = shape[0] if shape else None
    if row_names and width == 1 and len(body) > 1 and len({row.cell(left) for row in body}) < len(body):
        raise InputError(f"{table.source} has a single column of names; expected a matrix, or the columns from and to")
    if source.format == "matrix":
        header, row_names = None, False
    elif source.format in _NAMED or (shape and (len(body), width) == (shape[0] + 1, shape[1] + 1)):
        row_names = True
        if len(body) > 1 and (len(body) - 1 == height or (header is None and height is None)):
            header, body = body[0], body[1:]
    elif header is None and len(body) == (height or width - row_names) + 1 and counts(body[0].cells()[left:]):
        header, body = body[0], body[1:]  # The column numbers that pandas writes.
    if header is not None and len(body) == (height or width - 1) and (shape is None or width == shape[1] + 1):
        row_names = True

    # Blanks may leave the rows narrower than the header shows them to be.
    if known and header is not None and shape == (len(body), header.extent - left - 1):
        row_names |= {row.cell(left) for row in body} == set(known[0])

    size = shape[1] if shape else len(body)
    # A header that is too short for the table is a title too.
    is_header = header is not None and len(header.filled()) >= min(size, width - 1)
    note_titles(table, [row for row in above if not (is_header and row is header)])
    if row_names:
        if header is not None and is_header:
            is_short = header.margin == left and header.extent - left == size
            # A pivot table of linear costs may lack a location, and then has a corner for all that.
            has_corner = known is not None and header.extent - left == width and header.cell(left) not in known[1]
            return read_labelled(table, header, body, left, int(is_short and not has_corner), source, known)
        names = names_down(table, body, left)
        values, given = chart_values(
            table, body, range(left + 1, left + 1 + size), source, () if shape else range(size)
        )
        return without_totals(
            Chart(Matrix(values, names, None if shape else names), given, table.source), source, known
        )

    if header is not None and len(header.filled()) == size and header.extent <= left + size:
        names = names_across(table, header, range(header.margin, header.extent))
        if table.separator == SPACES and not counts(names):
            note(f"{table.place(header)}: {quote(' '.join(names))} was read as the names of the columns")
        values, given = chart_values(
            table, body, range(header.margin, header.extent), source, () if shape else range(size)
        )
        return without_totals(
            Chart(Matrix(values, None if shape else names, names), given, table.source), source, known
        )
    return _unlabelled(table, body, left, source, shape)


def _numbers_are_names(table: Table, source: Source, header: Row, below: list[Row], left: int) -> bool:
    """A symmetric matrix's first row repeats its first column too. Only a blank corner sets names apart."""
    corner, names, down = header.cell(left), header.cells()[left + 1 :], [row.cell(left) for row in below]
    if corner not in BLANKS | CROSSES or not 1 < len(set(names)) == len(names) or not BLANKS.isdisjoint(names):
        return False
    if any(row.cell(left + index) != corner for index, row in enumerate(below[: len(names)], 1)):
        return True
    if set(names) != {name for name in down if not is_word(name)}:
        return False
    # As values, 1, 2, 3, ... are distances along a line, and the next row then counts up too.
    if len(names) > 2 and counts(down[: len(names)]) and not counts(below[0].cells()[left + 2 :]):
        note(
            f"{table.place(header)}: the first row and column were read as names; if not, use {source.choice('matrix')}"
        )
        return True
    if corner and not counts(names):
        return False
    raise InputError(
        f"{table.place(header)}: the first row and column may be names, or values beside a blank diagonal; "
        f"say which with {source.choice('named')} or {source.choice('matrix')}"
    )


def _unlabelled(table: Table, body: list[Row], left: int, source: Source, shape: tuple[int, int] | None) -> Chart:
    size, width = len(body), max(row.extent for row in body) - left
    if shape is not None:
        values, given = chart_values(table, body, range(left, left + shape[1]), source)
        return Chart(Matrix(values), given, table.source)

    # With blanks on its diagonal, a matrix may have empty rows and columns that are not a margin.
    whole = [row for row in table.rows if not row.text or body[0].line <= row.line <= body[-1].line]
    diagonal = [row.cell(left + index) for index, row in enumerate(body)]
    hollow = size == width and all(diagonal) and not _any_nonzero(diagonal)
    if not hollow and (left or len(whole) > size):
        if all(row.extent <= len(whole) <= row.width and not row.cell(index) for index, row in enumerate(whole)):
            body, left, size, width = whole, 0, len(whole), len(whole)
        elif size == width and any("" in row.cells(left + size)[left:] for row in body):
            raise InputError(
                f"{table.source}: with so many blanks, its empty rows and columns may or may not be part of the "
                "matrix; write 0 on the diagonal, or name the rows and columns"
            )
    below_diagonal = [row.cell(left + index) for index, row in enumerate(body[1:])]
    if (
        size == width + 1 > 3
        and _any_nonzero(diagonal[:1])
        and not _any_nonzero(below_diagonal)
        and source.format is None
    ):
        raise InputError(
            f"{table.place(body[0])}: this row may name the columns, or the last column may be blank; put the names "
            f"down the side too, or say that it has no names with {source.choice('matrix')}"
        )
    if size != width and len({row.width for row in body}) == 1 and not (width < size <= body[0].width - left):
        hint = "; if it holds both matrices, give it as the instance" if size > width else ""
        hint += f"; if it lists edges, name their weight, as in {source.option('weight', '3')}" * (size > width > 3)
        hint += f"; if it lists edges, say so with {source.choice('edges')}" * (size > width in (2, 3))
        raise InputError(f"{table.source} must be square, but has {size} rows of {width} numbers{hint}")
    if body[0].width == 1 and size > 2 * body[-1].extent:
        raise InputError(f"{table.source} is not one matrix; if it is a QAPLIB file, give it as the instance")
    if _lacks_diagonal(body, left) and source.format != "matrix":
        raise InputError(
            f"{table.source} is a triangle that does not start from zeros, so its diagonal may be missing; write the "
            f"diagonal out, or confirm that it is there with {source.choice('matrix')}"
        )
    values, given = chart_values(table, body, range(left, left + size), source, range(size))
    return without_totals(Chart(Matrix(values), given, table.source), source)


def _lacks_diagonal(body: list[Row], left: int) -> bool:
    """Whether the rows form a triangle whose edge holds values, as a diagonal seldom does."""
    size = len(body)
    if all(row.extent - left == index + 1 for index, row in enumerate(body)):
        edge = [row.cell(row.extent - 1) for row in body]
    elif all(row.extent - row.margin == size - index for index, row in enumerate(body)):
        edge = [row.cell(row.margin) for row in body]
    else:
        return False
    return size > 1 and _any_nonzero(edge)


def _any_nonzero(cells: list[str]) -> bool:
    return any(digit in cell for cell in cells for digit in "123456789")
