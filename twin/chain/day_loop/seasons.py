"""Whole seasons in the compiled engine, one member after another."""

from typing import Any

from twin.chain.day_loop.harvest import open_harvest_day, takes_in_today, work_harvest_day
from twin.chain.day_loop.planting import call_for_planters, list_by_due_day, plant_day
from twin.chain.day_loop.queues import Queues, clear_queues, is_busy
from twin.chain.model.field import sow
from twin.chain.model.layout import NO_LOT, Operation, Season, Seasons
from twin.chain.model.look_ahead import looks_ahead, plan_cuts
from twin.chain.model.market import trade
from twin.chain.model.pacing import pace
from twin.chain.model.season import close_season, open_season
from twin.common.days import NEVER
from twin.compiling.call_graph import compilable
from twin.compiling.kernels import tiered_kernel


def run_seasons(op: Operation, seasons: Seasons) -> None:
    """Simulate every member's season, and fill its ledger."""
    # The rules that weigh the coming days are compiled only for a policy that has them.
    plans_ahead = op.terms[0].looks_ahead_from < NEVER or op.terms[0].paces
    run_members = _run_members_planning_ahead if plans_ahead else _run_members
    queues = Queues.of(op)
    member_count = len(seasons.days)

    # Until the kernel is compiled, run one member at a time, as it can switch to machine code only
    # between calls.
    first = 0
    while first < member_count and not run_members.has_machine_code:
        run_members(op, seasons, queues, first, first + 1)
        first += 1
    if first < member_count:
        run_members(op, seasons, queues, first, member_count)


@tiered_kernel
def _run_members(op: Operation, seasons: Seasons, queues: Queues, first: int, end: int) -> None:
    """Simulate members first to end - 1. If the ledger has one row, they all write to it."""
    for member in range(first, end):
        _run_season(op, Season(seasons, member), queues, _plan_nothing)


@tiered_kernel
def _run_members_planning_ahead(
    op: Operation, seasons: Seasons, queues: Queues, first: int, end: int
) -> None:
    """Do as `_run_members` does, under the look-ahead or the rules of pacing.py."""
    for member in range(first, end):
        _run_season(op, Season(seasons, member), queues, _plan_ahead)


@compilable
def _run_season(op: Operation, season: Season, queues: Queues, plan_the_day: Any) -> None:
    """Simulate one member, day by day: planting, then the harvest, then the market.

    `plan_the_day` is `_plan_nothing` or `_plan_ahead`.
    """
    open_season(op, season)
    for day in range(season.days):
        season.state.arrivals[day] = NO_LOT
    call_for_planters(season, queues)
    first_day = 0
    clear_queues(op, season, queues, first_day)

    counters = season.state.counters[0]
    for day in range(season.days):
        # Lots may be due today or still waiting. Under a limit, a large lot may also be half sown.
        if queues.calls[day] != NO_LOT or queues.counts[0].waiting or op.terms[0].limits_planting:
            sown_count = plant_day(op, season, queues, day)
            for lot in queues.sown[:sown_count]:
                sow(op, season, lot, day)
                list_by_due_day(season, lot)

        # An arrival is a lot whose growth ends today.
        has_arrivals = season.state.arrivals[day] != NO_LOT or len(op.reported_cuts) > 0
        if has_arrivals or is_busy(season, queues, day):
            open_harvest_day(op, season, queues, day)
            plan_the_day(op, season, queues, day)
            work_harvest_day(op, season, queues, day)

        if counters.oldest_batch < counters.batches:  # there is stock
            trade(op, season, day)
    close_season(op, season)


@compilable
def _plan_nothing(op: Operation, season: Season, queues: Queues, day: int) -> None:
    """Make no plan, so that lots are simply cut in turn."""


@compilable
def _plan_ahead(op: Operation, season: Season, queues: Queues, day: int) -> None:
    """Let the look-ahead, or else pacing.py, plan today's cutting at each daily intake."""
    for pool in range(len(queues.pools)):
        if not takes_in_today(op, queues, pool, day):
            continue
        if looks_ahead(op, pool, day):
            plan_cuts(op, season, pool, day)
        elif op.terms[0].paces:
            pace(op, season, pool, day)
