"""A table whose columns are read as names, numbers and dates, however they were written."""

import datetime as dt
from collections.abc import Callable, Container, Iterable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from twin.errors import InputError, format_names, warn
from twin.messages import MessageKind
from twin.tables import dates, numbers
from twin.tables.cells import MAX_QUOTED_LETTERS, SAMPLE_ROWS, TableCells, as_name, means_nothing
from twin.tables.names import unify_spellings
from twin.tables.vocabulary import header_key
from twin.tables.workbooks import Unreadable

YES = ("yes", "y", "true", "1", "1.0", "x")
NO = ("no", "n", "false", "0", "0.0", "", "-")
_FAILED_LOOKUP = "#N/A"  # what a spreadsheet shows when a look-up finds nothing
_MAX_LISTED_ROWS = 20  # in a remark
# The columns of dates whose names do not end in "date"
_OTHER_DATE_COLUMNS = ("from", "to", "planted", "harvested", "standing_on")
# The endings of the columns that it makes sense to add up
_ADDITIVE_ENDINGS = ("quantity", "quantity_per_week", "area", "planting_cost", "beds")


@dataclass(frozen=True)
class CaseDialect:
    """What a case says about reading its tables. The first three fields make a `Dialect`."""

    date_order: str | None  # "dmy", "mdy" or "ymd"; None to guess
    decimal: str | None  # the decimal mark, "." or ","; None to guess
    encoding: str | None  # the code page of a file that is not Unicode; None to guess
    columns: Mapping[str, str]  # the user's header for each of our columns
    sheets: Mapping[str, str]  # the sheet to read for each table, such as "lots"
    scale: str  # of temperature: "C" or "F"
    unit: str  # of a quantity of crop, such as "t"
    season_end: dt.date | None  # settles the year of a date that is written without one
    area_unit: str | None = None  # such as "ha", if the header of the lots' areas states it
    ignore: tuple[str, ...] = ()  # headers that are not to be read or remarked on
    lot_headers: tuple[str, ...] = ()  # all the headers of the user's list of lots
    lot_names: Container[str] = ()  # a row that starts with one is never taken for a total


class Table(TableCells):
    """Cells with a reader for each type of column.

    A *column* is one of our names, such as "planting_date", whatever header the user gave it.
    A reader gives a value for every row, and notes the faulty rows for `raise_faults` to raise.
    """

    def text(self, column: str, default: str | None = None) -> np.ndarray:
        """Read a column as text. An empty cell is a fault unless there is a default."""
        if column not in self:
            return np.full(len(self), default, dtype=object)
        values = self._parse_cells(column, as_name, object)
        self.fault(
            self._parse_cells(column, _is_failed_lookup, bool),
            lambda _: f"{column} is #N/A; {Unreadable.fix}",
            column=column,
        )
        if default is None:
            self.fault(values == "", lambda _: f"{column} is empty; fill it in", column=column)
        else:
            values[values == ""] = default
        return values

    def names(self, column: str, known: Iterable[str], default: str | None = None) -> np.ndarray:
        """Read text, with one spelling for names that differ only in letter case or spacing.

        known: the spellings to prefer. Any other name is spelt as it was first written.
        default: what an empty cell counts as. If it is None, an empty cell is a fault.
        """
        return unify_spellings(self.text(column, default), known)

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
        """Read a column of numbers from `low` up, in the case's units.

        An empty cell takes the default, and is a fault if there is none. So does a cell such as
        n/a, which also gets a remark.

        large: the numbers are large, so 1.250 can only mean 1250.
        money: an empty cell that takes the default gets a remark too.
        days: a cell may be "58 days", or "55-60" for the middle of that range.
        percent: what "1%" counts as, such as 0.01. If it is None, a percent sign is a fault.
        """
        if column not in self:
            return np.full(len(self), default, dtype=float)

        decimal = self._decimal_mark(column, large)
        parse = numbers.parse_days if days else numbers.parse_number
        if percent is not None:
            parse = partial(numbers.parse_percent, one_percent=percent)
        values = self._parse_cells(column, lambda cell: parse(cell, decimal), float)
        values *= self.factors.get(column, 1)  # from the unit in the header to the case's

        if column.endswith(_ADDITIVE_ENDINGS) and not column.endswith("per_area"):
            self._note_merged_cells(column)
        empty = self._note_unread_cells(
            column,
            np.isnan(values),
            required=default is None,
            expected=f"a number such as 12{decimal}5",
        )
        too_low = "negative" if low == 0 else f"below {low:g}"
        self.fault(
            values < low,
            lambda i: f"{column} is {values[i]:g}; it cannot be {too_low}",
            column=column,
        )
        if default is None:
            return values

        self.filled[column] = not empty.any()  # records that no cell took the default
        self._remark_on_defaults(column, empty, default, even_if_blank=money)
        return np.where(empty, default, values)

    def yes_or_no(self, column: str) -> np.ndarray:
        """Read a column of yes and no. An empty cell is no."""
        words = self.text(column, "")
        lower_case = pd.Series(words, dtype=str).str.lower()
        is_yes = lower_case.isin(YES).to_numpy()
        is_no = lower_case.isin(NO).to_numpy()
        self.fault(
            ~is_yes & ~is_no, lambda i: f"{column} is {words[i]!r}; write yes or no", column=column
        )
        return is_yes

    def is_full(self, column: str) -> bool:
        """Say whether a column is there, with something in every cell."""
        return column in self and not any(map(means_nothing, self.cells(column)))

    def date(
        self, column: str, *, required: bool | np.ndarray = True, days_past_end: int = 0
    ) -> np.ndarray:
        """Read a column of dates, with NaT where a row has none.

        A date without a year is placed in the twelve months that end `days_past_end` days after
        the season's end. If the case has no season's end, the year comes from the Year column.

        required: whether an empty cell is a fault, for all rows or row by row.
        """
        if column not in self:
            return np.full(len(self), "NaT", dtype="datetime64[D]")

        order = self._date_order(column)
        values = self._parse_cells(
            column,
            lambda cell: self._parse_date(cell, column, order, days_past_end),
            "datetime64[D]",
        )
        values = self._correct_utc_midnights(column, values)
        if "year" in self:
            values = self._complete_from_year_column(column, values)

        self._note_unread_cells(column, np.isnat(values), required, "a date such as 2027-05-31")
        failed_lookups = self._parse_cells(column, lambda cell: cell == _FAILED_LOOKUP, bool)
        if failed_lookups.any():
            self.remark(
                f"{column} is #N/A in row {format_names(self.rows[failed_lookups])}, "
                "and counts as empty",
                matters=True,
            )
        return values

    # Steps that all the readers share

    def _parse_cells(self, column: str, parse: Callable[[Any], Any], dtype: Any) -> np.ndarray:
        """Parse each distinct cell, and give the result for each row.

        The first reading of a column marks it as read, and notes its spreadsheet errors.
        """
        codes, distinct = self._columns[column]
        if column not in self.filled:
            self.filled[column] = True
            broken = np.array([_is_broken(cell) for cell in distinct], bool)
            self.fault(
                broken[codes],
                lambda i: (
                    f"{column} is {distinct[codes[i]][:MAX_QUOTED_LETTERS]}; "
                    f"{distinct[codes[i]].fix}"
                ),
                column=column,
            )
        return np.array([parse(cell) for cell in distinct], dtype=dtype)[codes]

    def _note_unread_cells(
        self, column: str, unread: np.ndarray, required: bool | np.ndarray, expected: str
    ) -> np.ndarray:
        """Note a fault in each unread cell, unless it is empty and not required.

        unread: by row, whether the cell could not be parsed.
        expected: what the message asks for, such as "a date such as 2027-05-31".

        Return which rows are empty, or hold a word such as n/a.
        """
        codes, distinct = self._columns[column]
        empty_codes = [code for code in np.unique(codes[unread]) if means_nothing(distinct[code])]
        empty = np.isin(codes, empty_codes)
        broken = self._parse_cells(column, _is_broken, bool)  # `_parse_cells` has noted these
        self.fault(
            unread & ~broken & (required | ~empty),
            lambda i: f"{column} is {_quoted(distinct[codes[i]])}; write {expected}",
            column=column,
        )
        return empty

    # Numbers

    def _decimal_mark(self, column: str, large: bool) -> str:
        """Decide a column's decimal mark, from its cells, the case, or else the other columns."""
        cells = self.cells(column)
        if mark := numbers.evident_decimal_mark(cells):
            return mark
        is_from_file = self.delimiter or self.sheet  # a DataFrame has neither
        if self.dialect.decimal and is_from_file:
            return self.dialect.decimal
        if mark := numbers.implied_decimal_mark(cells, large):
            return mark

        marked = numbers.cells_with_marks(cells)
        ambiguous = [cell for cell in marked if not np.isnan(numbers.parse_number(cell, "."))]
        if not ambiguous:
            return "."
        # A name such as "3.1" says nothing of how numbers are written.
        other_columns = [name for name in self._columns if name not in ("lot", "site")]
        other_cells = (cell for name in other_columns for cell in self.cells(name))
        if mark := numbers.evident_decimal_mark(other_cells):
            return mark

        example = ambiguous[0]
        # Semicolons are usual where the decimal mark is a comma, so "." is no safe guess there.
        if self.delimiter == ";":
            raise InputError(
                f"in {column}, {example!r} could hold decimals or thousands",
                file=self.name,
                fix='set tables.decimal to "," or "." to name the decimal mark',
                kind=MessageKind.UNCLEAR_DECIMAL_MARK,
            )
        # Where commas separate the cells, a comma in a number is safely taken for thousands.
        if "," in example and self.delimiter != ",":
            warn(
                f"{example!r} was read as thousands",
                file=self.name,
                fix='if it is a decimal, set tables.decimal=","',
            )
        return "."

    def _note_merged_cells(self, column: str) -> None:
        """Note a fault in each row whose cell is merged with the one above."""
        merged_rows = self._merged_rows.get(self._places[column], ())
        self.fault(
            np.isin(self.rows, merged_rows),
            lambda _: (
                f"{column} is merged with the cell above, so it could be each row's or their "
                "sum; unmerge it, and fill in each cell"
            ),
            column=column,
        )

    def _remark_on_defaults(
        self, column: str, took_default: np.ndarray, default: float, even_if_blank: bool
    ) -> None:
        """Remark on the rows that took the default for a word such as n/a, or also for a blank."""
        noted = took_default
        if not even_if_blank:
            noted = took_default & (self._parse_cells(column, as_name, object) != "")
        if noted.any():
            default_text = "none" if np.isnan(default) else f"{default:g}"
            self.remark(
                f"{self.header_of[column]} is empty or unreadable in row "
                f"{format_names(self.rows[noted], _MAX_LISTED_ROWS)}, and counts as {default_text}",
                fix="write a number there",
                matters=True,
            )

    # Dates

    @property
    def _season_end(self) -> dt.date | None:
        return self.dialect.season_end if isinstance(self.dialect, CaseDialect) else None

    def _parse_date(self, cell: Any, column: str, order: str, days_past_end: int) -> dt.date | None:
        """Read one date. A date that must wait for the Year column gives None."""
        completed = dates.with_stand_in_year(cell)
        day_and_month = dates.parse_date(completed, order) if completed else None
        if day_and_month is None:
            return dates.parse_date(cell, order)
        if self._season_end is not None:
            last_day = self._season_end + dt.timedelta(days_past_end)
            return dates.latest_anniversary(day_and_month, last_day)
        if "year" in self:
            return None
        other_fix = ", or set season_end" if isinstance(self.dialect, CaseDialect) else ""
        raise InputError(
            f"in {column}, {cell!r} has no year", file=self.name, fix=f"add it{other_fix}"
        )

    def _correct_utc_midnights(self, column: str, values: np.ndarray) -> np.ndarray:
        """Move the dates with a UTC time a day on, if those times look like local midnight."""
        example = dates.local_midnight_example(self.cells(column))
        if not example:
            return values
        warn(
            f"in {column}, times such as {example!r} look like local midnight written in UTC, and "
            "were read as the next day",
            file=self.name,
            fix="if not, remove the times",
        )
        in_utc = self._parse_cells(column, dates.is_in_utc, bool)
        return np.where(in_utc, values + np.timedelta64(1, "D"), values)

    def _complete_from_year_column(self, column: str, values: np.ndarray) -> np.ndarray:
        """Read the dates that lack a year with the help of the Year column.

        That column gives the year of planting, unless its header says harvest. If a crop stands
        over New Year, its other dates fall in the year after planting, or before harvest.
        """
        year_codes, year_cells = self._columns["year"]
        years = np.array([dates.year_named(cell) for cell in year_cells])[year_codes]
        lacks_year = np.isnat(values) & (years > 0)

        def read_in_years(date_column: str, row_years: np.ndarray) -> np.ndarray:
            """Copy `values`, and read each row that lacks a year from `date_column` instead."""
            order = self._date_order(date_column)
            codes, distinct = self._columns[date_column]
            result = values.copy()
            for i, year in zip(np.flatnonzero(lacks_year), row_years[lacks_year].tolist()):
                result[i] = dates.parse_date_in_year(distinct[codes[i]], year, order)
            return result

        completed = read_in_years(column, years)
        is_harvest_year = "harv" in header_key(self._header[self._places["year"]])
        if is_harvest_year:
            if "harvest_date" in self:
                after_harvest = completed > read_in_years("harvest_date", years)
                completed = read_in_years(column, np.where(after_harvest, years - 1, years))
        elif "planting_date" in self and not column.endswith("planting_date"):
            before_planting = completed < read_in_years("planting_date", years)
            completed = read_in_years(column, np.where(before_planting, years + 1, years))

        # The Year column counts as used if it completed a date, or agrees with a full one.
        written_years = values.astype("M8[Y]").astype(int) + 1970  # NumPy counts from 1970
        if lacks_year.any() or (written_years == years).any():
            self.filled.setdefault("year", True)
        return completed

    def _date_order(self, column: str) -> str:
        """Decide whether a column's dates are "dmy", "mdy" or "ymd".

        The evidence is the column's cells, then the case's setting, and then the other columns.
        """
        cells = self._cells_with_years(column)
        orders = dates.evident_orders(cells)
        ambiguous_date = dates.ambiguous_date_example(cells)

        if self._has_year_first(column):
            return "ymd"
        if len(orders) == 1:
            return next(iter(orders))
        if not orders and not ambiguous_date:
            return "dmy"  # any order gives the same dates
        if stated_order := self.dialect.date_order:
            return stated_order.replace("ymd", "mdy")  # without its year, the month comes first

        if not orders:
            orders = self._orders_in_other_columns()
        if len(orders) == 1:
            return next(iter(orders))
        if orders:
            problem = f"{orders['dmy']!r} is day-first but {orders['mdy']!r} is month-first"
        else:
            problem = f"{ambiguous_date!r} could be day-first or month-first"
        raise InputError(
            f"in {column}, {problem}",
            file=self.name,
            fix='set tables.date_order to "dmy" or "mdy", or write dates as 2027-05-31',
            kind=MessageKind.UNCLEAR_DATE_ORDER,
        )

    def _has_year_first(self, column: str) -> bool:
        """Say whether a column has dates such as 27/05/03, year first. Warn if that is a guess."""
        example = dates.short_date_example(self.cells(column))
        if not example:
            return False
        if self.dialect.date_order:
            return self.dialect.date_order == "ymd"
        evidence = [*self.cells(column), *self._sample_texts()]
        if not dates.year_comes_first(evidence, self._season_end):
            return False
        warn(
            f"dates such as {example!r} were read as year, month, day",
            file=self.name,
            fix='to confirm it, set tables.date_order to "ymd"',
        )
        return True

    def _orders_in_other_columns(self) -> dict[str, str]:
        """Find the orders that are evident in the columns of dates, or else in any column."""
        # Only in a column of dates is 5/13 known to be a date.
        date_cells = []
        for column in self._columns:
            if column.endswith("date") or column in _OTHER_DATE_COLUMNS:
                date_cells += self._cells_with_years(column)
        if orders := dates.evident_orders(date_cells):
            return orders
        # In any other column, text with dots may be a code and not a date.
        return dates.evident_orders(text for text in self._sample_texts() if "." not in text)

    def _cells_with_years(self, column: str) -> list[Any]:
        """List a column's distinct cells, with a stand-in year after each bare day and month."""
        return [dates.with_stand_in_year(cell) or cell for cell in self.cells(column)]

    def _sample_texts(self) -> list[str]:
        """List the distinct texts in the first rows of every column but the lots' names."""
        sample = self._body[:SAMPLE_ROWS]
        texts: list[str] = []
        for place in range(len(self._header)):
            if place != self._places.get("lot"):
                texts.extend({row[place] for row in sample if isinstance(row[place], str)})
        return texts


def _is_failed_lookup(cell: Any) -> bool:
    return isinstance(cell, Unreadable) and cell == _FAILED_LOOKUP


def _is_broken(cell: Any) -> bool:
    """Say whether a cell is a spreadsheet error that is always a fault.

    A failed look-up is a common way to leave a number or a date empty, so it is only remarked on.
    """
    return isinstance(cell, Unreadable) and cell != _FAILED_LOOKUP


def _quoted(cell: Any) -> str:
    text = as_name(cell)
    return repr(text[:MAX_QUOTED_LETTERS]) if text else "empty"
