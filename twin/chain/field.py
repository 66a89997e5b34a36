"""The field: lots are planted, grow by heat, and ripen or are lost."""

from bisect import bisect_left
from typing import Any

import numpy as np
import simpy
from simpy.events import ProcessGenerator

from twin.chain.calendar import ripe_by_months
from twin.chain.harvest import Harvest
from twin.chain.known import Known
from twin.chain.ledger import Ledger
from twin.chain.lot_errors import need_errors, yield_errors
from twin.chain.nursery import Nursery
from twin.chain.planters import Planters
from twin.chain.schedule import Cohorts, Schedule, cohorts_of
from twin.days import NEVER
from twin.weather.heat import TOLERANCE_GDU, accumulate
from twin.weather.ripening import crop_heat, next_frosts


class Field:
    def __init__(
        self, ledger: Ledger, schedule: Schedule, harvest: Harvest, nursery: Nursery | None
    ) -> None:
        case, growth = ledger.case, schedule.growth
        self.ledger, self.schedule, self.harvest = ledger, schedule, harvest
        self.env, self.days = ledger.env, ledger.calendar.days
        self.grown = schedule.quantity * yield_errors(
            case, ledger.seed, ledger.member, schedule.known
        )
        self.quantity = self.grown.tolist()
        self.planting_day = np.full(len(self.quantity), NEVER)
        self.due_day, cohorts = schedule.planting, schedule.cohorts
        if growth is None:
            ripe = ledger.calendar.day(ripe_by_months(case))
        else:
            factors = need_errors(case, ledger.seed, ledger.member, schedule.known)[
                schedule.options
            ]
            self.need = growth.need * factors
            self.heat = accumulate(crop_heat(case, ledger.weather, ledger.calendar.start))
            if schedule.by_heat is not None:
                self.due_day = schedule.by_heat.due_days(self.heat, growth.series, self.due_day)
                cohorts = cohorts_of(self.due_day)
            ripe = growth.ripe_days(self.heat, self.due_day, factors)
        self.frost = None
        if case.has_frost:  # by crop, station and day
            self.frost = next_frosts(case, ledger.weather).reshape(len(case.crops), -1, self.days)
        self.done: dict[int, int] = {}  # the day of each reported harvest
        self.not_before: dict[int, int] = {}  # for lots that are reported as standing
        self.frost_day: dict[int, int] = {}  # where reports settle it
        if schedule.known is not None:
            ripe = self._as_reported(schedule.known, ripe)
        self.ripe_day: list[int] = ripe.tolist()  # a lot planted late gets its own, then
        self.frozen: dict[int, int] = {}  # the day of each lot's frost
        # Lots that leave the field on one day share one event, which makes large cases quick.
        self.diary: dict[int, list[int]] = {}
        if case.limits_planting or schedule.transplants:
            waiting, cohorts = self._split(cohorts)
            Planters(ledger, schedule, waiting, nursery, self._plant_one)
        for day, lots in cohorts:
            self.env.timeout(day - self.env.now, lots).callbacks.append(self._plant_cohort)

    def close(self) -> None:
        ledger, schedule, sites = self.ledger, self.schedule, self.ledger.case.lot_sites
        planted = self.planting_day < NEVER
        if schedule.known is not None:  # a lost lot was paid for
            planted |= schedule.known.is_planted
        for figure, amounts in (
            ("grown", self.grown),
            ("planting_cost", schedule.planting_cost * planted),
        ):
            ledger.totals[figure] += np.bincount(sites, amounts, len(ledger.case.sites))
        causes = {
            # A ripe lot is still here only if its planned harvest is after the season.
            lot: "abandoned" if self.ripe_day[lot] < self.days else "unripe"
            for lots in self.diary.values()
            for lot in lots
        }
        for lot in np.flatnonzero(~planted).tolist():
            causes[lot] = "unplanted" if self.due_day[lot] < self.days else "unripe"
        for lot, cause in sorted(causes.items()):
            ledger.lose(cause, schedule.sites[lot], schedule.names[lot], self.quantity[lot])

    def last_days(self) -> np.ndarray:
        """The last day on which warmth or frost could act on each lot."""
        days = np.minimum(self.ripe_day, self.days - 1)
        days[list(self.frozen)] = list(self.frozen.values())
        return days

    def _split(self, cohorts: Cohorts) -> tuple[Cohorts, Cohorts]:
        """Those that need planters, and those that are reported as in the ground."""
        if self.schedule.known is None:
            return cohorts, []
        sown = self.schedule.known.is_planted
        waiting, done = (
            [(day, [lot for lot in lots if sown[lot] == wanted]) for day, lots in cohorts]
            for wanted in (False, True)
        )
        return waiting, done

    def _as_reported(self, known: Known, ripe: np.ndarray) -> np.ndarray:
        """The days of ripeness, once what has been reported beats the model."""
        calendar, crops = self.ledger.calendar, self.ledger.case.crops
        cut, ripe = np.flatnonzero(known.is_harvested), ripe.copy()
        self.done = dict(zip(cut.tolist(), calendar.day(known.harvested[cut]).tolist()))
        self.frost_day = dict.fromkeys(self.done, NEVER)
        if self.schedule.cutting is None:
            ripe[cut] = list(self.done.values())
        for lot in np.flatnonzero(known.is_standing).tolist():
            seen = int(calendar.day(known.standing_on[lot]))
            self.not_before[lot] = seen + 1
            window = crops[self.schedule.crops[lot]].max_hold_days
            if window is not None and ripe[lot] + window <= seen and not self.schedule.cutting:
                ripe[lot] = seen + 1  # it would be gone by now, so the model is wrong about it
            if self.frost is not None:
                coming = self._frost_after(lot, min(seen, self.days - 1))
                self.frost_day[lot] = coming if coming <= ripe[lot] else NEVER
        return ripe

    def _frost_after(self, lot: int, day: int) -> int:
        assert self.frost is not None
        return self.frost.item(self.schedule.crops[lot], self.schedule.stations[lot], day)

    def _reaches(self, lot: int, planted: int, share: float) -> int:
        """The day on which a lot has this share of its heat."""
        growth = self.schedule.growth
        assert growth is not None
        heat = self.heat[growth.series[lot]].data
        wanted = heat[planted] + (share * self.need.item(lot) - TOLERANCE_GDU)
        return min(max(bisect_left(heat, wanted) - 1, planted), planted + growth.max_days.item(lot))

    def _plant_cohort(self, event: Any) -> None:
        self._plant(event.value, int(self.env.now))

    def _plant_one(self, lot: int, day: int) -> None:
        if late := day - self.due_day.item(lot):
            self.ledger.add("late_lots", self.schedule.sites[lot], 1)
            by_heat = self.schedule.growth is not None
            self.ripe_day[lot] = (
                self._reaches(lot, day, 1) if by_heat else self.ripe_day[lot] + late
            )
        self._plant([lot], day)

    def _plant(self, lots: list[int], day: int) -> None:
        """Jump to the day on which each lot ripens, is due for cutting, or freezes."""
        cutting, diary = self.schedule.cutting, self.diary
        self.planting_day[lots] = day
        for lot in lots:
            ripe = self.ripe_day[lot]
            due = ripe if cutting is None else max(cutting[lot], day)
            if self.schedule.known is not None:
                due = self.done.get(lot, max(due, self.not_before.get(lot, 0)))
            if self.frost is not None:
                frost = self.frost_day.get(lot) or self._frost_after(lot, day)
                if frost <= min(ripe, due):
                    due = self.frozen[lot] = frost
            if due not in diary:
                diary[due] = []
                self.env.timeout(due - day).callbacks.append(self._leave_the_field)
            diary[due].append(lot)
            if self.ledger.log is not None:
                self._note_growth(lot, day, due)

    def _leave_the_field(self, _: simpy.Event) -> None:
        day, schedule, harvest = round(self.env.now), self.schedule, self.harvest
        for lot in self.diary.pop(day):
            if lot in self.frozen:
                harvest.tally.end_day[lot] = day
                self.ledger.lose(
                    "frosted", schedule.sites[lot], schedule.names[lot], self.quantity[lot]
                )
                continue
            if self.ledger.log is not None and self.ripe_day[lot] == day:
                self._note("ripe", lot)
            if lot in self.done:
                self.env.process(self._cut_as_reported(lot))
            else:
                ripe = self.ripe_day[lot]
                harvest.take(lot, self.quantity[lot], day, ripe, day if schedule.cutting else ripe)

    def _cut_as_reported(self, lot: int) -> ProcessGenerator:
        """What is left of a begun lot joins the site's queue tomorrow."""
        known, calendar, harvest = self.schedule.known, self.ledger.calendar, self.harvest
        assert known is not None
        began, left = self.done[lot], 1.0
        for day, share in self.schedule.reported_cuts[lot]:
            yield self.env.timeout(day - self.env.now)
            harvest.take_as_cut(lot, self.quantity[lot] * share, day)
            left -= share
        if left > 1e-9:
            harvest.tally.end_day[lot], tomorrow = NEVER, int(calendar.day(known.as_of)) + 1
            yield self.env.timeout(tomorrow - self.env.now)
            ripe = self.ripe_day[lot]
            harvest.take(lot, self.quantity[lot] * left, tomorrow, ripe, began)

    def _note_growth(self, lot: int, day: int, due: int) -> None:
        self._note("planted", lot)
        ahead = {}
        if self.schedule.growth is not None:
            stages = self.ledger.case.crops[self.schedule.crops[lot]].stages
            ahead = {name: self._reaches(lot, day, share) for name, share in stages.items()}
        if self.ripe_day[lot] < due:  # it stands ripe until its planned harvest
            ahead["ripe"] = self.ripe_day[lot]
        for name, reached in ahead.items():
            if reached < due or (reached == due and lot not in self.frozen):
                self.env.timeout(reached - day, name).callbacks.append(
                    lambda e: self._note(e.value, lot)
                )

    def _note(self, event: str, lot: int) -> None:
        self.ledger.note(
            event, self.schedule.sites[lot], self.schedule.names[lot], self.quantity[lot]
        )
