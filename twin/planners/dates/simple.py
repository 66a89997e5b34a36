"""The three planners that every comparison starts from: original, deterministic and robust."""

from typing import ClassVar

import numpy as np
import xarray as xr

from twin.case.case import Case
from twin.case.plan import Plan, plan_table
from twin.case.policy import Policy
from twin.case.schema import Count, Share
from twin.case.settings import Settings
from twin.errors import InputError, some
from twin.planners.claims import Scope
from twin.planners.dates.annealing import Cooling, best_of_anneals
from twin.planners.dates.options import Options, site_options
from twin.planners.dates.packing import Tariff
from twin.planners.dates.scope import blind_spots
from twin.planners.dates.table import SiteTable, dates_of_choices, site_tables, total_costs
from twin.planners.dates.weeks import Answer, Goal, solve_weeks
from twin.planners.protocol import Effort, Level, OneSeason, RiskSettings
from twin.risk import CVAR_LEVEL, weighted_risk


class Original(Settings):
    """The dates in the lots table, as they are."""

    def plan(self, case: Case, weather: xr.Dataset, effort: Effort) -> Plan:
        dates = case.dates("original_planting_date")
        if np.isnat(dates).any():
            raise InputError(
                f"{case.spec.lots}: no original_planting_date for lot "
                f"{some(case.lots['lot'][np.isnat(dates)])}; fill that column, or give a plan"
            )
        return Plan(plan_table(case, dates), train=())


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


def plan_of_choices(
    case: Case,
    tables: list[SiteTable],
    choices: list[np.ndarray],
    objective: float | None,
    bound: float | None = None,
) -> Plan:
    return Plan(
        plan_table(case, dates_of_choices(case, tables, choices)),
        "feasible",
        objective,
        bound,
        promised=float(total_costs(tables, choices).mean()),
    )


def plan_of_answers(case: Case, sites: list[Options], answers: list[Answer]) -> Plan:
    choices = [o.choice(a.assignment) for o, a in zip(sites, answers) if a.assignment is not None]
    assert len(choices) == len(sites)
    bounds = [answer.bound for answer in answers if answer.bound is not None]
    return plan_of_choices(
        case,
        [options.table for options in sites],
        choices,
        sum(answer.value for answer in answers),
        sum(bounds) if len(bounds) == len(answers) else None,
    )
