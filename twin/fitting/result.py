"""What `twin fit` gives."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from twin.common.notebooks import ShownInNotebooks
from twin.common.risk import margin


@dataclass(frozen=True, repr=False)
class Fit(ShownInNotebooks):
    """varieties: each one's heat need, its error, and any yield. keys: those of `fitted.toml`.
    predictions: each lot's harvest date, as predicted without its year. suspects: likely slips.
    """

    varieties: pd.DataFrame
    keys: dict[str, Any]
    predictions: pd.DataFrame
    suspects: pd.DataFrame
    notes: tuple[str, ...]
    inputs: tuple[Path, ...]
    warnings: tuple[str, ...] = ()

    def by_year(self) -> pd.DataFrame:
        """Mean errors in days, and the share of harvests within their P10-P90 band."""
        lots = self.predictions.dropna(subset="predicted_date")
        seen = lots["harvest_date"]
        scores = {
            "year": seen.dt.year,
            "heat_error": (lots["predicted_date"] - seen).dt.days.abs(),
            "calendar_error": (lots["calendar_date"] - seen).dt.days.abs(),
            "coverage": (lots["p10"] <= seen) & (seen <= lots["p90"]),
        }
        years = pd.DataFrame(scores).groupby("year")
        return years.mean().assign(lots=years.size())

    def summary(self) -> dict[str, Any]:
        return (
            {"answer": str(self), "notes": list(self.notes), "suspects": list(self.suspects["lot"])}
            | self.scores()
            | {"keys": self.keys}
        )

    def scores(self) -> dict[str, float]:
        years = self.by_year()
        return {
            name: float((years[name] * years["lots"]).sum() / (years["lots"].sum() or float("nan")))
            for name in years
            if name != "lots"
        }

    def __str__(self) -> str:
        years, scores = self.by_year(), self.scores()
        if years.empty:
            return (
                "The records hold a single season of each crop. They give heat needs, "
                "but the error of those cannot be judged."
            )
        heat, calendar = scores["heat_error"], scores["calendar_error"]
        lines = [
            f"Heat predicts your harvest dates within {heat:.1f} days on years it has not seen; "
            f"the calendar, within {calendar:.1f}."
        ]
        gains = (years["calendar_error"] - years["heat_error"]).to_numpy()
        if heat > 0.95 * calendar:
            lines.append("So the calendar is as good as heat for these records.")
        elif not gains.mean() > margin(gains):
            lines.append("These are too few years to be sure that heat does better.")
        lines.append(f"The band that should hold 80% of harvests held {scores['coverage']:.0%}.")
        return " ".join(lines)

    def __repr__(self) -> str:
        return f"<Fit: {self}>"
