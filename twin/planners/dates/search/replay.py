"""Running a part of one member's season again, from its checkpoints.

Here a *replay* is such a run, and not a past year's weather. A replay of the harvest starts on a
day that is not *busy*, which means that no work is left over from the day before. It stops as soon
as the crews and the sites are as they were under the current plan, since the later days would then
go as before. The market is run separately and over the whole season, on the *batches*: the
quantities of crop that each day's harvest put into stock.
"""

import numpy as np

from twin.chain.day_loop.harvest import open_harvest_day, work_harvest_day
from twin.chain.day_loop.queues import Queues, clear_queues, is_busy
from twin.chain.model.layout import NO_LOT, Operation, Season
from twin.chain.model.market import close_market, open_market, trade
from twin.chain.model.store import intake_on
from twin.compiling.call_graph import compilable
from twin.planners.dates.search.checkpoints import Checkpoints


@compilable
def replay_harvest(
    op: Operation,
    season: Season,
    queues: Queues,
    checkpoints: Checkpoints,
    member: int,
    first_day: int,
    touched_day: int,
    keep: bool,
) -> tuple[float, int]:
    """Run the harvest from a day that was not busy, past `touched_day`, until all is as before.

    `touched_day` is a day on which a changed lot was or is due for harvest. Give the change in
    cost, and the first day that was not run. With `keep`, the days that are run become the new
    checkpoints.
    """
    _restore_day(op, season, queues, checkpoints, member, first_day)
    counters = season.state.counters[0]
    change = 0.0
    day = first_day
    while day < season.days:
        saved = checkpoints.days[member, day]
        busy = is_busy(season, queues, day)
        is_as_before = day > touched_day and not (busy or saved.busy)
        # With `keep`, the comparisons must run in any case, because they also save the new state.
        if keep or is_as_before:
            is_as_before &= _compare_crews(op, season, queues, checkpoints, member, day, keep)
        if keep or is_as_before:
            is_as_before &= _compare_intakes(op, season, checkpoints, member, day, keep)
        if is_as_before:
            break

        # Each day starts with no cost and no stock, so that it is saved by itself.
        counters.cost = 0.0
        counters.oldest_batch = 0
        counters.batches = 0
        # A day is skipped if no work is left over, no lot comes due, and no cuts were reported.
        if busy or season.state.arrivals[day] != NO_LOT or len(op.reported_cuts):
            open_harvest_day(op, season, queues, day)
            work_harvest_day(op, season, queues, day)
        if op.terms[0].trades:  # crop is sold from stock
            _save_batches(season, checkpoints, member, day)

        change += counters.cost - saved.cost
        if keep:
            saved.cost = counters.cost
            saved.busy = busy
        day += 1
    return change, day


@compilable
def _restore_day(
    op: Operation, season: Season, queues: Queues, checkpoints: Checkpoints, member: int, day: int
) -> None:
    """Put the queues, crews and sites as they were when a day began with no work left over."""
    clear_queues(op, season, queues, day)
    for number, crew in enumerate(season.state.crews):
        crew.farm = checkpoints.farms[member, day, number]
        crew.days_to_breakdown = np.inf  # the search shortens the working day instead
    for site, week in enumerate(checkpoints.weeks[member, day]):
        season.state.intake[site].day = -1  # so that `intake_on` starts the day afresh
        intake = intake_on(op, season, site, day)
        intake.load = week.load
        intake.rented = week.rented


@compilable
def _compare_crews(
    op: Operation,
    season: Season,
    queues: Queues,
    checkpoints: Checkpoints,
    member: int,
    day: int,
    keep: bool,
) -> bool:
    """Say whether the crews begin a day at the saved farms. With `keep`, save where they are."""
    crews_per_pool = op.terms[0].crews
    is_as_saved = True
    for number in range(len(season.state.crews)):
        # Crews are compared in the order in which they would be called, the longest idle first.
        crew = queues.idle[number // crews_per_pool, number % crews_per_pool]
        farm = season.state.crews[crew].farm
        is_as_saved &= farm == checkpoints.farms[member, day, number]
        if keep:
            checkpoints.farms[member, day, number] = farm
    return is_as_saved


@compilable
def _compare_intakes(
    op: Operation, season: Season, checkpoints: Checkpoints, member: int, day: int, keep: bool
) -> bool:
    """Say whether the sites begin a day with the saved intakes. With `keep`, save the new ones."""
    is_as_saved = True
    for site in range(len(season.state.intake)):
        intake = intake_on(op, season, site, day)
        week = checkpoints.weeks[member, day, site]
        # Without a capacity, later days depend only on whether the week is in use.
        load = intake.load if op.weekly_capacity[site] < np.inf else np.sign(intake.load)
        is_as_saved &= (load, intake.rented) == (week.load, week.rented)
        if keep:
            week.load = load
            week.rented = intake.rented
    return is_as_saved


@compilable
def _save_batches(season: Season, checkpoints: Checkpoints, member: int, day: int) -> None:
    """Save the batches that a day put into stock, and set aside those that they overwrite."""
    state = checkpoints.state[0]
    slot = state.old_day_count
    checkpoints.old_days[slot] = day
    state.old_day_count = slot + 1

    batches = checkpoints.batches[member, day]
    for place in range(len(batches)):
        checkpoints.old_batches[slot, place] = batches[place]
        batches[place] = season.state.stock[place]
        if place >= season.state.counters[0].batches:  # past the day's last batch
            batches[place].amount = 0.0


@compilable
def restore_batches(checkpoints: Checkpoints, member: int) -> None:
    """Put back the batches that the replays overwrote."""
    for slot in range(checkpoints.state[0].old_day_count):
        day = checkpoints.old_days[slot]
        for place in range(checkpoints.batches.shape[2]):
            checkpoints.batches[member, day, place] = checkpoints.old_batches[slot, place]


@compilable
def stock_has_changed(checkpoints: Checkpoints, member: int) -> bool:
    """Say whether any day that was replayed put other batches into stock than before."""
    for slot in range(checkpoints.state[0].old_day_count):
        for place, new in enumerate(checkpoints.batches[member, checkpoints.old_days[slot]]):
            old = checkpoints.old_batches[slot, place]
            if new.amount != old.amount:
                return True
            if new.amount and (new.grade, new.price_share) != (old.grade, old.price_share):
                return True
    return False


@compilable
def replay_market(op: Operation, season: Season, checkpoints: Checkpoints, member: int) -> float:
    """Run the whole season's market on the saved batches, and give its cost less revenue."""
    counters = season.state.counters[0]
    open_market(op, season)
    counters.cost = 0.0
    for day in range(season.days):
        for batch in checkpoints.batches[member, day]:
            if batch.amount:
                season.state.stock[counters.batches] = batch
                counters.batches += 1
        if counters.oldest_batch < counters.batches:  # some crop is in stock
            trade(op, season, day)
    close_market(op, season)
    return counters.cost
