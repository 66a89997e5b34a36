"""The week table: each lot's harvest week, by planting day and member.

Under the plain rules, a plan's cost depends only on the quantity that ripens in each week. So this
table is a short cut that prices planting dates without running the chain. Tests hold the costs
that it gives equal to the chain's.

A lot's week changes only every several days of its window, so the table keeps the changes alone.
A site may *rent* room for crop beyond its weekly capacity. What still finds no room is *waste*.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import xarray as xr

from twin.case.case import Case
from twin.case.decisions import HeatClock
from twin.case.policy import Policy
from twin.chain.calendar import Calendar
from twin.chain.lot_errors import need_errors
from twin.common import size_limits
from twin.common.days import DAY
from twin.compiling.call_graph import compilable
from twin.compiling.kernels import kernel
from twin.weather.ensemble import fields_of
from twin.weather.heat import accumulate
from twin.weather.heat_clock import due_by_heat
from twin.weather.ripening import HeatNeeds, crop_heat, next_frosts, ripe_day

Windows = tuple[np.ndarray, np.ndarray]  # each lot's first and last planting date


class Prices(NamedTuple):
    """A site's weekly capacity, and what it costs to use or exceed that capacity."""

    capacity: float  # the quantity that the site can take in a week
    waste: float  # for each unit that finds no room, or is lost in the field
    week: float  # for each week with a harvest
    rent_limit: float = 0.0  # the most room that can be rented in a week
    rent: float = 0.0  # for each unit of rented room

    def of_weeks(self, loads: np.ndarray) -> np.ndarray:
        """Give the cost of each week, from the quantity that ripens in that week."""
        excess = np.maximum(loads - self.capacity, 0)
        rented = np.minimum(excess, self.rent_limit)
        return self.week * (loads > 0) + self.rent * rented + self.waste * (excess - rented)


class WeekChanges(NamedTuple):
    """For each lot, member after member, the days of its window on which its week changes."""

    first: np.ndarray  # lot i has the changes from first[i] to first[i + 1]
    day: np.ndarray  # by change: the days since the window opened; 0 begins the next member
    week: np.ndarray  # by change: the harvest week if the lot is planted from that day on


@dataclass(frozen=True)
class SiteTable:
    """The week table of one site.

    A lot's *offset* is the number of days from the start of its window to its planting. An array of
    `offsets` has one for each of the site's lots. A week's *load* is the quantity that ripens in
    it. A lot that is frosted or never ripens is *lost*, and counts in the extra week `lost_week`.
    """

    site: str  # its name
    lots: np.ndarray  # the indices of its lots among the case's; the next arrays follow this order
    quantity: np.ndarray  # each lot's expected harvest, in the case's unit
    earliest: np.ndarray  # the day of the calendar on which each window opens
    window: np.ndarray  # each window's length in days
    members: int  # how many
    calendar: Calendar
    prices: Prices
    changes: WeekChanges

    @property
    def weeks(self) -> int:
        """The number of weeks in the season."""
        return self.calendar.weeks

    @property
    def lost_week(self) -> int:
        """The week number that marks a lost lot. It is one past the season's last."""
        return self.calendar.weeks

    def harvest_weeks(self, offsets: np.ndarray) -> np.ndarray:
        """Give the harvest week by (lot, member)."""
        return _harvest_weeks(self.changes, offsets, self.members)

    def loads(self, offsets: np.ndarray) -> np.ndarray:
        """Give the load by (member, week), with what is lost in the last column."""
        return _loads(self.harvest_weeks(offsets), self.quantity, self.weeks)

    def costs(self, offsets: np.ndarray) -> np.ndarray:
        """Give the site's cost in each member."""
        return self.costs_of(self.loads(offsets))

    def costs_of(self, loads: np.ndarray) -> np.ndarray:
        """Give the season's cost for loads whose last axis is the weeks, and then what is lost."""
        cost_of_weeks = self.prices.of_weeks(loads[..., :-1]).sum(axis=-1)
        return cost_of_weeks + self.prices.waste * loads[..., -1]

    def weeks_by_lot_and_day(self) -> np.ndarray:
        """Give the week by (lot, day of the window, member). Days past a window repeat its last."""
        days = range(int(self.window.max()))
        return np.stack([self.harvest_weeks(np.full(len(self.lots), day)) for day in days], axis=1)

    def weeks_by_day(self, lot: int) -> np.ndarray:
        """Give one lot's week by (day of its window, member)."""
        return _weeks_by_day(self.changes, lot, self.window[lot], self.members)

    def offsets_of(self, dates: np.ndarray) -> np.ndarray:
        """Give the offsets that come nearest to `dates`, which are for all the case's lots.

        A lot whose date is NaT takes the middle of its window.
        """
        site_dates = dates[self.lots]
        days = np.where(
            np.isnat(site_dates), self.window // 2, self.calendar.day(site_dates) - self.earliest
        )
        return np.clip(days, 0, self.window - 1)


def site_tables(
    case: Case,
    weather: xr.Dataset,
    policy: Policy | None = None,
    windows: Windows | None = None,
    seed: int | None = None,
    clock: HeatClock | None = None,
) -> list[SiteTable]:
    """Build a table for each site that has lots.

    `windows` replace the case's own. With `seed`, heat needs have the random errors that the chain
    draws from that seed. With `clock`, lots are planted by that heat clock.
    """
    members = weather.sizes["member"]
    size_limits.check_search(len(case.lots), members)
    calendar = Calendar.of(case, weather)

    if not windows:
        windows = case.dates("early_planting_date"), case.dates("late_planting_date")
    first_dates, last_dates = windows
    earliest = calendar.day(first_dates)
    # All planting days after the season lose the lot alike, so only the first of them is kept.
    latest = np.minimum(calendar.day(last_dates), calendar.days)
    window = np.maximum(latest - earliest + 1, 1)

    heat_needs = HeatNeeds.of(case)
    fields = fields_of(weather)
    heat = accumulate(crop_heat(case, fields, calendar.start))
    frosts = next_frosts(case, fields)
    needs_gdu = _needs_by_member(case, heat_needs, weather, seed)
    due_days = np.zeros((0, 0, 0), np.int16)
    if clock is not None and clock.follow:  # at 0, the clock keeps the planned dates
        due_days = due_by_heat(case, clock, heat, calendar.start).astype(np.int16)

    tables = []
    for site in np.unique(case.lot_sites):
        lots = np.flatnonzero(case.lot_sites == site)
        quantity = case.scaled_lots["harvest_quantity"].to_numpy()[lots]
        changes = _find_week_changes(
            heat,
            frosts,
            due_days,
            heat_needs.series[lots],
            earliest[lots],
            window[lots],
            np.ascontiguousarray(needs_gdu[lots]),
            heat_needs.max_days[lots],
            calendar.offset,
            calendar.weeks,
        )
        table = SiteTable(
            site=case.sites[site],
            lots=lots,
            quantity=quantity,
            earliest=earliest[lots],
            window=window[lots],
            members=members,
            calendar=calendar,
            prices=_site_prices(case, policy, site, quantity.sum()),
            changes=WeekChanges(*changes),
        )
        tables.append(table)
    return tables


def _needs_by_member(
    case: Case, heat_needs: HeatNeeds, weather: xr.Dataset, seed: int | None
) -> np.ndarray:
    """Give the heat need by (lot, member). Without errors, one column serves all members."""
    needs_gdu = heat_needs.need[:, None]
    members = weather["member"].values.tolist()
    if seed is None or not case.has_heat_errors:
        return needs_gdu
    # The errors are factors by option, and the first options are the lots' original varieties.
    errors = [need_errors(case, seed, member)[: len(case.lots)] for member in members]
    return needs_gdu * np.stack(errors, 1)


def _site_prices(case: Case, policy: Policy | None, site: int, total_quantity: float) -> Prices:
    """Read a site's prices. A site with no limit gets a capacity that its lots cannot fill."""
    spec = case.spec
    may_rent = policy is None or policy.built_in.rent != "never"
    return Prices(
        capacity=float(np.nan_to_num(case.capacities[site], posinf=total_quantity + 1)),
        waste=float(spec.costs.waste),
        week=float(spec.costs.harvest_week),
        rent_limit=float(spec.store.overflow_limit) if may_rent else 0.0,
        rent=float(spec.store.overflow_price),
    )


def dates_of_offsets(
    case: Case, tables: list[SiteTable], offsets_by_site: list[np.ndarray]
) -> np.ndarray:
    """Turn each site's offsets into a planting date for each of the case's lots."""
    dates = np.empty(len(case.lots), dtype="datetime64[D]")
    for table, offsets in zip(tables, offsets_by_site):
        dates[table.lots] = table.calendar.start + (table.earliest + offsets) * DAY
    return dates


def total_costs(tables: list[SiteTable], offsets_by_site: list[np.ndarray]) -> np.ndarray:
    """Give the whole case's cost in each member."""
    return np.sum([table.costs(offsets) for table, offsets in zip(tables, offsets_by_site)], axis=0)


@kernel(allocates=True)
def _find_week_changes(
    heat: np.ndarray,
    next_frost: np.ndarray,
    due_days: np.ndarray,
    series: np.ndarray,
    earliest: np.ndarray,
    window: np.ndarray,
    needs_gdu: np.ndarray,
    max_days: np.ndarray,
    week_offset: int,
    lost_week: int,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Ripen each lot from each day of its window, and give the fields of a `WeekChanges`.

    `heat` (accumulated), `next_frost` and `due_days` are by (member, series, day). `due_days` gives
    the day to which planting by heat moves each planned day, and is empty if planting goes by the
    calendar. `needs_gdu` is by (lot, member), or has one column for all members. The other arrays
    are by lot. At the age `max_days` a lot is ripe, whatever the heat. `week_offset` is the number
    of days of week 0 that come before day 0.
    """
    members, _, season_days = next_frost.shape
    first_change = np.zeros(len(earliest) + 1, np.int64)
    change_days = np.empty(0, np.uint16)
    change_weeks = np.empty(0, np.uint16)
    count = 0
    for lot in range(len(earliest)):
        most_changes = members * window[lot]
        if count + most_changes > len(change_days):
            extension = np.empty(len(change_days) // 2 + most_changes, np.uint16)
            change_days = np.concatenate((change_days, extension))
            change_weeks = np.concatenate((change_weeks, extension))

        for member in range(members):
            total_heat = heat[member, series[lot]]
            need = needs_gdu[lot, member % needs_gdu.shape[1]]
            opens = min(earliest[lot], season_days)
            previous_week = -1
            ripe = 0  # each day's search for the day of ripening starts from the last result
            for day in range(window[lot]):
                planted = opens + day
                if len(due_days):
                    due = due_days[member, series[lot], planted]
                    planted = min(max(due, opens), opens + window[lot] - 1)
                ripe = ripe_day(total_heat, min(planted, season_days), need, max_days[lot], ripe)

                week = lost_week
                if ripe < season_days and ripe < next_frost[member, series[lot], planted]:
                    week = (ripe + week_offset) // 7
                if week != previous_week:
                    change_days[count] = day
                    change_weeks[count] = week
                    previous_week = week
                    count += 1
        first_change[lot + 1] = count
    return first_change, change_days[:count].copy(), change_weeks[:count].copy()


@compilable
def fill_weeks_of_lot(changes: WeekChanges, lot: int, chosen_day: int, weeks: np.ndarray) -> None:
    """Write into `weeks` the lot's harvest week in each member, at the offset `chosen_day`."""
    member = -1
    # This hot loop is written without branches, which would be hard to predict.
    for i in range(changes.first[lot], changes.first[lot + 1]):
        opens_member = changes.day[i] == 0
        member += opens_member
        weeks[member] = changes.week[i] if changes.day[i] <= chosen_day else weeks[member]


@kernel(allocates=True)
def _weeks_by_day(changes: WeekChanges, lot: int, days: int, members: int) -> np.ndarray:
    weeks = np.zeros((days, members), np.uint16)
    for day in range(days):
        fill_weeks_of_lot(changes, lot, day, weeks[day])
    return weeks


@kernel(allocates=True)
def _harvest_weeks(changes: WeekChanges, offsets: np.ndarray, members: int) -> np.ndarray:
    weeks = np.zeros((len(offsets), members), np.uint16)
    for lot in range(len(offsets)):
        fill_weeks_of_lot(changes, lot, offsets[lot], weeks[lot])
    return weeks


@kernel(allocates=True)
def _loads(weeks: np.ndarray, quantity: np.ndarray, week_count: int) -> np.ndarray:
    lots, members = weeks.shape
    loads = np.zeros((members, week_count + 1))
    for lot in range(lots):
        for member in range(members):
            loads[member, weeks[lot, member]] += quantity[lot]
    return loads
