"""A plan for those who carry it out: a workbook for the crew, or a calendar."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from twin.case.case import Case
from twin.case.kinds import kind_of
from twin.case.plan import Context, Plan
from twin.chain.engines import Checked
from twin.common.seeds import derive
from twin.errors import InputError, collected_warnings
from twin.reporting.ics import calendar_bytes
from twin.reporting.lot_table import lot_table
from twin.reporting.workbook import crew_workbook
from twin.runs.simulating import simulate
from twin.storage.files import PathLike
from twin.tables import table_bytes
from twin.weather.samplers import sample

MEMBERS, LOT_MEMBERS, FEWEST_MEMBERS = 200, 500_000, 30
OUTLOOK = "The plan"  # its name in the results
MOST_UNSOWN = 1000  # candidates of a plan of areas whose events are cancelled


def plan_bytes(plan: Plan, path: PathLike) -> bytes:
    ending, context = Path(path).suffix.lower(), plan.context
    if context is None or not context.case.has_lots:
        if ending == ".ics":
            return calendar_bytes(_tasks(plan.table).dropna(subset="date"), "plan")
        return table_bytes(plan.table, path)
    if ending not in (".xlsx", ".ics"):
        return table_bytes(plan.table)
    case, expected = context.case, _expected(plan, context)
    tasks = tasks_of(replace(plan, context=replace(context, lots=expected)))
    if ending == ".xlsx":
        return crew_workbook(plan, context, expected, tasks, path)
    tasks["date"] = tasks["date"].fillna(pd.Timestamp(case.start))
    return calendar_bytes(tasks, f"{case.name} {_season(case)}")


def with_expected(plan: Plan, results: xr.Dataset | None = None) -> Plan:
    """With its lots' forecasts in its context, so that all its files share one run."""
    assert plan.context is not None
    return replace(plan, context=replace(plan.context, lots=_expected(plan, plan.context, results)))


def tasks_of(plan: Plan) -> pd.DataFrame:
    """See `_tasks`. Harvests are among them only if the context has the lots' forecasts."""
    context = plan.context
    assert context is not None
    tasks = _tasks(plan.table, context.lots, context.as_of)
    if context.case.spec.hauls and "site" in tasks:
        tasks = _with_other_sites(tasks, context.case)
    second_crops = (context.case.first_crops >= 0).any()
    return _with_second_crops(tasks, plan.table, context) if second_crops else tasks


def _with_other_sites(tasks: pd.DataFrame, case: Case) -> pd.DataFrame:
    """Which of a lot's sites takes it is settled only on the day."""
    sites = pd.Series(np.array(case.sites)[case.routes["site"]], case.lot_index[case.routes["lot"]])
    by_lot = sites.groupby(level=0).agg(list)
    others = [
        ", ".join(other for other in by_lot[lot] if other != site)
        for lot, site in zip(tasks["lot"], tasks["site"])
    ]
    tasks.insert(list(tasks).index("site") + 1, "other_sites", others)
    return tasks


def _with_second_crops(tasks: pd.DataFrame, table: pd.DataFrame, context: Context) -> pd.DataFrame:
    """One that is still to be sown keeps its planned date, and `date_means` explains that date."""
    lots = context.case.lots.set_index("lot")
    forecasts = (table if context.lots is None else context.lots).set_index("lot")
    bands = forecasts.reindex(columns=["planting_p10", "planting_p50", "planting_p90"])
    dates = table.set_index("lot")["planting_date"]
    if context.as_of is not None:
        dates = dates.clip(lower=context.as_of + pd.Timedelta(days=1))
    tasks = tasks.assign(date_means="")
    waiting = (tasks["task"] == "plant") & tasks["state"].isin(["planned", "expected"])
    for row, lot in tasks["lot"][waiting & (tasks["lot"].map(lots["after"]) != "")].items():
        first, (early, likely, late) = lots.at[lot, "after"], bands.loc[lot]
        # A grower's sheet names no field of another's.
        first = first if lots.at[first, "farm"] == lots.at[lot, "farm"] else "the first crop"
        words = f"Not before {_short(dates[lot])}, and only once {first} is cleared."
        if not pd.isna(likely):
            words += f" Expect {_short(likely)} (in 8 seasons of 10, {span_words(early, late)})."
        elif "planting_p50" in forecasts:
            words += " In most seasons it is never sown."
        tasks.loc[row, ["date", "state", "date_means"]] = dates[lot], "expected", words
    return tasks.sort_values("date", kind="stable", ignore_index=True)


def span_words(first: pd.Timestamp, last: pd.Timestamp) -> str:
    """Without a last day, over a tenth of the seasons never get there."""
    if pd.isna(last):
        return f"from {_short(first)}, if at all"
    return f"{_short(first)} to {_short(last)}"


def _short(date: pd.Timestamp) -> str:
    return f"{date.day} {date:%b}"


def _season(case: Case) -> int:
    """Its year, by the middle of the windows, so that wider ones do not change it."""
    first, last = case.windows
    middle = pd.Series(first + (last - first) // 2).median()
    return int(pd.Timestamp(case.start if pd.isna(middle) else middle).year)


def _expected(plan: Plan, context: Context, results: xr.Dataset | None = None) -> pd.DataFrame:
    if context.lots is not None:
        return context.lots
    results = outlook(plan, context) if results is None else results
    shares = ("loss_chance", "overflow_chance", "site_share")
    return lot_table(results, OUTLOOK).round(dict.fromkeys(shares, 3))


def outlook(plan: Plan, context: Context) -> xr.Dataset:
    """The plan's results in seasons that are sampled from its own years."""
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
        return simulate(
            case,
            {OUTLOOK: plan},
            weather,
            policy=policy,
            workers=1,
            stories=False,
            engine=Checked(0),
        )


def _tasks(
    table: pd.DataFrame, expected: pd.DataFrame | None = None, as_of: pd.Timestamp | None = None
) -> pd.DataFrame:
    """Each planting and harvest by date. Its state is planned, expected, done or cancelled."""
    lots = table.set_index("lot")
    if expected is not None:
        lots = expected.set_index("lot").combine_first(lots).reindex(lots.index)
    unsown = ~(lots["area"] > 0) if "area" in lots else pd.Series(False, lots.index)
    if unsown.sum() > MOST_UNSOWN:
        lots, unsown = lots[~unsown], unsown[~unsown]
    days = ["planting_date", "harvest_date", "harvest_p10", "harvest_p50", "harvest_p90"]
    sown, due, early, likely, late = (pd.to_datetime(lots.reindex(columns=days)[d]) for d in days)
    status = lots.reindex(columns=["status"])["status"]
    shown = lots[[name for name in ("variety", "site", "area", "quantity") if name in lots]]
    today = pd.Timestamp(as_of or pd.NaT)
    parts, never = [], unsown | status.isin(["missed", "left out"])
    if "planting_date" in lots and "harvest_date" not in table:
        past = sown <= today
        states = {
            "cancelled": never | sown.isna() | ((status == "lost") & ~past),
            "done": status.isin(["planted", "being cut", "harvested", "lost"]),
            "expected": pd.Series("heat_mark" in lots, lots.index),
        }
        marks = {"heat_mark": lots["heat_mark"]} if "heat_mark" in lots else {}
        parts.append(shown.assign(date=sown, task="plant", state=_first(states), **marks))
    if "harvest_date" in lots or "harvest_p50" in lots:
        date = likely.fillna(due).mask(status == "being cut", today + pd.Timedelta(days=1))
        uncut = lots.reindex(columns=["uncut_chance"])["uncut_chance"]
        states = {
            "cancelled": never | date.isna() | (status == "lost"),
            "done": (status == "harvested") | (uncut < 0.1),
            "expected": early.notna(),
        }
        band = {"earliest": early, "latest": late, "state": _first(states)}
        parts.append(shown.assign(date=date.fillna(sown), task="harvest", **band))
    if not parts:
        raise InputError("this plan has no dates for a calendar; save it as CSV")
    tasks = pd.concat(parts).reset_index().sort_values("date", kind="stable", ignore_index=True)
    return tasks[["date", "task", *tasks.columns.drop(["date", "task"])]]


def _first(states: dict[str, pd.Series]) -> np.ndarray:
    return np.select(list(states.values()), list(states), "planned")
