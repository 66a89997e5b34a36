"""Planning dates for one expected season."""

from dataclasses import replace
from typing import Annotated, Any, ClassVar

import numpy as np
import xarray as xr
from pydantic import Field

from twin.case.case import Case
from twin.case.plan import Plan, decisions
from twin.case.policy import Policy
from twin.chain.support import unsupported
from twin.planners.claims import Scope
from twin.planners.dates.choosing import chosen_by_the_chain
from twin.planners.dates.scope import HIDDEN_BY_ONE_SEASON, SEARCH, fits_the_week_table
from twin.planners.dates.search_options import SearchOptions
from twin.planners.dates.searching import searcher_for, starting_plan
from twin.planners.dates.weekly.model import Answer, Goal, solve_weeks
from twin.planners.dates.weekly.options import Options, site_options
from twin.planners.dates.weekly.packing import Tariff
from twin.planners.dates.weekly.plans import plan_of_answers
from twin.planners.protocol import Effort, OneSeason


class Deterministic(OneSeason):
    """The best plan for one expected season, with a share of capacity kept free if asked."""

    margin: Annotated[float, Field(ge=0, lt=1)] = 0
    needs_prices: ClassVar[bool] = True

    def scope(self, case: Case, policy: Policy) -> Scope:
        blind = unsupported(case, policy, SEARCH - HIDDEN_BY_ONE_SEASON)
        exact = fits_the_week_table(case, policy) and not (blind or self.margin)
        return Scope(blind, bound_holds=exact, judged=True)

    def plan(self, case: Case, weather: xr.Dataset, effort: Effort) -> Plan:
        steady = case.with_changes(_without_chance(case))
        certain, hedged = (
            own.with_sure_needs()
            for own in (steady, steady.with_changes(self._less_capacity(steady)))
        )
        effort, scope = replace(effort, may_sample=False), self.scope(case, effort.policy)
        if not fits_the_week_table(hedged, effort.policy):
            start = starting_plan(hedged, weather, effort)
            searcher = searcher_for(hedged, weather, start, effort)
            best = searcher.improve(start, SearchOptions(), effort.part(0.95))[0]
            return chosen_by_the_chain(certain, [best], weather, scope, effort)[0]

        def solve(options: Options) -> Answer:
            prices = options.table.prices
            tariff = Tariff(prices.week, prices.waste, prices.rent_limit, prices.rent)
            start = options.table.harvest_weeks(options.table.window // 2)[:, 0].astype(np.int64)
            return solve_weeks(options, Goal(prices.capacity, tariff), effort, start)

        sites = site_options(hedged, weather, effort.policy)
        plan = plan_of_answers(case, effort.policy, sites, effort.each(solve, sites))
        if scope.bound_holds:
            return plan
        return chosen_by_the_chain(certain, [decisions(case, plan)], weather, scope, effort)[0]

    def _less_capacity(self, case: Case) -> dict[str, Any]:
        limits: dict[str, Any] = {"harvest.rate": case.spec.harvest.rate}
        for name, site in case.spec.sites.items():
            limits |= {
                f"sites.{name}.{key}": getattr(site, key) for key in ("capacity", "daily_capacity")
            }
        given = {key: limit for key, limit in limits.items() if limit is not None and self.margin}
        return {key: _scaled(limit, 1 - self.margin) for key, limit in given.items()}


def _scaled(limit: Any, share: float) -> Any:
    """A number, or a table of them by crop."""
    return (
        {crop: share * n for crop, n in limit.items()} if isinstance(limit, dict) else share * limit
    )


def _without_chance(case: Case) -> dict[str, Any]:
    """Changes that take errors in yields away, and turn breakdowns into a slower mean rate."""
    field, harvest = case.spec.field, case.spec.harvest
    changes: dict[str, Any] = {"field.yield_error": 0} if field.yield_error else {}
    if (every := harvest.breakdown_every_days) and harvest.rate:
        changes["harvest.rate"] = _scaled(harvest.rate, every / (every + harvest.repair_days))
        changes["harvest.breakdown_every_days"] = None
    return changes
