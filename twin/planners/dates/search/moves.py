"""Changes to a plan that a search may try.

Most keep or trade the days on which lots usually ripen, since those are what the harvest feels.
"""

from dataclasses import dataclass

import numpy as np

from twin.chain.model.layout import Operation
from twin.common.days import NEVER
from twin.compiling.arrays import Bundle, array_of
from twin.compiling.call_graph import compilable
from twin.weather.ripening import ripe_day

NUDGE, JUMP, VARIETY, TRADE, SWAP, PASS, SLIDE, UNDO, HAND_OVER, BORROW = range(10)
ODDS = np.array([0.26, 0.14, 0.14, 0.2, 0.08, 0.12, 0.06, 0.02, 0, 0])
DRAWS_A_MOVE = 12  # the last three are the race's


@dataclass(frozen=True, eq=False)
class SearchSpace(Bundle):
    """What a search may change."""

    free: np.ndarray = array_of(int, "place")  # lots
    first: np.ndarray = array_of(int, "lot")  # the first and last days of its window
    last: np.ndarray = array_of(int, "lot")
    optional: np.ndarray = array_of(bool, "lot")
    options: np.ndarray = array_of(int, "place")  # rows of `Case.options`, lot after lot
    first_option: np.ndarray = array_of(int, "lot")  # where its options begin; then their end
    usual: np.ndarray = array_of(float, "series", "day")  # the members' mean heat, accumulated
    kept: np.ndarray = array_of(int, "day or option", "lot")  # changes are counted from this plan
    rivals: np.ndarray = array_of(int, "plan", "day or option", "lot")  # good plans to borrow from

    # The limits, as in `FeasibleSet`. Each choice's entries run from its `first_entry`.
    choice_of: np.ndarray = array_of(np.int32, "option", "day")  # the last day leaves the lot out
    first_entry: np.ndarray = array_of(int, "choice")
    rows: np.ndarray = array_of(int, "entry")
    weights: np.ndarray = array_of(float, "entry")
    low: np.ndarray = array_of(float, "row")
    high: np.ndarray = array_of(float, "row")
    changes_row: np.ndarray = array_of(int, "one")  # that of `max_changes`, or -1

    # A narrow search tries only some moves. See `limits.is_worth_trying`.
    in_focus: np.ndarray = array_of(bool, "lot")
    eased_rows: np.ndarray = array_of(int, "eased row")
    low_before: np.ndarray = array_of(float, "eased row")  # its bounds before it was eased
    high_before: np.ndarray = array_of(float, "eased row")


@dataclass(frozen=True, eq=False)
class Draft(Bundle):
    """A plan while it is being changed."""

    days: np.ndarray = array_of(int, "lot")
    options: np.ndarray = array_of(int, "lot")
    ripens: np.ndarray = array_of(float, "lot")  # in the usual heat
    moved: np.ndarray = array_of(int, "place")  # the lots that the last move changed
    before: np.ndarray = array_of(int, "lot", "day or option")  # as it was until that move
    is_moved: np.ndarray = array_of(bool, "lot")
    taken: np.ndarray = array_of(int, "lot")  # its choice, as counted in `sums`
    sums: np.ndarray = array_of(float, "row")  # of the limits
    excess: np.ndarray = array_of(float, "one")  # how far those are beyond their bounds


@compilable
def ripening(op: Operation, space: SearchSpace, option: int, day: int) -> float:
    kind = op.options[option]
    heat = space.usual[kind.series]
    day = min(max(day, 0), len(heat) - 1)
    wanted = heat[day] + kind.need
    end = ripe_day(heat, day, kind.need, NEVER, 0) + 1
    if end >= len(heat):  # past the season, as if at its mean pace
        return min(end - 1 + (wanted - heat[-1]) * len(heat) / (heat[-1] + 1), day + kind.max_days)
    return min(end - (heat[end] - wanted) / (heat[end] - heat[end - 1] + 1e-9), day + kind.max_days)


@compilable
def sowing_day(op: Operation, space: SearchSpace, lot: int, option: int, ripens: float) -> int:
    """The day of the window from which a lot ripens nearest that time."""
    low, high = space.first[lot], space.last[lot]
    while high - low > 1:
        middle = (low + high) // 2
        if ripening(op, space, option, middle) < ripens:
            low = middle
        else:
            high = middle
    nearer = ripens - ripening(op, space, option, low) < ripening(op, space, option, high) - ripens
    return low if nearer else high


@compilable
def _set(
    op: Operation, space: SearchSpace, draft: Draft, count: int, lot: int, day: int, option: int
) -> int:
    """Change one lot, and give the count of those changed."""
    if draft.is_moved[lot]:
        return count
    if day != NEVER:
        day = min(max(day, space.first[lot]), space.last[lot])
        if choice_at(space, option, day) < 0:  # a closed day is stepped over
            day += 1 if day > draft.days[lot] else -1
    return move(space, draft, count, lot, day, option)


@compilable
def choice_at(space: SearchSpace, option: int, day: int) -> int:
    last = space.choice_of.shape[1] - 1
    if day == NEVER or 0 <= day < last:
        return int(space.choice_of[option, min(day, last)])
    return -1


@compilable
def move(space: SearchSpace, draft: Draft, count: int, lot: int, day: int, option: int) -> int:
    """If that is one of its choices. Gives the count of lots changed."""
    if choice_at(space, option, day) < 0 or (day, option) == (draft.days[lot], draft.options[lot]):
        return count
    if not draft.is_moved[lot]:
        draft.moved[count], draft.is_moved[lot], count = lot, True, count + 1
        draft.before[lot, 0], draft.before[lot, 1] = draft.days[lot], draft.options[lot]
    draft.days[lot], draft.options[lot] = day, option
    return count


@compilable
def any_option(space: SearchSpace, lot: int, draw: float) -> int:
    first, end = space.first_option[lot], space.first_option[lot + 1]
    return space.options[first + int(draw * (end - first))]


@compilable
def _alike(
    op: Operation,
    space: SearchSpace,
    draft: Draft,
    like: int,
    ripens: float,
    within: float,
    place: int,
) -> int:
    """From a place among the free lots on, one at the same site that ripens about then."""
    for step in range(len(space.free)):
        lot = space.free[(place + step) % len(space.free)]
        near = abs(draft.ripens[lot] - ripens) <= within and draft.days[lot] != NEVER
        if near and lot != like and not draft.is_moved[lot]:
            if op.lots[lot].pool == op.lots[like].pool:
                return lot
    return like


@compilable
def propose(
    op: Operation, space: SearchSpace, draft: Draft, kind: int, draws: np.ndarray, bundle: int
) -> int:
    """Change the draft, and give the count of lots changed. A `bundle` of like lots moves alike."""
    free, days, options, ripens = space.free, draft.days, draft.options, draft.ripens
    lot, place = free[int(draws[0] * len(free))], int(draws[1] * len(free))
    step = (1 + int(-1.5 * np.log(1 - draws[3]))) * (1 if draws[4] < 0.5 else -1)
    here, count = ripens[lot], 0
    if kind == UNDO:
        return move(space, draft, count, lot, space.kept[0, lot], space.kept[1, lot])
    if kind == HAND_OVER:
        return _hand_over(op, space, draft, draws)
    if kind == BORROW:
        return _borrow(op, space, draft, draws, here, ripens[free[place]])
    if kind == SLIDE and days[lot] != NEVER:
        other = ripens[free[place]] if draws[5] < 0.4 else np.inf if draws[5] < 0.7 else -np.inf
        for each in free:
            inside = draws[6] < 0.2 or min(here, other) <= ripens[each] <= max(here, other)
            if inside and days[each] != NEVER and op.lots[each].pool == op.lots[lot].pool:
                day = sowing_day(op, space, each, options[each], ripens[each] + 0.8 * step)
                count = _set(op, space, draft, count, each, day, options[each])
        return count
    width = space.last[lot] - space.first[lot] + 1
    there = ripening(
        op, space, any_option(space, lot, draws[6]), space.first[lot] + int(draws[5] * width)
    )
    other = _alike(op, space, draft, lot, here, 2 / (1 - draws[7]) ** 1.5, place)
    if days[lot] == NEVER and draws[8] < 0.5 and other != lot and space.optional[other]:
        option = any_option(space, lot, draws[6])  # it takes another's place
        day = sowing_day(op, space, lot, option, ripens[other])
        count = _set(op, space, draft, count, lot, day, option)
        return _set(op, space, draft, count, other, NEVER, options[other])
    far = ripens[other]
    for _ in range(bundle):
        option, day, other_day, other_option = options[lot], days[lot], days[other], options[other]
        new = any_option(space, lot, draws[6])
        if kind == JUMP or day == NEVER:
            option = new
            left_out = space.optional[lot] and day != NEVER and draws[8] < 0.4
            day = NEVER if left_out else sowing_day(op, space, lot, option, there)
            if bundle == 1 and not left_out:
                day = space.first[lot] + int(draws[5] * width)
        elif kind == VARIETY and new != option:
            option, day = (
                new,
                day if draws[8] < 0.25 else sowing_day(op, space, lot, new, ripens[lot]),
            )
        elif kind == TRADE and other != lot:
            if draws[8] < 0.5:  # their varieties too, where they have the same to choose from
                option = like_option(op, space, lot, option, options[other])
                other_option = like_option(op, space, other, other_option, options[lot])
            day = sowing_day(op, space, lot, option, ripens[other])
            other_day = sowing_day(op, space, other, other_option, ripens[lot])
        elif kind == SWAP and other != lot:
            day, other_day = other_day, day
        else:
            day = max(day + step, 0)
            if kind == PASS and other != lot:
                other_day = max(other_day + (step if draws[8] < 0.3 else -step), 0)
        count = _set(op, space, draft, count, lot, day, option)
        count = _set(op, space, draft, count, other, other_day, other_option)
        if bundle > 1:
            lot, other = (
                _alike(op, space, draft, lot, here, 1.0, place),
                _alike(op, space, draft, other, far, 1.0, place + len(free) // 2),
            )
    return count


@compilable
def _hand_over(op: Operation, space: SearchSpace, draft: Draft, draws: np.ndarray) -> int:
    """A changed lot goes back, and one that ripens about when it then does takes its part."""
    free, kept, lot = space.free, space.kept, space.free[0]
    skipped = int(draws[0] * draft.sums[space.changes_row[0]])
    for each in free:
        if skipped >= 0 and (draft.days[each], draft.options[each]) != (
            kept[0, each],
            kept[1, each],
        ):
            lot, skipped = each, skipped - 1
    was, there = ripening(op, space, kept[1, lot], kept[0, lot]), draft.ripens[lot]
    count = move(space, draft, 0, lot, kept[0, lot], kept[1, lot])
    if not count or draws[8] < 0.3:
        return count
    other = _alike(op, space, draft, lot, was, 1.5 / (1 - draws[7]), int(draws[1] * len(free)))
    option = like_option(op, space, other, draft.options[other], draft.before[lot, 1])
    option = any_option(space, other, draws[6]) if draws[5] < 0.4 else option
    day = sowing_day(op, space, other, option, there + 3 * (draws[3] - draws[4]))
    return _set(op, space, draft, count, other, day, option)


@compilable
def _borrow(
    op: Operation, space: SearchSpace, draft: Draft, draws: np.ndarray, one: float, other: float
) -> int:
    """Take over a rival's plan for a part of the season: between two times, or to one side."""
    rival, count = space.rivals[int(draws[6] * len(space.rivals))], 0
    other = other if draws[5] < 0.4 else np.inf if draws[5] < 0.7 else -np.inf
    first, last = min(one, other), max(one, other)
    for lot in space.free:
        day, option = rival[0, lot], rival[1, lot]
        theirs = ripening(op, space, option, day) if day < NEVER else draft.ripens[lot]
        if first <= theirs <= last or first <= draft.ripens[lot] <= last:
            count = move(space, draft, count, lot, day, option)
    return count


@compilable
def like_option(op: Operation, space: SearchSpace, lot: int, own: int, theirs: int) -> int:
    for choice in range(space.first_option[lot], space.first_option[lot + 1]):
        if op.options[space.options[choice]].variety == op.options[theirs].variety:
            return space.options[choice]
    return own
