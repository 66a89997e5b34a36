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
from twin.planners.dates.search.annealing import GENTLE_LEGS, SearchProblem, search
from twin.planners.dates.search.moves import NO_CHOICE, SearchSpace
from twin.planners.dates.search.trial import Genes, SearchModel, Trial
from twin.planners.dates.search_options import SWEEPS, SearchOptions
from twin.planners.objectives import lot_worth
from twin.planners.protocol import Effort

# A token charge, so that no lot is changed for nothing. It is a share of `lot_worth`, which is
# about what one lot can change in the objective.
LEAST_CHANGE_COST = 1e-4
HEAT_DECIMALS = 6  # to which the members' mean heat is rounded


class EngineSearch:
    """A `Searcher` that runs the compiled engine, and so suits any case of planting dates."""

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
        self.case = case
        self.feasible = feasible
        self.model = SearchModel.of(case, weather, start, effort, known)
        self.calendar = self.model.calendar
        self.lot_worth = lot_worth(case, self.model.op.prices)
        self.trial: Trial | None = None  # at the last plan whose costs were asked for

    @property
    def space(self) -> SearchSpace:
        """The feasible set, as the arrays that the search reads."""
        feasible = self.feasible
        lot_count = len(self.case.lots)
        lot_of_option = self.case.options["lot"].to_numpy()
        lot_of_choice = feasible.choices.lots
        day_of_choice = self.calendar.day_or_never(feasible.choices.dates)

        is_sown = day_of_choice < NEVER
        first_day = np.full(lot_count, NEVER)
        last_day = np.zeros(lot_count, int)
        np.minimum.at(first_day, lot_of_choice, day_of_choice)
        np.maximum.at(last_day, lot_of_choice[is_sown], day_of_choice[is_sown])

        # The feasible set counts days from its first date, and the search from the calendar's.
        days_before = int(self.calendar.day(feasible.first_date))
        choice_of = np.pad(feasible.table, ((0, 0), (days_before, 0)), constant_values=NO_CHOICE)

        return SearchSpace(
            # A lot is free if it has several choices, and need not keep its original date.
            free=np.flatnonzero((np.bincount(lot_of_choice) > 1) & ~self.case.fixed),
            first_day=np.minimum(first_day, last_day),
            last_day=last_day,
            optional=np.isin(np.arange(lot_count), lot_of_choice[day_of_choice == NEVER]),
            options=np.argsort(lot_of_option, kind="stable"),
            first_option=np.append(0, np.bincount(lot_of_option).cumsum()),
            usual_heat=self.model.seasons.weather.heat.mean(axis=0).round(HEAT_DECIMALS),
            kept=np.array(self.genes(feasible.baseline)),  # changes are counted from this plan
            rivals=np.zeros((0, 2, lot_count), int),  # no other plans to borrow from yet
            choice_of=choice_of,
            first_entry=feasible.matrix.indptr.astype(int),
            rows=feasible.matrix.indices.astype(int),
            weights=feasible.matrix.data.astype(float),
            low=feasible.low,
            high=feasible.high,
            changes_row=np.array([feasible.changes_row]),
            # Every lot may be moved, and no limit has been eased.
            in_focus=np.ones(lot_count, bool),
            eased_rows=np.zeros(0, int),
            low_before=np.zeros(0),
            high_before=np.zeros(0),
        )

    def genes(self, decided: Decisions) -> Genes:
        """Turn a plan's decisions into *genes*: each lot's day of the calendar, and its option."""
        return Genes.of(self.calendar, decided)

    def decisions(self, genes: Genes, like: Decisions) -> Decisions:
        """Turn genes into decisions. The heat clock, and unsown lots' options, come from `like`."""
        options = np.where(genes.days < NEVER, genes.options, like.effective_options)
        return Decisions(genes.dates(self.calendar), options, like.clock)

    def improve(self, start: Decisions, settings: SearchOptions, effort: Effort) -> list[Decisions]:
        """Give the best plans found, the best first. They keep the limits, and `start` must too."""
        assert self.feasible.keeps(start), "the search cannot mend a plan"
        space = self.space
        start_genes = self.genes(start)
        if settings.change_cost:  # it is charged for changes from `start`, not from the baseline
            space = replace(space, kept=np.array(start_genes))
            change_cost = settings.change_cost
        else:
            change_cost = LEAST_CHANGE_COST * self.lot_worth
        problem = SearchProblem(
            self.model.for_feasible_plans(),
            space,
            self.lot_worth,
            settings.cvar_weight,
            settings.cvar_level,
            change_cost,
        )

        work_scale = effort.work_share * settings.sweeps / SWEEPS
        legs = GENTLE_LEGS if settings.gently else None
        plans = search(problem, start_genes, effort, work_scale, legs)
        return [self.decisions(genes, start) for genes in plans]

    def costs(self, decided: Decisions) -> np.ndarray:
        """Give a plan's cost less revenue in each member."""
        if self.trial is None:
            self.trial = Trial(self.model, self.genes(decided))
        return self.trial.change_to(self.genes(decided))
