"""The harvest at a site with a daily capacity or closed days. docs/model.md gives the rules."""

import math

from twin.chain.ledger import Later, Ledger
from twin.chain.rules import RipeLot
from twin.chain.site_harvest import CRUMB, Crew, SiteHarvest, Tally
from twin.chain.store import Store

INTAKE_RANK = 2  # see `Later`: after the day's planting and ripening


class DailyIntake(SiteHarvest):
    def __init__(
        self,
        ledger: Ledger,
        store: Store,
        site: int,
        tally: Tally,
        wet: list[list[bool]],
        closed: list[bool],
    ) -> None:
        super().__init__(ledger, store, site, tally, wet)
        self.closed, self.capacity = closed, ledger.case.daily_capacities[site].tolist()
        self.time_left = 0.0  # of the plant's day

    def take(self, lot: RipeLot) -> None:
        if not self.standing:
            Later(self.env, 0, INTAKE_RANK).callbacks.append(self._work_a_day)
        self.standing[lot.index] = lot

    def can_wait(self, lot: RipeLot, first: int, last: float, room: float) -> bool:
        days = self.closed[first : int(last) + 1].count(False)
        most = min(self.capacity[lot.crop], self.spec.rate or math.inf)
        return days > 0 and lot.standing - room <= days * most

    def _work_a_day(self, _: object) -> None:
        day = int(self.env.now)
        for lot in self.standing.values():
            self.spoil(lot, day)
        if not self.closed[day]:
            self._take_in(day)
        for lot in [lot for lot in self.standing.values() if lot.last_day <= day]:
            self.abandon(lot, day)
        if self.standing:
            Later(self.env, 1, INTAKE_RANK).callbacks.append(self._work_a_day)

    def _take_in(self, day: int) -> None:
        assert self.store.diary is not None
        self.time_left = 1 - self.store.diary.use[self.site][day]  # reported harvests come first
        dry = [lot for lot in self.standing.values() if not self.wet[lot.station][day]]
        free: list[Crew] = []

        def farms() -> set[str | None]:
            return {crew.farm for crew in free}

        turns = self.rules.in_turn(day, dry, farms)
        while self.time_left > CRUMB:
            start = max(min(crew.free_at for crew in self.crews), day)
            free[:] = [crew for crew in self.crews if crew.free_at <= start + CRUMB]
            if start + CRUMB >= day + 1 or (lot := next(turns, None)) is None:
                return
            crew = next((crew for crew in free if crew.farm == lot.farm), free[0])
            crew.free_at = start
            self._cut(lot, crew, day)

    def _cut(self, lot: RipeLot, crew: Crew, day: int) -> None:
        """As much as the plant, the week and one crew can still take today."""
        rate, capacity = self.spec.rate, self.capacity[lot.crop]
        grown = lot.keeps ** (lot.fresh_day - day)
        while capacity and self.time_left > CRUMB and crew.free_at + CRUMB < day + 1:
            shift = min(day + 1 - crew.free_at, crew.days_to_breakdown)
            wanted = min(
                lot.standing * grown, self.time_left * capacity, rate * shift if rate else math.inf
            )
            room, rent, _ = self.weekly_room(lot, wanted, day)
            amount = min(wanted, room)
            if amount <= CRUMB < wanted:
                return
            if crew.farm != lot.farm and (days := self.move(crew, lot)):
                crew.free_at += self.work(crew.free_at, days)
                continue
            self.book(lot, crew.free_at, amount, rent, grown)
            self.time_left -= amount / capacity
            if rate:
                crew.free_at += self.work(crew.free_at, amount / rate)
                crew.days_to_breakdown -= amount / rate
            broken = crew.days_to_breakdown <= CRUMB
            if broken:
                crew.free_at += self.repair(crew, lot)
            if not broken or lot.index not in self.standing:
                return
