"""Field and harvest for a plan of areas: a standing crop is cut in parts, week by week."""

from typing import Any

import numpy as np
from simpy.events import ProcessGenerator

from twin.case.case import Case
from twin.case.decisions import Decisions
from twin.case.schema import Land
from twin.chain.calendar import Calendar
from twin.chain.cutting import Cutting, Grounds, add_cutting
from twin.chain.known import Known
from twin.chain.ledger import Ledger
from twin.chain.lot_errors import yield_errors
from twin.chain.market import Market
from twin.chain.nursery import Nursery
from twin.chain.stages import Member, Series
from twin.chain.store import Store
from twin.chain.yields import Yields, make_yields
from twin.errors import RunError
from twin.solver import Model, Solution, summed


def land_cost(land: Land, planted: float) -> float:
    """Rent paid for land beyond the farm's own, less rent earned on what is idle."""
    extra = planted - land.area
    return extra * ((land.rent_in_price or 0) if extra > 0 else land.rent_out_price)


class StandingCrops:
    """The stages for a plan of areas."""

    def __init__(
        self, case: Case, calendar: Calendar, decisions: Decisions, known: Known | None
    ) -> None:
        self.case, self.calendar, self.areas, self.known = case, calendar, decisions.values, known
        self.grounds = case.remembered(f"grounds {calendar}", lambda: Grounds.of(case, calendar))

    def run(self, ledger: Ledger, member: Member, nursery: Nursery | None) -> Series:
        outcomes = None if member.outcome is None else np.array([member.outcome])
        yields = make_yields(self.case, self.calendar, member.weather.get("gdu"), outcomes)
        store = Store(ledger, self.grounds.outlets, self.calendar)
        assert store.market is not None
        crop = StandingCrop(ledger, self.grounds, yields, self.areas, store, store.market)
        if self.known is not None:
            crop.follow(self.known)
        ledger.env.run(until=self.calendar.days)
        crop.close()
        days = np.full(len(self.areas), -1, np.int16)
        days[crop.lots] = crop.cut_day
        return store.close() | {"harvest_day": days}


class StandingCrop:
    """On each cutting day it plans the rest of the season as expected, and does today's part."""

    def __init__(
        self,
        ledger: Ledger,
        grounds: Grounds,
        yields: Yields,
        areas: np.ndarray,
        store: Store,
        market: Market,
    ) -> None:
        case = ledger.case
        self.ledger, self.grounds, self.yields = ledger, grounds, yields
        self.store, self.market = store, market
        self.lots = np.flatnonzero(areas > 0)
        self.areas, self.names = areas[self.lots], case.lots["lot"].iloc[self.lots].tolist()
        self.standing = self.areas * grounds.healthy[self.lots]
        self.cut_day = np.full(len(self.lots), -1)  # the first
        self.seen_on = np.full(len(self.lots), -1)  # the last day on which it was reported uncut
        errors = yield_errors(case, ledger.seed, ledger.member)
        self.errors = np.broadcast_to(errors, areas.shape)[self.lots, None, None]
        assert case.spec.land is not None
        ledger.add("area", 0, self.areas.sum())
        ledger.add("land_cost", 0, land_cost(case.spec.land, self.areas.sum()))
        ledger.add(
            "planting_cost", 0, self.areas @ case.lots["cost_per_area"].to_numpy()[self.lots]
        )
        for i, date in enumerate(case.lots["planting_date"].iloc[self.lots].to_numpy()):
            day = 0 if np.isnat(date) else max(int(ledger.calendar.day(date)), 0)
            ledger.env.process(self._plant(i, day))
        ledger.env.process(self._cut_weekly())

    def follow(self, known: Known) -> None:
        """Lost lots yield nothing, and harvested ones are cut whole on their date."""
        for i in np.flatnonzero(known.is_harvested[self.lots]).tolist():
            day = int(self.ledger.calendar.day(known.harvested[self.lots[i]]))
            self.ledger.env.process(self._cut_as_reported(i, self.standing[i], day))
        seen = np.where(known.is_standing, self.ledger.calendar.day(known.standing_on), -1)
        self.seen_on = seen[self.lots]
        self.standing[(known.is_harvested | known.lost)[self.lots]] = 0

    def _cut_as_reported(self, i: int, area: float, day: int) -> ProcessGenerator:
        yield self.ledger.env.timeout(day)
        yields = (self.yields.of(self.lots)[0] * self.errors)[i]
        apart = np.where(yields.any(axis=1), np.abs(self.grounds.days - day), np.inf)
        self._take(i, area, day, yields[apart.argmin()])

    def _take(self, i: int, area: float, day: int, yields: np.ndarray) -> None:
        self.cut_day[i] = day if self.cut_day[i] < 0 else self.cut_day[i]
        self.ledger.add("cutting_cost", 0, area * self.grounds.cutting_cost[self.lots[i]])
        for grade in np.flatnonzero(yields):
            self.store.receive(self.names[i], 0, day, area * yields[grade], grade=int(grade))

    def close(self) -> None:
        """What is never cut counts at the best yield that it reached."""
        ledger = self.ledger
        true = self.yields.of(self.lots)[0] * self.errors
        best = true.sum(axis=2).max(axis=1, initial=0)
        sick = self.areas * (1 - self.grounds.healthy[self.lots])
        for name, left, diseased in zip(self.names, self.standing * best, sick * best):
            ledger.lose("left", 0, name, left if left > 1e-9 else 0)
            ledger.lose("diseased", 0, name, diseased)
        ledger.add("grown", 0, np.sum(self.store.harvest) + (self.standing + sick) @ best)
        part, solution = self._solve(self.areas - sick, true)
        outlay = ledger.totals["land_cost"][0] + ledger.totals["planting_cost"][0]
        ledger.add("foresight_profit", 0, -solution.total(part.cost) - outlay)

    def _plant(self, i: int, day: int) -> ProcessGenerator:
        yield self.ledger.env.timeout(day)
        self.ledger.note("planted", 0, self.names[i], self.areas[i])

    def _cut_weekly(self) -> ProcessGenerator:
        for today, day in enumerate(self.grounds.days.tolist()):
            yield self.ledger.env.timeout(day - self.ledger.env.now)
            if self.standing.sum() > 0:
                self._cut(today, day)

    def _solve(
        self, areas: np.ndarray, yields: np.ndarray, **so_far: Any
    ) -> tuple[Cutting, Solution]:
        model = Model()
        one = model.variable(1, 1)
        part = add_cutting(
            model, self.grounds, self.lots, [(one, a) for a in areas], yields, **so_far
        )
        solution = model.minimise(
            [*part.cost, *summed(part.unmet.values(), self.grounds.hard_penalty)]
        )
        if not solution.found:
            raise RunError(
                f"the harvest rule's model ended {solution.status}; check the case's numbers"
            )
        return part, solution

    def _cut(self, today: int, day: int) -> None:
        grounds, market = self.grounds, self.market
        expected = self.yields.expected(self.lots, today) * self.errors
        expected[grounds.days <= self.seen_on[:, None]] = 0
        part, solution = self._solve(
            self.standing,
            expected,
            today=today,
            owed=market.owed,
            spot_room=market.spot_room,
            room={int(grounds.weeks[today]): self.store.room(0, day)[0]},
        )
        for (i, j), cut in part.cut.items():
            if j == today and (area := min(solution.value(cut), self.standing[i])) > 1e-9:
                self.standing[i] -= area
                self._take(i, area, day, expected[i, j])
        for (contract, j, sold_grade), sold in part.sold.items():
            if j == today:
                market.sell(contract, sold_grade, solution.value(sold))
