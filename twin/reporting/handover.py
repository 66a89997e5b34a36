"""A plan for those who carry it out: a workbook for the crew, or a calendar.

Both give each lot's expected harvest. An update has those forecasts already. For any other plan
they come from its outlook, which is a short simulation in sampled seasons.
"""

from dataclasses import replace
from pathlib import Path

import pandas as pd
import xarray as xr

from twin.case.case import Case
from twin.case.handover import Handover
from twin.case.kinds import kind_of
from twin.case.plan import Plan
from twin.chain.engines import CheckedEngine
from twin.common.seeds import derive_seed
from twin.errors import collected_warnings
from twin.reporting.ics import calendar_bytes
from twin.reporting.lot_table import lot_table
from twin.reporting.tasks import tasks_of, tasks_of_table
from twin.reporting.workbook import crew_workbook
from twin.runs.simulating import simulate
from twin.storage.files import PathLike
from twin.tables import table_bytes
from twin.weather.samplers import sample

# Bounds on the number of seasons in an outlook.
FEWEST_MEMBERS = 30
MOST_MEMBERS = 200
MOST_LOT_MEMBERS = 500_000  # lots × members
UPDATE_MEMBERS_DIVISOR = 3  # an outlook has at most a third as many members as an update
OUTLOOK_PLAN = "The plan"  # the plan's name in the outlook's results


def plan_bytes(plan: Plan, handover: Handover | None, path: PathLike) -> bytes:
    """Give the content of a plan's file: a workbook, a calendar or CSV, by the ending of `path`.

    `handover` has the case and any forecasts. Without it, the file holds only the plan's table.
    """
    ending = Path(path).suffix.lower()
    if handover is None or not handover.case.has_lots:  # a case without lots is a nursery alone
        if ending == ".ics":
            return calendar_bytes(tasks_of_table(plan.table).dropna(subset="date"), "plan")
        return table_bytes(plan.table, path)
    if ending not in (".xlsx", ".ics"):
        return table_bytes(plan.table)

    forecasts = _lot_forecasts(plan, handover)
    tasks = tasks_of(plan, replace(handover, forecasts=forecasts))
    if ending == ".xlsx":
        return crew_workbook(plan, handover, forecasts, tasks, path)

    case = handover.case
    # A cancelled task may have no date, but every event of a calendar needs one.
    tasks["date"] = tasks["date"].fillna(pd.Timestamp(case.start))
    return calendar_bytes(tasks, f"{case.name} {_season_year(case)}")


def with_lot_forecasts(
    plan: Plan, handover: Handover, results: xr.Dataset | None = None
) -> Handover:
    """Put the lots' forecasts into a handover, so that all of a plan's files share one run.

    `results` are those of `outlook`, if the caller has them already.
    """
    return replace(handover, forecasts=_lot_forecasts(plan, handover, results))


def outlook(plan: Plan, handover: Handover) -> xr.Dataset:
    """Simulate a plan in seasons that are sampled from the years that it was planned on."""
    case = handover.case
    # `as_planned` switches off any re-planning in season, so that the forecast is of this plan.
    policy = handover.policy.as_planned if handover.policy else None
    seed = derive_seed(0, "handover")  # fixed, so that the same plan always gets the same forecasts
    with collected_warnings():  # dropped, as the same warnings were given when the plan was made
        weather = sample(case, plan.train or None, _member_count(case), seed)
        return simulate(
            case,
            {OUTLOOK_PLAN: plan},
            weather,
            policy=policy,
            workers=1,
            stories=False,
            engine=CheckedEngine(seasons=0),  # compiled if possible, with no check against SimPy
        )


def _member_count(case: Case) -> int | None:
    """Choose the size of the outlook, or give None for a case with nothing to sample."""
    if not (case.has_weather or case.is_random):
        return None
    update_members = kind_of(case).outlook_members  # the default size of an update's ensemble
    affordable = min(
        MOST_MEMBERS,
        update_members // UPDATE_MEMBERS_DIVISOR,
        MOST_LOT_MEMBERS // len(case.lots),
    )
    return max(affordable, FEWEST_MEMBERS)


def _lot_forecasts(
    plan: Plan, handover: Handover, results: xr.Dataset | None = None
) -> pd.DataFrame:
    """Take the lots' forecasts from the handover, or else from the results, or else simulate."""
    if handover.forecasts is not None:
        return handover.forecasts
    if results is None:
        results = outlook(plan, handover)
    decimals = {"loss_chance": 3, "overflow_chance": 3, "site_share": 3}
    return lot_table(results, OUTLOOK_PLAN).round(decimals)


def _season_year(case: Case) -> int:
    """Give the year for a calendar's name, from the middles of the lots' planting windows.

    The name is part of each event's identity, so it should not change if the windows are widened.
    """
    first_days, last_days = case.windows
    middle = pd.Series(first_days + (last_days - first_days) // 2).median()
    if pd.isna(middle):
        return int(pd.Timestamp(case.start).year)
    return int(pd.Timestamp(middle).year)
