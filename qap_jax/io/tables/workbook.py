"""Reads one sheet of an .xlsx workbook as a table.

The calamine library reads the cells. It takes an error for an empty cell, and crashes on some sheets, so the sheet's
XML is checked first.
"""

import io
import posixpath
import re
import zipfile
from dataclasses import replace
from xml.etree import ElementTree

from qap_jax.errors import InputError
from qap_jax.io.sources import Source
from qap_jax.io.tables.ranges import cell_range, column_number, letters
from qap_jax.io.tables.table import MAX_COLUMNS, MAX_ROWS, Row, Table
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


def read_workbook(data: bytes, file: Source) -> Table:
    from python_calamine import CalamineWorkbook

    wanted = cell_range(file)
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            if "xl/workbook.xml" not in archive.namelist():
                raise InputError(f"{file} is not an .xlsx workbook; save it as .xlsx or as CSV")
            if sum(member.file_size for member in archive.infolist()) > MAX_UNPACKED_BYTES:
                raise InputError(f"{file} unpacks to over the limit of {MAX_UNPACKED_BYTES >> 20} MB; save it as CSV")
            members, visible = _sheets(archive)
            if file.sheet is None:
                name = _default_sheet({name: archive.read(members[name]) for name in visible}, file)
            else:
                name = _named_sheet(list(members), file)
            sheet, xml = replace(file, name=f"{file}, sheet {quote(name)}"), archive.read(members[name])
            _check_extent(xml, sheet)
            _check_results(xml, sheet)
            _check_dates(xml, archive, sheet)
        with CalamineWorkbook.from_filelike(io.BytesIO(data)) as workbook:
            values = workbook.get_sheet_by_name(name).to_python(skip_empty_area=False)
    except (InputError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # zipfile, zlib and XML fail each in their own way, and a panic is no Exception.
        raise InputError(f"{file} is a damaged workbook: {error}") from None

    values = [row[wanted.columns] for row in values[wanted.rows]]
    # True numbers have no decimal mark of their own, so they are spelled with the one that text cells will be read by.
    if not sheet.decimal and any(type(value) is float and not value.is_integer() for row in values for value in row):
        sheet = replace(sheet, decimal=".")
    lines = enumerate(values, wanted.rows.start + 1)
    rows = [Row.of(line, [_spelled(value, sheet.decimal or ".") for value in row]) for line, row in lines]
    if not any(row.text for row in rows):
        raise InputError(f"{sheet} is empty" + (f" in the range {sheet.range}" if sheet.range else ""))
    return Table(sheet, rows, None)


def _spelled(value: object, decimal: str) -> str:
    if isinstance(value, float):
        return str(int(value)) if value.is_integer() and abs(value) <= 2**53 else repr(value).replace(".", decimal)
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


def _default_sheet(sheets: dict[str, bytes], source: Source) -> str:
    """The only sheet that is filled, or else the one that is named after the role, or else the one with numbers."""
    filled = [name for name, xml in sheets.items() if _VALUE.search(xml)]
    if not filled:
        raise InputError(f"{source} is empty")
    if len(filled) == 1:
        return filled[0]
    fitting = [name for name in filled if source.role.removesuffix("s") in name.lower()]
    fitting = fitting or [name for name in filled if _NUMBER_CELL.search(sheets[name])]
    if len(fitting) != 1:
        choice = "a workbook of one sheet" if source.role == "solution" else source.option("sheet", filled[0])
        raise InputError(f"{source} has the sheets {listing(filled, 10)}; choose one, as in {choice}")
    source.note(f"the sheet {quote(fitting[0])} was read as the {source.role}")
    return fitting[0]


def _named_sheet(names: list[str], source: Source) -> str:
    """The sheet with the name that the user gave, or else the one with that number."""
    for key, name in [*zip(names, names, strict=True), *enumerate(names, 1)]:
        if str(source.sheet).strip().lower() == str(key).strip().lower():
            return name
    known = f"its sheets, numbered from 1, are {listing(names, 10)}"
    raise InputError(f"{source} has no sheet {quote(source.sheet)}; {known}")


def _check_extent(xml: bytes, sheet: Source) -> None:
    """Refuse a far-off cell, for which calamine would fill the memory. The XML is searched in overlapping pieces."""
    columns, last_row = {b"A"}, b"1"
    for start in range(0, len(xml), 2**22):
        cells = _FILLED_CELL.findall(xml, start, start + 2**22 + 256)
        columns.update(column for column, _ in cells)
        last_row = max([last_row, *{row for _, row in cells}], key=int)
    width = max(column_number(column.decode()) for column in columns)
    height = int(last_row)
    if width > MAX_COLUMNS or height > MAX_ROWS or width * height > MAX_CELLS:
        raise InputError(
            f"{sheet} reaches to {letters(width - 1)}{height}, over the limit of {MAX_SIZE} columns or {MAX_CELLS:,} "
            "cells; clear any stray cell, or save it as CSV"
        )


def _check_results(xml: bytes, sheet: Source) -> None:
    """Refuse errors and missing results in the user's range, which calamine would return as empty cells."""
    wanted = cell_range(sheet)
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
                raise InputError(f"{sheet}, {_cell_name(tag)}: {cause}")


def _check_dates(xml: bytes, archive: zipfile.ZipFile, sheet: Source) -> None:
    """Refuse a number that is formatted as a date but is far from any, on which calamine panics."""
    date_styles = None
    for match in _LONG_STYLED_NUMBER.finditer(xml):
        date_styles = _date_styles(archive) if date_styles is None else date_styles
        if int(match[1]) in date_styles and abs(float(match[2])) >= _FAR_FROM_ANY_DATE:
            raise InputError(
                f"{sheet}, {_cell_name(match[0])}: {match[2].decode()} is formatted as a date or a time, but is none; "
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
