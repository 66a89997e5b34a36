"""What the user has reported so far. Nothing that the model inferred or advised belongs here."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from twin.case.case import Case
from twin.case.crew_sheet import ASSUMED
from twin.common.days import NO_DATE


@dataclass(frozen=True)
class Facts:
    """By lot; NaT, NaN or "" where nothing is reported."""

    planting_date: np.ndarray
    variety: np.ndarray
    stage: np.ndarray
    stage_date: np.ndarray
    harvest_date: np.ndarray
    harvest_quantity: np.ndarray
    status: np.ndarray
    standing_on: np.ndarray  # the last day on which its status was reported as standing
    lost_on: np.ndarray  # the first day on which it was reported as lost
    lists_plantings: bool = False  # all of them, so that any other lot is not planted
    lists_harvests: bool = False

    @classmethod
    def none(cls, count: int) -> "Facts":
        dates, texts = np.full(count, NO_DATE, "M8[D]"), np.full(count, "", object)
        return cls(dates, texts, texts, dates, dates, np.full(count, np.nan), texts, dates, dates)

    @property
    def arrays(self) -> dict[str, Any]:
        return {name: v for name, v in vars(self).items() if isinstance(v, np.ndarray)}

    def __getitem__(self, lots: np.ndarray) -> "Facts":
        return replace(self, **{name: values[lots] for name, values in self.arrays.items()})

    def with_rows(self, lots: np.ndarray, rows: "Facts") -> "Facts":
        merged = {name: values.copy() for name, values in self.arrays.items()}
        for name, values in rows.arrays.items():
            merged[name][lots] = values
        return replace(rows, **merged)

    @property
    def first_seen(self) -> np.ndarray:
        """The earliest date on which each lot is known to have been growing."""
        return np.fmin(np.fmin(self.stage_date, self.harvest_date), self.standing_on)

    @property
    def is_weighed(self) -> np.ndarray:
        """Whether its quantity is that of the whole harvest, and no estimate."""
        return (
            ~np.isnan(self.harvest_quantity)
            & ~np.isnat(self.harvest_date)
            & (self.status != "being cut")
        )

    @property
    def not_planted(self) -> np.ndarray:
        """By its status, or because the plantings are listed and it is not among them."""
        unlisted = self.lists_plantings & (self.status == "") & np.isnat(self.first_seen)
        return np.isnat(self.planting_date) & (unlisted | (self.status == "unplanted"))

    def after(self, news: "Facts") -> "Facts":
        """Newer cells win. A status stands until a new status or a new date contradicts it."""
        cells = {
            name: np.where(_is_empty(values), getattr(self, name), values)
            for name, values in news.arrays.items()
        }
        resown = (news.planting_date > self.planting_date) & (news.status == "standing")
        resown |= news.planting_date > self.stage_date
        replanted = (news.planting_date > self.lost_on) | (resown & (self.status == "lost"))
        sown = ~np.isnat(np.fmin(news.planting_date, news.first_seen))
        outdated = replanted | ~np.isnat(news.harvest_date) | np.isin(self.status, ASSUMED)
        outdated |= (self.status == "unplanted") & sown
        status = np.where(outdated & (news.harvest_date != self.harvest_date), "", self.status)
        status = np.where((news.status == "not lost") & (status == "lost"), "", status)
        status = np.where(np.isin(news.status, ["", "not lost"]), status, news.status)
        # An estimate from before the cutting does not become a weight when the cutting begins.
        same = cells["harvest_quantity"] == self.harvest_quantity
        begins = np.isnat(self.harvest_date) & ~np.isnat(news.harvest_date) & ~replanted
        still = (self.status == "being cut") & (news.status == "")
        status = np.where((begins | still) & same & (status == ""), "being cut", status)
        weighed = (self.status == "being cut") & (news.harvest_quantity >= 0) & ~same
        status = np.where(weighed & (status == "being cut"), "", status)
        cells["status"] = np.where(status == "standing", "", status).astype(object)
        cells["lost_on"] = np.where(status == "lost", np.fmin(self.lost_on, news.lost_on), NO_DATE)
        afresh = replanted | (news.status == "unplanted")
        for name in cells.keys() - {"status"}:
            forgotten = afresh | ((news.status == "standing") & (name == "harvest_date"))
            cells[name] = np.where(forgotten, getattr(news, name), cells[name])
        return Facts(
            **cells,
            lists_plantings=self.lists_plantings or news.lists_plantings,
            lists_harvests=self.lists_harvests or news.lists_harvests,
        )

    def table(self, case: Case) -> pd.DataFrame:
        """In a form that reads back as actuals."""
        lists = {"plantings": self.lists_plantings, "harvests": self.lists_harvests}
        table = case.lots[["lot"]].assign(
            **self.arrays, lists_all=" and ".join(name for name in lists if lists[name])
        )
        kept = ~np.all([_is_empty(values) for values in self.arrays.values()], axis=0)
        kept[0] |= any(lists.values()) and not kept.any()  # some row must carry `lists_all`
        return table[kept]


def _is_empty(values: np.ndarray) -> np.ndarray:
    return values == "" if values.dtype == object else pd.isna(values)
