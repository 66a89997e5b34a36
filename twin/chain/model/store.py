"""The rules of the store: each site takes in so much a week, and may rent room for more."""

from typing import Any

from twin.chain.model.accounts import ACCOUNT, lose, note, post, post_latest
from twin.chain.model.layout import Operation, Season
from twin.chain.model.market import offer
from twin.compiling.call_graph import compilable


@compilable
def intake_on(op: Operation, season: Season, site: int, day: int) -> Any:
    """Give a site's `Intake` record, having first reset it if a new day or week has begun."""
    intake = season.state.intake[site]
    if intake.day != day:
        intake.day = day
        intake.use = 0.0
        intake.began = False

        week = (day + op.terms[0].offset) // 7  # day 0 falls `offset` days into its week
        if intake.week != week:
            intake.week = week
            intake.load = 0.0
            intake.rented = 0.0
    return intake


@compilable
def room_on(op: Operation, season: Season, site: int, day: int) -> tuple[float, float]:
    """Give the units that a site can still take this week: by itself, and in rented storage."""
    intake = intake_on(op, season, site, day)
    room = max(op.weekly_capacity[site] - intake.load, 0.0)
    rentable = op.terms[0].rent_limit - intake.rented
    return room, rentable


@compilable
def receive(
    op: Operation,
    season: Season,
    lot: int,
    site: int,
    grade: int,
    amount: float,
    price_share: float,
    day: int,
    rent: bool,
) -> None:
    """Book crop into a site, and offer it to the market.

    What is over the week's capacity is wasted, unless `rent` is set and storage can be rented.
    `price_share` is the factor on the crop's price, from its quality curve.
    """
    terms = op.terms[0]
    intake = intake_on(op, season, site, day)
    daily_capacity = op.daily_capacity[site, grade]
    share_of_day = amount / daily_capacity if daily_capacity else 0.0

    if amount and not intake.load:  # the site's first crop of the week
        post(op, season, ACCOUNT.harvest_weeks, site, 1.0)
    if amount and not intake.began:  # its first of the day
        post(op, season, ACCOUNT.open_days, site, 1.0)
        intake.began = True
    post(op, season, ACCOUNT.harvested, site, amount)
    intake.load += amount
    intake.use += share_of_day

    if terms.keeps_books:  # the planners' search keeps none, as it needs only the cost
        note(season, ACCOUNT.harvested, site, lot, amount)
        post_latest(season, ACCOUNT.last_field_day, site, day)
        season.ledger.weekly[site, intake.week].harvest += amount
        season.ledger.daily[site, day].harvest += amount
        season.ledger.daily[site, day].use += share_of_day

    if intake.load > op.weekly_capacity[site]:
        excess = min(amount, intake.load - op.weekly_capacity[site])
        if rent:
            rented = min(excess, terms.rent_limit - intake.rented)
            post(op, season, ACCOUNT.rented, site, rented)
            note(season, ACCOUNT.rented, site, lot, rented)
            intake.rented += rented
            excess -= rented
        lose(op, season, ACCOUNT.waste, site, lot, excess, day)
        season.ledger.weekly[site, intake.week].waste += excess
        amount -= excess

    if amount > 0:
        offer(op, season, site, grade, amount, price_share, day)
