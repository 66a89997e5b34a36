"""How a kind of plan enters the chain."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from twin.case.case import Case
from twin.case.decisions import Decisions
from twin.chain.calendar import Calendar
from twin.chain.known import Known
from twin.chain.ledger import Ledger
from twin.chain.nursery import Nursery
from twin.weather.history import Fields

Series = dict[str, np.ndarray]  # by week, contract or lot


@dataclass(frozen=True)
class Member:
    name: object
    weather: Fields  # each (station, day)
    outcome: int | None = None  # its place in the yields table


class Stages(Protocol):
    def __init__(
        self, case: Case, calendar: Calendar, decisions: Decisions, known: Known | None
    ) -> None:
        """Lay out one plan, once for many members."""

    def run(self, ledger: Ledger, member: Member, nursery: Nursery | None) -> Series:
        """Start the stages on the ledger's clock, run to the season's end, and close them."""


class NoLots:
    def __init__(self, *plan: object) -> None:
        pass

    def run(self, ledger: Ledger, member: Member, nursery: Nursery | None) -> Series:
        ledger.env.run(until=ledger.calendar.days)
        return {}
