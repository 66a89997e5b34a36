"""Writing tables as CSV or xlsx.

A spreadsheet would run a name such as "=A1" as a formula. Such names are written so that they stay
text there, and so that our reader gets the same name back.
"""

import io
import re
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from twin.errors import InputError
from twin.storage.files import PathLike
from twin.storage.outputs import write_file
from twin.storage.seal import sealed

# The limits of a spreadsheet
SHEET_ROWS = 1_048_575  # under the header
SHEET_COLUMNS = 16_384
CELL_LETTERS = 32_767

_MAX_QUOTED_LETTERS = 200  # of a cell, in a message

# The widths of columns, in letters
_MIN_TEXT_WIDTH = 10
_COLUMN_PADDING = 4
_MAX_COLUMN_WIDTH = 50

# The start of "=A1", "@name" or "'-x". Apostrophes are included, so that `unescape` is exact.
_FORMULA_START = re.compile(r"'*[=+\-@\t\r]")
_SIGNED_NUMBER = re.compile(r"[+-]\d+(\.\d+)?")  # "-3.5"


def escape(cell: object) -> object:
    """Put an apostrophe before text that a spreadsheet would run as a formula."""
    if isinstance(cell, str) and _looks_like_formula(cell):
        return f"'{cell}"
    return cell


def unescape(text: str) -> str:
    """Undo `escape`."""
    if text.startswith("'") and _looks_like_formula(text[1:]):
        return text[1:]
    return text


def write_table(
    table: pd.DataFrame, path: PathLike, inputs: Iterable[Path] = (), *, force: bool = False
) -> None:
    """Write a table as xlsx or CSV, by the file's name, and never over one of `inputs`.

    force: a workbook may be overwritten even if the user has changed it.
    """
    write_file(path, table_bytes(table, path), inputs, force=force)


def table_bytes(table: pd.DataFrame, path: PathLike = "") -> bytes:
    """Encode a table as a workbook if the file's name ends in .xlsx, and otherwise as CSV."""
    if _is_xlsx(path):
        return workbook_bytes({"Sheet": table}, path)
    escaped = table.rename(columns=escape)
    for column in escaped.columns:
        if escaped[column].dtype.kind == "O":  # text or other objects
            escaped[column] = escaped[column].map(escape)
    text = escaped.to_csv(index=False, lineterminator="\n", float_format="%.15g")
    return text.encode(csv_encoding(text))


def csv_encoding(text: str) -> str:
    """Choose UTF-8, with a byte order mark if the text is not ASCII.

    Without the mark, Excel reads accented names in the local code page.
    """
    return "utf-8" if text.isascii() else "utf-8-sig"


def check_fits(path: PathLike, rows: int, columns: int = 1) -> None:
    """Refuse a table that is too large for a sheet, if `path` names a workbook.

    openpyxl writes past the edge of a sheet, and spreadsheets then drop what is there.
    """
    if _is_xlsx(path) and (rows > SHEET_ROWS or columns > SHEET_COLUMNS):
        too_many = rows if rows > SHEET_ROWS else columns
        raise InputError(
            f"a sheet holds {SHEET_ROWS:,} rows under its header and {SHEET_COLUMNS:,} columns, "
            f"and this table has {too_many:,}",
            file=path,
            fix="write CSV",
        )


def workbook_bytes(sheets: Mapping[str, pd.DataFrame], path: PathLike) -> bytes:
    """Encode tables as a workbook, each on a sheet with its title. `path` is not written to.

    The workbook is sealed: it carries a digest that shows whether anyone has changed it since.
    The first table is the one that is read back, so only the others may run over several sheets.
    """
    import openpyxl

    first_table = next(iter(sheets.values()))
    check_fits(path, *first_table.shape)

    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, table in sheets.items():
        first_rows = range(0, max(len(table), 1), SHEET_ROWS)  # an empty table has a sheet too
        for part, first_row in enumerate(first_rows, 1):
            sheet = book.create_sheet(title if part == 1 else f"{title} {part}")
            _fill_sheet(sheet, table.iloc[first_row : first_row + SHEET_ROWS], path)
            _set_up_view_and_printing(sheet)

    content = io.BytesIO()
    book.save(content)
    return sealed(content.getvalue())


def _is_xlsx(path: PathLike) -> bool:
    return Path(path).suffix.lower() == ".xlsx"


def _looks_like_formula(text: str) -> bool:
    return bool(_FORMULA_START.match(text)) and not _SIGNED_NUMBER.fullmatch(text)


def _fill_sheet(sheet: Any, table: pd.DataFrame, path: PathLike) -> None:
    """Write a table into an openpyxl worksheet, with bold headers and columns to fit."""
    from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE
    from openpyxl.styles import Font

    for column, (header, values) in enumerate(table.items(), 1):
        number_format = _number_format(str(header), values)
        text_width = _MIN_TEXT_WIDTH
        for row, value in enumerate([header, *values], 1):
            cell = sheet.cell(row, column)
            if isinstance(value, str):
                if ILLEGAL_CHARACTERS_RE.search(value) or len(value) > CELL_LETTERS:
                    raise InputError(
                        f"a workbook cannot hold {value[:_MAX_QUOTED_LETTERS]!r}",
                        file=path,
                        fix="write CSV",
                    )
                _write_text(cell, value)
                text_width = max(text_width, len(value))
                continue
            if not pd.isna(value):
                cell.value = value.date() if isinstance(value, pd.Timestamp) else value
            if number_format:
                cell.number_format = number_format

        header_cell = sheet.cell(1, column)
        header_cell.font = Font(bold=True)
        width = min(text_width + _COLUMN_PADDING, _MAX_COLUMN_WIDTH)
        sheet.column_dimensions[header_cell.column_letter].width = width


def _number_format(header: str, values: pd.Series) -> str | None:
    if values.dtype.kind == "M":  # dates
        return "yyyy-mm-dd"
    if header.endswith("chance"):
        return "0%"
    return None


def _write_text(cell: Any, text: str) -> None:
    """Put text in an openpyxl cell, so that it is never taken as a formula."""
    if text.startswith("'"):
        cell.value = escape(text)  # the reader takes a leading apostrophe off, as it does in CSV
    else:
        cell.value = text or None
    cell.data_type = "s"  # string
    cell.quotePrefix = _looks_like_formula(text)  # so it stays text when a user edits the cell


def _set_up_view_and_printing(sheet: Any) -> None:
    """Keep the header and first column in view, add filters, and print one page wide."""
    sheet.freeze_panes = "B2"
    sheet.auto_filter.ref = sheet.dimensions
    sheet.print_title_rows = "1:1"
    sheet.sheet_properties.pageSetUpPr.fitToPage = True
    sheet.page_setup.orientation = "landscape"
    sheet.page_setup.fitToHeight = 0  # as many pages as it takes
