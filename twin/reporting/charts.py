"""The charts of a results report. Each function gives a `Figure`, which is Plotly's JSON form."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from twin.case.plan import IN_SAMPLE_PREFIX
from twin.chain.metrics import figure_name
from twin.common.days import DAY
from twin.reporting import drawing
from twin.reporting.drawing import Figure, Trace
from twin.runs.causes import WeatherRule
from twin.runs.robustness import figure_by_plan, overflow_chance
from twin.runs.wording import season_name

HALF_A_WEEK = np.timedelta64(3, "D")
# A chart's dates run from the first to the last that has a harvest in over this share of seasons.
LEAST_CHANCE_DRAWN = 0.01
MOST_SPREAD_DOTS = 300  # seasons for each plan, in `spread`
MOST_WEATHER_DOTS = 400  # seasons, in `against_weather`
FEWEST_CROWDED_DOTS = 60  # a row with this many seasons gets smaller dots
JITTER_HEIGHT = 0.4  # the share of a row's height over which its dots are scattered


def weekly_harvest(results: xr.Dataset, site: str) -> Figure:
    """Draw each plan's weekly harvest at a site, above its chance of passing any capacity."""
    site_results = _harvest_weeks(results.sel(site=site))
    midweeks = site_results["week"].values + HALF_A_WEEK
    capacity = float(site_results["capacity"])
    has_capacity = bool(np.isfinite(capacity))
    harvest = site_results["harvest"].transpose("plan", "member", "week").values
    chances = overflow_chance(site_results).values  # (plan, week)

    traces = []
    for index, plan in enumerate(site_results["plan"].values):
        colour = drawing.colour(index)
        plan_traces = drawing.fan(midweeks, harvest[index], colour, plan)
        if has_capacity:
            name = f"{plan}: chance of overflow"
            plan_traces.append(drawing.lower_bars(midweeks, chances[index], name, colour))
        traces += drawing.tag_with_plan(plan_traces, plan)

    ordered = np.zeros(len(midweeks))
    # Contracts belong to no site, so they are drawn only in a case with one site.
    if "contract_due" in site_results and results.sizes["site"] == 1:
        ordered = _ordered_by_week(site_results)
        traces.append(drawing.dashed_line(midweeks, ordered, "ordered", drawing.WARNING))

    highest_p90 = np.quantile(harvest, 0.9, axis=1).max()
    highest = max(highest_p90, ordered.max(), capacity if has_capacity else 0)
    harvest_axis = drawing.titled_axis(
        f"{results.attrs['unit']} a week", range=drawing.range_from_zero(highest)
    )
    if not has_capacity:
        return drawing.figure(
            traces, drawing.DATE_AXIS, harvest_axis, height=230, hovermode="x unified"
        )

    traces.append(drawing.dashed_line(midweeks, capacity, "capacity"))
    panels = [harvest_axis, drawing.chance_axis("overflow")]
    return drawing.figure(
        traces, drawing.DATE_AXIS, *panels, height=300, panel_ratios=(3, 1), hovermode="x unified"
    )


def _harvest_weeks(site_results: xr.Dataset) -> xr.Dataset:
    """Keep the weeks from one before the harvest's first to one after its last."""
    harvest_chance = (site_results["harvest"] > 0).mean("member").max("plan")
    weeks = np.flatnonzero(harvest_chance > LEAST_CHANCE_DRAWN)
    if not len(weeks):
        return site_results
    return site_results.isel(week=slice(max(weeks[0] - 1, 0), weeks[-1] + 2))


def _ordered_by_week(results: xr.Dataset) -> np.ndarray:
    """Total the contracts' quantities by week, with each spread evenly over its days."""
    starts = results["contract_from"].values
    ends = results["contract_due"].values + DAY
    week_starts = results["week"].values[:, None]
    overlap = np.minimum(ends, week_starts + 7 * DAY) - np.maximum(starts, week_starts)
    share_in_week = (overlap / (ends - starts)).clip(0)
    return np.asarray(share_in_week @ results["contract_quantity"].values)


def spread(results: xr.Dataset) -> Figure:
    """Draw a row for each plan: a dot for each season, P10 to P90, the mean and the promise."""
    judged_by, values = figure_by_plan(results, figure=None)  # values: (plan, member)
    plans = results["plan"].values
    promised = results["promised"].values.mean(axis=1)
    drawn_members = results["member"].values[:MOST_SPREAD_DOTS]
    seasons = [drawing.escape(season_name(results, member)) for member in drawn_members]
    # Multiples of the step, modulo 1, scatter the dots evenly with no random numbers.
    jitter = (np.arange(len(seasons)) * drawing.JITTER_STEP % 1 - 0.5) * JITTER_HEIGHT
    hover = {"hovertemplate": "%{text}: %{x}<extra></extra>"}

    traces = []
    for row, (plan, plan_values) in enumerate(zip(plans, values)):
        colour = drawing.colour(row)
        band_ends = np.quantile(plan_values, [0.1, 0.9])
        dots = plan_values[:MOST_SPREAD_DOTS]
        dot_size = 7 if len(plan_values) < FEWEST_CROWDED_DOTS else 4
        tick = {"symbol": "line-ns-open", "line": {"width": 2}}
        plan_traces = [
            drawing.line(
                band_ends, [row, row], drawing.faded(colour), width=22, text=["P10", "P90"]
            ),
            drawing.points(dots, row + jitter, colour, size=dot_size, text=seasons),
            _named_mark(plan_values.mean(), row, "mean", tick, size=16, in_legend=row == 0),
        ]
        if np.isfinite(promised[row]):
            is_first = not np.isfinite(promised[:row]).any()  # the legend needs only one diamond
            diamond = {"symbol": "diamond-open"}
            plan_traces.append(
                _named_mark(promised[row], row, "promised", diamond, size=10, in_legend=is_first)
            )
        traces += [trace | hover | {"meta": {"plan": plan}} for trace in plan_traces]

    x_axis = drawing.titled_axis(figure_name(judged_by), tickformat="~s")
    return drawing.figure(traces, x_axis, drawing.row_axis(plans), height=100 + 48 * len(plans))


def _named_mark(
    value: float, row: int, name: str, marker: dict[str, Any], *, size: int, in_legend: bool
) -> Trace:
    return drawing.points(
        [value], [row], drawing.INK, name, size, marker=marker, text=[name], showlegend=in_legend
    )


def against_weather(results: xr.Dataset, plan: str, rule: WeatherRule) -> Figure:
    """Draw each season's result against one measure of its weather, such as the heat in June.

    rule: has the name of that `measure`, and by season its `values` and the plan's `results`.
        `rule.limit` is the threshold on the measure that best picks out the plan's worst seasons.
    """
    colour = drawing.colour(results["plan"].values.tolist().index(plan))
    seasons = drawing.points(
        rule.values[:MOST_WEATHER_DOTS], rule.results[:MOST_WEATHER_DOTS], colour, hoverinfo="x+y"
    )
    threshold = drawing.line(
        [rule.limit, rule.limit],
        np.array([min(rule.results), max(rule.results)]),
        drawing.WARNING,
        width=1,
        line={"dash": "dash"},
        hoverinfo="x",
    )
    x_axis = drawing.titled_axis(rule.measure)
    y_axis = drawing.titled_axis(figure_name(results.attrs["judged_by"]), tickformat="~s")
    return drawing.figure([seasons, threshold], x_axis, y_axis, height=260)


def stacked_bars(table: pd.DataFrame, unit: str, *, rows_are_plans: bool = False) -> Figure:
    """Draw a bar for each row of a table, stacked from its columns.

    A column called "value" is left out of the legend. If `rows_are_plans`, a bar is hidden when
    the reader switches its plan off.
    """
    traces = []
    for index, column in enumerate(table):
        colour = drawing.colour(len(table) + index)  # the first colours stand for the rows
        legend_name = "" if column == "value" else str(column)
        for row, (row_name, value) in enumerate(table[column].items()):
            bar = drawing.bars(
                [value],
                [row],
                colour,
                legend_name,
                meta={"plan": row_name} if rows_are_plans else {},
                orientation="h",
                width=0.6,
                hoverinfo="x+name",
                legendgroup=drawing.escape(column),
                showlegend=bool(legend_name) and row == 0,
            )
            traces.append(bar)

    x_axis = drawing.titled_axis(unit)
    y_axis = drawing.row_axis(table.index)
    return drawing.figure(traces, x_axis, y_axis, height=110 + 36 * len(table), barmode="relative")


def front(points: pd.DataFrame, x: str, y: str) -> Figure:
    """Draw the plans of a Pareto front against two objectives, with the chosen plan ringed.

    points: a row for each plan, with its name in `plan`, the flag `chosen`, and its objectives.
    x, y: the columns of the two objectives. Their in-sample values are drawn too, if there are any.
    """
    hover: dict[str, Any] = {
        "text": [drawing.escape(plan) for plan in points["plan"]],
        "hovertemplate": "%{text}<br>%{x}, %{y}<extra></extra>",
    }
    dots = drawing.points(points[x], points[y], drawing.colour(0), **hover)
    chosen = points[points["chosen"]]
    ring = drawing.points(
        chosen[x],
        chosen[y],
        drawing.WARNING,
        "chosen",
        size=15,
        marker={"symbol": "circle-open"},
        hoverinfo="skip",
    )
    traces = [dots, ring]

    if IN_SAMPLE_PREFIX + x in points or IN_SAMPLE_PREFIX + y in points:
        in_sample_x = points.get(IN_SAMPLE_PREFIX + x, points[x])
        in_sample_y = points.get(IN_SAMPLE_PREFIX + y, points[y])
        name = "on the seasons planned on"
        traces.append(
            drawing.points(in_sample_x, in_sample_y, drawing.colour(1), name, size=5, **hover)
        )
        dots.update(name="on fresh seasons", showlegend=True)

    axes = [
        drawing.titled_axis(figure_name(objective).replace("cvar:", "CVaR of "))
        for objective in (x, y)
    ]
    return drawing.figure(traces, *axes, height=280)
