"""The nearest plan that keeps the limits or, if there is none, a few limits that conflict."""

import numpy as np

from twin.case.decisions import Decisions
from twin.case.plan_limits import CHANGES, Choices
from twin.errors import InputError, counted
from twin.planners.dates.limits.feasible import FeasibleSet
from twin.solver import pick_one_of_each

# What a change costs, against 1 for any change of a lot.
A_DAY, A_VARIETY, LEAVING_OUT = 0.02, 0.3, 30
NEARBY = 1 + 4.5 * A_DAY  # choices up to this cost are tried first, which is much quicker


def distances(choices: Choices, wanted: Decisions) -> np.ndarray:
    """Of each choice from a plan's."""
    _, options, dates = (values[choices.lots] for values in Choices.of(wanted))
    dated = ~np.isnat(dates) & ~np.isnat(choices.dates)
    moved = A_DAY * np.abs((choices.dates - dates).astype(int) * dated) + A_VARIETY * (
        choices.options != options
    )
    return choices.differ_from(wanted) * (1 + np.where(dated, moved, LEAVING_OUT))


def nearest(
    feasible: FeasibleSet, wanted: Decisions, more_costs: np.ndarray | float = 0
) -> Decisions:
    if feasible.keeps(wanted):
        return wanted
    distance = distances(feasible.choices, wanted)
    everything = np.arange(len(feasible.limits))
    for costs in (np.where(distance <= NEARBY, distance, np.inf), distance):
        if (taken := _solve(feasible, everything, costs + more_costs)) is not None:
            return feasible.plan_of(taken, wanted)
    raise InputError(f"{feasible.case.origin}: {_why_there_is_none(feasible)}")


def _solve(
    feasible: FeasibleSet,
    limits: np.ndarray | list[int],
    costs: np.ndarray | None = None,
    gap: float = 0.03,
) -> np.ndarray | None:
    rows, lots = np.isin(feasible.limit_of_row, limits), feasible.choices.lots
    costs = np.zeros(len(lots)) if costs is None else costs
    return pick_one_of_each(
        lots, costs, feasible.matrix[rows], feasible.low[rows], feasible.high[rows], gap=gap
    )


def _why_there_is_none(feasible: FeasibleSet) -> str:
    names = [limit.name for limit in feasible.limits]
    others = [number for number, name in enumerate(names) if name != CHANGES]
    if CHANGES in names:
        changed = 1.0 * feasible.choices.differ_from(feasible.baseline)
        if (taken := _solve(feasible, others, changed, gap=0)) is not None:
            needed = int(changed[taken].sum())
            return (
                f"it takes {counted(needed, 'change')} to keep the limits, but {CHANGES} is "
                f"{feasible.limits[-1].high:g}; raise it to {needed} or more"
            )
    *first, last = (names[number] for number in _conflict(feasible, [], others))
    if not first:
        return f"no plan within the planting windows can keep {last}; ease it, or widen the windows"
    return (
        f"within the planting windows, these limits cannot all hold: {', '.join(first)} and "
        f"{last}; ease one of them"
    )


def _conflict(feasible: FeasibleSet, kept: list[int], suspects: list[int]) -> list[int]:
    """Junker's QuickXplain: a least set of the suspects that no plan keeps together with `kept`."""
    if kept and _solve(feasible, kept) is None:
        return []
    if len(suspects) == 1:
        return suspects
    first, second = suspects[: len(suspects) // 2], suspects[len(suspects) // 2 :]
    of_second = _conflict(feasible, kept + first, second)
    return _conflict(feasible, kept + of_second, first) + of_second
