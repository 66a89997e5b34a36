"""The field: lots are planted, and jump to the day on which they ripen or are killed."""

from functools import partial

import numpy as np

from twin.chain.events.crews import Crews
from twin.chain.events.daily_intake import DailyIntake
from twin.chain.events.nursery import Nursery
from twin.chain.events.planters import Planters
from twin.chain.events.season_run import SeasonRun
from twin.chain.events.weekly_harvest import WeeklyHarvest
from twin.chain.model.field import leave_field_together, sow_lots
from twin.chain.model.hauling import cut_as_reported
from twin.chain.model.layout import RIPENING
from twin.weather.ripening import ripe_day


class Field:
    def __init__(self, run: SeasonRun, nursery: Nursery | None) -> None:
        self.run, op, season = run, run.op, run.season
        self.due, self.stands = season.state.fates["due"], season.state.standing["stands"]
        self.pools: dict[int, Crews] = {
            number: (DailyIntake if pool["daily"] else WeeklyHarvest)(run, number)
            for number, pool in enumerate(op.pools)
            if not pool["at_once"]
        }
        # Lots that leave the field on one day share one event, which makes large cases quick.
        self.diary: dict[int, list[int]] = {}
        if run.case.limits_planting or "beds" in run.case.lots:
            Planters(run, nursery, self._plant)
        else:
            for day in np.unique(season.state.called[season.state.called < season.days]).tolist():
                run.at(
                    day, 0, partial(self._plant, np.flatnonzero(season.state.called == day), day)
                )
        for day in np.flatnonzero(np.diff(op.first_reported_cut)).tolist():
            run.at(day, RIPENING, partial(run.apply, cut_as_reported, day))

    def close(self) -> None:
        for crews in self.pools.values():
            crews.close()

    def _plant(self, lots: np.ndarray, day: int) -> None:
        self.run.apply(sow_lots, lots, day)
        for lot, due in zip(lots.tolist(), self.due[lots].tolist()):
            if due not in self.diary:
                self.diary[due] = []
                self.run.at(due, RIPENING, partial(self._leave, due))
            self.diary[due].append(lot)
        for lot in lots.tolist() if self.run.log is not None else ():
            self._note_growth(lot, day)

    def _leave(self, day: int) -> None:
        lots = np.array(self.diary.pop(day))
        self.run.apply(leave_field_together, lots, day)
        for lot in lots[self.stands[lots]].tolist() if self.pools else ():
            self.pools[self.run.op.lots["pool"].item(lot)].take(lot)

    def _note_growth(self, lot: int, day: int) -> None:
        run, season = self.run, self.run.season
        fate, option = season.state.fates[lot], run.op.options[season.state.chosen[lot]]
        stages = run.case.crops[option["crop"]].stages if len(season.weather.heat) else {}
        ahead = {}
        for stage, share in stages.items():
            heat = season.weather.heat[option["series"]]
            need = season.weather.needs[fate["option"]] * share
            ahead[stage] = int(ripe_day(heat, min(day, len(heat) - 1), need, option["max_days"], 0))
        if fate["ripe"] < fate["due"]:  # it stands ripe until its planned harvest
            ahead["ripe"] = int(fate["ripe"])
        for name, when in ahead.items():
            if when < fate["due"] or (when == fate["due"] and not fate["frosted"]):
                run.at(when, 0, partial(run.note_lot, name, lot, float(fate["size"])))
