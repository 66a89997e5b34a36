"""Planning dates for many possible seasons.

A search improves the starting plan on the whole ensemble. The chain then chooses among the search's
two best plans and the start.
"""

from dataclasses import replace
from typing import ClassVar

import xarray as xr

from twin.case.case import Case
from twin.case.plan import Plan, plan_table
from twin.case.policy import Policy
from twin.case.schema import Count, Share
from twin.chain.support import unsupported
from twin.common.risk import CVAR_LEVEL, weighted_risk
from twin.planners.claims import Scope
from twin.planners.dates.choosing import chosen_by_the_chain, judging_ensemble, table_stands_in
from twin.planners.dates.scope import SEARCH, approximated_parts, members_for_search
from twin.planners.dates.search_options import SWEEPS, SearchOptions
from twin.planners.dates.searching import searcher_for, starting_plan
from twin.planners.protocol import Effort, Level, OwnObjective, RiskSettings

MEMBERS_FOR_A_TAIL = 3600  # at the usual level of CVaR, only a tenth of them lie in the tail


class Robust(OwnObjective):
    """The best mean figure over the ensemble, with any weight on the worst seasons."""

    cvar_weight: Share = 0
    cvar_level: Level = CVAR_LEVEL
    sweeps: Count = SWEEPS
    share_of_members_searched: ClassVar[float] = 1
    needs_prices: ClassVar[bool] = True

    def members_wanted(self, case: Case, policy: Policy) -> int:
        return MEMBERS_FOR_A_TAIL if self.cvar_weight else members_for_search(case, policy)

    def scope(self, case: Case, policy: Policy) -> Scope:
        risk = RiskSettings(risk="cvar", risk_weight=self.cvar_weight, cvar_level=self.cvar_level)
        return Scope(
            unsupported(case, policy, SEARCH), risk=risk, judged=True, weights=self.objective
        )

    def plan(self, case: Case, weather: xr.Dataset, effort: Effort) -> Plan:
        effort = replace(effort, objective=self.objective)
        start = starting_plan(case, weather, effort)
        searcher = searcher_for(case, weather, start, effort)
        wanted = SearchOptions(self.cvar_weight, self.cvar_level, self.sweeps)
        best_plans = searcher.improve(start, wanted, effort.part(0.85))

        if table_stands_in(case, weather, effort):
            best = best_plans[0]
            costs = searcher.costs(best)
            objective = weighted_risk(costs, "cvar", self.cvar_weight, self.cvar_level)
            return Plan(plan_table(case, best), "feasible", objective, promised=costs.mean())

        scope = self.scope(case, effort.policy)
        candidates = [*best_plans[:2], start]
        judging_weather = judging_ensemble(case, weather, effort)
        plan, _ = chosen_by_the_chain(case, candidates, judging_weather, scope, effort)

        approximations = approximated_parts(case, effort.policy)
        if not approximations:
            return plan
        note = (
            f"The search approximates {' and '.join(approximations)}; the full simulation chose "
            "the plan."
        )
        return replace(plan, notes=(*plan.notes, note))
