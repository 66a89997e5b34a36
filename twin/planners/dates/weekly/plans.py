"""Turning results from the week table into plans that keep the case's limits.

The week table gives a site's plan as *offsets*: for each lot, the days from the start of its window
to its planting.
"""

import numpy as np

from twin.case.case import Case
from twin.case.decisions import Decisions
from twin.case.plan import Plan, plan_table
from twin.case.policy import Policy
from twin.planners.dates.limits.feasible import FeasibleSet
from twin.planners.dates.limits.repair import nearest_feasible_plan
from twin.planners.dates.scope import fits_the_week_table
from twin.planners.dates.weekly.model import WeekSolution
from twin.planners.dates.weekly.options import WeekOptions
from twin.planners.dates.weekly.table import SiteTable, dates_of_offsets, total_costs

# For a lot that is moved to keep the limits, on a scale where any change of date costs 1.
OTHER_WEEK_PENALTY = 5
LOST_LOT_PENALTY = 2 * OTHER_WEEK_PENALTY


def plan_of_offsets(
    case: Case,
    policy: Policy,
    tables: list[SiteTable],
    offsets_by_site: list[np.ndarray],
    objective: float | None = None,
    bound: float | None = None,
) -> Plan:
    """Make the plan nearest to each site's offsets, among those that keep the limits.

    `objective` and `bound` are passed on to the plan.
    """
    decided = Decisions(dates_of_offsets(case, tables, offsets_by_site))
    if not fits_the_week_table(case, policy):  # it may have limits that the table ignored
        feasible = FeasibleSet.of(case, policy)
        decided = nearest_feasible_plan(
            feasible, decided, _week_change_penalties(feasible, tables, offsets_by_site)
        )
        offsets_by_site = [table.offsets_of(decided.values) for table in tables]
    promised = float(total_costs(tables, offsets_by_site).mean())
    return Plan(
        plan_table(case, decided),
        status="feasible",
        objective=objective,
        bound=bound,
        promised=promised,
    )


def plan_of_solutions(
    case: Case, policy: Policy, sites: list[WeekOptions], solutions: list[WeekSolution]
) -> Plan:
    """Make a plan from each site's solution. It has a bound only if every solution has one."""
    offsets_by_site = []
    for options, solution in zip(sites, solutions):
        assert solution.assignment is not None
        offsets_by_site.append(options.offsets(solution.assignment))

    tables = [options.table for options in sites]
    objective = sum(solution.value for solution in solutions)
    bounds = [solution.bound for solution in solutions if solution.bound is not None]
    bound = sum(bounds) if len(bounds) == len(solutions) else None
    return plan_of_offsets(case, policy, tables, offsets_by_site, objective, bound)


def offsets_in(table: SiteTable, plan: Plan) -> np.ndarray:
    """Read a site's offsets back from a plan."""
    return table.offsets_of(plan.table["planting_date"].to_numpy("M8[D]"))


def _week_change_penalties(
    feasible: FeasibleSet, tables: list[SiteTable], offsets_by_site: list[np.ndarray]
) -> np.ndarray:
    """Penalise each of the feasible set's choices that would change its lot's harvest week.

    With several members a lot has no one week to keep, so nothing is penalised.
    """
    lots, _, dates = feasible.choices
    penalties = np.zeros(len(lots))
    if tables[0].members != 1:
        return penalties

    for table, offsets in zip(tables, offsets_by_site):
        weeks_by_day = table.weeks_by_lot_and_day()[:, :, 0]  # in the only member
        sown_at_site = np.isin(lots, table.lots) & ~np.isnat(dates)
        site_lots = np.searchsorted(table.lots, lots[sown_at_site])  # indices into the table
        window_opens = table.earliest[site_lots]
        days = table.calendar.day(dates[sown_at_site]) - window_opens
        new_weeks = weeks_by_day[site_lots, days.clip(0, weeks_by_day.shape[1] - 1)]
        chosen_weeks = weeks_by_day[site_lots, offsets[site_lots]]
        penalty = np.where(new_weeks == table.lost_week, LOST_LOT_PENALTY, OTHER_WEEK_PENALTY)
        penalties[sown_at_site] = np.where(new_weeks != chosen_weeks, penalty, 0)
    return penalties
