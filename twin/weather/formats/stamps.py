"""The date, and any time of day, of each row of a weather table.

Dates come from one column, or else from columns for the year, month and day. The time of day comes
from the date's own cell, or else from columns for the hour and minute.

A *stamp* is a row's date and time. A *place* is a column's index. A column's *role* is what its
header says that it is for, such as "year", "hour" or "doy" (the day of the year). Its *title* is
its cell in the header's main row, and its *header* adds the other rows, such as one of units.

`simplified` puts a title in lower case without accents, and keeps its words apart. `header_key`
drops its spaces, punctuation and final brackets, so that "Date (UTC)" becomes "date".
"""

import datetime as dt
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from itertools import filterfalse, islice
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from twin.errors import InputError, format_names
from twin.messages import MessageKind
from twin.tables import Dialect, dates, header_key
from twin.tables.grid import is_blank
from twin.weather.formats.headers import role, simplified
from twin.weather.formats.hourly import MINUTES_A_DAY
from twin.weather.formats.layout import Layout
from twin.weather.formats.raw import from_day_of_year, from_year_month_day
from twin.weather.formats.words import DATE_WORDS

YEARS_AHEAD = 10  # a two-digit year may be this far in the future, as a case's season can be
_SAMPLE_CELLS = 30  # how many of a column's cells are tested for dates
_SECONDS_A_DAY = 86_400
_DAYS_A_CENTURY = 36_524
_UTC_ZONES = ("Z", "UTC", "GMT", "+00:00", "+0000")

# "6:30", "06h30", "6:30:00 p.m.", "18:30Z" or "18:30 -0500 CDT"
_CLOCK = re.compile(
    r"(?P<hour>\d\d?)[:h](?P<minute>\d\d)(?::\d\d(?:\.\d+)?)?\s*(?P<half>[ap])?\.?m?\.?"
    r"\s*(?P<zone>Z|UTC|GMT|[+-]\d\d:?\d\d)?(?:\s*[A-Z]{3,4})?",
    re.I,
)
# "2027-05-03T18:30Z" or "5/3/2027 6:30 pm"
_DATE_AND_CLOCK = re.compile(rf"(?P<date>.*?\d)[T\s,:]+{_CLOCK.pattern}", re.I)
# "2027-05-03"
_ISO_DATE = re.compile(r"(?:19|20)[0-9]{2}-[0-9]{2}-[0-9]{2}")
# "2027050318", "202705031830" or "20270503T18:30"
_PACKED_STAMP = re.compile(
    r"(?P<date>(?:1[89]|2[01])\d\d[01]\d[0-3]\d)[T:]?(?P<hour>[0-2]\d):?(?P<minute>[0-5]\d)?"
    r"(?:\d\d)?"
)
# "1809302400" or "1809302400000": seconds or milliseconds since 1970
_UNIX_TIME = re.compile(r"-?\d{9,10}(000)?")
# "2027123" or "2027-123"
_YEAR_AND_DAY = re.compile(r"(?P<year>(?:1[89]|20)\d\d)[-_ ]?(?P<day>[0-3]\d\d)")
# "46510.75": a spreadsheet's date and time
_SERIAL_STAMP = re.compile(r"(?P<date>[1-7]\d{4})(?P<fraction>\.\d+)")
# "2027-05" or "202705"
_YEAR_AND_MONTH = re.compile(r"(1[89]|20)\d\d[-/]?(0[1-9]|1[0-2])")
# "03/05/27" or "3-May-27"
_TWO_DIGIT_YEAR_DATE = re.compile(r"\w\w?\W+\w+\W+\d\d")
# "18", "18.0" or "1800 UTC"
_BARE_HOUR = re.compile(r"(\d{1,4})(\.0)?\s*(UTC)?")
# "46510" or "12.5", but not "20270503"
_SHORT_NUMBER = re.compile(r"[\d.]{1,7}")
# The same, or "1809302400"
_SHORT_OR_LONG_NUMBER = re.compile(r"[\d.]{1,7}|\d{9,}")
_LOCAL_TIME = re.compile("local|lst")  # in "local date" or "date (lst)"
_NON_WORD = re.compile(r"\W")  # the brackets and slashes of "(dd/mm/yyyy)"


@dataclass(frozen=True)
class Stamps:
    """When each row of a table was recorded."""

    dates: np.ndarray  # NaT where a row has none
    minutes: np.ndarray  # into the day; NaN where a row gives no time
    in_utc: bool  # whether any stamp says that it is in UTC
    places: list[int]  # of the columns that were read


class _SplitStamp(NamedTuple):
    """One cell, with its time of day taken off."""

    date: Any  # a date, text that is still to be parsed, or None
    minutes: float = np.nan  # into the day
    in_utc: bool = False


def read_stamps(layout: Layout, named_places: Mapping[str, int], dialect: Dialect) -> Stamps:
    """Read each row's date and time. `named_places` are the columns that the user has named."""
    stamps = _read_dates(layout, named_places, dialect)
    has_times = np.nansum(stamps.minutes) != 0
    if has_times:
        return stamps
    return _with_hour_column(stamps, layout, named_places)


def _read_dates(layout: Layout, named_places: Mapping[str, int], dialect: Dialect) -> Stamps:
    """Read the dates from one column, with any times in its cells, or else from their parts."""
    places: dict[str, int] = {}  # by role
    for place, title in enumerate(layout.titles):
        if title_role := role(title):
            places.setdefault(title_role, place)
    places |= named_places
    has_date_parts = "year" in places and ("doy" in places or "day" in places)

    date_place = named_places.get("date")
    if date_place is None and "year" not in named_places:
        date_place = _find_date_column(layout, has_date_parts)
    if date_place is not None:
        return _read_date_column(layout, date_place, dialect)
    if has_date_parts:
        return _read_date_parts(layout, places)

    first_cells = layout.rows[0][:3] if layout.rows else []
    starts_with_month = any(_YEAR_AND_MONTH.fullmatch(str(cell)) for cell in first_cells)
    if starts_with_month or ("year" in places and "month" in places):
        raise InputError(
            f"{layout.name} holds monthly data",
            file=layout.name,
            fix="download daily values instead",
        )
    raise InputError(
        "no column holds dates with their year. Its header has "
        f"{format_names(filter(None, layout.titles), most=12) or 'no names'}",
        file=layout.name,
        fix="name one by its header or its number, with the station's columns key or --column "
        "date=HEADER",
    )


def _find_date_column(layout: Layout, has_date_parts: bool) -> int | None:
    """Find the column whose header and cells both say dates, or else one whose cells alone do.

    has_date_parts: the table has columns for the year and day, so cells alone are not enough.
    """
    candidates = []
    for place, title in enumerate(layout.titles):
        column = (row[place] for row in layout.rows if place < len(row))
        sample = list(islice(filterfalse(is_blank, column), _SAMPLE_CELLS))
        has_date_word = bool(DATE_WORDS.search(simplified(title)))
        if not sample or role(title) in ("station", "year"):
            continue
        if has_date_parts and not has_date_word:
            continue
        if has_date_parts or not has_date_word:
            # Any number could pass for a date, so a column of bare numbers needs more evidence:
            # - Eight digits, as in 20270503, always pass.
            # - Longer numbers, which are Unix times, need a date word in the title.
            # - Shorter ones, such as a spreadsheet's 46510, also need a table without date parts.
            number = _SHORT_NUMBER if has_date_word else _SHORT_OR_LONG_NUMBER
            if all(number.fullmatch(str(cell).strip()) for cell in sample):
                continue

        written = [_split_stamp(cell).date for cell in sample]
        parsed = [dates.parse_date(w, "dmy") or dates.parse_date(w, "mdy") for w in written]
        if sum(map(bool, parsed)) < len(sample) / 2:
            continue
        drawbacks = (  # the worst first
            header_key(title) != "date",
            len(set(parsed)) == 1,  # the same date in every row
            not has_date_word,
            not _LOCAL_TIME.search(title.lower()),
        )
        candidates.append((drawbacks, place))

    if not candidates:
        return None
    _, best_place = min(candidates)
    return best_place


def _read_date_column(layout: Layout, place: int, dialect: Dialect) -> Stamps:
    """Read each row's date, and any time of day, from the column at `place`."""
    column = layout.column(place)
    iso_days = _iso_dates(column)
    if iso_days is not None:
        return Stamps(iso_days, np.full(len(column), np.nan), in_utc=False, places=[place])

    written, minutes, in_utc = zip(*map(_split_stamp, column))
    codes, distinct = pd.factorize(np.array(written, object), use_na_sentinel=False)
    cells = [cell if isinstance(cell, str | dt.date) else None for cell in distinct]

    orders = ("dmy", "mdy", "ymd") if dialect.date_order == "ymd" else ("dmy", "mdy")
    days_by_order = {
        order: np.array([dates.parse_date(cell, order) for cell in cells], "M8[D]")
        for order in orders
    }
    days = days_by_order[_date_order(layout, place, cells, days_by_order, dialect)]

    has_short_year = np.array([bool(_TWO_DIGIT_YEAR_DATE.fullmatch(str(cell))) for cell in cells])
    lacks_century = has_short_year & ~np.isnat(days)
    if lacks_century.any():
        guessed = pd.DatetimeIndex(days[lacks_century])
        years = _with_centuries(guessed.year % 100)
        days[lacks_century] = from_year_month_day(years, guessed.month, guessed.day)
    return Stamps(days[codes], np.array(minutes, float), any(in_utc), [place])


def _iso_dates(cells: list[Any]) -> np.ndarray | None:
    """Read a whole column at once, if every cell is absent or is a date such as 2027-05-02."""
    present = (cell for cell in cells if cell is not None)
    if not all(isinstance(cell, str) and _ISO_DATE.fullmatch(cell) for cell in present):
        return None
    try:
        return np.array(cells, "M8[D]")
    except ValueError:  # there is no such day
        return None


def _split_stamp(cell: Any) -> _SplitStamp:
    """Split a cell into its date and its time of day."""
    if isinstance(cell, dt.datetime) and cell is not pd.NaT:
        in_utc = cell.utcoffset() == dt.timedelta(0)
        return _SplitStamp(cell.date(), cell.hour * 60 + cell.minute, in_utc)
    if isinstance(cell, dt.date) or cell is None:
        return _SplitStamp(cell)

    text = str(cell).strip().removesuffix(".0")
    if match := _DATE_AND_CLOCK.fullmatch(text):
        in_utc = (match["zone"] or "").upper() in _UTC_ZONES
        return _SplitStamp(match["date"], _clock_minutes(match), in_utc)
    if match := _PACKED_STAMP.fullmatch(text):
        return _SplitStamp(match["date"], int(match["hour"]) * 60 + int(match["minute"] or 0))
    if _UNIX_TIME.fullmatch(text):
        ticks_a_second = 1000 if len(text) > 11 else 1  # so many digits mean milliseconds
        days, seconds = divmod(int(text) // ticks_a_second, _SECONDS_A_DAY)
        return _SplitStamp(dt.date(1970, 1, 1) + dt.timedelta(days), seconds // 60, in_utc=True)
    if match := _YEAR_AND_DAY.fullmatch(text):
        date = from_day_of_year(np.array([int(match["year"])]), np.array([int(match["day"])]))
        return _SplitStamp(date[0].item())
    if match := _SERIAL_STAMP.fullmatch(text):
        return _SplitStamp(match["date"], round(float(match["fraction"]) * MINUTES_A_DAY))
    return _SplitStamp(text)


def _date_order(
    layout: Layout,
    place: int,
    cells: list[Any],
    days_by_order: dict[str, np.ndarray],
    dialect: Dialect,
) -> str:
    """Decide the order of day and month: by the cells, the user, the header, or the sequence.

    cells: the column's distinct dates, as they are written.
    days_by_order: those cells as dates, read in each possible order, such as "dmy".
    """
    # The user's "ymd" applies only if dates such as 27/05/03 could all have their year first.
    # `short_date_example` gives one of them if so, and otherwise None.
    if dialect.date_order == "ymd" and dates.short_date_example(cells):
        return "ymd"
    orders = dates.evident_orders(cells)  # each order that some cell proves, with such a cell
    ambiguous_date = dates.ambiguous_date_example(cells)
    if len(orders) == 1:
        return next(iter(orders))
    if not orders and not ambiguous_date:
        return "dmy"  # any order gives the same dates
    if dialect.date_order:
        return dialect.date_order

    header = _NON_WORD.sub("", layout.headers[place].lower())
    if "ddmmyy" in header:
        return "dmy"
    if "mmddyy" in header:
        return "mdy"

    # The order that gives consecutive days is right, unless the dates could be firsts of months.
    # Three or more rows for each date are taken as readings within a day, which are not monthly.
    is_daily_or_sparser = len(layout.rows) < 3 * len(cells)
    may_be_monthly = is_daily_or_sparser and any(map(_are_month_starts, days_by_order.values()))
    if not orders and not may_be_monthly:
        for order, days in days_by_order.items():
            if _are_consecutive(days):
                return order

    example = ambiguous_date or next(iter(orders.values()))
    raise InputError(
        f"{example!r} could be day-first or month-first",
        file=layout.name,
        fix="say which with tables.date_order in the case",
        command_line_fix="--date-order dmy or --date-order mdy",
        kind=MessageKind.UNCLEAR_DATE_ORDER,
    )


def _are_month_starts(days: np.ndarray) -> bool:
    return bool((pd.DatetimeIndex(days).dropna().day == 1).all())


def _are_consecutive(days: np.ndarray) -> bool:
    """Say whether each date is within two days of the one before, ignoring whole centuries.

    Two-digit years have only a provisional century so far, which may change from one to the next.
    """
    steps = np.abs(np.diff(days[~np.isnat(days)]).astype(int))
    return len(steps) > 0 and bool((steps % _DAYS_A_CENTURY <= 2).all())


def _with_centuries(years: Any) -> np.ndarray:
    """Add centuries to two-digit years, so that the latest is at most YEARS_AHEAD from now.

    The years may pass from 99 to 00.
    """
    running_years = np.unwrap(np.asarray(years, float), period=100)
    latest_year = dt.date.today().year + YEARS_AHEAD
    return running_years + (latest_year - running_years.max()) // 100 * 100


def _read_date_parts(layout: Layout, places: Mapping[str, int]) -> Stamps:
    """Read dates from the columns of the year, month and day, or of the year and its day."""
    has_months = "month" in places and "day" in places
    if has_months:
        roles = ["year", "month", "day"]
    else:
        roles = ["year", "doy" if "doy" in places else "day"]
    part_places = [places[name] for name in roles]
    years, *other_parts = (_parse_column(layout, place, _date_part) for place in part_places)

    lacks_century = years < 100
    if lacks_century.any():
        years[lacks_century] = _with_centuries(years[lacks_century])
    if has_months:
        days = from_year_month_day(years, *other_parts)
    else:
        days = from_day_of_year(years, *other_parts)
    return Stamps(days, np.full(len(layout.rows), np.nan), in_utc=False, places=part_places)


def _date_part(cell: Any) -> float:
    """Read a whole number, or the name of a month."""
    text = str(cell).strip().removesuffix(".0")
    if text.isdecimal():
        return int(text)
    month = dates.month_named(text)
    return np.nan if month is None else month


def _with_hour_column(stamps: Stamps, layout: Layout, named_places: Mapping[str, int]) -> Stamps:
    """Take the times of day from a column of hours, and any column of minutes that follows it."""
    hour_place = named_places.get("hour")
    if hour_place is None:
        # A column called Time may be the one that gave the dates.
        date_place = stamps.places[0] if len(stamps.places) == 1 else None
        hour_places = (i for i, title in enumerate(layout.titles) if role(title) == "hour")
        hour_place = next((place for place in hour_places if place != date_place), None)
    if hour_place is None:
        return stamps

    places = [*stamps.places, hour_place]
    minutes = _parse_column(layout, hour_place, _time_in_minutes)
    if np.nanmax(minutes, initial=0) > MINUTES_A_DAY:  # HHMM has been read as so many hours
        minutes = minutes // 6000 * 60 + minutes / 60 % 100  # 1830 "hours" becomes 18 * 60 + 30
    if _is_followed_by_minutes(layout, hour_place):
        minutes = minutes + _parse_column(layout, hour_place + 1, _time_in_minutes) / 60
        places.append(hour_place + 1)
    return Stamps(stamps.dates, minutes, stamps.in_utc, places)


def _is_followed_by_minutes(layout: Layout, hour_place: int) -> bool:
    """Say whether the column after that of the hours holds minutes."""
    if hour_place + 1 >= len(layout.titles):
        return False
    title = layout.titles[hour_place + 1]
    if role(title) == "minute":
        return True
    # "Min" may also be a minimum, so it counts only if the hours vary as a clock's would.
    return (
        title.lower() in ("min", "mn", "mi") and len(set(layout.column(hour_place, most=200))) > 3
    )


def _time_in_minutes(cell: Any) -> float:
    """Read a time of day as minutes. A bare number counts as hours."""
    if isinstance(cell, dt.time):
        return cell.hour * 60 + cell.minute
    text = str(cell).strip()
    if match := _CLOCK.fullmatch(text):
        return _clock_minutes(match)
    if match := _BARE_HOUR.fullmatch(text):
        return int(match[1]) * 60
    return np.nan


def _clock_minutes(clock: re.Match[str]) -> int:
    """Give the minutes since midnight, for a match of `_CLOCK`."""
    hour = int(clock["hour"])
    if clock["half"]:
        hour %= 12
        if clock["half"].lower() == "p":
            hour += 12
    return hour * 60 + int(clock["minute"])


def _parse_column(layout: Layout, place: int, parse: Callable[[Any], float]) -> np.ndarray:
    """Parse each distinct cell of a column once, and give the result for each row."""
    codes, distinct = pd.factorize(np.array(layout.column(place), object), use_na_sentinel=False)
    return np.array([parse(cell) for cell in distinct], float)[codes]
