"""Policies that plan again every so many days, as each member's season unfolds."""

from dataclasses import replace

import numpy as np
import xarray as xr

from twin.case.case import Case
from twin.case.policy import RuleSettings
from twin.chain.run import Entry, decisions
from twin.errors import InputError
from twin.planners.dates.replanning import OUTLOOK_MEMBERS, replan
from twin.planners.protocol import Effort
from twin.seeds import derive
from twin.weather.conditioning import follow
from twin.weather.ensemble import check_ensemble, dates_of, fields_of, seen_years
from twin.weather.history import Fields, Years
from twin.weather.samplers import sample
from twin.weather.seasons import cover
from twin.workers import Workers


def with_replanning(
    case: Case, entry: Entry, weather: xr.Dataset, train: Years | None, seed: int, workers: Workers
) -> Entry:
    """The entry with the dates that it comes to in each member."""
    rules = entry.policy.built_in
    if case.decides != "dates":
        raise InputError(
            f"{entry.policy.origin}: only planting dates can be re-planned; "
            "remove replan_every_days"
        )
    dates = decisions(case, entry.plan)
    outlook = sample(
        case,
        train or entry.plan.train or None,
        OUTLOOK_MEMBERS,
        derive(seed, "outlook"),
        "generator",
    )
    outlook = cover(case, outlook, dates[None])
    weather = cover(case, check_ensemble(case, weather), dates[None])
    fields = fields_of(weather.sel(date=slice(outlook["date"].values[0], None)))
    tasks = [
        (str(member), {name: values[i] for name, values in fields.items()})
        for i, member in enumerate(weather["member"].values)
    ]
    by_member = workers.map(
        _live_through, (case, dates, outlook, rules, seed), tasks, "Re-planning"
    )
    seen = entry.plan.train
    if seen is not None:
        seen = tuple(sorted({*seen, *(seen_years(outlook) or ())}))
    return replace(entry, plan=replace(entry.plan, train=seen), by_member=np.array(by_member))


def _live_through(
    shared: tuple[Case, np.ndarray, xr.Dataset, RuleSettings, int], task: tuple[str, Fields]
) -> np.ndarray:
    (case, dates, outlook, rules, seed), (member, real) = shared, task
    assert rules.replan_every_days is not None
    as_of = case.start + rules.replan_every_days - 1
    while (dates > as_of).any():
        days = int((as_of - dates_of(outlook)[0]).astype(int)) + 1
        forecast = follow(case, outlook, {name: values[:, :days] for name, values in real.items()})
        effort = Effort(derive(seed, member, as_of), workers=Workers(1))
        dates = replan(
            case, dates, dates <= as_of, as_of, forecast, rules.change_cost, effort
        ).dates
        as_of += rules.replan_every_days
    return dates
