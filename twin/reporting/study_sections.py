"""The figures and sections of a stability report."""

from functools import partial

import pandas as pd

from twin.chain.metrics import figure_name
from twin.reporting import charts
from twin.reporting import drawing as d
from twin.reporting.page import Section, table_of
from twin.studies.stability import Stability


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
        "Optimism is how much better the promise was than fresh seasons, with its 95% interval.",
    ]
    by_size = d.Chart("stability", "Plans made on more and more seasons", partial(_by_size, study))
    sizes = table_of(study.sizes.dropna(axis=1, how="all").reset_index())
    bars = d.Chart(
        "worth",
        "The worth of planning for many seasons (VSS), and of knowing the season (EVPI)",
        partial(charts.stacked_bars, values, figure_name(study.attrs["judged_by"])),
    )
    title = "What better planning and better information are worth"
    said = study.worth.sentences(study.attrs)
    parts = [Section("In sample and out of it", sentences, [by_size], [sizes])]
    return (parts if len(study.runs) else []) + (
        [Section(title, said, [bars] if worth else [])] if said else []
    )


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
