"""Formats with fixed columns: GHCN-Daily, DSSAT, GSOD, CABO and STICS."""

import datetime as dt
import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from twin.case.schema import Tables
from twin.errors import InputError
from twin.tables import Grid, Table
from twin.weather.formats.raw import Raw, from_day_of_year, from_year_month_day

_GHCN = re.compile(r"\A\s*[A-Z]{2}[A-Z0-9-]{9}\d{6}[A-Z0-9*]{4}[ \d-]{5}")
_DSSAT = re.compile(r"^@\s*DATE\b", re.M)
_GSOD = re.compile(r"\ASTN--- WBAN +YEARMODA")
# Comments, a row of five figures about the place, and then nine figures a day.
_CABO = re.compile(
    r"\A(\*.*\n)+\s*(\S+[ \t]+){4}\S+\s*\n(\*.*\n)*\s*-?\d+[ \t]+\d{4}([ \t]+\S+){7}[ \t]*\r?$",
    re.M,
)
_STICS = re.compile(r"\A[A-Za-z]\S*[ \t]+\d{4}([ \t]+\d{1,3}){3}([ \t]+-?[\d.]+){8}[ \t]*\r?\n")
_DSSAT_VALUE = re.compile(r"-?\d*\.?\d+\.?")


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
    note = f"{flagged:,} values failed NOAA's quality checks and count as missing"
    return Raw("GHCN-Daily", wide.reset_index(), "tenths-C", "tenths-mm", [note] if flagged else [])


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
            cells = _dssat_cells(line.split("!")[0], spans)
            rows[i] = [cells.get(word, "") for word in wanted]
    table = Table(name, Grid(rows, header), {w.lower(): i for i, w in enumerate(wanted)}, Tables())
    table.require("date")
    stamps = np.nan_to_num(table.number("date")).astype(int)
    dates = from_day_of_year(_full_years(stamps // 1000, stamps % 1000), stamps % 1000)
    table.fault(np.isnat(dates), lambda i: f"DATE is {stamps[i]}; write YYDDD or YYYYDDD")
    days = pd.DataFrame(
        {name: table.number(name, np.nan, low=-np.inf) for name in ("tmin", "tmax", "rain")}
    )
    table.finish()
    return Raw("DSSAT", days.replace(-99, np.nan).assign(date=dates), "C", "mm")


def _dssat_cells(line: str, spans: dict[str, slice]) -> dict[str, str]:
    """Values may touch, be blank, stand a little aside, or carry a letter as a flag."""
    if re.search(r"\.\d*\.", line):
        return {
            word: re.sub(r"^[A-Za-z]|[A-Za-z]$", "", line[span].strip())
            for word, span in spans.items()
        }
    values = list(_DSSAT_VALUE.finditer(line))
    if len(values) >= len(spans):
        return {word: value[0] for word, value in zip(spans, values)}
    return {min(spans, key=lambda word: abs(spans[word].stop - v.end())): v[0] for v in values}


def _full_years(years: np.ndarray, days: np.ndarray) -> np.ndarray:
    """Two-digit years run on through 99 to 00, and end as late as they can in the past."""
    if years.max() > 99:
        return years
    running = years + 100 * np.cumsum(np.diff(years, prepend=years[0]) < -50)
    century = 2000 - running[-1] // 100 * 100
    today = dt.date.today()
    ahead = (running[-1] + century, days[-1]) > (today.year, today.timetuple().tm_yday)
    return running + century - 100 * ahead


def _gsod(lines: Sequence[str], name: str) -> Raw:
    spans = {
        "station": (0, 12),
        "date": (14, 22),
        "tmax": (102, 108),
        "tmin": (110, 116),
        "rain": (118, 123),
    }
    rows = [
        [line[a:b].strip() for a, b in spans.values()] if line[:3] != "STN" else []
        for line in lines
    ]
    table = Table(
        name, Grid([list(spans), *rows[1:]], 0), {n: i for i, n in enumerate(spans)}, Tables()
    )
    days = pd.DataFrame({n: table.number(n, np.nan, low=-np.inf) for n in ("tmin", "tmax", "rain")})
    days = days.replace(9999.9, np.nan).replace({"rain": {99.99: np.nan}})
    # A day that lacks one extreme had too few reports to trust the other.
    days.loc[days[["tmin", "tmax"]].isna().any(axis=1), ["tmin", "tmax"]] = np.nan
    days = days.assign(date=table.date("date"), station=table.text("station"))
    table.finish()
    return Raw("GSOD", days, "F", "in")


def _cabo(lines: Sequence[str], name: str) -> Raw:
    rows = [line.split() for line in lines]
    days = [row if len(row) == 9 and row[0][0] not in "*-" else [] for row in rows]  # -999: flags
    return _by_place("CABO", days, name, year=1, day=2, tmin=4, tmax=5, rain=8)


def _stics(lines: Sequence[str], name: str) -> Raw:
    return _by_place(
        "STICS", [line.split() for line in lines], name, year=1, day=4, tmin=5, tmax=6, rain=9
    )


def _by_place(form: str, rows: list[list[str]], name: str, **places: int) -> Raw:
    header = [str(place) for place in range(max(map(len, rows)))]
    table = Table(name, Grid([header, *rows], 0), places, Tables(), first_row=0)
    days = pd.DataFrame({n: table.number(n, low=-np.inf) for n in places})
    dates = from_day_of_year(days.pop("year").to_numpy(), days.pop("day").to_numpy())
    table.fault(np.isnat(dates), lambda i: "its year and day make no date; correct them")
    table.finish()
    return Raw(form, days.mask(days <= -99).assign(date=dates), "C", "mm")


FORMATS = ((_GHCN, _ghcn), (_DSSAT, _dssat), (_GSOD, _gsod), (_CABO, _cabo), (_STICS, _stics))
