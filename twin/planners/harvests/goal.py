"""Florentino et al.'s extended goal programme for harvests, solved exactly.

Variables: a binary cut for each plot and month in which the plot may be cut; the largest deviation
from ripeness; and, where farms matter, a binary visit for each farm and month.

Constraints: each plot is cut once, with a deviation of at most the largest. Each month's tonnes
meet its demand. A plot is cut only if its farm is visited, and a month's visits have a limit.

Objective: the least weighted sum of the total deviation, the largest deviation and the visits. In
the *elastic* form, months may fall short of their demand, and the objective is the total shortfall.

A *plot* is a lot, and its *deviation* is the number of months between its ripeness and its cutting.
A *schedule* is an array with each plot's month. `problem.py` holds the data.
"""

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
from twin.solver import LinearModel, Solution, Variable, scaled, summed

# To explain a failure, the solver seeks the least shortfall. Its nodes × plots × months are limited
# to EXPLAINING_WORK, or to FEW_PLOTS_FACTOR times that if there are fewer than FEW_PLOTS plots.
EXPLAINING_WORK = 2_000_000
FEW_PLOTS = 50
FEW_PLOTS_FACTOR = 20
LEAST_SHORTFALL = 1e-6  # in the crop's unit; a smaller shortfall is rounding error

Terms = list[tuple[Variable, float]]  # a linear sum, as pairs of a variable and its coefficient
Cuts = dict[tuple[int, int], Variable]  # by plot and month


class Goal(GoalSettings):
    """The exact planner of the least deviation from ripeness, or the fewest visits to farms."""

    nodes: Count = 5000  # the most nodes of branch and bound

    def plan(self, case: Case, weather: xr.Dataset, effort: Effort) -> Plan:
        problem = HarvestProblem.of(case, weather, self)
        schedule, solution = solve_goal(problem, effort, self.nodes)
        if schedule is None or not problem.is_feasible(schedule):
            explain_failure(problem, effort, proved=solution.status == "infeasible")
        return problem.plan(schedule, solution.bound)


def solve_goal(
    problem: HarvestProblem,
    effort: Effort,
    nodes: int,
    *,
    elastic: bool = False,
    gap: float = 0,
    extra_costs: np.ndarray | None = None,
) -> tuple[np.ndarray | None, Solution]:
    """Solve the programme, and give the schedule, or None, with the solver's status and bound.

    The solver stops after `nodes` of branching, or within a relative `gap` of its bound. `elastic`
    lets demand go short, and makes the shortfall the objective. `extra_costs` is a further cost by
    plot and month.
    """
    model = LinearModel()
    cuts = {(plot, month): model.integer() for plot, month in np.argwhere(problem.allowed).tolist()}
    largest_deviation = model.integer(high=problem.deviation.max())
    cost = _define_plots(model, problem, cuts, largest_deviation)
    if extra_costs is not None:
        cost += [(cut, extra_costs[plot, month]) for (plot, month), cut in cuts.items()]

    shortfalls = [model.variable(high=None if elastic else 0) for _ in problem.dates]
    for month, shortfall in enumerate(shortfalls):
        cost += _define_month(model, problem, cuts, month, shortfall)
    cost.append((largest_deviation, problem.weights.max_deviation))

    objective = summed(shortfalls) if elastic else cost
    solution = model.minimise(objective, nodes=nodes, seconds=effort.seconds_left, gap=gap)
    if not solution.found:
        return None, solution
    cut_values = np.zeros(problem.allowed.shape)
    cut_values[problem.allowed] = solution.values_of(cuts.values())
    return cut_values.argmax(axis=1), solution


def _define_plots(
    model: LinearModel, problem: HarvestProblem, cuts: Cuts, largest_deviation: Variable
) -> Terms:
    """Cut each plot once, and give the cost of the plots' total deviation."""
    cost: Terms = []
    for plot, is_allowed in enumerate(problem.allowed):
        months = np.flatnonzero(is_allowed).tolist()
        model.equal(summed(cuts[plot, month] for month in months), 1)
        deviation = [(cuts[plot, month], problem.deviation[plot, month]) for month in months]
        cost += scaled(deviation, problem.weights.total_deviation)
        if problem.weights.max_deviation:
            model.at_most([*deviation, (largest_deviation, -1)], 0)
    return cost


def _define_month(
    model: LinearModel, problem: HarvestProblem, cuts: Cuts, month: int, shortfall: Variable
) -> Terms:
    """Meet a month's demand within the limit on farms, and give the cost of its visits."""
    plots = np.flatnonzero(problem.allowed[:, month]).tolist()
    supply = [(cuts[plot, month], problem.tonnes[plot, month]) for plot in plots]
    model.at_least([*supply, (shortfall, 1)], problem.demand[month])

    farm_count = problem.farm.max() + 1
    if not problem.weights.farm_visits and problem.max_farms >= farm_count:
        return []
    visits = [model.integer() for _ in range(farm_count)]
    for plot in plots:
        model.at_most([(cuts[plot, month], 1), (visits[problem.farm[plot]], -1)], 0)
    model.at_most(summed(visits), problem.max_farms)
    return summed(visits, problem.weights.farm_visits)


def explain_failure(problem: HarvestProblem, effort: Effort, *, proved: bool) -> NoReturn:
    """Raise an error that names the short months of the plan with the least shortfall.

    `proved` says that the problem is known to be infeasible, and then no time limit applies.
    """
    if proved:
        effort = replace(effort, seconds=None)
    nodes = max(EXPLAINING_WORK // problem.allowed.size, 1)
    if len(problem.farm) < FEW_PLOTS:
        nodes *= FEW_PLOTS_FACTOR
    schedule, solution = solve_goal(problem, effort, nodes, elastic=True)

    must_fall_short = proved or (solution.bound is not None and solution.bound > LEAST_SHORTFALL)
    if schedule is None or not must_fall_short:
        raise RunError(
            "no plan that feeds the mill was found within the limit, though one may exist; "
            "allow more effort (--seconds, or the planner's settings), or try the other planner"
        )

    case = problem.case
    shortfalls = problem.shortfall(schedule)
    short_months = ", ".join(
        f"{date.item():%Y-%m (%B)} by {amount:,.1f} {case.spec.unit}"
        for date, amount in zip(problem.dates, shortfalls)
        if amount
    )
    least = "least" if solution.status == "optimal" else "least found"
    # Stock, or a better day within a month, could supply the mill where this model cannot.
    if case.spec.store.shelf_life_days or any(crop.value_loss_per_day for crop in case.crops):
        verdict = (
            "has no plan that this planner can find, as it starts each month's cutting on the "
            "contract's first day and keeps no stock; a plan of your own may still supply the mill"
        )
    else:
        verdict = "is infeasible: whole plots cannot supply every month"
    raise InputError(
        f"{case.origin} {verdict}. The plan with the {least} shortfall, {shortfalls.sum():,.1f} "
        f"{case.spec.unit}, is short in {short_months}",
        file=case.origin,
        fix="lower that demand, split plots, or raise harvest.max_farms",
    )
