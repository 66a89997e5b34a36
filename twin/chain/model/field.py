"""The rules of the field: a lot is sown, ripens or is killed, and comes to the harvest."""

import numpy as np

from twin.chain.model.accounts import ACCOUNT, EVENT, lose, note, post
from twin.chain.model.cutting import take_in
from twin.chain.model.layout import NO_CREW, Operation, Season
from twin.chain.model.quality import bypassed_on, has_curve, offered_on
from twin.common.days import NEVER
from twin.compiling.call_graph import compilable
from twin.weather.ripening import ripe_day


@compilable
def sow(op: Operation, season: Season, lot: int, day: int) -> None:
    """Settle the fate of a lot that is sown on this day, which may be NEVER."""
    own, fate, option = op.lots[lot], season.state.fates[lot], op.options[season.state.chosen[lot]]
    fate.option, fate.called, fate.planted = season.state.chosen[lot], season.state.called[lot], day
    fate.size, fate.due, fate.frosted = 0.0, NEVER, False
    start = day if day < NEVER else season.state.called[lot]
    if op.terms[0].ripens_by_month:
        ripe = own.ripe_on + start - season.state.called[lot]
    else:
        heat, need = season.weather.heat[option.series], season.weather.needs[fate.option]
        ripe = min(ripe_day(heat, min(start, season.days), need, option.max_days, 0), season.days)
    if own.cut_on == NEVER and own.harvested_on < NEVER:
        ripe = own.harvested_on
    elif own.cut_on == NEVER and ripe + op.crops[option.crop].max_hold_days <= own.standing_on:
        ripe = own.standing_on + 1  # it would be gone by now, so the model is wrong about it
    fate.ripe = fate.offered = ripe
    if season.state.planned[lot] == NEVER or own.lost:
        return
    dated = min(day if day < NEVER else season.state.planned[lot], op.yield_shares.shape[1] - 1)
    fate.size = (
        option.quantity
        * season.weather.draws[lot].yield_factor
        * op.yield_shares[option.crop, dated]
    )
    if day == NEVER:
        return
    note(season, EVENT.planted, own.site, lot, fate.size)
    if has_curve(op, season, lot):
        fate.offered = min(offered_on(op, season, lot), season.days)
    if own.harvested_on < NEVER:
        fate.due = op.terms[0].today + 1 if own.uncut_share else NEVER
        return
    due = fate.offered if own.cut_on == NEVER else max(own.cut_on, day)
    fate.due, frost = max(due, own.standing_on + 1), _killed_on(op, season, lot)
    if frost <= fate.due:
        fate.due, fate.frosted = frost, True


@compilable
def _killed_on(op: Operation, season: Season, lot: int) -> int:
    """The day of a frost that comes before a lot is ripe, or NEVER."""
    own, fate = op.lots[lot], season.state.fates[lot]
    if not len(season.weather.frost) or own.harvested_on < NEVER:
        return NEVER
    alive_on = min(max(fate.planted, own.standing_on), season.days - 1)
    frost = season.weather.frost[op.options[fate.option].series, alive_on]
    return frost if frost <= fate.ripe and frost < season.days else NEVER


@compilable
def leave_field(op: Operation, season: Season, lot: int, day: int) -> bool:
    """On the day that a lot is due. Whether it now stands and waits to be cut."""
    own, fate, standing = op.lots[lot], season.state.fates[lot], season.state.standing[lot]
    if fate.frosted:
        lose(op, season, ACCOUNT.frosted, own.site, lot, fate.size, day)
        season.ledger.tally[lot].end_day = standing.cleared_on = day
        return False
    if fate.ripe == day:
        note(season, EVENT.ripe, own.site, lot, fate.size)
    if op.pools[own.pool].at_once:
        amount = fate.size * own.uncut_share
        take_in(op, season, lot, own.site, NO_CREW, amount, amount, day, False)
        standing.cleared_on = day
        return False
    standing.amount, standing.fresh_day = fate.size * own.uncut_share, fate.ripe
    standing.since = min(own.harvested_on, fate.offered if own.cut_on == NEVER else day)
    standing.last_day = standing.since + op.crops[op.options[fate.option].crop].max_hold_days
    standing.stands, standing.held_until, standing.frosted = True, NEVER, False
    if has_curve(op, season, lot):
        note(season, EVENT.offered, own.site, lot, standing.amount)
        bypassed, killed = bypassed_on(op, season, lot, day), _killed_on(op, season, lot)
        standing.last_day, standing.frosted = min(bypassed, killed), killed <= bypassed
    return True


@compilable
def close_lot(op: Operation, season: Season, lot: int) -> None:
    """At the season's end: what the lot grew and cost, and its loss if it is still in the field."""
    own, fate = op.lots[lot], season.state.fates[lot]
    post(op, season, ACCOUNT.grown, own.site, fate.size)
    cause = ACCOUNT.unplanted if fate.called < season.days or own.missed else ACCOUNT.unripe
    if fate.planted < NEVER:
        post(op, season, ACCOUNT.planting_cost, own.site, op.options[fate.option].planting_cost)
        post(op, season, ACCOUNT.late_lots, own.site, 1.0 if fate.planted > fate.called else 0.0)
        post(
            op,
            season,
            ACCOUNT.past_window_lots,
            own.site,
            1.0 if fate.planted > own.window_closes else 0.0,
        )
        # A ripe lot is still here only if its planned harvest is after the season.
        cause = ACCOUNT.abandoned if fate.offered < season.days else ACCOUNT.unripe
    if fate.due >= season.days:
        lose(op, season, cause, own.site, lot, fate.size * own.uncut_share, season.days)


@compilable
def sow_lots(op: Operation, season: Season, lots: np.ndarray, day: int) -> None:
    for lot in lots:
        sow(op, season, lot, day)


@compilable
def leave_field_together(op: Operation, season: Season, lots: np.ndarray, day: int) -> None:
    for lot in lots:
        leave_field(op, season, lot, day)
