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
from twin.planners.dates.weekly.table import Windows, dates_of_offsets, site_tables, total_costs
from twin.planners.protocol import Effort
from twin.weather.ensemble import seen_years
from twin.weather.heat_clock import with_heat_marks

# A short, cool annealing, which stays near its starting plan.
GENTLE_COOLING = Cooling(sweeps=60, hottest=0.004, coldest=0.0004, smoothest=0.1)
LARGEST_TO_SEARCH_TWICE = 100_000  # lots × members
# The shares of the remaining time that the two searches of `_search_twice` may take.
RISK_AVERSE_TIME_SHARE = 0.5
RISK_NEUTRAL_TIME_SHARE = 0.7


class Searcher(Protocol):
    """A search for the dates of one case, on one ensemble."""

    lot_worth: float  # about what one lot can change in the objective

    def improve(self, start: Decisions, settings: SearchOptions, effort: Effort) -> list[Decisions]:
        """Search from a starting plan, and give the best plans found, the best first."""

    def costs(self, decided: Decisions) -> np.ndarray:
        """Give a plan's cost less revenue in each member, without the nursery's costs."""


def searcher_for(
    case: Case,
    weather: xr.Dataset,
    start: Decisions,
    effort: Effort,
    feasible: FeasibleSet | None = None,
    known: Known | None = None,
) -> Searcher:
    """Make the quickest search that can model a case.

    The search plants by the heat clock of the plan `start`, if that has one. In season, `feasible`
    holds the plans that are still open, and `known` the facts so far.
    """
    # In season, the week table can take in only dates of planting, and only without a heat clock.
    # Nor can it price `effort.objective`, the user's own weights on figures.
    facts_need_the_engine = known is not None and (known.goes_beyond_planting or start.clock)
    if facts_need_the_engine or effort.objective or not fits_the_week_table(case, effort.policy):
        if feasible is None:
            feasible = FeasibleSet.of(case, effort.policy)
        return EngineSearch(case, weather, start, effort, feasible, known)
    windows = None if feasible is None else feasible.windows
    return WeekSearch(case, weather, start, effort, windows)


class WeekSearch:
    """A `Searcher` that anneals on each site's week table.

    It works on *offsets*: for each lot, the days from the start of its window to its planting.
    `windows`, if given, replace the case's own.
    """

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
        first_site = SiteAnnealer(self.tables[0], self.offsets(start)[0], effort.rng())
        self.lot_worth = first_site.lot_cost

    def offsets(self, decided: Decisions) -> list[np.ndarray]:
        """Give a plan's offsets, in an array for each site."""
        return [table.offsets_of(decided.values) for table in self.tables]

    def improve(self, start: Decisions, settings: SearchOptions, effort: Effort) -> list[Decisions]:
        starts = self.offsets(start)
        size = len(self.case.lots) * self.tables[0].members
        if settings.gently:
            best = anneal(
                self.tables,
                starts,
                GENTLE_COOLING,
                effort,
                cvar_weight=settings.cvar_weight,
                cvar_level=settings.cvar_level,
                change_cost=settings.change_cost,
            )
        elif settings.cvar_weight and size <= LARGEST_TO_SEARCH_TWICE:
            best = self._search_twice(starts, settings, effort)
        else:
            risk = (settings.cvar_weight, settings.cvar_level)
            best = best_of_anneals(self.tables, starts, settings.sweeps, effort.part(1), *risk)
        return [replace(start, values=dates_of_offsets(self.case, self.tables, best))]

    def _search_twice(
        self, starts: list[np.ndarray], settings: SearchOptions, effort: Effort
    ) -> list[np.ndarray]:
        """Search with the weight on the worst seasons and without it, and give the better offsets.

        With few lots, a search that weighs the worst seasons can end worse, even by its own
        objective, than one that ignores them and is then polished.
        """
        risk = (settings.cvar_weight, settings.cvar_level)
        risk_averse = best_of_anneals(
            self.tables, starts, settings.sweeps, effort.part(RISK_AVERSE_TIME_SHARE), *risk
        )
        risk_neutral = best_of_anneals(
            self.tables, starts, settings.sweeps, effort.part(RISK_NEUTRAL_TIME_SHARE)
        )
        polished = anneal(
            self.tables,
            risk_neutral,
            GENTLE_COOLING,
            effort,
            cvar_weight=settings.cvar_weight,
            cvar_level=settings.cvar_level,
        )

        def objective(offsets_by_site: list[np.ndarray]) -> float:
            return weighted_risk(total_costs(self.tables, offsets_by_site), "cvar", *risk)

        return min(risk_averse, polished, key=objective)

    def costs(self, decided: Decisions) -> np.ndarray:
        return total_costs(self.tables, self.offsets(decided))


def starting_plan(case: Case, weather: xr.Dataset, effort: Effort) -> Decisions:
    """Bring the original dates within the limits. A lot with no date starts in mid-window."""
    first, last = case.windows
    original = case.dates("original_planting_date")
    mid_window = first + (last - first) // 2
    dates = np.where(np.isnat(original), mid_window, np.clip(original, first, last))

    # The plan gets any heat clock that the policy asks for, but no marks, as its dates will change.
    follow_heat = effort.policy.built_in.follow_heat
    plan = with_heat_marks(case, Plan(plan_table(case, dates)), follow_heat, seen_years(weather))
    original_options = np.arange(len(dates))  # a lot's original variety has the lot's own number
    start = without_heat_marks(replace(decisions(case, plan), options=original_options))
    if fits_the_week_table(case, effort.policy):  # in such a case, only the windows can bind
        return start
    return nearest_feasible_plan(FeasibleSet.of(case, effort.policy), start)


def without_heat_marks(decided: Decisions) -> Decisions:
    """Remove a plan's heat marks, which would be wrong once its dates change.

    A lot's *mark* is the heat that the mean season has accumulated by the lot's planting date.
    """
    if decided.clock is None:
        return decided
    no_marks = np.full(len(decided.values), np.nan)
    return replace(decided, clock=replace(decided.clock, marks=no_marks))
