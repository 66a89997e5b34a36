"""The search for dates: on the week table where that is the chain, and else on the engine."""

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
from twin.planners.dates.limits.repair import nearest
from twin.planners.dates.scope import fits_the_week_table
from twin.planners.dates.search.searcher import EngineSearch
from twin.planners.dates.search_options import SearchOptions
from twin.planners.dates.weekly.annealing import Cooling, Search, anneal, best_of_anneals
from twin.planners.dates.weekly.table import Windows, dates_of_choices, site_tables, total_costs
from twin.planners.protocol import Effort
from twin.weather.ensemble import seen_years
from twin.weather.heat_clock import with_clock

GENTLE = Cooling(sweeps=60, hottest=0.004, coldest=0.0004, smoothest=0.1)
TWICE_UP_TO = 100_000  # lots × members


class Searcher(Protocol):
    lot_worth: float

    def improve(self, start: Decisions, wanted: SearchOptions, effort: Effort) -> list[Decisions]:
        """The best plans found, the best first."""

    def costs(self, decided: Decisions) -> np.ndarray:
        """Cost less revenue in each member, but for the nursery's own money."""


def searcher_for(
    case: Case,
    weather: xr.Dataset,
    start: Decisions,
    effort: Effort,
    feasible: FeasibleSet | None = None,
    known: Known | None = None,
) -> Searcher:
    """`start` brings any heat clock. In season, `feasible` is what is still open."""
    reported = known is not None and (known.goes_beyond_planting or start.clock)
    if reported or effort.objective or not fits_the_week_table(case, effort.policy):
        return EngineSearch(
            case, weather, start, effort, feasible or FeasibleSet.of(case, effort.policy), known
        )
    return WeekSearch(case, weather, start, effort, feasible.windows if feasible else None)


class WeekSearch:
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
        self.lot_worth = Search(self.tables[0], self.choices(start)[0], effort.rng()).lot_cost

    def choices(self, decided: Decisions) -> list[np.ndarray]:
        return [table.choice_of(decided.values) for table in self.tables]

    def improve(self, start: Decisions, wanted: SearchOptions, effort: Effort) -> list[Decisions]:
        tables, starts, risk = (
            self.tables,
            self.choices(start),
            (wanted.cvar_weight, wanted.cvar_level),
        )
        if wanted.gently:
            found = anneal(
                tables,
                starts,
                GENTLE,
                effort,
                cvar_weight=risk[0],
                cvar_level=risk[1],
                change_cost=wanted.change_cost,
            )
        else:
            twice = risk[0] and len(self.case.lots) * tables[0].members <= TWICE_UP_TO
            found = best_of_anneals(
                tables, starts, wanted.sweeps, effort.part(0.5 if twice else 1), *risk
            )
            if twice:  # among few lots the smoothed tail can lose to a plan that ignores it
                neutral = best_of_anneals(tables, starts, wanted.sweeps, effort.part(0.7))
                other = anneal(
                    tables, neutral, GENTLE, effort, cvar_weight=risk[0], cvar_level=risk[1]
                )
                found = min(
                    found,
                    other,
                    key=lambda own: weighted_risk(total_costs(tables, own), "cvar", *risk),
                )
        return [replace(start, values=dates_of_choices(self.case, tables, found))]

    def costs(self, decided: Decisions) -> np.ndarray:
        return total_costs(self.tables, self.choices(decided))


def starting_plan(case: Case, weather: xr.Dataset, effort: Effort) -> Decisions:
    """The original dates, brought within the limits. A lot without one starts in mid-window."""
    (first, last), original = case.windows, case.dates("original_planting_date")
    dates = np.where(
        np.isnat(original), first + (last - first) // 2, np.clip(original, first, last)
    )
    follow = effort.policy.built_in.follow_heat
    plan = with_clock(case, Plan(plan_table(case, dates)), follow, seen_years(weather))
    start = unmarked(replace(decisions(case, plan), options=np.arange(len(dates))))
    if fits_the_week_table(case, effort.policy):
        return start
    return nearest(FeasibleSet.of(case, effort.policy), start)


def unmarked(decided: Decisions) -> Decisions:
    """Without heat marks, which would go stale as dates change."""
    if decided.clock is None:
        return decided
    return replace(
        decided, clock=replace(decided.clock, marks=np.full(len(decided.values), np.nan))
    )
