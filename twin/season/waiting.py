"""How long a ripe lot may have waited, by the harvests that were reported."""

from collections import defaultdict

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

    It can have waited through closed days, wet days, and days that other harvests filled, at
    every site that may take it.
    """
    harvest = case.spec.harvest
    crops = case.as_planted(decided.options)["crop"].to_numpy()
    blocked = _full_days(case, policy, decided, known, calendar) | ~open_days(case, calendar)
    first_routes = np.searchsorted(case.routes["lot"], np.arange(len(case.lots)))
    blocked = np.logical_and.reduceat(blocked[case.routes["site"]], first_routes)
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
    harvest, is_open = case.spec.harvest, open_days(case, calendar)
    # A lot's work dates from its first day. With hauls, it is spread over the sites that took it.
    shares, first_sites = defaultdict[tuple[int, int], float](float), dict[int, int]()
    for cut in known.cuts:
        shares[cut.lot, cut.site] += cut.share
        first_sites.setdefault(cut.lot, cut.site)
    for lot, rest in zip(first_sites, known.uncut_share[list(first_sites)]):
        shares[lot, first_sites[lot]] += rest
    begun, sites = np.array(list(shares), int).reshape(-1, 2).T
    lots, days = case.as_planted(decided.options).iloc[begun], calendar.day(known.harvested[begun])
    quantity = case.quantities(decided.options, known.planted)[begun] * list(shares.values())

    def by_day(amounts: np.ndarray) -> np.ndarray:
        table = np.zeros(is_open.shape)
        np.add.at(table, (sites, days), amounts)
        return table

    capacities = case.daily_capacities[sites, lots["crop"]]
    works = [by_day(quantity / np.where(capacities > 0, capacities, np.inf))]
    if harvest.crews and harvest.rate:
        repairs = 1 + harvest.repair_days / (harvest.breakdown_every_days or np.inf)
        work = (
            quantity / case.crew_rates[lots["crop"]] * repairs + harvest.move_days
        ) / harvest.crews
        works.append(by_day(work).sum(axis=0, keepdims=True) if case.shares_crews else by_day(work))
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
