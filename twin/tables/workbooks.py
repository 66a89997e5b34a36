"""The sheets of xlsx, ods, xls and xlsb files, with the cells that only seem empty marked."""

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

_OLD_EXCEL = b"\xd0\xcf\x11\xe0"


class Unreadable(str):
    """A cell that holds no value, but is not empty."""

    fix = "mend that error"


class Unsaved(Unreadable):
    fix = "that formula has no saved value, so open the file in a spreadsheet and save it"


class Covered(Unreadable):
    fix = "unmerge it, and fill in each cell"


@dataclass
class Sheet:
    rows: list[list[Any]]
    merged: list[tuple[range, range]] = field(default_factory=list)  # rows and columns

    def put(self, row: int, column: int, value: Any) -> None:
        self.rows += [[] for _ in range(len(self.rows), row + 1)]
        self.rows[row] += [None] * (column + 1 - len(self.rows[row]))
        self.rows[row][column] = value


def is_workbook(source: Source) -> bool:
    if source.data.startswith(_OLD_EXCEL):
        return True
    try:
        with zipfile.ZipFile(io.BytesIO(source.data)) as archive:
            return bool({"[Content_Types].xml", "content.xml"} & set(archive.namelist()))
    except (zipfile.BadZipFile, ValueError, OSError):
        return source.data.startswith(b"PK\x03\x04") and source.name.lower().endswith("xlsx")


def open_sheets(source: Source, name: str | None = None) -> dict[str, Sheet]:
    """The named sheet, or every visible one."""
    sheets = _read(source, hidden=name is not None)
    if name is None:
        return sheets
    named = {title: sheet for title, sheet in sheets.items() if title.lower() == name.lower()}
    if not named:
        raise InputError(f"{source.name} has no sheet {name!r}; {choose_from(name, sheets)}")
    return named


def _read(source: Source, hidden: bool) -> dict[str, Sheet]:
    if source.data.startswith(_OLD_EXCEL):
        return _marked_xls(source, _values(source, hidden))
    try:
        with zipfile.ZipFile(io.BytesIO(source.data)) as archive, warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="openpyxl")  # about styles, which are not read
            size = sum(entry.file_size for entry in archive.infolist())
            if size > 2 * size_limits.FILE_BYTES:
                raise InputError(f"{source.name} unpacks to {size / 2**20:,.0f} MB; save it as CSV")
            if "content.xml" in archive.namelist():
                return _marked_ods(archive.read("content.xml"), _values(source, hidden))
            if "xl/workbook.bin" in archive.namelist():
                warn(f"{source.name}: errors and merged cells are read as empty; save it as xlsx")
                return _values(source, hidden)
            return _xlsx(source, archive, hidden)
    except InputError:
        raise
    except (zipfile.BadZipFile, KeyError, ValueError, OSError, SyntaxError):
        raise InputError(f"{source.name} is not a valid xlsx file; save it again") from None


def _xlsx(source: Source, archive: zipfile.ZipFile, hidden: bool) -> dict[str, Sheet]:
    import openpyxl  # it alone shows a cell's format, and so a name's leading zeros

    def worksheets(values: bool) -> Iterator[Any]:
        book = openpyxl.load_workbook(io.BytesIO(source.data), read_only=True, data_only=values)
        for sheet in book.worksheets:
            sheet.reset_dimensions()  # some programs write them wrongly
            yield sheet

    # A program that cannot calculate may save each formula as 0, and ask for a recalculation.
    settings = [name for name in archive.namelist() if name.endswith("workbook.xml")]
    stale = any(b'fullCalcOnLoad="1"' in archive.read(name) for name in settings)
    sheets = {}
    for own in (s for s in worksheets(True) if hidden or s.sheet_state == "visible"):
        sheet = sheets[own.title] = Sheet([list(map(_xlsx_cell, row)) for row in own.iter_rows()])
        with own._get_source() as stream:  # openpyxl skips merged ranges when it only reads
            xml = stream.read()
        for cells in re.findall(rb"mergeCell\s+ref=.([A-Z]+\d+:[A-Z]+\d+)", xml):
            left, top, right, bottom = openpyxl.utils.range_boundaries(cells.decode())
            sheet.merged.append((range(top - 1, bottom), range(left - 1, right)))
        if re.search(rb"[<:]f[ >]", xml):
            written = next(s for s in worksheets(False) if s.title == own.title)
            for cell in (c for row in written.iter_rows() for c in row if c.data_type == "f"):
                saved = sheet.rows[cell.row - 1][cell.column - 1]
                if saved is None or (stale and saved == 0):
                    text = cell.value if isinstance(cell.value, str) else "="
                    sheet.put(cell.row - 1, cell.column - 1, Unsaved(text))
    return sheets


def _xlsx_cell(cell: Any) -> Any:
    if cell.data_type == "e":
        return Unreadable(cell.value or "#ERROR")
    if cell.data_type == "str":  # a formula whose saved value is empty text
        return cell.value or ""
    return _padded(cell.value, cell.number_format) if type(cell.value) is int else cell.value


def _padded(number: float, shown_as: str | None) -> Any:
    """A whole number shown with leading zeros is a name, such as 007."""
    if shown_as and re.fullmatch("00+", shown_as) and number % 1 == 0:
        return str(int(number)).zfill(len(shown_as))
    return number


def _values(source: Source, hidden: bool) -> dict[str, Sheet]:
    """Of ods, xls and xlsb. Errors and merged cells come back empty, and 007 as 7."""
    import python_calamine as calamine

    try:
        book = calamine.CalamineWorkbook.from_filelike(io.BytesIO(source.data))
        return {
            sheet.name: Sheet(book.get_sheet_by_name(sheet.name).to_python(skip_empty_area=False))
            for sheet in book.sheets_metadata
            if hidden or sheet.visible == calamine.SheetVisibleEnum.Visible
        }
    except calamine.CalamineError:
        raise InputError(
            f"{source.name} is a damaged or locked workbook; save it as xlsx or CSV"
        ) from None


def _marked_xls(source: Source, sheets: dict[str, Sheet]) -> dict[str, Sheet]:
    import xlrd

    try:
        book = xlrd.open_workbook(
            file_contents=source.data, formatting_info=True, logfile=io.StringIO()
        )
    except Exception:  # xlrd has no one error for a file that it cannot follow
        warn(f"{source.name} could not be checked for errors and merged cells; save it as xlsx")
        return sheets
    formats = [getattr(book.format_map.get(x.format_key), "format_str", "") for x in book.xf_list]
    for own in (own for own in book.sheets() if own.name in sheets):
        sheet = sheets[own.name]
        sheet.merged = [(range(*ends[:2]), range(*ends[2:])) for ends in own.merged_cells]
        for row, cells in enumerate(own.get_rows()):
            for column, cell in enumerate(cells):
                if cell.ctype == xlrd.XL_CELL_ERROR:
                    text = xlrd.error_text_from_code.get(cell.value, "#ERROR")
                    sheet.put(row, column, Unreadable(text))
                elif cell.ctype == xlrd.XL_CELL_NUMBER and formats[cell.xf_index].startswith("00"):
                    sheet.put(row, column, _padded(cell.value, formats[cell.xf_index]))
    return sheets


def _marked_ods(content: bytes, sheets: dict[str, Sheet]) -> dict[str, Sheet]:
    for table in ElementTree.fromstring(content).iterfind(".//{*}spreadsheet/{*}table"):
        if (sheet := sheets.get(_attributes(table).get("name", ""))) is None:
            continue
        for rows, line in _repeated(table.findall(".//{*}table-row"), "rows"):
            for columns, cell in _repeated(list(line), "columns"):
                keys = _attributes(cell)
                down, across = (
                    int(keys.get(f"number-{n}-spanned", 1)) for n in ("rows", "columns")
                )
                if down * across > 1:
                    top, left = rows.start, columns.start
                    sheet.merged.append((range(top, top + down), range(left, left + across)))
                if mark := _ods_mark(cell, keys):
                    for row in rows[: len(sheet.rows)]:
                        for column in columns[:1024]:
                            sheet.put(row, column, mark)
    return sheets


def _ods_mark(cell: ElementTree.Element, keys: dict[str, str]) -> str | None:
    shown = "".join(text for part in cell.iterfind("{*}p") for text in part.itertext())
    if "error" in cell.attrib.values() or ("formula" in keys and shown.startswith(("#", "Err:"))):
        return Unreadable(shown or "#ERROR")
    if "formula" in keys and "value-type" not in keys and cell.find("{*}p") is None:
        return Unsaved(keys["formula"].removeprefix("of:"))
    padded = re.fullmatch(r"0\d+", shown) and float(keys.get("value", "nan")) == int(shown)
    return shown if padded else None


def _repeated(
    elements: list[ElementTree.Element], along: str
) -> Iterator[tuple[range, ElementTree.Element]]:
    """An ods file writes a run of equal rows or cells once."""
    start = 0
    for element in elements:
        end = start + int(_attributes(element).get(f"number-{along}-repeated", 1))
        yield range(start, end), element
        start = end


def _attributes(element: ElementTree.Element) -> dict[str, str]:
    return {key.rpartition("}")[2]: value for key, value in element.attrib.items()}
