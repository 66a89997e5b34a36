"""One member's run: its clock, its arrays and its event log, which all stages share."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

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

Event = tuple[float, str, str, str, float]  # time, event, site, lot or other subject, quantity
# It changes the look-ahead's orders for some lots, on a day.
Amend = Callable[["SeasonRun", list[int], int], None]


@dataclass
class SeasonRun:
    case: Case
    calendar: Calendar
    env: simpy.Environment
    rules: Rules
    op: Operation
    season: Season
    member: object
    seed: int
    log: list[Event] | None
    amend: Amend | None

    def apply(self, rule: Callable[..., Any], *arguments: Any) -> Any:
        """Call one of the model's rules on this season."""
        answer = tiered(rule)(self.op, self.season, *arguments)
        if self.log is not None and (count := self.season.state.counters["events"].item()):
            self.season.state.counters["events"] = 0
            for event in self.season.ledger.log[:count]:
                kind = EVENTS[event["kind"]].replace("_", " ")
                subject = self._subject(kind, event["subject"])
                self.note(kind, event["site"], subject, float(event["quantity"]))
        return answer

    def _subject(self, kind: str, number: int) -> str:
        if kind != "sold":
            return "" if number == NO_LOT else self.case.lot_index[number]
        book = self.case.contracts
        return "spot market" if book is None or number < 0 else book["customer"].iat[number]

    def at(self, time: float, rank: int, action: Callable[[], Any]) -> None:
        """Act at a time, after all events of that moment that have a lower `rank`."""
        event, now = simpy.Event(self.env), self.env.now
        event._ok, event._value = True, None
        event.callbacks.append(lambda _: action())
        delay = time - now
        self.env.schedule(event, EventPriority(NORMAL + rank), delay + (time - (now + delay)))

    def draws(self, *purpose: object) -> np.random.Generator:
        return member_draws(self.seed, self.member, *purpose)

    def total(self, figure: str) -> np.ndarray:
        """By site."""
        return self.season.ledger.totals[:, ACCOUNTS.index(figure)]

    def add(self, figure: str, site: int | None, amount: float) -> None:
        """What belongs to no one site is spread evenly, so that sites sum to the whole."""
        if site is None:
            self.total(figure)[:] += amount / len(self.case.sites)
        else:
            self.total(figure)[site] += amount

    def note(self, event: str, site: int | None, subject: str, quantity: float) -> None:
        if self.log is not None:
            place = "" if site is None else self.case.sites[site]
            self.log.append((self.env.now, event, place, subject, quantity))

    def note_lot(self, event: str, lot: int, quantity: float) -> None:
        if self.log is not None:
            self.note(event, self.op.lots["site"][lot], self.case.lot_index[lot], quantity)
