"""The nearest plan that keeps the limits or, if there is none, a few limits that conflict.

The nearest plan comes from an integer programme that picks one choice for each lot. The limits that
conflict are found by Junker's QuickXplain.
"""

import numpy as np

from twin.case.decisions import Decisions
from twin.case.plan_limits import CHANGE_LIMIT, Choices
from twin.errors import InputError, counted
from twin.planners.dates.limits.feasible import FeasibleSet
from twin.solver import pick_one_of_each

# What a change of a lot costs, on top of 1 for any change at all.
COST_PER_DAY_MOVED = 0.02
COST_OF_ANOTHER_VARIETY = 0.3
COST_OF_LEAVING_OUT = 30  # or of sowing a lot that was left out
# Choices up to this distance, which are shifts of up to four days, are tried first for speed.
NEARBY_DISTANCE = 1 + 4.5 * COST_PER_DAY_MOVED
SOLVER_GAP = 0.03  # the solver stops within this share of the least possible cost


def distances(choices: Choices, wanted: Decisions) -> np.ndarray:
    """Give, for each choice, the cost of changing its lot to it from the plan `wanted`."""
    _, wanted_options, wanted_dates = (column[choices.lots] for column in Choices.of(wanted))
    both_are_sown = ~np.isnat(wanted_dates) & ~np.isnat(choices.dates)
    days_moved = np.abs(np.where(both_are_sown, (choices.dates - wanted_dates).astype(int), 0))
    variety_costs = np.where(choices.options != wanted_options, COST_OF_ANOTHER_VARIETY, 0)
    moving_costs = COST_PER_DAY_MOVED * days_moved + variety_costs
    change_costs = 1 + np.where(both_are_sown, moving_costs, COST_OF_LEAVING_OUT)
    return np.where(choices.differ_from(wanted), change_costs, 0)


def nearest_feasible_plan(
    feasible: FeasibleSet, wanted: Decisions, extra_costs: np.ndarray | float = 0
) -> Decisions:
    """Give a plan near `wanted` that keeps the limits, or raise an error that says why none does.

    `extra_costs` are added to the distance of each choice.
    """
    if feasible.keeps(wanted):
        return wanted
    all_distances = distances(feasible.choices, wanted)
    nearby_distances = np.where(all_distances <= NEARBY_DISTANCE, all_distances, np.inf)
    all_limits = np.arange(len(feasible.limits))
    for costs in (nearby_distances, all_distances):
        taken = _solve(feasible, all_limits, costs + extra_costs)
        if taken is not None:
            return feasible.plan_of(taken, wanted)
    raise InputError(f"{feasible.case.origin}: {_explain_infeasibility(feasible)}")


def _solve(
    feasible: FeasibleSet,
    limits: np.ndarray | list[int],
    costs: np.ndarray | None = None,
    gap: float = SOLVER_GAP,
) -> np.ndarray | None:
    """Give the index of a choice for each lot, or None if no plan keeps the limits.

    `limits` are the indices of the limits to keep. `costs` are by choice; without them, any plan
    that keeps those limits will do.
    """
    rows = np.isin(feasible.limit_of_row, limits)
    lots = feasible.choices.lots
    if costs is None:
        costs = np.zeros(len(lots))
    return pick_one_of_each(
        lots, costs, feasible.matrix[rows], feasible.low[rows], feasible.high[rows], gap=gap
    )


def _explain_infeasibility(feasible: FeasibleSet) -> str:
    """Say in words why no plan keeps the limits, and what to ease."""
    names = [limit.name for limit in feasible.limits]
    other_limits = [number for number, name in enumerate(names) if name != CHANGE_LIMIT]
    if CHANGE_LIMIT in names:  # the limit on the number of changed lots, which is always the last
        changes = feasible.choices.differ_from(feasible.baseline).astype(float)
        taken = _solve(feasible, other_limits, changes, gap=0)
        if taken is not None:
            needed = int(changes[taken].sum())
            return (
                f"it takes {counted(needed, 'change')} to keep the limits, but {CHANGE_LIMIT} is "
                f"{feasible.limits[-1].high:g}; raise it to {needed} or more"
            )

    *first, last = (
        names[number] for number in _minimal_conflict(feasible, kept=[], suspects=other_limits)
    )
    if not first:
        return f"no plan within the planting windows can keep {last}; ease it, or widen the windows"
    return (
        f"within the planting windows, these limits cannot all hold: {', '.join(first)} and "
        f"{last}; ease one of them"
    )


def _minimal_conflict(feasible: FeasibleSet, kept: list[int], suspects: list[int]) -> list[int]:
    """Find a minimal set of `suspects` that no plan keeps together with the limits `kept`.

    All three lists hold indices into `feasible.limits`.
    """
    if kept and _solve(feasible, kept) is None:
        return []
    if len(suspects) == 1:
        return suspects
    middle = len(suspects) // 2
    first_half = suspects[:middle]
    second_half = suspects[middle:]
    from_second_half = _minimal_conflict(feasible, kept + first_half, second_half)
    from_first_half = _minimal_conflict(feasible, kept + from_second_half, first_half)
    return from_first_half + from_second_half
