"""Sampling ranges of keys: which matter, where each plan fails, and which plan holds best."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from twin.case.case import Case
from twin.case.policy import Policy, PolicyLike, load_policy
from twin.case.schema import WhatIf
from twin.chain.results import sign_of
from twin.common.seeds import stream
from twin.common.years import Years
from twin.errors import InputError, RunError, collected_warnings
from twin.parallel.workers import Workers, WorkersLike
from twin.runs.entries import Plans
from twin.runs.stressing import trial_weather
from twin.studies.what_ifs.design import MOST_POINTS, varied
from twin.studies.what_ifs.evaluating import check_given_weather, run_study
from twin.studies.what_ifs.exploration import Exploration
from twin.studies.what_ifs.outcomes import (
    OutcomeLimit,
    cautions,
    outcome_table,
    parse_limit,
    summarised,
)
from twin.studies.what_ifs.points import TrialSeasons
from twin.studies.what_ifs.prim import find_box
from twin.studies.what_ifs.setting_up import Request
from twin.studies.what_ifs.sobol import saltelli_design, sobol_indices
from twin.weather.ensemble import check_ensemble

USUAL_ROWS, FEWEST_ROWS = 256, 4  # of the design; each has a point for every key, and two more
USUAL_MEMBERS = 50  # where there are no years to replay
WORST_SHARE = 0.2  # of the points, which count as failures if no limit is given


@dataclass(frozen=True)
class Range:
    low: float
    high: float
    whole: bool  # the key takes only whole numbers

    def at(self, shares: np.ndarray) -> np.ndarray:
        if self.whole:
            return (self.low + shares * (self.high - self.low + 1) // 1).astype(int)
        return self.low + shares * (self.high - self.low)


def explore(
    case: Case,
    plans: Plans,
    vary: Mapping[str, tuple[float, float]],
    *,
    limit: str | None = None,
    points: int | None = None,
    policy: PolicyLike = None,
    weather: xr.Dataset | None = None,
    test: Years | None = None,
    members: int | None = None,
    train: Years | None = None,
    seed: int = 0,
    seconds: float | None = None,
    workers: WorkersLike = None,
) -> Exploration:
    """Run plans at points spread evenly over the ranges in `vary`, on the same seasons and draws.

    plans: one or several. None takes the policy's, or the original dates.
    vary: (low, high) by key, such as {"weather.warmer": (0, 3)}.
    limit: a plan fails where it is passed, as in "profit<0". By default, in the worst fifth.
    points: about so many. By default 256 for each key, and 512 more.
    """
    rules, keys = load_policy(policy), list(vary) if isinstance(vary, Mapping) else []
    if not keys:
        raise InputError("nothing is varied; give each key a range, as --vary weather.warmer=0:3")
    ranges = {key: _range(case, rules, key, vary) for key in keys}
    shares = saltelli_design(len(keys), _rows(points, len(keys)), stream(seed, "explore"))
    columns = zip(ranges.items(), shares.reshape(-1, len(keys)).T)
    design = pd.DataFrame({key: own.at(column) for (key, own), column in columns})
    rows: list[Any] = design.to_dict("records")
    if weather is not None and (test is not None or members is not None):
        raise InputError("both an ensemble and test years or members were given; give one")
    if weather is None and test is None and members is None and not case.has_weather:
        members = USUAL_MEMBERS if case.yields is None else None
    request = Request(
        case,
        plans,
        rules,
        TrialSeasons(test, members) if weather is None else weather,
        train,
        seed,
        seconds,
        Workers.of(workers),
    )
    ends = [{key: getattr(own, end) for key, own in ranges.items()} for end in ("low", "high")]
    cases, doubts = request.check(ends)
    bound, figure = None if limit is None else parse_limit(limit, cases), cases[0].judged_by
    if weather is None:  # each point then adds its own what-if to the same seasons
        bare = case.with_changes({f"weather.{key}": None for key in WhatIf.model_fields})
        weather = trial_weather(bare, test, members, train, seed)
    check_given_weather(check_ensemble(case, weather), ends)
    study = replace(request.study(partial(summarised, figure=figure)), weather=weather)
    done = run_study(study, rows, doubts, request.workers)
    table = outcome_table(summary := done.results)
    table = design.iloc[table["point"]].reset_index(drop=True).join(table)
    table = table[["point", "plan", *(c for c in table if c not in ("point", "plan"))]]
    bound, ran = bound or _worst_share(table, figure), summary["error"].values == ""
    table["fails"] = bound.passed(table).where(ran[table["point"]]).astype("boolean")
    whole_rows = np.repeat(ran.reshape(len(shares), -1).all(axis=1), len(keys) + 2)
    if whole_rows.sum() < FEWEST_ROWS * (len(keys) + 2):
        raise RunError(f"too few points ran to tell anything; narrow the ranges. {done.notes[0]}")
    attrs = summary.attrs | {"limit_given": int(limit is not None)}
    return Exploration(
        table,
        _sensitivity(table[whole_rows[table["point"]]], keys, figure, seed),
        _boxes(table[ran[table["point"]]], ranges, len(keys) + 2),
        _standings(table[ran[table["point"]]], figure),
        {key: (own.low, own.high) for key, own in ranges.items()},
        bound,
        attrs,
        (*cautions(summary), *done.notes),
        request.inputs(cases),
    )


def _range(case: Case, policy: Policy, key: str, vary: Mapping[str, Any]) -> Range:
    def is_a_range(ends: Any) -> bool:
        numbers = isinstance(ends, Sequence) and all(isinstance(end, Real) for end in ends)
        return numbers and len(ends) == 2 and bool(np.isfinite(ends).all())

    if not is_a_range(vary[key]):
        raise InputError(
            f"{key} is given {vary[key]!r}; give two numbers, as LOW:HIGH. For a list of values, "
            "use `twin sweep`"
        )
    low, high = vary[key]
    if not low < high:
        raise InputError(f"the range of {key} runs from {low} to {high}; give the lower end first")
    lows = {other: ends[0] for other, ends in vary.items() if is_a_range(ends)}
    try:
        with collected_warnings():
            varied(case, [policy], lows | {key: low + 1e-3})
    except InputError as error:
        if f"{key} is" in str(error) and "fractional part" in str(error):
            if low % 1 or high % 1:
                raise InputError(f"{key} takes whole numbers; give its range in those") from None
            return Range(int(low), int(high), True)
    return Range(float(low), float(high), False)


def _rows(points: int | None, keys: int) -> int:
    least = FEWEST_ROWS * (keys + 2)
    if points is not None and not least <= points <= MOST_POINTS:
        raise InputError(
            f"points is {points:,}; with these keys, ask for {least} to {MOST_POINTS:,}"
        )
    return USUAL_ROWS if points is None else int(-(-points // (keys + 2)))


def _worst_share(table: pd.DataFrame, figure: str) -> OutcomeLimit:
    """Of the first plan's points, so that all plans meet one limit."""
    sign, first = sign_of(figure), table[table["plan"] == table["plan"][0]]
    return OutcomeLimit(
        figure, sign > 0, sign * float((sign * first[figure]).quantile(1 - WORST_SHARE))
    )


def _sensitivity(table: pd.DataFrame, keys: list[str], figure: str, seed: int) -> pd.DataFrame:
    parts = []
    for plan, own in table.groupby("plan", sort=False):
        values = own[figure].to_numpy().reshape(-1, len(keys) + 2)
        indices = sobol_indices(values, stream(seed, "resamples"))
        parts.append(pd.DataFrame({"plan": plan, "key": keys, **indices}))
    columns = [
        "plan",
        "key",
        "first",
        "total",
        "first_low",
        "first_high",
        "total_low",
        "total_high",
    ]
    return pd.concat(parts, ignore_index=True)[columns]


def _boxes(table: pd.DataFrame, ranges: dict[str, Range], row_size: int) -> pd.DataFrame:
    """The points of one row share most of their values, so a row is fitted or tested as a whole."""
    rows, keys = [], list(ranges)
    for plan, own in table.groupby("plan", sort=False):
        x, failed = own[keys].to_numpy(float), own["fails"].to_numpy(bool)
        row = own["point"].to_numpy() // row_size
        fitted = row <= np.median(row)
        if failed[fitted].all() or not (failed[fitted].any() and failed[~fitted].any()):
            continue
        box = find_box(x[fitted], failed[fitted])
        coverage, density = box.coverage_and_density(x[~fitted], failed[~fitted])
        for key, (low, high) in zip(keys, box.sides.T):
            if np.isfinite([low, high]).any():
                low, high = (np.ceil(low), np.floor(high)) if ranges[key].whole else (low, high)
                sides = max(low, ranges[key].low), min(high, ranges[key].high)
                rows.append((plan, key, *sides, coverage, density))
    return pd.DataFrame(rows, columns=["plan", "key", "low", "high", "coverage", "density"])


def _standings(table: pd.DataFrame, figure: str) -> pd.DataFrame:
    sign = sign_of(figure)
    costs = sign * table[figure]
    regret = (costs - costs.groupby(table["point"]).transform("min")).groupby(
        table["plan"], sort=False
    )
    by_plan = costs.groupby(table["plan"], sort=False)
    return pd.DataFrame(
        {
            "mean": sign * by_plan.mean(),
            "worst": sign * by_plan.max(),
            "mean_regret": regret.mean(),
            "max_regret": regret.max(),
            "share_met": 1 - table["fails"].astype(float).groupby(table["plan"], sort=False).mean(),
        }
    )
