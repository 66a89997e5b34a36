"""What the search saves of each simulated day, so that it can run a season again from any day."""

from dataclasses import dataclass

import numpy as np

from twin.chain.model import records
from twin.chain.model.layout import NO_FARM, NO_LOT, Operation, Seasons
from twin.common.days import NEVER
from twin.compiling.arrays import Bundle, Record, array_of


class SavedDay(Record):
    """How one day of a member went under the current plan."""

    cost: float  # what the day's harvest added to the cost less revenue
    busy: bool  # work was left over from the day before, so the season cannot be rerun from here


class WeekSoFar(Record):
    """What a site had taken in that week, as a day began."""

    load: float  # the quantity of crop
    rented: float  # the part of it that went into rented room, beyond the site's capacity


class ScoringState(Record):
    """The values that all members share."""

    old_day_count: int  # how many of `Checkpoints.old_days` are in use
    sows_alike: bool  # a plan's lots are sown on the same days in every member


@dataclass(frozen=True, eq=False)
class Checkpoints(Bundle):
    """How each day of each member went under the current plan, and space to try another plan.

    The axis "place" is a position in a list. A *batch* is a quantity of crop that enters the stock.
    A lot's *fate* is its size, and the days on which it is planted, ripens and is due for harvest.
    """

    days: np.ndarray = array_of(SavedDay, "member", "day")
    weeks: np.ndarray = array_of(WeekSoFar, "member", "day", "site")
    # The farm at which each crew began the day. In each pool, the crew idle longest comes first.
    farms: np.ndarray = array_of(np.int32, "member", "day", "crew")
    batches: np.ndarray = array_of(records.Batch, "member", "day", "place")  # put into stock
    lot_costs: np.ndarray = array_of(float, "member", "lot")  # apart from its harvest
    cleared_on: np.ndarray = array_of(int, "member", "lot")  # the day that its field was freed
    # The cost less revenue of the market alone. NaN marks a member that has not been run.
    market_costs: np.ndarray = array_of(float, "member")
    costs: np.ndarray = array_of(float, "member")  # cost less revenue
    state: np.ndarray = array_of(ScoringState, "one")
    second_crops: np.ndarray = array_of(int, "place")  # the lots that follow another in a field

    # Working space for the plan that is being tried.
    # The day on which a lot's field is assumed to be freed, when its second crop is sown.
    guessed_cleared_on: np.ndarray = array_of(int, "lot")
    planted_on: np.ndarray = array_of(int, "lot")  # NEVER if it is not sown
    affected_lots: np.ndarray = array_of(int, "place")  # those to be sown again
    old_fates: np.ndarray = array_of(records.Fate, "place")  # of the affected lots
    touched_days: np.ndarray = array_of(int, "place")  # days of harvest still to be run again
    old_days: np.ndarray = array_of(int, "saved day")  # whose batches were overwritten
    old_batches: np.ndarray = array_of(records.Batch, "saved day", "place")  # as they were

    @classmethod
    def of(cls, op: Operation, seasons: Seasons, sows_alike: bool) -> "Checkpoints":
        """Make the checkpoints of a plan that plants nothing.

        `sows_alike` says that the weather delays no planting. Members share their planting days
        only if their seasons are equally long as well.
        """
        members, days = seasons.state.arrivals.shape
        lots = len(op.lots)
        site_count = len(op.closed)
        is_second_crop = op.lots["after"] != NO_LOT
        # Batches are kept only if crop is sold from stock: one a day for each site and grade.
        sells_from_stock = op.terms["trades"][0]
        batches_per_day = op.daily_capacity.size if sells_from_stock else 0
        return cls(
            days=SavedDay.table((members, days)),
            weeks=WeekSoFar.table((members, days, site_count)),
            farms=np.full((members, days, len(seasons.state.crews)), NO_FARM, np.int32),
            batches=records.Batch.table((members, days, batches_per_day)),
            lot_costs=np.zeros((members, lots)),
            cleared_on=np.full((members, lots), NEVER),
            market_costs=np.zeros(members),
            costs=np.zeros(members),
            state=ScoringState.table(1, sows_alike=sows_alike and np.ptp(seasons.days) == 0),
            second_crops=np.flatnonzero(is_second_crop),
            guessed_cleared_on=np.full(lots, NEVER),
            planted_on=np.zeros(lots, int),
            affected_lots=np.zeros(lots, int),
            old_fates=records.Fate.table(lots),
            touched_days=np.zeros(2 * lots + 1, int),  # each lot's old day and new day
            old_days=np.zeros(days, int),
            old_batches=records.Batch.table((days, batches_per_day)),
        )
