"""The stages for a plan of planting dates: field, harvest, store and market."""

import numpy as np

from twin.case.case import Case
from twin.case.decisions import Decisions
from twin.chain.calendar import Calendar
from twin.chain.field import Field
from twin.chain.harvest import Harvest
from twin.chain.known import Known
from twin.chain.ledger import Ledger
from twin.chain.nursery import Nursery
from twin.chain.outlets import Outlets
from twin.chain.schedule import Schedule
from twin.chain.site_harvest import Tally
from twin.chain.stages import Member, Series
from twin.chain.store import Store
from twin.days import NEVER


class Plantings:
    def __init__(
        self, case: Case, calendar: Calendar, decisions: Decisions, known: Known | None
    ) -> None:
        self.case, self.calendar = case, calendar
        self.outlets = Outlets.of(case, calendar) if case.spec.market else None
        self.schedule = self.lay_out(decisions, known)

    def lay_out(self, decisions: Decisions, known: Known | None) -> Schedule:
        return Schedule.of(self.case, self.calendar, decisions, None, known)

    def run(self, ledger: Ledger, member: Member, nursery: Nursery | None) -> Series:
        store = Store(ledger, self.outlets, self.calendar)
        harvest = Harvest(ledger, store, self.schedule)
        field = Field(ledger, self.schedule, harvest, nursery)
        ledger.env.run(until=ledger.calendar.days)
        field.close()
        harvest.close()
        series, cut_day = store.close(), np.array(harvest.tally.cut_day)
        wasted = self._waste_by_lot(harvest.tally, cut_day, series)
        series["lot_loss"] = field.grown - harvest.tally.cut + wasted
        series["harvest_day"], series["lot_last_day"] = cut_day, field.last_days()
        failed = (cut_day < 0) | (np.array(harvest.tally.abandoned) > 1e-9)
        series["lot_loss_chance"] = 1.0 * (failed & (field.grown > 0))
        if np.isfinite(self.case.capacities).any():
            series["lot_overflow_chance"] = 1.0 * (wasted > 1e-9)
        if ledger.coming is not None:
            never = np.array(field.ripe_day) >= ledger.calendar.days
            never[list(field.frozen)] = True
            series["ready_day"] = np.where(never, NEVER, field.ripe_day)
            series["due_day"], series["planting_day"] = field.due_day, field.planting_day
        if ledger.coming is not None or ledger.log is not None:
            series["end_day"] = np.array(harvest.tally.end_day)
        if len(self.case.crops) > 1:
            by_lot = {
                "grown": field.grown,
                "harvested": harvest.tally.cut,
                "abandoned": harvest.tally.abandoned,
            }
            for name, amounts in by_lot.items():
                series[f"crop_{name}"] = np.bincount(
                    self.schedule.crops, amounts, len(self.case.crops)
                )
        self.count(ledger, field, series)
        return series

    def _waste_by_lot(self, tally: Tally, cut_day: np.ndarray, series: Series) -> np.ndarray:
        """A week's waste falls evenly on all that was cut in it."""
        shares = series["weekly_waste"] / np.maximum(series["harvest"], 1e-300)
        sites, offset = self.case.lot_sites, self.calendar.offset
        first = shares[sites, (np.maximum(cut_day, 0) + offset) // 7]
        wasted = first * tally.cut
        for lot, day, amount in tally.later if shares.any() else ():
            wasted[lot] += amount * (shares[sites[lot], (day + offset) // 7] - first[lot])
        return wasted

    def count(self, ledger: Ledger, field: Field, series: Series) -> None:
        """Add any figures of the kind's own."""
