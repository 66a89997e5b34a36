"""The result of a sweep over named options, and its answer in words."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd

from twin.case.plan import Plan
from twin.chain.metrics import figure_name
from twin.errors import counted
from twin.runs.wording import format_amount, format_rough
from twin.studies.what_ifs.design import Point
from twin.studies.what_ifs.result import WhatIfResult

AS_IT_IS = "as it is"  # the name of the unchanged case, unless the user gives it one
NEGLIGIBLE_WIDTH = 1e-9  # an interval narrower than this share of its upper end is not shown


@dataclass(frozen=True)
class Options(WhatIfResult):
    """Named options side by side. The first option changes nothing, and is the baseline.

    table: a row for each option and plan, with its mean figures. Its `gain` over the baseline
        has a paired 95% interval from `low` to `high`. The gain is NaN if the option failed.
    changes: the keys that each option sets.
    plans: each option's own plan, if the sweep planned again.
    attrs: those of the results, such as `judged_by`, the figure that gains are measured in.
    """

    kind = "options"

    table: pd.DataFrame
    changes: dict[str, Point]
    plans: dict[str, Plan]
    attrs: dict[str, Any]
    notes: tuple[str, ...] = ()
    inputs: tuple[Path, ...] = ()
    warnings: tuple[str, ...] = ()
    _answer_notes: tuple[str, ...] = field(default=(), repr=False)  # the notes that `str` repeats

    @property
    def headlines(self) -> pd.DataFrame:
        """The main columns of the table."""
        figure = self.attrs["judged_by"]
        columns = ["option"]
        if self._has_several_plans:
            columns.append("plan")
        columns += [figure, "gain", "low", "high", "verdict"]
        columns += ["extra_fixed_cost", f"{figure}_p10", "lost_share", "error"]
        return self.table[[column for column in columns if column in self.table]]

    def tables(self) -> dict[str, pd.DataFrame]:
        return {"sweep": self.table}

    def summary(self) -> dict[str, Any]:
        """Give the results as plain values, for JSON."""
        return {
            "answer": str(self),
            "options": self.table.to_dict("records"),
            "notes": list(self.notes),
        }

    def __str__(self) -> str:
        baseline = next(iter(self.changes))
        baseline_words = "the case as it is" if baseline == AS_IT_IS else f'"{baseline}"'
        sentences = [
            f"Net of its costs, and in the same {counted(self.attrs['members_run'], 'season')}, "
            f"each option is set against {baseline_words}."
        ]

        has_run = self.table["gain"].notna()
        rivals = self.table[has_run & (self.table["option"] != baseline)]
        for row in rivals.sort_values("gain", ascending=False, kind="stable").to_dict("records"):
            subject = f'"{row["option"]}"'
            if self._has_several_plans:
                subject += f" with {row['plan']}"
            sentences.append(f"{subject} {self._describe_gain(row)}.")

        for name in self.table["option"][~has_run].unique():
            sentences.append(f'"{name}" could not be run.')
        return " ".join([*sentences, *self._answer_notes])

    @property
    def _has_several_plans(self) -> bool:
        return self.table["plan"].nunique() > 1

    def _describe_gain(self, row: Mapping[Any, Any]) -> str:
        """Say what a row of the table gains or loses, as the rest of a sentence about it."""
        figure = self.attrs["judged_by"]
        if row["verdict"] == "the same":
            return f"leaves the {figure_name(figure)} as it is"

        if row["gain"] >= 0:
            verb = "gains"
            low = row["low"]
            high = row["high"]
        else:
            verb = "loses"
            low = -row["high"]
            high = -row["low"]

        phrase = f"{verb} {format_amount(abs(row['gain']), figure, self.attrs)}"
        if high - low > NEGLIGIBLE_WIDTH * abs(high):
            phrase += f" (95% interval {format_rough(low)} to {format_rough(high)})"
        if row["verdict"] == "too few to tell":
            phrase += ", which may be chance"
        return phrase
