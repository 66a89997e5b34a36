"""The figures of a results report."""

import math
import textwrap

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from twin.analysis.causes import WeatherRule
from twin.analysis.robustness import by_plan, overflow_chance
from twin.analysis.wording import figure_name
from twin.chain.results import planted_quantity
from twin.reporting.drawing import WARNING, as_svg, colour, dated, label, panels, thousands


@as_svg
def weekly_harvest(results: xr.Dataset, site: str) -> Figure:
    own, plans = results.sel(site=site), results["plan"].values
    busy = np.flatnonzero((own["harvest"] > 0).mean("member").max("plan") > 0.01)
    own = own.isel(week=slice(max(busy[0] - 1, 0), busy[-1] + 2) if len(busy) else slice(None))
    edges = np.append(own["week"].values, own["week"].values[-1] + np.timedelta64(7, "D"))
    figure, axes = panels(len(plans), 1, 0.5 + 1.55 * len(plans), sharex=True, sharey=True)
    capacity, chances = float(own["capacity"]), overflow_chance(own).values
    for i, (plan, (panel,)) in enumerate(zip(plans, axes)):
        low, middle, high = np.quantile(own["harvest"].sel(plan=plan), [0.1, 0.5, 0.9], axis=0)
        panel.stairs(
            high, edges, baseline=low, fill=True, color=colour(i), alpha=0.28, label="P10 to P90"
        )
        panel.stairs(middle, edges, baseline=None, color=colour(i), linewidth=1.8, label="median")
        if np.isfinite(capacity):
            panel.axhline(capacity, color=WARNING, linestyle="--", linewidth=1, label="capacity")
            for week in np.flatnonzero(chances[i] >= 0.05) if len(edges) <= 28 else ():
                at = edges[week] + np.timedelta64(84, "h"), max(high[week], capacity)
                panel.annotate(
                    f"{chances[i, week]:.0%}",
                    at,
                    (0, 2),
                    textcoords="offset points",
                    ha="center",
                    color=WARNING,
                    size=8,
                )
        panel.set_title(
            label(plan) + (f", site {label(site)}" if results.sizes["site"] > 1 else "")
        )
        panel.set_ylabel(f"{label(results.attrs['unit'])} a week")
        thousands(panel.yaxis)
    axes[0, 0].set_ylim(0, axes[0, 0].get_ylim()[1] * 1.08)
    figure.legend(*axes[0, 0].get_legend_handles_labels(), loc="outside upper right", ncols=3)
    dated(axes[-1, 0])
    return figure


@as_svg
def weekly_overflow(results: xr.Dataset) -> Figure:
    chance = overflow_chance(results)
    chance = chance.isel(
        week=np.flatnonzero((results["harvest"] > 0).any(("plan", "member", "site")))
    )
    figure, axes = panels(chance.sizes["site"], 1, 0.6 + 1.4 * chance.sizes["site"], sharex=True)
    for site, (panel,) in zip(chance["site"].values, axes):
        for i, plan in enumerate(chance["plan"].values):
            panel.step(
                chance["week"],
                chance.sel(plan=plan, site=site),
                where="post",
                color=colour(i),
                label=label(plan),
            )
        panel.set(title=f"chance of overflow, site {label(site)}", ylim=(0, 1.03))
        panel.yaxis.set_major_formatter(PercentFormatter(1))
    figure.legend(*axes[0, 0].get_legend_handles_labels(), loc="outside upper right", ncols=4)
    dated(axes[-1, 0])
    return figure


@as_svg
def spread(results: xr.Dataset) -> Figure:
    name, values = by_plan(results, None)
    figure, ((panel,),) = panels(1, 1, 1.1 + 0.5 * len(values))
    for i, row in enumerate(values):
        shown = row[:300]
        jitter = (np.arange(len(shown)) * 0.618 % 1 - 0.5) * 0.4
        panel.plot(
            np.quantile(row, [0.1, 0.9]),
            [i, i],
            color=colour(i),
            linewidth=20,
            alpha=0.2,
            solid_capstyle="butt",
        )
        panel.plot(shown, i + jitter, ".", color=colour(i), markersize=7 if len(row) < 60 else 3)
    rows, promised = np.arange(len(values)), results["promised"].values.mean(axis=1)
    panel.plot(
        values.mean(axis=1),
        rows,
        "|",
        color="black",
        markersize=22,
        markeredgewidth=2,
        label="mean",
    )
    if np.isfinite(promised).any():
        panel.plot(promised, rows, "D", color="black", fillstyle="none", label="promised")
    panel.set_yticks(rows, [label(plan) for plan in results["plan"].values])
    panel.set(xlabel=figure_name(name), ylim=(len(values) - 0.5, -0.5))
    thousands(panel.xaxis)
    figure.legend(loc="outside upper right", ncols=2, markerscale=0.7)
    return figure


@as_svg
def against_weather(results: xr.Dataset, rules: dict[str, WeatherRule]) -> Figure:
    """Each season's result against the measure of weather that best marks the worst."""
    name = results.attrs["judged_by"]
    plans, columns = results["plan"].values.tolist(), min(len(rules), 3)
    rows = math.ceil(len(rules) / columns)
    figure, axes = panels(rows, columns, 2.6 * rows, sharey=True)
    for panel, (plan, rule) in zip(axes.flat, rules.items()):
        panel.plot(rule.values[:400], rule.results[:400], ".", color=colour(plans.index(plan)))
        panel.axvline(rule.limit, color=WARNING, linestyle="--", linewidth=1)
        panel.set(title=label(plan), xlabel=textwrap.fill(rule.measure, 110 // columns))
        thousands(panel.yaxis)
    for panel in axes.flat[len(rules) :]:
        panel.remove()
    axes[0, 0].set_ylabel(figure_name(name))
    return figure


@as_svg
def calendar(results: xr.Dataset, column: str) -> Figure:
    """How much each plan plants, or cuts, by week."""
    plans, dates = results["plan"].values, results[column].values
    known = dates[~np.isnat(dates)] if (~np.isnat(dates)).any() else results["week"].values[:1]
    edges = np.arange(known.min(), known.max() + np.timedelta64(8, "D"), np.timedelta64(7, "D"))
    figure, axes = panels(len(plans), 1, 0.4 + 1.1 * len(plans), sharex=True, sharey=True)
    for i, (plan, (panel,)) in enumerate(zip(plans, axes)):
        dated_lots = ~np.isnat(dates[i])
        weeks = np.searchsorted(edges, dates[i, dated_lots], "right") - 1
        amounts = np.bincount(weeks, planted_quantity(results, plan)[dated_lots], len(edges) - 1)
        panel.stairs(amounts, edges, fill=True, color=colour(i))
        panel.set(title=label(plan), ylabel=label(results.attrs["unit"]))
        thousands(panel.yaxis)
    dated(axes[-1, 0])
    return figure


@as_svg
def bars(table: pd.DataFrame, unit: str) -> Figure:
    """One bar a row, stacked from the columns."""
    figure, ((panel,),) = panels(1, 1, 1.1 + 0.4 * len(table))
    rows, left = np.arange(len(table)), np.zeros(len(table))
    for i, column in enumerate(table):
        panel.barh(
            rows, table[column], 0.6, left=left, color=colour(len(table) + i), label=label(column)
        )
        left = left + table[column].to_numpy()
    panel.set_yticks(rows, [label(name) for name in table.index])
    panel.set(xlabel=label(unit), ylim=(len(table) - 0.5, -0.5))
    thousands(panel.xaxis)
    if list(table) != ["value"]:
        figure.legend(loc="outside upper right", ncols=6)
    return figure


@as_svg
def front(points: pd.DataFrame, names: list[str]) -> Figure:
    """Each site's front, each objective against the last, with the chosen plan ringed."""
    sites = points.groupby("site", sort=False)
    figure, axes = panels(len(sites), len(names) - 1, 0.3 + 2.4 * len(sites))
    for row, (site, own) in zip(axes, sites):
        for panel, name in zip(row, names):
            panel.plot(own[name], own[names[-1]], ".", color=colour(0))
            chosen = own[own["chosen"]]
            panel.plot(
                chosen[name], chosen[names[-1]], "o", color=WARNING, fillstyle="none", markersize=11
            )
            panel.set(xlabel=figure_name(name), ylabel=figure_name(names[-1]))
            panel.locator_params(nbins=4)
            thousands(panel.xaxis)
            thousands(panel.yaxis)
        row[0].set_title(f"site {label(site)}")
    return figure
