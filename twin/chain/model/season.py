"""Opening and closing one member's season, in either engine."""

import numpy as np

from twin.chain.model.field import close_lot, sow
from twin.chain.model.hauling import share_waste
from twin.chain.model.layout import NO_FARM, Operation, Season
from twin.chain.model.market import close_market, open_market
from twin.chain.model.planting import initial_cleared_on, planting_due_day
from twin.common.days import NEVER
from twin.compiling.call_graph import compilable


@compilable
def open_season(op: Operation, season: Season) -> None:
    """Reset the state that members share, and settle the day on which to plant each lot."""
    state = season.state
    for lot in range(len(state.called)):
        state.called[lot] = planting_due_day(op, season, lot)
        state.fates[lot].planted = NEVER
        state.standing[lot].stands = False
        state.standing[lot].cleared_on = initial_cleared_on(op, season, lot)
        season.ledger.tally[lot].first_day = NEVER
        season.ledger.tally[lot].end_day = NEVER

    for planters in state.planters:
        planters.area = 0.0
    for crew in state.crews:
        crew.farm = NO_FARM
        crew.free_at = 0.0
        crew.days_to_breakdown = np.inf
    for intake in state.intake:
        intake.day = -1  # no real day or week, so that `intake_on` resets the record
        intake.week = -1
    open_market(op, season)


@compilable
def close_season(op: Operation, season: Season) -> None:
    """Close the books of every lot, sown or not, and of the market."""
    for lot in range(len(season.state.fates)):
        if season.state.fates[lot].planted == NEVER:
            sow(op, season, lot, NEVER)  # this gives the lot a size, which is then lost
        close_lot(op, season, lot)
        share_waste(season, lot)
    close_market(op, season)
