"""A weather forecast, as one run or as members, and how far an ensemble follows it."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
import xarray as xr

from twin.case.case import Case
from twin.common.days import DAY
from twin.errors import InputError, warn
from twin.storage.files import Source
from twin.tables import TableLike
from twin.weather.conditioning import follow
from twin.weather.ensemble import VARIABLES, dates_of, fields_of, with_heat
from twin.weather.formats import read_runs
from twin.weather.formats.raw import Raw
from twin.weather.history import Fields, history, record_fields
from twin.weather.record import clean_record
from twin.weather.units import SCALES, named_units, to_celsius

# The day ahead on which a single run's anomalies correlate with the real ones by a half.
SKILL_DAYS = 10.0
BEST_SKILL = 0.95  # even tomorrow's forecast is for a grid cell, not for the station
LATEST_START_DAYS = 16
FARTHEST_FROM_USUAL_C, FARTHEST_IF_STATED_C = 15, 22


@dataclass(frozen=True)
class Forecast:
    fields: Fields  # (run, day) from the day after the observations; NaN where it says nothing

    @property
    def runs(self) -> int:
        return len(self.fields["gdu"])

    @property
    def days(self) -> int:
        return self.fields["gdu"].shape[1]


def skill(days_ahead: np.ndarray, skill_days: float) -> np.ndarray:
    """The anomaly correlation. docs/update.md gives its source."""
    return BEST_SKILL / (1 + (days_ahead / skill_days) ** 4)


def read_forecast(
    case: Case, station: str, source: TableLike, as_of: np.datetime64, units: str | None
) -> Forecast:
    """`units`, or the station's, count for a file that states none, if they fit the season."""
    name = source.name if isinstance(source, Source) else "the forecast table"
    site = case.weather_files[station].for_another_file(None)
    units = units or case.weather_files[station].units
    runs = read_runs(source, site, case.spec.tables)
    dates = np.unique(
        np.concatenate([raw.days["date"].to_numpy("M8[D]") for run in runs for raw in run])
    )
    coming = dates[dates > as_of]
    if not len(coming) or coming[0] > as_of + LATEST_START_DAYS * DAY:
        raise InputError(
            f"{name} runs from {dates[0]} to {dates[-1]}, but a forecast is for the days after "
            f"{as_of}; get a new one, or check --as-of"
        )
    if len(coming) < len(dates):
        warn(f"{name}: days up to {as_of} are taken from the observations, not from this forecast")
    if coming[0] > as_of + DAY:
        warn(f"{name} starts on {coming[0]}; the days from {as_of + DAY} until then are sampled")
    calendar = np.arange(as_of + DAY, min(coming[-1], as_of + 366 * DAY) + DAY)
    usual = {n: v[0, case.stations.index(station)] for n, v in history(case).mean(coming).items()}
    tables = []
    for run in runs:
        raws = [replace(raw, days=raw.days[raw.days["date"] > as_of]) for raw in run]
        if any(raw.days.select_dtypes("number").notna().any(axis=None) for raw in raws):
            raws = [replace(raw, units=_units(raw, usual, units, name)) for raw in raws]
            tables.append(record_fields(case, clean_record(raws, site, name)).reindex(calendar))
    if not tables:
        raise InputError(f"{name} has no values for the days after {as_of}; get a new forecast")
    return Forecast({n: np.array([t.reindex(columns=[n])[n] for t in tables]) for n in VARIABLES})


def _units(run: Raw, usual: Fields, asked: str | None, name: str) -> str | None:
    """A few days cannot show their units as a record does, but the usual weather can."""
    if "tmax" not in run.days or "tmax" not in usual or np.isnan(usual["tmax"]).all():
        return run.units or (asked and named_units(asked))
    middle = run.days.reindex(columns=["tmin", "tmax"]).mean().mean()
    expected = np.nanmean((usual["tmin"] + usual["tmax"]) / 2)
    fitting = [
        u
        for u in ([run.units] if run.units else SCALES)
        if abs(to_celsius(middle, u) - expected)
        <= (FARTHEST_IF_STATED_C if run.units else FARTHEST_FROM_USUAL_C)
    ]
    if asked and named_units(asked) in fitting:
        return named_units(asked)
    if len(fitting) == 1 or (len(fitting) == 2 and "tenths-C" in fitting):
        return fitting[0]
    average = f"{middle:.0f} {run.units or ''}".strip()
    raise InputError(
        f"{name}: its temperatures average {average}, where {expected:.0f} °C is usual; check the "
        "place, and state the units in its headers, as in tmax_f"
    )


def follow_forecasts(
    case: Case,
    weather: xr.Dataset,
    forecasts: Mapping[str, Forecast],
    as_of: np.datetime64,
    skill_days: float,
    rng: np.random.Generator,
) -> xr.Dataset:
    """Move each member towards a run, as far as that is trusted, and go on from there."""
    ahead = (dates_of(weather) - as_of) // DAY
    span = np.flatnonzero((ahead > 0) & (ahead <= max(f.days for f in forecasts.values())))
    if not len(span):
        return weather
    fields = {name: v[..., : span[-1] + 1].copy() for name, v in fields_of(weather).items()}
    luck = rng.random((weather.sizes["member"], len(ahead)))  # alike at all stations
    order = rng.permutation(weather.sizes["member"])
    for station, forecast in forecasts.items():
        days, place = span[ahead[span] <= forecast.days], case.stations.index(station)
        turns = order * forecast.runs // len(order)
        for name, values in fields.items():
            drawn, told = values[:, place, days], forecast.fields[name][turns][:, ahead[days] - 1]
            # Rain loses its skill twice as fast. Many members bring their own spread.
            noise = 1 - skill(ahead[days] * (2 if name == "rain" else 1), skill_days)
            runs = len(np.unique(np.nan_to_num(forecast.fields[name]), axis=0))
            trust, mean = 1 - noise / runs, drawn.mean(axis=0)
            moved = mean + trust * (told - mean) + np.sqrt(1 - trust**2) * (drawn - mean)
            if name == "rain":  # a blend would drizzle every day
                moved = np.where(luck[:, days] < trust, told, drawn)
            values[:, place, days] = np.where(np.isnan(told), drawn, moved.round(8))
    if "tmin" in fields:
        fields["tmin"] = np.minimum(fields["tmin"], fields["tmax"])
    coming = {n: (np.maximum(v, 0) if n == "gdu" else v)[..., span] for n, v in fields.items()}
    fields["gdu"][..., span] = with_heat(case, coming)["gdu"]
    return follow(case, weather, fields)


def trust_in(forecasts: Mapping[str, Forecast], skill_days: float) -> str:
    runs, days = (max(getattr(f, name) for f in forecasts.values()) for name in ("runs", "days"))
    if runs > 1:
        return f"The forecast's {runs} members give the weather of the next {days} days."
    first, last = skill(np.array([1, days]), skill_days)
    return (
        f"The forecast is a single run of {days} days. Its departure from usual weather counts for "
        f"{first:.0%} on the first day and {last:.0%} on the last, as its skill is taken to halve "
        f"by day {skill_days:g}. ECMWF's Forecast User Guide gives about {SKILL_DAYS:g} days; "
        "--forecast-skill changes it."
    )
