"""What a review gives."""

import datetime as dt
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from twin.common.notebooks import ShownInNotebooks
from twin.errors import counted
from twin.runs.wording import format_percent, format_rough
from twin.season.review.against_plan import OPEN
from twin.season.review.bands import DATES, INTAKE
from twin.season.review.losses import INFERRED, REPORTED


@dataclass(frozen=True, repr=False)
class Review(ShownInNotebooks):
    """A season, as far as it was reported.

    lots, crops: the plan beside the reports. losses: each reported or inferred.
    bands: how often the updates' 80% bands held, from `harvest_scores` and `intake_scores`.
    records, weather: for `twin.fit`, the latter by station.
    next_year: the files of next year's case, by name; empty if its dates could not be moved.
    """

    name: str
    unit: str
    as_of: dt.date
    lots: pd.DataFrame
    crops: pd.DataFrame
    bands: pd.DataFrame
    harvest_scores: pd.DataFrame
    intake_scores: pd.DataFrame
    losses: pd.DataFrame
    records: pd.DataFrame
    weather: dict[str, pd.DataFrame]
    next_year: dict[str, bytes]
    notes: tuple[str, ...]
    record_notes: tuple[str, ...]
    next_year_notes: tuple[str, ...]
    inputs: tuple[Path, ...]
    warnings: tuple[str, ...] = ()

    @property
    def open_lots(self) -> pd.DataFrame:
        """Those that are still to be planted or cut."""
        return self.lots[self.lots["status"].isin(OPEN)]

    def summary(self) -> dict[str, Any]:
        tables = {n: getattr(self, n).to_dict("records") for n in ("crops", "bands", "losses")}
        notes = [*self.notes, *self.record_notes]
        said = {"answer": str(self), "notes": notes, "next_year": list(self.next_year_notes)}
        facts = {"case": self.name, "reviewed_to": self.as_of, "open": list(self.open_lots["lot"])}
        return facts | said | tables

    def __str__(self) -> str:
        parts = self._state(), self._timing(), self._weight(), self._losses(), self._bands()
        return " ".join(filter(None, parts))

    def __repr__(self) -> str:
        return f"<Review: {self}>"

    def _state(self) -> str:
        counts = self.lots["status"].value_counts().drop("left out", errors="ignore")
        done = f"{counts.get('harvested', 0):,} of {counted(counts.sum(), 'lot')} harvested"
        if unsown := counts.get("not planted", 0):
            done += f", {unsown:,} never planted"
        if unknown := counts.get("no report", 0):
            done += f", and no report on {unknown:,} whose time has passed"
        if still := [f"{counts[status]:,} {status}" for status in OPEN if status in counts]:
            return f"As of {self.as_of} the season is still open ({', '.join(still)}), with {done}."
        return f"As of {self.as_of} the season is over, with {done}."

    def _timing(self) -> str:
        said = []
        for event in ("planting", "harvest"):
            if pd.notna(days := round(self.lots[f"{event}_days_late"].mean(), 1)):
                size = f"{abs(days):g} day{'' if abs(days) == 1 else 's'}"
                off = f"{size} {'later' if days > 0 else 'earlier'} than planned"
                said.append(f"{event} was {off if days else 'on time'}")
        return f"On average, {', and '.join(said)}." if said else ""

    def _weight(self) -> str:
        lots = self.lots.dropna(subset="weighed")
        weighed, planned = lots["weighed"].sum(), lots["planned_quantity"].sum()
        if not planned > 0:
            return ""
        return (
            f"The {counted(len(lots), 'weighed lot')} gave "
            f"{format_rough(weighed)} {self.unit}, against "
            f"{format_rough(planned)} planned for them."
        )

    def _losses(self) -> str:
        def lost(source: str) -> str:
            sizes = self.losses["quantity"][self.losses["source"] == source]
            about = f" (about {format_rough(sizes.sum())} {self.unit})" if sizes.sum() > 0 else ""
            return counted(len(sizes), "lot") + about if len(sizes) else ""

        reported, inferred = lost(REPORTED), lost(INFERRED)
        said = f"Losses were reported in {reported}" if reported else "No loss was reported"
        return f"{said}; the model infers losses in {inferred}." if inferred else f"{said}."

    def _bands(self) -> str:
        totals = self.bands[self.bands["ahead"] == "all"].set_index("forecast")
        said = [
            f"{format_percent(totals.at[name, 'coverage'])} of "
            f"{counted(totals.at[name, 'forecasts'], 'forecast')} of {words}"
            for name, words in ((DATES, "harvest dates"), (INTAKE, "weekly intake"))
            if name in totals.index
        ]
        if not said:
            return "No forecast can be scored, as none was made before a reported harvest."
        return f"The updates' 80% bands held in {' and in '.join(said)}."
