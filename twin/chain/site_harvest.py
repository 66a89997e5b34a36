"""What the harvest at any site keeps count of: lots that wait, spoil, are cut or are abandoned."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from twin.chain.ledger import Ledger
from twin.chain.rules import RipeLot
from twin.chain.store import Store
from twin.days import NEVER

CRUMB = 1e-9  # days or units that are only rounding


@dataclass(frozen=True)
class Tally:
    """By lot."""

    cut: list[float]
    abandoned: list[float]
    cut_day: list[int]  # the day on which cutting began, or -1
    end_day: list[int]  # the day of its last cut or its loss, or NEVER
    later: list[tuple[int, int, float]]  # the lot, day and amount of each cut after its first

    @classmethod
    def empty(cls, lots: int) -> "Tally":
        return cls([0.0] * lots, [0.0] * lots, [-1] * lots, [NEVER] * lots, [])

    def add(self, lot: int, day: int, amount: float) -> None:
        if self.cut_day[lot] < 0:
            self.cut_day[lot] = day
        else:
            self.later.append((lot, day, amount))
        self.cut[lot] += amount
        self.end_day[lot] = day


@dataclass(slots=True, eq=False)
class Crew:
    rng: np.random.Generator | None
    days_to_breakdown: float = math.inf  # of cutting
    farm: str | None = None
    free_at: float = -math.inf  # where the site works by the day


class SiteHarvest(ABC):
    def __init__(
        self, ledger: Ledger, store: Store, site: int, tally: Tally, wet: list[list[bool]]
    ) -> None:
        self.ledger, self.store, self.site, self.tally, self.wet = ledger, store, site, tally, wet
        self.env, self.spec, self.rules = ledger.env, ledger.case.spec.harvest, ledger.rules
        self.standing: dict[int, RipeLot] = {}
        self.busy_days = self.finished_at = 0.0
        self.waits: list[float] = []
        self.first_day, self.last_start = math.inf, 0  # of the days on which a lot was begun
        # Without crews, one that takes no time still serves the lots in the rule's order.
        self.crews = [self._hire(number) for number in range(self.spec.crews or 1)]

    @abstractmethod
    def take(self, lot: RipeLot) -> None: ...

    def close(self) -> None:
        for lot in list(self.standing.values()):
            self.abandon(lot, self.ledger.calendar.days - 1)
        if self.spec.crews and self.waits:
            span = max(self.finished_at, self.last_start + 1) - self.first_day
            self.ledger.add("crew_use", self.site, self.busy_days / span / self.spec.crews)
            self.ledger.add("crew_wait_days", self.site, sum(self.waits) / len(self.waits))

    def abandon(self, lot: RipeLot, day: int) -> None:
        del self.standing[lot.index]
        self.tally.abandoned[lot.index], self.tally.end_day[lot.index] = lot.standing, day
        self.ledger.lose("abandoned", self.site, lot.name, lot.standing, day)
        if self.store.diary is not None:
            self.store.diary.bypassed[self.site][day] += lot.standing

    def spoil(self, lot: RipeLot, day: int) -> None:
        if (coming := self.ledger.coming) and lot.fresh_day < coming.today < day:
            self.spoil(lot, coming.today)  # that much is gone already
        if day > lot.fresh_day:
            lost = lot.standing * (1 - lot.keeps ** (day - lot.fresh_day))
            self.ledger.lose("spoiled", self.site, lot.name, lost, day)
            lot.standing, lot.fresh_day = lot.standing - lost, day

    def weekly_room(self, lot: RipeLot, amount: float, day: int) -> tuple[float, bool, int | None]:
        """The week's room, whether some of it is rented, and the day until which a lot may hold."""
        room, rentable = self.store.room(self.site, day)
        if amount <= room + CRUMB:
            return amount, False, None
        calendar, rules, now = self.ledger.calendar, self.rules, self.env.now
        next_week = 7 * (calendar.week(day) + 1) - calendar.offset
        longest = min(lot.due_day + rules.hold(now, lot, room), lot.last_day, calendar.days - 1)
        can_hold = self.can_wait(lot, next_week, longest, room)
        rent = rentable > 0 and rules.rent(now, lot, room, can_hold)
        return room + rentable * rent, rent, next_week if can_hold else None

    def can_wait(self, lot: RipeLot, first: int, last: float, room: float) -> bool:
        """Whether what does not fit this week's room could be cut on these later days."""
        return first <= last

    def book(self, lot: RipeLot, time: float, amount: float, rent: bool, grown: float) -> None:
        """`grown` is the share of its full size that a lot cut before ripeness has."""
        cleared, day = amount / grown if grown else lot.standing, int(time + CRUMB)
        if lot.standing - cleared <= CRUMB:
            cleared = self.standing.pop(lot.index).standing
            amount = cleared * grown
        if cleared > amount:
            self.ledger.lose("spoiled", self.site, lot.name, cleared - amount)
        if self.tally.cut_day[lot.index] < 0:
            self.first_day, self.last_start = min(self.first_day, day), day
            self.waits.append(time - lot.due_day)
        lot.standing -= cleared
        self.tally.add(lot.index, day, amount)
        self.store.receive(lot.name, self.site, day, amount, rent, lot.crop)

    def move(self, crew: Crew, lot: RipeLot) -> float:
        """Bring a crew to the lot's farm, and give the days that this takes."""
        came_from, crew.farm = crew.farm, lot.farm
        if came_from is None or came_from == lot.farm:
            return 0.0
        self.ledger.add("farm_moves", self.site, 1)
        self.ledger.note("crew moves", self.site, lot.name, 0)
        return self.spec.move_days

    def work(self, start: float, days: float) -> float:
        """Count a crew's time, and give the part of it that falls within the season."""
        days = max(min(days, self.ledger.calendar.days - start), 0)
        self.busy_days += days
        if start + days > self.finished_at:
            self.finished_at = start + days
        return days

    def repair(self, crew: Crew, lot: RipeLot) -> float:
        """Give the days that it takes."""
        assert crew.rng is not None and self.spec.breakdown_every_days is not None
        self.ledger.add("breakdowns", self.site, 1)
        self.ledger.note("breakdown", self.site, lot.name, 0)
        days = crew.rng.exponential(self.spec.repair_days)
        crew.days_to_breakdown = crew.rng.exponential(self.spec.breakdown_every_days)
        return days

    def _hire(self, number: int) -> Crew:
        if self.spec.breakdown_every_days is None:
            return Crew(None)
        rng = self.ledger.draws("breakdowns", self.site, number)
        return Crew(rng, rng.exponential(self.spec.breakdown_every_days))
