"""The look-ahead rule: each morning, how much of which lot goes to which site.

A lot may be cut on any of the coming days, for any of its sites, and each such *choice* has a
value. Choices compete for *resources*: a site's day and its week, the crews' day, and the one crew
that a lot can have. It reads the weather up to today, and the `usual` heat for the days ahead.
"""

from typing import Any

import numpy as np

from twin.chain.model.accounts import ACCOUNT
from twin.chain.model.layout import (
    EPSILON,
    HORIZON,
    NEVER_RENT,
    WEEKS_IN_VIEW,
    WET_FOR_HARVEST,
    Operation,
    Season,
)
from twin.chain.model.pricing import allot
from twin.chain.model.quality import crop_of, has_curve, heat_past_ripe, shares_at
from twin.chain.model.store import intake_on, room_on
from twin.common.days import NEVER
from twin.compiling.arithmetic import whole_power
from twin.compiling.call_graph import compilable
from twin.compiling.kernels import tiered_kernel
from twin.weather.heat import TOLERANCE_GDU
from twin.weather.ripening import at_least_ripe_by_age

A_DAY_LATER = 0.99  # of a value, as the weather may not go as expected
BEYOND = 0.8  # of its last value in view: what a lot that outlasts the horizon may still fetch
SCRAP = 0.1  # of a lot, and of a site's day: less is not worth a crew's journey


@compilable
def looks_ahead(op: Operation, pool: int, day: int) -> bool:
    return day >= op.terms[0].looks_ahead_from and op.pools[pool].daily


@compilable
def waits_for_room(op: Operation, season: Season, lot: int) -> bool:
    """Whether what does not fit the week is left standing, and not cut to be wasted."""
    return op.pools[op.lots[lot].pool].wholly_daily or has_curve(op, season, lot)


@tiered_kernel
def plan_cuts(op: Operation, season: Season, pool: int, day: int) -> None:
    """Set today's `quotas`, and the `turn` of each lot that stands."""
    view = season.work.in_view[0]
    view.candidates = view.choices = view.resources = 0
    _list_resources(op, season, pool, day)
    for lot in range(len(season.state.fates)):
        growing = season.state.fates[lot].planted <= day < season.state.standing[lot].cleared_on
        if growing and op.lots[lot].pool == pool:
            _list_choices(op, season, lot, day)
    allot(season)
    count = _todays_choices(season)
    _give_orders(season, count)
    _shorten_hauls(season, count)


@compilable
def _new_resource(season: Season, room: float, fixed_cost: float) -> Any:
    resource = season.work.resources[season.work.in_view[0].resources]
    season.work.in_view[0].resources += 1
    resource.room, resource.fixed_cost, resource.shut = room, fixed_cost, False
    resource.rentable = resource.rent = 0.0
    return resource


@compilable
def _list_resources(op: Operation, season: Season, pool: int, day: int) -> None:
    """The crews' days, and then each site's days and weeks."""
    terms = op.terms[0]
    for _ in range(HORIZON):
        _new_resource(season, terms.crews, 0.0)
    for crew in season.state.crews[pool * terms.crews : (pool + 1) * terms.crews]:
        season.work.resources[0].room -= min(max(crew.free_at - day, 0.0), 1.0)
    for site in range(len(op.closed) if len(op.pools) == 1 else 1):
        intake = intake_on(op, season, site + pool, day)
        _new_resource(season, 1 - intake.use, op.prices[ACCOUNT.open_days] * (not intake.began))
        for _ in range(1, HORIZON):
            _new_resource(season, 1.0, op.prices[ACCOUNT.open_days])
        room, rentable = room_on(op, season, site + pool, day)
        for week in range(WEEKS_IN_VIEW):
            # Too little of the last week is in view to tell whether it is needed.
            may_shut = week < WEEKS_IN_VIEW - 1 if week else not intake.load
            own = _new_resource(season, room, op.prices[ACCOUNT.harvest_weeks] * may_shut)
            own.rentable = 0.0 if terms.rent == NEVER_RENT else rentable
            own.rent = op.prices[ACCOUNT.rented]
            room, rentable = op.weekly_capacity[site + pool], terms.rent_limit


@compilable
def _list_choices(op: Operation, season: Season, lot: int, day: int) -> None:
    own, standing, number, view = (
        op.lots[lot],
        season.state.standing[lot],
        crop_of(op, season, lot),
        season.work.in_view[0],
    )
    crop, candidate = op.crops[number], season.work.candidates[view.candidates]
    candidate.lot, candidate.first, candidate.beyond = lot, view.choices, 0.0
    candidate.amount = (
        standing.amount if standing.stands else season.state.fates[lot].size * own.uncut_share
    )
    candidate.worth, standing.turn = crop.price + op.prices[ACCOUNT.abandoned], np.inf
    for route in range(own.first_route, own.end_route):
        season.work.quotas[route] = 0.0
    if standing.stands and (candidate.amount <= EPSILON or not waits_for_room(op, season, lot)):
        standing.turn, season.work.quotas[own.first_route] = -1, np.inf  # there is nothing to weigh
        return
    ready = standing.stands and not season.weather.wet[own.station, day] & WET_FOR_HARVEST
    since = standing.since if standing.stands else NEVER
    for ahead in range(min(HORIZON, season.days - day) if candidate.amount > EPSILON else 0):
        weight, price, since = _expected(op, season, lot, day, ahead, since)
        if not weight or not (ahead or ready):
            continue
        week, its_crew = ((day + op.terms[0].offset) % 7 + ahead) // 7, view.resources
        if candidate.amount * weight > crop.rate:
            _new_resource(season, 1.0, 0.0)
        # What a curve adds or takes is no loss, but what spoils is.
        saved = op.prices[ACCOUNT.abandoned] * (1.0 if crop.curve_rows else weight)
        for route in range(own.first_route, own.end_route):
            site, choice = op.routes[route].site, season.work.choices[view.choices]
            value = weight * (crop.price * price - op.routes[route].cost) + saved
            choice.route = route
            choice.ahead = ahead
            choice.value = value * whole_power(A_DAY_LATER, ahead)
            if ahead == HORIZON - 1:
                candidate.beyond = max(candidate.beyond, BEYOND * choice.value)
            capacity, choice.needs, choice.limits = op.daily_capacity[site, number], 0, 0
            if op.closed[site, day + ahead] or not capacity or value <= 0:
                continue
            days = HORIZON + (site - own.pool) * (HORIZON + WEEKS_IN_VIEW)
            fits = _needs(season, choice, days + ahead, weight / capacity)
            fits &= _needs(season, choice, days + HORIZON + week, weight)
            fits &= _needs(season, choice, ahead, weight / crop.rate)
            if its_crew < view.resources:
                fits &= _needs(season, choice, its_crew, weight / crop.rate)
            view.choices += fits
    candidate.end = view.choices
    view.candidates += candidate.end > candidate.first


@compilable
def _needs(season: Season, choice: Any, place: int, use: float) -> bool:
    """Let each unit of a choice take so much of a resource. Whether there is any to take."""
    resource = season.work.resources[place]
    limits = use > 0 and resource.room < np.inf
    if limits or resource.fixed_cost:
        choice.resources[choice.needs], choice.uses[choice.needs] = place, use
        choice.needs, choice.limits = choice.needs + 1, choice.limits + limits
    return resource.room + resource.rentable > EPSILON


@compilable
def _expected(
    op: Operation, season: Season, lot: int, day: int, ahead: int, since: int
) -> tuple[float, float, int]:
    """What a unit that stands today would weigh so many days on, or 0 if it could not be cut;
    its share of the price; and the day of ripeness, once that has come.
    """
    fate, option = season.state.fates[lot], op.options[season.state.fates[lot].option]
    crop, usual, then = op.crops[option.crop], season.weather.usual_heat[option.series], day + ahead
    past = heat_past_ripe(op, season, lot, day) + (usual[then + 1] - usual[day + 1])
    past = at_least_ripe_by_age(past, fate.planted + option.max_days, then)
    if crop.curve_rows:
        weight, price = shares_at(op, option.crop, past)
        inside = crop.first_heat - TOLERANCE_GDU <= past <= crop.last_heat + TOLERANCE_GDU
        return weight if inside else 0.0, price, since
    since = min(since, then if past >= -TOLERANCE_GDU else NEVER)
    # A begun lot may be reported as standing after its window, and then has today.
    inside = since <= then <= max(since + crop.max_hold_days, day)
    if not inside:
        return 0.0, 1.0, since
    return whole_power(crop.keeps, then - max(since, day)), 1.0, since


@compilable
def _todays_choices(season: Season) -> int:
    """List today's choices in the working space, by their `lead` over waiting. Give their count."""
    count = 0
    for number, candidate in enumerate(season.work.candidates[: season.work.in_view[0].candidates]):
        later, candidate.left = candidate.beyond, candidate.amount
        for choice in season.work.choices[candidate.first : candidate.end]:
            later = max(later, choice.net) if choice.ahead else later
        for place in range(candidate.first, candidate.end):
            choice = season.work.choices[place]
            if choice.ahead:
                break
            choice.candidate, choice.lead = number, (choice.value - later) / candidate.worth
            if choice.amount > (1 - SCRAP) * candidate.amount:
                choice.amount = candidate.amount
            after, count = count, count + 1
            while (
                after
                and season.work.choices[season.work.todays_choices[after - 1]].lead < choice.lead
            ):
                season.work.todays_choices[after], after = (
                    season.work.todays_choices[after - 1],
                    after - 1,
                )
            season.work.todays_choices[after] = place
    return count


@compilable
def _give_orders(season: Season, count: int) -> None:
    """First as booked, and then to fill the day with what gains by it. The most pressing lead."""
    for resource in season.work.resources[: season.work.in_view[0].resources]:
        resource.whole = resource.room
        resource.room += resource.rentable if resource.price >= resource.rent else 0.0
    for filling in range(2):
        for turn, place in enumerate(season.work.todays_choices[:count]):
            choice = season.work.choices[place]
            candidate = season.work.candidates[choice.candidate]
            wanted = candidate.left * (choice.lead > 0) if filling else choice.amount
            amount, largest = min(wanted, candidate.left), candidate.amount
            for k in range(choice.needs):
                resource = season.work.resources[choice.resources[k]]
                amount = 0.0 if resource.shut else amount
                if choice.uses[k]:
                    amount = min(amount, resource.room / choice.uses[k])
                    largest = min(largest, resource.whole / choice.uses[k])
            if amount > EPSILON and amount + season.work.quotas[choice.route] >= SCRAP * largest:
                _order(season, choice, amount)
                candidate.left -= amount
                season.state.standing[candidate.lot].turn = min(
                    season.state.standing[candidate.lot].turn, turn
                )


@compilable
def _order(season: Season, choice: Any, amount: float) -> None:
    for k in range(choice.needs):
        season.work.resources[choice.resources[k]].room -= amount * choice.uses[k]
    season.work.quotas[choice.route] += amount


@compilable
def _shorten_hauls(season: Season, count: int) -> None:
    """The solver spreads a lot over sites that are nearly alike. Fill the better one first."""
    for place in season.work.todays_choices[:count]:
        choice = season.work.choices[place]
        for other in season.work.choices[place + 1 : season.work.candidates[choice.candidate].end]:
            if other.ahead or not season.work.quotas[choice.route]:
                break
            if other.net <= choice.net:
                ordered = moved = season.work.quotas[other.route]
                _order(season, other, -ordered)
                for k in range(choice.needs):
                    if choice.uses[k]:
                        moved = min(
                            moved, season.work.resources[choice.resources[k]].room / choice.uses[k]
                        )
                _order(season, choice, max(moved, 0.0))
                _order(season, other, ordered - max(moved, 0.0))
