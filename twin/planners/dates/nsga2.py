"""Cui et al.'s NSGA-II: fronts pooled over settings, a model by hypervolume, a plan by TOPSIS."""

import itertools
import math
from dataclasses import dataclass, replace
from typing import Annotated, Literal, Self

import numpy as np
import pandas as pd
import xarray as xr
from pydantic import Field, model_validator

from twin.case.case import Case
from twin.case.plan import Plan
from twin.case.policy import Policy
from twin.case.schema import Amount, Count, Positive, Share
from twin.chain.support import unsupported
from twin.common.risk import CVAR_LEVEL
from twin.errors import InputError, some, warn
from twin.planners.claims import Scope
from twin.planners.dates.fronts import BASE_FIGURES, scaled_hypervolumes, topsis, undominated
from twin.planners.dates.nsga2_sites import Run, SeasonSite
from twin.planners.dates.risk_front import Breeding, risk_front
from twin.planners.dates.scope import HIDDEN_BY_ONE_SEASON, SEARCH, WEEK_TABLE, fits_the_week_table
from twin.planners.dates.week_options import cannot_ripen, site_options
from twin.planners.dates.week_plans import choice_in, plan_of_choices
from twin.planners.protocol import Effort, Level, OneSeason

Filled = Field(min_length=1)
MOST_POINTS_UNDER_LIMITS = 12
ON_AN_ENSEMBLE = {"population": 20, "generations": 12}  # as each plan costs a run in every member


@dataclass(frozen=True)
class Front:
    genes: np.ndarray  # best by TOPSIS first
    figures: pd.DataFrame
    hypervolumes: dict[str, float]  # by model


class Nsga2(OneSeason):
    """A front of plans for each site on one season, or for the whole case on the ensemble."""

    on: Literal["season", "ensemble"] = "season"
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
            return ("mean", "cvar")
        return BASE_FIGURES + ("capacity",) * (self.scenario == 2)

    @model_validator(mode="after")
    def _fits_together(self) -> Self:
        if self.on == "ensemble" and self.scenario == 2:
            raise ValueError("scenario 2 plans on one season; for many, use min-capacity")
        if self.weights is not None and (
            len(self.weights) != len(self.figures) or not any(self.weights)
        ):
            raise ValueError(f"give weights, not all zero, for each of {', '.join(self.figures)}")
        return self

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
            sizes = ON_AN_ENSEMBLE | self.model_dump(include=self.model_fields_set)
            breeding = Breeding(
                self._runs((1,)), sizes["population"], sizes["generations"], not self.plain
            )
            own = weather.isel(member=slice(self.members))
            return risk_front(case, own, breeding, self.cvar_level, self.weights or (1, 1), effort)
        if self.scenario == 1 and np.isinf(case.capacities[case.lot_sites]).any():
            raise InputError(
                f"{case.origin}: nsga2 needs each site's capacity; add it, or set scenario = 2"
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

    def _runs(self, models: tuple[int, ...]) -> list[Run]:
        return [
            Run(model, *settings)
            for model in models
            for settings in itertools.product(
                self.powers if model > 1 else (1,), self.crossover_rates, self.mutation_rates
            )
        ]

    def _front(self, site: SeasonSite, effort: Effort) -> Front:
        from twin.planners.dates.evolution import evolve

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
