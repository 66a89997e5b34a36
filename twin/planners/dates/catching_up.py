"""In season: the fewest changes that bring a plan back within its limits, as far as facts allow."""

from dataclasses import replace

import numpy as np

from twin.case.case import Case
from twin.case.decisions import Decisions
from twin.case.plan_limits import Choices, is_closed
from twin.case.policy import Policy
from twin.chain.known import Known
from twin.common.days import DAY, NO_DATE
from twin.common.solver import pick_one_of_each
from twin.planners.dates.feasible import FeasibleSet, choices_within
from twin.planners.dates.repair import distances
from twin.weather.heat_clock import following

# Against 1 for a change. A promise such as `together` gives way before a lot is given up.
BREAKING_A_PROMISE, STAYING_LATE, MISSING_A_LOT, BREAKING_A_PHYSICAL_LIMIT = 10, 50, 1000, 1e6


def without_gone(decided: Decisions, known: Known) -> Decisions:
    """The plan as the limits see it. A lot that is missed, or lost unplanted, uses nothing."""
    unsown = known.missed & (decided.values <= known.as_of)
    unsown |= known.lost & ~known.is_planted & ~known.assumed
    return replace(decided, values=np.where(unsown, NO_DATE, decided.values))


def first_open_dates(case: Case, known: Known) -> np.ndarray:
    """The soonest that each lot can be given. Transplants cannot be ordered in the past."""
    nursery = case.spec.nursery
    notice = nursery.lead_days * (np.asarray(case.lots.get("beds", 0)) > 0) if nursery else 0
    return np.maximum(case.windows[0], known.as_of + (1 + notice) * DAY)


def open_to_change(
    case: Case,
    plan: Decisions,
    stays: np.ndarray,
    first: np.ndarray,
    may_leave_out: np.ndarray,
    keeps: np.ndarray,
) -> Choices:
    """Within their windows from `first` on, but for lots that stay. `keeps` may also stay."""
    last = np.where(stays, first - DAY, case.windows[1])
    return choices_within(case, first, last, may_leave_out & ~stays, (plan, stays | keeps))


def catch_up(
    case: Case, decided: Decisions, known: Known, policy: Policy
) -> tuple[Decisions, Known, FeasibleSet]:
    """The mended plan, the facts with any further lots that are missed, and what is still open.

    An overdue lot is missed if no planter is free within its window. It keeps its old date.
    """
    plan, first = without_gone(decided, known), first_open_dates(case, known)
    past = plan.values <= known.as_of
    # For a second crop the date means "not before", and by heat it stands for a mark.
    waits = past & ((case.first_crops >= 0) | bool(following(decided, policy)))
    ordered = ~past & (plan.values < first) & (first > case.windows[0])
    stays = known.is_settled | waits | ordered
    overdue = past & ~stays
    soonest = np.where(overdue, np.maximum(case.windows[0], known.as_of + DAY), first)
    choices = open_to_change(case, plan, stays, soonest, overdue | case.optional, ~overdue)
    feasible, (start, end) = FeasibleSet.over(case, choices, plan, None), case.windows
    outside = (choices.dates < start[choices.lots]) | (choices.dates > end[choices.lots])
    astray = (outside | is_closed(case, choices.dates)) & ~stays[choices.lots]
    if not feasible.keeps(plan) or astray[feasible.taken_by(plan)].any():
        sizes = case.quantities(plan.options, plan.values)
        missing = np.isnat(choices.dates) & overdue[choices.lots]
        costs = distances(choices, plan) + STAYING_LATE * astray
        costs += MISSING_A_LOT * missing * (1 + sizes / max(sizes.max(), 1e-9))[choices.lots]
        physical = np.array([limit.physical for limit in feasible.limits], bool)[
            feasible.limit_of_row
        ]
        # What the facts alone break is not worth any change.
        settled = np.where(stays, feasible.taken_by(plan), -1)
        high = np.where(
            physical, np.maximum(feasible.high, feasible.sums(settled) + 1e-9), feasible.high
        )
        penalties = np.where(
            physical, BREAKING_A_PHYSICAL_LIMIT, BREAKING_A_PROMISE * feasible.scale.clip(max=10)
        )
        taken = pick_one_of_each(
            choices.lots, costs, feasible.matrix, feasible.low, high, penalties=penalties
        )
        assert taken is not None, "every row may be broken at a price"
        mended = feasible.plan_of(taken, plan)
        known = replace(known, missed=known.missed | (overdue & np.isnat(mended.values)))
    else:
        mended = plan
    stays |= known.missed | (mended.values < first) | (mended.values > end)
    baseline = without_gone(decided, known)
    still_open = open_to_change(
        case, mended, stays, first, case.optional, np.ones(len(stays), bool)
    )
    feasible = FeasibleSet.over(case, still_open, baseline, policy.max_changes).eased_for(mended)
    return mended, known, feasible
