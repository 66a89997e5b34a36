"""The compiled short cut for planting dates: each lot's harvest week, by planting day and member.

A lot's week changes only every several days of its window, so the table keeps the changes
alone. Tests hold the costs that it gives equal to the chain's.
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
from twin.weather.ripening import Growth, crop_heat, next_frosts, ripe_day

Windows = tuple[np.ndarray, np.ndarray]  # each lot's first and last planting date


class Prices(NamedTuple):
    capacity: float
    waste: float
    week: float
    rent_limit: float = 0.0
    rent: float = 0.0

    def of_weeks(self, loads: np.ndarray) -> np.ndarray:
        excess = np.maximum(loads - self.capacity, 0)
        rented = np.minimum(excess, self.rent_limit)
        return self.week * (loads > 0) + self.rent * rented + self.waste * (excess - rented)


class Changes(NamedTuple):
    """For each lot, member after member, the days of its window on which its week changes."""

    first: np.ndarray  # where each lot's changes begin, and one more for the end
    day: np.ndarray  # counted from the window's first; 0 opens the next member
    week: np.ndarray


@dataclass(frozen=True)
class SiteTable:
    """A *choice* is a day of each lot's window. Week number `weeks` stands for being lost."""

    site: str
    lots: np.ndarray  # places among the case's lots
    quantity: np.ndarray
    earliest: np.ndarray  # days
    window: np.ndarray  # its length in days
    members: int
    calendar: Calendar
    prices: Prices
    changes: Changes

    @property
    def weeks(self) -> int:
        return self.calendar.weeks

    def harvest_weeks(self, choice: np.ndarray) -> np.ndarray:
        """(lot, member)"""
        return _weeks_of(self.changes, choice, self.members)

    def loads(self, choice: np.ndarray) -> np.ndarray:
        """(member, week), with what is lost in the last column."""
        return _loads(self.harvest_weeks(choice), self.quantity, self.weeks)

    def costs(self, choice: np.ndarray) -> np.ndarray:
        return self.costs_of(self.loads(choice))

    def costs_of(self, loads: np.ndarray) -> np.ndarray:
        return (
            self.prices.of_weeks(loads[..., :-1]).sum(axis=-1) + self.prices.waste * loads[..., -1]
        )

    def in_full(self) -> np.ndarray:
        """The week by (lot, day of the window, member). Days past a window repeat its last."""
        days = range(int(self.window.max()))
        return np.stack([self.harvest_weeks(np.full(len(self.lots), day)) for day in days], axis=1)

    def weeks_by_day(self, lot: int) -> np.ndarray:
        """One lot's week by (day of its window, member)."""
        return _weeks_by_day(self.changes, lot, self.window[lot], self.members)

    def choice_of(self, dates: np.ndarray) -> np.ndarray:
        """The choice nearest to dates for all the case's lots; mid-window where one is unknown."""
        own = dates[self.lots]
        days = np.where(np.isnat(own), self.window // 2, self.calendar.day(own) - self.earliest)
        return np.clip(days, 0, self.window - 1)


def site_tables(
    case: Case,
    weather: xr.Dataset,
    policy: Policy | None = None,
    windows: Windows | None = None,
    seed: int | None = None,
    clock: HeatClock | None = None,
) -> list[SiteTable]:
    """One for each site that has lots. Given `seed`, heat needs have the chain's errors."""
    members, spec = weather.sizes["member"], case.spec
    size_limits.check_search(len(case.lots), members)
    calendar = Calendar.of(case, weather)
    first, last = windows or (case.dates("early_planting_date"), case.dates("late_planting_date"))
    earliest = calendar.day(first)
    # One day past the season stands for all such days.
    window = np.maximum(np.minimum(calendar.day(last), calendar.days) - earliest + 1, 1)
    growth = Growth.of(case)
    fields = fields_of(weather)
    heat, frosts = accumulate(crop_heat(case, fields, calendar.start)), next_frosts(case, fields)
    required, names = growth.need[:, None], weather["member"].values.tolist()
    if seed is not None and case.has_heat_errors:
        required = required * np.stack(
            [need_errors(case, seed, name)[: len(case.lots)] for name in names], 1
        )
    due = np.zeros((0, 0, 0), np.int16)
    if clock is not None and clock.follow:
        due = due_by_heat(case, clock, heat, calendar.start).astype(np.int16)
    rents = policy is None or policy.built_in.rent != "never"
    rent = (spec.store.overflow_limit * rents, spec.store.overflow_price)
    waste, tables = spec.costs.waste, []
    for site in np.unique(case.lot_sites):
        lots = np.flatnonzero(case.lot_sites == site)
        quantity = case.scaled_lots["harvest_quantity"].to_numpy()[lots]
        changes = _changes(
            heat,
            frosts,
            due,
            growth.series[lots],
            earliest[lots],
            window[lots],
            np.ascontiguousarray(required[lots]),
            growth.max_days[lots],
            calendar.offset,
            calendar.weeks,
        )
        capacity = np.nan_to_num(case.capacities[site], posinf=quantity.sum() + 1)
        prices = Prices(*map(float, (capacity, waste, spec.costs.harvest_week, *rent)))
        tables.append(
            SiteTable(
                case.sites[site],
                lots,
                quantity,
                earliest[lots],
                window[lots],
                members,
                calendar,
                prices,
                Changes(*changes),
            )
        )
    return tables


def dates_of_choices(case: Case, tables: list[SiteTable], choices: list[np.ndarray]) -> np.ndarray:
    dates = np.empty(len(case.lots), dtype="datetime64[D]")
    for table, choice in zip(tables, choices):
        dates[table.lots] = table.calendar.start + (table.earliest + choice) * DAY
    return dates


def total_costs(tables: list[SiteTable], choices: list[np.ndarray]) -> np.ndarray:
    """The whole case's cost in each member."""
    return np.sum([table.costs(choice) for table, choice in zip(tables, choices)], axis=0)


@kernel(allocates=True)
def _changes(
    heat: np.ndarray,
    frost: np.ndarray,
    due: np.ndarray,
    series: np.ndarray,
    earliest: np.ndarray,
    window: np.ndarray,
    required: np.ndarray,
    max_days: np.ndarray,
    offset: int,
    weeks: int,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    members, _, days = frost.shape
    first = np.zeros(len(earliest) + 1, np.int64)
    day, week = np.empty(0, np.uint16), np.empty(0, np.uint16)
    count = 0
    for lot in range(len(earliest)):
        if count + members * window[lot] > len(day):
            more = np.empty(len(day) // 2 + members * window[lot], np.uint16)
            day, week = np.concatenate((day, more)), np.concatenate((week, more))
        for member in range(members):
            total, need, before = (
                heat[member, series[lot]],
                required[lot, member % required.shape[1]],
                -1,
            )
            start, ripe = min(earliest[lot], days), 0
            for i in range(window[lot]):
                planted, now = start + i, weeks
                if len(due):
                    planted = min(
                        max(due[member, series[lot], planted], start), start + window[lot] - 1
                    )
                ripe = ripe_day(total, min(planted, days), need, max_days[lot], ripe)
                if ripe < days and ripe < frost[member, series[lot], planted]:
                    now = (ripe + offset) // 7
                if now != before:
                    day[count], week[count], before = i, now, now
                    count += 1
        first[lot + 1] = count
    return first, day[:count].copy(), week[:count].copy()


@compilable
def weeks_of_lot(changes: Changes, lot: int, chosen: int, weeks: np.ndarray) -> None:
    member = -1
    for i in range(changes.first[lot], changes.first[lot + 1]):
        member += changes.day[i] == 0
        weeks[member] = changes.week[i] if changes.day[i] <= chosen else weeks[member]


@kernel(allocates=True)
def _weeks_by_day(changes: Changes, lot: int, days: int, members: int) -> np.ndarray:
    weeks = np.zeros((days, members), np.uint16)
    for day in range(days):
        weeks_of_lot(changes, lot, day, weeks[day])
    return weeks


@kernel(allocates=True)
def _weeks_of(changes: Changes, choice: np.ndarray, members: int) -> np.ndarray:
    weeks = np.zeros((len(choice), members), np.uint16)
    for lot in range(len(choice)):
        weeks_of_lot(changes, lot, choice[lot], weeks[lot])
    return weeks


@kernel(allocates=True)
def _loads(weeks: np.ndarray, quantity: np.ndarray, count: int) -> np.ndarray:
    loads = np.zeros((weeks.shape[1], count + 1))
    for lot in range(weeks.shape[0]):
        for member in range(weeks.shape[1]):
            loads[member, weeks[lot, member]] += quantity[lot]
    return loads
