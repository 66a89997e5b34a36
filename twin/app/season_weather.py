"""This season's weather at each station: the days observed so far, and a forecast."""

import datetime as dt
from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

import twin
from twin.app.plain_csv import in_plain_numbers, read_output
from twin.app.screen import parse_date, parse_number
from twin.app.workspace import Workspace
from twin.case.schema import WeatherFile
from twin.errors import InputError, collected_warnings, counted
from twin.reporting.manifest import file_stems
from twin.storage.files import Source
from twin.weather.forecast import read_forecast
from twin.weather.record import read_record

# The headers in the app's files of observed weather, by a record's variable.
_HEADERS = {"tmin": "tmin_c", "tmax": "tmax_c", "rain": "rain_mm"}
_KEPT_BEFORE_THE_SEASON = pd.Timedelta(days=366)  # an upload's earlier days are dropped
_STORED_DECIMALS = 4


class StoredForecast(NamedTuple):
    """A station's forecast, as the workspace keeps it."""

    file: str  # its path from the workspace's folder
    last_day: dt.date


def observed_files(case: twin.Case) -> dict[str, str]:
    """Name the file of observed weather for each station."""
    stations = list(case.weather_files)
    return {station: f"season/{stem}.csv" for station, stem in zip(stations, file_stems(stations))}


def _headers(case: twin.Case, station: str) -> dict[str, str]:
    """Give the header that each variable of a record has in the station's file.

    A station has a `gdu_column` if its record gives each day's heat directly.
    """
    return _HEADERS | {"gdu": str(case.weather_files[station].gdu_column)}


def _read_observed(workspace: Workspace, station: str) -> pd.DataFrame:
    """Read a station's weather so far, indexed by date and with the headers of its file."""
    case = workspace.case()
    file = observed_files(case)[station]
    if not workspace.has(file):
        return pd.DataFrame(index=pd.DatetimeIndex([], name="date"))
    numbers = list(_headers(case, station).values())
    table = read_output(workspace, file, dates=["date"], numbers=numbers)
    return table.dropna(subset="date").set_index("date")


def last_day(workspace: Workspace, station: str) -> dt.date | None:
    """Give the last day that has been observed at a station, or None if there is none yet."""
    dates = _read_observed(workspace, station).index
    return dates.max().date() if len(dates) else None


def add_file(workspace: Workspace, station: str, source: Source, afresh: bool) -> list[str]:
    """Add an uploaded file's days, and give notices that say how the file was read.

    afresh: whether to drop all the days that the station had before.
    """
    case = workspace.case()
    with collected_warnings() as warnings:
        # The station's settings, without its record's units and sheet, which may not fit this file.
        settings = case.weather_files[station].for_another_file(units=None)
        record = read_record(source, settings, case.spec.tables)
    dates = _store_days(workspace, station, record.days, afresh)
    span = f"{counted(len(dates), 'day')}, from {dates[0].date()} to {dates[-1].date()}"
    return [f"{source.name} gave {station} {span}: {record.units}.", *warnings]


def add_day(workspace: Workspace, station: str, form: Mapping[str, str]) -> None:
    """Add one day that the user has typed into a form."""
    case = workspace.case()
    gdu_column = case.weather_files[station].gdu_column
    values = _read_typed_values(form, gdu_column)
    date = parse_date(form.get("date", ""), "The day")

    observed_until = last_day(workspace, station)
    if observed_until and date > observed_until + dt.timedelta(days=1):
        raise InputError(
            f"The weather so far ends on {observed_until}", fix=f"add the days before {date} first."
        )
    if "tmin" in values and values["tmin"] > values["tmax"]:
        raise InputError(
            f"The low of {values['tmin']} is above the high of {values['tmax']}", fix="swap them."
        )

    typed_day = pd.DataFrame({"date": [date]} | values)
    _store_days(workspace, station, _convert_typed_day(case, typed_day, gdu_column), afresh=False)


def _read_typed_values(form: Mapping[str, str], gdu_column: str | None) -> dict[str, float]:
    """Read the form's numbers, by header. A station whose record holds heat asks for heat."""
    headers_by_box = {"heat": gdu_column} if gdu_column else {"low": "tmin", "high": "tmax"}
    if not any(form.get(box) for box in headers_by_box):
        boxes = " and ".join(headers_by_box)
        raise InputError(f"Choose a weather file, or type the day's {boxes}.")

    values = {}
    for box, header in headers_by_box.items():
        values[header] = parse_number(form.get(box, ""), f"The {box}")
    values["rain_mm"] = parse_number(form.get("rain") or "0", "The rain")
    return values


def _convert_typed_day(case: twin.Case, day: pd.DataFrame, gdu_column: str | None) -> pd.DataFrame:
    """Pass a typed day through the weather reader, which converts its units and checks it."""
    temperature_scale = case.spec.crop.scale  # "C" or "F"
    settings = WeatherFile(units=temperature_scale, gdu_column=gdu_column)
    try:
        with collected_warnings():
            record = read_record(day, settings, case.spec.tables)
    except InputError:
        record = None
    # `problems` holds the reader's warnings, such as of an impossible value.
    if record is None or record.problems or record.days.isna().any(axis=None):
        raise InputError(
            f"That day's weather is not believable in °{temperature_scale} and mm", fix="check it."
        )
    return record.days


def _store_days(
    workspace: Workspace, station: str, days: pd.DataFrame, afresh: bool
) -> pd.DatetimeIndex:
    """Write a record's days to the station's file, over any earlier values for their dates.

    afresh: whether to drop all the days that the station had before.
    Return the dates that were stored.
    """
    case = workspace.case()
    days = days[days.index >= pd.Timestamp(case.start) - _KEPT_BEFORE_THE_SEASON]
    days = days.dropna(how="all").rename(columns=_headers(case, station))
    if not len(days):
        raise InputError(f"That weather ends before this season, which starts on {case.start}.")

    all_days = days if afresh else days.combine_first(_read_observed(workspace, station))
    table = all_days.sort_index().rename_axis("date").round(_STORED_DECIMALS).reset_index()
    workspace.write({observed_files(case)[station]: in_plain_numbers(table)})
    return pd.DatetimeIndex(days.index)


def forecast_folder(case: twin.Case, station: str) -> str:
    """Name the folder in which a station's forecast is kept, exactly as it was uploaded."""
    return f"{observed_files(case)[station].removesuffix('.csv')}-forecast"


def forecast_files(workspace: Workspace, station: str) -> tuple[str, ...]:
    """List the files in the folder of a station's forecast, except hidden ones."""
    folder = forecast_folder(workspace.case(), station)
    paths = sorted(workspace.path(folder).glob("[!.]*"))
    return tuple(f"{folder}/{path.name}" for path in paths)


def add_forecast(workspace: Workspace, station: str, source: Source) -> list[str]:
    """Store a forecast in place of the last one, and give notices that say how far it goes."""
    observed_until = last_day(workspace, station)
    if not observed_until:
        raise InputError("Add the weather so far first; a forecast goes on from its last day.")
    with collected_warnings() as warnings:
        end = _last_forecast_day(workspace.case(), station, source, observed_until)

    new_file = f"{forecast_folder(workspace.case(), station)}/{source.name}"
    # On some file systems, a name that differs only in its capitals is the new file itself.
    old_files = tuple(
        file for file in forecast_files(workspace, station) if file.lower() != new_file.lower()
    )
    workspace.write({new_file: source.data}, remove=old_files)
    return [f"{source.name} is the forecast for {station}, up to {end}.", *warnings]


def forecast_after(workspace: Workspace, station: str, day: dt.date) -> StoredForecast | None:
    """Find a station's forecast for the days after `day`, or give None if it has none."""
    for file in forecast_files(workspace, station):
        try:
            with collected_warnings():
                source = Source(Path(file).name, workspace.source(file).data)
                end = _last_forecast_day(workspace.case(), station, source, day)
        except InputError:  # the forecast has run out
            continue
        return StoredForecast(file, end)
    return None


def _last_forecast_day(case: twin.Case, station: str, source: Source, after: dt.date) -> dt.date:
    """Give the day on which a forecast ends. Raise an InputError if it has no days left."""
    forecast = read_forecast(case, station, source, np.datetime64(after), units=None)
    return after + dt.timedelta(days=forecast.days)
