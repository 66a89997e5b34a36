"""The field: each lot is a process that is planted, grows by heat, and ripens or is lost."""

import math
from dataclasses import dataclass

import numpy as np
import simpy
from simpy.events import ProcessGenerator
from simpy.resources.resource import Request

from twin.case.case import Case
from twin.chain.calendar import Calendar, ripe_by_months
from twin.chain.harvest import Harvest
from twin.chain.ledger import Ledger
from twin.chain.nursery import Nursery
from twin.weather.heat import accumulate, ripe_days

NEVER = 10**6  # a day after every season


@dataclass(frozen=True)
class Schedule:
    """A plan of dates or harvests in days, laid out once for many members."""

    planting: np.ndarray
    cutting: list[int] | None  # where harvest dates are planned
    names: list[str]
    farms: list[str]
    sites: list[int]
    by_site: list[np.ndarray]
    required: np.ndarray | None
    quantity: np.ndarray

    @classmethod
    def of(cls, case: Case, calendar: Calendar, decided: np.ndarray) -> "Schedule":
        lots, cut = case.lots, case.decides == "harvests"
        return cls(
            calendar.day(case.dates("planting_date") if cut else decided),
            calendar.day(decided).tolist() if cut else None,
            lots["lot"].tolist(),
            lots["farm"].tolist(),
            case.lot_sites.tolist(),
            [np.flatnonzero(case.lot_sites == site) for site in range(len(case.sites))],
            lots["required_gdus"].to_numpy() if "required_gdus" in lots else None,
            lots["harvest_quantity"].to_numpy(),
        )


def error_factors(ledger: Ledger, purpose: str, spread: float) -> np.ndarray | float:
    """Lognormal factors with mean one, each lot's partly shared with the season's others."""
    if not spread:
        return 1.0
    rng, shared = ledger.draws(purpose), ledger.case.spec.field.shared_error
    score = math.sqrt(shared) * rng.standard_normal()
    scores = score + math.sqrt(1 - shared) * rng.standard_normal(len(ledger.case.lots))
    sigma = math.sqrt(math.log1p(spread**2))
    return np.exp(sigma * scores - sigma**2 / 2)


def next_frost(tmin: np.ndarray, frost_c: float) -> np.ndarray:
    """For each day along the last axis, the first frost after it. A planting follows its dawn."""
    frosts = np.where(tmin <= frost_c + 1e-9, np.arange(tmin.shape[-1]), NEVER)
    after = np.concatenate([frosts[..., 1:], np.full((*tmin.shape[:-1], 1), NEVER)], axis=-1)
    return np.minimum.accumulate(after[..., ::-1], axis=-1)[..., ::-1]


class Field:
    def __init__(
        self, ledger: Ledger, schedule: Schedule, harvest: Harvest, nursery: Nursery | None
    ) -> None:
        case, spec = ledger.case, ledger.case.spec.field
        self.ledger, self.schedule, self.harvest, self.nursery = ledger, schedule, harvest, nursery
        self.env, self.days, self.spec = ledger.env, ledger.calendar.days, spec
        self.grown = schedule.quantity * error_factors(ledger, "yield", spec.yield_error)
        self.quantity = self.grown.tolist()
        self.planted_day = [NEVER] * len(self.quantity)
        if schedule.required is None:
            ripe = ledger.calendar.day(ripe_by_months(case))
        else:
            self.need = schedule.required * error_factors(ledger, "heat", spec.heat_need_error)
            self.heat = accumulate(ledger.weather["gdu"])
            ripe = np.empty(len(self.quantity), dtype=int)
            for site, lots in enumerate(schedule.by_site):
                ripe[lots] = self._ripens(site, lots, schedule.planting[lots])
        self.ripe_day: list[int] = ripe.tolist()  # a lot planted late gets its own, then
        self.frost = (
            None if spec.frost_c is None else next_frost(ledger.weather["tmin"], spec.frost_c)
        )
        self.wet = ledger.wet_days(spec.max_rain_mm)
        self.planters = [simpy.Resource(self.env, spec.lots_per_day or NEVER) for _ in case.sites]
        self.beds = case.lots["beds"].tolist() if "beds" in case.lots else None
        self.can_be_late = bool(self.beds or spec.lots_per_day or spec.max_rain_mm is not None)
        self.growing = set(range(len(self.quantity)))
        for lot, day in enumerate(schedule.planting.tolist()):
            self.env.process(self._grow(lot, day))

    def close(self) -> None:
        ledger, sites = self.ledger, self.schedule.sites
        ledger.totals["grown"] += [self.grown[lots].sum() for lots in self.schedule.by_site]
        for lot in sorted(self.growing):
            late = self.planted_day[lot] == NEVER and self.schedule.planting[lot] < self.days
            ripe = self.ripe_day[lot] < self.days  # but its harvest date is after the season
            cause = "unplanted" if late else "abandoned" if ripe else "unripe"
            ledger.lose(cause, sites[lot], self.schedule.names[lot], self.quantity[lot])

    def _ripens(self, site: int, lots: np.ndarray, planted: np.ndarray) -> np.ndarray:
        max_days = self.ledger.case.spec.crop.max_days
        return ripe_days(self.heat[site], planted, self.need[lots], max_days)

    def _grow(self, lot: int, day: int) -> ProcessGenerator:
        env, schedule, ledger = self.env, self.schedule, self.ledger
        site = schedule.sites[lot]
        if self.can_be_late:
            day = yield from self._wait_to_plant(lot, site, day)
        else:
            yield env.timeout(day - env.now)
        self.planted_day[lot] = day
        if ledger.log is not None:
            ledger.note("planted", site, schedule.names[lot], self.quantity[lot])
        ripe = self.ripe_day[lot]
        due = ripe if schedule.cutting is None else max(schedule.cutting[lot], day)
        if self.frost is not None and (frost := int(self.frost[site, day])) <= min(ripe, due):
            yield env.timeout(frost - env.now)
            self.growing.remove(lot)
            ledger.lose("frosted", site, schedule.names[lot], self.quantity[lot])
            return
        if ripe <= due:
            yield env.timeout(ripe - day)
            if ledger.log is not None:
                ledger.note("ripe", site, schedule.names[lot], self.quantity[lot])
        if ripe != due:
            yield env.timeout(due - env.now)
        self.growing.remove(lot)
        self.harvest.take(
            lot, schedule.names[lot], site, schedule.farms[lot], self.quantity[lot], due, ripe
        )

    def _wait_to_plant(self, lot: int, site: int, planned: int) -> ProcessGenerator:
        """For transplants, a dry day and a planter. Gives the day of planting."""
        env = self.env
        if self.beds and self.beds[lot] and self.nursery is not None:
            yield env.timeout(max(planned - self.nursery.spec.lead_days - env.now, 0))
            crop = self.ledger.case.lots["seedling"].iat[lot]
            yield self.nursery.order(self.schedule.names[lot], crop, int(self.beds[lot]))
        yield env.timeout(max(planned - env.now, 0))
        request = self.planters[site].request()
        yield request
        day = int(env.now)
        while day < self.days and self.wet[site][day]:
            day += 1
        yield env.timeout(day - env.now if day < self.days else NEVER)
        env.process(self._free_planter(site, request))
        if day > planned:
            self.ledger.add("late_lots", site, 1)
            if self.schedule.required is None:
                self.ripe_day[lot] += day - planned
            else:
                self.ripe_day[lot] = int(self._ripens(site, np.array(lot), np.array(day)))
        return day

    def _free_planter(self, site: int, request: Request) -> ProcessGenerator:
        yield self.env.timeout(1)
        self.planters[site].release(request)
