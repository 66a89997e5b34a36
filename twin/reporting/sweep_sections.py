"""The charts and sections of a sweep's report, over a grid or over named options.

A study's `table` has all the figures of each point, and its `headlines` only the main columns.
A sweep's `keys` are the settings that it varies, and its `limit` is a threshold such as "waste>5%".
"""

import json
from functools import partial

import numpy as np
import pandas as pd

from twin.chain.metrics import figure_name, figure_of
from twin.chain.results import UNKNOWN, sign_of
from twin.reporting import drawing, plan_labels
from twin.reporting.drawing import Chart, Figure
from twin.reporting.manifest import Files, csv_files, file_stems
from twin.reporting.page import Section, cell, table_of
from twin.studies.what_ifs.options import Options
from twin.studies.what_ifs.sweeping import Sweep

MOST_ROWS = 1000  # of the table of points on the page


def seen_label(in_sample_shares: pd.Series) -> str:
    """Say whether a study's points, taken together, are held-out or in-sample.

    in_sample_shares: by point, the share of its seasons that the planner saw, or NaN if unknown.
    """
    # `label` takes flags: 1 for a seen season, 0 for an unseen one, or UNKNOWN. Rounding up and
    # down turns a share between 0 and 1 into both a 1 and a 0.
    flags = [np.ceil(in_sample_shares), np.floor(in_sample_shares)]
    return plan_labels.label(np.nan_to_num(flags, nan=UNKNOWN))


def option_sections(study: Options) -> list[Section]:
    """Build the sections on what each named option gains, and on what it changes in the case."""
    table = study.table
    planning = "has its own best plan" if study.attrs["replanned"] else "runs the same plan"
    paragraph = (
        f"Each option {planning}, and meets the same seasons. Its gain is in mean "
        f"{figure_name(study.attrs['judged_by'])}, after its costs; low and high are the ends of "
        "the 95% interval. sweep.csv has every figure."
    )
    chart = Chart("options", "What each option gains", partial(_gains_chart, study))
    label = seen_label(table["in_sample"][table["gain"].notna()])
    shows = f"{', '.join(table['plan'].unique())} ({label})"

    change_rows = []
    for option, changes in study.changes.items():
        for key, value in changes.items():
            change_rows.append((option, key, json.dumps(value, default=str)))
    changes_table = table_of(pd.DataFrame(change_rows, columns=["option", "key", "value"]))
    return [
        Section("The options", [paragraph], [chart], [table_of(study.headlines)], shows=shows),
        Section("What each option changes", tables=[changes_table]),
    ]


def option_files(study: Options) -> Files:
    """Give the plan that was made for each option, if the study planned again."""
    stems = file_stems(study.plans)
    tables = {f"plan-{stem}": plan.table for stem, plan in zip(stems, study.plans.values())}
    return csv_files(tables)


def _gains_chart(study: Options) -> Figure:
    """Draw each option's gain over the first, with the largest at the top."""
    baseline = next(iter(study.changes))
    options = study.table[study.table["option"] != baseline].dropna(subset="gain")
    options = options.sort_values("gain", ascending=False, kind="stable")
    names = options["option"]
    if options["plan"].nunique() > 1:
        names = names + ": " + options["plan"]

    colour = drawing.colour(0)
    bars = drawing.interval_bars(options["gain"], options["low"], options["high"], colour)
    figure = figure_name(study.attrs["judged_by"])
    x_axis = drawing.titled_axis(f"gain in {figure}", tickformat="~s")
    y_axis = drawing.row_axis(names, longest=28)
    return drawing.figure([bars], x_axis, y_axis, height=90 + 40 * len(options))


def sweep_sections(study: Sweep) -> list[Section]:
    """Build the section of a sweep over a grid."""
    planning = "is made again at each point" if study.attrs["replanned"] else "stays fixed"
    paragraph = (
        f"The plan {planning}. Each point is a mean over the same seasons; "
        "sweep.csv has every figure."
    )
    caption = f"The first {MOST_ROWS:,} points" if len(study.table) > MOST_ROWS else ""
    table = table_of(study.headlines[:MOST_ROWS], caption, exact=study.keys)

    was_run = study.table[study.attrs["judged_by"]].notna()
    shows = f"{study.attrs['plan']} ({seen_label(study.table['in_sample'][was_run])})"
    return [Section("The sweep", [paragraph], _sweep_charts(study), [table], shows=shows)]


def _sweep_charts(study: Sweep) -> list[Chart]:
    """Chart any figure that the sweep's limit names, and then the figure that judges the case."""
    figures = [study.attrs["judged_by"]]
    if study.limit and study.limit.figure not in figures:
        figures.insert(0, study.limit.figure)

    charts = []
    for figure in figures:
        if figure in study.table:
            title = figure_name(figure).capitalize()
            charts.append(Chart(f"sweep/{figure}", title, partial(_curves_chart, study, figure)))
    if len(study.keys) == 2:
        title = figure_name(figures[0]).capitalize()
        charts.append(Chart("heat_map", title, partial(_heat_map, study, figures[0])))
    return charts


def _curves_chart(study: Sweep, figure: str) -> Figure:
    """Draw a figure against the first key, with a curve for each setting of the other keys."""
    table = study.table
    key, *other_keys = study.keys
    is_numeric = pd.api.types.is_numeric_dtype(table[key])
    if other_keys:
        settings = table[other_keys].astype(str).agg(", ".join, axis=1)
    else:
        settings = np.full(len(table), "")

    traces = []
    for index, (setting, rows) in enumerate(table.groupby(settings, sort=False)):
        colour = drawing.colour(index)
        if is_numeric:
            rows = rows.sort_values(key)
            x = rows[key].to_numpy()
        else:
            x = np.array(rows[key].map(drawing.short_label))
        if not other_keys and f"{figure}_p10" in rows:
            p10 = rows[f"{figure}_p10"]
            p90 = rows[f"{figure}_p90"]
            traces += drawing.band(x, p10, p90, colour, shape="linear")
        name = str(setting) or "mean"
        traces.append(drawing.line(x, rows[figure], colour, name, mode="lines+markers"))
    if study.limit and study.limit.figure == figure:
        traces.append(drawing.dashed_line(x, study.limit.value, "limit", drawing.WARNING))

    x_axis = drawing.titled_axis(key, type="linear" if is_numeric else "category")
    y_axis = drawing.titled_axis(figure_name(figure))
    if figure_of(figure).unit == "share":
        y_axis |= {"tickformat": ".1~%", "hoverformat": ".1~%"}
    return drawing.figure(traces, x_axis, y_axis, height=320, hovermode="x unified")


def _heat_map(study: Sweep, figure: str) -> Figure:
    """Draw a figure over the grid of two keys, darker where it is worse."""
    x_key, y_key = study.keys
    table = study.table.astype({x_key: str, y_key: str})
    grid = table.pivot_table(figure, index=y_key, columns=x_key, sort=False)
    cell_texts = []
    for row in grid.to_numpy():
        cell_texts.append([cell(value, figure).text for value in row])
    trace = {
        "type": "heatmap",
        # The sign makes a higher z worse, whichever way the figure runs.
        "z": [drawing.json_list(sign_of(figure) * row) for row in grid.to_numpy(float)],
        "text": cell_texts,
        "texttemplate": "%{text}",
        "hovertemplate": "%{text}<extra></extra>",
        "colorscale": [[0, drawing.shade(0)], [1, drawing.shade(1)]],
        "showscale": False,
    }

    x_labels = [drawing.short_label(value) for value in grid.columns]
    x_axis = drawing.titled_axis(x_key, tickvals=list(range(len(x_labels))), ticktext=x_labels)
    y_axis = drawing.row_axis(grid.index) | drawing.titled_axis(y_key, line_letters=20)
    return drawing.figure([trace], x_axis, y_axis, height=90 + 40 * len(grid))
