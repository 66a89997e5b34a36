"""The harvest at a site that counts its intake by the week.

A crew stays with its lot until that is cut, held for the next week's room, or abandoned.
"""

import math
from collections.abc import Generator

import simpy
from simpy.events import ProcessGenerator

from twin.chain.ledger import Ledger
from twin.chain.rules import RipeLot
from twin.chain.site_harvest import CRUMB, Crew, SiteHarvest, Tally
from twin.chain.store import Store


class WeeklyHarvest(SiteHarvest):
    def __init__(
        self, ledger: Ledger, store: Store, site: int, tally: Tally, wet: list[list[bool]]
    ) -> None:
        super().__init__(ledger, store, site, tally, wet)
        self.queue: list[RipeLot] = []
        self.idle = list(self.crews)
        self.call = self.env.event()
        self.env.process(self._dispatch())

    def take(self, lot: RipeLot) -> None:
        self.standing[lot.index] = lot
        self._queue(lot)
        if lot.last_day < math.inf:
            self.env.timeout(lot.last_day + 1 - lot.due_day, lot).callbacks.append(self._expire)

    def _queue(self, lot: RipeLot) -> None:
        self.queue.append(lot)
        if not self.call.triggered:
            self.call.succeed()

    def _expire(self, event: simpy.Event) -> None:
        if (lot := event.value) in self.queue:
            self.queue.remove(lot)
            self.abandon(lot, int(lot.last_day))

    def _dispatch(self) -> ProcessGenerator:
        env, queue, idle, wet = self.env, self.queue, self.idle, self.wet
        crews = simpy.Resource(env, len(self.crews))
        while True:
            if not queue:
                self.call = env.event()
                yield self.call
            request = crews.request()
            yield request
            while True:
                yield env.timeout(0)  # all that is ripe today joins the queue before the choice
                day = int(env.now + CRUMB)
                dry = [lot for lot in queue if not wet[lot.station][day]]
                if dry or not queue:
                    break
                yield env.timeout(day + 1 - env.now)
            if not queue:
                crews.release(request)
                continue
            lot = self.rules.next_lot(env.now, dry, {crew.farm for crew in idle})
            queue.remove(lot)
            crew = next((crew for crew in idle if crew.farm == lot.farm), idle[0])
            idle.remove(crew)
            env.process(self._job(lot, crew, request))

    def _job(
        self, lot: RipeLot, crew: Crew, request: simpy.resources.resource.Request
    ) -> ProcessGenerator:
        held_until = yield from self._cut(lot, crew)
        self.idle.append(crew)
        request.resource.release(request)
        if held_until is not None:
            self.ledger.note("held", self.site, lot.name, lot.standing)
            yield self.env.timeout(max(held_until - self.env.now, 0))
            self._queue(lot)

    def _cut(self, lot: RipeLot, crew: Crew) -> Generator[simpy.Event, None, int | None]:
        """Cut a day's work at a time. Gives the day until which the rest is held, if it is."""
        env, rate, wet = self.env, self.spec.rate, self.wet[lot.station]
        while True:
            now = env.now
            if wet[day := int(now + CRUMB)]:
                if False not in wet[day:]:
                    yield env.event()  # the season ends first
                now = day = wet.index(False, day)
                yield env.timeout(day - env.now)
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
                yield env.timeout(self.work(now, days))
                continue  # time has passed, so look at the day and the store again
            self.book(lot, now, amount, rent, grown)
            if rate:
                yield env.timeout(self.work(now, amount / rate))
                crew.days_to_breakdown -= amount / rate
            if crew.days_to_breakdown <= CRUMB:
                yield env.timeout(self.repair(crew, lot))
            if lot.index not in self.standing or held_until is not None:
                return held_until
