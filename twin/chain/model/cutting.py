"""The rules of the harvest: whose turn it is, what a crew cuts, and what is lost while waiting.

An engine decides which crew works on which lot, and calls `cut` for each step of that work. One
step goes to one site, which routing.py chooses. It ends when the lot, the day, the site's time or
the week's room runs out, or when the crew breaks down.

*Room* is what is left of a site's weekly capacity. Crop that lacks room may go to rented storage,
or be *held*, which is to be left standing until the next week. Times such as `now` are in days.
*Standing units* measure the crop in the field, before its ripeness scales its weight.
"""

import numpy as np

from twin.chain.model.accounts import ACCOUNT, EVENT, lose, note, post, post_latest
from twin.chain.model.hauling import take_in
from twin.chain.model.layout import (
    EPSILON,
    LARGEST,
    NEAREST,
    NEWEST,
    NO_FARM,
    NO_ROUTE,
    RENT_AFTER_HOLDING,
    RENT_BEFORE_HOLDING,
    SMALLEST,
    Operation,
    Season,
)
from twin.chain.model.look_ahead import looks_ahead, waits_for_room
from twin.chain.model.quality import crop_of, has_curve, yield_share
from twin.chain.model.routing import (
    has_other_sites,
    has_time_left,
    next_route,
    route_quota,
    serves_pool,
)
from twin.chain.model.store import intake_on, room_on
from twin.common.days import NEVER
from twin.compiling.arithmetic import whole_power
from twin.compiling.call_graph import compilable

# What can come of a crew's step.
CUT = 0  # crop was cut, and either the lot is finished or it has only one site
CUT_SOME = 1  # crop was cut, and another site may take more of the lot
MOVED = 2  # the crew only moved to the lot's farm
NO_ROOM = 3  # nothing was cut, as no site could take any

# Days added to the key of a lot with no crew at its farm. It is less than 1, so that it only orders
# lots that have waited equally long.
AWAY_TIE_BREAK = 0.5


@compilable
def turn_of(next_lot: int, since: int, amount: float, away: bool, daily: bool) -> float:
    """Give a lot's key in the queue under the rule `next_lot`. The lowest key is cut first.

    `since` is the day from which the lot has waited. `away` says that no free crew is at the lot's
    farm, and `daily` that its pool has a daily intake.
    """
    if next_lot == SMALLEST:
        return amount
    if next_lot == LARGEST:
        return -amount
    if next_lot == NEAREST:
        return since + (NEVER if away else 0.0)
    by_age = -since if next_lot == NEWEST else since
    tie_break = AWAY_TIE_BREAK if away and not daily else 0.0
    return by_age + tie_break


@compilable
def spoil(op: Operation, season: Season, lot: int, day: int) -> None:
    """Age a waiting lot up to a day.

    A lot with a curve is lost once it is past the curve. Any other lot loses a share of what still
    stands for each day of waiting.
    """
    standing = season.state.standing[lot]
    if has_curve(op, season, lot):
        if day >= standing.last_day:
            abandon(op, season, lot, day)
        return

    kept_each_day = op.crops[crop_of(op, season, lot)].keeps
    today = op.terms[0].today  # the last reported day, or NEVER out of season
    # `fresh_day` is the day up to which spoilage has been taken off. At first it is the ripe day.
    while standing.fresh_day < day:
        # In season, what was lost by today is counted apart from what is still to be lost.
        until = today if standing.fresh_day < today < day else day
        lost = standing.amount * (1 - whole_power(kept_each_day, until - standing.fresh_day))
        lose(op, season, ACCOUNT.spoiled, op.lots[lot].site, lot, lost, until)
        standing.amount -= lost
        standing.fresh_day = until


@compilable
def abandon(op: Operation, season: Season, lot: int, noticed_on: int) -> None:
    """Give up what still stands of a lot, because its time for cutting or the season is over.

    `noticed_on` is the day of the call, which may be after the day on which the loss is dated.
    """
    standing = season.state.standing[lot]
    site = op.lots[lot].site
    lost_on = min(noticed_on, standing.last_day) if noticed_on < season.days else season.days - 1
    standing.stands = False
    standing.cleared_on = lost_on

    cause = ACCOUNT.frosted if standing.frosted else ACCOUNT.abandoned
    lose(op, season, cause, site, lot, standing.amount, lost_on)

    if op.terms[0].keeps_books:  # the planners' search keeps none, as it needs only the cost
        bypassed = 0.0 if standing.frosted else standing.amount
        season.ledger.tally[lot].abandoned = bypassed
        season.ledger.tally[lot].end_day = lost_on
        season.ledger.daily[site, lost_on].abandoned += bypassed
        post_latest(season, ACCOUNT.last_field_day, site, noticed_on if standing.amount else 0)


@compilable
def can_take_in(op: Operation, season: Season, pool: int, day: int) -> bool:
    """Say whether some site of a pool is open, and has time left today."""
    for site in range(len(op.closed)):
        if serves_pool(op, site, pool) and has_time_left(op, season, site, day):
            return True
    return False


@compilable
def _share_grown(op: Operation, season: Season, lot: int, day: int) -> float:
    """Give what a standing unit of a lot weighs if it is cut on a day.

    Without a curve, a lot that is cut before it is ripe falls short by the days that it lacks.
    """
    if has_curve(op, season, lot):
        return yield_share(op, season, lot, day)
    days_early = season.state.standing[lot].fresh_day - day
    return whole_power(op.crops[crop_of(op, season, lot)].keeps, max(days_early, 0))


@compilable
def _crew_rate(op: Operation, season: Season, lot: int, day: int) -> float:
    """Give what a crew cuts of a lot in a whole day."""
    uptime = season.weather.uptime  # the planners' substitute for breakdowns; otherwise empty
    share_worked = uptime[op.lots[lot].pool, day] if len(uptime) else 1.0
    return op.crops[crop_of(op, season, lot)].rate * share_worked


@compilable
def _most_in_a_step(
    op: Operation, season: Season, lot: int, route: int, crew: int, now: float
) -> float:
    """Give what a crew and a route's site could take of a lot today, if the week had room."""
    site = op.routes[route].site
    day = int(now)

    time_left = 1 - intake_on(op, season, site, day).use
    site_can_take = time_left * op.daily_capacity[site, crop_of(op, season, lot)]

    may_clear = min(season.state.standing[lot].amount, route_quota(op, season, lot, route, day))
    lot_can_give = may_clear * _share_grown(op, season, lot, day)

    working_days = min(day + 1 - now, season.state.crews[crew].days_to_breakdown)
    crew_can_cut = _crew_rate(op, season, lot, day) * working_days
    return min(lot_can_give, crew_can_cut, site_can_take)


@compilable
def _lacks_room(op: Operation, lot: int, amount: float, room: float) -> bool:
    """Say whether a step is too large for the week's room, so that it must rent or wait.

    A lot with other sites first fills this site's week, and then tries the others.
    """
    return amount > room + EPSILON and not (room > EPSILON and has_other_sites(op, lot))


@compilable
def room_for(
    op: Operation, season: Season, lot: int, crew: int, now: float
) -> tuple[bool, float, float]:
    """Give whether a crew's next step lacks room, the site's room, and the room it could rent."""
    day = int(now)
    route = next_route(op, season, lot, day)
    if route == NO_ROUTE:
        return False, 0.0, 0.0
    room, rentable = room_on(op, season, op.routes[route].site, day)
    amount = _most_in_a_step(op, season, lot, route, crew, now)
    return _lacks_room(op, lot, amount, room), room, rentable


@compilable
def can_hold(
    op: Operation, season: Season, lot: int, day: int, hold_days: float, room: float
) -> bool:
    """Say whether what does not fit this week's room could still be cut in the next week.

    `hold_days` is how long the lot may wait, counted from the day on which it began to stand.
    """
    standing = season.state.standing[lot]
    crop = crop_of(op, season, lot)
    # The day on which a curve will end is not yet known.
    window_ends = NEVER if has_curve(op, season, lot) else standing.last_day
    last_day = min(standing.since + hold_days, window_ends, season.days - 1)

    later_capacity = 0.0
    for later_day in range(_start_of_next_week(op, day), int(last_day) + 1):
        day_capacity = 0.0
        for route in op.routes[op.lots[lot].first_route : op.lots[lot].end_route]:
            if not op.closed[route.site, later_day]:
                day_capacity += op.daily_capacity[route.site, crop]
        later_capacity += min(day_capacity, op.crops[crop].rate)

    # A lot that `waits_for_room` is held only if all the rest of it can be cut in time.
    rest_fits = standing.amount - room <= later_capacity
    return later_capacity > 0 and (rest_fits or not waits_for_room(op, season, lot))


@compilable
def _start_of_next_week(op: Operation, day: int) -> int:
    return day + 7 - (day + op.terms[0].offset) % 7


@compilable
def cut(
    op: Operation, season: Season, lot: int, crew: int, now: float, hold_days: float, rent_rule: int
) -> int:
    """Do one step of a crew's work on a lot, which lasts until the crew's `free_at`.

    What does not fit the week goes to rented room, or is held for the next week. Failing both, a
    daily intake leaves it standing, and any other site cuts it and wastes it. `hold_days` is how
    long the lot may be held, and `rent_rule` is a setting of `rules.rent`, such as NEVER_RENT.

    Return CUT, CUT_SOME, MOVED or NO_ROOM.
    """
    standing = season.state.standing[lot]
    day = int(now)
    route = next_route(op, season, lot, day)
    if route == NO_ROUTE:
        return NO_ROOM

    # Fit the step to the week's room.
    amount = _most_in_a_step(op, season, lot, route, crew, now)
    room, rentable = room_on(op, season, op.routes[route].site, day)
    rent = False
    held_until = NEVER
    if _lacks_room(op, lot, amount, room):
        may_hold = can_hold(op, season, lot, day, hold_days, room)
        would_rent = rent_rule == RENT_BEFORE_HOLDING or (
            rent_rule == RENT_AFTER_HOLDING and not may_hold
        )
        rent = would_rent and rentable > 0
        if rent:
            room += rentable
        if waits_for_room(op, season, lot):  # what does not fit is left standing, never wasted
            amount = min(amount, room)
        elif may_hold and amount > room + EPSILON:
            amount = room
            held_until = _start_of_next_week(op, day)
        if amount <= EPSILON:
            standing.held_until = held_until
            return NO_ROOM
    elif amount > room + EPSILON:
        amount = room

    # A move that takes time is a step of its own.
    has_moved = _bring_crew(op, season, lot, crew)
    if has_moved and op.terms[0].move_days:
        _occupy_crew(op, season, crew, now, op.terms[0].move_days)
        return MOVED

    standing.held_until = held_until
    _clear(op, season, lot, route, crew, now, amount, rent)
    cutting_days = amount / _crew_rate(op, season, lot, day)
    _occupy_crew(op, season, crew, now, cutting_days)
    season.state.crews[crew].days_to_breakdown -= cutting_days
    return CUT_SOME if standing.stands and has_other_sites(op, lot) else CUT


@compilable
def _bring_crew(op: Operation, season: Season, lot: int, crew: int) -> bool:
    """Put a crew at a lot's farm, and say whether it came from another farm."""
    facts = op.lots[lot]
    came_from = season.state.crews[crew].farm
    season.state.crews[crew].farm = facts.farm
    if came_from in (NO_FARM, facts.farm):
        return False
    post(op, season, ACCOUNT.farm_moves, facts.site, 1.0)
    note(season, EVENT.crew_moves, facts.site, lot, 0.0)
    return True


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
    """Cut and haul a weight of a lot, or the whole lot if only rounding error would be left.

    `rent` says whether the site may rent storage for it.
    """
    facts = op.lots[lot]
    standing = season.state.standing[lot]
    day = int(now)

    share_grown = _share_grown(op, season, lot, day)
    standing_units = amount / share_grown if share_grown else standing.amount
    if standing.amount - standing_units <= EPSILON:
        standing_units = standing.amount
        amount = standing.amount * share_grown
        standing.stands = False
        standing.cleared_on = day
    standing.amount -= standing_units

    if looks_ahead(op, facts.pool, day):
        season.work.quotas[route] -= standing_units
    if not has_curve(op, season, lot):  # the shortfall of a lot cut early counts as spoiled
        lose(op, season, ACCOUNT.spoiled, facts.site, lot, standing_units - amount, day)
    if op.terms[0].keeps_books and season.ledger.tally[lot].first_day == NEVER:
        _post_first_cut(op, season, lot, now)
    take_in(op, season, lot, op.routes[route].site, crew, standing_units, amount, day, rent)


@compilable
def _post_first_cut(op: Operation, season: Season, lot: int, now: float) -> None:
    """Record in the crews' accounts that a lot is begun, and how long it waited."""
    pool = op.lots[lot].pool
    day = int(now)
    if not season.ledger.totals[pool, ACCOUNT.lots_begun]:
        post(op, season, ACCOUNT.crews_began, pool, day)
    post(op, season, ACCOUNT.lots_begun, pool, 1.0)
    post(op, season, ACCOUNT.days_waited, pool, now - season.state.standing[lot].since)
    post_latest(season, ACCOUNT.crews_finished, pool, day + 1)


@compilable
def _occupy_crew(op: Operation, season: Season, crew: int, now: float, days: float) -> None:
    """Keep a crew busy for so many days, or until the season's end."""
    days = min(days, season.days - now)
    free_at = _snap_to_day(now + days)
    season.state.crews[crew].free_at = free_at
    if op.terms[0].keeps_books:
        pool = crew // op.terms[0].crews
        post(op, season, ACCOUNT.crew_days, pool, days)
        post_latest(season, ACCOUNT.crews_finished, pool, free_at)


@compilable
def _snap_to_day(time: float) -> float:
    """Round a time to a whole day, if it differs from one only by rounding error."""
    nearest_day = np.floor(time + 0.5)
    return nearest_day if abs(time - nearest_day) <= EPSILON else time
