"""Reads a chart whose header, if it has one, does not repeat the names of the rows."""

from qap_jax.errors import InputError
from qap_jax.io.tables.charts.cells import CROSSES, NAMED_FORMATS, Chart, diagonal_cells, read_cells
from qap_jax.io.tables.charts.labelled import read_labelled
from qap_jax.io.tables.charts.totals import without_totals
from qap_jax.io.tables.numerals import any_nonzero, counts_up, is_word
from qap_jax.io.tables.outline import Outline
from qap_jax.io.tables.table import Labels, Row, Table
from qap_jax.problem.limits import check_size
from qap_jax.problem.names import quote


def read_chart(table: Table, found: Outline, labels: Labels | None) -> Chart:
    """Read a chart with names on both sides, on one side or on none. It must be square, unless `labels` are given."""
    check_size(len(found.body) - 2, table.source.name)
    header, body, has_row_names = _find_names(table, found, labels)
    left, size = found.left, len(labels[1]) if labels else len(body)
    diagonal = () if labels else range(size)
    # A header that is too short for the table is a title.
    if header is not None and len(header.filled()) < min(size, found.width - 1):
        header = None
    table.note_ignored(above=[row for row in found.above if row is not header])

    if has_row_names and header is not None:
        is_short = header.margin == left and header.extent - left == size
        # A pivot table of linear costs may lack a location, and is then as short even though it has a corner.
        has_corner = labels and header.extent - left == found.width and header.cell(left) not in labels[1]
        return read_labelled(table, header, body, left, labels, lacks_corner=is_short and not has_corner)
    if has_row_names:
        names = table.names(body, [left])
        chart = read_cells(table, body, range(left + 1, left + 1 + size), diagonal)
        return without_totals(chart._replace(rows=names, columns=None if labels else names), labels)
    if header is not None and len(header.filled()) == size and header.extent <= left + size:
        names = table.names([header], range(header.margin, header.extent))
        if table.is_spaced and not counts_up(names):
            table.note(f"{quote(' '.join(names))} was read as the names of the columns", header)
        chart = read_cells(table, body, range(header.margin, header.extent), diagonal)
        return without_totals(chart._replace(rows=None if labels else names, columns=names), labels)
    return read_cells(table, body, range(left, left + size)) if labels else _read_unlabelled(table, body, left)


def _find_names(table: Table, found: Outline, labels: Labels | None) -> tuple[Row | None, list[Row], bool]:
    """Return the header if there is one, the rows below it, and whether those begin with names."""
    (above, body, left), width, format = found, found.width, table.source.format
    items, locations = map(len, labels) if labels else (None, None)
    header = above[-1] if above and len(above[-1].filled()) > 1 else None
    if header is not None and table.is_spaced and header.line < body[0].line - 1:
        header = None  # A line that stands apart is a title, though its words may be as many as the columns.
    first_cells = [row.cell(left) for row in body]
    has_row_names = 2 * sum(is_word(cell) and cell not in CROSSES for cell in first_cells) > len(body)
    if has_row_names and width == 1 and len(set(first_cells)) < len(body):
        raise InputError(f"{table.source} has a single column of names; expected a matrix, or the columns from and to")
    if format == "matrix":
        return None, body, False
    if format in NAMED_FORMATS or (len(body) - 1, width - 1) == (items, locations):
        has_row_names = True
        if len(body) > 1 and (len(body) - 1 == items or (header is None and labels is None)):
            header, body = body[0], body[1:]
    elif header is None and len(body) == (items or width - has_row_names) + 1 and counts_up(body[0].cells()[left:]):
        header, body = body[0], body[1:]  # These are the column numbers that pandas writes.
    if header is not None:
        has_row_names |= len(body) == (items or width - 1) and locations in (None, width - 1)
        # Blanks may leave the rows narrower than the header shows them to be.
        if labels and (items, locations) == (len(body), header.extent - left - 1):
            has_row_names |= {row.cell(left) for row in body} == set(labels[0])
    return header, body, has_row_names


def _read_unlabelled(table: Table, body: list[Row], left: int) -> Chart:
    """Read a square matrix with no names, and refuse one that may be something else."""
    source, size, width = table.source, len(body), max(row.extent for row in body) - left
    as_matrix = source.as_format("matrix")
    # With blanks on its diagonal, a matrix may have empty rows and columns that are not a margin.
    whole = [row for row in table.rows if not row.text or body[0].line <= row.line <= body[-1].line]
    diagonal = diagonal_cells(body, left)
    has_zero_diagonal = size == width and all(diagonal) and not any_nonzero(diagonal)
    if not has_zero_diagonal and (left or len(whole) > size):
        if all(row.extent <= len(whole) <= row.width for row in whole) and not any(diagonal_cells(whole, 0)):
            body, left, size, width = whole, 0, len(whole), len(whole)
        elif size == width and any("" in row.cells(left + size)[left:] for row in body):
            raise table.error(
                "with so many blanks, its empty rows and columns may or may not be part of the matrix; "
                "write 0 on the diagonal, or name the rows and columns"
            )
    may_have_header = size == width + 1 > 3 and any_nonzero(diagonal[:1])
    if may_have_header and not any_nonzero(diagonal_cells(body[1:], left)) and source.format is None:
        advice = f"put the names down the side too, or say that it has no names with {as_matrix}"
        raise table.error(f"this row may name the columns, or the last column may be blank; {advice}", body[0])
    if size != width and len({row.width for row in body}) == 1 and not (width < size <= body[0].width - left):
        advice = "; if it holds both matrices, give it as the instance" if size > width else ""
        if size > width > 3:
            advice += f"; if it lists edges, name their weight, as in {source.option('weight', '3')}"
        elif size > width > 1:
            advice += f"; if it lists edges, say so with {source.as_format('edges')}"
        raise InputError(f"{source} must be square, but has {size} rows of {width} numbers{advice}")
    if body[0].width == 1 and size > 2 * body[-1].extent:
        raise InputError(f"{source} is not one matrix; if it is a QAPLIB file, give it as the instance")
    if _may_lack_diagonal(body, left) and source.format != "matrix":
        raise InputError(
            f"{source} is a triangle that does not start from zeros, so its diagonal may be missing; write the "
            f"diagonal out, or confirm that it is there with {as_matrix}"
        )
    return without_totals(read_cells(table, body, range(left, left + size), range(size)), None)


def _may_lack_diagonal(body: list[Row], left: int) -> bool:
    """Whether the rows form a triangle whose slanting edge holds values, as a diagonal seldom does."""
    size = len(body)
    if all(row.extent - left == index + 1 for index, row in enumerate(body)):
        return size > 1 and any_nonzero(diagonal_cells(body, left))
    is_upper = all(row.extent - row.margin == size - index for index, row in enumerate(body))
    return is_upper and size > 1 and any_nonzero([row.cell(row.margin) for row in body])
