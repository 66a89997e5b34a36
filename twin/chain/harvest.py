"""The harvest: ripe lots queue for crews, lose value while they wait, and may be held for room."""

import math
from dataclasses import dataclass

import numpy as np
import simpy
from simpy.events import ProcessGenerator

from twin.chain.ledger import Ledger
from twin.chain.rules import RipeLot
from twin.chain.store import Store

CRUMB = 1e-9  # days or units that are only rounding


@dataclass
class Crew:
    rng: np.random.Generator | None
    days_to_breakdown: float = math.inf  # of cutting
    farm: str | None = None


class Harvest:
    def __init__(self, ledger: Ledger, store: Store, planned: bool) -> None:
        case, spec, rules = ledger.case, ledger.case.spec.harvest, ledger.rules
        self.ledger, self.store, self.env, self.spec = ledger, store, ledger.env, spec
        self.cut = [0.0] * len(case.lots)
        self.cut_day = [-1] * len(case.lots)  # the day on which cutting began
        self.standing: dict[int, RipeLot] = {}
        waits = spec.crews or spec.max_rain_mm is not None or rules.hold_days or rules.own
        self.at_once = not (waits or case.spec.store.overflow_limit or planned)
        if not self.at_once:
            self.wet = ledger.wet_days(spec.max_rain_mm)
            self.queues: list[list[RipeLot]] = [[] for _ in case.sites]
            self.calls = [self.env.event() for _ in case.sites]
            self.busy_days = np.zeros(len(case.sites))
            self.finished_at = np.zeros(len(case.sites))
            self.waits: list[list[float]] = [[] for _ in case.sites]
            for site in range(len(case.sites)):
                self.env.process(self._dispatch(site))

    def take(
        self, index: int, name: str, site: int, farm: str, quantity: float, day: int, ripe_day: int
    ) -> None:
        """A lot is ripe, or its planned harvest date has come."""
        if self.at_once:
            self.cut[index], self.cut_day[index] = quantity, day
            self.store.receive(name, site, day, quantity)
            return
        lot = self.standing[index] = RipeLot(index, name, site, farm, quantity, day, ripe_day)
        self._queue(lot)
        if self.spec.max_hold_days is not None:
            self.env.timeout(self.spec.max_hold_days + 1).callbacks.append(
                lambda _: self._expire(lot)
            )

    def take_as_cut(self, index: int, name: str, site: int, quantity: float, day: int) -> None:
        """A lot was reported as harvested on this day, so it needs no crew and cannot be held."""
        self.cut[index], self.cut_day[index] = quantity, day
        self.store.receive(name, site, day, quantity, self.ledger.rules.settings.rent != "never")

    def close(self) -> None:
        for lot in list(self.standing.values()):
            self._abandon(lot)
        if self.spec.crews:
            cut_days = np.array(self.cut_day)
            for site, waits in enumerate(self.waits):
                days = cut_days[(self.ledger.case.lot_sites == site) & (cut_days >= 0)]
                if waits:
                    span = max(self.finished_at[site], days.max() + 1) - days.min()
                    self.ledger.add("crew_use", site, self.busy_days[site] / span / self.spec.crews)
                    self.ledger.add("crew_wait_days", site, float(np.mean(waits)))

    def _queue(self, lot: RipeLot) -> None:
        self.queues[lot.site].append(lot)
        if not self.calls[lot.site].triggered:
            self.calls[lot.site].succeed()

    def _expire(self, lot: RipeLot) -> None:
        if lot in self.queues[lot.site]:
            self.queues[lot.site].remove(lot)
            self._abandon(lot)

    def _abandon(self, lot: RipeLot) -> None:
        self.ledger.lose("abandoned", lot.site, lot.name, self.standing.pop(lot.index).standing)

    def _dispatch(self, site: int) -> ProcessGenerator:
        """Without crews, one that takes no time still serves the queue in the rule's order."""
        env, queue = self.env, self.queues[site]
        crews = simpy.Resource(env, self.spec.crews or 1)
        idle = [self._hire(site, number) for number in range(int(crews.capacity))]
        while True:
            if not queue:
                self.calls[site] = env.event()
                yield self.calls[site]
            request = crews.request()
            yield request
            yield from self._until_dry(site)
            yield env.timeout(0)  # all that is ripe today joins the queue before the choice
            if not queue:
                crews.release(request)
                continue
            lot = self.ledger.rules.next_lot(env.now, queue, {crew.farm for crew in idle})
            queue.remove(lot)
            crew = next((crew for crew in idle if crew.farm == lot.farm), idle[0])
            idle.remove(crew)
            env.process(self._job(lot, crew, idle, request))

    def _job(
        self, lot: RipeLot, crew: Crew, idle: list[Crew], request: simpy.resources.resource.Request
    ) -> ProcessGenerator:
        held_until = yield from self._cut(lot, crew)
        idle.append(crew)
        request.resource.release(request)
        if held_until is not None:
            self.ledger.note("held", lot.site, lot.name, lot.standing)
            yield self.env.timeout(max(held_until - self.env.now, 0))
            self._queue(lot)

    def _cut(self, lot: RipeLot, crew: Crew) -> ProcessGenerator:
        """Cut a day's work at a time. Gives the day until which the rest is held, if it is."""
        env, spec = self.env, self.spec
        last_day = math.inf if spec.max_hold_days is None else lot.due_day + spec.max_hold_days
        while True:
            yield from self._until_dry(lot.site)
            day = int(env.now + CRUMB)
            if day > last_day:
                self._abandon(lot)
                return None
            self._spoil(lot, day)
            shift = min(day + 1 - env.now, crew.days_to_breakdown)
            # What is cut before ripeness falls short by its own distance from it.
            grown = (1 - spec.value_loss_per_day) ** max(lot.fresh_day - day, 0)
            amount = min(lot.standing * grown, spec.rate * shift if spec.rate else math.inf)
            amount, rent, held_until = self._portion(lot, amount, day, last_day)
            if held_until is not None and amount <= CRUMB:
                return held_until
            if crew.farm != lot.farm:
                yield from self._move(crew, lot)
                if spec.move_days:  # time has passed, so look at the day and the store again
                    continue
            self._book(lot, day, amount, rent, grown)
            if spec.rate:
                yield from self._work(lot.site, amount / spec.rate)
                crew.days_to_breakdown -= amount / spec.rate
            if crew.days_to_breakdown <= CRUMB:
                yield from self._repair(crew, lot)
            if lot.index not in self.standing or held_until is not None:
                return held_until

    def _portion(
        self, lot: RipeLot, amount: float, day: int, last_day: float
    ) -> tuple[float, bool, int | None]:
        """How much to cut now, whether to rent room for it, and until when to hold the rest."""
        room, rentable = self.store.room(lot.site, day)
        if amount <= room + CRUMB:
            return amount, False, None
        calendar, rules = self.ledger.calendar, self.ledger.rules
        next_week = 7 * (calendar.week(day) + 1) - calendar.offset
        longest = min(
            lot.due_day + rules.hold(self.env.now, lot, room), last_day, calendar.days - 1
        )
        can_hold = next_week <= longest
        rent = rentable > 0 and rules.rent(self.env.now, lot, room, can_hold)
        room += rentable * rent
        return (
            (room, rent, next_week) if can_hold and amount > room + CRUMB else (amount, rent, None)
        )

    def _book(self, lot: RipeLot, day: int, amount: float, rent: bool, grown: float) -> None:
        cleared = amount / grown if grown else lot.standing
        if lot.standing - cleared <= CRUMB:
            cleared = self.standing.pop(lot.index).standing
            amount = cleared * grown
        self.ledger.lose("spoiled", lot.site, lot.name, cleared - amount)
        if self.cut_day[lot.index] < 0:
            self.cut_day[lot.index] = day
            self.waits[lot.site].append(self.env.now - lot.due_day)
        lot.standing -= cleared
        self.cut[lot.index] += amount
        self.store.receive(lot.name, lot.site, day, amount, rent)

    def _spoil(self, lot: RipeLot, day: int) -> None:
        if day > lot.fresh_day:
            lost = lot.standing * (1 - (1 - self.spec.value_loss_per_day) ** (day - lot.fresh_day))
            self.ledger.lose("spoiled", lot.site, lot.name, lost)
            lot.standing, lot.fresh_day = lot.standing - lost, day

    def _move(self, crew: Crew, lot: RipeLot) -> ProcessGenerator:
        if crew.farm is not None:
            self.ledger.add("farm_moves", lot.site, 1)
            self.ledger.note("crew moves", lot.site, lot.name, 0)
            if self.spec.move_days:
                yield from self._work(lot.site, self.spec.move_days)
        crew.farm = lot.farm

    def _work(self, site: int, days: float) -> ProcessGenerator:
        days = min(days, self.ledger.calendar.days - self.env.now)
        self.busy_days[site] += days
        self.finished_at[site] = max(self.finished_at[site], self.env.now + days)
        yield self.env.timeout(days)

    def _hire(self, site: int, number: int) -> Crew:
        if self.spec.breakdown_every_days is None:
            return Crew(None)
        rng = self.ledger.draws("breakdowns", site, number)
        return Crew(rng, rng.exponential(self.spec.breakdown_every_days))

    def _repair(self, crew: Crew, lot: RipeLot) -> ProcessGenerator:
        assert crew.rng is not None and self.spec.breakdown_every_days is not None
        self.ledger.add("breakdowns", lot.site, 1)
        self.ledger.note("breakdown", lot.site, lot.name, 0)
        yield self.env.timeout(crew.rng.exponential(self.spec.repair_days))
        crew.days_to_breakdown = crew.rng.exponential(self.spec.breakdown_every_days)

    def _until_dry(self, site: int) -> ProcessGenerator:
        wet = self.wet[site]
        today = day = int(self.env.now + CRUMB)
        while day < len(wet) and wet[day]:
            day += 1
        if day >= len(wet):
            yield self.env.event()  # the season ends first
        elif day > today:
            yield self.env.timeout(day - self.env.now)
