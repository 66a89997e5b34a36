"""The planting board: fields by day, what the plan is expected to give, and better plans."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from flask import redirect, request

import twin
from twin.app import working_plan
from twin.app.jobs import LOTS_FOR_PROPOSAL
from twin.app.plain_csv import in_plain_numbers
from twin.app.screen import (
    create_screen,
    current_workspace,
    is_outdated,
    parse_date,
    parse_number,
    read_summary,
    render,
)
from twin.app.working_plan import PROPOSAL, WorkingPlan, original_table
from twin.app.workspace import PLAN, POLICY
from twin.case.plan import decisions
from twin.case.plan_limits import is_closed, list_breaches, seed_left
from twin.chain.engines import choose_engine
from twin.common.days import DAY
from twin.errors import InputError, collected_warnings
from twin.reporting import charts
from twin.reporting.daily_section import intake_chart
from twin.runs.harm import mean_losses
from twin.runs.robustness import means_by_plan
from twin.runs.stressing import choose_test_weather
from twin.weather.heat_clock import with_heat_marks

MEMBERS = 200
MOST_CHARTS = 4
HANDOVER = "handover"


@dataclass(frozen=True)
class BoardDay:
    date: Any  # None for the fields that are left out
    fields: list[dict[str, Any]]
    closed: bool = False
    over: bool = False


def show() -> Any:
    workspace = current_workspace()
    plan = WorkingPlan.load(workspace)
    case = plan.case
    decided = decisions(plan.case, twin.Plan(plan.table))
    breaches = list_breaches(case, decided)
    sheets = read_summary(f"{HANDOVER}-report")
    return render(
        "board.html",
        case=case,
        days=_board_days(
            plan,
            " ".join(text for name in breaches if "per_day" in name for text in breaches[name]),
        ),
        breaches=breaches,
        seed=seed_left(case, decided).to_dict("records"),
        proposed=plan.proposed_changes().to_dict("records"),
        old_proposal=workspace.has(PROPOSAL)
        and is_outdated(LOTS_FOR_PROPOSAL, POLICY, *case.inputs),
        no_proposal=workspace.has(PROPOSAL) and not workspace.has("proposal-report/changes.csv"),
        can_undo=bool(working_plan.history(workspace)),
        sheets=sheets and sorted(name for name in sheets["files"] if name.startswith("grower-")),
        has_sheets=bool(sheets) and not is_outdated(f"{HANDOVER}.xlsx", PLAN, POLICY, *case.inputs),
        version=workspace.version(PLAN),
    )


pages = create_screen("board", show)


def _board_days(plan: WorkingPlan, daily_breaches_text: str) -> list[BoardDay]:
    """Every day on which a field is or could be planted."""
    case = plan.case
    dates = plan.table["planting_date"].to_numpy("M8[D]")
    window_opens, window_closes = case.windows
    original_dates = case.dates("original_planting_date")
    choices = case.options.groupby("lot")["variety"].agg(list) if case.chooses_varieties else None
    varieties = plan.varieties
    lots = case.scaled_lots
    fields = pd.DataFrame(
        {
            "lot": lots["lot"].to_numpy(),
            "farm": lots["farm"].to_numpy(),
            "area": case.option_column("area")[: len(lots)],
            "crop": case.option_column("crop")[
                decisions(case, twin.Plan(plan.table)).effective_options
            ],
            "variety": varieties,
            "varieties": [[]] * len(lots) if choices is None else choices.to_numpy(),
            "first": window_opens.astype(str),
            "last": window_closes.astype(str),
            "optional": case.optional,
            "pinned": plan.pinned,
            "fixed": case.fixed,
            "changed": (dates.astype(int) != original_dates.astype(int))
            | (varieties != case.option_column("variety")[: len(lots)]),
        }
    ).to_dict("records")
    by_day: dict[Any, list[Any]] = {}
    for date, field in zip(dates.tolist(), fields):
        by_day.setdefault(date, []).append(field)
    span = np.union1d(
        np.arange(window_opens.min(), window_closes.max() + DAY), dates[~np.isnat(dates)]
    )
    days = [
        BoardDay(date, by_day.get(date, []), bool(closed), str(date) in daily_breaches_text)
        for date, closed in zip(span.tolist(), is_closed(case, span))
    ]
    return days + ([BoardDay(None, by_day.get(None, []))] if case.optional.any() else [])


@pages.get("/figures")
def figures() -> Any:
    """Those of `twin stress . plan.csv --members 200`, beside the user's own plan's."""
    workspace = current_workspace()
    plan = WorkingPlan.load(workspace)
    policy = workspace.policy()
    case = plan.case
    engine = choose_engine(case, [policy])

    def run(table: pd.DataFrame) -> xr.Dataset:
        settings: Any = {"policy": policy, "engine": engine, "stories": False, "workers": 1}
        return twin.simulate(case, {"this plan": table}, weather, **settings)

    with collected_warnings():
        weather = workspace.memo.cached(
            "weather", lambda: choose_test_weather(case, None, MEMBERS, None, 0), case
        )
        original_results = workspace.memo.cached(
            "own plan", lambda: run(original_table(case)), case, workspace.version(POLICY)
        )
        results = original_results if plan.table.equals(original_table(case)) else run(plan.table)
    now = _headline(results)
    before = _headline(original_results)
    has_daily_intake = dict(zip(case.sites, case.daily_sites))
    charts_by_site = {
        site: (intake_chart if has_daily_intake[site] else charts.weekly_harvest)(results, site)
        for site in case.sites[:MOST_CHARTS]
    }
    spread = twin.robustness(results).iloc[0]
    return render(
        "figures.html",
        case=case,
        now=now,
        before=before,
        spread=spread,
        charts=charts_by_site,
        members=results.sizes["member"],
    )


def _headline(results: xr.Dataset) -> dict[str, float]:
    means = means_by_plan(results, [results.attrs["judged_by"], "harvested"]).iloc[0]
    return {
        "figure": means.iloc[0],
        "intake": means.iloc[1],
        "lost": sum(mean_losses(results, "this plan").values()),
    }


def _plan_as_shown() -> WorkingPlan:
    current_workspace().check_unchanged(request.form.get("version"), PLAN)
    return WorkingPlan.load(current_workspace())


@pages.post("/move")
def move() -> Any:
    plan = _plan_as_shown()
    form = request.form
    place = plan.place_of(form.get("lot", ""))
    table = plan.table.copy()
    pinned = plan.pinned.copy()
    date = form.get("date", "")
    if not (date or plan.case.optional[place]):
        raise InputError(f"{form['lot']} has to be planted, so it needs a date.")
    table.loc[place, "planting_date"] = (
        pd.Timestamp(parse_date(date, "The date")) if date else pd.NaT
    )
    if form.get("variety") and "variety" in table:
        table.loc[place, "variety"] = form["variety"]
    pinned[place] = "pinned" in form
    plan.save(table.drop(columns="heat_mark", errors="ignore"), pinned)
    return redirect("/board", 303)


@pages.post("/undo")
def undo() -> Any:
    current_workspace().check_unchanged(request.form.get("version"), PLAN)
    working_plan.undo(current_workspace())
    return redirect("/board", 303)


@pages.post("/reset")
def reset() -> Any:
    """Back to the dates of the field list. It also mends a plan whose fields have changed."""
    workspace = current_workspace()
    case = workspace.case()
    fresh = WorkingPlan(workspace, case, original_table(case), np.zeros(len(case.lots), bool))
    fresh.save(fresh.table, fresh.pinned)
    return redirect("/board", 303)


@pages.post("/improve")
def improve() -> Any:
    workspace = current_workspace()
    plan = _plan_as_shown()
    most_changes = request.form.get("most", "").strip()
    years = workspace.train_test_years()
    arguments = ["--out", PROPOSAL, *(["--train", years[0]] if years else [])]
    arguments += (
        ["--set", f"planner.max_changes={parse_number(most_changes, 'The most changes')}"]
        if most_changes
        else []
    )
    if (keys := workspace.read_keys(POLICY)) and "name" not in keys.get("planner", {}):
        arguments += ["--set", "planner.name=robust"]
    workspace.check_idle()
    arguments += plan.write_as_original(LOTS_FOR_PROPOSAL)
    workspace.write({}, remove=(PROPOSAL,) if workspace.has(PROPOSAL) else ())
    workspace.start_job(
        "Looking for a better plan", "/board", "plan", ".", POLICY if keys else "robust", *arguments
    )
    return redirect("/board", 303)


@pages.post("/take")
def take() -> Any:
    workspace = current_workspace()
    plan = _plan_as_shown()
    if "dismiss" in request.form:
        workspace.write({}, remove=(PROPOSAL,) if workspace.has(PROPOSAL) else ())
        return redirect("/board", 303)
    changes = plan.proposed_changes()
    table = plan.table.copy()
    if len(changes) and "all" not in request.form:
        changes = changes[changes["lot"].isin(request.form.getlist("lot"))]
    if not len(changes):
        raise InputError("Tick the changes that you want to take.")
    places = plan.case.lot_index.get_indexer(changes["lot"])
    table.loc[places, "planting_date"] = changes["new_date"].to_numpy()
    if "new_variety" in changes:
        table.loc[places, "variety"] = changes["new_variety"].to_numpy()
    plan.save(table.drop(columns="heat_mark", errors="ignore"), plan.pinned)
    return redirect("/board", 303)


@pages.post("/sheets")
def make_sheets() -> Any:
    workspace = current_workspace()
    plan = WorkingPlan.load(current_workspace())
    name = plan.ensure_saved()
    if follow := workspace.policy().built_in.follow_heat:  # the crew needs each field's heat mark
        with collected_warnings():
            marked = with_heat_marks(plan.case, twin.Plan(plan.table), follow, None)
        workspace.check_idle()
        name = f"{HANDOVER}-plan.csv"
        workspace.write({name: in_plain_numbers(marked.table)})
    workspace.start_job(
        "Making the sheets", "/board#sheets", "plan", ".", name, "--out", f"{HANDOVER}.xlsx"
    )
    return redirect("/board#sheets", 303)
