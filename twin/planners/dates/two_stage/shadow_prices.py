"""What a little more of each limit and capacity would be worth, from the model's dual values."""

from collections import defaultdict
from typing import Any

import numpy as np

from twin.case.case import Case
from twin.planners.dates.limits.feasible import FeasibleSet
from twin.planners.dates.two_stage.programme import Built
from twin.solver import Solution

MOST_IN_A_NOTE = 6
PLANTERS = {"field.lots_per_day": "1 more lot a day", "field.area_per_day": "1 more in area a day"}


def shadow_prices(feasible: FeasibleSet, built: Built, split: Solution) -> list[dict[str, Any]]:
    """Each with its `limit`, a `step` that eases it, and that step's `worth`. The dearest first."""
    worths: dict[tuple[str, str], float] = defaultdict(float)
    for number, row in built.limit_rows:
        limit, dual = feasible.limits[feasible.limit_of_row[number]], split.dual(row)
        if limit.physical or not limit.rows.any():  # the others tie lots, and have no one step
            is_least = limit.high == np.inf or (dual > 0 and limit.low > -np.inf)
            step = PLANTERS.get(limit.name, "1 less" if is_least else "1 more")
            worths[limit.name, step] += abs(dual) / feasible.scale[number]
    for own in built.capacity_rows:
        worth = abs(split.dual(own.row)) * split.value(own.is_open) * own.step
        worths[_words(feasible.case, own.kind, own.place)] += worth
    ranked = sorted(worths.items(), key=lambda item: -round(item[1], 2))
    return [
        {"limit": limit, "step": step, "worth": round(float(worth), 2)}
        for (limit, step), worth in ranked
    ]


def _words(case: Case, kind: str, place: int) -> tuple[str, str]:
    if kind == "crews":
        return "the crews" + ("" if case.shares_crews else f" of {case.sites[place]}"), "1 more"
    step = "1% more" if kind == "daily" else f"1 {case.spec.unit} more"
    return f"the {kind} capacity of {case.sites[place]}", step


def price_notes(prices: list[dict[str, Any]]) -> list[str]:
    said = [
        f"{own['limit']}, {own['worth']:,.{0 if own['worth'] > 99 else 2}f} for {own['step']}"
        for own in prices[:MOST_IN_A_NOTE]
        if own["worth"]
    ]
    opening = "By the solver's model, easing a limit a little is worth this much a season"
    return [f"{opening}: {'; '.join(said)}."] if said else []
