"""The arrays that rules write to, as they are before a season begins."""

import numpy as np

from twin.case.case import Case
from twin.chain.calendar import Calendar
from twin.chain.model import layout, records
from twin.chain.model.accounts import ACCOUNTS
from twin.chain.model.layout import Ledger, Operation, State, WorkingSpace
from twin.common.days import NEVER


def blank_state(op: Operation, calendar: Calendar, member_count: int) -> State:
    """Make the state of so many members, with no plan and no stock."""
    lot_count = len(op.lots)
    site_count = len(op.closed)
    return State(
        planned=np.full(lot_count, NEVER),
        chosen=np.arange(lot_count),  # the first options are the lots with their listed varieties
        called=np.full(lot_count, NEVER),
        fates=records.Fate.table((member_count, lot_count), planted=NEVER, due=NEVER),
        arrivals=np.full((member_count, calendar.days), layout.NO_LOT, np.int32),
        standing=records.Standing.table(lot_count),
        intake=records.Intake.table(site_count),
        crews=records.CrewState.table(len(op.pools) * op.terms["crews"][0]),
        planters=records.PlanterState.table(site_count),
        # At most one batch is made on each day, for each site and grade.
        stock=records.Batch.table((calendar.days + 1) * op.daily_capacity.size),
        spot_room=op.spot_caps.copy(),
        counters=records.Counters.table(1),
    )


def blank_ledger(case: Case, calendar: Calendar, op: Operation, rows: int) -> Ledger:
    """Make a ledger of zeros, with `rows` on its member axis. It keeps no log and lists no cuts."""
    site_count = len(case.sites)
    route_count = len(op.routes) if case.spec.hauls else 0
    crop_count = len(op.crops) if case.has_curves else 0
    return Ledger(
        totals=np.zeros((rows, site_count, len(ACCOUNTS))),
        coming_losses=np.zeros((rows, len(ACCOUNTS))),
        weekly=records.WeekTotals.table((rows, site_count, calendar.weeks)),
        daily=records.DayTotals.table((rows, site_count, calendar.days)),
        tally=records.LotTally.table((rows, len(op.lots))),
        owed=np.zeros((rows, len(op.contracts))),
        hauled=np.zeros((rows, route_count)),
        graded=np.zeros((rows, crop_count, layout.QUALITY_BANDS)),
        log=records.LoggedEvent.table(0),
        cuts=records.CutMade.table(0),
    )


def working_space(op: Operation, *, looks_ahead: bool) -> WorkingSpace:
    """Make the rules' working space. It is nearly empty unless the policy looks ahead."""
    lot_count = 0
    route_count = 0
    resource_count = 0
    if looks_ahead:
        lot_count = len(op.lots)
        route_count = len(op.routes)
        site_count = len(op.closed)
        # There is a resource for each day of each site, of the crews, and of each lot's one crew.
        resource_count = (site_count + 1 + lot_count) * layout.HORIZON
        resource_count += site_count * layout.WEEKS_IN_VIEW
    return WorkingSpace(
        kept_back=np.zeros(len(op.contracts)),
        quotas=np.zeros(route_count),
        candidates=records.Candidate.table(lot_count),
        choices=records.CutChoice.table(route_count * layout.HORIZON),
        todays_choices=np.zeros(route_count, int),
        resources=records.Resource.table(resource_count),
        in_view=records.InView.table(1),
    )
