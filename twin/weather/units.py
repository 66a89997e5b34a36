"""Settling a record's units: from the user, from the file, or from the values."""

from typing import Any

import numpy as np
import pandas as pd

from twin.errors import InputError, choose_from
from twin.weather.formats.raw import TEMPERATURES, Raw

# °C = (value − zero) ÷ steps
SCALES = {"C": (0.0, 1.0), "F": (32.0, 1.8), "tenths-C": (0.0, 10.0), "K": (273.15, 1.0)}
MM = {"mm": 1.0, "in": 25.4, "tenths-mm": 0.1}
_NOAA_RAIN = {"C": "mm", "F": "in", "tenths-C": "tenths-mm", "K": "mm"}


def to_celsius(values: Any, units: str) -> Any:
    zero, steps = SCALES[units]
    return (values - zero) / steps


def temperature_units(raw: Raw, asked: str | None, name: str) -> tuple[str, str]:
    """The units, and where they came from."""
    days = raw.days.set_index("date")
    temperatures = days[[column for column in TEMPERATURES if column in days]]
    if {"tmin", "tmax"} <= set(days) and days["tmax"].notna().any():
        temperatures = days[["tmin", "tmax"]]
    if units := (named_units(asked) if asked else raw.units):
        if not _possible(to_celsius(temperatures, units)):
            raise InputError(
                f"{name}: read as {units}, its temperatures are impossible; "
                "correct them with --units or the site's units key"
            )
        return units, "as given" if asked else "as the file states"
    readings = [units for units in SCALES if _plausible(to_celsius(temperatures, units))]
    if len(readings) == 1:
        return readings[0], "judged from the daily and seasonal ranges"
    if raw.format == "NOAA CSV" and (written := _noaa_habit(temperatures, days)) in readings:
        return str(written), "judged from the ranges and the way values and rain are written"
    doubt = f"could be in {' or '.join(readings)}" if readings else "fit no usual units"
    raise InputError(
        f"{name}: its temperatures {doubt}; "
        f"say which with --units or the site's units key ({', '.join(SCALES)})"
    )


def rain_units(raw: Raw, asked: str | None, temperature: str | None) -> tuple[str, str]:
    if asked:
        if asked not in MM:
            raise InputError(f"unknown rain units {asked!r}; {choose_from(asked, MM)}")
        return asked, "as given"
    if raw.rain_units:
        return raw.rain_units, "as the file states"
    wet = raw.days["rain"][raw.days["rain"] > 0]
    if temperature and raw.format == "NOAA CSV":
        return _NOAA_RAIN[temperature], "as NOAA pairs it with those temperatures"
    if temperature == "tenths-C" and _whole(wet):
        return "tenths-mm", "judged from the way it is written"
    # A wet day brings 3 to 15 mm on average in most climates, which is well under an inch.
    return "in" if len(wet) and wet.mean() < 1 else "mm", "judged from the amounts on wet days"


def named_units(text: str) -> str:
    words = {
        "celsius": "C",
        "fahrenheit": "F",
        "kelvin": "K",
        "tenths": "tenths-C",
        "c10": "tenths-C",
    }
    known = {units.lower().replace("-", ""): units for units in SCALES} | words
    key = "".join(filter(str.isalnum, text.lower()))
    if key not in known:
        raise InputError(f"unknown units {text!r}; {choose_from('', SCALES)}")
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
    return not (values.to_numpy() % 1 > 0).any()
