"""A site's daily record in °C and mm, with its faults corrected and counted."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np
import pandas as pd

from twin.case.schema import Tables, WeatherFile
from twin.case.settings import validate
from twin.common.years import spans
from twin.errors import InputError, counted, some, warn
from twin.storage.files import PathLike, Source, paths_of
from twin.tables import TableLike, write_table
from twin.weather.formats import read_runs
from twin.weather.formats.raw import Raw
from twin.weather.standardising import in_standard_units, note_missing

LONGEST_FILLED_GAP_DAYS = 7
LONGEST_DRY_GAP_DAYS = 60  # of rain alone: many records leave it empty when none falls
_POSSIBLE = {"tmin": (-80, 50), "tmax": (-80, 57), "rain": (0, 1900), "gdu": (0, 100)}


@dataclass(frozen=True)
class Record:
    """days: one row for every date, NaN in long gaps. Columns: any of tmin, tmax, rain, gdu."""

    name: str
    format: str
    days: pd.DataFrame = field(repr=False)
    units: str  # what they were, and how that is known
    missing_days: int
    filled_days: int
    gap_years: tuple[int, ...]
    problems: tuple[str, ...]
    unused_columns: tuple[str, ...] = ()
    inputs: tuple[Path, ...] = field(default=(), repr=False)
    columns: dict[str, str] = field(default_factory=dict)  # the header that gave each variable
    days_without_rain_value: int = 0

    def describe(self) -> dict[str, object]:
        return {
            "file": self.name,
            "format": self.format,
            "first": str(self.days.index[0].date()),
            "last": str(self.days.index[-1].date()),
            "columns": self.columns,
            "units": self.units,
            "missing_days": self.missing_days,
            "filled_days": self.filled_days,
            "days_without_rain_value": self.days_without_rain_value,
            "years_with_long_gaps": list(self.gap_years),
            "unused_columns": list(self.unused_columns),
        }

    @property
    def table(self) -> pd.DataFrame:
        days = self.days.reindex(columns=["tmin", "tmax", "rain"]).dropna(subset=["tmin", "tmax"])
        days.columns = ["tmin_c", "tmax_c", "rain_mm"]
        return days.rename_axis("date").reset_index()

    def save(self, path: PathLike, *, force: bool = False) -> None:
        write_table(self.table, path, self.inputs, force=force)


def read_weather(
    file: PathLike | Sequence[PathLike] | pd.DataFrame,
    *,
    units: str | None = None,
    rain_units: str | None = None,
    station: str | None = None,
    columns: Mapping[str, str] | None = None,
    sheet: str | None = None,
    use_daily_mean: bool = False,
    date_order: str | None = None,
    decimal: str | None = None,
) -> Record:
    """Read a weather file, or several as one record: a list, a folder or a pattern.

    columns: headers that settle any doubt, such as {"tmin": "Low"}.
    """
    options = {
        "units": units,
        "rain_units": rain_units,
        "station": station,
        "sheet": sheet,
        "columns": columns or {},
    }
    site = validate(WeatherFile, options | {"use_daily_mean": use_daily_mean}, "the options")
    dialect = validate(Tables, {"date_order": date_order, "decimal": decimal}, "the options")
    return read_record(
        file if isinstance(file, pd.DataFrame) else Source.gather(file), site, dialect
    )


def read_record(
    source: TableLike, site: WeatherFile, dialect: Tables, until: np.datetime64 | None = None
) -> Record:
    """`until` drops later days before anything is judged or filled from them."""
    name = source.name if isinstance(source, Source) else "the weather table"
    raws, *others = read_runs(source, site, dialect)
    if others:
        raise InputError(
            f"{name} holds {len(others) + 1} members of a forecast, not one record; give it to "
            f"`twin update --forecast`"
        )
    for raw in raws if until is not None else ():
        raw.days = raw.days[raw.days["date"] <= until]
    if until is not None and all(raw.days.empty for raw in raws):
        raise InputError(f"{name} has no days up to {until}; give this season's weather")
    return replace(clean_record(raws, site, name), inputs=paths_of([source]))


def clean_record(raws: list[Raw], site: WeatherFile, name: str) -> Record:
    """From what each of its files holds."""
    problems = list(dict.fromkeys(note for raw in raws for note in raw.notes))
    days, described = in_standard_units(raws, site, name, problems)
    days = _without_duplicates(
        days[[column for column in _POSSIBLE if column in days]], name, problems
    )
    days = _without_impossible(days, problems)
    needed = ["gdu"] if site.gdu_column else ["tmin", "tmax"]
    known = days.dropna(subset=needed).index
    if known.empty:
        raise InputError(
            f"{name} has no day with a usable {' and '.join(needed)}; download it again"
        )
    days = days.reindex(pd.date_range(known[0], known[-1]))
    missing = days[needed].isna().any(axis=1)
    no_rain = days["rain"].isna() & ~missing if "rain" in days else missing & False
    if no_rain.any() and not site.lender:  # a forecast's rain may simply end early
        days.loc[no_rain, "rain"] = _fill_short_gaps(days["rain"], LONGEST_DRY_GAP_DAYS)
    days = days.apply(_fill_short_gaps).round(10)
    if {"tmin", "tmax"} <= set(days):
        days["tmin"] = days["tmin"].clip(upper=days["tmax"])  # a filled value may cross a real one
    gaps = days[needed].isna().any(axis=1)
    filled, gap_years = int((missing & ~gaps).sum()), tuple(sorted(set(days.index[gaps].year)))
    if filled:
        problems.append(f"{counted(filled, 'missing day')} interpolated, in gaps of up to a week")
    if no_rain.any():
        unknown = no_rain & days["rain"].isna()
        if dry := int((no_rain & ~unknown).sum()):
            problems.append(f"{counted(dry, 'day')} with no rain value counted as dry")
        if unknown.any():
            years = spans(sorted(set(days.index[unknown].year)))
            problems.append(
                f"{counted(unknown.sum(), 'day')} with no rain value left unknown, "
                f"in long gaps in {years}"
            )
    if gap_years:
        problems.append(f"{counted(gaps.sum(), 'day')} missing in long gaps, in {spans(gap_years)}")
    for problem in problems:
        warn(f"{name}: {problem}")
    return Record(
        name,
        ", ".join(dict.fromkeys(raw.format for raw in raws)),
        days,
        described,
        int(missing.sum()),
        filled,
        gap_years,
        tuple(problems),
        tuple(dict.fromkeys(title for raw in raws for title in raw.unused_columns)),
        columns={
            v: title
            for raw in raws
            for v, title in raw.columns.items()
            if v != "tmean" or "tmax" not in raw.columns
        },
        days_without_rain_value=int(no_rain.sum()),
    )


def _without_duplicates(days: pd.DataFrame, name: str, problems: list[str]) -> pd.DataFrame:
    if not days.index.has_duplicates:
        return days
    counts = days.groupby(level=0).count().max(axis=1)  # files for each variable repeat no value
    repeated = counts.index[counts > 1]
    low, high = days.groupby(level=0).min(), days.groupby(level=0).max()
    differ = (high > low).any(axis=1)
    if differ.mean() > 0.5:
        raise InputError(
            f"{name}: most dates are duplicates with different values, from {repeated[0].date()}; "
            "give one row a day for one place, or name the column of hours or of places with "
            "--column hour=HEADER or --column station=HEADER"
        )
    note_missing(problems, low.index[differ], "with duplicate rows that disagree")
    if len(same := repeated.difference(low.index[differ])):
        problems.append(f"{counted(len(same), 'duplicate date')} read once ({some(same.date, 3)})")
    return low.mask(high > low)


def _without_impossible(days: pd.DataFrame, problems: list[str]) -> pd.DataFrame:
    for column in days:
        low, high = _POSSIBLE[column]
        wrong = (days[column] < low) | (days[column] > high)
        note_missing(problems, days.index[wrong], f"with an impossible {column}")
        days.loc[wrong, column] = np.nan
    if "tmin" in days:
        if (days["tmin"] > days["tmax"]).sum() > (days["tmin"] < days["tmax"]).sum():
            problems.append("tmin is above tmax on most days; the columns were read as swapped")
            days = days.rename(columns={"tmin": "tmax", "tmax": "tmin"})
        crossed = days["tmin"] > days["tmax"]
        note_missing(problems, days.index[crossed], "with tmin above tmax")
        days.loc[crossed, ["tmin", "tmax"]] = np.nan
        _note_outliers(days, problems)
    return days


def _note_outliers(days: pd.DataFrame, problems: list[str]) -> None:
    """They are kept: dropping them would let other years decide what a training year holds."""
    for column in ("tmin", "tmax"):
        months = days[column].groupby(days.index.month)
        departure = (days[column] - months.transform("mean")).abs()
        odd = days[column][departure > np.maximum(6 * months.transform("std"), 12)]
        if len(odd):
            listed = some((f"{value:.0f} °C on {date.date()}" for date, value in odd.items()), 3)
            problems.append(f"{column} is very unusual for the month, but was kept: {listed}")


def _fill_short_gaps(series: pd.Series, longest: int = LONGEST_FILLED_GAP_DAYS) -> pd.Series:
    """Each calendar year is filled from its own days, so no held-out year leaks into training."""
    values, years = series.to_numpy(copy=True), series.index.year.to_numpy()
    for year in np.unique(years[np.isnan(values)]):
        part = values[np.searchsorted(years, year) : np.searchsorted(years, year, "right")]
        known, absent = np.flatnonzero(~np.isnan(part)), np.flatnonzero(np.isnan(part))
        if len(known):
            gap_days = np.diff(known, prepend=-1, append=len(part)) - 1
            short = absent[gap_days[np.searchsorted(known, absent)] <= longest]
            part[short] = 0 if series.name == "rain" else np.interp(short, known, part[known])
    return pd.Series(values, series.index)
