"""The field: lots are planted, and jump to the day on which they ripen or are killed."""

from functools import partial

import numpy as np

from twin.chain.events.crews import Crews
from twin.chain.events.daily_intake import DailyIntake
from twin.chain.events.nursery import NurseryStage
from twin.chain.events.planters import Planters
from twin.chain.events.season_run import FIRST_RANK, SeasonRun
from twin.chain.events.weekly_harvest import WeeklyHarvest
from twin.chain.model.field import leave_field_together, sow_lots
from twin.chain.model.hauling import cut_as_reported
from twin.chain.model.layout import RIPENING
from twin.chain.model.quality import NO_EARLIEST_DAY
from twin.weather.ripening import ripe_day


class Field:
    """One member's field. It sows the lots, and hands each to its crews when its growth ends."""

    def __init__(self, run: SeasonRun, nursery: NurseryStage | None) -> None:
        self.run = run
        self.due_day = run.season.state.fates["due"]  # by lot, the day on which growth ends
        self.stands = run.season.state.standing["stands"]  # by lot, whether it waits to be cut

        # A pool that takes in its lots at once needs no crews.
        self.crews_by_pool: dict[int, Crews] = {}
        for number, pool in enumerate(run.op.pools):
            if not pool["at_once"]:
                harvest_class = DailyIntake if pool["daily"] else WeeklyHarvest
                self.crews_by_pool[number] = harvest_class(run, number)

        # Lots that leave the field on one day share one event, which makes large cases quick.
        self.lots_by_due_day: dict[int, list[int]] = {}

        has_transplants = "beds" in run.case.lots  # lots may have to wait for the nursery
        if run.case.limits_planting or has_transplants:
            Planters(run, nursery, self._plant)  # it schedules its own events
        else:
            self._schedule_unhindered_planting()

        # `first_reported_cut` counts the cuts that were reported before each day.
        days_with_reported_cuts = np.flatnonzero(np.diff(run.op.first_reported_cut))
        for day in days_with_reported_cuts.tolist():
            run.at(day, RIPENING, partial(run.apply, cut_as_reported, day))

    def close(self) -> None:
        """Give up the lots that still stand at the season's end."""
        for crews in self.crews_by_pool.values():
            crews.close()

    def _schedule_unhindered_planting(self) -> None:
        """Schedule each lot's planting for the day on which it asks for a planter, with no wait."""
        called = self.run.season.state.called
        for day in np.unique(called[called < self.run.season.days]).tolist():
            lots = np.flatnonzero(called == day)
            self.run.at(day, FIRST_RANK, partial(self._plant, lots, day))

    def _plant(self, lots: np.ndarray, day: int) -> None:
        """Sow lots, and schedule the end of each one's growth."""
        self.run.apply(sow_lots, lots, day)
        for lot, due_day in zip(lots.tolist(), self.due_day[lots].tolist()):
            if due_day not in self.lots_by_due_day:
                self.lots_by_due_day[due_day] = []
                self.run.at(due_day, RIPENING, partial(self._leave_field, due_day))
            self.lots_by_due_day[due_day].append(lot)

        if self.run.log is not None:
            for lot in lots.tolist():
                self._log_growth_stages(lot, day)

    def _leave_field(self, day: int) -> None:
        """End the growth of the lots that are due, and queue those that then stand."""
        lots = np.array(self.lots_by_due_day.pop(day))
        self.run.apply(leave_field_together, lots, day)
        if self.crews_by_pool:
            for lot in lots[self.stands[lots]].tolist():
                self.crews_by_pool[self.run.op.lots["pool"].item(lot)].take(lot)

    def _log_growth_stages(self, lot: int, sown_on: int) -> None:
        """Schedule an entry in the log for each stage that a lot reaches in the field."""
        run = self.run
        weather = run.season.weather
        fate = run.season.state.fates[lot]
        option = run.op.options[run.season.state.chosen[lot]]

        stage_days = {}
        if len(weather.heat):  # it is empty if lots ripen by the month
            heat = weather.heat[option["series"]]
            start = min(sown_on, len(heat) - 1)
            for stage, share_of_need in run.case.crops[option["crop"]].stages.items():
                need = weather.needs[fate["option"]] * share_of_need
                stage_days[stage] = int(
                    ripe_day(heat, start, need, option["max_days"], NO_EARLIEST_DAY)
                )
        if fate["ripe"] < fate["due"]:  # it stands ripe until its planned harvest
            stage_days["ripe"] = int(fate["ripe"])

        for stage, day in stage_days.items():
            if day < fate["due"] or (day == fate["due"] and not fate["frosted"]):
                run.at(day, FIRST_RANK, partial(run.note_lot, stage, lot, float(fate["size"])))
