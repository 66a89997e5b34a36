"""The harvest at a site that counts its intake by the week.

A crew stays with its lot until that is cut, held for the next week's room, or abandoned.
"""

import math
from collections.abc import Generator, Iterator
from typing import Any

from twin.chain.ledger import Later, Ledger
from twin.chain.rules import RipeLot
from twin.chain.site_harvest import CRUMB, Crew, SiteHarvest, Tally
from twin.chain.store import Store
from twin.days import NEVER

# See `Later`: all that is ripe or free at that moment takes part in a choice. Sites that choose
# at the same moment take turns, a crew that waited for a dry day first.
AFTER_RAIN, WHEN_CALLED, A_TURN = 2, 4, 2


class WeeklyHarvest(SiteHarvest):
    def __init__(
        self, ledger: Ledger, store: Store, site: int, tally: Tally, wet: list[list[bool]]
    ) -> None:
        super().__init__(ledger, store, site, tally, wet)
        self.queue: list[RipeLot] = []
        self.idle = list(self.crews)
        self.choosing, self.rank = False, WHEN_CALLED
        self.expiring: dict[float, list[RipeLot]] = {}  # by last day
        self.held: dict[int, list[RipeLot]] = {}  # by the day on which they queue again

    def take(self, lot: RipeLot) -> None:
        self.standing[lot.index] = lot
        self.queue.append(lot)
        self._call()
        if lot.last_day < math.inf:
            if lot.last_day not in self.expiring:
                self.expiring[lot.last_day] = []
                days = lot.last_day + 1 - round(self.env.now)
                self.env.timeout(days, lot.last_day).callbacks.append(self._expire)
            self.expiring[lot.last_day].append(lot)

    def _expire(self, event: Any) -> None:
        for lot in self.expiring.pop(event.value):
            if lot in self.queue:
                self.queue.remove(lot)
                self.abandon(lot, event.value)

    def _call(self) -> None:
        if self.idle and self.queue and not self.choosing:
            self._choose_in(0, WHEN_CALLED)

    def _choose_in(self, days: float, rank: int) -> None:
        self.choosing, self.rank = True, rank
        Later(self.env, days, rank).callbacks.append(self._choose)

    def _choose(self, _: object) -> None:
        queue, idle, wet, now = self.queue, self.idle, self.wet, self.env.now
        day = int(now + CRUMB)
        if dry := [lot for lot in queue if not wet[lot.station][day]]:
            lot = self.rules.next_lot(now, dry, {crew.farm for crew in idle})
            queue.remove(lot)
            crew = next((crew for crew in idle if crew.farm == lot.farm), idle[0])
            idle.remove(crew)
            rank = self.rank + A_TURN + (not idle)
            self._go_on(self._job(lot, crew))
            self.choosing = False
            if idle and queue:
                self._choose_in(0, rank)
        elif queue:
            self._choose_in(day + 1 - now, AFTER_RAIN)
        else:
            self.choosing = False

    def _go_on(self, job: Iterator[float]) -> None:
        """A SimPy process would cost each job two more events, and most jobs have one or none."""
        if (days := next(job, None)) is not None:
            self.env.timeout(days, job).callbacks.append(self._wake)

    def _wake(self, event: Any) -> None:
        self._go_on(event.value)

    def _job(self, lot: RipeLot, crew: Crew) -> Iterator[float]:
        held_until = yield from self._cut(lot, crew)
        self.idle.append(crew)
        if held_until is not None:
            self.ledger.note("held", self.site, lot.name, lot.standing)
            if held_until not in self.held:
                self.held[held_until] = []
                days = max(held_until - self.env.now, 0)
                self.env.timeout(days, held_until).callbacks.append(self._release)
            self.held[held_until].append(lot)
        self._call()

    def _release(self, event: Any) -> None:
        self.queue += self.held.pop(event.value)
        self._call()

    def _cut(self, lot: RipeLot, crew: Crew) -> Generator[float, None, int | None]:
        """Cut a day's work at a time. Yields days to wait, and gives the end of any hold."""
        env, rate, wet = self.env, self.spec.rate, self.wet[lot.station]
        while True:
            now = env.now
            if wet[day := int(now + CRUMB)]:
                if False not in wet[day:]:
                    yield NEVER  # the season ends first
                now = day = wet.index(False, day)
                yield day - env.now
            if day > lot.last_day:
                self.abandon(lot, int(lot.last_day))
                return None
            self.spoil(lot, day)
            # What is cut before ripeness falls short by its own distance from it.
            grown = lot.keeps ** (lot.fresh_day - day)
            amount = lot.standing * grown
            if rate:
                amount = min(amount, rate * min(day + 1 - now, crew.days_to_breakdown))
            room, rent, held_until = self.weekly_room(lot, amount, day)
            if held_until is not None and amount > room + CRUMB:
                amount = room
                if amount <= CRUMB:
                    return held_until
            else:
                held_until = None
            if crew.farm != lot.farm and (days := self.move(crew, lot)):
                yield self.work(now, days)
                continue  # time has passed, so look at the day and the store again
            self.book(lot, now, amount, rent, grown)
            if rate:
                yield self.work(now, amount / rate)
                crew.days_to_breakdown -= amount / rate
            if crew.days_to_breakdown <= CRUMB:
                yield self.repair(crew, lot)
            if lot.index not in self.standing or held_until is not None:
                return held_until
