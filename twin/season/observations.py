"""This season's weather: what was observed, and what is forecast."""

from collections.abc import Mapping
from typing import TypeAlias

import numpy as np
import pandas as pd

from twin.case.case import Case
from twin.errors import InputError, choose_from, counted, format_names, warn
from twin.storage.files import PathLike, Source
from twin.weather.ensemble import VARIABLES
from twin.weather.forecast import Forecast, read_forecast
from twin.weather.history import Fields, check_needed_variables, days_with_heat
from twin.weather.record import read_record

Given: TypeAlias = PathLike | pd.DataFrame


def read_observed(
    case: Case,
    observed: Given | Mapping[str, Given],
    dates: np.ndarray,
    needed_from: np.datetime64,
    as_of: np.datetime64,
    units: str | None,
) -> Fields:
    """Weather (site, day) on `dates`, which end at `as_of`. Later days are never looked at."""
    sites, observed = case.weather_files, by_station(case, observed, "--observed")
    if lacking := [name for name in sites if name not in observed]:
        raise InputError(f"station {lacking[0]} has no observations", fix=f"add {lacking[0]}=FILE")
    tables, records = [], []
    for name, site in sites.items():
        own = site.for_another_file(units)
        record = read_record(source_of(observed[name]), own, case.spec.tables, until=as_of)
        days, last = days_with_heat(case, record), record.days.index[-1].date()
        if last < as_of:
            raise InputError(
                f"the observations stop on {last}, short of {as_of}",
                file=record.name,
                fix="add the missing days",
                command_line_fix=f"use --as-of {last}",
            )
        days = days.reindex(index=pd.DatetimeIndex(dates), columns=list(VARIABLES))
        if len(absent := dates[days["gdu"].isna().to_numpy() & (dates >= needed_from)]):
            raise InputError(
                f"{record.name} lacks {counted(len(absent), 'day')} from {absent[0]}; it must "
                f"cover every day since the first planting, on {needed_from}",
                file=record.name,
            )
        tables.append(days)
        records.append(record)
    check_needed_variables(case, records)
    fields = {name: np.array([days[name] for days in tables]) for name in VARIABLES}
    return {name: v for name, v in fields.items() if name == "gdu" or not np.isnan(v).all()}


def by_station(case: Case, given: Given | Mapping[str, Given], option: str) -> Mapping[str, Given]:
    sites = case.weather_files
    if not isinstance(given, Mapping):
        if len({(s.gdu_column, s.station) for s in sites.values()}) < len(
            {(s.weather, s.gdu_column, s.station) for s in sites.values()}
        ):
            raise InputError(
                "the case has several weather records",
                fix=f"give one for each, as {option} STATION=FILE",
            )
        return dict.fromkeys(sites, given)
    if unknown := [name for name in given if name not in sites]:
        raise InputError(
            f"{option} names an unknown station {unknown[0]!r}", fix=choose_from(unknown[0], sites)
        )
    return given


def read_forecasts(
    case: Case, forecast: Given | Mapping[str, Given], as_of: np.datetime64, units: str | None
) -> dict[str, Forecast]:
    given = by_station(case, forecast, "--forecast")
    if lacking := [name for name in case.stations if name not in given]:
        warn(
            f"station {format_names(lacking)} has no forecast",
            fix=f"add --forecast {lacking[0]}=FILE",
        )
    return {
        name: read_forecast(case, name, source_of(file), as_of, units)
        for name, file in given.items()
    }


def source_of(given: Given) -> Source | pd.DataFrame:
    return given if isinstance(given, pd.DataFrame) else Source.gather(given)
