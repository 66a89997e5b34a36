"""The quick rules that watch the coming days: cutting earlier, and leaving a site shut for a week.

They read the weather up to today, and expect each day ahead to be like the last few.
"""

import numpy as np

from twin.chain.model.cutting import has_other_sites
from twin.chain.model.layout import CRUMB, Operation, Season
from twin.chain.model.quality import crop_of, heat_past_ripe
from twin.chain.model.store import intake_on
from twin.compiling.call_graph import compilable
from twin.compiling.kernels import tiered_kernel
from twin.weather.heat import TOLERANCE_GDU

ANY_SITE, RECENT_DAYS = -1, 10
NEAREST_DAY, FARTHEST_DAY = 2, 5  # fullness is the mean over the spans that end on these days
LATE = 0.25  # of the way from ripe to a curve's end: such a lot should not be left for next week


@tiered_kernel
def pace(op: Operation, season: Season, pool: int, day: int) -> None:
    """Settle which sites are `shut` today, and which lots are `too_young`."""
    last = min(day + 6 - (day + op.terms[0].offset) % 7, op.closed.shape[1] - 1)  # of this week
    for lot, standing in enumerate(season.state.standing):
        standing.ripe_in, standing.due_this_week = np.inf, False
        if (
            season.state.fates[lot].planted <= day < standing.cleared_on
            and op.lots[lot].pool == pool
        ):
            _expect(op, season, lot, day, last)
    for site, intake in enumerate(season.state.intake):
        if _serves(op, site, pool):
            intake.fullness = 0.0
            intake.shut = (
                op.terms[0].open_for_days > 0 and not intake_on(op, season, site, day).load
            )
    for site in op.largest_first:
        if _serves(op, site, pool) and season.state.intake[site].shut:
            season.state.intake[site].shut = (
                _work_for(op, season, site, day, last) < op.terms[0].open_for_days
            )
    _hold_back(op, season, pool, day, last)


@compilable
def _expect(op: Operation, season: Season, lot: int, day: int, last: int) -> None:
    """When a growing lot will be ripe, and whether it should be cut by the `last` day."""
    standing, crop = season.state.standing[lot], op.crops[crop_of(op, season, lot)]
    heat, days = (
        season.weather.heat[op.options[season.state.fates[lot].option].series],
        min(RECENT_DAYS, day + 1),
    )
    a_day = max(heat[day + 1] - heat[day + 1 - days], CRUMB) / days
    past = heat_past_ripe(op, season, lot, day) + TOLERANCE_GDU
    standing.ripe_in = 0.0 if standing.stands and not crop.curve_rows else -past / a_day
    if crop.curve_rows:
        late = min(LATE * crop.last_heat, crop.last_heat)
        standing.due_this_week = past + (last + 1 - day) * a_day >= late
    else:
        standing.due_this_week = standing.ripe_in <= last - day


@compilable
def _hold_back(op: Operation, season: Season, pool: int, day: int, last: int) -> None:
    """Fullness is 1 if what is ripe by then would just fill the coming days.

    It is that of all the sites together, or of a lot's only site if that is fuller.
    """
    of_all = 0.0
    for lot, own in enumerate(op.lots):
        if season.state.standing[lot].ripe_in <= FARTHEST_DAY:
            of_all += _share_of_days(op, season, lot, ANY_SITE, day, last)
            if not has_other_sites(op, lot):
                season.state.intake[own.site].fullness += _share_of_days(
                    op, season, lot, own.site, day, last
                )
    for lot, own in enumerate(op.lots):
        if season.state.standing[lot].stands and own.pool == pool:
            crop = op.crops[crop_of(op, season, lot)]
            fullness = max(
                of_all, 0.0 if has_other_sites(op, lot) else season.state.intake[own.site].fullness
            )
            start = crop.cut_from - crop.cut_earlier * fullness - TOLERANCE_GDU
            season.state.standing[lot].too_young = (
                crop.cut_earlier > 0 and heat_past_ripe(op, season, lot, day) < start
            )


@compilable
def _share_of_days(
    op: Operation, season: Season, lot: int, only: int, day: int, last: int
) -> float:
    """What a lot adds to the fullness of one site, or of all."""
    crop, room, share = crop_of(op, season, lot), 0.0, 0.0
    for ahead in range(1, FARTHEST_DAY + 1):
        later, of_sites = day + ahead, 0.0
        for site in range(len(op.closed) if later < op.closed.shape[1] else 0):
            counts = site == only or (only == ANY_SITE and _serves(op, site, op.lots[lot].pool))
            if counts and not (
                op.closed[site, later] or (season.state.intake[site].shut and later <= last)
            ):
                of_sites += _a_day(op, site, crop)
        room += min(of_sites, op.terms[0].crews * op.crops[crop].rate)
        if ahead >= max(NEAREST_DAY, season.state.standing[lot].ripe_in):
            share += _left(op, season, lot) / max(room, CRUMB)
    return share / (FARTHEST_DAY - NEAREST_DAY + 1)


@compilable
def _left(op: Operation, season: Season, lot: int) -> float:
    standing = season.state.standing[lot]
    return (
        standing.amount
        if standing.stands
        else season.state.fates[lot].size * op.lots[lot].uncut_share
    )


@compilable
def _a_day(op: Operation, site: int, crop: int) -> float:
    """What a site can take of a crop, day after day."""
    crews = op.terms[0].crews * op.crops[crop].rate
    return min(op.daily_capacity[site, crop], op.weekly_capacity[site] / 7, crews)


@compilable
def _serves(op: Operation, site: int, pool: int) -> bool:
    return site == pool or len(op.pools) == 1


@compilable
def _work_for(op: Operation, season: Season, site: int, day: int, last: int) -> float:
    """A site's days of work on what is due this week, and the open sites cannot take."""
    work = 0.0
    for other, intake in enumerate(season.state.intake):
        intake.spare_days = 0.0
        for later in range(day, last + 1):
            intake.spare_days += not (intake.shut or op.closed[other, later])
    for has_choice in range(2):  # lots with only one site have the first claim on it
        for lot, standing in enumerate(season.state.standing):
            if standing.due_this_week and has_other_sites(op, lot) == has_choice:
                work += _overflow(op, season, lot, site)
    return work


@compilable
def _overflow(op: Operation, season: Season, lot: int, site: int) -> float:
    """Book a lot into its open sites' spare days. Gives this site's days of work on the rest."""
    own, crop, left, a_day = op.lots[lot], crop_of(op, season, lot), _left(op, season, lot), 0.0
    for route in op.routes[own.first_route : own.end_route]:
        intake, takes = season.state.intake[route.site], _a_day(op, route.site, crop)
        if route.site == site:
            a_day = takes
        elif takes and intake.spare_days > 0:
            booked = min(left, intake.spare_days * takes)
            left, intake.spare_days = left - booked, intake.spare_days - booked / takes
    if left <= CRUMB or not a_day:
        return 0.0
    return left / a_day if a_day < np.inf else np.inf  # with no limit, there is no measure of work
