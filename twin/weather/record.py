"""A site's daily record in °C and mm, with its faults mended and counted."""

from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np
import pandas as pd

from twin.case.schema import Tables, WeatherFile
from twin.case.settings import validate
from twin.case.tables import TableLike, write_table
from twin.errors import InputError, some, warn
from twin.files import PathLike, Source, paths_of
from twin.weather import units
from twin.weather.formats import read_raw
from twin.weather.formats.raw import TEMPERATURES, Raw, pick_station
from twin.years import spans

LONGEST_FILLED_GAP_DAYS = 7
_POSSIBLE = {"tmin": (-90, 50), "tmax": (-90, 57), "rain": (0, 1900), "gdu": (0, 100)}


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

    def describe(self) -> dict[str, object]:
        return {
            "file": self.name,
            "format": self.format,
            "first": str(self.days.index[0].date()),
            "last": str(self.days.index[-1].date()),
            "units": self.units,
            "missing_days": self.missing_days,
            "filled_days": self.filled_days,
            "years_with_long_gaps": list(self.gap_years),
            "unused_columns": list(self.unused_columns),
        }

    @property
    def table(self) -> pd.DataFrame:
        days = self.days.reindex(columns=["tmin", "tmax", "rain"]).dropna(subset=["tmin", "tmax"])
        days.columns = ["tmin_c", "tmax_c", "rain_mm"]
        return days.rename_axis("date").reset_index()

    def save(self, path: PathLike) -> None:
        write_table(self.table, path, self.inputs)


def read_weather(
    file: PathLike | pd.DataFrame,
    *,
    units: str | None = None,
    rain_units: str | None = None,
    station: str | None = None,
    use_daily_mean: bool = False,
    date_order: str | None = None,
    decimal: str | None = None,
) -> Record:
    """Read a weather file of any known format."""
    options = {"units": units, "rain_units": rain_units, "station": station}
    site = validate(WeatherFile, options | {"use_daily_mean": use_daily_mean}, "the options")
    dialect = validate(Tables, {"date_order": date_order, "decimal": decimal}, "the options")
    return read_record(file if isinstance(file, pd.DataFrame) else Source.read(file), site, dialect)


def read_record(
    source: TableLike, site: WeatherFile, dialect: Tables, until: np.datetime64 | None = None
) -> Record:
    """`until` drops later days before anything is judged or filled from them."""
    name = source.name if isinstance(source, Source) else "the weather table"
    raw = read_raw(source, dialect, site.gdu_column)
    if until is not None:
        raw.days = raw.days[raw.days["date"] <= until]
        if raw.days.empty:
            raise InputError(f"{name} has no days up to {until}; give this season's weather")
    return replace(clean_record(raw, site, name), inputs=paths_of([source]))


def clean_record(raw: Raw, site: WeatherFile, name: str) -> Record:
    raw.days, problems = pick_station(raw.days, site.station, name), list(raw.notes)
    if site.station is not None and "station" not in raw.days:
        problems.append(f"station = {site.station!r} has no effect, as the file names no stations")
    days, described = _in_standard_units(raw, site, name, problems)
    days = _without_duplicates(days, name, problems)
    days = _without_impossible(days, problems)
    needed = ["gdu"] if site.gdu_column else ["tmin", "tmax"]
    known = days.dropna(subset=needed).index
    if known.empty:
        raise InputError(f"{name} has no day with a usable {' and '.join(needed)}; get another")
    days = days.reindex(pd.date_range(known[0], known[-1]))
    missing = days[needed].isna().any(axis=1)
    dry = int(days["rain"].isna().sum()) if "rain" in days else 0
    days = days.apply(_fill_short_gaps).round(10)
    if {"tmin", "tmax"} <= set(days):
        days["tmin"] = days["tmin"].clip(upper=days["tmax"])  # a filled value may cross a real one
    gaps = days[needed].isna().any(axis=1)
    filled, gap_years = int((missing & ~gaps).sum()), tuple(sorted(set(days.index[gaps].year)))
    if filled:
        problems.append(f"{filled:,} missing days, in gaps of up to a week, were interpolated")
    if "rain" in days and (dry := dry - int(days["rain"].isna().sum())) > filled:
        problems.append(f"{dry:,} days without a rain figure, in short gaps, count as dry")
    if gap_years:
        problems.append(f"{gaps.sum():,} days are missing in long gaps, in {spans(gap_years)}")
    for problem in problems:
        warn(f"{name}: {problem}")
    return Record(
        name,
        raw.format,
        days,
        described,
        int(missing.sum()),
        filled,
        gap_years,
        tuple(problems),
        raw.unused_columns,
    )


def _in_standard_units(
    raw: Raw, site: WeatherFile, name: str, problems: list[str]
) -> tuple[pd.DataFrame, str]:
    raw.days = raw.days.dropna(axis=1, how="all")
    days = raw.days.set_index("date").sort_index(kind="stable")
    extremes = "tmin" in days and "tmax" in days
    if extremes and site.use_daily_mean and "tmean" in days:
        extremes = days["tmax"].count() * 2 > days["tmean"].count()
    if site.gdu_column and "gdu" not in days:
        raise InputError(f"{name}: column {site.gdu_column} is empty; name another gdu_column")
    if not (extremes or site.gdu_column or ("tmean" in days and site.use_daily_mean)):
        raise InputError(
            f"{name} has daily mean temperature only, no tmin and tmax; to use the mean for both, "
            "set the site's use_daily_mean = true, or pass --use-daily-mean"
            if "tmean" in days
            else f"{name} lacks tmin or tmax; download it again with both"
        )
    said, scale = [], None
    if extremes or not site.gdu_column:
        scale, origin = units.temperature_units(raw, site.units, name)
        said.append(f"temperature in {scale}, {origin}")
        if extremes:
            # Some tools pad a missing day with zeros, in whatever units the file has.
            zeros = (days["tmin"] == 0) & (days["tmax"] == 0)
            _note(problems, days.index[zeros], "days look zero-filled (tmin = tmax = 0)")
            days.loc[zeros, ["tmin", "tmax"]] = np.nan
            if scale == "F":  # a common fill value, and only just too cold to be impossible
                days[["tmin", "tmax"]] = days[["tmin", "tmax"]].replace(-99, np.nan)
        else:
            days["tmin"] = days["tmax"] = days["tmean"]
        days[["tmin", "tmax"]] = units.to_celsius(days[["tmin", "tmax"]], scale)
    else:
        days = days.drop(columns=list(TEMPERATURES), errors="ignore")
    if site.gdu_column:
        said.append(f"heat as it stands in column {site.gdu_column}")
    if "rain" in days:
        depth, origin = units.rain_units(raw, site.rain_units, scale)
        days["rain"] *= units.MM[depth]
        said.append(f"rain in {depth}, {origin}")
    return days[[column for column in _POSSIBLE if column in days]], "; ".join(said)


def _without_duplicates(days: pd.DataFrame, name: str, problems: list[str]) -> pd.DataFrame:
    repeated = days.index[days.index.duplicated()].unique()
    if repeated.empty:
        return days
    low, high = days.groupby(level=0).min(), days.groupby(level=0).max()
    differ = (high > low).any(axis=1)
    if differ.mean() > 0.5:
        raise InputError(
            f"{name}: most dates are duplicates with different values, from {repeated[0].date()}; "
            "give one row a day, for one place"
        )
    _note(problems, low.index[differ], "duplicate dates have values that disagree")
    if len(same := repeated.difference(low.index[differ])):
        problems.append(f"{len(same):,} duplicate dates were read once ({some(same.date, 3)})")
    return low.mask(high > low)


def _without_impossible(days: pd.DataFrame, problems: list[str]) -> pd.DataFrame:
    for column in days:
        low, high = _POSSIBLE[column]
        wrong = (days[column] < low) | (days[column] > high)
        _note(problems, days.index[wrong], f"days have an impossible {column}")
        days.loc[wrong, column] = np.nan
    if "tmin" in days:
        if (days["tmin"] > days["tmax"]).sum() > (days["tmin"] < days["tmax"]).sum():
            problems.append("tmin is above tmax on most days; the columns were read as swapped")
            days = days.rename(columns={"tmin": "tmax", "tmax": "tmin"})
        crossed = days["tmin"] > days["tmax"]
        _note(problems, days.index[crossed], "days have tmin above tmax")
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


def _note(problems: list[str], dates: pd.Index, what: str) -> None:
    if len(dates):
        problems.append(f"{len(dates):,} {what} and count as missing ({some(dates.date, 3)})")


def _fill_short_gaps(series: pd.Series) -> pd.Series:
    """Each calendar year is filled from its own days, so no held-out year leaks into training."""
    values, years = series.to_numpy(copy=True), series.index.year.to_numpy()
    for year in np.unique(years[np.isnan(values)]):
        part = values[np.searchsorted(years, year) : np.searchsorted(years, year, "right")]
        known, absent = np.flatnonzero(~np.isnan(part)), np.flatnonzero(np.isnan(part))
        if len(known):
            gap_days = np.diff(known, prepend=-1, append=len(part)) - 1
            short = absent[gap_days[np.searchsorted(known, absent)] <= LONGEST_FILLED_GAP_DAYS]
            part[short] = 0 if series.name == "rain" else np.interp(short, known, part[known])
    return pd.Series(values, series.index)
