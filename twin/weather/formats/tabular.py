"""Weather in a table: NOAA, NASA POWER, Open-Meteo, Daymet, Meteostat, or the user's own."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from twin.case.tables import Dialect, Table, TableLike, header_key, read_table
from twin.errors import InputError, some
from twin.weather.formats.raw import TEMPERATURES, Raw, from_day_of_year, from_year_month_day


def _extreme(short: str, long: str) -> list[str]:
    names = [f"t{short}", f"{short}t", f"t2m_{short}", f"temperature_2m_{short}", f"tas{short}"]
    names += [f"{a} {b}" for a in (short, long) for b in ("temp", "temperature")]
    return [*names, f"temp {short}", f"temperature {short}"]


def _with_units(names: Sequence[str], units: Sequence[str]) -> list[str]:
    return [f"{name} {unit}" for name in names for unit in ("", *units)]


_DEGREES = ("c", "f", "k", "degc", "degf")
_ALIASES = {
    "date": ["time", "datetime", "yyyymmdd"],
    "year": [],
    "doy": ["yday", "day of year"],
    "month": ["mo", "mm"],
    "day": ["dy", "dd"],
    "tmin": _with_units(_extreme("min", "minimum"), _DEGREES),
    "tmax": _with_units(_extreme("max", "maximum"), _DEGREES),
    "tmean": _with_units(["tmean", "tavg", "t2m", "temperature_2m_mean", "temp"], _DEGREES),
    "rain": [
        *_with_units(
            [
                "precipitation_sum",
                "prcp",
                "prectotcorr",
                "prectot",
                "precipitation",
                "precip",
                "rain",
            ],
            ("mm", "in", "inch"),
        ),
        "rain_sum",
        "rainfall",
    ],
    "station": [],
    "station_name": ["name"],
}
_PROVIDERS = (
    ("NASA POWER", {"t2m", "t2mmax", "t2mmin"}, "C"),
    ("Open-Meteo", {"temperature2mmax", "temperature2mmin", "temperature2mmean"}, None),
    ("Daymet", {"yday"}, None),
    ("Meteostat CSV", {"wspd", "wpgt"}, None),
    ("NOAA CSV", {"station"}, None),
)


def read(source: TableLike, dialect: Dialect, gdu_column: str | None) -> Raw:
    columns = [*_ALIASES, gdu_column] if gdu_column else [*_ALIASES]
    table = read_table(source, "weather", columns, dialect, _ALIASES)
    if gdu_column:
        table.require(gdu_column)
    elif not any(column in table for column in TEMPERATURES):
        raise InputError(
            f"{table.name} is in no weather format that is known here. Its header has "
            f"{some(h[:30] for h in table.headers)}; it needs date, tmin and tmax, "
            "or the site's gdu_column must name a column of daily heat"
        )
    keys = {header_key(header) for header in table.headers}
    name, _, units = next((p for p in _PROVIDERS if p[1] & keys), ("table", None, None))
    stated = {stated_units(table.titles[c]) for c in ("tmin", "tmax") if c in table} - {None}
    if len(stated) > 1:
        raise InputError(f"{table.name}: tmin and tmax are in different units; convert one")
    units = next(iter(stated), None) or stated_units(table.titles.get("tmean", "")) or units
    rain = table.titles.get("rain", "").lower()
    rain_units = "in" if re.search(r"[\W_]in(ch(es)?)?\b", rain) else None
    if "mm" in rain or name in ("NASA POWER", "Daymet"):
        rain_units = "mm"
    if name == "Meteostat CSV":
        units, rain_units = units or "C", rain_units or "mm"
    fills = (-9999, -999.9) if name == "NOAA CSV" else (-9999, -999, -999.9, -99.9)
    days = read_columns(table, fills=fills, gdu_column=gdu_column)
    return Raw(name, days, units, rain_units, unused_columns=tuple(table.unused()))


def stated_units(title: str) -> str | None:
    found = re.search(
        r"(?:°|º|\bo|deg(?:rees?)?|[\s_(\[])[\s_]*([cfk])(?:elsius|ahrenheit|elvin)?[)\]]?$",
        title.lower(),
    )
    return found[1].upper() if found else None


def read_columns(
    table: Table,
    dates: np.ndarray | None = None,
    *,
    fills: Sequence[float],
    gdu_column: str | None = None,
) -> pd.DataFrame:
    """The dated values of a table whose columns are known. `fills` stand for missing values."""
    table.require()
    days = pd.DataFrame({"date": _dates(table) if dates is None else dates})
    for name, column in {**{c: c for c in (*TEMPERATURES, "rain")}, "gdu": gdu_column}.items():
        if column is not None and column in table:
            values = table.number(column, np.nan, low=-np.inf)
            days[name] = np.where(np.isin(values, fills), np.nan, values)
    for column in ("station", "station_name"):
        if column in table:
            days[column] = table.text(column, "")
    table.finish()
    return days


def _dates(table: Table) -> np.ndarray:
    if "date" in table or "year" not in table or not ("doy" in table or "day" in table):
        table.require("date")
        return table.date("date")
    year = table.number("year", large=True)
    if "month" in table and "day" in table:
        dates = from_year_month_day(year, table.number("month"), table.number("day"))
    else:
        dates = from_day_of_year(year, table.number("doy" if "doy" in table else "day"))
    table.fault(np.isnat(dates), lambda i: "its year and day make no date; mend or remove it")
    return dates
