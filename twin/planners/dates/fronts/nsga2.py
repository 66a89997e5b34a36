"""Cui et al.'s NSGA-II: fronts pooled over settings, a model by hypervolume, a plan by TOPSIS."""

import itertools
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Annotated, Any, Literal, Self

import numpy as np
import pandas as pd
import xarray as xr
from pydantic import Field, model_validator

from twin.case.case import Case
from twin.case.decisions import Decisions
from twin.case.plan import Plan
from twin.case.policy import Policy
from twin.case.schema import Amount, Count, Positive, Share
from twin.case.settings import validate
from twin.chain.support import unsupported
from twin.common.risk import CVAR_LEVEL
from twin.errors import InputError, some, warn
from twin.planners.claims import Scope
from twin.planners.dates.fronts.breeding import CHANGES, TAIL, Breeding, Objective, Population
from twin.planners.dates.fronts.on_ensemble import measured_front, searcher_of, seeds_for
from twin.planners.dates.fronts.ranking import (
    BASE_FIGURES,
    scaled_hypervolumes,
    topsis,
    undominated,
)
from twin.planners.dates.fronts.sites import Run, SeasonSite
from twin.planners.dates.scope import HIDDEN_BY_ONE_SEASON, SEARCH, WEEK_TABLE, fits_the_week_table
from twin.planners.dates.search.trial import Genes
from twin.planners.dates.searching import starting_plan
from twin.planners.dates.weekly.options import cannot_ripen, site_options
from twin.planners.dates.weekly.plans import choice_in, plan_of_choices
from twin.planners.objectives import check_figures
from twin.planners.protocol import Effort, Level, OneSeason

Filled = Field(min_length=1)
MOST_POINTS_UNDER_LIMITS = 12
ON_AN_ENSEMBLE = {"population": 20, "generations": 20}  # as each plan costs a run in every member


@dataclass(frozen=True)
class Front:
    genes: np.ndarray  # best by TOPSIS first
    figures: pd.DataFrame
    hypervolumes: dict[str, float]  # by model


class Nsga2(OneSeason):
    """A front of plans for each site on one season, or for the whole case on the ensemble."""

    on: Literal["season", "ensemble"] = "season"
    objectives: Annotated[tuple[str, ...], Field(min_length=2)] | None = None
    scenario: Literal[1, 2] = 1
    plain: bool = False
    models: Annotated[tuple[Literal[1, 2, 3], ...], Filled] = (1, 2, 3)
    powers: Annotated[tuple[Positive, ...], Filled] = (1, 2)
    crossover_rates: Annotated[tuple[Share, ...], Filled] = (0.75,)
    mutation_rates: Annotated[tuple[Share, ...], Filled] = (0.001, 0.01)
    population: Annotated[int, Field(ge=4)] = 60
    generations: Count = 40
    weights: tuple[Amount, ...] | None = None
    members: Count | None = None  # of the ensemble, when planning on it
    cvar_level: Level = CVAR_LEVEL

    @property
    def figures(self) -> tuple[str, ...]:
        if self.on == "ensemble":
            return self.objectives or ("mean", "cvar")
        return BASE_FIGURES + ("capacity",) * (self.scenario == 2)

    @model_validator(mode="before")
    @classmethod
    def _objectives_imply_the_ensemble(cls, keys: dict[str, Any]) -> dict[str, Any]:
        return {"on": "ensemble"} | keys if "objectives" in keys else keys

    @model_validator(mode="after")
    def _fits_together(self) -> Self:
        if self.objectives and self.on == "season":
            raise ValueError('objectives are measured on the ensemble; remove on = "season"')
        if self.objectives and len(set(self.objectives)) < len(self.objectives):
            raise ValueError("objectives has a name twice; remove one")
        if self.on == "ensemble" and self.scenario == 2:
            raise ValueError("scenario 2 plans on one season; for many, use min-capacity")
        if self.weights is not None and (
            len(self.weights) != len(self.figures) or not any(self.weights)
        ):
            raise ValueError(f"give weights, not all zero, for each of {', '.join(self.figures)}")
        return self

    def for_case(self, case: Case, policy: Policy) -> Self:
        """The paper's objectives need weekly capacities. Without them, it plans on the ensemble."""
        named = [Objective(name).figure for name in self.objectives or () if name != CHANGES]
        check_figures(case, policy, "objectives", named)
        uncapped = self.scenario == 1 and np.isinf(case.capacities[case.routes["site"]]).any()
        if not uncapped or "on" in self.model_fields_set:
            return self
        dated = not np.isnat(case.dates("original_planting_date")).all()
        usual = [case.judged_by, CHANGES if dated else TAIL + case.judged_by]
        keys = self.model_dump(include=self.model_fields_set) | {"objectives": usual}
        return validate(type(self), keys, policy.origin, "planner")

    @property
    def on_one_season(self) -> bool:
        return self.on == "season"

    def scope(self, case: Case, policy: Policy) -> Scope:
        supported = WEEK_TABLE - HIDDEN_BY_ONE_SEASON if self.on_one_season else SEARCH
        return Scope(unsupported(case, policy, supported))

    @property
    def needs_prices(self) -> bool:
        return self.on == "ensemble"

    def plan(self, case: Case, weather: xr.Dataset, effort: Effort) -> Plan:
        if self.on == "ensemble":
            return self._on_the_ensemble(case, weather, effort)
        if self.scenario == 1 and np.isinf(case.capacities[case.lot_sites]).any():
            raise InputError(
                f"{case.origin}: nsga2 on one season needs each site's capacity; add it, or set "
                'scenario = 2, or remove on = "season"'
            )
        options = site_options(case, weather, effort.policy)
        sites = [SeasonSite(own, self.scenario == 2) for own in options]
        if len(lost := cannot_ripen(options)):
            warn(
                f"lot {some(case.lots['lot'].iloc[lost])} cannot ripen in the planned season, "
                "and the objectives of nsga2 do not count that loss"
            )
        turns, cores = math.ceil(len(sites) / effort.workers.cores), effort.workers.cores
        fronts = effort.each(
            lambda i: self._front(sites[i], effort.part(1 / (turns - i // cores))),
            range(len(sites)),
        )

        def plan_with(site: int, point: int) -> Plan:
            tables = [site.table for site in sites]
            rows = [front.genes[point if i == site else 0] for i, front in enumerate(fronts)]
            choices = [row[: len(table.lots)] for row, table in zip(rows, tables)]
            return plan_of_choices(case, effort.policy, tables, choices)

        # Under limits each point is brought within them, which takes a while, and measured again.
        most = None if fits_the_week_table(case, effort.policy) else MOST_POINTS_UNDER_LIMITS
        alternatives, measured = {}, []
        for i, (site, bred) in enumerate(zip(sites, fronts)):
            genes = bred.genes[:most].copy()
            for point, row in enumerate(genes):
                alternatives[f"site{i + 1}-{point + 1}"] = plan = plan_with(i, point)
                row[: len(site.table.lots)] = choice_in(site.table, plan)
            measured.append(
                bred.figures[:most].assign(**dict(zip(self.figures, site.score(genes, 1, 1).T)))
            )
        front = pd.concat(measured, ignore_index=True)
        front.insert(0, "plan", list(alternatives))
        chosen = front[front["chosen"]].set_index("site")
        details = {
            "chosen": chosen[["model", *self.figures]].to_dict("index"),
            "hypervolumes": {site.table.site: f.hypervolumes for site, f in zip(sites, fronts)},
        }
        notes = tuple(
            f"Site {site}, model {row['model']}: "
            + ", ".join(f"{figure} {row[figure]:,.0f}" for figure in self.figures)
            + "."
            for site, row in chosen.iterrows()
        )
        return replace(
            plan_with(0, 0), front=front, alternatives=alternatives, details=details, notes=notes
        )

    def breed(
        self, case: Case, weather: xr.Dataset, effort: Effort
    ) -> tuple[Breeding, Callable[[Genes], Decisions], Iterator[Population]]:
        """On the ensemble: how, what turns genes into a plan, and each generation's best."""
        sizes = ON_AN_ENSEMBLE | self.model_dump(include=self.model_fields_set)
        start = starting_plan(case, weather, effort)
        searcher = searcher_of(case, weather, start, effort)
        names = self.objectives or (case.judged_by, TAIL + case.judged_by)
        breeding = Breeding(
            case, searcher.model, searcher.space, list(map(Objective, names)), self.cvar_level,
            self.crossover_rates, self.mutation_rates, not self.plain,
        )  # fmt: skip
        seeds = seeds_for(breeding, searcher, weather, start, effort)
        count = sizes["generations"] if len(breeding.space.free) else 0
        bred = breeding.generations(seeds, sizes["population"], count, effort.part(0.85))
        return breeding, partial(searcher.decisions, like=start), bred

    def _on_the_ensemble(self, case: Case, weather: xr.Dataset, effort: Effort) -> Plan:
        for key in sorted({"models", "powers", "forecaster"} & self.model_fields_set):
            warn(f"planner.{key} has no effect, as nsga2 plans on the ensemble")
        weather = weather.isel(member=slice(self.members))
        breeding, decode, generations = self.breed(case, weather, effort)
        *_, last = history = list(generations)
        names = self.objectives or [f"{of}_{case.judged_by}" for of in self.figures]
        weights, plans = self.weights or [1] * len(names), list(map(decode, last.plans))
        plan = measured_front(breeding, last, plans, weather, names, weights, effort)
        volumes = scaled_hypervolumes([best.charged for best in history])
        return replace(plan, details={**plan.details, "hypervolume_by_generation": volumes})

    def _runs(self, models: tuple[int, ...]) -> list[Run]:
        return [
            Run(model, *settings)
            for model in models
            for settings in itertools.product(
                self.powers if model > 1 else (1,), self.crossover_rates, self.mutation_rates
            )
        ]

    def _front(self, site: SeasonSite, effort: Effort) -> Front:
        from twin.planners.dates.fronts.evolution import evolve

        models, runs = self.models, self._runs(self.models)
        seeds = None if self.plain else site.seeds(effort.part(0.5))
        pooled: dict[int, list[np.ndarray]] = {model: [] for model in models}
        for done, run in enumerate(runs):
            effort.workers.report(f"NSGA-II, site {site.table.site}", done, len(runs))
            part = effort.part(1 / (len(runs) - done))
            pooled[run.model].append(
                evolve(site, run, seeds, self.population, self.generations, part)
            )
        effort.workers.report(f"NSGA-II, site {site.table.site}", len(runs), len(runs))
        fronts = {}
        for model, populations in pooled.items():
            genes = np.vstack(populations)
            fronts[model] = genes[undominated(site.score(genes, 1, 1))]
        volumes = dict(
            zip(fronts, scaled_hypervolumes([site.score(g, 1, 1) for g in fronts.values()]))
        )
        model = max(volumes, key=volumes.__getitem__)
        points = site.score(fronts[model], 1, 1)
        closeness = topsis(points, self.weights or [1] * len(self.figures))
        order = np.argsort(-closeness, kind="stable")
        figures = pd.DataFrame(points[order], columns=list(self.figures))
        figures.insert(0, "site", site.table.site)
        figures = figures.assign(model=model, closeness=closeness[order], chosen=order == order[0])
        return Front(fronts[model][order], figures, {str(m): v for m, v in volumes.items()})
