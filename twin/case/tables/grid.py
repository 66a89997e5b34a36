"""From a CSV or xlsx file to rows of cells."""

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
from twin.errors import InputError, some, warn
from twin.files import Source

HEADER_SEARCH_ROWS = 200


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
    source: Source, score: Callable[[Sequence[Any]], int], encoding: str | None = None
) -> Grid:
    """Split a file into cells. `score` says how much a row looks like the wanted header."""
    if source.data.startswith(b"PK\x03\x04"):
        return _read_workbook(source, score)
    if source.data.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{source.name} is an old or locked Excel file; save it as xlsx or CSV")
    text = decode(source, encoding)
    if not text.strip():
        raise InputError(f"{source.name} is empty; it needs a header and at least one row")
    head = text[:100_000]
    try:
        trials = {d: list(islice(_split(head, d), HEADER_SEARCH_ROWS)) for d in ",;\t|"}
        delimiter = max(trials, key=lambda d: (max(map(score, trials[d])), len(trials[d][0])))
        with _without_collection():
            rows = list(_split(text, delimiter))
    except csv.Error as error:
        raise InputError(f"{source.name}: {error}; look for a quote that is not closed") from None
    return Grid(rows, _find_header(rows, score), delimiter)


@contextmanager
def _without_collection() -> Iterator[None]:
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
    return max(range(len(head)), key=lambda i: (score(head[i]), not all(map(is_blank, head[i]))))


def _read_workbook(source: Source, score: Callable[[Sequence[Any]], int]) -> Grid:
    import openpyxl

    try:
        with zipfile.ZipFile(io.BytesIO(source.data)) as archive:
            size = sum(entry.file_size for entry in archive.infolist())
        if size > 2 * limits.FILE_BYTES:
            raise InputError(f"{source.name} unpacks to {size / 2**20:,.0f} MB; save it as CSV")
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions, which are not read
            book = openpyxl.load_workbook(io.BytesIO(source.data), read_only=True, data_only=True)
            sheets = {}
            for sheet in book.worksheets:
                if sheet.sheet_state == "visible":
                    sheet.reset_dimensions()  # some programs write them wrongly
                    sheets[sheet.title] = [list(map(_cell, row)) for row in sheet.iter_rows()]
    except InputError:
        raise
    except (zipfile.BadZipFile, KeyError, ValueError, OSError, SyntaxError):
        raise InputError(f"{source.name} is not a sound xlsx file; save it again") from None
    scores = {
        title: max(map(score, rows[:HEADER_SEARCH_ROWS])) for title, rows in sheets.items() if rows
    }
    if not scores:
        raise InputError(f"{source.name} is empty; it needs a header and at least one row")
    best = [title for title in scores if scores[title] == max(scores.values())]
    if len(best) > 1 and scores[best[0]]:
        warn(f"{source.name}: sheets {some(best)} all look like the table; read {best[0]}")
    return Grid(sheets[best[0]], _find_header(sheets[best[0]], score))


def _cell(cell: Any) -> Any:
    """A cell's value. A whole number shown with leading zeros is a name, such as 007."""
    if type(cell.value) is int and re.fullmatch("00+", cell.number_format or ""):
        return str(cell.value).zfill(len(cell.number_format))
    return cell.value
