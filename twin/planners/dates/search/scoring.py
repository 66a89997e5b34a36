"""What a change of plan does to one member's cost, found by running only the days that it touches.

The lots that the change affects are sown again, which settles each one's *fate*: its size, and the
days on which it is planted, ripens and is due for harvest. The days on which they were due, and
those on which they now are, count as *touched*. The harvest is run again around each touched day,
which is called a *replay* here, and the market is run again only if the stock has changed.

A function with the argument `keep` leaves the member at the new plan if that is true, and at the
old plan otherwise. *Work* is computing time, counted in simulated days. `op.terms[0]` holds the
operation's single settings, and a *second crop* is a lot that follows another in the same field.
"""

import numpy as np

from twin.chain.day_loop.planting import call_for_planters, list_by_due_day, plant_day
from twin.chain.day_loop.queues import Queues
from twin.chain.model import records
from twin.chain.model.field import close_lot, sow
from twin.chain.model.layout import WET_FOR_PLANTING, Operation, Season, Seasons
from twin.chain.model.planting import initial_cleared_on, is_too_late, planting_due_day
from twin.chain.model.quality import has_curve
from twin.common.days import NEVER
from twin.compiling.call_graph import compilable
from twin.compiling.kernels import kernel
from twin.planners.dates.search.checkpoints import Checkpoints
from twin.planners.dates.search.replay import (
    replay_harvest,
    replay_market,
    restore_batches,
    stock_has_changed,
)

# How other work compares with one simulated day.
WORK_PER_SOWING = 2  # settling a lot's fate
LOT_VISITS_PER_WORK = 3  # so a day with a long queue counts as several
MARKET_DAYS_PER_WORK = 3

# The values of the argument `keep`.
KEEP = True
DISCARD = False

FIRST_MEMBER = 0  # it stands for all members, where they are sown on the same days


def sows_alike(op: Operation, seasons: Seasons) -> bool:
    """Say whether a plan's lots are sown on the same days in every member."""
    weather = seasons.weather
    return not (
        weather.due_by_heat.size  # it is empty without the heat clock
        or weather.draws["transplant_delay"].any()
        or op.terms["second_crops"][0]
        or (weather.wet & WET_FOR_PLANTING).any()
    )


@kernel
def adopt_plan(
    op: Operation, seasons: Seasons, queues: Queues, checkpoints: Checkpoints, moved: np.ndarray
) -> None:
    """Bring every member to the plan in `seasons`, in which the lots `moved` have changed."""
    affected_count = list_affected_lots(op, seasons, queues, checkpoints, moved)
    for member in range(len(checkpoints.costs)):
        score_member(op, seasons, queues, checkpoints, member, affected_count, KEEP)


@compilable
def list_affected_lots(
    op: Operation, seasons: Seasons, queues: Queues, checkpoints: Checkpoints, moved: np.ndarray
) -> int:
    """Fill `affected_lots` for a change of plan, and give their number.

    Where planting is limited, a moved lot can hold others up. If that differs between members,
    nothing is listed here, and each member lists its own when it is scored.
    """
    if not op.terms[0].limits_planting:  # no lot waits for a planter, a dry day or its field
        for place in range(len(moved)):
            checkpoints.affected_lots[place] = moved[place]
        return len(moved)
    if not checkpoints.state[0].sows_alike:
        return 0
    _run_planting(op, seasons, queues, checkpoints, FIRST_MEMBER)
    return _list_lots_sown_differently(Season(seasons, FIRST_MEMBER), checkpoints)


@kernel
def _run_planting(
    op: Operation, seasons: Seasons, queues: Queues, checkpoints: Checkpoints, member: int
) -> None:
    """Simulate only the planting of one member.

    This fills `season.state.called`, the day on which each lot asks for a planter, and
    `checkpoints.planted_on`, the day on which it gets one.
    """
    season = Season(seasons, member)
    standing = season.state.standing
    for lot in range(len(season.state.called)):
        season.state.called[lot] = planting_due_day(op, season, lot)
        checkpoints.planted_on[lot] = NEVER
    for lot in checkpoints.second_crops:
        first_crop = op.lots[lot].after
        standing[first_crop].cleared_on = initial_cleared_on(op, season, first_crop)
    for planters in season.state.planters:  # each is a group of planting machines
        planters.area = 0.0  # no work is left over from an earlier run

    day, last_calling_day = call_for_planters(season, queues)
    while day < season.days and (day <= last_calling_day or queues.counts[0].waiting):
        sown_count = plant_day(op, season, queues, day)
        for lot in queues.sown[:sown_count]:
            checkpoints.planted_on[lot] = day
            guessed_day = max(checkpoints.guessed_cleared_on[lot], day)
            # `op.lots` has the day on which the field was cleared, if that has been reported.
            standing[lot].cleared_on = min(op.lots[lot].cleared_on, guessed_day)
        day += 1


@compilable
def _list_lots_sown_differently(season: Season, checkpoints: Checkpoints) -> int:
    """Fill `affected_lots` from the run of the planters just made, and give their number."""
    count = 0
    for lot, fate in enumerate(season.state.fates):
        if (
            fate.planted != checkpoints.planted_on[lot]
            or fate.called != season.state.called[lot]
            or fate.option != season.state.chosen[lot]
        ):
            checkpoints.affected_lots[count] = lot
            count += 1
    return count


@kernel
def score_member(
    op: Operation,
    seasons: Seasons,
    queues: Queues,
    checkpoints: Checkpoints,
    member: int,
    affected_count: int,
    keep: bool,
) -> tuple[float, int]:
    """Give the change in a member's cost, and the work done. Call `list_affected_lots` first.

    Second crops are sown on the guess that their fields are cleared on the same days as before. If
    the harvest then clears them on other days, those days are the next guess. Each try gets at
    least the earliest wrong guess right, so the loop ends.
    """
    season = Season(seasons, member)
    for lot in checkpoints.second_crops:
        first_crop = op.lots[lot].after
        checkpoints.guessed_cleared_on[first_crop] = checkpoints.cleared_on[member, first_crop]

    change = 0.0
    work = 0
    is_settled = False
    while not is_settled:
        if not keep:  # the last try was undone, so this one finds the whole change again
            change = 0.0
        try_change, try_work = _try_plan(
            op, seasons, queues, checkpoints, member, affected_count, keep
        )
        change += try_change
        work += try_work

        is_settled = _guesses_held(op, season, checkpoints)
        for lot in checkpoints.second_crops:
            first_crop = op.lots[lot].after
            cleared_on = season.state.standing[first_crop].cleared_on
            checkpoints.guessed_cleared_on[first_crop] = cleared_on
            if keep:
                checkpoints.cleared_on[member, first_crop] = cleared_on
    return change, work


@compilable
def _guesses_held(op: Operation, season: Season, checkpoints: Checkpoints) -> bool:
    """Say whether each field was cleared as guessed, as far as matters to its second crop."""
    for lot in checkpoints.second_crops:
        first_crop = op.lots[lot].after
        if checkpoints.planted_on[first_crop] == NEVER:
            continue
        # A field that is cleared by this day does not delay its second crop.
        needed_on = season.state.called[lot] - op.terms[0].turnaround_days
        cleared_on = season.state.standing[first_crop].cleared_on
        if max(cleared_on, needed_on) != max(checkpoints.guessed_cleared_on[first_crop], needed_on):
            return False
    return True


@compilable
def _try_plan(
    op: Operation,
    seasons: Seasons,
    queues: Queues,
    checkpoints: Checkpoints,
    member: int,
    affected_count: int,
    keep: bool,
) -> tuple[float, int]:
    """Score a member under the present guesses. Give the change in cost, and the work done."""
    season = Season(seasons, member)
    is_first_run = np.isnan(checkpoints.market_costs[member])  # NaN marks a member not yet run
    work = 1

    if op.terms[0].limits_planting and not checkpoints.state[0].sows_alike:
        _run_planting(op, seasons, queues, checkpoints, member)
        affected_count = _list_lots_sown_differently(season, checkpoints)
        work = len(season.state.fates) // LOT_VISITS_PER_WORK
    for lot in checkpoints.second_crops:  # restore the days that earlier replays overwrote
        first_crop = op.lots[lot].after
        season.state.standing[first_crop].cleared_on = checkpoints.cleared_on[member, first_crop]
    change, touched_count = _sow_affected_lots(
        op, season, checkpoints, member, affected_count, keep
    )
    work += WORK_PER_SOWING * affected_count

    checkpoints.state[0].old_day_count = 0  # no day's stock has been overwritten yet
    queues.counts[0].visits = 0  # to lots in the queues, which count as work
    if is_first_run:  # one replay covers the whole season
        checkpoints.touched_days[0] = 0
        touched_count = 1
        checkpoints.market_costs[member] = 0.0
    while touched_count:
        touched_day = _earliest_touched_day(checkpoints, touched_count)
        first_day = touched_day
        while checkpoints.days[member, first_day].busy:  # go back to a day with no backlog
            first_day -= 1
        run_past_day = season.days if is_first_run else touched_day
        harvest_change, end_day = replay_harvest(
            op, season, queues, checkpoints, member, first_day, run_past_day, keep
        )
        change += harvest_change
        work += end_day - first_day
        touched_count = _drop_touched_days_before(checkpoints, touched_count, end_day)
    work += queues.counts[0].visits // LOT_VISITS_PER_WORK

    # Unless crop is sold from stock (`trades`), the harvest has counted its revenue already.
    if op.terms[0].trades and (is_first_run or stock_has_changed(checkpoints, member)):
        market_cost = replay_market(op, season, checkpoints, member)
        change = change + market_cost - checkpoints.market_costs[member]
        work += season.days // MARKET_DAYS_PER_WORK
        if keep:
            checkpoints.market_costs[member] = market_cost

    if keep:
        checkpoints.costs[member] += change
    else:
        restore_batches(checkpoints, member)
        _restore_fates(season, checkpoints, affected_count)
    return change, work


@compilable
def _sow_affected_lots(
    op: Operation,
    season: Season,
    checkpoints: Checkpoints,
    member: int,
    affected_count: int,
    keep: bool,
) -> tuple[float, int]:
    """Sow the affected lots again, and fill `touched_days`.

    Give the change in the costs that do not depend on the harvest, and the number of days listed.
    """
    counters = season.state.counters[0]
    change = 0.0
    touched_count = 0
    for place in range(affected_count):
        lot = checkpoints.affected_lots[place]
        checkpoints.old_fates[place] = season.state.fates[lot]
        _sow_again(op, season, checkpoints, lot)

        counters.cost = 0.0
        close_lot(op, season, lot)
        change += counters.cost - checkpoints.lot_costs[member, lot]
        if keep:
            checkpoints.lot_costs[member, lot] = counters.cost

        old_fate = checkpoints.old_fates[place]
        new_fate = season.state.fates[lot]
        if affected_count > 1 or _alters_the_harvest(op, season, lot, old_fate, new_fate):
            season.state.standing[lot].cleared_on = op.lots[lot].cleared_on
            for day in (old_fate.due, new_fate.due):
                if day < season.days:
                    checkpoints.touched_days[touched_count] = day
                    touched_count += 1
    return change, touched_count


@compilable
def _sow_again(op: Operation, season: Season, checkpoints: Checkpoints, lot: int) -> None:
    """Settle a lot's fate under the new plan, and move it to the arrivals of its new day."""
    _unlink(season, lot)
    if not op.terms[0].limits_planting:  # otherwise `_run_planting` has found the day
        season.state.called[lot] = planting_due_day(op, season, lot)
        ready_on = season.state.called[lot] + season.weather.draws[lot].transplant_delay
        if ready_on < season.days and not is_too_late(op, season, lot, ready_on):
            checkpoints.planted_on[lot] = ready_on
        else:
            checkpoints.planted_on[lot] = NEVER
    sow(op, season, lot, checkpoints.planted_on[lot])
    list_by_due_day(season, lot)


@compilable
def _alters_the_harvest(
    op: Operation, season: Season, lot: int, old: records.Fate, new: records.Fate
) -> bool:
    """Say whether a lot's new fate differs from its old one in anything that the harvest reads."""
    return (
        new.due != old.due
        or new.next != old.next  # its position among the lots that are due that day
        or new.size != old.size
        or new.frosted != old.frosted
        or new.option != old.option
        or new.ripe != old.ripe
        or (has_curve(op, season, lot) and new.planted != old.planted)
    )


@compilable
def _earliest_touched_day(checkpoints: Checkpoints, touched_count: int) -> int:
    earliest = checkpoints.touched_days[0]
    for day in checkpoints.touched_days[1:touched_count]:
        earliest = min(earliest, day)
    return earliest


@compilable
def _drop_touched_days_before(checkpoints: Checkpoints, touched_count: int, end_day: int) -> int:
    """Drop the touched days that a replay has covered, and give the number that are left."""
    left_count = 0
    for day in checkpoints.touched_days[:touched_count]:
        if day >= end_day:
            checkpoints.touched_days[left_count] = day
            left_count += 1
    return left_count


@compilable
def _restore_fates(season: Season, checkpoints: Checkpoints, affected_count: int) -> None:
    """Give the affected lots their old fates, and their old places among the arrivals."""
    for place in range(affected_count):
        lot = checkpoints.affected_lots[place]
        _unlink(season, lot)
        season.state.fates[lot] = checkpoints.old_fates[place]
        list_by_due_day(season, lot)


@compilable
def _unlink(season: Season, lot: int) -> None:
    """Take a lot out of the linked list of the lots that are due for harvest on its day.

    `arrivals[day]` is the head of that list, and each fate's `next` is the lot after it.
    """
    fates = season.state.fates
    due = fates[lot].due
    if due >= season.days:
        return
    previous = int(season.state.arrivals[due])
    if previous == lot:
        season.state.arrivals[due] = fates[lot].next
        return
    while fates[previous].next != lot:
        previous = int(fates[previous].next)
    fates[previous].next = fates[lot].next
