"""Planning dates for many possible seasons.

A search improves the starting plan on the whole ensemble. The chain then chooses among the search's
two best plans and the start. That step is skipped on a large ensemble that the caller gave, if the
week table gives the same costs as the chain.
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
from twin.planners.dates.choosing import choose_by_the_chain, judging_ensemble, week_table_suffices
from twin.planners.dates.scope import SEARCH_PARTS, approximated_parts, members_for_search
from twin.planners.dates.search_options import SWEEPS, SearchOptions
from twin.planners.dates.searching import searcher_for, starting_plan
from twin.planners.protocol import Effort, Level, PlannerWithObjective, RiskSettings

MEMBERS_FOR_A_TAIL = 3600  # at the usual level of CVaR, only a tenth of them lie in the tail
SEARCH_TIME_SHARE = 0.85  # of any time limit; the rest is for choosing in the chain


class Robust(PlannerWithObjective):
    """The planner of the best mean figure over the ensemble, with any weight on the worst seasons.

    It inherits `objective`, the user's weights on figures, which replace the case's own figure.
    """

    cvar_weight: Share = 0  # on the CVaR; the rest of the weight is on the mean
    cvar_level: Level = CVAR_LEVEL  # at 0.9, the CVaR is the mean of the worst tenth
    sweeps: Count = SWEEPS  # the length of the search, in passes over all the lots
    share_of_members_searched: ClassVar[float] = 1  # for refusing a search that is too large
    needs_prices: ClassVar[bool] = True  # a case without prices is planned at fallback prices

    def members_wanted(self, case: Case, policy: Policy) -> int:
        """Give the number of members to sample for this planner."""
        return MEMBERS_FOR_A_TAIL if self.cvar_weight else members_for_search(case, policy)

    def scope(self, case: Case, policy: Policy) -> Scope:
        """Say which parts of the case the search does not model, and what objective it aims at."""
        risk = RiskSettings(risk="cvar", risk_weight=self.cvar_weight, cvar_level=self.cvar_level)
        return Scope(
            blind_to=unsupported(case, policy, SEARCH_PARTS),
            risk=risk,
            # `plan` measures its result in the chain, or in an exact week table.
            promised_is_measured=True,
            weights=self.objective,
        )

    def plan(self, case: Case, weather: xr.Dataset, effort: Effort) -> Plan:
        effort = replace(effort, objective=self.objective)
        start = starting_plan(case, weather, effort)
        searcher = searcher_for(case, weather, start, effort)
        settings = SearchOptions(
            cvar_weight=self.cvar_weight, cvar_level=self.cvar_level, sweeps=self.sweeps
        )
        best_plans = searcher.improve(start, settings, effort.part(SEARCH_TIME_SHARE))

        if week_table_suffices(case, weather, effort):
            best = best_plans[0]
            # A case that fits the week table has no market, so its figure is the cost itself.
            costs = searcher.costs(best)  # by member
            weighted_cost = weighted_risk(costs, "cvar", self.cvar_weight, self.cvar_level)
            return Plan(
                plan_table(case, best),
                status="feasible",
                objective=weighted_cost,
                promised=costs.mean(),
            )

        scope = self.scope(case, effort.policy)
        candidates = [*best_plans[:2], start]
        judging_weather = judging_ensemble(case, weather, effort)  # unseen members, if possible
        plan, _ = choose_by_the_chain(case, candidates, judging_weather, scope, effort)

        approximations = approximated_parts(case, effort.policy)
        if not approximations:
            return plan
        note = (
            f"The search approximates {' and '.join(approximations)}; the full simulation chose "
            "the plan."
        )
        return replace(plan, notes=(*plan.notes, note))
