"""Reducing a study's results to one row of figures for each point and plan."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from twin.chain.metrics import LOSSES
from twin.chain.results import SEEN, UNKNOWN, hard_shortage, sign_of, total
from twin.common.risk import cvar
from twin.runs.robustness import has_capacity, overflows

FIGURES_WITH_SHARES = (*LOSSES, "lost")  # each also has NAME_share: its share of the crop grown
ROW_DIMS = ("point", "plan")


def summarise_members(results: xr.Dataset, figure: str, *, by_member: bool = False) -> xr.Dataset:
    """Reduce results to each figure's mean, and the spread of `figure`, by point and plan.

    The summary also has `in_sample`, the share of members that the plan saw, and `breaks_a_limit`.
    If `by_member` is true, the variable of that name keeps the value of `figure` in each member.
    """
    totals = _totals_over_sites(results, figure)
    means = {name: values.values.mean(axis=-1) for name, values in totals.items()}

    columns = {figure: means[figure]}  # first, so that its spread stands next to it
    columns |= _spread_columns(figure, totals[figure].values)
    columns |= means
    if "grown" in means:
        columns |= _loss_columns(means)
    if has_capacity(results):
        columns["overflow_chance"] = overflows(results).any(("site", "week")).mean("member").values
    columns["in_sample"] = _in_sample_shares(results)
    columns["breaks_a_limit"] = _breaks_a_hard_limit(results)

    variables = {name: (ROW_DIMS, values) for name, values in columns.items()}
    coordinates = {dim: results[dim].values for dim in ROW_DIMS}
    summary = xr.Dataset(variables, coordinates, results.attrs)
    if by_member:
        return summary.assign(by_member=totals[figure].reset_coords(drop=True))
    return summary


def _totals_over_sites(results: xr.Dataset, figure: str) -> dict[str, xr.DataArray]:
    """Give each figure by point, plan and member. It is NaN where a point's case lacks it."""
    if figure not in results:  # such as profit, if these points take the market away
        results = results.assign({figure: results["cost"] * np.nan})

    totals = {}
    for name in [figure, *results.attrs["figures"].split()]:
        has_figure = results[name].notnull().any("site")
        totals[name] = total(results, name).where(has_figure)
    return totals


def _spread_columns(figure: str, values: np.ndarray) -> dict[str, np.ndarray]:
    """Give two percentiles and the CVaR of a figure's values, whose last axis is the member."""
    sign = sign_of(figure)  # -1 if more is better, as `cvar` takes the highest values as the worst
    return {
        f"{figure}_p10": np.quantile(values, 0.1, axis=-1),
        f"{figure}_p90": np.quantile(values, 0.9, axis=-1),
        f"{figure}_cvar": sign * np.apply_along_axis(cvar, -1, sign * values),
    }


def _loss_columns(means: dict[str, np.ndarray]) -> dict[str, Any]:
    """Give the crop that was `lost` by all causes, and each loss as a share of what was grown."""
    lost = sum(np.nan_to_num(means.get(cause, 0)) for cause in LOSSES)
    quantities = means | {"lost": lost}
    grown = np.where(means["grown"] > 0, means["grown"], 1)

    columns = {"lost": lost}
    for name in FIGURES_WITH_SHARES:
        if name in quantities:
            columns[f"{name}_share"] = quantities[name] / grown
    return columns


def _in_sample_shares(results: xr.Dataset) -> np.ndarray:
    """Give the share of members that each plan saw, by point and plan. NaN means not known."""
    flags = results["in_sample"].values
    is_unknown = (flags == UNKNOWN).any(axis=-1)
    return np.where(is_unknown, np.nan, (flags == SEEN).mean(axis=-1))


def _breaks_a_hard_limit(results: xr.Dataset) -> np.ndarray:
    """Say, by point and plan, whether a hard limit is broken in any member."""
    # `hard_shortage` is the quantity by which contracts with a hard minimum fall short.
    misses_a_minimum = (hard_shortage(results) > 0).any("member")
    breaks = misses_a_minimum | (results["broken_limits"] != "")
    # `most_farms` is the most farms that are cut in one month, and `max_farms` is its limit.
    if "most_farms" in results and results.attrs["max_farms"]:
        breaks |= (results["most_farms"] > results.attrs["max_farms"]).any(("member", "site"))
    return breaks.transpose(*ROW_DIMS).values


def outcome_table(summary: xr.Dataset) -> pd.DataFrame:
    """Tabulate a summary: `point`, `plan`, the figures and, if any point failed, `error`."""
    figures = [name for name in summary if name not in ("by_member", "breaks_a_limit")]
    table = summary[figures].reset_coords(drop=True).to_dataframe(ROW_DIMS).reset_index()
    if summary.attrs["failed"]:
        table["error"] = summary["error"].values[table["point"]]
    return table
