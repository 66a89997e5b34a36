"""From a CSV file or a workbook to rows of cells.

The caller gives a `Score`, which says how much a row looks like the header that it wants: about one
point for each column that it recognises. The best score settles the delimiter, the sheet and the
header row, so captions and notes above a table do no harm.
"""

import csv
import gc
import io
import re
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from itertools import islice, zip_longest
from typing import Any, Protocol

from twin.common import size_limits
from twin.errors import InputError, format_names, warn
from twin.messages import MessageKind
from twin.storage.files import Source
from twin.tables.dates import is_date
from twin.tables.text import decode
from twin.tables.workbooks import Covered, Sheet, is_workbook, open_sheets

# The header is looked for only this far into a file.
HEADER_SEARCH_ROWS = 200
_HEADER_SEARCH_CHARACTERS = 100_000
_DELIMITERS = ",;\t|"
_CONVINCING_SCORE = 2  # one known word may be a value, but two make a header
_FILLED_LINE = re.compile(r"\w.*")  # matches once in "A,3,,", and not in ",,,"

Score = Callable[[Sequence[Any]], float]  # how much a row looks like the wanted header


class Dialect(Protocol):
    """The settings that settle what a file leaves ambiguous. None means that the reader guesses.

    date_order: "dmy", "mdy" or "ymd".
    decimal: the decimal mark, "." or ",".
    encoding: the code page of a file that is not Unicode, such as "cp1252".
    """

    @property
    def date_order(self) -> str | None: ...
    @property
    def decimal(self) -> str | None: ...
    @property
    def encoding(self) -> str | None: ...


@dataclass(frozen=True)
class Grid:
    """All the rows of one file or sheet, including those above the header."""

    rows: list[list[Any]]
    header: int  # the index of the header row
    delimiter: str = ""  # empty unless the rows came from a text file
    sheet: str = ""  # empty unless the rows came from a workbook
    # By column index: the indices of the rows in which the cell is merged with the one above
    merged: dict[int, list[int]] = field(default_factory=dict)


def read_grid(
    source: Source,
    score: Score,
    encoding: str | None = None,
    sheet: str | None = None,
    check_lot_limit: bool = False,
) -> Grid:
    """Split a file into cells, and find its header.

    sheet: the sheet to read from a workbook. By default it is the one with the best header.
    check_lot_limit: each row is a lot, so refuse a text file with too many before splitting it.
    """
    if is_workbook(source):
        return _best_sheet(source, open_sheets(source, sheet), score)
    if sheet is not None:
        warn(
            f"{source.name} is not a workbook, so the sheet {sheet!r} has no effect",
            file=source.name,
            kind=MessageKind.NO_EFFECT,
        )

    text = decode(source, encoding)
    if not text.strip():
        raise InputError(
            f"{source.name} is empty",
            file=source.name,
            fix="it needs a header and at least one row",
        )
    try:
        delimiter, first_rows = _find_delimiter(text, score)
        # Counting line breaks is quick, and spares most files the exact count.
        if check_lot_limit and text.count("\n") > size_limits.LOTS:
            size_limits.check_lots(source.name, _count_body_lines(text, first_rows, score))
        with garbage_collection_paused():
            rows = list(split_cells(text, delimiter))
    except csv.Error as error:
        raise InputError(
            error, file=source.name, fix="look for a quote that is not closed"
        ) from None
    return _as_grid(Sheet(rows), score, delimiter)


@contextmanager
def garbage_collection_paused() -> Iterator[None]:
    """Pause Python's cycle collector, which would rescan millions of new rows several times."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


def is_blank(cell: Any) -> bool:
    """Say whether a cell is None, empty or only white space. 0 and "n/a" are not blank."""
    return cell is None or (isinstance(cell, str) and not cell.strip())


def split_cells(text: str, delimiter: str) -> Iterator[list[str]]:
    return csv.reader(io.StringIO(text, newline=""), delimiter=delimiter, skipinitialspace=True)


def _find_delimiter(text: str, score: Score) -> tuple[str, list[list[str]]]:
    """Find the delimiter that gives the best header, and the first rows as it splits them."""
    head = text[:_HEADER_SEARCH_CHARACTERS]
    first_rows = {
        delimiter: list(islice(split_cells(head, delimiter), HEADER_SEARCH_ROWS))
        for delimiter in _DELIMITERS
    }

    def rank(delimiter: str) -> tuple[float, int]:
        rows = first_rows[delimiter]
        return max(map(score, rows)), len(rows[0])

    best = max(first_rows, key=rank)
    return best, first_rows[best]


def _count_body_lines(text: str, first_rows: list[list[str]], score: Score) -> int:
    """Count the filled lines under the header, without splitting them into cells."""
    header = _find_header(first_rows, score)
    lines_through_header = sum(any(row) for row in first_rows[: header + 1])
    filled_lines = sum(1 for _ in _FILLED_LINE.finditer(text))
    return filled_lines - lines_through_header


def _best_sheet(source: Source, sheets: dict[str, Sheet], score: Score) -> Grid:
    """Choose the sheet with the best header. Of equals, take the first and warn."""
    grids = {
        title: _as_grid(sheet, score, title=title) for title, sheet in sheets.items() if sheet.rows
    }
    if not grids:
        raise InputError(
            f"{source.name} is empty",
            file=source.name,
            fix="it needs a header and at least one row",
        )

    scores = {
        title: max(map(score, grid.rows[:HEADER_SEARCH_ROWS])) for title, grid in grids.items()
    }
    best_score = max(scores.values())
    best_titles = [title for title in scores if scores[title] == best_score]
    chosen = best_titles[0]
    # In the workbook that twin writes for a plan, several sheets are expected to look alike.
    is_our_workbook = chosen == "Plan" and "Tasks by week" in sheets
    if len(best_titles) > 1 and best_score >= 1 and not is_our_workbook:
        # `tables.sheets` is the key of case.toml with which the user can name another sheet.
        warn(
            f"sheets {format_names(best_titles)} all look like the table; {chosen} was read, and "
            "tables.sheets picks another",
            file=source.name,
        )
    return grids[chosen]


def _as_grid(sheet: Sheet, score: Score, delimiter: str = "", title: str = "") -> Grid:
    """Find a sheet's header and fill its merged cells. The sheet's rows are changed in place."""
    rows = sheet.rows
    header = _find_header(rows, score)

    # The row that was found may be the upper or the lower half of a header of two rows.
    for top in (header, header - 1):
        if not 0 <= top < len(rows) - 1:
            continue
        joined = _two_row_header(sheet, top, score)
        if joined and score(joined) >= score(rows[header]):
            header = top + 1
            rows[header] = joined
            break
    return Grid(rows, header, delimiter, title, _fill_merged_cells(sheet, header))


def _find_header(rows: list[list[Any]], score: Score) -> int:
    """Give the index of the row that looks most like the header."""
    head = rows[:HEADER_SEARCH_ROWS]
    scores = [score(row) for row in head]
    widths = [len(row) - sum(map(is_blank, row)) for row in head]  # in filled cells
    # A narrow row that starts with "# " is a comment, but "# of beds" may start a header.
    for i, row in enumerate(head):
        may_be_comment = widths[i] > 0 and str(row[0]).startswith("# ")
        if may_be_comment and scores[i] < _CONVINCING_SCORE and widths[i] < max(widths):
            scores[i] = 0
            widths[i] = 0

    best = max(range(len(head)), key=lambda i: (scores[i], widths[i] > 0))
    if scores[best] < _CONVINCING_SCORE:
        # A single known word may be a value. Then prefer the first row above that is as wide.
        for i in range(best):
            if widths[i] >= max(widths[best], 2):
                return i
    return best


def _two_row_header(sheet: Sheet, top: int, score: Score) -> list[str] | None:
    """Join the rows `top` and `top + 1` into one header, or give None if they are not one.

    "Planting" over "Earliest" and "Latest" gives "Planting Earliest" and "Planting Latest".
    """
    pairs = list(zip_longest(sheet.rows[top], sheet.rows[top + 1]))
    upper = [_trimmed(cell) for cell, _ in pairs]
    lower = [_trimmed(cell) for _, cell in pairs]
    # Each merge is a range of rows and a range of columns. Look for one within the upper row alone.
    upper_is_merged = any(rows == range(top, top + 1) for rows, _ in sheet.merged)
    if not _are_one_header(upper, lower, upper_is_merged):
        return None

    joined = []
    for place, text in enumerate(lower):
        continues_group = place > 0 and text and lower[place - 1] and not upper[place]
        if continues_group:
            upper[place] = upper[place - 1]
        # A lower cell that is unique and is a known header needs no words from above.
        stands_alone = lower.count(text) == 1 and score([text]) >= 1
        joined.append(text if stands_alone else f"{upper[place]} {text}".strip())
    return joined


def _are_one_header(upper: list[str], lower: list[str], upper_is_merged: bool) -> bool:
    """Tell the two rows of one header from a header and its first row, or a caption and a header.

    upper_is_merged: the upper row has a cell that is merged sideways, as over a group of columns.
    """
    heading_places = [place for place, text in enumerate(upper) if text]
    if len(heading_places) < 2 or not any(lower):
        return False
    if any(text[:1].isdigit() or is_date(text) for text in (*upper, *lower) if text):
        return False
    if not lower[heading_places[0]]:
        return True  # a row of data would not leave its first column empty

    # Subheadings often repeat, as "From" does under both "Planting" and "Harvest", or leave a gap,
    # as under "Variety". Data can do so too, so a merge is needed as well.
    has_repeats = any(lower.count(text) > 1 for text in lower if text)
    has_gaps = not all(lower[place] for place in heading_places)
    return upper_is_merged and (has_repeats or has_gaps)


def _trimmed(cell: Any) -> str:
    return "" if is_blank(cell) else str(cell).strip()


def _fill_merged_cells(sheet: Sheet, header: int) -> dict[int, list[int]]:
    """Repeat a merged cell in each of its rows, and mark its other columns as `Covered`.

    A `Covered` cell is a fault if its column is read. `header` is the index of the header row.
    Return, by column, the rows that were filled.
    """
    headers = sheet.rows[header]
    headed_columns = {column for column, cell in enumerate(headers) if not is_blank(cell)}
    filled_rows = defaultdict(list)
    for rows, columns in sheet.merged:
        if not header < rows.start < len(sheet.rows):
            continue
        value = sheet.get(rows.start, columns.start)
        if is_blank(value):
            continue

        columns_to_fill = [column for column in columns[: len(headers)] if column in headed_columns]
        for row in range(rows.start, min(rows.stop, len(sheet.rows))):
            if row > rows.start:
                if all(map(is_blank, sheet.rows[row])):
                    continue  # the row is only layout, and to fill it would invent a row of data
                filled_rows[columns.start].append(row)
            for column in columns_to_fill:
                sheet.put(row, column, value if column == columns.start else Covered("merged"))
    return dict(filled_rows)
