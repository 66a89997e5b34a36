"""From readings within the day to days."""

import numpy as np
import pandas as pd

from twin.common.days import DAY
from twin.errors import InputError, counted
from twin.weather.formats.raw import TEMPERATURES

MINUTES_A_DAY = 1440
LEAST_SHARE = {"rain": 0.9}  # of a day's readings; 0.8 for temperatures
LONGEST_STEP_MINUTES = 360  # between plain readings that can give a day's extremes


def step_minutes(dates: np.ndarray, minutes: np.ndarray) -> float:
    """The usual time between readings, or a day if there is but one."""
    steps = np.diff(
        np.unique(dates.astype("M8[D]").astype(float) * MINUTES_A_DAY + np.nan_to_num(minutes))
    )
    return float(np.median(steps)) if len(steps) else MINUTES_A_DAY


def as_days(
    rows: pd.DataFrame, midnight_from: float, running_rain: bool, notes: list[str]
) -> pd.DataFrame:
    """`rows` have `date`, `minutes`, and values. Daily rows pass through.

    A daily stamp from `midnight_from` minutes on stands for the next day.
    """
    minutes = rows.pop("minutes").to_numpy()
    places = [column for column in ("station", "station_name") if column in rows]
    if step_minutes(rows["date"].to_numpy(), minutes) > 0.8 * MINUTES_A_DAY:
        # In UTC, a local midnight east of Greenwich falls on the day before.
        if np.median(minutes) >= midnight_from and not (minutes % 15).any():
            notes.append(
                "its stamps are late in the UTC day, and were read as the next day's local midnight"
            )
            rows["date"] += DAY
        return rows
    rows = rows.assign(minutes=minutes).drop_duplicates()
    rows = rows.sort_values(["date", "minutes"], kind="stable")
    if rows.duplicated([*places, "date", "minutes"]).mean() > 0.4:
        raise InputError(
            "most times appear twice with different values; give one row for each time, for one "
            "place"
        )
    if not rows.columns.isin([*TEMPERATURES, "rain", "gdu"]).any():
        return rows.drop(columns="minutes").drop_duplicates()
    if "rain" in rows and 0 < rows["rain"].count() < len(rows) / 2 and rows["rain"].min() > 0:
        notes.append("its rain is empty where none fell, and was read so")
        rows["rain"] = rows["rain"].fillna(0)
    rules = {"tmin": "min", "tmax": "max", "tmean": "mean", "rain": "sum", "gdu": "sum"}
    if "tmean" in rows and _step(rows, "tmean") <= LONGEST_STEP_MINUTES:
        rows = rows.assign(**{end: rows["tmean"] for end in ("tmin", "tmax") if end not in rows})
    if "rain" in rows and (running_rain or _counts_up(rows, places)):
        rules["rain"] = "last"
        notes.append("rain is a running total within each day, whose last reading was taken")
    days, short = {}, 0
    for name in (name for name in rules if name in rows):
        readings = rows.groupby([*places, "date"])[name]
        least = LEAST_SHARE.get(name, 0.8) * MINUTES_A_DAY / _step(rows, name)
        whole = readings.count() >= least - 1e-9
        days[name] = readings.agg(rules[name]).where(whole)
        short = max(short, int((~whole).sum()) * (name != "tmean"))
    if short:
        notes.append(f"{counted(short, 'day')} with too few readings counted as missing")
    return pd.DataFrame(days).reset_index()


def is_cumulative(values: np.ndarray) -> bool:
    """Whether rain is a total that runs on for many rows, such as the year's so far."""
    known = values[~np.isnan(values) & (values >= 0)]
    steps = np.diff(known)
    return bool(
        len(known) > 9
        and (steps >= 0).mean() > 0.95
        and (steps > 0).sum() > 3 + 2 * (steps < 0).sum()
        and (known > 0).mean() > 0.7
    )


def _step(rows: pd.DataFrame, name: str) -> float:
    known = rows[rows[name].notna()]
    return min(step_minutes(known["date"].to_numpy(), known["minutes"].to_numpy()), MINUTES_A_DAY)


def _counts_up(rows: pd.DataFrame, places: list[str]) -> bool:
    """Whether rain never falls back within a day, after its first reading."""
    later = rows[rows["minutes"] > 60].dropna(subset="rain")
    keys = [*places, "date"]
    days = later.assign(falls=later.groupby(keys)["rain"].diff() < 0).groupby(keys)
    wet = (days["rain"].max() > 0) & (days["rain"].count() > 5)
    return bool(wet.sum() >= 3 and days["falls"].any()[wet].mean() < 0.1)
