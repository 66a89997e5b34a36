"""The planner `nsga2`, which gives a Pareto front of plans and chooses one of them.

On one season it follows Cui et al., site by site. NSGA-II is run for each model of the objectives
over a grid of settings, and each model's results are pooled into a front. The front with the
largest hypervolume is kept, and TOPSIS chooses a plan from it.

On the ensemble it breeds plans for the whole case, with any objectives. See `breeding.py`.

A *model* is one of Cui et al.'s three sets of objectives, which `ranking.py` defines. A *point* is
a plan's values of the objectives. A front's hypervolume is the volume that it dominates, and TOPSIS
ranks its points by their closeness to the ideal.
"""

import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Annotated, Any, Literal, NamedTuple, Self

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
from twin.errors import InputError, format_names, warn
from twin.planners.claims import Scope
from twin.planners.dates.fronts.breeding import (
    CHANGES,
    TAIL_PREFIX,
    Breeding,
    Objective,
    Population,
)
from twin.planners.dates.fronts.on_ensemble import breeding_searcher, measured_front, seeds_for
from twin.planners.dates.fronts.ranking import (
    BASE_FIGURES,
    scaled_hypervolumes,
    topsis,
    undominated,
)
from twin.planners.dates.fronts.sites import Run, SeasonSite
from twin.planners.dates.scope import (
    HIDDEN_BY_ONE_SEASON,
    SEARCH_PARTS,
    WEEK_TABLE_PARTS,
    fits_the_week_table,
)
from twin.planners.dates.search.trial import Genes
from twin.planners.dates.searching import starting_plan
from twin.planners.dates.weekly.options import lots_that_cannot_ripen, site_options
from twin.planners.dates.weekly.plans import offsets_in, plan_of_offsets
from twin.planners.objectives import check_figures
from twin.planners.protocol import Effort, Level, OneSeasonPlanner

NOT_EMPTY = Field(min_length=1)
MOST_POINTS_UNDER_LIMITS = 12  # kept of each site's front, if the week table cannot model the case
# The defaults on an ensemble are smaller, as each plan there costs a run in every member.
ENSEMBLE_DEFAULTS = {"population": 20, "generations": 20}
SEEDING_TIME_SHARE = 0.5  # of a site's time, for making the first individuals
BREEDING_TIME_SHARE = 0.85  # of the time left on the ensemble; the rest is for measuring the front


@dataclass(frozen=True)
class SiteFront:
    """One site's front in one season, with the best plan by TOPSIS first."""

    genes: np.ndarray  # (plan, gene): each lot's day of its window, then any decided capacity
    figures: pd.DataFrame  # a row for each plan, with its objectives and its closeness
    hypervolumes: dict[str, float]  # by model


class EnsembleBreeding(NamedTuple):
    """A breeding on the ensemble that is set up, and runs as `generations` is iterated."""

    breeding: Breeding
    decode: Callable[[Genes], Decisions]  # turns a bred plan into dates and options by lot
    generations: Iterator[Population]  # the front at the start, and after each generation


class Nsga2(OneSeasonPlanner):
    """A front of plans for each site on one season, or for the whole case on the ensemble."""

    on: Literal["season", "ensemble"] = "season"
    # Each is a figure, "cvar:FIGURE" or "changes". Giving them implies the ensemble.
    objectives: Annotated[tuple[str, ...], Field(min_length=2)] | None = None
    scenario: Literal[1, 2] = 1  # in scenario 2 the weekly capacity is decided too
    plain: bool = False  # True uses no good first plans from other searches, and no local search
    # On one season, NSGA-II is run once for each combination of these four settings.
    models: Annotated[tuple[Literal[1, 2, 3], ...], NOT_EMPTY] = (1, 2, 3)
    powers: Annotated[tuple[Positive, ...], NOT_EMPTY] = (1, 2)
    crossover_rates: Annotated[tuple[Share, ...], NOT_EMPTY] = (0.75,)
    mutation_rates: Annotated[tuple[Share, ...], NOT_EMPTY] = (0.001, 0.01)
    population: Annotated[int, Field(ge=4)] = 60
    generations: Count = 40
    weights: tuple[Amount, ...] | None = None  # on the objectives, for TOPSIS
    members: Count | None = None  # of the ensemble, when planning on it
    cvar_level: Level = CVAR_LEVEL

    @property
    def figures(self) -> tuple[str, ...]:
        """The names of the objectives by which plans are compared."""
        if self.on == "ensemble":
            return self.objectives or ("mean", "cvar")
        if self.scenario == 2:
            return (*BASE_FIGURES, "capacity")
        return BASE_FIGURES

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
        """Check the objectives against a case, and give the settings to plan it with.

        Cui et al.'s objectives need weekly capacities. A case without them is planned on the
        ensemble, unless the user has said what to plan on.
        """
        figures = [Objective(name).figure for name in self.objectives or () if name != CHANGES]
        check_figures(case, policy, "objectives", figures)
        lacks_capacity = self.scenario == 1 and np.isinf(case.capacities[case.routes["site"]]).any()
        user_chose_weather = "on" in self.model_fields_set  # pydantic's set of the keys given
        if not lacks_capacity or user_chose_weather:
            return self

        has_original_dates = not np.isnat(case.dates("original_planting_date")).all()
        second_objective = CHANGES if has_original_dates else TAIL_PREFIX + case.judged_by
        keys = self.model_dump(include=self.model_fields_set)
        keys["objectives"] = [case.judged_by, second_objective]
        return validate(type(self), keys, policy.origin, "planner")

    @property
    def on_one_season(self) -> bool:
        return self.on == "season"

    def scope(self, case: Case, policy: Policy) -> Scope:
        # One season cannot show parts such as frost, or errors in heat needs.
        supported = WEEK_TABLE_PARTS - HIDDEN_BY_ONE_SEASON if self.on_one_season else SEARCH_PARTS
        return Scope(unsupported(case, policy, supported))

    @property
    def needs_prices(self) -> bool:
        return self.on == "ensemble"

    def plan(self, case: Case, weather: xr.Dataset, effort: Effort) -> Plan:
        if self.on == "ensemble":
            return self._plan_on_the_ensemble(case, weather, effort)
        return self._plan_on_one_season(case, weather, effort)

    def _plan_on_one_season(self, case: Case, weather: xr.Dataset, effort: Effort) -> Plan:
        if self.scenario == 1 and np.isinf(case.capacities[case.lot_sites]).any():
            raise InputError(
                "nsga2 on one season needs each site's capacity",
                file=case.origin,
                fix='add it, or set scenario = 2, or remove on = "season"',
            )
        options = site_options(case, weather, effort.policy)
        sites = [
            SeasonSite(options_of_site, decides_capacity=self.scenario == 2)
            for options_of_site in options
        ]
        lost_lots = lots_that_cannot_ripen(options)
        if len(lost_lots):
            warn(
                f"lot {format_names(case.lots['lot'].iloc[lost_lots])} "
                "cannot ripen in the planned season, "
                "and the objectives of nsga2 do not count that loss"
            )

        def breed_site(number: int) -> SiteFront:
            # The sites take turns on the cores, so each has an equal share of the time left.
            cores = effort.workers.cores
            turns_left = math.ceil(len(sites) / cores) - number // cores
            return self._site_front(sites[number], effort.part(1 / turns_left))

        fronts = effort.each(breed_site, range(len(sites)))
        alternatives, front_table = self._alternatives(case, effort.policy, sites, fronts)

        chosen = front_table[front_table["chosen"]].set_index("site")
        details = {
            "chosen": chosen[["model", *self.figures]].to_dict("index"),
            "hypervolumes": {site.name: front.hypervolumes for site, front in zip(sites, fronts)},
        }
        notes = []
        for site_name, row in chosen.iterrows():
            summary = ", ".join(f"{figure} {row[figure]:,.0f}" for figure in self.figures)
            notes.append(f"Site {site_name}, model {row['model']}: {summary}.")
        return replace(
            _plan_of_genes(case, effort.policy, sites, [front.genes[0] for front in fronts]),
            front=front_table,
            alternatives=alternatives,
            details=details,
            notes=tuple(notes),
        )

    def _site_front(self, site: SeasonSite, effort: Effort) -> SiteFront:
        """Breed a front under each model, keep that of most hypervolume, and rank it by TOPSIS."""
        genes_by_model = self._evolve_each_model(site, effort)
        points_by_model = {model: _points(site, genes) for model, genes in genes_by_model.items()}
        volumes = dict(zip(points_by_model, scaled_hypervolumes(list(points_by_model.values()))))
        best_model = max(volumes, key=lambda model: volumes[model])

        points = points_by_model[best_model]
        closeness = topsis(points, self._topsis_weights)
        order = np.argsort(-closeness, kind="stable")
        figures = pd.DataFrame(points[order], columns=list(self.figures))
        figures.insert(0, "site", site.name)
        return SiteFront(
            genes_by_model[best_model][order],
            figures.assign(model=best_model, closeness=closeness[order], chosen=order == order[0]),
            {str(model): volume for model, volume in volumes.items()},
        )

    @property
    def _topsis_weights(self) -> Sequence[float]:
        if self.weights is None:
            return [1] * len(self.figures)
        return self.weights

    def _evolve_each_model(self, site: SeasonSite, effort: Effort) -> dict[int, np.ndarray]:
        """Make every run of the grid, and give the undominated genes among each model's runs."""
        from twin.planners.dates.fronts.evolution import evolve  # pymoo is slow to import

        runs = self._grid_of_runs()
        seeds = None if self.plain else site.seeds(effort.part(SEEDING_TIME_SHARE))
        label = f"NSGA-II, site {site.name}"
        populations: dict[int, list[np.ndarray]] = {model: [] for model in self.models}
        for done, run in enumerate(runs):
            effort.workers.report(label, done, len(runs))
            run_effort = effort.part(1 / (len(runs) - done))
            population = evolve(site, run, seeds, self.population, self.generations, run_effort)
            populations[run.model].append(population)
        effort.workers.report(label, len(runs), len(runs))

        genes_by_model = {}
        for model, model_populations in populations.items():
            pooled = np.vstack(model_populations)
            genes_by_model[model] = pooled[undominated(_points(site, pooled))]
        return genes_by_model

    def _grid_of_runs(self) -> list[Run]:
        runs = []
        for model in self.models:
            powers = self.powers if model > 1 else (1,)  # model 1 takes no power
            for settings in itertools.product(powers, self.crossover_rates, self.mutation_rates):
                runs.append(Run(model, *settings))
        return runs

    def _alternatives(
        self, case: Case, policy: Policy, sites: list[SeasonSite], fronts: list[SiteFront]
    ) -> tuple[dict[str, Plan], pd.DataFrame]:
        """Make a plan of each point of each front, with every other site at its chosen point.

        Give the plans by name, and a table of their figures.
        """
        # A plan may have to be repaired to keep the case's limits, which is slow. So fewer points
        # are kept then, and each is scored again from the dates that its plan ends up with.
        most_points = None if fits_the_week_table(case, policy) else MOST_POINTS_UNDER_LIMITS
        alternatives = {}
        tables = []
        for number, (site, front) in enumerate(zip(sites, fronts)):
            genes_by_site = [other.genes[0] for other in fronts]
            genes_as_planned = front.genes[:most_points].copy()
            for point, genes in enumerate(front.genes[:most_points]):
                genes_by_site[number] = genes
                plan = _plan_of_genes(case, policy, sites, genes_by_site)
                alternatives[f"site{number + 1}-{point + 1}"] = plan
                genes_as_planned[point, : len(site.table.lots)] = offsets_in(site.table, plan)
            columns = dict(zip(self.figures, _points(site, genes_as_planned).T))
            tables.append(front.figures[:most_points].assign(**columns))

        front_table = pd.concat(tables, ignore_index=True)
        front_table.insert(0, "plan", list(alternatives))
        return alternatives, front_table

    def _plan_on_the_ensemble(self, case: Case, weather: xr.Dataset, effort: Effort) -> Plan:
        for key in sorted({"models", "powers", "forecaster"} & self.model_fields_set):
            warn(f"planner.{key} has no effect, as nsga2 plans on the ensemble")
        weather = weather.isel(member=slice(self.members))
        breeding, decode, generations = self.breed(case, weather, effort)
        fronts = list(generations)

        bred = fronts[-1]
        candidates = [decode(genes) for genes in bred.plans]
        names = self.objectives or [f"{measure}_{case.judged_by}" for measure in self.figures]
        plan = measured_front(
            breeding, bred, candidates, weather, names, self._topsis_weights, effort
        )
        volumes = scaled_hypervolumes([front.penalised_points for front in fronts])
        return replace(plan, details={**plan.details, "hypervolume_by_generation": volumes})

    def breed(self, case: Case, weather: xr.Dataset, effort: Effort) -> EnsembleBreeding:
        """Make the seeds on the ensemble. Each generation is bred only when it is asked for."""
        sizes = ENSEMBLE_DEFAULTS | self.model_dump(include=self.model_fields_set)
        start = starting_plan(case, weather, effort)
        searcher = breeding_searcher(case, weather, start, effort)
        names = self.objectives or (case.judged_by, TAIL_PREFIX + case.judged_by)
        breeding = Breeding(
            case=case,
            model=searcher.model,
            space=searcher.space,
            objectives=[Objective(name) for name in names],
            cvar_level=self.cvar_level,
            crossover_rates=self.crossover_rates,
            mutation_rates=self.mutation_rates,
            steered=not self.plain,
        )

        seeds = seeds_for(breeding, searcher, weather, start, effort)
        movable_lots = breeding.space.free
        count = sizes["generations"] if len(movable_lots) else 0
        generations = breeding.generations(
            seeds, sizes["population"], count, effort.part(BREEDING_TIME_SHARE)
        )
        return EnsembleBreeding(breeding, partial(searcher.decisions, like=start), generations)


def _points(site: SeasonSite, genes: np.ndarray) -> np.ndarray:
    """Score genes by model 1, on whose figures the plans of every model are compared."""
    return site.score(genes, model=1, power=1)


def _plan_of_genes(
    case: Case, policy: Policy, sites: list[SeasonSite], genes_by_site: list[np.ndarray]
) -> Plan:
    """Join one individual of each site into a plan. Any gene for the capacity is left aside."""
    tables = [site.table for site in sites]
    choices = [genes[: len(table.lots)] for genes, table in zip(genes_by_site, tables)]
    return plan_of_offsets(case, policy, tables, choices)
