"""What every format is read into, before units are settled and gaps and bad values are mended."""

import shlex
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from twin.common.days import DAY, NO_DATE
from twin.errors import InputError, choose_from, format_names
from twin.tables.dates import TOO_EARLY_YEAR, TOO_LATE_YEAR
from twin.weather.formats.headers import simplified
from twin.weather.formats.providers import ProviderHabits

TEMPERATURES = ("tmin", "tmax", "tmean")
MISSING_CODES_FROM = 990  # a value at least this far from zero, such as -999, means "missing"


@dataclass
class RawWeather:
    """The weather in one file, in the file's own units."""

    format: str  # its name, for the user
    days: pd.DataFrame  # date, and any of tmin, tmax, tmean, rain, gdu, station, station_name
    units: str | None = None  # of temperature, as the file states them
    rain_units: str | None = None  # as the file states them
    notes: list[str] = field(default_factory=list)  # warnings for the user
    unused_columns: tuple[str, ...] = ()  # their headers
    columns: dict[str, str] = field(default_factory=dict)  # the header that gave each variable
    fixed: bool = False  # its format lays down both its columns and its units (see fixed.py)
    name: str = ""  # of its file
    titles: tuple[str, ...] = ()  # of all its columns: their headers, without any row of units
    # The conventions of the service or logger that wrote the file, such as temperatures in tenths
    # of a degree. The name is empty if the provider is not known.
    provider: ProviderHabits = field(default_factory=lambda: ProviderHabits(name=""))

    @property
    def has_weather(self) -> bool:
        return bool(self.days.columns.isin([*TEMPERATURES, "rain", "gdu"]).any())


def from_day_of_year(year: np.ndarray, day: np.ndarray) -> np.ndarray:
    """Make dates from years and days of the year, with NaT where the year has no such day."""
    in_range = (year > TOO_EARLY_YEAR) & (year < TOO_LATE_YEAR) & (day >= 1) & (day <= 366)
    # NumPy counts years from 1970, which also stands in for a year that is out of range.
    years = (np.where(in_range, year, 1970).astype(int) - 1970).astype("datetime64[Y]")
    days_into_year = np.where(in_range, day - 1, 0).astype(int)
    dates = years.astype("datetime64[D]") + days_into_year * DAY
    stays_in_year = dates.astype("datetime64[Y]") == years
    return np.where(in_range & stays_in_year, dates, NO_DATE)


def from_year_month_day(year: np.ndarray, month: np.ndarray, day: np.ndarray) -> np.ndarray:
    """Make dates from their parts, with NaT where there is no such date."""
    parts = pd.DataFrame({"year": year, "month": month, "day": day})
    return pd.to_datetime(parts, errors="coerce").to_numpy().astype("datetime64[D]")


def pick_station(days: pd.DataFrame, station: str | None, file_name: str) -> pd.DataFrame:
    """Keep the rows of one station, which must be named if the file has several."""
    if "station" not in days:
        return days
    station_names = days.get("station_name", pd.Series("", index=days.index))
    names_by_id = dict(zip(days["station"], station_names))
    if station is None and len(names_by_id) <= 1:
        return days

    choices = [
        f"{station_id} ({name})" if name else station_id for station_id, name in names_by_id.items()
    ]
    if station is None:
        raise InputError(
            f"{file_name} holds {len(names_by_id)} stations: {format_names(choices)}",
            file=file_name,
            fix="pick one with the station key",  # the key `station` in case.toml
            command_line_fix=f"--station {shlex.quote(next(iter(names_by_id)))}",
        )
    matches = _matching_stations(station, names_by_id)
    if len(matches) != 1:
        # Given no word to match, `choose_from` lists the stations.
        raise InputError(
            f"{file_name} has no single station {station!r}",
            file=file_name,
            fix=f"{choose_from('', choices)}, as in --station "
            f"{shlex.quote(next(iter(names_by_id)))}",
        )
    return days[days["station"] == matches[0]]


def _matching_stations(wanted: str, names_by_id: Mapping[str, str]) -> list[str]:
    """List the ids that `wanted` may mean: exactly, loosely, or else as part of a name."""
    if exact := [id_ for id_ in names_by_id if wanted in (id_, id_.removeprefix("GHCND:"))]:
        return exact
    simple = simplified(wanted)
    if loose := [id_ for id_ in names_by_id if simple == simplified(id_)]:
        return loose
    return [id_ for id_, name in names_by_id.items() if simple in simplified(f"{id_} {name}")]
