"""What `twin fit` gives: heat needs that are estimated from past plantings and harvests.

Two predictions of each harvest are compared. "Heat" is the day on which the lot has had its fitted
heat need. "The calendar" is the planting date plus the variety's mean number of days to harvest.
"""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from twin.common.risk import margin_of_error
from twin.common.study_result import StudyResult

# Heat counts as better only if its error is at most this share of the calendar's error.
AS_GOOD_SHARE = 0.95


@dataclass(frozen=True, repr=False)
class Fit(StudyResult):
    """The estimates from a grower's records, and how well they predict.

    varieties: a row for each variety, with its heat need in GDU, that need's error, and any yield.
    keys: the settings that are written to `fitted.toml`, for a case to take in.
    predictions: a row for each lot, with its real `harvest_date`, the `predicted_date` by heat
        with its band from `p10` to `p90`, and the `calendar_date`. Each is predicted by a fit
        that has not seen the lot's year.
    suspects: the lots whose dates are likely to be typing errors.
    notes: sentences for the user on how the fit was made.
    inputs: the files that were read, which a report must not overwrite.
    """

    kind = "fit"

    varieties: pd.DataFrame
    keys: dict[str, Any]
    predictions: pd.DataFrame
    suspects: pd.DataFrame
    notes: tuple[str, ...]
    inputs: tuple[Path, ...]
    warnings: tuple[str, ...] = ()

    def by_year(self) -> pd.DataFrame:
        """Score the predictions, with a row for each year of harvest.

        `heat_error` and `calendar_error` are mean absolute errors in days. `coverage` is the share
        of harvests within their P10-P90 band, and `lots` is the number of lots predicted.
        """
        lots = self.predictions.dropna(subset="predicted_date")
        harvested = lots["harvest_date"]
        scores = {
            "year": harvested.dt.year,
            "heat_error": (lots["predicted_date"] - harvested).dt.days.abs(),
            "calendar_error": (lots["calendar_date"] - harvested).dt.days.abs(),
            "coverage": (lots["p10"] <= harvested) & (harvested <= lots["p90"]),
        }
        years = pd.DataFrame(scores).groupby("year")
        return years.mean().assign(lots=years.size())

    @property
    def title(self) -> str:
        return "Fitted heat needs"

    @property
    def main_table(self) -> pd.DataFrame:
        return self.varieties

    def tables(self) -> dict[str, pd.DataFrame]:
        return {"varieties": self.varieties, "predictions": self.predictions}

    def summary(self) -> dict[str, Any]:
        return {
            "answer": str(self),
            "notes": list(self.notes),
            "suspects": list(self.suspects["lot"]),
            **self.scores(),
            "keys": self.keys,
        }

    def scores(self) -> dict[str, float]:
        """Average the figures of `by_year` over all lots. They are NaN if no lot was predicted."""
        years = self.by_year()
        lots = years.pop("lots")
        if not lots.sum():
            return dict.fromkeys(years, float("nan"))
        return {name: float((years[name] * lots).sum() / lots.sum()) for name in years}

    def __str__(self) -> str:
        years = self.by_year()
        if years.empty:
            return (
                "The records hold a single season of each crop. They give heat needs, "
                "but the error of those cannot be judged."
            )
        scores = self.scores()
        heat_error = scores["heat_error"]
        calendar_error = scores["calendar_error"]
        lines = [
            f"Heat predicts your harvest dates within {heat_error:.1f} days on years it has not "
            f"seen; the calendar, within {calendar_error:.1f}."
        ]
        gains = (years["calendar_error"] - years["heat_error"]).to_numpy()
        if heat_error > AS_GOOD_SHARE * calendar_error:
            lines.append("So the calendar is as good as heat for these records.")
        elif not gains.mean() > margin_of_error(gains):  # the gain's 95% interval reaches zero
            lines.append("These are too few years to be sure that heat does better.")
        lines.append(f"The band that should hold 80% of harvests held {scores['coverage']:.0%}.")
        return " ".join(lines)

    def __repr__(self) -> str:
        return f"<Fit: {self}>"
