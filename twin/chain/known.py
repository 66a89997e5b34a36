"""What is known in season. The chain never overrules it."""

from dataclasses import dataclass

import numpy as np

from twin.chain.belief import Belief
from twin.days import NO_DATE


@dataclass(frozen=True)
class Known:
    """Each array is by lot, and dates are NaT where the thing has not happened."""

    as_of: np.datetime64  # the last day that is over
    planted: np.ndarray
    harvested: np.ndarray
    missed: np.ndarray  # its window closed unplanted
    lost: np.ndarray  # to hail, flood or anything else
    standing_on: np.ndarray  # the last day on which it was known to stand, if it may still
    needs: Belief | None = None  # where the season has taught something about their errors
    yields: Belief | None = None

    @classmethod
    def as_planned(cls, dates: np.ndarray, as_of: np.datetime64) -> "Known":
        planted, none = np.where(dates <= as_of, dates, NO_DATE), np.zeros(len(dates), dtype=bool)
        never = np.full_like(planted, "NaT")
        return cls(as_of, planted, never, none, none, never)

    @property
    def is_planted(self) -> np.ndarray:
        return ~np.isnat(self.planted)

    @property
    def is_harvested(self) -> np.ndarray:
        return ~np.isnat(self.harvested)

    @property
    def is_gone(self) -> np.ndarray:
        return self.missed | self.lost

    @property
    def is_standing(self) -> np.ndarray:
        return ~np.isnat(self.standing_on)

    @property
    def goes_beyond_planting(self) -> bool:
        reported = (self.is_standing | self.is_harvested | self.is_gone).any()
        return bool(reported or self.needs or self.yields)
