"""In season: the fewest changes that bring a plan back within its limits, as far as facts allow."""

from dataclasses import replace

import numpy as np

from twin.case.case import Case
from twin.case.decisions import Decisions
from twin.case.plan_limits import is_closed
from twin.case.policy import Policy
from twin.chain.known import Known
from twin.common.days import DAY, NEVER, NO_DATE
from twin.planners.dates.limits.feasible import FeasibleSet, choices_within
from twin.planners.dates.limits.repair import distances
from twin.solver import pick_one_of_each
from twin.weather.heat_clock import following

# Against 1 for a change. A promise such as `together` gives way before a lot is given up.
BREAKING_A_PROMISE, STAYING_LATE, MISSING_A_LOT, BREAKING_A_PHYSICAL_LIMIT = 10, 50, 1000, 1e6
ROOM_FOR_AN_OFFER = 0.5  # for the largest lot
LOOK_AHEAD_DAYS = 60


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


def last_late_dates(case: Case, known: Known) -> np.ndarray:
    """The last on which a missed lot is offered."""
    last, late_days = known.as_of + LOOK_AHEAD_DAYS * DAY, case.spec.field.late_days
    return np.minimum(last, case.windows[1] + (NEVER if late_days is None else late_days) * DAY)


def catch_up(
    case: Case, decided: Decisions, known: Known, policy: Policy
) -> tuple[Decisions, Known, FeasibleSet]:
    """The mended plan, the facts with any further lots that are missed, and what is still open.

    An overdue lot is missed if no day of its window keeps the limits. It keeps its old date.
    """
    plan, first, end = without_gone(decided, known), first_open_dates(case, known), case.windows[1]
    past = plan.values <= known.as_of
    # For a second crop the date means "not before", and by heat it stands for a mark.
    waits = past & ((case.first_crops >= 0) | bool(following(decided, policy)) | known.held_up)
    ordered = ~past & (plan.values < first) & (first > case.windows[0])
    stays = known.is_settled | waits | ordered
    overdue = past & ~stays
    mended = _mend(case, plan, known, stays, overdue)
    known = replace(known, missed=known.missed | (overdue & np.isnat(mended.values)))
    # A lot that waits need not move, but it may, so as to let a more urgent one pass.
    stays = known.is_settled | (~waits & (stays | (mended.values < first) | (mended.values > end)))
    last, every = np.where(stays, first - DAY, end), np.ones(len(stays), bool)
    still_open = choices_within(case, first, last, case.optional & ~stays, (mended, every))
    feasible = FeasibleSet.over(case, still_open, without_gone(decided, known), policy.max_changes)
    return mended, known, feasible.eased_for(mended)


def _mend(
    case: Case, plan: Decisions, known: Known, stays: np.ndarray, overdue: np.ndarray
) -> Decisions:
    """Where it costs no further change, days are also kept free for offers to missed lots."""
    (start, end), missed = case.windows, known.missed & np.isnat(plan.values)
    tomorrow = np.maximum(start, known.as_of + DAY)
    first = np.where(overdue | missed, tomorrow, first_open_dates(case, known))
    last = np.select([missed, stays], [last_late_dates(case, known), first - DAY], end)
    choices = choices_within(
        case, first, last, (overdue | case.optional) & ~stays, (plan, ~overdue)
    )
    lots, dates, feasible = choices.lots, choices.dates, FeasibleSet.over(case, choices, plan, None)
    astray = (case.outside_window(dates, lots) | is_closed(case, dates)) & ~stays[lots]
    if feasible.keeps(plan) and not astray[feasible.taken_by(plan)].any():
        return plan
    sizes = case.quantities(plan.options, plan.values)
    sizes = (sizes / max(sizes.max(), 1e-9))[lots]
    missing, offered = (
        np.isnat(dates) & ~np.isnat(plan.values)[lots],
        missed[lots] & ~np.isnat(dates),
    )
    costs = distances(choices, plan) + STAYING_LATE * astray
    costs += MISSING_A_LOT * missing * (1 + sizes - 0.1 * case.optional[lots])
    costs[offered] = -(ROOM_FOR_AN_OFFER * sizes * 0.98 ** ((dates - first[lots]) / DAY))[offered]
    physical, matrix = feasible.is_physical, feasible.matrix
    # An offer may not be taken, so it keeps no promise and breaks none.
    matrix = matrix - matrix.multiply(~physical[:, None]).multiply(offered)
    # What the facts alone break is not worth any change.
    settled = feasible.sums(np.where(stays, feasible.taken_by(plan), -1))
    high = np.where(physical, np.maximum(feasible.high, settled + 1e-9), feasible.high)
    penalties = np.where(
        physical, BREAKING_A_PHYSICAL_LIMIT, BREAKING_A_PROMISE * feasible.scale.clip(max=10)
    )
    taken = pick_one_of_each(lots, costs, matrix, feasible.low, high, penalties=penalties)
    assert taken is not None, "every row may be broken at a price"
    return feasible.plan_of(np.where(missed, feasible.taken_by(plan), taken), plan)
