"""Tables whose names stay text in a spreadsheet, and still read back as the same names."""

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

SHEET_ROWS, SHEET_COLUMNS, CELL_LETTERS = 1_048_575, 16_384, 32_767  # rows under the header
# Quotes before the trigger count too, so that escaping can be undone exactly.
_FORMULA = re.compile(r"'*[=+\-@\t\r]")
_SIGNED_NUMBER = re.compile(r"[+-]\d+(\.\d+)?")


def _is_formula(text: str) -> bool:
    return bool(_FORMULA.match(text)) and not _SIGNED_NUMBER.fullmatch(text)


def escape(cell: object) -> object:
    return f"'{cell}" if isinstance(cell, str) and _is_formula(cell) else cell


def unescape(text: str) -> str:
    return text[1:] if text.startswith("'") and _is_formula(text[1:]) else text


def write_table(
    table: pd.DataFrame, path: PathLike, inputs: Iterable[Path] = (), *, force: bool = False
) -> None:
    write_file(path, table_bytes(table, path), inputs, force=force)


def table_bytes(table: pd.DataFrame, path: PathLike = "") -> bytes:
    """A workbook if the file's name ends in .xlsx, and otherwise CSV."""
    if Path(path).suffix.lower() == ".xlsx":
        return workbook_bytes({"Sheet": table}, path)
    safe = table.rename(columns=escape)
    for name in safe.columns:
        if safe[name].dtype.kind == "O":
            safe[name] = safe[name].map(escape)
    text = safe.to_csv(index=False, lineterminator="\n", float_format="%.15g")
    # Without the mark, Excel reads accented names in the local code page.
    return text.encode("utf-8" if text.isascii() else "utf-8-sig")


def check_fits(path: PathLike, rows: int, columns: int = 1) -> None:
    """openpyxl writes past the edge of a sheet, and spreadsheets then drop what is there."""
    if Path(path).suffix.lower() == ".xlsx" and (rows > SHEET_ROWS or columns > SHEET_COLUMNS):
        raise InputError(
            f"{path}: a sheet holds {SHEET_ROWS:,} rows under its header and {SHEET_COLUMNS:,} "
            f"columns, and this table has {rows if rows > SHEET_ROWS else columns:,}; write CSV"
        )


def workbook_bytes(sheets: Mapping[str, pd.DataFrame], path: PathLike) -> bytes:
    """The first table is the one that is read back, so only the others may run over sheets."""
    import openpyxl

    check_fits(path, *next(iter(sheets.values())).shape)
    book, content = openpyxl.Workbook(), io.BytesIO()
    book.remove(book.active)
    for title, table in sheets.items():
        for part, first in enumerate(range(0, len(table) or 1, SHEET_ROWS), 1):
            sheet = book.create_sheet(f"{title} {part}" if first else title)
            _fill(sheet, table.iloc[first : first + SHEET_ROWS], path)
    book.save(content)
    return sealed(content.getvalue())


def _fill(sheet: Any, table: pd.DataFrame, path: PathLike) -> None:
    from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE
    from openpyxl.styles import Font

    for column, (header, values) in enumerate(table.items(), 1):
        dated, widest = values.dtype.kind == "M", 10
        for row, value in enumerate([header, *values], 1):
            cell = sheet.cell(row, column)
            if isinstance(value, str):
                if ILLEGAL_CHARACTERS_RE.search(value) or len(value) > CELL_LETTERS:
                    raise InputError(f"{path}: a workbook cannot hold {value[:200]!r}; write CSV")
                # The reader takes a leading apostrophe off, as it does in CSV.
                cell.value = (escape(value) if value.startswith("'") else value) or None
                cell.data_type, widest = "s", max(widest, len(value))  # never a formula
                cell.quotePrefix = _is_formula(value)  # nor once it has been edited
                continue
            if not pd.isna(value):
                cell.value = value.date() if isinstance(value, pd.Timestamp) else value
            if dated or str(header).endswith("chance"):
                cell.number_format = "yyyy-mm-dd" if dated else "0%"
        sheet.cell(1, column).font = Font(bold=True)
        sheet.column_dimensions[sheet.cell(1, column).column_letter].width = min(widest + 4, 50)
    sheet.freeze_panes, sheet.auto_filter.ref = "B2", sheet.dimensions
    sheet.print_title_rows, sheet.sheet_properties.pageSetUpPr.fitToPage = "1:1", True
    sheet.page_setup.orientation, sheet.page_setup.fitToHeight = "landscape", 0
