"""From a file or a DataFrame to a `Table`: which header is which of our columns.

Columns are matched in three rounds. The first takes the headers that the case or the caller states,
and the second the usual whole headers of the vocabulary. If those are not enough, the third guesses
from the words of the remaining headers and from the cells under them.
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
    is_plain,
    meanings,
    mostly_holds,
    possible_headers,
)

TableLike: TypeAlias = Source | pd.DataFrame
SAMPLE_ROWS = 500  # that show what a column holds
_TABLES_OF_FACTS = ("actuals", "records")  # these hold what happened, and not what was planned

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
        self.given: dict[str, str] = {}  # by the case
        self.stated: dict[str, list[str]] = {}  # the given header, our name, and its aliases
        self.usual: dict[str, Sequence[str]] = {}  # from the vocabulary
        for column in columns:
            self.stated[column] = [column, *aliases.get(column, ())]
            if column in case_headers:
                self.given[column] = case_headers[column]
                self.stated[column].insert(0, case_headers[column])
            if column not in literal:
                self.usual[column] = USUAL_NAMES.get(column, ())

        self._keys: set[str] = set()
        for headers in (*self.stated.values(), *self.usual.values()):
            self._keys.update(map(header_key, headers))

    def score(self, row: Sequence[Any]) -> float:
        """Count the known headers in a row. If it has none, known words count for less than one."""
        if whole_names := self._keys & set(map(header_key, row)):
            return len(whole_names)
        suggested_columns: set[str] = set()
        for text in possible_headers(row):
            if text[:1].isalpha():
                suggested_columns |= meanings(text)
        return len(self.usual.keys() & suggested_columns) / 100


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
    literal: columns for which the vocabulary is not used.
    enough: whether the columns found by whole names will do. If not, others are found by words.
    """
    names = _HeaderNames(columns, dialect, aliases or {}, literal)
    name, grid, first_row = _open_grid(source, label, names.score, dialect)
    header = grid.rows[grid.header]

    ignored_keys = _ignored_keys(header, dialect)
    places = _match_whole_names(name, header, names, ignored_keys)
    guessed = {}
    if not enough(places):
        guessed = _match_words(grid, label, names.usual.keys(), places, ignored_keys)
    if names.score(header) < 1 and any(is_date(cell) for cell in header if not str(cell).isdigit()):
        raise InputError(
            f"{name} has no header: row {grid.header + first_row} already holds a date",
            file=name,
            fix="add a row above it that names the columns",
        )

    table = Table(name, grid, places | guessed, dialect, first_row)
    table.guessed = {column: table.titles[column] for column in guessed}
    if label in _TABLES_OF_FACTS:
        _prefer_transplanting(table, names.given.get("planting_date", ""))
    if "year" not in names.stated:
        table.titles.pop("year", None)
    if isinstance(dialect, CaseDialect):
        table.factors = unit_factors(
            name, table.titles, dialect.scale, dialect.unit, dialect.area_unit
        )
    return table


def read_date(typed: Any, dialect: Dialect, name: str = "the date") -> dt.date:
    """Read one date, such as 7/14/2027 or 14 July, as a table's would be read.

    name: what messages call the date, such as the option that it was given for.
    """
    table = Table(name, Grid([["date"], [typed]], 0), {"date": 0}, dialect)
    date = table.date("date")[0].item() if len(table) else None
    if date is None:
        raise InputError(f"{name} is {typed!r}", file=name, fix="write a date such as 2027-05-31")
    return date


def sown_and_set_out(table: Table) -> tuple[str, str] | None:
    """Find the headers of the sowing in trays and of the transplanting, if a table has both."""
    titles = [
        title
        for title in table.headers
        if "planting_date" in meanings(title) and mostly_holds("dates", table.under(title))
    ]
    set_out = [title for title in titles if _SETTING_OUT.search(header_words(title))]
    sown = [title for title in titles if title not in set_out and _SOWING.search(title)]
    if sown and set_out:
        return sown[0], set_out[0]
    return None


def _open_grid(source: TableLike, label: str, score: Score, dialect: Dialect) -> _NamedGrid:
    if isinstance(source, pd.DataFrame):
        if label == "lots":
            size_limits.check_lots("the lots table", len(source))
        frame = source.reset_index() if any(source.index.names) else source
        rows = frame.astype(object).where(frame.notna(), None).to_numpy().tolist()
        return _NamedGrid(f"the {label} table", Grid([list(frame.columns), *rows], 0), first_row=0)

    files = unpacked(source)
    if len(files) > 1:
        raise InputError(
            f"{source.name} holds several files",
            file=source.name,
            fix=f"unpack the {label} table from it",
        )
    sheet = dialect.sheets.get(label) if isinstance(dialect, CaseDialect) else None
    grid = read_grid(files[0], score, dialect.encoding, sheet, of_lots=label == "lots")
    return _NamedGrid(source.name, grid, first_row=1)


def _ignored_keys(header: list[Any], dialect: Dialect) -> set[str]:
    """Give the keys of the headers that the vocabulary must not be used on."""
    if not isinstance(dialect, CaseDialect):
        return set()
    ignored = list(dialect.ignore)
    if "expected_harvest" in header:
        # A plan's workbook repeats the lots' own columns, whose Tons are not what was harvested.
        ignored += dialect.lot_headers
    return set(map(header_key, ignored))


def _match_whole_names(
    name: str, header: list[Any], names: _HeaderNames, ignored_keys: set[str]
) -> dict[str, int]:
    """Find the place of each column that stands under one of its stated or usual headers."""
    keys = [header_key(cell) for cell in header]
    places: dict[str, int] = {}

    def match(column: str, choices: Iterable[str], barred_keys: Collection[str]) -> None:
        if column in places:
            return
        for key in map(header_key, choices):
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

    for column, stated in names.stated.items():
        # A header that the user has given to one column is no other's.
        reserved = {header_key(title) for other, title in names.given.items() if other != column}
        match(column, stated, reserved)
    for column, usual in names.usual.items():
        match(column, usual, ignored_keys | matched_keys())
    if "year" not in names.stated:  # any table's dates may need it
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
        if label == "actuals" and not is_plain(str(header)):
            continue  # a crew's sheet has much else, and no column is needed
        free_headers[place] = header

    sample = grid.rows[grid.header + 1 : grid.header + SAMPLE_ROWS]
    return guess_places(
        set(columns) - places.keys(),
        free_headers,
        lambda place: [row[place] for row in sample if place < len(row)],
        has_years="year" in places,
    )


def _prefer_transplanting(table: Table, given_header: str) -> None:
    """Read the day of transplanting as the planting date, in a table that also has the sowing.

    The facts then count from the same day as the case that `twin init` made. The sowing is kept if
    the case gives its header for the planting date.
    """
    headers = sown_and_set_out(table)
    if headers is None:
        return
    sown, set_out = headers
    columns = [c for c in ("planted", "planting_date") if table.titles.get(c) in headers]
    if columns and is_plain(set_out) and header_key(given_header) != header_key(sown):
        table.read_from(columns[0], set_out, sown)
        table.remark(
            f"{set_out!r} is taken as the day that a crop went into the field, and {sown!r} "
            "only where it is empty",
            matters=True,
        )
