"""The rules of the harvest: whose turn it is, what a crew cuts, and what is lost while waiting."""

import numpy as np

from twin.chain.model.accounts import ACCOUNT, EVENT, lose, note, post, post_latest
from twin.chain.model.layout import (
    AFTER_HOLDING,
    BEFORE_HOLDING,
    CRUMB,
    LARGEST,
    NEAREST,
    NEVER_RENT,
    NEWEST,
    NO_FARM,
    SMALLEST,
    Operation,
    Season,
)
from twin.chain.model.store import intake_on, receive, room_on
from twin.common.compiled import helper, rule
from twin.common.days import NEVER

CUT, MOVED, NO_ROOM = range(3)  # what came of a crew's step


@helper
def turn_of(next_lot: int, since: int, amount: float, away: bool, daily: bool) -> float:
    """The lowest is cut first. `away` says that no free crew is at the lot's farm."""
    if next_lot in (LARGEST, SMALLEST):
        return amount if next_lot == SMALLEST else -amount
    if next_lot == NEAREST:
        return since + (NEVER if away else 0.0)
    return (-since if next_lot == NEWEST else since) + (0.5 if away and not daily else 0.0)


@helper
def crop_of(op: Operation, s: Season, lot: int) -> int:
    return op.options[s.fates[lot].option].crop


@rule
def spoil(op: Operation, s: Season, lot: int, day: int) -> None:
    """Each day of waiting takes a share of what still stands."""
    standing, keeps = s.standing[lot], op.crops[crop_of(op, s, lot)].keeps
    while standing.fresh_day < day:
        # In season, what was lost by today is counted apart from what is still to be lost.
        until = op.terms[0].today if standing.fresh_day < op.terms[0].today < day else day
        days = until - standing.fresh_day
        lost = standing.amount * (1 - (keeps if days == 1 else keeps**days))
        lose(op, s, ACCOUNT.spoiled, op.lots[lot].site, lot, lost, until)
        standing.amount, standing.fresh_day = standing.amount - lost, until


@rule
def abandon(op: Operation, s: Season, lot: int, today: int) -> None:
    """What still stands is bypassed, as its window or the season has closed."""
    standing, site = s.standing[lot], op.lots[lot].site
    day = min(today, standing.last_day) if today < s.days else s.days - 1
    standing.stands, standing.cleared_on = False, day
    lose(op, s, ACCOUNT.abandoned, site, lot, standing.amount, day)
    if op.terms[0].keeps_books:
        s.tally[lot].abandoned, s.tally[lot].end_day = standing.amount, day
        s.daily[site, day].abandoned += standing.amount
        post_latest(s, ACCOUNT.last_field_day, site, today if standing.amount else 0)


@rule
def can_take_in(op: Operation, s: Season, pool: int, day: int) -> bool:
    """Whether some site of the pool is open, and has time left today."""
    for site in range(len(op.closed)):
        if (site == pool or len(op.pools) == 1) and _has_time(op, s, site, day):
            return True
    return False


@helper
def _has_time(op: Operation, s: Season, site: int, day: int) -> bool:
    return not op.closed[site, day] and 1 - intake_on(op, s, site, day).use > CRUMB


@helper
def _share_grown(op: Operation, s: Season, lot: int, day: int) -> float:
    """A lot that is cut before it is ripe falls short by its distance from ripeness."""
    early = s.standing[lot].fresh_day - day
    return op.crops[crop_of(op, s, lot)].keeps ** early if early > 0 else 1.0


@helper
def _crew_rate(op: Operation, s: Season, lot: int, day: int) -> float:
    return op.crops[crop_of(op, s, lot)].rate * (
        s.uptime[op.lots[lot].pool, day] if len(s.uptime) else 1.0
    )


@rule
def shift_and_room(
    op: Operation, s: Season, lot: int, crew: int, now: float
) -> tuple[float, float, float]:
    """What the crew and the plant could take of a lot today; the week's own room; room to rent."""
    site, day = op.lots[lot].site, int(now)
    time_left = 1 - intake_on(op, s, site, day).use
    amount = min(
        s.standing[lot].amount * _share_grown(op, s, lot, day),
        _crew_rate(op, s, lot, day) * min(day + 1 - now, s.crews[crew].days_to_breakdown),
        time_left * op.daily_capacity[site, crop_of(op, s, lot)] if time_left > CRUMB else 0.0,
    )
    room, rentable = room_on(op, s, site, day)
    return amount, room, rentable


@rule
def can_hold(op: Operation, s: Season, lot: int, day: int, hold_days: float, room: float) -> bool:
    """Whether what does not fit this week's room could still be cut in the next."""
    own, standing, crop = op.lots[lot], s.standing[lot], crop_of(op, s, lot)
    last, open_days = min(standing.since + hold_days, standing.last_day, s.days - 1), 0
    for later in range(_next_week(op, day), int(last) + 1):
        open_days += not op.closed[own.site, later]
    most = min(op.daily_capacity[own.site, crop], op.crops[crop].rate)
    fits = standing.amount - room <= open_days * most or not op.pools[own.pool].daily
    return open_days > 0 and fits


@helper
def _next_week(op: Operation, day: int) -> int:
    return day + 7 - (day + op.terms[0].offset) % 7


@rule
def cut(
    op: Operation, s: Season, lot: int, crew: int, now: float, hold_days: float, rent_rule: int
) -> int:
    """One step of a crew's work on a lot, until the crew's `free_at`.

    What does not fit the week is rented room, or held for the next week. Failing both, a daily
    intake leaves it standing, and any other site cuts it and wastes it.
    """
    own, standing, day = op.lots[lot], s.standing[lot], int(now)
    if not (_has_time(op, s, own.site, day) and op.daily_capacity[own.site, crop_of(op, s, lot)]):
        return NO_ROOM
    amount, room, rentable = shift_and_room(op, s, lot, crew, now)
    rent, held_until = False, NEVER
    if amount > room + CRUMB:
        holds = can_hold(op, s, lot, day, hold_days, room)
        wanted = rent_rule == BEFORE_HOLDING or (rent_rule == AFTER_HOLDING and not holds)
        rent = wanted and rentable > 0
        room += rentable if rent else 0.0
        if op.pools[own.pool].daily:
            amount = min(amount, room)
        elif holds and amount > room + CRUMB:
            amount, held_until = room, _next_week(op, day)
        if amount <= CRUMB:
            standing.held_until = held_until
            return NO_ROOM
    came_from, s.crews[crew].farm = s.crews[crew].farm, own.farm
    if came_from not in (NO_FARM, own.farm):
        post(op, s, ACCOUNT.farm_moves, own.site, 1.0)
        note(s, EVENT.crew_moves, own.site, lot, 0.0)
        if op.terms[0].move_days:
            _work(op, s, crew, now, op.terms[0].move_days)
            return MOVED
    standing.held_until = held_until
    _clear(op, s, lot, now, amount, rent)
    days = amount / _crew_rate(op, s, lot, day)
    _work(op, s, crew, now, days)
    s.crews[crew].days_to_breakdown -= days
    return CUT


@helper
def _clear(op: Operation, s: Season, lot: int, now: float, amount: float, rent: bool) -> None:
    """Take an amount from what stands, or all of it if only a crumb would be left."""
    own, standing, day = op.lots[lot], s.standing[lot], int(now)
    grown = _share_grown(op, s, lot, day)
    cleared = amount / grown if grown else standing.amount
    if standing.amount - cleared <= CRUMB:
        cleared, amount, standing.stands = standing.amount, standing.amount * grown, False
        standing.cleared_on = day
    standing.amount -= cleared
    lose(op, s, ACCOUNT.spoiled, own.site, lot, cleared - amount, day)
    if op.terms[0].keeps_books and s.tally[lot].first_day == NEVER:
        if not s.totals[own.pool, ACCOUNT.lots_begun]:
            post(op, s, ACCOUNT.crews_began, own.pool, day)
        post(op, s, ACCOUNT.lots_begun, own.pool, 1.0)
        post(op, s, ACCOUNT.days_waited, own.pool, now - standing.since)
        post_latest(s, ACCOUNT.crews_finished, own.pool, day + 1)
    take_in(op, s, lot, own.site, amount, day, rent)


@helper
def _work(op: Operation, s: Season, crew: int, now: float, days: float) -> None:
    days = min(days, s.days - now)
    s.crews[crew].free_at = end = on_the_day(now + days)
    if op.terms[0].keeps_books:
        post(op, s, ACCOUNT.crew_days, crew // op.terms[0].crews, days)
        post_latest(s, ACCOUNT.crews_finished, crew // op.terms[0].crews, end)


@helper
def on_the_day(time: float) -> float:
    """A time that only rounding parts from a day's start is that start."""
    whole = np.floor(time + 0.5)
    return whole if abs(time - whole) <= CRUMB else time


@helper
def take_in(
    op: Operation, s: Season, lot: int, site: int, amount: float, day: int, rent: bool
) -> None:
    if op.terms[0].keeps_books:
        tally, week = s.tally[lot], (day + op.terms[0].offset) // 7
        if (site, week) != (tally.last_site, tally.last_week):
            share_waste(s, lot)
        tally.cut, tally.last_cuts = tally.cut + amount, tally.last_cuts + amount
        tally.first_day, tally.end_day = min(tally.first_day, day), day
        tally.last_site, tally.last_week = site, week
    receive(op, s, lot, site, crop_of(op, s, lot), amount, day, rent)


@helper
def share_waste(s: Season, lot: int) -> None:
    """A week's waste falls evenly on all that was cut in it."""
    tally = s.tally[lot]
    if tally.last_cuts:
        week = s.weekly[tally.last_site, tally.last_week]
        tally.wasted += tally.last_cuts * week.waste / week.harvest
        tally.last_cuts = 0.0


@rule
def cut_as_reported(op: Operation, s: Season, day: int) -> None:
    """What the reports have cut today needs no crew, and cannot be held."""
    for place in range(op.first_reported_cut[day], op.first_reported_cut[day + 1]):
        lot, share = op.reported_cuts[place].lot, op.reported_cuts[place].share
        rent = op.terms[0].rent != NEVER_RENT
        take_in(op, s, lot, op.lots[lot].site, s.fates[lot].size * share, day, rent)
        if op.lots[lot].uncut_share:
            s.tally[lot].end_day = NEVER
