"""Running members through the SimPy stages that a case has."""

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
from twin.chain.events.nursery import Nursery, opening_time
from twin.chain.events.rules import Rules, load_own_rules
from twin.chain.events.season_run import Amend, Event, SeasonRun
from twin.chain.known import Known
from twin.chain.model.building import Members
from twin.chain.model.figures import ByMember
from twin.chain.model.layout import Operation, Season, Seasons
from twin.chain.model.market import trade
from twin.chain.model.season import close_season, open_season

Stage = TypeVar("Stage", Field, StandingCrop)
EVENING = 1 - 2**-32  # of a day: after all of its cutting


def run_events(
    case: Case,
    calendar: Calendar,
    arrays: tuple[Operation, Seasons],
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
    """Fill the members' ledgers. Gives what only SimPy's own stages know of each member."""
    (op, seasons), own_rules = arrays, load_own_rules(policy)
    extras: dict[str, list[np.ndarray | float]] = {}
    for row, name in enumerate(members.names):
        season = Season(seasons, row)
        env = simpy.Environment(opening_time(case, calendar, reach))
        rules = Rules(case, policy.built_in, own_rules, name, calendar.date)
        run = SeasonRun(case, calendar, env, rules, op, season, name, seed, log, amend)
        nursery = Nursery(run) if case.spec.nursery else None
        if not case.has_lots:
            env.run(until=season.days)
        elif case.spec.land is None:
            _run(run, partial(Field, run, nursery))
        else:
            crop = _run(run, partial(StandingCrop, run, members[[row]], decided.values, known))
            extras.setdefault("harvest_day", []).append(crop.harvest_day)
        if nursery is not None:
            nursery.close()
            extras.setdefault("counted_days", []).append(nursery.counted_days)
    return {name: np.array(values) for name, values in extras.items()}


def _run(run: SeasonRun, start: Callable[[], Stage]) -> Stage:
    run.apply(open_season)
    stage = start()
    if run.op.terms["trades"][0]:
        run.env.process(_trade_each_evening(run))
    run.env.run(until=run.season.days)
    stage.close()
    run.apply(close_season)
    return stage


def _trade_each_evening(run: SeasonRun) -> simpy.events.ProcessGenerator:
    oldest, batches = (run.season.state.counters[name] for name in ("oldest_batch", "batches"))
    for day in range(run.season.days):
        yield run.env.timeout(day + EVENING - run.env.now)
        if oldest.item() < batches.item():
            run.apply(trade, day)
