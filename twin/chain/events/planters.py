"""The planters' queue: lots that are due wait for their transplants and for their turn."""

from collections.abc import Callable
from functools import partial

import numpy as np
from simpy.events import ProcessGenerator

from twin.chain.events.nursery import NurseryStage
from twin.chain.events.season_run import SeasonRun
from twin.chain.model.layout import PLANTING
from twin.chain.model.planting import PLANTED, WAITS, close_planting, open_planting, take_planter
from twin.common.days import NEVER


class Planters:
    """One member's planters. They call `plant(lots, day)` as lots go into the ground."""

    def __init__(
        self, run: SeasonRun, nursery: NurseryStage | None, plant: Callable[[np.ndarray, int], None]
    ) -> None:
        self.run = run
        self.plant = plant
        self.due_day = run.season.state.called.tolist()  # by lot, the day due for planting
        self.is_reported = (run.op.lots["sown_on"] < NEVER).tolist()  # as already planted
        self.waiting: list[int] = []
        self.day_is_scheduled = False

        # Lots that need no transplants share one event for each day.
        beds = run.case.lots.get("beds", np.zeros(len(self.due_day))).tolist()
        lots_by_day: dict[int, list[int]] = {}
        for lot, day in enumerate(self.due_day):
            if day >= NEVER:
                continue
            if nursery and beds[lot] and not self.is_reported[lot]:
                run.env.process(self._await_transplants(lot, int(beds[lot]), nursery))
            else:
                lots_by_day.setdefault(day, []).append(lot)
        for day, lots in lots_by_day.items():
            run.env.timeout(day - run.env.now).callbacks.append(partial(self._join_queue, lots))

    def _await_transplants(self, lot: int, beds: int, nursery: NurseryStage) -> ProcessGenerator:
        """Order a lot's transplants, and queue the lot once it is due and they are ready."""
        env = self.run.env
        case = self.run.case
        due_day = self.due_day[lot]

        days_to_order = due_day - nursery.spec.lead_days - env.now
        if days_to_order > 0:
            yield env.timeout(days_to_order)
        yield nursery.order(case.lot_index[lot], case.lots["seedling"].iat[lot], beds)
        yield env.timeout(max(due_day - env.now, 0))
        self._join_queue([lot])

    def _join_queue(self, lots: list[int], _event: object = None) -> None:
        """Queue lots for planting. `_event` is what SimPy passes to a callback."""
        self.waiting += lots
        if not self.day_is_scheduled:
            self.day_is_scheduled = True
            self.run.at(self.run.env.now, PLANTING, self._work_a_day)

    def _work_a_day(self) -> None:
        """Plant the waiting lots that can be planted today, and come back if work is left."""
        run = self.run
        day = int(run.env.now)
        if run.case.late_transplants_keep_their_turn:  # otherwise they join the back of the queue
            self.waiting.sort(key=lambda lot: (self.due_day[lot], lot))

        run.apply(open_planting, day)
        reported_first = sorted(self.waiting, key=self.is_reported.__getitem__, reverse=True)
        outcomes = {lot: run.apply(take_planter, lot, day) for lot in reported_first}
        planted = [lot for lot in self.waiting if outcomes[lot] == PLANTED]
        if planted:
            self.plant(np.array(planted), day)
        self.waiting = [lot for lot in self.waiting if outcomes[lot] == WAITS]

        is_unfinished = run.apply(close_planting, day)  # a large lot takes more than one day
        self.day_is_scheduled = is_unfinished or bool(self.waiting)
        if self.day_is_scheduled:
            run.at(day + 1, PLANTING, self._work_a_day)
