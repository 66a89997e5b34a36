"""In season: the fewest changes that bring a plan back within its limits, as far as facts allow.

An integer programme picks one choice for each lot. Any limit may be broken at a price, so there is
always a solution, and the prices below say what gives way first.

A *physical* limit bounds something of which no more can be had, such as a day's planting. Any other
limit, such as a `together` group, is a *promise*. A lot is *missed* if its window closed before it
was planted, and an *offer* is a day on which `late_offers.py` may suggest sowing it after all.
"""

from dataclasses import replace

import numpy as np

from twin.case.case import Case
from twin.case.decisions import Decisions
from twin.case.plan_limits import Choices, is_closed
from twin.case.policy import Policy
from twin.chain.known import Known
from twin.common.days import DAY, NEVER, NO_DATE
from twin.planners.dates.limits.feasible import FeasibleSet, choices_within
from twin.planners.dates.limits.repair import distances
from twin.solver import pick_one_of_each
from twin.weather.heat_clock import follow_heat_share

# Prices, on a scale where changing one lot costs 1. A promise is broken before a lot is given up.
BROKEN_PROMISE_COST = 10
STRAY_DATE_COST = 50  # for a lot that stays outside its window, or on a closed day
MISSED_LOT_COST = 1000
BROKEN_PHYSICAL_LIMIT_COST = 1e6
ROOM_FOR_AN_OFFER_GAIN = 0.5  # for keeping the first possible day free for the largest lot
OFFER_DISCOUNT_PER_DAY = 0.98  # the factor on that gain for each day later
OPTIONAL_LOT_DISCOUNT = 0.1  # the share of MISSED_LOT_COST that is taken off for an optional lot
MOST_PROMISE_SCALE = 10  # the cap on the factor by which a row's scale raises its promise's price

OFFER_HORIZON_DAYS = 60  # how far past today late sowing is offered
SUM_TOLERANCE = 1e-9  # for rounding in the sum of a limit's row
UNSETTLED = -1  # in place of the choice of a lot that may still move


def without_unsown_lots(decided: Decisions, known: Known) -> Decisions:
    """Take the dates from the lots that were never sown, so that they use no room in the limits.

    Those are the lots that were lost before planting, and the missed lots whose dates are past. A
    missed lot that has been given a future date keeps it.
    """
    is_missed = known.missed & (decided.values <= known.as_of)
    # An assumed lot was due and has no report of planting, so it counts as planted.
    is_lost_unplanted = known.lost & ~known.is_planted & ~known.assumed
    return replace(decided, values=np.where(is_missed | is_lost_unplanted, NO_DATE, decided.values))


def first_open_dates(case: Case, known: Known) -> np.ndarray:
    """Give the soonest date that each lot can have. Transplants cannot be ordered in the past."""
    nursery = case.spec.nursery
    notice_days: np.ndarray | int = 0
    if nursery:
        is_transplanted = np.asarray(case.lots.get("beds", 0)) > 0  # it needs beds in the nursery
        notice_days = np.where(is_transplanted, nursery.lead_days, 0)
    return np.maximum(case.windows[0], known.as_of + (1 + notice_days) * DAY)


def last_late_dates(case: Case, known: Known) -> np.ndarray:
    """Give the last date on which each lot, if it is missed, is offered for late sowing.

    That is `field.late_days` after its window closes, and at most OFFER_HORIZON_DAYS from today.
    """
    horizon = known.as_of + OFFER_HORIZON_DAYS * DAY
    late_days = case.spec.field.late_days
    if late_days is None:
        late_days = NEVER
    return np.minimum(horizon, case.windows[1] + late_days * DAY)


def catch_up(
    case: Case, decided: Decisions, known: Known, policy: Policy
) -> tuple[Decisions, Known, FeasibleSet]:
    """Mend a plan in season, with as few changes as will keep its limits.

    Give the mended plan, the facts with any further lots that are missed, and the plans that are
    still open. A lot is *overdue* if its date has passed and it should have been planted by now. It
    is missed, and has no date in the mended plan, if no day of its window keeps the limits.
    """
    plan = without_unsown_lots(decided, known)
    first_open = first_open_dates(case, known)
    window_starts, window_ends = case.windows

    is_past = plan.values <= known.as_of  # `as_of` is the last day that is over
    # A past date does not make a lot overdue if it waits for its field's first crop to be cleared,
    # for the heat that is usual by that date, or for something else that holds it up in the chain.
    is_second_crop = case.first_crops >= 0  # -1 marks a lot that follows no other
    follows_heat = bool(follow_heat_share(decided, policy))
    is_waiting = is_past & (is_second_crop | follows_heat | known.held_up)
    # A date within the nursery's lead time means that the lot's transplants are ordered already.
    has_ordered_transplants = ~is_past & (plan.values < first_open) & (first_open > window_starts)
    # A settled lot is one that is planted, missed or lost.
    stays = known.is_settled | is_waiting | has_ordered_transplants
    is_overdue = is_past & ~stays

    mended = _mend(case, plan, known, stays, is_overdue)
    known = replace(known, missed=known.missed | (is_overdue & np.isnat(mended.values)))

    # A lot that waits need not move, but it may, so as to let a more urgent one pass.
    is_outside_open_dates = (mended.values < first_open) | (mended.values > window_ends)
    is_locked = known.is_settled | (~is_waiting & (stays | is_outside_open_dates))
    still_open = choices_within(
        case,
        first_open,
        np.where(is_locked, first_open - DAY, window_ends),  # a locked lot has an empty window
        may_leave_out=case.optional & ~is_locked,
        current_plan=mended,
        may_stay=np.ones(len(is_locked), bool),
    )
    feasible = FeasibleSet.over(
        case, still_open, without_unsown_lots(decided, known), policy.max_changes
    )
    # Limits that the mended plan had to break are widened, so that a search can start from it.
    return mended, known, feasible.eased_for(mended)


def _mend(
    case: Case, plan: Decisions, known: Known, stays: np.ndarray, is_overdue: np.ndarray
) -> Decisions:
    """Find the cheapest plan that moves the overdue lots, and none of those that must stay.

    Where it costs no further change, days are also kept free for offers to missed lots.
    """
    window_starts, window_ends = case.windows
    is_missed = known.missed & np.isnat(plan.values)
    # Overdue and missed lots need no notice for the nursery. A lot that stays gets an empty window.
    from_tomorrow = np.maximum(window_starts, known.as_of + DAY)
    first = np.where(is_overdue | is_missed, from_tomorrow, first_open_dates(case, known))
    last = np.select([is_missed, stays], [last_late_dates(case, known), first - DAY], window_ends)
    may_leave_out = (is_overdue | case.optional) & ~stays
    choices = choices_within(
        case, first, last, may_leave_out, current_plan=plan, may_stay=~is_overdue
    )
    feasible = FeasibleSet.over(case, choices, baseline=plan, max_changes=None)

    lots, _, dates = choices
    is_stray = (case.outside_window(dates, lots) | is_closed(case, dates)) & ~stays[lots]
    if feasible.keeps(plan) and not is_stray[feasible.taken_by(plan)].any():
        return plan

    is_offer = is_missed[lots] & ~np.isnat(dates)
    costs = _choice_costs(case, plan, choices, first, is_stray, is_offer)
    planned = feasible.taken_by(plan)
    taken = _cheapest_choices(feasible, costs, is_offer, np.where(stays, planned, UNSETTLED))
    # The offers only held their days free, so a missed lot stays unplanted.
    return feasible.plan_of(np.where(is_missed, planned, taken), plan)


def _choice_costs(
    case: Case,
    plan: Decisions,
    choices: Choices,
    first_dates: np.ndarray,
    is_stray: np.ndarray,
    is_offer: np.ndarray,
) -> np.ndarray:
    """Price each choice. `first_dates` are each lot's first possible date.

    The masks are by choice. `is_stray` marks dates that are outside the window or closed, and
    `is_offer` marks the late sowing of a missed lot.
    """
    lots, _, dates = choices
    quantities = case.quantities(plan.options, plan.values)
    relative_sizes = (quantities / max(quantities.max(), 1e-9))[lots]
    costs = distances(choices, plan)
    costs[is_stray] += STRAY_DATE_COST

    # Small lots are given up first, and optional ones a little sooner than others.
    gives_lot_up = np.isnat(dates) & ~np.isnat(plan.values)[lots]
    importance = 1 + relative_sizes - np.where(case.optional[lots], OPTIONAL_LOT_DISCOUNT, 0)
    costs[gives_lot_up] += MISSED_LOT_COST * importance[gives_lot_up]

    days_waited = (dates - first_dates[lots]) / DAY
    gains = ROOM_FOR_AN_OFFER_GAIN * relative_sizes * OFFER_DISCOUNT_PER_DAY**days_waited
    costs[is_offer] = -gains[is_offer]
    return costs


def _cheapest_choices(
    feasible: FeasibleSet, costs: np.ndarray, is_offer: np.ndarray, settled_choices: np.ndarray
) -> np.ndarray:
    """Pick a choice for each lot, paying for any limit that is broken.

    `settled_choices` holds the choice of each lot that must stay, and UNSETTLED for the others.
    """
    is_physical = feasible.is_physical
    # The user might not take an offer, so an offer counts only in the physical limits.
    offers_in_promises = feasible.matrix.multiply(~is_physical[:, None]).multiply(is_offer)
    matrix = feasible.matrix - offers_in_promises

    # Where the lots that must stay exceed a physical limit already, no change can mend it.
    settled_sums = feasible.sums(settled_choices)
    high = np.where(
        is_physical, np.maximum(feasible.high, settled_sums + SUM_TOLERANCE), feasible.high
    )

    # Each row was divided by its `scale`, so multiplying by that prices the limit's own unit.
    promise_costs = BROKEN_PROMISE_COST * feasible.scale.clip(max=MOST_PROMISE_SCALE)
    penalties = np.where(is_physical, BROKEN_PHYSICAL_LIMIT_COST, promise_costs)
    lots = feasible.choices.lots
    taken = pick_one_of_each(lots, costs, matrix, feasible.low, high, penalties=penalties)
    assert taken is not None, "every row may be broken at a price"
    return taken
