"""How long a ripe lot may have waited, by the harvests that were reported."""

import numpy as np

from twin.case.case import Case
from twin.case.decisions import Decisions
from twin.case.policy import Policy
from twin.chain.calendar import Calendar, open_days
from twin.chain.known import Known
from twin.common.days import DAY, NEVER

NEARLY_FULL = 0.8  # of a day or a week; quantities are not known exactly


def earliest_ripe_days(
    case: Case,
    policy: Policy,
    decided: Decisions,
    known: Known,
    calendar: Calendar,
    rain: np.ndarray | None,
) -> np.ndarray:
    """By lot: had it been ripe before this day, it would have been cut sooner, or be gone.

    It can have waited through closed days, wet days, and days that other harvests filled.
    """
    harvest = case.spec.harvest
    crops = case.as_planted(decided.options)["crop"].to_numpy()
    blocked = _full_days(case, policy, decided, known, calendar) | ~open_days(case, calendar)
    blocked = blocked[case.lot_sites]
    if harvest.max_rain_mm is not None and rain is not None:
        blocked |= rain[case.lot_stations, : calendar.days] > harvest.max_rain_mm + 1e-9
    seen = np.where(known.is_standing, known.standing_on, known.as_of)
    until = calendar.day(np.where(known.is_harvested, known.harvested, seen + DAY))
    days = np.arange(calendar.days)
    last_free = np.where(~blocked & (days < until[:, None]), days, -1).max(axis=1)
    windows = np.array([NEVER if c.max_hold_days is None else c.max_hold_days for c in case.crops])
    return np.maximum(last_free + 1, until - windows[crops])


def _full_days(
    case: Case, policy: Policy, decided: Decisions, known: Known, calendar: Calendar
) -> np.ndarray:
    """(site, day)"""
    harvest, cut = case.spec.harvest, known.is_harvested
    lots, is_open = case.as_planted(decided.options)[cut], open_days(case, calendar)
    sites, days = case.lot_sites[cut], calendar.day(known.harvested[cut])
    quantity = case.quantities(decided.options, known.planted)[cut]

    def by_day(amounts: np.ndarray) -> np.ndarray:
        table = np.zeros(is_open.shape)
        np.add.at(table, (sites, days), amounts)
        return table

    works = [by_day(quantity / np.maximum(case.daily_capacities[sites, lots["crop"]], 1e-9))]
    if harvest.crews and harvest.rate:
        repairs = 1 + harvest.repair_days / (harvest.breakdown_every_days or np.inf)
        works.append(
            by_day(
                (quantity / case.crew_rates[lots["crop"]] * repairs + harvest.move_days)
                / harvest.crews
            )
        )
    full = np.zeros(is_open.shape, bool)
    for work in works:
        backlog = np.zeros(len(case.sites))
        for day in range(calendar.days):
            backlog += work[:, day]
            full[:, day] |= backlog >= NEARLY_FULL
            backlog = np.maximum(backlog - is_open[:, day], 0)
    weeks, taken = (np.arange(calendar.days) + calendar.offset) // 7, by_day(quantity)
    so_far = np.hstack([taken[:, weeks == week].cumsum(axis=1) for week in np.unique(weeks)])
    waits = case.daily_sites | case.holds(policy)
    return full | (waits[:, None] & (so_far >= NEARLY_FULL * case.capacities[:, None]))
