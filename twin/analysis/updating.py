"""Bringing the twin up to date in season: forecasts, and changes to what is not yet planted."""

import datetime as dt
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from twin import limits
from twin.analysis.observations import Actuals, Given, read_actuals, read_observed
from twin.analysis.robustness import by_plan, overflow_chance
from twin.analysis.wording import amount
from twin.case.case import Case
from twin.case.plan import Plan, PlanLike, load_plan, plan_table
from twin.case.policy import PolicyLike, load_policy
from twin.case.settings import as_date
from twin.chain.results import sign_of
from twin.chain.run import Entry, decisions, run_chain
from twin.errors import InputError, some, warn
from twin.planners.dates.replanning import OUTLOOK_MEMBERS, replan
from twin.planners.protocol import Effort
from twin.risk import margin
from twin.seeds import derive
from twin.weather.conditioning import follow
from twin.weather.ensemble import dates_of, seen_years
from twin.weather.heat import accumulate
from twin.weather.history import Years, history, parse_years, year_of
from twin.weather.record import spans
from twin.weather.samplers import sample
from twin.weather.seasons import cover
from twin.workers import Workers, WorkersLike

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
        lines = [f"As of {self.as_of}, keep the plan: no change gains more than noise."]
        if len(self.changes) > overdue:
            lines = [
                f"As of {self.as_of}, move {len(self.changes) - overdue:,} lot(s), for an expected "
                f"gain of {gain} (95% interval {low} to {high})."
            ]
        elif overdue:
            lines = [f"As of {self.as_of}, only what is overdue needs to move."]
        if overdue:
            lines.append(f"{overdue:,} overdue lot(s) have new dates.")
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
    old = decisions(case, load_plan(case, plan))
    done = Actuals(np.where(old <= today, old, np.datetime64("NaT")), None)
    if actuals is not None:
        done = read_actuals(case, actuals, today)
    planted = ~np.isnat(done.planted)
    dates = np.where(planted, done.planted, old)
    missed = ~planted & (dates <= today) & (case.dates("late_planting_date") <= today)
    calendar = np.arange(min(case.start, dates.min()), today + 1)
    seen = read_observed(case, observed, calendar, dates[planted].min(initial=today), today, units)
    if missed.any():
        warn(
            f"the window closed unplanted for {some(case.lots['lot'][missed])}; "
            "the plan keeps their old dates, and the forecast leaves them out"
        )

    def outlook(purpose: str) -> xr.Dataset:
        drawn = sample(
            case, _past_years(case, train, today), members, derive(seed, purpose), "generator"
        )
        return follow(case, cover(case, drawn, dates[None]), seen)

    weather = outlook("forecast")
    now = _as_it_stands(case, done, missed, today)
    simplified = _as_planners_see_it(now, done, weather, today)
    cost = rules.built_in.change_cost
    found = replan(
        simplified,
        dates,
        planted | missed,
        today,
        outlook("search"),
        cost,
        Effort(seed, seconds, workers),
    )
    plans = {
        name: Plan(plan_table(case, days), "feasible", train=seen_years(weather))
        for name, days in (("current", found.kept), ("updated", found.dates))
    }
    entries = {name: Entry(own, rules) for name, own in plans.items()}
    results = run_chain(now, entries, weather, seed, workers, keep_harvest_days=True)
    figure, (before, after) = by_plan(results, None)
    gains = sign_of(figure) * (before - after) - cost * (found.dates != found.kept).sum()
    moved = ~planted & (found.dates != old)
    changes = case.lots[["lot", "site"]].assign(
        old_date=old, new_date=found.dates, reason=np.where(old <= today, "overdue", "gain")
    )
    return Update(
        pd.Timestamp(today).date(),
        plans["updated"],
        changes[moved].reset_index(drop=True),
        _lot_forecasts(case, results, found.dates, done, missed),
        _week_forecasts(results, today),
        case.lots["lot"][missed].tolist(),
        float(gains.mean()),
        (gains.mean() - margin(gains), gains.mean() + margin(gains)),
        weather,
        results.drop_vars("harvest_day"),
    )


def _check_timing(case: Case, today: np.datetime64, members: int) -> None:
    if case.decides != "dates":
        raise InputError(
            f"{case.origin} does not decide planting dates, and only those can be updated; "
            "plan again instead"
        )
    last = case.season_end or case.start + limits.SEASON_DAYS
    if not case.start - 366 <= today <= last:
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
    unfinished = int(year_of(today + 1))
    years = history(case).years.tolist() if train is None else parse_years(train)
    past = [year for year in years if year < unfinished]
    if not past or (train is not None and past != years):
        raise InputError(
            f"training years {spans([y for y in years if y >= unfinished])} run past {today}; "
            "train on earlier years"
        )
    return past


def _as_it_stands(case: Case, done: Actuals, missed: np.ndarray, today: np.datetime64) -> Case:
    """The case with missed lots emptied, and the facts that the chain must not overrule."""
    lots = case.lots.assign(
        harvest_quantity=np.where(missed, 0, case.lots["harvest_quantity"]),
        known_planted=~np.isnat(done.planted),
    )
    if done.harvested is not None:
        lots["known_harvest"] = done.harvested
        lots["standing_until"] = np.where(np.isnat(done.harvested), today + 1, done.harvested)
    return replace(case, lots=lots, memo={}, sources=case.sources | {"<lots as they stand>": lots})


def _as_planners_see_it(
    case: Case, done: Actuals, weather: xr.Dataset, today: np.datetime64
) -> Case:
    """Planners know only heat, so reported harvests become the heat needs that they imply."""
    if done.harvested is None:
        return case
    heat, dates = accumulate(weather["gdu"].values[0]), dates_of(weather)
    planted, cut = ~np.isnat(done.planted), ~np.isnat(done.harvested)
    first = np.searchsorted(dates, done.planted)
    end = np.searchsorted(dates, np.where(cut, done.harvested, today), "right")
    received = heat[case.lot_sites, end] - heat[case.lot_sites, first]
    need = case.lots["required_gdus"]
    implied = np.select([cut, planted], [received, np.maximum(need, received + 1e-3)], need)
    return replace(case, lots=case.lots.assign(required_gdus=implied))


def _lot_forecasts(
    case: Case, results: xr.Dataset, dates: np.ndarray, done: Actuals, missed: np.ndarray
) -> pd.DataFrame:
    days = results["harvest_day"].sel(plan="updated").values
    lost, start = days < 0, np.datetime64(results.attrs["start"])
    cut = np.full_like(dates, "NaT") if done.harvested is None else done.harvested
    status = np.select(
        [missed, ~np.isnat(cut), ~np.isnat(done.planted)],
        ["missed", "harvested", "planted"],
        "to plant",
    )
    table = case.lots[["lot", "site"]].assign(status=status, planting_date=dates)
    for name, share in (("p10", 0.1), ("p50", 0.5), ("p90", 0.9)):
        day = np.quantile(np.where(lost, 10**6, days), share, axis=0, method="inverted_cdf").astype(
            int
        )
        forecast = np.where(missed | (day == 10**6), np.datetime64("NaT"), start + day)
        table[f"harvest_{name}"] = np.where(np.isnat(cut), forecast, cut)
    return table.assign(loss_chance=np.select([missed, ~np.isnat(cut)], [1, 0], lost.mean(axis=0)))


def _week_forecasts(results: xr.Dataset, today: np.datetime64) -> pd.DataFrame:
    own = results.sel(plan="updated", drop=True)
    bands = {
        f"harvest_p{p}": own["harvest"].quantile(p / 100, "member").drop_vars("quantile")
        for p in (10, 50, 90)
    }
    table = (
        xr.Dataset(bands | {"overflow_chance": overflow_chance(own)}).to_dataframe().reset_index()
    )
    coming = table[table["week"] >= today - 5].reset_index(drop=True)
    return coming[["site", "week", *bands, "overflow_chance"]]
