"""A station's daily record in °C and mm, with its faults corrected and counted.

In this module, `file_keys` are the user's keys for reading a file, and `raws` has one item for each
of the record's files. `problems` gathers sentences that are shown to the user as warnings.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np
import pandas as pd

from twin.case.schema import Tables, WeatherFile
from twin.case.settings import validate
from twin.common.years import format_years
from twin.errors import InputError, counted, format_names, warn
from twin.storage.files import PathLike, Source, paths_of
from twin.tables import TableLike, write_table
from twin.weather.formats import read_runs
from twin.weather.formats.raw import RawWeather
from twin.weather.standardising import in_standard_units, note_missing

LONGEST_FILLED_GAP_DAYS = 7  # longer gaps are not interpolated
# A gap in rain alone counts as dry up to this length: many records leave dry days empty.
LONGEST_DRY_GAP_DAYS = 60
# A temperature is unusual for its month if it is farther from the mean than both of these.
OUTLIER_DEVIATIONS = 6  # standard deviations
OUTLIER_DEGREES_C = 12
# The lowest and highest possible value for a day, in °C, mm and GDU
_POSSIBLE_RANGES = {"tmin": (-80, 50), "tmax": (-80, 57), "rain": (0, 1900), "gdu": (0, 100)}


@dataclass(frozen=True)
class WeatherRecord:
    """A station's daily weather, with a description of how it was read.

    days: one row for every date, NaN in long gaps. Columns: any of tmin, tmax, rain, gdu.
    """

    name: str  # of the file or files, for messages
    format: str  # such as "GHCN-Daily"
    days: pd.DataFrame = field(repr=False)
    units: str  # the files' own units and how they are known, in words
    missing_days: int  # days that lacked temperatures or heat, before any were filled
    filled_days: int  # the missing days that were interpolated
    gap_years: tuple[int, ...]  # years with a gap that was too long to fill
    problems: tuple[str, ...]  # the warnings that reading gave
    unused_columns: tuple[str, ...] = ()  # their headers
    inputs: tuple[Path, ...] = field(default=(), repr=False)  # the files that were read
    columns: dict[str, str] = field(default_factory=dict)  # the header that gave each variable
    days_without_rain_value: int = 0  # days that lacked only rain
    was_in_fahrenheit: bool = False  # `days` is always in °C

    def describe(self) -> dict[str, object]:
        """Give the facts about the record that `twin check` shows."""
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
        """The days that have temperatures, under headers that state their units."""
        days = self.days.reindex(columns=["tmin", "tmax", "rain"]).dropna(subset=["tmin", "tmax"])
        days.columns = ["tmin_c", "tmax_c", "rain_mm"]
        return days.rename_axis("date").reset_index()

    def save(self, path: PathLike, *, force: bool = False) -> None:
        """Write `table` to a file. With `force`, overwrite a workbook that someone has changed."""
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
) -> WeatherRecord:
    """Read a weather file, or several as one record: a list, a folder or a pattern.

    columns: the header of any variable that is not found by itself, such as {"tmin": "Low"}.
    """
    given_keys = {
        "units": units,
        "rain_units": rain_units,
        "station": station,
        "sheet": sheet,
        "columns": columns or {},
        "use_daily_mean": use_daily_mean,
    }
    file_keys = validate(WeatherFile, given_keys, "the options")
    dialect = validate(Tables, {"date_order": date_order, "decimal": decimal}, "the options")
    source = file if isinstance(file, pd.DataFrame) else Source.gather(file)
    return read_record(source, file_keys, dialect)


def read_record(
    source: TableLike, file_keys: WeatherFile, dialect: Tables, until: np.datetime64 | None = None
) -> WeatherRecord:
    """Read and clean one station's record.

    until: later days are dropped before anything is judged or filled from them.
    """
    name = source.name if isinstance(source, Source) else "the weather table"
    # A run is one member of a forecast. A record has just one.
    raws, *other_runs = read_runs(source, file_keys, dialect)
    if other_runs:
        raise InputError(
            f"{name} holds {len(other_runs) + 1} members of a forecast, not one record",
            fix="give it to `twin update --forecast`",
        )
    if until is not None:
        for raw in raws:
            raw.days = raw.days[raw.days["date"] <= until]
        if all(raw.days.empty for raw in raws):
            raise InputError(f"{name} has no days up to {until}", fix="give this season's weather")
    return replace(clean_record(raws, file_keys, name), inputs=paths_of([source]))


def clean_record(raws: list[RawWeather], file_keys: WeatherFile, file_name: str) -> WeatherRecord:
    """Make one record from what each of its files holds, and warn of each problem in it."""
    problems = list(dict.fromkeys(note for raw in raws for note in raw.notes))
    days, units_description, was_in_fahrenheit = in_standard_units(
        raws, file_keys, file_name, problems
    )
    days = days[[column for column in _POSSIBLE_RANGES if column in days]]
    days = _without_duplicates(days, file_name, problems)
    days = _without_impossible(days, problems)

    needed = ["gdu"] if file_keys.gdu_column else ["tmin", "tmax"]
    days = _on_every_date(days, needed, file_name)
    missing = days[needed].isna().any(axis=1)
    lacks_only_rain = pd.Series(False, days.index)
    if "rain" in days:
        lacks_only_rain = days["rain"].isna() & ~missing

    # Only a further file for a station, such as a forecast, has `record_keys`. Its rain may end
    # early, so a long gap there is not taken as dry.
    if lacks_only_rain.any() and not file_keys.record_keys:
        days.loc[lacks_only_rain, "rain"] = _fill_short_gaps(days["rain"], LONGEST_DRY_GAP_DAYS)
    days = days.apply(_fill_short_gaps).round(10)
    if {"tmin", "tmax"} <= set(days):
        days["tmin"] = days["tmin"].clip(upper=days["tmax"])  # a filled value may cross a real one

    in_long_gap = days[needed].isna().any(axis=1)
    filled_days = int((missing & ~in_long_gap).sum())
    gap_years = tuple(sorted(set(days.index[in_long_gap].year)))
    if filled_days:
        problems.append(
            f"{counted(filled_days, 'missing day')} interpolated, in gaps of up to a week"
        )
    if lacks_only_rain.any():
        _note_missing_rain(days, lacks_only_rain, problems)
    if gap_years:
        problems.append(
            f"{counted(in_long_gap.sum(), 'day')} missing in long gaps, "
            f"in {format_years(gap_years)}"
        )
    for problem in problems:
        warn(problem, file=file_name)

    return WeatherRecord(
        name=file_name,
        format=", ".join(dict.fromkeys(raw.format for raw in raws)),
        days=days,
        units=units_description,
        missing_days=int(missing.sum()),
        filled_days=filled_days,
        gap_years=gap_years,
        problems=tuple(problems),
        unused_columns=tuple(dict.fromkeys(title for raw in raws for title in raw.unused_columns)),
        columns=_headers_used(raws),
        days_without_rain_value=int(lacks_only_rain.sum()),
        was_in_fahrenheit=was_in_fahrenheit,
    )


def _on_every_date(days: pd.DataFrame, needed: list[str], file_name: str) -> pd.DataFrame:
    """Give a row for every date from the first usable day to the last."""
    usable_dates = days.dropna(subset=needed).index
    if usable_dates.empty:
        raise InputError(
            f"{file_name} has no day with a usable {' and '.join(needed)}", fix="download it again"
        )
    return days.reindex(pd.date_range(usable_dates[0], usable_dates[-1]))


def _note_missing_rain(days: pd.DataFrame, lacked_rain: pd.Series, problems: list[str]) -> None:
    """Say what became of the days that had no value for rain, now that gaps are filled."""
    still_unknown = lacked_rain & days["rain"].isna()
    dry_days = int((lacked_rain & ~still_unknown).sum())
    if dry_days:
        problems.append(f"{counted(dry_days, 'day')} with no rain value counted as dry")
    if still_unknown.any():
        years = format_years(sorted(set(days.index[still_unknown].year)))
        problems.append(
            f"{counted(still_unknown.sum(), 'day')} with no rain value left unknown, "
            f"in long gaps in {years}"
        )


def _headers_used(raws: list[RawWeather]) -> dict[str, str]:
    """Give each variable's header. A daily mean is left out where its file has a maximum."""
    headers = {}
    for raw in raws:
        for variable, title in raw.columns.items():
            if variable != "tmean" or "tmax" not in raw.columns:
                headers[variable] = title
    return headers


def _without_duplicates(days: pd.DataFrame, file_name: str, problems: list[str]) -> pd.DataFrame:
    """Merge the rows of each date. Values that disagree count as missing."""
    if not days.index.has_duplicates:
        return days
    by_date = days.groupby(level=0)
    # Values are counted, not rows: a file for each variable repeats dates but no value.
    counts = by_date.count().max(axis=1)
    repeated = counts.index[counts > 1]
    lowest = by_date.min()
    highest = by_date.max()
    disagrees = (highest > lowest).any(axis=1)
    if disagrees.mean() > 0.5:
        raise InputError(
            f"most dates are duplicates with different values, from {repeated[0].date()}",
            file=file_name,
            fix="give one row a day for one place, or name the column of hours or of places with "
            "--column hour=HEADER or --column station=HEADER",
        )

    note_missing(problems, lowest.index[disagrees], "with duplicate rows that disagree")
    agreeing = repeated.difference(lowest.index[disagrees])
    if len(agreeing):
        problems.append(
            f"{counted(len(agreeing), 'duplicate date')} read "
            f"once ({format_names(agreeing.date, most=3)})"
        )
    return lowest.mask(highest > lowest)


def _without_impossible(days: pd.DataFrame, problems: list[str]) -> pd.DataFrame:
    """Blank the values that cannot be true, and put swapped columns right."""
    for column in days:
        low, high = _POSSIBLE_RANGES[column]
        impossible = (days[column] < low) | (days[column] > high)
        note_missing(problems, days.index[impossible], f"with an impossible {column}")
        days.loc[impossible, column] = np.nan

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
    """List temperatures that are very unusual for their month.

    They are kept. The test uses all years, so dropping them would let held-out years change the
    training years.
    """
    for column in ("tmin", "tmax"):
        by_month = days[column].groupby(days.index.month)
        departure = (days[column] - by_month.transform("mean")).abs()
        limit = np.maximum(OUTLIER_DEVIATIONS * by_month.transform("std"), OUTLIER_DEGREES_C)
        outliers = days[column][departure > limit]
        if len(outliers):
            readings = (f"{value:.0f} °C on {date.date()}" for date, value in outliers.items())
            problems.append(
                f"{column} is very unusual for the month, but was kept: "
                f"{format_names(readings, most=3)}"
            )


def _fill_short_gaps(series: pd.Series, longest_days: int = LONGEST_FILLED_GAP_DAYS) -> pd.Series:
    """Fill short gaps: with zero for rain, and otherwise by straight lines.

    Each calendar year is filled from its own days, so no held-out year leaks into training.
    """
    values = series.to_numpy(copy=True)
    years = series.index.year.to_numpy()
    for year in np.unique(years[np.isnan(values)]):
        # A view, so filling it fills `values`.
        in_year = values[np.searchsorted(years, year) : np.searchsorted(years, year, "right")]
        present = np.flatnonzero(~np.isnan(in_year))
        absent = np.flatnonzero(np.isnan(in_year))
        if not len(present):
            continue
        gap_days = np.diff(present, prepend=-1, append=len(in_year)) - 1
        to_fill = absent[gap_days[np.searchsorted(present, absent)] <= longest_days]
        if series.name == "rain":
            in_year[to_fill] = 0
        else:
            in_year[to_fill] = np.interp(to_fill, present, in_year[present])
    return pd.Series(values, series.index)
