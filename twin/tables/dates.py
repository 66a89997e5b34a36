"""Dates as people and spreadsheets write them."""

import datetime as dt
import re
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

# Not the calendar module's, which follow the machine's language.
_MONTHS = (
    "january", "february", "march", "april", "may", "june",
    "july", "august", "september", "october", "november", "december",
)  # fmt: skip
_TIME = re.compile(
    r"[T\s,]+\d{1,2}:\d\d(:\d\d(\.\d+)?)?\s*([ap]m)?\s*(Z|UTC|[+-]\d\d:?\d\d)?$", re.I
)
_UTC = re.compile(r"[T ](\d\d):(\d\d)(?::(\d\d(?:\.\d+)?))?\s*(?:Z|UTC|\+00:?00)$")
_WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,?\s+", re.I)
_YEAR_FIRST = re.compile(
    r"(\d{4})\s*[-/.年]\s*(\d\d?)\s*[-/.月]\s*(\d\d?)[日.]?|(\d{4})(\d\d)(\d\d)"
)
_YEAR_LAST = re.compile(r"(\d\d?)([-/.])\s*(\d\d?)\2\s*(\d{4}|\d\d)")
_SPREADSHEET_EPOCH = dt.date(1899, 12, 30)


def parse_date(cell: Any, order: str) -> dt.date | None:
    """The cell's date, or None if it is not one. `order` is "dmy", "mdy" or "ymd"."""
    try:
        if isinstance(cell, dt.date | np.datetime64):
            date = pd.Timestamp(cell).date()
        else:
            date = _parse_text(re.sub(r"\.0+$", "", _trim(cell)), order)
    except ValueError:
        return None
    return date if 1700 < date.year < 2250 else None


def is_date(cell: Any) -> bool:
    """In any order, and with or without its year."""
    return any(parse_date(with_year(cell) or cell, order) for order in ("dmy", "mdy", "ymd"))


def in_utc(cell: Any) -> bool:
    return bool(_UTC.search(str(cell)))


def midnight_in_utc(cells: Iterable[Any]) -> str | None:
    """A cell such as 2027-05-02T22:00Z, if all such times are one midnight east of Greenwich."""
    stamps = [found for cell in cells if (found := _UTC.search(str(cell)))]
    if not stamps or any(found[2] not in ("00", "30") or float(found[3] or 0) for found in stamps):
        return None
    hours = [int(found[1]) for found in stamps]
    # Summer time moves it by an hour. Noon is more often a stand-in for any time of day.
    return stamps[0].string if min(hours) > 12 and max(hours) - min(hours) <= 1 else None


def all_short(cells: Iterable[Any]) -> str | None:
    """A cell such as 27/05/03, if each date with its year last could have it first instead."""
    found = [cell for cell, *_ in _year_last(cells)]
    return found[0] if found and all(_short_year_first(cell) for cell in found) else None


def year_comes_first(cells: Iterable[Any], near: dt.date | None) -> bool:
    """Whether dates such as 27/05/03 would be impossible, or years apart, with the year last."""
    short = [cell for cell, *_ in _year_last(cells) if _short_year_first(cell)]
    if not all(parse_date(cell, "dmy") or parse_date(cell, "mdy") for cell in short):
        return True
    parts = [re.findall(r"\d+", _trim(cell)) for cell in short]
    first, last = (
        np.ptp([_year(own[place]) for own in parts] + ([near.year] if near else []))
        for place in (0, 2)
    )
    return bool(last > 2 * first + 2)


def _short_year_first(cell: str) -> bool:
    return bool(re.fullmatch(r"\d\d\D+\d\d?\D+\d\d", _trim(cell)) and parse_date(cell, "ymd"))


def year_named(cell: Any) -> int:
    """2027, or the first year of 2027/28; 0 for any other cell."""
    found = re.fullmatch(r"((?:19|20)\d\d)(\.0|\s*[-/–]\s*\d{2,4})?", str(cell).strip())
    return int(found[1]) if found else 0


def day_number(cell: Any) -> int:
    """A day of the year, from 1 to 366; 0 for any other cell."""
    found = re.fullmatch(r"(\d{1,3})(\.0)?", str(cell).strip())
    return int(found[1]) if found and int(found[1]) <= 366 else 0


def in_year(cell: Any, year: int, order: str) -> dt.date | None:
    """The cell's date, in `year` if it is only a day and month, or a day of the year."""
    if day := day_number(cell):
        date = dt.date(year, 1, 1) + dt.timedelta(day - 1)
        return date if date.year == year else None
    whole = with_year(cell)
    return parse_date(whole.removesuffix("2000") + str(year) if whole else cell, order)


def doubtful_date(cells: Iterable[Any]) -> str | None:
    """A cell that is one date day-first and another month-first."""
    for cell, first, _, second in _year_last(cells):
        if first != second and max(first, second) <= 12:
            return cell
    return None


def shown_orders(cells: Iterable[Any]) -> dict[str, str]:
    """Each order that some cell demands, with such a cell. Dots always put the day first."""
    orders: dict[str, str] = {}
    dotted = None
    for cell, first, mark, second in _year_last(cells):
        if min(first, second) <= 12 < max(first, second) <= 31:
            orders.setdefault("dmy" if first > 12 else "mdy", cell)
        elif mark == ".":
            dotted = cell
    return orders or ({"dmy": dotted} if dotted else {})


def _year_last(cells: Iterable[Any]) -> Iterable[tuple[str, int, str, int]]:
    for cell in cells:
        if isinstance(cell, str) and (found := _YEAR_LAST.fullmatch(_trim(cell))):
            yield cell, int(found[1]), found[2], int(found[3])


def _trim(cell: Any) -> str:
    return _WEEKDAY.sub("", _TIME.sub("", str(cell).strip().lstrip("'")))


def _parse_text(text: str, order: str) -> dt.date:
    if found := _YEAR_FIRST.fullmatch(text):
        return dt.date(*(int(part) for part in found.groups() if part))
    if found := _YEAR_LAST.fullmatch(text):
        if order == "ymd" and len(found[4]) == 2:
            return dt.date(_year(found[1]), int(found[3]), int(found[4]))
        day, month = (found[1], found[3]) if order == "dmy" else (found[3], found[1])
        return dt.date(_year(found[4]), int(month), int(day))
    if re.fullmatch(r"[1-7]\d{4}", text):  # a date cell that lost its format
        return _SPREADSHEET_EPOCH + dt.timedelta(int(text))
    words = re.findall(r"[^\W\d]+", re.sub(r"(?<=\d)(st|nd|rd|th)\b|\bof\b", "", text.lower()))
    (word,), (day, year) = words, re.findall(r"\d+", text)
    if len(day) == 4:
        day, year = year, day
    return dt.date(_year(year), month_named(word) or 0, int(day))


def month_named(word: str) -> int | None:
    months = [i for i, name in enumerate(_MONTHS, 1) if name.startswith(word.lower())]
    return months[0] if months and len(word) > 2 else None


def with_year(cell: Any) -> str | None:
    """A day and month, such as "3 May" or "5/3", in a leap year. None for any other cell."""
    text = _trim(cell) if isinstance(cell, str) else ""
    if found := re.fullmatch(r"\d\d?([-/])\d\d?|\d\d?\.\s?\d\d?\.", text):
        return f"{text}{found[1] or ''}2000"
    named = re.fullmatch(
        r"[A-Za-z]+\W*\d\d?(st|nd|rd|th)?|\d\d?(st|nd|rd|th)?\W*(of )?[A-Za-z]+\.?", text
    )
    return f"{text} 2000" if named else None


def up_to(date: dt.date, last: dt.date) -> dt.date | None:
    """The latest such day and month that is not after `last`."""
    try:
        return date.replace(year=last.year - ((date.month, date.day) > (last.month, last.day)))
    except ValueError:
        return None


def _year(digits: str) -> int:
    return int(digits) if len(digits) > 2 else int(digits) + (2000 if int(digits) < 69 else 1900)
