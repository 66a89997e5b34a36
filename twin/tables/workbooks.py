"""Reading the sheets of xlsx, ods, xls and xlsb files.

An error, or a formula without a saved value, must not pass for an empty cell. Each becomes an
`Unreadable`. Merged cells are listed too.

openpyxl reads xlsx. calamine reads the values of the other formats, but shows errors and merged
cells as empty. Those are found in a second pass, with xlrd for xls and in the XML for ods.
"""

import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any
from xml.etree import ElementTree

from twin.common import size_limits
from twin.errors import InputError, choose_from, warn
from twin.storage.files import Source

_XLS_SIGNATURE = b"\xd0\xcf\x11\xe0"
_ZIP_SIGNATURE = b"PK\x03\x04"
# One cell of an ods file may stand for a whole row of equal cells. Only this many are marked.
_MAX_REPEATED_COLUMNS = 1024

_MERGED_RANGE = re.compile(rb"mergeCell\s+ref=.([A-Z]+\d+:[A-Z]+\d+)")  # mergeCell ref="A2:A5"
_FORMULA_TAG = re.compile(rb"[<:]f[ >]")  # <f> or <x:f t="shared">
_ZERO_PADDED_FORMAT = re.compile("00+")  # "000", which shows 7 as 007
_ZERO_PADDED_NUMBER = re.compile(r"0\d+")  # "007"


class Unreadable(str):
    """A cell that holds no value, but is not empty, such as #DIV/0!."""

    fix = "mend that error"  # the advice in the message about such a cell


class Unsaved(Unreadable):
    """A formula whose result is not in the file."""

    fix = "that formula has no saved value, so open the file in a spreadsheet and save it"


class Covered(Unreadable):
    """A cell that is merged with the one to its left."""

    fix = "unmerge it, and fill in each cell"


@dataclass
class Sheet:
    """Rows of cells, which may differ in length. Rows and columns count from 0."""

    rows: list[list[Any]]
    merged: list[tuple[range, range]] = field(default_factory=list)  # each merge's rows, columns

    def get(self, row: int, column: int) -> Any:
        """Give a cell's value, or None if its row ends before it."""
        cells = self.rows[row]
        return cells[column] if column < len(cells) else None

    def put(self, row: int, column: int, value: Any) -> None:
        """Set a cell, adding any rows and cells that are needed to reach it."""
        self.rows += [[] for _ in range(len(self.rows), row + 1)]
        self.rows[row] += [None] * (column + 1 - len(self.rows[row]))
        self.rows[row][column] = value


def is_workbook(source: Source) -> bool:
    """Tell a workbook by its content, or by its name if it is a damaged xlsx file."""
    if source.data.startswith(_XLS_SIGNATURE):
        return True
    try:
        with zipfile.ZipFile(io.BytesIO(source.data)) as archive:
            # xlsx and xlsb files have the first of these, and ods files the second.
            return bool({"[Content_Types].xml", "content.xml"} & set(archive.namelist()))
    except (zipfile.BadZipFile, ValueError, OSError):
        return source.data.startswith(_ZIP_SIGNATURE) and source.name.lower().endswith("xlsx")


def open_sheets(source: Source, name: str | None = None) -> dict[str, Sheet]:
    """Read the named sheet, even if it is hidden, or else every visible sheet."""
    sheets = _read_workbook(source, include_hidden=name is not None)
    if name is None:
        return sheets
    named = {title: sheet for title, sheet in sheets.items() if title.lower() == name.lower()}
    if not named:
        raise InputError(
            f"{source.name} has no sheet {name!r}", file=source.name, fix=choose_from(name, sheets)
        )
    return named


def _read_workbook(source: Source, include_hidden: bool) -> dict[str, Sheet]:
    """Read the sheets of a workbook in any format, by title."""
    if source.data.startswith(_XLS_SIGNATURE):
        return _read_xls(source, include_hidden)
    try:
        with zipfile.ZipFile(io.BytesIO(source.data)) as archive, warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="openpyxl")  # about styles, which are not read
            size = sum(entry.file_size for entry in archive.infolist())
            if size > 2 * size_limits.FILE_BYTES:  # XML is bulkier than the same table as CSV
                raise InputError(
                    f"{source.name} unpacks to {size / 2**20:,.0f} MB",
                    file=source.name,
                    fix="save it as CSV",
                )
            if "content.xml" in archive.namelist():
                return _read_ods(source, archive.read("content.xml"), include_hidden)
            if "xl/workbook.bin" in archive.namelist():  # xlsb
                warn(
                    "errors and merged cells are read as empty",
                    file=source.name,
                    fix="save it as xlsx",
                )
                return _read_values(source, include_hidden)
            return _read_xlsx(source, archive, include_hidden)
    except InputError:
        raise
    except (zipfile.BadZipFile, KeyError, ValueError, OSError, SyntaxError):
        raise InputError(
            f"{source.name} is not a valid xlsx file", file=source.name, fix="save it again"
        ) from None


def _read_values(source: Source, include_hidden: bool) -> dict[str, Sheet]:
    """Read an ods, xls or xlsb file. Errors and merged cells come back empty, and 007 as 7."""
    import python_calamine as calamine

    try:
        book = calamine.CalamineWorkbook.from_filelike(io.BytesIO(source.data))
        sheets = {}
        for listed in book.sheets_metadata:
            if include_hidden or listed.visible == calamine.SheetVisibleEnum.Visible:
                sheet = book.get_sheet_by_name(listed.name, load_merged_cells=False)
                sheets[listed.name] = Sheet(sheet.to_python(skip_empty_area=False))
        return sheets
    except calamine.CalamineError:
        raise InputError(
            f"{source.name} is a damaged or locked workbook",
            file=source.name,
            fix="save it as xlsx or CSV",
        ) from None


def _with_leading_zeros(number: float, number_format: str | None) -> Any:
    """Turn a whole number that is shown with leading zeros, such as 007, into that name."""
    if number_format and _ZERO_PADDED_FORMAT.fullmatch(number_format) and number % 1 == 0:
        return str(int(number)).zfill(len(number_format))
    return number


# xlsx


def _read_xlsx(source: Source, archive: zipfile.ZipFile, include_hidden: bool) -> dict[str, Sheet]:
    # A program that cannot calculate may save each formula as 0, and ask for a recalculation.
    settings = [name for name in archive.namelist() if name.endswith("workbook.xml")]
    zeros_are_stale = any(b'fullCalcOnLoad="1"' in archive.read(name) for name in settings)

    sheets = {}
    for worksheet in _xlsx_worksheets(source, formulas=False):
        if not include_hidden and worksheet.sheet_state != "visible":
            continue
        rows = [list(map(_xlsx_value, row)) for row in worksheet.iter_rows()]
        with worksheet._get_source() as stream:  # openpyxl skips merged ranges when it only reads
            xml = stream.read()
        sheet = Sheet(rows, _xlsx_merged_ranges(xml))
        if _FORMULA_TAG.search(xml):
            _mark_unsaved_formulas(sheet, source, worksheet.title, zeros_are_stale)
        sheets[worksheet.title] = sheet
    return sheets


def _xlsx_worksheets(source: Source, formulas: bool) -> Iterator[Any]:
    """Open each worksheet, with either the formulas of its cells or their saved values."""
    import openpyxl  # only openpyxl shows a cell's format, and so a name's leading zeros

    book = openpyxl.load_workbook(io.BytesIO(source.data), read_only=True, data_only=not formulas)
    for worksheet in book.worksheets:
        worksheet.reset_dimensions()  # some programs write them wrongly
        yield worksheet


def _xlsx_value(cell: Any) -> Any:
    if cell.data_type == "e":  # an error
        return Unreadable(cell.value or "#ERROR")
    if cell.data_type == "str":  # a formula whose saved value is empty text
        return cell.value or ""
    if type(cell.value) is int:  # and not a bool
        return _with_leading_zeros(cell.value, cell.number_format)
    return cell.value


def _xlsx_merged_ranges(xml: bytes) -> list[tuple[range, range]]:
    """List the rows and columns, from 0, of each merged cell in a worksheet's XML."""
    from openpyxl.utils import range_boundaries

    merged = []
    for reference in _MERGED_RANGE.findall(xml):
        left, top, right, bottom = range_boundaries(reference.decode())
        merged.append((range(top - 1, bottom), range(left - 1, right)))
    return merged


def _mark_unsaved_formulas(sheet: Sheet, source: Source, title: str, zeros_are_stale: bool) -> None:
    """Put an `Unsaved` in place of each formula that has no saved value, or only a stale 0."""
    worksheets = _xlsx_worksheets(source, formulas=True)
    worksheet = next(candidate for candidate in worksheets if candidate.title == title)
    for cells in worksheet.iter_rows():
        for cell in cells:
            if cell.data_type != "f":  # not a formula
                continue
            saved_value = sheet.rows[cell.row - 1][cell.column - 1]
            if saved_value is None or (zeros_are_stale and saved_value == 0):
                formula = cell.value if isinstance(cell.value, str) else "="
                sheet.put(cell.row - 1, cell.column - 1, Unsaved(formula))


# xls


def _read_xls(source: Source, include_hidden: bool) -> dict[str, Sheet]:
    sheets = _read_values(source, include_hidden)

    import xlrd

    try:
        book = xlrd.open_workbook(
            file_contents=source.data, formatting_info=True, logfile=io.StringIO()
        )
    except Exception:  # xlrd has no one error for a file that it cannot follow
        warn(
            f"{source.name} could not be checked for errors and merged cells",
            file=source.name,
            fix="save it as xlsx",
        )
        return sheets

    number_formats = [
        getattr(book.format_map.get(style.format_key), "format_str", "") for style in book.xf_list
    ]
    for worksheet in book.sheets():
        if worksheet.name in sheets:
            _mark_xls_sheet(sheets[worksheet.name], worksheet, number_formats)
    return sheets


def _mark_xls_sheet(sheet: Sheet, worksheet: Any, number_formats: list[str]) -> None:
    """Add the merged cells, errors and leading zeros that xlrd finds in a worksheet."""
    import xlrd

    sheet.merged = [
        (range(top, bottom), range(left, right))
        for top, bottom, left, right in worksheet.merged_cells
    ]
    for row, cells in enumerate(worksheet.get_rows()):
        for column, cell in enumerate(cells):
            if cell.ctype == xlrd.XL_CELL_ERROR:
                text = xlrd.error_text_from_code.get(cell.value, "#ERROR")
                sheet.put(row, column, Unreadable(text))
            elif cell.ctype == xlrd.XL_CELL_NUMBER:
                number_format = number_formats[cell.xf_index]
                if number_format.startswith("00"):  # it may pad with zeros
                    sheet.put(row, column, _with_leading_zeros(cell.value, number_format))


# ods


def _read_ods(source: Source, content_xml: bytes, include_hidden: bool) -> dict[str, Sheet]:
    sheets = _read_values(source, include_hidden)
    for table in ElementTree.fromstring(content_xml).iterfind(".//{*}spreadsheet/{*}table"):
        title = _attributes(table).get("name", "")
        if title not in sheets:
            continue
        for rows, table_row in _ods_runs(table.findall(".//{*}table-row"), "rows"):
            for columns, cell in _ods_runs(list(table_row), "columns"):
                _mark_ods_cell(sheets[title], cell, rows, columns)
    return sheets


def _ods_runs(
    elements: list[ElementTree.Element], along: str
) -> Iterator[tuple[range, ElementTree.Element]]:
    """Pair each element with the "rows" or "columns" that it stands for.

    An ods file writes a run of equal rows or cells once.
    """
    start = 0
    for element in elements:
        end = start + int(_attributes(element).get(f"number-{along}-repeated", 1))
        yield range(start, end), element
        start = end


def _mark_ods_cell(sheet: Sheet, cell: ElementTree.Element, rows: range, columns: range) -> None:
    """Add what calamine missed in a cell, which is repeated over these rows and columns."""
    attributes = _attributes(cell)
    height = int(attributes.get("number-rows-spanned", 1))
    width = int(attributes.get("number-columns-spanned", 1))
    if height * width > 1:
        merged_rows = range(rows.start, rows.start + height)
        merged_columns = range(columns.start, columns.start + width)
        sheet.merged.append((merged_rows, merged_columns))

    if value := _ods_missed_value(cell, attributes):
        for row in rows[: len(sheet.rows)]:
            for column in columns[:_MAX_REPEATED_COLUMNS]:
                sheet.put(row, column, value)


def _ods_missed_value(cell: ElementTree.Element, attributes: dict[str, str]) -> str | None:
    """Give a cell's error, unsaved formula or number with leading zeros, if it has one."""
    # A "p" element is a paragraph of the text that the cell shows.
    shown = "".join(text for paragraph in cell.iterfind("{*}p") for text in paragraph.itertext())
    is_formula = "formula" in attributes
    if "error" in cell.attrib.values() or (is_formula and shown.startswith(("#", "Err:"))):
        return Unreadable(shown or "#ERROR")
    if is_formula and "value-type" not in attributes and cell.find("{*}p") is None:
        return Unsaved(attributes["formula"].removeprefix("of:"))
    if _ZERO_PADDED_NUMBER.fullmatch(shown) and float(attributes.get("value", "nan")) == int(shown):
        return shown
    return None


def _attributes(element: ElementTree.Element) -> dict[str, str]:
    """Give an element's attributes, by their names without a namespace."""
    return {key.rpartition("}")[2]: value for key, value in element.attrib.items()}
