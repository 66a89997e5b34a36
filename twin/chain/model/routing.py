"""The rules that choose a site for a lot's next cut.

A lot's routes are listed from the cheapest on. The lot goes to the first site that has daily
capacity (*time*) and weekly capacity (*room*) left. The look-ahead and the rules of pacing.py steer
that choice by limiting what each route may carry today, which is its *quota*. *Pacing* is the
optional rules that keep a site shut in a slack week, or start cutting earlier before a glut.
"""

import numpy as np

from twin.chain.model.layout import EPSILON, NO_ROUTE, Operation, Season
from twin.chain.model.look_ahead import looks_ahead, waits_for_room
from twin.chain.model.quality import crop_of
from twin.chain.model.store import intake_on, room_on
from twin.compiling.call_graph import compilable


@compilable
def serves_pool(op: Operation, site: int, pool: int) -> bool:
    """Say whether a site is in a pool. Either each site is its own pool, or all share one."""
    return site == pool or len(op.pools) == 1


@compilable
def has_other_sites(op: Operation, lot: int) -> bool:
    """Say whether a lot may be hauled to more than one site."""
    return op.lots[lot].end_route > op.lots[lot].first_route + 1


@compilable
def has_time_left(op: Operation, season: Season, site: int, day: int) -> bool:
    """Say whether a site is open on a day, and has not yet used all of that day."""
    # `use` is the fraction of the day's capacity that the site has used.
    return not op.closed[site, day] and 1 - intake_on(op, season, site, day).use > EPSILON


@compilable
def next_route(op: Operation, season: Season, lot: int, day: int) -> int:
    """Choose a lot's cheapest route to a site with time and room.

    Failing that, choose the cheapest site with time and with room to rent, and then the cheapest
    with time alone. Return NO_ROUTE if there is none. If the route's site has no room, the caller
    decides whether to rent, hold or waste.

    While a lot would rather wait for a cheaper site, the dearer ones are not considered, even if
    they have time and room.
    """
    crop = crop_of(op, season, lot)
    fallback = NO_ROUTE
    fallback_can_rent = False
    for route in range(op.lots[lot].first_route, op.lots[lot].end_route):
        site = op.routes[route].site
        takes_crop = op.daily_capacity[site, crop] > 0
        if not (takes_crop and route_quota(op, season, lot, route, day) > EPSILON):
            continue

        if has_time_left(op, season, site, day):
            room, rentable = room_on(op, season, site, day)
            if room > EPSILON:
                return route
            can_rent = rentable > EPSILON
            if fallback == NO_ROUTE or (can_rent and not fallback_can_rent):
                fallback = route
                fallback_can_rent = can_rent

        if _would_rather_wait(op, season, lot, route, day):
            break
    return fallback


@compilable
def _would_rather_wait(op: Operation, season: Season, lot: int, route: int, day: int) -> bool:
    """Say whether a lot would rather wait for this route's site than take the next, dearer one."""
    patience_days = op.terms[0].divert_after_days
    is_last_route = route + 1 == op.lots[lot].end_route
    if not patience_days or is_last_route or looks_ahead(op, op.lots[lot].pool, day):
        return False

    next_is_dearer = op.routes[route + 1].cost > op.routes[route].cost
    # `since` is the day from which the lot has waited to be cut.
    diverts_on = season.state.standing[lot].since + patience_days
    # `waits_for_room` is true of lots that are left standing when their site is full. Other lots
    # may be cut and wasted instead, so they are not kept from a dearer site.
    return next_is_dearer and day < diverts_on and waits_for_room(op, season, lot)


@compilable
def route_quota(op: Operation, season: Season, lot: int, route: int, day: int) -> float:
    """Give the most standing units that the rules let a lot send by a route today.

    Standing units measure the crop in the field, before its ripeness scales its weight.
    """
    if looks_ahead(op, op.lots[lot].pool, day):
        return season.work.quotas[route]
    # Pacing applies only to lots that are left standing when their site is full.
    if op.terms[0].paces and waits_for_room(op, season, lot):
        site = op.routes[route].site
        # Pacing sets both flags each morning. A lot is `too_young` if the coming days are not full
        # enough to justify cutting it so early. A site is `shut` if it has too little work to open.
        if season.state.standing[lot].too_young or season.state.intake[site].shut:
            return 0.0
    return np.inf
