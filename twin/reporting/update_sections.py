"""The sections of an update's report."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from twin.analysis.in_season.outlook import NEAR_DAYS
from twin.analysis.in_season.result import Update
from twin.analysis.wording import counted
from twin.reporting import charts
from twin.reporting.drawing import WARNING, as_svg, colour, label, panels, thousands
from twin.reporting.page import MOST_SITES, Section, table_of

MOST_LOTS = 300


def update_sections(study: Update) -> list[Section]:
    sites, ready = study.results["site"].values[:MOST_SITES], study.next_ready
    coming = study.weeks[study.weeks["harvest_p90"] > 0]
    changes = f"{counted(len(study.changes), 'lot')} to change." if len(study.changes) else "None."
    return [
        _next_two_weeks(study),
        Section(
            "Fields, in the order in which they will be ready",
            [
                "A field is ready by its P10 date in one season of ten, by its P50 date in five, "
                "and by its P90 date in nine. The chance of loss is that of never being cut at all."
                + f" The first {MOST_LOTS} are shown; lots.csv has all."
                * (len(ready) > MOST_LOTS)
            ],
            tables=[table_of(ready.head(MOST_LOTS))],
        ),
        Section("Changes to the plan", [changes], tables=[table_of(study.changes.head(MOST_LOTS))]),
        *_since(study),
        Section(
            "The season by week",
            ["Weekly harvest under the current plan and the updated one."],
            [charts.weekly_harvest(study.results, site) for site in sites],
            [table_of(coming)],
        ),
    ]


def _next_two_weeks(study: Update) -> Section:
    days = study.days.groupby("site", sort=False).head(NEAR_DAYS)
    sites = days["site"].unique()[:MOST_SITES]
    shown = days.drop(
        columns=[n for n in ("mean_use", "full_chance", "shortage_chance") if not days[n].any()]
    )
    shown["open"] = np.where(shown["open"], "yes", "no")
    return Section(
        "The next two weeks",
        [
            f"Intake in {study.results.attrs['unit']} a day, under the updated plan. Eight seasons "
            f"in ten lie between P10 and P90. "
            "The chance of loss is that some crop is bypassed, frosted or over capacity on that "
            "day."
        ],
        [_intake(study, days[days["site"] == site]) for site in sites],
        [table_of(shown.drop(columns="site") if len(sites) == 1 else shown)],
    )


def _since(study: Update) -> list[Section]:
    if study.previous is None or study.since is None:
        return []
    sentences = [
        f"It said: {study.previous.answer}",
        f"The outlook has changed for {counted(len(study.since), 'lot')}.",
    ]
    return [
        Section(
            f"Since the update of {study.previous.as_of}",
            sentences,
            tables=[table_of(study.since.head(MOST_LOTS))],
        )
    ]


@as_svg
def _intake(study: Update, days: pd.DataFrame) -> Figure:
    site, unit = days["site"].iloc[0], study.results.attrs["unit"]
    own = study.results.sel(site=site, plan="updated")
    figure, ((panel,), (risk,)) = panels(2, 1, 3.8, sharex=True, height_ratios=(3, 1))
    places, limits = np.arange(len(days)), own["daily_capacity"].to_series()
    for day in np.flatnonzero(days["open"] == 0):
        panel.axvspan(day - 0.5, day + 0.5, color="#e6e6e6", linewidth=0, zorder=0)
    panel.bar(places, days["harvest_p50"], color=colour(0), label="median")
    panel.vlines(
        places, days["harvest_p10"], days["harvest_p90"], color="black", label="P10 to P90"
    )
    for i, (crop, limit) in enumerate(limits[np.isfinite(limits)].drop_duplicates().items()):
        name = "capacity" if limits.nunique() == 1 else f"capacity for {label(crop)}"
        panel.axhline(limit, color=colour(i + 1), linestyle="--", linewidth=1, label=name)
    panel.set(title=label(site), ylabel=f"{label(unit)} a day")
    thousands(panel.yaxis)
    risk.bar(places, days["loss_chance"], color=WARNING)
    risk.set(ylabel="chance of loss", ylim=(0, 1))
    risk.yaxis.set_major_formatter(PercentFormatter(1))
    risk.set_xticks(places, [f"{date:%a}\n{date.day}" for date in days["date"]])
    figure.legend(loc="outside upper right", ncols=4)
    return figure
