"""The figures and sections of stability and sweep reports."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from twin.analysis.stability import Stability
from twin.analysis.sweeping import Sweep
from twin.analysis.wording import figure_name
from twin.chain.results import sign_of
from twin.reporting import charts
from twin.reporting.drawing import WARNING, as_svg, colour, label, panels, shade, thousands
from twin.reporting.page import Section, cell, table_of


def stability_sections(study: Stability) -> list[Section]:
    worth = {name: figure for name, figure in vars(study.worth).items() if figure is not None}
    worth = {name: figure for name, figure in worth.items() if figure.kind != "infinite"}
    values = pd.DataFrame(
        {"value": [f.value for f in worth.values()]}, index=[n.upper() for n in worth]
    )
    return [
        Section(
            "In sample and out of it",
            [
                "Each dot is a plan made on an ensemble of its own. Promised is its result on that "
                "ensemble; fresh is on one large new ensemble; "
                "held out is on real years that it never saw.",
                "Plan spread is how far plans of one size lie from their average: in days for the "
                "average lot, or as a share of the planted area.",
            ],
            [_against_size(study)],
            [table_of(study.sizes.dropna(axis=1, how="all").reset_index())],
        ),
        Section(
            "What better planning and better information are worth",
            study.worth.sentences(study.attrs),
            [charts.bars(values, figure_name(study.attrs["judged_by"]))],
        ),
    ]


@as_svg
def _against_size(study: Stability) -> Figure:
    figure, ((left, right),) = panels(1, 2, 3.4, width_ratios=(2, 1))
    runs, sizes = study.runs, study.sizes
    for i, name in enumerate(n for n in ("promised", "fresh", "held_out") if n in runs):
        left.plot(runs["members"] * 1.05 ** (i - 1), runs[name], ".", color=colour(i), alpha=0.5)
        left.plot(sizes.index, sizes[name], "-", color=colour(i), label=figure_name(name))
    right.plot(sizes.index, sizes["plan_spread"], "o-", color=colour(3))
    for panel, title in ((left, figure_name(study.attrs["judged_by"])), (right, "plan spread")):
        panel.set(xscale="log", xlabel="members planned on", title=title)
        panel.set_xticks(sizes.index, [str(size) for size in sizes.index])
        panel.minorticks_off()
        thousands(panel.yaxis)
    right.set_ylim(0, 1.15 * sizes["plan_spread"].max() or 1)
    left.legend()
    return figure


def sweep_sections(study: Sweep) -> list[Section]:
    headline = study.attrs["judged_by"]
    shown = dict.fromkeys([*([study.limit.figure] if study.limit else []), headline])
    drawn = [_curves(study, name) for name in shown]
    if len(study.keys) == 2:
        drawn.append(_heat_map(study, next(iter(shown))))
    how = (
        "The plan is made again at each point."
        if study.attrs["replanned"]
        else "The plan stays fixed."
    )
    sentence = f"{how} Each point is a mean over the same seasons; sweep.csv has every figure."
    return [Section("The sweep", [sentence], drawn, [table_of(study.headlines)])]


@as_svg
def _curves(study: Sweep, name: str) -> Figure:
    figure, ((panel,),) = panels(1, 1, 3.2)
    key, others, table = study.keys[0], study.keys[1:], study.table
    numeric = pd.api.types.is_numeric_dtype(table[key])
    names = table[others].astype(str).agg(", ".join, axis=1) if others else np.full(len(table), "")
    for i, (setting, rows) in enumerate(table.groupby(names, sort=False)):
        rows = rows.sort_values(key) if numeric else rows
        x = rows[key] if numeric else rows[key].map(label)
        panel.plot(x, rows[name], "o-", color=colour(i), label=label(setting))
        if not others and f"{name}_p10" in rows:
            panel.fill_between(
                x, rows[f"{name}_p10"], rows[f"{name}_p90"], color=colour(i), alpha=0.2, linewidth=0
            )
    if study.limit and study.limit.figure == name:
        panel.axhline(study.limit.value, color=WARNING, linestyle="--", linewidth=1)
    if others:
        figure.legend(title=", ".join(others), loc="outside right upper")
    panel.set(xlabel=key, title=figure_name(name))
    panel.yaxis.set_major_formatter(lambda value, _: cell(round(value, 9), name).text)
    return figure


@as_svg
def _heat_map(study: Sweep, name: str) -> Figure:
    table = study.table.astype(dict.fromkeys(study.keys, str))
    grid = table.pivot_table(name, study.keys[1], study.keys[0], sort=False)
    figure, ((panel,),) = panels(1, 1, 1 + 0.4 * len(grid))
    values = grid.to_numpy()
    worse = sign_of(name) * values
    for row, column in np.ndindex(values.shape):
        share = (worse[row, column] - worse.min()) / max(np.ptp(worse), 1e-12)
        panel.barh(row, 1, 1, left=column - 0.5, color=shade(share))
        panel.text(column, row, cell(values[row, column], name).text, ha="center", va="center")
    panel.set_xticks(range(grid.shape[1]), [label(value) for value in grid.columns])
    panel.set_yticks(range(len(grid)), [label(value) for value in grid.index])
    panel.set(xlabel=study.keys[0], ylabel=study.keys[1], title=figure_name(name))
    panel.margins(0)
    return figure
