"""The harvest: it hands each ripe lot to its site, which works by the week or by the day."""

import math

from twin.chain.daily_intake import DailyIntake
from twin.chain.ledger import Ledger
from twin.chain.rules import RipeLot
from twin.chain.schedule import Schedule
from twin.chain.site_harvest import SiteHarvest, Tally
from twin.chain.store import Store
from twin.chain.weekly_harvest import WeeklyHarvest


class Harvest:
    def __init__(self, ledger: Ledger, store: Store, schedule: Schedule) -> None:
        case, spec, rules = ledger.case, ledger.case.spec.harvest, ledger.rules
        self.ledger, self.store, self.schedule = ledger, store, schedule
        self.tally = Tally.empty(len(schedule.names))
        waits = spec.crews or spec.max_rain_mm is not None or any(rules.hold_days) or rules.own
        queues = waits or case.spec.store.overflow_limit or schedule.cutting is not None
        wet = ledger.wet_days(spec.max_rain_mm) if queues or case.works_by_day else []
        self.sites: list[SiteHarvest | None] = [None] * len(case.sites)  # None cuts all at once
        for site, closed in enumerate(schedule.no_intake):
            if case.daily_sites[site]:
                self.sites[site] = DailyIntake(ledger, store, site, self.tally, wet, closed)
            elif queues:
                self.sites[site] = WeeklyHarvest(ledger, store, site, self.tally, wet)

    def take(self, index: int, quantity: float, day: int, ripe_day: int, since: int) -> None:
        """A lot is ripe, or its planned harvest date has come. Its window runs from `since`."""
        schedule = self.schedule
        site, crop = schedule.sites[index], schedule.crops[index]
        if (harvest := self.sites[site]) is None:
            self.tally.add(index, day, quantity)
            self.store.receive(schedule.names[index], site, day, quantity, False, crop)
            return
        traits = self.ledger.case.crops[crop]
        harvest.take(
            RipeLot(
                index,
                schedule.names[index],
                site,
                schedule.farms[index],
                schedule.stations[index],
                crop,
                quantity,
                since,
                ripe_day,
                math.inf if traits.max_hold_days is None else since + traits.max_hold_days,
                1 - traits.value_loss_per_day,
            )
        )

    def take_as_cut(self, index: int, quantity: float, day: int) -> None:
        """This much was cut on this day by the reports, so it needs no crew and cannot be held."""
        schedule, rent = self.schedule, self.ledger.rules.settings.rent != "never"
        self.tally.add(index, day, quantity)
        self.store.receive(
            schedule.names[index], schedule.sites[index], day, quantity, rent, schedule.crops[index]
        )

    def close(self) -> None:
        for harvest in self.sites:
            if harvest is not None:
                harvest.close()
