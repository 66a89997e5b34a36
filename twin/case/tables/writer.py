"""Tables whose names stay text in a spreadsheet, and still read back as the same names."""

import io
import re
from collections.abc import Iterable
from pathlib import Path

import pandas as pd

from twin.errors import InputError
from twin.files import PathLike
from twin.outputs import write_file

# Quotes before the trigger count too, so that escaping can be undone exactly.
_FORMULA = re.compile(r"'*[=+\-@\t\r]")
_SIGNED_NUMBER = re.compile(r"[+-]\d+(\.\d+)?")


def _is_formula(text: str) -> bool:
    return bool(_FORMULA.match(text)) and not _SIGNED_NUMBER.fullmatch(text)


def escape(cell: object) -> object:
    return f"'{cell}" if isinstance(cell, str) and _is_formula(cell) else cell


def unescape(text: str) -> str:
    return text[1:] if text.startswith("'") and _is_formula(text[1:]) else text


def write_table(table: pd.DataFrame, path: PathLike, inputs: Iterable[Path] = ()) -> None:
    write_file(path, table_bytes(table, path), inputs)


def table_bytes(table: pd.DataFrame, path: PathLike = "") -> bytes:
    """A workbook if the file's name ends in .xlsx, and otherwise CSV."""
    if Path(path).suffix.lower() == ".xlsx":
        return _workbook(table, path)
    safe = table.rename(columns=escape)
    for name in safe.columns:
        if safe[name].dtype.kind == "O":
            safe[name] = safe[name].map(escape)
    text = safe.to_csv(index=False, lineterminator="\n", float_format="%.15g")
    # Without the mark, Excel reads accented names in the local code page.
    return text.encode("utf-8" if text.isascii() else "utf-8-sig")


def _workbook(table: pd.DataFrame, path: PathLike) -> bytes:
    import openpyxl
    from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE

    book, content = openpyxl.Workbook(), io.BytesIO()
    for row, values in enumerate([table.columns, *table.itertuples(index=False)], 1):
        for column, value in enumerate(values, 1):
            if isinstance(value, str):
                if ILLEGAL_CHARACTERS_RE.search(value):
                    raise InputError(f"{path}: a workbook cannot hold {value!r}; write CSV")
                # The reader takes a leading apostrophe off, as it does in CSV.
                text = escape(value) if value.startswith("'") else value
                book.active.cell(row, column, text).data_type = "s"  # never a formula
            elif not pd.isna(value):
                is_date = isinstance(value, pd.Timestamp)
                book.active.cell(row, column, value.date() if is_date else value)
    for (header,) in book.active.iter_cols(max_row=1):
        book.active.column_dimensions[header.column_letter].width = 16
    book.save(content)
    return content.getvalue()
