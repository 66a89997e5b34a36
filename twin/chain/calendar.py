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
    """A run's span of days, with conversions between dates, days, weeks and months."""

    start: np.datetime64  # the date of day 0
    days: int  # the number of days
    offset: int  # the number of days of the first week that come before day 0

    @classmethod
    def of(cls, case: Case, weather: xr.Dataset, reaches: Sequence[Reach] = ()) -> "Calendar":
        """Make the calendar of an ensemble's dates.

        A case without weather gets days enough for `reaches`, which say how far each plan runs.
        """
        if case.has_weather:
            first, last = dates_of(weather)[[0, -1]]
        else:
            first = case.start
            last = _last_date_without_weather(case, reaches)
        days = int((last - first).astype(int)) + 1
        return cls(first, days, case.days_into_week(first))

    def days_by_member(
        self, case: Case, weather: Fields, members: int, reach: Reach | None
    ) -> np.ndarray:
        """Give the length of each member's season, in days. `members` is their number.

        Without a `season_end`, each member's season is as long as its own weather needs to ripen
        the plan. So a member's results do not depend on the other members or plans in the run.
        `weather` is empty for a case without weather.
        """
        if case.season_end is not None or reach is None:
            return np.full(members, self.days)
        if weather:
            return np.minimum(days_needed(case, weather, self.start, reach), self.days)
        days = self.day(last_fixed_date(case, reach)) + 1 + reach.slack_days
        return np.full(members, min(days, self.days))

    @property
    def weeks(self) -> int:
        """The number of weeks that the days touch."""
        return (self.days - 1 + self.offset) // 7 + 1

    @property
    def week_starts(self) -> np.ndarray:
        """The first date of each week. That of the first week may be before `start`."""
        return self.start + (7 * np.arange(self.weeks) - self.offset) * DAY

    def day(self, dates: np.ndarray | np.datetime64) -> np.ndarray:
        """Convert dates to days."""
        return (np.asarray(dates).astype("datetime64[D]") - self.start).astype(int)

    def day_or_never(self, dates: np.ndarray) -> np.ndarray:
        """Convert dates to days, and NaT to NEVER."""
        return np.where(np.isnat(dates), NEVER, self.day(dates))

    def date(self, time: float) -> np.datetime64:
        """Give the date on which a time falls."""
        return self.start + int(time // 1) * DAY

    def week(self, day: int) -> int:
        """Give the week in which a day falls, counting from 0."""
        return (day + self.offset) // 7

    def month(self, days: np.ndarray) -> np.ndarray:
        """Give the month in which each day falls, counting from January 1970."""
        return (self.start + days * DAY).astype("datetime64[M]").astype(int)


def _last_date_without_weather(case: Case, reaches: Sequence[Reach]) -> np.datetime64:
    """Give a run's last date, where there is no ensemble to take it from."""
    if not case.has_lots:  # a nursery alone, which runs for a set number of days
        assert case.spec.nursery is not None and case.spec.nursery.days is not None
        return case.start + (case.spec.nursery.days - 1) * DAY
    if case.season_end:
        return case.season_end
    if not reaches:
        reaches = [Reach()]
    # The slack is for lots that are kept waiting.
    return max(last_fixed_date(case, reach) + reach.slack_days * DAY for reach in reaches)


def open_days(case: Case, calendar: Calendar) -> np.ndarray:
    """Say whether each site is open on each day, as (site, day)."""
    # A case that names no sites has one, which never closes.
    closures = [site.closed for site in case.spec.sites.values()] or [()]
    return ~np.array([closed_days(closed, calendar.start, calendar.days) for closed in closures])


def ripe_by_months(case: Case) -> np.ndarray:
    """Give the date on which each lot is ripe, `months_to_ripen` after its planting.

    That is the same day of the month, or the last day of a month that is too short.
    """
    planted = case.dates("planting_date")
    planting_month = planted.astype("datetime64[M]")
    ripe_month = planting_month + case.lots["months_to_ripen"].to_numpy().astype(int) * MONTH
    same_day = ripe_month + (planted - planting_month)
    last_of_month = (ripe_month + MONTH).astype("datetime64[D]") - DAY
    return np.minimum(same_day, last_of_month)


def reach_of(case: Case, decided: Decisions, policy: Policy, known: Known | None) -> Reach | None:
    """Give the dates that a season must cover for a plan, or None if they do not depend on plans.

    This matters to a case with no `season_end`. In season, they include the day after the reports.
    """
    reach = kind_of(case).season_reach(case, decided, policy)
    if reach is None or known is None:
        return reach
    dates = [date for date in (reach.until, known.as_of + DAY) if date]
    return replace(reach, until=max(dates))
