"""A copy of a CSV file or a workbook with some cells changed. Rows keep their numbers."""

import csv
import datetime as dt
import io
from collections.abc import Collection, Mapping, Sequence
from typing import Any

from twin.errors import InputError
from twin.storage.files import Source
from twin.tables.grid import Grid, read_grid, split_cells
from twin.tables.text import decode
from twin.tables.vocabulary import USUAL_NAMES, header_key, meanings
from twin.tables.workbooks import Sheet, Unreadable, Unsaved, is_workbook, open_sheets
from twin.tables.writer import escape

Edits = Mapping[tuple[int, int], str]  # by row and column, both from 0


def grid_of(
    source: Source, sheet: str | None, encoding: str | None, headers: Collection[str] = ()
) -> Grid:
    """Its header is the row with most of `headers`, and then with most words that tables use."""

    def score(row: Sequence[Any]) -> float:
        words = [cell.strip() for cell in row[:60] if isinstance(cell, str) and len(cell) < 60]
        usual = sum(header_key(word) in USUAL_NAMES or bool(meanings(word)) for word in words)
        known = 100 * sum(word in headers for word in words) + usual
        return known or sum(word[:1].isalpha() for word in words) / 100  # a title has fewer

    return read_grid(source, score, encoding, sheet if is_workbook(source) else None)


def shown(cell: Any) -> str:
    if isinstance(cell, dt.datetime) and cell.time() == dt.time():
        cell = cell.date()
    text = "" if cell is None else f"{cell:.15g}" if isinstance(cell, float) else str(cell)
    return " ".join(text.splitlines())


def with_cells(source: Source, grid: Grid, edits: Edits, encoding: str | None) -> bytes:
    """A workbook becomes xlsx, with its values and merged cells but no formulas or styles."""
    if is_workbook(source):
        sheets = open_sheets(source)
        sheets |= {} if grid.sheet in sheets else open_sheets(source, grid.sheet)
        _edit(sheets[grid.sheet], edits)
        return _workbook(sheets)
    sheet, text = Sheet(list(split_cells(decode(source, encoding), grid.delimiter))), io.StringIO()
    _edit(sheet, {place: str(escape(cell)) for place, cell in edits.items()})
    csv.writer(text, delimiter=grid.delimiter, lineterminator="\n").writerows(sheet.rows)
    try:
        return text.getvalue().encode(
            encoding or ("utf-8" if text.getvalue().isascii() else "utf-8-sig")
        )
    except UnicodeEncodeError as error:
        raise InputError(
            f"{encoding} cannot hold {error.object[error.start]!r}; use another letter"
        ) from None


def _edit(sheet: Sheet, edits: Edits) -> None:
    for rows, columns in list(sheet.merged):
        if any(row in rows and column in columns for row, column in edits):
            sheet.merged.remove((rows, columns))
            value = next(iter(sheet.rows[rows.start][columns.start :]), None)
            # A name or a date holds for each row. A number may have been their sum.
            for row in () if isinstance(value, int | float) else rows:
                sheet.put(row, columns.start, value)
    for (row, column), text in edits.items():
        sheet.put(row, column, text)


def _workbook(sheets: Mapping[str, Sheet]) -> bytes:
    import openpyxl
    from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE

    book, content = openpyxl.Workbook(), io.BytesIO()
    book.remove(book.active)
    for title, sheet in sheets.items():
        own = book.create_sheet(title)
        for row, cells in enumerate(sheet.rows, 1):
            for column, value in enumerate(cells, 1):
                if isinstance(value, Unreadable):  # it stays a fault
                    own.cell(row, column, "#VALUE!" if isinstance(value, Unsaved) else str(value))
                elif isinstance(value, str) and value:
                    own.cell(row, column, ILLEGAL_CHARACTERS_RE.sub("", value)).data_type = "s"
                elif value != "" and value is not None:
                    own.cell(row, column, value)
        for rows, columns in sheet.merged:
            own.merge_cells(None, rows.start + 1, columns.start + 1, rows.stop, columns.stop)
    book.save(content)
    return content.getvalue()
