"""The days and weeks of a run. Day 0 is its first date, and time is in days."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import xarray as xr

from twin.case.case import Case
from twin.case.closures import closed_days
from twin.case.decisions import Decisions, Reach
from twin.case.kinds import kind_of
from twin.case.policy import Policy
from twin.chain.known import Known
from twin.common.days import DAY, MONTH, NEVER
from twin.weather.ensemble import dates_of
from twin.weather.history import Fields
from twin.weather.seasons import days_needed, last_fixed_date


@dataclass(frozen=True)
class Calendar:
    start: np.datetime64
    days: int
    offset: int  # days of its week before day 0

    @classmethod
    def of(cls, case: Case, weather: xr.Dataset, reaches: Sequence[Reach] = ()) -> "Calendar":
        """A case without weather gets days enough for all of `reaches`."""
        if case.has_weather:
            first, last = dates_of(weather)[[0, -1]]
        elif not case.has_lots:
            assert case.spec.nursery is not None and case.spec.nursery.days is not None
            first, last = case.start, case.start + (case.spec.nursery.days - 1) * DAY
        else:
            ends = (last_fixed_date(case, r) + r.slack_days * DAY for r in reaches or [Reach()])
            first, last = case.start, case.season_end or max(ends)
        return cls(first, int((last - first).astype(int)) + 1, case.days_into_week(first))

    def days_by_member(
        self, case: Case, weather: Fields, members: int, reach: Reach | None
    ) -> np.ndarray:
        """A season without an end closes by its own weather, whatever runs beside it."""
        if case.season_end is not None or reach is None:
            return np.full(members, self.days)
        if weather:
            return np.minimum(days_needed(case, weather, self.start, reach), self.days)
        days = self.day(last_fixed_date(case, reach)) + 1 + reach.slack_days
        return np.full(members, min(days, self.days))

    @property
    def weeks(self) -> int:
        return (self.days - 1 + self.offset) // 7 + 1

    @property
    def week_starts(self) -> np.ndarray:
        return self.start + (7 * np.arange(self.weeks) - self.offset) * DAY

    def day(self, dates: np.ndarray | np.datetime64) -> np.ndarray:
        return (np.asarray(dates).astype("datetime64[D]") - self.start).astype(int)

    def day_or_never(self, dates: np.ndarray) -> np.ndarray:
        return np.where(np.isnat(dates), NEVER, self.day(dates))

    def date(self, time: float) -> np.datetime64:
        return self.start + int(time // 1) * DAY

    def week(self, day: int) -> int:
        return (day + self.offset) // 7

    def month(self, days: np.ndarray) -> np.ndarray:
        return (self.start + days * DAY).astype("datetime64[M]").astype(int)


def open_days(case: Case, calendar: Calendar) -> np.ndarray:
    """(site, day)"""
    closures = [site.closed for site in case.spec.sites.values()] or [()]
    return ~np.array([closed_days(closed, calendar.start, calendar.days) for closed in closures])


def ripe_by_months(case: Case) -> np.ndarray:
    """The same day of the month so many months on, or that month's last day."""
    planted = case.dates("planting_date")
    months = case.lots["months_to_ripen"].to_numpy().astype(int)
    month = planted.astype("datetime64[M]") + months * MONTH
    same_day = month + (planted - planted.astype("datetime64[M]"))
    return np.minimum(same_day, (month + MONTH).astype("datetime64[D]") - DAY)


def reach_of(case: Case, decided: Decisions, policy: Policy, known: Known | None) -> Reach | None:
    """How far a season without an end must run for this plan. None if no plan changes that."""
    reach = kind_of(case).reach(case, decided, policy)
    if reach is None or known is None:
        return reach
    return replace(reach, until=max(filter(None, [reach.until, known.as_of + DAY])))
