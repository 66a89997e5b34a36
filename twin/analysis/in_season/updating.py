"""Bringing the twin up to date in season: the outlook, and changes to what is still to do."""

import datetime as dt
import json
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from twin import limits
from twin.analysis.fitting.records import Given
from twin.analysis.in_season import headline, outlook
from twin.analysis.in_season.actuals import Facts, read_actuals
from twin.analysis.in_season.corrections import Corrected, corrected, planned_plantings
from twin.analysis.in_season.learning import learn
from twin.analysis.in_season.observations import source_of
from twin.analysis.in_season.rest_of_season import RestOfSeason
from twin.analysis.in_season.result import Previous, Update
from twin.analysis.running import raise_doubts
from twin.case.case import Case
from twin.case.crew_sheet import CREW_COLUMNS
from twin.case.decisions import Decisions
from twin.case.kinds import kind_of
from twin.case.plan import (
    Context,
    Plan,
    PlanLike,
    decisions,
    plan_table,
    read_plan,
    warn_of_unused_entries,
)
from twin.case.policy import Policy, PolicyLike, load_policy
from twin.case.schema import Costs
from twin.case.settings import as_date
from twin.case.tables.table import CaseDialect
from twin.days import DAY
from twin.errors import InputError, collected_warnings, some, warn
from twin.files import PathLike, paths_of
from twin.parts import load_part
from twin.planners.changes import Replanned, chain_gains, confirmed
from twin.planners.protocol import Effort
from twin.risk import margin
from twin.seeds import derive
from twin.weather.ensemble import seen_years
from twin.weather.heat_clock import following, with_clock
from twin.weather.history import history, year_of
from twin.workers import Workers, WorkersLike
from twin.years import Years, parse_years, spans

FEWEST_MEMBERS = 30


def update(
    case: Case,
    plan: PlanLike,
    as_of: dt.date | str,
    observed: Given | Mapping[str, Given] | None = None,
    *,
    actuals: Given | None = None,
    forecast: Given | Mapping[str, Given] | None = None,
    forecast_skill: float | None = None,
    previous: Update | PathLike | None = None,
    policy: PolicyLike = None,
    change_cost: float | None = None,
    units: str | None = None,
    train: Years | None = None,
    members: int | None = None,
    seed: int = 0,
    seconds: float | None = None,
    workers: WorkersLike = None,
) -> Update:
    """Forecast the rest of the season, and change what can still be changed.

    observed: weather to the end of `as_of`, in the case's calendar; one file, or one by station.
    forecast: the days after it, likewise, as one run or as members.
    forecast_skill: the day ahead by which a single run's skill has halved.
    actuals: what was planted, seen, weighed, lost and harvested. Without it, all went to plan.
    previous: an earlier update or its folder, whose facts carry over.
    """
    today, rules, workers = as_date(as_of, "--as-of"), load_policy(policy), Workers.of(workers)
    if change_cost is not None:
        rules = rules.with_changes({"rules.change_cost": change_cost})
    members = kind_of(case).outlook_members if members is None else members
    _check_request(case, today, members, forecast_skill)
    doubts = raise_doubts(case, [rules], updating=True)
    current = given = read_plan(case, plan)
    years = _past_years(case, train, today) if case.has_weather else []
    current = with_clock(case, current, rules.built_in.follow_heat, current.train or years)
    decided, earlier = decisions(case, current), None if previous is None else Previous.of(previous)
    with collected_warnings() as cautions:
        facts = _facts(case, decided, rules, today, actuals, earlier)
        entered = {column: getattr(facts, fact) for column, fact in CREW_COLUMNS.items()}
        warn_of_unused_entries(given, pd.DataFrame(entered, case.lot_index))
        real = corrected(case, decided, facts, today)
        seasons = RestOfSeason.of(real, rules, observed, forecast, forecast_skill, units)
        weather = seasons.draw(years, members, derive(seed, "forecast"))
        known, notes = learn(real, facts, rules, weather)
        found, effort = (
            Replanned(real.decided, real.decided),
            Effort(seed, seconds, workers, policy=rules),
        )
        priced = real.case if case.prices_crop else _with_waste_priced(real.case)
        if replanner := kind_of(case).replanner:
            others = seasons.draw(years, members, derive(seed, "search"))
            found = load_part(replanner)(priced, real.decided, known, others, effort)
        results, gains = chain_gains(priced, found, known, weather, effort)
        if found.changed.any() and not confirmed(results, gains):
            found = replace(found, new=found.kept)
            results, gains = chain_gains(priced, found, known, weather, effort)
        changes = _changes(real, found)
    for text in cautions:
        warn(text)
    inputs = (*case.inputs, *rules.inputs, *_files(actuals, observed, forecast))
    results.encoding["inputs"] = (*inputs, *filter(None, [current.file]))
    updated = Plan(
        plan_table(case, found.new), "feasible", train=seen_years(weather), made_from=inputs
    )
    gain, within = float(gains.mean()), float(np.nan_to_num(margin(gains)))
    lots, missed = (
        outlook.lot_forecasts(real.case, results, found.new, known),
        case.lot_index[known.missed].tolist(),
    )
    reported = facts.table(case, known)
    sheet = given.context.sheet if facts.sheet is None and given.context else facts.sheet
    context = Context(case, rules, lots, reported, pd.Timestamp(today), sheet)
    answer = headline.worst_ahead(case, results, today)
    answer += headline.advice(results, changes, (gain, gain - within, gain + within), missed)
    return Update(
        pd.Timestamp(today).date(),
        replace(with_clock(case, updated, None, None), context=context),
        changes,
        lots,
        outlook.week_forecasts(results, today),
        missed,
        gain,
        (gain - within, gain + within),
        weather,
        results.assign_attrs(doubts=json.dumps([*doubts, *cautions])),
        outlook.day_forecasts(case, results, today),
        reported,
        " ".join(answer),
        (*notes, *seasons.notes),
        None if earlier is None else outlook.differences_from(earlier.lots, lots),
        earlier,
    )


def _facts(
    case: Case,
    decided: Decisions,
    rules: Policy,
    today: np.datetime64,
    actuals: Given | None,
    earlier: Previous | None,
) -> Facts:
    facts, planned = Facts.none(len(case.lots)), planned_plantings(case, decided)
    if earlier is not None and earlier.as_of > today:
        raise InputError(
            f"the previous update is of {earlier.as_of}, after {today}; name an earlier one"
        )
    if earlier is not None and earlier.facts is not None:
        plain = CaseDialect(None, ".", None, {}, {}, case.spec.crop.scale, case.spec.unit, None)
        facts = Facts(**read_actuals(case, earlier.facts, plain, today, planned, facts).arrays)
    if actuals is not None:
        facts = read_actuals(case, source_of(actuals), case.dialect, today, planned, facts)
    if following(decided, rules) and not facts.lists_plantings:
        if earlier is not None and earlier.facts is not None:
            warn("the plan follows heat, and no new planting is reported, so none is assumed")
            return replace(facts, lists_plantings=True)
        raise InputError(
            "this plan follows heat, so its dates do not say what was planted; give --actuals "
            "with planting dates"
        )
    return facts


def _with_waste_priced(case: Case) -> Case:
    return case.with_tables(spec=case.spec.model_copy(update={"costs": Costs(waste=1)}))


def _changes(real: Corrected, found: Replanned) -> pd.DataFrame:
    case, old, known = real.case, real.decided, real.known
    if old.values.dtype.kind != "M":
        return pd.DataFrame(columns=["lot", "site", "old_date", "new_date", "reason"])
    reason = np.where(found.changed, "gain", "overdue")
    changes = case.lots[["lot", "site"]].assign(
        old_date=old.values, new_date=found.new.values, reason=reason
    )
    if case.chooses_varieties:
        for column, own in (("old_variety", old), ("new_variety", found.new)):
            names = case.as_planted(own.options)["variety"].to_numpy()
            changes[column] = np.where(np.isnat(own.values), "", names)
    moved = found.new.differs_from(old)
    if known.missed.any():
        warn(
            f"the window closed unplanted for {some(case.lot_index[known.missed])}; "
            "the plan keeps their old dates, and the forecast leaves them out"
        )
    if (
        kind_of(case).plans_planting
        and (late := moved & (found.new.values > case.windows[1])).any()
    ):
        warn(f"no planter is free for {some(case.lot_index[late])} until after the planting window")
    return changes[moved].reset_index(drop=True)


def _files(*given: Any) -> list[Path]:
    each = [f for one in given for f in (one.values() if isinstance(one, Mapping) else [one])]
    return list(paths_of(source_of(file) for file in each if file is not None))


def _check_request(
    case: Case, today: np.datetime64, members: int, skill_days: float | None
) -> None:
    if not case.has_lots:
        raise InputError(f"{case.origin} has no lots to update; use `twin stress` instead")
    last = case.season_end or case.start + limits.SEASON_DAYS * DAY
    if not case.start - 366 * DAY <= today <= last:
        raise InputError(
            f"--as-of {today} is outside the case's season, {case.start} to {last}; "
            "date it and the observations in the case's own calendar"
        )
    if members < FEWEST_MEMBERS:
        raise InputError(
            f"an update needs {FEWEST_MEMBERS} members or more to tell gain from noise"
        )
    if skill_days is not None and not skill_days > 0:
        raise InputError(f"--forecast-skill is {skill_days:g}; give a number of days, such as 10")


def _past_years(case: Case, train: Years | None, today: np.datetime64) -> list[int]:
    """A record that reaches into this season must not tell the forecast its future."""
    unfinished = int(year_of(today + DAY))
    years = history(case).years.tolist() if train is None else parse_years(train)
    past = [year for year in years if year < unfinished]
    if not past or (train is not None and past != years):
        raise InputError(
            f"training years {spans([y for y in years if y >= unfinished])} run past {today}; "
            "train on earlier years"
        )
    return past
