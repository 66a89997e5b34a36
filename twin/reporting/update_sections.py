"""The sections of an update's report."""

from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from twin.errors import counted
from twin.reporting import drawing as d
from twin.reporting import lot_charts
from twin.reporting.cut_sections import (
    MOST_LOTS,
    changes_section,
    cut_sections,
    due_section,
    later_cuts,
)
from twin.reporting.page import MOST_SITES, PlanView, Section, per_site, table_of
from twin.reporting.sections import weekly_charts
from twin.season.outlook import NEAR_DAYS
from twin.season.result import Update


def update_sections(study: Update) -> list[Section]:
    ready = study.next_ready
    standing = study.lots.set_index("lot").loc[ready["lot"][:MOST_LOTS]].reset_index()
    calendar = d.Chart(
        "calendar", "From planting to harvest", partial(lot_charts.calendar, standing)
    )
    coming = study.weeks[study.weeks["harvest_p90"] > 0]
    if not coming["overflow_chance"].any():
        coming = coming.drop(columns="overflow_chance")  # it would hide the harm that there is
    sentence = (
        "A field is ready by its P10 date in one season of ten, by its P50 date in five, and by "
        "its P90 date in nine. The chance of loss is that it is never cut, or partly bypassed."
    )
    if len(ready) > MOST_LOTS:
        sentence += f" The first {MOST_LOTS} are shown; lots.csv has all."
    view = PlanView("Still to be cut", table_of(ready.head(MOST_LOTS), sortable=True), calendar)
    views = [view] if len(ready) else []
    compared = study.results if len(study.changes) else study.results.sel(plan=["updated"])
    opening = [*cut_sections(study), due_section(study), changes_section(study), *_offers(study)]
    return [
        *(replace(section, opens=True) for section in opening),
        *later_cuts(study),
        _next_two_weeks(study),
        Section("Fields, in the order in which they will be ready", [sentence], views=views),
        *_since(study),
        Section(
            "The season by week",
            ["Weekly harvest under the current plan and the updated one."],
            weekly_charts(compared),
            [table_of(coming)],
        ),
    ]


def _next_two_weeks(study: Update) -> Section:
    days = study.days.groupby("site", sort=False).head(NEAR_DAYS)
    sites = days["site"].unique()[:MOST_SITES]
    empty = [
        name for name in ("mean_use", "full_chance", "shortage_chance") if not days[name].any()
    ]
    shown = days.drop(columns=[*empty, "site"] if len(sites) == 1 else empty).astype({"open": bool})
    sentence = (
        f"Intake in {study.results.attrs['unit']} a day, under the updated plan. Eight seasons in "
        "ten lie between P10 and P90. The chance of loss is that some crop is bypassed, frosted "
        "or over capacity on that day."
    )
    section = Section("The next two weeks", [sentence], tables=[table_of(shown)])
    for site in sites:
        name = per_site("daily_intake", study.results, site)
        draw = partial(_intake, study, days[days["site"] == site])
        section.charts.append(d.Chart(name, f"Intake at {site}", draw))
    return section


def _offers(study: Update) -> list[Section]:
    if not len(study.offers):
        return []
    unit = study.results.attrs["currency"]
    sentence = (
        "These fields have missed their window, and the plan counts them as lost. Each row is one "
        f"way to sow a field late, with its mean gain{f' in {unit}' if unit else ''} and a 95% "
        "interval. Take at most one row for a field. Each is priced as if the advised rows above "
        "it were taken. The plan and the sheets include none of them."
    )
    return [Section("Offers to sow late", [sentence], tables=[table_of(study.offers)])]


def _since(study: Update) -> list[Section]:
    if study.previous is None or study.since is None:
        return []
    sentences = [
        f"It said: {study.previous.answer}",
        f"The outlook has changed for {counted(len(study.since), 'lot')}.",
    ]
    title = f"Since the update of {study.previous.as_of}"
    return [Section(title, sentences, tables=[table_of(study.since.head(MOST_LOTS))])]


def _intake(study: Update, days: pd.DataFrame) -> d.Figure:
    dates, middle = days["date"].to_numpy(), days["harvest_p50"]
    limits = study.results["daily_capacity"].sel(site=days["site"].iloc[0]).to_series()
    reach = {
        "array": d.listed(days["harvest_p90"] - middle),
        "arrayminus": d.listed(middle - days["harvest_p10"]),
    }
    whiskers = reach | {"symmetric": False, "color": d.INK, "thickness": 1}
    traces = [
        d.bars(dates, middle, d.colour(0), "median, with P10 to P90", error_y=whiskers),
        d.lower_bars(dates, days["loss_chance"], "chance of loss"),
    ]
    for i, (crop, limit) in enumerate(limits[np.isfinite(limits)].drop_duplicates().items()):
        name = "capacity" if limits.nunique() == 1 else f"capacity for {crop}"
        traces.append(d.level(dates, limit, name, d.colour(i + 1)))
    daily = d.titled(f"{study.results.attrs['unit']} a day", rangemode="tozero")
    panels, closed = (daily, d.chance_axis("loss")), d.closed_days(dates[days["open"] == 0])
    return d.figure(
        traces, 360, d.DATES, *panels, heights=(3, 1), hovermode="x unified", shapes=closed
    )
