"""Changing, in season, the harvest months of the plots that still stand.

The goal programme of `goal.py` is solved again on those plots and on what the mill is still owed.
Its objective is the total deviation from ripeness, plus a charge for each plot that changes month.

A *plot* is a lot, and its *deviation* is the number of months between its ripeness and its cutting.
A *schedule* is an array with each plot's month, as an index into the problem's months.
"""

from dataclasses import replace

import numpy as np
import pandas as pd
import xarray as xr

from twin.case.case import Case
from twin.case.decisions import Decisions
from twin.chain.known import Known
from twin.common.days import DAY
from twin.errors import InputError, warn
from twin.planners.changes import Replanned, chain_gains
from twin.planners.harvests.goal import solve_goal
from twin.planners.harvests.problem import DEMAND_TOLERANCE, GoalSettings, HarvestProblem
from twin.planners.protocol import Effort

LEAST_GAIN_MONTHS = 0.01  # added to the charge for a change, so that a tie keeps the old month
NODES = 200  # the most nodes of branch and bound in each solve
GAP = 0.01  # the relative gap to the bound at which the solver may stop
FORECAST_MEMBERS = 100  # the members that are run to forecast when plots will be ripe


def replan(
    case: Case, decided: Decisions, known: Known, weather: xr.Dataset, effort: Effort
) -> Replanned:
    """Plan the months again, on what is left of the plots and of the mill's demand.

    `decided` is the present plan, whose `values` are the plots' harvest dates.
    """
    contracts = case.contracts
    assert contracts is not None
    tomorrow = known.as_of + DAY  # `as_of` is the last day that is over

    # A plot is free to move if it is reported to stand, or is still to be cut. No free plot can be
    # cut before tomorrow.
    is_still_to_cut = (decided.values >= tomorrow) & ~known.is_harvested & ~known.lost
    is_reported_standing = known.standing_on == known.as_of
    is_free = is_reported_standing | is_still_to_cut
    kept_dates = np.where(is_free, np.maximum(decided.values, tomorrow), decided.values)
    kept = replace(decided, values=kept_dates)
    unchanged = Replanned(kept=kept, new=kept)
    if not (is_free.any() and (contracts["to"] >= tomorrow).any()):
        return unchanged

    # A run of the kept plan says when the plots ripen, and what the mill has had.
    forecast_weather = weather.isel(member=slice(FORECAST_MEMBERS))
    all_results, _ = chain_gains(case, unchanged, known, forecast_weather, effort)
    results = all_results.isel(plan=0)  # its plans are all alike
    ripe_dates = _median_ripe_dates(results)
    remaining_case = case.with_tables(
        lots=case.lots[is_free].reset_index(drop=True),
        contracts=_still_owed(contracts, results, tomorrow),
    )
    try:
        problem = HarvestProblem.ripe_on(
            remaining_case, ripe_dates[is_free], GoalSettings(objective="sum")
        )
    except InputError as error:
        warn(f"the harvest months were not planned again: {error}")
        return unchanged

    kept_months = kept.values[is_free].astype("M8[M]")
    is_another_month = problem.dates.astype("M8[M]") != kept_months[:, None]
    change_cost = effort.policy.built_in.change_cost + LEAST_GAIN_MONTHS
    schedule = _best_schedule(problem, is_another_month * change_cost, effort)
    if schedule is None:
        return unchanged

    # A plot that keeps its month keeps its date too.
    has_moved = is_another_month[np.arange(len(schedule)), schedule]
    dates = kept.values.copy()
    dates[is_free] = np.where(has_moved, problem.cutting_dates(schedule), dates[is_free])
    return Replanned(kept=kept, new=replace(kept, values=dates))


def _median_ripe_dates(results: xr.Dataset) -> np.ndarray:
    """Give each plot's median ripe date, which is at most the day after the results end."""
    days = np.minimum(results["ready_day"].median("member").values, results.sizes["date"])
    return np.datetime64(results.attrs["start"]) + days.astype(int) * DAY


def _still_owed(
    contracts: pd.DataFrame, results: xr.Dataset, tomorrow: np.datetime64
) -> pd.DataFrame:
    """Give the contracts that are still open tomorrow, with what remains to be delivered.

    Some have already begun. All crop cut since the earliest of those began counts as delivered to
    them, in proportion to their quantities.
    """
    daily_harvest = results["daily_harvest"].mean("member").sum("site").to_series()
    past_harvest = daily_harvest[daily_harvest.index < tomorrow]
    owed = contracts[contracts["to"] >= tomorrow].copy()

    has_begun = owed["from"] < tomorrow
    begun_quantity = owed.loc[has_begun, "quantity"].sum()
    if begun_quantity:
        delivered = past_harvest[past_harvest.index >= owed.loc[has_begun, "from"].min()].sum()
        share_left = max(1 - delivered / begun_quantity, 0)
        owed["quantity"] = owed["quantity"] * np.where(has_begun, share_left, 1)
    owed.loc[has_begun, "from"] = tomorrow
    return owed


def _best_schedule(
    problem: HarvestProblem, change_costs: np.ndarray, effort: Effort
) -> np.ndarray | None:
    """Solve the goal programme. If the mill must go short, first make the shortfall least.

    `change_costs` is by (plot, month). None means that the solver found no schedule.
    """
    schedule, _ = solve_goal(problem, effort, NODES, gap=GAP, extra_costs=change_costs)
    if schedule is not None:
        return schedule

    fullest, _ = solve_goal(problem, effort, NODES, elastic=True, gap=GAP)
    if fullest is None:
        return None
    reachable_demand = (problem.demand - problem.shortfall(fullest)) * (1 - DEMAND_TOLERANCE)
    eased = replace(problem, demand=reachable_demand)
    schedule, _ = solve_goal(eased, effort, NODES, gap=GAP, extra_costs=change_costs)
    return fullest if schedule is None else schedule
