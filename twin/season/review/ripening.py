"""When each lot was ripe, and when its harvest window closed, by the season's observed heat.

The heat since planting, less the lot's need, gives its heat past ripe on each day. If the lot has
a reading, that series is shifted to agree with the reading. The lot is ripe when the series
reaches zero. Its window closes when the series passes the end of the crop's quality curve or,
for a crop without a curve, after the days that the crop can wait.
"""

from dataclasses import dataclass

import numpy as np

from twin.case.quality import Curve
from twin.common.days import DAY, NO_DATE
from twin.season.facts import Facts
from twin.season.review.season import ReviewedSeason
from twin.weather.ensemble import dates_of, fields_of
from twin.weather.heat import TOLERANCE_GDU, accumulate
from twin.weather.ripening import HeatNeeds, crop_heat


@dataclass(frozen=True)
class ObservedRipening:
    """Arrays by lot. NaT or NaN stands for what cannot be told, or is still to come."""

    uses_reading: np.ndarray  # whether a reading, and not the case, gave the lot's heat need
    ripe_on: np.ndarray
    window_closed_on: np.ndarray  # the first day on which the lot could no longer be cut
    yield_share: np.ndarray  # from the quality curve, on the day on which cutting began

    @classmethod
    def unknown(cls, lot_count: int) -> "ObservedRipening":
        return cls(
            uses_reading=np.zeros(lot_count, bool),
            ripe_on=np.full(lot_count, NO_DATE),
            window_closed_on=np.full(lot_count, NO_DATE),
            yield_share=np.full(lot_count, np.nan),
        )


def observed_ripening(season: ReviewedSeason) -> ObservedRipening:
    """Follow each lot that was planted within the observed weather, up to the last update."""
    case = season.case
    planting_dates = season.planting_dates
    ripening = ObservedRipening.unknown(len(planting_dates))
    if season.weather is None or "required_gdus" not in case.lots or case.spec.land:
        return ripening

    dates = dates_of(season.weather)
    needs = HeatNeeds.of(case, season.options)
    daily_gdu = np.nan_to_num(crop_heat(case, fields_of(season.weather), dates[0]))
    gdu_before_day = accumulate(daily_gdu)  # by series and day
    crop_numbers = case.as_planted(season.options)["crop"].to_numpy()

    is_observed = (planting_dates >= dates[0]) & (planting_dates <= dates[-1])
    for lot in np.flatnonzero(is_observed).tolist():
        crop = case.crops[crop_numbers[lot]]
        planting_day = (planting_dates[lot] - dates[0]) // DAY
        days = dates[planting_day:]
        lot_gdu = gdu_before_day[needs.series[lot]]
        gdu_past_ripe = lot_gdu[planting_day + 1 :] - lot_gdu[planting_day] - needs.need[lot]

        if crop.curve:
            _fill_in_from_curve(ripening, lot, season.facts, crop.curve, days, gdu_past_ripe)
            continue

        is_ripe_by_age = np.arange(len(days)) >= needs.max_days[lot]
        ripe_on = _first_day(days, (gdu_past_ripe >= -TOLERANCE_GDU) | is_ripe_by_age)
        ripening.ripe_on[lot] = ripe_on
        if crop.max_hold_days is not None:
            last_day = ripe_on + crop.max_hold_days * DAY
            ripening.window_closed_on[lot] = _first_day(days, days > last_day)
    return ripening


def _fill_in_from_curve(
    ripening: ObservedRipening,
    lot: int,
    facts: Facts,
    curve: Curve,
    days: np.ndarray,
    gdu_past_ripe: np.ndarray,
) -> None:
    """Fill in one lot that has a quality curve. `gdu_past_ripe` is at the end of each of `days`."""
    if not np.isnat(facts.planting_date[lot]):
        gdu_by_reading = curve.heat_at(facts.reading[lot])
        gdu_by_weather = _value_on(facts.reading_date[lot], days, gdu_past_ripe)
        correction_gdu = gdu_by_reading - gdu_by_weather
        ripening.uses_reading[lot] = not np.isnan(correction_gdu)
        gdu_past_ripe = gdu_past_ripe + np.nan_to_num(correction_gdu)

    is_past_the_curve = gdu_past_ripe > curve.heat[-1] + TOLERANCE_GDU
    gdu_when_cut = _value_on(facts.harvest_date[lot], days, gdu_past_ripe)
    ripening.ripe_on[lot] = _first_day(days, gdu_past_ripe >= -TOLERANCE_GDU)
    ripening.window_closed_on[lot] = _first_day(days, is_past_the_curve)
    ripening.yield_share[lot] = curve.at("yield_share", gdu_when_cut)


def _value_on(date: np.datetime64, days: np.ndarray, values: np.ndarray) -> float:
    """Give the value for a date, or NaN if the date is not among the days."""
    matches = values[days == date]
    return matches[0] if len(matches) else np.nan


def _first_day(days: np.ndarray, condition: np.ndarray) -> np.datetime64:
    """Give the first of the days on which the condition holds, or NaT if it never does."""
    matches = days[condition]
    return matches[0] if len(matches) else NO_DATE
