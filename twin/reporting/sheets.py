"""Sheets to print and hand out: one for the crew, and one for each grower. None shows money.

They are filled from tasks, each of which is one lot's planting or harvest, with a `date` and a
`state`: "planned", "expected" (the date is a forecast), "done" or "cancelled". What the crew writes
in the blanks comes back to an update as "actuals". A reading is a measure of a lot's ripeness.
"""

from typing import Any, NamedTuple

import pandas as pd

from twin.case.case import Case
from twin.case.crew_sheet import takes_readings
from twin.case.handover import Handover
from twin.case.kinds import kind_of
from twin.case.plan import Plan
from twin.reporting.ics import planting_note
from twin.reporting.manifest import Files, file_stems
from twin.reporting.page import template
from twin.reporting.tasks import OPEN_STATES, span_words, tasks_of, week_start
from twin.runs.wording import format_number

LONGEST_STEM = 50  # letters of a grower's name in a file's name
BLANK = " "  # a cell to fill in by hand; unlike "", it keeps its column on the sheet
Task = dict[Any, Any]  # a row of the table of tasks, or of the cut list
Row = dict[str, Any]  # a sheet's cells, by header


class PrintedSheet(NamedTuple):
    """A table that is printed on a page of its own."""

    title: str
    headers: list[str]
    groups: dict[str, list[list[str]]]  # rows, under their heading


def sheet_files(plan: Plan, handover: Handover, cuts: pd.DataFrame | None = None) -> Files:
    """Write the sheets of a plan of dates as HTML; other plans have none.

    `cuts` is an update's list of lots to cut in the next days, which heads the crew's sheets.
    `growers.html` prints all the growers' sheets at once.
    """
    if not kind_of(handover.case).decides_planting:
        return {}
    case = handover.case
    # The scaled lots have their areas after the case's `area_factor`.
    lot_details = case.scaled_lots.reindex(columns=["lot", "farm", "area"])
    tasks = tasks_of(plan, handover).merge(lot_details, on="lot", how="left")

    crew_sheets = [_planting_sheet(case, tasks), _harvest_sheet(case, tasks)]
    if cuts is not None:
        crew_sheets.insert(0, _cut_sheet(case, cuts))
    files = {"crew.html": _html(handover, crew_sheets)}

    grower_sheets = {
        str(farm): _grower_sheet(case, str(farm), farm_tasks)
        for farm, farm_tasks in tasks[tasks["farm"] != ""].groupby("farm")
    }
    stems = file_stems(farm[:LONGEST_STEM] for farm in grower_sheets)
    for stem, sheet in zip(stems, grower_sheets.values()):
        files[f"grower-{stem}.html"] = _html(handover, [sheet])
    if len(grower_sheets) > 1:
        files["growers.html"] = _html(handover, list(grower_sheets.values()))
    return files


def _html(handover: Handover, sheets: list[PrintedSheet]) -> bytes:
    page = template("sheets.html").render(
        case=handover.case.name,
        as_of=_date_text(handover.as_of),
        sheets=[sheet for sheet in sheets if sheet.groups],
    )
    return page.encode()


def _cut_sheet(case: Case, cuts: pd.DataFrame) -> PrintedSheet:
    """Lay out an update's cut list by day, with room for what comes back as actuals."""
    days: dict[str, list[Row]] = {}
    for cut in cuts.to_dict("records"):
        reading = "" if pd.isna(cut["reading"]) else format_number(round(cut["reading"], 1))
        row = {
            "Field": cut["lot"],
            "Grower": cut["farm"],
            "Crew": str(cut.get("crew", "")),
            **_crop_cells(case, cut | {"area": round(cut["area"], 1)}),
            **_delivery_cells(case, cut | {"state": "expected"}),
            "Expected reading": reading,
            **_reading_blanks(case),
            "Share cut so far": BLANK,
        }
        if case.spec.hauls:  # a lot may then go to one of several sites
            row["Sent to"] = BLANK
        days.setdefault(_date_text(cut["date"]), []).append(row)
    return _sheet("Cut list", days)


def _planting_sheet(case: Case, tasks: pd.DataFrame) -> PrintedSheet:
    """Lay out the plantings that are still to be done, by week."""
    weeks: dict[str, list[Row]] = {}
    for task in _open_tasks(tasks, "plant"):
        row = {
            "Plant": _planting_text(task),
            "Field": task["lot"],
            "Grower": task["farm"],
            **_crop_cells(case, task),
            "Note": _note(task),
            "Planted": BLANK,  # the header that the table of actuals has for this date
        }
        weeks.setdefault(_week_heading(case, task), []).append(row)
    return _sheet("Planting", weeks)


def _harvest_sheet(case: Case, tasks: pd.DataFrame) -> PrintedSheet:
    """Lay out the harvests that are still to come, by week."""
    weeks: dict[str, list[Row]] = {}
    for task in _open_tasks(tasks, "harvest"):
        row = {
            **_harvest_cells(task),
            "Field": task["lot"],
            "Grower": task["farm"],
            **_crop_cells(case, task),
            **_delivery_cells(case, task),
            **_reading_blanks(case),
            "Harvested": BLANK,  # the header that the table of actuals has for this date
        }
        weeks.setdefault(_week_heading(case, task), []).append(row)
    return _sheet("Expected harvests", weeks)


def _grower_sheet(case: Case, farm: str, tasks: pd.DataFrame) -> PrintedSheet:
    """Lay out one farm's fields, each with its planting and its harvest."""
    harvests = tasks[tasks["task"] == "harvest"].to_dict("records")
    harvest_of_lot = {harvest["lot"]: harvest for harvest in harvests}
    rows = []
    for planting in tasks[tasks["task"] == "plant"].to_dict("records"):
        lot = planting["lot"]
        row = {"Field": lot, **_crop_cells(case, planting), "Plant": _planting_text(planting)}
        if lot in harvest_of_lot:
            row |= _harvest_cells(harvest_of_lot[lot])
            row |= _delivery_cells(case, harvest_of_lot[lot])
        row["Note"] = _note(planting)
        rows.append(row)
    return _sheet(farm, {"": rows})


def _sheet(title: str, groups: dict[str, list[Row]]) -> PrintedSheet:
    """Make a sheet from rows under headings, leaving out the columns with nothing in them."""
    all_rows = [row for rows in groups.values() for row in rows]
    headers = []
    if all_rows:
        headers = [header for header in all_rows[0] if any(row[header] for row in all_rows)]

    def cells_of(row: Row) -> list[str]:
        return [row[header] for header in headers]

    cells = {heading: list(map(cells_of, rows)) for heading, rows in groups.items()}
    return PrintedSheet(title, headers, cells)


def _open_tasks(tasks: pd.DataFrame, kind: str) -> list[Task]:
    """List the tasks of one kind, "plant" or "harvest", that are still to be done."""
    return tasks[(tasks["task"] == kind) & tasks["state"].isin(OPEN_STATES)].to_dict("records")


def _week_heading(case: Case, task: Task) -> str:
    return f"Week of {_date_text(week_start(case, task['date']))}"


def _crop_cells(case: Case, task: Task) -> Row:
    unit = case.lots["area_unit"].iloc[0] if "area_unit" in case.lots else ""
    area_header = f"Area ({unit})" if unit else "Area"
    area = "" if pd.isna(task["area"]) else f"{task['area']:,.6g}"
    variety = "" if pd.isna(task.get("variety")) else task["variety"]
    return {"Variety": variety, area_header: area}


def _harvest_cells(task: Task) -> Row:
    day = _date_text(task["date"])
    likely_range = ""
    if task["state"] == "cancelled":
        day = "None expected"
    elif task["state"] == "done":
        day = f"Cut {day}"
    elif task["state"] == "expected":
        likely_range = span_words(task["earliest"], task["latest"])
    return {"Harvest, about": day, "Likely range": likely_range}


def _delivery_cells(case: Case, task: Task) -> Row:
    """Give the quantity of a harvest that is still to come, and where it goes."""
    quantity = ""
    destination = ""
    if task["state"] in OPEN_STATES and not pd.isna(task.get("quantity")):
        quantity = format_number(round(task["quantity"], 1))
        if len(case.sites) > 1:
            destination = f"{task.get('site', '')}"
            if task.get("other_sites"):
                destination += f" (or {task['other_sites']})"
    return {f"Expected ({case.spec.unit})": quantity, "To": destination}


def _reading_blanks(case: Case) -> Row:
    """Give the blanks for a reading, if some crop's curve is tied to an instrument's readings."""
    if not takes_readings(case):
        return {}
    return {"Reading": BLANK, "Read on": BLANK}


def _planting_text(task: Task) -> str:
    if task["state"] == "cancelled":
        return "Do not plant"
    day = _date_text(task["date"])
    if task["state"] == "done":
        return f"Planted {day}"
    if task.get("date_means"):  # a second crop, which must wait until the first is cleared
        return f"Not before {day}"
    return day


def _note(task: Task) -> str:
    return planting_note(task) if task["state"] == "expected" else ""


def _date_text(date: Any) -> str:
    if pd.isna(date):
        return ""
    return f"{date:%a} {date.day} {date:%b %Y}"
