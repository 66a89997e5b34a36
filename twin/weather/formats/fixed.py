"""Formats with fixed columns: GHCN-Daily, DSSAT, GSOD, CABO and STICS.

Each reader takes a file's lines and its name, for messages.

A *place* is a column's index. A `Table` notes faulty rows as it is read, and `raise_faults` refuses
the file if there are any. `Tables()` is the default dialect. `low=-np.inf` allows negative numbers.
"""

import datetime as dt
import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from twin.case.schema import Tables
from twin.errors import InputError
from twin.messages import MessageKind
from twin.tables import Grid, Table
from twin.weather.formats.raw import RawWeather, from_day_of_year, from_year_month_day

# "USC00130200202705TMAX  217": a station, a year and month, an element, and the first day's value
_GHCN_SIGNATURE = re.compile(r"\A\s*[A-Z]{2}[A-Z0-9-]{9}\d{6}[A-Z0-9*]{4}[ \d-]{5}")
# "@DATE  SRAD  TMAX  TMIN  RAIN"
_DSSAT_HEADER = re.compile(r"^@\s*DATE\b", re.M)
# "STN--- WBAN   YEARMODA    TEMP"
_GSOD_SIGNATURE = re.compile(r"\ASTN--- WBAN +YEARMODA")
# Comments that start with "*"; five numbers about the station, as in "5.67 51.97 7. -0.18 -0.55";
# and then nine numbers a day, as in "1 1976 1 2200. 2.0 9.7 0.730 3.6 12.1"
_CABO_SIGNATURE = re.compile(
    r"\A(\*.*\n)+\s*(\S+[ \t]+){4}\S+\s*\n(\*.*\n)*\s*-?\d+[ \t]+\d{4}([ \t]+\S+){7}[ \t]*\r?$",
    re.M,
)
# "auzeville 1996 1 1 1 2.1 9.4 3.2 0.4 0.0 2.5 8.1 360": a station, a year, a month, a day, the day
# of the year, and eight values
_STICS_SIGNATURE = re.compile(
    r"\A[A-Za-z]\S*[ \t]+\d{4}([ \t]+\d{1,3}){3}([ \t]+-?[\d.]+){8}[ \t]*\r?\n"
)

_GHCN_ELEMENTS = {"TMIN": "tmin", "TMAX": "tmax", "TAVG": "tmean", "PRCP": "rain"}
_GHCN_FIRST_CELL = 21  # the position in a line of the first day's value
_GHCN_CELL_WIDTH = 8  # five for the value, and then flags of measurement, quality and source
_GHCN_MISSING = -9999

_DSSAT_MISSING = -99
_DSSAT_HEADINGS = ["DATE", "TMIN", "TMAX", "RAIN"]
_DSSAT_HEADING = re.compile(r"\w+")  # "TMAX"
_DSSAT_VALUE = re.compile(r"-?\d*\.?\d+\.?")  # "-3.5", ".4" or "12."
_DSSAT_TOUCHING_VALUES = re.compile(r"\.\d*\.")  # in "12.5103.2"
_DSSAT_FLAG = re.compile(r"^[A-Za-z]|[A-Za-z]$")  # the "E" of "12.5E"

_GSOD_MISSING = 9999.9
_GSOD_MISSING_RAIN = 99.99
# The characters of a line that hold each column
_GSOD_SPANS = {
    "station": slice(0, 12),
    "date": slice(14, 22),
    "tmax": slice(102, 108),
    "tmin": slice(110, 116),
    "rain": slice(118, 123),
}


class _GhcnReading(NamedTuple):
    """One day's value of one variable, in tenths of a °C or of a mm."""

    station: str
    year: int
    month: int
    day: int
    element: str  # the variable, such as "tmin"
    value: float  # NaN if it failed NOAA's quality checks


def _read_ghcn(lines: Sequence[str], file_name: str) -> RawWeather:
    readings = []
    for line_number, line in enumerate(lines, 1):
        try:
            readings += _ghcn_readings(line)
        except ValueError:
            raise InputError(
                f"row {line_number} is cut short or damaged",
                file=file_name,
                fix="fetch it again",
                kind=MessageKind.FAULTY_ROWS,
            ) from None

    long = pd.DataFrame(readings, columns=list(_GhcnReading._fields))
    long["date"] = from_year_month_day(long["year"], long["month"], long["day"])
    # A day that the file repeats gets a row for each copy.
    long["copy"] = long.groupby(["station", "date", "element"], dropna=False).cumcount()
    wide = long.dropna(subset="date").pivot(
        index=["station", "date", "copy"], columns="element", values="value"
    )

    notes = []
    if failed_count := int(long["value"].isna().sum()):
        notes.append(f"{failed_count:,} values failed NOAA's quality checks and count as missing")
    return RawWeather(
        "GHCN-Daily", wide.reset_index(), units="tenths-C", rain_units="tenths-mm", notes=notes
    )


def _ghcn_readings(line: str) -> list[_GhcnReading]:
    """Read a line, which holds a month of one element. Raise ValueError if it is damaged."""
    element = _GHCN_ELEMENTS.get(line[17:21])
    if element is None:
        return []
    station = line[:11]
    year = int(line[11:15])
    month = int(line[15:17])

    readings = []
    for day in range(1, 32):
        start = _GHCN_FIRST_CELL + _GHCN_CELL_WIDTH * (day - 1)
        cell = line[start : start + _GHCN_CELL_WIDTH].ljust(_GHCN_CELL_WIDTH)
        written = int(cell[:5])
        if written != _GHCN_MISSING:
            quality_flag = cell[6]
            value = written if quality_flag == " " else np.nan
            readings.append(_GhcnReading(station, year, month, day, element, value))
    return readings


def _read_dssat(lines: Sequence[str], file_name: str) -> RawWeather:
    places = {heading.lower(): place for place, heading in enumerate(_DSSAT_HEADINGS)}
    table = Table(file_name, _dssat_grid(lines), places, Tables())
    table.require("date")

    stamps = np.nan_to_num(table.number("date")).astype(int)  # YYDDD or YYYYDDD
    years, days_of_year = np.divmod(stamps, 1000)
    dates = from_day_of_year(_full_years(years, days_of_year), days_of_year)
    table.fault(np.isnat(dates), lambda i: f"DATE is {stamps[i]}; write YYDDD or YYYYDDD")

    days = _temperatures_and_rain(table)
    table.raise_faults()
    return RawWeather(
        "DSSAT", days.replace(_DSSAT_MISSING, np.nan).assign(date=dates), units="C", rain_units="mm"
    )


def _dssat_grid(lines: Sequence[str]) -> Grid:
    """Gather the wanted cells of each daily line. Other lines stay as empty rows, for numbering."""
    rows: list[list[str]] = [[] for _ in lines]
    header = -1  # the index of the first header line, once one is found
    spans: dict[str, slice] = {}  # empty outside a daily section
    for i, line in enumerate(lines):
        if _DSSAT_HEADER.match(line):
            spans = _dssat_spans(line)
            if header < 0:
                header = i
                rows[i] = list(_DSSAT_HEADINGS)
        elif line.startswith(("@", "*", "$")):  # another section
            spans = {}
        elif spans and line.strip() and not line.lstrip().startswith("!"):
            without_comment = line.split("!")[0]
            cells = _dssat_cells(without_comment, spans)
            rows[i] = [cells.get(heading, "") for heading in _DSSAT_HEADINGS]
    return Grid(rows, header)


def _dssat_spans(header_line: str) -> dict[str, slice]:
    """Give the positions of each heading's values, which end where the heading ends."""
    spans = {}
    start = 0
    for heading in _DSSAT_HEADING.finditer(header_line):
        spans[heading[0]] = slice(start, heading.end())
        start = heading.end()
    return spans


def _dssat_cells(line: str, spans: dict[str, slice]) -> dict[str, str]:
    """Split a line by heading. Values may touch, be blank or misaligned, or carry a flag letter."""
    if _DSSAT_TOUCHING_VALUES.search(line):
        return {heading: _DSSAT_FLAG.sub("", line[span].strip()) for heading, span in spans.items()}

    values = list(_DSSAT_VALUE.finditer(line))
    if len(values) >= len(spans):
        return {heading: value[0] for heading, value in zip(spans, values)}

    def nearest_heading(end: int) -> str:
        return min(spans, key=lambda heading: abs(spans[heading].stop - end))

    return {nearest_heading(value.end()): value[0] for value in values}


def _full_years(years: np.ndarray, days_of_year: np.ndarray) -> np.ndarray:
    """Add centuries to two-digit years: the latest that do not put the last day in the future.

    The years may pass from 99 to 00.
    """
    if years.max() > 99:
        return years
    starts_century = np.diff(years, prepend=years[0]) < -50
    running_years = years + 100 * np.cumsum(starts_century)
    first_century = 2000 - running_years[-1] // 100 * 100

    today = dt.date.today()
    last_day = (running_years[-1] + first_century, days_of_year[-1])
    if last_day > (today.year, today.timetuple().tm_yday):
        first_century -= 100
    return running_years + first_century


def _read_gsod(lines: Sequence[str], file_name: str) -> RawWeather:
    rows = [list(_GSOD_SPANS)]
    for line in lines[1:]:
        if line.startswith("STN"):  # the header again
            rows.append([])
        else:
            rows.append([line[span].strip() for span in _GSOD_SPANS.values()])
    places = {column: place for place, column in enumerate(_GSOD_SPANS)}
    table = Table(file_name, Grid(rows, header=0), places, Tables())

    days = _temperatures_and_rain(table)
    days = days.replace(_GSOD_MISSING, np.nan).replace({"rain": {_GSOD_MISSING_RAIN: np.nan}})
    # A day that lacks one extreme had too few reports to trust the other.
    lacks_extreme = days[["tmin", "tmax"]].isna().any(axis=1)
    days.loc[lacks_extreme, ["tmin", "tmax"]] = np.nan
    days = days.assign(date=table.date("date"), station=table.text("station"))
    table.raise_faults()
    return RawWeather("GSOD", days, units="F", rain_units="in")


def _temperatures_and_rain(table: Table) -> pd.DataFrame:
    columns = ("tmin", "tmax", "rain")
    return pd.DataFrame(
        {column: table.number(column, default=np.nan, low=-np.inf) for column in columns}
    )


def _read_cabo(lines: Sequence[str], file_name: str) -> RawWeather:
    rows = []
    for line in lines:
        cells = line.split()
        # A comment starts with "*", and a row of flags with -999.
        is_day = len(cells) == 9 and not cells[0].startswith(("*", "-"))
        rows.append(cells if is_day else [])
    return _read_headerless("CABO", rows, file_name, year=1, day=2, tmin=4, tmax=5, rain=8)


def _read_stics(lines: Sequence[str], file_name: str) -> RawWeather:
    rows = [line.split() for line in lines]
    return _read_headerless("STICS", rows, file_name, year=1, day=4, tmin=5, tmax=6, rain=9)


def _read_headerless(
    format_name: str, rows: list[list[str]], file_name: str, **places: int
) -> RawWeather:
    """Read rows that have no header, given each column's place. `day` is the day of the year.

    A value of -99 or less is a code for a missing one.
    """
    header = [str(place) for place in range(max(map(len, rows)))]
    table = Table(file_name, Grid([header, *rows], header=0), places, Tables(), first_row=0)
    days = pd.DataFrame({column: table.number(column, low=-np.inf) for column in places})
    dates = from_day_of_year(days.pop("year").to_numpy(), days.pop("day").to_numpy())
    table.fault(np.isnat(dates), lambda _: "its year and day make no date; correct them")
    table.raise_faults()
    return RawWeather(
        format_name, days.mask(days <= -99).assign(date=dates), units="C", rain_units="mm"
    )


# The pattern that recognises each format, and its reader
FORMATS = (
    (_GHCN_SIGNATURE, _read_ghcn),
    (_DSSAT_HEADER, _read_dssat),
    (_GSOD_SIGNATURE, _read_gsod),
    (_CABO_SIGNATURE, _read_cabo),
    (_STICS_SIGNATURE, _read_stics),
)
