"""Planning dates for one expected season."""

import numpy as np
import xarray as xr

from twin.case.case import Case
from twin.case.plan import Plan
from twin.case.policy import Policy
from twin.planners.claims import Scope
from twin.planners.dates.packing import Tariff
from twin.planners.dates.scope import blind_spots
from twin.planners.dates.week_options import Options, site_options
from twin.planners.dates.week_plans import plan_of_answers
from twin.planners.dates.weeks import Answer, Goal, solve_weeks
from twin.planners.protocol import Effort, OneSeason


class Deterministic(OneSeason):
    """Least cost in one expected season."""

    def scope(self, case: Case, policy: Policy) -> Scope:
        blind = blind_spots(case, policy, one_season=True)
        return Scope(blind, bound_holds=not blind)

    def plan(self, case: Case, weather: xr.Dataset, effort: Effort) -> Plan:
        def solve(options: Options) -> Answer:
            prices = options.table.prices
            tariff = Tariff(prices.week, prices.waste, prices.rent_limit, prices.rent)
            start = options.table.harvest_weeks(options.table.window // 2)[:, 0].astype(np.int64)
            return solve_weeks(options, Goal(prices.capacity, tariff), effort, start)

        sites = site_options(case, weather, effort.policy)
        return plan_of_answers(case, sites, effort.each(solve, sites))
