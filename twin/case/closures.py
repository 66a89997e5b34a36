"""Days on which a plant takes nothing in, or nothing is planted."""

from collections.abc import Sequence

import numpy as np

from twin.case.schema import WEEKDAYS, Period
from twin.common.days import DAY


def closed_days(closed: Sequence[str | Period], start: np.datetime64, days: int) -> np.ndarray:
    """For so many days from `start`, whether each is closed."""
    dates, shut = start + np.arange(days) * DAY, np.zeros(days, dtype=bool)
    weekdays = (dates.astype(int) + 3) % 7  # 1 January 1970 was a Thursday
    for entry in closed:
        if isinstance(entry, str):
            shut |= weekdays == WEEKDAYS.index(entry)
        else:
            shut |= (dates >= np.datetime64(entry.first)) & (dates <= np.datetime64(entry.last))
    return shut
