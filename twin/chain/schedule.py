"""A plan of dates or harvests in days, laid out once for many members."""

from dataclasses import dataclass

import numpy as np

from twin.case.case import Case
from twin.case.closures import closed_days
from twin.case.decisions import Decisions, HeatClock
from twin.chain.calendar import Calendar
from twin.chain.known import Known
from twin.days import DAY, NEVER
from twin.weather.heat import accumulate
from twin.weather.heat_clock import due_days, since, usual_heat
from twin.weather.ripening import Growth

Cohorts = list[tuple[int, list[int]]]  # each planting day, and its lots


@dataclass(frozen=True)
class ByHeat:
    """The `follow_heat` rule, in days."""

    follow: float
    usual: np.ndarray  # the mean season's clock (series, day)
    first_day: int  # of the case
    windows: tuple[np.ndarray, np.ndarray]

    @classmethod
    def of(
        cls, case: Case, calendar: Calendar, clock: HeatClock | None, known: Known | None
    ) -> "ByHeat | None":
        if clock is None or not clock.follow:
            return None
        first, last = case.windows
        if known is not None:
            first = np.where(known.assumed, first, np.maximum(first, known.as_of + DAY))
            first = np.where(known.is_planted, known.planted, first)
            last = np.where(known.is_planted, known.planted, np.maximum(last, first))
        usual = accumulate(usual_heat(case, clock.years, calendar.start, calendar.days))
        first_day = int(calendar.day(case.start))
        return cls(
            clock.follow,
            since(usual, first_day),
            first_day,
            (calendar.day(first), calendar.day(last)),
        )

    def due_by_day(self, heat: np.ndarray) -> np.ndarray:
        """From one member's accumulated heat: see `heat_clock.due_days`."""
        return due_days(self.usual, since(heat, self.first_day), self.follow)

    def due_days(self, heat: np.ndarray, series: np.ndarray, planned: np.ndarray) -> np.ndarray:
        due = self.due_by_day(heat)[series, np.minimum(planned, heat.shape[1] - 1)]
        return np.where(planned < NEVER, np.clip(due, *self.windows), NEVER)


@dataclass(frozen=True)
class Schedule:
    """Lists are by lot, where they are read one lot at a time."""

    planting: np.ndarray  # NEVER for a lot that is left unplanted
    cohorts: Cohorts
    cutting: list[int] | None  # where harvest dates are planned
    names: list[str]
    farms: list[str]
    sites: list[int]
    stations: list[int]
    crops: list[int]
    areas: list[float]
    transplants: dict[int, tuple[str, int]]  # by lot: the seedling, and its beds
    options: np.ndarray
    growth: Growth | None  # None where lots ripen by the month
    quantity: np.ndarray
    planting_cost: np.ndarray
    no_planting: list[bool]  # by day
    no_intake: list[list[bool]]  # by site and day
    known: Known | None
    by_heat: ByHeat | None
    reported_cuts: dict[int, list[tuple[int, float]]]  # by lot: each day, and the share cut

    @classmethod
    def of(
        cls,
        case: Case,
        calendar: Calendar,
        plantings: Decisions,
        cut: np.ndarray | None,
        known: Known | None,
    ) -> "Schedule":
        lots, chosen = case.lots, case.as_planted(plantings.options)
        sown = ~np.isnat(plantings.values) & (True if known is None else ~known.is_gone)
        planting = np.where(sown, calendar.day(plantings.values), NEVER)
        beds = lots["beds"].to_numpy() if "beds" in lots else np.zeros(len(lots))
        closures = [site.closed for site in case.spec.sites.values()] or [()]
        no_planting, *no_intake = (
            closed_days(closed, calendar.start, calendar.days + 1).tolist()
            for closed in (case.spec.field.closed, *closures)
        )
        cuts: dict[int, list[tuple[int, float]]] = {}
        for lot, date, share in known.cuts if known else ():
            cuts.setdefault(lot, []).append((int(calendar.day(date)), share))
        return cls(
            reported_cuts=cuts,
            planting=planting,
            cohorts=cohorts_of(planting),
            cutting=None if cut is None else calendar.day(cut).tolist(),
            names=lots["lot"].tolist(),
            farms=lots["farm"].tolist(),
            sites=case.lot_sites.tolist(),
            stations=case.lot_stations.tolist(),
            crops=chosen["crop"].tolist(),
            areas=chosen["area"].fillna(0).tolist(),
            transplants={
                lot: (lots["seedling"].iat[lot], int(beds[lot]))
                for lot in np.flatnonzero(beds * sown).tolist()
            },
            options=chosen.index.to_numpy(),
            growth=Growth.of(case, plantings.options) if "required_gdus" in lots else None,
            quantity=chosen["harvest_quantity"].to_numpy() * sown,
            planting_cost=chosen["planting_cost"].to_numpy(),
            no_planting=no_planting,
            no_intake=no_intake,
            known=known,
            by_heat=ByHeat.of(case, calendar, plantings.clock, known),
        )


def cohorts_of(planting: np.ndarray) -> Cohorts:
    cohorts: dict[int, list[int]] = {}
    for lot, day in enumerate(planting.tolist()):
        if day < NEVER:
            cohorts.setdefault(day, []).append(lot)
    return sorted(cohorts.items())
