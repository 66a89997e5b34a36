"""What `twin explore` found, and its three answers in words."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from twin.chain.metrics import figure_name
from twin.common.notebooks import ShownInNotebooks
from twin.errors import counted
from twin.runs.wording import format_amount, format_number, format_percent, format_rough
from twin.studies.what_ifs.outcomes import OutcomeLimit, pressing

MATTERS = 0.02  # a total index
FEWEST_FAILURES = 30  # below this, a box is rough


@dataclass(frozen=True)
class Exploration(ShownInNotebooks):
    """points: a row for each point and plan, with its keys, its mean figures, and `fails`.
    sensitivity: the Sobol indices `first` and `total`, by plan and key, with 95% intervals.
    boxes: the range of each key that bounds a plan's failures, with the whole box's `coverage`
        and `density` on points that it was not fitted to.
    plans: each one's mean and worst figure, its regret, and how often it meets the limit.
    """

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

    @property
    def best(self) -> str:
        """The plan that meets the limit most often, and then has the least regret."""
        return str(
            self.plans.sort_values(
                ["share_met", "mean_regret"], ascending=[False, True], kind="stable"
            ).index[0]
        )

    @property
    def headlines(self) -> pd.DataFrame:
        return self.sensitivity

    def summary(self) -> dict[str, Any]:
        tables = {
            "sensitivity": self.sensitivity,
            "boxes": self.boxes,
            "plans": self.plans.reset_index(),
        }
        counts = {"points": self.points["point"].nunique(), "failed": self.attrs["failed"]}
        facts = {"answer": str(self), "limit": str(self.limit), "notes": list(self.notes)}
        return facts | counts | {name: table.to_dict("records") for name, table in tables.items()}

    def __str__(self) -> str:
        parts = self.what_matters(self.best), self.where_it_fails(self.best), self.what_holds()
        return " ".join([*parts, *pressing(self.notes)])

    def what_matters(self, plan: str) -> str:
        own = self.sensitivity[self.sensitivity["plan"] == plan].sort_values(
            "total", ascending=False
        )
        figure = f"mean {figure_name(self.attrs['judged_by'])} of {plan}"
        if not own["total"].any():
            return f"None of these keys changes the {figure}."
        top, *rest = own[own["total"] >= min(MATTERS, own["total"].max())].itertuples()
        lines = [
            f"The {figure} depends most on {top.key}, "
            f"which has a part in {format_percent(top.total)} of "
            f"its variation (95% interval {top.total_low:.0%} to {top.total_high:.0%})."
        ]
        if rest:
            lines.append(
                f"Next: {_listed([f'{r.key} ({format_percent(r.total)})' for r in rest])}."
            )
        slight = own["key"][(own["total"] > 0) & (own["total"] < MATTERS)]
        for keys, effect in ((slight, "Little"), (own["key"][own["total"] == 0], "Nothing")):
            lines += [f"{effect} depends on {_listed(list(keys))}."] if len(keys) else []
        return " ".join(lines)

    def where_it_fails(self, plan: str) -> str:
        fails = self.points["fails"][self.points["plan"] == plan].dropna()
        limit = f"With {plan}, {self.limit}"
        if not self.attrs["limit_given"]:
            limit = f"No limit was given, so a failure is a point in the worst fifth. {limit}"
        if fails.all() or not fails.any():
            return f"{limit} at {'every' if fails.all() else 'no'} point."
        opening = f"{limit} at {format_percent(fails.mean())} of the {len(fails):,} points"
        if not len(box := self.boxes[self.boxes["plan"] == plan]):
            return f"{opening}, and no box of the keys sets them apart."
        where = _listed([self._side(row.key, row.low, row.high) for row in box.itertuples()])
        coverage, density = box[["coverage", "density"]].iloc[0]
        rough_box = " With so few failures that is rough; ask for more points."
        return (
            f"{opening}, mostly where {where}. Among points that it was not fitted to, that box "
            f"holds {format_percent(coverage)} of the failures, "
            f"and {format_percent(density)} of its points fail."
        ) + (rough_box if fails.sum() < FEWEST_FAILURES else "")

    def _side(self, key: str, low: float, high: float) -> str:
        least, most = self.ranges[key]
        said = [format_number(float(f"{end:.4g}")) for end in (low, high)]
        if low == high:
            return f"{key} is {said[0]}"
        if low > least and high < most:
            return f"{key} is from {said[0]} to {said[1]}"
        return f"{key} is at least {said[0]}" if low > least else f"{key} is at most {said[1]}"

    def what_holds(self) -> str:
        figure, best = self.attrs["judged_by"], self.plans.loc[self.best]
        worst = (
            f"its mean {figure_name(figure)} is {format_amount(best['worst'], figure, self.attrs)}"
        )
        if len(self.plans) == 1:
            return f"At its worst point {worst}."
        others = self.plans.drop(self.best)
        shares = _listed(
            [f"{format_percent(s)} for {plan}" for plan, s in others["share_met"].items()]
        )
        regret = "It is the best plan at every point."
        if best["max_regret"] > 0:
            regret = (
                "It falls behind a point's best plan by "
                f"{format_rough(best['mean_regret'])} on average, "
                f"and by {format_rough(best['max_regret'])} at most."
            )
        return (
            f"Of the {counted(len(self.plans), 'plan')}, {self.best} holds best: it meets the "
            f"limit at {format_percent(best['share_met'])} of the points, "
            f"against {shares}. At its worst "
            f"point {worst}. {regret}"
        )


def _listed(names: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))
