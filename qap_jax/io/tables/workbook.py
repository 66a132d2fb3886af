"""One sheet of an .xlsx workbook, as a table."""

import io
import posixpath
import re
import zipfile
from dataclasses import replace
from typing import Any
from xml.etree import ElementTree

from qap_jax.errors import InputError
from qap_jax.io.notes import note, option
from qap_jax.io.sources import Source
from qap_jax.io.tables.ranges import CellRange, cell_range, column_number
from qap_jax.io.tables.table import MAX_COLUMNS, MAX_ROWS, Row, Table, letters, spelling_for
from qap_jax.problem.limits import MAX_SIZE
from qap_jax.problem.names import listing, quote

MAX_UNPACKED_BYTES = 256 * 2**20
MAX_CELLS = 6_000_000

_VALUE = re.compile(rb"<(?:\w+:)?(?:v|is|f)[ >]")
_FILLED_CELL = re.compile(rb' r="([A-Z]{1,3})([0-9]{1,9})"[^>/]*>(?!</)')
_NUMBER_CELL = re.compile(rb'<(?:\w+:)?c(?![^>]* t="[^n])(?: [^>/]*)?>')
_ERROR_CELL = re.compile(rb' t="e"')
_UNCALCULATED = re.compile(rb"</f>(?:<v ?/>|<v></v>)?</c>")
_ADDRESS = re.compile(rb' r="([A-Z]{1,3})([0-9]{1,9})"')
_LONG_STYLED_NUMBER = re.compile(
    rb'<(?:\w+:)?c [^>]{0,99}?\bs="([0-9]{1,9})"[^>]{0,99}>(?:<f[^<]*(?:</f>)?)?'
    rb"<(?:\w+:)?v>(-?[0-9]{9}[0-9.]*|-?[0-9.]+[eE]\+?[0-9]+)<"
)
_LITERAL_IN_A_FORMAT = re.compile(r'"[^"]*"|\\.|\[(?![hms]+\])[^]]*\]')
_BUILT_IN_DATES = (*range(14, 23), 45, 46, 47)
_FAR_FROM_ANY_DATE = 1e9


def read_workbook(data: bytes, given: Source) -> Table:
    """Unless a sheet is named, the one that is called after the source's role is read."""
    from python_calamine import CalamineWorkbook

    source, role, sheet, decimal, wanted = given.name, given.role, given.sheet, given.decimal, cell_range(given)
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            if "xl/workbook.xml" not in archive.namelist():
                raise InputError(f"{source} is not an .xlsx workbook; save it as .xlsx or as CSV")
            if sum(member.file_size for member in archive.infolist()) > MAX_UNPACKED_BYTES:
                raise InputError(f"{source} unpacks to over the limit of {MAX_UNPACKED_BYTES >> 20} MB; save it as CSV")
            parts, visible = _sheets(archive)
            if sheet is None:
                name = _default_sheet({name: archive.read(parts[name]) for name in visible}, source, role)
            else:
                name = _named_sheet(list(parts), sheet, source)
            label = f"{source}, sheet {quote(name)}"
            xml = archive.read(parts[name])
            _check_sheet(xml, label, wanted)
            _check_dates(xml, archive, label)
        with CalamineWorkbook.from_filelike(io.BytesIO(data)) as workbook:
            values = workbook.get_sheet_by_name(name).to_python(skip_empty_area=False)
    except (InputError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # zipfile, zlib and XML fail each in their own way, and a panic is no Exception.
        raise InputError(f"{source} is a damaged workbook: {error}") from None

    values = [row[wanted.columns] for row in values[wanted.rows]]
    # True numbers have no decimal mark of their own, so they are spelled with the one that text cells will be read by.
    if decimal is None and any(type(value) is float and not value.is_integer() for row in values for value in row):
        decimal = "."
    rows = [
        Row.of(line, [_spelled(value, decimal) for value in row])
        for line, row in enumerate(values, wanted.rows.start + 1)
    ]
    if not any(row.text for row in rows):
        raise InputError(f"{label} is empty" + (f" in the range {given.range}" if given.range else ""))
    return Table(label, rows, None, spelling_for(replace(given, decimal=decimal)), wanted.columns.start)


def _spelled(value: Any, decimal: str | None) -> str:
    if isinstance(value, float):
        return (
            str(int(value)) if value.is_integer() and abs(value) <= 2**53 else repr(value).replace(".", decimal or ".")
        )
    return str(value).replace("\x1f", " ").replace("\0", " ").replace("\u200b", "").strip()


def _sheets(archive: zipfile.ZipFile) -> tuple[dict[str, str], list[str]]:
    """The archive's member for each sheet, and the names of the sheets that are not hidden."""
    links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    targets = {link.get("Id"): posixpath.join("/xl", link.attrib["Target"]) for link in links}
    parts, visible = {}, []
    for sheet in ElementTree.fromstring(archive.read("xl/workbook.xml")).iterfind(".//{*}sheet"):
        attributes = {key.rpartition("}")[2]: value for key, value in sheet.attrib.items()}
        parts[attributes["name"]] = posixpath.normpath(targets[attributes["id"]]).lstrip("/")
        if attributes.get("state", "visible") == "visible":
            visible.append(attributes["name"])
    return parts, visible


def _default_sheet(sheets: dict[str, bytes], source: str, role: str) -> str:
    """The only sheet that is filled, or else is named for the role, or else holds numbers."""
    filled = [name for name, xml in sheets.items() if _VALUE.search(xml)]
    if not filled:
        raise InputError(f"{source} is empty")
    if len(filled) == 1:
        return filled[0]
    fitting = [name for name in filled if role.removesuffix("s") in name.lower()]
    fitting = fitting or [name for name in filled if _NUMBER_CELL.search(sheets[name])]
    if len(fitting) != 1:
        choice = option(f"{role}_sheet", filled[0]) if role != "solution" else "a workbook of one sheet"
        raise InputError(f"{source} has the sheets {listing(filled, 10)}; choose one, as in {choice}")
    note(f"{source}: the sheet {quote(fitting[0])} was read as the {role}")
    return fitting[0]


def _named_sheet(names: list[str], sheet: str | int, source: str) -> str:
    wanted = str(sheet).strip().lower()
    for number, name in [*((None, name) for name in names), *enumerate(names, 1)]:
        if wanted == str(number or name).strip().lower():
            return name
    raise InputError(f"{source} has no sheet {quote(sheet)}; its sheets, numbered from 1, are {listing(names, 10)}")


def _check_sheet(xml: bytes, label: str, wanted: CellRange) -> None:
    """Refuse what calamine would return as an empty cell, and a far-off cell, for which it would fill the memory."""
    columns, last_row = {b"A"}, b"1"
    for start in range(0, len(xml), 2**22):
        cells = _FILLED_CELL.findall(xml, start, start + 2**22 + 256)
        columns.update(column for column, _ in cells)
        last_row = max([last_row, *{row for _, row in cells}], key=int)
    width = max(column_number(column.decode()) for column in columns)
    height = int(last_row)
    if width > MAX_COLUMNS or height > MAX_ROWS or width * height > MAX_CELLS:
        raise InputError(
            f"{label} reaches to {letters(width - 1)}{height}, over the limit of {MAX_SIZE} columns or {MAX_CELLS:,} "
            "cells; clear any stray cell, or save it as CSV"
        )
    for pattern, cause in (
        (_ERROR_CELL, "holds an error, such as #DIV/0! or #N/A"),
        (_UNCALCULATED, "holds a formula with no saved result; open the workbook in a spreadsheet and save it again"),
    ):
        for match in pattern.finditer(xml):
            start = xml.rfind(b"<c ", 0, match.start())
            tag = xml[start : xml.find(b">", start)]
            address = _ADDRESS.search(tag)
            is_wanted = address is None or wanted.holds(int(address[2]) - 1, column_number(address[1].decode()) - 1)
            if is_wanted and b't="str"' not in tag:  # A formula may well give empty text.
                raise InputError(f"{label}, {_cell_name(tag)}: {cause}")


def _check_dates(xml: bytes, archive: zipfile.ZipFile, label: str) -> None:
    """Refuse a number that is formatted as a date but is far from any, on which calamine panics."""
    date_styles = None
    for match in _LONG_STYLED_NUMBER.finditer(xml):
        date_styles = _date_styles(archive) if date_styles is None else date_styles
        if int(match[1]) in date_styles and abs(float(match[2])) >= _FAR_FROM_ANY_DATE:
            raise InputError(
                f"{label}, {_cell_name(match[0])}: {match[2].decode()} is formatted as a date or a time, but is none; "
                "format the cell as a number"
            )


def _date_styles(archive: zipfile.ZipFile) -> set[int]:
    styles = ElementTree.fromstring(archive.read("xl/styles.xml"))
    dates = set(_BUILT_IN_DATES)
    for custom in styles.iterfind("{*}numFmts/{*}numFmt"):
        if re.search("[dhmsy]", _LITERAL_IN_A_FORMAT.sub("", custom.attrib["formatCode"].lower())):
            dates.add(int(custom.attrib["numFmtId"]))
    formats = (int(style.get("numFmtId", 0)) for style in styles.iterfind("{*}cellXfs/{*}xf"))
    return {style for style, format in enumerate(formats) if format in dates}


def _cell_name(tag: bytes) -> str:
    address = _ADDRESS.search(tag)
    return f"cell {(address[1] + address[2]).decode()}" if address else "a cell"
