"""Ensembles for the rest of the season, which follow the observations and the forecast."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
import xarray as xr

from twin.case.case import Case
from twin.case.decisions import Reach
from twin.case.kinds import kind_of
from twin.case.policy import Policy
from twin.chain.calendar import reach_of
from twin.common.days import DAY
from twin.common.seeds import stream
from twin.errors import InputError, warn
from twin.season.corrections import CorrectedCase, planned_plantings
from twin.season.observations import Given, read_forecasts, read_observed
from twin.weather.conditioning import condition_on_observed
from twin.weather.forecast import SKILL_DAYS, Forecast, describe_forecast_trust, follow_forecasts
from twin.weather.history import Fields
from twin.weather.samplers import sample
from twin.weather.seasons import extend_to_reach


@dataclass(frozen=True)
class RestOfSeason:
    """The weather that is known so far, from which whole seasons can be drawn."""

    case: Case
    as_of: np.datetime64  # the last day that is over
    reach: Reach  # how far a season without an end must run
    observed: Fields  # daily arrays by variable, such as `tmin`, up to `as_of`
    forecasts: Mapping[str, Forecast]  # by station
    skill_days: float  # the day ahead by which a single forecast's skill has halved

    @classmethod
    def of(
        cls,
        corrected: CorrectedCase,
        policy: Policy,
        observed: Given | Mapping[str, Given] | None,
        forecast: Given | Mapping[str, Given] | None,
        skill_days: float | None,
        units: str | None,
    ) -> "RestOfSeason":
        """Read the observed weather and any forecast, as they were given to the update.

        observed, forecast: each a file or a DataFrame, or one of those for each station.
        units: those of the weather in them, if the user named any.
        """
        case = corrected.case
        today = corrected.known.as_of
        reach = _season_reach(corrected, policy)
        if skill_days is not None and forecast is None:
            warn("--forecast-skill has no effect without --forecast")
        if not case.has_weather:
            if observed is not None or forecast is not None:
                warn("nothing in this case depends on weather, so the weather given is not used")
            return cls(case, today, reach, observed={}, forecasts={}, skill_days=SKILL_DAYS)
        if observed is None:
            raise InputError("this season's weather is needed", fix="give it with --observed FILE")

        weather_so_far = _read_weather_so_far(corrected, observed, units)
        forecasts = {} if forecast is None else read_forecasts(case, forecast, today, units)
        return cls(case, today, reach, weather_so_far, forecasts, skill_days or SKILL_DAYS)

    @property
    def notes(self) -> list[str]:
        """A sentence on how far the forecast is trusted, if there is a forecast."""
        if not self.forecasts:
            return []
        return [describe_forecast_trust(self.forecasts, self.skill_days)]

    def draw(self, years: list[int], members: int, seed: int) -> xr.Dataset:
        """Sample seasons like these years, which begin with the observations and the forecast."""
        case = self.case
        if not case.has_weather:
            # If nothing is random, two equal members are enough to give a gain an interval of 0.
            return sample(case, members=members if case.is_random else 2)

        weather = sample(case, years, members, seed, sampler="generator")
        weather = extend_to_reach(case, weather, self.reach)
        weather = condition_on_observed(case, weather, self.observed)
        if not self.forecasts:
            return weather
        return follow_forecasts(
            case, weather, self.forecasts, self.as_of, self.skill_days, stream(seed, "rain")
        )


def _season_reach(corrected: CorrectedCase, policy: Policy) -> Reach:
    """Say how far the season must run, if each overdue lot is planted tomorrow."""
    known = corrected.known
    tomorrow = known.as_of + DAY
    decided = corrected.decided
    if kind_of(corrected.case).decides_planting:
        not_before_tomorrow = np.maximum(decided.values, tomorrow)
        # A lot is settled if it is too late to change its planting.
        dates = np.where(known.is_settled, decided.values, not_before_tomorrow)
        decided = replace(decided, values=dates)
    return reach_of(corrected.case, decided, policy, known) or Reach(until=tomorrow)


def _read_weather_so_far(
    corrected: CorrectedCase, observed: Given | Mapping[str, Given], units: str | None
) -> Fields:
    """Read the weather up to today, from the season's start or from any earlier planting."""
    case = corrected.case
    known = corrected.known
    today = known.as_of
    plantings = planned_plantings(case, corrected.decided)
    first_date = np.append(plantings[~np.isnat(plantings)], case.start).min()
    dates = np.arange(first_date, today + DAY)

    is_sown = (known.is_planted | known.assumed) & (plantings <= today)
    first_sowing = plantings[is_sown].min(initial=today)
    return read_observed(case, observed, dates, first_sowing, today, units)
