"""The copy's harvest and store, for one site in one member."""

from typing import Any

import numpy as np

from twin.chain.site_harvest import CRUMB
from twin.compiled import helper, routine
from twin.planners.dates.chain_copy.layout import (
    AFTER_HOLDING,
    BEFORE_HOLDING,
    LARGEST,
    NEVER_RENT,
    NEWEST,
    NO_DAY,
    OLDEST,
    SMALLEST,
    WET_FOR_HARVEST,
    Model,
    Scratch,
    State,
)

NO_LOT, NO_FARM = -1, 0
LOTS_A_STEP = 3  # a day with a long queue counts as several, when work is measured


@routine
def work_days(
    model: Model,
    state: State,
    work: Scratch,
    member: int,
    site: int,
    day: int,
    touched: int,
    keep: bool,
) -> tuple[float, int]:
    """Go on from a day on which nothing waited, past `touched`, until all is as it was before.

    Gives the change in cost, and the day on which it stopped. `keep` stores the new course.
    """
    terms, shift, crews, idle = model.terms[0], work.shift[0], work.crews, work.idle
    days, farms, place = state.days[member, site], state.farms[member, site], model.sites[site]
    shift.load, shift.rented = days[day].load, days[day].rented
    shift.queued = shift.first_queued = shift.held = 0
    shift.idle, change = len(crews), 0.0
    for number in range(len(crews)):
        crew, idle[number] = crews[number], number
        crew.farm, crew.lot, crew.free_at = farms[day, number], NO_LOT, day
    while day < terms.days:
        today = days[day]
        new_week = (day + terms.offset) % 7 == 0
        if new_week:
            shift.load = shift.rented = 0.0
        waiting = shift.queued > shift.first_queued or shift.held > 0 or shift.idle < len(crews)
        same = day > touched and not today.waiting
        for number in range(len(crews)):
            crew = crews[idle[number]]
            waiting |= place.daily and crew.free_at > day + CRUMB
            same &= crew.farm == farms[day, number]
        if same and not waiting and shift.load == today.load and shift.rented == today.rented:
            break
        if keep:
            today.waiting, today.load, today.rented = waiting, shift.load, shift.rented
            for number in range(len(crews)):
                farms[day, number] = crews[idle[number]].farm
        shift.cost = 0.0
        if terms.trades:
            _clear_intake(state, work, member, site, day)
        if waiting or today.first != NO_LOT:
            time_left = _take_arrivals(model, state, work, member, site, day)
            shift.steps += max((shift.queued - shift.first_queued) // LOTS_A_STEP - 1, 0)
            if place.daily:
                _daily_intake(model, state, work, member, site, day, time_left)
            else:
                for held in range(shift.held if new_week else 0):
                    _join_queue(model, state, work, member, work.held[held])
                shift.held *= not new_week
                _weekly_harvest(model, state, work, member, site, day)
        change += shift.cost - today.cost
        if keep:
            today.cost = shift.cost
        day += 1
    return change, day


@helper
def _clear_intake(state: State, work: Scratch, member: int, site: int, day: int) -> None:
    shift, batches = work.shift[0], state.intake[member, day, site]
    work.old_days[shift.saved, 0], work.old_days[shift.saved, 1] = day, site
    for place in range(len(batches)):
        work.old_intake[shift.saved, place] = batches[place]
        batches[place].amount = 0.0
    shift.saved += 1


@helper
def _take_arrivals(
    model: Model, state: State, work: Scratch, member: int, site: int, day: int
) -> float:
    """Gives the share of the plant's day that reported harvests leave."""
    lot, time_left = state.days[member, site, day].first, 1.0
    while lot != NO_LOT:
        fate, standing = state.fates[member, lot], work.standing[lot]
        standing.amount, standing.fresh_day, standing.tried_on = fate.size, fate.ripe, NO_DAY
        if model.sites[site].at_once or model.lots[lot].harvested != NO_DAY:
            crop, rent = model.options[fate.option].crop, model.terms[0].rent != NEVER_RENT
            _receive(model, state, work, member, site, day, crop, fate.size, rent)
            if model.daily_capacity[site, crop]:
                time_left -= fate.size / model.daily_capacity[site, crop]
        else:
            for _ in range((day - fate.ripe - 1) * model.sites[site].daily):
                standing.amount *= model.crops[model.options[fate.option].crop].keeps
            _join_queue(model, state, work, member, lot)
        lot = fate.next
    return time_left


@helper
def _join_queue(model: Model, state: State, work: Scratch, member: int, lot: int) -> None:
    """Under `oldest` the queue is kept in order, so that a choice need only look at its head."""
    shift, fates, queue = work.shift[0], state.fates[member], work.queue
    place = shift.queued
    if model.terms[0].next_lot == OLDEST:
        while place > shift.first_queued and fates[queue[place - 1]].ripe > fates[lot].ripe:
            queue[place], place = queue[place - 1], place - 1
    queue[place] = lot
    shift.queued += 1


@helper
def _drop_from_queue(model: Model, state: State, work: Scratch, member: int, day: int) -> None:
    """Those that are cut, and those whose last day is before this one."""
    shift, kept = work.shift[0], 0
    for place in range(shift.first_queued, shift.queued):
        lot = work.queue[place]
        fate = state.fates[member, lot]
        last_day = fate.ripe + model.crops[model.options[fate.option].crop].max_hold_days
        if work.standing[lot].amount >= 0 and day <= last_day:
            work.queue[kept], kept = lot, kept + 1
    shift.first_queued, shift.queued = 0, kept


@helper
def _next_lot(
    model: Model, state: State, work: Scratch, member: int, day: int, now: float, daily: bool
) -> int:
    """The place in the queue of the lot that the rule picks, or NO_LOT."""
    shift, rule = work.shift[0], model.terms[0].next_lot
    best, least = NO_LOT, np.inf
    for place in range(shift.first_queued, shift.queued):
        lot = work.queue[place]
        own, due, standing = model.lots[lot], state.fates[member, lot].ripe, work.standing[lot]
        if rule == OLDEST and due >= least:
            break
        if standing.tried_on == day or model.wet[member, own.station, day] & WET_FOR_HARVEST:
            continue
        if rule in (LARGEST, SMALLEST):
            rank = standing.amount if rule == SMALLEST else -standing.amount
        else:
            away = not (daily and rule in (OLDEST, NEWEST))
            if away:
                away = work.crews[_free_crew(work, own.farm, now)].farm != own.farm
            if rule == OLDEST:
                rank = due + 0.5 * away
            else:
                rank = -due + 0.5 * away if rule == NEWEST else due + 1e6 * away
        if rank < least:
            best, least = place, rank
    return best


@helper
def _free_crew(work: Scratch, farm: int, now: float) -> int:
    """One that stands at the farm, or else the first."""
    found = -1
    for place in range(work.shift[0].idle):
        crew = work.crews[work.idle[place]]
        if crew.free_at <= now + CRUMB:
            if crew.farm == farm:
                return work.idle[place]
            found = work.idle[place] if found < 0 else found
    return found


@helper
def _weekly_room(
    model: Model,
    work: Scratch,
    site: int,
    day: int,
    due: int,
    crop: int,
    standing: float,
    amount: float,
) -> tuple[float, bool, bool]:
    """The room, whether some of it is rented, and whether the lot may wait for the next week."""
    terms, shift, traits = model.terms[0], work.shift[0], model.crops[crop]
    room = max(model.sites[site].capacity - shift.load, 0.0)
    if amount <= room + CRUMB:
        return amount, False, False
    last, days = min(due + min(traits.hold_days, traits.max_hold_days), terms.days - 1), 0
    for later in range(day + 7 - (day + terms.offset) % 7, last + 1):
        days += not model.closed[site, later]
    most = min(model.daily_capacity[site, crop], terms.rate) if model.sites[site].daily else np.inf
    can_hold = days > 0 and standing - room <= days * most
    rentable = terms.rent_limit - shift.rented
    wanted = terms.rent == BEFORE_HOLDING or (terms.rent == AFTER_HOLDING and not can_hold)
    rent = rentable > 0 and wanted
    return room + rentable * rent, rent, can_hold


@helper
def _receive(
    model: Model,
    state: State,
    work: Scratch,
    member: int,
    site: int,
    day: int,
    crop: int,
    amount: float,
    rent: bool,
) -> None:
    terms, shift, capacity = model.terms[0], work.shift[0], model.sites[site].capacity
    if amount <= 0:
        return
    shift.cost += terms.week * (shift.load == 0)
    # Without a capacity, only that the week is in use tells on later days.
    shift.load = shift.load + amount if capacity < np.inf else 1.0
    if shift.load > capacity:
        excess = min(amount, shift.load - capacity)
        rented = min(excess, terms.rent_limit - shift.rented) * rent
        shift.rented += rented
        shift.cost += rented * terms.rent_price
        amount -= excess - rented
    if not terms.trades:
        shift.cost -= amount * model.crops[crop].value
    elif amount > 0:
        batches, place = state.intake[member, day, site], 0
        while batches[place].amount and batches[place].crop != crop:
            place += 1
        batches[place].crop = crop
        batches[place].amount += amount


@helper
def _cut(standing: Any, amount: float) -> float:
    """Take an amount, or all if only a crumb would be left. A finished lot stands at -1."""
    if standing.amount - amount > CRUMB:
        standing.amount -= amount
        return amount
    amount, standing.amount = standing.amount, -1.0
    return amount


@helper
def _rate(model: Model, member: int, site: int, day: int) -> float:
    return model.terms[0].rate * (model.uptime[member, site, day] if len(model.uptime) else 1.0)


@helper
def _daily_intake(
    model: Model, state: State, work: Scratch, member: int, site: int, day: int, time_left: float
) -> None:
    terms, shift, fates = model.terms[0], work.shift[0], state.fates[member]
    rate = _rate(model, member, site, day)
    for place in range(shift.queued):
        lot = work.queue[place]
        if fates[lot].ripe < day:
            work.standing[lot].amount *= model.crops[model.options[fates[lot].option].crop].keeps
    while time_left > CRUMB and not model.closed[site, day]:
        now = np.inf
        for number in range(len(work.crews)):
            now = min(now, max(work.crews[number].free_at, day))
        if now + CRUMB >= day + 1:
            break
        place = _next_lot(model, state, work, member, day, now, daily=True)
        if place == NO_LOT:
            break
        lot = work.queue[place]
        standing, farm = work.standing[lot], model.lots[lot].farm
        crew, crop = work.crews[_free_crew(work, farm, now)], model.options[fates[lot].option].crop
        crew.free_at, standing.tried_on = now, day
        capacity = model.daily_capacity[site, crop]
        while capacity and crew.free_at + CRUMB < day + 1:
            wanted = min(standing.amount, time_left * capacity, rate * (day + 1 - crew.free_at))
            room, rent, _ = _weekly_room(
                model, work, site, day, fates[lot].ripe, crop, standing.amount, wanted
            )
            amount = min(wanted, room)
            if amount <= CRUMB < wanted:
                break
            moves, crew.farm = crew.farm not in (NO_FARM, farm), farm
            if moves and terms.move_days:
                crew.free_at += terms.move_days
                continue
            _receive(model, state, work, member, site, day, crop, _cut(standing, amount), rent)
            time_left -= amount / capacity
            crew.free_at += amount / rate
            break
        if place == shift.first_queued and standing.amount < 0:
            shift.first_queued += 1
    _drop_from_queue(model, state, work, member, day + 1)


@helper
def _weekly_harvest(
    model: Model, state: State, work: Scratch, member: int, site: int, day: int
) -> None:
    """Crews whose time has come go on first, in turn; then free crews take lots."""
    shift, crews, now = work.shift[0], work.crews, float(day)
    _drop_from_queue(model, state, work, member, day)
    while True:
        number, soonest, turn = -1, np.inf, 0
        for other in range(len(crews)):
            crew = crews[other]
            if crew.lot != NO_LOT and (crew.free_at, crew.turn) < (soonest, turn):
                number, soonest, turn = other, crew.free_at, crew.turn
        if soonest > now:
            place = (
                _next_lot(model, state, work, member, day, np.inf, daily=False)
                if shift.idle
                else NO_LOT
            )
            if place != NO_LOT:
                number = _assign(model, work, place, now)
            elif soonest + CRUMB >= day + 1:
                return
            else:
                now = soonest
        _work_on(model, state, work, member, site, day, number)


@helper
def _assign(model: Model, work: Scratch, place: int, now: float) -> int:
    shift, lot = work.shift[0], work.queue[place]
    for earlier in range(place, shift.first_queued, -1):
        work.queue[earlier] = work.queue[earlier - 1]
    shift.first_queued += 1
    number, kept = _free_crew(work, model.lots[lot].farm, np.inf), 0
    for other in range(shift.idle):
        if work.idle[other] != number:
            work.idle[kept], kept = work.idle[other], kept + 1
    shift.idle -= 1
    crew = work.crews[number]
    crew.lot, crew.free_at, crew.finished, crew.holds = lot, now, False, False
    return number


@helper
def _work_on(
    model: Model, state: State, work: Scratch, member: int, site: int, day: int, number: int
) -> None:
    """One step of a crew's job: a wait, a move, a shift, or the end."""
    terms, shift, crew = model.terms[0], work.shift[0], work.crews[number]
    own, fate, standing = (
        model.lots[crew.lot],
        state.fates[member, crew.lot],
        work.standing[crew.lot],
    )
    crop = model.options[fate.option].crop
    shift.turns += 1
    crew.turn = shift.turns
    if not crew.finished:
        dry = day
        while dry < terms.days and model.wet[member, own.station, dry] & WET_FOR_HARVEST:
            dry += 1
        if dry > day:
            crew.free_at = dry
            return
    if not crew.finished and day <= fate.ripe + model.crops[crop].max_hold_days:
        for _ in range(day - standing.fresh_day):
            standing.amount *= model.crops[crop].keeps
        standing.fresh_day, rate = day, _rate(model, member, site, day)
        amount = min(standing.amount, rate * (day + 1 - crew.free_at))
        room, rent, can_hold = _weekly_room(
            model, work, site, day, fate.ripe, crop, standing.amount, amount
        )
        crew.holds = can_hold and amount > room + CRUMB
        amount = room if crew.holds else amount
        if amount > CRUMB or not crew.holds:
            moves, crew.farm = crew.farm not in (NO_FARM, own.farm), own.farm
            if moves and terms.move_days:
                crew.free_at, crew.holds = crew.free_at + terms.move_days, False
                return
            _receive(model, state, work, member, site, day, crop, _cut(standing, amount), rent)
            crew.free_at += amount / rate
            crew.finished = crew.holds or standing.amount < 0
            if rate < np.inf:
                return
    if crew.holds:
        work.held[shift.held] = crew.lot
        shift.held += 1
    work.idle[shift.idle], crew.lot = number, NO_LOT
    shift.idle += 1
