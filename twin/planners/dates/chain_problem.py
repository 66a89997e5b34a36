"""Setting a case up for the search on the copy, and letting the chain choose among its plans."""

from dataclasses import replace

import numpy as np
import xarray as xr

from twin import limits
from twin.case.case import Case
from twin.case.decisions import Decisions
from twin.case.plan import Plan, plan_table
from twin.chain.calendar import Calendar
from twin.chain.chain import Chain
from twin.chain.known import Known
from twin.chain.ledger import Event
from twin.chain.run import Entry, members_of, prepare
from twin.planners.dates.chain_copy.building import build, unit_worth
from twin.planners.dates.chain_copy.moves import Space
from twin.planners.dates.chain_search import Problem
from twin.planners.protocol import Effort

COPY_SIZE = 20  # what a lot in a member takes here, against the weekly table
NURSERY_MEMBERS = 20
WAIT_COST = 0.0005  # of a lot's worth: only enough to keep dates that the planters can meet


def starting_plan(case: Case) -> Decisions:
    """The original dates, within their windows; the middle of the window where there is none."""
    (first, last), original = case.windows, case.dates("original_planting_date")
    dates = np.where(
        np.isnat(original), first + (last - first) // 2, np.clip(original, first, last)
    )
    return Decisions(dates, np.arange(len(dates)))


def problem_of(
    case: Case,
    weather: xr.Dataset,
    start: Decisions,
    effort: Effort,
    *,
    windows: tuple[np.ndarray, np.ndarray] | None = None,
    free: np.ndarray | None = None,
    known: Known | None = None,
) -> Problem:
    """`weather` must cover the plan; `start` also brings the heat clock, if there is one."""
    limits.check_search(len(case.lots), COPY_SIZE * weather.sizes["member"])
    late_days = _late_transplants(case, weather, start, effort)
    model = build(
        case,
        effort.policy,
        weather,
        effort.seed,
        clock=start.clock,
        known=known,
        late_days=late_days,
    )
    calendar, owners = Calendar.of(case, weather), case.options["lot"].to_numpy()
    first, last = (
        np.minimum(calendar.day(dates), calendar.days) for dates in windows or case.windows
    )
    counts = np.bincount(owners)
    can_change = (last > first) | (counts > 1) | case.optional
    space = Space(
        free=np.flatnonzero(can_change if free is None else can_change & free),
        first=first,
        last=last,
        optional=case.optional.copy(),
        choices=np.argsort(owners, kind="stable"),
        first_choice=np.append(0, counts.cumsum()),
        usual=model.heat.mean(axis=0).round(6),
    )
    worth = lot_worth(case)
    return Problem(model, space, worth, wait_cost=WAIT_COST * worth)


def lot_worth(case: Case) -> float:
    """About what it costs to lose a lot, with its share of a week's fixed cost."""
    options, weeks = case.options, min(len(case.lots), 10)
    worths = np.array([unit_worth(case, crop) for crop in range(len(case.crops))])
    worth = (
        options["harvest_quantity"] * worths[options["crop"]] + options["planting_cost"]
    ).mean()
    return max(float(worth) + case.spec.costs.harvest_week * weeks / len(case.lots), 1e-9)


def _late_transplants(
    case: Case, weather: xr.Dataset, start: Decisions, effort: Effort
) -> np.ndarray | None:
    """By how many days transplants miss their date, in a few runs of the chain itself."""
    if not np.any(case.lots.get("beds", 0)):
        return None
    entry = Entry(Plan(plan_table(case, start)), effort.policy.as_planned)
    setting, few = prepare(
        case, {"": entry}, weather.isel(member=slice(NURSERY_MEMBERS)), effort.seed
    )
    chain, members = (
        Chain(case, setting.calendar, start, entry.policy, effort.seed),
        members_of(case, few),
    )
    ordering = (case.lots["beds"].to_numpy() > 0) & ~np.isnat(start.values)
    planned, late = setting.calendar.day(start.values[ordering]), []
    for run in range(NURSERY_MEMBERS):
        log: list[Event] = []
        chain.run(replace(members[run % len(members)], name=f"nursery {run}"), log)
        ready = {lot: time for time, event, _, lot, _ in log if event == "transplants ready"}
        late.append(
            [ready.get(lot, setting.calendar.days) for lot in case.lot_index[ordering]] - planned
        )
    return np.maximum(np.ravel(late), 0).astype(int)
