"""What plans of planting dates and plans of harvest dates share."""

import numpy as np

from twin.case.case import Case
from twin.case.policy import Policy
from twin.common import size_limits
from twin.common.days import DAY
from twin.errors import some
from twin.tables import Table


def read_dates(
    case: Case, table: Table, column: str, required: bool | np.ndarray = True
) -> np.ndarray:
    dates = table.date(column, required=required)
    table.fault(
        (dates < case.start - 366 * DAY) | (dates > case.start + size_limits.SEASON_DAYS * DAY),
        lambda i: (
            f"{column} {dates[i]} is far from the season, which starts on "
            f"{case.start}; check the year"
        ),
    )
    return dates


def by_lot(case: Case, table: Table, places: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Finish a table that must have a row for every lot, and give a column in the lots' order."""
    omitted = case.lots["lot"][~np.isin(np.arange(len(case.lots)), places)]
    table.finish(*([f"omits lot {some(omitted, 20)}; add a row for each"] if len(omitted) else []))
    return values[np.argsort(places)]


def slack_days(case: Case, policy: Policy) -> int:
    queues = not case.is_plain if case.has_weather else case.spec.harvest.crews or case.works_by_day
    return size_limits.SLACK_DAYS if queues or case.holds(policy) else 0
