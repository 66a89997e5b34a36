"""The exact planners of areas."""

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
from twin.planners.protocol import Effort, OneSeason, RiskSettings

# A plan of areas has no queue, so rules for one and planting by heat can have no effect.
SUPPORTED = {
    "a plan of areas", "weekly capacity", "the market", "stock", "planting costs", "holding",
    "planting by heat", "your rule for the next lot", "your rule for holding",
}  # fmt: skip


class OnMembers(RiskSettings):
    members: Count = 50  # of sampled weather; a yields table counts whole

    def scope(self, case: Case, policy: Policy) -> Scope:
        return _scope(case, policy, self, None if case.yields is not None else self.members)

    def problem(self, case: Case, weather: xr.Dataset) -> AreaProblem:
        if case.yields is None:
            weather = weather.isel(member=slice(self.members))
        return AreaProblem.of(case, weather, self)


class TwoStageAreas(OnMembers):
    """Areas first; then, in each member, what to cut when and whom to sell it to."""

    def plan(self, case: Case, weather: xr.Dataset, effort: Effort) -> Plan:
        problem = self.problem(case, weather)
        return problem.plan(*generate_columns(problem, effort))


class DeterministicAreas(OneSeason):
    """The same model on the mean season."""

    def scope(self, case: Case, policy: Policy) -> Scope:
        if _averages(case):  # the chain knows no such season
            return Scope()
        return _scope(case, policy, RiskSettings(), None)

    def plan(self, case: Case, weather: xr.Dataset, effort: Effort) -> Plan:
        problem = AreaProblem.of(case, weather, RiskSettings())
        if isinstance(problem.yields, TableYields):
            problem = replace(problem, yields=problem.yields.averaged())
        plan = problem.plan(*generate_columns(problem, effort))
        return replace(plan, promised=plan.objective) if _averages(case) else plan


def _averages(case: Case) -> bool:
    return case.yields is not None and case.yields["member"].nunique() > 1


def _scope(case: Case, policy: Policy, risk: RiskSettings, members: int | None) -> Scope:
    """The model cuts with the season known, which no rule can beat: it is a relaxation."""
    blind = unsupported(case, policy, SUPPORTED)
    if case.yields is not None and any(
        d.max_share is not None for d in case.spec.diseases.values()
    ):
        days = np.unique(case.yields["date"].to_numpy("datetime64[D]"))
        weeks = ((days - case.start) // DAY + case.days_into_week(case.start)) // 7
        if len(set(weeks)) < len(weeks):
            blind.append("limits on disease in weeks with several cutting days")
    return Scope(blind, not blind, members, risk)
