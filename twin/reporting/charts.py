"""The charts of a results report."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from twin.case.plan import IN_SAMPLE
from twin.chain.metrics import figure_name
from twin.common.days import DAY
from twin.reporting import drawing as d
from twin.reporting.drawing import Figure
from twin.runs.causes import WeatherRule
from twin.runs.robustness import by_plan, overflow_chance
from twin.runs.wording import season_name

HALF_A_WEEK = np.timedelta64(3, "D")


def weekly_harvest(results: xr.Dataset, site: str) -> Figure:
    own = results.sel(site=site)
    busy = np.flatnonzero((own["harvest"] > 0).mean("member").max("plan") > 0.01)
    own = own.isel(week=slice(max(busy[0] - 1, 0), busy[-1] + 2) if len(busy) else slice(None))
    middles, capacity = own["week"].values + HALF_A_WEEK, float(own["capacity"])
    harvest = own["harvest"].transpose("plan", "member", "week").values
    traces, chances, capped = [], overflow_chance(own).values, bool(np.isfinite(capacity))
    for i, plan in enumerate(own["plan"].values):
        drawn = d.fan(middles, harvest[i], d.colour(i), plan)
        if capped:
            name = f"{plan}: chance of overflow"
            drawn.append(d.lower_bars(middles, chances[i], name, d.colour(i)))
        traces += d.of_plan(drawn, plan)
    ordered = np.zeros(len(middles))
    if "contract_due" in own and results.sizes["site"] == 1:
        ordered = _ordered_by_week(own)
        traces.append(d.level(middles, ordered, "ordered", d.WARNING))
    highest = np.quantile(harvest, 0.9, axis=1).max()
    top = 1.06 * max(highest, ordered.max(), capacity if capped else 0) or 1
    weekly = d.titled(f"{results.attrs['unit']} a week", range=[0, top])
    if not capped:
        return d.figure(traces, 230, d.DATES, weekly, hovermode="x unified")
    traces.append(d.level(middles, capacity, "capacity"))
    panels = weekly, d.chance_axis("overflow")
    return d.figure(traces, 300, d.DATES, *panels, heights=(3, 1), hovermode="x unified")


def _ordered_by_week(results: xr.Dataset) -> np.ndarray:
    """Each contract's quantity, spread evenly over its days."""
    first, end = results["contract_from"].values, results["contract_due"].values + DAY
    starts = results["week"].values[:, None]
    shared = np.minimum(end, starts + 7 * DAY) - np.maximum(first, starts)
    return np.asarray((shared / (end - first)).clip(0) @ results["contract_quantity"].values)


def spread(results: xr.Dataset) -> Figure:
    (name, values), plans = by_plan(results, None), results["plan"].values
    traces, promised = [], results["promised"].values.mean(axis=1)
    hover = {"hovertemplate": "%{text}: %{x}<extra></extra>"}
    seasons = [d.text(season_name(results, m)) for m in results["member"].values[:300]]
    jitter = (np.arange(len(seasons)) * 0.618 % 1 - 0.5) * 0.4

    def mark(value: float, row: int, name: str, size: int, first: bool, **marker: Any) -> d.Trace:
        return d.points(
            [value], [row], d.INK, name, size, marker=marker, text=[name], showlegend=first
        )

    for i, (plan, row) in enumerate(zip(plans, values)):
        ends, size = np.quantile(row, [0.1, 0.9]), 7 if len(row) < 60 else 4
        drawn = [
            d.line(ends, [i, i], d.faded(d.colour(i)), width=22, text=["P10", "P90"]),
            d.points(row[:300], i + jitter, d.colour(i), size=size, text=seasons),
            mark(row.mean(), i, "mean", 16, not i, symbol="line-ns-open", line={"width": 2}),
        ]
        if np.isfinite(promised[i]):
            first = not np.isfinite(promised[:i]).any()
            drawn.append(mark(promised[i], i, "promised", 10, first, symbol="diamond-open"))
        traces += [trace | hover | {"meta": {"plan": plan}} for trace in drawn]
    x = d.titled(figure_name(name), tickformat="~s")
    return d.figure(traces, 100 + 48 * len(plans), x, d.named(plans))


def against_weather(results: xr.Dataset, plan: str, rule: WeatherRule) -> Figure:
    """Each season's result against the measure of weather that best marks the worst."""
    shade = d.colour(results["plan"].values.tolist().index(plan))
    ends = np.array([min(rule.results), max(rule.results)])
    traces = [
        d.points(rule.values[:400], rule.results[:400], shade, hoverinfo="x+y"),
        d.line([rule.limit] * 2, ends, d.WARNING, width=1, line={"dash": "dash"}, hoverinfo="x"),
    ]
    y = d.titled(figure_name(results.attrs["judged_by"]), tickformat="~s")
    return d.figure(traces, 260, d.titled(rule.measure), y)


def stacked_bars(table: pd.DataFrame, unit: str, *, plans: bool = False) -> Figure:
    """One bar a row, stacked from the columns."""
    traces, look = [], {"orientation": "h", "width": 0.6, "hoverinfo": "x+name"}
    for i, column in enumerate(table):
        shade, part = d.colour(len(table) + i), "" if column == "value" else str(column)
        for row, (name, value) in enumerate(table[column].items()):
            legend = {"legendgroup": d.text(column), "showlegend": bool(part) and not row}
            meta = {"plan": name} if plans else {}
            traces.append(d.bars([value], [row], shade, part, meta=meta) | look | legend)
    return d.figure(
        traces, 110 + 36 * len(table), d.titled(unit), d.named(table.index), barmode="relative"
    )


def front(points: pd.DataFrame, x: str, y: str) -> Figure:
    """With the chosen plan ringed."""
    chosen, hover = points[points["chosen"]], "%{text}<br>%{x}, %{y}<extra></extra>"
    names, ring = list(map(d.text, points["plan"])), {"symbol": "circle-open"}
    traces = [
        d.points(points[x], points[y], d.colour(0), text=names, hovertemplate=hover),
        d.points(chosen[x], chosen[y], d.WARNING, "chosen", 15, marker=ring, hoverinfo="skip"),
    ]
    if any(seen := [IN_SAMPLE + name in points for name in (x, y)]):
        across, up = (points[IN_SAMPLE * has + name] for has, name in zip(seen, (x, y)))
        label = "on the seasons planned on"
        traces.append(d.points(across, up, d.colour(1), label, 5, text=names, hovertemplate=hover))
        traces[0] |= {"name": "on fresh seasons", "showlegend": True}
    titles = (figure_name(name).replace("cvar:", "CVaR of ") for name in (x, y))
    return d.figure(traces, 280, *map(d.titled, titles))
