"""Settling a record's units: from the user, from the file, or from the values.

The *station's units* are those that a case gives for a station's own record. They serve as a hint
when a further file for that station is read, such as a forecast.
"""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from twin.errors import InputError, choose_from
from twin.messages import MessageKind
from twin.weather.formats.providers import NOAA
from twin.weather.formats.raw import TEMPERATURES, RawWeather

# Each unit of temperature, as (zero, steps): °C = (value − zero) ÷ steps
SCALES = {"C": (0.0, 1.0), "F": (32.0, 1.8), "tenths-C": (0.0, 10.0), "K": (273.15, 1.0)}
# Codes for a missing temperature. In tenths of a degree, -99 and -98 are real values.
MISSING_CODES = (-99, -99.9, -99.99, -98)
# The millimetres in one of each unit of rain
MM_PER_UNIT = {
    "mm": 1.0,
    "cm": 10.0,
    "m": 1000.0,
    "in": 25.4,
    "tenths-mm": 0.1,
    "hundredths-in": 0.254,
}
_NOAA_RAIN = {"C": "mm", "F": "in", "tenths-C": "tenths-mm", "K": "mm"}  # by temperature unit
# Two phrases that say how units were decided. The user sees them, and callers also test for them.
AS_THE_STATION = "as the station says"
BY_AMOUNTS = "judged from the amounts on wet days"
FEWEST_WET_DAYS = 30  # the fewest whose amounts can show their units

# Anywhere on Earth, the 5th and 95th percentiles of temperature lie between these.
COLDEST_C = -70
HOTTEST_C = 52
# Bounds on the weather of a place where crops grow.
HOTTEST_DAILY_MEAN_C = 41  # on the 95th percentile of daily means
VERY_HOT_MEAN_C = 30  # a mean of all days that is this high may be in °F
COOLEST_SUMMER_MONTH_C = 9  # the warmest month's mean is at least this
LEAST_DAILY_RANGE_C = 2.5  # this and the next bound the median of tmax − tmin
MOST_DAILY_RANGE_C = 24


def to_celsius(values: Any, units: str) -> Any:
    zero, steps = SCALES[units]
    return (values - zero) / steps


class TemperatureUnits(NamedTuple):
    """The units of a file's temperatures, and how they are known."""

    scale: str  # a key of SCALES
    origin: str  # how the units were decided, in words such as "as given"
    is_judged: bool = False  # whether they were inferred from the values themselves


def temperature_units(
    raw: RawWeather, given_units: str | None, file_name: str, station_units: str | None = None
) -> TemperatureUnits:
    """Work out the units of a file's temperatures.

    Units that the user gives come first, and then those that the file states. The station's units
    hold unless the values rule them out. Last come the values themselves, and the habits of the
    file's provider.

    given_units: those that the user gave for this file, if any.
    station_units: the station's units of temperature, if this is a further file for it.
    """
    days = raw.days.set_index("date")
    temperatures = _temperatures_to_judge(days)
    plausible = [units for units in SCALES if _plausible(to_celsius(temperatures, units))]
    plausible = [units for units in plausible if units != "tenths-C" or _all_whole(temperatures)]
    # An error on the command line offers this as well as its `fix`.
    command_line_fix = " or ".join(f"--units {units}" for units in plausible or ("C", "F"))

    stated = named_units(given_units) if given_units else raw.units
    if stated:
        if stated not in SCALES:
            raise InputError(
                f"its unit, {stated}, is not known here",
                file=file_name,
                fix="convert it to °C or °F",
            )
        if not _possible(to_celsius(temperatures, stated)):
            raise InputError(
                f"read as {stated}, its temperatures are impossible",
                file=file_name,
                fix="correct that with the station's units key",
                command_line_fix=command_line_fix,
                kind=MessageKind.UNCLEAR_UNITS,
            )
        how_known = "as given" if given_units else _as_stated(raw)
        return TemperatureUnits(stated, how_known)

    if station_units:
        station_scale = named_units(station_units)
        is_candidate = station_scale in plausible or not plausible
        if is_candidate and _possible(to_celsius(temperatures, station_scale)):
            return TemperatureUnits(station_scale, AS_THE_STATION)
    if len(plausible) == 1:
        how_known = "judged from the daily and seasonal ranges"
        return TemperatureUnits(plausible[0], how_known, is_judged=True)
    if raw.provider is NOAA:
        written = _units_by_noaa_habit(temperatures, days)
        if written in plausible:
            how_known = "judged from the ranges and the way values and rain are written"
            return TemperatureUnits(str(written), how_known, is_judged=True)
    usual_units = raw.provider.units
    if usual_units and _usual_units_fit(usual_units, temperatures, plausible):
        return TemperatureUnits(usual_units, f"as is usual for {raw.provider.name}")

    problem = f"could be in {' or '.join(plausible)}" if plausible else "fit no usual units"
    raise InputError(
        f"its temperatures {problem}",
        file=file_name,
        fix="say which with the station's units key",
        command_line_fix=command_line_fix,
        kind=MessageKind.UNCLEAR_UNITS,
    )


def _temperatures_to_judge(days: pd.DataFrame) -> pd.DataFrame:
    """Give tmin and tmax, or else any temperatures, once for each date, with no missing codes."""
    temperatures = days[[column for column in TEMPERATURES if column in days]]
    if {"tmin", "tmax"} <= set(days) and days["tmax"].notna().any():
        temperatures = days[["tmin", "tmax"]]
    return temperatures.mask(temperatures.isin(MISSING_CODES)).groupby(level=0).first()


def _usual_units_fit(usual_units: str, temperatures: pd.DataFrame, plausible: list[str]) -> bool:
    """Tell whether the values allow the units that are usual for their provider."""
    if plausible and usual_units not in plausible:
        return False
    celsius = to_celsius(temperatures, usual_units)
    if not _possible(celsius):
        return False
    # Spring in °F would pass for a very hot place in °C.
    return "F" not in plausible or celsius.mean(axis=None) < VERY_HOT_MEAN_C


def rain_units(
    raw: RawWeather,
    given_units: str | None,
    temperature_scale: str | None,
    station_units: str | None = None,
) -> tuple[str, str] | None:
    """Give a file's units of rain and how they are known, or None if no unit fits.

    given_units: those that the user gave for this file's rain, if any.
    temperature_scale: the units of the record's temperatures, which hint at those of its rain.
    station_units: the station's units of rain, if this is a further file for it.
    """
    if given_units:
        return given_units, "as given"
    if raw.rain_units:
        return (raw.rain_units, _as_stated(raw)) if raw.rain_units in MM_PER_UNIT else None
    if temperature_scale and raw.provider is NOAA:
        return _NOAA_RAIN[temperature_scale], "as NOAA pairs it with those temperatures"
    if raw.provider.rain_units and temperature_scale in (None, raw.provider.units):
        return raw.provider.rain_units, f"as is usual for {raw.provider.name}"
    if station_units:
        return station_units, AS_THE_STATION

    wet = raw.days["rain"][raw.days["rain"] > 0]
    if temperature_scale == "tenths-C" and _all_whole(wet):
        return "tenths-mm", "judged from the way it is written"
    units = _units_by_amounts(wet, temperature_scale)
    return (units, BY_AMOUNTS) if units else None


def _units_by_amounts(wet: pd.Series, temperature_scale: str | None) -> str | None:
    """Judge the units of rain from the amounts on wet days, or give None if those are ambiguous.

    A wet day brings 3 to 15 mm on average in most climates, which is well under an inch.
    """
    if temperature_scale == "F":
        if wet.mean() > 12 and _all_whole(wet):
            return None  # perhaps hundredths of an inch
        return "mm" if wet.mean() > 2 else "in"

    has_enough_days = len(wet) >= FEWEST_WET_DAYS
    too_large_for_mm = has_enough_days and wet.mean() > 35
    if too_large_for_mm:
        return None
    # In metres, a day's rain stays under 0.4 (400 mm). Light rain in mm or inches may too, but
    # those are written with at most three decimals, whereas metres need more.
    looks_like_metres = len(wet) > 0 and wet.max() < 0.4 and not _all_whole(wet * 1000)
    if looks_like_metres:
        # If no day would then exceed 2 mm, the values are too small even for metres.
        return "m" if wet.max() > 0.002 and has_enough_days else None
    too_small_for_mm = has_enough_days and wet.mean() < 1.2 and wet.max() < 15
    if too_small_for_mm:
        # Inches are written to two decimals, and mm to one.
        looks_like_inches = wet.mean() < 0.6 and _all_whole(wet * 100) and not _all_whole(wet * 10)
        return "in" if looks_like_inches else None
    return "mm"


def _as_stated(raw: RawWeather) -> str:
    format_defines_units = raw.fixed
    return f"as the {raw.format} format defines" if format_defines_units else "as the file states"


def named_units(text: str) -> str:
    """Give the key in SCALES for a user's way of writing temperature units, such as "°f"."""
    spellings = {units.lower().replace("-", ""): units for units in SCALES}
    spellings |= {"celsius": "C", "fahrenheit": "F", "kelvin": "K"}
    spellings |= dict.fromkeys(("tenths", "c10"), "tenths-C")
    spelling = "".join(filter(str.isalnum, text.lower()))
    if spelling not in spellings:
        all_units = choose_from("", SCALES)  # with no word to match, it lists them all
        raise InputError(f"unknown units {text!r}", fix=f"{all_units}, as in --units C")
    return spellings[spelling]


def _possible(celsius: pd.DataFrame) -> bool:
    """Tell whether this could be the weather of any place at all."""
    low, high = np.nanquantile(celsius.to_numpy(), [0.05, 0.95])
    return bool(low > COLDEST_C and high < HOTTEST_C)


def _plausible(celsius: pd.DataFrame) -> bool:
    """Tell whether this could be the weather of a place where crops grow."""
    if not _possible(celsius):
        return False
    daily_means = celsius.mean(axis=1)
    if daily_means.quantile(0.95) > HOTTEST_DAILY_MEAN_C:
        return False
    if "tmin" in celsius and "tmax" in celsius:
        daily_range = (celsius["tmax"] - celsius["tmin"]).abs().median()
        if not LEAST_DAILY_RANGE_C <= daily_range <= MOST_DAILY_RANGE_C:
            return False

    monthly = daily_means.groupby(celsius.index.month).mean().dropna()
    may_to_september = monthly[monthly.index.isin(range(5, 10))]
    if (may_to_september < 0).any() and not (monthly > COOLEST_SUMMER_MONTH_C).any():
        return False  # too cold for a northern summer, and for a southern winter too
    # With both January and July, a record has a summer in either hemisphere.
    has_summer = {1, 7} <= set(monthly.index) or len(monthly) >= 9
    return not has_summer or monthly.max() >= COOLEST_SUMMER_MONTH_C


def _units_by_noaa_habit(temperatures: pd.DataFrame, days: pd.DataFrame) -> str | None:
    """Tell a NOAA file's units from its decimals, or give None if they do not show.

    NOAA writes °C with a decimal, °F whole with inches in hundredths, and tenths all whole.
    """
    if not _all_whole(temperatures):
        return "C"
    if "rain" not in days or not (days["rain"] > 0).any():
        return None
    if _all_whole(days["rain"]):
        return "tenths-C"
    return None if _all_whole((days["rain"] * 10).round(6)) else "F"


def _all_whole(values: pd.DataFrame | pd.Series) -> bool:
    """Tell whether every known value is a whole number."""
    return not (np.abs(values.to_numpy() - values.round().to_numpy()) > 1e-6).any()
