"""What `twin fit` gives."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from twin.common.risk import margin
from twin.common.study_result import StudyResult

AS_GOOD_SHARE = 0.95  # of the calendar's error; heat must be below it to count as better


@dataclass(frozen=True, repr=False)
class Fit(StudyResult):
    """The estimates from a grower's records, and how well they predict.

    varieties: each one's heat need, its error, and any yield.
    keys: those of `fitted.toml`.
    predictions: each lot's harvest date, as predicted without its year.
    suspects: the lots that are likely to be typing errors.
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
        """Give mean errors in days, and the share of harvests within their P10-P90 band."""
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
        elif not gains.mean() > margin(gains):
            lines.append("These are too few years to be sure that heat does better.")
        lines.append(f"The band that should hold 80% of harvests held {scores['coverage']:.0%}.")
        return " ".join(lines)

    def __repr__(self) -> str:
        return f"<Fit: {self}>"
