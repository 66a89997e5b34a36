"""From a file or a DataFrame to a `Table`: which header is which of our columns."""

import datetime as dt
import re
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from typing import Any, TypeAlias

import pandas as pd

from twin.common import size_limits
from twin.errors import InputError
from twin.storage.files import Source
from twin.tables.archives import unpacked
from twin.tables.dates import is_date
from twin.tables.grid import Dialect, Grid, Score, read_grid
from twin.tables.header_units import unit_factors
from twin.tables.table import CaseDialect, Table
from twin.tables.vocabulary import (
    FORESEEN,
    USUAL_NAMES,
    guess_places,
    header_key,
    header_words,
    holds,
    is_plain,
    meanings,
)

TableLike: TypeAlias = Source | pd.DataFrame
SAMPLE_ROWS = 500  # that show what a column holds


def read_table(
    source: TableLike,
    label: str,
    columns: Iterable[str],
    dialect: Dialect,
    aliases: Mapping[str, Sequence[str]] | None = None,
    *,
    literal: Collection[str] = (),
    enough: Callable[[Collection[str]], bool] = lambda found: False,
) -> Table:
    """Find each column by the case's header for it, our name, its aliases, then the vocabulary.

    literal: columns for which the vocabulary is not used.
    enough: whether the columns found by whole names will do. If not, others are found by words.
    """
    names = {c: [c, *(aliases or {}).get(c, ())] for c in columns}
    own = dialect if isinstance(dialect, CaseDialect) else None
    given = {c: header for c, header in (own.columns if own else {}).items() if c in names}
    stated = {c: [given[c], *names[c]] if c in given else names[c] for c in names}
    usual = {c: USUAL_NAMES.get(c, ()) for c in names if c not in literal}
    known = {header_key(n) for choices in (*stated.values(), *usual.values()) for n in choices}

    def score(row: Sequence[Any]) -> float:
        """Words count only in a row that has no whole name, and for less than one."""
        short = (c for c in row[:60] if isinstance(c, str) and len(c) < 60 and c[:1].isalpha())
        whole = len(known & set(map(header_key, row)))
        return whole or len(usual.keys() & set().union(*map(meanings, short))) / 100

    name, grid, first_row = _grid(source, label, score, dialect)
    header = grid.rows[grid.header]
    keys = [header_key(cell) for cell in header]
    places: dict[str, int] = {}

    def find(column: str, choices: Iterable[str], taken: Collection[str]) -> None:
        for key in map(header_key, choices):
            if key in keys and key not in taken and column not in places:
                if keys.count(key) > 1:
                    raise InputError(f"{name}: column {column} appears twice; remove or rename one")
                places[column] = keys.index(key)

    for column, choices in stated.items():
        # A header that the user has given to one column is no other's.
        find(column, choices, {header_key(h) for c, h in given.items() if c != column})
    # A plan's workbook repeats the lots' own columns, whose Tons are not what was harvested.
    carried = own.lot_headers if own and "expected_harvest" in header else ()
    set_aside = set(map(header_key, (*carried, *(own.ignore if own else ()))))
    for column, others in usual.items():
        find(column, others, set_aside | {keys[place] for place in places.values()})
    if "year" not in names:  # any table's dates may need it
        taken = {key for key in keys if keys.count(key) > 1} | {keys[p] for p in places.values()}
        find("year", ["year", *USUAL_NAMES["year"]], taken)
    guessed = {}
    if not enough(places):
        sample = grid.rows[grid.header + 1 : grid.header + SAMPLE_ROWS]
        free = {place: cell for place, cell in enumerate(header) if place not in places.values()}
        free = {place: cell for place, cell in free.items() if keys[place] not in set_aside}
        if label in ("actuals", "records"):  # these hold what happened
            free = {p: c for p, c in free.items() if not re.search(FORESEEN, header_words(c))}
        if label == "actuals":  # a crew's sheet has much else, and no column is needed
            free = {p: c for p, c in free.items() if is_plain(str(c))}
        guessed = guess_places(
            usual.keys() - places.keys(),
            free,
            lambda place: [row[place] for row in sample if place < len(row)],
            "year" in places,
        )
    if score(header) < 1 and any(is_date(cell) for cell in header if not str(cell).isdigit()):
        raise InputError(
            f"{name} has no header: row {grid.header + first_row} already holds a date; add a row "
            "above it that names the columns"
        )
    table = Table(name, grid, places | guessed, dialect, first_row)
    table.guessed = {column: table.titles[column] for column in guessed}
    if label in ("actuals", "records"):
        _prefer_transplanting(table, given.get("planting_date", ""))
    if "year" not in names:
        table.titles.pop("year", None)
    if own:
        table.factors = unit_factors(name, table.titles, own.scale, own.unit, own.area_unit)
    return table


def sown_and_set_out(table: Table) -> tuple[str, str] | None:
    """The headers of the sowing in trays and of the transplanting, if the list has both."""
    dated = [
        title
        for title in table.headers
        if "planting_date" in meanings(title) and holds("dates", table.under(title))
    ]
    set_out = [t for t in dated if re.search(r"transplant|\bout\b|field", header_words(t))]
    sown = [t for t in dated if t not in set_out and re.search("sow|seed", t, re.I)]
    return (sown[0], set_out[0]) if sown and set_out else None


def _prefer_transplanting(table: Table, stated: str) -> None:
    """So that the facts count from the same day as the case that `twin init` made."""
    both = sown_and_set_out(table)
    taken = [c for c in ("planted", "planting_date") if both and table.titles.get(c) in both]
    if both and taken and is_plain(both[1]) and header_key(stated) != header_key(both[0]):
        table.read_from(taken[0], both[1], both[0])
        table.remark(
            f"{both[1]!r} is taken as the day that a crop went into the field, and {both[0]!r} "
            "only where it is empty",
            matters=True,
        )


def read_date(typed: Any, dialect: Dialect, name: str = "the date") -> dt.date:
    """One date, such as 7/14/2027 or 14 July, read as a table's would be. `name` is its option."""
    table = Table(name, Grid([["date"], [typed]], 0), {"date": 0}, dialect)
    date = table.date("date")[0].item() if len(table) else None
    if date is None:
        raise InputError(f"{name} is {typed!r}; write a date such as 2027-05-31")
    return date


def _grid(source: TableLike, label: str, score: Score, dialect: Dialect) -> tuple[str, Grid, int]:
    """What messages call the table, its cells, and the number of its first row."""
    if isinstance(source, pd.DataFrame):
        if label == "lots":
            size_limits.check_lots("the lots table", len(source))
        frame = source.reset_index() if any(source.index.names) else source
        rows = frame.astype(object).where(frame.notna(), None).to_numpy().tolist()
        return f"the {label} table", Grid([list(frame.columns), *rows], 0), 0
    first, *others = unpacked(source)
    if others:
        raise InputError(f"{source.name} holds several files; unpack the {label} table from it")
    sheet = dialect.sheets.get(label) if isinstance(dialect, CaseDialect) else None
    return source.name, read_grid(first, score, dialect.encoding, sheet, label == "lots"), 1
