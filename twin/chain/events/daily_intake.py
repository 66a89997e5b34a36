"""The harvest at sites with a daily capacity or closed days. docs/model.md gives the rules."""

import math

from twin.chain.events.crews import Crews
from twin.chain.events.season_run import SeasonRun
from twin.chain.model.cutting import CUT, CUT_SOME, MOVED, abandon, can_take_in, spoil
from twin.chain.model.layout import CRUMB, DAILY_INTAKE, NEAREST, RIPEST
from twin.chain.model.look_ahead import plan_cuts
from twin.chain.model.pacing import pace
from twin.chain.model.quality import ripeness


class DailyIntake(Crews):
    def __init__(self, run: SeasonRun, pool: int) -> None:
        super().__init__(run, pool)
        self.queue: list[int] = []

    def take(self, lot: int) -> None:
        if not self.queue:
            self.run.at(self.env.now, DAILY_INTAKE, self._work_a_day)
        self.queue.append(lot)
        self.taken.append(lot)

    def _work_a_day(self) -> None:
        run, day = self.run, int(self.env.now)
        for lot in self.queue:
            run.apply(spoil, lot, day)
        untried = [
            lot for lot in self.queue if self.stands[lot] and not self.wet[self.station[lot]][day]
        ]
        in_order = self._put_in_order(untried, day)
        while untried and run.apply(can_take_in, self.pool, day):
            times = [self.free_at.item(crew) for crew in self.crews]
            if (now := max(min(times), day)) >= day + 1:
                break
            free = [crew for crew, time in zip(self.crews, times) if time <= now + CRUMB]
            lot = untried[0] if in_order else self.pair(untried, free, now)[0]
            untried.remove(lot)
            self._work_on(lot, self.crew_for(lot, free), now, day)
        for lot in self.queue:
            if self.stands[lot] and self.last_day[lot] <= day:
                run.apply(abandon, lot, day)
        self.queue = [lot for lot in self.queue if self.stands[lot]]
        if self.queue:
            run.at(day + 1, DAILY_INTAKE, self._work_a_day)

    def _put_in_order(self, lots: list[int], day: int) -> bool:
        """Whether the day's turns could be settled in the morning."""
        if day >= self.terms["looks_ahead_from"]:
            self.run.apply(plan_cuts, self.pool, day)
            if self.run.amend is not None:
                self.run.amend(self.run, lots, day)
            turns = self.run.season.state.standing["turn"]
            lots[:] = sorted((lot for lot in lots if turns[lot] < math.inf), key=turns.item)
            return True
        if self.terms["paces"]:
            self.run.apply(pace, self.pool, day)
            lots[:] = [lot for lot in lots if not self.run.season.state.standing["too_young"][lot]]
        if "next_lot" in self.run.rules.own or self.next_lot_rule == NEAREST:
            return False
        if self.next_lot_rule == RIPEST:
            lots.sort(key=lambda lot: -self.run.apply(ripeness, lot, day))
        else:
            lots.sort(key=self.turn_of)
        return True

    def _work_on(self, lot: int, crew: int, now: float, day: int) -> None:
        """As much as the plants, the week and one crew can still take today."""
        while now < day + 1:
            step = self.cut(lot, crew, now)
            repaired = step in (CUT, CUT_SOME) and self.breaks_down(crew, lot) and self.stands[lot]
            if step not in (MOVED, CUT_SOME) and not repaired:
                return
            now = self.free_at.item(crew)
