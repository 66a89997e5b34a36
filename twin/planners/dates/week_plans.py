"""Turning choices in the weekly table into plans."""

import numpy as np

from twin.case.case import Case
from twin.case.plan import Plan, plan_table
from twin.planners.dates.week_options import Options
from twin.planners.dates.week_table import SiteTable, dates_of_choices, total_costs
from twin.planners.dates.weeks import Answer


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
