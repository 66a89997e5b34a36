"""The sections of `twin explore`: which inputs matter, where a plan fails, and which holds best.

The study runs each plan at many points, each of which is a set of values for some keys of the case.
A plan fails at a point if it crosses the study's `limit` there, such as "profit<0". Its box is a
range for each of a few keys, within which its failures are concentrated.

`study.points` has a row for each plan and point. Its `fails` is missing if the point was not run,
and its `in_sample` is the share of the point's seasons that the planner saw.
"""

from functools import partial

import numpy as np
import pandas as pd

from twin.chain.metrics import figure_name
from twin.chain.results import sign_of
from twin.reporting import drawing
from twin.reporting.drawing import Chart, Figure
from twin.reporting.page import Section, table_of
from twin.reporting.sweep_sections import seen_label
from twin.studies.what_ifs.exploration import Exploration

MOST_DOTS = 2000
JITTER = 0.35  # the furthest that a dot is moved from its value, on an axis of whole numbers
Y_JITTER_STEP = 0.755  # differs from `drawing.JITTER_STEP` on x, so that the dots do not line up
BOX_CLEARANCE = 1.1  # the box is widened by this multiple of the jitter, to hold all its dots


def explore_sections(study: Exploration) -> list[Section]:
    plans = [study.best, *study.plans.index.drop(study.best)]
    return [_inputs_section(study, plans), _failures_section(study, plans), _plans_section(study)]


def _inputs_section(study: Exploration, plans: list[str]) -> Section:
    points_run = study.points[study.points["fails"].notna()]
    labels = []
    for plan in plans:
        in_sample_shares = points_run["in_sample"][points_run["plan"] == plan]
        labels.append(f"{plan} ({seen_label(in_sample_shares)})")

    explanation = (
        "These are Sobol indices. First is the share of the variation that a key causes alone. "
        "Total adds what it causes together with other keys. Both depend on your ranges."
    )
    charts = [
        Chart("sensitivity", f"With {plan}", partial(_sensitivity_chart, study, plan), plan=plan)
        for plan in plans
    ]
    return Section(
        "Which inputs matter?",
        [*map(study.what_matters, plans), explanation],
        charts,
        tables=[table_of(study.sensitivity)],
        shows=", ".join(labels),
    )


def _failures_section(study: Exploration, plans: list[str]) -> Section:
    explanation = (
        "Each dot is a point. The box was fitted to half of them by PRIM. On the other half, "
        "coverage is the share of failures that it holds, and density is the share of its points "
        "that fail."
    )
    charts = [
        Chart("failures", f"With {plan}", partial(_failures_chart, study, plan), plan=plan)
        for plan in plans
    ]
    return Section(
        "Where does the plan fail?",
        [*map(study.where_it_fails, plans), explanation],
        charts,
        tables=[table_of(study.boxes, exact=["low", "high"])],
    )


def _plans_section(study: Exploration) -> Section:
    explanation = (
        "Each figure is a mean over the seasons at one point. Regret is how far a plan falls "
        "behind the best of these plans at that point."
    )
    chart = Chart("plans", "The points, from the worst to the best", partial(_ranked_chart, study))
    return Section(
        "Which plan holds best?",
        [study.what_holds(), explanation],
        charts=[chart],
        tables=[table_of(study.plans.reset_index())],
    )


def _sobol_indices(study: Exploration, plan: str) -> pd.DataFrame:
    """Give a plan's row for each key, with the key that matters most first."""
    indices = study.sensitivity[study.sensitivity["plan"] == plan]
    return indices.sort_values("total", ascending=False)


def _sensitivity_chart(study: Exploration, plan: str) -> Figure:
    indices = _sobol_indices(study, plan)
    traces = []
    for position, order in enumerate(("first", "total")):
        low = indices[f"{order}_low"]
        high = indices[f"{order}_high"]
        colour = drawing.colour(position)
        traces.append(drawing.interval_bars(indices[order], low, high, colour, order))

    x_axis = drawing.titled_axis(
        "share of the variation", rangemode="tozero", **drawing.PERCENT_FORMAT
    )
    y_axis = drawing.row_axis(indices["key"], longest=34)
    return drawing.figure(traces, x_axis, y_axis, height=110 + 44 * len(indices))


def _failures_chart(study: Exploration, plan: str) -> Figure:
    """Draw a plan's points against the two keys that bound its box, or else that matter most."""
    box = study.boxes[study.boxes["plan"] == plan].set_index("key")
    # The box's keys come first. The sort is stable, so the order of importance is otherwise kept.
    keys = sorted(_sobol_indices(study, plan)["key"], key=lambda key: key not in box.index)
    # If the study varies only one key, the y axis shows the outcome that judges the case.
    x, y = [*keys, study.attrs["judged_by"]][:2]
    points = study.points[study.points["plan"] == plan].dropna(subset="fails")[:MOST_DOTS]

    # Whole numbers are spread out a little, so that their dots do not hide each other.
    jitter = {key: JITTER if points[key].dtype.kind == "i" else 0.0 for key in (x, y)}
    for key, step in ((x, drawing.JITTER_STEP), (y, Y_JITTER_STEP)):
        shifts = 2 * (points["point"] * step % 1) - 1  # spread evenly from -1 to 1
        points = points.assign(**{key: points[key] + jitter[key] * shifts})

    def dots(rows: pd.Series, name: str, colour: str) -> drawing.Trace:
        faded = drawing.faded(colour, opacity=0.6)
        return drawing.points(
            points[x][rows], points[y][rows], faded, name, size=5, hoverinfo="x+y"
        )

    traces = [
        dots(~points["fails"], "meets the limit", drawing.colour(0)),
        dots(points["fails"], "fails", drawing.WARNING),
    ]
    if len(box):
        left, right = _box_edges(box, points, x, jitter[x])
        bottom, top = _box_edges(box, points, y, jitter[y])
        corners_x = np.array([left, right, right, left, left], float)
        corners_y = np.array([bottom, bottom, top, top, bottom], float)
        traces.append(drawing.line(corners_x, corners_y, drawing.INK, "the box", hoverinfo="skip"))
    return drawing.figure(traces, drawing.titled_axis(x), drawing.titled_axis(y), height=360)


def _box_edges(
    box: pd.DataFrame, points: pd.DataFrame, key: str, jitter: float
) -> tuple[float, float]:
    """Give the box's bounds on a key, just clear of the jitter, or else the range of the points."""
    if key not in box.index:
        return points[key].min(), points[key].max()
    low, high = box.loc[key, ["low", "high"]] + BOX_CLEARANCE * jitter * np.array([-1, 1])
    return low, high


def _ranked_chart(study: Exploration) -> Figure:
    """Draw each plan's results over the points, from the worst to the best."""
    figure = study.attrs["judged_by"]
    shares = np.linspace(0, 1, 101)
    more_is_better = sign_of(figure) < 0
    worst_first = shares if more_is_better else 1 - shares

    traces = []
    for index, (plan, points) in enumerate(study.points.groupby("plan", sort=False)):
        values = points[figure].quantile(worst_first).to_numpy()
        traces.append(drawing.line(shares, values, drawing.colour(index), str(plan)))
    if study.limit.figure == figure:
        traces.append(drawing.dashed_line(shares, study.limit.value, "limit", drawing.WARNING))

    x_axis = drawing.titled_axis("share of the points", **drawing.PERCENT_FORMAT)
    y_axis = drawing.titled_axis(f"mean {figure_name(figure)}", tickformat="~s")
    return drawing.figure(traces, x_axis, y_axis, height=320, hovermode="x unified")
