"""The stages for a plan of harvest dates: lots wait for their date, not for ripeness."""

import numpy as np

from twin.case.decisions import Decisions
from twin.chain.field import Field
from twin.chain.known import Known
from twin.chain.ledger import Ledger
from twin.chain.plantings import Plantings
from twin.chain.schedule import Schedule
from twin.chain.stages import Series


class PlannedHarvests(Plantings):
    def lay_out(self, decisions: Decisions, known: Known | None) -> Schedule:
        planted = Decisions(self.case.dates("planting_date"))
        return Schedule.of(self.case, self.calendar, planted, decisions.values, known)

    def count(self, ledger: Ledger, field: Field, series: Series) -> None:
        """Months between ripeness and cutting, farms visited, months short.

        A plot that is never cut counts as cut on the season's last day.
        """
        case, calendar, totals = ledger.case, ledger.calendar, ledger.totals
        cut_day, owed = series["harvest_day"], series["contract_shortage"]
        month = calendar.month(np.where(cut_day < 0, calendar.days - 1, cut_day))
        deviation = np.abs(month - calendar.month(np.array(field.ripe_day)))
        if self.schedule.known is not None:
            deviation[self.schedule.known.is_gone] = 0
        farms = case.remembered("farm numbers", lambda: case.lots["farm"].factorize()[0])
        for site in range(len(case.sites)):
            here = case.lot_sites == site
            visits = np.unique(np.stack([month, farms])[:, here & (cut_day >= 0)], axis=1)[0]
            totals["total_deviation"][site] = deviation[here].sum()
            totals["max_deviation"][site] = deviation[here].max(initial=0)
            totals["farm_visits"][site] = len(visits)
            totals["most_farms"][site] = np.unique(visits, return_counts=True)[1].max(initial=0)
        assert case.contracts is not None
        opens = case.contracts["from"].to_numpy().astype("datetime64[M]")
        ledger.add("short_months", None, len(set(opens[owed > 0])))
