"""Tables laid out as a matrix, whose header, if there is one, does not repeat the names of the rows."""

from qap_jax.errors import InputError
from qap_jax.io.notes import note
from qap_jax.io.sources import Source
from qap_jax.io.tables.charts.cells import CROSSES, NAMED_FORMATS, Chart, chart_values
from qap_jax.io.tables.charts.labelled import read_labelled
from qap_jax.io.tables.charts.totals import without_totals
from qap_jax.io.tables.numerals import any_nonzero, is_word
from qap_jax.io.tables.outline import (
    Outline,
    counts,
    names_across,
    names_down,
    note_titles,
)
from qap_jax.io.tables.table import SPACES, Row, Table
from qap_jax.problem.arrays import Matrix
from qap_jax.problem.limits import check_size
from qap_jax.problem.names import Names, quote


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
    elif source.format in NAMED_FORMATS or (shape and (len(body), width) == (shape[0] + 1, shape[1] + 1)):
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


def _unlabelled(table: Table, body: list[Row], left: int, source: Source, shape: tuple[int, int] | None) -> Chart:
    size, width = len(body), max(row.extent for row in body) - left
    if shape is not None:
        values, given = chart_values(table, body, range(left, left + shape[1]), source)
        return Chart(Matrix(values), given, table.source)

    # With blanks on its diagonal, a matrix may have empty rows and columns that are not a margin.
    whole = [row for row in table.rows if not row.text or body[0].line <= row.line <= body[-1].line]
    diagonal = [row.cell(left + index) for index, row in enumerate(body)]
    hollow = size == width and all(diagonal) and not any_nonzero(diagonal)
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
        and any_nonzero(diagonal[:1])
        and not any_nonzero(below_diagonal)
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
    return size > 1 and any_nonzero(edge)
