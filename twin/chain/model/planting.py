"""The rules of a day's planting: when a lot is due, and whether the planters can take it."""

from twin.chain.model.layout import NO_LOT, WET_FOR_PLANTING, Operation, Season
from twin.common.days import NEVER
from twin.compiling.call_graph import compilable

WAITS, PLANTED, GIVEN_UP = range(3)
ROUNDING = 1 + 1e-9  # on a day's area


@compilable
def calling_day(op: Operation, season: Season, lot: int) -> int:
    """The day on which a lot is due to be planted."""
    own, planned = op.lots[lot], season.state.planned[lot]
    if own.sown_on < NEVER or own.lost:
        return own.sown_on
    if planned == NEVER or (own.missed and planned < own.not_before):
        return NEVER
    if len(season.weather.due_by_heat) and not own.fixed:
        due = season.weather.due_by_heat[op.options[season.state.chosen[lot]].series]
        planned = min(max(due[min(planned, len(due) - 1)], own.window_opens), own.window_closes)
    return max(planned, own.not_before)


@compilable
def cleared_at_first(op: Operation, season: Season, lot: int) -> int:
    """A lot that is left out never holds its field."""
    return op.lots[lot].cleared_on if season.state.called[lot] < NEVER else -NEVER


@compilable
def is_too_late(op: Operation, season: Season, lot: int, day: int) -> bool:
    """Whether a lot has been held up for longer than `field.late_days` allows."""
    return day > max(op.lots[lot].last_chance, season.state.called[lot])


@compilable
def open_planting(op: Operation, season: Season, day: int) -> None:
    for planters in season.state.planters:
        planters.working = not op.no_planting[day]
        planters.slots = op.terms[0].lots_per_day if planters.working else 0
        planters.reported = planters.largest = 0.0


@compilable
def take_planter(op: Operation, season: Season, lot: int, day: int) -> int:
    """What becomes of a lot that is due. Lots that are reported as planted must ask first."""
    own, area, limit = (
        op.lots[lot],
        op.options[season.state.chosen[lot]].area,
        op.terms[0].area_per_day,
    )
    planters = season.state.planters[own.planters]
    if own.sown_on == day:
        # Reports can outrun the limit. Only a lot too large for a day reaches into the next.
        planters.reported, planters.largest = planters.reported + area, max(planters.largest, area)
        planters.area = max(min(planters.reported, limit), planters.largest)
        planters.working = True
    elif is_too_late(op, season, lot, day):
        season.state.standing[lot].cleared_on = day
        return GIVEN_UP
    elif (
        (
            own.after != NO_LOT
            and day < season.state.standing[own.after].cleared_on + op.terms[0].turnaround_days
        )
        or planters.slots <= 0
        or season.weather.wet[own.station, day] & WET_FOR_PLANTING
    ):
        return WAITS
    elif planters.area and planters.area + area > limit * ROUNDING:
        planters.slots = 0  # no later lot passes it
        return WAITS
    else:
        planters.area += area
    planters.slots, planters.station = planters.slots - 1, own.station
    return PLANTED


@compilable
def close_planting(op: Operation, season: Season, day: int) -> bool:
    """Whether some lot is more than a day's work, and so takes up tomorrow too."""
    limit, unfinished = op.terms[0].area_per_day, False
    for planters in season.state.planters:
        if planters.working and not season.weather.wet[planters.station, day] & WET_FOR_PLANTING:
            planters.area = planters.area - limit if planters.area > limit * ROUNDING else 0.0
        unfinished |= planters.area > 0
    return unfinished
