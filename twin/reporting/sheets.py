"""Sheets to print and hand out: one for the crew, and one for each grower. None shows money."""

from typing import Any, NamedTuple

import pandas as pd

from twin.case.case import Case
from twin.case.crew_sheet import takes_readings
from twin.case.kinds import kind_of
from twin.case.plan import Plan
from twin.reporting.handover import span_words, tasks_of
from twin.reporting.ics import planting_note
from twin.reporting.manifest import Files, file_stems
from twin.reporting.page import template
from twin.runs.wording import number

LONGEST_STEM = 50  # letters of a grower's name in a file's name
Row = dict[str, Any]


class Sheet(NamedTuple):
    title: str
    headers: list[str]
    groups: dict[str, list[list[str]]]  # rows, under their heading


def sheet_files(plan: Plan, cuts: pd.DataFrame | None = None) -> Files:
    """Those of a plan of dates, by file name. `growers.html` prints all the growers' at once."""
    context = plan.context
    if context is None or not kind_of(context.case).plans_planting:
        return {}
    case, tasks = context.case, tasks_of(plan)
    tasks = tasks.merge(
        case.scaled_lots.reindex(columns=["lot", "farm", "area"]), on="lot", how="left"
    )
    farms = {
        str(farm): [_grower_sheet(case, str(farm), own)]
        for farm, own in tasks[tasks["farm"] != ""].groupby("farm")
    }
    stems = file_stems(farm[:LONGEST_STEM] for farm in farms)
    files = {"crew": [_crew_sheet(case, tasks, task) for task in ("plant", "harvest")]}
    if cuts is not None:
        files["crew"].insert(0, _cut_sheet(case, cuts))
    files |= {f"grower-{stem}": sheets for stem, sheets in zip(stems, farms.values())}
    files |= {"growers": [sheet for (sheet,) in farms.values()]} if len(farms) > 1 else {}
    render = template("sheets.html").render
    return {
        f"{name}.html": render(
            case=case.name, as_of=_day(context.as_of), sheets=[s for s in sheets if s.groups]
        ).encode()
        for name, sheets in files.items()
    }


def _cut_sheet(case: Case, cuts: pd.DataFrame) -> Sheet:
    """An update's cut list, with room for what comes back as actuals."""
    days: dict[str, list[Row]] = {}
    for row in cuts.to_dict("records"):
        reading = "" if pd.isna(row["reading"]) else number(round(row["reading"], 1))
        cells = {"Field": row["lot"], "Grower": row["farm"], "Crew": str(row.get("crew", ""))}
        cells |= _crop(case, row | {"area": round(row["area"], 1)})
        cells |= _delivery(case, row | {"state": "expected"}) | {"Expected reading": reading}
        blanks = {
            "Reading": takes_readings(case),
            "Read on": takes_readings(case),
            "Share cut so far": True,
            "Sent to": case.spec.hauls,
        }
        cells |= {header: " " if wanted else "" for header, wanted in blanks.items()}
        days.setdefault(_day(row["date"]), []).append(cells)
    return _sheet("Cut list", days)


def _crew_sheet(case: Case, tasks: pd.DataFrame, task: str) -> Sheet:
    """What is still to do, by week."""
    due = tasks[(tasks["task"] == task) & tasks["state"].isin(["planned", "expected"])]
    weeks: dict[str, list[Row]] = {}
    done = "Planted" if task == "plant" else "Harvested"  # as the actuals name them
    for row in due.to_dict("records"):
        first = row["date"] - pd.Timedelta(days=case.days_into_week(row["date"].to_datetime64()))
        cells = {"Plant": _planting(row)} if task == "plant" else _harvest(row)
        cells |= {"Field": row["lot"], "Grower": row["farm"], **_crop(case, row)}
        cells |= {"Note": _note(row)} if task == "plant" else _delivery(case, row)
        if task == "harvest" and takes_readings(case):
            cells |= {"Reading": " ", "Read on": " "}
        weeks.setdefault(f"Week of {_day(first)}", []).append(cells | {done: " "})
    return _sheet("Planting" if task == "plant" else "Expected harvests", weeks)


def _grower_sheet(case: Case, farm: str, tasks: pd.DataFrame) -> Sheet:
    harvests = {row["lot"]: row for row in tasks[tasks["task"] == "harvest"].to_dict("records")}
    rows = []
    for row in tasks[tasks["task"] == "plant"].to_dict("records"):
        cells = {"Field": row["lot"], **_crop(case, row), "Plant": _planting(row)}
        if harvest := harvests.get(row["lot"]):
            cells |= _harvest(harvest) | _delivery(case, harvest)
        rows.append(cells | {"Note": _note(row)})
    return _sheet(farm, {"": rows})


def _sheet(title: str, groups: dict[str, list[Row]]) -> Sheet:
    """Columns with nothing in them are left out."""
    rows = [row for own in groups.values() for row in own]
    headers = [h for h in (rows[0] if rows else ()) if any(row[h] for row in rows)]
    cells = {name: [[row[h] for h in headers] for row in own] for name, own in groups.items()}
    return Sheet(title, headers, cells)


def _crop(case: Case, task: Row) -> Row:
    unit = case.lots["area_unit"].iloc[0] if "area_unit" in case.lots else ""
    area = "" if pd.isna(task["area"]) else f"{task['area']:,.6g}"
    variety = "" if pd.isna(task.get("variety")) else task["variety"]
    return {"Variety": variety, f"Area ({unit})" if unit else "Area": area}


def _planting(task: Row) -> str:
    if task["state"] == "cancelled":
        return "Do not plant"
    if task["state"] == "done":
        return f"Planted {_day(task['date'])}"
    return f"Not before {_day(task['date'])}" if task.get("date_means") else _day(task["date"])


def _note(task: Row) -> str:
    return planting_note(task) if task["state"] == "expected" else ""


def _harvest(task: Row) -> Row:
    said = {"cancelled": "None expected", "done": f"Cut {_day(task['date'])}"}
    span = span_words(task["earliest"], task["latest"]) if task["state"] == "expected" else ""
    return {"Harvest, about": said.get(task["state"], _day(task["date"])), "Likely range": span}


def _delivery(case: Case, task: Row) -> Row:
    coming = task["state"] in ("planned", "expected") and not pd.isna(task.get("quantity"))
    others = f" (or {task['other_sites']})" if task.get("other_sites") else ""
    return {
        f"Expected ({case.spec.unit})": number(round(task["quantity"], 1)) if coming else "",
        "To": f"{task.get('site', '')}{others}" if coming and len(case.sites) > 1 else "",
    }


def _day(date: Any) -> str:
    return "" if pd.isna(date) else f"{date:%a} {date.day} {date:%b %Y}"
