"""The three questions of `twin explore`, each with its picture."""

from functools import partial

import numpy as np

from twin.chain.metrics import figure_name
from twin.chain.results import sign_of
from twin.reporting import drawing as d
from twin.reporting.page import Section, table_of
from twin.reporting.sweep_sections import seen_label
from twin.studies.what_ifs.exploration import Exploration

MOST_DOTS = 2000


def explore_sections(study: Exploration) -> list[Section]:
    plans = [study.best, *study.plans.index.drop(study.best)]
    ran = study.points[study.points["fails"].notna()]
    shows = ", ".join(f"{p} ({seen_label(ran['in_sample'][ran['plan'] == p])})" for p in plans)
    indices = (
        "These are Sobol indices. First is the share of the variation that a key causes alone. "
        "Total adds what it causes together with other keys. Both depend on your ranges."
    )
    boxes = (
        "Each dot is a point. The box was fitted to half of them by PRIM. On the other half, "
        "coverage is the share of failures that it holds, and density is the share of its points "
        "that fail."
    )
    regret = (
        "Each figure is a mean over the seasons at one point. Regret is how far a plan falls "
        "behind the best of these plans at that point."
    )
    return [
        Section(
            "Which inputs matter?",
            [*map(study.what_matters, plans), indices],
            [d.Chart("sensitivity", f"With {p}", partial(_indices, study, p), p) for p in plans],
            [table_of(study.sensitivity)],
            shows=shows,
        ),
        Section(
            "Where does the plan fail?",
            [*map(study.where_it_fails, plans), boxes],
            [d.Chart("failures", f"With {p}", partial(_failures, study, p), p) for p in plans],
            [table_of(study.boxes, exact=["low", "high"])],
        ),
        Section(
            "Which plan holds best?",
            [study.what_holds(), regret],
            [d.Chart("plans", "The points, from the worst to the best", partial(_ranked, study))],
            [table_of(study.plans.reset_index())],
        ),
    ]


def _indices(study: Exploration, plan: str) -> d.Figure:
    own = study.sensitivity[study.sensitivity["plan"] == plan].sort_values("total", ascending=False)
    traces = [
        d.interval_bars(own[name], own[f"{name}_low"], own[f"{name}_high"], d.colour(i), name)
        for i, name in enumerate(("first", "total"))
    ]
    x = d.titled("share of the variation", rangemode="tozero", **d.SHARES)
    return d.figure(traces, 110 + 44 * len(own), x, d.named(own["key"], 34))


def _failures(study: Exploration, plan: str) -> d.Figure:
    """Against the two keys that bound the box, or else that matter most."""
    box = study.boxes[study.boxes["plan"] == plan].set_index("key")
    ranked = study.sensitivity[study.sensitivity["plan"] == plan].sort_values(
        "total", ascending=False
    )
    keys = sorted(ranked["key"], key=lambda key: key not in box.index)
    x, y = [*keys, study.attrs["judged_by"]][:2]
    own = study.points[study.points["plan"] == plan].dropna(subset="fails")[:MOST_DOTS]
    # Whole numbers are spread out a little, so that their dots do not hide each other.
    room = {key: 0.35 * (own[key].dtype.kind == "i") for key in (x, y)}
    for key, step in ((x, 0.618), (y, 0.755)):
        own = own.assign(**{key: own[key] + room[key] * (2 * (own["point"] * step % 1) - 1)})
    traces = [
        d.points(own[x][rows], own[y][rows], d.faded(shade, 0.6), name, 5, hoverinfo="x+y")
        for name, shade, rows in (
            ("meets the limit", d.colour(0), ~own["fails"]),
            ("fails", d.WARNING, own["fails"]),
        )
    ]
    if len(box):
        (left, right), (low, high) = (
            box.loc[key, ["low", "high"]] + 1.1 * room[key] * np.array([-1, 1])
            if key in box.index
            else (own[key].min(), own[key].max())
            for key in (x, y)
        )
        corners = np.array([[left, right, right, left, left], [low, low, high, high, low]], float)
        traces.append(d.line(corners[0], corners[1], d.INK, "the box", hoverinfo="skip"))
    return d.figure(traces, 360, d.titled(x), d.titled(y))


def _ranked(study: Exploration) -> d.Figure:
    figure, shares, traces = study.attrs["judged_by"], np.linspace(0, 1, 101), []
    for i, (plan, own) in enumerate(study.points.groupby("plan", sort=False)):
        values = own[figure].quantile(shares if sign_of(figure) < 0 else 1 - shares).to_numpy()
        traces.append(d.line(shares, values, d.colour(i), str(plan)))
    if study.limit.figure == figure:
        traces.append(d.level(shares, study.limit.value, "limit", d.WARNING))
    y = d.titled(f"mean {figure_name(figure)}", tickformat="~s")
    return d.figure(
        traces, 320, d.titled("share of the points", **d.SHARES), y, hovermode="x unified"
    )
