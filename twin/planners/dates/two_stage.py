"""The two-stage planner of dates: a start from annealing, then the model, whole or in parts."""

import numpy as np
import xarray as xr

from twin.case.case import Case
from twin.case.plan import Plan
from twin.case.policy import Policy
from twin.case.schema import Count, Days
from twin.chain.results import sign_of
from twin.planners.claims import PROMISE_MEMBERS, Scope, run_plan
from twin.planners.dates.annealing import Cooling, best_of_anneals
from twin.planners.dates.recourse import Free, Recourse, holding_shares, lower_bound
from twin.planners.dates.scope import HOLDING, blind_spots
from twin.planners.dates.week_plans import plan_of_choices
from twin.planners.dates.week_table import SiteTable, site_tables, total_costs
from twin.planners.protocol import Effort, RiskSettings
from twin.risk import weighted_risk

WHOLE_UP_TO = 12_000  # planting days × members
LOT_MEMBERS = 300_000  # few lots overfit sooner, and can afford more members
FEWEST_MEMBERS = 200
LOTS_A_PART = 12
NEARBY_DAYS = 2


class TwoStageDates(RiskSettings):
    """Least expected cost with recourse in each member, and a proved bound."""

    members: Count | None = None
    parts: Days = 2
    nodes: Count = 200

    def scope(self, case: Case, policy: Policy) -> Scope:
        blind = blind_spots(case, policy, one_season=False)
        # The model holds crop more freely than the chain does, and draws errors of its own.
        relaxed = set(blind) <= {HOLDING} and "hold_days" not in policy.own_rules
        members = self.members or max(LOT_MEMBERS // len(case.lots), FEWEST_MEMBERS)
        return Scope(blind, relaxed and not case.is_random, members, self)

    def plan(self, case: Case, weather: xr.Dataset, effort: Effort) -> Plan:
        scope = self.scope(case, effort.policy)
        weather = weather.isel(member=slice(scope.members))
        tables = site_tables(case, weather, effort.policy, rng=effort.rng("errors"))
        model = Recourse(tables, holding_shares(case, effort.policy), self)
        tail = self.risk_weight if self.risk == "cvar" else 0
        choices = best_of_anneals(
            case, tables, Cooling.sweeps, effort.part(0.4), tail, self.cvar_level
        )

        def score(choices: list[np.ndarray]) -> float:
            """By the chain, or its exact copy: the solver's own objective can flatter."""
            if not scope.blind_to:
                costs = total_costs(tables, choices)
                return weighted_risk(costs, self.risk, self.risk_weight, self.cvar_level)
            plan, few = plan_of_choices(case, tables, choices, None), slice(PROMISE_MEMBERS)
            results = run_plan(case, plan, weather.isel(member=few), effort)
            return sign_of(case.judged_by) * scope.objective(results)

        objective = score(choices)
        part = effort.part(0.3)
        means = effort.each(
            lambda i: lower_bound(
                tables[i], model.kept, tables[i].costs(choices[i]).mean(), 300, part
            ),
            range(len(tables)),
        )
        # CVaR is never below the mean, and MAD is never below zero.
        bound = sum(means) * (1 if self.risk == "cvar" else 1 - self.risk_weight)

        whole = sum(table.window.sum() for table in tables) * tables[0].members <= WHOLE_UP_TO
        rng = effort.rng("parts")
        for _ in effort.steps(1 if whole else self.parts, "Solving") if whole or self.parts else ():
            free = _all_lots(tables) if whole else _neighbours(tables, choices, rng)
            found, solution = model.solve(choices, free, effort, self.nodes * (50 if whole else 1))
            if solution.found and (value := score(found)) < objective:
                choices, objective = found, value
            if whole:
                bound = max(bound, solution.bound or 0)
                break
        return plan_of_choices(case, tables, choices, objective, bound)


def _all_lots(tables: list[SiteTable]) -> Free:
    return {
        (site, lot): np.arange(days)
        for site, table in enumerate(tables)
        for lot, days in enumerate(table.window)
    }


def _neighbours(
    tables: list[SiteTable], choices: list[np.ndarray], rng: np.random.Generator
) -> Free:
    """At each site, some lots that ripen at about the same time, each free to move a little."""
    free = {}
    for site, (table, choice) in enumerate(zip(tables, choices)):
        usual = table.harvest_weeks(choice).mean(axis=1)
        distance = np.abs(usual - rng.choice(usual)) + rng.random(len(usual))
        for lot in np.argsort(distance)[:LOTS_A_PART].tolist():
            days = choice[lot] + np.arange(-NEARBY_DAYS, NEARBY_DAYS + 1)
            free[site, lot] = days[(days >= 0) & (days < table.window[lot])]
    return free
