"""The morning: weather and reports go in, and the cut list comes out. Then the season's review."""

import datetime as dt
from typing import Any

import pandas as pd
from flask import redirect, request

import twin
from twin.app import season_files as season
from twin.app import season_weather as weather
from twin.app.jobs import LOTS_FOR_UPDATE
from twin.app.plain_csv import read_output
from twin.app.screen import (
    create_screen,
    current_workspace,
    is_outdated,
    parse_date,
    parse_number,
    read_summary,
    read_upload,
    render,
)
from twin.app.season_files import ENTRIES
from twin.app.working_plan import WorkingPlan, refit_to_list
from twin.app.workspace import CASE, PLAN, POLICY
from twin.errors import InputError, collected_warnings
from twin.reporting.review_sections import NEXT_YEAR
from twin.storage.files import Source

REVIEW = "review"
NEWS_KINDS = {
    "reading": "A reading",
    "cut": "Cut",
    "planted": "Planted",
    "lost": "Lost",
    "standing": "Still standing, after all",
    "unplanted": "Not planted, after all",
}


def show() -> Any:
    workspace = current_workspace()
    case = WorkingPlan.load(workspace).case
    dates = season.update_dates(workspace)
    observed = {name: weather.last_day(workspace, name) for name in case.weather_files}
    last_observed_days = list(filter(None, observed.values()))
    season_start = dt.date.fromisoformat(str(case.start))
    last_planting_day = dt.date.fromisoformat(str(case.windows[1].max()))
    as_of = (
        min(last_observed_days)
        if last_observed_days
        else max(min(dt.date.today(), last_planting_day), season_start)
    )
    if case.season_end is not None:
        as_of = min(as_of, pd.Timestamp(case.season_end).date())
    entered = season.read_entries(workspace)
    latest = _read_update(dates[-1]) if dates else None
    plan = _plan_in_force(dates).set_index("lot")["planting_date"]
    planted = entered.get("planted", pd.Series(dtype=str))
    due = plan[(plan <= pd.Timestamp(as_of)) & ~plan.index.isin(planted.index[planted != ""])]
    return render(
        "morning.html",
        case=case,
        weather=observed,
        forecasts={name: weather.forecast_after(workspace, name, as_of) for name in observed},
        has_weather=len(last_observed_days) == len(observed),
        as_of=as_of,
        one_day=dt.timedelta(1),
        degrees=case.spec.crop.scale,
        kinds={
            kind: label
            for kind, label in NEWS_KINDS.items()
            if kind != "reading" or case.has_curves
        },
        entered={
            lot: {column: text for column, text in row.items() if text}
            for lot, row in entered.to_dict("index").items()
        },
        due=due.sort_values().to_dict(),
        latest=latest,
        notices=workspace.take_notices(),
        review=read_summary(REVIEW),
        has_next_year=workspace.has(f"{REVIEW}/{NEXT_YEAR}/{CASE}"),
        is_next_year=workspace.folder != workspace.root,
        version=workspace.version(ENTRIES),
    )


pages = create_screen("morning", show)


def _plan_in_force(dates: list[dt.date]) -> pd.DataFrame:
    workspace = current_workspace()
    if not (file := _updated_plan(dates)):
        return WorkingPlan.load(workspace).table
    with collected_warnings():
        return twin.load_plan(workspace.case(), workspace.path(file)).table


def _updated_plan(dates: list[dt.date]) -> str | None:
    """The last of these updates' plans, unless the board or the list has changed since."""
    if not dates or is_outdated(file := season.update_files(dates[-1]).plan, PLAN):
        return None
    return file if refit_to_list(current_workspace(), file) is None else None


def _read_update(as_of: dt.date) -> dict[str, Any] | None:
    workspace = current_workspace()
    folder = season.update_files(as_of).folder
    if not (summary := read_summary(folder)):
        return None
    cuts = read_output(workspace, f"{folder}/cuts.csv", ["date"], ["quantity", "area", "reading"])
    days = {
        date: {site: rows.to_dict("records") for site, rows in day.groupby("site")}
        for date, day in cuts.groupby("date")
    }
    case = workspace.case()
    inputs: list[Any] = [
        ENTRIES,
        PLAN,
        POLICY,
        *case.inputs,
        *weather.observed_files(case).values(),
    ]
    inputs += [weather.forecast_folder(case, station) for station in case.weather_files]
    contents = {"as_of": as_of, "folder": folder, "days": days, "answer": summary["answer"]}
    return contents | {
        "old": is_outdated(f"{folder}/report.html", *inputs),
        "changes": len(summary["changes"]),
    }


def _station_in_form() -> str:
    if (station := request.form.get("station", "")) not in current_workspace().case().weather_files:
        raise InputError(f"There is no weather station {station!r}.")
    return station


def _upload_in_form() -> Source | None:
    file = request.files.get("file")
    return Source(*read_upload(file)) if file and file.filename else None


@pages.post("/weather")
def add_weather() -> Any:
    workspace = current_workspace()
    station = _station_in_form()
    if source := _upload_in_form():
        workspace.notices = weather.add_file(
            workspace, station, source, afresh="afresh" in request.form
        )
    else:
        weather.add_day(workspace, station, request.form)
    return redirect("/morning#weather", 303)


@pages.post("/forecast")
def add_forecast() -> Any:
    workspace = current_workspace()
    station = _station_in_form()
    if "remove" in request.form:
        workspace.write({}, remove=weather.forecast_files(workspace, station))
    elif source := _upload_in_form():
        workspace.notices = weather.add_forecast(workspace, station, source)
    else:
        raise InputError("Choose the forecast's file.")
    return redirect("/morning#weather", 303)


@pages.post("/entry")
def add_entry() -> Any:
    workspace = current_workspace()
    form = request.form
    workspace.check_unchanged(form.get("version"), ENTRIES)
    news: dict[str, Any]
    if "remove" in form:
        news = {form["remove"]: None}
    elif "as planned" in form:
        plan = (
            _plan_in_force(season.update_dates(workspace))
            .set_index("lot")["planting_date"]
            .dropna()
        )
        news = {lot: {"planted": plan[lot].date()} for lot in form.getlist("lot") if lot in plan}
    else:
        lot = form.get("lot", "").strip()
        WorkingPlan.load(workspace).place_of(lot)
        news = {lot: _cells_in_form(workspace.case(), lot)}
    if (content := season.edited_entries(workspace, news)) is not None:
        workspace.write({ENTRIES: content})
    elif workspace.has(ENTRIES):
        workspace.write({}, remove=(ENTRIES,))
    return redirect("/morning?entered=1#fields", 303)


def _cells_in_form(case: twin.Case, lot: str) -> dict[str, object]:
    form = request.form
    kind = request.form.get("kind")
    if kind in ("lost", "standing", "unplanted"):
        uncut = dict.fromkeys(("harvested", "cut_share", "site", "harvest_quantity"), "")
        cleared_cells = {
            "lost": {},
            "standing": uncut,
            "unplanted": uncut | {"planted": "", "reading": "", "reading_date": ""},
        }
        return {"status": kind, **cleared_cells[kind]}
    date = parse_date(form.get("date", ""), "The date")
    if kind == "planted":
        return {"planted": date, "status": ""}
    if kind == "reading":
        return {
            "reading": parse_number(form.get("reading", ""), "The reading"),
            "reading_date": date,
        }
    share = parse_number(form.get("share") or "100", "The share that is cut")
    if kind != "cut" or not 0 < share <= 100 or form.get("site", "") not in ("", *case.sites):
        raise InputError("Say what happened. A share that is cut runs from 1 to 100%.")
    earlier_cells = season.read_entries(current_workspace()).to_dict("index").get(lot, {})
    # A later cut adds to a begun field. Of a finished one, it corrects the date.
    is_begun = earlier_cells.get("harvested") and earlier_cells.get("cut_share") not in ("1", "1.0")
    first_cut_date = min(earlier_cells["harvested"], str(date)) if is_begun else date
    cells = {
        "harvested": first_cut_date,
        "cut_share": share / 100,
        "site": form.get("site", ""),
        "status": "",
    }
    if weight := form.get("weight", "").strip():
        cells["harvest_quantity"] = parse_number(weight, "The weight")
    return cells


@pages.post("/update")
def update() -> Any:
    """It goes on from the last update of an earlier day, so today's can be run again."""
    workspace = current_workspace()
    as_of = parse_date(request.form.get("as_of", ""), "The last whole day")
    earlier_dates = [date for date in season.update_dates(workspace) if date < as_of]
    workspace.check_idle()
    board = WorkingPlan.load(workspace)
    plan = board.ensure_saved()
    arguments = workspace.policy_arguments()
    arguments += board.write_as_original(LOTS_FOR_UPDATE) if board.pinned.any() else []
    # An update of other fields cannot be gone on from, but the entries hold all the news.
    if (
        earlier_dates
        and refit_to_list(workspace, season.update_files(earlier_dates[-1]).plan) is None
    ):
        plan = _updated_plan(earlier_dates) or plan
        arguments += ["--previous", season.update_files(earlier_dates[-1]).folder]
    for station, file in weather.observed_files(workspace.case()).items():
        if not workspace.has(file):
            raise InputError(f"Add this season's weather for {station} first.")
        arguments += ["--observed", f"{station}={file}"]
        if forecast := weather.forecast_after(workspace, station, as_of):
            arguments += ["--forecast", f"{station}={forecast.file}"]
    arguments += ["--actuals", ENTRIES] if workspace.has(ENTRIES) else []
    arguments += ["--as-of", str(as_of), "--out", season.update_files(as_of).plan]
    workspace.start_job("Making the cut list", "/morning", "update", ".", plan, *arguments)
    return redirect("/morning", 303)


@pages.post("/review")
def review() -> Any:
    workspace = current_workspace()
    if not (dates := season.update_dates(workspace)):
        raise InputError("A review needs the season's last update", fix="get a cut list first.")
    arguments = (
        "review",
        ".",
        season.update_files(dates[-1]).folder,
        *workspace.policy_arguments(),
        "--out",
        REVIEW,
    )
    workspace.start_job("Reviewing the season", "/morning#review", *arguments)
    return redirect("/morning#review", 303)


@pages.post("/year")
def switch_year() -> Any:
    workspace = current_workspace()
    workspace.check_idle()
    folder = workspace.root if "back" in request.form else workspace.path(f"{REVIEW}/{NEXT_YEAR}")
    if not (folder / CASE).is_file():
        raise InputError("There is no case for next year yet", fix="review this season first.")
    workspace.folder = folder
    workspace.job = None
    return redirect("/board", 303)
