"""A day's planting in the compiled engine: which lots ask for a planter, and in what order."""

from twin.chain.day_loop.queues import Queues
from twin.chain.model.layout import NO_LOT, Operation, Season
from twin.chain.model.planting import PLANTED, WAITS, close_planting, open_planting, take_planter
from twin.compiling.call_graph import compilable


@compilable
def call_for_planters(season: Season, queues: Queues) -> tuple[int, int]:
    """List each lot under the day on which it is ready to plant. Give the first and last day."""
    called = season.state.called  # by lot, the day on which it is due for planting
    first_day = season.days
    last_day = -1
    queues.counts[0].waiting = 0
    # Each lot goes to the front of its list, so going backwards leaves the lists in order.
    for lot in range(len(called) - 1, -1, -1):
        day = called[lot] + season.weather.draws[lot].transplant_delay
        if day < season.days:
            queues.next_call[lot] = queues.calls[day]
            queues.calls[day] = lot
            first_day = min(first_day, day)
            last_day = max(last_day, day)
    return first_day, last_day


@compilable
def plant_day(op: Operation, season: Season, queues: Queues, day: int) -> int:
    """Put the lots that are planted today in `queues.sown`, and give their count."""
    open_planting(op, season, day)
    sown_count = 0
    waiting_count = queues.counts[0].waiting

    # A lot that is reported as planted today goes first. The others join those that wait.
    lot = queues.calls[day]
    queues.calls[day] = NO_LOT
    while lot != NO_LOT:
        if op.lots[lot].sown_on == day and take_planter(op, season, lot, day) == PLANTED:
            queues.sown[sown_count] = lot
            sown_count += 1
        else:
            _wait_in_turn(season, queues, lot, waiting_count)
            waiting_count += 1
        lot = queues.next_call[lot]

    still_waiting = 0
    for lot in queues.waiting[:waiting_count]:
        outcome = take_planter(op, season, lot, day)
        if outcome == PLANTED:
            queues.sown[sown_count] = lot
            sown_count += 1
        elif outcome == WAITS:
            queues.waiting[still_waiting] = lot
            still_waiting += 1
    queues.counts[0].waiting = still_waiting
    close_planting(op, season, day)
    return sown_count


@compilable
def _wait_in_turn(season: Season, queues: Queues, lot: int, waiting_count: int) -> None:
    """Insert a lot into `queues.waiting`, which is sorted by the day due for planting, then lot."""
    called = season.state.called
    waiting = queues.waiting
    place = waiting_count
    while place and (called[waiting[place - 1]], waiting[place - 1]) > (called[lot], lot):
        waiting[place] = waiting[place - 1]
        place -= 1
    waiting[place] = lot


@compilable
def list_by_due_day(season: Season, lot: int) -> None:
    """Add a sown lot to the linked list of the day on which its growth ends.

    The list starts at `State.arrivals`, goes on through `Fate.next`, and is in order of planting.
    """
    fates = season.state.fates
    fate = fates[lot]
    if fate.due >= season.days:
        return
    sort_key = (fate.planted, fate.called, lot)
    before = NO_LOT
    after = int(season.state.arrivals[fate.due])
    while after != NO_LOT and (fates[after].planted, fates[after].called, after) < sort_key:
        before = after
        after = int(fates[after].next)
    fate.next = after
    if before == NO_LOT:
        season.state.arrivals[fate.due] = lot
    else:
        fates[before].next = lot
