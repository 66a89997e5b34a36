"""From a file or a DataFrame to a `Table`: which header is which of our columns.

A *column* is one of our names, such as "planting_date". Its *header* is what the user wrote above
it, and its *place* is its index in a row. Columns are matched in three rounds:

1. By an explicit name: the header that the case gives for the column, our name, or an alias.
2. By one of the usual whole headers in `vocabulary.py`.
3. If those are not enough, by a guess from the words of the other headers and the cells below.

Headers are compared by their *keys*, which ignore letter case, spacing and punctuation.
"""

import datetime as dt
import re
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from typing import Any, NamedTuple, TypeAlias

import pandas as pd

from twin.common import size_limits
from twin.errors import InputError
from twin.messages import MessageKind
from twin.storage.files import Source
from twin.tables.archives import unpacked
from twin.tables.dates import is_date
from twin.tables.grid import Dialect, Grid, Score, read_grid
from twin.tables.header_units import unit_factors
from twin.tables.table import CaseDialect, Table
from twin.tables.vocabulary import (
    FORECAST_WORDS,
    USUAL_NAMES,
    guess_places,
    header_key,
    header_words,
    meanings,
    mostly_holds,
    names_only_a_column,
    possible_headers,
)

TableLike: TypeAlias = Source | pd.DataFrame  # a `Source` is a file's name and unparsed bytes
SAMPLE_ROWS = 500  # how many rows are looked at, to judge what a column holds
# The tables of what happened, and not of what was planned: the reports from this season's fields,
# and the plantings and harvests of past seasons, to which `twin fit` fits a crop
_TABLES_OF_FACTS = ("actuals", "records")
_GUESSES_PER_POINT = 100  # in a row's score, so that no number of guesses outweighs a known header

_SETTING_OUT = re.compile(r"transplant|\bout\b|field")  # in "transplanted" or "plant out"
_SOWING = re.compile("sow|seed", re.I)  # in "Sown" or "Seeding date"


class _NamedGrid(NamedTuple):
    name: str  # what messages call the table
    grid: Grid
    first_row: int  # the number by which messages call the grid's first row


class _HeaderNames:
    """The headers under which each wanted column may stand, the likeliest first."""

    def __init__(
        self,
        columns: Iterable[str],
        dialect: Dialect,
        aliases: Mapping[str, Sequence[str]],
        literal: Collection[str],
    ) -> None:
        case_headers = dialect.columns if isinstance(dialect, CaseDialect) else {}
        # Each of these is by column.
        self.from_case: dict[str, str] = {}  # from the case's `tables.columns`
        self.explicit: dict[str, list[str]] = {}  # the case's header, our name, and its aliases
        self.usual: dict[str, Sequence[str]] = {}  # from the vocabulary
        for column in columns:
            self.explicit[column] = [column, *aliases.get(column, ())]
            if column in case_headers:
                self.from_case[column] = case_headers[column]
                self.explicit[column].insert(0, case_headers[column])
            if column not in literal:
                self.usual[column] = USUAL_NAMES.get(column, ())

        self._keys: set[str] = set()
        for headers in (*self.explicit.values(), *self.usual.values()):
            self._keys.update(map(header_key, headers))

    def score(self, row: Sequence[Any]) -> float:
        """Rate a row as the header row, with one point for each known header.

        A row with no known header gets part of a point for each column that its words suggest.
        """
        if whole_names := self._keys & set(map(header_key, row)):
            return len(whole_names)
        suggested_columns: set[str] = set()
        for text in possible_headers(row):
            if text[:1].isalpha():
                suggested_columns |= meanings(text)
        return len(self.usual.keys() & suggested_columns) / _GUESSES_PER_POINT


def read_table(
    source: TableLike,
    label: str,
    columns: Iterable[str],
    dialect: Dialect,
    aliases: Mapping[str, Sequence[str]] | None = None,
    *,
    literal: Collection[str] = (),
    enough: Callable[[Collection[str]], bool] = lambda columns: False,
) -> Table:
    """Find each column by the case's header for it, our name, its aliases, then the vocabulary.

    label: which of a case's tables this is, such as "lots".
    columns: our names for the columns to look for. Those that are not found are left out.
    dialect: the settings for ambiguous dates, numbers and encodings.
    aliases: by column, further headers to accept.
    literal: columns for which the vocabulary is not used.
    enough: takes the columns found by whole names. If it returns true, no others are guessed.
    """
    names = _HeaderNames(columns, dialect, aliases or {}, literal)
    name, grid, first_row = _open_grid(source, label, names.score, dialect)
    header = grid.rows[grid.header]

    ignored_keys = _ignored_keys(header, dialect)
    places = _match_whole_names(name, header, names, ignored_keys)
    guessed = {}
    if not enough(places):
        guessed = _match_words(grid, label, names.usual.keys(), places, ignored_keys)
    # A header of digits alone, such as 46510, could pass for a spreadsheet's date.
    knows_no_header = names.score(header) < 1
    if knows_no_header and any(is_date(cell) for cell in header if not str(cell).isdigit()):
        raise InputError(
            f"{name} has no header: row {grid.header + first_row} already holds a date",
            file=name,
            fix="add a row above it that names the columns",
        )

    table = Table(name, grid, places | guessed, dialect, first_row)
    table.guessed = {column: table.header_of[column] for column in guessed}
    if label in _TABLES_OF_FACTS:
        _prefer_transplanting(table, names.from_case.get("planting_date", ""))
    if "year" not in names.explicit:
        # A Year column still completes dates, but is not listed among the caller's columns.
        table.header_of.pop("year", None)
    if isinstance(dialect, CaseDialect):
        table.factors = unit_factors(
            name, table.header_of, dialect.scale, dialect.unit, dialect.area_unit
        )
    return table


def read_date(typed: Any, dialect: Dialect, name: str = "the date") -> dt.date:
    """Read one date, such as 7/14/2027 or 14 July, as a table's would be read.

    name: what messages call the date, such as the command-line flag that gave it.
    """
    grid = Grid([["date"], [typed]], header=0)
    table = Table(name, grid, places={"date": 0}, dialect=dialect)
    date = table.date("date")[0].item() if len(table) else None
    if date is None:
        raise InputError(f"{name} is {typed!r}", file=name, fix="write a date such as 2027-05-31")
    return date


def sowing_and_transplanting_headers(table: Table) -> tuple[str, str] | None:
    """Find the headers of the sowing in trays and of the transplanting, if a table has both."""
    date_headers = [
        header
        for header in table.headers
        if "planting_date" in meanings(header) and mostly_holds("dates", table.cells_under(header))
    ]
    set_out = [header for header in date_headers if _SETTING_OUT.search(header_words(header))]
    sown = [header for header in date_headers if header not in set_out and _SOWING.search(header)]
    if sown and set_out:
        return sown[0], set_out[0]
    return None


def _open_grid(source: TableLike, label: str, score: Score, dialect: Dialect) -> _NamedGrid:
    """Split a file or a DataFrame into rows of cells, and find the header row by `score`."""
    if isinstance(source, pd.DataFrame):
        if label == "lots":
            size_limits.check_lots("the lots table", len(source))
        frame = source.reset_index() if any(source.index.names) else source
        rows = frame.astype(object).where(frame.notna(), None).to_numpy().tolist()
        grid = Grid([list(frame.columns), *rows], header=0)
        return _NamedGrid(f"the {label} table", grid, first_row=0)

    files = unpacked(source)
    if len(files) > 1:
        raise InputError(
            f"{source.name} holds several files",
            file=source.name,
            fix=f"unpack the {label} table from it",
        )
    sheet = dialect.sheets.get(label) if isinstance(dialect, CaseDialect) else None
    grid = read_grid(files[0], score, dialect.encoding, sheet, check_lot_limit=label == "lots")
    return _NamedGrid(source.name, grid, first_row=1)


def _ignored_keys(header: list[Any], dialect: Dialect) -> set[str]:
    """Give the keys of the headers that the vocabulary must not be used on."""
    if not isinstance(dialect, CaseDialect):
        return set()
    ignored = list(dialect.ignore)
    is_plan_workbook = "expected_harvest" in header  # twin wrote it, and a crew filled it in
    if is_plan_workbook:
        # It repeats the columns of the user's list of lots. A header from there, such as "Tons",
        # holds what was expected, and must not be read as what was harvested.
        ignored += dialect.lot_headers
    return set(map(header_key, ignored))


def _match_whole_names(
    name: str, header: list[Any], names: _HeaderNames, ignored_keys: set[str]
) -> dict[str, int]:
    """Find the place of each column that stands under one of its explicit or usual headers."""
    keys = [header_key(cell) for cell in header]
    places: dict[str, int] = {}

    def match(column: str, candidates: Iterable[str], barred_keys: Collection[str]) -> None:
        """Give a column the place of the first candidate that is in the header row."""
        if column in places:
            return
        for key in map(header_key, candidates):
            if key in keys and key not in barred_keys:
                if keys.count(key) > 1:
                    raise InputError(
                        f"column {column} appears twice",
                        file=name,
                        fix="remove or rename one",
                        kind=MessageKind.REPEATED_COLUMN,
                    )
                places[column] = keys.index(key)
                return

    def matched_keys() -> set[str]:
        return {keys[place] for place in places.values()}

    for column, explicit in names.explicit.items():
        # A header that the case gives for one column cannot be matched to another.
        reserved = {header_key(text) for other, text in names.from_case.items() if other != column}
        match(column, explicit, reserved)
    for column, usual in names.usual.items():
        match(column, usual, ignored_keys | matched_keys())
    if "year" not in names.explicit:  # look for a Year column anyway, as dates may lack their year
        repeated_keys = {key for key in keys if keys.count(key) > 1}
        match("year", ["year", *USUAL_NAMES["year"]], repeated_keys | matched_keys())
    return places


def _match_words(
    grid: Grid,
    label: str,
    columns: Iterable[str],
    places: Mapping[str, int],
    ignored_keys: set[str],
) -> dict[str, int]:
    """Guess the places of the columns that are not yet in `places`, from the headers left over."""
    free_headers = {}
    for place, header in enumerate(grid.rows[grid.header]):
        if place in places.values() or header_key(header) in ignored_keys:
            continue
        if label in _TABLES_OF_FACTS and re.search(FORECAST_WORDS, header_words(header)):
            continue
        # Actuals often have unrelated columns, and each of ours is optional. So skip a header with
        # extra words, such as "Safe to harvest".
        if label == "actuals" and not names_only_a_column(str(header)):
            continue
        free_headers[place] = header

    sample = grid.rows[grid.header + 1 : grid.header + SAMPLE_ROWS]
    return guess_places(
        set(columns) - places.keys(),
        free_headers,
        lambda place: [row[place] for row in sample if place < len(row)],
        has_years="year" in places,
    )


def _prefer_transplanting(table: Table, case_header: str) -> None:
    """Read the day of transplanting as the planting date, in a table that also has the sowing.

    `twin init` makes the same choice for a case's lots, so heat is counted from the same event in
    both. `case_header` is the case's header for "planting_date", or "". If that is the header of
    the sowing, the table is left alone.
    """
    headers = sowing_and_transplanting_headers(table)
    if headers is None:
        return
    sown, set_out = headers
    # Actuals may have the real date as "planted", beside the planned "planting_date".
    columns = [c for c in ("planted", "planting_date") if table.header_of.get(c) in headers]
    if columns and names_only_a_column(set_out) and header_key(case_header) != header_key(sown):
        table.read_from(columns[0], set_out, sown)
        table.remark(
            f"{set_out!r} is taken as the day that a crop went into the field, and {sown!r} "
            "only where it is empty",
            matters=True,
        )
