"""Running members through SimPy. A *stage* here is a link of the chain, such as the nursery."""

from collections.abc import Callable
from functools import partial
from typing import TypeVar

import numpy as np
import simpy

from twin.case.case import Case
from twin.case.decisions import Decisions, Reach
from twin.case.policy import Policy
from twin.chain.areas.standing import StandingCrop
from twin.chain.calendar import Calendar
from twin.chain.events.field import Field
from twin.chain.events.nursery import NurseryStage, opening_time
from twin.chain.events.rules import Rules, load_user_rules
from twin.chain.events.season_run import Amend, Event, SeasonRun
from twin.chain.known import Known
from twin.chain.model.building import Members
from twin.chain.model.figures import ByMember
from twin.chain.model.layout import Operation, Season, Seasons
from twin.chain.model.market import trade
from twin.chain.model.season import close_season, open_season

Stage = TypeVar("Stage", Field, StandingCrop)
EVENING = 1 - 2**-32  # the time of day at which the market trades, after all of the cutting


def run_events(
    case: Case,
    calendar: Calendar,
    op: Operation,
    seasons: Seasons,
    members: Members,
    *,
    decided: Decisions,
    policy: Policy,
    seed: int,
    known: Known | None,
    reach: Reach | None,
    log: list[Event] | None,
    amend: Amend | None,
) -> ByMember:
    """Simulate each member in turn, which fills its ledger.

    Return the series that the ledger does not hold: `harvest_day` for a plan of areas, and
    `counted_days`, the days after its warm-up, for a nursery.

    `reach` says how far the plan's dates run. Events are added to `log`, if one is given. `amend`
    may change the look-ahead's orders each morning.
    """
    user_rules = load_user_rules(policy)
    extra_series: dict[str, list[np.ndarray | float]] = {}
    for row, name in enumerate(members.names):
        season = Season(seasons, row)
        env = simpy.Environment(opening_time(case, calendar, reach))
        rules = Rules(case, policy.built_in, user_rules, name, calendar.date)
        run = SeasonRun(case, calendar, env, rules, op, season, name, seed, log, amend)
        nursery = NurseryStage(run) if case.spec.nursery else None

        if not case.has_lots:  # a nursery alone
            env.run(until=season.days)
        elif case.spec.land is None:  # whole lots, and not a plan of areas
            _run_season(run, partial(Field, run, nursery))
        else:
            start_crop = partial(StandingCrop, run, members[[row]], decided.values, known)
            crop = _run_season(run, start_crop)
            extra_series.setdefault("harvest_day", []).append(crop.harvest_day)

        if nursery is not None:
            nursery.close()
            extra_series.setdefault("counted_days", []).append(nursery.counted_days)
    return {name: np.array(values) for name, values in extra_series.items()}


def _run_season(run: SeasonRun, start_stage: Callable[[], Stage]) -> Stage:
    """Open a season, start the stage that grows the crop, run to the end, and close the books."""
    run.apply(open_season)
    stage = start_stage()
    if run.op.terms["trades"][0]:  # otherwise crop is sold at a fixed price as it comes in
        run.env.process(_trade_each_evening(run))

    run.env.run(until=run.season.days)

    stage.close()
    run.apply(close_season)
    return stage


def _trade_each_evening(run: SeasonRun) -> simpy.events.ProcessGenerator:
    """Sell from stock at the end of each day on which there is any."""
    # These are views, which follow the counters as the rules change them.
    oldest_batch = run.season.state.counters["oldest_batch"]
    batch_count = run.season.state.counters["batches"]
    for day in range(run.season.days):
        yield run.env.timeout(day + EVENING - run.env.now)
        if oldest_batch.item() < batch_count.item():
            run.apply(trade, day)
