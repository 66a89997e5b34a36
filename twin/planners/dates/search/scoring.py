"""What a change of plan does to one member's cost: only the days that it touches are run."""

from dataclasses import dataclass

import numpy as np

from twin.chain.day_loop.harvest import open_harvest_day, work_harvest_day
from twin.chain.day_loop.planting import call_for_planters, link, plant_day
from twin.chain.day_loop.queues import Queues, clear_queues, is_busy
from twin.chain.model import records
from twin.chain.model.field import close_lot, sow
from twin.chain.model.layout import NO_FARM, NO_LOT, WET_FOR_PLANTING, Operation, Season, Seasons
from twin.chain.model.market import close_market, open_market, trade
from twin.chain.model.planting import calling_day, cleared_at_first, is_too_late
from twin.chain.model.quality import has_curve
from twin.chain.model.store import intake_on
from twin.common.days import NEVER
from twin.compiling.arrays import Bundle, Record, array_of
from twin.compiling.call_graph import compilable
from twin.compiling.kernels import kernel

STEPS_A_LOT = 2  # work is counted in simulated days; settling a lot's fate takes about two
LOTS_A_STEP = 3  # so a day with a long queue counts as several


class SavedDay(Record):
    """How one day of a member went under the current plan."""

    cost: float
    busy: bool  # work was left over from the day before, so no replay can start here


class WeekSoFar(Record):
    """What a site had taken in that week, as a day began."""

    load: float
    rented: float


class ScoringState(Record):
    """What holds for all members."""

    saved_days: int  # how many of `old_days` are in use
    plants_alike: bool  # a plan's lots are sown on the same days in every member


def plants_alike(op: Operation, seasons: Seasons) -> bool:
    """Whether a plan's lots are sown on the same days in every member."""
    varies = seasons.weather.due_by_heat.size or seasons.weather.draws["transplant_delay"].any()
    return not (
        varies or op.terms["second_crops"][0] or (seasons.weather.wet & WET_FOR_PLANTING).any()
    )


@dataclass(frozen=True, eq=False)
class Checkpoints(Bundle):
    """How each day of each member went under the current plan, and space to try another."""

    days: np.ndarray = array_of(SavedDay, "member", "day")
    weeks: np.ndarray = array_of(WeekSoFar, "member", "day", "site")
    # Where the crews stood, the longest idle first.
    farms: np.ndarray = array_of(np.int32, "member", "day", "crew")
    batches: np.ndarray = array_of(records.Batch, "member", "day", "place")  # put into stock
    lot_costs: np.ndarray = array_of(float, "member", "lot")
    cleared: np.ndarray = array_of(int, "member", "lot")  # the day that its harvest freed its field
    market_costs: np.ndarray = array_of(float, "member")
    costs: np.ndarray = array_of(float, "member")  # cost less revenue
    search: np.ndarray = array_of(ScoringState, "one")
    second_crops: np.ndarray = array_of(int, "place")  # lots
    guessed: np.ndarray = array_of(int, "lot")  # the `cleared` that its second crop is sown by
    planted: np.ndarray = array_of(int, "lot")
    changed: np.ndarray = array_of(int, "place")  # lots
    old_fates: np.ndarray = array_of(records.Fate, "place")
    touched: np.ndarray = array_of(int, "place")  # days
    old_days: np.ndarray = array_of(int, "saved day")  # whose batches were overwritten
    old_batches: np.ndarray = array_of(records.Batch, "saved day", "place")

    @classmethod
    def of(cls, op: Operation, seasons: Seasons) -> "Checkpoints":
        """Make the checkpoints of a plan that plants nothing."""
        members, days = seasons.state.arrivals.shape
        lots = len(op.lots)
        batches_a_day = op.daily_capacity.size if op.terms["trades"][0] else 0
        alike = plants_alike(op, seasons) and np.ptp(seasons.days) == 0
        return cls(
            days=SavedDay.table((members, days)),
            weeks=WeekSoFar.table((members, days, len(op.closed))),
            farms=np.full((members, days, len(seasons.state.crews)), NO_FARM, np.int32),
            batches=records.Batch.table((members, days, batches_a_day)),
            lot_costs=np.zeros((members, lots)),
            cleared=np.full((members, lots), NEVER),
            market_costs=np.zeros(members),
            costs=np.zeros(members),
            search=ScoringState.table(1, plants_alike=alike),
            second_crops=np.flatnonzero(op.lots["after"] != NO_LOT),
            guessed=np.full(lots, NEVER),
            planted=np.zeros(lots, int),
            changed=np.zeros(lots, int),
            old_fates=records.Fate.table(lots),
            touched=np.zeros(2 * lots + 1, int),
            old_days=np.zeros(days, int),
            old_batches=records.Batch.table((days, batches_a_day)),
        )


@kernel
def plant_all(op: Operation, seasons: Seasons, queues: Queues, c: Checkpoints, member: int) -> None:
    """Fill `called` and `planted`."""
    season = Season(seasons, member)
    for lot in range(len(season.state.called)):
        season.state.called[lot], c.planted[lot] = calling_day(op, season, lot), NEVER
    for lot in c.second_crops:
        first = op.lots[lot].after
        season.state.standing[first].cleared_on = cleared_at_first(op, season, first)
    for planters in season.state.planters:
        planters.area = 0.0
    day, last = call_for_planters(season, queues)
    while day < season.days and (day <= last or queues.counts[0].waiting):
        for lot in queues.sown[: plant_day(op, season, queues, day)]:
            c.planted[lot], standing = day, season.state.standing[lot]
            standing.cleared_on = min(op.lots[lot].cleared_on, max(c.guessed[lot], day))
        day += 1


@compilable
def prepare(
    op: Operation, seasons: Seasons, queues: Queues, c: Checkpoints, moved: np.ndarray
) -> int:
    """Once for each change: list in `changed` the lots that it may reach, and give their count."""
    if not op.terms[0].limits_planting:
        for place in range(len(moved)):
            c.changed[place] = moved[place]
        return len(moved)
    if not c.search[0].plants_alike:
        return 0
    plant_all(op, seasons, queues, c, 0)
    return _list_changes(Season(seasons, 0), c)


@compilable
def _list_changes(season: Season, c: Checkpoints) -> int:
    count = 0
    for lot, fate in enumerate(season.state.fates):
        if (fate.planted, fate.called, fate.option) != (
            c.planted[lot],
            season.state.called[lot],
            season.state.chosen[lot],
        ):
            c.changed[count], count = lot, count + 1
    return count


@kernel
def score(
    op: Operation,
    seasons: Seasons,
    queues: Queues,
    c: Checkpoints,
    member: int,
    count: int,
    keep: bool,
) -> tuple[float, int]:
    """After `prepare`: the change in the member's cost, and the work that finding it took.

    Second crops are sown as if their fields were cleared as before. If the harvest then turns out
    otherwise, that is the next guess. Each try settles the earliest doubt, so this ends.
    """
    season, change, steps, settled = Season(seasons, member), 0.0, 0, False
    for lot in c.second_crops:
        c.guessed[op.lots[lot].after] = c.cleared[member, op.lots[lot].after]
    while not settled:
        more, work = _try(op, seasons, queues, c, member, count, keep)
        change, steps, settled = more + (change if keep else 0.0), steps + work, True
        for lot in c.second_crops:
            first, free = op.lots[lot].after, season.state.called[lot] - op.terms[0].turnaround_days
            found = season.state.standing[first].cleared_on
            settled &= c.planted[first] == NEVER or max(found, free) == max(c.guessed[first], free)
        for lot in c.second_crops:
            first = op.lots[lot].after
            c.guessed[first] = season.state.standing[first].cleared_on
            if keep:
                c.cleared[member, first] = c.guessed[first]
    return change, steps


@compilable
def _try(
    op: Operation,
    seasons: Seasons,
    queues: Queues,
    c: Checkpoints,
    member: int,
    count: int,
    keep: bool,
) -> tuple[float, int]:
    season, terms, change, marks = Season(seasons, member), op.terms[0], 0.0, 0
    steps, fresh, counters = 1, np.isnan(c.market_costs[member]), season.state.counters[0]
    if terms.limits_planting and not c.search[0].plants_alike:
        plant_all(op, seasons, queues, c, member)
        count, steps = _list_changes(season, c), len(season.state.fates) // LOTS_A_STEP
    for lot in c.second_crops:  # the replay overwrites those that it meets
        season.state.standing[op.lots[lot].after].cleared_on = c.cleared[member, op.lots[lot].after]
    for place in range(count):
        lot = c.changed[place]
        c.old_fates[place] = season.state.fates[lot]
        fate, old = season.state.fates[lot], c.old_fates[place]
        _unlink(season, lot)
        if not terms.limits_planting:
            season.state.called[lot] = calling_day(op, season, lot)
            ready = season.state.called[lot] + season.weather.draws[lot].transplant_delay
            c.planted[lot] = (
                ready if ready < season.days and not is_too_late(op, season, lot, ready) else NEVER
            )
        sow(op, season, lot, c.planted[lot])
        link(season, lot)
        counters.cost = 0.0
        close_lot(op, season, lot)
        change += counters.cost - c.lot_costs[member, lot]
        if keep:
            c.lot_costs[member, lot] = counters.cost
        same = (fate.due, fate.next, fate.size, fate.frosted) == (
            old.due,
            old.next,
            old.size,
            old.frosted,
        )
        same &= (fate.option, fate.ripe) == (old.option, old.ripe)
        if count > 1 or not same or (has_curve(op, season, lot) and fate.planted != old.planted):
            season.state.standing[lot].cleared_on = op.lots[lot].cleared_on
            for day in (old.due, fate.due):
                if day < season.days:
                    c.touched[marks], marks = day, marks + 1
    c.search[0].saved_days = queues.counts[0].visits = 0
    if fresh:
        c.touched[0], marks, c.market_costs[member] = 0, 1, 0.0
    while marks:
        first = c.touched[0]
        for day in c.touched[1:marks]:
            first = min(first, day)
        start, left = first, 0
        while c.days[member, start].busy:
            start -= 1
        more, stop = _replay(
            op, season, queues, c, member, start, season.days if fresh else first, keep
        )
        change, steps = change + more, steps + stop - start
        for day in c.touched[:marks]:
            if day >= stop:
                c.touched[left], left = day, left + 1
        marks = left
    if terms.trades and (fresh or _stock_changed(c, member)):
        cost = _market_cost(op, season, c, member)
        change, steps = change + cost - c.market_costs[member], steps + season.days // 3
        if keep:
            c.market_costs[member] = cost
    if keep:
        c.costs[member] += change
    else:
        _undo(season, c, member, count)
    return change, steps + queues.counts[0].visits // LOTS_A_STEP + STEPS_A_LOT * count


@compilable
def _replay(
    op: Operation,
    season: Season,
    queues: Queues,
    c: Checkpoints,
    member: int,
    day: int,
    touched: int,
    keep: bool,
) -> tuple[float, int]:
    """Go on from a day that was not busy, past `touched`, until all is as it was before.

    Gives the change in cost, and the day on which it stopped.
    """
    counters, change, crews = season.state.counters[0], 0.0, op.terms[0].crews
    clear_queues(op, season, queues, day)
    for number, crew in enumerate(season.state.crews):
        crew.farm, crew.days_to_breakdown = c.farms[member, day, number], np.inf
    for site, week in enumerate(c.weeks[member, day]):
        season.state.intake[site].day = -1
        intake = intake_on(op, season, site, day)
        intake.load, intake.rented = week.load, week.rented
    while day < season.days:
        saved, busy = c.days[member, day], is_busy(season, queues, day)
        same = day > touched and not (busy or saved.busy)
        for number in range(len(season.state.crews) if keep or same else 0):
            farm = season.state.crews[queues.idle[number // crews, number % crews]].farm
            same &= farm == c.farms[member, day, number]
            if keep:
                c.farms[member, day, number] = farm
        for site in range(len(season.state.intake) if keep or same else 0):
            intake, week = intake_on(op, season, site, day), c.weeks[member, day, site]
            # Without a capacity, only that the week is in use tells on later days.
            load = intake.load if op.weekly_capacity[site] < np.inf else np.sign(intake.load)
            same &= (load, intake.rented) == (week.load, week.rented)
            if keep:
                week.load, week.rented = load, intake.rented
        if same:
            break
        counters.cost, counters.oldest_batch, counters.batches = 0.0, 0, 0
        if busy or season.state.arrivals[day] != NO_LOT or len(op.reported_cuts):
            open_harvest_day(op, season, queues, day)
            work_harvest_day(op, season, queues, day)
        if op.terms[0].trades:
            _store_batches(season, c, member, day)
        change += counters.cost - saved.cost
        if keep:
            saved.cost, saved.busy = counters.cost, busy
        day += 1
    return change, day


@compilable
def _store_batches(season: Season, c: Checkpoints, member: int, day: int) -> None:
    batches, saved = c.batches[member, day], c.search[0].saved_days
    c.old_days[saved], c.search[0].saved_days = day, saved + 1
    for place in range(len(batches)):
        c.old_batches[saved, place] = batches[place]
        batches[place] = season.state.stock[place]
        if place >= season.state.counters[0].batches:
            batches[place].amount = 0.0


@compilable
def _stock_changed(c: Checkpoints, member: int) -> bool:
    for saved in range(c.search[0].saved_days):
        for place, new in enumerate(c.batches[member, c.old_days[saved]]):
            old = c.old_batches[saved, place]
            if new.amount != old.amount or (
                new.amount and (new.grade, new.price_share) != (old.grade, old.price_share)
            ):
                return True
    return False


@compilable
def _market_cost(op: Operation, season: Season, c: Checkpoints, member: int) -> float:
    counters = season.state.counters[0]
    open_market(op, season)
    counters.cost = 0.0
    for day in range(season.days):
        for batch in c.batches[member, day]:
            if batch.amount:
                season.state.stock[counters.batches] = batch
                counters.batches += 1
        if counters.oldest_batch < counters.batches:
            trade(op, season, day)
    close_market(op, season)
    return counters.cost


@compilable
def _undo(season: Season, c: Checkpoints, member: int, count: int) -> None:
    for saved in range(c.search[0].saved_days):
        for place in range(c.batches.shape[2]):
            c.batches[member, c.old_days[saved], place] = c.old_batches[saved, place]
    for place in range(count):
        lot = c.changed[place]
        _unlink(season, lot)
        season.state.fates[lot] = c.old_fates[place]
        link(season, lot)


@compilable
def _unlink(season: Season, lot: int) -> None:
    fates = season.state.fates
    if fates[lot].due >= season.days:
        return
    before = int(season.state.arrivals[fates[lot].due])
    if before == lot:
        season.state.arrivals[fates[lot].due] = fates[lot].next
        return
    while fates[before].next != lot:
        before = int(fates[before].next)
    fates[before].next = fates[lot].next


@kernel
def adopt(
    op: Operation, seasons: Seasons, queues: Queues, c: Checkpoints, moved: np.ndarray
) -> None:
    """Bring every member to the plan."""
    count = prepare(op, seasons, queues, c, moved)
    for member in range(len(c.costs)):
        score(op, seasons, queues, c, member, count, True)
