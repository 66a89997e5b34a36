"""The planters' queue: lots that are due wait for their transplants and for their turn."""

from collections.abc import Callable
from functools import partial

import numpy as np
from simpy.events import ProcessGenerator

from twin.chain.events.nursery import Nursery
from twin.chain.events.season_run import SeasonRun
from twin.chain.model.layout import PLANTING
from twin.chain.model.planting import PLANTED, WAITS, close_planting, open_planting, take_planter
from twin.common.days import NEVER


class Planters:
    def __init__(
        self, run: SeasonRun, nursery: Nursery | None, plant: Callable[[np.ndarray, int], None]
    ) -> None:
        """`plant(lots, day)` is called as lots go into the ground."""
        self.run, self.plant, self.working = run, plant, False
        self.called = run.season.state.called.tolist()
        self.reported = (run.op.lots["sown_on"] < NEVER).tolist()
        self.waiting: list[int] = []
        beds = run.case.lots.get("beds", np.zeros(len(self.called))).tolist()
        cohorts: dict[int, list[int]] = {}
        for lot, day in enumerate(self.called):
            if day < NEVER and nursery and beds[lot] and not self.reported[lot]:
                run.env.process(self._await_transplants(lot, int(beds[lot]), nursery))
            elif day < NEVER:
                cohorts.setdefault(day, []).append(lot)
        for day, lots in cohorts.items():
            run.env.timeout(day - run.env.now).callbacks.append(partial(self._call, lots))

    def _await_transplants(self, lot: int, beds: int, nursery: Nursery) -> ProcessGenerator:
        env, case, due = self.run.env, self.run.case, self.called[lot]
        if (wait := due - nursery.spec.lead_days - env.now) > 0:
            yield env.timeout(wait)
        yield nursery.order(case.lot_index[lot], case.lots["seedling"].iat[lot], beds)
        yield env.timeout(max(due - env.now, 0))
        self._call([lot])

    def _call(self, lots: list[int], _: object = None) -> None:
        self.waiting += lots
        if not self.working:
            self.working = True
            self.run.at(self.run.env.now, PLANTING, self._work_a_day)

    def _work_a_day(self) -> None:
        run, day = self.run, int(self.run.env.now)
        if run.case.late_transplants_keep_their_turn:
            self.waiting.sort(key=lambda lot: (self.called[lot], lot))
        run.apply(open_planting, day)
        asking = sorted(self.waiting, key=self.reported.__getitem__, reverse=True)
        outcomes = {lot: run.apply(take_planter, lot, day) for lot in asking}
        if sown := [lot for lot in self.waiting if outcomes[lot] == PLANTED]:
            self.plant(np.array(sown), day)
        self.waiting = [lot for lot in self.waiting if outcomes[lot] == WAITS]
        self.working = run.apply(close_planting, day) or bool(self.waiting)
        if self.working:
            run.at(day + 1, PLANTING, self._work_a_day)
