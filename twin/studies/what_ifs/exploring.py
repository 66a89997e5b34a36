"""`twin.explore`, which runs plans at points that are spread over ranges of keys.

The points form Saltelli's design (see `sobol`), and this one set of runs answers three questions.
Sobol indices say which keys matter. A box fitted by PRIM (see `prim`) says where each plan fails.
How often a plan meets the limit, and then its regret, say which plan holds best.

Here the *limit* is the user's threshold on a figure, such as "profit<0", beyond which a plan fails.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from numbers import Real
from typing import Any, NamedTuple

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
from twin.messages import MessageKind
from twin.parallel.workers import Workers, WorkersLike
from twin.runs.entries import Plans
from twin.runs.stressing import choose_test_weather
from twin.studies.what_ifs.design import MOST_POINTS, Point, apply_point, check_keys_suit_ensemble
from twin.studies.what_ifs.exploration import Exploration
from twin.studies.what_ifs.limits import OutcomeLimit, parse_limit
from twin.studies.what_ifs.notes import all_texts, answer_texts, notes_on_plans
from twin.studies.what_ifs.outcomes import outcome_table, summarise_members
from twin.studies.what_ifs.points import TrialSeasons
from twin.studies.what_ifs.prim import find_box
from twin.studies.what_ifs.running import StudyResults, run_study
from twin.studies.what_ifs.setting_up import StudyRequest
from twin.studies.what_ifs.sobol import points_per_row, saltelli_design, sobol_indices
from twin.weather.ensemble import check_ensemble

# A row of Saltelli's design has a point for each key, and two more.
USUAL_SALTELLI_ROWS = 256
FEWEST_SALTELLI_ROWS = 4
USUAL_MEMBERS = 50  # for a case that has neither years to replay nor a table of yields
WORST_SHARE = 0.2  # if no limit is given, this share of the points, the worst, count as failures
TRIAL_FRACTION = 1e-3  # added to a key's value, to learn whether the key takes fractions


@dataclass(frozen=True)
class KeyRange:
    """The values that a key takes in an exploration, including both ends."""

    low: float
    high: float
    is_whole: bool  # the key takes only whole numbers

    def scale(self, shares: np.ndarray) -> np.ndarray:
        """Turn values from 0 to 1 into values of the key. All whole numbers are equally likely."""
        if self.is_whole:
            value_count = self.high - self.low + 1
            return (self.low + np.floor(shares * value_count)).astype(int)
        return self.low + shares * (self.high - self.low)

    def clip_bounds(self, low: float, high: float) -> tuple[float, float]:
        """Narrow a box's bounds to values that the key takes."""
        if self.is_whole:
            low = np.ceil(low)
            high = np.floor(high)
        return max(low, self.low), min(high, self.high)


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
    policy = load_policy(policy)
    ranges = _read_ranges(case, policy, vary)
    design = _draw_design(ranges, points, seed)
    request = StudyRequest(
        case=case,
        plans=plans,
        policy=policy,
        weather=_choose_weather(case, weather, test, members),
        train=train,
        seed=seed,
        seconds=seconds,
        workers=Workers.of(workers),
    )

    cases, doubts = request.check(_extreme_points(ranges))
    given_limit = None if limit is None else parse_limit(limit, cases)
    figure = cases[0].judged_by
    results = _run_design(request, design, ranges, figure, doubts)

    summary = results.dataset
    table = _point_table(design, summary)
    # A point that ran has "" as its error.
    has_results = summary["error"].values[table["point"]] == ""
    in_complete_row = _in_complete_saltelli_row(results, len(ranges))[table["point"]]
    outcome_limit = given_limit or _default_limit(table, figure)
    table["fails"] = outcome_limit.passed(table).where(has_results).astype("boolean")

    notes = notes_on_plans(summary) + results.notes
    return Exploration(
        points=table,
        sensitivity=_sensitivity_table(table[in_complete_row], list(ranges), figure, seed),
        boxes=_box_table(table[has_results], ranges),
        plans=_standings_table(table[has_results], figure),
        ranges={key: (key_range.low, key_range.high) for key, key_range in ranges.items()},
        limit=outcome_limit,
        attrs=summary.attrs | {"limit_given": int(limit is not None)},
        notes=all_texts(notes),
        inputs=request.input_files(cases),
        _answer_notes=answer_texts(notes),
    )


def _read_ranges(case: Case, policy: Policy, vary: object) -> dict[str, KeyRange]:
    """Check the user's ranges, and find out which keys take only whole numbers."""
    if not isinstance(vary, Mapping) or not vary:
        raise InputError(
            "nothing is varied", fix="give each key a range, as --vary weather.warmer=0:3"
        )
    lowest_point = {key: ends[0] for key, ends in vary.items() if _is_two_numbers(ends)}

    ranges = {}
    for key, ends in vary.items():
        _check_ends(key, ends)
        low, high = ends
        if _takes_only_whole_numbers(case, policy, key, lowest_point):
            if low % 1 or high % 1:
                raise InputError(f"{key} takes whole numbers", fix="give its range in those")
            ranges[key] = KeyRange(int(low), int(high), is_whole=True)
        else:
            ranges[key] = KeyRange(float(low), float(high), is_whole=False)
    return ranges


def _is_two_numbers(ends: Any) -> bool:
    if not isinstance(ends, Sequence) or len(ends) != 2:
        return False
    return all(isinstance(end, Real) for end in ends) and bool(np.isfinite(ends).all())


def _check_ends(key: str, ends: Any) -> None:
    if not _is_two_numbers(ends):
        raise InputError(
            f"{key} is given {ends!r}",
            fix="give two numbers, as LOW:HIGH. For a list of values, use `twin sweep`",
        )
    low, high = ends
    if low >= high:
        raise InputError(
            f"the range of {key} runs from {low} to {high}", fix="give the lower end first"
        )


def _takes_only_whole_numbers(case: Case, policy: Policy, key: str, point: Point) -> bool:
    """Say whether a key takes only whole numbers, by trying it at `point` with a fraction added."""
    try:
        with collected_warnings():
            apply_point(case, [policy], {**point, key: point[key] + TRIAL_FRACTION})
    except InputError as error:
        return any(
            fault.kind is MessageKind.FRACTION_FOR_WHOLE_NUMBER and key in fault.keys
            for fault in error.message.faults
        )
    return False


def _draw_design(ranges: dict[str, KeyRange], wanted_points: int | None, seed: int) -> pd.DataFrame:
    """Give a table of points by key. The points of each Saltelli row follow one another."""
    key_count = len(ranges)
    row_count = _saltelli_row_count(wanted_points, key_count)
    shares = saltelli_design(key_count, row_count, stream(seed, "explore")).reshape(-1, key_count)

    columns = {}
    for column, (key, key_range) in enumerate(ranges.items()):
        columns[key] = key_range.scale(shares[:, column])
    return pd.DataFrame(columns)


def _saltelli_row_count(wanted_points: int | None, key_count: int) -> int:
    if wanted_points is None:
        return USUAL_SALTELLI_ROWS
    fewest_points = FEWEST_SALTELLI_ROWS * points_per_row(key_count)
    if not fewest_points <= wanted_points <= MOST_POINTS:
        raise InputError(
            f"points is {wanted_points:,}; with these keys, ask for {fewest_points} to "
            f"{MOST_POINTS:,}"
        )
    return math.ceil(wanted_points / points_per_row(key_count))


def _choose_weather(
    case: Case, ensemble: xr.Dataset | None, test: Years | None, members: int | None
) -> xr.Dataset | TrialSeasons:
    """Give the user's ensemble, or else a description of the seasons to draw."""
    asks_for_seasons = test is not None or members is not None
    if ensemble is not None:
        if asks_for_seasons:
            raise InputError(
                "both an ensemble and test years or members were given", fix="give one"
            )
        return ensemble
    if not asks_for_seasons and not case.has_weather and case.yields is None:
        return TrialSeasons(members=USUAL_MEMBERS)
    return TrialSeasons(test, members)


def _extreme_points(ranges: dict[str, KeyRange]) -> list[Point]:
    """Give the point with every key at its lowest, and the point with every key at its highest."""
    lowest = {key: key_range.low for key, key_range in ranges.items()}
    highest = {key: key_range.high for key, key_range in ranges.items()}
    return [lowest, highest]


def _run_design(
    request: StudyRequest,
    design: pd.DataFrame,
    ranges: dict[str, KeyRange],
    figure: str,
    doubts: Sequence[str],
) -> StudyResults:
    """Run every point on one ensemble, and summarise its members."""
    weather = _common_ensemble(request)
    check_keys_suit_ensemble(check_ensemble(request.case, weather), _extreme_points(ranges))
    study = request.make_study(partial(summarise_members, figure=figure))
    points: list[Any] = design.to_dict("records")
    return run_study(replace(study, weather=weather), points, doubts, request.workers)


def _common_ensemble(request: StudyRequest) -> xr.Dataset:
    """Give the user's ensemble, or else draw one without the case's changes to the weather.

    Each point then applies its own changes, such as `weather.warmer`, to the same seasons.
    """
    weather = request.weather
    if not isinstance(weather, TrialSeasons):
        return weather
    no_what_if = {f"weather.{key}": None for key in WhatIf.model_fields}
    case = request.case.with_changes(no_what_if)
    return choose_test_weather(case, weather.test, weather.members, request.train, request.seed)


def _point_table(design: pd.DataFrame, summary: xr.Dataset) -> pd.DataFrame:
    """Give a row for each point and plan, with the point's keys and then its figures."""
    outcomes = outcome_table(summary)
    table = design.iloc[outcomes["point"]].reset_index(drop=True).join(outcomes)
    other_columns = table.columns.drop(["point", "plan"])
    return table[["point", "plan", *other_columns]]


def _default_limit(table: pd.DataFrame, figure: str) -> OutcomeLimit:
    """Set a limit that the first plan breaks at its worst points. It applies to every plan."""
    sign = sign_of(figure)  # 1 if less is better, and -1 if more is
    first_plan = table[table["plan"] == table["plan"][0]]
    costs = sign * first_plan[figure]
    value = sign * float(costs.quantile(1 - WORST_SHARE))
    return OutcomeLimit(figure, above=sign > 0, value=value)


def _in_complete_saltelli_row(results: StudyResults, key_count: int) -> np.ndarray:
    """Say for each point whether all of its Saltelli row ran, as the Sobol indices need."""
    row_size = points_per_row(key_count)
    point_ran = results.dataset["error"].values == ""
    row_is_complete = point_ran.reshape(-1, row_size).all(axis=1)
    if row_is_complete.sum() < FEWEST_SALTELLI_ROWS:
        failures = results.notes[0].text  # the note on failed points comes first
        raise RunError(f"too few points ran to tell anything; narrow the ranges. {failures}")
    return np.repeat(row_is_complete, row_size)


def _sensitivity_table(
    table: pd.DataFrame, keys: list[str], figure: str, seed: int
) -> pd.DataFrame:
    """Give the Sobol indices by plan and key, from a table of complete Saltelli rows."""
    parts = []
    for plan, plan_points in table.groupby("plan", sort=False):
        values = plan_points[figure].to_numpy().reshape(-1, points_per_row(len(keys)))
        indices = sobol_indices(values, stream(seed, "resamples"))
        parts.append(pd.DataFrame({"plan": plan, "key": keys, **indices}))
    return pd.concat(parts, ignore_index=True)


def _box_table(table: pd.DataFrame, ranges: dict[str, KeyRange]) -> pd.DataFrame:
    """Give a row for each plan, and each key that bounds the box of its failures."""
    rows = []
    for plan, plan_points in table.groupby("plan", sort=False):
        rows += [(plan, *bounds) for bounds in _fit_and_test_box(plan_points, ranges)]
    return pd.DataFrame(rows, columns=["plan", *_BoxBounds._fields])


class _BoxBounds(NamedTuple):
    """A box's bounds on one key, with the coverage and density of the whole box."""

    key: str
    low: float
    high: float
    coverage: float  # the share of all failures that lie in the box
    density: float  # the share of the box's points that fail


def _fit_and_test_box(plan_points: pd.DataFrame, ranges: dict[str, KeyRange]) -> list[_BoxBounds]:
    """Fit a box to half of one plan's points, and test it on the other half.

    The list is empty if no key bounds the box, if either half has no failure, or if every point
    of the first half fails.
    """
    inputs = plan_points[list(ranges)].to_numpy(float)
    failed = plan_points["fails"].to_numpy(bool)

    # The points of a Saltelli row share most of their values, so a row is never split.
    saltelli_rows = plan_points["point"].to_numpy() // points_per_row(len(ranges))
    for_fitting = saltelli_rows <= np.median(saltelli_rows)
    for_testing = ~for_fitting
    can_fit = failed[for_fitting].any() and not failed[for_fitting].all()
    if not can_fit or not failed[for_testing].any():
        return []

    box = find_box(inputs[for_fitting], failed[for_fitting])
    coverage, density = box.coverage_and_density(inputs[for_testing], failed[for_testing])

    bounds = []
    for key, sides in zip(ranges, box.sides.T):
        if np.isfinite(sides).any():  # a key with two infinite sides does not bound the box
            low, high = ranges[key].clip_bounds(*sides)
            bounds.append(_BoxBounds(key, low, high, coverage, density))
    return bounds


def _standings_table(table: pd.DataFrame, figure: str) -> pd.DataFrame:
    """Give a row for each plan. Its regret at a point is how far it is behind the best there."""
    sign = sign_of(figure)  # 1 if less is better, and -1 if more is
    costs = sign * table[figure]
    regrets = costs - costs.groupby(table["point"]).transform("min")

    costs_by_plan = costs.groupby(table["plan"], sort=False)
    regrets_by_plan = regrets.groupby(table["plan"], sort=False)
    failures_by_plan = table["fails"].astype(float).groupby(table["plan"], sort=False)
    return pd.DataFrame(
        {
            "mean": sign * costs_by_plan.mean(),
            "worst": sign * costs_by_plan.max(),
            "mean_regret": regrets_by_plan.mean(),
            "max_regret": regrets_by_plan.max(),
            "share_met": 1 - failures_by_plan.mean(),
        }
    )
