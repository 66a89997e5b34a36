"""The quick rules that watch the coming days: cutting earlier, and leaving a site shut for a week.

Each morning, `pace` estimates when every growing lot will be ripe. It reads the weather up to
today, and expects each day ahead to be like the last few. Two rules use the estimates:

- `open_for_days`: a site that has taken in nothing this week stays shut, unless the open sites
  would leave it at least that many days of work.
- `cut_earlier`: the fuller the coming days are, the earlier on its curve a lot may be cut.
  Fullness is 1 if what is ripe by then would just fill those days.

In this module, `week_end` is the last day of the present week.
"""

import numpy as np

from twin.chain.model.layout import EPSILON, Operation, Season
from twin.chain.model.quality import crop_of, heat_past_ripe
from twin.chain.model.routing import has_other_sites, serves_pool
from twin.chain.model.store import intake_on
from twin.compiling.call_graph import compilable
from twin.compiling.kernels import tiered_kernel
from twin.weather.heat import TOLERANCE_GDU

ANY_SITE = -1
RECENT_DAYS = 10  # each day ahead is expected to have the mean heat of this many past days

# Fullness is a mean over several spans of days. Each starts tomorrow. The shortest ends NEAREST_DAY
# days ahead, and the longest FARTHEST_DAY.
NEAREST_DAY = 2
FARTHEST_DAY = 5

# A lot is due this week if by next week its heat past ripe would reach this fraction of that at its
# curve's end. If the curve ends 80 GDU past ripe, that is 20 GDU.
LATE_SHARE = 0.25


@tiered_kernel
def pace(op: Operation, season: Season, pool: int, day: int) -> None:
    """Settle which of a pool's sites are `shut` today, and which of its lots are `too_young`."""
    days_into_week = (day + op.terms[0].offset) % 7
    week_end = min(day + 6 - days_into_week, op.closed.shape[1] - 1)

    for lot, standing in enumerate(season.state.standing):
        standing.ripe_in = np.inf
        standing.due_this_week = False
        is_in_field = season.state.fates[lot].planted <= day < standing.cleared_on
        if is_in_field and op.lots[lot].pool == pool:
            _forecast_ripening(op, season, lot, day, week_end)

    _choose_shut_sites(op, season, pool, day, week_end)
    _hold_back_young_lots(op, season, pool, day, week_end)


@compilable
def _forecast_ripening(op: Operation, season: Season, lot: int, day: int, week_end: int) -> None:
    """Estimate when a growing lot will be ripe, and whether it should be cut by the week's end."""
    standing = season.state.standing[lot]
    crop = op.crops[crop_of(op, season, lot)]
    heat = season.weather.heat[op.options[season.state.fates[lot].option].series]

    recent_days = min(RECENT_DAYS, day + 1)
    daily_heat = max(heat[day + 1] - heat[day + 1 - recent_days], EPSILON) / recent_days
    past_ripe = heat_past_ripe(op, season, lot, day) + TOLERANCE_GDU
    if standing.stands and not crop.curve_rows:  # a crop without a curve has 0 rows
        standing.ripe_in = 0.0
    else:
        standing.ripe_in = -past_ripe / daily_heat

    if crop.curve_rows:
        # The second term is the lower one only for a curve that ends before ripeness.
        late_heat = min(LATE_SHARE * crop.last_heat, crop.last_heat)
        past_ripe_next_week = past_ripe + (week_end + 1 - day) * daily_heat
        standing.due_this_week = past_ripe_next_week >= late_heat
    else:
        standing.due_this_week = standing.ripe_in <= week_end - day


@compilable
def _choose_shut_sites(op: Operation, season: Season, pool: int, day: int, week_end: int) -> None:
    """Shut the sites that are unused this week, and open those with enough work, largest first."""
    days_worth_opening = op.terms[0].open_for_days
    for site, intake in enumerate(season.state.intake):
        if serves_pool(op, site, pool):
            # `load` is what the site has taken in this week.
            intake.shut = days_worth_opening > 0 and not intake_on(op, season, site, day).load

    for site in op.sites_by_capacity:
        if serves_pool(op, site, pool) and season.state.intake[site].shut:
            work_days = _days_of_work(op, season, site, day, week_end)
            season.state.intake[site].shut = work_days < days_worth_opening


@compilable
def _days_of_work(op: Operation, season: Season, site: int, day: int, week_end: int) -> float:
    """Give a site's days of work on the lots due this week that the open sites cannot take."""
    for other_site, intake in enumerate(season.state.intake):
        intake.spare_days = 0.0
        for later_day in range(day, week_end + 1):
            if not (intake.shut or op.closed[other_site, later_day]):
                intake.spare_days += 1

    work_days = 0.0
    for has_several_sites in (False, True):  # lots with only one site have the first claim on it
        for lot, standing in enumerate(season.state.standing):
            if standing.due_this_week and has_other_sites(op, lot) == has_several_sites:
                work_days += _book_into_open_sites(op, season, lot, site)
    return work_days


@compilable
def _book_into_open_sites(op: Operation, season: Season, lot: int, shut_site: int) -> float:
    """Book a lot into its open sites' spare days.

    Return the days that `shut_site` would need for the part of the lot that does not fit.
    """
    crop = crop_of(op, season, lot)
    unbooked = _amount_left(op, season, lot)
    shut_site_rate = 0.0
    for route in op.routes[op.lots[lot].first_route : op.lots[lot].end_route]:
        intake = season.state.intake[route.site]
        rate = _sustained_rate(op, route.site, crop)
        if route.site == shut_site:
            shut_site_rate = rate
        elif rate and intake.spare_days > 0:
            booked = min(unbooked, intake.spare_days * rate)
            unbooked -= booked
            intake.spare_days -= booked / rate

    if unbooked <= EPSILON or not shut_site_rate:
        return 0.0
    # A site with no limit has no measure of work, so any crop opens it.
    return unbooked / shut_site_rate if shut_site_rate < np.inf else np.inf


@compilable
def _hold_back_young_lots(
    op: Operation, season: Season, pool: int, day: int, week_end: int
) -> None:
    """Mark the lots that are `too_young` to cut, given how full the coming days are.

    A lot goes by the fullness of all the sites together, or of its only site if that is fuller.
    """
    for site, intake in enumerate(season.state.intake):
        if serves_pool(op, site, pool):
            intake.fullness = 0.0

    pool_fullness = 0.0
    for lot, facts in enumerate(op.lots):
        if season.state.standing[lot].ripe_in <= FARTHEST_DAY:
            pool_fullness += _fullness_added(op, season, lot, ANY_SITE, day, week_end)
            if not has_other_sites(op, lot):
                added = _fullness_added(op, season, lot, facts.site, day, week_end)
                season.state.intake[facts.site].fullness += added

    for lot, facts in enumerate(op.lots):
        standing = season.state.standing[lot]
        if standing.stands and facts.pool == pool:
            crop = op.crops[crop_of(op, season, lot)]
            has_several_sites = has_other_sites(op, lot)
            site_fullness = 0.0 if has_several_sites else season.state.intake[facts.site].fullness
            fullness = max(pool_fullness, site_fullness)
            least_heat = crop.cut_from - crop.cut_earlier * fullness - TOLERANCE_GDU
            standing.too_young = (
                crop.cut_earlier > 0 and heat_past_ripe(op, season, lot, day) < least_heat
            )


@compilable
def _fullness_added(
    op: Operation, season: Season, lot: int, only_site: int, day: int, week_end: int
) -> float:
    """Give what a lot adds to the fullness of one site, or with ANY_SITE of its whole pool."""
    crop = crop_of(op, season, lot)
    crews_rate = op.terms[0].crews * op.crops[crop].rate
    span_capacity = 0.0
    sum_of_shares = 0.0
    for days_ahead in range(1, FARTHEST_DAY + 1):
        sites_rate = _rate_of_open_sites(op, season, lot, only_site, day + days_ahead, week_end)
        span_capacity += min(sites_rate, crews_rate)
        if days_ahead >= max(NEAREST_DAY, season.state.standing[lot].ripe_in):
            sum_of_shares += _amount_left(op, season, lot) / max(span_capacity, EPSILON)
    return sum_of_shares / (FARTHEST_DAY - NEAREST_DAY + 1)


@compilable
def _rate_of_open_sites(
    op: Operation, season: Season, lot: int, only_site: int, day: int, week_end: int
) -> float:
    """Give what one site, or with ANY_SITE a lot's pool, can take of the lot's crop on a day."""
    if day >= op.closed.shape[1]:
        return 0.0
    crop = crop_of(op, season, lot)
    pool = op.lots[lot].pool
    rate = 0.0
    for site in range(len(op.closed)):
        if site == only_site or (only_site == ANY_SITE and serves_pool(op, site, pool)):
            is_shut = season.state.intake[site].shut and day <= week_end
            if not (op.closed[site, day] or is_shut):
                rate += _sustained_rate(op, site, crop)
    return rate


@compilable
def _amount_left(op: Operation, season: Season, lot: int) -> float:
    """Give what is still to be cut of a lot, whether it stands or is still growing."""
    standing = season.state.standing[lot]
    if standing.stands:
        return standing.amount
    return season.state.fates[lot].size * op.lots[lot].uncut_share


@compilable
def _sustained_rate(op: Operation, site: int, crop: int) -> float:
    """Give what a site can take of a crop in a day, day after day."""
    crews_rate = op.terms[0].crews * op.crops[crop].rate
    return min(op.daily_capacity[site, crop], op.weekly_capacity[site] / 7, crews_rate)
