"""The planting board: fields by day, what the plan is expected to give, and better plans."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from flask import redirect, request

import twin
from twin.app import working_plan
from twin.app.jobs import PROPOSED_FROM
from twin.app.screen import as_day, as_number, is_older, render, screen, space, summary_of
from twin.app.working_plan import PROPOSAL, WorkingPlan, in_plain_numbers, own_plan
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
from twin.runs.stressing import trial_weather
from twin.weather.heat_clock import with_clock

MEMBERS, MOST_CHARTS = 200, 4
HANDOVER = "handover"


@dataclass(frozen=True)
class Day:
    date: Any  # None for the fields that are left out
    fields: list[dict[str, Any]]
    closed: bool = False
    over: bool = False


def show() -> Any:
    own = space()
    plan = WorkingPlan.of(own)
    case, decided = plan.case, decisions(plan.case, twin.Plan(plan.table))
    breaches = list_breaches(case, decided)
    sheets = summary_of(f"{HANDOVER}-report")
    return render(
        "board.html",
        case=case,
        days=_days(
            plan, " ".join(t for name in breaches if "per_day" in name for t in breaches[name])
        ),
        breaches=breaches,
        seed=seed_left(case, decided).to_dict("records"),
        proposed=plan.proposed().to_dict("records"),
        old_proposal=own.has(PROPOSAL) and is_older(PROPOSED_FROM, POLICY, *case.inputs),
        no_proposal=own.has(PROPOSAL) and not own.has("proposal-report/changes.csv"),
        can_undo=bool(working_plan.history(own)),
        sheets=sheets and sorted(name for name in sheets["files"] if name.startswith("grower-")),
        has_sheets=bool(sheets) and not is_older(f"{HANDOVER}.xlsx", PLAN, POLICY, *case.inputs),
        version=own.version(PLAN),
    )


pages = screen("board", show)


def _days(plan: WorkingPlan, crowded: str) -> list[Day]:
    """Every day on which a field is or could be planted."""
    case, dates = plan.case, plan.table["planting_date"].to_numpy("M8[D]")
    (first, last), original = case.windows, case.dates("original_planting_date")
    choices = case.options.groupby("lot")["variety"].agg(list) if case.chooses_varieties else None
    varieties, lots = plan.varieties, case.scaled_lots
    fields = pd.DataFrame(
        {
            "lot": lots["lot"].to_numpy(),
            "farm": lots["farm"].to_numpy(),
            "area": case.option_column("area")[: len(lots)],
            "crop": case.option_column("crop")[decisions(case, twin.Plan(plan.table)).chosen],
            "variety": varieties,
            "varieties": [[]] * len(lots) if choices is None else choices.to_numpy(),
            "first": first.astype(str),
            "last": last.astype(str),
            "optional": case.optional,
            "pinned": plan.pinned,
            "fixed": case.fixed,
            "changed": (dates.astype(int) != original.astype(int))
            | (varieties != case.option_column("variety")[: len(lots)]),
        }
    ).to_dict("records")
    by_day: dict[Any, list[Any]] = {}
    for date, field in zip(dates.tolist(), fields):
        by_day.setdefault(date, []).append(field)
    span = np.union1d(np.arange(first.min(), last.max() + DAY), dates[~np.isnat(dates)])
    days = [
        Day(date, by_day.get(date, []), bool(closed), str(date) in crowded)
        for date, closed in zip(span.tolist(), is_closed(case, span))
    ]
    return days + ([Day(None, by_day.get(None, []))] if case.optional.any() else [])


@pages.get("/figures")
def figures() -> Any:
    """Those of `twin stress . plan.csv --members 200`, beside the user's own plan's."""
    own = space()
    plan, policy = WorkingPlan.of(own), own.policy()
    case = plan.case
    engine = choose_engine(case, [policy])

    def run(table: pd.DataFrame) -> xr.Dataset:
        how: Any = {"policy": policy, "engine": engine, "stories": False, "workers": 1}
        return twin.simulate(case, {"this plan": table}, weather, **how)

    with collected_warnings():
        weather = own.memo.get("weather", lambda: trial_weather(case, None, MEMBERS, None, 0), case)
        first = own.memo.get("own plan", lambda: run(own_plan(case)), case, own.version(POLICY))
        results = first if plan.table.equals(own_plan(case)) else run(plan.table)
    now, before = _headline(results), _headline(first)
    by_day = dict(zip(case.sites, case.daily_sites))
    drawn = {
        site: (intake_chart if by_day[site] else charts.weekly_harvest)(results, site)
        for site in case.sites[:MOST_CHARTS]
    }
    spread = twin.robustness(results).iloc[0]
    return render(
        "figures.html",
        case=case,
        now=now,
        before=before,
        spread=spread,
        charts=drawn,
        members=results.sizes["member"],
    )


def _headline(results: xr.Dataset) -> dict[str, float]:
    own = means_by_plan(results, [results.attrs["judged_by"], "harvested"]).iloc[0]
    return {
        "figure": own.iloc[0],
        "intake": own.iloc[1],
        "lost": sum(mean_losses(results, "this plan").values()),
    }


def _as_shown() -> WorkingPlan:
    space().expect(request.form.get("version"), PLAN)
    return WorkingPlan.of(space())


@pages.post("/move")
def move() -> Any:
    plan, form = _as_shown(), request.form
    place, table, pinned = plan.place_of(form.get("lot", "")), plan.table.copy(), plan.pinned.copy()
    date = form.get("date", "")
    if not (date or plan.case.optional[place]):
        raise InputError(f"{form['lot']} has to be planted, so it needs a date.")
    table.loc[place, "planting_date"] = pd.Timestamp(as_day(date, "The date")) if date else pd.NaT
    if form.get("variety") and "variety" in table:
        table.loc[place, "variety"] = form["variety"]
    pinned[place] = "pinned" in form
    plan.save(table.drop(columns="heat_mark", errors="ignore"), pinned)
    return redirect("/board", 303)


@pages.post("/undo")
def undo() -> Any:
    space().expect(request.form.get("version"), PLAN)
    working_plan.undo(space())
    return redirect("/board", 303)


@pages.post("/reset")
def reset() -> Any:
    """Back to the dates of the field list. It also mends a plan whose fields have changed."""
    own = space()
    case = own.case()
    fresh = WorkingPlan(own, case, own_plan(case), np.zeros(len(case.lots), bool))
    fresh.save(fresh.table, fresh.pinned)
    return redirect("/board", 303)


@pages.post("/improve")
def improve() -> Any:
    own, plan, text = space(), _as_shown(), request.form.get("most", "").strip()
    words = ["--out", PROPOSAL, *(["--train", years[0]] if (years := own.years()) else [])]
    words += ["--set", f"planner.max_changes={as_number(text, 'The most changes')}"] if text else []
    if (keys := own.keys(POLICY)) and "name" not in keys.get("planner", {}):
        words += ["--set", "planner.name=robust"]
    own.check_idle()
    words += plan.as_original(PROPOSED_FROM)
    own.write({}, (PROPOSAL,) if own.has(PROPOSAL) else ())
    own.start(
        "Looking for a better plan", "/board", "plan", ".", POLICY if keys else "robust", *words
    )
    return redirect("/board", 303)


@pages.post("/take")
def take() -> Any:
    own, plan = space(), _as_shown()
    if "dismiss" in request.form:
        own.write({}, (PROPOSAL,) if own.has(PROPOSAL) else ())
        return redirect("/board", 303)
    rows, table = plan.proposed(), plan.table.copy()
    if len(rows) and "all" not in request.form:
        rows = rows[rows["lot"].isin(request.form.getlist("lot"))]
    if not len(rows):
        raise InputError("Tick the changes that you want to take.")
    places = plan.case.lot_index.get_indexer(rows["lot"])
    table.loc[places, "planting_date"] = rows["new_date"].to_numpy()
    if "new_variety" in rows:
        table.loc[places, "variety"] = rows["new_variety"].to_numpy()
    plan.save(table.drop(columns="heat_mark", errors="ignore"), plan.pinned)
    return redirect("/board", 303)


@pages.post("/sheets")
def make_sheets() -> Any:
    own, plan = space(), WorkingPlan.of(space())
    name = plan.on_disk()
    if follow := own.policy().built_in.follow_heat:  # the crew needs each field's heat mark
        with collected_warnings():
            marked = with_clock(plan.case, twin.Plan(plan.table), follow, None)
        own.check_idle()
        own.write({(name := f"{HANDOVER}-plan.csv"): in_plain_numbers(marked.table)})
    own.start("Making the sheets", "/board#sheets", "plan", ".", name, "--out", f"{HANDOVER}.xlsx")
    return redirect("/board#sheets", 303)
