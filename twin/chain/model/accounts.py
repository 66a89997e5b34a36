"""Posting to a season's ledger, and to its event log."""

from collections import namedtuple
from typing import Any

from twin.chain.metrics import FIGURES
from twin.chain.model.layout import Operation, Season
from twin.compiling.call_graph import compilable

# There is an account for each figure, and for the totals from which some figures are worked out.
ACCOUNTS = (
    *FIGURES,
    # What the contracts that are hard minimums did not get.
    "hard_shortage",
    "last_field_day",  # the last day on which crop was cut, or lost other than as unsold stock
    # The crews' accounts are kept by pool, and not by site.
    "crew_days",  # spent cutting or moving
    "crews_began",  # the day of the first cut
    "crews_finished",  # the time at which the last work ended
    "lots_begun",
    "days_waited",  # from standing to the first cut, summed over the lots begun
)
# The kinds of entry in the event log. An account has the same number as its event.
EVENTS = (*ACCOUNTS, "planted", "ripe", "offered", "sold", "crew_moves")

# Compiled rules name an account or an event by its number, such as ACCOUNT.waste or EVENT.sold.
ACCOUNT: Any = namedtuple("Numbers", EVENTS)(*range(len(EVENTS)))
EVENT = ACCOUNT


@compilable
def post(op: Operation, season: Season, account: int, site: int, amount: float) -> None:
    """Add an amount to a site's account, and its price to the season's running cost."""
    season.ledger.totals[site, account] += amount
    season.state.counters[0].cost += amount * op.prices[account]


@compilable
def post_latest(season: Season, account: int, site: int, time: float) -> None:
    """Record a time in an account that keeps only the latest."""
    season.ledger.totals[site, account] = max(season.ledger.totals[site, account], time)


@compilable
def note(season: Season, kind: int, site: int, subject: int, quantity: float) -> None:
    """Add an event to the log, if one is kept. `subject` is a lot, or the contract of a sale."""
    if not len(season.ledger.log):
        return
    counters = season.state.counters[0]
    event = season.ledger.log[counters.events]
    event.kind = kind
    event.site = site
    event.subject = subject
    event.quantity = quantity
    counters.events += 1


@compilable
def lose(
    op: Operation, season: Season, cause: int, site: int, lot: int, amount: float, day: int
) -> None:
    """Post a loss of crop to the account of its cause, such as `ACCOUNT.waste`.

    In season, a loss after the last reported day is also counted among the losses still to come.
    """
    if amount <= 0:
        return
    post(op, season, cause, site, amount)
    if not op.terms[0].keeps_books:  # the planners' search needs only the cost
        return

    note(season, cause, site, lot, amount)
    day = min(day, season.ledger.daily.shape[1] - 1)
    if cause != ACCOUNT.unsold:
        post_latest(season, ACCOUNT.last_field_day, site, day)

    # `today` is the last reported day, or NEVER out of season. Only plans of areas have the causes
    # `left` and `diseased`, which an update does not forecast.
    if day > op.terms[0].today and cause not in (ACCOUNT.left, ACCOUNT.diseased):
        season.ledger.coming_losses[cause] += amount
        # The daily series shows when losses strike. It leaves out spoilage and expiry, which take a
        # little on most days, and unplanted lots, which have no day of loss.
        if cause not in (ACCOUNT.spoiled, ACCOUNT.unsold, ACCOUNT.unplanted):
            season.ledger.daily[site, day].loss += amount
