"""What an update's page opens on: the coming cuts, the fields that are due, and the changes."""

from typing import Any

import numpy as np
import pandas as pd

from twin.case.crops import ONLY_CROP
from twin.reporting.page import Cell, Section, Table, table_of
from twin.runs.wording import number, percent
from twin.season.result import DUE_DAYS, Update

OPENING_DAYS, MOST_LOTS = 2, 300
_REASONS = {
    "overdue": "Its date has passed, and it is not planted.",
    "limit": "It makes room, so that the plan keeps its limits.",
    "gain": "It helps the plan as a whole.",
}


def day_name(date: pd.Timestamp) -> str:
    return f"{date:%A} {date.day} {date:%B}"


def _short(date: pd.Timestamp) -> str:
    return "–" if pd.isna(date) else f"{date:%a} {date.day} {date:%b}"


def cut_sections(study: Update) -> list[Section]:
    """One for each of the first days of the cut list."""
    days = pd.date_range(study.as_of, periods=min(study.cut_days, OPENING_DAYS) + 1)[1:]
    parts = []
    for day in days:
        cuts = study.cuts[study.cuts["date"] == day]
        said = [study.alert] if study.alert and day == days[0] else []
        said += [] if len(cuts) else ["Nothing is to be cut."]
        parts.append(Section(f"Cut on {day_name(day)}", said, tables=_cut_tables(study, cuts)))
    return parts


def later_cuts(study: Update) -> list[Section]:
    later = study.cuts[
        study.cuts["date"] > pd.Timestamp(study.as_of) + pd.Timedelta(days=OPENING_DAYS)
    ]
    tables = [
        table
        for day, own in later.groupby("date")
        for table in _cut_tables(study, own, f"{day_name(pd.Timestamp(str(day)))}, ")
    ]
    sentence = "These may still move with the weather and with new readings."
    return [Section("The cuts after that", [sentence], tables=tables)] if tables else []


def _cut_tables(study: Update, cuts: pd.DataFrame, prefix: str = "") -> list[Table]:
    """One for each site and crew."""
    unit, tables = study.results.attrs["unit"], []
    telling = study.cuts.replace({"farm": "", "crop": ONLY_CROP}, None).dropna(axis=1, how="all")
    shown = [c for c in ("lot", "farm", "crop", "quantity", "area", "reading") if c in telling]
    for _, own in cuts.groupby([name for name in ("site", "crew") if name in cuts], dropna=False):
        crew = f", crew {own['crew'].iloc[0]}" if "crew" in own else ""
        caption = f"{prefix}To {own['site'].iloc[0]}{crew}: {number(own['quantity'].sum())} {unit}"
        rows = own[shown].round({"quantity": 1, "area": 1, "reading": 1})
        tables.append(table_of(rows, caption, exact=True))
    return tables


def due_section(study: Update) -> Section:
    due, title = study.due, f"Fields due within {DUE_DAYS} days"
    if not len(due):
        return Section(title, ["None."])
    shown = due.head(MOST_LOTS).round({"reading": 1}).dropna(axis=1, how="all")
    today = pd.Timestamp(study.as_of)
    for name in {"ready", "last_day", "cut_on"} & set(shown):
        # Without its month, a near date leaves room for the whole row on a phone.
        near = (shown[name] - today).abs() <= pd.Timedelta(days=2 * DUE_DAYS)
        words = shown[name].map(_short)
        shown[name] = words.mask(near, words.str.rsplit(n=1).str[0])
    said = ["The most urgent come first."]
    if "reading" in shown:
        said[-1] += f" Readings are those expected at the end of {day_name(today)}."
    if len(due) > MOST_LOTS:
        said[-1] += f" The first {MOST_LOTS} are shown; lots.csv has all."
    shown = shown.rename(columns={"reading": "reading_now"})
    return Section(title, said, tables=[table_of(shown)])


def changes_section(study: Update) -> Section:
    rows = []
    for change in study.changes.head(MOST_LOTS).to_dict("records"):
        lot, why = change["lot"], change["reason"]
        reason = (why == "gain" and _effect(study, lot)) or _REASONS[why]
        rows.append([Cell(lot), Cell(_change(change), prose=True), Cell(reason, prose=True)])
    said = study.advice
    if len(study.changes) > MOST_LOTS:
        said += f" The first {MOST_LOTS} are shown; changes.csv has all."
    return Section("Changes to the plan", [said], tables=[Table(["lot", "change", "reason"], rows)])


def _change(change: dict[str, Any]) -> str:
    old, new = change["old_date"], change["new_date"]
    if pd.isna(new):
        return "Leave it out."
    before, after = change.get("old_variety"), change.get("new_variety")
    if pd.isna(old):
        return f"Add it on {_short(new)}{f', as {after}' if after else ''}."
    said = [] if old == new else [f"Move it from {_short(old)} to {_short(new)}."]
    return " ".join(said + ([] if before == after else [f"Sow {after}, not {before}."]))


def _effect(study: Update, lot: str) -> str:
    """What the changes do to this lot, in the simulated seasons."""
    own, said = study.results.sel(lot=lot, plan=["current", "updated"]), []
    before, after = pd.to_datetime(own["harvest_p50"].values)
    if not (pd.isna(before) or pd.isna(after) or before == after):
        said.append(f"Its harvest moves from about {_short(before)} to {_short(after)}.")
    if "lot_loss_chance" in own and np.ptp(chances := own["lot_loss_chance"].values) >= 0.05:
        said.append(f"Its chance of loss goes from {percent(chances[0])} to {percent(chances[1])}.")
    return " ".join(said)
