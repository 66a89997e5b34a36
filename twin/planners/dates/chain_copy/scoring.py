"""What a change of plan does to one member's cost, working out only the days that it touches."""

import numpy as np

from twin.compiled import helper, kernel, routine
from twin.planners.dates.chain_copy.harvest import NO_LOT, work_days
from twin.planners.dates.chain_copy.layout import NO_DAY, Model, Scratch, State
from twin.planners.dates.chain_copy.market import trade
from twin.planners.dates.chain_copy.planting import DRY, calling_day, plant_all, ripe_day

STEPS_A_LOT = 2  # work is counted in simulated days; settling a lot's fate takes about two


@routine
def prepare(
    model: Model,
    state: State,
    work: Scratch,
    planned: np.ndarray,
    chosen: np.ndarray,
    moved: np.ndarray,
) -> tuple[int, int]:
    """Once for each change: list in `work.changed` the lots that it may reach.

    Gives their count, and the days that lots would wait for planters in dry weather.
    """
    terms = model.terms[0]
    if not terms.queues:
        for place in range(len(moved)):
            work.changed[place] = moved[place]
        return len(moved), 0
    waited = plant_all(model, work, np.int64(DRY), planned, chosen)
    return (0 if terms.varies else _list_changes(state, work, 0, planned, chosen)), waited


@helper
def _list_changes(
    state: State, work: Scratch, member: int, planned: np.ndarray, chosen: np.ndarray
) -> int:
    count = 0
    for lot in range(len(planned)):
        fate = state.fates[member, lot]
        if (
            fate.planted != work.planted[lot]
            or fate.called != work.called[lot]
            or fate.option != chosen[lot]
        ):
            work.changed[count], count = lot, count + 1
    return count


@routine
def score(
    model: Model,
    state: State,
    work: Scratch,
    member: int,
    planned: np.ndarray,
    chosen: np.ndarray,
    count: int,
    keep: bool,
) -> tuple[float, int]:
    """After `prepare`: the change in the member's cost, and the work that finding it took."""
    terms, fates, steps = model.terms[0], state.fates[member], 1
    if terms.queues and terms.varies:
        plant_all(model, work, member, planned, chosen)
        count, steps = _list_changes(state, work, member, planned, chosen), len(planned) // 3
    change, marks = 0.0, 0
    for place in range(count):
        lot = work.changed[place]
        fate, option, site = fates[lot], chosen[lot], model.lots[lot].site
        old = work.old_fates[place]
        work.old_fates[place] = fate
        _unlink(model, state, member, lot)
        if terms.queues:
            fate.called, fate.planted = work.called[lot], work.planted[lot]
        else:
            fate.called = calling_day(model, member, lot, planned[lot], option)
            fate.planted = fate.called if fate.called < terms.days else NO_DAY
        fate.option, fate.ripe = option, ripe_day(model, member, lot, fate.planted, option)
        fate.due = (
            NO_DAY if fate.ripe == NO_DAY else max(fate.ripe, model.lots[lot].standing_on + 1)
        )
        kind = model.options[option]
        fate.size = kind.quantity * model.draws[member, lot].size * (fate.called != NO_DAY)
        # All that is grown counts as lost here, until the store or the market takes it.
        fate.cost = terms.waste * fate.size + kind.planting_cost * (fate.planted != NO_DAY)
        _link(model, state, member, lot)
        change += fate.cost - old.cost
        if (fate.due, fate.option, fate.next) != (old.due, old.option, old.next) or count > 1:
            for day in (old.due, fate.due):
                if day != NO_DAY:
                    work.touched[marks, 0], work.touched[marks, 1], marks = site, day, marks + 1
    shift = work.shift[0]
    shift.saved = shift.steps = 0
    while marks:
        site, first = work.touched[0, 0], work.touched[0, 1]
        for mark in range(1, marks):
            if work.touched[mark, 0] == site:
                first = min(first, work.touched[mark, 1])
        start = first
        while state.days[member, site, start].waiting:
            start -= 1
        more, stop = work_days(model, state, work, member, site, start, first, keep)
        change, steps, left = change + more, steps + stop - start, 0
        for mark in range(marks):
            if work.touched[mark, 0] != site or work.touched[mark, 1] >= stop:
                work.touched[left, 0], work.touched[left, 1] = (
                    work.touched[mark, 0],
                    work.touched[mark, 1],
                )
                left += 1
        marks = left
    if _intake_changed(state, work, member):
        market = trade(model, state, work, member)
        change, steps = change + market - state.market[member], steps + terms.days // 3
        if keep:
            state.market[member] = market
    if keep:
        state.costs[member] += change
    else:
        _undo(model, state, work, member, count)
    return change, steps + shift.steps + STEPS_A_LOT * count


@helper
def _intake_changed(state: State, work: Scratch, member: int) -> bool:
    for saved in range(work.shift[0].saved):
        batches = state.intake[member, work.old_days[saved, 0], work.old_days[saved, 1]]
        for place in range(len(batches)):
            new, old = batches[place], work.old_intake[saved, place]
            if new.amount != old.amount or (new.amount and new.crop != old.crop):
                return True
    return False


@helper
def _undo(model: Model, state: State, work: Scratch, member: int, count: int) -> None:
    for saved in range(work.shift[0].saved):
        batches = state.intake[member, work.old_days[saved, 0], work.old_days[saved, 1]]
        for place in range(len(batches)):
            batches[place] = work.old_intake[saved, place]
    for place in range(count):
        lot = work.changed[place]
        _unlink(model, state, member, lot)
        state.fates[member, lot] = work.old_fates[place]
        _link(model, state, member, lot)


@helper
def _unlink(model: Model, state: State, member: int, lot: int) -> None:
    fates = state.fates[member]
    if fates[lot].due == NO_DAY:
        return
    day = state.days[member, model.lots[lot].site, fates[lot].due]
    before = np.int64(day.first)
    if before == lot:
        day.first = fates[lot].next
        return
    while fates[before].next != lot:
        before = fates[before].next
    fates[before].next = fates[lot].next


@helper
def _link(model: Model, state: State, member: int, lot: int) -> None:
    """A day's lots stand in the order in which they were planted."""
    fates = state.fates[member]
    fate = fates[lot]
    if fate.due == NO_DAY:
        return
    day = state.days[member, model.lots[lot].site, fate.due]
    before, after, rank = NO_LOT, np.int64(day.first), (fate.planted, fate.called, lot)
    while after != NO_LOT and (fates[after].planted, fates[after].called, after) < rank:
        before, after = after, fates[after].next
    fate.next = after
    if before == NO_LOT:
        day.first = lot
    else:
        fates[before].next = lot


@kernel
def adopt(
    model: Model,
    state: State,
    work: Scratch,
    planned: np.ndarray,
    chosen: np.ndarray,
    moved: np.ndarray,
) -> int:
    """Bring every member of the state to this plan, and give the work that it took."""
    count, steps = prepare(model, state, work, planned, chosen, moved)[0], 0
    for member in range(len(state.costs)):
        steps += score(model, state, work, member, planned, chosen, count, np.bool_(True))[1]
    return steps
