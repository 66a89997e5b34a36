"""Turning choices in the weekly table into plans."""

import numpy as np

from twin.case.case import Case
from twin.case.decisions import Decisions
from twin.case.plan import Plan, plan_table
from twin.case.policy import Policy
from twin.planners.dates.limits.feasible import FeasibleSet
from twin.planners.dates.limits.repair import nearest
from twin.planners.dates.scope import fits_the_week_table
from twin.planners.dates.weekly.model import Answer
from twin.planners.dates.weekly.options import Options
from twin.planners.dates.weekly.table import SiteTable, dates_of_choices, total_costs

ANOTHER_WEEK = 5  # against 1 for a change of date


def within_limits(
    case: Case, policy: Policy, tables: list[SiteTable], choices: list[np.ndarray]
) -> tuple[Decisions, list[np.ndarray]]:
    """The nearest plan within the limits, and its choices. Lots keep their weeks if they can."""
    decided = Decisions(dates_of_choices(case, tables, choices))
    if fits_the_week_table(case, policy):
        return decided, choices
    feasible = FeasibleSet.of(case, policy)
    lots, _, dates = feasible.choices
    other_week = np.zeros(len(lots))
    for table, choice in zip(tables, choices) if tables[0].members == 1 else ():
        weeks, own = table.in_full()[:, :, 0], np.isin(lots, table.lots) & ~np.isnat(dates)
        rows = np.searchsorted(table.lots, lots[own])
        days = (table.calendar.day(dates[own]) - table.earliest[rows]).clip(0, weeks.shape[1] - 1)
        other_week[own] = (weeks[rows, days] != weeks[rows, choice[rows]]) * np.where(
            weeks[rows, days] == table.weeks, 2, 1
        )
    decided = nearest(feasible, decided, ANOTHER_WEEK * other_week)
    return decided, [table.choice_of(decided.values) for table in tables]


def plan_of_choices(
    case: Case,
    policy: Policy,
    tables: list[SiteTable],
    choices: list[np.ndarray],
    objective: float | None = None,
    bound: float | None = None,
) -> Plan:
    decided, choices = within_limits(case, policy, tables, choices)
    promised = float(total_costs(tables, choices).mean())
    return Plan(plan_table(case, decided), "feasible", objective, bound, promised=promised)


def plan_of_answers(
    case: Case, policy: Policy, sites: list[Options], answers: list[Answer]
) -> Plan:
    choices = [o.choice(a.assignment) for o, a in zip(sites, answers) if a.assignment is not None]
    assert len(choices) == len(sites)
    bounds = [answer.bound for answer in answers if answer.bound is not None]
    return plan_of_choices(
        case,
        policy,
        [options.table for options in sites],
        choices,
        sum(answer.value for answer in answers),
        sum(bounds) if len(bounds) == len(answers) else None,
    )


def choice_in(table: SiteTable, plan: Plan) -> np.ndarray:
    return table.choice_of(plan.table["planting_date"].to_numpy("M8[D]"))
