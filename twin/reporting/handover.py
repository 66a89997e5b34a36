"""A plan for those who carry it out: a workbook for the crew, or a calendar."""

import datetime as dt
import hashlib
import re
from pathlib import Path
from typing import Any

import pandas as pd

from twin.analysis.running import simulate
from twin.case.case import Case
from twin.case.kinds import kind_of
from twin.case.lots import open_lots
from twin.case.plan import Context, Plan
from twin.case.tables import header_key, table_bytes
from twin.case.tables.writer import unescape, workbook_bytes
from twin.errors import InputError, collected_warnings
from twin.files import PathLike
from twin.reporting.lot_table import lot_table
from twin.seeds import derive
from twin.version import __version__
from twin.weather.samplers import sample

MEMBERS, LOT_MEMBERS, FEWEST_MEMBERS = 200, 500_000, 30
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
    "harvest_quantity",
    "follow_heat",
)
_FIRST_SEQUENCE = dt.datetime(2020, 1, 1, tzinfo=dt.UTC)


def plan_bytes(plan: Plan, path: PathLike) -> bytes:
    ending = Path(path).suffix.lower()
    if plan.context is None or not plan.context.case.has_lots:
        if ending == ".ics":
            return _calendar(_tasks(plan.table, None), "plan", plan.table.iloc[:0])
        return table_bytes(plan.table, path)
    if ending not in (".xlsx", ".ics"):
        return table_bytes(plan.table)
    case, expected = plan.context.case, _expected(plan, plan.context)
    tasks = _tasks(plan.table, expected)
    if ending == ".ics":
        idle = plan.table[
            ~plan.table["lot"].isin(tasks["lot"]) & ("area" not in plan.table)
        ].assign(date=pd.Timestamp(case.start))
        return _calendar(tasks, f"{case.name} {str(case.start)[:4]}", idle)
    if plan.context.lots is not None:  # in season, what is done is no task
        status = tasks["lot"].map(expected.set_index("lot")["status"])
        tasks = tasks[
            (status == "to plant") | ((status == "planted") & (tasks["task"] == "harvest"))
        ]
    weeks = [
        date - pd.Timedelta(days=case.days_into_week(date.to_datetime64()))
        for date in tasks["date"]
    ]
    harvests = expected.drop(columns="planting_date", errors="ignore").sort_values(
        "harvest_p50", kind="stable"
    )
    sheets = {
        "Plan": _plan_sheet(plan, plan.context, expected),
        "Expected harvests": harvests.drop(
            columns=["area", "harvest_date", "status"], errors="ignore"
        ),
        "Tasks by week": tasks.assign(week=pd.to_datetime(weeks))[["week", *tasks]],
    }
    return workbook_bytes(sheets, path)


def _expected(plan: Plan, context: Context) -> pd.DataFrame:
    """By lot, from seasons that are sampled from the plan's own years."""
    if context.lots is not None:
        return context.lots
    case, policy = context.case, context.policy and context.policy.as_planned
    most = min(MEMBERS, kind_of(case).outlook_members // 3)
    members = max(min(most, LOT_MEMBERS // len(case.lots)), FEWEST_MEMBERS)
    with collected_warnings():  # the plan has given them
        weather = sample(
            case,
            plan.train or None,
            members if case.has_weather or case.is_random else None,
            derive(0, "handover"),
        )
        results = simulate(case, {"plan": plan}, weather, policy=policy, workers=1, stories=False)
    return lot_table(results, "plan").round({"loss_chance": 3, "overflow_chance": 3})


def _plan_sheet(plan: Plan, context: Context, expected: pd.DataFrame) -> pd.DataFrame:
    sheet, by_lot = plan.table.set_index("lot"), expected.set_index("lot")
    if "variety" in by_lot and "variety" not in sheet and context.lots is None:
        sheet["variety"] = by_lot["variety"]
    sheet["expected_harvest"] = by_lot["harvest_p50"]
    facts = pd.DataFrame(columns=["lot"]) if context.facts is None else context.facts
    facts = facts.set_index("lot").reindex(sheet.index)
    for column, fact in (("planted", "planting_date"), ("harvested", "harvest_date")):
        sheet[column] = pd.to_datetime(facts[fact]) if fact in facts else pd.NaT
    if context.lots is not None:  # so that next week's actuals need only the news
        sheet["planted"] = by_lot["planting_date"].where(
            by_lot["status"].isin(["planted", "harvested"]), sheet["planted"]
        )
        for name in ("status", "stage", "stage_date", "harvest_quantity"):
            sheet[name] = facts[name]
    sheet = sheet.join(_own_columns(context.case, list(sheet)))
    if "area" in plan.table:
        sheet = sheet[sheet["area"] > 0]
    return sheet.sort_values(
        "harvest_date" if "harvest_date" in sheet else "planting_date", kind="stable"
    ).reset_index()


def _own_columns(case: Case, present: list[str]) -> pd.DataFrame:
    """The lots table as the user wrote it, less what the plan replaces."""
    with collected_warnings():
        table = open_lots(case.sources[str(case.spec.lots)], case.spec)[0]
        ours = {title: name for name, title in table.titles.items()}
        mapped = [h for name, h in case.spec.tables.columns.items() if name in _RESERVED]
        taken, columns = set(map(header_key, (*present, *_RESERVED, *mapped))), {}
        for title in dict.fromkeys(table.headers):
            name, cells = ours.get(title, ""), table.under(title)
            replaced = name == "variety" and not case.chooses_varieties and "variety" in present
            if (
                name == "lot"
                or replaced
                or (name == "planting_date" and not kind_of(case).plans_planting)
            ):
                continue
            if name.endswith("date") and name in case.lots:
                cells = list(case.lots[name])
            shown = (
                f"listed {title}"
                if header_key(title) in taken or name in ("variety", "planting_date")
                else title
            )
            columns[shown] = [
                _typed(cell, table.delimiter) if name != "variety" else cell for cell in cells
            ]
    return pd.DataFrame(columns, index=case.lot_index)


def _typed(cell: Any, delimiter: str) -> Any:
    """A CSV file's numbers become numbers, but 007 stays a name."""
    if not isinstance(cell, str) or not delimiter:
        return cell
    mark = "," if delimiter == ";" else r"\."
    if re.fullmatch(rf"-?(0|[1-9]\d{{0,11}})({mark}\d{{1,9}})?", cell):
        return float(cell.replace(",", "."))
    return unescape(cell)


def _tasks(table: pd.DataFrame, expected: pd.DataFrame | None) -> pd.DataFrame:
    """A row for each planting and each harvest, in order of date."""
    lots = table[table["area"] > 0] if "area" in table else table
    if expected is not None:
        more = [c for c in expected if c not in lots or c == "lot"]
        lots = lots.merge(expected[more], on="lot")
        lots = lots[~lots["status"].isin(["lost", "missed"])] if "status" in lots else lots
    shown = [name for name in ("lot", "variety", "site", "area", "quantity") if name in lots]
    cut = "harvest_date" if "harvest_date" in lots else "harvest_p50"
    parts = [
        lots[shown].assign(date=pd.to_datetime(lots[c]), task=task)
        for task, c in (("plant", "planting_date"), ("harvest", cut))
        if c in lots
    ]
    if not parts:
        raise InputError("this plan has no dates for a calendar; save it as CSV")
    if "harvest_p10" in lots:
        parts[-1] = parts[-1].assign(earliest=lots["harvest_p10"], latest=lots["harvest_p90"])
    tasks = (
        pd.concat(parts).dropna(subset="date").sort_values("date", kind="stable", ignore_index=True)
    )
    return tasks[["date", "task", *tasks.columns.drop(["date", "task"])]]


def _calendar(tasks: pd.DataFrame, name: str, idle: pd.DataFrame) -> bytes:
    """An event keeps its UID from plan to plan, and a later file has a higher SEQUENCE, so that an
    import updates it. Those of a lot that is no longer planted are cancelled."""
    import icalendar

    calendar, now = icalendar.Calendar(), dt.datetime.now(dt.UTC).replace(microsecond=0)
    for key, value in (
        ("version", "2.0"),
        ("prodid", f"-//harvest-twin//{__version__}//EN"),
        ("x-wr-calname", name),
    ):
        calendar.add(key, value)
    cancelled = [
        idle[["lot"]].assign(date=idle.get("date"), task=task, cancelled=True)
        for task in ("plant", "harvest")
    ]
    for row in [
        *tasks.to_dict("records"),
        *(row for part in cancelled for row in part.to_dict("records")),
    ]:
        variety, day = row.get("variety"), row["date"].date()
        keys = {
            "uid": hashlib.sha256(f"{name}\n{row['lot']}\n{row['task']}".encode()).hexdigest()[:32]
            + "@harvest-twin",
            "dtstamp": now,
            "sequence": int((now - _FIRST_SEQUENCE).total_seconds()),
            "dtstart": day,
            "dtend": day + dt.timedelta(1),
            "summary": f"{row['task'].capitalize()} {row['lot']}"
            + f" ({variety})" * bool(variety and not pd.isna(variety)),
            "transp": "TRANSPARENT",
            "status": "CANCELLED" if "cancelled" in row else "CONFIRMED",
        }
        if not pd.isna(row.get("earliest")):
            latest = "never" if pd.isna(row["latest"]) else f"{row['latest']:%Y-%m-%d}"
            keys |= {
                "status": "TENTATIVE",
                "description": f"Probably from {row['earliest']:%Y-%m-%d} to {latest} (80%).",
            }
        calendar.add_component(event := icalendar.Event())
        for key, value in keys.items():
            event.add(key, value)
    return calendar.to_ical()
