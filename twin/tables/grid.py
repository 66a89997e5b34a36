"""From a CSV file or a workbook to rows of cells."""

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
from twin.errors import InputError, some, warn
from twin.storage.files import Source
from twin.tables.dates import is_date
from twin.tables.text import decode
from twin.tables.workbooks import Covered, Sheet, is_workbook, open_sheets

HEADER_SEARCH_ROWS = 200
Score = Callable[[Sequence[Any]], float]  # how much a row looks like the wanted header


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
    sheet: str = ""
    merged: dict[int, list[int]] = field(default_factory=dict)  # by column: rows filled from above


def read_grid(
    source: Source,
    score: Score,
    encoding: str | None = None,
    sheet: str | None = None,
    of_lots: bool = False,
) -> Grid:
    """Split a file into cells. Too many lots are refused before they are split."""
    if is_workbook(source):
        return _best_sheet(source, open_sheets(source, sheet), score)
    if sheet is not None:
        warn(f"{source.name} is not a workbook, so the sheet {sheet!r} has no effect")
    text = decode(source, encoding)
    if not text.strip():
        raise InputError(f"{source.name} is empty; it needs a header and at least one row")
    head = text[:100_000]
    try:
        trials = {d: list(islice(split_cells(head, d), HEADER_SEARCH_ROWS)) for d in ",;\t|"}
        delimiter = max(trials, key=lambda d: (max(map(score, trials[d])), len(trials[d][0])))
        if of_lots and text.count("\n") > size_limits.LOTS:
            above = trials[delimiter][: _find_header(trials[delimiter], score) + 1]
            lines = sum(1 for _ in re.finditer(r"\w.*", text))
            size_limits.check_lots(source.name, lines - sum(map(any, above)))
        with without_collection():
            rows = list(split_cells(text, delimiter))
    except csv.Error as error:
        raise InputError(f"{source.name}: {error}; look for a quote that is not closed") from None
    return _with_header(Sheet(rows), score, delimiter)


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


def split_cells(text: str, delimiter: str) -> Any:
    return csv.reader(io.StringIO(text, newline=""), delimiter=delimiter, skipinitialspace=True)


def _with_header(sheet: Sheet, score: Score, delimiter: str = "", title: str = "") -> Grid:
    rows, header = sheet.rows, _find_header(sheet.rows, score)
    for top in (header, header - 1):
        joined = _two_row_header(sheet, top, score) if 0 <= top < len(rows) - 1 else None
        if joined and score(joined) >= score(rows[header]):
            header = top + 1
            rows[header] = joined
            break
    return Grid(rows, header, delimiter, title, _unmerge(sheet, header))


def _find_header(rows: list[list[Any]], score: Score) -> int:
    head = rows[:HEADER_SEARCH_ROWS]
    scores, widths = list(map(score, head)), [len(row) - sum(map(is_blank, row)) for row in head]
    for i, row in enumerate(head):
        if widths[i] and str(row[0]).startswith("# ") and scores[i] < 2 and widths[i] < max(widths):
            scores[i] = widths[i] = 0  # a comment
    best = max(range(len(head)), key=lambda i: (scores[i], widths[i] > 0))
    # One known word may be a value. Any full row above it is then the header.
    above = (i for i in range(best) if widths[i] >= max(widths[best], 2) and scores[best] < 2)
    return next(above, best)


def _two_row_header(sheet: Sheet, top: int, score: Score) -> list[str] | None:
    """Such as Planting, over Earliest and Latest. None if these two rows are not one header."""
    pairs = list(zip_longest(*sheet.rows[top : top + 2]))
    upper, lower = (["" if is_blank(p[i]) else str(p[i]).strip() for p in pairs] for i in (0, 1))
    heads = [place for place, text in enumerate(upper) if text]
    if len(heads) < 2 or not any(lower):
        return None
    if any(text[:1].isdigit() or is_date(text) for text in (*upper, *lower) if text):
        return None
    grouped = any(rows == range(top, top + 1) for rows, _ in sheet.merged)
    repeats = any(lower.count(text) > 1 for text in lower if text)
    if lower[heads[0]] and not (grouped and (repeats or not all(lower[p] for p in heads))):
        return None
    joined = []
    for place, text in enumerate(lower):
        if place and text and lower[place - 1] and not upper[place]:
            upper[place] = upper[place - 1]
        stands_alone = lower.count(text) == 1 and score([text]) >= 1
        joined.append(text if stands_alone else f"{upper[place]} {text}".strip())
    return joined


def _unmerge(sheet: Sheet, header: int) -> dict[int, list[int]]:
    """A cell merged over several rows holds for each. One merged across columns is unreadable."""
    titles, repeated = sheet.rows[header], defaultdict(list)
    for rows, columns in sheet.merged:
        if not header < rows.start < len(sheet.rows):
            continue
        value = next(iter(sheet.rows[rows.start][columns.start :]), None)
        named = [c for c in columns[: len(titles)] if c < len(titles) and not is_blank(titles[c])]
        for row in () if is_blank(value) else range(rows.start, min(rows.stop, len(sheet.rows))):
            if row > rows.start and all(map(is_blank, sheet.rows[row])):
                continue  # one tall row
            for column in named:
                sheet.put(row, column, value if column == columns.start else Covered("merged"))
            if row > rows.start:
                repeated[columns.start].append(row)
    return dict(repeated)


def _best_sheet(source: Source, sheets: dict[str, Sheet], score: Score) -> Grid:
    grids = {
        title: _with_header(sheet, score, title=title)
        for title, sheet in sheets.items()
        if sheet.rows
    }
    if not grids:
        raise InputError(f"{source.name} is empty; it needs a header and at least one row")
    scores = {title: max(map(score, g.rows[:HEADER_SEARCH_ROWS])) for title, g in grids.items()}
    best = [title for title in scores if scores[title] == max(scores.values())]
    is_our_workbook = best[0] == "Plan" and "Tasks by week" in sheets
    if len(best) > 1 and scores[best[0]] >= 1 and not is_our_workbook:
        warn(
            f"{source.name}: sheets {some(best)} all look like the table; {best[0]} was read, and "
            f"tables.sheets picks another"
        )
    return grids[best[0]]
