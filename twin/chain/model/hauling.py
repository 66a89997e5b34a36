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
    """Deliver a cut to a site.

    `cleared` is the standing units that the cut took from the field. `amount` is what they weigh,
    which depends on their ripeness. `rent` says whether the site may rent storage for them.
    """
    crop = crop_of(op, season, lot)
    heat = np.nan
    price_share = 1.0
    posted_as_grown = amount
    if has_curve(op, season, lot):
        heat = heat_past_ripe(op, season, lot, day)
        _, price_share = shares_at(op, crop, heat)
        posted_as_grown = cleared
        season.ledger.graded[crop, _quality_band(op, crop, heat)] += amount

    if len(season.ledger.hauled):  # it is empty in a case without hauls
        _post_haul(op, season, lot, site, amount)

    if op.terms[0].keeps_books:  # the planners' search keeps none, as it needs only the cost
        # `close_lot` posts a whole lot as grown at its own site, without its curve's yield share.
        # Move this cut's part to the site that takes it, and give it its true weight.
        home_site = op.lots[lot].site
        if site != home_site or posted_as_grown != amount:
            post(op, season, ACCOUNT.grown, home_site, -posted_as_grown)
            post(op, season, ACCOUNT.grown, site, amount)
            season.ledger.tally[lot].gained += amount - posted_as_grown
        _tally_cut(op, season, lot, site, amount, day)

    # For an update's cut list, record the first cuts after the last reported day, as many as fit.
    counters = season.state.counters[0]
    if counters.cuts < len(season.ledger.cuts) and day > op.terms[0].today:
        listed_cut = season.ledger.cuts[counters.cuts]
        listed_cut.day = day
        listed_cut.lot = lot
        listed_cut.site = site
        listed_cut.crew = crew
        listed_cut.cleared = cleared
        listed_cut.amount = amount
        listed_cut.heat_past_ripe = heat
        counters.cuts += 1

    receive(op, season, lot, site, crop, amount, price_share, day, rent)


@compilable
def _quality_band(op: Operation, crop: int, heat: float) -> int:
    """Give the band of a crop's curve that holds this much heat past ripe, or the nearest band."""
    traits = op.crops[crop]
    share_of_curve = (heat - traits.first_heat) / (traits.last_heat - traits.first_heat)
    return min(max(int(share_of_curve * QUALITY_BANDS), 0), QUALITY_BANDS - 1)


@compilable
def _post_haul(op: Operation, season: Season, lot: int, site: int, amount: float) -> None:
    """Post the cost and the amount of a haul from a lot to a site."""
    for route in range(op.lots[lot].first_route, op.lots[lot].end_route):
        if op.routes[route].site == site:
            post(op, season, ACCOUNT.haul_cost, site, amount * op.routes[route].cost)
            season.ledger.hauled[route] += amount


@compilable
def _tally_cut(op: Operation, season: Season, lot: int, site: int, amount: float, day: int) -> None:
    """Add a cut to its lot's tally, and settle the waste of cuts at another site or week."""
    tally = season.ledger.tally[lot]
    week = (day + op.terms[0].offset) // 7
    if site != tally.last_site or week != tally.last_week:
        share_waste(season, lot)

    tally.cut += amount
    tally.last_cuts += amount
    tally.first_day = min(tally.first_day, day)
    tally.end_day = day
    tally.last_site = site
    tally.last_week = week


@compilable
def share_waste(season: Season, lot: int) -> None:
    """Charge a lot's latest cuts with their share of the waste of their site and week.

    A week's waste falls evenly on all that was cut in that week.
    """
    tally = season.ledger.tally[lot]
    if tally.last_cuts:
        week = season.ledger.weekly[tally.last_site, tally.last_week]
        tally.wasted += tally.last_cuts * week.waste / week.harvest
        tally.last_cuts = 0.0


@compilable
def cut_as_reported(op: Operation, season: Season, day: int) -> None:
    """Take in the cuts that were reported for a day. They need no crew, and cannot be held."""
    for report in op.reported_cuts[op.first_reported_cut[day] : op.first_reported_cut[day + 1]]:
        lot = report.lot
        cleared = season.state.fates[lot].size * report.share
        amount = cleared
        # If the lot was weighed, its size is already the delivered weight.
        if has_curve(op, season, lot) and not report.weighed:
            amount *= yield_share(op, season, lot, day)

        rent = op.terms[0].rent != NEVER_RENT
        take_in(op, season, lot, report.site, NO_CREW, cleared, amount, day, rent)
        if op.lots[lot].uncut_share:  # `take_in` dated the lot's end, but more is to be cut
            season.ledger.tally[lot].end_day = NEVER
