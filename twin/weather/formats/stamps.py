"""The date, and any time of day, of each row of a weather table."""

import datetime as dt
import re
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import filterfalse, islice
from typing import Any

import numpy as np
import pandas as pd

from twin.errors import InputError, some
from twin.tables import Dialect, dates, header_key
from twin.tables.grid import is_blank
from twin.weather.formats.headers import part, plain
from twin.weather.formats.layout import Layout
from twin.weather.formats.raw import from_day_of_year, from_year_month_day
from twin.weather.formats.words import DATE_WORDS

YEARS_AHEAD = 10  # that a year of two digits may lie; a case's own season can be to come
_CLOCK = (
    r"(\d\d?)[:h](\d\d)(?::\d\d(?:\.\d+)?)?\s*([ap])?\.?m?\.?"
    r"\s*(Z|UTC|GMT|[+-]\d\d:?\d\d)?(?:\s*[A-Z]{3,4})?"
)
_STAMP = re.compile(rf"(.*?\d)[T\s,:]+{_CLOCK}", re.I)
_ISO_DATE = re.compile(r"(?:19|20)[0-9]{2}-[0-9]{2}-[0-9]{2}")
_PACKED = re.compile(r"((?:1[89]|2[01])\d\d[01]\d[0-3]\d)[T:]?([0-2]\d):?([0-5]\d)?(?:\d\d)?")


@dataclass(frozen=True)
class Stamps:
    dates: np.ndarray  # NaT where a row has none
    minutes: np.ndarray  # into the day; NaN where a row gives no time
    in_utc: bool
    places: list[int]  # of the columns that were read


def read_stamps(layout: Layout, chosen: Mapping[str, int], dialect: Dialect) -> Stamps:
    parts = {p: i for i, title in reversed(list(enumerate(layout.titles))) if (p := part(title))}
    parts |= chosen
    by_parts = "year" in parts and ("doy" in parts or "day" in parts)
    place = chosen.get("date", None if "year" in chosen else _date_column(layout, titled=by_parts))
    minutes, in_utc = np.full(len(layout.rows), np.nan), False
    if place is not None:
        days, minutes, in_utc = _parse(layout, place, dialect)
        places = [place]
    elif by_parts:
        days, places = _from_parts(layout, parts)
    elif {"year", "month"} <= set(parts) or any(
        re.fullmatch(r"(1[89]|20)\d\d[-/]?(0[1-9]|1[0-2])", str(c))
        for row in layout.rows[:1]
        for c in row[:3]
    ):
        raise InputError(f"{layout.name} holds monthly data; download daily values instead")
    else:
        raise InputError(
            f"{layout.name}: no column holds dates with their year. Its header has "
            f"{some(filter(None, layout.titles), 12) or 'no names'}; name one by its header or its "
            "number, with the station's columns key or --column date=HEADER"
        )
    clocks = [i for i, title in enumerate(layout.titles) if part(title) == "hour" and i != place]
    clock = chosen.get("hour", next(iter(clocks), None))
    if clock is not None and not np.nansum(minutes):
        minutes, places = _each(layout.column(clock), _minutes, float), [*places, clock]
        if np.nanmax(minutes, initial=0) > 1440:  # written as HHMM
            minutes = minutes // 6000 * 60 + minutes / 60 % 100
        after = layout.titles[clock + 1 : clock + 2]
        if after and (
            part(after[0]) == "minute"
            or (after[0].lower() in ("min", "mn", "mi") and len({*layout.column(clock, 200)}) > 3)
        ):
            minutes = minutes + _each(layout.column(clock + 1), _minutes, float) / 60
            places = [*places, clock + 1]
    return Stamps(days, minutes, in_utc, places)


def _each(cells: list[Any], parse: Any, dtype: Any) -> np.ndarray:
    codes, distinct = pd.factorize(np.array(cells, object), use_na_sentinel=False)
    return np.array([parse(cell) for cell in distinct], dtype)[codes]


def _date_column(layout: Layout, titled: bool) -> int | None:
    """The first whose header and cells both say so, or else whose cells alone do."""
    found = []
    for place, title in enumerate(layout.titles):
        column = (row[place] for row in layout.rows if place < len(row))
        cells = list(islice(filterfalse(is_blank, column), 30))
        named = bool(DATE_WORDS.search(plain(title)))
        if not cells or (titled and not named) or part(title) in ("station", "year"):
            continue
        count = r"[\d.]{1,7}" if named else r"[\d.]{1,7}|\d{9,}"
        if (titled or not named) and all(re.fullmatch(count, str(c).strip()) for c in cells):
            continue  # any count could pass for a spreadsheet's date
        texts = [_split(cell)[0] for cell in cells]
        read = [dates.parse_date(t, "dmy") or dates.parse_date(t, "mdy") for t in texts]
        if sum(map(bool, read)) >= len(cells) / 2:
            rank = (
                header_key(title) != "date",
                len(set(read)) == 1,
                not named,
                not re.search("local|lst", title.lower()),
            )
            found.append((rank, place))
    return min(found)[1] if found else None


def _split(cell: Any) -> tuple[Any, float, bool]:
    """The date as written, the minutes into its day, and whether they are in UTC."""
    if isinstance(cell, dt.datetime) and cell is not pd.NaT:
        return cell.date(), cell.hour * 60 + cell.minute, cell.utcoffset() == dt.timedelta(0)
    if isinstance(cell, dt.date) or cell is None:
        return cell, np.nan, False
    text = str(cell).strip().removesuffix(".0")
    if found := _STAMP.fullmatch(text):
        in_utc = (found[5] or "").upper() in ("Z", "UTC", "GMT", "+00:00", "+0000")
        return found[1], _clock(*found.groups()[1:4]), in_utc
    if found := _PACKED.fullmatch(text):
        return found[1], int(found[2]) * 60 + int(found[3] or 0), False
    if re.fullmatch(r"-?\d{9,10}(000)?", text):  # seconds, or milliseconds, since 1970
        day, seconds = divmod(int(text) // (1000 if len(text) > 11 else 1), 86400)
        return dt.date(1970, 1, 1) + dt.timedelta(day), seconds // 60, True
    if found := re.fullmatch(r"((?:1[89]|20)\d\d)[-_ ]?([0-3]\d\d)", text):
        date = from_day_of_year(np.array([int(found[1])]), np.array([int(found[2])]))
        return date[0].item(), np.nan, False
    if found := re.fullmatch(r"([1-7]\d{4})(\.\d+)", text):  # a spreadsheet's date and time
        return found[1], round(float(found[2]) * 1440), False
    return text, np.nan, False


def _clock(hour: str, minute: str, half: str | None) -> int:
    return (int(hour) % 12 + 12 * (half.lower() == "p") if half else int(hour)) * 60 + int(minute)


def _minutes(cell: Any) -> float:
    if isinstance(cell, dt.time):
        return cell.hour * 60 + cell.minute
    if found := re.fullmatch(_CLOCK, str(cell).strip(), re.I):
        return _clock(*found.groups()[:3])
    found = re.fullmatch(r"(\d{1,4})(\.0)?\s*(UTC)?", str(cell).strip())
    return int(found[1]) * 60 if found else np.nan


def _parse(layout: Layout, place: int, dialect: Dialect) -> tuple[np.ndarray, np.ndarray, bool]:
    column = layout.column(place)
    if (iso_days := _iso_dates(column)) is not None:
        return iso_days, np.full(len(column), np.nan), False

    written, minutes, in_utc = zip(*map(_split, column))
    codes, distinct = pd.factorize(np.array(written, object), use_na_sentinel=False)
    cells = [cell if isinstance(cell, str | dt.date) else None for cell in distinct]
    orders = ("dmy", "mdy", "ymd") if dialect.date_order == "ymd" else ("dmy", "mdy")
    read = {o: np.array([dates.parse_date(c, o) for c in cells], "M8[D]") for o in orders}
    days = read[_order(layout, place, cells, read, dialect)]
    short = np.array([bool(re.fullmatch(r"\w\w?\W+\w+\W+\d\d", str(c))) for c in cells])
    if (short := short & ~np.isnat(days)).any():
        known = pd.DatetimeIndex(days[short])
        days[short] = from_year_month_day(_with_centuries(known.year % 100), known.month, known.day)
    return days[codes], np.array(minutes, float), any(in_utc)


def _iso_dates(cells: list[Any]) -> np.ndarray | None:
    """Read a whole column at once, if every cell is absent or is a date such as 2027-05-02."""
    present = (cell for cell in cells if cell is not None)
    if not all(isinstance(cell, str) and _ISO_DATE.fullmatch(cell) for cell in present):
        return None
    try:
        return np.array(cells, "M8[D]")
    except ValueError:  # there is no such day
        return None


def _order(
    layout: Layout, place: int, cells: list[Any], read: dict[str, np.ndarray], dialect: Dialect
) -> str:
    shown, doubtful = dates.shown_orders(cells), dates.doubtful_date(cells)
    if dialect.date_order == "ymd" and dates.all_short(cells):
        return "ymd"
    if len(shown) == 1 or not (shown or doubtful):
        return next(iter(shown), "dmy")
    header = re.sub(r"\W", "", layout.headers[place].lower())
    stated = [order for order, form in (("dmy", "ddmmyy"), ("mdy", "mmddyy")) if form in header]
    # Days in a row settle it, unless they could be the first days of months.
    steps = {
        order: np.abs(np.diff(days[~np.isnat(days)]).astype(int)) for order, days in read.items()
    }
    daily = [order for order, own in steps.items() if len(own) and (own % 36524 <= 2).all()]
    monthly = len(layout.rows) < 3 * len(cells) and any(
        (pd.DatetimeIndex(days).dropna().day == 1).all() for days in read.values()
    )
    implied = stated or ([] if monthly or shown else daily)
    if order := dialect.date_order or next(iter(implied), None):
        return order
    raise InputError(
        f"{layout.name}: {doubtful or next(iter(shown.values()))!r} could be day-first or "
        f"month-first; say which with "
        "tables.date_order in the case, or --date-order dmy or --date-order mdy"
    )


def _with_centuries(years: Any) -> np.ndarray:
    """Years of two digits run on through 99 to 00, and end as late as they may."""
    running = np.unwrap(np.asarray(years, float), period=100)
    return running + (dt.date.today().year + YEARS_AHEAD - running.max()) // 100 * 100


def _from_parts(layout: Layout, parts: Mapping[str, int]) -> tuple[np.ndarray, list[int]]:
    def number(cell: Any) -> float:
        text = str(cell).strip().removesuffix(".0")
        return int(text) if text.isdecimal() else (dates.month_named(text) or np.nan)

    names = ["year", "doy" if "doy" in parts else "day"]
    if {"month", "day"} <= set(parts):
        names = ["year", "month", "day"]
    year, *rest = (_each(layout.column(parts[name]), number, float) for name in names)
    if (short := year < 100).any():
        year[short] = _with_centuries(year[short])
    days = from_year_month_day(year, *rest) if len(rest) == 2 else from_day_of_year(year, *rest)
    return days, [parts[name] for name in names]
