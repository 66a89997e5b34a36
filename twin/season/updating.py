"""Bringing the twin up to date in season: the outlook, and changes to what is still to do."""

import datetime as dt
import json
from collections.abc import Mapping
from dataclasses import replace
from numbers import Integral
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from twin.case.case import Case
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
from twin.case.plan_limits import describe_breaches, list_breaches
from twin.case.policy import Policy, PolicyLike, load_policy
from twin.case.schema import Costs
from twin.chain.cut_list import cuts_ahead
from twin.chain.known import Known
from twin.common import size_limits
from twin.common.days import DAY
from twin.common.risk import margin
from twin.common.seeds import derive
from twin.common.years import Years, format_years, parse_years
from twin.errors import InputError, collected_warnings, format_names, warn
from twin.parallel.workers import Workers, WorkersLike
from twin.planners.changes import Replanned, chain_gains, changes_are_confirmed
from twin.planners.dates.late_offers import OFFER_COLUMNS, late_offers
from twin.planners.dates.limits.catching_up import without_gone_lots
from twin.planners.dates.replanning import replan as replan_dates
from twin.planners.dates.search.trial import Genes, SearchModel, Trial
from twin.planners.harvests.replanning import replan as replan_harvests
from twin.planners.protocol import Effort
from twin.runs.doubts import raise_doubts
from twin.season import headline, outlook
from twin.season.actuals import read_actuals, stored_facts
from twin.season.corrections import Corrected, corrected, planned_plantings
from twin.season.facts import Facts
from twin.season.inferring import inferred
from twin.season.learning import learn
from twin.season.observations import Given, source_of
from twin.season.rest_of_season import RestOfSeason
from twin.season.result import Previous, Update
from twin.storage.files import PathLike, paths_of
from twin.tables import read_date
from twin.weather.ensemble import seen_years
from twin.weather.heat_clock import with_clock
from twin.weather.history import history, year_of

FEWEST_MEMBERS, OFFER_MEMBERS = 30, 200
REPLANNERS = {"dates": replan_dates, "harvests": replan_harvests}
OTHER_RULES = (
    "The cut list looks ahead, but the season's forecast cuts by the policy's rules; for it to "
    'look ahead too, give a policy with dispatch = "look-ahead".'
)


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
    cut_days: int = 3,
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
    cut_days: how many of the coming days the cut list covers.
    """
    today = np.datetime64(read_date(as_of, case.dialect, "--as-of"))
    rules = load_policy(policy)
    workers = Workers.of(workers)
    if change_cost is not None:
        rules = rules.with_changes({"rules.change_cost": change_cost})
    members = kind_of(case).outlook_members if members is None else members
    _check_request(case, today, members, forecast_skill, cut_days)
    doubts = raise_doubts(case, [rules], updating=True)
    current = given = read_plan(case, plan)
    years = _past_years(case, train, today) if case.has_weather else []
    current = with_clock(case, current, rules.built_in.follow_heat, current.train or years)
    decided, earlier = decisions(case, current), None if previous is None else Previous.of(previous)
    decided = _as_advised(case, decided, earlier)
    with collected_warnings(pass_on=True) as cautions:
        facts, sheet = _facts(case, decided, today, actuals, earlier)
        reported = facts.table(case)
        warn_of_unused_entries(given, reported)
        _warn_of_fields_in_use(case, facts)
        real = corrected(case, decided, facts, today)
        seasons = RestOfSeason.of(real, rules, observed, forecast, forecast_skill, units)
        weather = seasons.draw(years, members, derive(seed, "forecast"))
        real = inferred(case, decided, facts, real, rules, weather, seed)
        known, notes = learn(real, facts, rules, weather)
        found = Replanned(real.decided, real.decided)
        effort = Effort(seed, seconds, workers, policy=rules)
        priced = real.case if case.prices_crop else _with_waste_priced(real.case)
        if replanner := REPLANNERS.get(case.decides):
            others = seasons.draw(years, members, derive(seed, "search"))
            found = replanner(priced, real.decided, known, others, effort)
            known = found.known or known
        results, gains = chain_gains(priced, found, known, weather, effort)
        if found.changed.any() and not changes_are_confirmed(results, gains):
            found = replace(found, new=found.kept)
            results, gains = chain_gains(priced, found, known, weather, effort)
        results, changes = results.drop_sel(plan="kept"), _changes(real, found, known)
        offers, cuts = (
            pd.DataFrame(),
            cuts_ahead(priced, found.new, rules, known, weather, cut_days),
        )
        if kind_of(case).plans_planting:
            results.attrs["broken_limits"] = _breaches_left(real, found, known, rules)
            offers = _offers(priced, found.new, known, weather, effort)
    inputs = (*case.inputs, *rules.inputs, *_files(actuals, observed, forecast))
    results.encoding["inputs"] = (*inputs, *filter(None, [current.file]))
    advised = _merged(
        decided, found.new, ~known.is_settled if kind_of(case).plans_planting else True
    )
    told = ~np.isnat(facts.planting_date) | ~known.is_planted  # so no inferred date is kept
    table = plan_table(case, replace(_merged(decided, found.new, told), options=found.new.options))
    updated = Plan(table, "feasible", train=seen_years(weather), made_from=inputs)
    gain, within = float(gains.mean()), float(np.nan_to_num(margin(gains)))
    lots = outlook.lot_forecasts(real.case, results, found.new, known)
    lots = outlook.with_sites(lots, real.case, results, known, facts, cuts)
    changes["site"] = changes["lot"].map(lots.set_index("lot")["site"])
    lots = outlook.with_time_left(lots, real.case, found.new, known, facts, weather)
    if kind_of(case).plans_planting:
        lots = lots.join(_planned(case, advised).add_prefix("planned_").dropna(axis=1, how="all"))
    if case.has_curves and len(cuts) and not rules.looks_ahead:
        notes.append(OTHER_RULES)
    notes += headline.contracts_in_view(case, lots, today)
    missed = case.lot_index[known.missed].tolist()
    if given.context and (notes_so_far := given.context.sheet) is not None:
        sheet = notes_so_far if sheet is None else sheet.combine_first(notes_so_far)
    context = Context(case, rules, lots, reported, pd.Timestamp(today), sheet)
    advice = headline.advice(results, changes, (gain, gain - within, gain + within))
    advice += headline.missed_lots(missed, offers, results.attrs)
    alert = headline.out_of_time(lots, cuts, today, cut_days)
    answer = [*alert, *headline.worst_ahead(case, results, today), *advice]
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
        offers=offers,
        cuts=cuts,
        cut_days=0 if case.spec.land else cut_days,
        advice=" ".join(advice),
        alert=" ".join(alert),
    )


def _facts(
    case: Case,
    decided: Decisions,
    today: np.datetime64,
    actuals: Given | None,
    earlier: Previous | None,
) -> tuple[Facts, pd.DataFrame | None]:
    """All reports so far, and the crew's sheet if the actuals are one."""
    facts, planned = Facts.none(len(case.lots)), _planned(case, decided)
    if earlier is not None and earlier.as_of > today:
        raise InputError(
            f"the previous update is of {earlier.as_of}, after {today}; name an earlier one"
        )
    if earlier is not None and earlier.facts is not None:
        facts = stored_facts(case, earlier.facts, np.datetime64(earlier.as_of))
    if actuals is not None:
        return read_actuals(case, source_of(actuals), today, planned.fillna({"variety": ""}), facts)
    if (overdue := facts.not_planted & (planned["date"].to_numpy() <= today)).any():
        warn(
            f"no planting is reported for {format_names(case.lot_index[overdue])}, "
            "so none is assumed; "
            "give any new dates with --actuals"
        )
    return facts, None


def _warn_of_fields_in_use(case: Case, facts: Facts) -> None:
    first = case.first_crops
    seen = np.fmax.reduce([facts.standing_on, facts.stage_date, facts.reading_date, facts.begun_on])
    if (early := (first >= 0) & (facts.planting_date < seen[first])).any():
        pairs = zip(case.lot_index[early], case.lot_index[first[early]])
        warn(
            "reported as planted while the crop before it still stood: "
            f"{format_names(f'{lot} (after {before})' for lot, before in pairs)}. "
            "Both reports are used; "
            "check their dates"
        )


def _planned(case: Case, decided: Decisions) -> pd.DataFrame:
    varieties = case.as_planted(decided.options)["variety"].replace("", None).to_numpy()
    return pd.DataFrame({"date": planned_plantings(case, decided), "variety": varieties})


def _as_advised(case: Case, decided: Decisions, earlier: Previous | None) -> Decisions:
    """An update's plan shows what was reported. Undo that, since a report may be withdrawn."""
    if earlier is None or "planned_date" not in earlier.lots:
        return decided
    old = earlier.lots.set_index("lot").reindex(case.lot_index)
    shown, planned = (
        pd.to_datetime(old[name]).to_numpy("M8[D]") for name in ("planting_date", "planned_date")
    )
    grown = old["status"].isin(["planted", "being cut", "harvested", "lost"]).to_numpy()
    copied = grown & (decided.values == shown) & ~np.isnat(planned)
    decided = replace(decided, values=np.where(copied, planned, decided.values))
    if "planned_variety" not in old:
        return decided
    names = old["planned_variety"].fillna("").to_numpy(object)
    options = case.find_options(np.arange(len(old)), names)
    copied = grown & (old["variety"].to_numpy() != names) & (options >= 0)
    return _merged(decided, replace(decided, options=options), copied)


def _merged(old: Decisions, new: Decisions, where: np.ndarray | bool) -> Decisions:
    return replace(
        new,
        values=np.where(where, new.values, old.values),
        options=np.where(where, new.chosen, old.chosen),
    )


def _with_waste_priced(case: Case) -> Case:
    """Its cost is then the crop that is lost, and so has the crop's unit."""
    changes = {"costs": Costs(waste=1), "currency": case.spec.unit}
    return case.with_tables(spec=case.spec.model_copy(update=changes))


def _breaches_left(real: Corrected, found: Replanned, known: Known, rules: Policy) -> str:
    """Those that the facts force, as the results keep them."""
    old, new = (without_gone_lots(plan, known) for plan in (real.decided, found.new))
    return json.dumps(
        {"updated": describe_breaches(list_breaches(real.case, new, (old, rules.max_changes)))}
    )


def _offers(
    case: Case, decided: Decisions, known: Known, weather: xr.Dataset, effort: Effort
) -> pd.DataFrame:
    if not known.missed.any():
        return pd.DataFrame(columns=OFFER_COLUMNS)
    model = SearchModel.of(case, weather.isel(member=slice(OFFER_MEMBERS)), decided, effort, known)
    trial = Trial(model, Genes.of(model.calendar, decided))
    return late_offers(
        case, decided, known, lambda plan: trial.change_to(Genes.of(model.calendar, plan))
    )


def _changes(real: Corrected, found: Replanned, known: Known) -> pd.DataFrame:
    case, old = real.case, real.decided
    if old.values.dtype.kind != "M":
        return pd.DataFrame(columns=["lot", "site", "old_date", "new_date", "reason"])
    forced = np.where(old.values <= known.as_of, "overdue", "limit")
    reason = np.where(found.changed, "gain", forced)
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
            f"the window closed unplanted for {format_names(case.lot_index[known.missed])}, "
            "or has no day "
            "left within the limits on planters, seed and groups; "
            "the plan keeps their old dates, and the forecast counts them as lost"
        )
    return changes[moved].reset_index(drop=True)


def _files(*given: Any) -> list[Path]:
    each = [f for one in given for f in (one.values() if isinstance(one, Mapping) else [one])]
    return list(paths_of(source_of(file) for file in each if file is not None))


def _check_request(
    case: Case, today: np.datetime64, members: int, skill_days: float | None, cut_days: int
) -> None:
    if not case.has_lots:
        raise InputError(f"{case.origin} has no lots to update; use `twin stress` instead")
    last = case.season_end or case.start + size_limits.SEASON_DAYS * DAY
    if not case.start - 366 * DAY <= today <= last:
        raise InputError(
            f"--as-of {today} is outside the case's season, {case.start} to {last}; "
            "date it and the observations in the case's own calendar"
        )
    if members < FEWEST_MEMBERS:
        raise InputError(
            f"an update needs {FEWEST_MEMBERS} members or more to tell gain from noise"
        )
    if not (isinstance(cut_days, Integral) and 1 <= cut_days <= 366):
        raise InputError(f"--cut-days is {cut_days!r}; give a whole number of days, from 1 to 366")
    if skill_days is not None and not skill_days > 0:
        raise InputError(f"--forecast-skill is {skill_days:g}; give a number of days, such as 10")


def _past_years(case: Case, train: Years | None, today: np.datetime64) -> list[int]:
    """A record that reaches into this season must not tell the forecast its future."""
    unfinished = int(year_of(today + DAY))
    years = history(case).years.tolist() if train is None else parse_years(train)
    past = [year for year in years if year < unfinished]
    if not past or (train is not None and past != years):
        raise InputError(
            f"training years {format_years([y for y in years if y >= unfinished])} "
            f"run past {today}; "
            "train on earlier years"
        )
    return past
