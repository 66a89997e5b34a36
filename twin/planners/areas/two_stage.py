"""The exact planners of areas."""

from dataclasses import replace

import xarray as xr

from twin.case.case import Case
from twin.case.plan import Plan
from twin.case.schema import Count
from twin.chain.yields import TableYields
from twin.planners.areas.columns import generate_columns
from twin.planners.areas.model import AreaProblem
from twin.planners.protocol import Effort, OneSeason, RiskSettings


class OnMembers(RiskSettings):
    members: Count = 50  # of sampled weather; a yields table counts whole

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

    def plan(self, case: Case, weather: xr.Dataset, effort: Effort) -> Plan:
        problem = AreaProblem.of(case, weather, RiskSettings())
        if isinstance(problem.yields, TableYields):
            problem = replace(problem, yields=problem.yields.averaged())
        return problem.plan(*generate_columns(problem, effort))
