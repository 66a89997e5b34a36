"""The harvest at sites with a daily capacity or closed days. docs/model.md gives the rules.

A lot *stands* while it waits to be cut. A *turn* is one crew's work on one lot in one day.
"""

import math

from twin.chain.events.crews import Crews
from twin.chain.events.season_run import SeasonRun
from twin.chain.model.cutting import CUT, CUT_SOME, MOVED, abandon, can_take_in, spoil
from twin.chain.model.layout import DAILY_INTAKE, EPSILON, NEAREST, RIPEST
from twin.chain.model.look_ahead import plan_cuts
from twin.chain.model.pacing import pace
from twin.chain.model.quality import ripeness


class DailyIntake(Crews):
    """Crews whose whole day is one event, in which each waiting lot gets at most one turn."""

    def __init__(self, run: SeasonRun, pool: int) -> None:
        super().__init__(run, pool)
        self.queue: list[int] = []  # the lots that wait to be cut

    def take(self, lot: int) -> None:
        if not self.queue:
            self.run.at(self.env.now, DAILY_INTAKE, self._work_a_day)
        self.queue.append(lot)
        self.taken.append(lot)

    def _work_a_day(self) -> None:
        """Age the waiting lots, cut what can be cut, and bypass the lots whose last day this is."""
        run = self.run
        day = int(self.env.now)
        for lot in self.queue:
            run.apply(spoil, lot, day)

        untried = [
            lot for lot in self.queue if self.stands[lot] and not self.wet[self.station[lot]][day]
        ]
        is_in_order = self._put_in_order(untried, day)
        while untried and run.apply(can_take_in, self.pool, day):
            free_times = [self.free_at.item(crew) for crew in self.crews]
            now = max(min(free_times), day)
            if now >= day + 1:
                break
            free_crews = [
                crew for crew, time in zip(self.crews, free_times) if time <= now + EPSILON
            ]
            lot = untried[0] if is_in_order else self.choose_lot(untried, free_crews, now)
            untried.remove(lot)
            self._work_on(lot, self.crew_for(lot, free_crews), now, day)

        for lot in self.queue:
            if self.stands[lot] and self.last_day[lot] <= day:
                run.apply(abandon, lot, day)
        self.queue = [lot for lot in self.queue if self.stands[lot]]
        if self.queue:
            run.at(day + 1, DAILY_INTAKE, self._work_a_day)

    def _put_in_order(self, lots: list[int], day: int) -> bool:
        """Drop from a list the lots that the rules hold back today, and sort the rest by turn.

        Return False, with the list unsorted, if the turns cannot be settled in the morning.
        """
        run = self.run
        if day >= self.terms["looks_ahead_from"]:
            run.apply(plan_cuts, self.pool, day)
            if run.amend is not None:  # the caller's hook for changing the look-ahead's orders
                run.amend(run, lots, day)
            # The look-ahead gives an infinite turn to a lot that is not to be cut today.
            turns = run.season.state.standing["turn"]
            lots[:] = sorted((lot for lot in lots if turns[lot] < math.inf), key=turns.item)
            return True

        if self.terms["paces"]:  # the policy may keep a site shut, or cut earlier before a glut
            run.apply(pace, self.pool, day)
            too_young = run.season.state.standing["too_young"]
            lots[:] = [lot for lot in lots if not too_young[lot]]

        # These two rules depend on where the crews are at the moment of choosing.
        if "next_lot" in run.rules.user_rules or self.next_lot_rule == NEAREST:
            return False
        if self.next_lot_rule == RIPEST:
            lots.sort(key=lambda lot: -run.apply(ripeness, lot, day))
        else:
            lots.sort(key=self.turn_of)
        return True

    def _work_on(self, lot: int, crew: int, now: float, day: int) -> None:
        """Cut as much of a lot as the sites, the week and one crew can still take today."""
        while now < day + 1:
            step = self.cut(lot, crew, now)
            broke_down = step in (CUT, CUT_SOME) and self.breaks_down(crew, lot)
            goes_on = step in (MOVED, CUT_SOME) or (broke_down and self.stands[lot])
            if not goes_on:
                return
            now = self.free_at.item(crew)
