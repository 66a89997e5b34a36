"""The report's section on intake by the day."""

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from twin.analysis.robustness import means
from twin.days import DAY
from twin.reporting.drawing import WARNING, as_svg, colour, dated, label, panels, thousands
from twin.reporting.page import MOST_SITES, Section, table_of

FULL = 1 - 1e-6


def days_table(results: xr.Dataset) -> pd.DataFrame:
    """Each plan's days at each site, from the first intake or bypass in any season to the last."""
    own = _busy_days(results)
    columns = {
        f"harvest_p{p}": own["daily_harvest"].quantile(p / 100, "member").drop_vars("quantile")
        for p in (10, 50, 90)
    } | {
        "open": own["open"],
        "mean_use": own["daily_use"].mean("member"),
        "full_chance": (own["daily_use"] >= FULL).mean("member"),
        "mean_bypassed": own["daily_abandoned"].mean("member"),
        "bypass_chance": (own["daily_abandoned"] > 1e-9).mean("member"),
    }
    return xr.Dataset(columns).to_dataframe(["plan", "site", "date"]).reset_index()


def daily_intake(results: xr.Dataset) -> Section | None:
    if "daily_harvest" not in results:
        return None
    sites, unit = results["site"].values[results["works_by_day"] > 0], results.attrs["unit"]
    sentence = (
        "Eight seasons in ten lie within the band, and closed days are grey. Crop is bypassed when "
        "it is still standing at the end of its harvest window; the red bars show the mean. "
        "An idle day is an open one with no intake, between the season's first intake and its last."
    )
    if len(sites) > MOST_SITES:
        sentence += f" The first {MOST_SITES} sites are drawn; days.csv has all."
    summary = means(results, ["harvested", "abandoned", "spoiled", "idle_days"])
    summary["full_days"] = (results["daily_use"] >= FULL).sum(("site", "date")).mean("member")
    days = days_table(results)
    worst = days[days["mean_bypassed"] > 1e-9].sort_values("mean_bypassed", ascending=False)
    shown = ["plan", "site", "date", "open", "mean_bypassed", "bypass_chance", "full_chance"]
    worst["open"] = np.where(worst["open"], "yes", "no")
    return Section(
        "Daily intake against capacity",
        [sentence],
        [_intake(results.sel(site=[site])) for site in sites[:MOST_SITES]],
        [
            table_of(
                summary.rename(columns={"abandoned": "bypassed"}).reset_index(),
                f"A season's mean, in {unit} and days",
            ),
            table_of(
                worst.groupby("plan").head(5).sort_values("plan", kind="stable")[shown],
                "The days with the most bypassed crop",
            ),
        ],
    )


def _busy_days(results: xr.Dataset, least_chance: float = 0) -> xr.Dataset:
    moved = results["daily_harvest"] + results["daily_abandoned"] > 0
    busy = np.flatnonzero(moved.mean("member").max(("plan", "site")) > least_chance)
    return results.isel(date=slice(busy[0], busy[-1] + 1) if len(busy) else slice(1))


@as_svg
def _intake(results: xr.Dataset) -> Figure:
    own, plans = _busy_days(results, 0.01).isel(site=0), results["plan"].values
    edges = np.append(own["date"].values, own["date"].values[-1] + DAY)
    # Crops take the plant's time at different rates, so only their shares of it can be added.
    limits = np.unique(own["daily_capacity"])
    shares = len(limits) > 1
    figure, axes = panels(len(plans), 1, 0.6 + 2 * len(plans), sharex=True, sharey=True)
    most = 1.0 + float(own["daily_abandoned"].mean("member").max())
    for i, (plan, (panel,)) in enumerate(zip(plans, axes)):
        days = own.sel(plan=plan)
        taken = days["daily_use" if shares else "daily_harvest"]
        low, middle, high = np.quantile(taken, [0.1, 0.5, 0.9], axis=0)
        for day in np.flatnonzero(own["open"] == 0):
            panel.axvspan(edges[day], edges[day + 1], color="#e6e6e6", linewidth=0, zorder=0)
        band = {"color": colour(i), "alpha": 0.28, "label": "P10 to P90"}
        panel.stairs(high, edges, baseline=low, fill=True, **band)
        panel.stairs(middle, edges, baseline=None, color=colour(i), label="median")
        if np.isfinite(capacity := 1 if shares else limits[0]):
            panel.axhline(capacity, color="black", linestyle="--", linewidth=1, label="capacity")
        unit = label(results.attrs["unit"])
        panel.set(
            title=f"{label(plan)}, {label(own['site'].item())}",
            ylabel="of the day's capacity" if shares else f"{unit} a day",
        )
        thousands(panel.yaxis)
        if shares:
            panel.yaxis.set_major_formatter(PercentFormatter(1))
        _bypassed(panel.twinx(), days["daily_abandoned"].mean("member").values, edges, most, unit)
    axes[0, 0].set_ylim(0, None)
    figure.legend(*axes[0, 0].get_legend_handles_labels(), loc="outside upper right", ncols=3)
    dated(axes[-1, 0])
    return figure


def _bypassed(panel: Axes, amounts: np.ndarray, edges: np.ndarray, most: float, unit: str) -> None:
    panel.stairs(amounts, edges, fill=True, color=WARNING, alpha=0.8)
    panel.set_ylim(0, 2.5 * most)
    panel.set_ylabel(f"{unit} bypassed", color=WARNING)
    panel.tick_params(axis="y", colors=WARNING)
    thousands(panel.yaxis)
