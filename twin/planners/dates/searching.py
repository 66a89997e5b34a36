"""Choosing a search for dates, and the plan that it starts from.

The search runs on the table of harvest weeks where that gives the same costs as the chain, and on
the compiled engine otherwise.
"""

from dataclasses import replace
from typing import Protocol

import numpy as np
import xarray as xr

from twin.case.case import Case
from twin.case.decisions import Decisions
from twin.case.plan import Plan, decisions, plan_table
from twin.chain.known import Known
from twin.common.risk import weighted_risk
from twin.planners.dates.limits.feasible import FeasibleSet
from twin.planners.dates.limits.repair import nearest_feasible_plan
from twin.planners.dates.scope import fits_the_week_table
from twin.planners.dates.search.searcher import EngineSearch
from twin.planners.dates.search_options import SearchOptions
from twin.planners.dates.weekly.annealing import Cooling, SiteAnnealer, anneal, best_of_anneals
from twin.planners.dates.weekly.table import Windows, dates_of_choices, site_tables, total_costs
from twin.planners.protocol import Effort
from twin.weather.ensemble import seen_years
from twin.weather.heat_clock import with_clock

GENTLE_COOLING = Cooling(sweeps=60, hottest=0.004, coldest=0.0004, smoothest=0.1)
LARGEST_TO_SEARCH_TWICE = 100_000  # lots × members


class Searcher(Protocol):
    """A search for the dates of one case, on one ensemble."""

    lot_worth: float  # about what one lot can change in the objective

    def improve(self, start: Decisions, wanted: SearchOptions, effort: Effort) -> list[Decisions]:
        """Search from a starting plan, and give the best plans found, the best first."""

    def costs(self, decided: Decisions) -> np.ndarray:
        """Give a plan's cost less revenue in each member, without the nursery's own money."""


def searcher_for(
    case: Case,
    weather: xr.Dataset,
    start: Decisions,
    effort: Effort,
    feasible: FeasibleSet | None = None,
    known: Known | None = None,
) -> Searcher:
    """Make the quickest search that can model a case.

    `start` brings any heat clock. In season, `feasible` holds the plans that are still open.
    """
    facts_need_the_engine = known is not None and (known.goes_beyond_planting or start.clock)
    if facts_need_the_engine or effort.objective or not fits_the_week_table(case, effort.policy):
        if feasible is None:
            feasible = FeasibleSet.of(case, effort.policy)
        return EngineSearch(case, weather, start, effort, feasible, known)
    windows = None if feasible is None else feasible.windows
    return WeekSearch(case, weather, start, effort, windows)


class WeekSearch:
    """A `Searcher` that anneals on each site's table of harvest weeks."""

    def __init__(
        self,
        case: Case,
        weather: xr.Dataset,
        start: Decisions,
        effort: Effort,
        windows: Windows | None,
    ) -> None:
        self.case = case
        self.tables = site_tables(case, weather, effort.policy, windows, effort.seed, start.clock)
        self.lot_worth = SiteAnnealer(self.tables[0], self.choices(start)[0], effort.rng()).lot_cost

    def choices(self, decided: Decisions) -> list[np.ndarray]:
        """Give each lot's day within its window, in an array for each site."""
        return [table.choice_of(decided.values) for table in self.tables]

    def improve(self, start: Decisions, wanted: SearchOptions, effort: Effort) -> list[Decisions]:
        starts = self.choices(start)
        size = len(self.case.lots) * self.tables[0].members
        if wanted.gently:
            best = anneal(
                self.tables,
                starts,
                GENTLE_COOLING,
                effort,
                cvar_weight=wanted.cvar_weight,
                cvar_level=wanted.cvar_level,
                change_cost=wanted.change_cost,
            )
        elif wanted.cvar_weight and size <= LARGEST_TO_SEARCH_TWICE:
            best = self._search_twice(starts, wanted, effort)
        else:
            risk = (wanted.cvar_weight, wanted.cvar_level)
            best = best_of_anneals(self.tables, starts, wanted.sweeps, effort.part(1), *risk)
        return [replace(start, values=dates_of_choices(self.case, self.tables, best))]

    def _search_twice(
        self, starts: list[np.ndarray], wanted: SearchOptions, effort: Effort
    ) -> list[np.ndarray]:
        """Search with the weight on the tail and without it, and give the better plan.

        Among few lots, a search on the smoothed tail can lose to one that ignores the tail.
        """
        risk = (wanted.cvar_weight, wanted.cvar_level)
        risk_averse = best_of_anneals(self.tables, starts, wanted.sweeps, effort.part(0.5), *risk)
        risk_neutral = best_of_anneals(self.tables, starts, wanted.sweeps, effort.part(0.7))
        polished = anneal(
            self.tables,
            risk_neutral,
            GENTLE_COOLING,
            effort,
            cvar_weight=wanted.cvar_weight,
            cvar_level=wanted.cvar_level,
        )

        def objective(choices: list[np.ndarray]) -> float:
            return weighted_risk(total_costs(self.tables, choices), "cvar", *risk)

        return min(risk_averse, polished, key=objective)

    def costs(self, decided: Decisions) -> np.ndarray:
        return total_costs(self.tables, self.choices(decided))


def starting_plan(case: Case, weather: xr.Dataset, effort: Effort) -> Decisions:
    """Bring the original dates within the limits. A lot without one starts in mid-window."""
    first, last = case.windows
    original = case.dates("original_planting_date")
    mid_window = first + (last - first) // 2
    dates = np.where(np.isnat(original), mid_window, np.clip(original, first, last))

    follow_heat = effort.policy.built_in.follow_heat
    plan = with_clock(case, Plan(plan_table(case, dates)), follow_heat, seen_years(weather))
    original_options = np.arange(len(dates))
    start = without_heat_marks(replace(decisions(case, plan), options=original_options))
    if fits_the_week_table(case, effort.policy):
        return start
    return nearest_feasible_plan(FeasibleSet.of(case, effort.policy), start)


def without_heat_marks(decided: Decisions) -> Decisions:
    """Remove a plan's heat marks, which would go stale as its dates change."""
    if decided.clock is None:
        return decided
    no_marks = np.full(len(decided.values), np.nan)
    return replace(decided, clock=replace(decided.clock, marks=no_marks))
