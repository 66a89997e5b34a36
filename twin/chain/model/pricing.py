"""The look-ahead's linear programme: lots share resources, and some resources have a fixed cost.

It is solved by raising the price of what is overbooked, while lots shift ever more sharply to their
best choices (Sinkhorn's method). So the work grows only in step with the choices.
"""

import math

import numpy as np

from twin.chain.model.layout import EPSILON, Season
from twin.compiling.arithmetic import natural_log
from twin.compiling.call_graph import compilable

ROUNDS = 50
FIRST_BLUR, LAST_BLUR = 0.3, 0.003  # shares of a unit's worth, within which choices are alike
FAR_BEHIND = 20  # blurs; such a choice gets nothing
SHUTTINGS = 3  # tried each morning
TRACE = 0.1  # of what a shutting displaces: less than that opens no other day or week


@compilable
def allot(season: Season) -> None:
    """Set each choice's `amount` and `net` value, and shut what does not earn its fixed cost."""
    resources, value = season.work.resources[: season.work.in_view[0].resources], _solve(season)
    for _ in range(SHUTTINGS):
        place = _least_needed(season)
        if place < 0:
            break
        for resource in resources:
            resource.old_price, resource.old_booked = resource.price, resource.booked
        doubtful = resources[place]
        saving, doubtful.fixed_cost, doubtful.shut = doubtful.fixed_cost, 0.0, True
        without = _solve(season)
        if without + saving - _newly_opened(season, doubtful.old_booked) > value:
            value = without
            continue
        doubtful.shut = False
        for resource in resources:
            resource.price = resource.old_price
        _book(season, LAST_BLUR)


@compilable
def _newly_opened(season: Season, displaced: float) -> float:
    """The fixed costs of the days and weeks that a shutting has brought into use."""
    _sum_bookings(season)
    cost = 0.0
    for resource in season.work.resources[: season.work.in_view[0].resources]:
        cost += resource.fixed_cost * (resource.old_booked < TRACE * displaced <= resource.booked)
    return cost


@compilable
def _sum_bookings(season: Season) -> None:
    for resource in season.work.resources[: season.work.in_view[0].resources]:
        resource.booked = 0.0
    for choice in season.work.choices[: season.work.in_view[0].choices]:
        for k in range(choice.needs):
            season.work.resources[choice.resources[k]].booked += choice.amount


@compilable
def _solve(season: Season) -> float:
    """Price the resources. Gives what all the lots in view are then worth."""
    resources = season.work.resources[: season.work.in_view[0].resources]
    for resource in resources:
        resource.price = 0.0
    for number in range(ROUNDS):
        _book(season, FIRST_BLUR * (LAST_BLUR / FIRST_BLUR) ** (number / ROUNDS))
        _reprice(season)
    value = _book(season, LAST_BLUR)
    for resource in resources:
        if resource.price:
            value += resource.price * resource.room
            value += max(resource.price - resource.rent, 0.0) * resource.rentable
    return value


@compilable
def _book(season: Season, blur: float) -> float:
    """Share each lot among its choices by their values at present prices, and sum the loads.

    Gives what the lots are worth, less those prices.
    """
    value = 0.0
    for resource in season.work.resources[: season.work.in_view[0].resources]:
        resource.load = resource.give = 0.0
    for candidate in season.work.candidates[: season.work.in_view[0].candidates]:
        choices, best = season.work.choices[candidate.first : candidate.end], candidate.beyond
        for choice in choices:
            choice.net = choice.value
            for k in range(choice.needs):
                resource = season.work.resources[choice.resources[k]]
                choice.net -= np.inf if resource.shut else resource.price * choice.uses[k]
            best = max(best, choice.net)
        value += candidate.amount * best
        sharpness = 1 / (blur * candidate.worth)
        total = math.exp(sharpness * (candidate.beyond - best))
        for choice in choices:
            behind = sharpness * (best - choice.net)
            choice.amount = math.exp(-behind) if behind < FAR_BEHIND else 0.0
            total += choice.amount
        for choice in choices:
            choice.amount *= candidate.amount / total
            for k in range(choice.needs if choice.amount else 0):
                resource = season.work.resources[choice.resources[k]]
                load = choice.amount * choice.uses[k]
                resource.load += load
                resource.give += load * choice.uses[k] * sharpness * choice.limits
    return value


@compilable
def _reprice(season: Season) -> None:
    """A Newton step on each price, shared among the limits that bear on the same choices.

    Rented room comes into use once the price reaches its rent.
    """
    for resource in season.work.resources[: season.work.in_view[0].resources]:
        if not resource.give or resource.room == np.inf:
            resource.price /= 2
            continue
        step = 1.5 * resource.load / resource.give  # overshooting a little converges sooner
        overbooking = natural_log(resource.load / max(resource.room, EPSILON))
        overbooking_if_rented = natural_log(resource.load / (resource.room + resource.rentable))
        own = resource.price + step * overbooking
        rented = resource.price + step * overbooking_if_rented
        resource.price = max(min(own, resource.rent), rented, 0.0)


@compilable
def _least_needed(season: Season) -> int:
    """The resource whose fixed cost most exceeds what it seems to earn, or -1."""
    resources = season.work.resources[: season.work.in_view[0].resources]
    _sum_bookings(season)
    for resource in resources:
        resource.earns = 0.0
    for candidate in season.work.candidates[: season.work.in_view[0].candidates]:
        choices = season.work.choices[candidate.first : candidate.end]
        for choice in choices:
            for k in range(choice.needs if choice.amount else 0):
                place, otherwise = choice.resources[k], candidate.beyond
                for other in choices if resources[place].fixed_cost else choices[:0]:
                    apart = True
                    for j in range(other.needs):
                        apart &= other.resources[j] != place
                    otherwise = max(otherwise, other.net) if apart else otherwise
                resources[place].earns += choice.amount * (choice.value - otherwise)
    found, most = -1, 0.0
    for place, resource in enumerate(resources):
        if resource.booked > EPSILON and resource.fixed_cost - max(resource.earns, 0.0) > most:
            found, most = place, resource.fixed_cost - max(resource.earns, 0.0)
    return found
