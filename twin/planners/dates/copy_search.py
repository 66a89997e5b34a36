"""Setting a case up for the search on the compiled copy of the chain."""

from dataclasses import replace

import numpy as np
import xarray as xr

from twin import limits
from twin.case.case import Case
from twin.case.decisions import Decisions, Reach
from twin.case.plan import Plan, plan_table
from twin.chain.calendar import Calendar, reach_of
from twin.chain.chain import Chain
from twin.chain.known import Known
from twin.chain.ledger import Event
from twin.chain.run import Entry, members_of, prepare
from twin.planners.dates.chain_copy.annealing import GENTLE_LEGS, LEGS, Problem, search
from twin.planners.dates.chain_copy.building import (
    Course,
    Genes,
    build,
    dry_planting_days,
    unit_worth,
)
from twin.planners.dates.chain_copy.layout import NO_DAY
from twin.planners.dates.chain_copy.moves import Space
from twin.planners.dates.week_table import Windows
from twin.planners.dates.wishes import SWEEPS, Wishes
from twin.planners.protocol import Effort
from twin.weather.seasons import cover

NURSERY_MEMBERS = 20
# For each day that a lot would wait for a planter in dry weather, as shares of a lot's worth.
WAIT_COST, STRICT_WAIT_COST = 0.0002, 10


class CopySearch:
    def __init__(
        self,
        case: Case,
        weather: xr.Dataset,
        start: Decisions,
        effort: Effort,
        windows: Windows | None = None,
        known: Known | None = None,
        fixed: np.ndarray | None = None,
    ) -> None:
        limits.check_search(len(case.lots), weather.sizes["member"], limits.COPY_VALUES)
        weather = cover(case, weather, reach_of(case, start, effort.policy, known) or Reach())
        self.case, self.calendar, self.lot_worth = (
            case,
            Calendar.of(case, weather),
            _lot_worth(case),
        )
        late_days = _late_transplants(case, weather, start, effort)
        self.model = build(
            case,
            effort.policy,
            weather,
            effort.seed,
            clock=start.clock,
            known=known,
            late_days=late_days,
        )
        first, last = (self.calendar.day(dates) for dates in windows or case.windows)
        owners = case.options["lot"].to_numpy()
        counts = np.bincount(owners)
        settled = np.zeros(len(first), bool) if fixed is None else fixed
        self.space = Space(
            free=np.flatnonzero(((last > first) | (counts > 1) | case.optional) & ~settled),
            first=first,
            last=np.maximum(np.minimum(last, self.calendar.days), first),
            optional=case.optional.copy(),
            choices=np.argsort(owners, kind="stable"),
            first_choice=np.append(0, counts.cumsum()),
            usual=self.model.heat.mean(axis=0).round(6),
        )
        self.gone = np.zeros(len(first), bool) if known is None else known.is_gone
        self.course: Course | None = None

    def genes(self, decided: Decisions) -> Genes:
        genes = Genes.of(self.calendar, decided)
        genes.days[self.gone] = NO_DAY
        return genes

    def decisions(self, genes: Genes, like: Decisions) -> Decisions:
        dates = np.where(self.gone, like.values, genes.decisions(self.calendar).values)
        return Decisions(dates, genes.options, like.clock)

    def improve(self, start: Decisions, wishes: Wishes, effort: Effort) -> list[Decisions]:
        wait_cost = self.lot_worth * (STRICT_WAIT_COST if wishes.strict_planters else WAIT_COST)
        risk = wishes.cvar_weight, wishes.cvar_level
        problem = Problem(
            self.model, self.space, self.lot_worth, *risk, wishes.change_cost, wait_cost
        )
        legs, label = (GENTLE_LEGS, None) if wishes.gently else (LEGS, "Searching")
        found = search(problem, self.genes(start), effort, wishes.sweeps / SWEEPS, legs, label)
        return [self.decisions(genes, start) for genes in found]

    def costs(self, decided: Decisions) -> np.ndarray:
        self.course = self.course or Course(self.model, self.genes(decided))
        return self.course.change_to(self.genes(decided))

    def remarks(self, decided: Decisions) -> list[str]:
        genes = self.genes(decided)
        planted = dry_planting_days(self.model, genes)
        if not (waits := (planted != genes.days)).any():
            return []
        late = int((waits & ((planted > self.space.last) | (planted == NO_DAY))).sum())
        return [
            f"Even in dry weather, planters or closed days hold up {waits.sum():,} of the lots"
            + f", {late:,} of them until after the window" * bool(late)
            + "."
        ]


def _lot_worth(case: Case) -> float:
    """About what it costs to lose a lot, with its share of a week's fixed cost."""
    options, weeks = case.options, min(len(case.lots), 10)
    worths = np.array([unit_worth(case, crop) for crop in range(len(case.crops))])
    worth = (
        options["harvest_quantity"] * worths[options["crop"]] + options["planting_cost"]
    ).mean()
    return max(float(worth) + case.spec.costs.harvest_week * weeks / len(case.lots), 1e-9)


def _late_transplants(
    case: Case, weather: xr.Dataset, start: Decisions, effort: Effort
) -> np.ndarray | None:
    """By how many days transplants miss their date, in a few runs of the chain itself."""
    if not np.any(case.lots.get("beds", 0)):
        return None
    entry = Entry(Plan(plan_table(case, start)), effort.policy.as_planned)
    setting, few = prepare(
        case, {"": entry}, weather.isel(member=slice(NURSERY_MEMBERS)), effort.seed
    )
    chain, members = (
        Chain(case, setting.calendar, start, entry.policy, effort.seed),
        members_of(case, few),
    )
    ordering = (case.lots["beds"].to_numpy() > 0) & ~np.isnat(start.values)
    planned, late = setting.calendar.day(start.values[ordering]), []
    for run in range(NURSERY_MEMBERS):
        log: list[Event] = []
        chain.run(replace(members[run % len(members)], name=f"nursery {run}"), log)
        ready = {lot: time for time, event, _, lot, _ in log if event == "transplants ready"}
        late.append(
            [ready.get(lot, setting.calendar.days) for lot in case.lot_index[ordering]] - planned
        )
    return np.maximum(np.ravel(late), 0).astype(int)
