"""One site in one season: the weeks that each lot can reach, and the safest day for each week.

Here a lot's *options* are those harvest weeks, and not its varieties. A day is given as an
*offset*: the number of days since the lot's window opened.
"""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from twin.case.case import Case
from twin.case.policy import Policy
from twin.errors import InputError, format_names
from twin.planners.dates.weekly.table import SiteTable, site_tables
from twin.weather.ensemble import fields_of
from twin.weather.heat import accumulate
from twin.weather.ripening import HeatNeeds, crop_heat

NO_DAY = -1


@dataclass(frozen=True)
class WeekOptions:
    """The harvest weeks that are open to each lot of a site, in one season.

    An *assignment* is a week for each lot. The last week is an extra one, for the lots that are
    *lost*, which means frosted or never ripe.
    """

    table: SiteTable
    day: np.ndarray  # (lot, week): the offset that ripens the lot in that week, or NO_DAY

    @property
    def quantity(self) -> np.ndarray:
        """Each lot's expected harvest, in the case's unit."""
        return self.table.quantity

    @property
    def allowed(self) -> np.ndarray:
        """Whether some planting day gives that week, by (lot, week)."""
        return self.day >= 0

    @property
    def can_ripen(self) -> np.ndarray:
        """Whether some planting day gives a week of the season, by lot."""
        return np.asarray(self.allowed[:, :-1].any(axis=1))

    def offsets(self, assignment: np.ndarray) -> np.ndarray:
        """Give the offset at which each lot is planted, so as to ripen in its assigned week."""
        return self.day[np.arange(len(assignment)), assignment].astype(np.int64)

    def loads(self, assignment: np.ndarray) -> np.ndarray:
        """Give the quantity that ripens in each week, with what is lost as the last item."""
        return np.bincount(assignment, self.quantity, self.day.shape[1])

    def ripe_if_possible(self) -> "WeekOptions":
        """Give a copy in which no lot that can ripen may be lost."""
        day = self.day.copy()
        day[self.can_ripen, -1] = NO_DAY
        return WeekOptions(self.table, day)


def site_options(case: Case, season: xr.Dataset, policy: Policy | None = None) -> list[WeekOptions]:
    """Give the options of each site that has lots."""
    return [
        WeekOptions(table, _safest_days(case, season, table))
        for table in site_tables(case, season, policy)
    ]


def harvestable_options(case: Case, season: xr.Dataset) -> list[WeekOptions]:
    """Give the options for a model that must harvest every lot. Refuse lots that cannot ripen."""
    sites = [options.ripe_if_possible() for options in site_options(case, season)]
    lost_lots = lots_that_cannot_ripen(sites)
    if len(lost_lots):
        names = format_names(case.lots["lot"].iloc[lost_lots])
        raise InputError(
            f"{case.origin} is infeasible: lot {names} cannot ripen in the planned season on any "
            "day of the window",
            file=case.origin,
            fix="open it earlier, move season_end, or use a planner that can lose a lot, such as "
            "deterministic",
        )
    return sites


def lots_that_cannot_ripen(sites: list[WeekOptions]) -> np.ndarray:
    """List the lots that ripen from no day of their windows, by their indices in the case."""
    return np.concatenate([options.table.lots[~options.can_ripen] for options in sites])


def _safest_days(case: Case, season: xr.Dataset, table: SiteTable) -> np.ndarray:
    """Find, by (lot, week), the planting day that ripens the lot nearest the middle of the week.

    The days are offsets. Of those on which a lot is lost, the last is taken.
    """
    calendar = table.calendar
    weeks_by_day = table.weeks_by_lot_and_day()[:, :, 0]  # (lot, offset), in the only member
    heat = accumulate(crop_heat(case, fields_of(season), calendar.start)[0])
    heat_needs = HeatNeeds.of(case, table.lots)

    lots = np.arange(len(weeks_by_day))
    safest_day = np.full((len(lots), table.weeks + 1), NO_DAY, dtype=np.int16)
    least_distance = np.full(safest_day.shape, np.inf)
    window_opens = table.earliest  # by lot, as a day of the calendar
    days_before_start = calendar.offset  # the days of week 0 that come before day 0
    for day, weeks in enumerate(weeks_by_day.T):
        ripe_days = heat_needs.ripe_days(heat, window_opens + day)
        week_starts = 7 * weeks.astype(int) - days_before_start
        week_ends = np.minimum(week_starts + 6, calendar.days - 1)
        midweek = (week_starts + week_ends) / 2
        distance = np.where(weeks == table.lost_week, -day, np.abs(ripe_days - midweek))

        is_in_window = day < table.window
        is_safer = is_in_window & (distance < least_distance[lots, weeks])
        cells = lots[is_safer], weeks[is_safer]
        least_distance[cells] = distance[is_safer]
        safest_day[cells] = day
    return safest_day
