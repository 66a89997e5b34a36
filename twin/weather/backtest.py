"""Scoring samplers and forecasters on years that they did not see."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from twin.case.case import Case
from twin.common import size_limits
from twin.common.seeds import derive_seed, stream
from twin.errors import InputError, choose_from, counted, warn
from twin.parallel.workers import Workers, WorkersLike
from twin.weather import seasons
from twin.weather.ensemble import dates_of, fields_of
from twin.weather.forecasters import FORECASTERS, forecast_heat
from twin.weather.heat import accumulate
from twin.weather.history import history
from twin.weather.ripening import HeatNeeds, crop_heat
from twin.weather.samplers import SAMPLERS, draw

METHODS = (*SAMPLERS, *FORECASTERS)
MOST_LOTS_SCORED = 200  # days to ripen are scored on at most this many lots
USUAL_TRAIN_YEARS = 10  # the default length of the rolling window
FEW_SEASONS = 5  # scoring fewer earns a warning


class _BacktestInputs(NamedTuple):
    """What all tasks of a backtest share."""

    case: Case
    replayed: xr.Dataset  # the real seasons, which the methods are scored against
    members: int  # how many seasons a sampler draws
    seed: int


class _Task(NamedTuple):
    """One method, to be scored on one season."""

    method: Any  # a sampler or forecaster, or the name of one
    test_year: int
    train_years: np.ndarray


def backtest(
    case: Case,
    methods: Sequence[Any] | None = None,
    *,
    train_years: int | None = None,
    last: int | None = None,
    members: int = 600,
    seed: int = 0,
    workers: WorkersLike = None,
) -> pd.DataFrame:
    """Train on a rolling window of years, and score on the season that follows each.

    methods: names of samplers and forecasters, or objects of either kind. By default all
        but the slow ones: lstm, cnn and tbats.
    train_years: ten by default, or two thirds of a shorter record.
    last: score only the last so many seasons.
    """
    methods = methods or (*SAMPLERS, "mean")
    size_limits.check_members(members)
    for method in methods:
        if isinstance(method, str) and method not in METHODS:
            raise InputError(f"unknown method {method!r}", fix=choose_from(method, METHODS))
    ripens_by_heat = "required_gdus" in case.lots
    if not ripens_by_heat:
        raise InputError(
            f"{case.origin} has no lots that ripen by heat",
            file=case.origin,
            fix="add required_gdus",
        )

    # Methods are scored on the weather as it was, so these what-ifs are switched off.
    case = case.with_changes(
        {f"weather.{key}": None for key in ("warmer", "variability", "spells")}
    )
    replayed = seasons.replay(case)
    whole_years = history(case).complete(dates_of(replayed)).years
    if train_years is None:
        train_years = min(USUAL_TRAIN_YEARS, max(2 * replayed.sizes["member"] // 3, 1))
    test_years = _test_years(case, replayed, whole_years, train_years)
    if last:
        test_years = test_years[-last:]

    tasks = [
        _Task(method, year, whole_years[whole_years < year][-train_years:])
        for method in methods
        for year in test_years
    ]
    inputs = _BacktestInputs(case, replayed, members, seed)
    scores = Workers.of(workers).map(_score, inputs, tasks, "Backtesting")

    names = pd.Index([_method_name(task.method) for task in tasks], name="method")
    by_method = pd.DataFrame(scores).groupby(names, sort=False)
    table = by_method.mean()
    # The relative RMSE: the root of the MSE, as a share of the mean daily heat.
    table.insert(2, "rrmse", np.sqrt(table["mse"]) / table.pop("heat"))
    return table.assign(seasons=by_method.size())


def crps(members: np.ndarray, outcome: np.ndarray) -> np.ndarray:
    """Give the continuous ranked probability score for each column. Lower is better.

    members: the predictions (member, column).
    outcome: the true value of each column.
    """
    count = len(members)
    # Half the mean absolute difference between two members, found by sorting.
    spread = (2 * np.arange(count) - count + 1) @ np.sort(members, axis=0) / count**2
    return np.abs(members - outcome).mean(axis=0) - spread


def _test_years(
    case: Case, replayed: xr.Dataset, whole_years: np.ndarray, train_years: int
) -> list[int]:
    """List the replayed seasons that have enough whole years before them to train on."""
    test_years = [
        int(year) for year in replayed["member"].values if (whole_years < year).sum() >= train_years
    ]
    if not test_years or train_years < 1:
        raise InputError(
            f"{history(case).name} has {len(whole_years)} whole years, too few to train on "
            f"{train_years} and test on the next",
            fix="lower --train-years",
        )
    if len(test_years) < FEW_SEASONS:
        warn(
            f"only {counted(len(test_years), 'season')} to score; "
            "that is too few to tell methods apart"
        )
    return test_years


def _method_name(method: Any) -> str:
    return method if isinstance(method, str) else type(method).__name__


def _score(inputs: _BacktestInputs, task: _Task) -> dict[str, float]:
    """Score a method's daily heat, and the days that lots take to ripen in it, for one season.

    `mae` and `mse` are the errors of daily GDU, and `heat` is its true mean. `days_error` is the
    mean absolute error in days to ripen. `coverage` is the share of lots whose true days lie
    between P10 and P90. It and `crps` are NaN for a forecaster, which gives only one season.
    """
    case, replayed, members, seed = inputs
    method, year, train_years = task
    record = history(case).only(train_years)
    dates = dates_of(replayed)

    is_sampler = method in SAMPLERS or hasattr(method, "sample")
    if is_sampler:
        # The sampler "years" only repeats the training years, so one member for each is enough.
        count = len(train_years) if method == "years" else members
        drawn, _ = draw(case, record, dates, count, stream(seed, "backtest", year), method)
        heat = crop_heat(case, drawn, dates[0])
    else:
        heat = forecast_heat(case, record, dates, method, derive_seed(seed, year))[None]

    true_heat = crop_heat(case, fields_of(replayed.sel(member=year)), dates[0])
    heat_error = heat.mean(axis=0) - true_heat
    days = _days_to_ripen(case, heat)
    true_days = _days_to_ripen(case, true_heat[None])[0]
    scores = {
        "mae": np.abs(heat_error).mean(),
        "mse": (heat_error**2).mean(),
        "heat": true_heat.mean(),
        "days_error": np.abs(days.mean(axis=0) - true_days).mean(),
        "coverage": np.nan,
        "crps": np.nan,
    }
    if is_sampler:
        p10, p90 = np.quantile(days, [0.1, 0.9], axis=0)
        scores["coverage"] = ((p10 <= true_days) & (true_days <= p90)).mean()
        scores["crps"] = crps(days, true_days).mean()
    return scores


def _days_to_ripen(case: Case, heat: np.ndarray) -> np.ndarray:
    """Count the days (member, lot) to ripen, from the middle of each lot's planting window.

    A lot that does not ripen counts to the day after the season.

    heat: daily GDU (member, series, day).
    """
    # Lots that are evenly spread through the case's list
    lots = np.unique(np.linspace(0, len(case.lots) - 1, MOST_LOTS_SCORED).astype(int))
    earliest, latest = ((dates[lots] - case.start).astype(int) for dates in case.windows)
    planted = (earliest + latest) // 2
    needs = HeatNeeds.of(case, lots)
    accumulated = accumulate(np.nan_to_num(heat))
    return np.array([needs.ripe_days(member, planted) - planted for member in accumulated])
