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
from twin.season.corrections import Corrected, planned_plantings
from twin.season.observations import Given, read_forecasts, read_observed
from twin.weather.conditioning import condition_on_observed
from twin.weather.forecast import SKILL_DAYS, Forecast, describe_forecast_trust, follow_forecasts
from twin.weather.history import Fields
from twin.weather.samplers import sample
from twin.weather.seasons import extend_to_reach


@dataclass(frozen=True)
class RestOfSeason:
    case: Case
    as_of: np.datetime64
    reach: Reach
    observed: Fields
    forecasts: Mapping[str, Forecast]
    skill_days: float

    @classmethod
    def of(
        cls,
        real: Corrected,
        policy: Policy,
        observed: Given | Mapping[str, Given] | None,
        forecast: Given | Mapping[str, Given] | None,
        skill_days: float | None,
        units: str | None,
    ) -> "RestOfSeason":
        case, known, today = real.case, real.known, real.known.as_of
        dates, soonest = planned_plantings(case, real.decided), real.decided
        if kind_of(case).plans_planting:
            soonest = replace(
                soonest, values=np.where(known.is_settled, dates, np.maximum(dates, today + DAY))
            )
        reach = reach_of(case, soonest, policy, known) or Reach(until=today + DAY)
        if skill_days is not None and forecast is None:
            warn("--forecast-skill has no effect without --forecast")
        if not case.has_weather:
            if observed is not None or forecast is not None:
                warn("nothing in this case depends on weather, so the weather given is not used")
            return cls(case, today, reach, {}, {}, SKILL_DAYS)
        if observed is None:
            raise InputError("this season's weather is needed; give it with --observed FILE")
        days = np.arange(np.append(dates[~np.isnat(dates)], case.start).min(), today + DAY)
        first = dates[(known.is_planted | known.assumed) & (dates <= today)].min(initial=today)
        seen = read_observed(case, observed, days, first, today, units)
        forecasts = {} if forecast is None else read_forecasts(case, forecast, today, units)
        return cls(case, today, reach, seen, forecasts, skill_days or SKILL_DAYS)

    @property
    def notes(self) -> list[str]:
        return [describe_forecast_trust(self.forecasts, self.skill_days)] if self.forecasts else []

    def draw(self, years: list[int], members: int, seed: int) -> xr.Dataset:
        case = self.case
        if not case.has_weather:  # two members that are alike show that a gain is certain
            return sample(case, None, members if case.is_random else 2)
        drawn = extend_to_reach(case, sample(case, years, members, seed, "generator"), self.reach)
        weather = condition_on_observed(case, drawn, self.observed)
        if not self.forecasts:
            return weather
        return follow_forecasts(
            case, weather, self.forecasts, self.as_of, self.skill_days, stream(seed, "rain")
        )
