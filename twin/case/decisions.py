"""A plan as arrays, in the order of the case's lots."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class HeatClock:
    """What a plan needs to be planted by heat."""

    follow: float  # the `follow_heat` rule
    years: tuple[int, ...]  # of the mean season
    marks: np.ndarray  # that season's heat at each lot's date


@dataclass(frozen=True)
class Decisions:
    """What a plan decides for each lot."""

    values: np.ndarray  # each lot's date or area; NaT leaves an optional lot unplanted
    options: np.ndarray | None = None  # each lot's row of `Case.options`; None for the originals
    clock: HeatClock | None = None

    @property
    def chosen(self) -> np.ndarray:
        """Each lot's row of `Case.options`."""
        return np.arange(len(self.values)) if self.options is None else self.options

    def differs_from(self, other: "Decisions") -> np.ndarray:
        """Say of each lot whether the two plans give it different areas, dates or varieties."""
        values_differ = self.values != other.values
        are_dates = self.values.dtype.kind == "M"
        if not are_dates:
            return values_differ
        both_leave_out = np.isnat(self.values) & np.isnat(other.values)
        return (values_differ | (self.chosen != other.chosen)) & ~both_leave_out


@dataclass(frozen=True)
class Reach:
    """What a season without an end must leave time for, besides the lots' own dates."""

    planted: np.ndarray | None = None  # a plan's planting dates
    until: np.datetime64 | None = None  # its last harvest date, or the day of an update
    slack_days: int = 0
