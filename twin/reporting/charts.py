"""The charts of a results report."""

import numpy as np
import pandas as pd
import xarray as xr

from twin.analysis.causes import WeatherRule
from twin.analysis.robustness import by_plan, overflow_chance
from twin.analysis.wording import season_name
from twin.chain.metrics import figure_name
from twin.days import DAY
from twin.reporting import drawing as d
from twin.reporting.drawing import Figure

HALF_A_WEEK = np.timedelta64(3, "D")


def weekly_harvest(results: xr.Dataset, site: str) -> Figure:
    own = results.sel(site=site)
    busy = np.flatnonzero((own["harvest"] > 0).mean("member").max("plan") > 0.01)
    own = own.isel(week=slice(max(busy[0] - 1, 0), busy[-1] + 2) if len(busy) else slice(None))
    middles, capacity = own["week"].values + HALF_A_WEEK, float(own["capacity"])
    bands = np.quantile(own["harvest"].transpose("plan", "member", "week"), [0.1, 0.5, 0.9], axis=1)
    traces, chances, capped = [], overflow_chance(own).values, bool(np.isfinite(capacity))
    for i, plan in enumerate(own["plan"].values):
        low, middle, high = bands[:, i]
        drawn = [
            *d.band(middles, low, high, d.colour(i)),
            d.line(middles, middle, d.colour(i), f"{plan}: median", line={"shape": "hvh"}),
        ]
        risk = d.bars(
            middles,
            chances[i],
            d.colour(i),
            f"{plan}: chance of overflow",
            yaxis="y2",
            showlegend=False,
        )
        traces += d.of_plan(drawn + [risk] * capped, plan)
    ordered = np.zeros(len(middles))
    if "contract_due" in own and results.sizes["site"] == 1:
        ordered = _ordered_by_week(own)
        traces.append(d.level(middles, ordered, "ordered", d.WARNING))
    top = 1.06 * max(bands.max(), ordered.max(), capacity if capped else 0) or 1
    panels = [
        d.titled(f"{results.attrs['unit']} a week", range=[0, top]),
        d.titled("overflow", range=[0, 1], dtick=0.5, **d.SHARES),
    ]
    traces += [d.level(middles, capacity, "capacity")] * capped
    return d.figure(
        traces,
        230 + 70 * capped,
        d.DATES,
        *panels[: 1 + capped],
        heights=(3, 1)[: 1 + capped],
        hovermode="x unified",
    )


def _ordered_by_week(results: xr.Dataset) -> np.ndarray:
    """Each contract's quantity, spread evenly over its days."""
    first, end = results["contract_from"].values, results["contract_due"].values + DAY
    starts = results["week"].values[:, None]
    shared = np.minimum(end, starts + 7 * DAY) - np.maximum(first, starts)
    return np.asarray((shared / (end - first)).clip(0) @ results["contract_quantity"].values)


def spread(results: xr.Dataset) -> Figure:
    (name, values), plans = by_plan(results, None), results["plan"].values
    traces, promised = [], results["promised"].values.mean(axis=1)
    for i, (plan, row) in enumerate(zip(plans, values)):
        shown, hover = row[:300], {"hovertemplate": "%{text}: %{x}<extra></extra>"}
        jitter = (np.arange(len(shown)) * 0.618 % 1 - 0.5) * 0.4
        seasons = [d.text(season_name(results, m)) for m in results["member"].values[:300]]
        drawn = [
            d.line(
                np.quantile(row, [0.1, 0.9]),
                [i, i],
                d.faded(d.colour(i)),
                width=22,
                text=["P10", "P90"],
                **hover,
            ),
            d.points(
                shown,
                i + jitter,
                d.colour(i),
                size=7 if len(row) < 60 else 4,
                text=seasons,
                **hover,
            ),
            d.points(
                [row.mean()],
                [i],
                d.INK,
                "mean",
                16,
                marker={"symbol": "line-ns-open", "line": {"width": 2}},
                text=["mean"],
                showlegend=not i,
                **hover,
            ),
        ]
        if np.isfinite(promised[i]):
            first = not np.isfinite(promised[:i]).any()
            drawn.append(
                d.points(
                    [promised[i]],
                    [i],
                    d.INK,
                    "promised",
                    10,
                    marker={"symbol": "diamond-open"},
                    text=["promised"],
                    showlegend=bool(first),
                    **hover,
                )
            )
        traces += [trace | {"meta": {"plan": plan}} for trace in drawn]
    return d.figure(
        traces, 100 + 48 * len(plans), d.titled(figure_name(name), tickformat="~s"), d.named(plans)
    )


def against_weather(results: xr.Dataset, plan: str, rule: WeatherRule) -> Figure:
    """Each season's result against the measure of weather that best marks the worst."""
    shade = d.colour(results["plan"].values.tolist().index(plan))
    limit = d.line(
        [rule.limit] * 2,
        np.array([min(rule.results), max(rule.results)]),
        d.WARNING,
        width=1,
        line={"dash": "dash"},
    )
    traces = [
        d.points(rule.values[:400], rule.results[:400], shade, hoverinfo="x+y"),
        limit | {"hoverinfo": "x"},
    ]
    return d.figure(
        traces,
        260,
        d.titled(rule.measure),
        d.titled(figure_name(results.attrs["judged_by"]), tickformat="~s"),
    )


def stacked_bars(table: pd.DataFrame, unit: str, *, plans: bool = False) -> Figure:
    """One bar a row, stacked from the columns."""
    traces = [
        d.bars(
            [value],
            [row],
            d.colour(len(table) + i),
            "" if column == "value" else str(column),
            orientation="h",
            width=0.6,
            hoverinfo="x+name",
            legendgroup=d.text(column),
        )
        | {"showlegend": column != "value" and not row, "meta": {"plan": name} if plans else {}}
        for i, column in enumerate(table)
        for row, (name, value) in enumerate(table[column].items())
    ]
    return d.figure(
        traces, 110 + 36 * len(table), d.titled(unit), d.named(table.index), barmode="relative"
    )


def front(points: pd.DataFrame, x: str, y: str) -> Figure:
    """With the chosen plan ringed."""
    chosen, hover = points[points["chosen"]], "%{text}<br>%{x}, %{y}<extra></extra>"
    traces = [
        d.points(
            points[x],
            points[y],
            d.colour(0),
            text=list(map(d.text, points["plan"])),
            hovertemplate=hover,
        ),
        d.points(
            chosen[x],
            chosen[y],
            d.WARNING,
            "chosen",
            15,
            marker={"symbol": "circle-open"},
            hoverinfo="skip",
        ),
    ]
    return d.figure(traces, 280, d.titled(figure_name(x)), d.titled(figure_name(y)))
