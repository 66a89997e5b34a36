"""The result of a review, and the sentences that sum it up."""

import datetime as dt
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from twin.common.study_result import StudyResult
from twin.errors import counted
from twin.runs.wording import format_percent, format_rough
from twin.season.review.against_plan import OPEN_STATUSES
from twin.season.review.bands import DATES, INTAKE
from twin.season.review.losses import INFERRED, REPORTED


@dataclass(frozen=True, repr=False)
class Review(StudyResult):
    """A season, as far as it was reported.

    name, unit: the case's name, and its unit of quantity.
    as_of: the day of the last update.
    lots, crops: the plan beside the reports, by lot and by crop.
    bands: how often the updates' 80% bands held, by how far ahead they looked.
    harvest_scores, intake_scores: each forecast that was scored, beside what happened.
    losses: each loss of crop, with whether it was reported or inferred. A loss is inferred if a lot
        was never planted, was not wholly cut, or came in late in the last update's simulation.
    records: this season's plantings and harvests, as the table of lots that `twin.fit` reads.
    weather: this season's weather by station, also for `twin.fit`.
    next_year: by name, the files of this case with its dates moved on by a year. It is empty if a
        file could not be edited, or the edited case failed its checks.
    notes, record_notes, next_year_notes: remarks on the comparison, on `records`, and on
        `next_year`.
    inputs: the files and folders that saving the review must not write over.
    """

    kind = "review"  # the type of study, by which the report finds its sections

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
        """The lots that are still to be planted or cut."""
        return self.lots[self.lots["status"].isin(OPEN_STATUSES)]

    @property
    def title(self) -> str:
        return f"{self.name}: season review"

    @property
    def doubts(self) -> list[str]:
        return list(self.warnings)

    def tables(self) -> dict[str, pd.DataFrame]:
        return {
            "crops": self.crops,
            "lots": self.lots,
            "bands": self.bands,
            "harvest-scores": self.harvest_scores,
            "intake-scores": self.intake_scores,
            "losses": self.losses,
            "records": self.records,
        }

    def summary(self) -> dict[str, Any]:
        """Give the answer, the notes and the main tables, for writing as JSON."""
        return {
            "case": self.name,
            "reviewed_to": self.as_of,
            "open": list(self.open_lots["lot"]),
            "answer": str(self),
            "notes": [*self.notes, *self.record_notes],
            "next_year": list(self.next_year_notes),
            "crops": self.crops.to_dict("records"),
            "bands": self.bands.to_dict("records"),
            "losses": self.losses.to_dict("records"),
        }

    def __str__(self) -> str:
        sentences = [
            self._describe_progress(),
            self._describe_timing(),
            self._describe_weights(),
            self._describe_losses(),
            self._describe_bands(),
        ]
        return " ".join(sentence for sentence in sentences if sentence)

    def __repr__(self) -> str:
        return f"<Review: {self}>"

    def _describe_progress(self) -> str:
        """Say whether the season is over, and how many lots have each status."""
        # A lot that is "left out" was never in the plan. One that is "not planted" was in it.
        counts = self.lots["status"].value_counts().drop("left out", errors="ignore")
        tally = f"{counts.get('harvested', 0):,} of {counted(counts.sum(), 'lot')} harvested"
        if "not planted" in counts:
            tally += f", {counts['not planted']:,} never planted"
        if "no report" in counts:
            tally += f", and no report on {counts['no report']:,} whose time has passed"

        still_open = ", ".join(
            f"{counts[status]:,} {status}" for status in OPEN_STATUSES if status in counts
        )
        if still_open:
            return f"As of {self.as_of} the season is still open ({still_open}), with {tally}."
        return f"As of {self.as_of} the season is over, with {tally}."

    def _describe_timing(self) -> str:
        """Say how late planting and harvest were on average, or nothing if neither is known."""
        clauses = []
        for event in ("planting", "harvest"):
            days_late = round(self.lots[f"{event}_days_late"].mean(), 1)
            if pd.notna(days_late):
                clauses.append(f"{event} was {_format_lateness(days_late)}")
        if not clauses:
            return ""
        return f"On average, {', and '.join(clauses)}."

    def _describe_weights(self) -> str:
        """Compare the weighed lots with their plan, or say nothing if there are none."""
        weighed_lots = self.lots.dropna(subset="weighed")
        weighed = weighed_lots["weighed"].sum()
        planned = weighed_lots["planned_quantity"].sum()
        if not planned > 0:
            return ""
        return (
            f"The {counted(len(weighed_lots), 'weighed lot')} gave "
            f"{format_rough(weighed)} {self.unit}, against "
            f"{format_rough(planned)} planned for them."
        )

    def _describe_losses(self) -> str:
        reported = self._format_losses(REPORTED)
        inferred = self._format_losses(INFERRED)
        sentence = f"Losses were reported in {reported}" if reported else "No loss was reported"
        if inferred:
            sentence += f"; the model infers losses in {inferred}"
        return f"{sentence}."

    def _format_losses(self, source: str) -> str:
        """Give words such as "2 lots (about 20 t)" for one source, or "" if it has no losses."""
        quantities = self.losses["quantity"][self.losses["source"] == source]
        if not len(quantities):
            return ""
        words = counted(len(quantities), "lot")
        if quantities.sum() > 0:
            words += f" (about {format_rough(quantities.sum())} {self.unit})"
        return words

    def _describe_bands(self) -> str:
        totals = self.bands[self.bands["ahead"] == "all"].set_index("forecast")
        clauses = []
        for kind, subject in {DATES: "harvest dates", INTAKE: "weekly intake"}.items():
            if kind in totals.index:
                coverage = format_percent(totals.at[kind, "coverage"])
                forecasts = counted(totals.at[kind, "forecasts"], "forecast")
                clauses.append(f"{coverage} of {forecasts} of {subject}")
        if not clauses:
            return "No forecast can be scored, as none was made before a reported harvest."
        return f"The updates' 80% bands held in {' and in '.join(clauses)}."


def _format_lateness(days_late: float) -> str:
    """Give words such as "1.5 days later than planned". A negative number is early."""
    if days_late == 0:
        return "on time"
    unit = "day" if abs(days_late) == 1 else "days"
    direction = "later" if days_late > 0 else "earlier"
    return f"{abs(days_late):g} {unit} {direction} than planned"
