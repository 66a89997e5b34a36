"""What is known in season. The chain never overrules it."""

from dataclasses import dataclass

import numpy as np

from twin.days import NO_DATE


@dataclass(frozen=True)
class Known:
    """Each array is by lot, and dates are NaT where the thing has not happened."""

    as_of: np.datetime64  # the last day that is over
    planted: np.ndarray
    harvested: np.ndarray | None  # None if harvests were not reported at all
    missed: np.ndarray  # its window closed unplanted

    @classmethod
    def as_planned(cls, dates: np.ndarray, as_of: np.datetime64) -> "Known":
        planted = np.where(dates <= as_of, dates, NO_DATE)
        return cls(as_of, planted, None, np.zeros(len(dates), dtype=bool))

    @property
    def is_planted(self) -> np.ndarray:
        return ~np.isnat(self.planted)

    @property
    def is_harvested(self) -> np.ndarray:
        if self.harvested is None:
            return np.zeros_like(self.missed)
        return ~np.isnat(self.harvested)

    @property
    def is_standing(self) -> np.ndarray:
        """Reported as planted, and as not yet harvested."""
        return self.is_planted & ~self.is_harvested & (self.harvested is not None)
