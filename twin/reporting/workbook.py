"""The crew's workbook: the plan, its expected harvests, and the tasks by week."""

import re
from typing import Any

import pandas as pd

from twin.case.case import Case
from twin.case.crew_sheet import CREW_COLUMNS, CUT_COLUMNS, REPORT_COLUMNS, takes_readings
from twin.case.kinds import kind_of
from twin.case.loading import open_lots
from twin.case.plan import Context, Plan
from twin.errors import collected_warnings
from twin.storage.files import PathLike
from twin.tables import header_key
from twin.tables.writer import unescape, workbook_bytes

# A column of the user's with one of these names would be read back as a decision or a fact.
_RESERVED = (
    "lot",
    "planting_date",
    "harvest_date",
    "planted",
    "harvested",
    "status",
    "stage",
    "stage_date",
    "standing_on",
    "lost",
    "lost_on",
    "lists_all",
    "harvest_quantity",
    *CUT_COLUMNS,
    "cut_log",
    "follow_heat",
)


def crew_workbook(
    plan: Plan, context: Context, expected: pd.DataFrame, tasks: pd.DataFrame, path: PathLike
) -> bytes:
    sheet = _plan_sheet(plan, context, expected, tasks)
    tasks = tasks[tasks["state"].isin(["planned", "expected"])].drop(columns="state")
    weeks = [
        date - pd.Timedelta(days=context.case.days_into_week(date.to_datetime64()))
        for date in tasks["date"]
    ]
    repeated = ["planting_date", "area", "harvest_date", "status"]
    harvests = expected.drop(columns=repeated, errors="ignore")
    sheets = {
        "Plan": sheet,
        "Expected harvests": harvests.sort_values("harvest_p50", kind="stable"),
        "Tasks by week": tasks.assign(week=pd.to_datetime(weeks))[["week", *tasks]],
    }
    return workbook_bytes(sheets, path)


def _plan_sheet(
    plan: Plan, context: Context, expected: pd.DataFrame, tasks: pd.DataFrame
) -> pd.DataFrame:
    sheet, by_lot = plan.table.set_index("lot"), expected.set_index("lot")
    if "variety" in by_lot:  # in season, what was really planted
        sheet["variety"] = by_lot["variety"]
    if "date_means" in tasks:
        sheet["date_means"] = tasks[tasks["task"] == "plant"].set_index("lot")["date_means"]
    sheet["expected_harvest"] = by_lot["harvest_p50"]
    facts = pd.DataFrame(columns=["lot"]) if context.facts is None else context.facts
    facts = facts.set_index("lot").reindex(sheet.index)
    for column, fact in CREW_COLUMNS.items():
        sheet[column] = pd.to_datetime(facts[fact]) if fact in facts else pd.NaT
    if context.as_of is not None:  # so that next week's actuals need only the news
        for name in REPORT_COLUMNS:
            sheet[name] = facts[name].astype(object)
        # An empty cell would say "not yet" of what nobody has reported either way.
        by_lot, listed = by_lot.reindex(sheet.index), " ".join(facts["lists_all"].dropna())
        unreported = sheet["planted"].isna() & kind_of(context.case).plans_planting
        unreported &= (by_lot["status"] == "planted") | ("plantings" not in listed) & (
            sheet["planting_date"] <= context.as_of
        )
        if "harvests" not in listed:
            unreported |= (by_lot["harvest_p10"] <= context.as_of) & sheet["harvested"].isna()
        word = "planting assumed" if "harvests" in listed else "assumed"
        sheet.loc[unreported & (sheet["status"].fillna("") == ""), "status"] = word
        # An empty date says as much, and the word would clash with the date that the crew adds.
        sheet["status"] = sheet["status"].mask(sheet["status"] == "unplanted")
    for name in _cut_columns(context, facts):
        sheet[name] = facts[name].astype(object) if name in facts else None
    own = _own_columns(context.case, list(sheet))
    if context.sheet is not None:  # the crew's notes
        ours = set(map(header_key, (*sheet, *_RESERVED)))
        for title in [t for t in context.sheet if t and header_key(t) not in ours]:
            notes = context.sheet[title].reindex(own.index)
            own[title] = notes.where(notes.notna(), own[title]) if title in own else notes
    sheet = sheet.join(own)
    if "area" in plan.table:
        sheet = sheet[sheet["area"] > 0]
    first = "harvest_date" if "harvest_date" in sheet else "planting_date"
    return sheet.sort_values(first, kind="stable").reset_index()


def _cut_columns(context: Context, facts: pd.DataFrame) -> list[str]:
    """Those that this case has a use for."""
    case = context.case
    sites = facts.reindex(index=case.lot_index, columns=["site"])["site"].astype(object)
    # The lots' own column of sites would undo the report of a delivery elsewhere.
    astray = (sites.notna() & (sites != "") & (sites != case.lots["site"].to_numpy())).any()
    wanted = dict.fromkeys(("reading", "reading_date"), takes_readings(case)) | {
        "cut_share": case.has_curves or (context.as_of is not None and case.spec.land is None),
        "site": case.spec.hauls is not None or astray,
    }
    return [name for name in wanted if wanted[name]]


def _own_columns(case: Case, present: list[str]) -> pd.DataFrame:
    """The lots table as the user wrote it, less what the plan replaces."""
    scaled = case.spec.area_factor != 1
    with collected_warnings():
        table = open_lots(case.sources[str(case.spec.lots)], case.spec)[0]
        ours = {title: name for name, title in table.titles.items()}
        mapped = [h for name, h in case.spec.tables.columns.items() if name in _RESERVED]
        taken, columns = set(map(header_key, (*present, *_RESERVED, *mapped))), {}
        for title in dict.fromkeys(table.headers):
            name, cells = ours.get(title, ""), table.under(title)
            replaced = name == "variety" and not case.chooses_varieties and "variety" in present
            fixed = name == "planting_date" and not kind_of(case).plans_planting
            if name == "lot" or replaced or fixed:
                continue
            if name.endswith("date") and name in case.lots:
                cells = list(case.lots[name])
            clashes = header_key(title) in taken or name in ("variety", "planting_date")
            if name in ("area", "planting_cost") and name in case.lots and scaled:
                columns[name], clashes = list(case.scaled_lots[name]), True
            shown = f"listed {title}" if clashes else title
            # A parcel 1.10 is not parcel 1.1.
            names = not name and any(re.fullmatch(r"\d+[.,]\d+0", str(cell)) for cell in cells)
            columns[shown] = (
                cells if names or name == "variety" else [_typed(c, table.delimiter) for c in cells]
            )
    return pd.DataFrame(columns, index=case.lot_index)


def _typed(cell: Any, delimiter: str) -> Any:
    """A CSV file's numbers become numbers, but 007 stays a name."""
    if not isinstance(cell, str) or not delimiter:
        return cell
    mark = "," if delimiter == ";" else r"\."
    if re.fullmatch(rf"-?(0|[1-9]\d{{0,11}})({mark}\d{{1,9}})?", cell):
        return float(cell.replace(",", "."))
    return unescape(cell)
