"""Where each lot stood in its harvest window, by the season's observed heat."""

from dataclasses import dataclass

import numpy as np

from twin.common.days import DAY, NO_DATE
from twin.season.review.season import ReviewedSeason
from twin.weather.ensemble import dates_of, fields_of
from twin.weather.heat import TOLERANCE_GDU, accumulate
from twin.weather.ripening import HeatNeeds, crop_heat


@dataclass(frozen=True)
class Ripening:
    """By lot; NaT or NaN for what cannot be told, or is still to come."""

    is_read: np.ndarray  # whether a reading gave its heat need; if not, the case did
    ripe: np.ndarray
    closed: np.ndarray  # the first day on which it could no longer be cut
    yield_share: np.ndarray  # on the day on which its cutting began


def ripening(season: ReviewedSeason) -> Ripening:
    case, facts, count = season.case, season.facts, len(season.planted)
    ripe, closed = np.full((2, count), NO_DATE)
    found = Ripening(np.zeros(count, bool), ripe, closed, np.full(count, np.nan))
    if season.weather is None or "required_gdus" not in case.lots or case.spec.land:
        return found
    dates, growth = dates_of(season.weather), HeatNeeds.of(case, season.options)
    heat = accumulate(np.nan_to_num(crop_heat(case, fields_of(season.weather), dates[0])))
    crops = case.as_planted(season.options)["crop"].to_numpy()
    for lot in np.flatnonzero((season.planted >= dates[0]) & (season.planted <= dates[-1])):
        first, crop = (season.planted[lot] - dates[0]) // DAY, case.crops[crops[lot]]
        own, days, curve = heat[growth.series[lot]], dates[first:], crop.curve
        past_ripe = own[first + 1 :] - own[first] - growth.need[lot]
        if curve and not np.isnat(facts.planting_date[lot]):
            error = curve.heat_at(facts.reading[lot]) - _on(
                facts.reading_date[lot], days, past_ripe
            )
            found.is_read[lot] = not np.isnan(error)
            past_ripe += np.nan_to_num(error)
        too_old = (np.arange(len(days)) >= growth.max_days[lot]) & (curve is None)
        ripe[lot] = _first(days, (past_ripe >= -TOLERANCE_GDU) | too_old)
        if curve:
            closed[lot] = _first(days, past_ripe > curve.heat[-1] + TOLERANCE_GDU)
            when_cut = _on(facts.harvest_date[lot], days, past_ripe)
            found.yield_share[lot] = curve.at("yield_share", when_cut)
        elif crop.max_hold_days is not None:
            closed[lot] = _first(days, days > ripe[lot] + crop.max_hold_days * DAY)
    return found


def _on(date: np.datetime64, days: np.ndarray, values: np.ndarray) -> float:
    return next(iter(values[days == date]), np.nan)


def _first(days: np.ndarray, where: np.ndarray) -> np.datetime64:
    return next(iter(days[where]), NO_DATE)
