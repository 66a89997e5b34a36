"""A plan as arrays, in the order of the case's lots."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class HeatClock:
    """What a plan needs to be planted by the heat clock.

    The clock shows the usual heat since the season's start, plus `follow` times this season's lead
    over the usual. A lot is due when the clock reaches its mark.
    """

    follow: float  # from 0, which keeps the dates, to 1, which follows the real heat
    years: tuple[int, ...]  # the past years whose mean gives the usual heat
    marks: np.ndarray  # by lot: the usual GDU up to its planned date; NaN if it is unplanted


@dataclass(frozen=True)
class Decisions:
    """What a plan decides for each lot."""

    values: np.ndarray  # each lot's date or area; NaT leaves an optional lot unplanted
    # Each lot's row of `Case.options`, which gives its variety. None means that every lot has its
    # original variety.
    options: np.ndarray | None = None
    clock: HeatClock | None = None  # None if the plan has no heat clock

    @property
    def effective_options(self) -> np.ndarray:
        """`options`, or if that is None the original varieties, which are the first options."""
        return np.arange(len(self.values)) if self.options is None else self.options

    def differs_from(self, other: "Decisions") -> np.ndarray:
        """Say of each lot whether the two plans give it different areas, dates or varieties."""
        values_differ = self.values != other.values
        are_dates = self.values.dtype.kind == "M"
        if not are_dates:
            return values_differ
        both_leave_out = np.isnat(self.values) & np.isnat(other.values)
        return (
            values_differ | (self.effective_options != other.effective_options)
        ) & ~both_leave_out


@dataclass(frozen=True)
class Reach:
    """The dates that a season must cover, for a case with no `season_end`.

    These add to what the lots' windows and the contracts already need.
    """

    planted: np.ndarray | None = None  # a plan's planting dates, by lot; each needs time to ripen
    until: np.datetime64 | None = None  # a plan's last harvest date, or the day of an update
    slack_days: int = 0  # added at the end, for lots that are kept waiting
