"""When each lot was ripe, and when its harvest window closed, by the season's observed heat.

Ripeness is as `weather/ripening.py` defines it. If a lot has a reading, its heat need is first
corrected to agree with the reading. Its harvest window closes when it passes the end of the crop's
quality curve or, for a crop without a curve, after the days that the crop can wait.

A *reading* is a measure of a lot's ripeness, such as a tenderometer's.
"""

from dataclasses import dataclass, replace

import numpy as np

from twin.common.days import DAY, NEVER, NO_DATE
from twin.season.review.season import ReviewedSeason
from twin.weather.ensemble import dates_of, fields_of
from twin.weather.heat import accumulate
from twin.weather.ripening import HeatNeeds, crop_heat, gdu_past_ripe, need_to_pass_curve, ripe_day


@dataclass(frozen=True)
class ObservedRipening:
    """How each lot ripened. Arrays are by lot, with NaT or NaN if unknown or still to come."""

    uses_reading: np.ndarray  # whether a reading, and not the case, gave the lot's heat need
    ripe_on: np.ndarray
    window_closed_on: np.ndarray  # the first day on which the lot could no longer be cut
    yield_share: np.ndarray  # of its usual yield, by its curve on the day when cutting began

    @classmethod
    def unknown(cls, lot_count: int) -> "ObservedRipening":
        return cls(
            uses_reading=np.zeros(lot_count, bool),
            ripe_on=np.full(lot_count, NO_DATE),
            window_closed_on=np.full(lot_count, NO_DATE),
            yield_share=np.full(lot_count, np.nan),
        )


def observed_ripening(season: ReviewedSeason) -> ObservedRipening:
    """Follow each lot that was planted within the observed weather, up to the last observed day."""
    case = season.case
    planting_dates = season.planting_dates  # as reported, or else as the last update assumed
    ripening = ObservedRipening.unknown(len(planting_dates))
    has_heat_needs = "required_gdus" in case.lots
    plans_areas = bool(case.spec.land)  # its lots are then not followed one by one
    if season.weather is None or not has_heat_needs or plans_areas:
        return ripening

    dates = dates_of(season.weather)
    daily_gdu = np.nan_to_num(crop_heat(case, fields_of(season.weather), dates[0]))
    heat = accumulate(daily_gdu)  # by series and day
    planted_options = season.options  # by lot, the row of `case.options` that it grew
    needs = HeatNeeds.of(case, planted_options)
    crop_numbers = case.as_planted(planted_options)["crop"].to_numpy()
    facts = season.facts

    is_observed = (planting_dates >= dates[0]) & (planting_dates <= dates[-1])
    for lot in np.flatnonzero(is_observed).tolist():
        crop = case.crops[crop_numbers[lot]]
        growth = _LotGrowth(
            dates=dates,
            heat=heat[needs.series[lot]],
            planted_day=(planting_dates[lot] - dates[0]) // DAY,
            need_gdu=needs.need[lot],
            max_days=needs.max_days[lot],
        )

        # A reading gives the need only if the heat since planting is known, and not assumed.
        is_planting_reported = not np.isnat(facts.planting_date[lot])
        if crop.curve and is_planting_reported:
            gdu_past_ripe_by_reading = crop.curve.heat_at(facts.reading[lot])
            corrected = growth.agreeing_with(gdu_past_ripe_by_reading, facts.reading_date[lot])
            if not np.isnan(corrected.need_gdu):
                growth = corrected
                ripening.uses_reading[lot] = True

        ripening.ripe_on[lot] = growth.ripe_on()
        if crop.curve:
            gdu_when_cut = growth.gdu_past_ripe_on(facts.harvest_date[lot])
            ripening.window_closed_on[lot] = growth.bypassed_on(crop.curve.heat[-1])
            ripening.yield_share[lot] = crop.curve.at("yield_share", gdu_when_cut)
        elif crop.max_hold_days is not None:
            closed_on = ripening.ripe_on[lot] + (crop.max_hold_days + 1) * DAY
            if closed_on <= dates[-1]:
                ripening.window_closed_on[lot] = closed_on
    return ripening


@dataclass(frozen=True)
class _LotGrowth:
    """One lot's growth through the observed days. Days are numbered from the first of `dates`."""

    dates: np.ndarray
    heat: np.ndarray  # accumulated before each day, for the lot's crop and station
    planted_day: int
    need_gdu: float
    max_days: int  # after planting, by which the lot is ripe whatever its heat

    def agreeing_with(self, gdu_past_ripe_by_reading: float, date: np.datetime64) -> "_LotGrowth":
        """Correct the need, so that on `date` the lot is as far past ripe as its reading says.

        The new need is NaN if there is no reading, or the lot was not observed growing on that
        date. A reading overrules `max_days` too.
        """
        by_heat_alone = replace(self, max_days=NEVER)
        correction_gdu = gdu_past_ripe_by_reading - by_heat_alone.gdu_past_ripe_on(date)
        return replace(by_heat_alone, need_gdu=self.need_gdu - correction_gdu)

    def gdu_past_ripe_on(self, date: np.datetime64) -> float:
        """Give the heat past ripe at the end of a date, or NaN if it was not observed growing."""
        if not self.dates[self.planted_day] <= date <= self.dates[-1]:
            return np.nan
        day = (date - self.dates[0]) // DAY
        ripe_by = self.planted_day + self.max_days
        return gdu_past_ripe(self.heat, self.planted_day, self.need_gdu, ripe_by, day)

    def ripe_on(self) -> np.datetime64:
        """Give the date on which the lot was ripe, or NaT if that is still to come."""
        # `not_before` is a hint of a day near the answer, and 0 means that there is none.
        day = ripe_day(self.heat, self.planted_day, self.need_gdu, self.max_days, not_before=0)
        return self._date_of(day)

    def bypassed_on(self, curve_end_gdu: float) -> np.datetime64:
        """Give the first date on which the lot was beyond its curve, or NaT if there is none.

        `max_days` can make a lot ripe, but only heat takes it beyond its curve.
        """
        need_gdu = need_to_pass_curve(self.need_gdu, curve_end_gdu)
        return replace(self, need_gdu=need_gdu, max_days=NEVER).ripe_on()

    def _date_of(self, day: int) -> np.datetime64:
        return self.dates[day] if day < len(self.dates) else NO_DATE
