"""What an update's page opens on: the coming cuts, the lots that are due, and the changes.

The cut list, `update.cuts`, says which lots to harvest on each of the next few days. A reading is
a measure of a lot's ripeness, such as a tenderometer's. The page calls lots "fields".
"""

from typing import Any

import pandas as pd

from twin.case.crops import ONLY_CROP
from twin.reporting.page import Cell, PageTable, Section, table_of
from twin.runs.wording import format_number, format_percent
from twin.season.result import DUE_DAYS, Update

OPENING_DAYS = 2  # this many days of the cut list stand at the top of the page
MOST_LOTS = 300  # rows of a table on the page
LEAST_CHANGE_OF_CHANCE = 0.05  # a smaller change in a lot's chance of loss is not mentioned
# Words for each value in the `reason` column of an update's changes.
_REASONS = {
    "overdue": "Its date has passed, and it is not planted.",
    "limit": "It makes room, so that the plan keeps its limits.",
    "gain": "It helps the plan as a whole.",
}


def opening_cut_sections(update: Update) -> list[Section]:
    """Build a section for each of the first days of the cut list."""
    day_count = min(update.cut_days, OPENING_DAYS)
    days = pd.date_range(update.as_of, periods=day_count + 1)[1:]  # `as_of` itself is over
    sections = []
    for day in days:
        cuts = update.cuts[update.cuts["date"] == day]
        section = Section(f"Cut on {_long_date(day)}", tables=_cut_tables(update, cuts))
        if update.alert and day == days[0]:  # the alert is about lots that are out of time
            section.paragraphs.append(update.alert)
        if not len(cuts):
            section.paragraphs.append("Nothing is to be cut.")
        sections.append(section)
    return sections


def later_cut_sections(update: Update) -> list[Section]:
    """Build one section for the rest of the cut list, or none if it has no more cuts."""
    last_opening_day = pd.Timestamp(update.as_of) + pd.Timedelta(days=OPENING_DAYS)
    later_cuts = update.cuts[update.cuts["date"] > last_opening_day]
    tables = []
    for day, cuts in later_cuts.groupby("date"):
        tables += _cut_tables(update, cuts, prefix=f"{_long_date(pd.Timestamp(str(day)))}, ")
    if not tables:
        return []
    sentence = "These may still move with the weather and with new readings."
    return [Section("The cuts after that", [sentence], tables=tables)]


def _cut_tables(update: Update, cuts: pd.DataFrame, prefix: str = "") -> list[PageTable]:
    """Divide a day's cuts into a table for each site and crew. `prefix` opens each caption."""
    unit = update.results.attrs["unit"]
    # Leave out only the columns that are empty in the whole cut list, so that all tables match.
    # ONLY_CROP is the name of the crop in a case that names none.
    filled = update.cuts.replace({"farm": "", "crop": ONLY_CROP}, None).dropna(axis=1, how="all")
    columns = [
        name for name in ("lot", "farm", "crop", "quantity", "area", "reading") if name in filled
    ]
    group_keys = [name for name in ("site", "crew") if name in cuts]

    tables = []
    for _, group in cuts.groupby(group_keys, dropna=False):
        destination = f"To {group['site'].iloc[0]}"
        if "crew" in group:
            destination += f", crew {group['crew'].iloc[0]}"
        caption = f"{prefix}{destination}: {format_number(group['quantity'].sum())} {unit}"
        rows = group[columns].round({"quantity": 1, "area": 1, "reading": 1})
        tables.append(table_of(rows, caption, exact=True))
    return tables


def due_section(update: Update) -> Section:
    """Show the lots that will soon need cutting, the most urgent first."""
    due = update.due
    title = f"Fields due within {DUE_DAYS} days"
    if not len(due):
        return Section(title, ["None."])

    today = pd.Timestamp(update.as_of)
    shown = due.head(MOST_LOTS).round({"reading": 1}).dropna(axis=1, how="all")
    for name in ("ready", "last_day", "cut_on"):
        if name in shown:
            shown[name] = _compact_dates(shown[name], today)

    paragraph = "The most urgent come first."
    if "reading" in shown:
        paragraph += f" Readings are those expected at the end of {_long_date(today)}."
    if len(due) > MOST_LOTS:
        paragraph += f" The first {MOST_LOTS} are shown; lots.csv has all."
    table = table_of(shown.rename(columns={"reading": "reading_now"}))
    return Section(title, [paragraph], tables=[table])


def _compact_dates(dates: pd.Series, today: pd.Timestamp) -> pd.Series:
    """Format dates, the near ones without their month, so that a whole row fits a phone."""
    is_near = (dates - today).abs() <= pd.Timedelta(days=2 * DUE_DAYS)
    with_month = dates.map(_short_date)
    without_month = with_month.str.rsplit(n=1).str[0]
    return with_month.mask(is_near, without_month)


def changes_section(update: Update) -> Section:
    """Show each lot that the update has changed, with what to do and why."""
    rows = []
    for change in update.changes.head(MOST_LOTS).to_dict("records"):
        instruction = Cell(_instruction(change), prose=True)
        reason = Cell(_reason(update, change), prose=True)
        rows.append([Cell(change["lot"]), instruction, reason])
    table = PageTable(["lot", "change", "reason"], rows)

    paragraph = update.advice  # the answer's sentences on the plan
    if len(update.changes) > MOST_LOTS:
        paragraph += f" The first {MOST_LOTS} are shown; changes.csv has all."
    return Section("Changes to the plan", [paragraph], tables=[table])


def _instruction(change: dict[str, Any]) -> str:
    """Tell the reader what to do with a lot that the update has changed."""
    old_date = change["old_date"]
    new_date = change["new_date"]
    old_variety = change.get("old_variety")
    new_variety = change.get("new_variety")
    if pd.isna(new_date):
        return "Leave it out."
    if pd.isna(old_date):
        as_variety = f", as {new_variety}" if new_variety else ""
        return f"Add it on {_short_date(new_date)}{as_variety}."

    sentences = []
    if old_date != new_date:
        sentences.append(f"Move it from {_short_date(old_date)} to {_short_date(new_date)}.")
    if old_variety != new_variety:
        sentences.append(f"Sow {new_variety}, not {old_variety}.")
    return " ".join(sentences)


def _reason(update: Update, change: dict[str, Any]) -> str:
    """Say why a lot is changed. A gain is explained by its effect on the lot, if it has any."""
    if change["reason"] == "gain":
        effect = _effect_on_lot(update, change["lot"])
        if effect:
            return effect
    return _REASONS[change["reason"]]


def _effect_on_lot(update: Update, lot: str) -> str:
    """Say what the changes do to a lot's harvest date and chance of loss, in simulated seasons."""
    lot_results = update.results.sel(lot=lot, plan=["current", "updated"])
    sentences = []

    old_harvest, new_harvest = pd.to_datetime(lot_results["harvest_p50"].values)
    if pd.notna(old_harvest) and pd.notna(new_harvest) and old_harvest != new_harvest:
        sentences.append(
            f"Its harvest moves from about {_short_date(old_harvest)} "
            f"to {_short_date(new_harvest)}."
        )

    if "lot_loss_chance" in lot_results:
        old_chance, new_chance = lot_results["lot_loss_chance"].values
        if abs(new_chance - old_chance) >= LEAST_CHANGE_OF_CHANCE:
            sentences.append(
                f"Its chance of loss goes from {format_percent(old_chance)} "
                f"to {format_percent(new_chance)}."
            )
    return " ".join(sentences)


def _long_date(date: pd.Timestamp) -> str:
    return f"{date:%A} {date.day} {date:%B}"


def _short_date(date: pd.Timestamp) -> str:
    if pd.isna(date):
        return "–"
    return f"{date:%a} {date.day} {date:%b}"
