"""The sections and files of a season's review.

The review sets what was reported against the plan, and against the "bands" from P10 to P90 that the
season's updates forecast. Its `records` are the lots' real dates, for `twin fit` to learn from.
"""

import shlex
from functools import partial
from pathlib import Path

import pandas as pd

from twin.case.crops import ONLY_CROP
from twin.errors import counted
from twin.reporting import drawing
from twin.reporting.drawing import Chart, Figure
from twin.reporting.manifest import Files
from twin.reporting.page import PageTable, PlanView, Section, table_of
from twin.season.review.bands import DATES, INTAKE
from twin.season.review.losses import INFERRED, REPORTED
from twin.season.review.result import Review
from twin.tables import table_bytes

MOST_ROWS = 300  # of a table on the page
NEXT_YEAR = "next-year"  # the folder of next year's case
WEATHER_FOLDER = "weather"


def review_files(review: Review) -> Files:
    """Give the season's weather for a fit, and next year's case."""
    files = {}
    for station, days in review.weather.items():
        files[f"{WEATHER_FOLDER}/{station}.csv"] = table_bytes(days)
    for name, content in review.next_year.items():
        files[f"{NEXT_YEAR}/{name}"] = content
    return files


def review_sections(review: Review) -> list[Section]:
    on_paths = "DIR stands for this page's folder, and CASE for the case's."
    on_lots = f"Quantities are in {review.unit}. A dash is something that nobody reported."
    return [
        _against_plan_section(review),
        *_open_lots_sections(review),
        _losses_section(review),
        _bands_section(review),
        Section("For next year", [on_paths, *next_steps(review, Path("DIR"), Path("CASE"))]),
        Section("Lot by lot", [on_lots], views=[_lots_view("All lots", review.lots)]),
    ]


def next_steps(review: Review, out: Path, case: Path) -> list[str]:
    """Tell the user how to use the review next year, given its folder `out` and the case's."""
    if len(review.records) and review.weather:  # a fit needs both dated lots and their weather
        arguments = [out / "records.csv", "--weather", out / WEATHER_FOLDER, "--case", case]
        command = shlex.join(map(str, ["twin", "fit", *arguments, "--out", out / "fit"]))
        lots = counted(len(review.records), "lot")
        on_fitting = f"To learn heat needs from {lots}, run: {command}"
    else:
        missing = "this season's temperatures" if len(review.records) else "dated harvests"
        on_fitting = f"There is nothing for `twin fit` to learn from, for want of {missing}."

    steps = [on_fitting, *review.record_notes]
    if review.next_year:  # the files of next year's case, if one could be made
        notes = " ".join(review.next_year_notes)
        steps.append(f"Next year's case is in {out / NEXT_YEAR}. {notes}")
    return steps


def crop_tables(review: Review) -> list[pd.DataFrame]:
    """Give two tables by crop: what became of the lots, and then their dates and weights."""
    crops = review.crops.replace({"crop": {ONLY_CROP: "all"}})
    # The first column names the crop, and those up to `other_variety` count its lots.
    counts = crops.loc[:, :"other_variety"]
    dates_and_weights = crops.drop(columns=counts.columns[1:])
    return [counts.loc[:, counts.any()], dates_and_weights]


def _shortened_table(frame: pd.DataFrame, file: str, caption: str = "") -> PageTable:
    """Show a table's first rows, without its empty columns. `file` names where it is in full."""
    is_blank = frame.replace({"": None, ONLY_CROP: None}).isna().all()
    shown = frame.loc[:, ~is_blank].replace("", None).head(MOST_ROWS)

    caption_parts = [caption] if caption else []
    if len(frame) > MOST_ROWS:
        caption_parts.append(f"The first {MOST_ROWS}; {file} has all")
    return table_of(shown, ". ".join(caption_parts), sortable=True)


def _lots_view(title: str, lots: pd.DataFrame) -> PlanView:
    return PlanView(title, _shortened_table(lots, "lots.csv"), chart=None)


def _against_plan_section(review: Review) -> Section:
    paragraph = (
        "Days late are means over the lots with a reported date, and below zero they are days "
        "early. A planned harvest is the day by which the plan cuts the lot in half of the sampled "
        f"seasons. Quantities are in {review.unit}. The share of plan is of the weighed lots "
        "alone."
    )
    tables = [table_of(frame, exact=True) for frame in crop_tables(review)]
    section = Section("Against the plan", [paragraph], tables=tables)
    if review.lots["harvest_days_late"].notna().any():
        title = "Each lot's harvest, against the plan"
        section.charts.append(Chart("against_plan", title, partial(_days_late_chart, review)))
    return section


def _open_lots_sections(review: Review) -> list[Section]:
    """Build one section on the lots that are still to be planted or cut, or none if all are."""
    # The slice keeps the columns up to and including `harvested`.
    lots = review.open_lots.loc[:, :"harvested"].drop(columns="planting_days_late")
    if not len(lots):
        return []
    sentence = f"{counted(len(lots), 'lot')} still to be planted or cut."
    return [Section("Still open", [sentence], views=[_lots_view("Open lots", lots)])]


def _losses_section(review: Review) -> Section:
    title = "Bypassed and lost"
    losses = review.losses
    if losses.empty:
        return Section(title, ["No loss was reported, and the model infers none."])

    paragraph = (
        f"Each quantity is an estimate, in {review.unit}. A reported loss has the date of the "
        "update that first heard of it, and a lot that was never planted the end of its planting "
        "window. The day on which a harvest window closed is worked out from the season's heat. "
        "An inferred loss may only be a missing report."
    )
    reported = losses[losses["source"] == REPORTED].drop(columns="source")
    inferred = losses[losses["source"] == INFERRED].drop(columns=["source", "window_closed"])
    tables = [
        _shortened_table(reported, "losses.csv", "Reported"),
        _shortened_table(inferred, "losses.csv", "Inferred by the model"),
    ]
    section = Section(title, [paragraph], tables=tables)
    if (losses["date"].notna() & (losses["quantity"] > 0)).any():
        section.charts.append(Chart("losses", "Losses by day", partial(_losses_chart, review)))
    return section


def _bands_section(review: Review) -> Section:
    title = "How often the bands held"
    if review.bands.empty:
        return Section(title, ["No forecast was made before a harvest that was reported."])

    sentences = [
        "Each update gave a band from P10 to P90, which should hold eight times in ten. A band of "
        "whole days holds a little more often. Only forecasts made before the event count, and "
        "only your reports score them, so a lot that was never cut is left out. Lots share their "
        "weather, so one season can be well off 80% by luck."
    ]
    if len(review.intake_scores):  # some forecasts of weekly intake were scored too
        sentences.append(
            "A lot's weight counts in the week in which its cutting began, unless you reported "
            "its cut_share as it went. So a lot that was cut across two weeks can spoil both."
        )

    captions = {
        DATES: "Harvest dates; errors and widths in days",
        INTAKE: f"Weekly intake at each site; errors and widths in {review.unit}",
    }
    headers = {
        DATES: {"below": "earlier", "above": "later"},
        INTAKE: {"below": "less", "above": "more"},
    }
    tables = []
    for forecast, rows in review.bands.groupby("forecast", sort=False):
        shown = rows.drop(columns="forecast").rename(columns=headers[forecast])
        tables.append(table_of(shown, captions[forecast]))
    return Section(title, sentences, tables=tables)


def _days_late_chart(review: Review) -> Figure:
    """Draw how many days late each lot was harvested, against its planned date."""
    dated_lots = review.lots.dropna(subset="harvest_days_late")
    traces = []
    for index, (crop, lots) in enumerate(dated_lots.groupby("crop", sort=False)):
        dots = drawing.points(
            lots["planned_harvest"],
            lots["harvest_days_late"],
            drawing.faded(drawing.colour(index), opacity=0.7),
            name="" if crop == ONLY_CROP else crop,
            text=[drawing.escape(lot) for lot in lots["lot"]],
            hovertemplate="%{text}<br>planned for %{x}, %{y} days late<extra></extra>",
        )
        traces.append(dots)

    x_axis = drawing.DATE_AXIS | drawing.titled_axis("planned harvest")
    y_axis = drawing.titled_axis("days later than planned", zerolinecolor=drawing.INK)
    return drawing.figure(traces, x_axis, y_axis, height=320)


def _losses_chart(review: Review) -> Figure:
    """Draw the crop lost on each day, with inferred losses stacked on reported ones."""
    grey = drawing.colour(6)
    traces = []
    for source, colour in ((REPORTED, drawing.WARNING), (INFERRED, grey)):
        losses = review.losses[review.losses["source"] == source]
        by_day = losses.groupby("date")["quantity"].sum()
        if len(by_day):
            traces.append(
                drawing.bars(by_day.index, by_day, colour, source, width=drawing.DAY_BAR_WIDTH)
            )
    y_axis = drawing.titled_axis(review.unit)
    return drawing.figure(
        traces, drawing.DATE_AXIS, y_axis, height=280, barmode="stack", showlegend=True
    )
