"""The second stage's sites: where each day's cut is taken in, and within what capacity.

This is a part of one member's harvest in the two-stage model of days; see `harvest.py`. *Room* is
weekly capacity. A cut's *source* says what crop it is and by which routes it may be hauled.

Variables: the weight that is hauled to each site; whether each site's week and day is open; and
the room that is rented in each week.

Constraints: all that is cut is hauled. A day is open only if its week is. An open day's intake
fits the site's daily capacity, and its work fits the crews. A week's intake fits the site's own
room and what it rents, which has a limit.

Costs: harvested weight, hauls, open weeks and days, and rent.

A cut's weight is known only to lie within a range. It uses capacity at its least weight, so that
the model allows all that the chain can do.
"""

from collections import defaultdict

import numpy as np

from twin.chain.model.accounts import ACCOUNT
from twin.chain.model.layout import NEVER_RENT
from twin.planners.dates.two_stage.groups import Routes
from twin.planners.dates.two_stage.harvest import CapacityRow, MemberHarvest
from twin.planners.dates.two_stage.objective import Terms
from twin.solver import scaled, summed


def define_sites(harvest: MemberHarvest, most_weight: float) -> None:
    """Add the hauls and capacities. No day or week can bring more than `most_weight`."""
    _define_hauls(harvest)
    _define_opening(harvest)
    _define_daily_capacity(harvest, most_weight)
    _define_crews(harvest)
    _define_weekly_capacity(harvest, most_weight)


def _define_hauls(harvest: MemberHarvest) -> None:
    """Send what is cut to the open sites that may take it."""
    op = harvest.op
    loads: dict[tuple[Routes, int, int], Terms] = defaultdict(list)  # by routes, crop and day
    for (source, day), cuts in harvest.cuts.items():
        for cut in cuts:
            loads[source.routes, source.crop, day].append((cut.cleared, cut.least_weight))
            harvest.cost.append((cut.cleared, op.prices[ACCOUNT.harvested] * cut.most_weight))

    for (routes, crop, day), load in loads.items():
        # A daily capacity of 0 means that the site does not take the crop.
        open_routes = [
            (site, haul_cost)
            for site, haul_cost in routes
            if op.daily_capacity[site, crop] and not op.closed[site, day]
        ]
        if len(open_routes) > 1:
            hauls = [harvest.lp.variable(label="haul") for _ in open_routes]
            harvest.lp.equal([*load, *summed(hauls, -1)], 0, "hauls")
            route_loads = [[(haul, 1.0)] for haul in hauls]
        else:
            route_loads = [load]

        for (site, haul_cost), route_load in zip(open_routes, route_loads):
            intake_by_crop = harvest.intake.setdefault((site, day), defaultdict(list))
            intake_by_crop[crop] += route_load
            if haul_cost:
                harvest.cost += scaled(route_load, op.prices[ACCOUNT.haul_cost] * haul_cost)


def _define_opening(harvest: MemberHarvest) -> None:
    """Charge a site for each week and day that is open. A day is open only if its week is."""
    week_price = harvest.op.prices[ACCOUNT.harvest_weeks]
    day_price = harvest.op.prices[ACCOUNT.open_days]
    for site, day in harvest.intake:
        week = harvest.week_of(day)
        if (site, week) not in harvest.open_weeks:
            harvest.open_weeks[site, week] = harvest.add_opening(week_price, "week_open")
        week_is_open = harvest.open_weeks[site, week]

        if day_price:
            day_is_open = harvest.add_opening(day_price, "day_open")
            harvest.lp.at_most([(day_is_open, 1), (week_is_open, -1)], 0, "day_in_week")
        else:
            day_is_open = week_is_open
        harvest.open_days[site, day] = day_is_open


def _define_daily_capacity(harvest: MemberHarvest, most_weight: float) -> None:
    """Share a site's day among the crops, each of which has its own capacity."""
    op = harvest.op
    for (site, day), intake_by_crop in harvest.intake.items():
        capacity = op.daily_capacity[site]
        is_open = harvest.open_days[site, day]
        limited_crops = [crop for crop in intake_by_crop if np.isfinite(capacity[crop])]
        if limited_crops:
            # The row counts in units of the crop with the largest capacity.
            full_day = capacity[limited_crops].max()
            usage: Terms = []
            for crop in limited_crops:
                usage += scaled(intake_by_crop[crop], full_day / capacity[crop])
            row = harvest.lp.at_most([*usage, (is_open, -full_day)], 0, "daily_capacity")
            harvest.capacity_rows.append(
                CapacityRow("daily", site, row, is_open, step=full_day / 100)
            )

        # Crops with no daily limit still need the day to be open, if opening costs anything.
        unlimited_intake: Terms = []
        for crop, intake in intake_by_crop.items():
            if crop not in limited_crops:
                unlimited_intake += intake
        if unlimited_intake and op.prices[[ACCOUNT.open_days, ACCOUNT.harvest_weeks]].any():
            harvest.lp.at_most([*unlimited_intake, (is_open, -most_weight)], 0, "only_if_open")


def _define_crews(harvest: MemberHarvest) -> None:
    """Limit each day's cutting by the pool's crews, who share their day among its sites."""
    op = harvest.op
    crew_days: dict[tuple[int, int], Terms] = defaultdict(list)  # the work, by pool and day
    for (source, day), cuts in harvest.cuts.items():
        rate = op.crops[source.crop]["rate"]  # what a crew cuts in a day; infinite for no limit
        if np.isfinite(rate):
            crew_days[source.pool, day] += [(cut.cleared, cut.least_weight / rate) for cut in cuts]

    site_count = len(op.closed)
    sites_share_crews = len(op.pools) < site_count
    for (pool, day), work in crew_days.items():
        if sites_share_crews:
            at_work = harvest.lp.variable(low=1, high=1, label="crews")
        else:
            at_work = harvest.open_days[pool, day]  # each site is its own pool
        row = harvest.lp.at_most([*work, (at_work, -op.terms["crews"][0])], 0, "crews")
        harvest.capacity_rows.append(CapacityRow("crews", pool, row, at_work, step=1))


def _define_weekly_capacity(harvest: MemberHarvest, most_weight: float) -> None:
    """Limit a week's intake to the site's own room, and what it rents."""
    op = harvest.op
    loads: dict[tuple[int, int], Terms] = defaultdict(list)  # by site and week
    for (site, day), intake_by_crop in harvest.intake.items():
        if op.weekly_capacity[site] < most_weight:  # otherwise no week can fill the site
            for intake in intake_by_crop.values():
                loads[site, harvest.week_of(day)] += intake

    may_rent = op.terms["rent"][0] != NEVER_RENT
    rent_limit = min(op.terms["rent_limit"][0], most_weight) if may_rent else 0
    for (site, week), load in loads.items():
        is_open = harvest.open_weeks[site, week]
        if rent_limit:
            rented = harvest.lp.variable(label="rent")
            load.append((rented, -1))
            harvest.lp.at_most([(rented, 1), (is_open, -rent_limit)], 0, "rent_limit")
            harvest.cost.append((rented, op.prices[ACCOUNT.rented]))
        own_room = (is_open, -op.weekly_capacity[site])
        row = harvest.lp.at_most([*load, own_room], 0, "weekly_capacity")
        harvest.capacity_rows.append(CapacityRow("weekly", site, row, is_open, step=1))
