"""The figures and sections of stability and sweep reports."""

from functools import partial

import numpy as np
import pandas as pd

from twin.analysis.stability import Stability
from twin.analysis.sweeping import Sweep
from twin.chain.metrics import figure_name, figure_of
from twin.chain.results import UNKNOWN, sign_of
from twin.reporting import charts, sources
from twin.reporting import drawing as d
from twin.reporting.page import Section, cell, table_of


def stability_sections(study: Stability) -> list[Section]:
    worth = {name: figure for name, figure in vars(study.worth).items() if figure is not None}
    worth = {name: figure for name, figure in worth.items() if figure.kind != "infinite"}
    values = pd.DataFrame(
        {"value": [f.value for f in worth.values()]}, index=[n.upper() for n in worth]
    )
    sentences = [
        "Each dot is a plan, made on sampled seasons of its own. Promised is its result in those "
        "seasons, fresh is its result in many new ones, and held out is its result in real years "
        "that it never saw.",
        "Plan spread is how far plans of one size lie from their average: in days for the average "
        "lot, or as a share of the planted area.",
    ]
    by_size = d.Chart("stability", "Plans made on more and more seasons", partial(_by_size, study))
    sizes = table_of(study.sizes.dropna(axis=1, how="all").reset_index())
    bars = d.Chart(
        "worth",
        "The worth of planning for many seasons (VSS), and of knowing the season (EVPI)",
        partial(charts.stacked_bars, values, figure_name(study.attrs["judged_by"])),
    )
    title = "What better planning and better information are worth"
    return [
        Section("In sample and out of it", sentences, [by_size], [sizes]),
        Section(title, study.worth.sentences(study.attrs), [bars]),
    ]


def _by_size(study: Stability) -> d.Figure:
    runs, sizes = study.runs, study.sizes
    spread = d.line(sizes.index, sizes["plan_spread"], d.colour(3), "plan spread", yaxis="y2")
    traces = [spread | {"mode": "lines+markers"}]
    for i, name in enumerate(n for n in ("promised", "fresh", "held_out") if n in runs):
        nudged = runs["members"] * 1.05 ** (i - 1)
        traces += [
            d.points(nudged, runs[name], d.faded(d.colour(i), 0.5), hoverinfo="y"),
            d.line(sizes.index, sizes[name], d.colour(i), figure_name(name)),
        ]
    x = d.titled("seasons planned on", type="log", tickvals=sizes.index.tolist())
    panels = (
        d.titled(figure_name(study.attrs["judged_by"])),
        d.titled("plan spread", rangemode="tozero"),
    )
    return d.figure(traces, 420, x, *panels, heights=(2, 1))


def sweep_sections(study: Sweep) -> list[Section]:
    headline = study.attrs["judged_by"]
    shown = dict.fromkeys([*([study.limit.figure] if study.limit else []), headline])
    drawn = [
        d.Chart(f"sweep/{name}", figure_name(name).capitalize(), partial(_curves, study, name))
        for name in shown
    ]
    if len(study.keys) == 2:
        first = next(iter(shown))
        drawn.append(
            d.Chart("heat_map", figure_name(first).capitalize(), partial(_heat_map, study, first))
        )
    how = "is made again at each point" if study.attrs["replanned"] else "stays fixed"
    sentence = (
        f"The plan {how}. Each point is a mean over the same seasons; sweep.csv has every figure."
    )
    seen = study.table["in_sample"].to_numpy()
    # A point's share of seasons stands for some that were seen, and some that were not.
    label = sources.label(np.nan_to_num([np.ceil(seen), np.floor(seen)], nan=UNKNOWN))
    table, shows = table_of(study.headlines, exact=study.keys), f"{study.attrs['plan']} ({label})"
    return [Section("The sweep", [sentence], drawn, [table], shows=shows)]


def _curves(study: Sweep, name: str) -> d.Figure:
    key, others, table = study.keys[0], study.keys[1:], study.table
    numeric, traces = pd.api.types.is_numeric_dtype(table[key]), []
    names = table[others].astype(str).agg(", ".join, axis=1) if others else np.full(len(table), "")
    for i, (setting, rows) in enumerate(table.groupby(names, sort=False)):
        rows = rows.sort_values(key) if numeric else rows
        x = rows[key].to_numpy() if numeric else np.array(rows[key].map(d.label))
        if not others and f"{name}_p10" in rows:
            traces += d.band(x, rows[f"{name}_p10"], rows[f"{name}_p90"], d.colour(i), "linear")
        traces.append(
            d.line(x, rows[name], d.colour(i), str(setting) or "mean", mode="lines+markers")
        )
    if study.limit and study.limit.figure == name:
        traces.append(d.level(x, study.limit.value, "limit", d.WARNING))
    across = d.titled(key, type="linear" if numeric else "category")
    shares = (
        {"tickformat": ".1~%", "hoverformat": ".1~%"} if figure_of(name).unit == "share" else {}
    )
    return d.figure(
        traces, 320, across, d.titled(figure_name(name)) | shares, hovermode="x unified"
    )


def _heat_map(study: Sweep, name: str) -> d.Figure:
    table = study.table.astype(dict.fromkeys(study.keys, str))
    grid = table.pivot_table(name, study.keys[1], study.keys[0], sort=False)
    trace = {
        "type": "heatmap",
        "z": [d.listed(sign_of(name) * row) for row in grid.to_numpy(float)],
        "text": [[cell(value, name).text for value in row] for row in grid.to_numpy()],
        "texttemplate": "%{text}",
        "hovertemplate": "%{text}<extra></extra>",
        "colorscale": [[0, d.shade(0)], [1, d.shade(1)]],
        "showscale": False,
    }
    names = list(map(d.label, grid.columns))
    x = d.titled(study.keys[0], tickvals=list(range(len(names))), ticktext=names)
    y = d.named(grid.index) | d.titled(study.keys[1], 20)
    return d.figure([trace], 90 + 40 * len(grid), x, y)
