"""The report of `twin stability`, which plans many times, on ensembles of several sizes.

In the study, `runs` has a row for each plan made, and `sizes` has one for each size of ensemble.
`worth` has the value of the stochastic solution (VSS), which is what planning for many seasons
gains over planning for one, and that of perfect information (EVPI), which is knowing the season.
"""

from functools import partial

import pandas as pd

from twin.chain.metrics import figure_name
from twin.reporting import charts, drawing
from twin.reporting.drawing import Chart, Figure
from twin.reporting.page import Section, table_of
from twin.studies.stability import Stability

# Promised, fresh and held-out dots are this factor apart on the log axis, so as not to overlap.
NUDGE = 1.05


def stability_sections(study: Stability) -> list[Section]:
    sections = []
    if len(study.runs):
        sections.append(_sample_size_section(study))
    on_worth = study.worth.sentences(study.attrs)
    if on_worth:
        sections.append(_worth_section(study, on_worth))
    return sections


def _sample_size_section(study: Stability) -> Section:
    sentences = [
        "Each dot is a plan, made on sampled seasons of its own. Promised is its result in those "
        "seasons, fresh is its result in many new ones, and held out is its result in real years "
        "that it never saw.",
        "Plan spread is how far plans of one size lie from their average: in days for the average "
        "lot, or as a share of the planted area.",
        "Optimism is how much better the promise was than fresh seasons, with its 95% interval.",
    ]
    draw = partial(_sample_size_chart, study)
    chart = Chart("stability", "Plans made on more and more seasons", draw)
    table = table_of(study.sizes.dropna(axis=1, how="all").reset_index())
    return Section("In sample and out of it", sentences, [chart], [table])


def _worth_section(study: Stability, sentences: list[str]) -> Section:
    """Show the VSS and the EVPI, with a bar for each that is known and finite."""
    section = Section("What better planning and better information are worth", sentences)
    worths = {
        name.upper(): worth.value
        for name, worth in vars(study.worth).items()
        if worth is not None and worth.kind != "infinite"
    }
    if worths:
        table = pd.DataFrame({"value": list(worths.values())}, index=list(worths))
        title = "The worth of planning for many seasons (VSS), and of knowing the season (EVPI)"
        draw = partial(charts.stacked_bars, table, figure_name(study.attrs["judged_by"]))
        section.charts.append(Chart("worth", title, draw))
    return section


def _sample_size_chart(study: Stability) -> Figure:
    """Draw each plan's results against the number of seasons planned on, above the plan spread."""
    runs = study.runs
    sizes = study.sizes
    plan_spread = drawing.line(
        sizes.index,
        sizes["plan_spread"],
        drawing.colour(3),
        "plan spread",
        yaxis="y2",
        mode="lines+markers",
    )

    traces = [plan_spread]
    columns = [name for name in ("promised", "fresh", "held_out") if name in runs]
    for index, column in enumerate(columns):
        colour = drawing.colour(index)
        nudged_sizes = runs["members"] * NUDGE ** (index - 1)  # the second column is not moved
        traces += [
            drawing.points(
                nudged_sizes, runs[column], drawing.faded(colour, opacity=0.5), hoverinfo="y"
            ),
            drawing.line(sizes.index, sizes[column], colour, figure_name(column)),
        ]

    x_axis = drawing.titled_axis("seasons planned on", type="log", tickvals=sizes.index.tolist())
    result_axis = drawing.titled_axis(figure_name(study.attrs["judged_by"]))
    spread_axis = drawing.titled_axis("plan spread", rangemode="tozero")
    return drawing.figure(traces, x_axis, result_axis, spread_axis, height=420, panel_ratios=(2, 1))
