"""The extended goal programme for harvests, solved exactly."""

from dataclasses import replace
from typing import NoReturn

import numpy as np
import xarray as xr

from twin.case.case import Case
from twin.case.plan import Plan
from twin.case.schema import Count
from twin.errors import InputError, RunError
from twin.planners.harvests.problem import GoalSettings, HarvestProblem
from twin.planners.protocol import Effort
from twin.solver import Model, Solution, summed


class Goal(GoalSettings):
    """Least deviation from ripeness, or fewest visits to farms, while the mill is fed."""

    nodes: Count = 5000

    def plan(self, case: Case, weather: xr.Dataset, effort: Effort) -> Plan:
        problem = HarvestProblem.of(case, weather, self)
        schedule, solution = solve_goal(problem, effort, self.nodes)
        if schedule is None or not problem.feasible(schedule):
            explain_failure(problem, effort, proved=solution.status == "infeasible")
        return problem.plan(schedule, solution.bound)


def solve_goal(
    problem: HarvestProblem,
    effort: Effort,
    nodes: int,
    *,
    elastic: bool = False,
    gap: float = 0,
    extra: np.ndarray | None = None,
) -> tuple[np.ndarray | None, Solution]:
    """`elastic` lets demand go short, and makes the shortfall the objective.

    `extra` is a further cost by plot and month.
    """
    model, (on_sum, on_max, on_farms) = Model(), problem.weights
    cut = {(plot, month): model.integer() for plot, month in np.argwhere(problem.allowed).tolist()}
    months, cost = range(len(problem.dates)), []
    largest = model.integer(high=problem.deviation.max())
    for plot, row in enumerate(problem.allowed):
        own = [(cut[plot, m], problem.deviation[plot, m]) for m in np.flatnonzero(row).tolist()]
        model.equal(summed(variable for variable, _ in own), 1)
        cost += [(variable, on_sum * deviation) for variable, deviation in own]
        if on_max:
            model.at_most([*own, (largest, -1)], 0)
    if extra is not None:
        cost += [(variable, extra[place]) for place, variable in cut.items()]
    short = [model.variable(0, None if elastic else 0) for _ in months]
    for m in months:
        plots = np.flatnonzero(problem.allowed[:, m]).tolist()
        model.at_least(
            [*((cut[p, m], problem.tonnes[p, m]) for p in plots), (short[m], 1)], problem.demand[m]
        )
        if on_farms or problem.max_farms <= problem.farm.max():
            visit = [model.integer() for _ in range(problem.farm.max() + 1)]
            for plot in plots:
                model.at_most([(cut[plot, m], 1), (visit[problem.farm[plot]], -1)], 0)
            model.at_most(summed(visit), problem.max_farms)
            cost += summed(visit, on_farms)
    objective = summed(short) if elastic else [*cost, (largest, on_max)]
    solution = model.minimise(objective, nodes=nodes, seconds=effort.seconds_left, gap=gap)
    if not solution.found:
        return None, solution
    chosen = np.zeros(problem.allowed.shape)
    chosen[problem.allowed] = [solution.value(variable) for variable in cut.values()]
    return chosen.argmax(axis=1), solution


def explain_failure(problem: HarvestProblem, effort: Effort, *, proved: bool) -> NoReturn:
    """Name the months that are short in the plan with the least shortfall."""
    case = problem.case
    patient = replace(effort, seconds=None) if proved else effort
    nodes = max(2_000_000 // problem.allowed.size, 1) * (20 if len(problem.farm) < 50 else 1)
    schedule, solution = solve_goal(problem, patient, nodes, elastic=True)
    if schedule is None or not (proved or (solution.bound or 0) > 1e-6):
        raise RunError(
            "no plan that feeds the mill was found within the limit, though one may exist; "
            "allow more effort (--seconds, or the planner's settings), or try the other planner"
        )
    short = problem.shortfall(schedule)
    listed = ", ".join(
        f"{date.item():%Y-%m (%B)} by {amount:,.1f} {case.spec.unit}"
        for date, amount in zip(problem.dates, short)
        if amount
    )
    least = "least" if solution.status == "optimal" else "least found"
    verdict = "is infeasible: whole plots cannot supply every month"
    if case.spec.store.shelf_life_days or any(crop.value_loss_per_day for crop in case.crops):
        verdict = (
            "has no plan that this planner can find, as it starts each month's cutting on the "
            "contract's first day and keeps no stock; a plan of your own may still supply the mill"
        )
    raise InputError(
        f"{case.origin} {verdict}. The plan with the "
        f"{least} shortfall, {short.sum():,.1f} {case.spec.unit}, is short in {listed}; lower that "
        "demand, split plots, or raise harvest.max_farms"
    )
