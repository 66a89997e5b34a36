"""What plans of planting dates and plans of harvest dates share."""

import numpy as np

from twin.case.case import Case
from twin.case.policy import Policy
from twin.common import size_limits
from twin.common.days import DAY
from twin.errors import format_names
from twin.tables import Table

MOST_OMITTED_LOTS_NAMED = 20  # in one message
MOST_DAYS_BEFORE_SEASON = 366  # an earlier date is taken for a mistyped year


def read_dates(
    case: Case, table: Table, column: str, required: bool | np.ndarray = True
) -> np.ndarray:
    """Read a plan's column of dates, and check that they are near the season.

    required: whether an empty cell is a fault, for all rows or by row.
    """
    dates = table.date(column, required=required)
    earliest = case.start - MOST_DAYS_BEFORE_SEASON * DAY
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


def finish_and_find_lot_rows(case: Case, table: Table, lots: np.ndarray) -> np.ndarray:
    """Raise the faults noted in a plan's table and any omitted lots, or else give each lot's row.

    lots: for each row of the table, the position of its lot in `case.lots`.
    """
    faults = []
    omitted = case.lots["lot"][~np.isin(np.arange(len(case.lots)), lots)]
    if len(omitted):
        faults.append(
            f"omits lot {format_names(omitted, MOST_OMITTED_LOTS_NAMED)}; add a row for each"
        )
    table.raise_faults(*faults)
    return np.argsort(lots)


def days_for_waiting(case: Case, policy: Policy) -> int:
    """Give the extra days that a season without an end needs if lots can be kept waiting."""
    if case.has_weather:
        lots_queue = not case.is_plain  # under the plain rules, a lot is cut when it is ripe
    else:
        lots_queue = bool(case.spec.harvest.crews or case.works_by_day)
    lots_can_wait = lots_queue or case.holds(policy)  # a lot is held if its week is full
    return size_limits.SLACK_DAYS if lots_can_wait else 0
