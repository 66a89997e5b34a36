"""A table whose columns are read as names, numbers and dates, however they were written."""

import datetime as dt
from collections.abc import Callable, Container, Iterable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from twin.errors import InputError, some, warn
from twin.tables import dates, numbers
from twin.tables.cells import Cells, as_name
from twin.tables.names import same_names
from twin.tables.vocabulary import NOTHING, header_key
from twin.tables.workbooks import Unreadable

YES, NO = ("yes", "y", "true", "1", "1.0", "x"), ("no", "n", "false", "0", "0.0", "", "-")
_OTHER_DATES = ("from", "to", "planted", "harvested", "standing_on")
_SUMMED = ("quantity", "quantity_per_week", "area", "planting_cost", "beds")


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
    ignore: tuple[str, ...] = ()
    lot_headers: tuple[str, ...] = ()
    lot_names: Container[str] = ()


class Table(Cells):
    """Each reader gives a value for every row, and notes the faulty ones."""

    def text(self, column: str, default: str | None = None) -> np.ndarray:
        """Names. An empty cell is a fault unless there is a default."""
        if column not in self:
            return np.full(len(self), default, dtype=object)
        values = self._map(column, as_name, object)
        self.fault(
            self._map(column, lambda cell: isinstance(cell, Unreadable) and cell == "#N/A", bool),
            lambda _: f"{column} is #N/A; {Unreadable.fix}",
        )
        if default is None:
            self.fault(values == "", lambda i: f"{column} is empty; fill it in")
        else:
            values[values == ""] = default
        return values

    def names(self, column: str, known: Iterable[str], default: str | None = None) -> np.ndarray:
        """Text with one spelling for each name: that of `known`, or else the first."""
        return same_names(self.text(column, default), known)

    def number(
        self,
        column: str,
        default: float | None = None,
        *,
        low: float = 0,
        large: bool = False,
        money: bool = False,
        days: bool = False,
        percent: float | None = None,
    ) -> np.ndarray:
        """Numbers from `low` up. `large` says that 1.250 can only mean 1250.

        A cell such as n/a that takes the default is noted; for `money`, an empty one is too.
        `days` may be written as 58 days, or as 55-60 for the middle of that range.
        `percent` is what 1% counts as, where a cell may have that sign.
        """
        if column not in self:
            return np.full(len(self), default, dtype=float)
        decimal = self._decimal(column, large)
        parse = numbers.parse_days if days else numbers.parse_number
        if percent is not None:
            parse = partial(numbers.parse_percent, worth=percent)
        values = self._map(column, lambda cell: parse(cell, decimal), float)
        if column.endswith(_SUMMED) and not column.endswith("per_area"):
            self.fault(
                np.isin(self.rows, self._merged.get(self._places[column], ())),
                lambda _: (
                    f"{column} is merged with the cell above, so it could be each row's or their "
                    "sum; unmerge it, and fill in each cell"
                ),
            )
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
        noted = empty if money else empty & (self._map(column, as_name, object) != "")
        if noted.any():
            taken = "none" if np.isnan(default) else f"{default:g}"
            self.remark(
                f"{self.titles[column]} is empty or unreadable in row "
                f"{some(self.rows[noted], 20)}, and counts as {taken}; write a number there",
                matters=True,
            )
        return np.where(empty, default, values)

    def truth(self, column: str) -> np.ndarray:
        """Yes or no. An empty cell is no."""
        words = self.text(column, "")
        lower = pd.Series(words, dtype=str).str.lower()
        yes = lower.isin(YES).to_numpy()
        self.fault(
            ~yes & ~lower.isin(NO).to_numpy(),
            lambda i: f"{column} is {words[i]!r}; write yes or no",
        )
        return yes

    def is_full(self, column: str) -> bool:
        """Whether the column is there, with something in every cell."""
        return column in self and not any(as_name(c).lower() in NOTHING for c in self.cells(column))

    def date(
        self, column: str, *, required: bool | np.ndarray = True, days_past_end: int = 0
    ) -> np.ndarray:
        """A date without a year lies in the year up to the season's end plus `days_past_end`.

        Where no season's end is given, it takes its year from the Year column.
        """
        if column not in self:
            return np.full(len(self), "NaT", dtype="datetime64[D]")
        order, end = self._date_order(column), self._season_end

        def parse(cell: Any) -> dt.date | None:
            if (whole := dates.with_year(cell)) is None or not (
                date := dates.parse_date(whole, order)
            ):
                return dates.parse_date(cell, order)
            if end is None and "year" not in self:
                fix = ", or set season_end" if isinstance(self.dialect, CaseDialect) else ""
                raise InputError(f"{self.name}: in {column}, {cell!r} has no year; add it{fix}")
            return end and dates.up_to(date, end + dt.timedelta(days_past_end))

        values = self._map(column, parse, "datetime64[D]")
        if stamp := dates.midnight_in_utc(self.cells(column)):
            warn(
                f"{self.name}: in {column}, times such as {stamp!r} look like local midnight "
                "written in UTC, and were read as the next day; if not, remove the times"
            )
            values = values + np.timedelta64(1, "D") * self._map(column, dates.in_utc, bool)
        if "year" in self:
            values = self._with_years(column, values)
        self._check(column, np.isnat(values), required, "a date such as 2027-05-31")
        if (failed := self._map(column, lambda cell: cell == "#N/A", bool)).any():
            self.remark(
                f"{column} is #N/A in row {some(self.rows[failed])}, and counts as empty", True
            )
        return values

    @property
    def _season_end(self) -> dt.date | None:
        return self.dialect.season_end if isinstance(self.dialect, CaseDialect) else None

    def _with_years(self, column: str, values: np.ndarray) -> np.ndarray:
        """The Year column is that of planting, unless its header says harvest."""
        codes, distinct = self._cells["year"]
        years = np.array([dates.year_named(cell) for cell in distinct])[codes]
        unread = np.isnat(values) & (years > 0)

        def in_years(name: str, later: np.ndarray | int = 0) -> np.ndarray:
            order, (codes, cells), found = self._date_order(name), self._cells[name], values.copy()
            for i, year in zip(np.flatnonzero(unread), (years + later)[unread].tolist()):
                found[i] = dates.in_year(cells[codes[i]], year, order)
            return found

        by_harvest = "harv" in header_key(self._header[self._places["year"]])
        anchor = "harvest_date" if by_harvest else "planting_date"
        found = in_years(column)
        if anchor in self and not by_harvest and not column.endswith("planting_date"):
            found = in_years(column, found < in_years(anchor))  # the crop stands over New Year
        elif anchor in self and by_harvest:
            found = in_years(column, -1 * (found > in_years(anchor)))
        if unread.any() or (values.astype("M8[Y]").astype(int) + 1970 == years).any():
            self.filled.setdefault("year", True)
        return found

    def _map(self, column: str, parse: Callable[[Any], Any], dtype: Any) -> np.ndarray:
        codes, distinct = self._cells[column]
        if column not in self.filled:
            self.filled[column] = True
            broken = np.array([_is_broken(cell) for cell in distinct], bool)
            self.fault(
                broken[codes],
                lambda i: f"{column} is {distinct[codes[i]][:40]}; {distinct[codes[i]].fix}",
            )
        return np.array([parse(cell) for cell in distinct], dtype=dtype)[codes]

    def _check(
        self, column: str, unread: np.ndarray, required: bool | np.ndarray, wanted: str
    ) -> np.ndarray:
        codes, distinct = self._cells[column]
        nothing = [
            code for code in np.unique(codes[unread]) if as_name(distinct[code]).lower() in NOTHING
        ]
        empty = np.isin(codes, nothing)
        unread = unread & ~self._map(column, _is_broken, bool)  # those have their own message
        self.fault(
            unread & (required | ~empty),
            lambda i: f"{column} is {_quoted(distinct[codes[i]])}; write {wanted}",
        )
        return empty

    def _decimal(self, column: str, large: bool) -> str:
        cells = self.cells(column)
        if self.dialect.decimal and (self.delimiter or self.sheet):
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
        """What the column shows, or else the case says, or else any other column of dates shows."""

        def cells(name: str) -> list[Any]:
            return [dates.with_year(cell) or cell for cell in self.cells(name)]

        own, doubtful = dates.shown_orders(cells(column)), dates.doubtful_date(cells(column))
        if not (own or doubtful or dates.all_short(self.cells(column))):
            return "dmy"
        stated, end = self.dialect.date_order, self._season_end
        others = [
            cell
            for place in range(len(self._header))
            if place != self._places.get("lot")
            for cell in {row[place] for row in self._body[:2000] if isinstance(row[place], str)}
        ]
        if dates.all_short(self.cells(column)):
            if stated == "ymd":
                return stated
            if not stated and dates.year_comes_first([*self.cells(column), *others], end):
                warn(
                    f"{self.name}: dates such as {dates.all_short(self.cells(column))!r} were read "
                    'as year, month, day; to confirm it, set tables.date_order to "ymd"'
                )
                return "ymd"
        if len(own) == 1 or not (own or doubtful):
            return next(iter(own), "dmy")
        if stated:
            return stated.replace("ymd", "mdy")  # without its year, the month comes first
        # Only in a column of dates is 5/13 known to be a date.
        dated = [n for n in self._cells if n.endswith("date") or n in _OTHER_DATES]
        shown = own or dates.shown_orders(cell for name in dated for cell in cells(name))
        shown = shown or dates.shown_orders(cell for cell in others if "." not in cell)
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


def _is_broken(cell: Any) -> bool:
    """A failed look-up is a common way to leave a number or a date empty, and is only noted."""
    return isinstance(cell, Unreadable) and cell != "#N/A"


def _quoted(cell: Any) -> str:
    return repr(text[:40]) if (text := as_name(cell)) else "empty"
