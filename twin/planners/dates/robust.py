"""Planning dates for many possible seasons."""

from typing import ClassVar

import xarray as xr

from twin.case.case import Case
from twin.case.plan import Plan
from twin.case.policy import Policy
from twin.case.schema import Count, Share
from twin.case.settings import Settings
from twin.planners.claims import Scope
from twin.planners.dates.annealing import Cooling, best_of_anneals
from twin.planners.dates.scope import blind_spots
from twin.planners.dates.week_plans import plan_of_choices
from twin.planners.dates.week_table import site_tables, total_costs
from twin.planners.protocol import Effort, Level, RiskSettings
from twin.risk import CVAR_LEVEL, weighted_risk


class Robust(Settings):
    """Least mean cost over the ensemble, with an optional weight on the worst seasons."""

    cvar_weight: Share = 0
    cvar_level: Level = CVAR_LEVEL
    sweeps: Count = Cooling.sweeps
    share_of_members_searched: ClassVar[float] = 1

    def scope(self, case: Case, policy: Policy) -> Scope:
        risk = RiskSettings(risk="cvar", risk_weight=self.cvar_weight, cvar_level=self.cvar_level)
        return Scope(blind_spots(case, policy, one_season=False), risk=risk)

    def plan(self, case: Case, weather: xr.Dataset, effort: Effort) -> Plan:
        tables = site_tables(case, weather, effort.policy, rng=effort.rng("errors"))
        risk = self.cvar_weight, self.cvar_level
        choices = best_of_anneals(case, tables, self.sweeps, effort, *risk)
        objective = weighted_risk(total_costs(tables, choices), "cvar", *risk)
        return plan_of_choices(case, tables, choices, objective)
