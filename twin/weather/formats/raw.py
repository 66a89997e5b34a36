"""What every format is read into, before units are settled and faults are repaired."""

import shlex
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from twin.common.days import DAY, NO_DATE
from twin.errors import InputError, choose_from, some
from twin.weather.formats.customs import Custom
from twin.weather.formats.headers import plain

TEMPERATURES = ("tmin", "tmax", "tmean")


@dataclass
class Raw:
    format: str
    days: pd.DataFrame  # date, and any of tmin, tmax, tmean, rain, gdu, station, station_name
    units: str | None = None  # as the file states them
    rain_units: str | None = None
    notes: list[str] = field(default_factory=list)
    unused_columns: tuple[str, ...] = ()
    columns: dict[str, str] = field(default_factory=dict)  # the header that gave each variable
    fixed: bool = False  # its format, not the file, gives its units
    name: str = ""  # of its file
    titles: tuple[str, ...] = ()  # all headers
    custom: Custom = field(default_factory=lambda: Custom(""))

    @property
    def has_weather(self) -> bool:
        return bool(self.days.columns.isin([*TEMPERATURES, "rain", "gdu"]).any())


def from_day_of_year(year: np.ndarray, day: np.ndarray) -> np.ndarray:
    """Dates; NaT where the year has no such day."""
    sound = (year > 1700) & (year < 2250) & (day >= 1) & (day <= 366)
    first = (np.where(sound, year, 1970).astype(int) - 1970).astype("datetime64[Y]")
    dates = first.astype("datetime64[D]") + np.where(sound, day - 1, 0).astype(int) * DAY
    return np.where(sound & (dates.astype("datetime64[Y]") == first), dates, NO_DATE)


def from_year_month_day(year: np.ndarray, month: np.ndarray, day: np.ndarray) -> np.ndarray:
    parts = pd.DataFrame({"year": year, "month": month, "day": day})
    return pd.to_datetime(parts, errors="coerce").to_numpy().astype("datetime64[D]")


def pick_station(days: pd.DataFrame, station: str | None, name: str) -> pd.DataFrame:
    if "station" not in days:
        return days
    titles = days.get("station_name", pd.Series("", index=days.index))
    stations = dict(zip(days["station"], titles))
    if station is None and len(stations) <= 1:
        return days
    listed = [f"{key} ({title})" if title else key for key, title in stations.items()]
    if station is None:
        raise InputError(
            f"{name} holds {len(stations)} stations: {some(listed)}; "
            f"pick one with the station key, or --station {shlex.quote(next(iter(stations)))}"
        )
    exact = [key for key in stations if station in (key, key.removeprefix("GHCND:"))]
    found = exact or [key for key in stations if plain(station) == plain(key)]
    found = found or [key for key in stations if plain(station) in plain(f"{key} {stations[key]}")]
    if len(found) != 1:
        raise InputError(
            f"{name} has no single station {station!r}; {choose_from('', listed)}, as in --station "
            f"{shlex.quote(next(iter(stations)))}"
        )
    return days[days["station"] == found[0]]
