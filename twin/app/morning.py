"""The morning: weather and reports go in, and the cut list comes out. Then the season's review."""

import datetime as dt
from typing import Any

import pandas as pd
from flask import redirect, request

import twin
from twin.app import season_files as season
from twin.app import season_weather as weather
from twin.app.jobs import PINNED_IN
from twin.app.screen import as_day, as_number, is_older, render, screen, space, summary_of, uploaded
from twin.app.season_files import ENTRIES
from twin.app.working_plan import WorkingPlan, read_output, refitted
from twin.app.workspace import CASE, PLAN, POLICY
from twin.errors import InputError, collected_warnings
from twin.reporting.review_sections import NEXT_YEAR
from twin.storage.files import Source

REVIEW = "review"
KINDS = {
    "reading": "A reading",
    "cut": "Cut",
    "planted": "Planted",
    "lost": "Lost",
    "standing": "Still standing, after all",
    "unplanted": "Not planted, after all",
}


def show() -> Any:
    own = space()
    case, dates = WorkingPlan.of(own).case, season.update_dates(own)
    observed = {name: weather.last_day(own, name) for name in case.weather_files}
    known = list(filter(None, observed.values()))
    first, last = (dt.date.fromisoformat(str(d)) for d in (case.start, case.windows[1].max()))
    as_of = min(known) if known else max(min(dt.date.today(), last), first)
    if case.season_end is not None:
        as_of = min(as_of, pd.Timestamp(case.season_end).date())
    entered, latest = season.entries(own), _latest(dates[-1]) if dates else None
    plan = _plan_in_force(dates).set_index("lot")["planting_date"]
    planted = entered.get("planted", pd.Series(dtype=str))
    due = plan[(plan <= pd.Timestamp(as_of)) & ~plan.index.isin(planted.index[planted != ""])]
    return render(
        "morning.html",
        case=case,
        weather=observed,
        forecasts={name: weather.forecast_after(own, name, as_of) for name in observed},
        has_weather=len(known) == len(observed),
        as_of=as_of,
        one_day=dt.timedelta(1),
        degrees=case.spec.crop.scale,
        kinds={
            kind: label for kind, label in KINDS.items() if kind != "reading" or case.has_curves
        },
        entered={
            lot: {k: v for k, v in row.items() if v}
            for lot, row in entered.to_dict("index").items()
        },
        due=due.sort_values().to_dict(),
        latest=latest,
        notices=own.take_notices(),
        review=summary_of(REVIEW),
        has_next_year=own.has(f"{REVIEW}/{NEXT_YEAR}/{CASE}"),
        is_next_year=own.folder != own.root,
        version=own.version(ENTRIES),
    )


pages = screen("morning", show)


def _plan_in_force(dates: list[dt.date]) -> pd.DataFrame:
    own = space()
    if not (file := _updated_plan(dates)):
        return WorkingPlan.of(own).table
    with collected_warnings():
        return twin.load_plan(own.case(), own.path(file)).table


def _updated_plan(dates: list[dt.date]) -> str | None:
    """The last of these updates' plans, unless the board or the list has changed since."""
    if not dates or is_older(file := season.update_files(dates[-1])[0], PLAN):
        return None
    return file if refitted(space(), file) is None else None


def _latest(as_of: dt.date) -> dict[str, Any] | None:
    own, folder = space(), season.update_files(as_of)[1]
    if not (summary := summary_of(folder)):
        return None
    cuts = read_output(own, f"{folder}/cuts.csv", ["date"], ["quantity", "area", "reading"])
    days = {
        date: {site: rows.to_dict("records") for site, rows in day.groupby("site")}
        for date, day in cuts.groupby("date")
    }
    case = own.case()
    inputs: list[Any] = [ENTRIES, PLAN, POLICY, *case.inputs, *weather.files(case).values()]
    inputs += [weather.forecast_folder(case, station) for station in case.weather_files]
    facts = {"as_of": as_of, "folder": folder, "days": days, "answer": summary["answer"]}
    return facts | {
        "old": is_older(f"{folder}/report.html", *inputs),
        "changes": len(summary["changes"]),
    }


def _station() -> str:
    if (station := request.form.get("station", "")) not in space().case().weather_files:
        raise InputError(f"There is no weather station {station!r}.")
    return station


def _upload() -> Source | None:
    file = request.files.get("file")
    return Source(*uploaded(file)) if file and file.filename else None


@pages.post("/weather")
def add_weather() -> Any:
    own, station = space(), _station()
    if source := _upload():
        own.notices = weather.add_file(own, station, source, "afresh" in request.form)
    else:
        weather.add_day(own, station, request.form)
    return redirect("/morning#weather", 303)


@pages.post("/forecast")
def add_forecast() -> Any:
    own, station = space(), _station()
    if "remove" in request.form:
        own.write({}, weather.forecast_files(own, station))
    elif source := _upload():
        own.notices = weather.add_forecast(own, station, source)
    else:
        raise InputError("Choose the forecast's file.")
    return redirect("/morning#weather", 303)


@pages.post("/entry")
def add_entry() -> Any:
    own, form = space(), request.form
    own.expect(form.get("version"), ENTRIES)
    news: dict[str, Any]
    if "remove" in form:
        news = {form["remove"]: None}
    elif "as planned" in form:
        plan = _plan_in_force(season.update_dates(own)).set_index("lot")["planting_date"].dropna()
        news = {lot: {"planted": plan[lot].date()} for lot in form.getlist("lot") if lot in plan}
    else:
        lot = form.get("lot", "").strip()
        WorkingPlan.of(own).place_of(lot)
        news = {lot: _cells(own.case(), lot)}
    if (content := season.with_entries(own, news)) is not None:
        own.write({ENTRIES: content})
    elif own.has(ENTRIES):
        own.write({}, (ENTRIES,))
    return redirect("/morning?entered=1#fields", 303)


def _cells(case: twin.Case, lot: str) -> dict[str, object]:
    form, kind = request.form, request.form.get("kind")
    if kind in ("lost", "standing", "unplanted"):
        uncut = dict.fromkeys(("harvested", "cut_share", "site", "harvest_quantity"), "")
        undone = {
            "lost": {},
            "standing": uncut,
            "unplanted": uncut | {"planted": "", "reading": "", "reading_date": ""},
        }
        return {"status": kind, **undone[kind]}
    date = as_day(form.get("date", ""), "The date")
    if kind == "planted":
        return {"planted": date, "status": ""}
    if kind == "reading":
        return {"reading": as_number(form.get("reading", ""), "The reading"), "reading_date": date}
    share = as_number(form.get("share") or "100", "The share that is cut")
    if kind != "cut" or not 0 < share <= 100 or form.get("site", "") not in ("", *case.sites):
        raise InputError("Say what happened. A share that is cut runs from 1 to 100%.")
    before = season.entries(space()).to_dict("index").get(lot, {})
    # A later cut adds to a begun field. Of a finished one, it corrects the date.
    is_begun = before.get("harvested") and before.get("cut_share") not in ("1", "1.0")
    began = min(before["harvested"], str(date)) if is_begun else date
    cells = {
        "harvested": began,
        "cut_share": share / 100,
        "site": form.get("site", ""),
        "status": "",
    }
    if weight := form.get("weight", "").strip():
        cells["harvest_quantity"] = as_number(weight, "The weight")
    return cells


@pages.post("/update")
def update() -> Any:
    """It goes on from the last update of an earlier day, so today's can be run again."""
    own, as_of = space(), as_day(request.form.get("as_of", ""), "The last whole day")
    earlier = [date for date in season.update_dates(own) if date < as_of]
    own.check_idle()
    board = WorkingPlan.of(own)
    plan, words = board.on_disk(), own.rules_option()
    words += board.as_original(PINNED_IN) if board.pinned.any() else []
    # An update of other fields cannot be gone on from, but the entries hold all the news.
    if earlier and refitted(own, season.update_files(earlier[-1])[0]) is None:
        plan = _updated_plan(earlier) or plan
        words += ["--previous", season.update_files(earlier[-1])[1]]
    for station, file in weather.files(own.case()).items():
        if not own.has(file):
            raise InputError(f"Add this season's weather for {station} first.")
        words += ["--observed", f"{station}={file}"]
        if forecast := weather.forecast_after(own, station, as_of):
            words += ["--forecast", f"{station}={forecast[0]}"]
    words += ["--actuals", ENTRIES] if own.has(ENTRIES) else []
    words += ["--as-of", str(as_of), "--out", season.update_files(as_of)[0]]
    own.start("Making the cut list", "/morning", "update", ".", plan, *words)
    return redirect("/morning", 303)


@pages.post("/review")
def review() -> Any:
    own = space()
    if not (dates := season.update_dates(own)):
        raise InputError("A review needs the season's last update", fix="get a cut list first.")
    words = "review", ".", season.update_files(dates[-1])[1], *own.rules_option(), "--out", REVIEW
    own.start("Reviewing the season", "/morning#review", *words)
    return redirect("/morning#review", 303)


@pages.post("/year")
def switch_year() -> Any:
    own = space()
    own.check_idle()
    folder = own.root if "back" in request.form else own.path(f"{REVIEW}/{NEXT_YEAR}")
    if not (folder / CASE).is_file():
        raise InputError("There is no case for next year yet", fix="review this season first.")
    own.folder, own.job = folder, None
    return redirect("/board", 303)
