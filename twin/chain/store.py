"""The store: each site takes in so much a week, and may rent room for more."""

import statistics

import numpy as np

from twin.chain.calendar import Calendar
from twin.chain.intake_diary import IntakeDiary
from twin.chain.ledger import Ledger
from twin.chain.market import Market
from twin.chain.outlets import Outlets


class Store:
    def __init__(self, ledger: Ledger, outlets: Outlets | None, calendar: Calendar) -> None:
        """`calendar` is that of all members, so that their series are alike."""
        self.ledger, self.spec, weeks = ledger, ledger.case.spec.store, calendar.weeks
        self.market = Market(ledger, outlets) if outlets else None
        by_day = ledger.case.works_by_day or ledger.coming
        self.diary = IntakeDiary(ledger, calendar) if by_day else None
        self.capacity, self.offset = ledger.case.capacities.tolist(), ledger.calendar.offset
        self.harvest, self.rented, self.waste = (
            [[0.0] * weeks for _ in self.capacity] for _ in range(3)
        )

    def room(self, site: int, day: int) -> tuple[float, float]:
        """What is free this week: of the site's own capacity, and to rent."""
        week = (day + self.offset) // 7
        own = self.capacity[site] - self.harvest[site][week]
        return own if own > 0 else 0, self.spec.overflow_limit - self.rented[site][week]

    def receive(
        self, lot: str, site: int, day: int, amount: float, rent: bool = False, grade: int = 0
    ) -> None:
        week, harvest = (day + self.offset) // 7, self.harvest[site]
        harvest[week] += amount
        self.ledger.last_field_day[site] = day
        if self.diary is not None:
            self.diary.take_in(site, day, grade, amount)
        if self.ledger.log is not None:
            self.ledger.note("harvested", site, lot, amount)
        if harvest[week] > self.capacity[site]:
            excess = min(amount, harvest[week] - self.capacity[site])
            if rent:
                rented = min(excess, self.spec.overflow_limit - self.rented[site][week])
                self.rented[site][week] += rented
                self.ledger.note("rented", site, lot, rented)
                excess -= rented
            self.waste[site][week] += excess
            amount -= excess
            if self.ledger.coming is not None:
                self.ledger.coming.add("waste", site, day, excess)
            if excess and self.ledger.log is not None:
                self.ledger.note("waste", site, lot, excess)
        if self.market is not None and amount > 0:
            self.market.offer(site, grade, day + self.spec.shelf_life_days, amount)

    def close(self) -> dict[str, np.ndarray]:
        totals = self.ledger.totals
        for site, weekly in enumerate(np.array(self.harvest)):
            gaps = np.abs(self.capacity[site] - weekly[weekly > 0])
            totals["harvested"][site], totals["harvest_weeks"][site] = weekly.sum(), len(gaps)
            if np.isinf(self.capacity[site]):
                totals["median_gap"][site] = totals["max_gap"][site] = np.nan
            elif len(gaps):
                totals["median_gap"][site], totals["max_gap"][site] = (
                    statistics.median(gaps.tolist()),
                    gaps.max(),
                )
        totals["waste"] += np.sum(self.waste, axis=1)
        totals["rented"] += np.sum(self.rented, axis=1)
        series = {
            "harvest": np.array(self.harvest),
            "weekly_waste": np.array(self.waste),
            "last_field_day": np.minimum(self.ledger.last_field_day, self.ledger.calendar.days - 1),
        }
        if self.diary is not None:
            series |= self.diary.close()
        if self.market is None:
            totals["delivered"] += totals["harvested"] - totals["waste"]
            return series
        self.market.close()
        return series | {"contract_shortage": np.array(self.market.owed)}
