"""One site in one season: the weeks that each lot can reach, and the safest day for each."""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from twin.case.case import Case
from twin.case.policy import Policy
from twin.errors import InputError, some
from twin.planners.dates.weekly.table import SiteTable, site_tables
from twin.weather.ensemble import fields_of
from twin.weather.heat import accumulate
from twin.weather.ripening import Growth, crop_heat


@dataclass(frozen=True)
class Options:
    """An *assignment* is a week for each lot. The last week stands for being lost."""

    table: SiteTable
    day: np.ndarray  # (lot, week): the day of the window to plant on, or -1 if there is none

    @property
    def quantity(self) -> np.ndarray:
        return self.table.quantity

    @property
    def allowed(self) -> np.ndarray:
        return self.day >= 0

    def choice(self, assignment: np.ndarray) -> np.ndarray:
        return self.day[np.arange(len(assignment)), assignment].astype(np.int64)

    def loads(self, assignment: np.ndarray) -> np.ndarray:
        return np.bincount(assignment, self.quantity, self.day.shape[1])

    def ripe_if_possible(self) -> "Options":
        day = self.day.copy()
        day[self.allowed[:, :-1].any(axis=1), -1] = -1
        return Options(self.table, day)


def site_options(case: Case, season: xr.Dataset, policy: Policy | None = None) -> list[Options]:
    return [_options(case, season, table) for table in site_tables(case, season, policy)]


def harvestable(case: Case, season: xr.Dataset) -> list[Options]:
    """For models that must harvest every lot."""
    sites = [options.ripe_if_possible() for options in site_options(case, season)]
    if len(lost := cannot_ripen(sites)):
        raise InputError(
            f"{case.origin} is infeasible: lot {some(case.lots['lot'].iloc[lost])} cannot ripen "
            "in the planned season on any day of the window; open it earlier, move season_end, "
            "or use a planner that can lose a lot, such as deterministic"
        )
    return sites


def cannot_ripen(sites: list[Options]) -> np.ndarray:
    return np.concatenate([o.table.lots[~o.allowed[:, :-1].any(axis=1)] for o in sites])


def _options(case: Case, season: xr.Dataset, table: SiteTable) -> Options:
    """The safest day is the one that ripens nearest the middle of its week."""
    calendar, weeks = table.calendar, table.in_full()[:, :, 0]
    heat, growth = (
        accumulate(crop_heat(case, fields_of(season), calendar.start)[0]),
        Growth.of(case, table.lots),
    )
    day = np.full((len(weeks), table.weeks + 1), -1, dtype=np.int16)
    nearest, lots = np.full(day.shape, np.inf), np.arange(len(weeks))
    for i, week in enumerate(weeks.T):
        ripe = growth.ripe_days(heat, table.earliest + i)
        opens = 7 * week.astype(int) - calendar.offset
        middle = (opens + np.minimum(opens + 6, calendar.days - 1)) / 2
        off = np.where(week == table.weeks, -i, np.abs(ripe - middle))
        better = (i < table.window) & (off < nearest[lots, week])
        nearest[lots[better], week[better]], day[lots[better], week[better]] = off[better], i
    return Options(table, day)
