"""From a CSV file or a workbook to rows of cells."""

import csv
import gc
import io
import re
import warnings
import zipfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import islice
from typing import Any, Protocol

from twin import limits
from twin.case.tables.text import decode
from twin.errors import InputError, choose_from, some, warn
from twin.files import Source

HEADER_SEARCH_ROWS = 200
_OLD_EXCEL = b"\xd0\xcf\x11\xe0"


class Dialect(Protocol):
    """The keys that settle what a file leaves ambiguous."""

    @property
    def date_order(self) -> str | None: ...
    @property
    def decimal(self) -> str | None: ...
    @property
    def encoding(self) -> str | None: ...


@dataclass(frozen=True)
class Grid:
    rows: list[list[Any]]
    header: int  # the index of the header row
    delimiter: str = ""


def read_grid(
    source: Source,
    score: Callable[[Sequence[Any]], int],
    encoding: str | None = None,
    sheet: str | None = None,
) -> Grid:
    """Split a file into cells. `score` says how much a row looks like the wanted header."""
    if is_workbook(source):
        return _best_sheet(source, read_sheets(source, sheet), score)
    if sheet is not None:
        warn(f"{source.name} is not a workbook, so the sheet {sheet!r} has no effect")
    text = decode(source, encoding)
    if not text.strip():
        raise InputError(f"{source.name} is empty; it needs a header and at least one row")
    head = text[:100_000]
    try:
        trials = {d: list(islice(_split(head, d), HEADER_SEARCH_ROWS)) for d in ",;\t|"}
        delimiter = max(trials, key=lambda d: (max(map(score, trials[d])), len(trials[d][0])))
        with without_collection():
            rows = list(_split(text, delimiter))
    except csv.Error as error:
        raise InputError(f"{source.name}: {error}; look for a quote that is not closed") from None
    return Grid(rows, _find_header(rows, score), delimiter)


@contextmanager
def without_collection() -> Iterator[None]:
    """Python's cycle collector would rescan millions of new rows, several times over."""
    was_on = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_on:
            gc.enable()


def is_blank(cell: Any) -> bool:
    return cell is None or (isinstance(cell, str) and not cell.strip())


def _split(text: str, delimiter: str) -> Any:
    return csv.reader(io.StringIO(text, newline=""), delimiter=delimiter, skipinitialspace=True)


def _find_header(rows: list[list[Any]], score: Callable[[Sequence[Any]], int]) -> int:
    head = rows[:HEADER_SEARCH_ROWS]
    scores, widths = list(map(score, head)), [len(row) - sum(map(is_blank, row)) for row in head]
    best = max(range(len(head)), key=lambda i: (scores[i], widths[i] > 0))
    # One known word may be a value. Any full row above it is then the header.
    above = (i for i in range(best) if widths[i] >= max(widths[best], 2) and scores[best] < 2)
    return next(above, best)


def is_workbook(source: Source) -> bool:
    if source.data.startswith(_OLD_EXCEL):
        return True
    try:
        with zipfile.ZipFile(io.BytesIO(source.data)) as archive:
            return bool({"[Content_Types].xml", "content.xml"} & set(archive.namelist()))
    except (zipfile.BadZipFile, ValueError, OSError):
        return source.data.startswith(b"PK\x03\x04") and source.name.lower().endswith("xlsx")


def read_sheets(source: Source, sheet: str | None) -> dict[str, list[list[Any]]]:
    """The rows of the named sheet, or of every visible one."""
    sheets = _read_sheets(source, sheet is not None)
    if sheet is None:
        return sheets
    named = {title: rows for title, rows in sheets.items() if title.lower() == sheet.lower()}
    if not named:
        raise InputError(f"{source.name} has no sheet {sheet!r}; {choose_from(sheet, sheets)}")
    return named


def _read_other_workbook(source: Source, hidden: bool) -> dict[str, list[list[Any]]]:
    """xls, xlsb and ods."""
    import python_calamine as calamine

    try:
        book = calamine.CalamineWorkbook.from_filelike(io.BytesIO(source.data))
        return {
            sheet.name: book.get_sheet_by_name(sheet.name).to_python(skip_empty_area=False)
            for sheet in book.sheets_metadata
            if hidden or sheet.visible == calamine.SheetVisibleEnum.Visible
        }
    except calamine.CalamineError:
        raise InputError(
            f"{source.name} is a damaged or locked workbook; save it as xlsx or CSV"
        ) from None


def _read_sheets(source: Source, hidden: bool) -> dict[str, list[list[Any]]]:
    import openpyxl  # it alone shows a cell's format, and so a name's leading zeros

    if source.data.startswith(_OLD_EXCEL):
        return _read_other_workbook(source, hidden)
    try:
        with zipfile.ZipFile(io.BytesIO(source.data)) as archive:
            size = sum(entry.file_size for entry in archive.infolist())
            other = bool({"content.xml", "xl/workbook.bin"} & set(archive.namelist()))
        if size > 2 * limits.FILE_BYTES:
            raise InputError(f"{source.name} unpacks to {size / 2**20:,.0f} MB; save it as CSV")
        if other:
            return _read_other_workbook(source, hidden)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions, which are not read
            book = openpyxl.load_workbook(io.BytesIO(source.data), read_only=True, data_only=True)
            sheets = {}
            for sheet in book.worksheets:
                if hidden or sheet.sheet_state == "visible":
                    sheet.reset_dimensions()  # some programs write them wrongly
                    sheets[sheet.title] = [list(map(_cell, row)) for row in sheet.iter_rows()]
    except InputError:
        raise
    except (zipfile.BadZipFile, KeyError, ValueError, OSError, SyntaxError):
        raise InputError(f"{source.name} is not a valid xlsx file; save it again") from None
    return sheets


def _best_sheet(
    source: Source, sheets: dict[str, list[list[Any]]], score: Callable[[Sequence[Any]], int]
) -> Grid:
    scores = {
        title: max(map(score, rows[:HEADER_SEARCH_ROWS])) for title, rows in sheets.items() if rows
    }
    if not scores:
        raise InputError(f"{source.name} is empty; it needs a header and at least one row")
    best = [title for title in scores if scores[title] == max(scores.values())]
    is_our_workbook = best[0] == "Plan" and "Tasks by week" in sheets
    if len(best) > 1 and scores[best[0]] and not is_our_workbook:
        warn(
            f"{source.name}: sheets {some(best)} all look like the table; {best[0]} was read, and "
            f"tables.sheets picks another"
        )
    return Grid(sheets[best[0]], _find_header(sheets[best[0]], score))


def _cell(cell: Any) -> Any:
    """A cell's value. A whole number shown with leading zeros is a name, such as 007."""
    if type(cell.value) is int and re.fullmatch("00+", cell.number_format or ""):
        return str(cell.value).zfill(len(cell.number_format))
    return cell.value
