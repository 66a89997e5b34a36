"""Formats with a layout of their own: GHCN-Daily, DSSAT, APSIM and KNMI."""

import datetime as dt
import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from twin.case.schema import Tables
from twin.case.tables import Grid, Table
from twin.errors import InputError
from twin.weather.formats.raw import Raw, from_day_of_year, from_year_month_day
from twin.weather.formats.tabular import read_columns, stated_units

_GHCN = re.compile(r"\A\s*[A-Z]{2}[A-Z0-9-]{9}\d{6}[A-Z0-9*]{4}[ \d-]{5}")
_DSSAT = re.compile(r"^@\s*DATE\b", re.M)
_APSIM = re.compile(
    r"^(?=.*\b(maxt|mint)\b)[ \t]*(\w+[ \t]+)*(year|date)([ \t]+\w+)+[ \t]*\r?$", re.M | re.I
)
_KNMI = re.compile(r"^#?\s*STN,\s*YYYYMMDD", re.M)


def _ghcn(lines: Sequence[str], name: str) -> Raw:
    elements = {"TMIN": "tmin", "TMAX": "tmax", "TAVG": "tmean", "PRCP": "rain"}
    found, flagged = [], 0
    for number, line in enumerate(lines, 1):
        if line[17:21] not in elements:
            continue
        try:
            key = (line[:11], int(line[11:15]), int(line[15:17]))
            for day in range(31):
                cell = line[21 + 8 * day : 29 + 8 * day].ljust(8)
                if int(cell[:5]) == -9999:
                    continue
                flagged += cell[6] != " "
                value = int(cell[:5]) if cell[6] == " " else np.nan
                found.append((*key, day + 1, elements[line[17:21]], value))
        except ValueError:
            raise InputError(
                f"{name}: row {number} is cut short or damaged; fetch it again"
            ) from None
    long = pd.DataFrame(found, columns=["station", "year", "month", "day", "element", "value"])
    long["date"] = from_year_month_day(long["year"], long["month"], long["day"])
    long["copy"] = long.groupby(["station", "date", "element"], dropna=False).cumcount()
    wide = long.dropna(subset="date").pivot(
        index=["station", "date", "copy"], columns="element", values="value"
    )
    notes = [f"{flagged:,} values failed NOAA's quality checks and count as missing"] * bool(
        flagged
    )
    return Raw("GHCN-Daily", wide.reset_index(), "tenths-C", "tenths-mm", notes)


def _dssat(lines: Sequence[str], name: str) -> Raw:
    rows: list[list[str]] = [[] for _ in lines]
    header, spans = -1, {}
    wanted = ["DATE", "TMIN", "TMAX", "RAIN"]
    for i, line in enumerate(lines):
        if _DSSAT.match(line):
            # Values end under the end of their heading, and may be blank.
            ends = [(m[0], m.end()) for m in re.finditer(r"\w+", line)]
            starts = [0, *(end for _, end in ends)]
            spans = {word: slice(start, end) for (word, end), start in zip(ends, starts)}
            if header < 0:
                header, rows[i] = i, wanted
        elif line.startswith(("@", "*", "$")):
            spans = {}
        elif spans and line.strip() and not line.lstrip().startswith("!"):
            words = line.split("!")[0].split()
            cells = dict(zip(spans, words))
            if len(words) != len(spans):
                cells = {word: line[span] for word, span in spans.items()}
            # A letter after a value flags it as estimated.
            rows[i] = [re.sub(r"^[A-Za-z]|[A-Za-z]$", "", cells.get(w, "")).strip() for w in wanted]
    table = Table(name, Grid(rows, header), {w.lower(): i for i, w in enumerate(wanted)}, Tables())
    table.require("date")
    stamps = np.nan_to_num(table.number("date")).astype(int)
    dates = from_day_of_year(_full_years(stamps // 1000, stamps % 1000), stamps % 1000)
    table.fault(np.isnat(dates), lambda i: f"DATE is {stamps[i]}; write YYDDD or YYYYDDD")
    return Raw("DSSAT", read_columns(table, dates, fills=(-99,)), "C", "mm")


def _full_years(years: np.ndarray, days: np.ndarray) -> np.ndarray:
    """Two-digit years run on through 99 to 00, and end as late as they can in the past."""
    if years.max() > 99:
        return years
    running = years + 100 * np.cumsum(np.diff(years, prepend=years[0]) < -50)
    century = 2000 - running[-1] // 100 * 100
    today = dt.date.today()
    ahead = (running[-1] + century, days[-1]) > (today.year, today.timetuple().tm_yday)
    return running + century - 100 * ahead


def _apsim(lines: Sequence[str], name: str) -> Raw:
    rows = [line.split("!")[0].split() for line in lines]
    header = next(i for i, line in enumerate(lines) if _APSIM.match(line))
    words = [word.lower() for word in rows[header]]
    units: dict[str, str] = {}
    for i, row in enumerate(rows):
        if i > header and row and row[0].startswith("("):
            units, rows[i] = dict(zip(words, re.findall(r"\([^)]*\)", lines[i]))), []
    known = {"year": "year", "day": "doy", "date": "date", "mint": "tmin", "maxt": "tmax"}
    places = {(known | {"rain": "rain"}).get(word, ""): i for i, word in enumerate(words)}
    places.pop("", None)
    table = Table(name, Grid(rows, header), places, Tables())
    table.fault(
        np.array([len(rows[row - 1]) != len(words) for row in table.rows], dtype=bool),
        lambda i: f"does not have the header's {len(words)} values; mend or remove it",
    )
    days = read_columns(table, fills=(-99, -99.9, -999, 999))
    return Raw("APSIM", days, stated_units(units.get("maxt", "")) or "C", "mm")


def _knmi(lines: Sequence[str], name: str) -> Raw:
    header = next(i for i, line in enumerate(lines) if _KNMI.match(line))
    rows = [[] if line.startswith("#") else line.split(",") for line in lines]
    rows[header] = [word.strip("# ") for word in lines[header].split(",")]
    known = {"STN": "station", "YYYYMMDD": "date", "TN": "tmin", "TX": "tmax", "TG": "tmean"}
    known["RH"] = "rain"
    places = {known[word]: i for i, word in enumerate(rows[header]) if word in known}
    # In tenths, -99 is a real temperature.
    days = read_columns(Table(name, Grid(rows, header), places, Tables()), fills=())
    if "rain" in days:
        days["rain"] = days["rain"].replace(-1, 0)  # a trace
    return Raw("KNMI", days, "tenths-C", "tenths-mm")


FORMATS = ((_GHCN, _ghcn), (_KNMI, _knmi), (_DSSAT, _dssat), (_APSIM, _apsim))
