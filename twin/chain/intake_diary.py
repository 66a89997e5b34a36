"""Each site's intake day by day, kept where a case works by the day, and in season."""

import numpy as np

from twin.case.case import Case
from twin.case.closures import closed_days
from twin.chain.calendar import Calendar
from twin.chain.ledger import Ledger


def open_days(case: Case, calendar: Calendar) -> np.ndarray:
    """(site, day)"""
    closures = [site.closed for site in case.spec.sites.values()] or [()]
    return ~np.array([closed_days(closed, calendar.start, calendar.days) for closed in closures])


class IntakeDiary:
    def __init__(self, ledger: Ledger, calendar: Calendar) -> None:
        case = ledger.case
        self.ledger, self.capacity = ledger, case.daily_capacities.tolist()
        self.open = case.remembered(f"open days {calendar}", lambda: open_days(case, calendar))
        # `use` is the share of the day's one unit of time.
        self.harvest, self.use, self.bypassed = (
            [[0.0] * calendar.days for _ in case.sites] for _ in range(3)
        )

    def take_in(self, site: int, day: int, crop: int, amount: float) -> None:
        self.harvest[site][day] += amount
        if self.ledger.case.works_by_day:
            self.use[site][day] += amount / (self.capacity[site][crop] or np.inf)

    def close(self) -> dict[str, np.ndarray]:
        harvest, use, totals = np.array(self.harvest), np.array(self.use), self.ledger.totals
        for site in np.flatnonzero(self.ledger.case.daily_sites & harvest.any(axis=1)):
            busy = np.flatnonzero(harvest[site])
            days = busy[0] + np.flatnonzero(self.open[site, busy[0] : busy[-1] + 1])
            totals["idle_days"][site] = (harvest[site, days] == 0).sum()
        return {
            "daily_harvest": harvest,
            "daily_use": use,
            "daily_abandoned": np.array(self.bypassed),
        }
