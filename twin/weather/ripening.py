"""When lots ripen: each crop's heat at each station, and each lot's need of it.

A *series* is one crop at one station, numbered crop by crop.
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
from twin.weather.history import LEAP_YEAR, Fields, calendar_days, history, quiet_mean


def crop_heat(case: Case, fields: Fields, start: np.datetime64) -> np.ndarray:
    """Daily heat (..., series, day), from weather (..., station, day) that begins on `start`."""
    usual, each = default_heat(case.spec), []
    for rule in (crop.heat for crop in case.crops):
        heat = fields["gdu"]
        if rule.by_temperature != usual:
            heat = daily_heat(fields["tmin"], fields["tmax"], rule)
        if power := rule.day_length_power:
            days = calendar_days(start + np.arange(heat.shape[-1]) * DAY)
            heat = heat * [
                light_factor(p.latitude, days, power) for p in case.weather_files.values()
            ]
        each.append(heat)
    return each[0] if len(each) == 1 else np.concatenate(each, axis=-2)


def next_frosts(case: Case, fields: Fields) -> np.ndarray:
    """(..., series, day): the first frost after each day. A planting follows its own dawn."""
    shape = fields["gdu"].shape
    frosts = np.full((*shape[:-2], len(case.crops), *shape[-2:]), NEVER, np.int32)
    for number, crop in enumerate(case.crops):
        if crop.frost_c is not None:
            days = np.where(fields["tmin"] <= crop.frost_c + 1e-9, np.arange(shape[-1]), NEVER)
            frosts[..., number, :, :-1] = np.minimum.accumulate(days[..., :0:-1], axis=-1)[
                ..., ::-1
            ]
    return frosts.reshape(*shape[:-2], -1, shape[-1])


@dataclass(frozen=True)
class Growth:
    """For some rows of `Case.options`."""

    need: np.ndarray  # GDU, with the station's factor
    series: np.ndarray
    max_days: np.ndarray

    @classmethod
    def of(cls, case: Case, options: np.ndarray | None = None) -> "Growth":
        """By default, of each lot's original variety."""
        whole = cls.of_all(case)
        return whole[np.arange(len(case.lots)) if options is None else options]

    @classmethod
    def of_all(cls, case: Case) -> "Growth":
        def work_out() -> Growth:
            crops = case.options["crop"].to_numpy()
            stations = case.lot_stations[case.options["lot"]]
            series = crops * len(case.stations) + stations
            factors = np.array(
                [place.heat_factor for place in case.weather_files.values()]
                or [1] * len(case.stations)
            )
            max_days = np.array([crop.max_days or NEVER for crop in case.crops])
            return cls(_needs(case, series) * factors[stations], series, max_days[crops])

        return case.shared.get("growth", work_out, case.heat_keys)

    def __getitem__(self, rows: np.ndarray) -> "Growth":
        return Growth(self.need[rows], self.series[rows], self.max_days[rows])

    def ripe_days(
        self, heat: np.ndarray, planted: np.ndarray, factors: np.ndarray | float = 1.0
    ) -> np.ndarray:
        return ripe_days(heat, self.series, planted, self.need * factors, self.max_days)


@compilable
def ripe_day(heat: np.ndarray, planted: int, need: float, max_days: int, not_before: int) -> int:
    """The first day by whose end a lot has had its heat, or the number of days if there is none.

    `heat` is accumulated. Given `not_before`, the day is taken to be near it, and is not bisected.
    """
    wanted, low = heat[planted] + (need - TOLERANCE_GDU), max(planted, not_before)
    high = len(heat) - 1
    while low < high and heat[low + 1] < wanted:
        middle = low if not_before else (low + high) // 2
        if heat[middle + 1] < wanted:
            low = middle + 1
        else:
            high = middle
    return min(low, planted + max_days)


def ripe_days(
    heat: np.ndarray, series: Any, planted: Any, need: np.ndarray, max_days: Any
) -> np.ndarray:
    """`ripe_day` for each need, from heat (series, day)."""
    whole = (np.broadcast_to(v, need.shape).astype(int) for v in (series, planted, max_days))
    ripe = np.empty(len(need), int)
    tiered(_fill_ripe_days)(np.array(heat, float, order="C"), need.astype(float), *whole, ripe)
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
    days = heat.shape[1] - 1
    for i in range(len(need)):
        ripe[i] = ripe_day(heat[series[i]], min(planted[i], days), need[i], max_days[i], 0)


def _needs(case: Case, series: np.ndarray) -> np.ndarray:
    """Days to maturity become the whole record's mean heat, from the middle of the window."""
    options = case.options
    needs, days = (
        options[n].to_numpy(float, copy=True) for n in ("required_gdus", "days_to_maturity")
    )
    if not len(rows := np.flatnonzero(~np.isnan(days))):
        return needs
    first, last = ((dates - case.start) // DAY for dates in case.windows)
    middle = ((first + last) // 2)[options["lot"].to_numpy()[rows]]
    ends, record = middle + days[rows], history(case)
    dates = case.start + np.arange(int(ends.max()) + 1) * DAY
    usual = quiet_mean(crop_heat(case, record.fields, LEAP_YEAR))[:, calendar_days(dates)]
    whole, own = ends.astype(int), series[rows]
    gaps = accumulate(np.isnan(usual).astype(float))
    if (unknown := gaps[own, np.ceil(ends).astype(int)] > gaps[own, middle]).any():
        lot = case.lot_index[options["lot"][rows[unknown][0]]]
        raise InputError(
            f"{record.name} lacks days on which lot {lot} grows, so its days_to_maturity cannot "
            "be converted; give required_gdus, or get a fuller record"
        )
    heat = accumulate(usual := np.nan_to_num(usual))
    needs[rows] = heat[own, whole] - heat[own, middle] + (ends - whole) * usual[own, whole]
    if (cold := needs[rows] < 1).any():
        raise InputError(
            f"lot {case.lot_index[options['lot'][rows[cold][0]]]} gets no heat in its "
            "days_to_maturity in the mean season; check its crop's base and scale, and its window"
        )
    return needs
