"""The planters: lots that are due wait for transplants, an open, dry day, and their turn."""

from collections.abc import Callable

import numpy as np
from simpy.events import ProcessGenerator

from twin.chain.ledger import Later, Ledger
from twin.chain.nursery import Nursery
from twin.chain.schedule import Cohorts, Schedule
from twin.days import NEVER

PLANTING_RANK = 1  # see `Later`


class Planters:
    def __init__(
        self,
        ledger: Ledger,
        schedule: Schedule,
        cohorts: Cohorts,
        nursery: Nursery | None,
        plant: Callable[[int, int], None],
    ) -> None:
        """`plant(lot, day)` is called as each lot goes into the ground."""
        case, env = ledger.case, ledger.env
        self.env, self.schedule, self.plant, self.spec = env, schedule, plant, case.spec.field
        self.wet = ledger.wet_days(self.spec.max_rain_mm)
        self.waiting: list[int] = []
        self.area_owed = [0.0] * len(case.sites)  # by a lot that is more than a day's work
        self.last_station = [0] * len(case.sites)  # where that lot is, as rain there stops its work
        self.working = False
        self.planned = {lot: day for day, lots in cohorts for lot in lots}
        # Otherwise a lot whose transplants come late goes to the back of the queue.
        self.keeps_places = case.late_transplants_keep_their_turn
        ordering = schedule.transplants.keys() & self.planned.keys()
        for day, lots in cohorts:
            if ready := [lot for lot in lots if lot not in ordering]:
                env.timeout(day - env.now, ready).callbacks.append(lambda e: self._call(e.value))
        self.reported: dict[int, list[int]] = {}  # by day: lots that took the planters' time
        if known := schedule.known:
            for lot in np.flatnonzero(known.is_planted).tolist():
                day = int(ledger.calendar.day(known.planted[lot]))
                self.reported.setdefault(day, []).append(lot)
        for day in self.reported:
            env.timeout(max(day - env.now, 0)).callbacks.append(lambda _: self._call([]))
        for lot in sorted(ordering):
            assert nursery is not None
            env.process(self._await_transplants(lot, nursery))

    def _await_transplants(self, lot: int, nursery: Nursery) -> ProcessGenerator:
        env, planned = self.env, self.planned[lot]
        if (wait := planned - nursery.spec.lead_days - env.now) > 0:
            yield env.timeout(wait)
        yield nursery.order(self.schedule.names[lot], *self.schedule.transplants[lot])
        yield env.timeout(max(planned - env.now, 0))
        self._call([lot])

    def _call(self, lots: list[int]) -> None:
        self.waiting += lots
        if not self.working:
            self.working = True
            Later(self.env, 0, PLANTING_RANK).callbacks.append(self._work_a_day)

    def _work_a_day(self, _: object) -> None:
        day = int(self.env.now)
        if not self.schedule.no_planting[day] or day in self.reported:
            if self.keeps_places:
                self.waiting.sort(key=lambda lot: (self.planned[lot], lot))
            self._plant_in_turn(day)
        self.working = bool(self.waiting or any(self.area_owed))
        if self.working:
            Later(self.env, 1, PLANTING_RANK).callbacks.append(self._work_a_day)

    def _plant_in_turn(self, day: int) -> None:
        schedule, used, left = self.schedule, self.area_owed, []
        limit = self.spec.area_per_day or float("inf")
        slots = [0 if schedule.no_planting[day] else self.spec.lots_per_day or NEVER] * len(used)
        for site in {schedule.sites[lot] for lot in self.reported.get(day, ())}:
            lots = [lot for lot in self.reported[day] if schedule.sites[lot] == site]
            areas = [schedule.areas[lot] for lot in lots]
            # Reports can outrun the limit. Only a lot too large for a day reaches into the next.
            slots[site] = max(slots[site] - len(lots), 0)
            used[site] = max(min(sum(areas), limit), *areas)
            self.last_station[site] = schedule.stations[lots[-1]]
        for lot in self.waiting:
            site, area = schedule.sites[lot], schedule.areas[lot]
            if not slots[site] or self.wet[schedule.stations[lot]][day]:
                left.append(lot)
            elif used[site] and used[site] + area > limit * (1 + 1e-9):
                slots[site] = 0  # no later lot passes it
                left.append(lot)
            else:
                slots[site] -= 1
                used[site] += area
                self.last_station[site] = schedule.stations[lot]
                self.plant(lot, day)
        self.waiting = left
        for site, area in enumerate(used):
            if not self.wet[self.last_station[site]][day]:
                used[site] = area - limit if area > limit * (1 + 1e-9) else 0.0
