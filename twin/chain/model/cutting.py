"""The rules of the harvest: whose turn it is, what a crew cuts, and what is lost while waiting."""

import numpy as np

from twin.chain.model.accounts import ACCOUNT, EVENT, lose, note, post, post_latest
from twin.chain.model.hauling import take_in
from twin.chain.model.layout import (
    AFTER_HOLDING,
    BEFORE_HOLDING,
    CRUMB,
    LARGEST,
    NEAREST,
    NEWEST,
    NO_FARM,
    NO_ROUTE,
    SMALLEST,
    Operation,
    Season,
)
from twin.chain.model.look_ahead import looks_ahead, waits_for_room
from twin.chain.model.quality import crop_of, has_curve, yield_share
from twin.chain.model.store import intake_on, room_on
from twin.common.days import NEVER
from twin.compiling.arithmetic import whole_power
from twin.compiling.call_graph import compilable

# What came of a crew's step. After `CUT_SOME`, another site may take more of the lot.
CUT, CUT_SOME, MOVED, NO_ROOM = range(4)


@compilable
def turn_of(next_lot: int, since: int, amount: float, away: bool, daily: bool) -> float:
    """The lowest is cut first. `away` says that no free crew is at the lot's farm."""
    if next_lot in (LARGEST, SMALLEST):
        return amount if next_lot == SMALLEST else -amount
    if next_lot == NEAREST:
        return since + (NEVER if away else 0.0)
    return (-since if next_lot == NEWEST else since) + (0.5 if away and not daily else 0.0)


@compilable
def spoil(op: Operation, season: Season, lot: int, day: int) -> None:
    """Each day of waiting takes a share of what still stands. Past its curve, a lot is lost."""
    standing, keeps = season.state.standing[lot], op.crops[crop_of(op, season, lot)].keeps
    if has_curve(op, season, lot):
        if day >= standing.last_day:
            abandon(op, season, lot, day)
        return
    while standing.fresh_day < day:
        # In season, what was lost by today is counted apart from what is still to be lost.
        until = op.terms[0].today if standing.fresh_day < op.terms[0].today < day else day
        days = until - standing.fresh_day
        lost = standing.amount * (1 - whole_power(keeps, days))
        lose(op, season, ACCOUNT.spoiled, op.lots[lot].site, lot, lost, until)
        standing.amount, standing.fresh_day = standing.amount - lost, until


@compilable
def abandon(op: Operation, season: Season, lot: int, today: int) -> None:
    """What still stands is bypassed, as its window or the season has closed."""
    standing, site = season.state.standing[lot], op.lots[lot].site
    day = min(today, standing.last_day) if today < season.days else season.days - 1
    standing.stands, standing.cleared_on = False, day
    cause = ACCOUNT.frosted if standing.frosted else ACCOUNT.abandoned
    lose(op, season, cause, site, lot, standing.amount, day)
    if op.terms[0].keeps_books:
        bypassed = 0.0 if standing.frosted else standing.amount
        season.ledger.tally[lot].abandoned, season.ledger.tally[lot].end_day = bypassed, day
        season.ledger.daily[site, day].abandoned += bypassed
        post_latest(season, ACCOUNT.last_field_day, site, today if standing.amount else 0)


@compilable
def can_take_in(op: Operation, season: Season, pool: int, day: int) -> bool:
    """Whether some site of the pool is open, and has time left today."""
    for site in range(len(op.closed)):
        if (site == pool or len(op.pools) == 1) and _has_time(op, season, site, day):
            return True
    return False


@compilable
def _has_time(op: Operation, season: Season, site: int, day: int) -> bool:
    return not op.closed[site, day] and 1 - intake_on(op, season, site, day).use > CRUMB


@compilable
def _next_route(op: Operation, season: Season, lot: int, day: int) -> int:
    """The cheapest to a site with time and room. Failing that, to one with room to rent."""
    own, crop, found, rents = op.lots[lot], crop_of(op, season, lot), NO_ROUTE, False
    for route in range(own.first_route, own.end_route):
        site = op.routes[route].site
        wanted = op.daily_capacity[site, crop] > 0 and _quota(op, season, lot, route, day) > CRUMB
        if wanted and _has_time(op, season, site, day):
            room, rentable = room_on(op, season, site, day)
            if room > CRUMB:
                return route
            if found == NO_ROUTE or (rentable > CRUMB and not rents):
                found, rents = route, rentable > CRUMB
        if wanted and _waits_for(op, season, lot, route, day):
            break
    return found


@compilable
def _waits_for(op: Operation, season: Season, lot: int, route: int, day: int) -> bool:
    """Whether a lot would rather wait for this site than go to the next, which is dearer."""
    own, days = op.lots[lot], op.terms[0].divert_after_days
    if not days or route + 1 == own.end_route or looks_ahead(op, own.pool, day):
        return False
    dearer = op.routes[route + 1].cost > op.routes[route].cost
    return (
        dearer and day < season.state.standing[lot].since + days and waits_for_room(op, season, lot)
    )


@compilable
def _quota(op: Operation, season: Season, lot: int, route: int, day: int) -> float:
    """What the rules let a lot send by a route today."""
    if looks_ahead(op, op.lots[lot].pool, day):
        return season.work.quotas[route]
    if op.terms[0].paces and waits_for_room(op, season, lot):
        return (
            0.0
            if season.state.standing[lot].too_young
            or season.state.intake[op.routes[route].site].shut
            else np.inf
        )
    return np.inf


@compilable
def _share_grown(op: Operation, season: Season, lot: int, day: int) -> float:
    """Without a curve, a lot that is cut before it is ripe falls short by the days it lacks."""
    if has_curve(op, season, lot):
        return yield_share(op, season, lot, day)
    early = season.state.standing[lot].fresh_day - day
    return whole_power(op.crops[crop_of(op, season, lot)].keeps, max(early, 0))


@compilable
def _crew_rate(op: Operation, season: Season, lot: int, day: int) -> float:
    return op.crops[crop_of(op, season, lot)].rate * (
        season.weather.uptime[op.lots[lot].pool, day] if len(season.weather.uptime) else 1.0
    )


@compilable
def _shift(op: Operation, season: Season, lot: int, route: int, crew: int, now: float) -> float:
    """What the crew and the route's site could take of a lot today, but for the week's room."""
    site, day = op.routes[route].site, int(now)
    time_left = 1 - intake_on(op, season, site, day).use
    standing = min(season.state.standing[lot].amount, _quota(op, season, lot, route, day))
    return min(
        standing * _share_grown(op, season, lot, day),
        _crew_rate(op, season, lot, day)
        * min(day + 1 - now, season.state.crews[crew].days_to_breakdown),
        time_left * op.daily_capacity[site, crop_of(op, season, lot)],
    )


@compilable
def has_other_sites(op: Operation, lot: int) -> bool:
    return op.lots[lot].end_route > op.lots[lot].first_route + 1


@compilable
def _lacks_room(op: Operation, lot: int, amount: float, room: float) -> bool:
    """A lot with other sites fills this one's week, and tries them before it rents or waits."""
    return amount > room + CRUMB and not (room > CRUMB and has_other_sites(op, lot))


@compilable
def room_for(
    op: Operation, season: Season, lot: int, crew: int, now: float
) -> tuple[bool, float, float]:
    """Whether a crew's next step on a lot lacks room; the week's own room; and room to rent."""
    route = _next_route(op, season, lot, int(now))
    if route == NO_ROUTE:
        return False, 0.0, 0.0
    room, rentable = room_on(op, season, op.routes[route].site, int(now))
    return _lacks_room(op, lot, _shift(op, season, lot, route, crew, now), room), room, rentable


@compilable
def can_hold(
    op: Operation, season: Season, lot: int, day: int, hold_days: float, room: float
) -> bool:
    """Whether what does not fit this week's room could still be cut in the next."""
    own, standing, crop = op.lots[lot], season.state.standing[lot], crop_of(op, season, lot)
    ends = (
        NEVER if has_curve(op, season, lot) else standing.last_day
    )  # a curve's end is not yet known
    last, most = min(standing.since + hold_days, ends, season.days - 1), 0.0
    for later in range(_next_week(op, day), int(last) + 1):
        a_day = 0.0
        for route in op.routes[own.first_route : own.end_route]:
            a_day += 0.0 if op.closed[route.site, later] else op.daily_capacity[route.site, crop]
        most += min(a_day, op.crops[crop].rate)
    return most > 0 and (standing.amount - room <= most or not waits_for_room(op, season, lot))


@compilable
def _next_week(op: Operation, day: int) -> int:
    return day + 7 - (day + op.terms[0].offset) % 7


@compilable
def cut(
    op: Operation, season: Season, lot: int, crew: int, now: float, hold_days: float, rent_rule: int
) -> int:
    """One step of a crew's work on a lot, until the crew's `free_at`.

    What does not fit the week is rented room, or held for the next week. Failing both, a daily
    intake leaves it standing, and any other site cuts it and wastes it.
    """
    own, standing, day = op.lots[lot], season.state.standing[lot], int(now)
    route = _next_route(op, season, lot, day)
    if route == NO_ROUTE:
        return NO_ROOM
    amount, rent, held_until = _shift(op, season, lot, route, crew, now), False, NEVER
    room, rentable = room_on(op, season, op.routes[route].site, day)
    if _lacks_room(op, lot, amount, room):
        holds = can_hold(op, season, lot, day, hold_days, room)
        wanted = rent_rule == BEFORE_HOLDING or (rent_rule == AFTER_HOLDING and not holds)
        rent = wanted and rentable > 0
        room += rentable if rent else 0.0
        if waits_for_room(op, season, lot):
            amount = min(amount, room)
        elif holds and amount > room + CRUMB:
            amount, held_until = room, _next_week(op, day)
        if amount <= CRUMB:
            standing.held_until = held_until
            return NO_ROOM
    elif amount > room + CRUMB:
        amount = room
    came_from, season.state.crews[crew].farm = season.state.crews[crew].farm, own.farm
    if came_from not in (NO_FARM, own.farm):
        post(op, season, ACCOUNT.farm_moves, own.site, 1.0)
        note(season, EVENT.crew_moves, own.site, lot, 0.0)
        if op.terms[0].move_days:
            _work(op, season, crew, now, op.terms[0].move_days)
            return MOVED
    standing.held_until = held_until
    _clear(op, season, lot, route, crew, now, amount, rent)
    days = amount / _crew_rate(op, season, lot, day)
    _work(op, season, crew, now, days)
    season.state.crews[crew].days_to_breakdown -= days
    return CUT_SOME if standing.stands and has_other_sites(op, lot) else CUT


@compilable
def _clear(
    op: Operation,
    season: Season,
    lot: int,
    route: int,
    crew: int,
    now: float,
    amount: float,
    rent: bool,
) -> None:
    """Take an amount from what stands, or all of it if only a crumb would be left."""
    own, standing, day = op.lots[lot], season.state.standing[lot], int(now)
    grown = _share_grown(op, season, lot, day)
    cleared = amount / grown if grown else standing.amount
    if standing.amount - cleared <= CRUMB:
        cleared, amount, standing.stands = standing.amount, standing.amount * grown, False
        standing.cleared_on = day
    standing.amount -= cleared
    if looks_ahead(op, own.pool, day):
        season.work.quotas[route] -= cleared
    if not has_curve(op, season, lot):
        lose(op, season, ACCOUNT.spoiled, own.site, lot, cleared - amount, day)
    if op.terms[0].keeps_books and season.ledger.tally[lot].first_day == NEVER:
        if not season.ledger.totals[own.pool, ACCOUNT.lots_begun]:
            post(op, season, ACCOUNT.crews_began, own.pool, day)
        post(op, season, ACCOUNT.lots_begun, own.pool, 1.0)
        post(op, season, ACCOUNT.days_waited, own.pool, now - standing.since)
        post_latest(season, ACCOUNT.crews_finished, own.pool, day + 1)
    take_in(op, season, lot, op.routes[route].site, crew, cleared, amount, day, rent)


@compilable
def _work(op: Operation, season: Season, crew: int, now: float, days: float) -> None:
    days = min(days, season.days - now)
    season.state.crews[crew].free_at = end = on_the_day(now + days)
    if op.terms[0].keeps_books:
        post(op, season, ACCOUNT.crew_days, crew // op.terms[0].crews, days)
        post_latest(season, ACCOUNT.crews_finished, crew // op.terms[0].crews, end)


@compilable
def on_the_day(time: float) -> float:
    """A time that only rounding parts from a day's start is that start."""
    whole = np.floor(time + 0.5)
    return whole if abs(time - whole) <= CRUMB else time
