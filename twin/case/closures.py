"""Closed days, on which a site takes in no crop, or on which no lot is planted."""

from collections.abc import Sequence

import numpy as np

from twin.case.schema import WEEKDAYS, Period
from twin.common.days import DAY

_WEEKDAY_OF_EPOCH = WEEKDAYS.index("thursday")  # numpy counts days from 1 January 1970


def closed_days(closed: Sequence[str | Period], start: np.datetime64, days: int) -> np.ndarray:
    """Say of each of `days` days from `start` whether it is closed.

    closed: names of weekdays, and spans of dates that include both ends.
    """
    dates = start + np.arange(days) * DAY
    weekdays = (dates.astype(int) + _WEEKDAY_OF_EPOCH) % 7
    is_closed = np.zeros(days, dtype=bool)
    for closure in closed:
        if isinstance(closure, str):
            is_closed |= weekdays == WEEKDAYS.index(closure)
        else:
            first = np.datetime64(closure.first)
            last = np.datetime64(closure.last)
            is_closed |= (dates >= first) & (dates <= last)
    return is_closed
