"""The last steps for tables and NetCDF files alike, once their columns are chosen.

They note the units that the file states, blank the codes for missing values, and reduce the rows to
one a day. `file_keys` are the user's keys for reading the file. `step` is the usual number of
minutes between its rows, up to a day. A *stamp* is a row's date and time. `raw.provider` holds the
habits of the file's provider, such as its usual units.
"""

import re
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from twin.case.schema import WeatherFile
from twin.common.days import DAY
from twin.errors import InputError
from twin.weather.formats.choosing import Column
from twin.weather.formats.headers import (
    RainUnit,
    meaning,
    rain_unit,
    temperature_unit,
    unknown_unit,
    word_kinds,
)
from twin.weather.formats.hourly import (
    MINUTES_A_DAY,
    NEARLY_A_DAY_MINUTES,
    as_days,
    is_cumulative,
    step_minutes,
)
from twin.weather.formats.providers import LOGGER
from twin.weather.formats.raw import MISSING_CODES_FROM, TEMPERATURES, RawWeather

_MISSING_RAIN_CODES = (99.99, 999.9, 999.99, 9999, 9999.9, 99999, 32767)
_COLDEST_READING = -90  # readings within the day that are this low are codes, such as -99

_PERIOD_HOURS = re.compile(r"(?<!\d)(\d\d?)\s?h")  # in "rain 24h" or "precip 6 h"
# In "Temperatures are in degrees F" or "Units: Celsius"
_ABOUT_TEMPERATURE = re.compile(r"temp|\bunits?\b", re.I)
# "°C", "degrees F", "Kelvin" or "(F)"
_DEGREES = re.compile(r"°|deg|celsius|fahrenheit|kelvin|\([CF]\)", re.I)


def finish_reading(
    raw: RawWeather,
    file_name: str,
    columns: Mapping[str, Column],
    file_keys: WeatherFile,
    preamble: Sequence[str] = (),
    in_utc: bool = False,
) -> RawWeather:
    """Complete `raw` in place: note its stated units, blank its codes, and give it a row a day.

    raw: its `days` still has a row for each reading, with `date` and `minutes`.
    columns: the column that was chosen for each variable.
    preamble: the lines above the header.
    in_utc: whether the stamps are in UTC.
    """
    raw.name = file_name
    raw.columns |= {variable: column.title for variable, column in columns.items()}
    raw.units = _stated_temperature_unit(file_name, columns, file_keys, preamble)

    rows = raw.days.copy()
    step = min(step_minutes(rows["date"].to_numpy(), rows["minutes"].to_numpy()), MINUTES_A_DAY)
    _blank_temperature_codes(raw, rows, step)
    rain_is_running_total = False
    if "rain" in columns:
        rain_is_running_total = _prepare_rain(raw, rows, columns["rain"], file_keys, step)

    is_daily_logger = raw.provider is LOGGER and step == MINUTES_A_DAY
    if is_daily_logger and (rows["minutes"] == 0).any():
        raw.notes.append("a logger's midnight stamp closes a day, and was read as the day before")
        rows["date"] = rows["date"].mask(rows["minutes"] == 0, rows["date"] - DAY)
    try:
        raw.days = as_days(rows, _next_day_from(raw, in_utc), rain_is_running_total, raw.notes)
    except InputError as error:
        raise InputError(error.message, file=file_name) from None

    if step <= MINUTES_A_DAY / 2:
        raw.format += f", with readings every {step:g} minutes"
    _refuse_sparse_days(raw)
    return raw


def _stated_temperature_unit(
    file_name: str, columns: Mapping[str, Column], file_keys: WeatherFile, preamble: Sequence[str]
) -> str | None:
    """Find the unit that the temperatures' headers or legends state, or else the preamble."""
    temperatures = [columns[variable] for variable in ("tmin", "tmax") if variable in columns]
    if not temperatures and "tmean" in columns:
        temperatures = [columns["tmean"]]

    units = {temperature_unit(c.header) or temperature_unit(c.legend) for c in temperatures}
    units.discard(None)
    if len(units) > 1:
        raise InputError(
            "tmin and tmax are in different units", file=file_name, fix="convert one of them"
        )
    if units:
        return units.pop()

    # An unknown unit in a header does not matter if the user has given the units.
    if not file_keys.units and not _station_keys(file_keys).units:
        for column in temperatures:
            _refuse_unknown_unit(file_name, column, "--units C or --units F")
    return _unit_in_preamble(preamble)


def _station_keys(file_keys: WeatherFile) -> WeatherFile:
    """Give the keys of the station itself, even if `file_keys` are for a further file."""
    return file_keys.record_keys or file_keys


def _unit_in_preamble(lines: Sequence[str]) -> str | None:
    """Read a line such as "Temperatures are in degrees F", but none about the soil or the like."""
    units = {
        temperature_unit(line)
        for line in lines
        if _ABOUT_TEMPERATURE.search(line) and _DEGREES.search(line)
        if not word_kinds(line)["other"]  # words for another quantity, such as "soil"
    }
    units.discard(None)
    return units.pop() if len(units) == 1 else None


def _refuse_unknown_unit(file_name: str, column: Column, option: str) -> None:
    """Refuse a header that ends in an unknown unit. `option` is the command-line fix to offer."""
    if unit := unknown_unit(column.header):
        raise InputError(
            f"{column.title} has the unknown unit {unit!r}",
            file=file_name,
            fix=f"convert it, or say what it is with {option}",
        )


def _is_in_tenths(stated_unit: str | None, usual_unit: str | None) -> bool:
    unit = stated_unit or usual_unit
    return unit is not None and unit.startswith("tenths")


def _blank_temperature_codes(raw: RawWeather, rows: pd.DataFrame, step: float) -> None:
    """Replace the codes for a missing temperature or GDU with NaN."""
    in_tenths = _is_in_tenths(raw.units, raw.provider.units)
    for variable in (*TEMPERATURES, "gdu"):
        if variable not in rows:
            continue
        rows[variable] = rows[variable].where(rows[variable].abs() < MISSING_CODES_FROM)
        # These codes must go before readings become days. In tenths, -99 is a real -9.9 degrees.
        if step < MINUTES_A_DAY and not in_tenths:
            rows[variable] = rows[variable].where(rows[variable] > _COLDEST_READING)


def _prepare_rain(
    raw: RawWeather, rows: pd.DataFrame, column: Column, file_keys: WeatherFile, step: float
) -> bool:
    """Note the rain's unit, and turn rates and long running totals into an amount for each row.

    `raw` and `rows` are changed in place. Return whether the header calls the rain a running total
    that the caller must still turn into daily amounts.
    """
    unit = rain_unit(column.header) or rain_unit(column.legend)
    if unit:
        raw.rain_units = unit.depth
    elif not _station_keys(file_keys).rain_units:
        _refuse_unknown_unit(raw.name, column, "--rain-units mm or --rain-units in")
    in_tenths = _is_in_tenths(raw.rain_units, raw.provider.rain_units)
    rows["rain"] = _without_rain_codes(rows["rain"], in_tenths)

    if is_cumulative(rows["rain"].to_numpy()):
        raw.notes.append(f"{column.title} is a running total, whose steps were read as rain")
        increases = rows["rain"].dropna().diff()
        rows["rain"] = increases.mask(increases < 0, rows["rain"])  # where the total starts again
        return False

    if _periods_overlap(rows["rain"], column, step):
        raw.notes.append(f"no rain was read, as the periods of {column.title} overlap")
        del rows["rain"]
        del raw.columns["rain"]
    elif unit:
        _convert_rate_to_amount(rows, unit, step)
    header_meaning = meaning(column.header)
    return header_meaning is not None and header_meaning.running


def _without_rain_codes(rain: pd.Series, in_tenths: bool) -> pd.Series:
    """Replace the codes for missing rain with NaN, and those for a dry day with zero."""
    codes = list(_MISSING_RAIN_CODES)
    if not in_tenths:
        codes.append(999)  # in tenths, that much rain can fall
    is_missing = rain.isin(codes) | (rain <= -9) | (rain > 1e5)
    # -1 is a trace, or no rain at all. Models also give specks below zero.
    is_dry = (rain == -1) | rain.between(-1e-3, 0)
    return rain.mask(is_missing).mask(is_dry, 0)


def _periods_overlap(rain: pd.Series, column: Column, step: float) -> bool:
    """Say whether most rows give the rain of a period that is longer than the step between them."""
    period = _PERIOD_HOURS.search(column.header)
    if period is None:
        return False
    return bool(step < 60 * int(period[1]) and rain.count() > len(rain) / 2)


def _convert_rate_to_amount(rows: pd.DataFrame, unit: RainUnit, step: float) -> None:
    """Turn a rate of rain, such as mm an hour, into each row's amount, in place."""
    if unit.per_seconds:
        minutes_a_row = step if step < NEARLY_A_DAY_MINUTES else MINUTES_A_DAY
        rows["rain"] *= minutes_a_row * 60 / unit.per_seconds


def _next_day_from(raw: RawWeather, in_utc: bool) -> float:
    """Give the minute of the day from which a daily stamp means the next day's local midnight."""
    if not in_utc:
        return np.inf
    if raw.provider.name == "Open-Meteo":  # it always stamps local midnights
        return 12 * 60 + 1
    return 21 * 60  # in other files, 18:00 UTC may be an American noon


def _refuse_sparse_days(raw: RawWeather) -> None:
    """Refuse a file whose rows are usually a week or more apart."""
    gaps = np.diff(np.unique(raw.days["date"].to_numpy("M8[D]"))).astype(int)
    if len(gaps) < 2:
        return
    usual_gap = np.median(gaps)
    if usual_gap >= 7:
        content = "monthly data" if 28 <= usual_gap <= 31 else f"one row in {usual_gap:g} days"
        raise InputError(f"{raw.name} holds {content}", fix="download daily values instead")
