"""Opening and closing one member's season, in either engine."""

import numpy as np

from twin.chain.model.field import close_lot, sow
from twin.chain.model.hauling import share_waste
from twin.chain.model.layout import NO_FARM, Operation, Season
from twin.chain.model.market import close_market, open_market
from twin.chain.model.planting import calling_day, cleared_at_first
from twin.common.days import NEVER
from twin.compiling.call_graph import compilable


@compilable
def open_season(op: Operation, season: Season) -> None:
    for lot in range(len(season.state.called)):
        season.state.called[lot], season.state.fates[lot].planted = (
            calling_day(op, season, lot),
            NEVER,
        )
        season.state.standing[lot].stands = False
        season.state.standing[lot].cleared_on = cleared_at_first(op, season, lot)
        season.ledger.tally[lot].first_day = season.ledger.tally[lot].end_day = NEVER
    for planters in season.state.planters:
        planters.area = 0.0
    for crew in season.state.crews:
        crew.farm, crew.free_at, crew.days_to_breakdown = NO_FARM, 0.0, np.inf
    for intake in season.state.intake:
        intake.day = intake.week = -1
    open_market(op, season)


@compilable
def close_season(op: Operation, season: Season) -> None:
    for lot in range(len(season.state.fates)):
        if season.state.fates[lot].planted == NEVER:
            sow(op, season, lot, NEVER)
        close_lot(op, season, lot)
        share_waste(season, lot)
    close_market(op, season)
