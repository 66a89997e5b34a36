"""The sections of an update's report."""

from functools import partial

import numpy as np
import pandas as pd

from twin.analysis.in_season.outlook import NEAR_DAYS
from twin.analysis.in_season.result import Update
from twin.errors import counted
from twin.reporting import drawing as d
from twin.reporting import lot_charts
from twin.reporting.page import MOST_SITES, PlanView, Section, per_site, table_of
from twin.reporting.sections import weekly_charts

MOST_LOTS = 300


def update_sections(study: Update) -> list[Section]:
    ready = study.next_ready
    standing = study.lots.set_index("lot").loc[ready["lot"][:MOST_LOTS]].reset_index()
    calendar = d.Chart(
        "calendar", "From planting to harvest", partial(lot_charts.calendar, standing)
    )
    coming = study.weeks[study.weeks["harvest_p90"] > 0]
    if not coming["overflow_chance"].any():
        coming = coming.drop(columns="overflow_chance")  # it would hide the harm that there is
    changes = f"{counted(len(study.changes), 'lot')} to change." if len(study.changes) else "None."
    return [
        _next_two_weeks(study),
        Section(
            "Fields, in the order in which they will be ready",
            [
                "A field is ready by its P10 date in one season of ten, by its P50 date in five, "
                "and by its P90 date in nine. The chance of loss is that it is never cut, or "
                "partly bypassed."
                + f" The first {MOST_LOTS} are shown; lots.csv has all."
                * (len(ready) > MOST_LOTS)
            ],
            views=[
                PlanView(
                    "Still to be cut", table_of(ready.head(MOST_LOTS), sortable=True), calendar
                )
            ]
            if len(ready)
            else [],
        ),
        Section("Changes to the plan", [changes], tables=[table_of(study.changes.head(MOST_LOTS))]),
        *_since(study),
        Section(
            "The season by week",
            ["Weekly harvest under the current plan and the updated one."],
            weekly_charts(
                study.results if len(study.changes) else study.results.sel(plan=["updated"])
            ),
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
        [
            d.Chart(
                per_site("daily_intake", study.results, s),
                f"Intake at {s}",
                partial(_intake, study, days[days["site"] == s]),
            )
            for s in sites
        ],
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


def _intake(study: Update, days: pd.DataFrame) -> d.Figure:
    dates, middle = days["date"].to_numpy(), days["harvest_p50"]
    limits = study.results["daily_capacity"].sel(site=days["site"].iloc[0]).to_series()
    reach = {
        "array": d.listed(days["harvest_p90"] - middle),
        "arrayminus": d.listed(middle - days["harvest_p10"]),
    }
    traces = [
        d.bars(
            dates,
            middle,
            d.colour(0),
            "median, with P10 to P90",
            error_y=reach | {"symmetric": False, "color": d.INK, "thickness": 1},
        ),
        d.bars(
            dates, days["loss_chance"], d.WARNING, "chance of loss", yaxis="y2", showlegend=False
        ),
    ]
    for i, (crop, limit) in enumerate(limits[np.isfinite(limits)].drop_duplicates().items()):
        name = "capacity" if limits.nunique() == 1 else f"capacity for {crop}"
        traces.append(d.level(dates, limit, name, d.colour(i + 1)))
    panels = (
        d.titled(f"{study.results.attrs['unit']} a day", rangemode="tozero"),
        d.titled("loss", range=[0, 1], dtick=0.5, **d.SHARES),
    )
    return d.figure(
        traces,
        360,
        d.DATES,
        *panels,
        heights=(3, 1),
        hovermode="x unified",
        shapes=d.closed_days(dates[days["open"] == 0]),
    )
