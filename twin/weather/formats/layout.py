"""Finding the table in a weather file: its delimiter, preamble, header and rows.

The start of a text file is split by each delimiter in turn, and a workbook gives its sheets.
Wherever rows of figures begin, each of the few rows above them is tried as the header. The trial
whose header names the most of what a weather table needs is taken.

Here *figures* are numbers and dates, the *preamble* is the text above the header, and a *place* is
a column's index.
"""

import csv
import re
import shlex
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import pandas as pd

from twin.errors import InputError, format_names
from twin.storage.files import Source
from twin.tables import Dialect, TableLike, header_key
from twin.tables.grid import garbage_collection_paused, is_blank
from twin.tables.text import decode
from twin.tables.workbooks import is_workbook, open_sheets
from twin.weather.formats.headers import meaning, role, simplified
from twin.weather.formats.words import DATE_WORDS, MISSING

PREAMBLE_ROWS = 2000  # the most rows that may stand above the figures
HEADER_ROWS = 4  # the most rows in a header, counting those of units and the like
SPACES = " "  # as a delimiter: any run of white space
_DELIMITERS = (",", ";", "\t", "|", SPACES)
_MOST_JOINED_LINES = 50  # quoted line breaks may join this many; more suggest an unclosed quote

_LINE_BREAK = re.compile(r"\r\n|\r|\n")  # those of Windows, the old Mac OS, and Unix
# A cell between spaces: '"New York"', "(deg C)", "12.5" or "Tmax (deg C)"
_SPACED_CELL = re.compile(r"\"[^\"]*\"|\([^)]*\)|[^\s(]+(?:\s?\([^)]*\))?")
# A cell that starts with a number: "-3.5", "2027-05-03T06:00Z", "3-May-2027" or "12 mm"
_FIGURE = re.compile(
    r"\s*['\"]?[-+−]?[.,]?\d[^A-Za-z]*(T\d.*|[A-Za-z]{3,9}\W\d+|[\sA-Za-z]{1,4})?$"
)
# "2027-05-03", "3.5.27" or "20270503"
_NUMERIC_DATE = re.compile(r"\s*(\d{1,4}[-/.]\d\d?[-/.]\d{1,4}|\d{8})(?![\d.])")

Rows = list[list[Any]]


@dataclass(frozen=True)
class Layout:
    """A weather file, divided into its preamble, its header and its rows of figures."""

    name: str  # of the file, for messages
    preamble: list[str]
    titles: list[str]  # as the header's main row has them
    headers: list[str]  # the titles, joined with the rows that go with them, such as units
    rows: Rows  # those below the header
    first_row: int  # the number of rows[0] in the file
    delimiter: str = ""  # empty unless the rows came from a text file

    def column(self, place: int, most: int | None = None) -> list[Any]:
        """List a column's cells, in all rows or the first `most`, with None for a short row."""
        return [row[place] if place < len(row) else None for row in self.rows[:most]]


class _Rank(NamedTuple):
    """The merit of a trial. Higher is better, and each field breaks ties in the one before."""

    header_score: float  # from `_score_header`; 0 with no header
    data_rows: int  # how many of the first five rows below the header hold figures
    main_row_score: float  # favours a header that starts on its main row, and says most there
    width: int  # the number of cells in the first row of figures


class _Trial(NamedTuple):
    """One way to read the start of a file. With no header, the three row indices are equal."""

    rank: _Rank
    key: str  # the delimiter, or the sheet's title
    top_row: int  # the first row of the header
    main_row: int  # the row of the titles
    data_row: int  # the first row of figures


def find_layout(
    source: TableLike,
    dialect: Dialect,
    named: Sequence[str],
    sheet: str | None = None,
    usual_sheet: str | None = None,
) -> Layout:
    """Find the weather table in a DataFrame, a workbook or a text file.

    named: the headers that the user has named for variables.
    sheet: the sheet that must be read.
    usual_sheet: the sheet that is read if it is there.
    """
    if isinstance(source, pd.DataFrame):
        return _frame_layout(source)
    if is_workbook(source):
        return _workbook_layout(source, named, sheet, usual_sheet)
    return _text_layout(source, named, dialect.encoding)


def _frame_layout(frame: pd.DataFrame) -> Layout:
    if any(frame.index.names) or isinstance(frame.index, pd.DatetimeIndex):
        frame = frame.reset_index()
    titles = [str(name) for name in frame.columns]
    rows = frame.astype(object).where(frame.notna(), None).to_numpy().tolist()
    return Layout(
        "the weather table", preamble=[], titles=titles, headers=titles, rows=rows, first_row=1
    )


def _workbook_layout(
    source: Source, named: Sequence[str], sheet: str | None, usual_sheet: str | None
) -> Layout:
    """Find the sheet and header that look most like weather, and refuse a tie between sheets."""
    sheets = {title: content.rows for title, content in open_sheets(source, sheet).items()}
    usual_title = (usual_sheet or "").casefold()
    if usual := {title: rows for title, rows in sheets.items() if title.casefold() == usual_title}:
        sheets = usual

    trials = _all_trials(source.name, sheets, named)
    best = max(trials, key=lambda trial: trial.rank)
    tied = [trial.key for trial in trials if trial.rank.header_score == best.rank.header_score]
    tied_sheets = list(dict.fromkeys(tied))
    if len(tied_sheets) > 1:
        raise InputError(
            f"sheets {format_names(tied_sheets)} all look like weather",
            file=source.name,
            fix="choose one with the station's sheet key",
            command_line_fix=f"--sheet {shlex.quote(best.key)}",
        )

    rows = sheets[best.key]
    preamble = [" ".join(map(_text, row)) for row in rows[: best.top_row]]
    titles, headers = _titles_and_headers(rows, best)
    return Layout(source.name, preamble, titles, headers, rows[best.data_row :], best.data_row + 1)


def _text_layout(source: Source, named: Sequence[str], encoding: str | None) -> Layout:
    """Find the delimiter and header that look most like weather, and split the file by them."""
    lines = _LINE_BREAK.split(decode(source, encoding))
    first_rows = {
        delimiter: [_split_line(line, delimiter) for line in lines[:PREAMBLE_ROWS]]
        for delimiter in _DELIMITERS
    }
    _align_words_above(first_rows[SPACES], lines)
    best = max(_all_trials(source.name, first_rows, named), key=lambda trial: trial.rank)

    delimiter = best.key
    rows = _split_lines(source.name, lines[best.data_row :], delimiter)
    preamble = lines[: best.top_row]
    titles, headers = _titles_and_headers(first_rows[delimiter], best)
    return Layout(source.name, preamble, titles, headers, rows, best.data_row + 1, delimiter)


def _titles_and_headers(rows: Rows, trial: _Trial) -> tuple[list[str], list[str]]:
    """Give a trial's `Layout.titles` and `Layout.headers`. Both are blank if it has no header."""
    if trial.main_row == trial.data_row:
        blanks = [""] * len(rows[trial.data_row])
        return blanks, blanks
    titles = [_text(cell) for cell in rows[trial.main_row]]
    header_rows = rows[trial.top_row : trial.data_row]
    return titles, _join_header_rows(header_rows, len(titles), spaced=trial.key == SPACES)


# Splitting text


def _split_line(line: str, delimiter: str) -> list[str]:
    if delimiter == SPACES:
        # A header may be written as a comment, and "!" starts a comment after the cells.
        content = line.lstrip("#!% ").split("!")[0]
        return [cell.strip('"') for cell in _SPACED_CELL.findall(content)]
    # Cut the line short, because the csv module refuses a very long cell.
    reader = csv.reader([line[:100_000]], delimiter=delimiter, skipinitialspace=True)
    return next(reader, [])


def _split_lines(file_name: str, lines: list[str], delimiter: str) -> Rows:
    """Split the lines of figures into cells. A comment becomes an empty row."""
    lines = ["" if line.startswith(("#", "!", "*")) else line for line in lines]
    with garbage_collection_paused():
        if delimiter == SPACES:
            return [_split_line(line, SPACES) for line in lines]
        try:
            rows = list(csv.reader(lines, delimiter=delimiter, skipinitialspace=True))
        except csv.Error as error:
            raise InputError(
                error, file=file_name, fix="look for a quote that is not closed"
            ) from None
    if len(rows) < len(lines) - _MOST_JOINED_LINES:
        raise InputError(
            "many rows run together", file=file_name, fix="look for a quote that is not closed"
        )
    return rows


def _align_words_above(rows: Rows, lines: list[str]) -> None:
    """Widen each sparse row of words to match the row below it, by where the words stand.

    In a table that spaces divide, Hi and Low may stand over two columns that are both called Temp.
    """
    for i in range(len(rows) - 1):
        upper = rows[i]
        lower = rows[i + 1]
        if not 2 < len(upper) < len(lower) or _is_data(upper) or _is_data(lower):
            continue
        column_ends = [cell.end() for cell in _SPACED_CELL.finditer(lines[i + 1])]
        words = list(_SPACED_CELL.finditer(lines[i]))
        aligned_count = sum(word.end() in column_ends for word in words)
        # The rows belong together only if most upper words end where a lower one ends.
        if len(column_ends) != len(lower) or aligned_count <= 0.6 * len(words):
            continue

        rows[i] = [""] * len(column_ends)
        for word in words:
            distances = [abs(end - word.end()) for end in column_ends]
            nearest_place = distances.index(min(distances))
            rows[i][nearest_place] += f" {word[0]}"


def _text(cell: Any) -> str:
    """Give a header's cell as text, without the "#" of a comment."""
    return "" if cell is None else str(cell).strip().lstrip("#").strip()


# Finding the header


def _all_trials(
    file_name: str, rows_by_key: Mapping[str, Rows], named: Sequence[str]
) -> list[_Trial]:
    """List the trials for every delimiter or sheet, and refuse the file if there are none."""
    named_keys = set(map(header_key, named))
    trials: list[_Trial] = []
    for key, rows in rows_by_key.items():
        trials.extend(_trials(key, rows[:PREAMBLE_ROWS], named_keys))
    if not trials:
        raise InputError(
            f"{file_name} has no rows of figures",
            file=file_name,
            fix="it needs a date, tmin and tmax for each day",
        )
    return trials


def _trials(key: str, rows: Rows, named_keys: set[str]) -> Iterator[_Trial]:
    """Rank each way to read the rows above each block of figures.

    key: the delimiter or the sheet's title, which gave `rows`.
    named_keys: the `header_key` of each header that the user has named.
    """
    filled = [i for i, row in enumerate(rows) if not all(map(is_blank, row))]
    is_data = {i: _is_data(rows[i]) for i in filled}
    for position, data_row in enumerate(filled):
        follows_data = position > 0 and is_data[filled[position - 1]]
        if follows_data or not is_data[data_row]:
            continue
        width = len(rows[data_row])
        data_rows = sum(is_data[i] for i in filled[position : position + 5])
        no_header = _Rank(header_score=0, data_rows=data_rows, main_row_score=0, width=width)
        yield _Trial(no_header, key, top_row=data_row, main_row=data_row, data_row=data_row)

        for main_row in filled[max(position - HEADER_ROWS, 0) : position]:
            if is_data[main_row]:
                continue
            titles = [_text(cell) for cell in rows[main_row]]
            top_rows = [main_row]
            # The row above the titles may also be part of the header, if it is as wide.
            if main_row > 0 and len(rows[main_row - 1]) == len(titles):
                top_rows.append(main_row - 1)
            for top_row in top_rows:
                header_score = _score_header(rows[top_row:data_row], titles, width, named_keys)
                main_row_score = top_row - main_row + 0.01 * _count_useful_columns(titles)
                rank = _Rank(header_score, data_rows, main_row_score, width)
                yield _Trial(rank, key, top_row, main_row, data_row)


def _is_data(row: list[Any]) -> bool:
    """Say whether a row holds figures, rather than headers or prose."""
    if len(row) < 2:
        return False
    filled = [cell for cell in row[:60] if not is_blank(cell)]
    cells = [cell for cell in filled if str(cell).strip().lower() not in MISSING]
    if not cells:
        cells = filled
    if any(_NUMERIC_DATE.match(str(cell)) for cell in cells):
        return True
    figure_count = sum(not isinstance(cell, str) or bool(_FIGURE.match(cell)) for cell in cells)
    least_count = 2 if len(cells) >= 2 else 1
    # Figures need not be the majority, as a row may also hold names and flags.
    return figure_count >= max(least_count, 0.3 * len(cells))


def _score_header(
    header_rows: Rows, titles: list[str], data_width: int, named_keys: set[str]
) -> float:
    """Score a header by what it names, and by whether it is as wide as the figures."""
    headers = _join_header_rows(header_rows, len(titles), spaced=False)
    score: float = _count_useful_columns(headers) + len(named_keys & set(map(header_key, titles)))
    if len(titles) == data_width:
        score += 0.1
    elif abs(len(titles) - data_width) > 1:
        score *= 0.4
    return score


def _join_header_rows(rows: Rows, width: int, spaced: bool) -> list[str]:
    """Join the rows of a header, column by column.

    spaced: spaces divide the columns. A row without exactly `width` cells is then left out, because
        its cells cannot be matched to columns.
    """
    usable = [row for row in rows if len(row) == width or (len(row) > 1 and not spaced)]
    headers = []
    for place in range(width):
        texts = [_text(row[place]) for row in usable if place < len(row)]
        headers.append(" ".join(filter(None, texts)))
    return headers


def _count_useful_columns(headers: list[str]) -> int:
    """Count the weather variables that headers name, and one more if they name a date."""
    headers = [header for header in headers[:400] if len(header) < 120]
    roles = set(map(role, headers))
    count = len({guess.variable for guess in map(meaning, headers) if guess})
    if "year" in roles or any(DATE_WORDS.search(simplified(header)) for header in headers):
        count += 1
    if {"element", "value"} <= roles:  # the table has a row for each variable
        count += 2
    return count
