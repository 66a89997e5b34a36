"""Forecasts of one season's daily heat, for planners that plan on a single season."""

from typing import Protocol

import numpy as np
import xarray as xr

from twin.case.case import Case
from twin.case.crops import default_heat
from twin.common.seeds import stream
from twin.errors import InputError, choose_from
from twin.weather import seasons
from twin.weather.edits import with_checksums
from twin.weather.ensemble import dates_of, make_ensemble, seen_years
from twin.weather.history import (
    LEAP_DAY,
    LEAP_YEAR,
    History,
    calendar_days,
    common_year_days,
    mean_of_known,
    year_of,
)
from twin.weather.ripening import crop_heat

FORECASTERS = ("mean", "lstm", "cnn", "tbats")


class Forecaster(Protocol):
    """What a user's own forecaster must provide."""

    def forecast(self, heat: np.ndarray, years: int, rng: np.random.Generator) -> np.ndarray:
        """Forecast the next `years` years from one station's daily GDU. Both are (year, 365)."""


def forecast_season(
    case: Case, weather: xr.Dataset, forecaster: str | Forecaster, seed: int
) -> xr.Dataset:
    """Give the season that a forecaster expects, from the years that made an ensemble.

    Only heat is forecast. The other variables are those of the mean season.
    """
    if forecaster == "mean":
        return seasons.mean_season_of(case, weather)
    has_own_heat_rules = any(crop.heat != default_heat(case.spec) for crop in case.crops)
    if has_own_heat_rules:
        raise InputError(
            "a forecaster gives one kind of heat, and this case's crops count their own",
            fix='use forecaster = "mean"',
        )

    record = seasons.training_history(case, seen_years(weather))
    dates = dates_of(weather)
    heat = forecast_heat(case, record, dates, forecaster, seed)
    # All crops count heat alike here, so the first crop's series serve for all.
    fields = {"gdu": heat[None, : len(case.stations)]}
    fields = seasons.with_same_what_ifs(case, weather, fields, dates)

    usual = seasons.mean_season_of(case, weather)
    expected = make_ensemble(case, fields, ["mean"], dates, "forecast")
    return with_checksums(usual.assign(gdu=expected["gdu"]))


def forecast_heat(
    case: Case, record: History, dates: np.ndarray, forecaster: str | Forecaster, seed: int
) -> np.ndarray:
    """Forecast the heat (series, date) of the season that follows the record's years."""
    heat = crop_heat(case, record.fields, LEAP_YEAR)  # (year, series, calendar day)
    if forecaster == "mean":
        return mean_of_known(heat)[:, calendar_days(dates)]

    model = _load_forecaster(forecaster) if isinstance(forecaster, str) else forecaster
    heat = np.delete(heat, LEAP_DAY, axis=2)
    # Days outside the season may be unknown. They take their calendar day's mean, or else zero.
    heat = np.nan_to_num(np.where(np.isnan(heat), mean_of_known(heat), heat))
    days = common_year_days(calendar_days(dates))
    years_ahead = year_of(dates) - year_of(dates[0])
    by_series = [
        model.forecast(heat[:, series], int(years_ahead[-1]) + 1, stream(seed, "forecast", series))
        for series in range(heat.shape[1])
    ]
    return np.maximum(np.array(by_series)[:, years_ahead, days], 0)


def _load_forecaster(name: str) -> Forecaster:
    """Import a forecaster only when it is asked for, as its libraries are optional."""
    if name not in FORECASTERS:
        raise InputError(f"unknown forecaster {name!r}", fix=choose_from(name, FORECASTERS))
    try:
        if name == "tbats":
            from twin.weather.tbats import Tbats

            return Tbats()
        from twin.weather.networks import Cnn, Lstm

        return Lstm() if name == "lstm" else Cnn()
    except ImportError:
        raise InputError(
            f"forecaster {name} needs the `forecast` extra", fix="install harvest-twin with it"
        ) from None
