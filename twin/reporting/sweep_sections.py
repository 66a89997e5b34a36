"""The figures and sections of a sweep's report, over a grid or over named options."""

import json
from functools import partial

import numpy as np
import pandas as pd

from twin.chain.metrics import figure_name, figure_of
from twin.chain.results import UNKNOWN, sign_of
from twin.reporting import drawing as d
from twin.reporting import sources
from twin.reporting.page import Section, cell, table_of
from twin.studies.what_ifs.options import Options
from twin.studies.what_ifs.sweeping import Sweep

MOST_ROWS = 1000  # that the page lists


def seen_label(shares: pd.Series) -> str:
    """A point's share of seasons stands for some that were seen, and some that were not."""
    return sources.label(np.nan_to_num([np.ceil(shares), np.floor(shares)], nan=UNKNOWN))


def option_sections(study: Options) -> list[Section]:
    table, figure = study.table, study.attrs["judged_by"]
    how = "has its own best plan" if study.attrs["replanned"] else "runs the same plan"
    sentence = (
        f"Each option {how}, and meets the same seasons. Its gain is in mean "
        f"{figure_name(figure)}, after its costs; low and high are the ends of the 95% interval. "
        "sweep.csv has every figure."
    )
    listed = [
        (name, key, json.dumps(value, default=str))
        for name, changes in study.changes.items()
        for key, value in changes.items()
    ]
    changes = table_of(pd.DataFrame(listed, columns=["option", "key", "value"]))
    chart = d.Chart("options", "What each option gains", partial(_gains, study))
    label = seen_label(table["in_sample"][table["gain"].notna()])
    shows = f"{', '.join(table['plan'].unique())} ({label})"
    return [
        Section("The options", [sentence], [chart], [table_of(study.headlines)], shows=shows),
        Section("What each option changes", tables=[changes]),
    ]


def _gains(study: Options) -> d.Figure:
    table = study.table[study.table["option"] != next(iter(study.changes))]
    table = table.dropna(subset="gain").sort_values("gain", ascending=False, kind="stable")
    names = table["option"] + (": " + table["plan"] if table["plan"].nunique() > 1 else "")
    bars = d.interval_bars(table["gain"], table["low"], table["high"], d.colour(0))
    x = d.titled(f"gain in {figure_name(study.attrs['judged_by'])}", tickformat="~s")
    return d.figure([bars], 90 + 40 * len(table), x, d.named(names, 28))


def sweep_sections(study: Sweep) -> list[Section]:
    headline = study.attrs["judged_by"]
    shown = dict.fromkeys([*([study.limit.figure] if study.limit else []), headline])
    drawn = [
        d.Chart(f"sweep/{name}", figure_name(name).capitalize(), partial(_curves, study, name))
        for name in shown
        if name in study.table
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
    label = seen_label(study.table["in_sample"][study.table[headline].notna()])
    caption = f"The first {MOST_ROWS:,} points" if len(study.table) > MOST_ROWS else ""
    table = table_of(study.headlines[:MOST_ROWS], caption, exact=study.keys)
    shows = f"{study.attrs['plan']} ({label})"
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
