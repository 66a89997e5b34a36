"""Dates as people and spreadsheets write them.

An *order* is "dmy", "mdy" or "ymd", and says how to read a date such as 03/05/27. `parse_date`
reads one cell in a given order. The functions that take many cells gather the evidence from which
a column's order is decided.
"""

import datetime as dt
import re
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

# A date is believed only if its year lies strictly between these.
TOO_EARLY_YEAR = 1700
TOO_LATE_YEAR = 2250
_SPREADSHEET_EPOCH = dt.date(1899, 12, 30)  # spreadsheets store a date as the days since this one
_CENTURY_PIVOT = 69  # the year 68 is 2068, and 69 is 1969
_STAND_IN_YEAR = "2000"  # a leap year, so that 29 February can be read

# The `calendar` module's names are not used, because they follow the machine's language.
_MONTHS = (
    "january", "february", "march", "april", "may", "june",
    "july", "august", "september", "october", "november", "december",
)  # fmt: skip

# "T22:00:00Z" or " 9:30 am", after a date
_TIME_OF_DAY = re.compile(
    r"[T\s,]+\d{1,2}:\d\d(:\d\d(\.\d+)?)?\s*([ap]m)?\s*(Z|UTC|[+-]\d\d:?\d\d)?$", re.I
)
# "T22:00Z" or " 22:00:00+00:00"
_UTC_TIME = re.compile(
    r"[T ](?P<hour>\d\d):(?P<minute>\d\d)(?::(?P<second>\d\d(?:\.\d+)?))?\s*(?:Z|UTC|\+00:?00)$"
)
# "Mon " or "Monday, ", before a date
_WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,?\s+", re.I)
# The ".0" of "20270503.0"
_ZERO_DECIMALS = re.compile(r"\.0+$")
# "2027-05-03", "2027年5月3日" or "20270503"
_YEAR_FIRST = re.compile(
    r"(\d{4})\s*[-/.年]\s*(\d\d?)\s*[-/.月]\s*(\d\d?)[日.]?|(\d{4})(\d\d)(\d\d)"
)
# "3/5/2027" or "03.05.27"
_YEAR_LAST = re.compile(r"(\d\d?)([-/.])\s*(\d\d?)\2\s*(\d{4}|\d\d)")
# "27/05/03", which has two digits at each end
_SHORT_DATE = re.compile(r"\d\d\D+\d\d?\D+\d\d")
# "46510": a date cell that lost its format, and counts days from the spreadsheet's epoch
_SERIAL_DATE = re.compile(r"[1-7]\d{4}")
# The "rd" and the "of" in "3rd of May"
_ORDINAL_FILLER = re.compile(r"(?<=\d)(st|nd|rd|th)\b|\bof\b")
_LETTERS = re.compile(r"[^\W\d]+")  # "may" or "mai"
_DIGITS = re.compile(r"\d+")  # "3" or "2027"
# "2027", "2027.0" or "2027/28"
_YEAR = re.compile(r"((?:19|20)\d\d)(\.0|\s*[-/–]\s*\d{2,4})?")
# "123" or "123.0"
_DAY_OF_YEAR = re.compile(r"(\d{1,3})(\.0)?")
# "5/3" or "3.5."
_NUMERIC_DAY_AND_MONTH = re.compile(r"\d\d?(?P<separator>[-/])\d\d?|\d\d?\.\s?\d\d?\.")
# "May 3" or "3rd of May"
_WORDED_DAY_AND_MONTH = re.compile(
    r"[A-Za-z]+\W*\d\d?(st|nd|rd|th)?|\d\d?(st|nd|rd|th)?\W*(of )?[A-Za-z]+\.?"
)


class _YearLastDate(NamedTuple):
    """A cell such as 3/5/2027. Either of its first two numbers may be the day."""

    cell: str
    first: int
    separator: str
    second: int


def parse_date(cell: Any, order: str) -> dt.date | None:
    """Read a cell as a date, or return None. `order` is "dmy", "mdy" or "ymd"."""
    try:
        if isinstance(cell, dt.date | np.datetime64):
            date = pd.Timestamp(cell).date()
        else:
            date = _parse_text(_ZERO_DECIMALS.sub("", _date_text(cell)), order)
    except ValueError:
        return None
    return date if TOO_EARLY_YEAR < date.year < TOO_LATE_YEAR else None


def parse_date_in_year(cell: Any, year: int, order: str) -> dt.date | None:
    """Read a cell as a date. A day and month, or a day of the year, is placed in `year`."""
    if day := day_of_year(cell):
        date = dt.date(year, 1, 1) + dt.timedelta(day - 1)
        return date if date.year == year else None
    if completed := with_stand_in_year(cell):
        return parse_date(completed.removesuffix(_STAND_IN_YEAR) + str(year), order)
    return parse_date(cell, order)


def is_date(cell: Any) -> bool:
    """Say whether a cell is a date in any order, with or without its year."""
    return any(
        parse_date(with_stand_in_year(cell) or cell, order) for order in ("dmy", "mdy", "ymd")
    )


def with_stand_in_year(cell: Any) -> str | None:
    """Add a stand-in year to a day and month, so that "5/3" becomes "5/3/2000".

    Any other cell gives None, even a date that has its year.
    """
    if not isinstance(cell, str):
        return None
    text = _date_text(cell)
    if match := _NUMERIC_DAY_AND_MONTH.fullmatch(text):
        separator = match["separator"] or ""  # "3.5." already ends in one
        return f"{text}{separator}{_STAND_IN_YEAR}"
    if _WORDED_DAY_AND_MONTH.fullmatch(text):
        return f"{text} {_STAND_IN_YEAR}"
    return None


def latest_anniversary(date: dt.date, last: dt.date) -> dt.date | None:
    """Give the latest date, up to `last`, that has the day and month of `date`.

    The result is None for 29 February if the twelve months up to `last` have no such day.
    """
    year = last.year
    if (date.month, date.day) > (last.month, last.day):
        year -= 1
    try:
        return date.replace(year=year)
    except ValueError:  # 29 February
        return None


def year_named(cell: Any) -> int:
    """Read a year, such as 2027, or the first year of 2027/28. Any other cell gives 0."""
    match = _YEAR.fullmatch(str(cell).strip())
    return int(match[1]) if match else 0


def month_named(word: str) -> int | None:
    """Give the number of the month whose English name starts with these three or more letters."""
    if len(word) < 3:
        return None
    for number, name in enumerate(_MONTHS, 1):
        if name.startswith(word.lower()):
            return number
    return None


def day_of_year(cell: Any) -> int:
    """Read a day of the year, from 1 to 366. Any other cell gives 0."""
    match = _DAY_OF_YEAR.fullmatch(str(cell).strip())
    if match and int(match[1]) <= 366:
        return int(match[1])
    return 0


def is_in_utc(cell: Any) -> bool:
    """Say whether a cell ends with a time of day in UTC, such as "T22:00Z"."""
    return bool(_UTC_TIME.search(str(cell)))


def local_midnight_example(cells: Iterable[Any]) -> str | None:
    """Find out whether the cells' UTC times all look like midnight in a zone east of Greenwich.

    If so, return one such cell, such as "2027-05-02T22:00Z". Otherwise return None.
    """
    times = [match for cell in cells if (match := _UTC_TIME.search(str(cell)))]
    if not times:
        return None
    # Nearly all time zones differ from UTC by whole or half hours.
    if any(time["minute"] not in ("00", "30") or float(time["second"] or 0) for time in times):
        return None

    # Summer time moves midnight by an hour. 12:00Z could be midnight at UTC+12, but it is more
    # likely a placeholder for an unknown time, so it does not count.
    hours = [int(time["hour"]) for time in times]
    if min(hours) > 12 and max(hours) - min(hours) <= 1:
        return times[0].string
    return None


def short_date_example(cells: Iterable[Any]) -> str | None:
    """Find out whether the dates that seem to end in their year could all begin with it instead.

    If so, return one such cell, such as "27/05/03". Otherwise return None, as for any cells that
    include 3/5/27 or 3/5/2027, which cannot have their year first.
    """
    candidates = [date.cell for date in _year_last_dates(cells)]
    if candidates and all(map(_could_have_year_first, candidates)):
        return candidates[0]
    return None


def year_comes_first(cells: Iterable[Any], near: dt.date | None) -> bool:
    """Say whether dates such as 27/05/03 would be impossible, or years apart, with the year last.

    near: a date whose year should be close to theirs, such as the season's end, if one is known.
    """
    short_dates = [d.cell for d in _year_last_dates(cells) if _could_have_year_first(d.cell)]
    if not all(parse_date(cell, "dmy") or parse_date(cell, "mdy") for cell in short_dates):
        return True

    numbers = [_DIGITS.findall(_date_text(cell)) for cell in short_dates]
    near_years = [near.year] if near else []
    span_if_first = np.ptp([_full_year(parts[0]) for parts in numbers] + near_years)
    span_if_last = np.ptp([_full_year(parts[2]) for parts in numbers] + near_years)
    # 27/05/03 and 27/05/28 span 0 years with the year first, and 25 with it last. Year-last is the
    # usual form, so it is given up only if its span is far wider. The margins are rules of thumb.
    return bool(span_if_last > 2 * span_if_first + 2)


def ambiguous_date_example(cells: Iterable[Any]) -> str | None:
    """Find a cell that is one date day-first and another month-first."""
    for date in _year_last_dates(cells):
        if date.first != date.second and max(date.first, date.second) <= 12:
            return date.cell
    return None


def evident_orders(cells: Iterable[Any]) -> dict[str, str]:
    """Give each order that some cell proves, with such a cell: {"dmy": "25/5/2027"}.

    If no cell proves an order by its numbers, a date with dots such as 3.5.2027 counts as "dmy".
    """
    examples: dict[str, str] = {}
    dotted_cell = None
    for cell, first, separator, second in _year_last_dates(cells):
        if min(first, second) <= 12 < max(first, second) <= 31:
            examples.setdefault("dmy" if first > 12 else "mdy", cell)
        elif separator == ".":
            dotted_cell = cell
    if dotted_cell and not examples:
        return {"dmy": dotted_cell}
    return examples


def _year_last_dates(cells: Iterable[Any]) -> Iterator[_YearLastDate]:
    for cell in cells:
        if isinstance(cell, str) and (match := _YEAR_LAST.fullmatch(_date_text(cell))):
            yield _YearLastDate(cell, int(match[1]), match[2], int(match[3]))


def _could_have_year_first(cell: str) -> bool:
    return bool(_SHORT_DATE.fullmatch(_date_text(cell)) and parse_date(cell, "ymd"))


def _date_text(cell: Any) -> str:
    """Strip a cell of any leading apostrophe, weekday and time of day."""
    text = str(cell).strip().lstrip("'")
    return _WEEKDAY.sub("", _TIME_OF_DAY.sub("", text))


def _parse_text(text: str, order: str) -> dt.date:
    """Read a date in any of the known forms, or raise ValueError."""
    if match := _YEAR_FIRST.fullmatch(text):
        year, month, day = (int(part) for part in match.groups() if part)
        return dt.date(year, month, day)
    if match := _YEAR_LAST.fullmatch(text):
        first, _, second, third = match.groups()
        if order == "ymd" and len(third) == 2:
            return dt.date(_full_year(first), int(second), int(third))
        if order == "dmy":
            return dt.date(_full_year(third), int(second), int(first))
        # This is "mdy". It is also the fallback for "ymd", if the year is plainly last: 3/5/2027.
        return dt.date(_full_year(third), int(first), int(second))
    if _SERIAL_DATE.fullmatch(text):
        return _SPREADSHEET_EPOCH + dt.timedelta(int(text))
    return _parse_worded_date(text)


def _parse_worded_date(text: str) -> dt.date:
    """Read a date with one word and two numbers, such as "3rd of May 2027", or raise ValueError."""
    (month_word,) = _LETTERS.findall(_ORDINAL_FILLER.sub("", text.lower()))
    day, year = _DIGITS.findall(text)
    if len(day) == 4:  # as in "2027 May 3"
        day, year = year, day
    month = month_named(month_word) or 0  # an unknown month makes dt.date raise ValueError
    return dt.date(_full_year(year), month, int(day))


def _full_year(digits: str) -> int:
    """Read a year, and add the century if it has only two digits."""
    year = int(digits)
    if len(digits) > 2:
        return year
    return year + (2000 if year < _CENTURY_PIVOT else 1900)
