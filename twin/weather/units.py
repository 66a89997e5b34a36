"""Settling a record's units: from the user, from the file, or from the values."""

from typing import Any

import numpy as np
import pandas as pd

from twin.errors import InputError, choose_from
from twin.weather.formats.customs import NOAA
from twin.weather.formats.raw import TEMPERATURES, Raw

# °C = (value − zero) ÷ steps
SCALES = {"C": (0.0, 1.0), "F": (32.0, 1.8), "tenths-C": (0.0, 10.0), "K": (273.15, 1.0)}
FILLS = (-99, -99.9, -99.99, -98)  # the whole ones are real in tenths
MM = {"mm": 1.0, "cm": 10.0, "m": 1000.0, "in": 25.4, "tenths-mm": 0.1, "hundredths-in": 0.254}
_NOAA_RAIN = {"C": "mm", "F": "in", "tenths-C": "tenths-mm", "K": "mm"}
AS_THE_STATION, BY_AMOUNTS = "as the station says", "judged from the amounts on wet days"
WET_DAYS = 30  # from which amounts can show their units


def to_celsius(values: Any, units: str) -> Any:
    zero, steps = SCALES[units]
    return (values - zero) / steps


def temperature_units(
    raw: Raw, asked: str | None, name: str, of_station: str | None = None
) -> tuple[str, str]:
    """The units, and where they came from. The station's hold unless the values rule them out."""
    days = raw.days.set_index("date")
    temperatures = days[[column for column in TEMPERATURES if column in days]]
    if {"tmin", "tmax"} <= set(days) and days["tmax"].notna().any():
        temperatures = days[["tmin", "tmax"]]
    temperatures = temperatures.mask(temperatures.isin(FILLS)).groupby(level=0).first()
    readings = [units for units in SCALES if _plausible(to_celsius(temperatures, units))]
    readings = [units for units in readings if units != "tenths-C" or _whole(temperatures)]
    options = " or ".join(f"--units {units}" for units in readings or ("C", "F"))
    if units := (named_units(asked) if asked else raw.units):
        if units not in SCALES:
            raise InputError(
                f"{name}: its unit, {units}, is not known here; convert it to °C or °F"
            )
        if not _possible(to_celsius(temperatures, units)):
            raise InputError(
                f"{name}: read as {units}, its temperatures are impossible; "
                f"correct that with the station's units key, or {options}"
            )
        return units, "as given" if asked else _stated(raw)
    if of_station and named_units(of_station) in (readings or SCALES):
        if _possible(to_celsius(temperatures, named_units(of_station))):
            return named_units(of_station), AS_THE_STATION
    if len(readings) == 1:
        return readings[0], "judged from the daily and seasonal ranges"
    if raw.custom is NOAA and (written := _noaa_habit(temperatures, days)) in readings:
        return str(written), "judged from the ranges and the way values and rain are written"
    usual = raw.custom.units
    # Spring in °F would pass for a very hot place in °C.
    if usual and (usual in readings or not readings) and _possible(to_celsius(temperatures, usual)):
        if "F" not in readings or to_celsius(temperatures, usual).mean(axis=None) < 30:
            return usual, f"as is usual for {raw.custom.name}"
    problem = f"could be in {' or '.join(readings)}" if readings else "fit no usual units"
    raise InputError(
        f"{name}: its temperatures {problem}; say which with the station's units key, or {options}"
    )


def rain_units(
    raw: Raw, asked: str | None, temperature: str | None, of_station: str | None = None
) -> tuple[str, str] | None:
    """None if the amounts fit no unit."""
    if asked:
        return asked, "as given"
    if raw.rain_units:
        return (raw.rain_units, _stated(raw)) if raw.rain_units in MM else None
    if temperature and raw.custom is NOAA:
        return _NOAA_RAIN[temperature], "as NOAA pairs it with those temperatures"
    if raw.custom.rain_units and temperature in (None, raw.custom.units):
        return raw.custom.rain_units, f"as is usual for {raw.custom.name}"
    if of_station:
        return of_station, AS_THE_STATION
    wet, judged = raw.days["rain"][raw.days["rain"] > 0], BY_AMOUNTS
    if temperature == "tenths-C" and _whole(wet):
        return "tenths-mm", "judged from the way it is written"
    # A wet day brings 3 to 15 mm on average in most climates, which is well under an inch.
    if temperature == "F":
        if wet.mean() > 12 and _whole(wet):
            return None  # perhaps hundredths of an inch
        return "mm" if wet.mean() > 2 else "in", judged
    if len(wet) >= WET_DAYS and wet.mean() > 35:
        return None
    if len(wet) and wet.max() < 0.4 and not _whole(wet * 1000):
        return ("m", judged) if wet.max() > 0.002 and len(wet) >= WET_DAYS else None
    if len(wet) >= WET_DAYS and wet.mean() < 1.2 and wet.max() < 15:
        inches = wet.mean() < 0.6 and _whole(wet * 100) and not _whole(wet * 10)
        return ("in", judged) if inches else None
    return "mm", judged


def _stated(raw: Raw) -> str:
    return f"as the {raw.format} format defines" if raw.fixed else "as the file states"


def named_units(text: str) -> str:
    known = {units.lower().replace("-", ""): units for units in SCALES}
    known |= {"celsius": "C", "fahrenheit": "F", "kelvin": "K"}
    known |= dict.fromkeys(("tenths", "c10"), "tenths-C")
    key = "".join(filter(str.isalnum, text.lower()))
    if key not in known:
        raise InputError(f"unknown units {text!r}; {choose_from('', SCALES)}, as in --units C")
    return known[key]


def _possible(celsius: pd.DataFrame) -> bool:
    low, high = np.nanquantile(celsius.to_numpy(), [0.05, 0.95])
    return bool(low > -70 and high < 52)


def _plausible(celsius: pd.DataFrame) -> bool:
    """Whether this could be the weather of a place where crops grow."""
    if not _possible(celsius) or celsius.mean(axis=1).quantile(0.95) > 41:
        return False
    if "tmin" in celsius and "tmax" in celsius:
        if not 2.5 <= (celsius["tmax"] - celsius["tmin"]).abs().median() <= 24:
            return False
    monthly = celsius.mean(axis=1).groupby(celsius.index.month).mean().dropna()
    if (monthly[monthly.index.isin(range(5, 10))] < 0).any() and not (monthly > 9).any():
        return False  # too cold for a northern summer, and for a southern winter too
    has_summer = {1, 7} <= set(monthly.index) or len(monthly) >= 9
    return not has_summer or monthly.max() >= 9


def _noaa_habit(temperatures: pd.DataFrame, days: pd.DataFrame) -> str | None:
    """NOAA writes °C with a decimal, °F whole with inches in hundredths, and tenths all whole."""
    if not _whole(temperatures):
        return "C"
    if "rain" not in days or not (days["rain"] > 0).any():
        return None
    if _whole(days["rain"]):
        return "tenths-C"
    return None if _whole((days["rain"] * 10).round(6)) else "F"


def _whole(values: pd.DataFrame | pd.Series) -> bool:
    return not (np.abs(values.to_numpy() - values.round().to_numpy()) > 1e-6).any()
