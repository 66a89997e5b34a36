"""The sections and files of a season's review."""

import shlex
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from twin.case.crops import ONLY_CROP
from twin.errors import counted
from twin.reporting import drawing as d
from twin.reporting.manifest import Files
from twin.reporting.page import PlanView, Section, Table, table_of
from twin.season.review.bands import DATES, INTAKE
from twin.season.review.losses import INFERRED, REPORTED
from twin.season.review.result import Review
from twin.tables import table_bytes

MOST_ROWS = 300
NEXT_YEAR, WEATHER = "next-year", "weather"
_PATHS = "DIR stands for this page's folder, and CASE for the case's."
_TABLES = ("crops", "lots", "bands", "harvest_scores", "intake_scores", "losses", "records")


def review_contents(
    review: Review,
) -> tuple[str, dict[str, Any], list[str], list[Section], Callable[[], Files]]:
    """The report's title, summary, notes, sections and files."""
    notes = [*review.notes, *(f"Check: {warning}." for warning in review.warnings)]
    parts = _sections(review), partial(_files, review)
    return f"{review.name}: season review", review.summary(), notes, *parts


def _files(review: Review) -> Files:
    tables = {name.replace("_", "-"): getattr(review, name) for name in _TABLES}
    tables |= {f"{WEATHER}/{station}": days for station, days in review.weather.items()}
    files = {f"{name}.csv": table_bytes(table) for name, table in tables.items()}
    return files | {f"{NEXT_YEAR}/{name}": content for name, content in review.next_year.items()}


def _sections(review: Review) -> list[Section]:
    lots = f"Quantities are in {review.unit}. A dash is something that nobody reported."
    return [
        _against_plan(review),
        *_still_open(review),
        _losses(review),
        _bands(review),
        Section("For next year", [_PATHS, *next_steps(review, Path("DIR"), Path("CASE"))]),
        Section("Lot by lot", [lots], views=[_view("All lots", review.lots, "lots.csv")]),
    ]


def next_steps(review: Review, out: Path, case: Path) -> list[str]:
    said, count = [], counted(len(review.records), "lot")
    if len(review.records) and review.weather:
        words = [out / "records.csv", "--weather", out / WEATHER, "--case", case]
        command = shlex.join(map(str, ["twin", "fit", *words, "--out", out / "fit"]))
        said.append(f"To learn heat needs from {count}, run: {command}")
    else:
        lack = "this season's temperatures" if len(review.records) else "dated harvests"
        said.append(f"There is nothing for `twin fit` to learn from, for want of {lack}.")
    said += review.record_notes
    if review.next_year:
        said.append(f"Next year's case is in {out / NEXT_YEAR}. {' '.join(review.next_year_notes)}")
    return said


def crop_tables(review: Review) -> list[pd.DataFrame]:
    """What became of the lots; and then their dates and weights."""
    crops = review.crops.replace({"crop": {ONLY_CROP: "all"}})
    counts = crops.loc[:, :"other_variety"]
    return [counts.loc[:, counts.any()], crops.drop(columns=counts.columns[1:])]


def _shown(frame: pd.DataFrame) -> pd.DataFrame:
    """Without the columns that say nothing."""
    silent = frame.replace({"": None, ONLY_CROP: None}).isna().all()
    return frame.loc[:, ~silent].replace("", None).head(MOST_ROWS)


def _table(frame: pd.DataFrame, caption: str, file: str) -> Table:
    more = f"The first {MOST_ROWS}; {file} has all" if len(frame) > MOST_ROWS else ""
    return table_of(_shown(frame), ". ".join(filter(None, (caption, more))), sortable=True)


def _view(title: str, frame: pd.DataFrame, file: str) -> PlanView:
    return PlanView(title, _table(frame, "", file), None)


def _against_plan(review: Review) -> Section:
    sentence = (
        "Days late are means over the lots with a reported date, and below zero they are days "
        "early. A planned harvest is the day by which the plan cuts the lot in half of the sampled "
        f"seasons. Quantities are in {review.unit}. The share of plan is of the weighed lots "
        "alone."
    )
    tables = [table_of(frame, exact=True) for frame in crop_tables(review)]
    section = Section("Against the plan", [sentence], tables=tables)
    if review.lots["harvest_days_late"].notna().any():
        title = "Each lot's harvest, against the plan"
        section.charts.append(d.Chart("against_plan", title, partial(_days_late, review)))
    return section


def _still_open(review: Review) -> list[Section]:
    lots = review.open_lots.loc[:, :"harvested"].drop(columns="planting_days_late")
    sentence = f"{counted(len(lots), 'lot')} still to be planted or cut."
    views = [_view("Open lots", lots, "lots.csv")]
    return [Section("Still open", [sentence], views=views)] if len(lots) else []


def _losses(review: Review) -> Section:
    losses, section = review.losses, Section("Bypassed and lost")
    if losses.empty:
        section.sentences.append("No loss was reported, and the model infers none.")
        return section
    section.sentences.append(
        f"Each quantity is an estimate, in {review.unit}. A reported loss has the date of the "
        "update that first heard of it, and a lot that was never planted the end of its planting "
        "window. The day on which a harvest window closed is worked out from the season's heat. "
        "An inferred loss may only be a missing report."
    )
    if (losses["date"].notna() & (losses["quantity"] > 0)).any():
        section.charts.append(d.Chart("losses", "Losses by day", partial(_by_day, review)))
    for source, caption in ((REPORTED, "Reported"), (INFERRED, "Inferred by the model")):
        rows = losses[losses["source"] == source].drop(columns="source")
        rows = rows.drop(columns="window_closed") if source == INFERRED else rows
        section.tables.append(_table(rows, caption, "losses.csv"))
    return section


def _bands(review: Review) -> Section:
    section = Section("How often the bands held")
    if review.bands.empty:
        section.sentences.append("No forecast was made before a harvest that was reported.")
        return section
    section.sentences.append(
        "Each update gave a band from P10 to P90, which should hold eight times in ten. A band of "
        "whole days holds a little more often. Only forecasts made before the event count, and "
        "only your reports score them, so a lot that was never cut is left out. Lots share their "
        "weather, so one season can be well off 80% by luck."
    )
    words = {
        DATES: ("Harvest dates; errors and widths in days", "earlier", "later"),
        INTAKE: (f"Weekly intake at each site; errors and widths in {review.unit}", "less", "more"),
    }
    for name, rows in review.bands.groupby("forecast", sort=False):
        caption, below, above = words[name]
        rows = rows.drop(columns="forecast").rename(columns={"below": below, "above": above})
        section.tables.append(table_of(rows, caption))
    if len(review.intake_scores):
        section.sentences.append(
            "A lot's weight counts in the week in which its cutting began, unless you reported "
            "its cut_share as it went. So a lot that was cut across two weeks can spoil both."
        )
    return section


def _days_late(review: Review) -> d.Figure:
    traces = []
    lots = review.lots.dropna(subset="harvest_days_late")
    for i, (crop, own) in enumerate(lots.groupby("crop", sort=False)):
        hover: dict[str, Any] = {
            "text": list(map(d.text, own["lot"])),
            "hovertemplate": "%{text}<br>planned for %{x}, %{y} days late<extra></extra>",
        }
        name, shade = "" if crop == ONLY_CROP else crop, d.faded(d.colour(i), 0.7)
        x, y = own["planned_harvest"], own["harvest_days_late"]
        traces.append(d.points(x, y, shade, name, **hover))
    late = d.titled("days later than planned", zerolinecolor=d.INK)
    return d.figure(traces, 320, d.DATES | d.titled("planned harvest"), late)


def _by_day(review: Review) -> d.Figure:
    traces, day = [], np.timedelta64(1, "D") / np.timedelta64(1, "ms")
    for source, shade in ((REPORTED, d.WARNING), (INFERRED, d.colour(6))):
        own = review.losses[review.losses["source"] == source].groupby("date")["quantity"].sum()
        traces += [d.bars(own.index, own, shade, source, width=0.9 * day)] if len(own) else []
    return d.figure(traces, 280, d.DATES, d.titled(review.unit), barmode="stack", showlegend=True)
