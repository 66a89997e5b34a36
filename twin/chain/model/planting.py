"""The rules of a day's planting: when a lot is due, and whether the planters can take it.

On each day an engine calls `open_planting`, then `take_planter` for each lot that waits, and then
`close_planting`.
"""

from twin.chain.model.layout import NO_LOT, WET_FOR_PLANTING, Operation, Season
from twin.common.days import NEVER
from twin.compiling.call_graph import compilable

# What can become of a lot that asks for a planter.
WAITS = 0
PLANTED = 1
GIVEN_UP = 2  # it is too late, and the lot will never be planted

AREA_ALLOWANCE = 1 + 1e-9  # a factor on the daily limit of area, to allow for rounding error


@compilable
def planting_due_day(op: Operation, season: Season, lot: int) -> int:
    """Give the day on which a lot is due to be planted, or NEVER."""
    facts = op.lots[lot]
    day = season.state.planned[lot]
    if facts.sown_on < NEVER or facts.lost:
        return facts.sown_on
    # A missed lot is planted only if the plan gives it a new day that is still to come.
    if day == NEVER or (facts.missed and day < facts.not_before):
        return NEVER

    # `due_by_heat` is empty unless the plan follows the heat clock, which moves no fixed date.
    if len(season.weather.due_by_heat) and not facts.fixed:
        due_by_heat = season.weather.due_by_heat[op.options[season.state.chosen[lot]].series]
        heat_comes_on = due_by_heat[min(day, len(due_by_heat) - 1)]
        day = min(max(heat_comes_on, facts.window_opens), facts.window_closes)
    return max(day, facts.not_before)


@compilable
def initial_cleared_on(op: Operation, season: Season, lot: int) -> int:
    """Give the day on which a lot's field is free, as far as is known when the season opens.

    A lot that will not be planted gets -NEVER, so that its field is free from the start.
    """
    return op.lots[lot].cleared_on if season.state.called[lot] < NEVER else -NEVER


@compilable
def is_too_late(op: Operation, season: Season, lot: int, day: int) -> bool:
    """Say whether a lot has been held up for longer than `field.late_days` allows."""
    # `last_chance` is that many days after its window. `called` is the day on which it was due.
    return day > max(op.lots[lot].last_chance, season.state.called[lot])


@compilable
def open_planting(op: Operation, season: Season, day: int) -> None:
    """Begin a day for every group of planters."""
    for planters in season.state.planters:
        planters.working = not op.no_planting[day]
        planters.slots = op.terms[0].lots_per_day if planters.working else 0  # lots left today
        planters.reported = 0.0
        planters.largest = 0.0


@compilable
def take_planter(op: Operation, season: Season, lot: int, day: int) -> int:
    """Ask for a planter for a lot that is due. Return PLANTED, WAITS or GIVEN_UP.

    Lots that are reported as planted must ask before the others.
    """
    facts = op.lots[lot]
    planters = season.state.planters[facts.planters]
    area = op.options[season.state.chosen[lot]].area
    area_per_day = op.terms[0].area_per_day

    if facts.sown_on == day:
        # Reports may show more area than the daily limit allows. The excess is not carried over to
        # tomorrow, unless a single lot is larger than the limit.
        planters.reported += area
        planters.largest = max(planters.largest, area)
        planters.area = max(min(planters.reported, area_per_day), planters.largest)
        planters.working = True
    elif is_too_late(op, season, lot, day):
        season.state.standing[lot].cleared_on = day
        return GIVEN_UP
    elif (
        _awaits_first_crop(op, season, lot, day)
        or planters.slots <= 0
        or _is_too_wet(season, facts.station, day)
    ):
        return WAITS
    elif planters.area and planters.area + area > area_per_day * AREA_ALLOWANCE:
        # Only planters with no area yet today may begin a lot that passes the daily limit.
        planters.slots = 0  # so that no later lot passes this one
        return WAITS
    else:
        planters.area += area

    planters.slots -= 1
    planters.station = facts.station
    return PLANTED


@compilable
def _awaits_first_crop(op: Operation, season: Season, lot: int, day: int) -> bool:
    """Say whether a lot is a second crop whose field is not yet cleared and turned around."""
    first_crop = op.lots[lot].after
    if first_crop == NO_LOT:
        return False
    return day < season.state.standing[first_crop].cleared_on + op.terms[0].turnaround_days


@compilable
def _is_too_wet(season: Season, station: int, day: int) -> bool:
    return (season.weather.wet[station, day] & WET_FOR_PLANTING) != 0


@compilable
def close_planting(op: Operation, season: Season, day: int) -> bool:
    """End the planters' day. Return whether they must go on tomorrow with a lot already begun."""
    area_per_day = op.terms[0].area_per_day
    is_unfinished = False
    for planters in season.state.planters:
        if planters.working and not _is_too_wet(season, planters.station, day):
            if planters.area > area_per_day * AREA_ALLOWANCE:
                planters.area -= area_per_day
            else:
                planters.area = 0.0
        if planters.area > 0:
            is_unfinished = True
    return is_unfinished
