"""A plan as a list of plantings and harvests by date, for calendars, workbooks and sheets.

Each task has a `state`:

- "planned": it is to be done on its date.
- "expected": its date is a forecast. A harvest's band runs from `earliest` to `latest`.
- "done": it has been done.
- "cancelled": it will not happen. It is listed so that a calendar can withdraw its event.

A second crop is a lot that follows another in the same field. Its planting date is only the
earliest day, and the column `date_means` has a sentence that says so.
"""

import numpy as np
import pandas as pd

from twin.case.case import Case
from twin.case.handover import Handover
from twin.case.plan import Plan
from twin.errors import InputError
from twin.season.result import LEAST_UNCUT_CHANCE

OPEN_STATES = ("planned", "expected")  # of the tasks that are still to be done
# A plan of areas gives many lots no area. Their tasks are listed as cancelled, unless there are
# more such lots than this, in which case they are left out.
MOST_UNSOWN = 1000
_ONE_DAY = pd.Timedelta(days=1)


def tasks_of(plan: Plan, handover: Handover) -> pd.DataFrame:
    """List the tasks of a plan, by date.

    Harvests are among them only if the plan decides them, or the handover has the lots' forecasts.
    """
    tasks = tasks_of_table(plan.table, handover.forecasts, handover.as_of)
    if handover.case.spec.hauls and "site" in tasks:  # with hauls, a lot has a choice of sites
        tasks = _with_other_sites(tasks, handover.case)
    # By lot, `first_crops` has the index of the lot that it follows, or -1.
    has_second_crops = (handover.case.first_crops >= 0).any()
    if has_second_crops:
        tasks = _with_second_crops(tasks, plan.table, handover)
    return tasks


def tasks_of_table(
    plan_table: pd.DataFrame,
    forecasts: pd.DataFrame | None = None,
    as_of: pd.Timestamp | None = None,
) -> pd.DataFrame:
    """List the tasks in a plan's table, with what any `forecasts` by lot add. It needs no case.

    as_of: in season, the last day that the reports cover.
    """
    lots = plan_table.set_index("lot")
    if forecasts is not None:
        lots = forecasts.set_index("lot").combine_first(lots).reindex(lots.index)

    is_unsown = pd.Series(False, lots.index)
    if "area" in lots:
        is_unsown = ~(lots["area"] > 0)
    if is_unsown.sum() > MOST_UNSOWN:
        lots = lots[~is_unsown]
        is_unsown = is_unsown[~is_unsown]
    is_dropped = is_unsown | _column(lots, "status").isin(["missed", "left out"])

    today = pd.Timestamp(as_of or pd.NaT)
    parts = []
    decides_harvests = "harvest_date" in plan_table  # such a plan's lots are planted already
    if "planting_date" in lots and not decides_harvests:
        parts.append(_plantings(lots, is_dropped, today))
    if "harvest_date" in lots or "harvest_p50" in lots:
        parts.append(_harvests(lots, is_dropped, today))
    if not parts:
        raise InputError("this plan has no dates for a calendar", fix="save it as CSV")

    tasks = pd.concat(parts).reset_index().sort_values("date", kind="stable", ignore_index=True)
    return tasks[["date", "task", *tasks.columns.drop(["date", "task"])]]


def _plantings(lots: pd.DataFrame, is_dropped: pd.Series, today: pd.Timestamp) -> pd.DataFrame:
    """Make each lot's planting task. `is_dropped` marks the lots that will never be planted."""
    dates = _dates(lots, "planting_date")
    status = _column(lots, "status")
    follows_heat = "heat_mark" in lots  # under the heat clock, a planting date is only a forecast
    # Before the season `today` is NaT, with which every comparison is false.
    is_lost_before_planting = (status == "lost") & ~(dates <= today)
    states = _states(
        cancelled=is_dropped | dates.isna() | is_lost_before_planting,
        done=status.isin(["planted", "being cut", "harvested", "lost"]),
        expected=pd.Series(follows_heat, lots.index),
    )
    plantings = _lot_details(lots).assign(date=dates, task="plant", state=states)
    if follows_heat:
        plantings["heat_mark"] = lots["heat_mark"]
    return plantings


def _harvests(lots: pd.DataFrame, is_dropped: pd.Series, today: pd.Timestamp) -> pd.DataFrame:
    """Make each lot's harvest task, on its median forecast date or else its planned one."""
    status = _column(lots, "status")
    dates = _dates(lots, "harvest_p50").fillna(_dates(lots, "harvest_date"))
    dates = dates.mask(status == "being cut", today + _ONE_DAY)  # its cutting goes on tomorrow
    earliest = _dates(lots, "harvest_p10")
    # A harvest that nobody has reported counts as done if its lot is unlikely to be still uncut.
    states = _states(
        cancelled=is_dropped | dates.isna() | (status == "lost"),
        done=(status == "harvested") | (_column(lots, "uncut_chance") < LEAST_UNCUT_CHANCE),
        expected=earliest.notna(),
    )
    return _lot_details(lots).assign(
        date=dates.fillna(_dates(lots, "planting_date")),  # a cancelled event still needs a day
        task="harvest",
        earliest=earliest,
        latest=_dates(lots, "harvest_p90"),
        state=states,
    )


def _states(cancelled: pd.Series, done: pd.Series, expected: pd.Series) -> np.ndarray:
    """Give each task the first of these states that applies, or else "planned"."""
    return np.select([cancelled, done, expected], ["cancelled", "done", "expected"], "planned")


def _lot_details(lots: pd.DataFrame) -> pd.DataFrame:
    return lots[[name for name in ("variety", "site", "area", "quantity") if name in lots]]


def _column(lots: pd.DataFrame, name: str) -> pd.Series:
    """Give a column, which is all NaN if the table lacks it."""
    return lots.reindex(columns=[name])[name]


def _dates(lots: pd.DataFrame, name: str) -> pd.Series:
    return pd.to_datetime(_column(lots, name))


def _with_other_sites(tasks: pd.DataFrame, case: Case) -> pd.DataFrame:
    """Add the column `other_sites`, since a lot's site is settled only on the day of its cut."""
    route_sites = np.array(case.sites)[case.routes["site"]]
    route_lots = case.lot_index[case.routes["lot"]]
    sites_of_lot = pd.Series(route_sites, route_lots).groupby(level=0).agg(list)

    other_sites = []
    for lot, main_site in zip(tasks["lot"], tasks["site"]):
        other_sites.append(", ".join(site for site in sites_of_lot[lot] if site != main_site))
    tasks.insert(list(tasks).index("site") + 1, "other_sites", other_sites)
    return tasks


def _with_second_crops(
    tasks: pd.DataFrame, plan_table: pd.DataFrame, handover: Handover
) -> pd.DataFrame:
    """Give each unsown second crop its planned date, and say in `date_means` what it waits for."""
    lots = handover.case.lots.set_index("lot")
    forecasts = plan_table if handover.forecasts is None else handover.forecasts
    has_forecasts = "planting_p50" in forecasts
    band_columns = ["planting_p10", "planting_p50", "planting_p90"]
    planting_bands = forecasts.set_index("lot").reindex(columns=band_columns)
    first_dates = plan_table.set_index("lot")["planting_date"]
    if handover.as_of is not None:  # in season, nothing can be planted before tomorrow
        first_dates = first_dates.clip(lower=handover.as_of + _ONE_DAY)

    tasks = tasks.assign(date_means="")
    is_unsown = (tasks["task"] == "plant") & tasks["state"].isin(OPEN_STATES)
    is_second_crop = tasks["lot"].map(lots["after"]) != ""  # `after` names the lot that it follows
    for row, lot in tasks["lot"][is_unsown & is_second_crop].items():
        first_crop = lots.at[lot, "after"]
        if lots.at[first_crop, "farm"] != lots.at[lot, "farm"]:
            first_crop = "the first crop"  # a grower's sheet must not name another's field
        date = first_dates[lot]
        note = f"Not before {_short_date(date)}, and only once {first_crop} is cleared."

        early, likely, late = planting_bands.loc[lot]
        if not pd.isna(likely):
            band = span_words(early, late)
            note += f" Expect {_short_date(likely)} (in 8 seasons of 10, {band})."
        elif has_forecasts:
            note += " In most seasons it is never sown."
        tasks.loc[row, ["date", "state", "date_means"]] = (date, "expected", note)
    return tasks.sort_values("date", kind="stable", ignore_index=True)


def week_start(case: Case, date: pd.Timestamp) -> pd.Timestamp:
    """Find the first day of the case's week that holds a date."""
    return date - pd.Timedelta(days=case.days_into_week(date.to_datetime64()))


def span_words(first: pd.Timestamp, last: pd.Timestamp) -> str:
    """Put a band from P10 to P90 in words.

    `last`, the P90, is NaT if the event never happens in over a tenth of the seasons.
    """
    if pd.isna(last):
        return f"from {_short_date(first)}, if at all"
    return f"{_short_date(first)} to {_short_date(last)}"


def _short_date(date: pd.Timestamp) -> str:
    return f"{date.day} {date:%b}"
