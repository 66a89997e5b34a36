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
from twin.errors import InputError, some, warn
from twin.planners.claims import Scope
from twin.planners.dates.fronts import BASE_FIGURES, scaled_hypervolumes, topsis, undominated
from twin.planners.dates.genetic_operators import EnsembleSite, Run, SeasonSite, Site, evolve
from twin.planners.dates.scope import blind_spots
from twin.planners.dates.week_options import cannot_ripen, site_options
from twin.planners.dates.week_plans import plan_of_choices
from twin.planners.dates.week_table import site_tables
from twin.planners.protocol import Effort, Level, OneSeason
from twin.risk import CVAR_LEVEL

Filled = Field(min_length=1)


@dataclass(frozen=True)
class Front:
    genes: np.ndarray  # best by TOPSIS first
    figures: pd.DataFrame
    hypervolumes: dict[str, float]  # by model


class Nsga2(OneSeason):
    """A front of plans for each site, on one season or on the ensemble."""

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
    members: Count = 200  # of the ensemble, when planning on it
    cvar_level: Level = CVAR_LEVEL

    @property
    def figures(self) -> tuple[str, ...]:
        if self.on == "ensemble":
            return ("mean_cost", "cvar_cost")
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
        blind = blind_spots(case, policy, one_season=self.on_one_season)
        return Scope(blind, members=self.members)

    def plan(self, case: Case, weather: xr.Dataset, effort: Effort) -> Plan:
        sites: list[Site]
        if self.on == "ensemble":
            weather = weather.isel(member=slice(self.members))
            sites = [
                EnsembleSite(table, self.cvar_level)
                for table in site_tables(case, weather, effort.policy, rng=effort.rng("errors"))
            ]
        elif self.scenario == 1 and np.isinf(case.capacities[case.lot_sites]).any():
            raise InputError(
                f"{case.origin}: nsga2 needs each site's capacity; add it, or set scenario = 2"
            )
        else:
            sites = [
                SeasonSite(options, self.scenario == 2)
                for options in site_options(case, weather, effort.policy)
            ]
            if len(
                lost := cannot_ripen(
                    [site.options for site in sites if isinstance(site, SeasonSite)]
                )
            ):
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
            return plan_of_choices(
                case, tables, [row[: len(t.lots)] for row, t in zip(rows, tables)], None
            )

        points = [(i, point) for i, front in enumerate(fronts) for point in range(len(front.genes))]
        alternatives = {f"site{i + 1}-{point + 1}": plan_with(i, point) for i, point in points}
        front = pd.concat([front.figures for front in fronts], ignore_index=True)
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

    def _front(self, site: Site, effort: Effort) -> Front:
        models = (1,) if self.on == "ensemble" else self.models
        runs = [
            Run(model, *settings)
            for model in models
            for settings in itertools.product(
                self.powers if model > 1 else (1,), self.crossover_rates, self.mutation_rates
            )
        ]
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
