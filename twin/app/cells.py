"""A table as a grid of cells that can be edited, with each fault on its own cell."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from flask import request

from twin.messages import CellFault
from twin.storage.files import Source
from twin.tables.editing import Edits, cell_text, edited_file
from twin.tables.grid import Grid, is_blank
from twin.tables.workbooks import is_workbook

EDITED = "-edited"  # ends the name of a copy that the app made. It changes no other table
MOST_COLUMNS = 60


@dataclass(frozen=True)
class Row:
    place: int
    cells: list[str]
    faults: dict[int | None, list[str]]  # by column; None for the whole row


@dataclass(frozen=True)
class Cells:
    headers: list[str]
    rows: list[Row]
    page: int
    pages: int
    faulty: int  # rows
    header: int  # its place


def cells_of(grid: Grid, faults: Sequence[CellFault], size: int, *, spare: bool = False) -> Cells:
    """Rows with faults come first. `spare` adds an empty row, for a new one to be typed in."""
    headers = headers_of(grid)
    by_row: dict[int, dict[int | None, list[str]]] = {}
    for fault in faults:
        column = headers.index(fault.header) if fault.header and fault.header in headers else None
        by_row.setdefault(fault.row - 1, {}).setdefault(column, []).append(fault.text)
    for own in (own for own in by_row.values() if len(own) > 1):
        own.pop(None, None)  # the row's fault follows from its cell's
    body = range(grid.header + 1, len(grid.rows))
    places = [i for i in body if not all(map(is_blank, grid.rows[i]))]
    places.sort(key=lambda place: place not in by_row)
    pages = max(math.ceil(len(places) / size), 1)
    page = min(max(request.values.get("page", 1, int), 1), pages)
    places = places[(page - 1) * size : page * size] + [len(grid.rows)] * spare
    rows = [
        Row(i, [_at(grid, i, column) for column in range(len(headers))], by_row.get(i, {}))
        for i in places
    ]
    return Cells(headers, rows, page, pages, len(by_row), grid.header)


def headers_of(grid: Grid) -> list[str]:
    """One for each column that holds anything, so a missing header can be typed in."""
    rows = (row[:MOST_COLUMNS] for row in grid.rows[grid.header :])
    last = max((i for row in rows for i, cell in enumerate(row) if not is_blank(cell)), default=0)
    return [_at(grid, grid.header, column).strip() for column in range(last + 1)]


def _at(grid: Grid, row: int, column: int) -> str:
    cells = grid.rows[row] if row < len(grid.rows) else []
    return cell_text(cells[column]) if column < len(cells) else ""


def edits_in_form(grid: Grid) -> dict[tuple[int, int], str]:
    edits = {}
    for name, text in request.form.items():
        if found := re.fullmatch(r"cell-(\d{1,7})-(\d{1,2})", name):
            row, column = int(found[1]), int(found[2])
            if (
                grid.header <= row <= len(grid.rows)
                and text.strip() != _at(grid, row, column).strip()
            ):
                edits[row, column] = text.strip()
    return edits


def renamed_by(edits: Edits, grid: Grid) -> dict[str, str]:
    """The new headers, by the old."""
    headers = enumerate(headers_of(grid))
    return {old: edits[grid.header, i] for i, old in headers if (grid.header, i) in edits}


def edited_copy(
    name: str, source: Source, grid: Grid, edits: Edits, encoding: str | None
) -> tuple[str, bytes]:
    """Its name and its content."""
    path, ending = Path(name), ".xlsx" if is_workbook(source) else ".csv"
    copy = path.with_name(path.stem.removesuffix(EDITED) + EDITED + ending)
    return copy.as_posix(), edited_file(source, grid, edits, encoding)
