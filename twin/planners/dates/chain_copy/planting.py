"""The copy's planters and field."""

import numpy as np

from twin.compiled import helper, kernel
from twin.days import NEVER
from twin.planners.dates.chain_copy.layout import NO_DAY, WET_FOR_PLANTING, Model, Scratch
from twin.weather.heat import TOLERANCE_GDU

DRY = -1  # in place of a member: no rain, no late transplants, and the mean season's heat


@helper
def calling_day(model: Model, member: int, lot: int, planned: int, option: int) -> int:
    """The day on which a lot is due, and has its transplants."""
    terms, own = model.terms[0], model.lots[lot]
    if planned == NO_DAY or own.in_ground or member == DRY:
        return planned
    day = planned
    if terms.follow:
        series = model.options[option].series
        usual, heat = model.clock[series], model.heat[member, series]
        planned = min(planned, terms.days)
        mark, lead = (
            usual[planned] - TOLERANCE_GDU,
            heat[planned] - heat[terms.first_day] - usual[planned],
        )
        day, last = own.first_due, min(own.last_due, terms.days + 1)
        if abs(terms.follow * lead) <= TOLERANCE_GDU:
            day = last = min(max(planned, day), own.last_due)
        while day < last:
            middle = (day + last) // 2
            actual = heat[middle] - heat[terms.first_day]
            if usual[middle] + terms.follow * (actual - usual[middle]) < mark:
                day = middle + 1
            else:
                last = middle
    return day + model.draws[member, lot].late_days


@kernel
def plant_all(
    model: Model, work: Scratch, member: int, planned: np.ndarray, chosen: np.ndarray
) -> int:
    """Fill `work.called` and `work.planted`, and give the days that lots wait in all."""
    terms, count, waiting = model.terms[0], len(planned), work.queue
    links, slots, used = work.links, work.planters[0], work.planters[1]
    first, last = terms.days, -1
    for lot in range(count - 1, -1, -1):
        day = work.called[lot] = calling_day(model, member, lot, planned[lot], chosen[lot])
        free = model.lots[lot].in_ground or not terms.queues
        work.planted[lot] = day if free and day < terms.days else NO_DAY
        if terms.queues and NO_DAY < day < terms.days:
            links[lot], links[count + day] = links[count + day], lot
            first, last = min(first, day), max(last, day)
    for site in range(len(used)):
        used[site] = 0
    day, queued, waited, limit = first, 0, 0, terms.area_per_day * (1 + 1e-9)
    while day < terms.days and (day <= last or queued):
        lot, links[count + day] = links[count + day], -1
        reported, total, largest = False, work.planters[3], work.planters[4]
        for site in range(len(slots)):
            slots[site] = 0 if model.closed[-1, day] else terms.lots_per_day
            total[site] = largest[site] = 0
        while lot >= 0:
            own, area = model.lots[lot], model.options[chosen[lot]].area
            if own.in_ground:
                site, reported = own.site, True
                slots[site], work.planters[2, site] = max(slots[site] - 1, 0), own.station
                total[site], largest[site] = total[site] + area, max(largest[site], area)
                used[site] = max(min(total[site], terms.area_per_day), largest[site])
            else:
                waiting[queued], queued = lot, queued + 1
            lot = links[lot]
        if reported or not model.closed[-1, day]:
            left = 0
            for place in range(queued):
                lot = waiting[place]
                own, area = model.lots[lot], model.options[chosen[lot]].area
                wet = member != DRY and model.wet[member, own.station, day] & WET_FOR_PLANTING
                if slots[own.site] and not wet:
                    if not used[own.site] or used[own.site] + area <= limit:
                        slots[own.site] -= 1
                        used[own.site] += area
                        work.planted[lot], work.planters[2, own.site] = day, own.station
                        continue
                    slots[own.site] = 0
                waiting[left], left = lot, left + 1
            queued = left
            for site in range(len(used)):
                if member != DRY and used[site]:
                    if model.wet[member, int(work.planters[2, site]), day] & WET_FOR_PLANTING:
                        continue
                used[site] = used[site] - terms.area_per_day if used[site] > limit else 0
        waited += queued
        day += 1
    return waited


@helper
def first_reaching(heat: np.ndarray, low: int, wanted: float) -> int:
    """The first place from `low` on whose heat is `wanted` or more, or the length."""
    high = len(heat)
    while low < high:
        middle = (low + high) // 2
        if heat[middle] < wanted:
            low = middle + 1
        else:
            high = middle
    return low


@helper
def ripe_day(model: Model, member: int, lot: int, planted: int, option: int) -> int:
    """The day on which a lot's harvest window opens, or NO_DAY if it is lost in the field."""
    own, kind = model.lots[lot], model.options[option]
    if planted == NO_DAY:
        return NO_DAY
    if own.harvested != NO_DAY:
        return own.harvested
    heat = model.heat[member, kind.series]
    wanted = heat[planted] + (model.needs[member, option] - TOLERANCE_GDU)
    ripe = min(max(first_reaching(heat, planted, wanted) - 1, planted), planted + kind.max_days)
    if ripe + model.crops[kind.crop].max_hold_days <= own.standing_on:
        ripe = own.standing_on + 1
    frost, days = NEVER, model.terms[0].days
    if len(model.frost):
        frost = model.frost[member, kind.series, min(max(planted, own.standing_on), days - 1)]
    return ripe if ripe < frost and max(ripe, own.standing_on + 1) < days else NO_DAY
