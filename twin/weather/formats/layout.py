"""Finding the table in a weather file: its delimiter, preamble, header and rows."""

import csv
import re
import shlex
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd

from twin.errors import InputError, some
from twin.tables import Dialect, TableLike, header_key
from twin.tables.grid import is_blank, without_collection
from twin.tables.text import decode
from twin.tables.workbooks import is_workbook, open_sheets
from twin.weather.formats.headers import meaning, part, plain
from twin.weather.formats.words import DATE_WORDS, MISSING

PREAMBLE_ROWS = 2000
HEADER_ROWS = 4  # with those of units and the like
SPACES = " "
_SPACED = re.compile(r"\"[^\"]*\"|\([^)]*\)|[^\s(]+(?:\s?\([^)]*\))?")
_FIGURE = re.compile(
    r"\s*['\"]?[-+−]?[.,]?\d[^A-Za-z]*(T\d.*|[A-Za-z]{3,9}\W\d+|[\sA-Za-z]{1,4})?$"
)
_DATE = re.compile(r"\s*(\d{1,4}[-/.]\d\d?[-/.]\d{1,4}|\d{8})(?![\d.])")
Rows = list[list[Any]]


@dataclass(frozen=True)
class Layout:
    name: str
    preamble: list[str]
    titles: list[str]  # as the header's main row has them
    headers: list[str]  # with the rows that go with it
    rows: Rows
    first_row: int  # the number of rows[0] in the file
    delimiter: str = ""

    def column(self, place: int, most: int | None = None) -> list[Any]:
        return [row[place] if place < len(row) else None for row in self.rows[:most]]


def find_layout(
    source: TableLike,
    dialect: Dialect,
    named: Sequence[str],
    sheet: str | None = None,
    usual_sheet: str | None = None,
) -> Layout:
    """`named` are headers that the user has pointed to. `usual_sheet` is read if it is there."""
    if isinstance(source, pd.DataFrame):
        dated = any(source.index.names) or isinstance(source.index, pd.DatetimeIndex)
        frame = source.reset_index() if dated else source
        titles = [str(name) for name in frame.columns]
        rows = frame.astype(object).where(frame.notna(), None).to_numpy().tolist()
        return Layout("the weather table", [], titles, titles, rows, 1)
    lines: list[str] = []
    if is_workbook(source):
        heads = {title: own.rows for title, own in open_sheets(source, sheet).items()}
        usual = [name for name in heads if name.casefold() == (usual_sheet or "").casefold()]
        heads = {name: heads[name] for name in usual or heads}
    else:
        lines = re.split(r"\r\n|\r|\n", decode(source, dialect.encoding))
        heads = {d: [_split_line(line, d) for line in lines[:PREAMBLE_ROWS]] for d in ",;\t| "}
        _align_words_above(heads[SPACES], lines)
    trials = [
        (rank, key, span)
        for key, rows in heads.items()
        for rank, span in _headers(rows[:PREAMBLE_ROWS], named)
    ]
    if not trials:
        raise InputError(
            f"{source.name} has no rows of figures; it needs a date, tmin and tmax for each day"
        )
    rank, key, (top, main, data) = max(trials, key=lambda trial: trial[0])
    alike = list(dict.fromkeys(k for r, k, _ in trials if r[0] == rank[0]))
    if not lines and len(alike) > 1:
        raise InputError(
            f"{source.name}: sheets {some(alike)} all look like weather; choose one with the "
            f"station's sheet key, or --sheet {shlex.quote(key)}"
        )
    head = heads[key]
    rows = _split_rows(source.name, lines[data:], key) if lines else head[data:]
    preamble = lines[:top] if lines else [" ".join(map(_text, row)) for row in head[:top]]
    titles = [_text(cell) for cell in head[main]] if main < data else [""] * len(head[data])
    headers = _joined(head[top:data], titles, key == SPACES) if main < data else titles
    return Layout(source.name, preamble, titles, headers, rows, data + 1, key if lines else "")


def _split_line(line: str, delimiter: str) -> list[str]:
    if delimiter == SPACES:
        return [word.strip('"') for word in _SPACED.findall(line.lstrip("#!% ").split("!")[0])]
    return next(csv.reader([line[:100_000]], delimiter=delimiter, skipinitialspace=True), [])


def _align_words_above(rows: Rows, lines: list[str]) -> None:
    """A header may have a sparser row above it, such as Hi and Low over two columns of Temp."""
    for i in range(len(rows) - 1):
        if 2 < len(rows[i]) < len(rows[i + 1]) and not (_is_data(rows[i]) or _is_data(rows[i + 1])):
            ends = [word.end() for word in _SPACED.finditer(lines[i + 1])]
            words = list(_SPACED.finditer(lines[i]))
            aligned = sum(word.end() in ends for word in words) > 0.6 * len(words)
            if len(ends) == len(rows[i + 1]) and aligned:
                rows[i] = [""] * len(ends)
                for word in words:
                    nearest = min(ends, key=lambda end: abs(end - word.end()))
                    rows[i][ends.index(nearest)] += f" {word[0]}"


def _split_rows(name: str, lines: list[str], delimiter: str) -> Rows:
    lines = ["" if line.startswith(("#", "!", "*")) else line for line in lines]
    with without_collection():
        if delimiter == SPACES:
            return [_split_line(line, SPACES) for line in lines]
        try:
            rows = list(csv.reader(lines, delimiter=delimiter, skipinitialspace=True))
        except csv.Error as error:
            raise InputError(f"{name}: {error}; look for a quote that is not closed") from None
    if len(rows) < len(lines) - 50:
        raise InputError(f"{name}: many rows run together; look for a quote that is not closed")
    return rows


def _text(cell: Any) -> str:
    return "" if cell is None else str(cell).strip().lstrip("#").strip()


def _is_data(row: list[Any]) -> bool:
    cells = [cell for cell in row[:60] if not is_blank(cell)]
    cells = [cell for cell in cells if str(cell).strip().lower() not in MISSING] or cells
    if len(row) > 1 and any(_DATE.match(str(cell)) for cell in cells):
        return True
    figures = sum(not isinstance(c, str) or bool(_FIGURE.match(c)) for c in cells)
    return figures >= max(min(2, len(cells)), 0.3 * len(cells), 1) and len(row) > 1


def _headers(
    rows: Rows, named: Sequence[str]
) -> Iterator[tuple[tuple[float, ...], tuple[int, int, int]]]:
    """Each way to read the rows above some figures: its rank, and its top, main and data rows."""
    filled = [i for i, row in enumerate(rows) if not all(map(is_blank, row))]
    data, wanted = {i: _is_data(rows[i]) for i in filled}, set(map(header_key, named))
    for n, first in enumerate(filled):
        if not data[first] or (n and data[filled[n - 1]]):
            continue
        width, run = len(rows[first]), sum(data[i] for i in filled[n : n + 5])
        yield (0, run, 0, width), (first, first, first)  # no header at all
        for main in filled[max(n - HEADER_ROWS, 0) : n]:
            if data[main]:
                continue
            titles = [_text(cell) for cell in rows[main]]
            fits = abs(len(titles) - width) <= 1
            for top in (main, main - 1)[: 1 + (main > 0 and len(rows[main - 1]) == len(titles))]:
                headers = _joined(rows[top:first], titles, spaced=False)
                roles = _roles(headers) + len(wanted & set(map(header_key, titles)))
                score = roles * (1 if fits else 0.4) + 0.1 * (len(titles) == width)
                yield (score, run, top - main + 0.01 * _roles(titles), width), (top, main, first)


def _joined(rows: Rows, titles: list[str], spaced: bool) -> list[str]:
    """Columns that spaces part cannot be told apart in a row of another length."""
    own = [row for row in rows if len(row) == len(titles) or (len(row) > 1 and not spaced)]
    return [
        " ".join(filter(None, (_text(row[i]) for row in own if i < len(row))))
        for i in range(len(titles))
    ]


def _roles(headers: list[str]) -> float:
    short = [header for header in headers[:400] if len(header) < 120]
    variables = {found.variable for header in short if (found := meaning(header))}
    dated = any(part(h) == "year" or DATE_WORDS.search(plain(h)) for h in short)
    return len(variables) + dated + 2 * ({"element", "value"} <= set(map(part, short)))
