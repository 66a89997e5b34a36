"""Policies that plan again every so many days, as each member's season unfolds."""

from dataclasses import replace

import numpy as np
import xarray as xr

from twin.case.case import Case
from twin.case.decisions import Decisions
from twin.case.kinds import kind_of
from twin.case.plan import decisions
from twin.chain.calendar import Calendar, reach_of
from twin.chain.chain import Chain
from twin.chain.known import Known
from twin.chain.model.building import Members
from twin.chain.run import Entry
from twin.common.days import DAY, NO_DATE
from twin.common.seeds import derive
from twin.common.years import Years
from twin.errors import InputError
from twin.parallel.workers import Workers
from twin.planners.changes import chain_gains, confirmed
from twin.planners.dates.limits.catching_up import catch_up
from twin.planners.dates.replanning import OUTLOOK_MEMBERS, replan
from twin.planners.dates.scope import approximated
from twin.planners.protocol import Effort
from twin.weather.conditioning import follow
from twin.weather.ensemble import check_ensemble, dates_of, fields_of, seen_years
from twin.weather.history import Fields
from twin.weather.samplers import sample
from twin.weather.seasons import cover

JUDGING_MEMBERS = 50


def with_replanning(
    case: Case, entry: Entry, weather: xr.Dataset, train: Years | None, effort: Effort
) -> Entry:
    """The entry with the dates that it comes to in each member."""
    if not kind_of(case).plans_planting:
        raise InputError(
            f"{entry.policy.origin}: only planting dates can be re-planned; "
            "remove replan_every_days"
        )
    decided = decisions(case, entry.plan)
    outlook = sample(
        case,
        train or entry.plan.train or None,
        OUTLOOK_MEMBERS,
        derive(effort.seed, "outlook"),
        "generator",
    )
    reach = reach_of(case, decided, entry.policy, None)
    assert reach is not None
    outlook = cover(case, outlook, reach)
    weather = cover(case, check_ensemble(case, weather), reach)
    fields = fields_of(weather.sel(date=slice(outlook["date"].values[0], None)))
    tasks = [
        (str(member), {name: values[i] for name, values in fields.items()})
        for i, member in enumerate(weather["member"].values)
    ]
    each_effort = Effort(effort.seed, workers=Workers(1), policy=entry.policy, engine=effort.engine)
    shared = (case, decided, outlook, each_effort)
    by_member = effort.workers.map(_live_through, shared, tasks, "Re-planning")
    policy = entry.policy
    if policy.train is not None:
        policy = replace(policy, train=tuple(sorted({*policy.train, *(seen_years(outlook) or ())})))
    return replace(entry, policy=policy, by_member=by_member)


def _live_through(
    shared: tuple[Case, Decisions, xr.Dataset, Effort], task: tuple[str, Fields]
) -> Decisions:
    case, decided, outlook, run_effort = shared
    member, real = task
    policy = run_effort.policy
    assert policy.built_in.replan_every_days is not None
    step = policy.built_in.replan_every_days * DAY
    as_of = case.start + step - DAY
    case = case if case.prices_crop else case.with_changes({"costs.waste": 1})
    while as_of < min(np.fmax(case.windows[1], decided.values).max(), dates_of(outlook)[-1]):
        days = (as_of - dates_of(outlook)[0]) // DAY + 1
        forecast = follow(case, outlook, {name: values[:, :days] for name, values in real.items()})
        effort = replace(run_effort, seed=derive(run_effort.seed, member, as_of))
        as_sown, known = _so_far(case, decided, as_of, forecast, member, run_effort)
        if known.is_settled.all():
            break
        found = replan(case, as_sown, known, forecast, effort)
        if found.changed.any() and approximated(case, policy):
            judges = forecast.isel(member=slice(1, 2 * JUDGING_MEMBERS, 2))  # none that proposed
            if not confirmed(*chain_gains(case, found, known, judges, effort)):
                found = replace(found, new=found.kept)
        # The chain runs the season again from its start, so a sown lot keeps its day in the queue.
        dates = np.where(known.is_planted, decided.values, found.new.values)
        decided, as_of = replace(found.new, values=dates), as_of + step
    return decided


def _so_far(
    case: Case,
    decided: Decisions,
    as_of: np.datetime64,
    forecast: xr.Dataset,
    member: str,
    effort: Effort,
) -> tuple[Decisions, Known]:
    """The plan and the facts that an update would have, were it told of every planting."""
    known = Known.as_planned(decided.values, as_of)
    if not case.limits_planting:
        return decided, known
    calendar = Calendar.of(case, forecast)
    past = replace(Members.of(case, forecast.isel(member=[0])), names=[member])
    chain = Chain(case, calendar, decided, effort.policy, effort.seed, known)
    _, series = chain.run(past, "compiled" if effort.engine == "compiled" else "simpy")
    days = series["planting_day"][0]
    # Transplants are left to the chain, as a new date would change an order of the past.
    ordered = known.assumed & (np.asarray(case.lots.get("beds", 0)) > 0)
    sown = (days <= calendar.day(as_of)) & ~ordered
    known = replace(
        known, planted=np.where(sown, calendar.start + days * DAY, NO_DATE), assumed=ordered
    )
    as_sown = replace(decided, values=np.where(sown, known.planted, decided.values))
    # Nobody is there to take up an offer, so a lot that is missed waits to be sown late.
    missed = catch_up(case, as_sown, known, effort.policy)[1].missed
    return as_sown, replace(known, assumed=ordered | missed, held_up=missed)
