"""The days and weeks of a run. Day 0 is its first date, and time is in days."""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from twin.case.case import Case
from twin.weather.ensemble import dates_of
from twin.weather.seasons import SLACK_DAYS


@dataclass(frozen=True)
class Calendar:
    start: np.datetime64
    days: int
    offset: int  # days of its week before day 0

    @classmethod
    def of(cls, case: Case, weather: xr.Dataset, decided: np.ndarray | None = None) -> "Calendar":
        """`decided` holds any dates that a case without weather must also reach."""
        if case.has_weather:
            first, last = dates_of(weather)[[0, -1]]
        elif case.decides == "rules":
            assert case.spec.nursery is not None and case.spec.nursery.days is not None
            first, last = case.start, case.start + case.spec.nursery.days - 1
        else:
            first, last = case.start, case.season_end or _last_date(case, decided)
        return cls(first, int((last - first).astype(int)) + 1, case.days_into_week(first))

    @property
    def weeks(self) -> int:
        return (self.days - 1 + self.offset) // 7 + 1

    @property
    def week_starts(self) -> np.ndarray:
        return self.start - self.offset + 7 * np.arange(self.weeks)

    def day(self, dates: np.ndarray | np.datetime64) -> np.ndarray:
        return (np.asarray(dates).astype("datetime64[D]") - self.start).astype(int)

    def date(self, time: float) -> np.datetime64:
        return self.start + int(time // 1)

    def week(self, day: int) -> int:
        return (day + self.offset) // 7

    def month(self, days: np.ndarray) -> np.ndarray:
        return (self.start + days).astype("datetime64[M]").astype(int)


def ripe_by_months(case: Case) -> np.ndarray:
    """The same day of the month so many months on, or that month's last day."""
    planted = case.dates("planting_date")
    month = planted.astype("datetime64[M]") + case.lots["months_to_ripen"].to_numpy().astype(int)
    same_day = month + (planted - planted.astype("datetime64[M]"))
    return np.minimum(same_day, (month + 1).astype("datetime64[D]") - 1)


def _last_date(case: Case, decided: np.ndarray | None) -> np.datetime64:
    dates = [case.start] if decided is None or decided.dtype.kind != "M" else [decided.max()]
    for table, column in ((case.contracts, "to"), (case.yields, "date")):
        if table is not None:
            dates.append(np.datetime64(table[column].max(), "D"))
    return max(dates) + SLACK_DAYS * (case.spec.harvest.crews is not None)
