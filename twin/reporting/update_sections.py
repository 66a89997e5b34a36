"""The sections of an update's report."""

from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from twin.errors import counted
from twin.reporting import drawing, lot_charts
from twin.reporting.cut_sections import (
    MOST_LOTS,
    changes_section,
    due_section,
    later_cut_sections,
    opening_cut_sections,
)
from twin.reporting.drawing import Chart, Figure
from twin.reporting.manifest import Files
from twin.reporting.page import MOST_SITES, PlanView, Section, site_chart_name, table_of
from twin.reporting.sections import weekly_charts
from twin.reporting.sheets import sheet_files
from twin.season.outlook import NEAR_DAYS
from twin.season.result import Update
from twin.weather.ensemble import netcdf_bytes


def update_sections(update: Update) -> list[Section]:
    """Build the page's sections. Those that say what to do now stand above the answer."""
    opening = [
        *opening_cut_sections(update),
        due_section(update),
        changes_section(update),
        *_offers_sections(update),
    ]
    return [
        *(replace(section, above_answer=True) for section in opening),
        *later_cut_sections(update),
        _next_two_weeks_section(update),
        _ready_order_section(update),
        *_since_last_update_sections(update),
        _weekly_section(update),
    ]


def update_files(update: Update) -> Files:
    """Give the ensemble of the forecast, and the sheets to print."""
    files = {"ensemble.nc": netcdf_bytes(update.weather)}
    if update.handover is not None:
        files |= sheet_files(update.plan, update.handover, update.cuts)
    return files


def _offers_sections(update: Update) -> list[Section]:
    """Build one section on the ways to sow missed fields late, or none if there are no offers."""
    if not len(update.offers):
        return []
    currency = update.results.attrs["currency"]
    in_currency = f" in {currency}" if currency else ""
    paragraph = (
        "These fields have missed their window, and the plan counts them as lost. Each row is one "
        f"way to sow a field late, with its mean gain{in_currency} and a 95% "
        "interval. Take at most one row for a field. Each is priced as if the advised rows above "
        "it were taken. The plan and the sheets include none of them."
    )
    return [Section("Offers to sow late", [paragraph], tables=[table_of(update.offers)])]


def _next_two_weeks_section(update: Update) -> Section:
    """Show the forecast of each site's intake, day by day."""
    days = update.days.groupby("site", sort=False).head(NEAR_DAYS)
    sites = days["site"].unique()[:MOST_SITES]
    paragraph = (
        f"Intake in {update.results.attrs['unit']} a day, under the updated plan. Eight seasons in "
        "ten lie between P10 and P90. The chance of loss is that some crop is bypassed, frosted "
        "or over capacity on that day."
    )
    charts = [
        Chart(
            site_chart_name("daily_intake", update.results, site),
            f"Intake at {site}",
            partial(_intake_chart, update, days[days["site"] == site]),
        )
        for site in sites
    ]

    blank_columns = [
        name for name in ("mean_use", "full_chance", "shortage_chance") if not days[name].any()
    ]
    if len(sites) == 1:
        blank_columns.append("site")
    table = table_of(days.drop(columns=blank_columns).astype({"open": bool}))
    return Section("The next two weeks", [paragraph], charts, [table])


def _ready_order_section(update: Update) -> Section:
    """Show the lots that are still to be cut, in the order in which they will be ready."""
    ready = update.next_ready
    paragraph = (
        "A field is ready by its P10 date in one season of ten, by its P50 date in five, and by "
        "its P90 date in nine. The chance of loss is that it is never cut, or partly bypassed."
    )
    if len(ready) > MOST_LOTS:
        paragraph += f" The first {MOST_LOTS} are shown; lots.csv has all."
    section = Section("Fields, in the order in which they will be ready", [paragraph])

    if len(ready):
        shown = ready.head(MOST_LOTS)
        lots = update.lots.set_index("lot").loc[shown["lot"]].reset_index()
        chart = Chart("calendar", "From planting to harvest", partial(lot_charts.calendar, lots))
        section.views.append(PlanView("Still to be cut", table_of(shown, sortable=True), chart))
    return section


def _since_last_update_sections(update: Update) -> list[Section]:
    """Build one section on how the forecast has changed, or none for a season's first update."""
    changed_forecasts = update.since  # a row for each lot whose forecast has changed
    if update.previous is None or changed_forecasts is None:
        return []
    sentences = [
        f"It said: {update.previous.answer}",
        f"The outlook has changed for {counted(len(changed_forecasts), 'lot')}.",
    ]
    title = f"Since the update of {update.previous.as_of}"
    return [Section(title, sentences, tables=[table_of(changed_forecasts.head(MOST_LOTS))])]


def _weekly_section(update: Update) -> Section:
    """Show the whole season's harvest by week, before and after the update's changes."""
    weeks = update.weeks[update.weeks["harvest_p90"] > 0]
    if not weeks["overflow_chance"].any():
        # A column of zeros would suggest that nothing is lost, though crop may be lost otherwise.
        weeks = weeks.drop(columns="overflow_chance")

    results = update.results
    if not len(update.changes):  # the plans "current" and "updated" are then the same
        results = results.sel(plan=["updated"])
    return Section(
        "The season by week",
        ["Weekly harvest under the current plan and the updated one."],
        charts=weekly_charts(results),
        tables=[table_of(weeks)],
    )


def _intake_chart(update: Update, days: pd.DataFrame) -> Figure:
    """Draw one site's coming days: the intake against capacity, above the chance of a loss."""
    dates = days["date"].to_numpy()
    median = days["harvest_p50"]
    whiskers = {
        "array": drawing.json_list(days["harvest_p90"] - median),
        "arrayminus": drawing.json_list(median - days["harvest_p10"]),
        "symmetric": False,
        "color": drawing.INK,
        "thickness": 1,
    }
    traces = [
        drawing.bars(dates, median, drawing.colour(0), "median, with P10 to P90", error_y=whiskers),
        drawing.lower_bars(dates, days["loss_chance"], "chance of loss"),
    ]

    site = days["site"].iloc[0]
    capacity_by_crop = update.results["daily_capacity"].sel(site=site).to_series()
    distinct_capacities = capacity_by_crop[np.isfinite(capacity_by_crop)].drop_duplicates()
    for index, (crop, capacity) in enumerate(distinct_capacities.items(), start=1):
        name = "capacity" if capacity_by_crop.nunique() == 1 else f"capacity for {crop}"
        traces.append(drawing.dashed_line(dates, capacity, name, drawing.colour(index)))

    return drawing.figure(
        traces,
        drawing.DATE_AXIS,
        drawing.titled_axis(f"{update.results.attrs['unit']} a day", rangemode="tozero"),
        drawing.chance_axis("loss"),
        height=360,
        panel_ratios=(3, 1),
        hovermode="x unified",
        shapes=drawing.closed_days(dates[days["open"] == 0]),
    )
