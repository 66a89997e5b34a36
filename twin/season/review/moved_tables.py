"""A user's table with its dates moved, and its other cells, rows and sheets as they were."""

import csv
import datetime as dt
import io
import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import PurePosixPath
from typing import Any

import numpy as np
import pandas as pd

from twin.case.case import Case
from twin.common.days import DAY
from twin.errors import InputError
from twin.storage.files import Source
from twin.storage.seal import sealed
from twin.tables import Grid, Table, header_key, read_grid
from twin.tables.archives import unpacked
from twin.tables.dates import year_named
from twin.tables.text import decode
from twin.tables.vocabulary import USUAL_NAMES, meanings
from twin.tables.workbooks import is_workbook, open_sheets

Move = Callable[[dt.date], dt.date]
Edits = dict[tuple[str, int, int], Any]  # by sheet, row and column, counted from 0
_YEAR = {header_key(name) for name in ("year", *USUAL_NAMES["year"])}


def moved_file(
    case: Case, name: str, source: Source, tables: dict[str, pd.DataFrame], move: Move
) -> tuple[str, bytes]:
    """The file's new name and content. Any workbook becomes xlsx, and any text UTF-8.

    tables: by key, the dates that the case loaded from this file.
    """
    plain, path, edits = unpacked(source)[0], PurePosixPath(name), Edits()
    for key, loaded in tables.items():
        edits |= _edits(case, grid := _grid(case, key, plain), loaded, move)
    if plain is not source:  # an archive
        path = path.with_name(path.stem).with_suffix(".csv")
    if is_workbook(plain):
        return str(path.with_suffix(".xlsx")), _workbook(plain, edits)
    return str(path), _text(decode(plain, case.spec.tables.encoding), grid.delimiter, edits)


def _edits(case: Case, grid: Grid, loaded: pd.DataFrame, move: Move) -> Edits:
    """A column moves if its dates are among those that the case `loaded` from this table.

    So it may have any header, and a column such as the date of a soil test stays.
    """
    held = loaded.to_numpy("M8[D]").ravel()
    held, header = held[~np.isnat(held)], grid.rows[grid.header]
    years = [place for place, title in enumerate(header) if header_key(title) in _YEAR]
    # A date without a year may lie after the season's end, as a contract's does.
    overrun = 0 if case.season_end is None else max((held.max() - case.season_end) // DAY, 0)
    places = {f"{place} date": place for place in range(len(header)) if place not in years}
    table = Table("", grid, places | dict(zip(["year"], years)), case.spec.dialect)
    edits: Edits = {}
    for column, place in places.items():
        with suppress(InputError):  # it holds something else
            dates = table.date(column, required=False, days_past_end=int(overrun))
            is_date = ~np.isnat(dates)
            if np.isin(dates[is_date], held).all():
                rows = zip(table.rows[is_date].tolist(), dates[is_date].tolist())
                edits |= {(grid.sheet, row - 1, place): move(date) for row, date in rows}
    for place, row in ((place, row - 1) for place in years for row in table.rows.tolist()):
        if year_named(cell := next(iter(grid.rows[row][place:]), None)):
            edits[grid.sheet, row, place] = _year_after(cell)
    return edits


def _year_after(cell: Any) -> Any:
    """Of 2027, or 2027/28."""
    if not isinstance(cell, str):
        return int(cell) + 1
    return re.sub(r"\d\d+", lambda digits: str(int(digits[0]) + 1), cell)


def _grid(case: Case, key: str, source: Source) -> Grid:
    tables, ours = case.spec.tables, list(getattr(case, key, ()))
    known = set(map(header_key, [*ours, *tables.columns.values()]))
    known = set(map(header_key, case.lot_headers)) if key == "lots" else known

    def score(row: Sequence[Any]) -> float:
        texts = [cell for cell in row if isinstance(cell, str) and cell[:1].isalpha()]
        return sum(header_key(t) in known or 0.01 * bool(meanings(t) & set(ours)) for t in texts)

    sheets: dict[Any, str] = tables.sheets
    return read_grid(source, score, tables.encoding, sheets.get(key))


def _text(written: str, delimiter: str, edits: Edits) -> bytes:
    """From the text itself, as a grid has joined any header of two rows."""
    lines = io.StringIO(written, newline="")
    rows = list(csv.reader(lines, delimiter=delimiter, skipinitialspace=True))
    for (_, row, place), value in edits.items():
        rows[row][place] = value
    text = io.StringIO()
    csv.writer(text, delimiter=delimiter, lineterminator="\n").writerows(rows)
    return text.getvalue().encode("utf-8" if text.getvalue().isascii() else "utf-8-sig")


def _workbook(source: Source, edits: Edits) -> bytes:
    """Formulas give way to their values, as nothing here could work them out again."""
    import openpyxl

    try:
        book = openpyxl.load_workbook(io.BytesIO(source.data), data_only=True)
    except Exception:  # openpyxl has no one error for the other kinds of workbook
        book = _as_xlsx(source)
    for (title, row, place), value in edits.items():
        cell = book[title].cell(row + 1, place + 1)
        if not isinstance(cell, openpyxl.cell.MergedCell):
            if isinstance(value, dt.date) and not cell.is_date:
                cell.number_format = "yyyy-mm-dd"
            cell.value = value
    book.save(content := io.BytesIO())
    return sealed(content.getvalue())


def _as_xlsx(source: Source) -> Any:
    import openpyxl

    book, sheets = openpyxl.Workbook(), open_sheets(source)
    book.remove(book.active)
    for title, own in sheets.items():
        sheet = book.create_sheet(title)
        for row, cells in enumerate(own.rows, 1):
            for column, value in enumerate(cells, 1):
                cell = sheet.cell(row, column, None if value == "" else value)
                if cell.data_type == "f":
                    cell.data_type = "s"
        for rows, columns in own.merged:
            sheet.merge_cells(None, rows.start + 1, columns.start + 1, rows.stop, columns.stop)
    return book
