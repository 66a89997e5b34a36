"""When lots ripen: each crop's heat at each station, and each lot's need of it.

A *series* is one crop at one station, numbered crop by crop.

This module holds the only definition of ripeness. A lot gathers heat from its planting day on, that
day included. It is ripe on the first day by whose end that heat has reached its need, to within
`TOLERANCE_GDU`, or else `max_days` after planting. A lot with a quality curve is bypassed on the
first day by whose end it is beyond the curve's last row. Compiled code calls the functions for one
lot, and other code calls those for arrays, whose names are plural.

*Accumulated* heat is as `accumulate` gives it: item d is the sum of the GDU before day d. Days,
such as `planted`, are indices into it. `need` is in GDU.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from twin.case.case import Case
from twin.case.crops import default_heat
from twin.common.days import DAY, NEVER
from twin.compiling.call_graph import compilable
from twin.compiling.kernels import tiered
from twin.errors import InputError
from twin.weather.heat import TOLERANCE_GDU, accumulate, daily_heat, light_factor
from twin.weather.history import LEAP_YEAR, Fields, calendar_days, history, mean_of_known


def crop_heat(case: Case, fields: Fields, start: np.datetime64) -> np.ndarray:
    """Turn weather (..., station, day) that begins on `start` into heat (..., series, day)."""
    default_rule = default_heat(case.spec)
    by_crop = []
    for crop in case.crops:
        rule = crop.heat
        heat = fields["gdu"]
        # `gdu` serves unless the crop's rule differs in more than the effect of day length.
        rule_without_day_length = rule.by_temperature
        if rule_without_day_length != default_rule:
            heat = daily_heat(fields["tmin"], fields["tmax"], rule)
        if rule.day_length_power:
            days = calendar_days(start + np.arange(heat.shape[-1]) * DAY)
            heat = heat * [
                light_factor(station.latitude, days, rule.day_length_power)
                for station in case.weather_files.values()  # each station's settings, in order
            ]
        by_crop.append(heat)
    return by_crop[0] if len(by_crop) == 1 else np.concatenate(by_crop, axis=-2)


def next_frosts(case: Case, fields: Fields) -> np.ndarray:
    """Give the day (..., series, day) of the first frost after each day, or NEVER.

    A day's own frost does not count, as planting follows the dawn.
    """
    *leading, stations, days = fields["gdu"].shape
    frosts = np.full((*leading, len(case.crops), stations, days), NEVER, np.int32)
    for number, crop in enumerate(case.crops):
        if crop.frost_c is not None:
            frost_days = np.where(fields["tmin"] <= crop.frost_c + 1e-9, np.arange(days), NEVER)
            backwards = np.flip(frost_days[..., 1:], axis=-1)
            soonest = np.minimum.accumulate(backwards, axis=-1)
            frosts[..., number, :, :-1] = np.flip(soonest, axis=-1)
    return frosts.reshape(*leading, -1, days)


@dataclass(frozen=True)
class HeatNeeds:
    """What it takes to ripen, for some rows of `Case.options`."""

    need: np.ndarray  # the GDU to ripen, times the station's `heat_factor`
    series: np.ndarray  # the index of the option's crop and station
    max_days: np.ndarray  # days from planting to being ripe whatever the heat, or NEVER

    @classmethod
    def of(cls, case: Case, options: np.ndarray | None = None) -> "HeatNeeds":
        """Give the needs of some options: by default, of each lot's original variety."""
        if options is None:
            options = np.arange(len(case.lots))  # option i is lot i with its original variety
        return cls.of_all(case)[options]

    @classmethod
    def of_all(cls, case: Case) -> "HeatNeeds":
        """Give the needs of every option, which are worked out once and then shared."""

        def compute_needs() -> HeatNeeds:
            crops = case.options["crop"].to_numpy()
            stations = case.lot_stations[case.options["lot"]]
            series = crops * len(case.stations) + stations
            factors = [station.heat_factor for station in case.weather_files.values()]
            if not factors:  # the case names no weather files
                factors = [1] * len(case.stations)
            max_days = np.array([crop.max_days or NEVER for crop in case.crops])
            need = _heat_needs(case, series) * np.array(factors)[stations]
            return cls(need, series, max_days[crops])

        # Copies of a case that have the same tables share this cache. `heat_keys` holds the values
        # of the settings that bear on heat needs, and the needs are computed again if those differ.
        return case.shared.cached("growth", compute_needs, case.heat_keys)

    def __getitem__(self, rows: np.ndarray) -> "HeatNeeds":
        return HeatNeeds(self.need[rows], self.series[rows], self.max_days[rows])

    def ripe_days(
        self, heat: np.ndarray, planted: np.ndarray, factors: np.ndarray | float = 1.0
    ) -> np.ndarray:
        """Give each option's `ripe_day`, with its need multiplied by `factors`.

        heat: accumulated (series, day).
        """
        return ripe_days(heat, self.series, planted, self.need * factors, self.max_days)


@compilable
def ripe_day(heat: np.ndarray, planted: int, need: float, max_days: int, not_before: int) -> int:
    """Find the first day by whose end a lot is ripe. If there is none, give the season's length.

    heat: accumulated, for the lot's series.
    not_before: a day on or shortly before the answer, from which the search steps one day at a
        time. With 0, the search bisects instead.
    """
    ripe_heat = heat[planted] + (need - TOLERANCE_GDU)
    low = max(planted, not_before)
    high = len(heat) - 1
    while low < high and heat[low + 1] < ripe_heat:
        probe = low if not_before else (low + high) // 2
        if heat[probe + 1] < ripe_heat:
            low = probe + 1
        else:
            high = probe
    return min(low, planted + max_days)


def ripe_days(
    heat: np.ndarray, series: Any, planted: Any, need: np.ndarray, max_days: Any
) -> np.ndarray:
    """Give the `ripe_day` for each need, from accumulated heat (series, day)."""

    def for_each_need(values: Any) -> np.ndarray:
        return np.broadcast_to(values, need.shape).astype(int)

    ripe = np.empty(len(need), int)
    # `tiered` runs the function as plain Python or as machine code, with the same results.
    tiered(_fill_ripe_days)(
        np.array(heat, float, order="C"),
        need.astype(float),
        for_each_need(series),
        for_each_need(planted),
        for_each_need(max_days),
        ripe,
    )
    return ripe


@compilable
def _fill_ripe_days(
    heat: np.ndarray,
    need: np.ndarray,
    series: np.ndarray,
    planted: np.ndarray,
    max_days: np.ndarray,
    ripe: np.ndarray,
) -> None:
    """Write each need's `ripe_day` into `ripe`. `heat` is accumulated (series, day)."""
    days = heat.shape[1] - 1
    for row in range(len(need)):
        planted_day = min(planted[row], days)
        # The 0 is `not_before`: no day near the answer is known.
        ripe[row] = ripe_day(heat[series[row]], planted_day, need[row], max_days[row], 0)


@compilable
def need_to_pass_curve(need: Any, curve_end: Any) -> Any:
    """Give the need whose `ripe_day` is the first day on which a lot is beyond its curve.

    curve_end: the GDU past ripe at the curve's last row.
    """
    # One tolerance cancels that of `ripe_day`. The other keeps a lot at the very end on its curve.
    return need + (curve_end + 2 * TOLERANCE_GDU)


def bypass_days(
    heat: np.ndarray, series: Any, planted: Any, need: np.ndarray, curve_end: Any
) -> np.ndarray:
    """Give the first day on which each lot is beyond its curve, or else the season's length.

    heat: accumulated (series, day).
    curve_end: the GDU past ripe at the curve's last row.
    """
    return ripe_days(heat, series, planted, need_to_pass_curve(need, curve_end), max_days=NEVER)


@compilable
def gdu_past_ripe(heat: np.ndarray, planted: int, need: float, ripe_by: int, day: int) -> float:
    """Give a lot's heat beyond its need at the end of a day. `heat` is accumulated.

    ripe_by: the day that is `max_days` after planting.
    """
    received = heat[day + 1] - heat[min(planted, day + 1)]
    return at_least_ripe_by_age(received - need, ripe_by, day)


@compilable
def at_least_ripe_by_age(past_ripe: float, ripe_by: int, day: int) -> float:
    """Give `past_ripe`, in GDU, but at least 0 from `ripe_by` on.

    ripe_by: the day on which the lot is ripe whatever its heat.
    """
    if day >= ripe_by:
        return max(past_ripe, 0.0)
    return past_ripe


def gdus_received(heat: np.ndarray, series: Any, planted: Any, days: Any) -> np.ndarray:
    """Give each lot's heat by the end of a day, from accumulated heat (series, day)."""
    until = np.clip(days + 1, planted, heat.shape[1] - 1)
    return heat[series, until] - heat[series, planted]


def gdus_past_ripe(
    heat: np.ndarray, series: Any, planted: Any, need: np.ndarray, ripe_by: Any, days: Any
) -> np.ndarray:
    """Give each lot's `gdu_past_ripe`, from accumulated heat (series, day)."""
    past_ripe = gdus_received(heat, series, planted, days) - need
    return np.where(days >= ripe_by, np.maximum(past_ripe, 0), past_ripe)


def _heat_needs(case: Case, series: np.ndarray) -> np.ndarray:
    """Give each option's need in GDU.

    An option may give `days_to_maturity` instead. Its need is then the heat that the whole record's
    mean season gives in that many days, from the middle of the lot's planting window.
    """
    options = case.options
    needs = options["required_gdus"].to_numpy(float, copy=True)
    days_to_maturity = options["days_to_maturity"].to_numpy(float, copy=True)
    given_in_days = np.flatnonzero(~np.isnan(days_to_maturity))
    if not len(given_in_days):
        return needs

    lots = options["lot"].to_numpy()[given_in_days]
    series = series[given_in_days]
    earliest, latest = ((dates - case.start) // DAY for dates in case.windows)
    planted = ((earliest + latest) // 2)[lots]
    mature = planted + days_to_maturity[given_in_days]  # it may fall within a day

    record = history(case)
    dates = case.start + np.arange(int(mature.max()) + 1) * DAY
    # The record is by calendar day, so each year begins on `LEAP_YEAR`, a leap year's 1 January.
    heat_by_year = crop_heat(case, record.fields, LEAP_YEAR)
    mean_over_years = mean_of_known(heat_by_year)  # it skips NaN
    usual = mean_over_years[:, calendar_days(dates)]
    gaps_before = accumulate(np.isnan(usual).astype(float))
    has_gap = gaps_before[series, np.ceil(mature).astype(int)] > gaps_before[series, planted]
    if has_gap.any():
        lot = case.lot_index[lots[has_gap][0]]
        raise InputError(
            f"{record.name} lacks days on which lot {lot} grows, so its days_to_maturity cannot "
            "be converted",
            file=record.name,
            fix="give required_gdus, or get a fuller record",
        )

    usual = np.nan_to_num(usual)
    heat = accumulate(usual)
    last_day = mature.astype(int)
    in_whole_days = heat[series, last_day] - heat[series, planted]
    needs[given_in_days] = in_whole_days + (mature - last_day) * usual[series, last_day]
    gets_no_heat = needs[given_in_days] < 1
    if gets_no_heat.any():
        raise InputError(
            f"lot {case.lot_index[lots[gets_no_heat][0]]} gets no heat in its days_to_maturity in "
            "the mean season",
            fix="check its crop's base and scale, and its window",
        )
    return needs
