"""A day's harvest in the compiled engine.

The day has two halves, `open_harvest_day` and `work_harvest_day`. The rules that weigh the coming
days make their plans between the two. Each half is a kernel, so the engine and the search share one
copy of its machine code.

A pool with a daily intake does its whole day in one event. In any other pool a crew stays with one
lot, which is its *job*, and *wakes* at the end of each step of work. A lot is *held* if it waits
for the next week's capacity. A `place` is an index into a pool's row of `Queues.ripe`.
"""

import numpy as np

from twin.chain.day_loop.queues import Queues, next_event, next_ticket, schedule
from twin.chain.model.cutting import (
    CUT,
    CUT_SOME,
    MOVED,
    abandon,
    can_take_in,
    cut,
    spoil,
    turn_of,
)
from twin.chain.model.field import leave_field
from twin.chain.model.hauling import cut_as_reported
from twin.chain.model.layout import (
    CHOOSING_AFTER_RAIN,
    CREW_CHOOSING,
    DAILY_INTAKE,
    EPSILON,
    NEAREST,
    NO_CREW,
    NO_LOT,
    OLDEST,
    RANKS_PER_TURN,
    RIPEST,
    WET_FOR_HARVEST,
    Operation,
    Season,
)
from twin.chain.model.look_ahead import looks_ahead
from twin.chain.model.quality import crop_of, ripeness
from twin.common.days import NEVER
from twin.compiling.call_graph import compilable
from twin.compiling.kernels import tiered_kernel

NO_PLACE = -1
NOT_TRIED = -1  # in place of a day, in `Queues.tried_on`


@tiered_kernel
def open_harvest_day(op: Operation, season: Season, queues: Queues, day: int) -> None:
    """Bring the lots that are due today into the queues, and age those at a daily intake."""
    cut_as_reported(op, season, day)

    lot = int(season.state.arrivals[day])
    while lot != NO_LOT:
        if leave_field(op, season, lot, day):
            _join_queue(op, season, queues, lot, day)
        lot = int(season.state.fates[lot].next)

    counts = queues.counts[0]
    # All held lots wait for the same day, the first of the next week.
    if counts.held and season.state.standing[queues.held[0]].held_until == day:
        for lot in queues.held[: counts.held]:
            _join_queue(op, season, queues, lot, day)
        counts.held = 0

    for pool in range(len(queues.pools)):
        if takes_in_today(op, queues, pool, day):
            for lot in queues.ripe[pool, : queues.pools[pool].end]:
                spoil(op, season, lot, day)
                if not season.state.standing[lot].stands:
                    queues.tried_on[lot] = day  # it is lost, so it gets no turn


@compilable
def takes_in_today(op: Operation, queues: Queues, pool: int, day: int) -> bool:
    """Say whether a pool has a daily intake, with lots that wait for it today."""
    return op.pools[pool].daily and queues.pools[pool].next_at < day + 1


@tiered_kernel
def work_harvest_day(op: Operation, season: Season, queues: Queues, day: int) -> None:
    """Work through the day's events, and then bypass what can no longer be cut."""
    while True:
        pool, crew, now = next_event(season, queues)
        if now >= day + 1:
            break
        if op.pools[pool].daily:
            _daily_intake(op, season, queues, pool, day)
        else:
            _weekly_harvest(op, season, queues, pool, crew, now)

    for pool in range(len(queues.pools)):
        if queues.pools[pool].end and not op.pools[pool].daily:
            _tidy_queue(op, season, queues, pool, day, day + 1)

    if day == season.days - 1:
        # No lot is still held, as one is held only for a week that begins within the season.
        for job in queues.jobs:
            if job.lot != NO_LOT and season.state.standing[job.lot].stands:
                abandon(op, season, job.lot, season.days)


@compilable
def _join_queue(op: Operation, season: Season, queues: Queues, lot: int, now: float) -> None:
    """Add a lot to its pool's queue, and call a crew if one is idle."""
    standing = season.state.standing
    pool = op.lots[lot].pool
    queue = queues.pools[pool]
    ripe = queues.ripe[pool]
    queues.tried_on[lot] = NOT_TRIED
    standing[lot].held_until = NEVER

    place = queue.end
    queue.end += 1
    if op.terms[0].next_lot == OLDEST:  # in this order, a choice need only look at the head
        while place > queue.head and standing[ripe[place - 1]].since > standing[lot].since:
            ripe[place] = ripe[place - 1]
            place -= 1
    ripe[place] = lot

    if queue.idle and queue.next_at == np.inf:
        schedule(queues, pool, now, DAILY_INTAKE if op.pools[pool].daily else CREW_CHOOSING)


@compilable
def _tidy_queue(
    op: Operation, season: Season, queues: Queues, pool: int, day: int, noticed_on: int
) -> None:
    """Drop from a queue the lots that are cut, and bypass those whose last day is `day`.

    `noticed_on` is the day on which SimPy would bypass them, so that both ledgers agree.
    """
    queue = queues.pools[pool]
    ripe = queues.ripe[pool]
    queues.counts[0].visits += queue.end  # the planners' search measures its work by this
    kept = 0
    for lot in ripe[queue.head : queue.end]:
        standing = season.state.standing[lot]
        if not standing.stands:
            continue
        is_over = standing.last_day == day or (standing.last_day < day and op.pools[pool].daily)
        if is_over or day == season.days - 1:
            abandon(op, season, lot, noticed_on if is_over else season.days)
        else:
            ripe[kept] = lot
            kept += 1
    queue.head = 0
    queue.end = kept


@compilable
def _next_lot(
    op: Operation, season: Season, queues: Queues, pool: int, first_place: int, now: float
) -> int:
    """Give the place of the lot to cut next, from `first_place` on, or NO_PLACE if none can be."""
    rule = op.terms[0].next_lot
    daily = op.pools[pool].daily
    day = int(now)
    turns_are_planned = looks_ahead(op, pool, day)
    best_place = NO_PLACE
    best_turn = np.inf
    for place in range(first_place, queues.pools[pool].end):
        lot = queues.ripe[pool, place]
        facts = op.lots[lot]
        standing = season.state.standing[lot]
        # Under OLDEST the queue is sorted by `since`, the day from which each lot has waited.
        if rule == OLDEST and standing.since >= best_turn and not turns_are_planned:
            break
        if queues.tried_on[lot] == day or season.weather.wet[facts.station, day] & WET_FOR_HARVEST:
            continue

        if turns_are_planned:
            turn = standing.turn
        elif rule == RIPEST and daily:
            turn = -ripeness(op, season, lot, day)
        else:
            away = False  # true if no free crew is at the lot's farm
            if rule == NEAREST or not daily:
                crew = _free_crew(season, queues, pool, facts.farm, now)
                away = season.state.crews[crew].farm != facts.farm
            turn = turn_of(rule, standing.since, standing.amount, away, daily)
        if turn < best_turn:
            best_place = place
            best_turn = turn
    return best_place


@compilable
def _free_crew(season: Season, queues: Queues, pool: int, farm: int, now: float) -> int:
    """Give a crew that is free by `now`: one at the farm, or else the one idle for longest."""
    first_free = NO_CREW
    for crew in queues.idle[pool, : queues.pools[pool].idle]:
        if season.state.crews[crew].free_at <= now + EPSILON:
            if season.state.crews[crew].farm == farm:
                return crew
            if first_free == NO_CREW:
                first_free = crew
    return first_free


@compilable
def _cut_by_the_policy(op: Operation, season: Season, lot: int, crew: int, now: float) -> int:
    """Do one step of cutting, under the policy's settings. Return the outcome of `cut`."""
    hold_days = op.crops[crop_of(op, season, lot)].hold_days
    return cut(op, season, lot, crew, now, hold_days, op.terms[0].rent)


@compilable
def _daily_intake(op: Operation, season: Season, queues: Queues, pool: int, day: int) -> None:
    """Give each lot its turn, while a crew and a site have time left today."""
    crews = season.state.crews
    is_in_order = op.terms[0].next_lot == OLDEST and not looks_ahead(op, pool, day)
    first_untried = 0  # no lot before this place can still have a turn today
    while can_take_in(op, season, pool, day):
        now = np.inf
        for crew in queues.idle[pool]:
            now = min(now, max(crews[crew].free_at, day))
        if now >= day + 1:
            break
        place = _next_lot(op, season, queues, pool, first_untried, now)
        if place == NO_PLACE:
            break

        lot = queues.ripe[pool, place]
        crew = _free_crew(season, queues, pool, op.lots[lot].farm, now)
        queues.tried_on[lot] = day
        while now < day + 1 and _cut_by_the_policy(op, season, lot, crew, now) in (MOVED, CUT_SOME):
            now = crews[crew].free_at
        if is_in_order or place == first_untried:
            first_untried = place + 1

    _tidy_queue(op, season, queues, pool, day, day)
    schedule(queues, pool, day + 1 if queues.pools[pool].end else np.inf, DAILY_INTAKE)


@compilable
def _weekly_harvest(
    op: Operation, season: Season, queues: Queues, pool: int, waking_crew: int, now: float
) -> None:
    """Let a crew that wakes go on with its job. With NO_CREW, a free crew takes the next lot."""
    queue = queues.pools[pool]
    crew = waking_crew
    rank = CREW_CHOOSING
    if waking_crew == NO_CREW:
        place = _next_lot(op, season, queues, pool, queue.head, now)
        if place == NO_PLACE:
            tomorrow = int(now) + 1 if queue.end > queue.head else np.inf
            schedule(queues, pool, tomorrow, CHOOSING_AFTER_RAIN)
            return
        crew = _begin_job(op, season, queues, pool, place)
        # A higher rank lets other pools take their turns before this one chooses again.
        rank = queue.rank + RANKS_PER_TURN + (0 if queue.idle else 1)

    if _work_on(op, season, queues, crew, now):
        queues.jobs[crew].ticket = next_ticket(queues)
    else:
        _end_job(op, season, queues, pool, crew, now)

    if waking_crew == NO_CREW or queue.next_at == np.inf:
        has_work_for_a_crew = queue.idle and queue.end > queue.head
        schedule(queues, pool, now if has_work_for_a_crew else np.inf, rank)


@compilable
def _begin_job(op: Operation, season: Season, queues: Queues, pool: int, place: int) -> int:
    """Take the lot at this place out of the queue, and assign it to a crew. Return the crew."""
    queue = queues.pools[pool]
    ripe = queues.ripe[pool]
    lot = ripe[place]
    for earlier in range(place, queue.head, -1):
        ripe[earlier] = ripe[earlier - 1]
    queue.head += 1

    # With an infinite time, every idle crew counts as free.
    crew = _free_crew(season, queues, pool, op.lots[lot].farm, np.inf)
    still_idle = 0
    for other in queues.idle[pool, : queue.idle]:
        if other != crew:
            queues.idle[pool, still_idle] = other
            still_idle += 1
    queue.idle = still_idle

    queues.jobs[crew].lot = lot
    queues.jobs[crew].finished = False
    return crew


@compilable
def _end_job(
    op: Operation, season: Season, queues: Queues, pool: int, crew: int, now: float
) -> None:
    """Free a crew. What is left of its lot is held for the next week, or joins the queue again."""
    queue = queues.pools[pool]
    lot = queues.jobs[crew].lot
    queues.jobs[crew].lot = NO_LOT
    queues.idle[pool, queue.idle] = crew
    queue.idle += 1
    season.state.crews[crew].free_at = now

    standing = season.state.standing[lot]
    if standing.stands and standing.held_until <= now:
        _join_queue(op, season, queues, lot, now)
    elif standing.stands:
        queues.held[queues.counts[0].held] = lot
        queues.counts[0].held += 1


@compilable
def _work_on(op: Operation, season: Season, queues: Queues, crew: int, now: float) -> bool:
    """Do one step of a job: a wait for dry weather, a move or a shift. Say if the job goes on."""
    job = queues.jobs[crew]
    if job.finished:
        return False
    lot = job.lot
    standing = season.state.standing[lot]
    wet = season.weather.wet[op.lots[lot].station]
    day = int(now)

    dry_day = day
    while dry_day < season.days and wet[dry_day] & WET_FOR_HARVEST:
        dry_day += 1
    if dry_day > day:
        season.state.crews[crew].free_at = dry_day
        return True
    if day > standing.last_day:
        abandon(op, season, lot, day)
        return False

    spoil(op, season, lot, day)
    step = _cut_by_the_policy(op, season, lot, crew, now)
    job.finished = step == CUT and (not standing.stands or standing.held_until < NEVER)
    # A cut takes time only if crews have a finite rate. The crew then wakes when it ends.
    return step == MOVED or (step == CUT and op.terms[0].rate < np.inf)
