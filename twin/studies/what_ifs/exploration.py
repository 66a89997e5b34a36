"""The result of `twin explore`, and its three answers in words."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd

from twin.chain.metrics import figure_name
from twin.errors import counted
from twin.runs.wording import format_amount, format_number, format_percent, format_rough
from twin.studies.what_ifs.limits import OutcomeLimit
from twin.studies.what_ifs.result import WhatIfResult

LEAST_INDEX_THAT_MATTERS = 0.02  # little depends on a key with a smaller total Sobol index
FEWEST_FAILURES = 30  # a box that rests on fewer failures is called rough


@dataclass(frozen=True)
class Exploration(WhatIfResult):
    """Which keys matter, where each plan fails, and which plan holds best.

    points: a row for each point and plan, with its keys, its mean figures, and `fails`, which is
        missing if the point could not be run.
    sensitivity: the Sobol indices `first` and `total`, by plan and key, with 95% intervals.
    boxes: the range of each key that bounds a plan's failures, with the whole box's `coverage`
        and `density` on points that it was not fitted to.
    plans: each plan's mean and worst figure, its regret, and how often it meets the limit.
    ranges: the lowest and highest value of each key.
    limit: the bound on a figure beyond which a plan fails.
    attrs: those of the results, such as `judged_by`, the figure that judges plans.

    A box's coverage is the share of all failures that lie in it, and its density is the share of
    its points that fail. A plan's regret at a point is how far it falls behind the best plan there.
    """

    kind = "exploration"

    points: pd.DataFrame
    sensitivity: pd.DataFrame
    boxes: pd.DataFrame
    plans: pd.DataFrame
    ranges: dict[str, tuple[float, float]]
    limit: OutcomeLimit
    attrs: dict[str, Any]
    notes: tuple[str, ...] = ()
    inputs: tuple[Path, ...] = ()
    warnings: tuple[str, ...] = ()
    _answer_notes: tuple[str, ...] = field(default=(), repr=False)  # the notes that `str` repeats

    @property
    def best(self) -> str:
        """The plan that meets the limit most often. The least mean regret breaks a tie."""
        ranking = self.plans.sort_values(
            ["share_met", "mean_regret"], ascending=[False, True], kind="stable"
        )
        return str(ranking.index[0])

    @property
    def headlines(self) -> pd.DataFrame:
        """The main table, which is that of the Sobol indices."""
        return self.sensitivity

    def tables(self) -> dict[str, pd.DataFrame]:
        return {
            "points": self.points,
            "sensitivity": self.sensitivity,
            "boxes": self.boxes,
            "plans": self.plans.reset_index(),
        }

    def summary(self) -> dict[str, Any]:
        """Give the results as plain values, for JSON."""
        return {
            "answer": str(self),
            "limit": str(self.limit),
            "notes": list(self.notes),
            "points": self.points["point"].nunique(),
            "failed": self.attrs["failed"],
            "sensitivity": self.sensitivity.to_dict("records"),
            "boxes": self.boxes.to_dict("records"),
            "plans": self.plans.reset_index().to_dict("records"),
        }

    def __str__(self) -> str:
        answers = [self.what_matters(self.best), self.where_it_fails(self.best), self.what_holds()]
        return " ".join([*answers, *self._answer_notes])

    def what_matters(self, plan: str) -> str:
        """Say which keys a plan's mean figure depends on, from the most to the least."""
        indices = self.sensitivity[self.sensitivity["plan"] == plan]
        indices = indices.sort_values("total", ascending=False)
        totals = indices["total"]  # each key's share of the variance, alone or with other keys
        subject = f"mean {figure_name(self.attrs['judged_by'])} of {plan}"
        if not totals.any():
            return f"None of these keys changes the {subject}."

        threshold = min(LEAST_INDEX_THAT_MATTERS, totals.max())  # so that one key is always named
        leader, *followers = indices[totals >= threshold].itertuples()
        sentences = [
            f"The {subject} depends most on {leader.key}, "
            f"which has a part in {format_percent(leader.total)} of its variation "
            f"(95% interval {leader.total_low:.0%} to {leader.total_high:.0%})."
        ]
        if followers:
            shares = [f"{row.key} ({format_percent(row.total)})" for row in followers]
            sentences.append(f"Next: {_join_with_and(shares)}.")

        minor_keys = list(indices["key"][(totals > 0) & (totals < LEAST_INDEX_THAT_MATTERS)])
        if minor_keys:
            sentences.append(f"Little depends on {_join_with_and(minor_keys)}.")
        idle_keys = list(indices["key"][totals == 0])
        if idle_keys:
            sentences.append(f"Nothing depends on {_join_with_and(idle_keys)}.")
        return " ".join(sentences)

    def where_it_fails(self, plan: str) -> str:
        """Say how often a plan fails, and which box of the keys holds its failures."""
        fails = self.points["fails"][self.points["plan"] == plan].dropna()
        opening = f"With {plan}, {self.limit}"
        if not self.attrs["limit_given"]:
            opening = f"No limit was given, so a failure is a point in the worst fifth. {opening}"
        if fails.all():
            return f"{opening} at every point."
        if not fails.any():
            return f"{opening} at no point."

        opening += f" at {format_percent(fails.mean())} of the {len(fails):,} points"
        box = self.boxes[self.boxes["plan"] == plan]
        if box.empty:
            return f"{opening}, and no box of the keys sets them apart."

        bounds = [self._describe_bounds(row.key, row.low, row.high) for row in box.itertuples()]
        coverage, density = box[["coverage", "density"]].iloc[0]
        answer = (
            f"{opening}, mostly where {_join_with_and(bounds)}. Among points that it was not "
            f"fitted to, that box holds {format_percent(coverage)} of the failures, "
            f"and {format_percent(density)} of its points fail."
        )
        if fails.sum() < FEWEST_FAILURES:
            answer += " With so few failures that is rough; ask for more points."
        return answer

    def _describe_bounds(self, key: str, low: float, high: float) -> str:
        """Put a box's bounds on one key into words, except a bound at the end of its range."""
        range_low, range_high = self.ranges[key]
        if low == high:
            return f"{key} is {_format_bound(low)}"
        if low > range_low and high < range_high:
            return f"{key} is from {_format_bound(low)} to {_format_bound(high)}"
        if low > range_low:
            return f"{key} is at least {_format_bound(low)}"
        return f"{key} is at most {_format_bound(high)}"

    def what_holds(self) -> str:
        """Say how the best plan does at its worst point, and how it compares with the others."""
        figure = self.attrs["judged_by"]
        best_row = self.plans.loc[self.best]
        worst_value = format_amount(best_row["worst"], figure, self.attrs)
        worst = f"At its worst point its mean {figure_name(figure)} is {worst_value}."
        if len(self.plans) == 1:
            return worst

        rival_shares = self.plans["share_met"].drop(self.best)
        rivals = [f"{format_percent(share)} for {plan}" for plan, share in rival_shares.items()]
        if best_row["max_regret"] > 0:
            regret = (
                "It falls behind a point's best plan by "
                f"{format_rough(best_row['mean_regret'])} on average, "
                f"and by {format_rough(best_row['max_regret'])} at most."
            )
        else:
            regret = "It is the best plan at every point."
        return (
            f"Of the {counted(len(self.plans), 'plan')}, {self.best} holds best: it meets the "
            f"limit at {format_percent(best_row['share_met'])} of the points, "
            f"against {_join_with_and(rivals)}. {worst} {regret}"
        )


def _format_bound(value: float) -> str:
    """Write a number with at most four significant digits."""
    return format_number(float(f"{value:.4g}"))


def _join_with_and(phrases: list[str]) -> str:
    """Join one or more phrases, as in "a, b and c"."""
    *leading, last = phrases
    if not leading:
        return last
    return f"{', '.join(leading)} and {last}"
