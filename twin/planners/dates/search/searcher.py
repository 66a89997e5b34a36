"""Setting a case up for the search on the compiled engine."""

import numpy as np
import xarray as xr

from twin.case.case import Case
from twin.case.decisions import Decisions
from twin.chain.known import Known
from twin.chain.metrics import unit_worth
from twin.common import size_limits
from twin.common.days import NEVER
from twin.planners.dates.search.annealing import GENTLE_LEGS, LEGS, Problem, search
from twin.planners.dates.search.moves import SearchSpace
from twin.planners.dates.search.trial import Genes, Model, Trial
from twin.planners.dates.search_options import SWEEPS, SearchOptions
from twin.planners.dates.week_table import Windows
from twin.planners.protocol import Effort

# For each day that a lot would wait for a planter in dry weather, as shares of a lot's worth.
WAIT_COST, STRICT_WAIT_COST = 0.0002, 10


class EngineSearch:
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
        size_limits.check_search(
            len(case.lots), weather.sizes["member"], size_limits.ENGINE_SEARCH_VALUES
        )
        self.case, self.model = case, Model.of(case, weather, start, effort, known)
        self.calendar, self.lot_worth = self.model.calendar, _lot_worth(case)
        first, last = (self.calendar.day(dates) for dates in windows or case.windows)
        owners = case.options["lot"].to_numpy()
        counts = np.bincount(owners)
        settled = np.zeros(len(first), bool) if fixed is None else fixed
        self.space = SearchSpace(
            free=np.flatnonzero(((last > first) | (counts > 1) | case.optional) & ~settled),
            first=first,
            last=np.maximum(np.minimum(last, self.calendar.days), first),
            optional=case.optional.copy(),
            choices=np.argsort(owners, kind="stable"),
            first_choice=np.append(0, counts.cumsum()),
            usual=self.model.seasons.heat.mean(axis=0).round(6),
        )
        self.trial: Trial | None = None

    def genes(self, decided: Decisions) -> Genes:
        return Genes.of(self.calendar, decided)

    def decisions(self, genes: Genes, like: Decisions) -> Decisions:
        return Decisions(genes.dates(self.calendar), genes.options.copy(), like.clock)

    def improve(self, start: Decisions, wanted: SearchOptions, effort: Effort) -> list[Decisions]:
        wait_cost = self.lot_worth * (STRICT_WAIT_COST if wanted.strict_planters else WAIT_COST)
        risk = wanted.cvar_weight, wanted.cvar_level
        problem = Problem(
            self.model, self.space, self.lot_worth, *risk, wanted.change_cost, wait_cost
        )
        legs, label = (GENTLE_LEGS, None) if wanted.gently else (LEGS, "Searching")
        found = search(problem, self.genes(start), effort, wanted.sweeps / SWEEPS, legs, label)
        return [self.decisions(genes, start) for genes in found]

    def costs(self, decided: Decisions) -> np.ndarray:
        self.trial = self.trial or Trial(self.model, self.genes(decided))
        return self.trial.change_to(self.genes(decided))

    def remarks(self, decided: Decisions) -> list[str]:
        genes, dry = self.genes(decided), self.model[np.arange(1)]
        dry.seasons.wet[:], dry.seasons.draws["transplant_delay"] = 0, 0
        dry.seasons.due_by_heat[:] = np.arange(dry.seasons.due_by_heat.shape[-1])
        planted = Trial(dry, genes).arrays[1].fates["planted"][0]
        if not self.case.limits_planting or not (waits := (planted != genes.days)).any():
            return []
        late = int((waits & ((planted > self.space.last) | (planted == NEVER))).sum())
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
