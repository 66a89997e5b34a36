"""Turning choices in the week table into plans that keep the case's limits."""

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
from twin.planners.dates.weekly.table import SiteTable, dates_of_choices, total_costs

OTHER_WEEK_PENALTY = 5  # against 1 for a change of date
LOST_LOT_PENALTY = 2 * OTHER_WEEK_PENALTY


def plan_of_choices(
    case: Case,
    policy: Policy,
    tables: list[SiteTable],
    choices: list[np.ndarray],
    objective: float | None = None,
    bound: float | None = None,
) -> Plan:
    """Make the plan nearest to a choice for each site, among those that keep the limits."""
    decided = Decisions(dates_of_choices(case, tables, choices))
    if not fits_the_week_table(case, policy):
        feasible = FeasibleSet.of(case, policy)
        decided = nearest_feasible_plan(
            feasible, decided, _week_change_penalties(feasible, tables, choices)
        )
        choices = [table.choice_of(decided.values) for table in tables]
    promised = float(total_costs(tables, choices).mean())
    return Plan(plan_table(case, decided), "feasible", objective, bound, promised=promised)


def plan_of_solutions(
    case: Case, policy: Policy, sites: list[WeekOptions], answers: list[WeekSolution]
) -> Plan:
    """Make a plan from each site's answer. It has a bound only if every answer has one."""
    choices = []
    for options, answer in zip(sites, answers):
        assert answer.assignment is not None
        choices.append(options.choice(answer.assignment))

    tables = [options.table for options in sites]
    objective = sum(answer.value for answer in answers)
    bounds = [answer.bound for answer in answers if answer.bound is not None]
    bound = sum(bounds) if len(bounds) == len(answers) else None
    return plan_of_choices(case, policy, tables, choices, objective, bound)


def choice_in(table: SiteTable, plan: Plan) -> np.ndarray:
    """Read a site's choice back from a plan."""
    return table.choice_of(plan.table["planting_date"].to_numpy("M8[D]"))


def _week_change_penalties(
    feasible: FeasibleSet, tables: list[SiteTable], choices: list[np.ndarray]
) -> np.ndarray:
    """Penalise each of the feasible set's choices that would change its lot's harvest week.

    With several members a lot has no one week to keep, so nothing is penalised.
    """
    lots, _, dates = feasible.choices
    penalties = np.zeros(len(lots))
    if tables[0].members != 1:
        return penalties

    for table, choice in zip(tables, choices):
        weeks_by_day = table.weeks_by_lot_and_day()[:, :, 0]
        sown_at_site = np.isin(lots, table.lots) & ~np.isnat(dates)
        rows = np.searchsorted(table.lots, lots[sown_at_site])
        days = table.calendar.day(dates[sown_at_site]) - table.earliest[rows]
        new_weeks = weeks_by_day[rows, days.clip(0, weeks_by_day.shape[1] - 1)]
        chosen_weeks = weeks_by_day[rows, choice[rows]]
        penalty = np.where(new_weeks == table.weeks, LOST_LOT_PENALTY, OTHER_WEEK_PENALTY)
        penalties[sown_at_site] = np.where(new_weeks != chosen_weeks, penalty, 0)
    return penalties
