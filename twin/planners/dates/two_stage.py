"""The two-stage planner of dates: a start from annealing, then the model, whole or in parts."""

from dataclasses import replace

import numpy as np
import xarray as xr

from twin.case.case import Case
from twin.case.plan import Plan
from twin.case.schema import Count, Days
from twin.planners.dates.annealing import Cooling, best_of_anneals
from twin.planners.dates.recourse import Free, Recourse, holding_shares, lower_bound
from twin.planners.dates.simple import plan_of_choices
from twin.planners.dates.table import SiteTable, site_tables, total_costs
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

    def plan(self, case: Case, weather: xr.Dataset, effort: Effort) -> Plan:
        members = self.members or max(LOT_MEMBERS // len(case.lots), FEWEST_MEMBERS)
        tables = site_tables(case, weather.isel(member=slice(members)), rng=effort.rng("errors"))
        model = Recourse(tables, holding_shares(case), self)
        tail = self.risk_weight if self.risk == "cvar" else 0
        choices = best_of_anneals(
            case, tables, Cooling.sweeps, effort.part(0.4), tail, self.cvar_level
        )
        costs = total_costs(tables, choices)  # with no holding, which is always allowed
        objective = weighted_risk(costs, self.risk, self.risk_weight, self.cvar_level)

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
            if solution.found and solution.objective < objective:
                choices, objective = found, solution.objective
            if whole:
                bound = max(bound, solution.bound or 0)
                break
        plan = plan_of_choices(case, tables, choices, objective, bound)
        return replace(
            plan,
            notes=(
                f"Proved within {plan.gap:.1%} of the best plan for its "
                f"{tables[0].members} members.",
            ),
        )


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
