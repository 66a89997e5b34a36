"""The rules of the haul: what is cut goes to a site, at its cost and with its quality."""

import numpy as np

from twin.chain.model.accounts import ACCOUNT, post
from twin.chain.model.layout import NEVER_RENT, NO_CREW, QUALITY_BANDS, Operation, Season
from twin.chain.model.quality import crop_of, has_curve, heat_past_ripe, shares_at, yield_share
from twin.chain.model.store import receive
from twin.common.days import NEVER
from twin.compiling.call_graph import compilable


@compilable
def take_in(
    op: Operation,
    season: Season,
    lot: int,
    site: int,
    crew: int,
    cleared: float,
    amount: float,
    day: int,
    rent: bool,
) -> None:
    """Deliver the `amount` that came of what was `cleared` from the field."""
    own, crop, keeps_books = op.lots[lot], crop_of(op, season, lot), op.terms[0].keeps_books
    heat, price_share, counted = np.nan, 1.0, amount
    if has_curve(op, season, lot):
        heat, counted, traits = heat_past_ripe(op, season, lot, day), cleared, op.crops[crop]
        price_share = shares_at(op, crop, heat)[1]
        along = (heat - traits.first_heat) / (traits.last_heat - traits.first_heat)
        season.ledger.graded[crop, min(max(int(along * QUALITY_BANDS), 0), QUALITY_BANDS - 1)] += (
            amount
        )
    for route in range(own.first_route, own.end_route if len(season.ledger.hauled) else 0):
        if op.routes[route].site == site:
            post(op, season, ACCOUNT.haul_cost, site, amount * op.routes[route].cost)
            season.ledger.hauled[route] += amount
    if keeps_books and (site != own.site or counted != amount):
        # A lot is posted as grown at its own site, at a yield share of 1.
        post(op, season, ACCOUNT.grown, own.site, -counted)
        post(op, season, ACCOUNT.grown, site, amount)
        season.ledger.tally[lot].gained += amount - counted
    if keeps_books:
        tally, week = season.ledger.tally[lot], (day + op.terms[0].offset) // 7
        if (site, week) != (tally.last_site, tally.last_week):
            share_waste(season, lot)
        tally.cut, tally.last_cuts = tally.cut + amount, tally.last_cuts + amount
        tally.first_day, tally.end_day = min(tally.first_day, day), day
        tally.last_site, tally.last_week = site, week
    if season.state.counters[0].cuts < len(season.ledger.cuts) and day > op.terms[0].today:
        made = season.ledger.cuts[season.state.counters[0].cuts]
        made.day, made.lot, made.site, made.crew = day, lot, site, crew
        made.cleared, made.amount, made.heat_past_ripe = cleared, amount, heat
        season.state.counters[0].cuts += 1
    receive(op, season, lot, site, crop, amount, price_share, day, rent)


@compilable
def share_waste(season: Season, lot: int) -> None:
    """A week's waste falls evenly on all that was cut in it."""
    tally = season.ledger.tally[lot]
    if tally.last_cuts:
        week = season.ledger.weekly[tally.last_site, tally.last_week]
        tally.wasted += tally.last_cuts * week.waste / week.harvest
        tally.last_cuts = 0.0


@compilable
def cut_as_reported(op: Operation, season: Season, day: int) -> None:
    """What the reports have cut today needs no crew, and cannot be held."""
    for report in op.reported_cuts[op.first_reported_cut[day] : op.first_reported_cut[day + 1]]:
        lot, rent = report.lot, op.terms[0].rent != NEVER_RENT
        cleared = amount = season.state.fates[lot].size * report.share
        if has_curve(op, season, lot) and not report.weighed:
            amount *= yield_share(op, season, lot, day)
        take_in(op, season, lot, report.site, NO_CREW, cleared, amount, day, rent)
        if op.lots[lot].uncut_share:
            season.ledger.tally[lot].end_day = NEVER
