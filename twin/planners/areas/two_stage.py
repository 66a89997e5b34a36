"""The exact planners of areas, which solve the model of `model.py` by column generation."""

from dataclasses import replace

import numpy as np
import xarray as xr

from twin.case.case import Case
from twin.case.plan import Plan
from twin.case.policy import Policy
from twin.case.schema import Count
from twin.chain.areas.yields import TableYields
from twin.chain.support import unsupported
from twin.common.days import DAY
from twin.planners.areas.columns import generate_columns
from twin.planners.areas.model import AreaProblem
from twin.planners.claims import Scope
from twin.planners.protocol import Effort, OneSeasonPlanner, RiskSettings

# The parts of a case that the model of areas covers, as `chain/support.py` names them.
SUPPORTED = {
    "a plan of areas",
    "weekly capacity",
    "the market",
    "stock",
    "planting costs",
    # These count as supported because they have no effect: a plan of areas has no queue of ripe
    # lots to order or hold, and no planting dates for the heat clock to move.
    "holding",
    "planting by heat",
    "your rule for the next lot",
    "your rule for holding",
}


class EnsembleAreaPlanner(RiskSettings):
    """The settings and scope of a planner that judges areas on many members."""

    # The most members of sampled weather to use. A case may instead give a table of yields by
    # member (`case.yields`), which is always used whole.
    members: Count = 50

    def scope(self, case: Case, policy: Policy) -> Scope:
        members = self.members if case.yields is None else None
        return _model_scope(case, policy, self, members)

    def problem(self, case: Case, weather: xr.Dataset) -> AreaProblem:
        """Set up the model on the members that this planner uses."""
        if case.yields is None:
            weather = weather.isel(member=slice(self.members))
        return AreaProblem.of(case, weather, self)


class TwoStageAreas(EnsembleAreaPlanner):
    """The planner of areas first and then, in each member, what to cut when and whom to sell to."""

    def plan(self, case: Case, weather: xr.Dataset, effort: Effort) -> Plan:
        problem = self.problem(case, weather)
        solution, bound = generate_columns(problem, effort)
        return problem.plan(solution, bound)


class DeterministicAreas(OneSeasonPlanner):
    """The planner that solves the two-stage model on the mean season alone."""

    def scope(self, case: Case, policy: Policy) -> Scope:
        if _has_several_yield_members(case):  # no member has the mean yields, so no bound holds
            return Scope()  # its defaults claim no bound, and list no parts as left out
        return _model_scope(case, policy, RiskSettings(), members=None)

    def plan(self, case: Case, weather: xr.Dataset, effort: Effort) -> Plan:
        # The caller hands a `OneSeasonPlanner` one season as `weather`. Only a table of yields
        # still has to be averaged.
        problem = AreaProblem.of(case, weather, RiskSettings())
        if isinstance(problem.yields, TableYields):
            problem = replace(problem, yields=problem.yields.averaged())
        solution, bound = generate_columns(problem, effort)
        plan = problem.plan(solution, bound)
        if _has_several_yield_members(case):
            # `settle_claims` normally sets `promised` from a run of the chain, but no member has
            # the mean yields. With no weight on risk, the objective is the profit at those yields.
            return replace(plan, promised=plan.objective)
        return plan


def _has_several_yield_members(case: Case) -> bool:
    return case.yields is not None and case.yields["member"].nunique() > 1


def _model_scope(case: Case, policy: Policy, risk: RiskSettings, members: int | None) -> Scope:
    """Say what the model leaves out of the chain, and whether its bound holds.

    The model decides its cuts knowing the whole season, which no rule of the chain can beat. So its
    best is a bound, provided that it leaves nothing out.
    """
    blind_to = unsupported(case, policy, SUPPORTED)
    # `max_share` limits the share of a week's cut area that is of lots susceptible to a disease.
    # The model applies it to the whole week. The chain decides again on each cutting day, without
    # counting the week's earlier cuts towards that share.
    limits_disease = any(disease.max_share is not None for disease in case.spec.diseases.values())
    if case.yields is not None and limits_disease:
        cutting_dates = np.unique(case.yields["date"].to_numpy("datetime64[D]"))
        weeks = ((cutting_dates - case.start) // DAY + case.days_into_week(case.start)) // 7
        if len(set(weeks)) < len(weeks):
            blind_to.append("limits on disease in weeks with several cutting days")
    return Scope(blind_to, bound_holds=not blind_to, members=members, risk=risk)
