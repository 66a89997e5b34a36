"""The field: lots are planted, grow by heat, and ripen or are lost."""

import math
from dataclasses import dataclass

import numpy as np
import simpy
from simpy.events import ProcessGenerator

from twin.case.case import Case
from twin.chain.calendar import Calendar, ripe_by_months
from twin.chain.harvest import Harvest
from twin.chain.known import Known
from twin.chain.ledger import Ledger
from twin.chain.nursery import Nursery
from twin.weather.heat import accumulate, ripe_days

NEVER = 10**6  # a day after every season


@dataclass(frozen=True)
class Schedule:
    """A plan of dates or harvests in days, laid out once for many members."""

    planting: np.ndarray
    cohorts: list[tuple[int, list[int]]]  # each planting day, and its lots
    cutting: list[int] | None  # where harvest dates are planned
    names: list[str]
    farms: list[str]
    sites: list[int]
    by_site: list[np.ndarray]
    required: np.ndarray | None
    quantity: np.ndarray
    known: Known | None

    @classmethod
    def of(
        cls,
        case: Case,
        calendar: Calendar,
        planted: np.ndarray,
        cut: np.ndarray | None,
        known: Known | None,
    ) -> "Schedule":
        lots, planting = case.lots, calendar.day(planted)
        sown = np.ones(len(lots), dtype=bool) if known is None else ~known.missed
        return cls(
            planting,
            [
                (day, np.flatnonzero((planting == day) & sown).tolist())
                for day in np.unique(planting[sown]).tolist()
            ],
            None if cut is None else calendar.day(cut).tolist(),
            lots["lot"].tolist(),
            lots["farm"].tolist(),
            case.lot_sites.tolist(),
            [np.flatnonzero(case.lot_sites == site) for site in range(len(case.sites))],
            lots["required_gdus"].to_numpy() if "required_gdus" in lots else None,
            lots["harvest_quantity"].to_numpy() * sown,
            known,
        )


def error_factors(case: Case, spread: float, rng: np.random.Generator) -> np.ndarray:
    """One season's lognormal factors with mean one, each lot's partly shared with the others."""
    shared = case.spec.field.shared_error
    score = math.sqrt(shared) * rng.standard_normal()
    scores = score + math.sqrt(1 - shared) * rng.standard_normal(len(case.lots))
    sigma = math.sqrt(math.log1p(spread**2))
    return np.exp(sigma * scores - sigma**2 / 2)


def errors_in(ledger: Ledger, purpose: str, spread: float) -> np.ndarray | float:
    return error_factors(ledger.case, spread, ledger.draws(purpose)) if spread else 1.0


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
        self.grown = schedule.quantity * errors_in(ledger, "yield", spec.yield_error)
        self.quantity = self.grown.tolist()
        self.planted = [False] * len(self.quantity)
        if schedule.required is None:
            ripe = ledger.calendar.day(ripe_by_months(case))
        else:
            self.need = schedule.required * errors_in(ledger, "heat", spec.heat_need_error)
            self.heat = accumulate(ledger.weather["gdu"])
            ripe = np.empty(len(self.quantity), dtype=int)
            for site, lots in enumerate(schedule.by_site):
                ripe[lots] = self._ripens(site, lots, schedule.planting[lots])
        self.frost = (
            None if spec.frost_c is None else next_frost(ledger.weather["tmin"], spec.frost_c)
        )
        self.in_ground: set[int] = set()
        self.done: set[int] = set()  # reported as harvested
        self.frost_day: dict[int, int] = {}  # where reports settle it
        if schedule.known is not None:
            ripe = self._as_reported(schedule.known, ripe)
        self.ripe_day: list[int] = ripe.tolist()  # a lot planted late gets its own, then
        self.wet = ledger.wet_days(spec.max_rain_mm)
        self.planters = [simpy.Resource(self.env, spec.lots_per_day or NEVER) for _ in case.sites]
        self.beds = case.lots["beds"].tolist() if "beds" in case.lots else None
        self.frozen: set[int] = set()
        # Lots that leave the field on one day share one event, which makes large cases quick.
        self.diary: dict[int, list[int]] = {}
        if self.beds or spec.lots_per_day or spec.max_rain_mm is not None:
            for lot, day in sorted((lot, day) for day, lots in schedule.cohorts for lot in lots):
                self.env.process(self._plant_when_possible(lot, day))
        else:
            self.env.process(self._plant_on_time())

    def close(self) -> None:
        ledger, schedule = self.ledger, self.schedule
        ledger.totals["grown"] += [self.grown[lots].sum() for lots in schedule.by_site]
        causes = {
            # A ripe lot is still here only if its planned harvest is after the season.
            lot: "abandoned" if self.ripe_day[lot] < self.days else "unripe"
            for lots in self.diary.values()
            for lot in lots
        }
        for lot in np.flatnonzero(np.logical_not(self.planted)).tolist():
            causes[lot] = "unplanted" if schedule.planting[lot] < self.days else "unripe"
        for lot, cause in sorted(causes.items()):
            ledger.lose(cause, schedule.sites[lot], schedule.names[lot], self.quantity[lot])

    def _as_reported(self, known: Known, ripe: np.ndarray) -> np.ndarray:
        """The days of ripeness, once what has been reported beats the model."""
        calendar, sites = self.ledger.calendar, self.schedule.sites
        self.in_ground = set(np.flatnonzero(known.is_planted).tolist())
        if known.harvested is None:
            return ripe
        self.done = set(np.flatnonzero(known.is_harvested).tolist())
        self.frost_day = dict.fromkeys(self.done, NEVER)
        today = int(calendar.day(known.as_of))
        for lot in np.flatnonzero(known.is_standing).tolist() if self.frost is not None else ():
            assert self.frost is not None
            coming = int(self.frost[sites[lot], today])
            self.frost_day[lot] = coming if coming <= ripe[lot] else NEVER
        ripe = np.where(known.is_standing, np.maximum(ripe, today + 1), ripe)
        return np.where(known.is_harvested, calendar.day(known.harvested), ripe)

    def _ripens(self, site: int, lots: np.ndarray, planted: np.ndarray) -> np.ndarray:
        max_days = self.ledger.case.spec.crop.max_days
        return ripe_days(self.heat[site], planted, self.need[lots], max_days)

    def _plant_on_time(self) -> ProcessGenerator:
        for day, lots in self.schedule.cohorts:
            yield self.env.timeout(day - self.env.now)
            self._plant(lots, day)

    def _plant_when_possible(self, lot: int, planned: int) -> ProcessGenerator:
        """Wait for transplants, a planter and a dry day."""
        env, site = self.env, self.schedule.sites[lot]
        if lot in self.in_ground:
            yield env.timeout(planned - env.now)
            self._plant([lot], planned)
            return
        if self.beds and self.beds[lot] and self.nursery is not None:
            if (wait := planned - self.nursery.spec.lead_days - env.now) > 0:
                yield env.timeout(wait)
            crop = self.ledger.case.lots["seedling"].iat[lot]
            yield self.nursery.order(self.schedule.names[lot], crop, int(self.beds[lot]))
        yield env.timeout(max(planned - env.now, 0))
        with self.planters[site].request() as request:
            yield request
            day = int(env.now)
            while day < self.days and self.wet[site][day]:
                day += 1
            yield env.timeout(day - env.now)
            if day > planned:
                self.ledger.add("late_lots", site, 1)
                if self.schedule.required is None:
                    self.ripe_day[lot] += day - planned
                else:
                    self.ripe_day[lot] = int(self._ripens(site, np.array(lot), np.array(day)))
            self._plant([lot], day)
            yield env.timeout(1)

    def _plant(self, lots: list[int], day: int) -> None:
        """Jump to the day on which each lot ripens, is due for cutting, or freezes."""
        cutting, sites = self.schedule.cutting, self.schedule.sites
        for lot in lots:
            self.planted[lot] = True
            ripe = self.ripe_day[lot]
            due = ripe if cutting is None else max(cutting[lot], day)
            if self.frost is not None:
                frost = self.frost_day.get(lot, int(self.frost[sites[lot], day]))
                if frost <= min(ripe, due):
                    due = frost
                    self.frozen.add(lot)
            if due not in self.diary:
                self.diary[due] = []
                self.env.timeout(due - day).callbacks.append(self._leave_the_field)
            self.diary[due].append(lot)
            if self.ledger.log is not None:
                self._note("planted", lot)
                if ripe < due:  # it stands ripe until its planned harvest
                    self.env.process(self._note_ripe(lot, ripe - day))

    def _leave_the_field(self, _: simpy.Event) -> None:
        day, schedule, take = round(self.env.now), self.schedule, self.harvest.take
        names, sites, farms = schedule.names, schedule.sites, schedule.farms
        for lot in self.diary.pop(day):
            if lot in self.frozen:
                self.ledger.lose("frosted", sites[lot], names[lot], self.quantity[lot])
                continue
            if self.ledger.log is not None and self.ripe_day[lot] == day:
                self._note("ripe", lot)
            if lot in self.done:
                self.harvest.take_as_cut(lot, names[lot], sites[lot], self.quantity[lot], day)
                continue
            take(
                lot, names[lot], sites[lot], farms[lot], self.quantity[lot], day, self.ripe_day[lot]
            )

    def _note_ripe(self, lot: int, days: int) -> ProcessGenerator:
        yield self.env.timeout(days)
        self._note("ripe", lot)

    def _note(self, event: str, lot: int) -> None:
        self.ledger.note(
            event, self.schedule.sites[lot], self.schedule.names[lot], self.quantity[lot]
        )
