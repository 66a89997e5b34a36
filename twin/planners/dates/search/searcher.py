"""Setting a case up for the search on the compiled engine."""

from dataclasses import replace

import numpy as np
import xarray as xr

from twin.case.case import Case
from twin.case.decisions import Decisions
from twin.chain.known import Known
from twin.common import size_limits
from twin.common.days import NEVER
from twin.planners.dates.limits.feasible import FeasibleSet
from twin.planners.dates.search.annealing import GENTLE_LEGS, Problem, search
from twin.planners.dates.search.moves import SearchSpace
from twin.planners.dates.search.trial import Genes, Model, Trial
from twin.planners.dates.search_options import SWEEPS, SearchOptions
from twin.planners.objectives import lot_worth
from twin.planners.protocol import Effort

LEAST_WORTH = 1e-4  # of a lot's, so that no lot is changed for nothing


class EngineSearch:
    def __init__(
        self,
        case: Case,
        weather: xr.Dataset,
        start: Decisions,
        effort: Effort,
        feasible: FeasibleSet,
        known: Known | None = None,
    ) -> None:
        size_limits.check_search(
            len(case.lots), weather.sizes["member"], size_limits.ENGINE_SEARCH_VALUES
        )
        self.case, self.feasible = case, feasible
        self.model = Model.of(case, weather, start, effort, known)
        self.calendar, self.lot_worth = self.model.calendar, lot_worth(case, self.model.op.prices)
        self.trial: Trial | None = None

    @property
    def space(self) -> SearchSpace:
        case, feasible, (lots, _, dates) = self.case, self.feasible, self.feasible.choices
        owners, days, count = (
            case.options["lot"].to_numpy(),
            self.calendar.day_or_never(dates),
            len(case.lots),
        )
        first, last = np.full(count, NEVER), np.zeros(count, int)
        np.minimum.at(first, lots, days)
        np.maximum.at(last, lots[days < NEVER], days[days < NEVER])
        earlier = int(self.calendar.day(feasible.first_date))
        return SearchSpace(
            free=np.flatnonzero((np.bincount(lots) > 1) & ~case.fixed),
            first=np.minimum(first, last),
            last=last,
            optional=np.isin(np.arange(count), lots[days == NEVER]),
            options=np.argsort(owners, kind="stable"),
            first_option=np.append(0, np.bincount(owners).cumsum()),
            usual=self.model.seasons.weather.heat.mean(axis=0).round(6),
            kept=np.array(self.genes(feasible.baseline)),
            rivals=np.zeros((0, 2, count), int),
            choice_of=np.pad(feasible.table, ((0, 0), (earlier, 0)), constant_values=-1),
            first_entry=feasible.matrix.indptr.astype(int),
            rows=feasible.matrix.indices.astype(int),
            weights=feasible.matrix.data.astype(float),
            low=feasible.low,
            high=feasible.high,
            changes_row=np.array([feasible.changes_row]),
            in_focus=np.ones(count, bool),
            eased_rows=np.zeros(0, int),
            low_before=np.zeros(0),
            high_before=np.zeros(0),
        )

    def genes(self, decided: Decisions) -> Genes:
        return Genes.of(self.calendar, decided)

    def decisions(self, genes: Genes, like: Decisions) -> Decisions:
        options = np.where(genes.days < NEVER, genes.options, like.chosen)
        return Decisions(genes.dates(self.calendar), options, like.clock)

    def improve(self, start: Decisions, wanted: SearchOptions, effort: Effort) -> list[Decisions]:
        """`start` must keep the limits, and so do the plans found."""
        assert self.feasible.keeps(start), "the search cannot mend a plan"
        space, genes = self.space, self.genes(start)
        if wanted.change_cost:
            space = replace(space, kept=np.array(genes))
        problem = Problem(
            self.model.for_feasible_plans(),
            space,
            self.lot_worth,
            wanted.cvar_weight,
            wanted.cvar_level,
            wanted.change_cost or LEAST_WORTH * self.lot_worth,
        )
        scale = effort.work_share * wanted.sweeps / SWEEPS
        found = search(problem, genes, effort, scale, GENTLE_LEGS if wanted.gently else None)
        return [self.decisions(own, start) for own in found]

    def costs(self, decided: Decisions) -> np.ndarray:
        self.trial = self.trial or Trial(self.model, self.genes(decided))
        return self.trial.change_to(self.genes(decided))
