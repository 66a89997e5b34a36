"""The editor of tables: showing a page of cells with their faults, and reading back the edits.

A `Grid` holds every row of a CSV file or of a sheet, including any above the header. Rows and
columns are indexed from 0 in that grid. The macro `grid` in parts.html draws a `CellPage`, with
a text box named "cell-ROW-COLUMN" for each cell.
"""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from flask import request

from twin.messages import CellFault
from twin.storage.files import Source
from twin.tables.editing import Edits, cell_text, edited_file
from twin.tables.grid import Grid, is_blank
from twin.tables.workbooks import is_workbook

MOST_COLUMNS = 60  # the editor shows no columns beyond this many
# Edits to fields.csv are saved as fields-edited.csv, so the user's own file is never changed.
_COPY_NAME_ENDING = "-edited"
_CELL_BOX_NAME = re.compile(r"cell-(?P<row>\d{1,7})-(?P<column>\d{1,2})")

# The texts of one row's faults, by column index. Under None are the faults of the whole row.
_RowFaults = dict[int | None, list[str]]


@dataclass(frozen=True)
class EditorRow:
    """One row of a table, as the editor shows it."""

    index: int  # in the grid
    cells: list[str]  # the text of each column
    faults: _RowFaults


@dataclass(frozen=True)
class CellPage:
    """The part of a table that the editor shows at one time."""

    headers: list[str]
    header_index: int  # the row of the grid that holds the headers
    rows: list[EditorRow]
    page_number: int  # from 1
    page_count: int
    faulty_row_count: int  # on all pages together


class EditedCopy(NamedTuple):
    """A table's file after the user's edits, not yet written."""

    name: str  # its path from the workspace's folder
    content: bytes


def page_of_cells(
    grid: Grid, faults: Sequence[CellFault], rows_per_page: int, *, add_empty_row: bool = False
) -> CellPage:
    """Lay out the page of a table that the current request asks for, by default the first.

    Rows with faults come first, and blank rows are left out.
    add_empty_row: whether to end the page with a row in which a new one can be typed.
    """
    headers = header_texts(grid)
    faults_by_row = _group_faults(faults, headers)

    below_header = range(grid.header + 1, len(grid.rows))  # `header` is the header row's index
    row_indices = [index for index in below_header if not all(map(is_blank, grid.rows[index]))]
    row_indices.sort(key=lambda index: index not in faults_by_row)  # False sorts first

    page_count = max(math.ceil(len(row_indices) / rows_per_page), 1)
    requested_page = request.values.get("page", default=1, type=int)
    page_number = min(max(requested_page, 1), page_count)
    page_start = (page_number - 1) * rows_per_page
    shown_indices = row_indices[page_start : page_start + rows_per_page]
    if add_empty_row:
        shown_indices.append(len(grid.rows))

    rows = []
    for index in shown_indices:
        cells = [_text_of_cell(grid, index, column) for column in range(len(headers))]
        rows.append(EditorRow(index, cells, faults_by_row.get(index, {})))
    return CellPage(
        headers=headers,
        header_index=grid.header,
        rows=rows,
        page_number=page_number,
        page_count=page_count,
        faulty_row_count=len(faults_by_row),
    )


def _group_faults(faults: Sequence[CellFault], headers: list[str]) -> dict[int, _RowFaults]:
    """Group the faults' texts by row index, and then by column index."""
    faults_by_row: dict[int, _RowFaults] = {}
    for fault in faults:
        row = fault.row - 1  # a fault numbers its row from 1, as a spreadsheet does
        column = None
        if fault.header and fault.header in headers:
            column = headers.index(fault.header)
        row_faults = faults_by_row.setdefault(row, {})
        row_faults.setdefault(column, []).append(fault.text)

    # Where a cell is faulty, a fault of its whole row is only a consequence, and is not shown.
    for row_faults in faults_by_row.values():
        if len(row_faults) > 1:
            row_faults.pop(None, None)
    return faults_by_row


def header_texts(grid: Grid) -> list[str]:
    """List the headers, up to the last column that holds anything in any row.

    A column without a header gives "", so that the editor has a box in which to type one.
    """
    last_column = 0
    for row in grid.rows[grid.header :]:
        for column, cell in enumerate(row[:MOST_COLUMNS]):
            if not is_blank(cell):
                last_column = max(last_column, column)
    return [_text_of_cell(grid, grid.header, column).strip() for column in range(last_column + 1)]


def _text_of_cell(grid: Grid, row: int, column: int) -> str:
    """Give a cell as the editor shows it. A cell beyond the grid's edge gives ""."""
    if row >= len(grid.rows) or column >= len(grid.rows[row]):
        return ""
    return cell_text(grid.rows[row][column])


def edits_in_form(grid: Grid) -> dict[tuple[int, int], str]:
    """Give the new text of each cell that the posted form changes, by row and column."""
    edits = {}
    for box_name, typed_text in request.form.items():
        match = _CELL_BOX_NAME.fullmatch(box_name)
        if not match:
            continue
        row = int(match["row"])
        column = int(match["column"])
        new_text = typed_text.strip()

        is_editable = grid.header <= row <= len(grid.rows)  # one past the end is a new row
        if is_editable and new_text != _text_of_cell(grid, row, column).strip():
            edits[row, column] = new_text
    return edits


def renamed_headers(edits: Edits, grid: Grid) -> dict[str, str]:
    """Map each header that the edits change to its new text."""
    new_headers = {}
    for column, old_header in enumerate(header_texts(grid)):
        if (grid.header, column) in edits:
            new_headers[old_header] = edits[grid.header, column]
    return new_headers


def edited_copy(
    name: str, source: Source, grid: Grid, edits: Edits, encoding: str | None
) -> EditedCopy:
    """Apply edits to a copy of a table's file. A file that is already such a copy keeps its name.

    name, source, grid: the file's path from the workspace's folder, its content, and its cells.
    encoding: that of a CSV file, or None to have it detected.
    """
    path = Path(name)
    stem = path.stem.removesuffix(_COPY_NAME_ENDING) + _COPY_NAME_ENDING
    suffix = ".xlsx" if is_workbook(source) else ".csv"
    copy_name = path.with_name(stem + suffix).as_posix()
    return EditedCopy(copy_name, edited_file(source, grid, edits, encoding))
