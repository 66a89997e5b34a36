"""A table whose columns are read by name and type, collecting every faulty row on the way."""

import datetime as dt
import difflib
import re
import unicodedata
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from operator import itemgetter
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from twin.case.doubts import Doubt
from twin.case.tables import dates, numbers
from twin.case.tables.archives import unpacked
from twin.case.tables.grid import Dialect, Grid, is_blank, read_grid
from twin.case.tables.header_units import unit_factors
from twin.case.tables.writer import unescape
from twin.errors import InputError, refuse, some, warn
from twin.files import Source

TableLike: TypeAlias = Source | pd.DataFrame
_NOTHING = {"", "na", "n/a", "nan", "null", "none", "-", "#n/a"}
_YES, _NO = ("yes", "y", "true", "1", "1.0", "x"), ("no", "n", "false", "0", "0.0", "", "-")
_FIGURE = re.compile(r"[\s$€£¥+−(-]*\.?\d")
# Headers with these words describe the operation, so such a column may be meant to count.
_TERMS = {
    "crop", "variety", "varietie", "station", "site", "plant", "farm", "grade", "disease",
    "seedling", "optional", "status", "stage", "price", "cost", "penalty", "date", "repeat",
}  # fmt: skip


@dataclass(frozen=True)
class CaseDialect:
    """A `Dialect`, with what else a case says about its tables."""

    date_order: str | None
    decimal: str | None
    encoding: str | None
    columns: Mapping[str, str]  # the user's header for each of ours
    sheets: Mapping[str, str]  # by table
    scale: str
    unit: str
    season_end: dt.date | None
    area_unit: str | None = None  # that of the lots, if they state it


def header_key(cell: Any) -> str:
    """A header without its letter case, spacing, punctuation or a unit in brackets."""
    text = unicodedata.normalize("NFKC", str(cell)).casefold()
    return re.sub(r"[\W_]+", "", re.sub(r"(?<=\S)\s*[(\[].*[)\]]\s*$", "", text))


def read_table(
    source: TableLike,
    label: str,
    columns: Iterable[str],
    dialect: Dialect,
    aliases: Mapping[str, Sequence[str]] | None = None,
) -> "Table":
    """Find the named columns. A column that is absent is looked for under its aliases."""
    names = {c: [header_key(n) for n in (c, *(aliases or {}).get(c, ()))] for c in columns}
    own = dialect if isinstance(dialect, CaseDialect) else None
    for column, header in (own.columns if own else {}).items():
        if column in names:
            names[column].insert(0, header_key(header))
    if isinstance(source, pd.DataFrame):
        frame = source.reset_index() if any(source.index.names) else source
        rows = frame.astype(object).where(frame.notna(), None).to_numpy().tolist()
        name, grid, first_row = f"the {label} table", Grid([list(frame.columns), *rows], 0), 0
    else:
        known = {key for keys in names.values() for key in keys}
        first, *others = unpacked(source)
        if others:
            raise InputError(f"{source.name} holds several files; unpack the {label} table from it")
        sheet = own.sheets.get(label) if own else None
        grid = read_grid(
            first, lambda row: len(known & set(map(header_key, row))), dialect.encoding, sheet
        )
        name, first_row = source.name, 1
    keys = [header_key(cell) for cell in grid.rows[grid.header]]
    places = {}
    for column, choices in names.items():
        # A header that the user has given to one column is no other's.
        taken = {
            header_key(h)
            for c, h in (own.columns if own else {}).items()
            if c != column and c in names
        }
        if key := next((key for key in choices if key in keys and key not in taken), None):
            if keys.count(key) > 1:
                raise InputError(f"{name}: column {column} appears twice; remove or rename one")
            places[column] = keys.index(key)
    table = Table(name, grid, places, dialect, first_row)
    if own:
        table.factors = unit_factors(name, table.titles, own.scale, own.unit, own.area_unit)
    return table


class Table:
    """Reading a column notes its faults; `finish` raises them all in one message."""

    def __init__(
        self, name: str, grid: Grid, places: Mapping[str, int], dialect: Dialect, first_row: int = 1
    ) -> None:
        self.name, self.dialect, self.delimiter = name, dialect, grid.delimiter
        header = grid.rows[grid.header]
        self.headers = [str(cell).strip() for cell in header if not is_blank(cell)]
        self.titles = {column: str(header[place]).strip() for column, place in places.items()}
        kept = [
            i
            for i, row in enumerate(grid.rows)
            if i > grid.header and row != header and not all(map(is_blank, row))
        ]
        width = len(header)
        body = [
            row if len(row) >= width else row + [None] * width
            for row in map(grid.rows.__getitem__, kept)
        ]
        self.rows = np.array(kept, dtype=int) + first_row
        self._faults: list[tuple[int, str]] = []
        self._header, self._body, self._places = header, body, places
        self.factors: dict[str, float] = {}  # from the units in a header to the case's
        self._defaulted: list[Doubt] = []
        self.filled: dict[str, bool] = {}  # each column read: whether no cell took a default
        self._cells: dict[str, tuple[np.ndarray, list[Any]]] = {}
        for column, place in places.items():
            cells = np.fromiter(map(itemgetter(place), body), object, len(body))
            # Each distinct cell is parsed once, which makes a million rows quick.
            codes, distinct = pd.factorize(cells, use_na_sentinel=False)
            distinct[pd.isna(distinct)] = None
            self._cells[column] = codes, distinct.tolist()
        if grid.delimiter:
            self.fault(
                np.array(
                    [len(r) > width and not all(map(is_blank, r[width:])) for r in body], bool
                ),
                lambda i: (
                    f"has more cells than the header's {width}; "
                    f"put quotes around any value that holds {grid.delimiter!r}"
                ),
            )

    def __len__(self) -> int:
        return len(self.rows)

    def __contains__(self, column: str) -> bool:
        return column in self._cells

    def require(self, *columns: str) -> None:
        if missing := [column for column in columns if column not in self]:
            raise InputError(
                f"{self.name}: no column {some(missing)}; add it to the header, "
                f"which has {some((h[:40] for h in self.headers), 12)}"
            )
        if not len(self):
            raise InputError(f"{self.name} has a header but no rows; add at least one")

    def cells(self, column: str) -> list[Any]:
        """The column's distinct cells, as written."""
        return self._cells[column][1]

    def under(self, header: str) -> list[Any]:
        """The cells of any column, read or not, row by row."""
        place = [str(cell).strip() for cell in self._header].index(header)
        return [row[place] for row in self._body]

    def text(self, column: str, default: str | None = None) -> np.ndarray:
        """Names. An empty cell is a fault unless there is a default."""
        if column not in self:
            return np.full(len(self), default, dtype=object)
        values = self._map(column, _name, object)
        if default is None:
            self.fault(values == "", lambda i: f"{column} is empty; fill it in")
        else:
            values[values == ""] = default
        return values

    def number(
        self,
        column: str,
        default: float | None = None,
        *,
        low: float = 0,
        large: bool = False,
        money: bool = False,
    ) -> np.ndarray:
        """Numbers from `low` up. `large` says that 1.250 can only mean 1250.

        A cell such as n/a that takes the default is noted; for `money`, an empty one is too.
        """
        if column not in self:
            return np.full(len(self), default, dtype=float)
        decimal = self._decimal(column, large)
        values = self._map(column, lambda cell: numbers.parse_number(cell, decimal), float)
        values *= self.factors.get(column, 1)
        empty = self._check(
            column, np.isnan(values), default is None, f"a number such as 12{decimal}5"
        )
        self.fault(
            values < low,
            lambda i: (
                f"{column} is {values[i]:g}; it cannot be "
                + ("negative" if low == 0 else f"below {low:g}")
            ),
        )
        if default is None:
            return values
        self.filled[column] = not empty.any()
        noted = empty if money else empty & (self._map(column, _name, object) != "")
        if noted.any():
            taken = "none" if np.isnan(default) else f"{default:g}"
            self._defaulted.append(
                Doubt(
                    f"{self.name}: {self.titles[column]} is empty or unreadable in row "
                    f"{some(self.rows[noted], 20)}, and counts as {taken}; write a number there"
                )
            )
        return np.where(empty, default, values)

    def truth(self, column: str) -> np.ndarray:
        """Yes or no. An empty cell is no."""
        words = self.text(column, "")
        lower = pd.Series(words, dtype=str).str.lower()
        yes = lower.isin(_YES).to_numpy()
        self.fault(
            ~yes & ~lower.isin(_NO).to_numpy(),
            lambda i: f"{column} is {words[i]!r}; write yes or no",
        )
        return yes

    def is_full(self, column: str) -> bool:
        """Whether the column is there, with something in every cell."""
        return column in self and not any(_name(c).lower() in _NOTHING for c in self.cells(column))

    def date(
        self, column: str, *, required: bool | np.ndarray = True, days_past_end: int = 0
    ) -> np.ndarray:
        """A date without a year lies in the year up to the season's end plus `days_past_end`."""
        if column not in self:
            return np.full(len(self), "NaT", dtype="datetime64[D]")
        order = self._date_order(column)
        end = self.dialect.season_end if isinstance(self.dialect, CaseDialect) else None

        def parse(cell: Any) -> dt.date | None:
            if (whole := dates.with_year(cell)) is None or not (
                date := dates.parse_date(whole, order)
            ):
                return dates.parse_date(cell, order)
            if end is None:
                fix = (
                    "add it, or set season_end"
                    if isinstance(self.dialect, CaseDialect)
                    else "add it"
                )
                raise InputError(f"{self.name}: in {column}, {cell!r} has no year; {fix}")
            return dates.up_to(date, end + dt.timedelta(days_past_end))

        values = self._map(column, parse, "datetime64[D]")
        self._check(column, np.isnat(values), required, "a date such as 2027-05-31")
        return values

    def unique(self, column: str, values: np.ndarray) -> None:
        repeated = pd.Series(values).duplicated().to_numpy() & (values != "")
        first = dict(zip(values[::-1], self.rows[::-1])) if repeated.any() else {}
        self.fault(
            repeated,
            lambda i: (
                f"{column} {values[i]!r} is a duplicate of row {first[values[i]]}; "
                "rename or remove one"
            ),
        )

    def fault(self, faulty: np.ndarray, message: Callable[[int], str]) -> None:
        for count, i in enumerate(np.flatnonzero(faulty).tolist()):
            # Past a screenful only the count is shown, and messages can be slow to word.
            self._faults.append((self.rows[i], message(i) if count < 50 else ""))

    def remark(self, text: str, matters: bool = False) -> None:
        """Something for `twin check` to list, and for runs to repeat if it matters."""
        self._defaulted.append(Doubt(f"{self.name}: {text}", matters))

    def finish(self, *more: str) -> None:
        ordered = sorted(self._faults, key=lambda fault: fault[0])
        refuse(self.name, [*more, *(f"row {row}: {message}" for row, message in ordered)])

    def unused(self) -> dict[str, int]:
        """The place of each column that was not read, by its header."""
        read = {self._places[column] for column in self.filled}
        return {
            f"number {place + 1}" if is_blank(cell) else str(cell).strip(): place
            for place, cell in enumerate(self._header)
            if place not in read
            and not (is_blank(cell) and all(is_blank(row[place]) for row in self._body))
        }

    def doubts(self, wanted: Iterable[str] = (), harmless: Iterable[str] = ()) -> list[Doubt]:
        """Once all is read: the cells that took defaults, and the columns that were not used.

        wanted: the columns that this table could have had. harmless: those that may be left over.
        """
        absent = {header_key(column): column for column in wanted if column not in self}
        spare, found = {header_key(column) for column in harmless}, list(self._defaulted)
        for title, place in self.unused().items():
            close = difflib.get_close_matches(header_key(title), absent, 1, 0.85)
            words = set(re.findall(r"[a-z]+", title.lower()))
            close = close or [key for key in absent if absent[key].split("_")[0] in words]
            cells = [row[place] for row in self._body[:2000] if not is_blank(row[place])]
            figures = sum(bool(_FIGURE.match(str(cell))) for cell in cells) > len(cells) / 2
            telling = figures or close or {word.removesuffix("s") for word in words} & _TERMS
            fix = f"; did you mean {absent[close[0]]}?" if close else ""
            found.append(
                Doubt(
                    f"{self.name}: column {title!r} is not used{fix}",
                    bool(cells and telling) and header_key(title) not in spare,
                )
            )
        return found

    def _map(self, column: str, parse: Callable[[Any], Any], dtype: Any) -> np.ndarray:
        codes, distinct = self._cells[column]
        self.filled.setdefault(column, True)
        return np.array([parse(cell) for cell in distinct], dtype=dtype)[codes]

    def _check(
        self, column: str, unread: np.ndarray, required: bool | np.ndarray, wanted: str
    ) -> np.ndarray:
        codes, distinct = self._cells[column]
        nothing = [
            code for code in np.unique(codes[unread]) if _name(distinct[code]).lower() in _NOTHING
        ]
        empty = np.isin(codes, nothing)
        self.fault(
            unread & (required | ~empty),
            lambda i: f"{column} is {_quoted(distinct[codes[i]])}; write {wanted}",
        )
        return empty

    def _decimal(self, column: str, large: bool) -> str:
        cells = self.cells(column)
        if self.dialect.decimal and self.delimiter:
            return numbers.shown_decimal(cells) or self.dialect.decimal
        if shown := numbers.shown_decimal(cells) or numbers.implied_decimal(cells, large):
            return shown
        doubtful = [c for c in numbers.marked(cells) if not np.isnan(numbers.parse_number(c, "."))]
        if not doubtful:
            return "."
        others = (
            c for name in self._cells if name not in ("lot", "site") for c in self.cells(name)
        )
        if shown := numbers.shown_decimal(others):
            return shown
        if self.delimiter == ";":
            raise InputError(
                f"{self.name}: in {column}, {doubtful[0]!r} could hold decimals or thousands; "
                'set tables.decimal to "," or "." to name the decimal mark'
            )
        if "," in doubtful[0] and self.delimiter != ",":
            warn(
                f"{self.name}: {doubtful[0]!r} was read as thousands; "
                'if it is a decimal, set tables.decimal=","'
            )
        return "."

    def _date_order(self, column: str) -> str:
        def cells(name: str) -> list[Any]:
            return [dates.with_year(cell) or cell for cell in self.cells(name)]

        own, doubtful = dates.shown_orders(cells(column)), dates.doubtful_date(cells(column))
        if len(own) == 1 or not (own or doubtful):
            return next(iter(own), "dmy")
        if self.dialect.date_order:
            return self.dialect.date_order
        dated = [name for name in self._cells if name.endswith("date") or name in ("from", "to")]
        shown = own or dates.shown_orders(cell for name in dated for cell in cells(name))
        if len(shown) == 1:
            return next(iter(shown))
        problem = (
            f"{shown['dmy']!r} is day-first but {shown['mdy']!r} is month-first"
            if shown
            else f"{doubtful!r} could be day-first or month-first"
        )
        raise InputError(
            f"{self.name}: in {column}, {problem}; "
            'set tables.date_order to "dmy" or "mdy", or write dates as 2027-05-31'
        )


def _name(cell: Any) -> str:
    if isinstance(cell, float) and cell.is_integer():
        cell = int(cell)  # spreadsheets store site 1 as 1.0
    text = "" if cell is None else str(cell).strip()
    return (
        text if text.isascii() and text[:1] != "'" else unescape(unicodedata.normalize("NFC", text))
    )


def _quoted(cell: Any) -> str:
    return repr(text[:40]) if (text := _name(cell)) else "empty"
