"""Posting to a season's ledger, and to its event log."""

from collections import namedtuple
from typing import Any

from twin.chain.metrics import FIGURES
from twin.chain.model.layout import Operation, Season
from twin.compiling.call_graph import compilable

# Besides the figures, what some of them are worked out from. The crews' are by pool.
ACCOUNTS = (
    *FIGURES, "hard_shortage", "last_field_day",
    "crew_days", "crews_began", "crews_finished", "lots_begun", "days_waited",
)  # fmt: skip
EVENTS = (*ACCOUNTS, "planted", "ripe", "offered", "sold", "crew_moves")
ACCOUNT: Any = namedtuple("Numbers", EVENTS)(*range(len(EVENTS)))  # such as ACCOUNT.waste
EVENT = ACCOUNT


@compilable
def post(op: Operation, season: Season, account: int, site: int, amount: float) -> None:
    season.ledger.totals[site, account] += amount
    season.state.counters[0].cost += amount * op.prices[account]


@compilable
def post_latest(season: Season, account: int, site: int, time: float) -> None:
    season.ledger.totals[site, account] = max(season.ledger.totals[site, account], time)


@compilable
def note(season: Season, kind: int, site: int, subject: int, quantity: float) -> None:
    """`subject` is a lot, or the contract of a sale."""
    if len(season.ledger.log):
        event = season.ledger.log[season.state.counters[0].events]
        event.kind, event.site, event.subject, event.quantity = kind, site, subject, quantity
        season.state.counters[0].events += 1


@compilable
def lose(
    op: Operation, season: Season, cause: int, site: int, lot: int, amount: float, day: int
) -> None:
    if amount <= 0:
        return
    post(op, season, cause, site, amount)
    if op.terms[0].keeps_books:
        note(season, cause, site, lot, amount)
        day = min(day, season.ledger.daily.shape[1] - 1)
        if cause != ACCOUNT.unsold:
            post_latest(season, ACCOUNT.last_field_day, site, day)
        if day > op.terms[0].today and cause not in (ACCOUNT.left, ACCOUNT.diseased):
            season.ledger.coming[cause] += amount
            # A little spoils or expires on most days, and an unplanted lot has no day.
            if cause not in (ACCOUNT.spoiled, ACCOUNT.unsold, ACCOUNT.unplanted):
                season.ledger.daily[site, day].loss += amount
