"""What plans of planting dates and plans of harvest dates share."""

import numpy as np

from twin.case.case import Case
from twin.case.policy import Policy
from twin.common import size_limits
from twin.common.days import DAY
from twin.errors import format_names
from twin.tables import Table

MOST_OMITTED_LOTS_NAMED = 20


def read_dates(
    case: Case, table: Table, column: str, required: bool | np.ndarray = True
) -> np.ndarray:
    """Read a plan's column of dates, and check that they are near the season."""
    dates = table.date(column, required=required)
    earliest = case.start - 366 * DAY
    latest = case.start + size_limits.SEASON_DAYS * DAY
    table.fault(
        (dates < earliest) | (dates > latest),
        lambda i: (
            f"{column} {dates[i]} is far from the season, which starts on "
            f"{case.start}; check the year"
        ),
        column=column,
    )
    return dates


def finish_plan(case: Case, table: Table, lots: np.ndarray) -> np.ndarray:
    """Finish a table that must have a row for every lot, and give each lot's row.

    lots: the number of each row's lot.
    """
    faults = []
    omitted = case.lots["lot"][~np.isin(np.arange(len(case.lots)), lots)]
    if len(omitted):
        faults.append(
            f"omits lot {format_names(omitted, MOST_OMITTED_LOTS_NAMED)}; add a row for each"
        )
    table.finish(*faults)
    return np.argsort(lots)


def slack_days(case: Case, policy: Policy) -> int:
    """Give the extra days that a season without an end needs if lots can be kept waiting."""
    if case.has_weather:
        lots_queue = not case.is_plain
    else:
        lots_queue = bool(case.spec.harvest.crews or case.works_by_day)
    return size_limits.SLACK_DAYS if lots_queue or case.holds(policy) else 0
