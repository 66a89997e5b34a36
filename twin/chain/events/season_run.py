"""One member's run: its clock, its arrays and its event log, which the whole chain shares."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import simpy
from simpy.events import NORMAL, EventPriority

from twin.case.case import Case
from twin.chain.calendar import Calendar
from twin.chain.events.rules import Rules
from twin.chain.lot_errors import member_draws
from twin.chain.model.accounts import ACCOUNTS, EVENTS
from twin.chain.model.layout import NO_LOT, Operation, Season
from twin.compiling.kernels import tiered

FIRST_RANK = 0  # the rank of SimPy's own timeouts, which come before all the ranks in layout.py

# A function of the run, the lots that could be cut, and the day. It changes the look-ahead's
# orders for those lots.
Amend = Callable[["SeasonRun", list[int], int], None]


class Event(NamedTuple):
    """One line of the event log."""

    time: float  # in days
    kind: str  # such as "planted" or "sold"
    site: str  # empty if the event belongs to no one site
    subject: str  # a lot, an order or a buyer
    quantity: float


@dataclass
class SeasonRun:
    """All that the nursery, field, harvest and market of one member's simulation share."""

    case: Case
    calendar: Calendar
    env: simpy.Environment
    rules: Rules  # the nursery's rules and the user's own
    op: Operation
    season: Season
    member: object  # its label in the ensemble
    seed: int
    log: list[Event] | None  # None if no log is kept
    amend: Amend | None

    def apply(self, rule: Callable[..., Any], *arguments: Any) -> Any:
        """Call `rule(op, season, *arguments)`, a function of `model`, and give its result.

        It runs as machine code once that is available.
        """
        answer = tiered(rule)(self.op, self.season, *arguments)
        if self.log is not None:
            self._move_events_to_log()
        return answer

    def _move_events_to_log(self) -> None:
        """Put into words the events that a rule has just noted in the ledger, and clear them."""
        counters = self.season.state.counters
        count = counters["events"].item()
        if not count:
            return
        counters["events"] = 0
        for event in self.season.ledger.log[:count]:
            kind = EVENTS[event["kind"]].replace("_", " ")
            subject = self._name_of_subject(kind, event["subject"])
            self.note(kind, event["site"], subject, float(event["quantity"]))

    def _name_of_subject(self, kind: str, number: int) -> str:
        """Name the buyer of a sale, or the lot of any other event."""
        if kind != "sold":
            return "" if number == NO_LOT else self.case.lot_index[number]
        contracts = self.case.contracts
        if contracts is None or number < 0:  # the spot market's number is -1
            return "spot market"
        return contracts["customer"].iat[number]

    def at(self, time: float, rank: int, action: Callable[[], Any]) -> None:
        """Act at a time, after all events of that moment that have a lower `rank`."""
        # A SimPy timeout takes no priority, so this makes an event that has already succeeded.
        event = simpy.Event(self.env)
        event._ok = True
        event._value = None
        event.callbacks.append(lambda _: action())

        # SimPy adds the delay to its clock, and rounding must not move the event off its time.
        now = self.env.now
        delay = time - now
        rounding_error = time - (now + delay)
        self.env.schedule(event, EventPriority(NORMAL + rank), delay + rounding_error)

    def draws(self, *purpose: object) -> np.random.Generator:
        """Give this member's random stream for a purpose."""
        return member_draws(self.seed, self.member, *purpose)

    def total(self, figure: str) -> np.ndarray:
        """Give a figure's account by site, as a view of the ledger."""
        return self.season.ledger.totals[:, ACCOUNTS.index(figure)]

    def add(self, figure: str, site: int | None, amount: float) -> None:
        """Add to a figure. With no site it is spread evenly, so that sites sum to the whole."""
        if site is None:
            self.total(figure)[:] += amount / len(self.case.sites)
        else:
            self.total(figure)[site] += amount

    def note(self, event: str, site: int | None, subject: str, quantity: float) -> None:
        """Add an event at the present time to the log, if one is kept."""
        if self.log is not None:
            site_name = "" if site is None else self.case.sites[site]
            self.log.append(Event(self.env.now, event, site_name, subject, quantity))

    def note_lot(self, event: str, lot: int, quantity: float) -> None:
        """Add an event of a lot to the log, at the lot's own site."""
        if self.log is not None:
            self.note(event, self.op.lots["site"][lot], self.case.lot_index[lot], quantity)
