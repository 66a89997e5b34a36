"""What a little more of each limit and capacity would be worth, from the model's dual values."""

from collections import defaultdict
from typing import Any

import numpy as np

from twin.case.case import Case
from twin.case.plan_limits import Limit
from twin.planners.dates.limits.feasible import FeasibleSet
from twin.planners.dates.two_stage.harvest import CapacityRow
from twin.planners.dates.two_stage.programme import BuiltProgramme
from twin.solver import Solution

MOST_IN_A_NOTE = 6  # limits that the plan's note names
# The words for easing each limit on planting by one unit, by the limit's name.
PLANTER_STEPS = {
    "field.lots_per_day": "1 more lot a day",
    "field.area_per_day": "1 more in area a day",
}


def shadow_prices(
    feasible: FeasibleSet, built: BuiltProgramme, split_solution: Solution
) -> list[dict[str, Any]]:
    """List what easing each limit and capacity would be worth, the largest worth first.

    Each item has the `limit`'s name, a `step` in words such as "1 more", and that step's `worth` in
    money a season. `split_solution` solves the programme with lots that may be split among choices,
    as only such a solution has dual values.
    """
    worths: dict[tuple[str, str], float] = defaultdict(float)  # by limit and step
    for feasible_row, row in built.limit_rows:
        limit = feasible.limits[feasible.limit_of_row[feasible_row]]
        dual = split_solution.dual(row)
        # A limit that is not physical and has several rows ties lots together, as `together` does.
        # No single step would ease it, so it is left out.
        has_one_row = not limit.rows.any()  # all its weights are in row 0
        if limit.physical or has_one_row:
            step = _describe_step(limit, dual)
            # The row was divided by its scale, so this gives the worth in the limit's own unit.
            worths[limit.name, step] += abs(dual) / feasible.scale[feasible_row]

    for capacity in built.capacity_rows:
        dual = split_solution.dual(capacity.row)
        # More capacity counts only for the share of the day or week that is open.
        worth = abs(dual) * split_solution.value(capacity.is_open) * capacity.step
        worths[_describe_capacity(feasible.case, capacity)] += worth

    ranked = sorted(worths.items(), key=lambda item: -round(item[1], 2))
    return [
        {"limit": name, "step": step, "worth": round(float(worth), 2)}
        for (name, step), worth in ranked
    ]


def price_notes(prices: list[dict[str, Any]]) -> list[str]:
    """Write a note on the dearest limits, or none if no limit costs anything."""
    phrases = [
        f"{price['limit']}, {format_money(price['worth'])} for {price['step']}"
        for price in prices[:MOST_IN_A_NOTE]
        if price["worth"]
    ]
    if not phrases:
        return []
    opening = "By the solver's model, easing a limit a little is worth this much a season"
    return [f"{opening}: {'; '.join(phrases)}."]


def format_money(amount: float) -> str:
    """Write an amount with two decimals if it is small, and otherwise with none."""
    decimals = 0 if amount > 99 else 2
    return f"{amount:,.{decimals}f}"


def _describe_step(limit: Limit, dual: float) -> str:
    """Word the step that eases a limit. A positive dual value means that its low end binds."""
    if limit.name in PLANTER_STEPS:
        return PLANTER_STEPS[limit.name]
    low_end_binds = limit.high == np.inf or (dual > 0 and limit.low > -np.inf)
    return "1 less" if low_end_binds else "1 more"


def _describe_capacity(case: Case, capacity: CapacityRow) -> tuple[str, str]:
    """Word a capacity, and the step that eases it."""
    if capacity.kind == "crews":
        if case.shares_crews:
            return "the crews", "1 more"
        return f"the crews of {case.sites[capacity.place]}", "1 more"
    step = "1% more" if capacity.kind == "daily" else f"1 {case.spec.unit} more"
    return f"the {capacity.kind} capacity of {case.sites[capacity.place]}", step
