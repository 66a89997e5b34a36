"""From readings within the day to days.

A day's temperatures are the lowest, highest and mean of its readings, and its rain is their sum.
A day with too few readings counts as missing.
"""

import numpy as np
import pandas as pd

from twin.common.days import DAY
from twin.errors import InputError, counted
from twin.weather.formats.raw import TEMPERATURES

MINUTES_A_DAY = 1440
NEARLY_A_DAY_MINUTES = 0.8 * MINUTES_A_DAY  # rows that are further apart are daily
LONGEST_STEP_MINUTES = 360  # temperatures read at least this often can give a day's tmin and tmax

# The share of a day's readings that must be there
_LEAST_SHARE_OF_RAIN = 0.9
_LEAST_SHARE_OF_TEMPERATURES = 0.8
# The largest share of rows that may repeat a time. Two stations in one file would give 0.5.
_MOST_REPEATED_TIMES = 0.4
_AGGREGATIONS = {"tmin": "min", "tmax": "max", "tmean": "mean", "rain": "sum", "gdu": "sum"}


def step_minutes(dates: np.ndarray, minutes: np.ndarray) -> float:
    """Give the usual time between readings, or a day if there is only one reading.

    The result is in minutes. `minutes` is each reading's time of day, or NaN if it has none.
    """
    times = dates.astype("M8[D]").astype(float) * MINUTES_A_DAY + np.nan_to_num(minutes)
    steps = np.diff(np.unique(times))
    return float(np.median(steps)) if len(steps) else MINUTES_A_DAY


def as_days(
    rows: pd.DataFrame, next_day_from: float, rain_is_running_total: bool, notes: list[str]
) -> pd.DataFrame:
    """Reduce rows with `date`, `minutes` and values to a row a day. Daily rows pass through.

    next_day_from: a minute of the day. Daily rows that are timed this late belong to the next day.
    rain_is_running_total: the header says that rain adds up through each day.
    notes: gains a line for each thing that had to be assumed.
    """
    minutes = rows.pop("minutes").to_numpy()
    if step_minutes(rows["date"].to_numpy(), minutes) > NEARLY_A_DAY_MINUTES:
        # In UTC, a local midnight east of Greenwich falls on the day before.
        # Time zones differ by whole quarters of an hour.
        if np.median(minutes) >= next_day_from and not (minutes % 15).any():
            notes.append(
                "its stamps are late in the UTC day, and were read as the next day's local midnight"
            )
            rows["date"] += DAY
        return rows

    day_keys = [column for column in ("station", "station_name", "date") if column in rows]
    readings = rows.assign(minutes=minutes).drop_duplicates()
    readings = readings.sort_values(["date", "minutes"], kind="stable")
    if readings.duplicated([*day_keys, "minutes"]).mean() > _MOST_REPEATED_TIMES:
        raise InputError(
            "most times appear twice with different values",
            fix="give one row for each time, for one place",
        )
    if not readings.columns.isin([*TEMPERATURES, "rain", "gdu"]).any():
        return readings.drop(columns="minutes").drop_duplicates()

    readings = _fill_in_readings(readings, notes)
    aggregations = dict(_AGGREGATIONS)
    if "rain" in readings and (rain_is_running_total or _rain_counts_up(readings, day_keys)):
        aggregations["rain"] = "last"
        notes.append("rain is a running total within each day, whose last reading was taken")
    return _aggregate(readings, day_keys, aggregations, notes)


def is_cumulative(values: np.ndarray) -> bool:
    """Say whether rain is a total that runs on for many rows, such as the year's so far."""
    totals = values[~np.isnan(values) & (values >= 0)]
    if len(totals) < 10:
        return False
    changes = np.diff(totals)
    seldom_falls = (changes >= 0).mean() > 0.95
    often_rises = (changes > 0).sum() > 3 + 2 * (changes < 0).sum()
    seldom_zero = (totals > 0).mean() > 0.7
    return bool(seldom_falls and often_rises and seldom_zero)


def _fill_in_readings(readings: pd.DataFrame, notes: list[str]) -> pd.DataFrame:
    """Add the zeros of rain that a file leaves out, and copy `tmean` to a missing tmin or tmax.

    Within a day, `tmean` holds the temperature at each reading.
    """
    if "rain" in readings:
        rain = readings["rain"]
        # A column that is mostly empty and never zero has values only when it rained.
        if 0 < rain.count() < len(rain) / 2 and rain.min() > 0:
            notes.append("its rain is empty where none fell, and was read so")
            readings["rain"] = rain.fillna(0)

    if "tmean" in readings and _step_of(readings, "tmean") <= LONGEST_STEP_MINUTES:
        lacking = [extreme for extreme in ("tmin", "tmax") if extreme not in readings]
        readings = readings.assign(**dict.fromkeys(lacking, readings["tmean"]))
    return readings


def _aggregate(
    readings: pd.DataFrame, day_keys: list[str], aggregations: dict[str, str], notes: list[str]
) -> pd.DataFrame:
    """Give each variable's value for each day, or NaN if the day has too few readings of it.

    day_keys: the columns that identify a day: the date, and any that name the station.
    aggregations: the pandas function for each variable, such as "min".
    """
    daily_values = {}
    incomplete_days = 0
    for variable, aggregation in aggregations.items():
        if variable not in readings:
            continue
        by_day = readings.groupby(day_keys)[variable]
        least_share = _LEAST_SHARE_OF_RAIN if variable == "rain" else _LEAST_SHARE_OF_TEMPERATURES
        least_count = least_share * MINUTES_A_DAY / _step_of(readings, variable)
        is_complete = by_day.count() >= least_count - 1e-9
        daily_values[variable] = by_day.agg(aggregation).where(is_complete)
        if variable != "tmean":
            incomplete_days = max(incomplete_days, int((~is_complete).sum()))

    if incomplete_days:
        notes.append(f"{counted(incomplete_days, 'day')} with too few readings counted as missing")
    return pd.DataFrame(daily_values).reset_index()


def _step_of(readings: pd.DataFrame, variable: str) -> float:
    """Give the usual minutes between the readings of one variable, up to a day."""
    present = readings[readings[variable].notna()]
    step = step_minutes(present["date"].to_numpy(), present["minutes"].to_numpy())
    return min(step, MINUTES_A_DAY)


def _rain_counts_up(readings: pd.DataFrame, day_keys: list[str]) -> bool:
    """Say whether rain looks like a running total that starts again each day.

    Such a total hardly ever decreases within a wet day. The first hour is skipped, as it may still
    hold the day before's total.
    """
    later = readings[readings["minutes"] > 60].dropna(subset="rain")
    falls_back = later.groupby(day_keys)["rain"].diff() < 0
    by_day = later.assign(falls_back=falls_back).groupby(day_keys)
    is_wet = (by_day["rain"].max() > 0) & (by_day["rain"].count() > 5)
    return bool(is_wet.sum() >= 3 and by_day["falls_back"].any()[is_wet].mean() < 0.1)
