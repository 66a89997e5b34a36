"""What sowing a missed lot late would gain, with its planned variety or with another.

A lot is *missed* if its window closed before it was planted. It is tried on a few of the days that
the *physical* limits leave open. Those are the limits that cannot be broken, such as the area that
can be planted in a day. Other limits, such as a `together` group, may be broken, and are named.

Each lot gets up to two *offers*: the best with its planned variety, and the best with any other.
The better ranked is advised if its gain is *clear*, which means that the 95% confidence interval
of its mean gain lies above zero.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from twin.case.case import Case
from twin.case.decisions import Decisions
from twin.chain.known import Known
from twin.common.days import DAY
from twin.common.risk import margin_of_error
from twin.planners.dates.limits.catching_up import last_late_dates, without_unsown_lots
from twin.planners.dates.limits.feasible import FeasibleSet, choices_within

OFFER_COLUMNS = [
    "lot",
    "planting_date",
    "variety",
    "days_late",
    "gain",
    "gain_low",
    "gain_high",
    "advised",
    "breaks",
]
# Of the dates that the physical limits leave open, the 1st, 3rd, 6th and 10th are tried.
FREE_DATE_INDICES = [0, 2, 5, 9]
MOST_LOTS_OFFERED = 60
SUM_TOLERANCE = 1e-9  # a smaller change in the sum of a limit's row is only rounding

CostsOfPlan = Callable[[Decisions], np.ndarray]  # gives a plan's cost less revenue, by member


@dataclass(frozen=True)
class _Offer:
    """One way to sow a missed lot."""

    plan: Decisions  # with the lot sown
    gains: np.ndarray  # by member: the fall in cost less revenue from sowing the lot
    broken_limits: list[str]  # a name for each row that is broken

    @property
    def rank(self) -> tuple[bool, int, float]:
        """The key that sorts clear gains first, and among them the offer that breaks least."""
        gain = self.gains.mean()
        return gain <= margin_of_error(self.gains), len(self.broken_limits), -gain


def late_offers(case: Case, decided: Decisions, known: Known, costs: CostsOfPlan) -> pd.DataFrame:
    """Tabulate the offers for the missed lots, from the largest expected yield to the smallest.

    Each lot is priced as if the advice for the lots before it were taken, so all the advice fits.
    `gain_low` and `gain_high` are the ends of the confidence interval. `days_late` counts from the
    end of the lot's window, and `breaks` names the limits that the offer would break.
    """
    feasible = _late_choices(case, decided, known)
    expected_yields = case.quantities(decided.options, decided.values)
    missed_lots = np.flatnonzero(known.missed)
    largest_first = missed_lots[np.argsort(-expected_yields[missed_lots], kind="stable")]
    varieties = case.options["variety"]
    _, window_ends = case.windows

    table_rows = []
    advised_plan = decided
    advised_costs = costs(decided)
    for lot in largest_first[:MOST_LOTS_OFFERED]:
        offers = _offers_for_lot(feasible, known, lot, advised_plan, advised_costs, costs)
        for rank, offer in enumerate(offers):
            gain = offer.gains.mean()
            half_width = margin_of_error(offer.gains)
            date = offer.plan.values[lot]
            is_advised = rank == 0 and gain > half_width
            table_rows.append(
                {
                    "lot": case.lot_index[lot],
                    "planting_date": date,
                    "variety": varieties[offer.plan.effective_options[lot]],
                    "days_late": max((date - window_ends[lot]) // DAY, 0),
                    "gain": gain,
                    "gain_low": gain - half_width,
                    "gain_high": gain + half_width,
                    "advised": is_advised,
                    "breaks": "; ".join(dict.fromkeys(offer.broken_limits)),
                }
            )
            if is_advised:
                advised_plan = offer.plan
                advised_costs = advised_costs - offer.gains

    table = pd.DataFrame(table_rows, columns=OFFER_COLUMNS)
    names_varieties = (varieties != "").any()
    return table if names_varieties else table.drop(columns="variety")


def _late_choices(case: Case, decided: Decisions, known: Known) -> FeasibleSet:
    """Give the plans in which missed lots may be sown late, and every other lot stays as it is."""
    window_starts, _ = case.windows
    # No lead time is added for the nursery, as a missed lot's transplants were ordered long ago.
    tomorrow = known.as_of + DAY
    first = np.maximum(window_starts, tomorrow)
    # A lot that is not missed gets an empty window, so its only choice is what the plan does.
    last = np.where(known.missed, last_late_dates(case, known), first - DAY)
    plan = without_unsown_lots(decided, known)
    no_lots = np.zeros(len(first), bool)
    all_lots = np.ones(len(first), bool)
    choices = choices_within(
        case, first, last, may_leave_out=no_lots, current_plan=plan, may_stay=all_lots
    )
    return FeasibleSet.over(case, choices, baseline=plan, max_changes=None)


def _offers_for_lot(
    feasible: FeasibleSet,
    known: Known,
    lot: int,
    plan: Decisions,
    plan_costs: np.ndarray,
    costs: CostsOfPlan,
) -> list[_Offer]:
    """Give a lot's best offer with its planned variety and its best with another, by rank."""
    sums = _row_sums(feasible, plan, known)
    fitting = _choices_that_fit(feasible, lot, sums)
    options = feasible.choices.options[fitting]
    dates = feasible.choices.dates[fitting]

    # The gains and the plan of the best try, by whether its variety is the planned one.
    best: dict[bool, tuple[np.ndarray, Decisions]] = {}
    for option in np.unique(options):
        free_dates = dates[options == option]
        is_planned = bool(option == plan.effective_options[lot])
        for date in free_dates[[i for i in FREE_DATE_INDICES if i < len(free_dates)]]:
            tried = _with_lot_sown(plan, lot, option, date)
            gains = plan_costs - costs(tried)
            if is_planned not in best or gains.mean() > best[is_planned][0].mean():
                best[is_planned] = gains, tried

    offers = [
        _Offer(tried, gains, _limits_broken(feasible, sums, _row_sums(feasible, tried, known)))
        for gains, tried in best.values()
    ]
    return sorted(offers, key=lambda offer: offer.rank)


def _row_sums(feasible: FeasibleSet, plan: Decisions, known: Known) -> np.ndarray:
    """Sum each row of the limits under a plan. A missed lot counts only if it has a future date."""
    return feasible.sums(feasible.taken_by(without_unsown_lots(plan, known)))


def _choices_that_fit(feasible: FeasibleSet, lot: int, sums: np.ndarray) -> np.ndarray:
    """List the choices that sow a lot within the room that the physical limits have left."""
    choices = feasible.choices
    sowings = np.flatnonzero((choices.lots == lot) & ~np.isnat(choices.dates))
    room = np.where(feasible.is_physical, np.maximum(feasible.high - sums, 0), np.inf)
    fits = (feasible.matrix[:, sowings].toarray() <= room[:, None]).all(axis=0)
    return sowings[fits]


def _limits_broken(feasible: FeasibleSet, old_sums: np.ndarray, new_sums: np.ndarray) -> list[str]:
    """Name the limit of each row whose new sum is further beyond its bounds than its old one."""
    is_further_above = new_sums > np.maximum(feasible.high, old_sums + SUM_TOLERANCE)
    is_further_below = new_sums < np.minimum(feasible.low, old_sums - SUM_TOLERANCE)
    broken = feasible.limit_of_row[is_further_above | is_further_below]
    return [feasible.limits[number].name for number in broken]


def _with_lot_sown(plan: Decisions, lot: int, option: int, date: np.datetime64) -> Decisions:
    """Copy a plan, with one lot given an option and a date."""
    is_the_lot = np.arange(len(plan.values)) == lot
    return replace(
        plan,
        values=np.where(is_the_lot, date, plan.values),
        # `effective_options` falls back on the original varieties if the plan has no `options`.
        options=np.where(is_the_lot, option, plan.effective_options),
    )
