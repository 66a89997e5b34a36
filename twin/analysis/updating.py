"""Bringing the twin up to date in season: forecasts, and changes to what is not yet planted."""

import datetime as dt
import json
import os
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from twin import limits
from twin.analysis.observations import Given, read_actuals, read_observed
from twin.analysis.robustness import overflow_chance
from twin.analysis.running import raise_doubts
from twin.analysis.wording import amount
from twin.case.case import Case
from twin.case.kinds import kind_of
from twin.case.plan import Plan, PlanLike, decisions, load_plan, plan_table
from twin.case.policy import PolicyLike, load_policy
from twin.case.settings import as_date
from twin.chain.calendar import reach_of
from twin.chain.known import Known
from twin.chain.results import breaches
from twin.days import DAY, NO_DATE
from twin.errors import InputError, some, warn
from twin.planners.dates.replanning import OUTLOOK_MEMBERS, chain_gains, confirmed, replan
from twin.planners.protocol import Effort
from twin.risk import margin
from twin.seeds import derive
from twin.weather.conditioning import follow
from twin.weather.ensemble import inputs_of, seen_years
from twin.weather.heat_clock import following, with_clock
from twin.weather.history import history, year_of
from twin.weather.samplers import sample
from twin.weather.seasons import cover
from twin.workers import Workers, WorkersLike
from twin.years import Years, parse_years, spans

FEWEST_MEMBERS = 30


@dataclass(frozen=True)
class Update:
    """The season as it stands.

    changes: each lot whose date moves. lots: each lot's harvest date, P10, P50 and P90.
    weeks: each coming week's harvest and chance of overflow. missed: lots whose window closed.
    gain: expected from the changes, less their cost. weather: the ensemble behind all this.
    """

    as_of: dt.date
    plan: Plan
    changes: pd.DataFrame
    lots: pd.DataFrame
    weeks: pd.DataFrame
    missed: list[str]
    gain: float
    gain_interval: tuple[float, float]
    weather: xr.Dataset
    results: xr.Dataset

    @property
    def inputs(self) -> tuple[Path, ...]:
        return inputs_of(self.results)

    def summary(self) -> dict[str, Any]:
        tables = {
            name: getattr(self, name).to_dict("records") for name in ("changes", "weeks", "lots")
        }
        facts = {"answer": str(self), "as_of": self.as_of, "gain": self.gain}
        return facts | {"gain_interval": self.gain_interval, "missed": self.missed} | tables

    def __str__(self) -> str:
        attrs = self.results.attrs
        gain, low, high = (
            amount(v, attrs["judged_by"], attrs) for v in (self.gain, *self.gain_interval)
        )
        overdue = int((self.changes["reason"] == "overdue").sum())
        lines = [
            f"As of {self.as_of}, keep the plan: no change was found that gains more than noise."
        ]
        if len(self.changes) > overdue:
            lines = [
                f"As of {self.as_of}, move {len(self.changes) - overdue:,} lot(s), for an expected "
                f"gain of {gain} (95% interval {low} to {high})."
            ]
        elif overdue:
            lines = [f"As of {self.as_of}, only what is overdue needs to move."]
        if dropped := int(self.changes["new_date"].isna().sum()):
            lines.append(f"That leaves {dropped:,} of the optional lots unplanted.")
        if overdue:
            lines.append(f"{overdue:,} overdue lot(s) have new dates.")
        if broken := breaches(self.results, "updated"):
            lines.append(f"The plan {broken}.")
        if self.missed:
            lines.append(f"The window has closed unplanted for {some(self.missed)}.")
        if (
            len(self.weeks)
            and (worst := self.weeks.loc[self.weeks["overflow_chance"].idxmax()])["overflow_chance"]
        ):
            lines.append(
                f"The likeliest overflow is at {worst['site']} in the week from "
                f"{worst['week']:%Y-%m-%d}, at {worst['overflow_chance']:.0%}."
            )
        return " ".join(lines)


def update(
    case: Case,
    plan: PlanLike,
    as_of: dt.date | str,
    observed: Given | Mapping[str, Given],
    *,
    actuals: Given | None = None,
    policy: PolicyLike = None,
    change_cost: float | None = None,
    units: str | None = None,
    train: Years | None = None,
    members: int = OUTLOOK_MEMBERS,
    seed: int = 0,
    seconds: float | None = None,
    workers: WorkersLike = None,
) -> Update:
    """Forecast the rest of the season, and re-plan the lots that are not yet planted.

    observed: weather to the end of `as_of`, in the case's calendar; one file, or one for each site.
    actuals: `lot`, `planting_date` and any `harvest_date`. Without it, planting went to plan.
    """
    today, rules, workers = as_date(as_of, "--as-of"), load_policy(policy), Workers.of(workers)
    if change_cost is not None:
        rules = rules.with_changes({"rules.change_cost": change_cost})
    _check_timing(case, today, members)
    doubts = raise_doubts(case, [rules], updating=True)
    current = load_plan(case, plan)
    years = _past_years(case, train, today)
    current = with_clock(case, current, rules.built_in.follow_heat, current.train or years)
    decided = decisions(case, current)
    old = decided.values
    if actuals is None and following(decided, rules):
        raise InputError(
            "this plan follows heat, so its dates do not say what was planted; give --actuals"
        )
    known = Known.as_planned(old, today) if actuals is None else read_actuals(case, actuals, today)
    planted = known.is_planted
    dates = np.where(planted, known.planted, old)
    missed = ~planted & (dates <= today) & (case.dates("late_planting_date") <= today)
    known = replace(known, missed=missed)
    calendar = np.arange(np.append(dates[~np.isnat(dates)], case.start).min(), today + DAY)
    seen = read_observed(case, observed, calendar, dates[planted].min(initial=today), today, units)
    if missed.any():
        warn(
            f"the window closed unplanted for {some(case.lots['lot'][missed])}; "
            "the plan keeps their old dates, and the forecast leaves them out"
        )

    soonest = np.where(planted | missed, dates, np.maximum(dates, today + DAY))
    reach = reach_of(case, replace(decided, values=soonest), rules, known)
    assert reach is not None

    def outlook(purpose: str) -> xr.Dataset:
        drawn = sample(case, years, members, derive(seed, purpose), "generator")
        return follow(case, cover(case, drawn, reach), seen)

    weather, effort = outlook("forecast"), Effort(seed, seconds, workers, policy=rules)
    priced = case if case.prices_crop else case.with_changes({"costs.waste": 1})
    found = replan(priced, replace(decided, values=dates), known, outlook("search"), effort)
    results, gains = chain_gains(priced, found, known, weather, effort)
    if found.changed.any() and not confirmed(results, gains):
        found = replace(found, new=found.kept)
        results, gains = chain_gains(priced, found, known, weather, effort)
    given = [actuals, *(observed.values() if isinstance(observed, Mapping) else [observed])]
    files = [Path(file).absolute() for file in given if isinstance(file, str | os.PathLike)]
    inputs = (*case.inputs, *rules.inputs, *files)
    results.encoding["inputs"] = (*inputs, *filter(None, [current.file]))
    moved = ~planted & found.new.differs_from(decided)
    changes = case.lots[["lot", "site"]].assign(
        old_date=old, new_date=found.new.values, reason=np.where(old <= today, "overdue", "gain")
    )
    if case.chooses_varieties:
        for column, own in (("old_variety", decided), ("new_variety", found.new)):
            names = case.as_planted(own.options)["variety"].to_numpy()
            changes[column] = np.where(np.isnat(own.values), "", names)
    updated = Plan(
        plan_table(case, found.new), "feasible", train=seen_years(weather), made_from=inputs
    )
    return Update(
        pd.Timestamp(today).date(),
        with_clock(case, updated, None, None),
        changes[moved].reset_index(drop=True),
        _lot_forecasts(case, results, found.new.values, known),
        _week_forecasts(results, today),
        case.lots["lot"][missed].tolist(),
        float(gains.mean()),
        (gains.mean() - margin(gains), gains.mean() + margin(gains)),
        weather,
        results.drop_vars("harvest_day").assign_attrs(doubts=json.dumps(doubts)),
    )


def _check_timing(case: Case, today: np.datetime64, members: int) -> None:
    if not kind_of(case).changes_in_season:
        raise InputError(
            f"{case.origin} does not decide planting dates, and only those can be updated; "
            "plan again instead"
        )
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


def _lot_forecasts(
    case: Case, results: xr.Dataset, dates: np.ndarray, known: Known
) -> pd.DataFrame:
    days, missed = results["harvest_day"].sel(plan="updated").values, known.missed
    lost, start = days < 0, np.datetime64(results.attrs["start"])
    cut = np.full_like(dates, "NaT") if known.harvested is None else known.harvested
    status = np.select(
        [missed, known.is_harvested, known.is_planted, np.isnat(dates)],
        ["missed", "harvested", "planted", "left out"],
        "to plant",
    )
    table = case.lots[["lot", "site"]].assign(status=status, planting_date=dates)
    for name, share in (("p10", 0.1), ("p50", 0.5), ("p90", 0.9)):
        day = np.quantile(np.where(lost, 10**6, days), share, axis=0, method="inverted_cdf").astype(
            int
        )
        forecast = np.where(missed | (day == 10**6), NO_DATE, start + day * DAY)
        table[f"harvest_{name}"] = np.where(np.isnat(cut), forecast, cut)
    return table.assign(
        loss_chance=np.select([missed, ~np.isnat(cut) | np.isnat(dates)], [1, 0], lost.mean(axis=0))
    )


def _week_forecasts(results: xr.Dataset, today: np.datetime64) -> pd.DataFrame:
    own = results.sel(plan="updated", drop=True)
    bands = {
        f"harvest_p{p}": own["harvest"].quantile(p / 100, "member").drop_vars("quantile")
        for p in (10, 50, 90)
    }
    table = (
        xr.Dataset(bands | {"overflow_chance": overflow_chance(own)}).to_dataframe().reset_index()
    )
    coming = table[table["week"] >= today - 5 * DAY].reset_index(drop=True)
    return coming[["site", "week", *bands, "overflow_chance"]]
